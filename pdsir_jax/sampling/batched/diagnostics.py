"""ArviZ's bulk ESS and R-hat (Vehtari and others, 2021), as pure functions for ``vmap``.

``values`` is a buffer by (chain, draw), of which only the first ``length`` draws are in use.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtri

from pdsir_jax.model.axes import Count, Flag, Scalar
from pdsir_jax.results.diagnostics import FEWEST_DRAWS
from pdsir_jax.runtime.arrays import count_below


class Draws(NamedTuple):
    values: Array
    length: Count

    @property
    def used(self) -> Array:
        return jnp.arange(self.values.shape[1]) < self.length

    @property
    def size(self) -> Count:
        return len(self.values) * self.length

    @property
    def varies(self) -> Flag:
        return jnp.any(self.used & (self.values != self.values[0, 0]))

    def halves(self) -> "Draws":
        """Each chain as two. An odd number of draws loses the middle one."""
        half, room = self.length // 2, max(self.values.shape[1] // 2, 1)
        later = lax.dynamic_slice_in_dim(self.values, self.length - half, room, axis=1)
        return Draws(jnp.concatenate([self.values[:, :room], later]), half)

    def chain_means(self) -> Array:
        return jnp.where(self.used, self.values, 0).sum(axis=1) / self.length

    def centred(self) -> Array:
        return jnp.where(self.used, self.values - self.chain_means()[:, None], 0)

    def keys(self) -> Array:
        """Whole numbers in the order of the values, none of which is negative. They sort faster."""
        values = jnp.where(self.used, jnp.abs(self.values), jnp.inf)
        return lax.bitcast_convert_type(values, jnp.int64).ravel()

    def ordered(self) -> Array:
        return lax.sort(self.keys(), is_stable=False)

    def quantile(self, ordered: Array, share: Array | float) -> Array:
        place = share * (self.size - 1)
        below, above = (
            lax.bitcast_convert_type(ordered[near(place).astype(int)], jnp.float64)
            for near in (jnp.floor, jnp.ceil)
        )
        weight = place - jnp.floor(place)
        return below * (1 - weight) + above * weight

    def normal_scores(self, ordered: Array) -> "Draws":
        """Of each value's rank, which for ties is their average."""
        keys = self.keys()
        ranks = (count_below(ordered, keys) + count_below(ordered, keys + 1) + 1).astype(float) / 2
        scores = ndtri((ranks - 3 / 8) / (self.size + 1 / 4))
        return self._replace(values=scores.reshape(self.values.shape))


def mixing(draws: Draws, whole: Flag) -> tuple[Scalar, Scalar]:
    """What :func:`pdsir_jax.results.diagnostics.mixing` gives. ``whole`` marks whole numbers."""
    halves = draws.halves()
    ordered = halves.ordered()
    scores = halves.normal_scores(ordered)
    ess = jnp.where(halves.varies, _ess(scores), halves.size)
    if len(draws.values) == 1:
        halves = _two_or_more(draws).halves()
        ordered = halves.ordered()
        scores = halves.normal_scores(ordered)
    folded = halves._replace(values=jnp.abs(halves.values - halves.quantile(ordered, 0.5)))
    bulk, tail = _r_hat(scores), _r_hat(folded.normal_scores(folded.ordered()))
    r_hat = jnp.where(whole, count_r_hat(draws), jnp.where(tail > bulk, tail, bulk))
    ess = jnp.where(draws.varies, ess, draws.size)
    judged = (draws.length >= FEWEST_DRAWS) & (whole | draws.varies)
    return (
        jnp.where(judged & jnp.isfinite(ess), ess, 0),
        jnp.where(judged & jnp.isfinite(r_hat), r_hat, jnp.inf),
    )


def count_r_hat(draws: Draws) -> Scalar:
    """Split R-hat of a count, which may rightly stay the same throughout."""
    r_hat = _r_hat(_two_or_more(draws).halves())
    r_hat = jnp.where(jnp.isfinite(r_hat), r_hat, jnp.inf)
    return jnp.where((draws.length >= FEWEST_DRAWS) & draws.varies, r_hat, 1)


def _two_or_more(draws: Draws) -> Draws:
    return draws if len(draws.values) > 1 else draws._replace(length=draws.length // 2 * 2).halves()


def _r_hat(draws: Draws) -> Scalar:
    within = (draws.centred() ** 2).sum(axis=1).mean() / (draws.length - 1)
    return jnp.sqrt(draws.chain_means().var(ddof=1) / within + (draws.length - 1) / draws.length)


def _ess(draws: Draws) -> Scalar:
    """By Geyer's initial monotone sequence of sums of two neighbouring autocorrelations."""
    count, lags = draws.length, 2 * (draws.values.shape[1] // 2 + 1)
    spectrum = jnp.fft.rfft(draws.centred(), 2 * lags)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=0)
    covariances = jnp.fft.irfft(power)[:lags] / count
    within, total = (
        covariances[0] * count / (count - 1),
        covariances[0] + draws.chain_means().var(ddof=1),
    )
    even, odd = (1 - (within - covariances) / total).at[0].set(1).reshape(-1, 2).T
    pairs, places = even + odd, jnp.arange(len(even))
    end = jnp.argmin((pairs > 0) & (2 * places + 4 < count))
    last = jnp.where((even[end] > 0) | (pairs[end] >= 0), even[end], 0)
    time = 2 * jnp.where(places < end, lax.cummin(pairs), 0).sum() - 1 + last
    return draws.size / jnp.maximum(time, 1 / jnp.log10(draws.size.astype(float)))
