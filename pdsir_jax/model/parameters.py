"""The unknown parameters on the scale on which they are sampled, and their prior."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.model.compartments import Stage
from pdsir_jax.model.periods import Law, PeriodFamily
from pdsir_jax.model.priors import log_density_of_log
from pdsir_jax.model.problem import Problem
from pdsir_jax.runtime.checks import InputError

# Beyond exp(+-LOG_LIMIT), sums of powers of periods would overflow float64.
LOG_LIMIT = 600.0


class Params(NamedTuple):
    """``log_beta`` per segment; ``coordinates`` are logs of means and shapes, logit reporting."""

    log_beta: Array
    coordinates: Array


def laws(params: Params, problem: Problem) -> list[Law]:
    """The law of each period; the infectious one is last."""
    at = problem.structure.coordinates.index
    return [
        Law(
            family,
            params.coordinates[at(stage.mean)],
            family.shape or jnp.exp(params.coordinates[at(stage.shape)]),
        )
        for stage, family in problem.structure.families
    ]


def reporting(params: Params, problem: Problem) -> Array:
    """The probability that an event in an observed interval is counted."""
    if "reporting" in problem.priors:
        return jax.nn.sigmoid(params.coordinates[-1])
    return problem.reporting


def log_values(params: Params, problem: Problem) -> dict[str, Array]:
    """The log of every reported parameter. ``beta`` and ``R0`` have one value per segment."""
    periods = laws(params, problem)
    values = {
        "beta": params.log_beta,
        "R0": params.log_beta + jnp.log(problem.susceptible) + periods[-1].log_mean,
    }
    for (stage, family), law in zip(problem.structure.families, periods, strict=True):
        values[stage.lam], values[stage.mean] = law.log_lam, law.log_mean
        if family.shape is None:
            values[stage.shape] = jnp.log(law.shape)
    if "reporting" in problem.priors:
        values["reporting"] = jax.nn.log_sigmoid(params.coordinates[-1])
    return values


def transmission_name(problem: Problem) -> str:
    """Which of ``beta`` and ``R0`` carries the prior."""
    return "beta" if "beta" in problem.priors else "R0"


def log_prior_of_segments(params: Params, problem: Problem) -> Array:
    """The log prior density of each ``log_beta``, given the other parameters."""
    name = transmission_name(problem)
    density = log_density_of_log(problem.priors[name], log_values(params, problem)[name])
    return jnp.where(jnp.abs(params.log_beta) < LOG_LIMIT, density, -jnp.inf)


def log_prior(params: Params, problem: Problem) -> Array:
    """The log prior density of ``params``, Jacobians included, up to a constant."""
    values = log_values(params, problem)
    total = log_prior_of_segments(params, problem).sum()
    for name, prior in problem.priors.items():
        if name != transmission_name(problem):
            total += log_density_of_log(prior, values[name]).sum()
    for (stage, family), law in zip(problem.structure.families, laws(params, problem), strict=True):
        if stage.lam in problem.priors:
            total += jnp.log(family.power(law.shape))
        total = jnp.where(jnp.abs(law.log_lam) < LOG_LIMIT, total, -jnp.inf)
    if "reporting" in problem.priors:
        total += jax.nn.log_sigmoid(-params.coordinates[-1])
    return total


def named_laws(families: Mapping[Stage, PeriodFamily], values: Mapping[str, Any]) -> list[Law]:
    """The law of each period from named values such as ``{"lam": 1}``."""
    periods = []
    for stage, family in families.items():
        shape = family.shape if isinstance(family.shape, float) else values[stage.shape]
        if stage.lam in values:
            periods.append(Law.from_lam(family, jnp.log(values[stage.lam]), shape))
        else:
            periods.append(Law(family, jnp.log(values[stage.mean]), shape))
    return periods


def named_log_beta(values: Mapping[str, Any], law: Law, susceptible: Any, segments: int) -> Array:
    """``log_beta`` per segment from named values that hold ``beta`` or ``R0``."""
    if "beta" in values:
        return jnp.broadcast_to(jnp.log(values["beta"]), segments)
    return jnp.broadcast_to(jnp.log(values["R0"] / susceptible) - law.log_mean, segments)


def named_params(values: Mapping[str, Any], problem: Problem) -> Params:
    """``Params`` from named values."""
    families = dict(problem.structure.families)
    periods = named_laws(families, values)
    known = {stage.mean: law.log_mean for stage, law in zip(families, periods, strict=True)}
    known |= {s.shape: jnp.log(values[s.shape]) for s, f in families.items() if f.shape is None}
    if "reporting" in problem.priors:
        known["reporting"] = jax.scipy.special.logit(values["reporting"])
    segments = len(problem.change_points) + 1
    return Params(
        named_log_beta(values, periods[-1], problem.susceptible, segments),
        jnp.stack([known[name] for name in problem.structure.coordinates]),
    )


def check_named_values(model: Any, values: Any, argument: str = "params") -> dict[str, Any]:
    """Check that ``values`` fixes every unknown of the model once, and return them as arrays."""
    if not isinstance(values, Mapping):
        raise InputError(f"{argument} must map names to values, as in {{'R0': 2, 'lam': 1}}.")
    choices = [("beta", "R0")] + [(stage.lam, stage.mean) for stage in model.families]
    needed: list[tuple[str, ...]] = list(choices)
    needed += [(s.shape,) for s, f in model.families.items() if not isinstance(f.shape, float)]
    needed += [] if isinstance(model.reporting, float) else [("reporting",)]
    known = [name for names in needed for name in names]
    for name in values:
        if name not in known:
            raise InputError(f"{argument} names {name!r}; this model has {', '.join(known)}.")
    for names in needed:
        if sum(name in values for name in names) != 1:
            raise InputError(f"{argument} must give exactly one value for {' or '.join(names)}.")
    segments = len(model.change_points) + 1
    return {name: _checked_value(name, value, segments) for name, value in values.items()}


def _checked_value(name: str, value: Any, segments: int) -> Any:
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    array = jnp.asarray(value) if traced else np.asarray(value)
    per_segment = name in ("beta", "R0")
    if array.dtype.kind not in "iuf" or array.shape not in ((), (segments,) if per_segment else ()):
        wanted = f"one number, or {segments} (one per segment)" if per_segment else "one number"
        raise InputError(f"{name} must be {wanted}, but is {value!r}.")
    if not traced:
        upper = 1 if name == "reporting" else np.finfo(float).max
        if not np.all(((array >= 0) if per_segment else (array > 0)) & (array <= upper)):
            limit = " and at most 1" if name == "reporting" else " and finite"
            raise InputError(f"{name} must be above zero{limit}, but is {value!r}.")
    return array.astype(float)
