"""How a period carries people from one cell to later ones, in JAX or in NumPy.

People enter a stage at a uniform time in their cell. The share who leave it in a later cell, and
the time that they spend there, are then differences of the integrals of the survival function.
A family gives only a density, so those integrals come from a histogram of it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pdsir_jax.engines.approximate.convolution import convolve
from pdsir_jax.model.periods import PeriodFamily
from pdsir_jax.model.unknowns import namespace
from pdsir_jax.runtime.arrays import materialise

_BINS = 128
_REACH = 3.5  # The bins' edges lie at sinh(-3.5) to sinh(3.5) standard deviations of the log.
_WIDEST = 3.0  # Cubes of periods would overflow if the bins followed a larger spread.


class Histogram(NamedTuple):
    """A law with a constant density in each bin.

    Attributes:
        rows: At the start of each bin: the age, the density, the survival function and its first
            two integrals from 0. The first bin and the last are empty.
        mean: That of the histogram, which is close to 1.
        spread: The standard deviation of the log that placed the bins.
    """

    rows: Float[Array, "*draw bin 5"]
    mean: Float[Array, "*draw"]
    spread: Float[Array, "*draw"]

    def at(self, ages: Any, mean: Any) -> tuple[Any, Any, Any]:
        """The survival function and its two integrals, for a period with this mean.

        ``ages`` has one more axis than ``mean``.
        """
        xp = namespace(ages, mean, self.rows)
        unit = (mean / self.mean)[..., None]
        ages = ages / unit
        logs = xp.log(ages + 1e-300) / self.spread[..., None]
        scores = xp.sign(logs) * xp.log(abs(logs) + xp.sqrt(logs**2 + 1)) / _REACH
        bins = xp.clip(xp.floor((scores + 1) * (_BINS / 2)) + 1, 0, _BINS + 1).astype(np.int32)
        bins = bins if xp is np else materialise(bins)
        if self.rows.ndim == 2:
            rows = self.rows[bins]
        else:
            rows = xp.take_along_axis(self.rows, bins[..., None], axis=-2)
        start, density, survival, once, twice = (rows[..., k] for k in range(5))
        lag = ages - start
        fallen = density * lag
        return (
            survival - fallen,
            unit * (once + lag * (survival - fallen / 2)),
            unit**2 * (twice + lag * (once + lag * (survival / 2 - fallen / 6))),
        )

    def quantiles(self, levels: Array, mean: Array) -> Array:
        return mean / self.mean * jnp.interp(levels, 1 - self.rows[1:, 2], self.rows[1:, 0])

    @property
    def gini(self) -> Any:
        """The integral of S (1 - S) over that of S, for the survival function S."""
        survival = (self.rows[..., :-1, 2] + self.rows[..., 1:, 2]) / 2
        widths = namespace(self.rows).diff(self.rows[..., 0])
        return (survival * (1 - survival) * widths).sum(axis=-1) / self.mean

    @property
    def variance(self) -> Any:
        """That of a period of mean 1."""
        survival, widths = self.rows[..., 2], namespace(self.rows).diff(self.rows[..., 0])
        middles = self.rows[..., :-1, 0] + widths / 2
        squares = (survival[..., :-1] - survival[..., 1:]) * (middles**2 + widths**2 / 12)
        return squares.sum(axis=-1) / self.mean**2 - 1


def histogram(family: PeriodFamily, shape: Any) -> Histogram:
    spread = jnp.minimum(family.log_spread(shape), _WIDEST)
    logs = spread * np.sinh(np.linspace(-_REACH, _REACH, 2 * _BINS + 1))
    ages, middles = jnp.exp(logs[::2]), logs[1::2]
    log_densities = family.log_density(jnp.exp(family.log_mean(shape) + middles), shape)
    masses = jax.nn.softmax(log_densities + middles + jnp.log(jnp.diff(logs[::2])))
    ages, masses = jnp.append(0, ages), jnp.pad(masses, 1)
    survival, widths = jnp.cumsum(masses[::-1])[::-1], jnp.diff(ages)
    once = _running(widths * (survival - masses / 2)[:-1])
    twice = _running(widths * (once[:-1] + widths * (survival / 2 - masses / 6)[:-1]))
    rows = jnp.stack([ages, masses / jnp.append(widths, 1), survival, once, twice], axis=1)
    return Histogram(rows, once[-1], spread)


def blank_histogram() -> Histogram:
    return Histogram(np.zeros((_BINS + 2, 5)), np.zeros(()), np.zeros(()))  # type: ignore[arg-type]


def _running(values: Array) -> Array:
    return jnp.append(0, jnp.cumsum(values))


class Kernel(NamedTuple):
    """What one person who enters in a cell adds to that cell and to each later one.

    Attributes:
        weights: By lag if the cells are even, and otherwise by ``(cell, cell of entry)``.
        initial: What one person who entered at time 0 adds to each cell.
    """

    weights: Any
    initial: Any
    even: bool

    @property
    def own(self) -> Any:
        """The weight of the cell of entry itself, in a shape that suits arrays by cell."""
        if self.even:
            return self.weights[..., None, :1]
        return namespace(self.weights).diagonal(self.weights, axis1=-2, axis2=-1)[..., None, :]

    def __call__(self, entering: Any, initial: Any = None) -> Any:
        """The sum over everyone, from arrays by ``(group, cell)`` and by ``(group, 1)``."""
        weights = self.weights
        sums = convolve(weights, entering) if self.even else entering @ weights.swapaxes(-1, -2)
        return sums if initial is None else sums + initial * self.initial[..., None, :]

    def padded(self, cells: int) -> "Kernel":
        """With zeros at the further lags."""
        xp, ends = namespace(self.weights), [(0, 0)] * (self.weights.ndim - 1)
        padding = [*ends, (0, cells - self.weights.shape[-1])]
        return Kernel(xp.pad(self.weights, padding), xp.pad(self.initial, padding), self.even)

    def backwards(self, values: Any) -> Any:
        """The transpose: for each cell of entry, the weighted sum of later cells' values."""
        return self(values[..., ::-1])[..., ::-1] if self.even else values @ self.weights


class Passage(NamedTuple):
    """The kernels of one period: the people who leave it in each cell, and their time in it."""

    leaving: Kernel
    time: Kernel


def even_passage(law: Histogram, mean: Any, width: Any, lags: int) -> Passage:
    """For cells of one width, up to so many lags."""
    xp = namespace(mean, law.rows)
    width = xp.asarray(width)[..., None]
    survival, once, twice = law.at(width * np.arange(lags + 1), mean)
    staying, spent = xp.diff(once) / width, xp.diff(twice) / width
    leaving = _sharpened(-xp.diff(staying, prepend=1.0))
    time = _sharpened(xp.diff(spent, prepend=0.0))
    return Passage(Kernel(leaving, -xp.diff(survival), True), Kernel(time, xp.diff(once), True))


def _sharpened(weights: Any) -> Any:
    """Take out the variance, of a sixth of a squared cell, that uniform times of entry add.

    Otherwise R0 would be too low by a share of (r h)^2 / 12, for the growth rate r and the width h.
    Each lag but the first draws weight from its neighbours, which keeps the sum and the mean.
    """
    if weights.shape[-1] < 3:
        return weights
    xp = namespace(weights)
    ends = [(0, 0)] * (weights.ndim - 1)
    gains = xp.minimum(weights[..., 1:-1] / 12, xp.minimum(weights[..., :-2], weights[..., 2:]) / 3)
    return weights - xp.diff(xp.pad(gains, [*ends, (2, 2)]), n=2)


def uneven_passage(law: Histogram, mean: Any, nodes: Any) -> Passage:
    """For the cells between these nodes, of which the last may be empty."""
    xp, size = namespace(mean, law.rows), len(nodes)
    ages = xp.maximum(nodes[:, None] - nodes, 0).ravel()
    survival, once, twice = (x.reshape(*x.shape[:-1], size, size) for x in law.at(ages, mean))
    widths = xp.where(xp.diff(nodes) > 0, xp.diff(nodes), 1)
    staying, spent = -xp.diff(once) / widths, -xp.diff(twice) / widths
    leaving = np.eye(size - 1) - xp.diff(staying, axis=-2)
    return Passage(
        Kernel(leaving, -xp.diff(survival[..., 0]), False),
        Kernel(xp.diff(spent, axis=-2), xp.diff(once[..., 0]), False),
    )
