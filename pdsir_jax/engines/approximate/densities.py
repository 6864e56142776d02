"""Densities of counts and of real numbers of infections, given a mean and a variance.

All of them are normal in the limit. They stay sensible down to zeros and single cases.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from pdsir_jax.model.parts.reporting_noise import DEGREES

# Real infections vary at most like a Poisson count of this mean. Beyond that their log would have
# a tail too long to sample.
_LEAST_SHAPE = 1.5


class Term(NamedTuple):
    """A log density, and a residual that is nearly standard normal.

    The square of the residual never exceeds the deviance, so no copula makes the density improper.
    """

    log_density: Array
    residual: Array


def gamma_shape(mean: Array, dispersion: Array | float, error: Array | float) -> Array:
    """For a variance of ``dispersion`` times the mean, plus a relative ``error``."""
    return 1 / (1 / jnp.sqrt((mean / dispersion) ** 2 + _LEAST_SHAPE**2) + error**2)


def gamma_term(ratio: Array, shape: Array) -> Term:
    """For the log of a gamma variable over its mean, with Wilson and Hilferty's score."""
    logs, root = jnp.log(ratio), jnp.sqrt(shape)
    residual = 3 * root * jnp.expm1(logs / 3) + 1 / (3 * root)
    return Term(shape * (logs - ratio + 1) + _log_normaliser(shape), residual)


def log_dirichlet(logs: Array, means: Array, concentration: Array) -> Array:
    """The density of the log ratios of shares, whose ``logs`` lie along the last axis."""
    shapes = concentration[..., None] * means
    terms = shapes * (logs - jnp.log(means)) + _log_normaliser(shapes)
    return terms.sum(axis=-1) - _log_normaliser(concentration)


def _log_normaliser(shape: Array) -> Array:
    """``a log a - a - log Gamma(a)`` but for a constant, by Gosper's formula."""
    return jnp.log(shape**2 / (shape + 1 / 6)) / 2


def poisson_term(count: Array, mean: Array, dispersion: Array | float) -> Term:
    """Efron's (1986) double Poisson, whose variance is ``dispersion`` times the mean."""
    deviance = count * jnp.log((count + 1e-300) / mean) - count + mean
    residual = (count - mean) / jnp.sqrt(dispersion * (count + 2 * mean) / 3)
    return Term(-deviance / dispersion - jnp.log(dispersion) / 2, residual)


def log_noisy_count(count: Array, mean: Array, dispersion: Array | float, noise: Array) -> Array:
    """A Poisson count whose mean has the heavy-tailed error of ``ReportingNoise``.

    The two errors are taken as one t, with the sum of their squared scales.
    """
    relative = noise**2 * (count + 0.5)
    squared = (count - mean) ** 2 / (dispersion * (count + 2 * mean) / 3 + relative * (mean + 0.5))
    jacobian = (1 + noise**2 * squared / 4) / (dispersion + relative)
    return jnp.log(jacobian) / 2 - (DEGREES + 1) / 2 * jnp.log1p(squared / DEGREES)
