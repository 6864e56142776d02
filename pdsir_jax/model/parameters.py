"""Convert between the names and scales that users see and those on which engines sample."""

from collections.abc import Container, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.model.axes import Params, Scalar
from pdsir_jax.model.parts.change_points import ORIGIN
from pdsir_jax.model.periods import Law
from pdsir_jax.model.problem import Problem
from pdsir_jax.model.randomness import Randomness
from pdsir_jax.model.supports import support_bounds
from pdsir_jax.model.unknowns import Unknown, namespace
from pdsir_jax.runtime.checks import InputError

_LEADING = ("beta", "lam", "R0", "mean_period")


def reported(problem: Problem) -> dict[str, Unknown]:
    """Each name of the posterior, in the order of the summary, with its unknown."""
    unknowns = {name: unknown for unknown in problem.unknowns for name in unknown.names}
    return {name: unknowns[name] for name in (*_LEADING, *unknowns) if name in unknowns}


def named_values(params: Params, problem: Problem) -> dict[str, Array]:
    """Every reported parameter."""
    named = {n: x for part in problem.parts for n, x in part.named(params, problem).items()}
    for name, unknown in reported(problem).items():
        if unknown.axis == "interval":
            last = named[name][problem.num_intervals - 1]
            named[name] = jnp.where(problem.has_interval, named[name], last)
    return {name: unknown.support.value(named[name]) for name, unknown in reported(problem).items()}


def unpadded(values: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """Named values without the entries of padding intervals."""
    axes = {name: unknown.axis for name, unknown in reported(problem).items() if unknown.axis}
    return {n: x[..., : problem.length_of(axes[n])] if n in axes else x for n, x in values.items()}


def named_params(values: Mapping[str, Any], problem: Problem) -> Params:
    """``Params`` from values under one name of each unknown, or more."""
    given = {name: unknown for name, unknown in reported(problem).items() if name in values}
    named = {n: _padded(u.support.free(values[n]), u, problem) for n, u in given.items()}
    params: Params = {}
    for part in problem.parts:
        params |= part.encode(named, params, problem)
    return params


def _padded(values: Any, unknown: Unknown, problem: Problem) -> Any:
    if not unknown.axis or not np.ndim(values):
        return values
    (size,) = problem.shape_of(unknown.axis)
    if unknown.is_relative and values.shape[-1] < size:  # The first entry is not given.
        return values[..., np.clip(np.arange(size) - 1, 0, values.shape[-1] - 1)]
    return values[..., np.minimum(np.arange(size), values.shape[-1] - 1)]


def with_dynamics(
    params: Params, problem: Problem, randomness: Randomness, given: Container[str] = ()
) -> Params:
    """``params`` with every random effect drawn afresh, unless its name is ``given``."""
    for part in problem.parts:
        drawn = part.draw(params, problem, randomness)
        params = params | {name: x for name, x in drawn.items() if name not in given}
    return params


def laws(params: Params, problem: Problem) -> list[Law]:
    """The law of each period; the infectious one is last."""
    return [stage.law(params) for stage in problem.stages]


def log_prior(params: Params, problem: Problem) -> Scalar | float:
    """The log prior density of ``params``, Jacobians included, up to a constant."""
    return sum(part.log_prior(params, problem) for part in problem.parts)


def log_prior_ratio(new: Params, old: Params, problem: Problem) -> Scalar | float:
    """Of ``new`` over ``old``. Parts whose unknowns are the very same arrays cost nothing."""
    changed = {name for name in new if new[name] is not old[name]}
    return sum(
        part.log_prior(new, problem) - part.log_prior(old, problem)
        for part in problem.parts
        if changed & {*(unknown.name for unknown in part.unknowns), *part.depends_on(problem)}
    )


def into_support(params: Params, problem: Problem) -> Params:
    """Move each parameter just inside its prior's support, if it is outside."""
    values = named_values(params, problem)
    inside = {name: supported(name, values[name], problem) for name in problem.priors}
    return params | named_params(inside, problem)


def supported(name: str, value: Array, problem: Problem) -> Array:
    """The nearest value that the prior of this name allows."""
    unknown, (low, high) = reported(problem)[name], support_bounds(problem.priors[name])
    free = value[1:] if unknown.is_relative else value
    reach = high if unknown.is_time else jnp.minimum(high, 2 * low + free)
    margin = 0 if unknown.is_whole else 1e-3 * (reach - low)
    inside = jnp.clip(free, low + margin, high - margin).reshape(free.shape)
    if unknown.is_relative:
        return jnp.append(1, inside)
    return value.at[0].set(inside[0]) if unknown.prior_on_first else inside


def check_named_values(
    problem: Problem, values: Any, argument: str = "params", without: Container[str] = ()
) -> dict[str, Any]:
    """Check that ``values`` fixes every unknown once, but those ``without``, and return arrays."""
    if not isinstance(values, Mapping):
        raise InputError(f"{argument} must map names to values, as in {{'R0': 2, 'lam': 1}}.")
    known = reported(problem)
    for name in values:
        if name not in known:
            raise InputError(f"{argument} names {name!r}; this model has {', '.join(known)}.")
    for names in dict.fromkeys(u.names for u in known.values() if not u.is_drawn):
        if names[0] not in without and sum(name in values for name in names) != 1:
            raise InputError(f"{argument} must give exactly one value for {' or '.join(names)}.")
    return {name: _checked(name, value, known[name], problem) for name, value in values.items()}


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


def _checked(name: str, value: Any, unknown: Unknown, problem: Problem) -> Any:
    array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    shape = (problem.length_of(unknown.axis),) if unknown.axis else ()
    array = array.reshape(()) if array.shape == (1,) and not shape else array
    if unknown.is_relative and array.shape == problem.shape_of_prior(unknown):
        array = namespace(array).append(1, array)
    if array.dtype.kind not in "iuf" or array.shape not in ((), shape):
        several = f", or {shape[0]} (one per {unknown.axis})" if shape else ""
        raise InputError(f"{name} must be one number{several}, but is {value!r}.")
    if not is_traced(value) and not unknown.admits(array):
        raise InputError(f"{name} must be {unknown.support.wanted}, but is {value!r}.")
    if unknown.is_time and not is_traced(value):
        times = np.broadcast_to(array - problem.constants[ORIGIN], shape)
        if not is_traced(problem.end) and np.any(np.diff([0, *times, problem.end]) <= 0):
            raise InputError(f"{name} must be in order and within the data, but is {value!r}.")
    if unknown.is_relative and array.ndim and not is_traced(value) and array[0] != 1:
        raise InputError(f"{name} is relative to the first group's, so {name}[0] must be 1.")
    return array.astype(float)
