"""Run a backtest: fit the data up to each origin, and forecast what followed."""

import math
import os
import warnings
from typing import Any

import numpy as np

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.problem import make_problem
from pdsir_jax.results.forecast import forecast_over
from pdsir_jax.results.phrases import moment
from pdsir_jax.runtime.checks import InputError, positive_number, whole_number
from pdsir_jax.runtime.keys import Key, derive, key_words
from pdsir_jax.sampling.assembly import assemble
from pdsir_jax.sampling.driver import is_batched, run_tasks
from pdsir_jax.sampling.fitting import ConvergenceWarning, checkpoint_in
from pdsir_jax.sampling.progress import announce_wait, progress_bar
from pdsir_jax.sampling.settings import Settings
from pdsir_jax.sampling.task import Task, make_task
from pdsir_jax.sampling.threads import count_cores
from pdsir_jax.studies.origins import completeness_in, find_edges, intervals_ahead, known_at
from pdsir_jax.studies.scorecard import INTERRUPTED, Attempt, Backtest, score_forecast

_FIT, _FORECAST, _SCORE = range(3)


def backtest(
    key: Key,
    model: Model,
    data: Incidence,
    *,
    origins: Any,
    horizon: float,
    num_draws: int | None = None,
    engine: str = "auto",
    memory_budget: float = 2e8,
    checkpoint: str | os.PathLike[str] | None = None,
    batching: str = "auto",
    progress: bool | None = None,
    **options: Any,
) -> Backtest:
    """Forecast from past origins, and score against what followed and against a flat baseline.

    Each fit sees only the counts, arrivals and change points before its origin. An origin that
    fails or does not converge is flagged, and spoils no other. Ctrl-C returns those that are done.
    With groups, the score is that of the total over the groups that were observed.

    Args:
        origins: Edges of the data, as times or dates: each is the start of the first interval
            to forecast.
        horizon: A length of time in the data's unit. The data's intervals that end within it
            are forecast.
        num_draws: As for :meth:`Fit.forecast`.
        engine: As for :func:`fit`. All origins get the engine of the last.
        checkpoint: A folder for one checkpoint per origin.
        options: As for :func:`fit_many`; ``target_ess`` defaults to 400.
    """
    words = key_words(key)
    settings = Settings.from_options({"target_ess": 400, "engine": engine} | options)
    make_problem(model, data)  # A model that does not suit the data is no fault of one origin.
    horizon = positive_number("horizon", horizon)
    budget = positive_number("memory_budget", memory_budget)
    num_draws = None if num_draws is None else whole_number("num_draws", num_draws, 1)
    if not settings.keep_paths:
        raise InputError("Forecasts start from the kept paths. Give keep_paths above 0.")
    edges = find_edges(data, origins)
    files = {edge: checkpoint_in(checkpoint, edge) for edge in edges}
    attempts = dict.fromkeys(edges, Attempt(error=INTERRUPTED))

    tasks: dict[int, Task] = {}
    for edge in reversed(edges):  # The others are padded like the last, to share its sampler.
        try:
            intervals_ahead(data, edge, horizon)
            tasks[edge] = make_task(
                derive(words, edge, _FIT),
                *known_at(model, data, edge),
                settings,
                checkpoint=files[edge],
                like=next(iter(tasks.values()), None),
            )
        except InputError as error:
            attempts[edge] = Attempt(error=str(error))

    def attempt(edge: int, task: Task) -> Attempt:
        if task.error:
            return Attempt(error=task.error)
        fit = assemble(task, *known_at(model, data, edge))
        ahead = intervals_ahead(data, edge, horizon)
        try:
            future = data.edges[edge : ahead.stop + 1]
            own = derive(words, edge, _FORECAST)
            shares = completeness_in(data, ahead)
            forecast = forecast_over(fit, own, future, num_draws=num_draws, completeness=shares)
        except InputError as error:
            return Attempt(error=str(error))
        rng = np.random.default_rng(derive(words, edge, _SCORE))
        scores = score_forecast(
            rng, forecast.of_group(TOTAL), fit.data.pooled, data.pooled.counts[ahead]
        )
        return Attempt(forecast, scores, fit.converged, tuple(fit.warnings))

    batched = is_batched(batching)
    announce_wait(tasks.values(), progress)
    with progress_bar(progress, total=len(tasks), unit="origin", desc="Backtest") as bar:

        def finish(edge: int, task: Task) -> None:
            attempts[edge] = attempt(edge, task)
            bar.update()

        # On threads, no more at a time than fill the cores, so that the bar moves.
        at_a_time = len(edges) if batched else math.ceil(count_cores() / settings.num_chains)
        try:
            while some := {edge: tasks.pop(edge) for edge in sorted(tasks)[:at_a_time]}:
                run_tasks(some, batched, budget, finish)
        except KeyboardInterrupt:
            if all(each.error for each in attempts.values()):
                raise
    if all(each.error for each in attempts.values()):
        last = moment(data, data.edges[edges[-1]])
        raise InputError(f"No origin could be scored. At {last}: {attempts[edges[-1]].error}")
    result = Backtest(model, data, {float(data.edges[edge]): attempts[edge] for edge in edges})
    if result.warnings:
        warnings.warn(" ".join(result.warnings), ConvergenceWarning, stacklevel=2)
    return result
