"""Tell the user how far the work has come, and warn of a long wait."""

import sys
import time
from collections.abc import Iterable
from typing import Any

import jax
from tqdm import tqdm

from pdsir_jax.sampling.schedule import Schedule
from pdsir_jax.sampling.task import Task
from pdsir_jax.sampling.threads import count_cores

_LONG_WAIT = 90.0  # Seconds.
_SECONDS_PER_CHUNK = 0.2
_SECONDS_TO_JUDGE = 10.0  # By then the pace is known.


def progress_bar(progress: bool | None, **options: Any) -> tqdm:
    """A bar on standard error with the time left; for ``None``, only on a terminal."""
    return tqdm(disable=None if progress is None else not progress, leave=False, **options)


def expected_seconds(task: Task) -> float:
    """The time that a task takes on one CPU core, by its engine's model of its own costs."""
    settings, needs, schedule = task.settings, task.engine.needs, task.schedule
    wanted = needs.per_effective_draw * settings.target_ess / settings.num_chains
    iterations = schedule.warmup_goal + min(max(wanted, schedule.goal), schedule.limit)
    return settings.num_chains * iterations / needs.chunk * _SECONDS_PER_CHUNK


def announce_wait(tasks: Iterable[Task], progress: bool | None) -> bool:
    """Before any work, say if these tasks will take long. Returns whether it did."""
    fresh = [task for task in tasks if not (task.checkpoint and task.checkpoint.path.exists())]
    if progress is False or not fresh or jax.default_backend() != "cpu":
        return False
    cores = min(count_cores(), len(fresh) * fresh[0].settings.num_chains)
    seconds = sum(map(expected_seconds, fresh)) / cores
    if seconds > _LONG_WAIT:
        _say(max(fresh, key=expected_seconds), f"very roughly {_duration(seconds)}")
    return seconds > _LONG_WAIT


class FitProgress:
    """The bar of a single fit. It also speaks up if the fit turns out slower than was expected."""

    def __init__(self, task: Task, bar: tqdm, progress: bool | None) -> None:
        self._task, self._bar = task, bar
        self._is_quiet = announce_wait([task], progress) or progress is False
        self._has_compiled = False
        self._first: tuple[float, int] | None = None  # The time and the iteration.

    def show(self, schedule: Schedule) -> None:
        done, total = schedule.warmed + schedule.sampled, schedule.warmup_goal + schedule.goal
        if not self._has_compiled:  # The first chunk waits for the compiler, and sets no pace.
            self._has_compiled = True
            return
        if self._first is None:
            self._first = time.monotonic(), schedule.iteration
            self._bar.reset()
        if not self._bar.disable:
            self._bar.total = total
            self._bar.set_description("Warming up" if schedule.warming else "Sampling", False)
            self._bar.update(done - self._bar.n)
        spent, steps = time.monotonic() - self._first[0], schedule.iteration - self._first[1]
        left = spent / max(steps, 1) * (total - done)
        if steps and not self._is_quiet and spent > _SECONDS_TO_JUDGE and spent + left > _LONG_WAIT:
            self._is_quiet = True
            _say(self._task, f"at least {_duration(left)} more")


def _say(task: Task, wait: str) -> None:
    """This is no part of the bar, so that it reaches a file or a pipe too."""
    sentence = f"The {task.engine.name} engine will take {wait}. {task.engine.faster}"
    tqdm.write(sentence.strip(), file=sys.stderr)
    sys.stderr.flush()


def _duration(seconds: float) -> str:
    unit, length = ("hour", 3600) if seconds > 5400 else ("minute", 60)
    number = max(round(float(f"{seconds / length:.2g}")), 1)
    return f"{number:,} {unit}{'s' * (number > 1)}"
