"""Priors that are cut off at the ends of an unknown's range."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from pdsir_jax.model.prior_tree import Priors
from pdsir_jax.model.priors import describe_prior
from pdsir_jax.model.supports import known_bounds, log_density
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.compiling import call

_LEAST_MASS = 1e-3  # With less, the prior is surely a mistake, and drawing from it takes long.


class CutOff(dist.Distribution):
    """Independent values, each from its own distribution between ``low`` and ``high``."""

    pytree_data_fields = ("entries", "low", "high", "log_mass")

    def __init__(
        self,
        entries: Sequence[dist.Distribution],
        low: ArrayLike,
        high: ArrayLike,
        log_mass: ArrayLike,
    ) -> None:
        self.entries, self.low, self.high, self.log_mass = tuple(entries), low, high, log_mass
        super().__init__(jnp.shape(low), validate_args=False)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:  # type: ignore[override]
        return constraints.interval(self.low, self.high)

    def log_prob(self, value: ArrayLike) -> Array:  # type: ignore[override]
        shape = jnp.broadcast_shapes(jnp.shape(value), self.batch_shape)
        columns = jnp.broadcast_to(value, shape).reshape(-1, len(self.entries)).T
        logs = [log_density(entry, x) for entry, x in zip(self.entries, columns, strict=True)]
        return jnp.stack(logs, axis=-1).reshape(shape) - self.log_mass

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        """By rejection."""
        shape = (*sample_shape, *self.batch_shape)

        def is_inside(values: Array) -> Array:
            return (values > self.low) & (values < self.high)

        def again(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            key, *keys = jax.random.split(carry[0], 1 + len(self.entries))
            new = [x.sample(k, sample_shape) for x, k in zip(self.entries, keys, strict=True)]
            drawn = jnp.stack([x.reshape(sample_shape) for x in new], axis=-1).reshape(shape)
            return key, jnp.where(is_inside(carry[1]), carry[1], drawn)

        first = (key, jnp.full(shape, jnp.nan, float))
        return lax.while_loop(lambda carry: ~is_inside(carry[1]).all(), again, first)[1]


def cut_off(name: str, prior: dist.Distribution, low: float, high: float) -> CutOff:
    """The prior on one value, given that it lies between these ends."""
    least, most = known_bounds(prior)
    mass = 1.0
    if least < low or most > high:
        low, high = max(low, least), min(high, most)
        mass = float(call(_mass, Priors(prior=prior), low, high, once=True)) if low < high else 0
        if not mass > _LEAST_MASS:
            raise InputError(
                f"The prior on {name}, {describe_prior(prior)}, has next to no mass where {name} "
                "can lie. Move it there."
            )
    ends = (np.float64(x) for x in (max(low, least), min(high, most), np.log(mass)))
    return CutOff([prior], *ends)


def side_by_side(priors: Sequence[CutOff]) -> CutOff:
    """One prior on a vector, from one for each entry."""
    ends = np.array([(prior.low, prior.high, prior.log_mass) for prior in priors]).T
    return CutOff([prior.entries[0] for prior in priors], *ends)


def _mass(priors: Priors, low: Array, high: Array) -> Array:
    """By the trapezoid rule on the logit scale, which copes with a pole at either end."""
    logits, step = jnp.linspace(-30, 30, 60_001, retstep=True)
    shares = jax.nn.sigmoid(logits)
    density = jnp.exp(log_density(priors["prior"], low + (high - low) * shares))
    return (density * shares * (1 - shares)).sum() * (high - low) * step
