"""The devices of a batch: compile its programs for them, and pass small tables to and fro."""

import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from pdsir_jax.runtime.compiling import compile_ahead, compiled
from pdsir_jax.sampling.batched.packing import Packed
from pdsir_jax.sampling.batched.programs import (
    Orders,
    Rows,
    Shape,
    advance,
    placed,
    prepare,
    review,
    sharded,
    spread,
)
from pdsir_jax.sampling.batched.rows import Room, Row
from pdsir_jax.sampling.batched.work import Work

_ROWS_PER_REVIEW = 4  # After most rounds, fewer than one row in so many is due.
_NO_ORDERS = Orders()


class Review(NamedTuple):
    """What was found of the row at a place. The row stays on the device unless it is fetched."""

    place: int
    found: Any
    fetch: Callable[[], Row]


class Devices:
    """Places are numbered through the shards, each of which holds ``per_shard`` rows.

    The methods that return rows return the ``Status`` of each too.
    """

    def __init__(self, work: Work, room: Room, width: int, mesh: Mesh) -> None:
        self.shape = Shape(work.recipe, work.settings.sampler, room, work.columns)
        self.width, self.shards = width, mesh.devices.shape[0]
        self.per_shard = width // self.shards
        self.compile_seconds = 0.0
        self.work, self._mesh = work, mesh
        self._per_review = max(1, self.per_shard // _ROWS_PER_REVIEW)
        self._shared: Any = None
        self._executables: dict[Any, Any] = {}

    def prepare(self, own: Any, words: np.ndarray) -> tuple[Rows, np.ndarray]:
        if self._shared is None:
            rho = self.work.settings.rho
            self._shared = spread(self._mesh, (self.work.shared, rho and np.float64(rho)), True)
            # Each compiles while the next is traced.
            rows = self._compile(compile_ahead, prepare, *self._shared, own, words)[0]
            self._compile(compile_ahead, advance, rows, rows, self.table({}))
            self._compile(compile_ahead, review, rows, self._no_picks())
        return _with_status(*self._call(prepare, *self._shared, own, words))

    def put(self, rows: Row) -> tuple[Rows, np.ndarray]:
        return spread(self._mesh, Rows.of(rows)), np.zeros(self.width, int)

    def advance(
        self, rows: Rows, stock: Rows, orders: dict[int, Orders]
    ) -> tuple[Rows, np.ndarray]:
        return _with_status(*self._call(advance, rows, stock, self.table(orders)))

    def reviews(self, rows: Rows, counts: dict[int, int]) -> Iterator[Review]:
        """Of the rows at these places, which hold so many draws."""
        waiting: list[list[int]] = [[] for _ in range(self.shards)]
        for place in counts:
            waiting[place // self.per_shard].append(place)
        for start in range(0, max(map(len, waiting)), self._per_review):
            picks, lines = self._no_picks(), {}
            for shard, places in enumerate(waiting):
                some = places[start : start + self._per_review]
                for line, place in enumerate(some, shard * self._per_review):
                    picks[line], lines[place] = (place % self.per_shard, counts[place]), line
            picked, found = self._call(review, rows, picks)
            found, fetch_all = fetched(found), cache(partial(fetched, picked))
            for place, line in lines.items():
                yield Review(place, line_of(found, line), partial(_fetch, fetch_all, line))

    def table(self, orders: dict[int, Orders]) -> np.ndarray:
        return np.array([orders.get(place, _NO_ORDERS) for place in range(self.width)], np.int64)

    def _no_picks(self) -> np.ndarray:
        return np.zeros((self.shards * self._per_review, 2), np.int64)

    def _call(self, program: Callable[..., Any], *arguments: Any) -> Any:
        if program not in self._executables:
            self._executables[program] = self._compile(compiled, program, *arguments)
        with jax.enable_x64(True):
            return self._executables[program](*arguments)

    def _compile(self, how: Callable[..., Any], program: Any, *arguments: Any) -> Any:
        started, once = time.perf_counter(), self.work.once and program is prepare
        static = {"program": program, "shape": self.shape, "mesh": self._mesh}
        result = how(sharded, *placed(program, self._mesh, *arguments), once=once, **static)
        self.compile_seconds += time.perf_counter() - started
        return result


def fetched(packed: Rows | Packed) -> Any:
    return jax.device_get(packed).unpacked()


def line_of(tree: Any, line: Any) -> Any:
    return jax.tree.map(itemgetter(line), tree)


def _fetch(fetch_all: Callable[[], Row], line: int) -> Row:
    return line_of(fetch_all(), line)


def _with_status(rows: Rows, by_chain: jax.Array) -> tuple[Rows, np.ndarray]:
    return rows, jax.device_get(by_chain).max(axis=1)
