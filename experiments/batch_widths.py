"""Replicates per second of Table 1's study on this machine's devices, by the width of the batch.

Each is also given over that of one CPU core, which is measured in a process of its own.
"""

import os
import subprocess
import sys
from unittest import mock

import jax
import pandas as pd

from experiments.batch_costs import metered, table_1
from experiments.common import options, save
from pdsir_jax.sampling.batched import batch

REFILLS = 6


def main(argv=None) -> pd.DataFrame:
    args = options(__doc__, argv, widest=(4096, 4), widths=(4, 1), people=(1000, 15), few=(32, 2))
    program = (
        "from experiments.batch_costs import seconds_on_threads\n"
        f"print(1 / seconds_on_threads({args.people}, {args.few}))"
    )
    on_cpu = os.environ | {"JAX_PLATFORMS": "cpu"}
    core = float(subprocess.check_output([sys.executable, "-c", program], env=on_cpu))
    print(f"{jax.local_device_count()} x {jax.local_devices()[0].device_kind}")
    rows = {"one CPU core": {"replicates per second": core}}
    for width in sorted({max(args.widest >> 2 * k, 1) for k in range(args.widths)}):

        def narrowed(waiting, *_, width=width):
            return min(width, waiting)

        with mock.patch.object(batch, "choose_width", narrowed), metered() as totals:
            table_1(args.people, REFILLS * width, batching="vmap")
        rows[f"width {width}"] = {"replicates per second": REFILLS * width / totals["wall"]}
    table = pd.DataFrame.from_dict(rows, orient="index")
    table["over one CPU core"] = table["replicates per second"] / core
    return save(args, "batch_widths", table)


if __name__ == "__main__":
    main()
