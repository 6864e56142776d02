"""A row of a batch is one data set's chains, with buffers for what they keep."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from pdsir_jax.engines.engine import BATCH_STEPS, AnyEngine
from pdsir_jax.sampling.columns import Columns
from pdsir_jax.sampling.run import Run, joined, line_of, padded, stacked
from pdsir_jax.sampling.schedule import Schedule, most_kept

_DRAWS_PER_EFFECTIVE = 8  # So that a buffer that was just halved can still reach the target.
_FEWEST_DRAWS = 512  # Half as many, if independent, keep R-hat's noise well below its limit.


class Chain(NamedTuple):
    """The fields of a ``Run`` for one chain. The ``Schedule`` says how full the buffers are.

    Attributes:
        words: Those of the key of its steps.
        draws, hidden_draws: By (draw, column).
    """

    words: Array | np.ndarray
    state: Any
    draws: Array
    hidden: dict[str, Array]
    hidden_draws: Array
    counts: dict[str, Array]


class Row(NamedTuple):
    """``chains`` has the axis of chains in front. ``notes`` are those of the batch's ``Source``."""

    engine: AnyEngine
    shared: Any
    notes: Any
    chains: Chain


class Buffers(NamedTuple):
    """The engine's size, and how many draws and hidden epidemics a chain has space for."""

    size: int
    draws: int
    hidden: int

    @classmethod
    def needed(cls, schedule: Schedule, size: int) -> "Buffers":
        """They come in a few lengths. Only draws that may not be thinned outgrow the first."""
        settings = schedule.settings
        enough = _DRAWS_PER_EFFECTIVE * settings.target_ess / settings.num_chains
        enough = min(enough, max(schedule.limit, 4 * _FEWEST_DRAWS))
        draws = settings.num_samples or max(_FEWEST_DRAWS, 128 * math.ceil(enough / 128))
        held = schedule.sampled if settings.thins_itself else schedule.goal
        while draws < held // schedule.thin:
            draws *= 4
        return cls(size, draws, most_kept(settings, size))

    def thinned(self, schedule: Schedule) -> Schedule:
        """The schedule with ``thin`` and ``stride`` so long that one more chunk fits."""
        reached = min(progress(schedule) + BATCH_STEPS, schedule.goal)
        thin, stride = schedule.thin, schedule.stride
        while reached // thin > self.draws:
            thin *= 2
        while self.hidden and reached // stride > self.hidden:
            stride *= 2
        unchanged = (thin, stride) == (schedule.thin, schedule.stride)
        return schedule if unchanged else replace(schedule, thin=thin, stride=stride)

    def empty_chain(
        self, engine: AnyEngine, shared: Any, words: Any, state: Any, columns: Columns, xp: Any
    ) -> Chain:
        with jax.enable_x64(True):
            hidden = jax.eval_shape(type(engine).hidden, engine, shared, state)
        return Chain(
            words,
            state,
            draws=xp.zeros((self.draws, columns.size)),
            hidden={name: xp.zeros((self.hidden, *x.shape), x.dtype) for name, x in hidden.items()},
            hidden_draws=xp.zeros((self.hidden, columns.size)),
            counts={name: xp.zeros(2) for name in engine.counters},
        )


def progress(schedule: Schedule) -> int:
    """The iterations since the end of warm-up, which are negative until then."""
    return schedule.sampled - (schedule.warmup_goal - schedule.warmed)


def after_chunk(schedule: Schedule) -> Schedule:
    sampled = progress(schedule) + BATCH_STEPS
    return replace(
        schedule,
        warmed=schedule.warmup_goal + min(sampled, 0),
        sampled=min(max(sampled, 0), schedule.goal),
        iteration=schedule.iteration + BATCH_STEPS,
    )


def aligned(schedule: Schedule) -> Schedule:
    """The schedule with its goal at the end of a chunk, so that sampling on leaves no gap."""
    goal = schedule.goal + (progress(schedule) - schedule.goal) % BATCH_STEPS
    return replace(schedule, goal=min(goal, schedule.limit))


def row_of(run: Run, words: np.ndarray, notes: Any, buffers: Buffers, columns: Columns) -> Row:
    """The run on the host as a row, thinned as ``buffers.thinned`` would have it."""
    spaced = buffers.thinned(aligned(run.schedule))
    empty = buffers.empty_chain(run.engine, run.shared, words[0], run.states[0], columns, np)
    chains: Any = stacked([empty] * len(words))._replace(words=words, state=stacked(run.states))

    def filled(buffer: np.ndarray, values: np.ndarray, step: int) -> np.ndarray:
        return padded(values[:, step - 1 :: step].astype(buffer.dtype), buffer.shape)

    if run.draws:
        draws = filled(chains.draws, columns.packed(joined(run.draws)), spaced.thin // run.thin)
        counts = {name: padded(pair[None], (len(words), 2)) for name, pair in run.counts.items()}
        chains = chains._replace(draws=draws, counts=counts)
    if run.hidden:
        kept = joined(run.hidden), columns.packed(joined(run.hidden_draws))
        step, blank = spaced.stride // run.stride, (chains.hidden, chains.hidden_draws)
        hidden, draws = jax.tree.map(lambda buffer, x: filled(buffer, x, step), blank, kept)
        chains = chains._replace(hidden=hidden, hidden_draws=draws)
    return Row(run.engine, run.shared, notes, chains)


def run_of(row: Row, schedule: Schedule, columns: Columns) -> Run:
    """The inverse of :func:`row_of`."""
    engine, shared, _, chains = jax.tree.map(np.array, row)  # Views would keep other rows alive.
    states = tuple(line_of(chains.state, chain) for chain in range(len(chains.words)))
    run = Run(**vars(schedule), engine=engine, shared=shared, states=states)
    if not run.sampled:
        return run
    draws, kept = np.s_[:, : run.sampled // run.thin], np.s_[:, : run.sampled // run.stride]
    run = replace(
        run,
        draws=(columns.unpacked(chains.draws[draws], engine.problem),),
        counts={name: pairs.sum(axis=0) for name, pairs in chains.counts.items()},
    )
    if not run.settings.keep_paths:
        return run
    hidden_draws = columns.unpacked(chains.hidden_draws[kept], engine.problem)
    return replace(run, hidden=(line_of(chains.hidden, kept),), hidden_draws=(hidden_draws,))
