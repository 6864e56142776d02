"""Redraw counted infection times by Metropolis-Hastings, from a density like the epidemic curve.

A run is a sequence of cases with no pinned infection and no edge of an interval among them. Its
times are drawn as uniform order statistics, which are normalised sums of exponential spacings
(Devroye 1986), so no sort is needed. They are mapped through an exponential density whose slope was
learnt in warm-up. All this happens on a clock whose pace is in proportion to beta, so that the
density jumps at a change point as the true one does.

On a run, a reading r of that clock has the density exp(r / scale), up to a factor that both
directions share. An event x between the infection t and the window's end e goes to t' + (x - t) c,
with c = (e - t') / (e - t). So each individual adds to their window's log ratio

    (r - r') / scale + log(pace / pace')     the proposal's density, old over new
    + log c for each event that is carried   the Jacobian
    + the log density of their periods, new over old
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import ByStep
from pdsir_jax.engines.exact.index import index_infections
from pdsir_jax.engines.exact.likelihood import Position, position_of
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.engines.exact.proposals.rates import jumps_within_intervals
from pdsir_jax.engines.exact.proposals.windows import accept_windows, cut_windows, most_windows
from pdsir_jax.engines.exact.randomness import uniforms
from pdsir_jax.engines.exact.state import Adapted, Outcome, single_outcome
from pdsir_jax.model.axes import ByPiece, Params
from pdsir_jax.model.parameters import laws
from pdsir_jax.runtime.arrays import (
    count_below,
    materialise,
    previous,
    running_sum,
    select,
    sum_by,
    take,
)
from pdsir_jax.runtime.logarithm import log

_SLOWEST_PACE = 0.01  # Slower, and the clock would lose the precision of the times.


class _Clock(NamedTuple):
    """Per piece: its first time, the clock's reading then, and its pace."""

    starts: ByPiece
    readings: ByPiece
    pace: ByPiece

    def read(self, times: Array) -> tuple[Array, Array | float]:
        """The readings at ``times``, and the log of the pace there."""
        if len(self.pace) == 1:
            return times, 0.0
        k = count_below(self.starts[1:], times)
        since = take(self.pace, k) * (times - take(self.starts, k))
        return take(self.readings, k) + since, take(jnp.log(self.pace), k)

    def time_of(self, readings: Array) -> tuple[Array, Array | float]:
        """The inverse of :meth:`read`, also with the log of the pace."""
        times, log_slowness = _Clock(self.readings, self.starts, 1 / self.pace).read(readings)
        return times, -log_slowness


def _clock_of(params: Params, problem: ExactProblem) -> _Clock:
    changes, log_rate = jumps_within_intervals(params, problem)
    pace = jnp.maximum(jnp.exp(log_rate - log_rate.max()), _SLOWEST_PACE)
    starts = jnp.append(0, changes)
    return _Clock(starts, jnp.append(0, jnp.cumsum(pace[:-1] * jnp.diff(starts))), pace)


def redraw_shaped_infections(
    key: Array, position: Position, steps: ByStep, adapted: Adapted, problem: ExactProblem
) -> tuple[Position, Outcome]:
    """Move every case's infection time; later events in the same window move along."""
    params, path, _ = position
    most = most_windows(problem)
    runs = 2 * most  # Each pin and each edge starts one; there are fewer edges than windows.
    shared, (draws,) = uniforms(key, 1 + most + runs, path.capacity)
    windows = cut_windows(shared[0], steps[0], path, adapted, problem)
    free = path.is_case & ~windows.pinned
    run = jnp.where(free, windows.of_slot + path.interval, runs - 1)
    old = path.infection_times
    clock = _clock_of(params, problem)
    old_reading, old_log_pace = clock.read(old)
    usual, edges = clock.read(adapted.slot_time)[0], clock.read(problem.edges)[0]

    ones = jnp.ones_like(old)
    totals = sum_by(jnp.stack([ones, path.slots * ones, usual], axis=1), run, runs)
    length = jnp.maximum(totals[:, 0], 1)
    first = jnp.round(totals[:, 1] / length - (length - 1) / 2).astype(jnp.int32)
    first = jnp.clip(first, 0, path.capacity - 1)  # With I(0) = 0, no slot precedes the first run.
    after = jnp.minimum(first + length.astype(jnp.int32), path.capacity - 1)
    interval = jnp.maximum(take(path.interval, first), 0)

    def bounds(times: Array) -> tuple[Array, Array]:
        low = jnp.maximum(take(previous(times), first), take(edges, interval))
        return low, jnp.minimum(take(times, after), take(edges, interval + 1)) - low

    usual_low, usual_width = bounds(usual)
    growth = _growth_for_mean((totals[:, 2] / length - usual_low) / usual_width)
    low, width = bounds(old_reading)
    sums = running_sum(-log(draws))
    base = take(previous(sums), first)
    total = take(sums, after - 1) - base - log(shared[1 + most :])
    by_run = materialise((jnp.expm1(growth) / total, width / growth, low, base))
    stretch, scale, low, base = (take(values, run) for values in by_run)
    reading = low + scale * log(1 + (sums - base) * stretch)
    new, log_pace = clock.time_of(reading)
    new = jnp.where(free, new, old)

    # Later events in the window keep their relative place between the infection and its end.
    # Holding them would overtake short periods; carrying them further would join the windows.
    end = take(windows.end, windows.of_slot)
    bounded = free & (end < jnp.inf)
    squeeze = jnp.where(bounded, (end - new) / (end - old), 1)
    timeline, carried = [new], jnp.zeros_like(old)
    for times in path.timeline[1:]:
        carry = free & (times < end)
        timeline.append(jnp.where(carry, new + (times - old) * squeeze, times))
        carried += carry
    candidate = path.with_timeline(timeline)
    own = carried * log(squeeze) - (reading - old_reading) / scale + old_log_pace - log_pace
    for law, now, then in zip(laws(params, problem), candidate.periods, path.periods, strict=True):
        own += jnp.where(now > 0, law.log_density_ratio(now, law, then), -jnp.inf)

    proposed = position_of(params, candidate, problem)
    corrections = jnp.where(free, own, 0)
    accepted, acceptance, sufficient = accept_windows(
        shared[1 : 1 + most], windows, corrections, position, proposed, problem
    )
    path = select(take(accepted, windows.of_slot), candidate, path)
    index = index_infections(path.infection_times, problem.breaks, problem.end)
    sufficient = sufficient._replace(located=sufficient.located._replace(lookup=index))
    return Position(params, path, sufficient), single_outcome(acceptance, acceptance)


def _growth_for_mean(mean: Array) -> Array:
    """Nearly the ``g`` for which the density ``exp(g x)`` on (0, 1) has this mean; never 0."""
    # Cohen's approximation of the inverse Langevin function; the clip limits warm-up's noise.
    skew = jnp.clip(jnp.nan_to_num(2 * mean - 1), -0.7, 0.7)
    growth = 2 * skew * (3 - skew**2) / (1 - skew**2)
    return jnp.where(jnp.abs(growth) < 1e-3, 1e-3, growth)
