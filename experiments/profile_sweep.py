"""Where one sweep's time goes: each move on its own, on a tuned chain. Pin it to one core."""

import time
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from experiments.common import KEY, options, save
from experiments.workloads import workload
from pdsir_jax.runtime.keys import key_words
from pdsir_jax.sampling.driver import drive
from pdsir_jax.sampling.executors import Executor
from pdsir_jax.sampling.fitting import make_task
from pdsir_jax.sampling.legs import LONGEST_PIECE, Plan, run_leg
from pdsir_jax.sampling.settings import Settings


def profile(name: str, pieces: int) -> pd.DataFrame:
    model, data, _ = workload(name, Path())
    task = make_task(key_words(KEY), model, data, Settings(1, num_warmup=600, num_samples=1))
    with Executor() as executor:
        drive([task], executor, once=True)
        state = jax.device_get(task.run.states[0])
        piece = executor.prepare(state)

    def microseconds(only: str | None) -> float:
        repeats = {name: np.float64(name == only) for name in state.tuning.repeats}
        alone = replace(state, tuning=state.tuning._replace(repeats=repeats))
        started = time.perf_counter()
        run_leg(piece, task.words, alone, Plan(False, LONGEST_PIECE * pieces))
        return 1e6 * (time.perf_counter() - started) / (LONGEST_PIECE * pieces)

    loop = microseconds(None)
    rows = {
        name: (microseconds(name) - loop, float(uses))
        for name, uses in state.tuning.repeats.items()
    }
    table = pd.DataFrame(rows | {"keys and recording": (loop, 1.0)}, index=["us per use", "uses"]).T
    return table.assign(share=table.prod(axis=1) / table.prod(axis=1).sum())


def main(argv=None) -> pd.DataFrame:
    args = options(__doc__, argv, pieces=(20, 1))
    sizes = {"paper": args.pieces} | (
        {} if args.quick else {"ebola": args.pieces, "hidden-20000": 1}
    )
    return save(args, "profile", pd.concat({name: profile(name, n) for name, n in sizes.items()}))


if __name__ == "__main__":
    main()
