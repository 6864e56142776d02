"""An epidemic under the approximate engine: ordinary sites, which any kernel can sample."""

import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import xarray as xr

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.approximate.cells import CellProblem
from pdsir_jax.engines.approximate.conditional import Conditional
from pdsir_jax.engines.approximate.engine import ApproximateEngine
from pdsir_jax.engines.approximate.limits import limit_warnings
from pdsir_jax.engines.exact.sweep import require_x64
from pdsir_jax.model.arguments import DISPERSION, NUMBERS_OR_PRIORS
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.derived import derived_values
from pdsir_jax.model.parameters import check_named_values, reported, unpadded
from pdsir_jax.model.problem import Problem
from pdsir_jax.numpyro.supplied import refuse_given, with_unknowns
from pdsir_jax.runtime.checks import InputError

_MOST_REMEMBERED = 256


def approximate_epidemic(
    name: str, model: Model, data: Incidence, params: Mapping[str, Any], near: Mapping[str, Any]
) -> None:
    require_x64()
    with jax.ensure_compile_time_eval():  # Priors hold numbers, even while NumPyro traces.
        rough = _with_rough_priors(with_unknowns(model, params), params, near)
        problem = ApproximateEngine.set_up(rough, data, like=None, many=False).problem
    unknowns = reported(problem)
    refuse_given(params, unknowns)
    stated = {n for u in unknowns.values() if model.stated_priors.keys() & u.names for n in u.names}
    own = {n for n, u in unknowns.items() if not u.is_positive or n in stated}
    own -= {n for given in params.keys() & unknowns for n in unknowns[given].names}
    values = check_named_values(problem, params, without=own)
    setting = _Setting(tuple(sorted(values)), _fingerprint(problem), problem, rough, data)
    conditional, doubts = _prepared(setting)
    for sentence in doubts:
        warnings.warn(f"The epidemic {name!r}: {sentence}", stacklevel=3)

    standard = dist.Normal().expand([conditional.size]).to_event(1)
    position = numpyro.sample(f"{name}/approximate_epidemic", standard)
    if jnp.ndim(position) > 1:
        raise InputError(
            f"The epidemic {name!r} is inside a plate. Use a Python loop for several epidemics."
        )
    supplied = {}
    for given, centre in conditional.supplied.items():
        free = unknowns[given].support.free(values[given]) + jnp.zeros(np.shape(centre))
        supplied[given] = free.at[0].set(0) if unknowns[given].is_relative else free
    density, found = conditional.evaluate(supplied, position)
    if DISPERSION.name in values:
        is_possible = values[DISPERSION.name] <= unknowns[DISPERSION.name].support.upper
        density = jnp.where(is_possible, density, -jnp.inf)
    numpyro.factor(name, density - standard.log_prob(position))
    for label, value in unpadded(found, problem).items():
        if unknowns[label].prior_on_first:
            numpyro.deterministic(f"{name}/{label}_by_interval", value)
            value = value[0]
        if label not in params:
            numpyro.deterministic(f"{name}/{label}", value)


def _with_rough_priors(model: Model, params: Mapping[str, Any], near: Mapping[str, Any]) -> Model:
    if not isinstance(near, Mapping) or near.keys() - params.keys():
        raise InputError(
            "near must map names of params to rough priors, as in "
            f"{{'mean_period': dist.LogNormal(1.6, 0.2)}}, but is {near!r}."
        )
    changes = {name: near[name] for name in near.keys() & NUMBERS_OR_PRIORS.keys()}
    shapes = {period.shape for period in model.all_families}
    priors = {name: near[name] for name in near.keys() - changes.keys() - shapes}
    for period, family in model.all_families.items():
        if period.shape in near:
            changes[period.argument] = type(family)(near[period.shape])
    changes["priors"] = {**model.priors, **priors}
    return replace(model, **changes)


def _fingerprint(problem: Problem) -> Any:
    leaves, tree = jax.tree.flatten(problem)
    return tree, *(np.asarray(leaf).tobytes() for leaf in leaves)


@dataclass(frozen=True)
class _Setting:
    """NumPyro runs a model many times, and equal settings share one set-up."""

    names: tuple[str, ...]
    fingerprint: Any
    problem: CellProblem = field(compare=False)
    model: Model = field(compare=False)
    data: Incidence = field(compare=False)


@lru_cache(_MOST_REMEMBERED)
def _prepared(setting: _Setting) -> tuple[Conditional, list[str]]:
    """The map from standard coordinates, and any warnings on the approximation."""

    def prepare() -> tuple[Conditional, list[str]]:
        with jax.enable_x64(True):
            found = Conditional.of(setting.problem, setting.names)
            if not found.whitening.is_finite:
                raise InputError(
                    "The approximate engine found no parameters under which these counts are "
                    "possible. Check the population and the priors, or give near=."
                )
            values = found.central | derived_values(setting.model, found.central)
            centre = xr.Dataset({name: x for name, x in values.items() if not np.ndim(x)})
            return found, limit_warnings(setting.problem, setting.model, setting.data, centre)

    with ThreadPoolExecutor(1) as pool:  # A new thread is outside all of the caller's traces.
        return pool.submit(prepare).result()
