"""What a study under vmap wastes, asks of the host and sends to the device, measured on a CPU."""

import contextlib
import time
from collections import Counter
from collections.abc import Iterator
from unittest import mock

import jax
import numpy as np
import pandas as pd

import pdsir_jax as pdsir
from experiments.common import KEY, PAPER_MODEL, SETTING, TABLE_1_TRUTH, options, quietly, save
from pdsir_jax.engines.exact.rounds import SWEEPS
from pdsir_jax.sampling.batched import devices


def clocks() -> Counter:
    """XLA runs its programs in threads of its own, so this thread's time is the host's."""
    return Counter(cpu=time.process_time(), host=time.thread_time(), wall=time.perf_counter())


def size_of(tree, kind) -> int:
    return sum(leaf.nbytes for leaf in jax.tree.leaves(tree) if isinstance(leaf, kind))


@contextlib.contextmanager
def metered() -> Iterator[Counter]:
    """Totals over the batches that run meanwhile. The seconds leave out compiling."""
    totals, on_host = Counter(), np.ndarray | np.generic

    def spy(owner, name, note):
        usual = getattr(owner, name)

        def noted(*arguments):
            totals.update(note(*arguments))
            return usual(*arguments)

        return mock.patch.object(owner, name, noted)

    def sweeps(batch, rows, prepared, orders):
        needed = sum(min(SWEEPS, order.goal - order.progress) for order in orders.values())
        return {"needed": needed, "swept": SWEEPS * batch.width}

    def compile_off_the_clock(batch, how, *arguments, usual=devices.Devices._compile):
        totals.update(clocks())
        usual(batch, devices.compiled, *arguments)
        result = usual(batch, how, *arguments)
        totals.subtract(clocks())
        return result

    def count_program(event, seconds, **_):
        totals["programs"] += event.endswith("backend_compile_duration")

    jax.monitoring.register_event_duration_secs_listener(count_program)
    try:
        with (
            spy(devices.Devices, "advance", sweeps),
            spy(devices.Devices, "_call", lambda *sent: {"bytes": size_of(sent, on_host)}),
            spy(jax, "device_put", lambda sent, *_: {"bytes": size_of(sent, on_host)}),
            spy(jax, "device_get", lambda fetched: {"bytes": size_of(fetched, jax.Array)}),
            mock.patch.object(devices.Devices, "_compile", compile_off_the_clock),
        ):
            totals.subtract(clocks())
            yield totals
            totals.update(clocks())
    finally:
        jax.monitoring.unregister_event_duration_listener(count_program)


def table_1(people: int, replicates: int, **keywords) -> pdsir.Study:
    """Table 1's study, or one with the same R0 in another population."""
    truth = TABLE_1_TRUTH | {"beta": TABLE_1_TRUTH["beta"] * SETTING["susceptible"] / people}
    keywords |= SETTING | {"susceptible": people, "num_replicates": replicates}
    return quietly(pdsir.coverage, KEY, PAPER_MODEL, truth, **keywords)


def seconds_on_threads(people: int, replicates: int) -> float:
    """The CPU time of a replicate."""
    table_1(people, replicates, batching="threads", max_iterations=1, num_warmup=0)  # To compile.
    started = time.process_time()
    table_1(people, replicates, batching="threads")
    return (time.process_time() - started) / replicates


def costs(people: int, replicates: int) -> dict[str, float]:
    with metered() as totals:
        batched = table_1(people, replicates, batching="vmap")
    threads = seconds_on_threads(people, min(replicates, 24))  # They have no tail to make up for.
    return {
        "replicates": replicates,
        "unconverged": batched.num_unconverged,
        "share of sweeps needed": totals["needed"] / totals["swept"],
        "host ms per replicate": 1e3 * totals["host"] / replicates,
        "KB per replicate": totals["bytes"] / 1e3 / replicates,
        "programs": totals["programs"],
        "CPU seconds per replicate": totals["cpu"] / replicates,
        "over that on threads": totals["cpu"] / replicates / threads,
    }


def main(argv=None) -> pd.DataFrame:
    args = options(__doc__, argv, replicates=(192, 0), small=(64, 12))
    sizes = {1000: args.replicates, 15 if args.quick else 120: args.small}
    table = {f"S(0) = {people}": costs(people, count) for people, count in sizes.items() if count}
    return save(args, "batch_costs", pd.DataFrame(table))


if __name__ == "__main__":
    main()
