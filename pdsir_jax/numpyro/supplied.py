"""The parameters that a user's NumPyro model supplies to an epidemic, under either engine."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import numpyro.distributions as dist

from pdsir_jax.model.arguments import NUMBERS_OR_PRIORS
from pdsir_jax.model.compartments import Model
from pdsir_jax.model.parts.groups import SUSCEPTIBILITY
from pdsir_jax.model.parts.start import SHARE
from pdsir_jax.model.unknowns import Unknown
from pdsir_jax.runtime.checks import InputError


def with_unknowns(model: Any, params: Mapping[str, Any]) -> Model:
    """Mark what ``params`` supplies as unknown. The priors put in serve only to start from."""
    for unknown in model.unknowns:
        if params.keys() & unknown.names and model.priors.keys() & unknown.names:
            raise InputError(
                f"{unknown.names[-1]} is in params and has a prior in the model. Inside a NumPyro "
                "model, state priors with numpyro.sample or with priors=, not both."
            )
    changes: dict[str, Any] = {
        name: dist.Beta(5, 5) if unknown.support.upper == 1 else dist.LogNormal(-1.0, 1.0)
        for name, unknown in NUMBERS_OR_PRIORS.items()
        if name in params
    }
    rough = {SHARE.name: dist.Beta(5, 1), SUSCEPTIBILITY.name: dist.LogNormal(0.0, 0.5)}
    changes["priors"] = model.priors | {name: x for name, x in rough.items() if name in params}
    for stage, family in model.all_families.items():
        if stage.shape in params and isinstance(family.shape, float):
            unknown = copy.copy(family)
            unknown.shape = dist.Gamma(25, 25 / family.shape)
            changes[stage.argument] = unknown
    return replace(model, **changes)


def refuse_given(params: Mapping[str, Any], unknowns: Mapping[str, Unknown]) -> None:
    """Refuse values for what the epidemic must sample itself."""
    for name, unknown in unknowns.items():
        if name in params and unknown.is_drawn:
            raise InputError(f"The epidemic draws {name} from its own law. Drop it from params.")
        if name in params and (
            not unknown.is_positive or (unknown.prior_on_first and np.ndim(params[name]))
        ):
            raise InputError(
                f"Under NumPyro, {name} cannot be given like this. An unknown infectious or change "
                "point takes its prior from the model; with drift, give the first interval's R0 or "
                "beta alone."
            )
