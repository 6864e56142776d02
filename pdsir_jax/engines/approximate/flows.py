"""From the infections of each cell to all that is expected to follow, in JAX or in NumPy."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pdsir_jax.engines.approximate.cells import ByCell, CellProblem
from pdsir_jax.engines.approximate.periods import Histogram, Passage, even_passage, uneven_passage
from pdsir_jax.model.axes import Params
from pdsir_jax.model.force import Force
from pdsir_jax.model.parts.dispersion import Dispersion
from pdsir_jax.model.parts.progression import Period
from pdsir_jax.model.unknowns import namespace

# In people. It keeps a case possible when the last infective is long gone, and hides rounding.
_LEAST_INFECTIOUS, _ROUNDING = 1e-5, 1e-13


class Flows(NamedTuple):
    """By group and cell.

    Attributes:
        onsets: Those of the cases and the initially exposed. In SIR they are the infections.
        arrivals: The people who come from elsewhere, already infectious.
        events: Those of the kind that is counted.
        reports: The same events, in the cells of their reports.
        exposure: The time spent infectious.
        own_exposure: The part of it that comes from the cell's own infections.
    """

    infections: ByCell
    onsets: ByCell
    arrivals: ByCell
    removals: ByCell
    events: ByCell
    reports: ByCell
    exposure: ByCell
    own_exposure: ByCell


def periods_of(problem: CellProblem) -> list[Period]:
    """Any latent period, the infectious period, and any delay."""
    return [*problem.stages, *problem.delays]


def passages(problem: CellProblem, laws: Sequence[Histogram], params: Params) -> list[Passage]:
    """One for each of :func:`periods_of`."""
    means = [namespace(params[p.mean]).exp(params[p.mean]) for p in periods_of(problem)]
    pairs = zip(laws, means, strict=True)
    if problem.even:
        width = problem.edges[1] / problem.per_interval
        found = (even_passage(*pair, width, problem.lags) for pair in pairs)
        return [Passage(*(kernel.padded(problem.cells) for kernel in each)) for each in found]
    return [uneven_passage(*pair, problem.nodes) for pair in pairs]


def extra_variation(problem: CellProblem, params: Params) -> Any:
    """The variance of one person's infectiousness under superspreading, and otherwise 0."""
    return sum(1 / part.shape(params, problem) for part in problem.playing(Dispersion))


def variation_of(problem: CellProblem, laws: Sequence[Histogram], params: Params) -> Any:
    """The squared coefficient of variation of one person's expected secondary cases: 1 / k."""
    return (1 + laws[len(problem.stages) - 1].variance) * (1 + extra_variation(problem, params)) - 1


def flows_of(
    problem: CellProblem, kernels: Sequence[Passage], infections: ByCell, infectious: Any
) -> Flows:
    """``infectious`` is I(0) by ``(group, 1)``."""
    xp, stages = namespace(infections), len(problem.stages)
    *latent, (removing, staying) = kernels[:stages]
    onsets, own = infections, infections * staying.own
    for leaving, _ in latent:
        onsets = leaving(infections, problem.with_groups(problem.apart.exposed))
        own = own * leaving.own
    arrivals = problem.spread(problem.with_groups(problem.apart.arrivals)) / problem.per_interval
    removals = removing(onsets + arrivals, infectious)
    reports = events = (infections, *[onsets] * len(latent), removals)[problem.observation.event]
    for leaving, _ in kernels[stages:]:
        reports = leaving(events)
    least = _LEAST_INFECTIOUS + _ROUNDING * problem.counts.sum()
    exposure = xp.maximum(staying(onsets + arrivals, infectious), own) + least * problem.widths
    return Flows(infections, onsets, arrivals, removals, events, reports, exposure, own)


class Depletion(NamedTuple):
    """By group and cell: S / S(0) on average, and by how much its log falls with log infections."""

    remaining: Any
    elasticity: Any


def depletion(force: Force, infections: ByCell, problem: CellProblem) -> Depletion:
    """Under a constant force S falls exponentially, so its average is the logarithmic mean."""
    xp = namespace(infections)
    sizes = force.susceptible if force.mixing is None else force.mixing.susceptible
    after = problem.with_groups(sizes) - xp.cumsum(infections, axis=-1)
    before, after = _positive(after + infections), _positive(after)
    geometric = xp.sqrt(before * after)
    mean = geometric * (4 - 2 * geometric / (before + after)) / 3
    return Depletion(mean / force.susceptible, infections / (2 * mean))


def _positive(people: Any) -> Any:
    """A smooth ``maximum(people, 0)``, which is a half at 0."""
    xp = namespace(people)
    total = xp.sqrt(people**2 + 1) + xp.abs(people)
    return xp.where(people > 0, total, 1 / total) / 2
