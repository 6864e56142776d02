"""A chunk is a short stretch of one chain on a thread, after which the host takes stock."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdsir_jax.engines.engine import AnyEngine, Arrays, Clock
from pdsir_jax.runtime import loop_kernels
from pdsir_jax.runtime.keys import key_of_step
from pdsir_jax.sampling.columns import Columns

# A call and its results cost as much as a dozen iterations, so each fills buffers of these sizes.
STEPS_PER_CALL = 256
_KEPT_PER_CALL, _KEPT_NUMBERS_PER_CALL = 16, 1 << 17


class Plan(NamedTuple):
    """Where a chunk starts, its length, and the steps after which it keeps the hidden epidemic.

    Those steps are counted from 1.
    """

    clock: Clock
    length: int
    keeping: range = range(0)


class Chunk(NamedTuple):
    """What a chunk gave. ``draws`` is by (step, column), and ``hidden`` by kept step."""

    state: Any
    draws: np.ndarray
    hidden: Arrays
    counts: Arrays
    overflowed: bool


@loop_kernels.preferred_by
def run_steps(
    engine: AnyEngine, shared: Any, state: Any, words: Array, numbers: Array, rows: Array
) -> tuple[Any, ...]:
    """The fields of a ``Chunk``, in buffers. Warm-up and sampling share this one program.

    Args:
        numbers: How many steps to make, and then the fields of the clock.
        rows: For each step, the row to which it writes its hidden epidemic. The last one stays.
    """
    clock, columns = Clock(*numbers[1:]), Columns.of(engine)

    def iterate(index: Array, carry: Any) -> Any:
        state, *notes, overflowed = carry
        now = clock.after(index)
        key = key_of_step(words, now.iteration)
        state, outcome = engine.step(key, shared, state, now, batched=False)

        def write(buffer: Array, entry: Array) -> Array:
            return lax.dynamic_update_index_in_dim(buffer, entry, rows[index], 0)

        def take_note(notes: Any) -> Any:
            draws, hidden, counts = notes
            draw = columns.packed(engine.draw(shared, state))
            return [
                lax.dynamic_update_index_in_dim(draws, draw, index, 0),
                jax.tree.map(write, hidden, engine.hidden(shared, state)),
                {name: counts[name] + outcome.counts[name] for name in counts},
            ]

        notes = loop_kernels.as_one(take_note, notes)
        return state, *notes, loop_kernels.kept_apart(overflowed | outcome.overflowed)

    state, kept = engine.with_cache(state), _kept_per_call(engine)
    hidden = {
        n: jnp.zeros((kept, *x.shape), x.dtype) for n, x in engine.hidden(shared, state).items()
    }
    notes = jnp.zeros((STEPS_PER_CALL, columns.size)), hidden
    counts = dict.fromkeys(engine.counters, jnp.zeros(2))
    state, *results = lax.fori_loop(
        0, numbers[0], iterate, (state, *notes, counts, jnp.bool(False))
    )
    return engine.without_cache(state), *results


def _kept_per_call(engine: AnyEngine) -> int:
    return min(max(_KEPT_NUMBERS_PER_CALL // engine.needs.size, 1), _KEPT_PER_CALL)


def blank_arguments() -> tuple[np.ndarray, ...]:
    """The last three arguments of :func:`run_steps`, to compile it with."""
    return np.zeros(2, np.uint32), np.zeros(4, np.int64), np.zeros(STEPS_PER_CALL, np.int64)


def run_chunk(
    program: Callable[..., Any], engine: AnyEngine, shared: Any, state: Any, words: Any, plan: Plan
) -> Chunk:
    """Call a compiled :func:`run_steps` as often as the plan needs."""
    draws, hidden, counts, overflowed = [], [], [], False
    done, waiting, most = 0, plan.keeping, _kept_per_call(engine)
    while done < plan.length:
        ends = np.array(waiting[:most], np.int64) - done
        length = min(plan.length - done, STEPS_PER_CALL, *ends[most - 1 :])
        iteration, warmed, warmup = plan.clock
        numbers = np.array([length, iteration + done, warmed + done, warmup], np.int64)
        rows = np.searchsorted(ends, 1 + np.arange(STEPS_PER_CALL))
        with jax.enable_x64(True):
            state, vectors, kept, totals, full = program(
                engine, shared, state, words, numbers, rows
            )
        draws.append(np.asarray(vectors)[:length])
        counts.append({name: np.asarray(x) for name, x in totals.items()})
        if number := int((ends <= length).sum()):
            hidden.append({name: np.asarray(x)[:number] for name, x in kept.items()})
        done, waiting, overflowed = done + length, waiting[number:], overflowed or bool(full)
    kept = jax.tree.map(lambda *blocks: np.concatenate(blocks), *hidden) if hidden else {}
    return Chunk(state, np.concatenate(draws), kept, added(counts), overflowed)


def added(counts: list[Arrays]) -> Arrays:
    return jax.tree.map(lambda *pairs: sum(pairs), *filter(None, counts))
