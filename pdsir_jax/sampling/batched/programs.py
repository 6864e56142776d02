"""The three programs of a batch. Each is written for the rows and chains of one device."""

from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pdsir_jax.engines.exact.likelihood import position_of
from pdsir_jax.engines.exact.rounds import run_round
from pdsir_jax.engines.exact.start.mean_field import fit_mean_field
from pdsir_jax.kernels import Info, State
from pdsir_jax.model.parameters import reported
from pdsir_jax.model.problem import Problem
from pdsir_jax.sampling.batched.diagnostics import Draws, count_r_hat, mixing
from pdsir_jax.sampling.batched.packing import Packed
from pdsir_jax.sampling.batched.rows import Columns, Room, Row, empty_row
from pdsir_jax.sampling.legs import at_rest, draw_of, start_chain, with_outcomes

AXES = ("rows", "chains")
_SHARED, _BY_ROW, _BY_CHAIN = PartitionSpec(), PartitionSpec(AXES[0]), PartitionSpec(*AXES)


class Status(IntEnum):
    """What became of a chain. A row has the highest of its chains'."""

    FINE = 0
    OUT_OF_RANGE = 1
    NO_START = 2
    OVERFLOWED = 3  # Whatever else is amiss may come of that.


class Case(NamedTuple):
    """What a row is to fit, where its chains start if not near the mean field, and its notes."""

    problem: Problem
    start_values: dict[str, Any] | None = None
    notes: Any = None
    status: Any = 0


class Recipe(Protocol):
    """What one kind of work does on the device. It keys a compilation, so it holds no arrays."""

    def case(self, shared: Any, own: Any, capacity: int) -> Case:
        """From the arrays that all rows share, and a row's own."""

    def summary(self, draws: Draws, notes: Any) -> Any:
        """The numbers to send back. The draws' values are by (column, chain, draw)."""


class Shape(NamedTuple):
    """All that the programs are specific to, besides the shapes of their arguments."""

    recipe: Recipe
    sampler: str
    room: Room
    columns: Columns


class Rows(NamedTuple):
    """Rows as they lie between programs. Their notes can be fetched alone."""

    packed: Packed
    notes: Packed

    @classmethod
    def of(cls, rows: Row) -> "Rows":
        return cls(Packed.of(rows._replace(notes=None), 2), Packed.of(rows.notes, 2))

    def unpacked(self) -> Row:
        return self.packed.unpacked()._replace(notes=self.notes.unpacked())


class Orders(NamedTuple):
    """What a row is to do in a round.

    Attributes:
        source: The row of its device's stock that takes its place first, or -1.
        progress: Its sweeps since the end of warm-up, so far.
        draws_step, paths_step: Of what the buffers hold, keep one in so many.
    """

    source: Any = -1
    progress: Any = 0
    goal: Any = 0
    thin: Any = 1
    stride: Any = 1
    draws_step: Any = 1
    paths_step: Any = 1


def prepare(shared: Any, rho: Any, own: Any, words: Array, shape: Shape) -> tuple[Rows, Array]:
    """Fresh rows, and each chain's ``Status``. A chain's ``words`` key its start and steps."""
    static: dict[str, Any] = {"capacity": shape.room.capacity, "sampler": shape.sampler}

    def row(own: Any, words: Array) -> tuple[Row, Array]:
        problem, values, notes, status = shape.recipe.case(shared, own, shape.room.capacity)
        fitted = fit_mean_field(problem)

        def chain(words: Array) -> tuple[Row, Array]:
            state, feasible = start_chain(words[0], problem, fitted, rho, values, **static)
            worst = jnp.maximum(status, jnp.where(feasible, 0, Status.NO_START.value))
            return empty_row(words[1], state, notes, shape.room, shape.columns, jnp), worst

        return jax.vmap(chain)(words)

    rows, status = jax.vmap(row)(own, words)
    return Rows.of(rows), status.astype(jnp.int8)


def advance(rows: Rows, stock: Rows, table: Array, shape: Shape) -> tuple[Rows, Array]:
    """Refill from the stock and run a round. ``table`` has the ``Orders`` of a row in each line."""
    (width, chains), source = rows.packed.arrays[0].shape[:2], table[:, 0]

    def refilled(old: Array, fresh: Array) -> Array:
        chosen = jnp.where(source[:, None, None] >= 0, fresh[jnp.maximum(source, 0)], old)
        return chosen.reshape(width * chains, old.shape[2])

    lanes = jax.tree.map(refilled, rows, stock).unpacked()
    orders = Orders(*jnp.repeat(table, chains, axis=0).T)
    results = jax.vmap(partial(_round, shape=shape))(lanes, orders)
    after, status = jax.tree.map(lambda x: x.reshape(width, chains, *x.shape[1:]), results)
    return Rows.of(after), status


def _round(row: Row, orders: Orders, shape: Shape) -> tuple[Row, Array]:
    def spaced(buffer: Array, step: Array) -> Array:
        places = step * jnp.arange(1, len(buffer) + 1) - 1
        return buffer.at[places].get(mode="clip") if len(buffer) else buffer

    def is_wanted(sweep: Array) -> Array:
        return orders.progress + sweep < orders.goal

    def is_sampled(sweep: Array) -> Array:
        return is_wanted(sweep) & (orders.progress + sweep >= 0)

    def flagged(status: Array, flag: Array, worse: Status) -> Array:
        return jnp.maximum(status, flag * np.int8(worse))

    def written(buffer: Array, entry: Array, sweep: Array, every: Array) -> Array:
        number = orders.progress + sweep + 1
        place = jnp.where(is_sampled(sweep) & (number % every == 0), number // every - 1, -1)
        if not len(buffer):
            return buffer
        return buffer.at[place].set(entry, mode="drop", wrap_negative_indices=False)

    def note_moves(notes: Any, info: Info, sweep: Array) -> Any:
        buffers, totals, status = notes
        status = flagged(status, info.overflowed & is_wanted(sweep), Status.OVERFLOWED)
        return buffers, with_outcomes(totals, info, is_sampled(sweep)), status

    def note_sweep(notes: Any, state: State, sweep: Array) -> Any:
        (draws, path_times, path_draws), totals, status = notes
        draw = shape.columns.packed(draw_of(state))
        times = jnp.stack(list(state.position.path.columns.values()))
        buffers = (
            written(draws, draw, sweep, orders.thin),
            written(path_times, times, sweep, orders.stride),
            written(path_draws, draw, sweep, orders.stride),
        )
        lost = ~jnp.isfinite(draw).all() & is_wanted(sweep)
        return buffers, totals, flagged(status, lost, Status.OUT_OF_RANGE)

    buffers = (
        spaced(row.draws, orders.draws_step),
        spaced(row.path_times, orders.paths_step),
        spaced(row.path_draws, orders.paths_step),
    )
    totals = {move: jnp.where(orders.progress > 0, x, 0) for move, x in row.acceptance.items()}
    # Under vmap this zero has a value for each chain, which spares tracing each loop twice.
    notes = (buffers, totals, (0 * orders.goal).astype(jnp.int8))
    state = replace(row.state, position=position_of(*row.state.position[:2], row.state.problem))
    state, ((draws, times, values), totals, status) = run_round(
        row.words, state, -orders.progress, notes, note_moves, note_sweep
    )
    return Row(row.words, at_rest(state), draws, times, values, totals, row.notes), status


def review(rows: Rows, picks: Array, shape: Shape) -> tuple[Rows, Packed]:
    """The rows that ``picks`` names, each by its place and number of draws, and what is found.

    That is the recipe's summary, and a table with the ESS and R-hat of each column. Its last line
    has instead the accepted block steps, and the R-hat of the number infected.
    """
    chosen = jax.tree.map(lambda leaf: leaf[picks[:, 0]], rows)
    picked = chosen.unpacked()
    unknowns = reported(picked.state.problem)
    names = shape.columns.names[:-1]
    is_one = [unknowns[name].is_relative and names.index(name) == k for k, name in enumerate(names)]
    whole = np.array([unknowns[name].is_whole for name in names]) | np.array(is_one)

    def judge(draws: Array, blocks: Array, notes: Any, count: Array) -> Any:
        values = jnp.moveaxis(draws, -1, 0)
        table = jax.vmap(lambda x, whole: jnp.stack(mixing(Draws(x, count), whole)))(
            values[:-1], whole
        )
        last = jnp.stack([blocks.sum(), count_r_hat(Draws(values[-1], count))])
        return shape.recipe.summary(Draws(values[:-1], count), notes), jnp.vstack([table, last])

    blocks = picked.acceptance.get("block", jnp.zeros(picked.words.shape))[..., 0]
    draws, blocks = lax.all_gather((picked.draws, blocks), AXES[1], axis=1, tiled=True)
    notes = jax.tree.map(lambda leaf: leaf[:, 0], picked.notes)
    return chosen, Packed.of(jax.vmap(judge)(draws, blocks, notes, picks[:, 1]), 1)


# How each program's arguments and results are spread over the devices.
_SPECS: dict[Any, Any] = {
    prepare: ((_SHARED, _SHARED, _BY_ROW, _BY_CHAIN), _BY_CHAIN),
    advance: ((_BY_CHAIN, _BY_CHAIN, _BY_ROW), _BY_CHAIN),
    review: ((_BY_CHAIN, _BY_ROW), (_BY_CHAIN, _BY_ROW)),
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
        with jax.enable_x64(True):
            return jax.tree.map(
                lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), argument
            )

    return tuple(map(place, _SPECS[program][0], arguments))


def spread(mesh: Mesh, tree: Any, shared: bool = False) -> Any:
    """Send rows to the devices, or with ``shared`` a copy to each."""
    with jax.enable_x64(True):
        return jax.device_put(tree, NamedSharding(mesh, _SHARED if shared else _BY_CHAIN))
