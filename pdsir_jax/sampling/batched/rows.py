"""A row of a batch is one data set's chains, with buffers for what they keep."""

import math
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdsir_jax.engines.exact.rounds import SWEEPS
from pdsir_jax.kernels import State
from pdsir_jax.model.parameters import reported, unpadded
from pdsir_jax.model.problem import Problem
from pdsir_jax.sampling.course import AnyCourse, Course, most_paths
from pdsir_jax.sampling.legs import INFECTED, chained, stacked
from pdsir_jax.sampling.run import KeptPath, Run

_DRAWS_PER_EFFECTIVE = 8  # So that a buffer that was just halved can still reach the target.
_FEWEST_DRAWS = 512  # Half as many, if independent, keep R-hat's noise well below its limit.


class Row(NamedTuple):
    """Of one chain; a batch puts the axes (row, chain) in front of every array.

    Attributes:
        words: Those of the key of its steps.
        draws: By (draw, column). The ``Course`` says how many are in use.
        path_times, path_draws: The kept paths' ``columns``, and the draws that go with them.
        acceptance: Per move, the accepted and the tried proposals since warm-up.
        notes: Whatever its summary will need besides the draws.
    """

    words: Array
    state: State
    draws: Array
    path_times: Array
    path_draws: Array
    acceptance: dict[str, Array]
    notes: Any


class Room(NamedTuple):
    """How many slots, draws and paths a chain has room for."""

    capacity: int
    draws: int
    paths: int

    @classmethod
    def needed(cls, course: Course, capacity: int) -> "Room":
        """Buffers come in a few lengths. Only draws that may not be thinned outgrow the first."""
        settings = course.settings
        enough = _DRAWS_PER_EFFECTIVE * settings.target_ess / settings.num_chains
        enough = min(enough, max(course.limit, 4 * _FEWEST_DRAWS))
        draws = max(_FEWEST_DRAWS, 128 * math.ceil(enough / 128))
        draws = settings.num_samples or draws
        while draws < (course.sampled if settings.thins_itself else course.goal) // course.thin:
            draws *= 4
        paths = settings.keep_paths and most_paths(settings, capacity) // settings.num_chains
        return cls(capacity, draws, paths)

    def thinned(self, course: Course) -> Course:
        """The course with draws and paths spaced so that those of one more round fit."""
        reached = min(progress(course) + SWEEPS, course.goal)
        thin, stride = course.thin, course.stride
        while reached // thin > self.draws:
            thin *= 2
        while self.paths and reached // stride > self.paths:
            stride *= 2
        unchanged = (thin, stride) == (course.thin, course.stride)
        return course if unchanged else replace(course, thin=thin, stride=stride)


def progress(course: Course) -> int:
    """The sweeps since the end of warm-up, which are negative until then."""
    return course.sampled - (course.warmup_goal - course.warmed)


def after_round(course: Course) -> Course:
    sampled = progress(course) + SWEEPS
    warmed = course.warmup_goal + min(sampled, 0)
    return replace(course, warmed=warmed, sampled=min(max(sampled, 0), course.goal))


def aligned(course: AnyCourse) -> AnyCourse:
    """The course with its goal at the end of a round, so that sampling on leaves no gap."""
    goal = course.goal + (progress(course) - course.goal) % SWEEPS
    return replace(course, goal=min(goal, course.limit))


class Columns(NamedTuple):
    """A draw as one vector: each reported name with its shape, and last ``INFECTED``."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...]

    @classmethod
    def of(cls, problem: Problem, intervals: int) -> "Columns":
        """Values by interval get ``intervals`` columns."""
        shapes = (
            (name, (intervals,) if unknown.axis == "interval" else problem.shape_of(unknown.axis))
            for name, unknown in reported(problem).items()
        )
        return cls((*shapes, (INFECTED, ())))

    @property
    def names(self) -> list[str]:
        """The name to which each column belongs."""
        return [name for name, shape in self.shapes for _ in range(math.prod(shape))]

    def packed(self, values: dict[str, Any], xp: Any = jnp) -> Any:
        """Values by interval are cut to length, or padded by repeating the last."""

        def block(values: Any, size: int) -> Any:
            return values[..., np.minimum(np.arange(size), values.shape[-1] - 1)]

        blocks = [
            block(values[name], *shape) if shape else xp.asarray(values[name])[..., None]
            for name, shape in self.shapes
            if name in values
        ]
        return xp.concatenate(blocks, axis=-1).astype(float)

    def unpacked(self, vectors: np.ndarray, problem: Problem) -> dict[str, np.ndarray]:
        values, start = {}, 0
        for name, shape in self.shapes:
            place = slice(start, start + shape[0]) if shape else start
            values[name] = vectors[..., place].copy()
            start += math.prod(shape)
        return unpadded(values, problem)


def empty_row(words: Any, state: State, notes: Any, room: Room, columns: Columns, xp: Any) -> Row:
    numbers, events = len(columns.names), len(state.position.path.columns)
    return Row(
        words,
        state,
        draws=xp.zeros((room.draws, numbers)),
        path_times=xp.zeros((room.paths, events, room.capacity)),
        path_draws=xp.zeros((room.paths, numbers)),
        acceptance={move: xp.zeros(2) for move in state.tuning.repeats},
        notes=notes,
    )


def row_of(run: Run, words: np.ndarray, notes: Any, room: Room, columns: Columns) -> Row:
    """The run on the host as a row, thinned as ``room.thinned(run)`` is."""
    chains = zip(words, run.states, strict=True)
    row = stacked([empty_row(own, state, notes, room, columns, np) for own, state in chains])
    spaced = room.thinned(run)
    if run.sampled:
        step = spaced.thin // run.thin
        draws = columns.packed(chained(run.draws, 1), np)[:, step - 1 :: step]
        row.draws[:, : draws.shape[1]] = draws
    for move, totals in run.acceptance.items():
        row.acceptance[move][0] = totals
    kept = [path for path in run.paths if path.iteration % spaced.stride == 0]
    for number, path in enumerate(kept):
        place, chain = divmod(number, len(run.states))
        row.path_times[chain, place, :, : path.times.shape[1]] = path.times
        row.path_draws[chain, place] = columns.packed(path.values, np)
    return row


def run_of(row: Any, course: Course, columns: Columns) -> Run:
    """The inverse of :func:`row_of`."""
    chains = range(len(row.words))
    row = jax.tree.map(np.array, row)  # Views would keep the other rows alive.
    states = tuple(jax.tree.map(itemgetter(chain), row.state) for chain in chains)
    run, problem = Run(**vars(course), states=states), states[0].problem
    if not course.sampled:
        return run

    def kept_path(place: int, chain: int) -> KeptPath:
        values = columns.unpacked(row.path_draws[chain, place], problem)
        times = row.path_times[chain, place, :, : int(values[INFECTED])].copy()
        return KeptPath((place + 1) * course.stride, times, values)

    places = range(min(course.sampled // course.stride, row.path_draws.shape[1]))
    return replace(
        run,
        draws=(columns.unpacked(row.draws[:, : course.sampled // course.thin], problem),),
        paths=tuple(kept_path(place, chain) for place in places for chain in chains),
        acceptance={move: totals.sum(axis=0) for move, totals in row.acceptance.items()},
    )
