"""The keys that commands print. `python -m tests.release.commands` lists them, for a release."""

import contextlib
import io
import json
import shlex
import tempfile
from pathlib import Path

from pdsir_jax.cli.main import main

FILES = {
    "counts.csv": "start,end,count\n0,1,3\n1,2,5\n2,3,2\n",
    "late.csv": "start,end,count,share\n0,1,0,1\n1,2,5,1\n2,3,2,0.4\n",
    "groups.csv": "start,end,young,old\n0,1,2,0\n1,2,2,1\n2,3,0,1\n",
    "contacts.csv": ",young,old\nyoung,5,1.25\nold,1,2\n",
}
WEIBULL = "--period weibull --shape 2"
PLAIN = f"--susceptible 15 --infectious 2 {WEIBULL} --prior beta=Gamma(4,30) --prior lam=Gamma(4,4)"
STATED = f"{WEIBULL} --prior R0=LogNormal(0.5,0.5) --prior mean_period=LogNormal(0,0.4)"
QUICK = "--num-chains 2 --num-samples 100"
STORED = shlex.quote(str(Path(__file__).with_name("format-2")))
COMMANDS = {
    "fit": f"fit counts.csv {PLAIN} {QUICK}",
    "backtest": f"backtest counts.csv {PLAIN} {QUICK} --origin 2",
    "coverage": f"coverage {PLAIN} --edges 0,1,2,3 --replicates 2",
    "fit-groups": f"fit groups.csv --susceptible young=6,old=10 --infectious young=2 {STATED} "
    f"--contacts contacts.csv --prior susceptibility=LogNormal(0,0.5) {QUICK}",
    "fit-delay": f"fit late.csv --susceptible 16 --infectious 3 {STATED} --completeness share "
    f"--delay gamma --delay-shape 6 --prior mean_delay=LogNormal(-0.7,0.3) {QUICK}",
    "forecast-groups": f"forecast {STORED}/groups.netcdf --num-draws 50",
    "forecast-removals": f"forecast {STORED}/removals.netcdf --num-draws 50",
}


def key_paths(value, prefix=""):
    """Every key, after the keys that lead to it. The rows of a list share theirs."""
    if isinstance(value, list):
        return {path for row in value for path in key_paths(row, f"{prefix}[]")}
    if not isinstance(value, dict):
        return set()
    below = (key_paths(inner, f"{prefix}.{key}") for key, inner in value.items())
    return {f"{prefix}.{key}" for key in value}.union(*below)


def printed_keys(name):
    output = io.StringIO()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for file, text in FILES.items():
            Path(file).write_text(text)
        with contextlib.redirect_stdout(output):
            assert main(shlex.split(f"{COMMANDS[name]} --json")) in (0, 3)
    return key_paths(json.loads(output.getvalue()))


if __name__ == "__main__":
    rows = (f'"{name}": {json.dumps(sorted(printed_keys(name)))}' for name in COMMANDS)
    print("{\n" + ",\n".join(rows) + "\n}")
