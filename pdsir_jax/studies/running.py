"""Run a study: simulate, fit in batches, and keep a few numbers per replicate."""

import json
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from pdsir_jax.data.description import describe_data
from pdsir_jax.data.incidence import Incidence, empty_counts
from pdsir_jax.engines.exact.simulation import empty_removals
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parameters import check_named_values
from pdsir_jax.runtime.checks import InputError, positive_number, probability, whole_number
from pdsir_jax.runtime.keys import Key, derive, key_words
from pdsir_jax.sampling.checkpoints import Checkpoint
from pdsir_jax.sampling.driver import is_batched, run_tasks
from pdsir_jax.sampling.fitting import ConvergenceWarning
from pdsir_jax.sampling.progress import progress_bar
from pdsir_jax.sampling.settings import Settings
from pdsir_jax.sampling.task import Task, as_lists, describe, make_task
from pdsir_jax.studies.batched import run_on_devices
from pdsir_jax.studies.hosts import from_every_host
from pdsir_jax.studies.replicates import (
    FIT,
    Design,
    Replicate,
    Rows,
    draw_replicate,
    failed_rows,
    score,
)
from pdsir_jax.studies.study import Study

_SIMULATED_AT_A_TIME = 512
_MAX_REPLICATES = 1_000_000


def coverage(
    key: Key,
    model: Model,
    params: Mapping[str, Any] | None = None,
    *,
    edges: Any,
    susceptible: Any,
    infectious: Any,
    num_replicates: int,
    level: float = 0.9,
    exposed: Any = 0,
    event: str = "infection",
    unobserved: Iterable[int] = (),
    imported: Any = None,
    removals: bool | None = None,
    completeness: Any = None,
    groups: Any = None,
    engine: str = "auto",
    memory_budget: float = 2e8,
    checkpoint: str | os.PathLike[str] | None = None,
    batching: str = "auto",
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """Simulate and fit replicates, to see how often the intervals cover the truth.

    A replicate's key depends on its index alone. Under ``jax.distributed`` the processes share
    the replicates, and each returns the whole study.

    Args:
        params: The true values, as for :func:`simulate`. ``None`` draws them from the priors for
            each replicate, which is simulation-based calibration.
        unobserved: The indices of intervals whose counts are withheld. Their removals are not.
        removals, completeness, groups: As for :func:`simulate`.
        engine: The one that fits all replicates. ``"auto"`` is exact if that takes the model.
            The outbreaks are simulated exactly in any case.
        checkpoint: A file to save finished replicates in, and to resume from.
        options: As for :func:`fit_many`; ``target_ess`` defaults to 400.
    """
    words, level = key_words(key), probability("level", level)
    if whole_number("num_replicates", num_replicates, 1) > _MAX_REPLICATES:
        raise InputError(f"num_replicates is above the limit of {_MAX_REPLICATES:,}.")
    batched, budget = is_batched(batching), positive_number("memory_budget", memory_budget)
    settings = Settings.from_options(
        {"target_ess": 400, "keep_paths": 0, "engine": engine} | options
    )
    counts = _withheld(empty_counts(max(np.size(edges) - 1, 1), susceptible, groups), unobserved)
    series = {"imported": imported, "completeness": completeness, "groups": groups}
    series["removals"] = empty_removals(model, removals, counts.shape)
    setting = Incidence(
        counts, edges, susceptible, infectious, event=event, exposed=exposed, **series
    )
    like = make_task(words, model, setting, settings)
    like.settings = replace(settings, engine=like.engine.name)
    values = None if params is None else check_named_values(like.engine.problem, params)
    process, processes = jax.process_index(), jax.process_count()
    from_every_host(None)  # If the hosts cannot share results, fail before the work is spent.

    store, rows = None, []
    if checkpoint is not None:
        described = describe(like, model) | {
            "params": as_lists(params),
            "edges or population": describe_data(setting),
            "level": level,
            "num_replicates": int(num_replicates),
            "processes": processes,
        }
        store = Checkpoint(f"{checkpoint}.{process}" if process else checkpoint, described)
        if stored := store.read():
            rows = json.loads(stored["rows"].tobytes())

    def save() -> None:
        if store:
            store.write({"rows": np.frombuffer(json.dumps(rows).encode(), np.uint8)})

    done = {row["replicate"] for row in rows}
    waiting = [k for k in range(process, int(num_replicates), processes) if k not in done]
    bar = progress_bar(
        progress, total=len(done) + len(waiting), initial=len(done), unit="fit", smoothing=0
    )

    def take(own: Rows) -> None:
        rows.extend(own)
        bar.update()
        if store and store.due:
            save()

    with bar:
        try:
            on_devices = batched and like.engine.name == "exact"
            run = run_on_devices if on_devices else partial(_simulate_on_host, batched=batched)
            run(Design(words, model, values, setting, like, level), waiting, budget, take)
        finally:
            save()
    table = pd.DataFrame([row for part in from_every_host(rows) for row in part])
    study = Study(
        table.sort_values("replicate", kind="stable", ignore_index=True),
        level,
        params is None,
        like.engine.name,
    )
    if study.num_unconverged:
        warnings.warn(study.warnings[0], ConvergenceWarning, stacklevel=2)
    return study


def _simulate_on_host(
    design: Design, indices: list[int], budget: float, take: Callable[[Rows], None], batched: bool
) -> None:
    words, model, values, setting, like, level = design
    replicates: dict[int, Replicate] = {}

    def finish(index: int, task: Task) -> None:
        take(score(index, replicates.pop(index), task, level))

    for start in range(0, len(indices), _SIMULATED_AT_A_TIME):
        tasks = {}
        for index in indices[start : start + _SIMULATED_AT_A_TIME]:
            own = derive(words, index)
            try:
                replicates[index] = draw_replicate(own, model, values, setting)
                data = replicates[index].data
                tasks[index] = make_task(derive(own, FIT), model, data, like.settings, many=True)
            except InputError as error:
                take(failed_rows(index, str(error)))
        run_tasks(tasks, batched, budget, finish)


def _withheld(counts: np.ndarray, unobserved: Iterable[int]) -> np.ndarray:
    counts = counts.astype(object)
    for index in unobserved:
        if whole_number("unobserved", index) >= len(counts):
            raise InputError(
                f"unobserved names interval {index}, but the last is {len(counts) - 1}."
            )
        counts[int(index)] = None
    return counts
