"""A delay from each counted event to its report."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from pdsir_jax.model.parts.progression import Period

if TYPE_CHECKING:
    pass


@dataclass(frozen=True)
class Delay(Period):
    argument = "delay"
    mean, shape = "mean_delay", "delay_shape"
