"""How an unknown is declared. The command line reads this too, so it does not import JAX."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

RATE = "contact_rate"  # The log of beta S(0), which no population size enters.


def namespace(*arrays: Any) -> Any:
    """``jax.numpy`` if any of the arrays is JAX's, else NumPy, so that one formula serves both."""
    foreign = (x for x in arrays if not isinstance(x, np.ndarray | np.generic | float | int))
    return next((x.__array_namespace__() for x in foreign), np)


@dataclass(frozen=True)
class Positive:
    """Positive numbers, sampled as their logs."""

    upper: float = math.inf
    wanted: str = "above zero and finite"

    def free(self, value: Any) -> Any:
        return namespace(value).log(value)

    def log_value(self, free: Any) -> Any:
        return free

    def value(self, free: Any) -> Any:
        return namespace(free).exp(self.log_value(free))

    def log_slope(self, free: Any) -> Any:
        """The log of the derivative of :meth:`log_value`."""
        return 0.0


@dataclass(frozen=True)
class Probability(Positive):
    """Probabilities, sampled as their logits."""

    upper: float = 1.0
    wanted: str = "a probability, above zero and at most 1 (for 50%, write 0.5)"

    def free(self, value: Any) -> Any:
        return super().free(value) - namespace(value).log1p(-value)

    def log_value(self, free: Any) -> Any:
        return -namespace(free).logaddexp(0, -free)

    def log_slope(self, free: Any) -> Any:
        return self.log_value(-free)


@dataclass(frozen=True)
class Bounded(Probability):
    """Positive numbers up to ``upper``, sampled as the logits of their share of it."""

    def free(self, value: Any) -> Any:
        return super().free(namespace(value).minimum(value / self.upper, 1 - 1e-12))

    def log_value(self, free: Any) -> Any:
        return super().log_value(free) + math.log(self.upper)

    def log_slope(self, free: Any) -> Any:
        return super().log_value(-free)


@dataclass(frozen=True)
class Untransformed(Positive):
    """Numbers that are sampled as they are."""

    def free(self, value: Any) -> Any:
        return value

    def value(self, free: Any) -> Any:
        return free


@dataclass(frozen=True)
class Whole(Untransformed):
    wanted: str = "a whole number, 0 or more"


@dataclass(frozen=True)
class Time(Untransformed):
    wanted: str = "a time, on the scale of the data's edges"


@dataclass(frozen=True)
class Unknown:
    """One unknown of a model.

    Attributes:
        name: Its name in ``Params``.
        names: Its names for users, each of which fixes the others. The last gets the default prior.
        axis: The axis along which it has several values, if any.
        prior_on_first: Whether the stated prior is that of its first entry alone.
        is_relative: Whether its first entry is 1, and the stated prior is that of the others.
        is_duration: Whether it is a length of time.
        is_spread: Whether it is the standard deviation of other unknowns, or of errors.
        is_drawn: Whether its part gives its law, so that it takes no prior and needs no value.
        meaning: The help of its flag, if it has one.
    """

    name: str
    names: tuple[str, ...]
    support: Positive = Positive()
    axis: str | None = None
    prior_on_first: bool = False
    is_relative: bool = False
    is_duration: bool = False
    is_spread: bool = False
    is_drawn: bool = False
    may_be_zero: bool = False
    meaning: str = ""

    @classmethod
    def called(cls, name: str, **declaration: Any) -> "Unknown":
        """An unknown with one name."""
        return cls(name, (name,), **declaration)

    @property
    def is_whole(self) -> bool:
        return isinstance(self.support, Whole)

    @property
    def is_time(self) -> bool:
        return isinstance(self.support, Time)

    @property
    def is_positive(self) -> bool:
        """Whether its values have logs."""
        return not isinstance(self.support, Untransformed)

    def admits(self, values: Any) -> bool:
        least = (values >= 0) if self.may_be_zero else (values > 0) | self.is_time
        if self.is_whole:
            least &= np.round(values) == values
        return bool(np.all(least & (values <= self.support.upper) & np.isfinite(values)))
