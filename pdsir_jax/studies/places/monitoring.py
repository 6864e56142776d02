"""Fit and forecast each of many places, apart from the others."""

import hashlib
import os
import warnings
from collections.abc import Mapping
from statistics import mode
from typing import Any

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.compartments import Model
from pdsir_jax.results.phrases import last_day
from pdsir_jax.runtime.checks import InputError, positive_number, probability, whole_number
from pdsir_jax.runtime.keys import Key, derive, key_words
from pdsir_jax.sampling.assembly import assemble
from pdsir_jax.sampling.driver import is_batched, run_tasks
from pdsir_jax.sampling.fitting import ConvergenceWarning, checkpoint_in
from pdsir_jax.sampling.progress import announce_wait, progress_bar
from pdsir_jax.sampling.settings import Settings
from pdsir_jax.sampling.task import Task, make_task
from pdsir_jax.studies.places.overview import Overview, Place
from pdsir_jax.studies.places.submission import usual_horizon

_FIT, _FORECAST = range(2)
_MOST_HORIZONS_BEHIND = 2  # A place whose counts end earlier is not forecast across the gap.


def monitor(
    key: Key,
    model: Model,
    places: Mapping[Any, Incidence | InputError],
    *,
    horizon: float | None = None,
    level: float = 0.9,
    num_draws: int | None = None,
    engine: str = "auto",
    memory_budget: float = 5e7,
    checkpoint: str | os.PathLike[str] | None = None,
    batching: str = "auto",
    progress: bool | None = None,
    **options: Any,
) -> Overview:
    """Where are cases growing, and what comes next? Each place is fitted and forecast on its own.

    A place that cannot be fitted gets a note, and spoils no other. Its key depends on its name
    alone. Ctrl-C returns the places that are done.

    Args:
        places: The counts by name, or the error that kept them from being read, as
            :func:`read_places` gives them.
        horizon: How far to forecast past the date on which most places end. By default four
            weeks, or four intervals if the counts have no dates.
        level: The probability within each range.
        num_draws: As for :meth:`Fit.forecast`.
        memory_budget: As for :func:`fit_many`. It is lower, since the finished fits stay in memory.
        checkpoint: A folder for one checkpoint per place.
        engine, options: As for :func:`fit_many`; ``target_ess`` defaults to 400.
    """
    words, level, named = key_words(key), probability("level", level), _by_name(model, places)
    settings = Settings.from_options({"target_ess": 400, "engine": engine} | options)
    batched, budget = is_batched(batching), positive_number("memory_budget", memory_budget)
    horizon = None if horizon is None else positive_number("horizon", horizon)
    num_draws = None if num_draws is None else whole_number("num_draws", num_draws, 1)
    if not settings.keep_paths:
        raise InputError("Forecasts start from the kept paths. Give keep_paths above 0.")
    read = {name: data for name, data in named.items() if isinstance(data, Incidence)}
    behind, names = _days_behind(read), {_number(name): name for name in read}
    found = {name: Place(error=str(error)) for name, error in named.items() if name not in read}

    def without_answer(name: str, error: str) -> Place:
        return Place(read[name], _notes(read[name], behind[name]), error=error)

    tasks: dict[int, Task] = {}
    for number, name in names.items():
        try:
            _check_cases(read[name])
            own, file = derive(words, number, _FIT), checkpoint_in(checkpoint, number)
            tasks[number] = make_task(own, model, read[name], settings, checkpoint=file, many=True)
        except InputError as error:
            found[name] = without_answer(name, str(error))

    def answer(number: int, task: Task) -> Place:
        name, data = names[number], read[names[number]]
        if task.error:
            return without_answer(name, task.error)
        ahead, fit = horizon or usual_horizon(data), assemble(task, model, data)
        ahead += behind[name] * (0 < behind[name] <= _MOST_HORIZONS_BEHIND * ahead)
        own = derive(words, number, _FORECAST)
        forecast = fit.forecast(own, ahead, level=level, num_draws=num_draws)
        return Place(data, _notes(data, behind[name]), fit, fit.now(level=level), forecast)

    announce_wait(tasks.values(), progress)
    with progress_bar(progress, total=len(tasks), unit="place", smoothing=0) as bar:

        def finish(number: int, task: Task) -> None:
            try:
                found[names[number]] = answer(number, task)
            except InputError as error:
                found[names[number]] = without_answer(names[number], str(error))
            bar.update()

        try:
            run_tasks(tasks, batched, budget, finish)
        except KeyboardInterrupt:
            if not any(place.fit for place in found.values()):
                raise
    stopped = "It was interrupted."
    result = Overview(
        {name: found.get(name) or without_answer(name, stopped) for name in named}, level
    )
    if not result.fits:
        name, place = next(iter(result.places.items()))
        raise InputError(f"No place could be fitted. {name}: {place.error}")
    if result.warnings:
        warnings.warn(" ".join(result.warnings), ConvergenceWarning, stacklevel=2)
    return result


def _by_name(model: Model, places: Any) -> dict[str, Incidence | InputError]:
    is_mapping = isinstance(places, Mapping) and len(places) > 0
    if not (isinstance(model, Model) and is_mapping) or not all(
        isinstance(data, Incidence | InputError) for data in places.values()
    ):
        raise InputError(
            "monitor takes a model such as pdsir.surveillance_model(3), then the places as "
            "{name: pdsir.Incidence}. pdsir.read_places reads them from a file."
        )
    named = {str(name): data for name, data in places.items()}
    if len(named) < len(places):
        raise InputError("Two places have names that read the same as text. Rename one.")
    return named


def _number(name: str) -> int:
    """It stands for the name in the place's key and checkpoint, whichever others there are."""
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).digest()
    return int.from_bytes(digest[:8])


def _check_cases(data: Incidence) -> None:
    if not data.observed.any():
        raise InputError("It has no counts, so there is nothing to fit.")
    if not data.total:
        raise InputError("It has no cases, so there is no R to estimate.")


def _days_behind(places: dict[str, Incidence]) -> dict[str, float]:
    """How long before most others each place's dated counts end."""
    ends = {
        name: data.start_date.toordinal() + float(data.edges[-1] - data.edges[0])
        for name, data in places.items()
        if data.start_date
    }
    usual = mode(sorted(ends.values(), reverse=True) or [0.0])
    return {name: usual - ends.get(name, usual) for name in places}


def _notes(data: Incidence, behind: float) -> tuple[str, ...]:
    """What a reader of this place's row should know of its counts."""
    notes, observed = [], data.pooled.observed
    if behind:
        notes.append(
            f"Its counts end on {last_day(data, data.edges[-1])}, {abs(behind):g} days "
            f"{'before' if behind > 0 else 'after'} most others, and its figures are of that day."
        )
    if observed.any() and (missing := int(observed[::-1].argmax())):
        latest = "count is" if missing == 1 else f"{missing} counts are"
        notes.append(f"Its last {latest} missing, so its figures rest on earlier ones.")
    return tuple(notes)
