"""Two ways to run many chains: a thread per core, or ``vmap`` spread over the devices."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from pdsir_jax.inference.legs import Leg, Plan, piece_arguments, run_leg, run_piece, stacked
from pdsir_jax.kernels import State
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.compiling import call, compile_ahead, compiled, has_one_cpu

Job = tuple[np.ndarray, State, Plan]
BATCHINGS = ("auto", "threads", "vmap")


class Executor:
    """Runs each chain on its own, a thread per core. On CPU that is faster than ``vmap``."""

    def __init__(self) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.cores = cores or 1
        self.pool = ThreadPoolExecutor(self.cores, thread_name_prefix="pdsir")
        self.compile_seconds = 0.0

    def __enter__(self) -> "Executor":
        return self

    def __exit__(self, *_: object) -> None:
        self.pool.shutdown(cancel_futures=True)

    def batch_size(self, waiting: int, affordable: int) -> int:
        """How many data sets to run at a time: enough to keep the cores busy."""
        return min(affordable, 8 * self.cores)

    def expect(self, chains: int) -> None:
        """Hear how many chains will run side by side."""

    def anticipate(self, function: Callable[..., Any], *row: Any, **static: Any) -> Any:
        """Start to compile for :meth:`map` or, with ``run_piece``, for :meth:`run`.

        Returns the shapes of the result, from which the next stage can be traced meanwhile.
        """
        return self.timed(lambda: compile_ahead(function, *row, **static))

    def prepare(self, state: State) -> Any:
        """Compile the sampler for states of this shape."""
        return compiled(run_piece, *piece_arguments(state))

    def map(self, function: Callable[..., Any], rows: Sequence[Any], **static: Any) -> list[Any]:
        """``function(*row, **static)`` for each row of arguments. All rows have the same shapes."""
        self.timed(lambda: compiled(function, *rows[0], **static))
        return list(self.pool.map(lambda row: call(function, *row, **static), rows))

    def run(self, jobs: Sequence[Job]) -> list[Leg]:
        pieces = self.timed(lambda: [self.prepare(state) for _, state, _ in jobs])
        return list(self.pool.map(lambda piece, job: run_leg(piece, *job), pieces, jobs))

    def timed(self, compile_it: Callable[[], Any]) -> Any:
        """Call it, and count the time as compilation."""
        started = time.perf_counter()
        result = compile_it()
        self.compile_seconds += time.perf_counter() - started
        return result


class VectorExecutor(Executor):
    """Runs all chains of a shape in one ``vmap``, sharded over this process's devices."""

    def __init__(self) -> None:
        super().__init__()
        self.mesh = Mesh(np.array(jax.local_devices()), ("chains",))
        self.width = self.mesh.size

    def batch_size(self, waiting: int, affordable: int) -> int:
        # Powers of two, so that the last batch of a study rarely needs a compilation of its own.
        return min(affordable, 1 << (waiting - 1).bit_length())

    def expect(self, chains: int) -> None:
        self.width = -(-chains // self.mesh.size) * self.mesh.size

    def anticipate(self, function: Callable[..., Any], *row: Any, **static: Any) -> Any:
        return None  # Batches compile when they are first needed.

    def prepare(self, state: State) -> Any:
        def widen(leaf: Any) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct((self.width, *leaf.shape), leaf.dtype)

        arguments = piece_arguments(state)
        batched = jax.tree.map(widen, arguments[:2])
        return compiled(_run_sharded, *batched, *arguments[2:], mesh=self.mesh)

    def map(self, function: Callable[..., Any], rows: Sequence[Any], **static: Any) -> list[Any]:
        once = static.pop("once", False)
        options = {"once": once, "mapped": function, "static": tuple(static.items())}
        batch = self._stack(rows)
        self.timed(lambda: compiled(_map_rows, batch, **options))
        return _unstack(call(_map_rows, batch, **options), len(rows))

    def run(self, jobs: Sequence[Job]) -> list[Leg]:
        groups: dict[Any, list[int]] = {}
        for index, (_, state, plan) in enumerate(jobs):
            groups.setdefault((state.position.path.capacity, plan), []).append(index)
        legs: dict[int, Leg] = {}
        for (_, plan), members in groups.items():
            piece = self.timed(lambda: self.prepare(jobs[members[0]][1]))  # noqa: B023
            words, states = self._stack([jobs[index][:2] for index in members])
            leg = run_leg(piece, words, states, plan)
            legs |= dict(zip(members, _unstack(jax.device_get(leg), len(members)), strict=True))
        return [legs[index] for index in range(len(jobs))]

    def _stack(self, rows: Sequence[Any]) -> Any:
        """Copies of the first row fill the batch, so that one compilation serves every round."""
        return stacked([*rows, *[rows[0]] * (self.width - len(rows))])


def _unstack(batch: Any, count: int) -> list[Any]:
    leaves, tree = jax.tree.flatten(batch)
    return [jax.tree.unflatten(tree, [leaf[k] for leaf in leaves]) for k in range(count)]


def _map_rows(rows: Any, *, mapped: Callable[..., Any], static: Any) -> Any:
    return jax.vmap(lambda row: mapped(*row, **dict(static)))(rows)


def _run_sharded(words: Any, states: State, adapting: Any, iterations: Any, *, mesh: Mesh) -> Any:
    split, shared = PartitionSpec("chains"), PartitionSpec()
    batched = jax.vmap(run_piece, in_axes=(0, 0, None, None))
    specs = (split, split, shared, shared)
    sharded = jax.shard_map(batched, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return sharded(words, states, adapting, iterations)


def make_executor(batching: str) -> Executor:
    if batching not in BATCHINGS:
        raise InputError(f"batching must be one of {', '.join(BATCHINGS)}, but is {batching!r}.")
    if batching == "threads" or (batching == "auto" and has_one_cpu()):
        return Executor()
    return VectorExecutor()
