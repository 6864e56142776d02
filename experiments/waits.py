"""The jobs whose whole wait the benchmark times: arguments of Python, and the runs to make."""

from typing import NamedTuple


class Wait(NamedTuple):
    arguments: list[str]
    runs: tuple[str, ...] = ("nothing cached", "again")
    is_released: bool = True


_START = (
    "import dataclasses, jax, pdsir_jax as pdsir\n"
    "key, data = jax.random.key(0), pdsir.load_example('ebola')\n"
    "model = pdsir.SIR(pdsir.Weibull(2))\n"
)
_CUTS = (
    "for n in range(6, 51, 4):\n"
    "    cut = dataclasses.replace(data, counts=data.counts[:n], edges=data.edges[: n + 1])\n"
    "    pdsir.fit(key, model, cut, target_ess=200)"
)
_BACKTEST = (
    "data = dataclasses.replace(data, infectious=None)\n"
    "pdsir.backtest(key, pdsir.outbreak_model(15), data, origins=data.edges[10:50:2], horizon=28)"
)
_COMMAND = ["-m", "pdsir_jax", "fit", "--example", "ebola"]
WAITS = {
    "command": Wait(_COMMAND),
    "script": Wait(["-c", _START + "print(pdsir.fit(key, model, data).summary())"]),
    "twelve-cuts": Wait(["-c", _START + _CUTS], ("nothing cached",)),
    "outbreak-command": Wait([*_COMMAND, "--generation-time", "15"], is_released=False),
    "backtest": Wait(["-c", _START + _BACKTEST], ("nothing cached",), is_released=False),
}
