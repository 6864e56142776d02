"""``fit`` and ``fit_many``."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import asdict
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from tqdm import tqdm

from pdsir_jax.data.description import describe_data
from pdsir_jax.data.incidence import Incidence
from pdsir_jax.engines.exact.catalogue import check_sampler
from pdsir_jax.engines.exact.problem import exact_problem
from pdsir_jax.engines.exact.start import first_capacity
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.description import describe_model
from pdsir_jax.model.parameters import check_named_values
from pdsir_jax.runtime.checks import InputError, positive_number
from pdsir_jax.runtime.keys import Key, derive, key_words
from pdsir_jax.sampling.batched.tasks import drive_batched
from pdsir_jax.sampling.checkpoints import Checkpoint, prior_numbers
from pdsir_jax.sampling.course import Course
from pdsir_jax.sampling.driver import Task, drive
from pdsir_jax.sampling.executors import Executor, chain_bytes, count_cores, is_batched
from pdsir_jax.sampling.settings import Settings

if TYPE_CHECKING:
    from pdsir_jax.results.fit import Fit

_TASKS_PER_CORE = 8  # Enough at a time to keep the threads busy.


class ConvergenceWarning(UserWarning):
    """A fit ended without converging."""


def fit(
    key: Key,
    model: Model,
    data: Incidence,
    *,
    num_chains: int = 4,
    target_ess: float = 1000,
    num_warmup: int | None = None,
    num_samples: int | None = None,
    thin: int | None = None,
    max_iterations: int | None = None,
    sampler: str = "auto",
    rho: float | None = None,
    keep_paths: int = 400,
    init: dict[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    batching: str = "auto",
    progress: bool | None = None,
) -> Fit:
    """Draw from the exact posterior. Ctrl-C returns the draws so far.

    The sampler tunes itself, then runs until every parameter has ``target_ess`` effective
    draws and R-hat below 1.01, or until ``max_iterations``.

    Args:
        num_warmup: A fixed number of warm-up iterations per chain.
        num_samples: A fixed number of kept draws per chain, each ``thin`` iterations apart.
        thin: Keep every ``thin``-th draw. By default it is 1, and doubles in very long runs.
        max_iterations: The most sampling iterations per chain. By default 200,000, or 60,000
            with hidden individuals, falling to 10,000 for large outbreaks; and 20 times that
            for the paper's samplers.
        sampler: ``"auto"`` (the fast sweep), ``"pdsir"`` or ``"single-site"`` (the paper's).
        rho: The share of individuals that ``"pdsir"`` redraws; tuned if not given.
        keep_paths: The most latent paths to keep, for bands, forecasts and the check of fit.
        init: Parameters at which every chain starts, in place of the mean-field fit.
        checkpoint: A file to save progress in, and to resume from if it exists.
        batching: ``"threads"``, ``"vmap"``, or ``"auto"`` to choose by back end.
        progress: Whether to show a bar; by default, only on a terminal.
    """
    settings = Settings(
        num_chains,
        target_ess,
        num_warmup,
        num_samples,
        thin,
        max_iterations,
        sampler,
        rho,
        keep_paths,
    )
    task = make_task(key_words(key), model, data, settings, init=init, checkpoint=checkpoint)
    batched = is_batched(batching)
    with Executor() as executor, progress_bar(progress, desc="Compiling") as bar:
        show = partial(_show, bar)
        try:
            if batched:
                drive_batched({0: task}, show=show)
            else:
                drive(
                    [task], executor, once=True, watch=lambda: show(task.run), meanwhile=_assembly
                )
        except KeyboardInterrupt:
            task.save(force=True)
            if task.run is None or task.run.sampled < task.run.thin:
                raise
    if task.error:
        raise InputError(task.error)
    result = _assembly().assemble(task, model, data)
    if not result.converged:
        reason = next(text for text in result.warnings if text.startswith("Not converged"))
        warnings.warn(reason, ConvergenceWarning, stacklevel=2)
    return result


def fit_many(
    key: Key,
    model: Model,
    datasets: Iterable[Incidence],
    *,
    memory_budget: float = 2e8,
    checkpoint: str | os.PathLike[str] | None = None,
    batching: str = "auto",
    progress: bool | None = None,
    **options: Any,
) -> list[Fit]:
    """Fit one model to many data sets, each tuned on its own.

    A data set that fails gets a ``Fit`` with ``error`` set, and spoils no other. The key of
    each depends on its place in ``datasets`` alone.

    Args:
        memory_budget: Roughly the most bytes for the chains that run at one time on a CPU. On an
            accelerator that follows from its own memory.
        checkpoint: A folder for one checkpoint per data set.
        options: From ``num_chains`` to ``keep_paths``, as for :func:`fit`.
    """
    words, settings = key_words(key), Settings.from_options(options)
    datasets = [datasets] if isinstance(datasets, Incidence) else list(datasets)
    if not isinstance(model, Model) or not all(isinstance(data, Incidence) for data in datasets):
        raise InputError(
            "fit_many takes a model such as pdsir.SIR(), then a list of pdsir.Incidence."
        )
    fits: dict[int, Fit] = {}
    tasks: dict[int, Task] = {}
    for index, data in enumerate(datasets):
        file = checkpoint_in(checkpoint, index)
        try:
            tasks[index] = make_task(
                derive(words, index), model, data, settings, checkpoint=file, many=True
            )
        except InputError as error:
            fits[index] = _assembly().failed_fit(model, data, str(error))
    batched, budget = is_batched(batching), positive_number("memory_budget", memory_budget)
    with progress_bar(progress, total=len(tasks), unit="fit") as bar:

        def finish(index: int, task: Task) -> None:
            fits[index] = _assembly().assemble(task, model, datasets[index])
            bar.update()

        run_in_batches(tasks, batched, budget, finish)
    if bad := [index for index in sorted(fits) if not fits[index].converged]:
        message = (
            f"{len(bad)} of {len(fits)} fits failed or did not converge, the first at index "
            f"{bad[0]}. See the warnings of each."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return [fits[index] for index in range(len(datasets))]


def checkpoint_in(folder: str | os.PathLike[str] | None, index: int) -> Path | None:
    """The file for one of many fits, in a folder that is made if need be."""
    if folder is None:
        return None
    if Path(folder).is_file():
        raise InputError(
            f"{folder} is a file; a run of many fits needs a folder for its checkpoints."
        )
    Path(folder).mkdir(parents=True, exist_ok=True)
    return Path(folder) / f"{index}.npz"


def _assembly() -> Any:
    """With pandas and xarray it is slow to load, so it loads while the sampler compiles."""
    from pdsir_jax.sampling import assembly

    return assembly


def make_task(
    words: np.ndarray,
    model: Model,
    data: Incidence,
    settings: Settings,
    *,
    init: dict[str, Any] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    many: bool = False,
    like: Task | None = None,
) -> Task:
    """Check the input. ``many`` pads more coarsely, so that data sets share few buckets.

    ``like`` is a task for more of the same data, whose bucket this one then shares.
    """
    problem = exact_problem(model, data, like.problem if like else None)
    check_sampler(settings.sampler, settings.rho, problem)
    values = None if init is None else check_named_values(problem, init, "init")
    capacity = max(first_capacity(problem, 2 if many else 4), like.capacity if like else 0)
    task = Task(words, problem, capacity, settings, values)
    if checkpoint is not None:
        described = asdict(settings) | {
            "key": words.tolist(),
            "model": [describe_model(model), prior_numbers(problem.priors)],
            "data": describe_data(data) | {"notes": None},
            "init": init and {name: np.asarray(x, float).tolist() for name, x in init.items()},
        }
        task.checkpoint = Checkpoint(checkpoint, described)
    return task


def run_in_batches(
    tasks: dict[int, Task],
    batched: bool,
    memory_budget: float,
    finish: Callable[[int, Task], None],
) -> None:
    """Run the tasks bucket by bucket, in batches that fit the budget, and let each go when done."""
    buckets: dict[Any, dict[int, Task]] = {}
    for index in tasks:
        buckets.setdefault(tasks[index].bucket, {})[index] = tasks[index]
    tasks.clear()
    for members in buckets.values():
        (drive_batched if batched else _drive_on_threads)(members, memory_budget, finish)


def _drive_on_threads(
    tasks: dict[int, Task], memory_budget: float, finish: Callable[[int, Task], None]
) -> None:
    first = next(iter(tasks.values()))
    each = chain_bytes(first.capacity, first.problem.groups)
    affordable = memory_budget // (first.settings.num_chains * each)
    size = int(min(max(affordable, 1), _TASKS_PER_CORE * count_cores()))
    with Executor() as executor:
        while batch := list(islice(tasks, size)):
            drive([tasks[index] for index in batch], executor, once=False)
            for index in batch:
                finish(index, tasks.pop(index))


def progress_bar(progress: bool | None, **options: Any) -> tqdm:
    """A bar on standard error with the time left; for ``None``, only on a terminal."""
    return tqdm(disable=None if progress is None else not progress, leave=False, **options)


def _show(bar: tqdm, course: Course | None) -> None:
    if course is None or bar.disable:
        return
    if bar.total is None:
        bar.reset()  # The time left should not count the compilation.
    bar.total = course.warmup_goal + course.goal
    bar.set_description("Warming up" if course.adapting else "Sampling", refresh=False)
    bar.update(course.warmed + course.sampled - bar.n)
