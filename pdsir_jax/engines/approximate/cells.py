"""A problem with its time cut into cells, and the choice of their length."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import jax
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, Float

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.derived import mean_age
from pdsir_jax.model.parts.noise import Noise
from pdsir_jax.model.parts.start import SHARE, UnknownShare
from pdsir_jax.model.periods import Gamma, Law, Weibull, squared_variation
from pdsir_jax.model.priors import log_moments
from pdsir_jax.model.problem import Problem, make_problem, power_of_two
from pdsir_jax.model.supports import support_bounds
from pdsir_jax.model.unknowns import namespace

ByCell = Float[Array, "*draw group cell"]
ByGroupAndInterval = Float[Array, "*draw group interval"]

# The longest cell, in generations. The less exactly counts tell the rates, the longer it may be.
CELL_IF_CONSTANT, CELL_IF_RANDOM, CELL_IF_NOISY = 0.25, 0.5, 1.25
_FEWEST_CELLS = 48  # Under constant transmission the prior may say little of the generation time.
_MOST_CELLS = 1024  # Over all groups, unless the intervals alone are more.
_MOST_PER_INTERVAL, _FEWEST_LAGS = 48, 32
_FAR = 1e3  # It stands for an infinite bound, on the scale of logs.


class _RealShare(UnknownShare):
    """S(0) without the steps of rounding up, so that the density is smooth."""

    def sizes(self, params: Any, problem: Problem) -> Any:
        share = problem.value(SHARE, params)
        return (share[..., None] if problem.by_group else share) * problem.apart.susceptible + 0.5


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CellProblem(Problem):
    """Each interval is cut into ``per_interval`` equal cells.

    Attributes:
        lags: The cells within which every period ends, under any likely parameters.
        even: Whether all intervals have one length. Sums over the past are then convolutions.
        bounds: On the sampling scale, the ends of each prior that has any.
        rate_moments: The mean and the spread of the log of the prior on R0 or beta.
    """

    per_interval: int = field(metadata={"static": True})
    lags: int = field(metadata={"static": True})
    even: bool = field(metadata={"static": True})
    bounds: dict[str, tuple[Any, Any]]
    rate_moments: tuple[Any, Any]

    @classmethod
    def of(cls, problem: Problem, per_interval: int, **more: Any) -> Self:
        widths = np.diff(problem.edges)[problem.has_interval]
        own = {f.name: getattr(problem, f.name) for f in fields(Problem)}
        own |= {"bounds": {}, "rate_moments": (np.zeros(()), np.ones(()))} | more
        even, lags = bool(np.ptp(widths) < 1e-9 * widths[0]), per_interval * len(problem.counts)
        return cls(**own, per_interval=per_interval, lags=lags, even=even)

    @property
    def intervals(self) -> int:
        """Their number, with the padding."""
        return self.counts.shape[-1]

    @property
    def cells(self) -> int:
        return self.intervals * self.per_interval

    @property
    def widths(self) -> Float[Array, " cell"]:
        """They are 0 in the padding."""
        return self.spread(namespace(self.edges).diff(self.edges)) / self.per_interval

    @property
    def nodes(self) -> Float[Array, " cell+1"]:
        """The times between the cells."""
        within = np.tile(np.arange(self.per_interval), self.intervals) * self.widths
        return namespace(self.edges).append(self.spread(self.edges[:-1]) + within, self.end)

    def spread(self, values: Any) -> Any:
        """Give each cell the value of its interval."""
        return namespace(values).repeat(values, self.per_interval, axis=-1)

    def by_piece(self, values: Any, axis: str | None) -> Any:
        """If the pieces are the intervals, nothing need be looked up."""
        return values if self.cuts.keys() == {axis} else super().by_piece(values, axis)

    def by_interval(self, values: Any) -> Any:
        """Values by cell, with the axes ``(interval, cell of the interval)``."""
        return values.reshape(*values.shape[:-1], -1, self.per_interval)

    def added(self, values: Any) -> Any:
        """Add up values by cell in each interval."""
        return self.by_interval(values).sum(axis=-1)

    def with_groups(self, values: Any) -> Any:
        """A series or a number of ``apart``, with the axis of groups even if there is one."""
        return namespace(values).reshape(values, (self.groups, -1)).astype(float)

    @property
    def is_random(self) -> bool:
        """Whether transmission takes a value of its own in each interval."""
        return self.transmission.axis == "interval" or bool(self.playing(Noise))

    @property
    def longest_cell(self) -> float:
        """The most generations that a cell may last."""
        if not self.thins:
            return CELL_IF_NOISY
        return CELL_IF_RANDOM if self.is_random else CELL_IF_CONSTANT

    @property
    def counts_infections(self) -> bool:
        """Whether the counts are some or all of their intervals' infections."""
        return self.thins and not self.waits


def cell_problem(model: Model, data: Incidence, like: CellProblem | None = None) -> CellProblem:
    length = like.intervals if like else padded_length(len(data.counts))
    problem = make_problem(model, data, length=length)
    parts = tuple(_RealShare() if type(p) is UnknownShare else p for p in problem.parts)
    prior = problem.priors[problem.transmission.prior_name(problem)]
    moments = tuple(np.ravel(x)[0] for x in log_moments(prior))
    cells = CellProblem.of(
        replace(problem, parts=parts), 1, bounds=_bounds(problem), rate_moments=moments
    )
    if not cells.thins:  # Gaps then change nothing, so series with and without share a program.
        seen, general = cells.observation, replace(cells.observation, uneven=True, hidden=True)
        cells = replace(cells, parts=tuple(general if p is seen else p for p in cells.parts))
    each = max(_per_interval(cells), like.per_interval if like else 1)
    lags = power_of_two(
        max(_longest_period(problem) * each / float(problem.edges[1]), _FEWEST_LAGS)
    )
    lags = min(max(lags, like.lags if like else 0), each * length)
    return replace(cells, per_interval=each, lags=lags)


def padded_length(intervals: int) -> int:
    """Round up, so that series of similar length share a compiled program."""
    step = 16 if intervals <= 48 else max(32, power_of_two(intervals) // 8)
    return step * math.ceil(intervals / step)


def _per_interval(problem: CellProblem) -> int:
    intervals, width = int(problem.num_intervals), np.diff(problem.edges).max()
    longest = problem.longest_cell * _usual_generation(problem)
    if problem.longest_cell == CELL_IF_CONSTANT:
        longest = min(longest, width * problem.intervals / _FEWEST_CELLS)
    affordable = min(_MOST_CELLS // (intervals * problem.groups), _MOST_PER_INTERVAL)
    return max(1, min(math.ceil(width / longest - 1e-6), affordable))


def _usual_generation(problem: Problem) -> float:
    """The mean generation time at the centre of the priors."""
    with jax.ensure_compile_time_eval():
        means, shapes = [], []
        for stage in problem.stages:
            shapes.append(stage.family.shape or math.exp(_centre(problem, stage.shape)))
            if stage.fixed:
                means.append(float(problem.constants[stage.mean]))
            elif stage.mean in problem.priors:
                means.append(math.exp(_centre(problem, stage.mean)))
            else:
                law = Law.from_lam(stage.family, _centre(problem, stage.lam), shapes[-1])
                means.append(math.exp(law.log_mean))
    return sum(means[:-1]) + means[-1] * float(mean_age(problem.stages[-1].family, shapes[-1]))


def _longest_period(problem: Problem) -> float:
    """One that is far out both in its prior and in its family. Only log-normal priors bound it."""
    longest = 0.0
    for period in [*problem.stages, *problem.delays]:
        prior, family = problem.priors.get(period.mean), period.family
        has_light_tail = type(family) in (Weibull, Gamma) and (family.shape or 0) >= 1
        if not (has_light_tail and (period.fixed or type(prior) is dist.LogNormal)):
            return 1e9 * float(problem.end)
        centre, spread = (
            log_moments(prior) if prior else (np.log(problem.constants[period.mean]), 0)
        )
        variation = math.sqrt(squared_variation(family, family.shape))
        longest = max(longest, np.exp(centre + 5 * spread).item() * (1 + 12 * variation))
    return longest


def _centre(problem: Problem, name: str) -> float:
    return float(np.ravel(log_moments(problem.priors[name])[0])[0])


def _bounds(problem: Problem) -> dict[str, tuple[Any, Any]]:
    bounds = {}
    for unknown in problem.unknowns:
        for name in filter(problem.priors.__contains__, unknown.names):
            with jax.ensure_compile_time_eval():
                low, high = (np.asarray(x, float) for x in support_bounds(problem.priors[name]))
            if unknown.is_whole:  # The number n stands for the real ones from n to n + 1.
                high = high + 1
            if unknown.is_time:
                bounds[name] = low, high
            elif name == SHARE.name or np.any((low > 0) | (high < unknown.support.upper)):
                with np.errstate(divide="ignore"):
                    free = np.log if unknown.is_whole else unknown.support.free
                    bounds[name] = tuple(np.clip(free(x), -_FAR, _FAR) for x in (low, high))
    return bounds  # type: ignore[return-value]
