"""Studies of many fits: coverage on simulated data, backtests, and monitoring many places."""

from pdsir_jax.studies.backtesting import backtest
from pdsir_jax.studies.comparison import Comparison, compare
from pdsir_jax.studies.places.monitoring import monitor
from pdsir_jax.studies.places.overview import Overview
from pdsir_jax.studies.running import coverage
from pdsir_jax.studies.scorecard import Backtest
from pdsir_jax.studies.study import Study

__all__ = [
    "Backtest",
    "Comparison",
    "Overview",
    "Study",
    "backtest",
    "compare",
    "coverage",
    "monitor",
]
