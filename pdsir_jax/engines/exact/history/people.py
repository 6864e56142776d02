"""The individuals of many outbreaks, in flat arrays."""

from typing import NamedTuple

import numpy as np


class People(NamedTuple):
    """In SIR, onset is infection."""

    outbreak: np.ndarray
    infection: np.ndarray
    onset: np.ndarray
    removal: np.ndarray
    group: np.ndarray
    infectiousness: np.ndarray

    def take(self, which: np.ndarray | slice) -> "People":
        return People(*(values[which] for values in self))

    def joined(self, others: "People") -> "People":
        return People(*map(np.concatenate, zip(self, others, strict=True)))


class Pending(NamedTuple):
    """Events that have happened, and whose reports are still to come."""

    outbreak: np.ndarray
    event: np.ndarray
    report: np.ndarray
    group: np.ndarray
