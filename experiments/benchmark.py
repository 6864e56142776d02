"""The benchmark. The measure is bulk ESS per second of the worst of beta, lam and R0.

Each section runs in fresh processes, on one core unless it says otherwise. It needs Linux, to
pin them. With a GPU, the same command measures the GPU.
"""

import argparse
import importlib.util
import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import fmean

import pandas as pd

from experiments.common import PAPER_DATA
from experiments.waits import WAITS
from experiments.workloads import REAL_FILES

# Of the paper's sampler for lam, from 1,000,000 and 600,000 iterations of the R package.
ITERATIONS_PER_DRAW = {"paper": 2200, "ebola": 3600}
ROUNDS = 5  # The two sides of a ratio take turns, since a shared machine's speed drifts.
VARIANTS = (
    "log-normal-priors",
    "gamma-period",
    "seir-onsets",
    "removals",
    "reporting-known",
    "reporting-unknown",
    "reporting-unknown-vague",
    "gap",
    "numpyro",
    "outbreak",
)
COMPARED = ("paper", "ebola", "hidden-1000", "hidden-20000", "seir-onsets", "removals")
UNCACHED = {"JAX_ENABLE_COMPILATION_CACHE": "0", "PYTHONPATH": "."}
SECTIONS = (
    "sampling",
    "process",
    "cores",
    "scaling",
    "approximate",
    "real",
    "variants",
    "hidden",
    "seen",
    "groups",
    "study",
    "large",
    "million",
)


class Benchmark:
    def __init__(self, args: argparse.Namespace) -> None:
        self.args, self.rows, self._baselines = args, {}, {}

    def note(self, name: str, value: float) -> None:
        self.rows[name] = value
        print(
            f"{name:<66}{value:>12,.0f}" if value >= 1000 else f"{name:<66}{value:>12.3g}",
            flush=True,
        )

    def launch(self, command: list[str], core: int | None = 0, **keywords) -> subprocess.Popen:
        pin = [] if core is None else ["taskset", "-c", str(sorted(os.sched_getaffinity(0))[core])]
        return subprocess.Popen([*pin, *command], stdout=subprocess.PIPE, text=True, **keywords)

    def start(self, core: int | None = 0, **keywords) -> subprocess.Popen:
        """A process that measures whatever it is sent, and compiles each workload once."""
        mode = "quick" if self.args.quick else "full"
        command = [
            sys.executable,
            "-m",
            "experiments.workloads",
            str(self.args.data.resolve()),
            mode,
        ]
        return self.launch(command, core, stdin=subprocess.PIPE, **keywords)

    def measure(self, *names: str, core: int | None = 0) -> dict:
        with self.start(core) as worker:
            return {name: ask(name, worker)[0] for name in names}

    def seconds_of_peer(self, name: str) -> float | None:
        if not self.args.peer:
            return None
        command = [word.replace("{}", name) for word in shlex.split(self.args.peer)]
        return float(output_of(self.launch(command)).split()[-1])

    def baseline(self, name: str) -> float:
        """Seconds per effective draw of the peer, or else of our own ``sampler="pdsir"``."""
        if name not in self._baselines:
            self.sampling([name])
        return self._baselines[name]

    def describe(self, name: str, result: dict) -> None:
        self.note(f"{name}: iterations per effective draw", result["iterations"] / result["ess"])
        self.note(f"{name}: ESS per second", rate(result))

    def sampling(self, names=ITERATIONS_PER_DRAW) -> None:
        for name in ["paper"] if self.args.quick else names:
            with self.start() as worker:
                rounds = [
                    (*ask(f"pdsir-{name}", worker), self.seconds_of_peer(name), *ask(name, worker))
                    for _ in range(ROUNDS)
                ]
            own, peer, fast = zip(*rounds, strict=True)
            seconds = 1 / rate(pooled(own), "iterations")
            if self.args.peer:
                self.note(f"{name}: peer, ms per iteration", 1000 * fmean(peer))
                self.note(
                    f"{name}: our pdsir sampler, iterations per second over the peer",
                    fmean(peer) / seconds,
                )
                seconds = fmean(peer)
            self._baselines[name] = seconds * ITERATIONS_PER_DRAW[name]
            self.describe(name, pooled(fast))
            self.note(f"{name}: over the baseline", rate(pooled(fast)) * self._baselines[name])

    def process(self) -> None:
        """The command from start to exit, on all cores, with an empty cache and then again."""
        for name in ITERATIONS_PER_DRAW:
            with tempfile.TemporaryDirectory() as folder:
                command = [
                    sys.executable,
                    "-m",
                    "pdsir_jax",
                    "fit",
                    *fit_arguments(name, Path(folder)),
                ]
                environment = os.environ | {
                    "PDSIR_CACHE_DIR": folder,
                    "JAX_ENABLE_COMPILATION_CACHE": "0",
                }
                seconds = []
                for _ in range(2):
                    started = time.perf_counter()
                    output_of(
                        self.launch(command, None, env=environment, stderr=subprocess.DEVNULL)
                    )
                    seconds.append(time.perf_counter() - started)
            self.note(f"{name}: cold process to ESS 1,000, seconds", seconds[0])
            self.note(
                f"{name}: the baseline's time to that ESS, over it",
                1000 * self.baseline(name) / seconds[0],
            )
            self.note(f"{name}: warm over cold", seconds[1] / seconds[0])

    def cores(self) -> None:
        with self.start() as first, self.start(-1) as last, self.start(None) as free:
            ask("paper", first, last, free)  # To compile.
            rounds = [
                (*ask("paper", first), *ask("paper", free), *ask("paper", first, last))
                for _ in range(ROUNDS)
            ]
            (vectorised,) = ask("paper-vmap", first)
        one, every, *pair = (
            rate(pooled(results), "iterations") for results in zip(*rounds, strict=True)
        )
        self.note("four chains, all cores over one", every / one)
        self.note("the machine's ceiling: two separate processes over one", sum(pair) / one)
        self.note("vmap of four chains over one at a time", rate(vectorised, "iterations") / one)

    def scaling(self) -> None:
        results = list(self.measure("scale-3", "scale-4", "scale-5").values())
        for power, result in enumerate(results, 3):
            self.describe(f"S(0) = 10^{power}", result)
        for power in (3, 4):
            self.note(
                f"time per draw, 10^{power + 1} over 10^{power}",
                rate(results[power - 3]) / rate(results[power - 2]),
            )

    def real(self) -> None:
        present = [
            name for name, (file, *_) in REAL_FILES.items() if (self.args.data / file).exists()
        ]
        for name, result in self.measure(*present).items():
            self.describe(name, result)

    def variants(self) -> None:
        with self.start() as worker:
            for name in VARIANTS:
                rounds = [(*ask(name, worker), *ask("paper", worker)) for _ in range(2)]
                result, plain = map(pooled, zip(*rounds, strict=True))
                self.describe(name, result)
                self.note(f"{name}: over plain SIR", rate(result) / rate(plain))

    def seen(self) -> None:
        """One outbreak, seen in three ways."""
        names = ("one-stream", "two-streams", "delay")
        with self.start() as worker:
            rounds = [[ask(name, worker)[0] for name in names] for _ in range(2)]
        plain, *others = map(pooled, zip(*rounds, strict=True))
        for name, result in zip(names[1:], others, strict=True):
            self.describe(name, result)
            self.note(f"{name}: over the plain fit", rate(result) / rate(plain))

    def groups(self) -> None:
        """Outbreaks of the paper's size in groups, against the fit of their pooled counts."""
        names = ("1", "1-pooled", "4", "4-pooled", "4-susceptibility", "16")
        with self.start() as worker:
            rounds = [[ask(f"groups-{name}", worker)[0] for name in names] for _ in range(3)]
        results = dict(zip(names, map(pooled, zip(*rounds, strict=True)), strict=True))
        for name in ("1", "4", "4-susceptibility"):
            self.describe(f"groups-{name}", results[name])
            ratio = rate(results[name]) / rate(results[f"{name[0]}-pooled"])
            self.note(f"groups-{name}: over the pooled fit", ratio)
        sweeps = [rate(results[name], "iterations") for name in ("4", "16")]
        self.note("time per sweep, 16 groups over 4", sweeps[0] / sweeps[1])

    def hidden(self) -> None:
        """Half of the cases reported: our sampler and pypomp's particle MCMC."""
        if not importlib.util.find_spec("pypomp"):
            print("The peer is skipped, as pypomp is absent: pip install '.[peer]' adds it.")
            for name, result in self.measure("hidden-1000", "hidden-20000").items():
                self.note(f"{name}: ESS per second", rate(result))
            return
        process = self.launch([sys.executable, "-m", "experiments.particle_mcmc"])
        for name, result in json.loads(output_of(process)).items():
            self.note(f"{name}: pypomp, ESS per second", peer := rate(result["peer"]))
            for engine, ours in result["ours"].items():
                self.note(f"{name}: {engine}, ESS per second", rate(ours))
                self.note(f"{name}: {engine}, over pypomp", rate(ours) / peer)
            for unknown, bias in result["bias"].items():
                self.note(f"{name}: pypomp's bias in log {unknown}, in SDs", bias)

    def approximate(self) -> None:
        """The approximate engine on large counts, beside the exact one."""
        script = ["experiments.large_counts", "--only", "speed", "--data", str(self.args.data)]
        for name, value in json.loads(
            output_of(self.launch([sys.executable, "-m", *script]))
        ).items():
            self.note(name, value)

    def study(self) -> None:
        (result,) = self.measure("study", core=None).values()
        self.note(
            "a replicate over one compiled fit, all cores", result["replicate"] / result["single"]
        )

    def large(self, names=("1000-intervals", "half-of-10000")) -> None:
        for name in names:
            (result,) = self.measure(name, core=None).values()
            result["seconds"] = result["compile"] + result["warmup"] + result["sampling"]
            for column in ("cases", "converged", "ess", "seconds", "megabytes"):
                self.note(f"{name}, all cores: {column}", result[column])

    def million(self) -> None:
        self.large(["million"])

    def against(self, commit: str) -> None:
        """This tree over another commit. Each round has fresh processes, which compile anew."""
        with tempfile.TemporaryDirectory() as folder:
            archive = subprocess.run(["git", "archive", commit], capture_output=True, check=True)
            subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
            # Both sides run this tree's workloads, on their own package.
            shutil.copytree("experiments", Path(folder) / "experiments", dirs_exist_ok=True)
            uncached = os.environ | UNCACHED | {"PDSIR_CACHE": "0"}
            for name in self.args.workloads:
                if name in WAITS:
                    self.wait(name, commit, folder)
                    continue
                rounds, turns = [], 3 if name in ITERATIONS_PER_DRAW else 1  # Those two are brief.
                for _ in range(self.args.rounds):
                    with (
                        self.start(env=uncached) as now,
                        self.start(cwd=folder, env=uncached) as then,
                    ):
                        rounds += [(*ask(name, now), *ask(name, then)) for _ in range(turns)]
                new, old = map(pooled, zip(*rounds, strict=True))
                for what, of in (("iterations", "iterations"), ("ESS", "ess")):
                    self.note(
                        f"{name}: {what} per second, over {commit}", rate(new, of) / rate(old, of)
                    )
                if "compile" in new:
                    self.note(f"{name}: compiling, over {commit}", new["compile"] / old["compile"])

    def wait(self, name: str, commit: str, folder: str) -> None:
        """A whole process on all cores, with an empty cache and then again."""
        arguments, runs, is_released = WAITS[name]
        seconds = {}
        for tree in (".", folder)[: 1 + is_released]:
            with tempfile.TemporaryDirectory() as cache:
                environment = os.environ | UNCACHED | {"PDSIR_CACHE_DIR": cache}
                options = {"cwd": tree, "env": environment, "stderr": subprocess.DEVNULL}
                for run in runs:
                    started = time.perf_counter()
                    output_of(self.launch([sys.executable, *arguments], None, **options))
                    seconds[tree, run] = time.perf_counter() - started
        for run in runs:
            self.note(f"{name}, {run}: seconds", seconds[".", run])
            if is_released:
                self.note(f"{name}, {run}: over {commit}", seconds[".", run] / seconds[folder, run])


def rate(result: dict, of: str = "ess") -> float:
    return result[of] / result["sampling"]


def pooled(results) -> dict:
    return {name: sum(result[name] for result in results) for name in results[0]}


def ask(name: str, *workers: subprocess.Popen) -> list[dict]:
    """Have the workers measure a workload, all at the same time."""
    for worker in workers:
        print(name, file=worker.stdin, flush=True)
    lines = [worker.stdout.readline() for worker in workers]
    if not all(lines):
        raise SystemExit(f"The workload {name} failed.")
    return [json.loads(line) for line in lines]


def output_of(process: subprocess.Popen) -> str:
    output = process.communicate()[0]
    if process.returncode:
        raise SystemExit(f"{shlex.join(process.args)} failed with status {process.returncode}.")
    return output


def fit_arguments(name: str, folder: Path) -> list[str]:
    if name == "ebola":
        return ["--example", "ebola"]
    edges, file = PAPER_DATA.edges.round(6), folder / "counts.csv"
    pd.DataFrame({"start": edges[:-1], "end": edges[1:], "count": PAPER_DATA.counts}).to_csv(
        file, index=False
    )
    options = "--susceptible 1000 --infectious 10 --period weibull --shape 2"
    return [str(file), *options.split(), "--prior=beta=Gamma(0.01,1)", "--prior=lam=Gamma(0.01,1)"]


def main(argv=None) -> pd.Series:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peer", help="a command that prints seconds per iteration; {} stands for paper or ebola"
    )
    parser.add_argument(
        "--data", type=Path, default=Path("data"), help="a folder with the real series"
    )
    parser.add_argument("--only", nargs="+", choices=SECTIONS, default=SECTIONS)
    parser.add_argument(
        "--quick", action="store_true", help="one short section, to see that it works"
    )
    parser.add_argument("--against", metavar="COMMIT", help="compare with this commit instead")
    parser.add_argument("--workloads", nargs="+", default=(*COMPARED, *WAITS), help="for --against")
    parser.add_argument("--rounds", type=int, default=2, help="for --against")
    args = parser.parse_args(argv)
    benchmark = Benchmark(args)
    if args.against:
        benchmark.against(args.against)
        return pd.Series(benchmark.rows)
    print("Baseline:", "the peer" if args.peer else 'our own sampler="pdsir"')
    for section in SECTIONS[:1] if args.quick else args.only:
        getattr(benchmark, section)()
    return pd.Series(benchmark.rows)


if __name__ == "__main__":
    main()
