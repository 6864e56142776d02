"""What the exact engine refuses, and the form of a problem that its moves work on."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.exact.infectives import guess_infectives
from pdsir_jax.model import parts
from pdsir_jax.model.axes import Count, Scalar
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parts.change_points import CHANGE_POINTS
from pdsir_jax.model.parts.groups import SUSCEPTIBILITY
from pdsir_jax.model.parts.infectives import INFECTIOUS
from pdsir_jax.model.parts.noise import FACTORS
from pdsir_jax.model.parts.progression import Period
from pdsir_jax.model.priors import log_moments
from pdsir_jax.model.problem import Problem, make_problem, power_of_two
from pdsir_jax.model.supports import known_bounds, support_bounds
from pdsir_jax.model.unknowns import RATE, namespace
from pdsir_jax.runtime.checks import InputError

MAX_INDIVIDUALS = 4_000_000
USE_APPROXIMATE = 'use engine="approximate" (--engine approximate)'
# Among an exact problem's constants. They shape proposals, and no posterior depends on them.
RATE_PRIOR, SUSCEPTIBILITY_PRIOR, DURATION = "rate_prior", "susceptibility_prior", "log_duration"

# The parts of Morsomme and Xu's SIR model, with change points. Their sampler takes no others.
_IN_PAPER = {
    parts.Start,
    parts.Infectives,
    parts.Ungrouped,
    parts.OneGroup,
    parts.Stage,
    parts.Transmission,
    parts.ChangePoints,
    parts.ChangeTimes,
    parts.Observation,
}
# With any of these, the rates of transmission have no gamma full conditional.
_NOT_GAMMA = {parts.UnknownShare, parts.Drift, parts.ChangeFactors, parts.Noise, parts.Imports}
_TREATED = {
    *_IN_PAPER,
    *_NOT_GAMMA,
    parts.Unlimited,
    parts.UnknownInfectives,
    parts.Groups,
    parts.LatentStage,
    parts.Delay,
    parts.Removals,
    parts.Arrivals,
    parts.Dispersion,
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ExactProblem(Problem):
    """A problem whose counts have 32 bits, and whose ``infectious`` is a guess if it is unknown.

    Attributes:
        grid_size: The number of equal cells of time in the tables that shape proposals.
    """

    grid_size: int = field(metadata={"static": True})

    @property
    def cell_width(self) -> Scalar:
        return self.end / self.grid_size

    @property
    def is_plain(self) -> bool:
        """Whether this is the paper's setting: SIR, with every infection counted."""
        is_usual = not self.observation.hidden and not self.among(CHANGE_POINTS.name)
        return {*map(type, self.parts)} <= _IN_PAPER and is_usual and not self.stages[0].fixed

    @property
    def has_gamma_rates(self) -> bool:
        """Whether the likelihood of the rates of transmission has the form of a gamma density."""
        return _NOT_GAMMA.isdisjoint(map(type, self.parts))

    @property
    def non_centred(self) -> list[str]:
        """The unknowns that a path fixes so tightly that both must move together, means first."""
        periods = [unknown for part in self.playing(Period) for unknown in part.unknowns]
        periods = [unknown for unknown in periods if unknown.names]  # The others are fixed.
        periods.sort(key=lambda unknown: not unknown.is_duration)
        return [unknown.name for unknown in (*periods, *self.observation.unknowns)]

    @property
    def given_path(self) -> list[str]:
        """The unknowns that are updated one at a time given the path, besides the rates."""
        return [*self.non_centred, *(u.name for s in self.removal_streams for u in s.unknowns)]

    @property
    def rates(self) -> list[str]:
        """The rates and any noise on them, which shift with each proposal that changes I(t)."""
        return self.among(RATE, FACTORS.name)

    def among(self, *names: str) -> list[str]:
        """Those of these names that are unknowns here, in the order of the parts."""
        return [unknown.name for unknown in self.unknowns if unknown.name in names]


def refusal(problem: Problem) -> str | None:
    """Why the exact engine cannot take this problem, if it cannot."""
    lacking = [p.argument or type(p).__name__ for p in problem.parts if type(p) not in _TREATED]
    if lacking:
        return (
            f"The exact engine cannot take {', '.join(lacking)}. Drop that, or {USE_APPROXIMATE}."
        )
    people = problem.counts.sum() + problem.initial + problem.arrivals.sum()
    totals: dict[str, Count | int] = {"counts and the initial infectives": people}
    totals["removals"] = sum(stream.counts(problem).sum() for stream in problem.removal_streams)
    for name, total in totals.items():
        if total > MAX_INDIVIDUALS:
            return (
                f"The {name} add up to {total:,}; the limit is {MAX_INDIVIDUALS:,} for the exact "
                f"engine. Fit a smaller region or a shorter span, or {USE_APPROXIMATE}."
            )
    return None


def exact_problem(model: Model, data: Incidence, like: ExactProblem | None = None) -> ExactProblem:
    return to_exact(make_problem(model, data, like), like)


def to_exact(problem: Problem, like: ExactProblem | None = None) -> ExactProblem:
    """Refuse the problem, or add what the moves need. Its grid is at least that of ``like``."""
    if problem.priors and (reason := refusal(problem)):  # Any model can be simulated.
        raise InputError(reason)
    # Four cells an interval, and more for many cases, which resolve finer detail.
    cells = max(256, 4 * int(problem.num_intervals), 4 * math.sqrt(problem.counts.sum()))
    whole = ("counts", "infectious", "exposed", "constants", "by_group")
    narrowed = jax.tree.map(
        lambda x: x.astype(np.int32) if x.dtype == np.int64 else x,
        {name: getattr(problem, name) for name in whole},
    )
    narrowed["grid_size"] = max(power_of_two(cells), like.grid_size if like else 0)
    exact = ExactProblem(**vars(problem) | narrowed)
    if not exact.priors:  # It is there to be simulated from.
        return exact
    moments = {SUSCEPTIBILITY_PRIOR: SUSCEPTIBILITY.name}
    if not exact.has_gamma_rates:
        moments[RATE_PRIOR] = exact.transmission.prior_name(exact)
    priors = {key: exact.priors[name] for key, name in moments.items() if name in exact.priors}
    constants = {key: np.stack(np.broadcast_arrays(*log_moments(p))) for key, p in priors.items()}
    return with_guesses(exact.with_series(constants))


def with_guesses(problem: ExactProblem) -> ExactProblem:
    """The problem with all that follows from its counts, which may be traced."""
    xp, guesses = namespace(problem.counts), {}
    if problem.observation.hidden:
        # Twice the SD of the counted times, with one more spread evenly in case there are none.
        middles, widths = (problem.edges[1:] + problem.edges[:-1]) / 2, xp.diff(problem.edges)
        weights = problem.counts + widths / widths.sum()
        squares = (middles - xp.average(middles, weights=weights)) ** 2 + widths**2 / 12
        guesses[DURATION] = xp.log(4 * xp.average(squares, weights=weights)) / 2
    if INFECTIOUS in problem.unknowns:
        bounds: Any = known_bounds if xp is np else support_bounds
        guess = xp.clip(guess_infectives(problem), *bounds(problem.priors[INFECTIOUS.name]))
        guesses["infectious"] = guess.reshape(()).astype(np.int32)
    return problem.with_series(guesses)


def padded_size(slots: float, sizes_per_doubling: int = 4) -> int:
    """Round up to one of a few sizes, so that a compilation serves many data sets."""
    if slots <= 128:
        return 32 if slots <= 32 else 128
    step = power_of_two(slots) // (2 * sizes_per_doubling)
    return step * math.ceil(slots / step)
