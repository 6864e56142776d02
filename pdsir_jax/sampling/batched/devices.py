"""The devices of a batch: compile its programs for them, and pass small tables to and fro."""

import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh

from pdsir_jax.engines.engine import AnyEngine
from pdsir_jax.runtime.compiling import compile_ahead, compiled
from pdsir_jax.sampling.batched import programs
from pdsir_jax.sampling.batched.packing import Packed
from pdsir_jax.sampling.batched.programs import Orders, Rows, Shape, placed, sharded, spread
from pdsir_jax.sampling.batched.rows import Row
from pdsir_jax.sampling.run import line_of

_ROWS_PER_REVIEW = 4  # After most chunks, fewer than one row in so many is due.
_NO_ORDERS = Orders()


class Devices:
    """Places are numbered through the shards, each of which holds ``per_shard`` rows.

    The methods that return rows return the ``Status`` of each too. ``once`` says that few rows
    will ever start, so that their start should compile fast.
    """

    def __init__(self, shape: Shape, width: int, mesh: Mesh, once: bool) -> None:
        self.shape, self.width, self.shards = shape, width, mesh.devices.shape[0]
        self.per_shard = width // self.shards
        self.compile_seconds = 0.0
        self._mesh, self._once = mesh, once
        self._per_review = max(1, self.per_shard // _ROWS_PER_REVIEW)
        self._engine: AnyEngine | None = None
        self._executables: dict[Any, Any] = {}

    def prepare(
        self, engine: AnyEngine | None, inputs: Any, words: np.ndarray
    ) -> tuple[Rows, np.ndarray]:
        if programs.prepare not in self._executables:
            self._engine = spread(self._mesh, engine)
            # Each program compiles while the next is traced.
            rows = self._compile(compile_ahead, programs.prepare, self._engine, inputs, words)[0]
            self._compile(compile_ahead, programs.advance, rows, rows, self.table({}))
            self._compile(compile_ahead, programs.review, rows, self._no_picks())
        return _with_status(*self._call(programs.prepare, self._engine, inputs, words))

    def put(self, rows: Row) -> tuple[Rows, np.ndarray]:
        return spread(self._mesh, Rows.of(rows)), np.zeros(self.width, int)

    def advance(
        self, rows: Rows, prepared: Rows, orders: dict[int, Orders]
    ) -> tuple[Rows, np.ndarray]:
        return _with_status(*self._call(programs.advance, rows, prepared, self.table(orders)))

    def reviews(
        self, rows: Rows, lengths: dict[int, int]
    ) -> Iterator[tuple[int, Any, Callable[[], Row]]]:
        """For the rows that hold so many draws: the place, the review, and a way to fetch it."""
        waiting: list[list[int]] = [[] for _ in range(self.shards)]
        for place in lengths:
            waiting[place // self.per_shard].append(place)
        for start in range(0, max(map(len, waiting)), self._per_review):
            picks, lines = self._no_picks(), {}
            for shard, places in enumerate(waiting):
                some = places[start : start + self._per_review]
                for line, place in enumerate(some, shard * self._per_review):
                    picks[line], lines[place] = (place % self.per_shard, lengths[place]), line
            picked, found = self._call(programs.review, rows, picks)
            found, fetch_all = fetched(found), cache(partial(fetched, picked))
            for place, line in lines.items():
                yield place, line_of(found, line), partial(_fetch, fetch_all, line)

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
        started, once = time.perf_counter(), self._once and program is programs.prepare
        static = {"program": program, "shape": self.shape, "mesh": self._mesh}
        result = how(sharded, *placed(program, self._mesh, *arguments), once=once, **static)
        self.compile_seconds += time.perf_counter() - started
        return result


def fetched(packed: Rows | Packed) -> Any:
    return jax.device_get(packed).unpacked()


def _fetch(fetch_all: Callable[[], Row], line: int) -> Row:
    return line_of(fetch_all(), line)


def _with_status(rows: Rows, by_chain: jax.Array) -> tuple[Rows, np.ndarray]:
    return rows, jax.device_get(by_chain).max(axis=1)
