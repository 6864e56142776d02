"""The ``epidemic`` statement, and its likelihood given a path."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.kernels import State
from pdsir_jax.model.compartments import INFECTIOUS, Model
from pdsir_jax.model.likelihood import missed_events, reporting_log_likelihood, segment_statistics
from pdsir_jax.model.parameters import Params, check_named_values, laws, named_params, reporting
from pdsir_jax.model.path import has_period
from pdsir_jax.model.problem import Problem, make_problem
from pdsir_jax.numpyro.visit import current_visit, refuse_other_inference
from pdsir_jax.runtime.checks import InputError, whole_number


class Statistics(NamedTuple):
    """All that NUTS needs of a path, worked out once per step rather than once per gradient.

    Each entry of ``periods`` is ``(a, b)`` of ``lam**a * exp(-lam * b)`` where the family has
    that form, and otherwise the periods with their mask.
    """

    cases: Array
    exposure: Array
    periods: list[tuple[Array, Array]]
    missed: Array


class Site(NamedTuple):
    problem: Problem
    params: Params
    capacity: int | None


def epidemic(
    name: str,
    model: Model,
    data: Incidence,
    params: Mapping[str, Any],
    *,
    capacity: int | None = None,
) -> None:
    """State that ``data`` came from ``model`` with these parameters.

    Args:
        params: One of ``beta`` and ``R0``, one of ``lam`` and ``mean_period``, and for SEIR one of
            ``latent_lam`` and ``mean_latent_period``. ``shape``, ``latent_shape`` and
            ``reporting`` replace the model's fixed values.
        capacity: Slots for individuals, if hidden ones need more than the default.
    """
    visit = current_visit.get()
    if visit is None:
        refuse_other_inference(name)
        return
    if isinstance(model, Model) and isinstance(params, Mapping):
        with jax.ensure_compile_time_eval():  # Priors hold numbers, even while NumPyro traces.
            model = _with_unknowns(model, params)
    problem = make_problem(model, data)
    if capacity is not None:
        whole_number("capacity", capacity, data.total + int(problem.initial) + 1)
    values = named_params(check_named_values(model, params), problem)
    visit.add(name, Site(problem, values, capacity))


def _with_unknowns(model: Any, params: Mapping[str, Any]) -> Model:
    """Mark what ``params`` supplies as unknown. The priors put in only guide the start."""
    if model.priors:
        raise InputError("Inside a NumPyro model, state priors with numpyro.sample, not priors=.")
    changes: dict[str, Any] = {"reporting": dist.Beta(5, 5)} if "reporting" in params else {}
    for stage, family in model.families.items():
        if stage.shape in params and isinstance(family.shape, float):
            unknown = copy.copy(family)
            unknown.shape = dist.Gamma(25, 25 / family.shape)
            changes["infectious_period" if stage is INFECTIOUS else "latent_period"] = unknown
    return replace(model, **changes)


def statistics_of(state: State) -> Statistics:
    (params, path, tally), problem = state.position, state.problem
    periods = []
    for law, x, present in zip(
        laws(params, problem), path.periods, has_period(path, problem), strict=True
    ):
        x = jnp.where(present, x, 1)
        terms = law.family.conjugate_terms(x, law.shape) if law.family.shape else None
        periods.append(
            (x, present)
            if terms is None
            else (terms[0] * present.sum(), (terms[1] * present).sum())
        )
    cases, exposure = segment_statistics(path, tally, problem)
    return Statistics(cases, exposure, periods, missed_events(path, problem).sum())


def log_likelihood(params: Params, statistics: Statistics, problem: Problem) -> Array:
    total = (
        statistics.cases * params.log_beta - statistics.exposure * jnp.exp(params.log_beta)
    ).sum()
    for law, (first, second) in zip(laws(params, problem), statistics.periods, strict=True):
        if first.ndim:
            total += (law.log_density(first) * second).sum()
        else:
            total += first * law.log_lam - second * jnp.exp(law.log_lam)
    if "reporting" in problem.priors:
        total += reporting_log_likelihood(reporting(params, problem), statistics.missed, problem)
    return total
