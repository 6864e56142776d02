"""The three programs of a batch. Each is written for the rows and chains of one device."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pdsir_jax.engines.engine import AnyEngine, Clock, Outcome
from pdsir_jax.results.mixing import Draws, ess_and_r_hat
from pdsir_jax.sampling.batched.packing import Packed
from pdsir_jax.sampling.batched.rows import Buffers, Chain, Row
from pdsir_jax.sampling.columns import Columns
from pdsir_jax.sampling.task import start

AXES = ("rows", "chains")
_WORTH_SHARING = 1 << 14  # With more numbers than this, a row's chains do not each get a copy.


class Status(IntEnum):
    """What became of a chain. A row has the highest of its chains'."""

    FINE = 0
    OUT_OF_RANGE = 1
    NO_START = 2
    OVERFLOWED = 3  # Whatever else is amiss may come of that.


class Case(NamedTuple):
    """What a row is to fit, any values to start at, and what its summary will need to know."""

    engine: AnyEngine
    init: dict[str, Any] | None = None
    notes: Any = None
    status: Array | int = 0


@dataclass(frozen=True)
class Source:
    """Where the rows' data come from. It is part of a program, so it holds no arrays.

    Here the host sends them, and gets the draws back. A subclass makes them on the device from
    each task's ``inputs``, and sends back only a summary.
    """

    def case(self, engine: AnyEngine | None, inputs: Any) -> Case:
        """A subclass gets the engine with which all its tasks start."""
        return Case(*inputs)

    def summary(self, draws: Draws, notes: Any) -> Any:
        """The draws' values are by (column, chain, draw)."""


class Shape(NamedTuple):
    """All that the programs are specific to, besides the shapes of their arguments."""

    source: Source
    buffers: Buffers
    columns: Columns


class Rows(NamedTuple):
    """Rows as they lie between programs. Their notes can be fetched alone."""

    fixed: Packed
    notes: Packed
    chains: Packed

    @classmethod
    def of(cls, rows: Row) -> "Rows":
        return cls(Packed.of(rows[:2], 1), Packed.of(rows.notes, 1), Packed.of(rows.chains, 2))

    def unpacked(self) -> Row:
        engine, shared = self.fixed.unpacked()
        return Row(engine, shared, self.notes.unpacked(), self.chains.unpacked())


class Orders(NamedTuple):
    """What a row is to do in a chunk. Most fields are those of its ``Schedule``.

    Attributes:
        replacement: The prepared row of its device that takes its place first, or -1.
        progress: Its iterations since the end of warm-up.
        draws_step, hidden_step: Of what the buffers hold, keep one in so many.
    """

    replacement: Any = -1
    iteration: Any = 0
    warmup_goal: Any = 0
    progress: Any = 0
    goal: Any = 0
    thin: Any = 1
    stride: Any = 1
    draws_step: Any = 1
    hidden_step: Any = 1


def prepare(
    engine: AnyEngine | None, inputs: Any, words: Array, shape: Shape
) -> tuple[Rows, Array]:
    """Fresh rows, and each chain's ``Status``. A chain's ``words`` key its start and its steps."""

    def row(inputs: Any, words: Array) -> tuple[Row, Array]:
        own, init, notes, status = shape.source.case(engine, inputs)
        shared = own.prepare()

        def chain(words: Array) -> tuple[Chain, Array]:
            state, feasible = start(own, shared, words[0], init)
            worst = jnp.maximum(status, jnp.where(feasible, 0, Status.NO_START.value))
            empty = shape.buffers.empty_chain(own, shared, words[1], state, shape.columns, jnp)
            return empty, worst

        chains, worst = jax.vmap(chain)(words)
        return Row(own, shared, notes, chains), worst

    rows, status = jax.vmap(row)(inputs, words)
    return Rows.of(rows), status.astype(jnp.int8)


def advance(rows: Rows, prepared: Rows, table: Array, shape: Shape) -> tuple[Rows, Array]:
    """Take in prepared rows, and run a chunk. Each line of ``table`` has a row's ``Orders``."""
    (width, chains), replacement = rows.chains.arrays[0].shape[:2], table[:, 0]

    def refilled(old: Array, fresh: Array) -> Array:
        is_new = jnp.expand_dims(replacement >= 0, range(1, old.ndim))
        return jnp.where(is_new, fresh[jnp.maximum(replacement, 0)], old)

    def chunk(fixed: Packed, orders: Array, chain: Packed) -> tuple[Packed, Array]:
        engine, shared = fixed.unpacked()
        after, status = _chunk(engine, shared, chain.unpacked(), Orders(*orders), shape)
        return Packed.of(after, 0), status

    rows = jax.tree.map(refilled, rows, prepared)
    if sum(x.shape[1] for x in rows.fixed.arrays) > _WORTH_SHARING:
        after, status = jax.vmap(jax.vmap(chunk, (None, None, 0)))(rows.fixed, table, rows.chains)
    else:  # One vmap over all chains is traced in half the time of two.
        copies = jax.tree.map(lambda x: jnp.repeat(x, chains, axis=0), (rows.fixed, table))
        flat = jax.tree.map(lambda x: x.reshape(width * chains, x.shape[2]), rows.chains)
        results = jax.vmap(chunk)(copies[0], copies[1], flat)
        after, status = jax.tree.map(lambda x: x.reshape(width, chains, *x.shape[1:]), results)
    return rows._replace(chains=after), status


def _chunk(
    engine: AnyEngine, shared: Any, chain: Chain, orders: Orders, shape: Shape
) -> tuple[Chain, Array]:
    def spaced(step: Array, buffer: Array) -> Array:
        places = step * jnp.arange(1, len(buffer) + 1) - 1
        return buffer.at[places].get(mode="clip") if len(buffer) else buffer

    def is_wanted(index: Array) -> Array:
        return orders.progress + index < orders.goal

    def is_sampled(index: Array) -> Array:
        return is_wanted(index) & (orders.progress + index >= 0)

    def written(index: Array, every: Array, buffer: Array, entry: Array) -> Array:
        number = orders.progress + index + 1
        place = jnp.where(is_sampled(index) & (number % every == 0), number // every - 1, -1)
        if not len(buffer):
            return buffer
        return buffer.at[place].set(entry, mode="drop", wrap_negative_indices=False)

    def note_outcome(notes: Any, outcome: Outcome, index: Array) -> Any:
        draws, kept, counts, status = notes
        more = {name: counts[name] + is_sampled(index) * x for name, x in outcome.counts.items()}
        full = (outcome.overflowed & is_wanted(index)) * np.int8(Status.OVERFLOWED)
        return draws, kept, counts | more, jnp.maximum(status, full)

    def note_state(notes: Any, state: Any, index: Array) -> Any:
        draws, kept, counts, status = notes
        draw = shape.columns.packed(engine.draw(shared, state))
        entries = engine.hidden(shared, state), draw
        kept = jax.tree.map(partial(written, index, orders.stride), kept, entries)
        lost = (~jnp.isfinite(draw).all() & is_wanted(index)) * np.int8(Status.OUT_OF_RANGE)
        return written(index, orders.thin, draws, draw), kept, counts, jnp.maximum(status, lost)

    notes = (
        spaced(orders.draws_step, chain.draws),
        jax.tree.map(partial(spaced, orders.hidden_step), (chain.hidden, chain.hidden_draws)),
        {name: jnp.where(orders.progress > 0, x, 0) for name, x in chain.counts.items()},
        # Under vmap this zero has a value for each chain, which spares tracing each loop twice.
        (0 * chain.words[0]).astype(jnp.int8),
    )
    warmed = orders.warmup_goal + jnp.minimum(orders.progress, 0)
    clock, state = Clock(orders.iteration, warmed, orders.warmup_goal), chain.state
    state, (draws, (hidden, hidden_draws), counts, status) = engine.batch_steps(
        jnp.asarray(chain.words),
        shared,
        engine.with_cache(state),
        clock,
        notes,
        note_outcome,
        note_state,
    )
    state = engine.without_cache(state)
    return Chain(chain.words, state, draws, hidden, hidden_draws, counts), status


def review(rows: Rows, picks: Array, shape: Shape) -> tuple[Rows, Packed]:
    """The rows that ``picks`` names, each by its place and number of draws, and what is found.

    That is each column's ESS and R-hat, the engine's counts, and the source's summary.
    """
    chosen = jax.tree.map(lambda leaf: leaf[picks[:, 0]], rows)
    engine, _, notes, chains = chosen.unpacked()
    whole = np.array([*shape.columns.is_whole(engine).values()])
    parameters = len(whole) - len(engine.watched)

    def judge(vectors: Array, counts: Any, notes: Any, length: Array) -> Any:
        values = jnp.moveaxis(vectors, -1, 0)
        return (
            jnp.stack(ess_and_r_hat(Draws(values, length), whole), axis=1),
            {name: pairs.sum(axis=0) for name, pairs in counts.items()},
            shape.source.summary(Draws(values[:parameters], length), notes),
        )

    vectors, counts = lax.all_gather((chains.draws, chains.counts), AXES[1], axis=1, tiled=True)
    return chosen, Packed.of(jax.vmap(judge)(vectors, counts, notes, picks[:, 1]), 1)


# How each program's arguments and results are spread over the devices.
_COPIED, _BY_ROW, _BY_CHAIN = PartitionSpec(), PartitionSpec(AXES[0]), PartitionSpec(*AXES)
_ROWS = Rows(_BY_ROW, _BY_ROW, _BY_CHAIN)  # type: ignore[arg-type]
_SPECS: dict[Callable[..., Any], Any] = {
    prepare: ((_COPIED, _BY_ROW, _BY_CHAIN), (_ROWS, _BY_CHAIN)),
    advance: ((_ROWS, _ROWS, _BY_ROW), (_ROWS, _BY_CHAIN)),
    review: ((_ROWS, _BY_ROW), (_ROWS, _BY_ROW)),
}


def sharded(*arguments: Any, program: Callable[..., Any], shape: Shape, mesh: Mesh) -> Any:
    """One of the programs, on all devices of the mesh."""
    ins, outs = _SPECS[program]
    local = partial(program, shape=shape)
    return jax.shard_map(local, mesh=mesh, in_specs=ins, out_specs=outs, check_vma=False)(
        *arguments
    )


def placed(program: Callable[..., Any], mesh: Mesh, *arguments: Any) -> Any:
    """The shapes of a program's arguments, each with its place on the mesh."""

    def place(spec: PartitionSpec, argument: Any) -> Any:
        sharding = NamedSharding(mesh, spec)
        return jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), argument
        )

    with jax.enable_x64(True):
        return jax.tree.map(place, _SPECS[program][0], arguments)


def spread(mesh: Mesh, tree: Any) -> Any:
    """Send rows to their devices, or a copy of anything else to each."""
    specs = _ROWS if isinstance(tree, Rows) else _COPIED
    with jax.enable_x64(True):
        return jax.device_put(tree, jax.tree.map(partial(NamedSharding, mesh), specs))
