"""A delay from each counted event to its report."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

from scipy.special import gammaincinv

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.parts.progression import Period
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model

_RARE = 0.01


@dataclass(frozen=True)
class Delay(Period):
    argument = "delay"
    mean, shape = "mean_delay", "delay_shape"

    def check(self, model: Model, data: Incidence) -> None:
        if model.incubation is None:
            return
        if data.event == "removal":
            raise InputError(
                "incubation is for counts of onsets, but these are of removals. Use delay= "
                "(--delay) for the time from a removal to its report, or drop incubation."
            )
        mean, sd = model.incubation
        shortest = gammaincinv((mean / sd) ** 2, _RARE) * sd**2 / mean
        if early := data.filled_counts[data.edges[1:] - data.edges[0] < shortest].sum():
            unit = "days" if data.start_date else "units of time"
            warnings.warn(
                f"The first {shortest:.2g} {unit} of the data hold {early:,} of the onsets, too "
                "soon for infections after the start, so early values of R are unreliable. Begin "
                "the counts an incubation period earlier: 0 for no cases, or None if unobserved.",
                stacklevel=1,
            )
