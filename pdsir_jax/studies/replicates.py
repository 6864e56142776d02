"""One replicate of a study: its outbreak, and how its fit compares with the truth."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.inference.driver import Task
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parameters import reported
from pdsir_jax.model.problem import Problem, make_problem
from pdsir_jax.model.simulation import simulate
from pdsir_jax.results.diagnostics import labelled, scalar_draws, shortfall
from pdsir_jax.runtime.compiling import call
from pdsir_jax.runtime.keys import as_key, derive

RANK_DRAWS = 99
_PRIOR, _OUTBREAK, FIT = range(3)
_DIED_OUT_CASES = 20
_POPULATION = ("susceptible", "infectious", "exposed", "event", "imported")


@dataclass(frozen=True)
class Replicate:
    data: Incidence
    truth: dict[str, float]
    died_out: bool


def draw_replicate(
    words: np.ndarray, model: Model, values: dict[str, Any] | None, setting: Incidence
) -> Replicate:
    """Simulate in the setting's population, at ``values`` or at a draw from the priors."""
    problem = make_problem(model, setting)
    if values is None:
        values = call(_draw_from_priors, derive(words, _PRIOR), problem, once=True)
    population = {name: getattr(setting, name) for name in _POPULATION}
    outbreak = simulate(derive(words, _OUTBREAK), model, values, edges=setting.edges, **population)
    data = Incidence(np.where(setting.observed, outbreak.counts, None), setting.edges, **population)
    truth, infections = labelled(outbreak.parameters), outbreak.infection_times
    cases = np.isfinite(infections[infections > setting.edges[0]]).sum() - setting.total_imported
    ended = (outbreak.removal_times[np.isfinite(infections)] <= setting.edges[-1]).all()
    died_out = ended and cases < min(_DIED_OUT_CASES, problem.susceptible / 10)
    return Replicate(data, truth, bool(died_out))


def _draw_from_priors(key: Array, problem: Problem) -> dict[str, Array]:
    values = {}
    for number, (name, prior) in enumerate(problem.priors.items()):
        unknown = reported(problem)[name]
        shape = () if unknown.prior_on_first else problem.shape_of(unknown.axis)
        drawn = prior.expand(shape or (1,)).sample(jax.random.fold_in(as_key(key), number))
        values[name] = jnp.maximum(drawn.reshape(shape), 0 if unknown.is_whole else 1e-250)
    return values


def score(index: int, replicate: Replicate, task: Task, level: float) -> list[dict[str, Any]]:
    """A row per parameter, or one row with the error if the fit failed."""
    shared = {"replicate": index, "cases": replicate.data.total, "died_out": replicate.died_out}
    if task.error or task.run is None:
        return [shared | {"converged": False, "error": task.error}]
    diagnostics = task.run.diagnostics
    shared["converged"] = shortfall(diagnostics, task.settings.least_ess) is None
    rows = []
    for name, draws in scalar_draws(task.run.posterior()).items():
        truth, values = replicate.truth[name], draws.ravel()
        low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2])
        spaced = values[np.linspace(0, len(values) - 1, RANK_DRAWS).astype(int)]
        numbers = {"true": truth, "mean": values.mean(), "low": low, "high": high}
        # Whole numbers tie with the truth, which then takes any place among its equals.
        among_equals = np.random.default_rng(task.words).integers((spaced == truth).sum() + 1)
        numbers |= {"rank": (spaced < truth).sum() + among_equals, "ess_bulk": diagnostics[name][0]}
        rows.append(
            shared | {"parameter": name} | {k: np.asarray(v).item() for k, v in numbers.items()}
        )
    return rows
