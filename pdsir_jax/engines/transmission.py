"""Transmission in many posterior draws at once: its course over time, and who infects whom."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from pdsir_jax.model.axes import Params
from pdsir_jax.model.force import Force
from pdsir_jax.model.mixing import Mixing, spectral_radius
from pdsir_jax.model.problem import Problem
from pdsir_jax.model.unknowns import RATE

# More steps than there can be groups, so that a chain which leads nowhere comes to 0.
_POWER_STEPS, _TOLERANCE = 130, 1e-7
_MOST_ENTRIES = 1 << 20


class Course(NamedTuple):
    """The force of infection in each draw, which is constant on the pieces between ``breaks``.

    The groups are pooled in it. All draws share one row of breaks, unless the times of change are
    unknown.
    """

    force: Force
    breaks: Float[np.ndarray, "#draw break"]

    @classmethod
    def of(cls, params: Params, problem: Problem, start: float) -> "Course":
        force, draws = problem.force(params), len(params[RATE])
        outside = None if force.outside is None else np.broadcast_to(force.outside, draws)
        force = Force(force.log_rate, np.broadcast_to(force.susceptible, draws), outside)  # type: ignore[arg-type]
        return cls(force, np.atleast_2d(problem.at(params).breaks) + start)

    def piece(self, draw: np.ndarray | int, times: np.ndarray) -> np.ndarray:
        """The piece in which each time lies, in its draw. The arguments are broadcast."""
        if len(self.breaks) == 1:
            return np.searchsorted(self.breaks[0], times, side="right")
        return np.sum([column[draw] <= times for column in self.breaks.T], axis=0)

    def end_of(self, draw: np.ndarray, piece: np.ndarray) -> np.ndarray:
        ends = np.pad(self.breaks, [(0, 0), (0, 1)], constant_values=np.inf)
        return ends[draw % len(ends), piece]

    def rates(self, times: np.ndarray) -> Float[np.ndarray, "draw time"]:
        """One infective's rate of infecting before any depletion, which is beta S(0)."""
        draws = np.arange(len(self.force.log_rate))[:, None]
        return np.exp(self.force.log_rate[draws, self.piece(draws, times)])

    def integral(self, draw: np.ndarray | int, times: np.ndarray) -> np.ndarray:
        """That rate integrated up to each time, in its draw, from an origin of no meaning."""
        rates, piece = np.exp(self.force.log_rate), self.piece(draw, times)
        starts = np.column_stack([self.breaks[:, :1], self.breaks])
        starts = np.broadcast_to(starts if starts.size else 0.0, rates.shape)
        before = np.cumsum(rates[:, :-1] * np.diff(starts), axis=1)
        before = np.pad(before, [(0, 0), (1, 0)])
        return before[draw, piece] + rates[draw, piece] * (times - starts[draw, piece])


class NextGeneration:
    """The next-generation matrix over R0. Draws share one if nothing in it is unknown.

    Attributes:
        susceptible: S(0) by ``(draw, group)``. That of a single group may be infinite.
        shares: Each group's share of those.
        reaches: ``Mixing.reach`` in each draw, or once for all.
    """

    def __init__(self, mixing: Mixing, linked: np.ndarray, draws: int) -> None:
        self.groups, self._linked = len(linked), linked
        sizes = np.reshape(mixing.susceptible, (-1, self.groups))
        shares = sizes / sizes.sum(axis=1, keepdims=True) if self.groups > 1 else 1.0
        self.susceptible, self.shares = (
            np.broadcast_to(x, (draws, self.groups)) for x in (sizes, shares)
        )
        self.reaches = np.reshape(mixing.reach, (-1, self.groups, self.groups))

    @classmethod
    def of_one_group(cls, susceptible: Float[np.ndarray, " draw"]) -> "NextGeneration":
        return cls(Mixing(np.ones((1, 1)), susceptible), np.ones((1, 1)), len(susceptible))  # type: ignore[arg-type]

    def reach(self, draw: int) -> Float[np.ndarray, "group source"]:
        return self.reaches[draw % len(self.reaches)]

    def left(self, cases: np.ndarray, draws: slice = slice(None)) -> np.ndarray:
        """Each group's S over all groups' S(0), after ``cases`` by ``(draw, time, group)``."""
        return self.shares[draws, None] * np.maximum(1 - cases / self.susceptible[draws, None], 0)

    def offspring(self, cases: np.ndarray) -> Float[np.ndarray, "draw time group"]:
        """The infections that one infective of each group causes, over R0, after these cases."""
        return self.left(cases) @ self.reaches

    def radii(self, draw: int, cases: np.ndarray) -> tuple[np.ndarray, int]:
        """R(t) over R0 after each row of cases by group, and how many of them took long.

        Powers of a vector bracket the spectral radius (Collatz and Wielandt), and soon closely
        unless the groups hardly meet. Only then are powers of the whole matrix needed.
        """
        if cases.shape[1] == 1:
            return self.left(cases, slice(draw, draw + 1))[0, :, 0] * self.reach(draw).item(), 0
        cases, rows = np.unique(cases, axis=0, return_inverse=True)
        left, reach = self.left(cases, slice(draw, draw + 1))[0], self.reach(draw) * self._linked
        radii, slow, vectors = np.zeros(len(left)), np.arange(len(left)), np.ones(left.shape)
        for _ in range(_POWER_STEPS):
            images, inside = left[slow] * (vectors @ reach.T), vectors > 0
            ratios = images / np.where(inside, vectors, 1)
            radii[slow] = ratios.max(axis=1)
            is_open = np.where(inside, ratios, np.inf).min(axis=1) < radii[slow] * (1 - _TOLERANCE)
            slow, images = slow[is_open], images[is_open]
            if not len(slow):
                break
            vectors = images / images.max(axis=1, keepdims=True)
        step = _MOST_ENTRIES // reach.size
        for some in (slow[first : first + step] for first in range(0, len(slow), step)):
            radii[some] = spectral_radius(left[some, :, None] * reach, self._linked)
        return radii[rows.ravel()], len(slow)
