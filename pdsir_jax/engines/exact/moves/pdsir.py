"""The block step of Morsomme and Xu: propose from the PD-SIR process (their Algorithm 1).

In that process the force of infection is frozen at the start of each interval, so infection
times are truncated exponentials. Unlike the printed algorithm, this one also redraws the
removals of the initial infectives, without which the chain would never move them.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.axes import BySlot, ByStep, SlotMask
from pdsir_jax.engines.exact.likelihood import Position, position_of
from pdsir_jax.engines.exact.path import Path, in_order
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.randomness import accept, uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome, single_outcome
from pdsir_jax.engines.exact.terms import log_terms
from pdsir_jax.model.axes import ByInterval, Count, Params, Scalar
from pdsir_jax.model.parameters import laws
from pdsir_jax.model.periods import Weibull
from pdsir_jax.runtime.arrays import count_below, previous, running_sum, select, sum_by, take
from pdsir_jax.runtime.logarithm import log1p

_FEW_INTERVALS = 32  # Up to here, comparing with every edge beats a search.


def frozen_rates(params: Params, path: Path, problem: ExactProblem) -> ByInterval:
    """beta I at the start of each interval."""
    starts = problem.edges[:-1]
    removals = jnp.where(path.in_use, path.removal_times, jnp.inf)
    if len(starts) <= _FEW_INTERVALS:
        removed = (removals <= starts[:, None]).sum(axis=1, dtype=jnp.int32)
    else:
        interval = count_below(starts, removals)
        removed = running_sum(sum_by(jnp.ones_like(interval), interval, len(starts)))
    infectious = problem.initial + running_sum(previous(problem.counts)) - removed
    piece = jnp.searchsorted(problem.breaks, starts, side="right", method="compare_all")
    force = problem.force(params)
    # A rate of 0 stands for its limit, the uniform density.
    return jnp.maximum(
        force.at(piece).pressure(infectious) / force.susceptible, 1e-100 / problem.end
    )


def log_proposal_density(
    rates: ByInterval, path: Path, chosen: SlotMask, problem: ExactProblem
) -> Scalar:
    """The log density of the chosen infection times. The periods' cancels in the ratio."""
    interval = jnp.maximum(path.interval, 0)
    normaliser = jnp.log(rates / -jnp.expm1(-rates * jnp.diff(problem.edges)))
    elapsed = path.infection_times - take(problem.edges, interval)
    density = take(normaliser, interval) - take(rates, interval) * elapsed
    return jnp.where(chosen & path.is_case, density, 0).sum()


def propose_pdsir(
    quantiles: BySlot,
    periods: BySlot,
    chosen: SlotMask,
    rates: ByInterval,
    position: Position,
    problem: ExactProblem,
) -> tuple[Path, Array]:
    """Algorithm 1 for the chosen individuals: their path, not yet in order, and its rates.

    An interval's rate depends on earlier intervals only. Redrawing all intervals from the same
    random numbers until the rates stand still thus gives what the sequential algorithm gives,
    from any first guess ``rates``, in a few passes instead of one per interval.
    """
    params, path, _ = position
    interval = jnp.maximum(path.interval, 0)
    infected = chosen & path.is_case

    def redraw(carry: Any) -> Any:
        _, _, rates, passes = carry
        mass = take(jnp.expm1(-rates * jnp.diff(problem.edges)), interval)
        times = take(problem.edges, interval) - log1p(quantiles * mass) / take(rates, interval)
        times = jnp.where(infected, times, path.infection_times)
        removals = jnp.where(chosen, times + periods, path.removal_times)
        drawn = path.with_timeline([times, removals])
        return drawn, rates, frozen_rates(params, drawn, problem), passes + 1

    def unsettled(carry: Any) -> Array:
        _, used, implied, passes = carry
        return jnp.any(used != implied) & (passes <= len(rates))

    drawn, used, _, _ = lax.while_loop(unsettled, redraw, (path, -rates, rates, 0))
    return drawn, used


def _lowest(variates: BySlot, size: Count) -> SlotMask:
    """Mark the ``size`` lowest of these uniforms. Bisection takes a fraction of a sort's time."""

    def halve(search: Any) -> Any:
        cut, stride, excess = search
        cut -= stride * jnp.sign(excess)
        return cut, stride / 2, (variates < cut).sum(dtype=jnp.int32) - size

    def missed(search: Any) -> Array:
        return (search[2] != 0) & (search[1] > 2.0**-54)

    return variates < lax.while_loop(missed, halve, (jnp.zeros(()), jnp.full((), 0.5), -size))[0]


def pdsir_step(
    key: Array,
    position: Position,
    steps: ByStep,
    adapted: Adapted,
    problem: ExactProblem,
    *,
    block: str,
) -> tuple[Position, Outcome]:
    """Redraw ``"all"`` individuals, ``"one"``, or a random ``"share"`` rho = ``steps[0]``."""
    params, path, _ = position
    (test, pick), (quantiles, durations, variates) = uniforms(key, 2, path.capacity, 3)
    if block == "share":
        variates = jnp.where(path.in_use, variates, 2)
        size = jnp.clip(jnp.ceil(steps[0] * path.size - 1e-9), 1, path.size).astype(jnp.int32)
        chosen = _lowest(variates, size)
    else:
        chosen = path.in_use if block == "all" else path.slots == jnp.floor(pick * path.size)
    (law,) = laws(params, problem)
    if isinstance(law.family, Weibull):
        periods = law.propose(durations)
    else:
        periods = law.sample(jax.random.fold_in(key, 1), path.capacity)

    rates = frozen_rates(params, path, problem)
    drawn, new_rates = propose_pdsir(quantiles, periods, chosen, rates, position, problem)
    candidate = in_order(drawn, path.in_use, problem.end)
    proposed = position_of(params, candidate, problem)
    log_ratio = (
        log_terms(proposed, problem, problem.transmission)
        - log_terms(position, problem, problem.transmission)
        + log_proposal_density(rates, path, chosen, problem)
        - log_proposal_density(new_rates, drawn, chosen, problem)
    )
    accepted, probability = accept(test, log_ratio)
    return select(accepted, proposed, position), single_outcome(probability, probability)
