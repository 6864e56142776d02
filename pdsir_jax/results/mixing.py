"""Effective sample sizes and R-hat (Vehtari and others, 2021), as ArviZ defines them.

ArviZ takes one quantity at a time, on the host. These functions take any number at once, and work
on NumPy arrays or, inside a compiled batch, on buffers that are only partly filled.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdsir_jax.model.unknowns import namespace
from pdsir_jax.runtime.arrays import count_below

FEWEST_DRAWS = 8
_Array = Array | np.ndarray
_ALL = (-2, -1)


class Draws(NamedTuple):
    """``values`` is by (..., chain, draw), and only the first ``length`` draws are in use."""

    values: _Array
    length: Any

    @property
    def xp(self) -> Any:
        return namespace(self.values)

    @property
    def size(self) -> Any:
        return self.values.shape[-2] * self.length

    @property
    def varies(self) -> Any:
        return self.masked(self.values != self.values[..., :1, :1], False).any(axis=_ALL)

    def masked(self, values: Any, filling: Any) -> Any:
        if self.xp is np and self.length == values.shape[-1]:
            return values
        return self.xp.where(np.arange(values.shape[-1]) < self.length, values, filling)

    def halves(self) -> "Draws":
        """Each chain as two. An odd number of draws loses the middle one."""
        half, width = self.length // 2, max(self.values.shape[-1] // 2, 1)
        later = self.xp.take(self.values, self.length - half + np.arange(width), -1, mode="clip")
        return Draws(self.xp.concatenate([self.values[..., :width], later], axis=-2), half)

    def chain_means(self) -> Any:
        return self.masked(self.values, 0).sum(axis=-1) / self.length

    def centred(self) -> Any:
        return self.masked(self.values - self.chain_means()[..., None], 0)

    def pooled(self) -> Any:
        """All chains in one row, in which the unused places sort last."""
        return self.masked(self.values, np.inf).reshape(*self.values.shape[:-2], -1)

    def quantiles(self, *shares: Any) -> list[Any]:
        xp = self.xp
        ordered = np.sort(self.pooled()) if xp is np else _as_floats(_sorted_keys(self.pooled()))

        def at(place: Any) -> Any:
            below, above = (ordered[..., near(place).astype(int)] for near in (xp.floor, xp.ceil))
            return below + (above - below) * (place - xp.floor(place))

        return [at(xp.asarray(share * (self.size - 1))) for share in shares]

    def normal_scores(self) -> "Draws":
        """The normal quantile of each value's rank. Ties get their average rank."""
        if self.xp is np:
            from scipy.special import ndtri
        else:
            from jax.scipy.special import ndtri  # type: ignore[no-redef]
        pooled = self.pooled()
        ranks = np.arange(2 * pooled.shape[-1]) / 2 + 1
        scores = ndtri((ranks - 3 / 8) / (self.size + 1 / 4))[_doubled_ranks(pooled)]
        return self._replace(values=scores.reshape(self.values.shape))


def ess_and_r_hat(draws: Draws, whole: Any) -> tuple[Any, Any]:
    """Bulk ESS and rank-normalised split R-hat. Draws that never move count as unconverged.

    ``whole`` marks whole numbers, which may rightly stay the same, and whose ties would upset the
    ranks. They get the R-hat of :func:`count_r_hat`.
    """
    xp, halves = draws.xp, draws.halves()
    scores = halves.normal_scores()
    ess = xp.where(draws.varies, effective_size(scores), draws.size)
    if draws.values.shape[-2] == 1:
        halves = _two_or_more(draws).halves()
        scores = halves.normal_scores()
    (median,) = halves.quantiles(0.5)
    folded = halves._replace(values=abs(halves.values - median[..., None, None]))
    bulk, tail = _r_hat(scores), _r_hat(folded.normal_scores())
    r_hat = xp.where(whole, count_r_hat(draws), xp.where(tail > bulk, tail, bulk))
    judged = (draws.length >= FEWEST_DRAWS) & (whole | draws.varies)
    return (
        xp.where(judged & xp.isfinite(ess), ess, 0),
        xp.where(judged & xp.isfinite(r_hat), r_hat, np.inf),
    )


def count_r_hat(draws: Draws) -> Any:
    """Split R-hat of a count, which may rightly stay the same throughout."""
    xp, r_hat = draws.xp, _r_hat(_two_or_more(draws).halves())
    r_hat = xp.where(xp.isfinite(r_hat), r_hat, np.inf)
    return xp.where((draws.length >= FEWEST_DRAWS) & draws.varies, r_hat, 1)


def effective_size(draws: Draws) -> Any:
    """By Geyer's (1992) initial monotone sequence of sums of neighbouring autocorrelations."""
    xp, count, lags = draws.xp, draws.length, 2 * (draws.values.shape[-1] // 2 + 1)
    step = 1 << max(lags.bit_length() - 2, 1)  # Lengths with small factors transform fastest.
    spectrum = xp.fft.rfft(draws.centred(), 2 * lags + -2 * lags % step)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=-2)
    covariances = xp.fft.irfft(power)[..., :lags] / count
    within = covariances[..., :1] * count / (count - 1)
    total = covariances[..., :1] + draws.chain_means().var(axis=-1, ddof=1, keepdims=True)
    correlations = xp.where(np.arange(lags) > 0, 1 - (within - covariances) / total, 1)
    even, places = correlations[..., ::2], np.arange(lags // 2)
    pairs = even + correlations[..., 1::2]
    end = xp.argmin((pairs > 0) & (2 * places + 4 < count), axis=-1, keepdims=True)
    last = xp.where((places == end) & ((even > 0) | (pairs >= 0)), even, 0)
    falling = np.minimum.accumulate(pairs, -1) if xp is np else lax.cummin(pairs, pairs.ndim - 1)
    time = (xp.where(places < end, 2 * falling, 0) + last).sum(axis=-1) - 1
    ess = draws.size / xp.maximum(time, 1 / xp.log10(1.0 * draws.size))
    return xp.where(draws.varies, ess, draws.size)


def _two_or_more(draws: Draws) -> Draws:
    if draws.values.shape[-2] > 1:
        return draws
    return draws._replace(length=draws.length // 2 * 2).halves()


def _r_hat(draws: Draws) -> Any:
    within = (draws.centred() ** 2).sum(axis=-1).mean(axis=-1) / (draws.length - 1)
    between = draws.chain_means().var(axis=-1, ddof=1)
    return draws.xp.sqrt(between / within + 1 - 1 / draws.xp.asarray(draws.length))


def _doubled_ranks(values: Any) -> Any:
    """The first plus the last place, from 0, that each value has among the sorted values."""
    if not isinstance(values, np.ndarray):
        count = jnp.vectorize(count_below, signature="(n),(n)->(n)")
        ordered, keys = _sorted_keys(values), _as_keys(values)
        return count(ordered, keys) + count(ordered, keys + 1) - 1
    order, places = np.argsort(values), np.arange(values.shape[-1])
    rises = np.diff(np.take_along_axis(values, order, -1), prepend=np.nan, append=np.nan) != 0
    first = np.maximum.accumulate(places * rises[..., :-1], -1)
    from_end = np.maximum.accumulate(places * rises[..., :0:-1], -1)[..., ::-1]
    np.put_along_axis(ranks := np.empty_like(order), order, first + places[-1] - from_end, -1)
    return ranks


def _as_keys(values: Array) -> Array:
    """Whole numbers in the order of the values. XLA sorts them several times faster."""
    bits = lax.bitcast_convert_type(jnp.abs(values), jnp.int64)
    return jnp.where(values < 0, -bits, bits)


def _sorted_keys(values: Array) -> Array:
    return lax.sort(_as_keys(values), is_stable=False)


def _as_floats(keys: Array) -> Array:
    return jnp.sign(keys) * lax.bitcast_convert_type(jnp.abs(keys), jnp.float64)
