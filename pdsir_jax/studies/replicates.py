"""One replicate of a study: its outbreak, and how its fit compares with the truth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.exact.simulation import Outbreak, simulate
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parameters import reported
from pdsir_jax.model.parts.groups import SUSCEPTIBILITY
from pdsir_jax.model.problem import Problem, make_problem
from pdsir_jax.model.unknowns import namespace
from pdsir_jax.results.diagnostics import labelled, scalar_draws, shortfall
from pdsir_jax.runtime.compiling import call
from pdsir_jax.runtime.keys import as_key, derive
from pdsir_jax.sampling.driver import Task
from pdsir_jax.sampling.settings import Settings

RANK_DRAWS = 99
PRIOR, OUTBREAK, FIT = range(3)
_DIED_OUT_CASES = 20
_POPULATION = (
    "susceptible",
    "infectious",
    "exposed",
    "event",
    "imported",
    "completeness",
    "groups",
)

Rows = list[dict[str, Any]]


class Design(NamedTuple):
    """All that decides a replicate, besides its index. ``setting`` has no cases."""

    words: np.ndarray
    model: Model
    values: dict[str, Any] | None
    setting: Incidence
    settings: Settings
    level: float


class Score(NamedTuple):
    """Of one parameter. The last two count among ``RANK_DRAWS`` evenly spaced draws."""

    true: Any
    mean: Any
    low: Any
    high: Any
    below_truth: Any
    at_truth: Any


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
        values = call(draw_from_priors, derive(words, PRIOR), problem, once=True)
    population = {name: getattr(setting, name) for name in _POPULATION}
    wanted: Any = {"edges": setting.edges, "removals": setting.removals is not None}
    outbreak = simulate(derive(words, OUTBREAK), model, values, **wanted, **population)
    data = replace(
        setting,
        counts=np.where(setting.observed, outbreak.counts, None),
        removals=outbreak.removals,
    )
    died_out = has_died_out(outbreak, setting.total_imported, problem)
    return Replicate(data, labelled(outbreak.parameters), bool(died_out))


def has_died_out(outbreak: Outbreak, arrivals: Any, problem: Problem) -> Any:
    infections, (start, end) = outbreak.infection_times, outbreak.edges[np.array([0, -1])]
    xp = namespace(infections)
    infected = xp.isfinite(infections)
    cases = (infected & (infections > start)).sum() - arrivals
    ended = (~infected | (outbreak.removal_times <= end)).all()
    return ended & (cases < xp.minimum(_DIED_OUT_CASES, problem.susceptible / 10))


def draw_from_priors(key: Array, problem: Problem) -> dict[str, Array]:
    values = {}
    for number, (name, prior) in enumerate(problem.priors.items()):
        unknown = reported(problem)[name]
        shape = problem.shape_of_prior(unknown)
        drawn = prior.expand(shape or (1,)).sample(jax.random.fold_in(as_key(key), number))
        values[name] = jnp.maximum(drawn.reshape(shape), 0 if unknown.is_whole else 1e-250)
    return values


def score(index: int, replicate: Replicate, task: Task, level: float) -> Rows:
    """A row per parameter, or one row with the error if the fit failed."""
    cases, died_out = replicate.data.total, replicate.died_out
    if task.error or task.run is None:
        return failed_rows(index, task.error, cases, died_out)
    diagnostics, scores = task.run.diagnostics, {}
    for name, draws in scalar_draws(task.run.posterior()).items():
        truth, values = replicate.truth[name], draws.ravel()
        low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2])
        spaced = values[np.linspace(0, len(values) - 1, RANK_DRAWS).astype(int)]
        counts = (spaced < truth).sum(), (spaced == truth).sum()
        scores[name] = Score(truth, values.mean(), low, high, *counts), diagnostics[name][0]
    converged = shortfall(diagnostics, task.settings.least_ess) is None
    return scored_rows(index, cases, died_out, converged, scores, lambda: task.words)


def scored_rows(
    index: int,
    cases: int,
    died_out: bool,
    converged: bool,
    scores: dict[str, tuple[Score, float]],
    words: Callable[[], np.ndarray],
) -> Rows:
    """From each parameter's score and ESS. ``words`` gives those of the fit's key, for ties."""
    shared = {"replicate": index, "cases": cases, "died_out": died_out, "converged": converged}
    rows = []
    for name, (found, ess) in scores.items():
        if name == f"{SUSCEPTIBILITY.name}[0]":  # It is 1, and would always be covered.
            continue
        rank = int(found.below_truth)
        if found.at_truth:  # The truth takes any place among its equals.
            rank += int(np.random.default_rng(words()).integers(int(found.at_truth) + 1))
        numbers = {field: float(getattr(found, field)) for field in ("true", "mean", "low", "high")}
        rows.append(shared | {"parameter": name} | numbers | {"rank": rank, "ess_bulk": float(ess)})
    return rows


def failed_rows(index: int, error: str | None, cases: int = 0, died_out: bool = False) -> Rows:
    known = {"replicate": index, "cases": cases, "died_out": died_out}
    return [known | {"converged": False, "error": error}]
