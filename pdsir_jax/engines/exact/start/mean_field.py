"""A deterministic approximation of the epidemic, and the parameters that fit it best.

Infections occur at the rate beta S I, where I is past incidence convolved with the period's
survival function, and are rescaled to agree with each count. Given that curve, the counts get
a Poisson pseudo-likelihood. It supplies starting values; no posterior depends on it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln

from pdsir_jax.engines.exact.axes import ByCell, ByNode
from pdsir_jax.engines.exact.problem import ExactProblem
from pdsir_jax.model.arguments import REPORTING
from pdsir_jax.model.axes import Params, Scalar
from pdsir_jax.model.parameters import (
    into_support,
    laws,
    log_prior,
    named_params,
    named_values,
    reported,
    supported,
)
from pdsir_jax.model.parts.start import SHARE
from pdsir_jax.model.periods import Law, Weibull
from pdsir_jax.model.priors import log_density_of_log
from pdsir_jax.model.supports import log_density, support_bounds
from pdsir_jax.model.unknowns import RATE
from pdsir_jax.runtime.arrays import sum_by

_STEPS = 100  # Enough to come within a posterior standard deviation on the paper's data.
_REFINEMENTS = 3  # Of the curve, per step; each step goes on from the last.
# Cases do occur when the curve says nobody is infectious; the floor keeps that finite.
_LEAST_INFECTIOUS = 0.02
_SETTLING_STEPS = 8  # With nothing to optimise, the curve settles within so many.


class MeanField(NamedTuple):
    """The best parameters, and the number of counted-kind events expected by each grid node."""

    params: Params
    cumulative_events: ByNode
    infections: ByCell


def blank_fit(problem: ExactProblem) -> MeanField:
    """Zeros in the shapes of a fit."""
    params: Any = {u.name: np.zeros(problem.shape_of(u.axis)) for u in problem.unknowns}
    return MeanField(params, *(np.zeros(problem.grid_size + more) for more in (1, 0)))  # type: ignore[arg-type]


def fit_mean_field(problem: ExactProblem, *, steady: bool = False) -> MeanField:
    """Maximise prior times pseudo-likelihood with Adam. ``steady`` keeps transmission constant.

    Only the rates and the non-centred unknowns are fitted; the others stay at their priors'
    modes. With a rate for each interval the counts say nothing of the periods, so those do too.
    Groups are fitted as one.
    """
    import optax  # It is slow to load, and a fit from the cache never comes here.

    cells, saturated = problem.grid_size, problem.transmission.axis == "interval"
    schedule = optax.exponential_decay(0.3, _STEPS, decay_rate=0.003)
    optimiser = optax.adam(schedule, b1=0.6, b2=0.8)
    start = {
        u.name: jnp.full(problem.shape_of(u.axis), jnp.log(problem.end / 8) * u.is_duration)
        for u in problem.unknowns
    }
    if problem.by_group:
        fitted = fit_mean_field(problem.pooled, steady=steady)
        return fitted._replace(params=into_support(_modes(start, problem) | fitted.params, problem))
    fitted_names = {RATE} if saturated else {RATE, *problem.non_centred}
    held = {name: x for name, x in _modes(start, problem).items() if name not in fitted_names}

    def inside(free: Any) -> Params:
        return into_support(free | held, problem) | {RATE: free[RATE]}

    def improve(_: int, carry: Any) -> Any:
        free, moments, fitted = carry
        if saturated:
            return free, moments, _loss(free, fitted.infections, problem, steady)[1]
        gradient, fitted = jax.grad(_loss, has_aux=True)(free, fitted.infections, problem, steady)
        gradient = jax.tree.map(lambda g: jnp.where(jnp.isfinite(g), g, 0), gradient)
        updates, moments = optimiser.update(gradient, moments)
        return inside(optax.apply_updates(free, updates)), moments, fitted

    flat = jnp.full(cells, problem.counts.sum() / cells)
    carry = (inside(start), optimiser.init(start), MeanField(start, jnp.zeros(cells + 1), flat))
    return lax.fori_loop(0, _SETTLING_STEPS if saturated else _STEPS, improve, carry)[2]


def _modes(start: Params, problem: ExactProblem) -> Params:
    """Each unknown near its prior's mode on the sampling scale, with room for the counts."""
    values, grid = named_values(start, problem), jnp.linspace(-30, 30, 1201)
    values = {name: values[name] for name in problem.priors}
    for name, prior in problem.priors.items():
        unknown = reported(problem)[name]
        if unknown.is_whole:
            values[name] = problem.infectious.astype(float)
        elif unknown.is_time:
            low, high = support_bounds(prior)
            times = jnp.linspace(low, high, 203)[1:-1]
            values[name] = (jax.nn.softmax(log_density(prior, times), axis=0) * times).sum(axis=0)
        elif not unknown.axis:
            support = unknown.support
            density = log_density_of_log(prior, support.log_value(grid)) + support.log_slope(grid)
            values[name] = support.value(grid[jnp.argmax(jnp.nan_to_num(density, nan=-jnp.inf))])
        values[name] = supported(name, values[name], problem)
    params = start | named_params(values, problem)
    return params | room_for(problem.apart.counts.sum(axis=-1), params, problem)


def _loss(
    free: Params, infections: ByCell, problem: ExactProblem, steady: bool
) -> tuple[Scalar, MeanField]:
    """The rate in ``free`` is an offset, in standard errors, from that which suits the counts."""
    nodes = jnp.arange(problem.grid_size + 1) * problem.cell_width
    response = _responses(free, nodes, problem)
    observed = problem.weights > 0
    share = problem.value(REPORTING, free) * jnp.where(observed, problem.weights, 1)
    counts = problem.counts / share
    breaks = problem.at(free).cuts.get(problem.transmission.axis or "", jnp.zeros(0))[
        : 0 if steady else None
    ]
    setting = problem.force(free)
    susceptible, outside = setting.susceptible, setting.outside_rate * problem.cell_width
    segment, segments = (
        jnp.searchsorted(breaks, nodes[1:] - problem.cell_width / 2),
        len(breaks) + 1,
    )
    interval = jnp.searchsorted(problem.edges[1:-1], nodes)
    in_data = observed[interval[1:]]
    arriving = problem.arrivals / jnp.maximum(jnp.diff(problem.edges), 1e-300)
    arriving = arriving[interval[1:]] * problem.cell_width

    def cumulate(per_cell: Array) -> Array:
        return jnp.concatenate([jnp.zeros(1), jnp.cumsum(per_cell)])

    def at_edges(cumulative: Array) -> Array:
        position = problem.edges / problem.cell_width
        cell = jnp.minimum(position.astype(int), len(nodes) - 2)
        return cumulative[cell] + (position - cell) * (cumulative[cell + 1] - cumulative[cell])

    def refine(carry: Any, _: None) -> tuple[Any, None]:
        infections = carry[0]
        infectious = _convolve(response.infectious, infections + arriving)
        infectious += response.initially_infectious
        depleted = jnp.cumsum(infections) - infections / 2
        remaining = jnp.maximum(1 - depleted / susceptible, 0.5 / susceptible)
        exposure = remaining * jnp.maximum(infectious, _LEAST_INFECTIOUS) * problem.cell_width
        imported = outside * remaining
        cases = jnp.maximum(sum_by(in_data * (infections - imported), segment, segments), 0) + 0.5
        rate = cases / (sum_by(in_data * exposure, segment, segments) + exposure.mean())
        rate *= jnp.exp(jnp.resize(free[RATE], (segments,)) / jnp.sqrt(lax.stop_gradient(cases)))
        force = rate[segment] * exposure + imported
        events = force if response.delay is None else _convolve(response.delay, force)
        events = jnp.maximum(events + response.initial_events, 1e-9 * events.max())
        cumulative = cumulate(events)
        by_edge = at_edges(cumulative)
        expected = jnp.maximum(jnp.diff(by_edge), 1e-12)
        target = jnp.where(observed, counts, expected)
        within = (cumulative - by_edge[interval]) / expected[interval]
        rescaled = cumulate(target)[interval] + target[interval] * within
        correction = jnp.diff(rescaled) / events
        if response.delay is not None:  # Richardson-Lucy: credit events to earlier infections.
            correction = 1 + _convolve(response.delay, correction[::-1] - 1)[::-1]
        infections = force * jnp.maximum(correction, 0)
        infections /= jnp.maximum(1, infections.sum() * (1 / susceptible))
        return (infections, rate, expected, rescaled), None

    first = (infections, jnp.ones(segments), counts, nodes)
    (infections, rate, expected, rescaled), _ = lax.scan(refine, first, length=_REFINEMENTS)
    params = free | {RATE: jnp.resize(jnp.log(rate), free[RATE].shape)}
    name = problem.transmission.prior_name(problem)
    value = named_values(params, problem)[name]
    shift = jnp.log(supported(name, value, problem) / value)
    params[RATE] += shift
    mean = share * expected
    fit = jnp.where(observed, problem.counts * jnp.log(mean) - mean, 0).sum()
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


def _responses(params: Params, nodes: ByNode, problem: ExactProblem) -> _Responses:
    periods, centres = laws(params, problem), nodes[1:] - problem.cell_width / 2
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
    for part in problem.delays:
        to_report = _spectrum(jnp.diff(1 - _survival(part.law(params), centres), prepend=0))
        delay = to_report if delay is None else delay * to_report
        initial_events = _convolve(to_report, initial_events)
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


def room_for(cases: Array, params: Params, problem: ExactProblem) -> Params:
    """Any unknown susceptible share, raised to allow these cases by group and, if it can, twice."""
    if SHARE not in problem.unknowns:
        return {}
    problem = problem.apart
    high = jnp.reshape(support_bounds(problem.priors[SHARE.name])[1], ())
    least = jnp.maximum(jnp.minimum(cases, problem.start.most_susceptible(problem)) - 1, 0)
    least /= problem.susceptible
    roomy = jnp.minimum(2 * least + 1 / problem.susceptible, (least + high) / 2)
    return {SHARE.name: jnp.maximum(params[SHARE.name], SHARE.support.free(roomy.max()))}
