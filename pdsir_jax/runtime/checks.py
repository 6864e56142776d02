"""The error that bad input raises, and checks of single arguments."""

import math
from typing import Any

import numpy as np


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


def real_number(name: str, value: Any) -> float:
    """Return ``value`` as a finite float."""
    array = np.asarray(value)
    if array.ndim != 0 or array.dtype.kind not in "iuf" or not math.isfinite(array):
        raise InputError(f"{name} must be a finite number, but is {value!r}.")
    return float(array)


def positive_number(name: str, value: Any) -> float:
    """Return ``value`` as a float above zero."""
    number = real_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be above zero, but is {number:g}.")
    return number


def whole_number(name: str, value: Any, minimum: int = 0) -> int:
    """Return ``value`` as an int no smaller than ``minimum``."""
    number = real_number(name, value)
    if number != int(number) or number < minimum:
        raise InputError(f"{name} must be a whole number, {minimum} or more, but is {number:g}.")
    return int(number)


def probability(name: str, value: Any) -> float:
    """Return ``value`` as a float strictly between 0 and 1."""
    number = real_number(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.9, but is {number:g}.")
    return number


def increasing_times(name: str, values: Any) -> np.ndarray:
    """Return ``values`` as a strictly increasing float array."""
    if np.asarray(values, dtype=object).ndim != 1:
        raise InputError(f"{name} must be a flat list of numbers, but is {values!r}.")
    entries = np.asarray(values, dtype=object).tolist()
    times = np.array([real_number(f"{name}[{k}]", t) for k, t in enumerate(entries)])
    for k in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise InputError(
            f"{name} must increase, but {name}[{k + 1}] = {times[k + 1]:g} follows "
            f"{name}[{k}] = {times[k]:g}. Sort them and remove repeats."
        )
    return times
