"""Studies of many fits: coverage and calibration on simulated data, and backtests on real data."""

from pdsir_jax.studies.backtesting import backtest
from pdsir_jax.studies.comparison import Comparison, compare
from pdsir_jax.studies.running import coverage
from pdsir_jax.studies.scorecard import Backtest
from pdsir_jax.studies.study import Study

__all__ = ["Backtest", "Comparison", "Study", "backtest", "compare", "coverage"]
