"""Families of distributions for the latent and the infectious period."""

import copy
import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from pdsir_jax.model.supports import log_density
from pdsir_jax.runtime.checks import positive_number
from pdsir_jax.runtime.logarithm import log, softplus

# Periods are differences of float64 times, so any below 1e-16 of the time would round to zero
# and be lost. Those below this share of the mean are drawn as that long instead: no count can
# tell, and there is room for times up to a few thousand mean periods.
SHORTEST_SHARE = 1e-12
_FAR = 14.0  # Tails are measured from this log of a period over its mean to twice that, near 1e12.


class PeriodFamily:
    """A family in which a period is ``X / lam``, with ``X`` drawn from :meth:`unit`.

    A new family defines :meth:`unit` and nothing else. The other methods are general forms
    that a family may replace by faster ones.

    Args:
        shape: A positive number, or a NumPyro distribution as its prior.
    """

    def __init__(self, shape: Any) -> None:
        if not isinstance(shape, dist.Distribution):
            shape = positive_number(f"The shape of {type(self).__name__}", shape)
        self.shape = shape

    def unit(self, shape: Any) -> dist.Distribution:
        """The distribution of a period when ``lam`` is 1. Its variance must be finite."""
        raise NotImplementedError(f"{type(self).__name__} must define unit(self, shape).")

    def power(self, shape: Any) -> Any:
        """The ``p`` for which periods scale as ``lam ** (-1 / p)``."""
        return 1.0

    def log_mean(self, shape: Any) -> ArrayLike:
        return jnp.log(self.unit(shape).mean)

    def log_spread(self, shape: Any) -> ArrayLike:
        """Roughly the standard deviation of the log of a period."""
        unit = self.unit(shape)
        return jnp.sqrt(jnp.log1p(unit.variance / unit.mean**2))

    def log_density(self, x: Array, shape: Any) -> Array:
        return log_density(self.unit(shape), x)

    def log_density_ratio(self, new: Array, old: Array, shape: Any) -> Array:
        return self.log_density(new, shape) - self.log_density(old, shape)

    def sample(self, key: Array, size: int, shape: Any) -> Array:
        return self.unit(shape).sample(key, (size,))

    def conjugate_terms(self, x: Array, shape: Any) -> tuple[Any, Array] | None:
        """``(a, b)`` if the density of the period ``x`` is ``lam**a * exp(-lam * b)`` in lam."""
        return None

    def tail_powers(self, shape: Any) -> tuple[Any, Any]:
        """``(a, b)`` if periods fall below a small x as ``x**a``, above a large as ``x**-b``."""
        logs = self.log_mean(shape) + _FAR * jnp.array([-1, -2, 1, 2])
        densities = self.log_density(jnp.exp(logs), shape) + logs
        powers = jnp.nan_to_num((densities[::2] - densities[1::2]) / _FAR, nan=jnp.inf)
        return jnp.maximum(powers[0], 1e-3), jnp.maximum(powers[1], 1)

    # Truncated periods are drawn by importance sampling, from a proposal law whose hazard inverts
    # in closed form. The general one is the Dagum distribution: the log-logistic distribution
    # function to the power `skew`, so that its tails have the powers skew / scale and 1 / scale.
    # Neither exceeds the family's, which bounds the importance weight.

    def hazard(self, x: Array, shape: Any) -> Array:
        """The proposal law's cumulative hazard."""
        location, scale, skew = self._proposal(shape)
        odds = (log(x) - location) / scale
        if skew is None:
            return softplus(odds)
        return -jax.nn.log1mexp(skew * jnp.logaddexp(0, -odds))

    def inverse_hazard(self, hazard: Array, shape: Any) -> Array:
        location, scale, skew = self._proposal(shape)
        if skew is None:
            return jnp.exp(location + scale * log(jnp.expm1(hazard)))
        return jnp.exp(location - scale * jnp.log(jnp.expm1(-jax.nn.log1mexp(hazard) / skew)))

    def log_weight(self, x: Array, shape: Any) -> Array:
        """The log of the family's density over that of the proposal law."""
        location, scale, skew = self._proposal(shape)
        odds, skew = (log(x) - location) / scale, 1.0 if skew is None else skew
        proposal = skew * odds - (skew + 1) * softplus(odds) - log(x) - jnp.log(scale / skew)
        return self.log_density(x, shape) - proposal

    def _proposal(self, shape: Any) -> tuple[Any, Any, Any]:
        """Its location, scale and skew; the skew is ``None`` where the cheaper 1 serves as well."""
        spread: Any = self.log_spread(shape)
        left, right = self.tail_powers(shape)
        # The mode and, nearly, the spread of the log are those of a log-normal like the family.
        mode, scale = self.log_mean(shape) - spread**2 / 2, jnp.maximum(0.65 * spread, 1 / right)
        if isinstance(left, float) and left >= 2:
            return mode, jnp.maximum(scale, 1 / left), None
        skew = jnp.minimum(left * scale, 1)
        return mode - scale * jnp.log(skew), scale, skew

    def without_prior(self) -> "PeriodFamily":
        """This family with ``None`` for an unknown shape."""
        family = copy.copy(self)
        if not isinstance(self.shape, float):
            family.shape = None
        return family

    def as_key(self) -> "PeriodFamily":
        """:meth:`without_prior`, marked with its law so that it can key a compilation."""
        family = self.without_prior()
        if type(self) not in BUILT_IN:
            # The law may read anything that has changed since it was last compiled.
            with jax.enable_x64(True):
                program = jax.make_jaxpr(lambda: law_values(family))()
            arrays = [np.asarray(c) for c in program.consts if not isinstance(c, jax.core.Tracer)]
            vars(family)["_program"] = (str(program), *(array.tobytes() for array in arrays))
        return family

    def __eq__(self, other: Any) -> bool:
        if type(self) is not type(other):
            return False
        mine, theirs = (jax.tree.flatten(vars(family)) for family in (self, other))
        pairs = zip(mine[0], theirs[0], strict=True)
        return mine[1:] == theirs[1:] and all(a is b or np.array_equal(a, b) for a, b in pairs)

    def __hash__(self) -> int:
        return hash((type(self), self.shape if isinstance(self.shape, float) else None))

    def __repr__(self) -> str:
        shape = repr(self.shape).removesuffix(".0") if isinstance(self.shape, float) else "unknown"
        return f"{type(self).__name__}({shape})"


class Weibull(PeriodFamily):
    """Periods with distribution function ``1 - exp(-lam * x**shape)``."""

    def unit(self, shape: Any) -> dist.Distribution:
        return dist.Weibull(1.0, shape)

    def power(self, shape: Any) -> Any:
        return shape

    def log_mean(self, shape: Any) -> ArrayLike:
        return math.lgamma(1 + 1 / shape) if isinstance(shape, float) else gammaln(1 + 1 / shape)

    def log_spread(self, shape: Any) -> ArrayLike:
        return math.pi / math.sqrt(6) / shape

    def log_density(self, x: Array, shape: Any) -> Array:
        return jnp.log(shape) + (shape - 1) * jnp.log(x) - _power(x, shape)

    def log_density_ratio(self, new: Array, old: Array, shape: Any) -> Array:
        ratio = _power(old, shape) - _power(new, shape)
        if isinstance(shape, float) and shape == 1:
            return ratio
        return ratio + (shape - 1) * log(new / old)

    def sample(self, key: Array, size: int, shape: Any) -> Array:
        return self.inverse_hazard(exponentials(key, size), shape)

    def conjugate_terms(self, x: Array, shape: Any) -> tuple[Any, Array]:
        return 1.0, _power(x, shape)

    def hazard(self, x: Array, shape: Any) -> Array:
        return _power(x, shape)

    def inverse_hazard(self, hazard: Array, shape: Any) -> Array:
        return _power(hazard, 1 / shape)

    def log_weight(self, x: Array, shape: Any) -> Array:
        return jnp.zeros_like(x)


class Exponential(Weibull):
    """Periods that end at the constant rate ``lam``: the Markov model."""

    def __init__(self) -> None:
        super().__init__(1.0)

    def __repr__(self) -> str:
        return "Exponential()"


class Gamma(PeriodFamily):
    """Gamma periods with rate ``lam``, whose mean is ``shape / lam``."""

    def unit(self, shape: Any) -> dist.Distribution:
        return dist.Gamma(shape, 1.0, validate_args=False)

    def log_density(self, x: Array, shape: Any) -> Array:
        if type(self).unit is not Gamma.unit:  # A family of the user's, built on this one.
            return super().log_density(x, shape)
        log_gamma = math.lgamma(shape) if isinstance(shape, float) else gammaln(shape)
        return jnp.where(x > 0, (shape - 1) * log(x) - x - log_gamma, -jnp.inf)

    def conjugate_terms(self, x: Array, shape: Any) -> tuple[Any, Array]:
        return shape, x

    def tail_powers(self, shape: Any) -> tuple[Any, Any]:
        return shape, math.inf


class LogNormal(PeriodFamily):
    """Periods with median ``1 / lam``, whose log has standard deviation ``sigma``."""

    def __init__(self, sigma: Any) -> None:
        super().__init__(sigma)

    def unit(self, shape: Any) -> dist.Distribution:
        return dist.LogNormal(0.0, shape, validate_args=False)

    def tail_powers(self, shape: Any) -> tuple[Any, Any]:
        return math.inf, math.inf


BUILT_IN = (Exponential, Weibull, Gamma, LogNormal)


def squared_variation(family: PeriodFamily, shape: Any) -> Any:
    """The variance of a period over its squared mean, for a shape or a NumPy array of them."""
    if type(family) in (Weibull, Exponential):
        log_gamma = np.vectorize(math.lgamma)
        return np.expm1(log_gamma(1 + 2 / shape) - 2 * log_gamma(1 + 1 / shape))
    if type(family) in BUILT_IN:
        return 1 / shape if type(family) is Gamma else np.expm1(shape**2)
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        unit = family.unit(shape)
        return np.asarray(unit.variance / unit.mean**2)


def law_values(family: PeriodFamily) -> Array:
    """A few numbers that tell a family's law from others. Files hold them, so they must stay."""
    family = copy.copy(family)  # What its methods cache must not become its attributes.

    def at(shape: Any) -> Array:
        log_mean = family.log_mean(shape)
        x = jnp.exp(log_mean) * jnp.array([0.013, 0.23, 0.61, 0.97, 1.09, 1.7, 4.3, 19])
        return jnp.hstack([family.power(shape), log_mean, family.log_density(x, shape)])

    known = isinstance(family.shape, float)
    return at(family.shape) if known else jax.vmap(at)(jnp.array([0.3, 1.7, 5.3, 23]))


@dataclass(frozen=True)
class Law:
    """One member of a family, in the data's unit of time."""

    family: PeriodFamily
    log_mean: Any
    shape: Any

    @classmethod
    def from_lam(cls, family: PeriodFamily, log_lam: Any, shape: Any) -> "Law":
        return cls(family, family.log_mean(shape) - log_lam / family.power(shape), shape)

    @property
    def log_rate(self) -> Array:
        """The log of the factor that turns a period into one of the unit distribution."""
        return self.family.log_mean(self.shape) - self.log_mean

    @property
    def log_lam(self) -> Array:
        return self.family.power(self.shape) * self.log_rate

    @property
    def shortest(self) -> Array:
        return SHORTEST_SHARE * jnp.exp(self.log_mean)

    def log_density(self, x: Array) -> Array:
        return self.family.log_density(self._to_unit(x), self.shape) + self.log_rate

    def log_density_ratio(self, x: Array, old_law: "Law", old_x: Array) -> Array:
        """The log of this law's density at ``x`` over that of ``old_law`` at ``old_x``."""
        if self.family.shape is None and old_law is not self:
            return self.log_density(x) - old_law.log_density(old_x)
        ratio = self.family.log_density_ratio(self._to_unit(x), old_law._to_unit(old_x), self.shape)
        return ratio + (old_law.log_mean - self.log_mean)

    def sample(self, key: Array, size: int) -> Array:
        return self._from_unit(self.family.sample(key, size, self.shape))

    def hazard(self, x: Array) -> Array:
        return self.family.hazard(self._to_unit(x), self.shape)

    def inverse_hazard(self, hazard: Array) -> Array:
        return self._from_unit(self.family.inverse_hazard(hazard, self.shape))

    def propose(self, uniform: Array, low: Array | None = None, high: Array | None = None) -> Array:
        """Draw from the proposal law, truncated to ``(low, high)`` if both are given."""
        if low is None or high is None:
            return self.inverse_hazard(-log(uniform))
        start = self.hazard(jnp.maximum(low, 0))
        mass = 1 - jnp.exp(start - self.hazard(high))
        return self.inverse_hazard(start - log(1 - uniform * mass))

    def log_weight(self, x: Array) -> Array:
        return self.family.log_weight(self._to_unit(jnp.maximum(x, self.shortest)), self.shape)

    def _to_unit(self, x: Array) -> Array:
        return x * jnp.exp(self.log_rate)

    def _from_unit(self, x: Array) -> Array:
        return jnp.maximum(x * jnp.exp(-self.log_rate), self.shortest)


def exponentials(key: Array, size: int) -> Array:
    """Unit exponentials that agree, up to rounding, with the 64-bit flag on and off."""
    high, low = jax.random.bits(key, (size, 2), jnp.uint32).astype(float).T
    uniform = (high + (low + 0.5) * 2.0**-32) * 2.0**-32
    return -jnp.log(jnp.minimum(uniform, 1 - jnp.finfo(uniform.dtype).eps))


def _power(x: Array, exponent: Any) -> Array:
    # A general power costs as much as a whole likelihood; the usual shapes need none.
    if isinstance(exponent, float) and exponent in (0.5, 1, 2):
        return jnp.sqrt(x) if exponent == 0.5 else x ** int(exponent)
    return jnp.exp(exponent * jnp.log(x))
