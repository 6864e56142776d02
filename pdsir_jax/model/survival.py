"""The survival function of any period family, tabulated from its density."""

import jax
import jax.numpy as jnp
from jax import Array

from pdsir_jax.model.periods import PeriodFamily
from pdsir_jax.model.supports import support_bounds

_TABLE_CELLS = 4096


def survival_tables(shapes: Array, *, family: PeriodFamily) -> tuple[Array, Array]:
    """For each shape, times in units of the mean period, and the chance of outlasting each."""

    def table(drawn_shape: Array) -> tuple[Array, Array]:
        shape = family.shape or drawn_shape
        log_mean = family.log_mean(shape)
        # Fine cells near the mean, widening to 200 standard deviations of the log.
        offsets = family.log_spread(shape) * jnp.sinh(jnp.linspace(-6, 6, _TABLE_CELLS + 1))
        grid = jnp.exp(log_mean + jnp.clip(offsets, -200, 200))
        grid = jnp.clip(grid, *support_bounds(family.unit(shape)))
        widths = jnp.diff(grid)
        masses = jnp.exp(family.log_density(grid[:-1] + widths / 2, shape)) * widths
        masses = jnp.where(jnp.isfinite(masses), masses, 0)
        survival = jnp.append(jnp.cumsum(masses[::-1])[::-1], 0)
        return grid / jnp.exp(log_mean), survival / survival[0]

    return jax.vmap(table)(shapes)
