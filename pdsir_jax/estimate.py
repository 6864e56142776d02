"""A quick, approximate estimate."""

import pandas as pd
from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.exact.problem import ExactProblem, exact_problem
from pdsir_jax.engines.exact.start.mean_field import fit_mean_field
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parameters import named_values, unpadded
from pdsir_jax.results.diagnostics import labelled
from pdsir_jax.runtime.compiling import call


def mean_field_estimate(model: Model, data: Incidence) -> pd.Series:
    """An approximation: the parameters at which a deterministic epidemic fits best.

    It takes a moment, has no measure of uncertainty, and can be far from the posterior when
    counts are small or the period is short beside the intervals. Report :func:`fit` instead.
    It fits the rates, periods and reporting, and with drift only the rates; the rest stay at
    their priors' modes.
    """
    problem = exact_problem(model, data)
    estimates = labelled(unpadded(call(_best_values, problem, once=True), problem))
    return pd.Series(estimates, name="mean-field approximation")


def _best_values(problem: ExactProblem) -> dict[str, Array]:
    return named_values(fit_mean_field(problem).params, problem)
