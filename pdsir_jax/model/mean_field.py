"""A deterministic approximation of the epidemic, and the parameters that fit it best.

Infections occur at the rate beta S I, where I is past incidence convolved with the period's
survival function, and are rescaled to agree with each count. Given that curve, the counts get
a Poisson pseudo-likelihood. It supplies starting values; no posterior depends on it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.scipy.special import gammaln

from pdsir_jax.model.arguments import REPORTING
from pdsir_jax.model.arrays import sum_by
from pdsir_jax.model.axes import ByCell, ByNode, Params, Scalar
from pdsir_jax.model.parameters import clip_to_support, into_support, laws, log_prior, named_values
from pdsir_jax.model.parts.transmission import RATE
from pdsir_jax.model.periods import Law, Weibull
from pdsir_jax.model.problem import Problem

_STEPS = 100  # Enough to come within a posterior standard deviation on the paper's data.
_REFINEMENTS = 3  # Of the curve, per step; each step goes on from the last.
# Cases do occur when the curve says nobody is infectious; the floor keeps that finite.
_LEAST_INFECTIOUS = 0.02


class MeanField(NamedTuple):
    """The best parameters, and the number of counted-kind events expected by each grid node."""

    params: Params
    cumulative_events: ByNode
    infections: ByCell


def fit_mean_field(problem: Problem, *, pooled: bool = False) -> MeanField:
    """Maximise prior times pseudo-likelihood with Adam. ``pooled`` keeps transmission constant."""
    cells = problem.grid_size
    schedule = optax.exponential_decay(0.3, _STEPS, decay_rate=0.003)
    optimiser = optax.adam(schedule, b1=0.6, b2=0.8)
    start = {
        u.name: jnp.full(problem.shape_of(u.axis), jnp.log(problem.end / 8) * u.is_duration)
        for u in problem.unknowns
    }

    def inside(free: Any) -> Params:
        return into_support(free, problem) | {RATE: free[RATE]}

    def improve(_: int, carry: Any) -> Any:
        free, moments, fitted = carry
        gradient, fitted = jax.grad(_loss, has_aux=True)(free, fitted.infections, problem, pooled)
        gradient = jax.tree.map(lambda g: jnp.where(jnp.isfinite(g), g, 0), gradient)
        updates, moments = optimiser.update(gradient, moments)
        return inside(optax.apply_updates(free, updates)), moments, fitted

    flat = jnp.full(cells, problem.counts.sum() / cells)
    carry = (inside(start), optimiser.init(start), MeanField(start, jnp.zeros(cells + 1), flat))
    return lax.fori_loop(0, _STEPS, improve, carry)[2]


def _loss(
    free: Params, infections: ByCell, problem: Problem, pooled: bool
) -> tuple[Scalar, MeanField]:
    """The rate in ``free`` is an offset, in standard errors, from that which suits the counts."""
    nodes = jnp.arange(problem.grid_size + 1) * problem.cell_width
    response = _responses(laws(free, problem), nodes, problem)
    share = problem.value(REPORTING, free)
    counts = problem.counts / share
    breaks = problem.breaks[: 0 if pooled else None]
    segment, segments = jnp.searchsorted(breaks, nodes[1:], method="compare_all"), len(breaks) + 1
    interval = jnp.searchsorted(problem.edges[1:-1], nodes)
    in_data = problem.observed[interval[1:]]

    def cumulate(per_cell: Array) -> Array:
        return jnp.concatenate([jnp.zeros(1), jnp.cumsum(per_cell)])

    def at_edges(cumulative: Array) -> Array:
        position = problem.edges / problem.cell_width
        cell = jnp.minimum(position.astype(int), len(nodes) - 2)
        return cumulative[cell] + (position - cell) * (cumulative[cell + 1] - cumulative[cell])

    def refine(carry: Any, _: None) -> tuple[Any, None]:
        infections = carry[0]
        infectious = _convolve(response.infectious, infections) + response.initially_infectious
        depleted = jnp.cumsum(infections) - infections / 2
        remaining = jnp.maximum(1 - depleted / problem.susceptible, 0.5 / problem.susceptible)
        exposure = remaining * jnp.maximum(infectious, _LEAST_INFECTIOUS) * problem.cell_width
        cases = sum_by(in_data * infections, segment, segments) + 0.5
        rate = cases / (sum_by(in_data * exposure, segment, segments) + exposure.mean())
        rate *= jnp.exp(jnp.resize(free[RATE], (segments,)) / jnp.sqrt(lax.stop_gradient(cases)))
        force = rate[segment] * exposure
        events = force if response.delay is None else _convolve(response.delay, force)
        events = jnp.maximum(events + response.initial_events, 1e-9 * events.max())
        cumulative = cumulate(events)
        by_edge = at_edges(cumulative)
        expected = jnp.maximum(jnp.diff(by_edge), 1e-12)
        target = jnp.where(problem.observed, counts, expected)
        within = (cumulative - by_edge[interval]) / expected[interval]
        rescaled = cumulate(target)[interval] + target[interval] * within
        correction = jnp.diff(rescaled) / events
        if response.delay is not None:  # Richardson-Lucy: credit events to earlier infections.
            correction = 1 + _convolve(response.delay, correction[::-1] - 1)[::-1]
        infections = force * jnp.maximum(correction, 0)
        infections *= jnp.minimum(1, problem.susceptible / (infections.sum() + 1e-9))
        return (infections, rate, expected, rescaled), None

    first = (infections, jnp.ones(segments), counts, nodes)
    (infections, rate, expected, rescaled), _ = lax.scan(refine, first, length=_REFINEMENTS)
    params = free | {RATE: jnp.resize(jnp.log(rate), free[RATE].shape)}
    name = "beta" if "beta" in problem.priors else "R0"
    value = named_values(params, problem)[name]
    shift = jnp.log(clip_to_support(value, problem.priors[name]) / value)
    params[RATE] += shift
    mean = share * expected
    fit = jnp.where(problem.observed, problem.counts * jnp.log(mean) - mean, 0).sum()
    # Cases also cause cases of their own interval. Without this Borel-Tanner factor, a very
    # short period would let every count explain itself.
    generation = sum(jnp.exp(law.log_mean) for law in laws(free, problem))
    carried_over = -jnp.expm1(-generation / jnp.maximum(jnp.diff(problem.edges), 1e-9 * generation))
    fit += jnp.where(problem.counts > 0, jnp.log(carried_over), 0).sum()
    # The cost of a beta that its prior forbids, as if the counts had been scaled by the shift.
    fit -= problem.counts.sum() * jnp.mean(shift**2) / 2
    return -fit - log_prior(params, problem), MeanField(params, rescaled, infections)


class _Responses(NamedTuple):
    """Spectra of what one infection adds to later cells, and what the initial people add."""

    infectious: Array
    delay: Array | None
    initially_infectious: Array
    initial_events: Array


def _responses(periods: list[Law], nodes: ByNode, problem: Problem) -> _Responses:
    centres = nodes[1:] - problem.cell_width / 2
    # A lag of k cells spans (k - 1/2, k + 1/2) cells; lag 0 is the half cell after the event.
    ended = [jnp.diff(1 - _survival(law, centres), prepend=0) for law in periods]
    ended_since_start = [jnp.diff(1 - _survival(law, nodes[1:]), prepend=0) for law in periods]
    reach = _survival(periods[-1], nodes[:-1].at[0].set(problem.cell_width / 4))
    infectious = _spectrum(reach.at[0].multiply(0.5))
    initially = problem.infectious * _survival(periods[-1], centres)
    to_removal, removals = _spectrum(ended[-1]), problem.infectious * ended_since_start[-1]
    delays: list[Any] = [(None, jnp.zeros_like(centres))]
    if len(periods) > 1:
        to_onset, onsets = _spectrum(ended[0]), problem.exposed * ended_since_start[0]
        initially += _convolve(infectious, onsets)
        removals += _convolve(to_removal, onsets)
        infectious, to_removal = infectious * to_onset, to_removal * to_onset
        delays.append((to_onset, onsets))
    delay, initial_events = [*delays, (to_removal, removals)][problem.observation.event]
    return _Responses(infectious, delay, initially, initial_events)


def _survival(law: Law, times: Array) -> Array:
    """The survival function of the Weibull with the law's mean and, nearly, its variance."""
    shape = law.shape
    if not isinstance(law.family, Weibull):
        shape = jnp.expm1(law.family.log_spread(law.shape) ** 2) ** -0.543
    log_hazard = shape * (jnp.log(times) + gammaln(1 + 1 / shape) - law.log_mean)
    return jnp.exp(-jnp.exp(jnp.minimum(log_hazard, 5)))


def _spectrum(kernel: Array) -> Array:
    return jnp.fft.rfft(kernel, 2 * len(kernel))


def _convolve(spectrum: Array, series: Array) -> Array:
    return jnp.fft.irfft(spectrum * _spectrum(series))[: len(series)]
