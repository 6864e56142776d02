"""The ``epidemic`` statement, and its likelihood given a path."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpyro.distributions as dist

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.kernels import State
from pdsir_jax.model.arguments import NUMBERS_OR_PRIORS
from pdsir_jax.model.axes import Params
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parameters import check_named_values, named_params
from pdsir_jax.model.problem import Problem, make_problem
from pdsir_jax.numpyro.visit import current_visit, refuse_other_inference
from pdsir_jax.runtime.checks import InputError, whole_number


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
    values = named_params(check_named_values(problem, params), problem)
    visit.add(name, Site(problem, values, capacity))


def _with_unknowns(model: Any, params: Mapping[str, Any]) -> Model:
    """Mark what ``params`` supplies as unknown. The priors put in only guide the start."""
    if model.priors:
        raise InputError("Inside a NumPyro model, state priors with numpyro.sample, not priors=.")
    changes: dict[str, Any] = {
        name: dist.Beta(5, 5) if unknown.support.upper == 1 else dist.LogNormal(-1.0, 1.0)
        for name, unknown in NUMBERS_OR_PRIORS.items()
        if name in params
    }
    for stage, family in model.families.items():
        if stage.shape in params and isinstance(family.shape, float):
            unknown = copy.copy(family)
            unknown.shape = dist.Gamma(25, 25 / family.shape)
            changes[stage.argument] = unknown
    return replace(model, **changes)


def statistics_of(state: State) -> dict[int, Any]:
    """All that NUTS needs of a path, worked out once per step rather than once per gradient."""
    parts = enumerate(state.problem.parts)
    return {k: part.statistics(state.position, state.problem) for k, part in parts if part.unknowns}


def log_likelihood(params: Params, statistics: dict[int, Any], problem: Problem) -> Any:
    return sum(problem.parts[k].log_likelihood(params, s, problem) for k, s in statistics.items())
