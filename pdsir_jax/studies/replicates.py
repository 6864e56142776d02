"""One replicate of a study: its outbreak, and how its fit compares with the truth."""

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
from pdsir_jax.results.diagnostics import labelled, scalar_draws
from pdsir_jax.results.mixing import Draws
from pdsir_jax.runtime.compiling import call
from pdsir_jax.runtime.keys import as_key, derive
from pdsir_jax.sampling.task import Review, Task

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
    """All that decides a replicate, besides its index.

    ``setting`` has no cases, and ``like`` is its task, with the engine and settings of all.
    """

    words: np.ndarray
    model: Model
    values: dict[str, Any] | None
    setting: Incidence
    like: Task
    level: float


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
    draws = scalar_draws(task.run.posterior())
    values = np.array([*draws.values()], float)
    truth = np.array([replicate.truth[label] for label in draws])
    scores = dict(
        zip(draws, score_draws(Draws(values, values.shape[2]), truth, level), strict=True)
    )
    review = task.review or Review(task.run.diagnostics, task.run.counts)
    return scored_rows(index, cases, died_out, task, review, scores)


def score_draws(draws: Draws, truth: Any, level: Any) -> Any:
    """A line for each parameter, on the host or on a device.

    It holds the truth, the mean, the ends of the interval, and how many of ``RANK_DRAWS`` evenly
    spaced draws lie below the truth and at it.
    """
    places = np.arange(RANK_DRAWS) * (draws.size - 1) // (RANK_DRAWS - 1)
    chains, steps = draws.xp.divmod(places, draws.xp.maximum(draws.length, 1))
    spaced, column = draws.values[:, chains, steps], truth[:, None]
    ends = draws.quantiles((1 - level) / 2, (1 + level) / 2)
    counts = (spaced < column).sum(axis=1), (spaced == column).sum(axis=1)
    return draws.xp.stack([truth, draws.chain_means().mean(axis=1), *ends, *counts], axis=1)


def scored_rows(
    index: int,
    cases: int,
    died_out: bool,
    task: Task,
    review: Review,
    scores: dict[str, np.ndarray],
) -> Rows:
    """From each parameter's line of :func:`score_draws`."""
    converged, rows = task.is_converged(review), []
    shared = {"replicate": index, "cases": cases, "died_out": died_out, "converged": converged}
    for name, line in scores.items():
        if name == f"{SUSCEPTIBILITY.name}[0]":  # It is 1, and would always be covered.
            continue
        *figures, below, equal = line.tolist()
        if equal:  # The truth takes any place among its equals.
            below += np.random.default_rng(task.words).integers(int(equal) + 1)
        numbers = dict(zip(("true", "mean", "low", "high"), figures, strict=True))
        numbers |= {"rank": int(below), "ess_bulk": float(review.diagnostics[name][0])}
        rows.append(shared | {"parameter": name} | numbers)
    return rows


def failed_rows(index: int, error: str | None, cases: int = 0, died_out: bool = False) -> Rows:
    known = {"replicate": index, "cases": cases, "died_out": died_out}
    return [known | {"converged": False, "error": error}]
