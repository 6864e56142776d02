"""Exact Bayesian inference for stochastic epidemic models from incidence counts."""

import importlib
from typing import TYPE_CHECKING, Any

from pdsir_jax.runtime import sources as _sources  # noqa: F401

if TYPE_CHECKING:
    from pdsir_jax import kernels, numpyro
    from pdsir_jax.data.examples import load_example
    from pdsir_jax.data.incidence import Incidence
    from pdsir_jax.data.reading import ReadingWarning, read_contacts, read_incidence, read_places
    from pdsir_jax.engines.exact.simulation import Outbreak, simulate
    from pdsir_jax.estimate import mean_field_estimate
    from pdsir_jax.model.compartments import SEIR, SIR
    from pdsir_jax.model.outbreak_model import outbreak_model
    from pdsir_jax.model.periods import Exponential, Gamma, LogNormal, PeriodFamily, Weibull
    from pdsir_jax.model.surveillance_model import surveillance_model
    from pdsir_jax.results.fit import Fit, load
    from pdsir_jax.runtime.checks import InputError
    from pdsir_jax.sampling.fitting import ConvergenceWarning, fit, fit_many
    from pdsir_jax.studies import (
        Backtest,
        Comparison,
        Overview,
        Study,
        backtest,
        compare,
        coverage,
        monitor,
    )

__version__ = "0.1.0"

# Names load on first use, so that reading a file or printing help does not wait for JAX.
_MODULES = {
    "runtime.checks": ("InputError",),
    "data.examples": ("load_example",),
    "data.incidence": ("Incidence",),
    "data.reading": ("ReadingWarning", "read_contacts", "read_incidence", "read_places"),
    "estimate": ("mean_field_estimate",),
    "sampling.fitting": ("ConvergenceWarning", "fit", "fit_many"),
    "model.compartments": ("SEIR", "SIR"),
    "model.outbreak_model": ("outbreak_model",),
    "model.periods": ("Exponential", "Gamma", "LogNormal", "PeriodFamily", "Weibull"),
    "engines.exact.simulation": ("Outbreak", "simulate"),
    "model.surveillance_model": ("surveillance_model",),
    "results.fit": ("Fit", "load"),
    "studies": (
        "Backtest",
        "Comparison",
        "Overview",
        "Study",
        "backtest",
        "compare",
        "coverage",
        "monitor",
    ),
}
_SUBMODULES = ("kernels", "numpyro")

__all__ = [
    "SEIR",
    "SIR",
    "Backtest",
    "Comparison",
    "ConvergenceWarning",
    "Exponential",
    "Fit",
    "Gamma",
    "Incidence",
    "InputError",
    "LogNormal",
    "Outbreak",
    "Overview",
    "PeriodFamily",
    "ReadingWarning",
    "Study",
    "Weibull",
    "backtest",
    "compare",
    "coverage",
    "fit",
    "fit_many",
    "kernels",
    "load",
    "load_example",
    "mean_field_estimate",
    "monitor",
    "numpyro",
    "outbreak_model",
    "read_contacts",
    "read_incidence",
    "read_places",
    "simulate",
    "surveillance_model",
]


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
