"""A model as plain data, for saved fits and checkpoints."""

import math
from typing import Any

import numpyro.distributions as dist

from pdsir_jax.model.compartments import SEIR, SIR, Model
from pdsir_jax.model.periods import PeriodFamily
from pdsir_jax.model.priors import StoredPrior, check_prior, describe_prior, parse_prior
from pdsir_jax.runtime.checks import InputError


def describe_model(model: Model) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        return value if isinstance(value, float) else describe_prior(value, exact=True)

    return {
        "periods": [[type(f).__name__, plain(f.shape)] for f in model.families.values()],
        "priors": {name: plain(prior) for name, prior in model.priors.items()},
        "change_points": list(model.change_points),
        "reporting": plain(model.reporting),
    }


def rebuild_model(description: dict[str, Any]) -> Model:
    """The model again. A prior or family that this process cannot build keeps its name."""
    periods = [_family(name, _number_or_prior(shape)) for name, shape in description["periods"]]
    kind: Any = SIR if len(periods) == 1 else SEIR
    return kind(
        *periods,
        priors={name: _number_or_prior(text) for name, text in description["priors"].items()},
        change_points=description["change_points"],
        reporting=_number_or_prior(description["reporting"]),
    )


def _number_or_prior(value: float | str) -> float | dist.Distribution | StoredPrior:
    if not isinstance(value, str):
        return value
    try:
        prior = parse_prior(value)
        check_prior("a stored fit", prior, size=math.prod(prior.batch_shape))
        return prior
    except InputError:  # Also for a prior that only an earlier release accepted.
        return StoredPrior(value)


def _family(name: str, shape: Any) -> PeriodFamily:
    classes = [PeriodFamily]
    for known in classes:
        classes += [child for child in known.__subclasses__() if child is not _UndefinedFamily]
    found = next((known for known in classes if known.__name__ == name), None)
    family: PeriodFamily = object.__new__(found or type(name, (_UndefinedFamily,), {}))
    family.shape = shape
    return family


class _UndefinedFamily(PeriodFamily):
    def unit(self, shape: Any) -> dist.Distribution:
        raise InputError(
            f"This fit uses the period family {type(self).__name__}. Define or import that class "
            "before loading the fit."
        )
