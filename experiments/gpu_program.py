"""Compile a study's round for a GPU without having one, and count what a sweep asks of it.

This needs JAX's CUDA plugin, JAX_PLATFORMS=cpu, and the GPU's description from XLA's repository,
such as xla/backends/gpu/target_config/specs/a100_pcie_80.txtpb. Nothing runs: all are estimates.
"""

import argparse
import contextlib
import math
import re
from collections import Counter
from functools import partial
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jax.experimental import topologies
from jax.sharding import Mesh

import pdsir_jax as pdsir
from experiments.common import KEY, PAPER_MODEL, SETTING, TABLE_1_TRUTH, WEIBULL
from pdsir_jax.engines.exact.rounds import SWEEPS
from pdsir_jax.sampling.batched import batch, devices, programs

LATENT = {"mean_latent_period": dist.LogNormal(-0.9, 0.3)}
STUDIES = {
    "SIR": (PAPER_MODEL, TABLE_1_TRUTH, {}),
    "SEIR": (pdsir.SEIR(WEIBULL, WEIBULL, LATENT), None, {"event": "onset"}),
    "outbreak": (pdsir.outbreak_model(1.0), None, {"infectious": None}),
}
# A loop of unknown length is taken to make a turn for each interval, and one more: the most that
# the paper's block step needs. The host reads its condition once more than that.
TURNS = len(SETTING["edges"])
CHAINS = 4
_NO_WORK = ("parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all")
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?(%\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(,.*)?$")


def bytes_of(shapes: str) -> int:
    arrays = re.findall(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]", shapes)
    return sum(
        int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", axes))) for bits, axes in arrays
    )


def demands(text: str) -> Counter:
    """The launches, waits and bytes of one run of an optimised program, from its text.

    The bytes are those of each kernel's arguments and results, except that an array which it
    updates in place does not count. A conditional counts as its dearest branch.
    """
    computations = dict(re.findall(r"^(?:ENTRY )?(%\S+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S))

    def of(name: str) -> Counter:
        total, sizes = Counter(), {}
        for line in filter(None, map(_INSTRUCTION.match, computations[name].splitlines())):
            result, shapes, kind, operands, details = line.groups("")
            sizes[result] = bytes_of(shapes)
            called = dict(re.findall(r"(\w+)=(%[\w.-]+)", details))
            if kind == "while":
                known = re.search(r'"known_trip_count":\{"n":"(\d+)"', details)
                turn = of(called["body"]) + (Counter() if known else of(called["condition"]))
                total += {what: n * (int(known[1]) if known else TURNS) for what, n in turn.items()}
                total["waits"] += 0 if known else TURNS + 1
            elif kind == "conditional":
                branches = re.findall(r"%[\w.-]+", details.partition("metadata")[0])
                costs = [of(branch) for branch in branches if branch in computations]
                total += max(costs, key=lambda cost: cost["bytes"]) + Counter(waits=1)
            elif kind == "call":
                total += of(called["to_apply"])
            elif kind not in _NO_WORK and not kind.endswith("-done"):
                moved = [sizes[operand] for operand in re.findall(r"%[\w.-]+", operands)]
                body = computations.get(called.get("calls"), "")
                in_place = re.search(r"ROOT .* (scatter|dynamic-update-slice)\(", body)
                total += Counter(
                    launches=1, bytes=sum(moved) + sizes[result] * (-1 if in_place else 1)
                )
        return total

    return of(re.search(r"^ENTRY (%\S+)", text, re.M)[1])


def compile_round(name: str, width: int, mesh: Mesh):
    """The program that ``coverage`` would run for each round, were the mesh its devices."""
    found = []

    def compile_instead(self, engine, inputs, words):
        def lowered(program, *arguments):
            bound = partial(programs.sharded, program=program, shape=self.shape, mesh=mesh)
            return jax.jit(bound).lower(*programs.placed(program, mesh, *arguments))

        with jax.enable_x64(True):
            rows = lowered(programs.prepare, engine, inputs, words).out_info[0]
            found.append(lowered(programs.advance, rows, rows, self.table({})).compile())
        raise InterruptedError

    model, truth, keywords = STUDIES[name]
    with (
        mock.patch.object(devices.Devices, "prepare", compile_instead),
        mock.patch.object(batch, "choose_width", return_value=width),
        contextlib.suppress(InterruptedError),
    ):
        keywords = SETTING | keywords | {"num_chains": CHAINS, "batching": "vmap"}
        pdsir.coverage(KEY, model, truth, num_replicates=width, **keywords)
    return found[0]


def main(argv=None) -> pd.DataFrame:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", type=Path, help="the description of the GPU")
    parser.add_argument("--models", nargs="+", choices=STUDIES, default=["SIR", "SEIR"])
    parser.add_argument("--width", type=int, default=1024, help="replicates at a time")
    args = parser.parse_args(argv)
    target, chains, rows = args.target.read_text(), args.width * CHAINS, {}
    topology = topologies.get_topology_desc(platform="cuda", target_config=target, topology="1x1x1")
    mesh = Mesh(np.reshape(topology.devices, (1, 1)), programs.AXES)
    for name in args.models:
        program = compile_round(name, args.width, mesh)
        total, memory = demands(program.as_text()), program.memory_analysis()
        held = sum(getattr(memory, f"{n}_size_in_bytes") for n in ("argument", "output", "temp"))
        rows[name] = {
            "launches per sweep": total["launches"] / SWEEPS,
            # After a round the host waits for the rows' status, and for a review.
            "waits per sweep": (total["waits"] + 2) / SWEEPS,
            "MB moved per chain and sweep": total["bytes"] / SWEEPS / chains / 1e6,
            "MB held per chain": held / chains / 1e6,
        }
    table = pd.DataFrame(rows)
    print(f"Estimates for {chains:,} chains\n{table.to_string(float_format='{:.3g}'.format)}")
    return table


if __name__ == "__main__":
    main()
