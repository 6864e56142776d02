"""``fit`` and ``fit_many``."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.compartments import Model
from pdsir_jax.runtime.checks import InputError, positive_number
from pdsir_jax.runtime.keys import Key, derive, key_words
from pdsir_jax.sampling.driver import is_batched, run_tasks
from pdsir_jax.sampling.progress import FitProgress, announce_wait, progress_bar
from pdsir_jax.sampling.settings import Settings
from pdsir_jax.sampling.task import Task, make_task

if TYPE_CHECKING:
    from pdsir_jax.results.fit import Fit


class ConvergenceWarning(UserWarning):
    """A fit ended without converging."""


def fit(
    key: Key,
    model: Model,
    data: Incidence,
    *,
    engine: str = "auto",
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
    """Draw from the posterior. Ctrl-C returns the draws so far.

    The sampler tunes itself, then runs until every parameter has ``target_ess`` effective
    draws and R-hat below 1.01, or until ``max_iterations``.

    Args:
        engine: ``"exact"`` samples every individual's event times. ``"approximate"`` samples the
            same model's limit for large counts, at a cost that does not depend on the cases.
            ``"auto"`` is exact wherever that engine takes the model and the data.
        num_warmup: A fixed number of warm-up iterations per chain.
        num_samples: A fixed number of kept draws per chain, each ``thin`` iterations apart.
        thin: Keep every ``thin``-th draw. By default it is 1, and doubles in very long runs.
        max_iterations: The most sampling iterations per chain. For the exact engine the default
            is 200,000, or 60,000 with hidden individuals, falling to 10,000 for large outbreaks;
            and 20 times that for the paper's samplers.
        sampler: ``"auto"`` (the fast sweep), ``"pdsir"`` or ``"single-site"`` (the paper's).
        rho: The share of individuals that ``"pdsir"`` redraws; tuned if not given.
        keep_paths: The most latent paths to keep, for bands, forecasts and the check of fit.
        init: Parameters at which every chain starts, in place of the mean-field fit.
        checkpoint: A file to save progress in, and to resume from if it exists.
        batching: ``"threads"``, ``"vmap"``, or ``"auto"`` to choose by back end.
        progress: Whether to show a bar; by default, only on a terminal. A long wait is
            announced on standard error unless this is ``False``.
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
        engine,
    )
    task = make_task(key_words(key), model, data, settings, init=init, checkpoint=checkpoint)
    batched = is_batched(batching)
    with progress_bar(progress, desc="Compiling") as bar:
        show = FitProgress(task, bar, progress).show
        try:
            run_tasks(
                {0: task}, batched, math.inf, lambda *_: None, show, once=True, meanwhile=_assembly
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
    engine: str = "auto",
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
        engine, options: From ``engine`` to ``keep_paths``, as for :func:`fit`.
    """
    words, settings = key_words(key), Settings.from_options(options | {"engine": engine})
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
    announce_wait(tasks.values(), progress)
    with progress_bar(progress, total=len(tasks), unit="fit") as bar:

        def finish(index: int, task: Task) -> None:
            fits[index] = _assembly().assemble(task, model, datasets[index])
            bar.update()

        run_tasks(tasks, batched, budget, finish)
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


def _assembly() -> ModuleType:
    """With pandas and xarray it is slow to load, so it loads while the sampler compiles."""
    from pdsir_jax.sampling import assembly

    return assembly
