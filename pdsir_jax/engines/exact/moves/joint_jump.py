"""A joint reversible jump (Green 1995) of the parameters and the number of hidden individuals.

The two are strongly correlated, so updating them in turn mixes slowly. This move steps along one of
their regression lines, as learnt in warm-up. The regressor, a non-centred unknown or the number of
hidden individuals, takes a symmetric step. The other non-centred unknowns follow by their slopes,
and class c of the hidden individuals is expected to grow by the factor exp(g[c]).

Each hidden individual is deleted with the chance d = max(1 - exp(g), 0) of their class. The periods
are rescaled, as in ``proposals/rescaling.py``. Others are then born at the rate d' h', where d' =
max(1 - exp(-g), 0) is the chance of deletion in the reverse move. h' has the shape of the class's
intensity under the new parameters, and adds up to exp(g) times the class's size in the state that
the move starts from. Beside the posterior's terms, the log ratio has this for the new state, less
the same for the old:

    the integral of d' h' + the sum over births of log(w / h')
    + the sum over the other hidden individuals of log(1 - d')

where w is the density of the new individual's periods over the one that they were drawn from. Only
about the square root of their number are born or deleted, so the step does not shrink as outbreaks
grow.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from pdsir_jax.engines.exact.adaptation.hidden_classes import (
    PENDING,
    class_of,
    class_sizes,
    regressor_count,
    stretch_of,
)
from pdsir_jax.engines.exact.axes import BySlot, ByStep
from pdsir_jax.engines.exact.likelihood import Position, position_of
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.acceptance import decide
from pdsir_jax.engines.exact.proposals.births import (
    draw_births,
    is_hidden,
    log_period_weights,
    merge,
    most_births,
)
from pdsir_jax.engines.exact.proposals.jumps import after_jump, sometimes_reflected, straightened
from pdsir_jax.engines.exact.proposals.rates import shift_rates
from pdsir_jax.engines.exact.proposals.rescaling import rescale_periods
from pdsir_jax.engines.exact.randomness import side_key, symmetric_step, uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome, cell_of, log_shares
from pdsir_jax.engines.exact.streams import at_times, seen_at
from pdsir_jax.engines.exact.terms import log_terms
from pdsir_jax.model.axes import Params
from pdsir_jax.model.periods import Law
from pdsir_jax.runtime.arrays import materialise, take
from pdsir_jax.runtime.logarithm import log

_ONE_IN = 4  # The births get one slot for this many of the path's.
_SPARE = 0.5  # Added to the size of a class, so that an empty one can fill.
_LARGEST_GROWTH = 1.0  # In a class's log size. A regression says little about larger changes.

ByKind = Float[Array, "2 cell"]  # For those seen by the end, and for those seen later.


def jump_jointly(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    old, path, sufficient = position
    shared, (variates,) = uniforms(key, 4, path.capacity)
    jump, growth, tried, length = _step(shared, old, steps, adapted, problem)
    new, log_jacobian = after_jump(old, jump, problem)
    falling, rising = materialise([jnp.maximum(-jnp.expm1(sign * growth), 0) for sign in (1, -1)])

    def birth_rates(params: Params, start: Path, chances: Array) -> tuple[ByKind, ByKind]:
        """h and d h, for the move from ``start`` to these parameters."""
        sizes = (class_sizes(start, problem) + _SPARE) / (1 - chances)
        intensities = _intensities(params, sizes, adapted, problem)
        return intensities, _by_kind(chances, problem) * intensities

    after, gained = birth_rates(new, path, rising)
    moved, log_ratios = rescale_periods(position, new, adapted, problem)
    hidden, was, now = is_hidden(path), class_of(path, problem), class_of(moved, problem)
    dropped = hidden & (variates < take(falling, was))
    births = _births(side_key(key), gained, new, path, adapted, problem)
    index = None if problem.waits else sufficient.located.lookup
    merged, fits, overflowed = merge(moved, index, dropped, births, births.in_use, problem)
    proposed = shift_rates(position, position_of(new, merged, problem), problem)

    before, lost = birth_rates(old, merged, falling)
    spared_now, spared_then = materialise((jnp.log1p(-rising), jnp.log1p(-falling)))
    spared = jnp.where(hidden, take(spared_now, now) - take(spared_then, was), 0)
    leaving = _log_weights(path, before, old, adapted, problem)
    coming = _log_weights(births, after, new, adapted, problem)
    means = jnp.stack([gained.sum(), lost.sum()]) * problem.cell_width
    log_ratio = (
        log_jacobian
        + (means[0] - means[1])
        + jnp.where(births.in_use, coming, 0).sum()
        + jnp.where(dropped, -leaving, spared + log_ratios).sum()
        + log_terms(proposed, problem, problem.start, *problem.streams)
        - log_terms(position, problem, problem.start, *problem.streams)
    )
    # The same bound holds in both directions, so refusing large jumps keeps the balance.
    infections = jnp.minimum(path.size, merged.size)
    allowed = means.max() < most_births(infections, problem, _ONE_IN)
    log_ratio = jnp.where(fits & allowed, log_ratio, -jnp.inf)
    position, probability = decide(shared[2], position, proposed, log_ratio, problem)
    progress = probability * length**2 / 2 * tried.sum()
    return position, Outcome(tried, tried * probability, progress, overflowed & allowed)


def _step(
    uniform: Array, params: Params, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Array, ...]:
    """The jump, each class's log growth, the step size to tune, and the step in standard
    deviations.
    """
    moments: Any = adapted.hidden
    regressors = regressor_count(problem)
    chosen = (uniform[0] * regressors).astype(jnp.int32)
    tried, spread = jnp.arange(regressors) == chosen, jnp.sqrt(moments.covariance[chosen, chosen])
    size = steps[chosen] * symmetric_step(uniform[1])
    # The new total is random, so it cannot be reflected about its mean.
    offsets = jnp.append(straightened(params, problem) - moments.centre[: regressors - 1], 0)
    may_reflect = (chosen < regressors - 1) & (steps[chosen] > 1)
    size, reflected = sometimes_reflected(uniform[3], size, offsets[chosen] / spread, may_reflect)
    change = size / spread * moments.covariance[chosen]
    growth = change[regressors:] / (moments.centre[regressors:] + 1)
    growth = jnp.clip(growth, -_LARGEST_GROWTH, _LARGEST_GROWTH)
    return materialise((change[: regressors - 1], growth, (tried & ~reflected).astype(float), size))


def _by_kind(by_class: Array, problem: ExactProblem) -> ByKind:
    seen = take(by_class, stretch_of(jnp.arange(problem.grid_size), problem))
    return jnp.stack([seen, jnp.full_like(seen, by_class[PENDING])])


def _wait_law(params: Params, problem: ExactProblem) -> Law | None:
    """The law of the time from an infection until it is seen, unless that time is zero."""
    return problem.waits[0].law(params) if problem.waits else None


def _intensities(params: Params, sizes: Array, adapted: Adapted, problem: ExactProblem) -> ByKind:
    """h, by cell, scaled so that each class adds up to its entry of ``sizes``."""
    stream, law = problem.observation, _wait_law(params, problem)
    nodes = jnp.arange(problem.grid_size + 1) * problem.cell_width
    centres, pending = nodes[1:] - problem.cell_width / 2, jnp.zeros(problem.grid_size)
    if law is not None:
        pending = jnp.exp(-law.hazard(problem.end - centres))
        nodes += jnp.exp(law.log_mean)
    chances = at_times(
        stream, stream.chances(params, problem), jnp.minimum(nodes, problem.end), problem
    )
    # A cell that is partly observed counts as observed, so that every birth is possible.
    missed = (1 - pending) * (1 - jnp.maximum(chances[1:], chances[:-1]))
    shapes = materialise(jnp.stack([missed, pending]) * adapted.incidence)
    totals = jnp.append(shapes[0].reshape(PENDING, -1).sum(axis=1), shapes[1].sum())
    scales = materialise(jnp.where(totals > 0, sizes / (totals * problem.cell_width), 0))
    return materialise(shapes * _by_kind(scales, problem))


def _births(
    key: Array, rates: ByKind, params: Params, beside: Path, adapted: Adapted, problem: ExactProblem
) -> Path:
    total, law = rates.sum(axis=0), _wait_law(params, problem)
    births, variates = draw_births(key, total, params, beside, adapted, problem, _ONE_IN)
    if law is None:
        return births
    times, (_, (draws,)) = births.infection_times, uniforms(side_key(key, 2), 0, len(variates))
    pending = variates < take(materialise(rates[1] / total), cell_of(times, problem))
    left = problem.end - times
    waits = law.propose(draws, jnp.where(pending, left, 0), jnp.where(pending, jnp.inf, left))
    return seen_at(problem.observation, births, jnp.where(births.in_use, times + waits, times))


def _log_weights(
    people: Path, intensities: ByKind, params: Params, adapted: Adapted, problem: ExactProblem
) -> BySlot:
    """log(w / h) for each individual."""
    pending, law = class_of(people, problem) == PENDING, _wait_law(params, problem)
    cells = cell_of(people.infection_times, problem)
    place = cells + problem.grid_size * pending
    weights = log_period_weights(people, params, problem) - log_shares(cells, people.group, adapted)
    if law is not None:
        hazard = law.hazard(problem.end - people.infection_times)
        weights += jnp.where(pending, -hazard, log(1 - jnp.exp(-hazard)))
    return weights - take(materialise(log(intensities.ravel())), place)
