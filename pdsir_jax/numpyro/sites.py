"""The ``epidemic`` statement, and its likelihood given a path."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines import NAMES
from pdsir_jax.engines.exact.problem import ExactProblem, exact_problem, refusal
from pdsir_jax.engines.exact.start import least_capacity
from pdsir_jax.engines.exact.state import State
from pdsir_jax.engines.exact.terms import log_term, statistics
from pdsir_jax.model.arguments import DISPERSION
from pdsir_jax.model.axes import Params, Scalar
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parameters import (
    check_named_values,
    named_params,
    named_values,
    reported,
    unpadded,
    with_dynamics,
)
from pdsir_jax.model.problem import make_problem, without_priors
from pdsir_jax.numpyro.approximate import approximate_epidemic
from pdsir_jax.numpyro.supplied import refuse_given, with_unknowns
from pdsir_jax.numpyro.visit import current_visit, refuse_other_inference
from pdsir_jax.runtime.checks import InputError, whole_number


class Site(NamedTuple):
    problem: ExactProblem
    params: Params
    capacity: int | None


def epidemic(
    name: str,
    model: Model,
    data: Incidence,
    params: Mapping[str, Any],
    *,
    capacity: int | None = None,
    engine: str = "auto",
    near: Mapping[str, Any] | None = None,
) -> None:
    """State that ``data`` came from ``model`` with these parameters.

    Args:
        params: One of ``beta`` and ``R0`` (with drift, of the first interval), one of ``lam`` and
            ``mean_period``, and for SEIR one of ``latent_lam`` and ``mean_latent_period``. Others,
            such as ``shape`` or ``drift``, replace the model's values. Whatever is left out and
            has a prior in ``model`` is sampled here, as the site ``NAME/UNKNOWN``.
        capacity: Slots for individuals, if hidden ones need more than the default.
        engine: As for :func:`fit`. ``"exact"`` needs :class:`EpidemicNUTS`, and ``"approximate"``
            runs under plain ``NUTS``.
        near: For the approximate engine, rough priors on names in ``params``. They say where to
            centre the approximation, and do not enter the density.
    """
    if not isinstance(model, Model) or not isinstance(params, Mapping):
        check_named_values(make_problem(model, data), params)  # It says which is wrong.
    if engine not in ("auto", *NAMES):
        raise InputError(f"There is no engine {engine!r}. Choose from auto, {', '.join(NAMES)}.")
    with jax.ensure_compile_time_eval():  # Priors hold numbers, even while NumPyro traces.
        marked = with_unknowns(model, params)
    if engine == "auto":
        engine = "approximate" if refusal(without_priors(marked, data, checked=False)) else "exact"
    for option, value, owner in (("capacity", capacity, "exact"), ("near", near, "approximate")):
        if value is not None and engine != owner:
            raise InputError(f"The {engine} engine has no option {option}. Drop it.")
    if engine == "approximate":
        approximate_epidemic(name, model, data, params, {} if near is None else near)
        return
    stated, problem = model.stated_priors, exact_problem(marked, data)
    if capacity is not None:
        whole_number("capacity", capacity, least_capacity(problem))
    values = _sampled_params(name, stated, params, problem)
    if visit := current_visit.get():
        visit.add(name, Site(problem, values, capacity))
    else:
        refuse_other_inference(name)


def _sampled_params(
    name: str, stated: Mapping[str, Any], given: Mapping[str, Any], problem: ExactProblem
) -> Params:
    """All the unknowns that NUTS samples, with a site for each that is not ``given``."""
    values, unknowns = dict(given), reported(problem)
    # The epidemic's own moves sample the others. Its likelihood jumps with I(0) and with the time
    # of a change, and NUTS would hardly move a dispersion while everyone's infectiousness is held.
    others = {
        own: np.ones(problem.shape_of(unknown.axis))
        for own, unknown in unknowns.items()
        if not unknown.is_positive or (own == DISPERSION.name and own not in given)
    }
    for own, unknown in unknowns.items():
        if own in stated and own not in others and given.keys().isdisjoint(unknown.names):
            shape = problem.shape_of_prior(unknown)
            prior = stated[own].expand(shape) if shape else stated[own]
            values[own] = numpyro.sample(f"{name}/{own}", prior)
    refuse_given(given, unknowns)
    if DISPERSION.name in given:
        is_possible = jnp.all(given[DISPERSION.name] <= unknowns[DISPERSION.name].support.upper)
        numpyro.factor(f"{name}/dispersion_limit", jnp.where(is_possible, 0.0, -jnp.inf))
    params = named_params(check_named_values(problem, values, without=others) | others, problem)
    params = with_dynamics(params, problem, _FromSites(name, problem))
    if unknowns["R0"].prior_on_first:
        numpyro.deterministic(
            f"{name}/R0_by_interval", unpadded(named_values(params, problem), problem)["R0"]
        )
    return {own: value for own, value in params.items() if own not in others}


class _FromSites:
    """The parts' random numbers as sites, with none for the padding."""

    def __init__(self, name: str, problem: ExactProblem) -> None:
        self._name, self._padding = name, len(problem.counts) - int(problem.num_intervals)

    def normal(self, name: str, size: int, *, padded: bool = True) -> Any:
        return self._site(name, dist.Normal().expand([size - padded * self._padding]), 0.0)[:size]

    def log_gamma(self, name: str, shapes: Any) -> Any:
        real = shapes[: len(shapes) - self._padding]
        return jnp.log(self._site(name, dist.Gamma(real, real), 1.0))

    def _site(self, name: str, law: dist.Distribution, fill: float) -> Any:
        values = numpyro.sample(f"{self._name}/{name}", law.to_event(1))
        return jnp.append(values, jnp.full(self._padding, fill))


class Given(NamedTuple):
    """All that NUTS needs of an epidemic, computed once per step rather than once per gradient."""

    params: Params
    statistics: dict[int, Any]

    @classmethod
    def of(cls, state: State) -> "Given":
        position, problem = state.position, state.problem
        parts = ((k, part) for k, part in enumerate(problem.parts) if part.unknowns)
        return cls(position.params, {k: statistics(part, position, problem) for k, part in parts})

    def log_likelihood(self, site: Site) -> Scalar:
        params, problem = self.params | site.params, site.problem
        terms = [log_term(problem.parts[k], params, x, problem) for k, x in self.statistics.items()]
        return sum(terms, jnp.zeros(()))
