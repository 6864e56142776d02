"""The host's side of a batch: it keeps each row's ``Schedule``, and never sees a state in passing.

Before each chunk, free places are refilled from rows that were prepared on the device. After each,
the rows that have reached their goal are reviewed.
"""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from pdsir_jax.engines.engine import BATCH_STEPS
from pdsir_jax.runtime.keys import derive
from pdsir_jax.sampling.batched.devices import Devices, fetched
from pdsir_jax.sampling.batched.programs import Orders, Rows, Shape, Source, Status
from pdsir_jax.sampling.batched.rows import (
    Buffers,
    Row,
    after_chunk,
    aligned,
    progress,
    row_of,
    run_of,
)
from pdsir_jax.sampling.batched.widths import choose_width, lay_out
from pdsir_jax.sampling.checkpoints import next_write
from pdsir_jax.sampling.columns import Columns
from pdsir_jax.sampling.run import line_of, stacked, with_engines_own
from pdsir_jax.sampling.schedule import Schedule, continued
from pdsir_jax.sampling.task import NO_START, OUT_OF_RANGE, Review, Task

_NO_MEMORY = (
    "One data set's chains do not fit in the device's memory. Lower num_chains, num_samples or "
    "keep_paths, or run it on the CPU with JAX_PLATFORMS=cpu."
)
_ERRORS = {Status.NO_START: NO_START, Status.OUT_OF_RANGE: OUT_OF_RANGE}
_INTERVALS_MULTIPLE = 16  # Data of about the same length share their programs.
# The last rows move to a narrower batch once idle places have wasted this much: so many steps
# times the engine's size, in which time a CPU compiles a batch, and so many whole fits each.
_IDLE_WORK, _IDLE_FITS = 2e8, 3


class _Occupant(NamedTuple):
    task: int
    schedule: Schedule


_Occupants = dict[int, _Occupant]  # By place in the batch.


def run_in_batches(
    tasks: dict[int, Task],
    memory_budget: float,
    finish: Callable[[int, Task], None],
    show: Callable[[Schedule], None] = lambda schedule: None,
    *,
    once: bool = False,
    source: Source | None = None,
) -> None:
    """See :func:`pdsir_jax.sampling.driver.run_tasks`. These tasks are of one bucket.

    A batch leaves tasks to a later one if they outgrow it, if they straggle, or if memory runs out.
    """
    first, widest = next(iter(tasks.values())), dict[Buffers, int]()
    chains, once = first.settings.num_chains, once and first.engine.starts_quickly
    intervals = max(int(task.engine.problem.num_intervals) for task in tasks.values())
    intervals += 0 if source else -intervals % _INTERVALS_MULTIPLE
    columns = Columns.of(first.engine, intervals)
    while tasks:
        groups: dict[Buffers, list[int]] = {}
        for index, task in tasks.items():
            buffers = Buffers.needed(aligned(task.schedule), task.engine.needs.size)
            groups.setdefault(buffers, []).append(index)
        buffers, indices = min(groups.items())
        needs = tasks[indices[0]].engine.needs
        width = choose_width(len(indices), chains, buffers, columns.size, needs, memory_budget)
        if not (width := min(width, widest.get(buffers, width))):
            for index in indices:
                tasks[index].error = _NO_MEMORY
                finish(index, tasks.pop(index))
            continue
        width, mesh = lay_out(width, chains)
        devices = Devices(Shape(source or Source(), buffers, columns), width, mesh, once)
        try:
            Batch(tasks, devices, finish, show, wants_runs=source is None).run(indices)
        except (RuntimeError, ValueError) as error:  # JAX raises either, depending on the call.
            if "RESOURCE_EXHAUSTED" not in str(error) and "Out of memory" not in str(error):
                raise
            widest[buffers] = width // 2  # The rows that were under way repeat the same steps.


@dataclass
class Batch:
    """Runs tasks that need the same buffers. Those that end leave ``tasks``.

    Attributes:
        wants_runs: Whether the tasks get their runs when they end, or when Ctrl-C stops them.
        queue: The tasks that are yet to be prepared.
        prepared, waiting: Rows on the devices that have no place yet, and for each shard their
            lines and their tasks.
        now: The running rows and their occupants. Ctrl-C must find these two agreeing.
    """

    tasks: dict[int, Task]
    devices: Devices
    finish: Callable[[int, Task], None]
    show: Callable[[Schedule], None]
    wants_runs: bool
    queue: deque[int] = field(default_factory=deque)
    prepared: Any = None
    waiting: list[deque[tuple[int, int]]] = field(default_factory=list)
    now: tuple[Any, _Occupants] = field(default_factory=lambda: (None, {}))

    def run(self, indices: list[int]) -> None:
        self.queue.extend(sorted(indices, key=lambda index: self.tasks[index].run is None))
        self.waiting = [deque() for _ in range(self.devices.shards)]
        try:
            self._run(self.tasks[indices[0]], len(indices))
        except KeyboardInterrupt:
            if self.wants_runs:
                self._fetch_runs(*self.now)
            raise

    def _run(self, first: Task, total: int) -> None:
        clock, compiled, save_at, busy, idle = time.perf_counter(), 0.0, 0.0, 0, 0
        width, saves = self.devices.width, first.checkpoint is not None
        work = BATCH_STEPS * self.devices.shape.buffers.size * first.settings.num_chains
        del first  # It is freed when it ends.
        while self.now[1] or self._has_waiting():
            occupants, replacements = self._refilled()
            if not occupants:
                continue
            rows, after = self._advance(occupants, replacements)
            compiling = (self.devices.compile_seconds - compiled) / len(occupants)
            running = (time.perf_counter() - clock) / len(occupants) - compiling
            for place, (index, schedule) in after.items():
                self.tasks[index].charge(occupants[place].schedule, compiling, running)
                self.show(schedule)
            self.now = rows, self._settled(rows, after)
            if saves and (started := time.monotonic()) >= save_at:
                self._fetch_runs(*self.now)
                save_at = next_write(started)
            clock, compiled = time.perf_counter(), self.devices.compile_seconds
            busy, left = busy + len(occupants), len(self.now[1])
            if 4 * left <= width and not self._has_waiting():
                idle += width - left
                if idle * work > _IDLE_WORK and idle / width / (busy / total) > _IDLE_FITS:
                    self._fetch_runs(*self.now)
                    return

    def _has_waiting(self) -> bool:
        return bool(self.queue) or any(self.waiting)

    def _refilled(self) -> tuple[_Occupants, dict[int, int]]:
        """The occupants for the next chunk, and each new one's line among the prepared rows."""
        occupants, replacements, per_shard = dict(self.now[1]), {}, self.devices.per_shard
        free = [place for place in range(self.devices.width) if place not in occupants]
        if self.queue and not all(self.waiting[place // per_shard] for place in free):
            self._prepare()
        for place in free:
            if waiting := self.waiting[place // per_shard]:
                replacements[place], index = waiting.popleft()
                schedule = self.devices.shape.buffers.thinned(aligned(self.tasks[index].schedule))
                occupants[place] = _Occupant(index, schedule)
        return occupants, replacements

    def _prepare(self) -> None:
        """Deal rows to the devices in turn. Those that were still waiting are prepared again."""
        devices, queue = self.devices, self.queue
        for waiting in self.waiting:
            while waiting:
                queue.appendleft(waiting.pop()[1])
        first, indices = self.tasks[queue[0]], list[int]()
        while queue and len(indices) < devices.width:
            if (self.tasks[queue[0]].run is None) != (first.run is None):
                break
            indices.append(queue.popleft())
        # The number of the task at each place. Copies of the first fill those left over.
        numbers = np.arange(devices.width).reshape(devices.per_shard, devices.shards).T.ravel()
        made = [self._sent(self.tasks[index]) for index in indices]
        sent = stacked(made[number if number < len(made) else 0] for number in numbers)
        engine = None if self.wants_runs else first.engine
        self.prepared, status = devices.put(sent) if first.run else devices.prepare(engine, *sent)
        notes = fetched(self.prepared.notes) if status.any() else None
        for place, number in enumerate(numbers.tolist()):
            if number < len(indices) and status[place]:
                self._set_aside(indices[number], status[place], line_of(notes, place), factor=4)
            elif number < len(indices):
                shard, line = divmod(place, devices.per_shard)
                self.waiting[shard].append((line, indices[number]))

    def _sent(self, task: Task) -> Any:
        """The row of a task that is under way, or else what its row is prepared from."""
        words = derive(task.words, keys=2 * task.settings.num_chains).reshape(-1, 2, 2)
        if task.run:
            _, buffers, columns = self.devices.shape
            return row_of(task.run, words[:, 1], task.notes, buffers, columns)
        return (task.engine, task.init) if self.wants_runs else task.inputs, words

    def _advance(
        self, occupants: _Occupants, replacements: dict[int, int]
    ) -> tuple[Rows, _Occupants]:
        """Run a chunk, and set aside the rows that failed or overflowed in it."""
        before, orders, after = self.now[0] or self.prepared, {}, {}
        for place, (index, old) in occupants.items():
            new = self.devices.shape.buffers.thinned(old)
            lengths = (new.iteration, new.warmup_goal, progress(new), new.goal)
            spacings = (new.thin, new.stride, new.thin // old.thin, new.stride // old.stride)
            orders[place] = Orders(replacements.get(place, -1), *lengths, *spacings)
            after[place] = _Occupant(index, after_chunk(new))
        rows, status = self.devices.advance(before, self.prepared, orders)
        if troubled := [place for place in np.flatnonzero(status).tolist() if place in after]:
            notes = fetched(rows.notes)
            # These saw a truncated posterior, so they repeat the chunk with longer arrays.
            full = {place for place in troubled if status[place] == Status.OVERFLOWED}
            self._fetch_runs(
                before, {place: occupants[place] for place in full - set(replacements)}
            )
            for place in troubled:
                self._set_aside(after.pop(place).task, status[place], line_of(notes, place), 2)
        return rows, after

    def _set_aside(self, index: int, status: Status, notes: Any, factor: int) -> None:
        """Fail a task, or leave it to a batch of a size that depends on this task alone."""
        task = self.tasks[index]
        task.notes, task.error = notes, _ERRORS.get(status)
        if status == Status.OVERFLOWED:
            task.enlarge(factor, many=True)
        if task.error:
            self.finish(index, self.tasks.pop(index))

    def _settled(self, rows: Rows, occupants: _Occupants) -> _Occupants:
        """Review the rows that have reached their goal, and let go of those that end."""
        _, buffers, columns = self.devices.shape
        due = {p: one for p, one in occupants.items() if one.schedule.sampled >= one.schedule.goal}
        outgrown: _Occupants = {}
        labels = None
        for place, (table, counts, summary), fetch in self.devices.reviews(rows, _lengths(due)):
            index, schedule = occupants.pop(place)
            task = self.tasks[index]
            labels = labels or columns.is_whole(task.engine)
            found = dict(zip(labels, map(tuple, table.tolist()), strict=True))
            diagnostics = with_engines_own(found, task.engine, counts)
            objected = bool(task.engine.objections(counts))
            if later := continued(schedule, diagnostics, multiple=1, objected=objected):
                fits = Buffers.needed(aligned(later), buffers.size).draws <= buffers.draws
                (occupants if fits else outgrown)[place] = _Occupant(index, aligned(later))
                continue
            task.review = Review(diagnostics, counts, summary)
            if self.wants_runs:
                self._take_run(task, fetch(), replace(schedule, finished=True))
            self.finish(index, self.tasks.pop(index))
        self._fetch_runs(rows, outgrown)
        return occupants

    def _fetch_runs(self, rows: Rows, chosen: _Occupants) -> None:
        """Give these occupants' tasks their runs, from which they could go on in any batch."""
        for place, _, fetch in self.devices.reviews(rows, _lengths(chosen)):
            index, schedule = chosen[place]
            # After Ctrl-C the occupants are those of the chunk before, and some may have ended.
            if index in self.tasks and not self.tasks[index].has_ended:
                self._take_run(self.tasks[index], fetch(), schedule)

    def _take_run(self, task: Task, row: Row, schedule: Schedule) -> None:
        task.run, task.notes = run_of(row, schedule, self.devices.shape.columns), row.notes
        task.save(force=True)


def _lengths(occupants: _Occupants) -> dict[int, int]:
    return {place: one.schedule.sampled // one.schedule.thin for place, one in occupants.items()}
