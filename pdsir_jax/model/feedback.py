"""Growth that slows as prevalence rises, by a change in behaviour or by control.

An epidemic meets a response once so many people are infectious that it passes some level. Counts
say only that this level lies above what has been seen, so it enters no likelihood, and its prior
is stated beside the highest prevalence so far. Past the level L, transmission has the factor
L / I(t), so that new infections no longer grow with I(t) (compare Capasso and Serio, 1978).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_SPREAD = 0.7  # Of the log of the level, a priori.
_FEWEST_INFECTIOUS = 10  # Nobody responds to a handful of cases.


def highest_prevalence(infectious: Float[np.ndarray, "draw time"], R_now: np.ndarray) -> np.ndarray:
    """The highest so far. A response takes time, so two generations' growth counts, up to twice."""
    return np.maximum(infectious.max(axis=1), infectious[:, -1] * np.minimum(R_now**2, 2))


class Feedback(NamedTuple):
    """The level in each draw, and the time between one look at prevalence and the next."""

    level: Float[np.ndarray, " draw"]
    step: float

    @classmethod
    def drawn(
        cls, rng: np.random.Generator, feedback: float, highest: np.ndarray, period: float
    ) -> "Feedback":
        """``highest`` is from :func:`highest_prevalence`, and ``period`` is the infectious one."""
        usual = feedback * np.maximum(highest, _FEWEST_INFECTIOUS)
        return cls(usual * rng.lognormal(0, _SPREAD, len(highest)), period / 4)

    def factor(self, infectious: np.ndarray, draws: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.level[draws] / np.maximum(infectious, self.level[draws])
