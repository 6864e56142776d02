"""An MCMC kernel that alternates NUTS with the moves of the latent epidemics."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer import NUTS, init_to_median
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import potential_energy
from numpyro.util import is_prng_key

from pdsir_jax.engines.exact.adaptation.tuning import adapt
from pdsir_jax.engines.exact.catalogue import moves_holding
from pdsir_jax.engines.exact.infectives import spare_slots
from pdsir_jax.engines.exact.randomness import fast_key
from pdsir_jax.engines.exact.start import capacity_for, first_capacity, first_state
from pdsir_jax.engines.exact.start.mean_field import fit_mean_field
from pdsir_jax.engines.exact.state import State
from pdsir_jax.engines.exact.sweep import require_x64, run_moves
from pdsir_jax.model.arguments import DISPERSION
from pdsir_jax.model.axes import Params
from pdsir_jax.model.parts.change_points import CHANGE_POINTS
from pdsir_jax.numpyro.grouping import for_each
from pdsir_jax.numpyro.guard import Guard, LatestRun, describe
from pdsir_jax.numpyro.non_centred import Directions, find_directions, update_non_centred
from pdsir_jax.numpyro.sites import Given, Site
from pdsir_jax.numpyro.visit import Visit
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.compiling import call

_OWN = "pdsir:"  # It marks the entries of z that are no sites of the model.
_SETTLING_STEPS = 40  # NUTS needs about so many to find its step size and the mode.
_STEPS_BETWEEN_DIRECTIONS = 10  # They change slowly, and cost a Jacobian of the model.


class EpidemicNUTSState(NamedTuple):
    z: dict[str, Array]
    hmc_state: Any
    epidemics: dict[str, State]
    directions: Directions
    guard: Guard
    rng_key: Array

    def __getattr__(self, name: str) -> Any:
        """NUTS's own fields, for ``extra_fields``."""
        return getattr(self.hmc_state, name)


class EpidemicNUTS(MCMCKernel):
    """NUTS for a model's own unknowns, and the fast sweep for its epidemics.

    Args:
        model: A NumPyro model that calls :func:`epidemic` once or more.
        nuts_options: Passed to ``numpyro.infer.NUTS``.
    """

    def __init__(self, model: Callable[..., Any], **nuts_options: Any) -> None:
        require_x64()
        self._model = model
        self._nuts = NUTS(partial(_given_paths, model), **nuts_options)
        self._num_warmup = 0
        self._vectorized = False
        self._latest = LatestRun()

    @property
    def model(self) -> Callable[..., Any]:
        return self._nuts.model

    @property
    def sample_field(self) -> str:
        return "z"

    @property
    def default_fields(self) -> tuple[str, ...]:
        return ("z", "diverging")

    def get_diagnostics_str(self, state: EpidemicNUTSState) -> str:
        return str(self._nuts.get_diagnostics_str(state.hmc_state))

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Any:
        constrain = self._nuts.postprocess_fn(model_args, model_kwargs)

        def postprocess(z: dict[str, Array]) -> dict[str, Array]:
            own = {name[len(_OWN) :]: x for name, x in z.items() if name.startswith(_OWN)}
            return constrain({n: x for n, x in z.items() if not n.startswith(_OWN)}) | own

        return postprocess

    def init(
        self, rng_key: Array, num_warmup: int, init_params: Any, model_args: Any, model_kwargs: Any
    ) -> EpidemicNUTSState:
        self._num_warmup, self._vectorized = num_warmup, not is_prng_key(rng_key)
        start = partial(self._init_chain, args=model_args, kwargs=model_kwargs or {})
        return (jax.vmap(start) if self._vectorized else start)(rng_key, init_params)

    def sample(
        self, state: EpidemicNUTSState, model_args: Any, model_kwargs: Any
    ) -> EpidemicNUTSState:
        advance = partial(self._advance, args=model_args, kwargs=model_kwargs or {})
        return (jax.vmap(advance) if self._vectorized else advance)(state)

    def _sites(self, args: Any, kwargs: Any) -> dict[str, Site]:
        visit = Visit()
        seeded = handlers.substitute(handlers.seed(self._model, 0), substitute_fn=init_to_median)
        visit.run(seeded, *args, **kwargs)
        if not visit.sites:
            raise InputError(
                "The model never calls pdsir_jax.numpyro.epidemic with the exact engine. Use plain "
                "NUTS."
            )
        return visit.sites

    def _init_chain(
        self, key: Array, init_params: Any, args: Any, kwargs: Any
    ) -> EpidemicNUTSState:
        sites = self._sites(args, kwargs)
        self._latest.epidemics = describe(sites)
        nuts_key, key, *keys = jax.random.split(key, 2 + len(sites))
        epidemics = {
            name: _first_state(k, sites[name]) for name, k in zip(sorted(sites), keys, strict=True)
        }
        hmc = self._nuts.init(
            nuts_key, self._num_warmup, init_params, args, _with_paths(kwargs, epidemics)
        )
        count = sum(len(state.problem.non_centred) for state in epidemics.values())
        directions = Directions(
            jnp.zeros((count, ravel_pytree(hmc.z)[0].size)),
            jnp.full(count, np.log(0.1)),
            jnp.zeros((count, len(epidemics))),
        )
        guard = Guard(jnp.asarray(False), self._latest.epidemics, self._latest)
        return EpidemicNUTSState(
            hmc.z | _own_draws(sites, epidemics), hmc, epidemics, directions, guard, key
        )

    def _advance(self, state: EpidemicNUTSState, args: Any, kwargs: Any) -> EpidemicNUTSState:
        hmc, guard = state.hmc_state, state.guard
        guard.check(sites := self._sites(args, kwargs))
        # The state's key stays of the caller's kind, since MCMC.run replaces it after warm-up.
        key, step_key = jax.random.split(state.rng_key)
        jump_key, *keys = jax.random.split(fast_key(step_key), 1 + len(state.epidemics))
        point, unravel = ravel_pytree(hmc.z)
        evaluate = partial(self._evaluate, unravel, args, kwargs)
        # NUTS starts far from the first paths, which are good: let it come to them first.
        since = hmc.i - min(_SETTLING_STEPS, self._num_warmup // 5)
        warming = hmc.i < self._num_warmup

        def move_paths() -> Any:
            params = evaluate(point)[1]
            rows = {
                name: (own_key, old, params[name])
                for own_key, (name, old) in zip(keys, state.epidemics.items(), strict=True)
            }
            swept = for_each(partial(_sweep, warming=warming), rows)
            epidemics = {name: new for name, (new, _) in swept.items()}
            overflowed = jnp.stack([full for _, full in swept.values()]).any()
            if not len(state.directions.log_steps):  # Every mean period is fixed.
                return point, epidemics, state.directions, overflowed
            vectors = lax.cond(
                (since == 0) | warming & (since % _STEPS_BETWEEN_DIRECTIONS == 0),
                lambda: find_directions(evaluate, point, state.directions.beta_slopes, epidemics),
                lambda: state.directions.vectors,
            )
            gain = warming * 2 / (jnp.abs(since) + 10.0) ** 0.6
            directions = state.directions._replace(vectors=vectors)
            *moved, full = update_non_centred(
                jump_key, evaluate, point, epidemics, directions, gain
            )
            return *moved, overflowed | full

        unmoved = (point, state.epidemics, state.directions, jnp.asarray(False))
        point, epidemics, directions, overflowed = lax.cond(since >= 0, move_paths, lambda: unmoved)
        guard = replace(guard, overflowed=guard.overflowed | overflowed)

        given, z = _with_paths(kwargs, epidemics), unravel(point)
        energy, gradient = jax.value_and_grad(partial(potential_energy, self.model, args, given))(z)
        hmc = self._nuts.sample(
            hmc._replace(z=z, potential_energy=energy, z_grad=gradient), args, given
        )
        draws = hmc.z | _own_draws(sites, epidemics)
        # Under a caller's own jit the guard may never come out, but the draws do.
        z = jax.tree.map(lambda value: jnp.where(guard.overflowed, jnp.nan, value), draws)
        return EpidemicNUTSState(z, hmc, epidemics, directions, guard, key)

    def _evaluate(
        self, unravel: Any, args: Any, kwargs: Any, point: Array
    ) -> tuple[Array, dict[str, Params]]:
        visit = Visit()
        energy = potential_energy(partial(visit.run, self._model), args, kwargs, unravel(point))
        return -energy, {name: site.params for name, site in visit.sites.items()}


def _own_draws(sites: dict[str, Site], epidemics: dict[str, State]) -> dict[str, Array]:
    """The continuous unknowns that the epidemics' own moves sample, as ``NAME/UNKNOWN``."""
    return {
        f"{_OWN}{name}/{own}": state.parameters[own]
        for name, state in epidemics.items()
        for own in state.problem.among(CHANGE_POINTS.name, DISPERSION.name)
        if own not in sites[name].params
    }


def _given_paths(
    model: Callable[..., Any], *args: Any, _statistics: Any = None, **kwargs: Any
) -> Any:
    if _statistics is None:  # NumPyro or ArviZ is replaying the model.
        return model(*args, **kwargs)
    visit = Visit(lambda name, site: _statistics[name].log_likelihood(site))
    return visit.run(model, *args, **kwargs)


def _with_paths(kwargs: Any, epidemics: dict[str, State]) -> dict[str, Any]:
    return {**kwargs, "_statistics": _all_statistics(epidemics)}


@jax.jit
def _all_statistics(epidemics: dict[str, State]) -> dict[str, Given]:
    return {name: Given.of(state) for name, state in epidemics.items()}


def _first_state(key: Array, site: Site) -> State:
    problem = site.problem
    capacity = first_capacity(problem)
    if problem.observation.hidden or spare_slots(problem):  # It cannot grow in NumPyro's loop.
        capacity = capacity_for(2 * capacity, problem)
    # With one beta per interval the counts would say nothing of the period, so fit a single one.
    fitted = call(fit_mean_field, problem, once=True, steady=True)
    return _jitted_first_state(fast_key(key), problem, fitted, capacity=site.capacity or capacity)


_jitted_first_state = jax.jit(first_state, static_argnames="capacity")


def _sweep(key: Array, state: State, params: Params, warming: Array) -> tuple[State, Array]:
    moves = moves_holding(set(params), state.problem)
    params = state.position.params | params  # The others stay as its own moves left them.
    state, info = run_moves(
        key, replace(state, position=state.position._replace(params=params)), moves
    )
    tuning = lax.cond(warming, lambda: adapt(state, info).tuning, lambda: state.tuning)
    return replace(state, tuning=tuning), info.overflowed
