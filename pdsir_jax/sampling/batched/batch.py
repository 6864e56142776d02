"""The host's side of a batch: it keeps each row's ``Course``, and never sees a state in passing.

All rows run in rounds. Before each, free places are refilled from a stock of fresh rows on the
device. After each, the rows that have reached their goal are reviewed.
"""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np

from pdsir_jax.engines.exact.rounds import SWEEPS
from pdsir_jax.engines.exact.start import MAX_CAPACITY, capacity_for
from pdsir_jax.results.diagnostics import shortfall
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.keys import derive
from pdsir_jax.sampling.batched.devices import Devices, Review, fetched, line_of
from pdsir_jax.sampling.batched.programs import Orders, Rows, Status
from pdsir_jax.sampling.batched.rows import (
    Room,
    Row,
    after_round,
    aligned,
    progress,
    row_of,
    run_of,
)
from pdsir_jax.sampling.batched.work import Ticket, Work
from pdsir_jax.sampling.checkpoints import next_write
from pdsir_jax.sampling.course import (
    NO_START,
    OUT_OF_RANGE,
    Course,
    Diagnostics,
    first_course,
    path_diagnostics,
    prolonged,
)
from pdsir_jax.sampling.driver import with_capacity
from pdsir_jax.sampling.legs import stacked

_ERRORS = {Status.NO_START: NO_START, Status.OUT_OF_RANGE: OUT_OF_RANGE}
_IDLE_SLOT_SWEEPS = 2e8  # A CPU compiles a narrower batch in the time that these take.
_IDLE_LIFETIMES = 3
_COUNTERS = [field.name for field in fields(Course)]


class _Occupant(NamedTuple):
    ticket: Ticket
    course: Course


_Occupants = dict[int, _Occupant]  # By place in the batch.


def course_of(work: Work, ticket: Ticket) -> Course:
    if ticket.run is None:
        return aligned(first_course(work.settings, work.problem, ticket.capacity))
    return aligned(Course(**{name: getattr(ticket.run, name) for name in _COUNTERS}))


class Batch:
    """Works off tickets that need the same room.

    Those that end leave ``pending``. Those that must go on in another batch are replaced there.
    """

    def __init__(self, work: Work, pending: dict[int, Ticket], devices: Devices) -> None:
        self.work, self.pending, self.devices, self.room = (
            work,
            pending,
            devices,
            devices.shape.room,
        )
        self.width, self.shards, self.per_shard = devices.width, devices.shards, devices.per_shard
        self.fresh_course = course_of(work, Ticket(0, self.room.capacity))
        self.queue: deque[Ticket] = deque()
        self.stock: Any = None
        self.stocked: list[deque[tuple[int, Ticket]]] = [deque() for _ in range(self.shards)]
        # The rows on the devices and their occupants. Ctrl-C must find them agreeing.
        self.now: tuple[Any, _Occupants] = (None, {})

    def run(self, tickets: list[Ticket]) -> None:
        self.queue.extend(sorted(tickets, key=lambda ticket: ticket.run is None))
        try:
            self._run(len(tickets))
        except KeyboardInterrupt:
            if self.work.wants_runs:
                self._hand_over()
            raise

    def _run(self, total: int) -> None:
        clock, compiled, save_at, busy, idle = time.perf_counter(), 0.0, 0.0, 0, 0
        while self.now[1] or self._has_waiting():
            occupants, sources = self._refilled()
            if not occupants:
                continue
            rows, after = self._round(occupants, sources)
            compiling = self.devices.compile_seconds - compiled
            courses = {ticket.index: course for ticket, course in occupants.values()}
            self.work.watch(courses, compiling, time.perf_counter() - clock - compiling)
            self.now = rows, self._settled(rows, after)
            if self.work.saves and (started := time.monotonic()) >= save_at:
                self._hand_over()
                save_at = next_write(started)
            clock, compiled = time.perf_counter(), self.devices.compile_seconds
            busy, left = busy + len(occupants), len(self.now[1])
            if 4 * left <= self.width and not self._has_waiting():
                idle += self.width - left
                slot_sweeps = idle * SWEEPS * self.room.capacity * self.work.settings.num_chains
                lifetimes = idle / self.width / (busy / total)
                if slot_sweeps > _IDLE_SLOT_SWEEPS and lifetimes > _IDLE_LIFETIMES:
                    self._park(*self.now)  # The stragglers go on in a narrower batch.
                    return

    def _has_waiting(self) -> bool:
        return bool(self.queue) or any(self.stocked)

    def _refilled(self) -> tuple[_Occupants, dict[int, int]]:
        """The occupants for the next round, and the place in the stock of each new one."""
        occupants, sources = dict(self.now[1]), {}
        free = [place for place in range(self.width) if place not in occupants]
        if self.queue and not all(self.stocked[place // self.per_shard] for place in free):
            self._restock()
        for place in free:
            if stocked := self.stocked[place // self.per_shard]:
                sources[place], ticket = stocked.popleft()
                course = course_of(self.work, ticket) if ticket.run else self.fresh_course
                course = self.room.thinned(course)
                occupants[place] = _Occupant(ticket, course)
        return occupants, sources

    def _restock(self) -> None:
        """Rows go round the devices. What any of them had left in stock is made again."""
        for stocked in self.stocked:
            while stocked:
                self.queue.appendleft(stocked.pop()[1])
        tickets: list[Ticket] = []
        is_fresh = self.queue[0].run is None
        while self.queue and len(tickets) < self.width and (self.queue[0].run is None) == is_fresh:
            tickets.append(self.queue.popleft())
        # The number of the ticket at each place. Copies of the first fill those left over.
        numbers = np.arange(self.width).reshape(self.per_shard, self.shards).T.ravel()
        made = list(map(self._fresh_inputs if is_fresh else self._resumed_row, tickets))
        inputs = stacked([made[number if number < len(made) else 0] for number in numbers])
        self.stock, status = self.devices.prepare(*inputs) if is_fresh else self.devices.put(inputs)
        notes = fetched(self.stock.notes) if status.any() else None
        for place, number in enumerate(numbers.tolist()):
            if number >= len(tickets):
                continue
            if not status[place]:
                shard, source = divmod(place, self.per_shard)
                self.stocked[shard].append((source, tickets[number]))
            elif status[place] == Status.OVERFLOWED:
                self._enlarge(tickets[number], 4, _notes_at(notes, place))
            else:
                self._fail(tickets[number], _ERRORS[status[place]], _notes_at(notes, place))

    def _fresh_inputs(self, ticket: Ticket) -> tuple[Any, np.ndarray]:
        words, own = self.work.inputs(ticket.index)
        return own, derive(words, keys=2 * self.work.settings.num_chains).reshape(-1, 2, 2)

    def _resumed_row(self, ticket: Ticket) -> Row:
        words, run = self._fresh_inputs(ticket)[1][:, 1], ticket.run
        return row_of(aligned(run), words, ticket.notes, self.room, self.work.columns)

    def _round(self, occupants: _Occupants, sources: dict[int, int]) -> tuple[Rows, _Occupants]:
        """Run a round, and set aside the rows that failed in it or outgrew their slots."""
        before, orders, after = self.now[0] or self.stock, {}, {}
        for place, (ticket, old) in occupants.items():
            course = self.room.thinned(old)
            counters = (progress(course), course.goal, course.thin, course.stride)
            steps = (course.thin // old.thin, course.stride // old.stride)
            orders[place] = Orders(sources.get(place, -1), *counters, *steps)
            after[place] = _Occupant(ticket, after_round(course))
        rows, status = self.devices.advance(before, self.stock, orders)
        if troubled := [place for place in np.flatnonzero(status).tolist() if place in after]:
            notes = fetched(rows.notes)
            # These saw a truncated posterior, so they repeat the round with more room.
            full = {place for place in troubled if status[place] == Status.OVERFLOWED}
            self._park(before, {place: occupants[place] for place in full - set(sources)})
            for place in troubled:
                ticket = self.pending[after.pop(place).ticket.index]
                if place in full:
                    self._enlarge(ticket, 2, _notes_at(notes, place))
                else:
                    self._fail(ticket, _ERRORS[status[place]], _notes_at(notes, place))
        return rows, after

    def _settled(self, rows: Rows, occupants: _Occupants) -> _Occupants:
        """Review the rows that have reached their goal, and let go of those that end."""
        due = {p: one for p, one in occupants.items() if one.course.sampled >= one.course.goal}
        outgrown: _Occupants = {}
        for place, (summary, table), fetch in self._reviews(rows, due):
            (ticket, course), diagnostics = occupants.pop(place), self._diagnostics(table)
            if course.sampled < course.limit and shortfall(diagnostics, course.settings.least_ess):
                course = aligned(prolonged(course, diagnostics, step=1))
                fits = Room.needed(course, self.room.capacity).draws <= self.room.draws
                (occupants if fits else outgrown)[place] = _Occupant(ticket, course)
                continue
            if self.work.wants_runs:
                run = run_of(fetch(), replace(course, finished=True), self.work.columns)
                self.work.keep(ticket.index, run)
            self.work.finish(ticket.index, diagnostics, summary)
            del self.pending[ticket.index]
        self._park(rows, outgrown)
        return occupants

    def _diagnostics(self, table: np.ndarray) -> Diagnostics:
        *columns, (blocks_accepted, size_r_hat) = table.tolist()
        found = {f"column {number}": (ess, r_hat) for number, (ess, r_hat) in enumerate(columns)}
        return found | path_diagnostics(self.work.settings, size_r_hat, blocks_accepted)

    def _reviews(self, rows: Rows, chosen: _Occupants) -> Iterator[Review]:
        counts = {place: course.sampled // course.thin for place, (_, course) in chosen.items()}
        return self.devices.reviews(rows, counts)

    def _runs(self, rows: Rows, chosen: _Occupants) -> Iterator[Ticket]:
        """Tickets from which these occupants could go on."""
        for place, _, fetch in self._reviews(rows, chosen):
            (ticket, course), row = chosen[place], fetch()
            run = run_of(row, course, self.work.columns)
            yield ticket._replace(run=run, notes=line_of(row.notes, 0))

    def _park(self, rows: Rows, chosen: _Occupants) -> None:
        for ticket in self._runs(rows, chosen):
            self.pending[ticket.index] = ticket
            self.work.keep(ticket.index, ticket.run)

    def _hand_over(self) -> None:
        for ticket in self._runs(*self.now):
            self.work.keep(ticket.index, ticket.run)

    def _enlarge(self, ticket: Ticket, factor: int, notes: Any) -> None:
        """Leave it to a batch with more slots. Their number depends on this ticket alone."""
        slots = factor * ticket.capacity
        slots = min(slots, MAX_CAPACITY) if ticket.capacity < MAX_CAPACITY else slots
        try:
            capacity = capacity_for(slots, self.work.problem_of(ticket.index), 1)
        except InputError as error:
            self._fail(ticket, str(error), notes)
            return
        capacity = max(capacity, ticket.capacity + 1)
        run = ticket.run and with_capacity(ticket.run, capacity)
        self.pending[ticket.index] = ticket._replace(capacity=capacity, run=run)

    def _fail(self, ticket: Ticket, error: str, notes: Any) -> None:
        self.work.fail(ticket.index, error, notes)
        del self.pending[ticket.index]


def _notes_at(notes: Any, place: int) -> Any:
    return line_of(notes, (place, 0))
