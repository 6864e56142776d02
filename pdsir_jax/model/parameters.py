"""Between the names and scales that users see and those of the sampler, by the declarations."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pdsir_jax.model.axes import OnRidge, Params
from pdsir_jax.model.likelihood import Position
from pdsir_jax.model.parts import Part
from pdsir_jax.model.periods import Law
from pdsir_jax.model.problem import Problem
from pdsir_jax.model.supports import support_bounds
from pdsir_jax.model.unknowns import Unknown
from pdsir_jax.runtime.checks import InputError

_LEADING = ("beta", "lam", "R0", "mean_period")


def reported(problem: Problem) -> dict[str, Unknown]:
    """Each name of the posterior, in the order of the summary, with its unknown."""
    unknowns = {name: unknown for unknown in problem.unknowns for name in unknown.names}
    return {name: unknowns[name] for name in (*_LEADING, *unknowns) if name in unknowns}


def named_values(params: Params, problem: Problem) -> dict[str, Any]:
    """Every reported parameter."""
    named = {n: x for part in problem.parts for n, x in part.named(params, problem).items()}
    return {name: unknown.support.value(named[name]) for name, unknown in reported(problem).items()}


def named_params(values: Mapping[str, Any], problem: Problem) -> Params:
    """``Params`` from values under one name of each unknown, or more."""
    named = {n: u.support.free(values[n]) for n, u in reported(problem).items() if n in values}
    params: Params = {}
    for part in problem.parts:
        params |= part.encode(named, params, problem)
    return params


def laws(params: Params, problem: Problem) -> list[Law]:
    """The law of each period; the infectious one is last."""
    return [stage.law(params) for stage in problem.stages]


def ridge_place(params: Params, problem: Problem) -> OnRidge:
    return jnp.stack([params[name] for name in problem.ridge])


def at_place(params: Params, place: OnRidge, problem: Problem) -> Params:
    return params | dict(zip(problem.ridge, place, strict=True))


def log_prior(params: Params, problem: Problem) -> Any:
    """The log prior density of ``params``, Jacobians included, up to a constant."""
    return sum(part.log_prior(params, problem) for part in problem.parts)


def log_terms(position: Position, problem: Problem, *parts: Part) -> Any:
    """These parts' terms of the log-likelihood. All of them make the complete-data one."""
    return sum(
        part.log_likelihood(position.params, part.statistics(position, problem), problem)
        for part in parts
    )


def into_support(params: Params, problem: Problem) -> Params:
    """Move each parameter just inside its prior's support, if it is outside."""
    values = named_values(params, problem)
    inside = {name: clip_to_support(values[name], prior) for name, prior in problem.priors.items()}
    return params | named_params(inside, problem)


def clip_to_support(value: Any, prior: Any) -> Any:
    low, high = support_bounds(prior)
    margin = 1e-3 * (jnp.minimum(high, 2 * low + value) - low)
    return jnp.clip(value, low + margin, high - margin).reshape(value.shape)


def check_named_values(problem: Problem, values: Any, argument: str = "params") -> dict[str, Any]:
    """Check that ``values`` fixes every unknown of the model once, and return them as arrays."""
    if not isinstance(values, Mapping):
        raise InputError(f"{argument} must map names to values, as in {{'R0': 2, 'lam': 1}}.")
    known = reported(problem)
    for name in values:
        if name not in known:
            raise InputError(f"{argument} names {name!r}; this model has {', '.join(known)}.")
    for names in dict.fromkeys(unknown.names for unknown in known.values()):
        if sum(name in values for name in names) != 1:
            raise InputError(f"{argument} must give exactly one value for {' or '.join(names)}.")
    return {name: _checked(name, value, known[name], problem) for name, value in values.items()}


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def _checked(name: str, value: Any, unknown: Unknown, problem: Problem) -> Any:
    array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    shape = problem.shape_of(unknown.axis)
    array = array.reshape(()) if array.shape == (1,) and not shape else array
    if array.dtype.kind not in "iuf" or array.shape not in ((), shape):
        several = f", or {shape[0]} (one per {unknown.axis})" if shape else ""
        raise InputError(f"{name} must be one number{several}, but is {value!r}.")
    if not is_traced(value) and not unknown.admits(array):
        raise InputError(f"{name} must be {unknown.support.wanted}, but is {value!r}.")
    return array.astype(float)
