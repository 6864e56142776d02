"""Where one sweep's time goes: each move on its own, on a tuned chain. Pin it to one core."""

import time
from pathlib import Path

import jax
import numpy as np
import pandas as pd

from experiments.common import KEY, options, save
from experiments.workloads import workload
from pdsir_jax.engines.engine import Clock
from pdsir_jax.runtime.compiling import compiled
from pdsir_jax.runtime.keys import key_words
from pdsir_jax.sampling.chunks import STEPS_PER_CALL, Plan, blank_arguments, run_chunk, run_steps
from pdsir_jax.sampling.driver import run_tasks
from pdsir_jax.sampling.settings import Settings
from pdsir_jax.sampling.task import make_task


def profile(name: str, calls: int) -> pd.DataFrame:
    model, data, _ = workload(name, Path())
    task = make_task(key_words(KEY), model, data, Settings(1, num_warmup=600, num_samples=1))
    run_tasks({0: task}, False, np.inf, lambda *_: None, once=True)
    fixed, state = (task.run.engine, task.run.shared), jax.device_get(task.run.states[0])
    program = compiled(run_steps, *fixed, state, *blank_arguments())
    plan = Plan(Clock(task.run.iteration, 0, 0), STEPS_PER_CALL * calls)

    def microseconds(only: str | None) -> float:
        repeats = {name: np.float64(name == only) for name in state.tuning.repeats}
        alone = state._replace(tuning=state.tuning._replace(repeats=repeats))
        started = time.perf_counter()
        run_chunk(program, *fixed, alone, task.words, plan)
        return 1e6 * (time.perf_counter() - started) / plan.length

    loop = microseconds(None)
    rows = {
        name: (microseconds(name) - loop, float(uses))
        for name, uses in state.tuning.repeats.items()
    }
    table = pd.DataFrame(rows | {"keys and recording": (loop, 1.0)}, index=["us per use", "uses"]).T
    return table.assign(share=table.prod(axis=1) / table.prod(axis=1).sum())


def main(argv=None) -> pd.DataFrame:
    args = options(__doc__, argv, calls=(20, 1))
    sizes = {"paper": args.calls} | ({} if args.quick else {"ebola": args.calls, "hidden-20000": 1})
    return save(args, "profile", pd.concat({name: profile(name, n) for name, n in sizes.items()}))


if __name__ == "__main__":
    main()
