"""A few fits of at most 16 intervals. Each model costs a compilation, so tests share these."""

import functools
import warnings
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist

import pdsir_jax as pdsir

KEY = jax.random.key(0)
QUICK = {"engine": "approximate", "num_chains": 2, "target_ess": 200}

PRIORS = {"R0": dist.LogNormal(0.6, 0.3), "mean_period": dist.LogNormal(0.0, 0.2)}
PLAIN = pdsir.SIR(pdsir.Weibull(2), PRIORS, reporting=0.5)
TRUTH = {"R0": 2.0, "mean_period": 1.0}
SETTING = {"edges": np.arange(13) / 2, "susceptible": 8000, "infectious": 60}

RICH = pdsir.SEIR(
    pdsir.Gamma(2),
    pdsir.Weibull(2),
    PRIORS | {"mean_latent_period": 0.5, "mean_delay": dist.LogNormal(-0.5, 0.1)},
    delay=pdsir.Gamma(2),
    change_points=[4.0],
    removal_reporting=0.3,
    between=0.4,
)
RICH_TRUTH = {"R0": [2.2, 0.9], "mean_period": 1.0, "mean_delay": 0.6}

ROUTINE = pdsir.surveillance_model(4, season=28)
RHYTHM = np.array([1.4, 1.2, 1.1, 1.0, 1.0, 0.7, 0.6])


@functools.cache
def plain_data():
    return pdsir.simulate(KEY, PLAIN, TRUTH, **SETTING).data


@functools.cache
def plain_fit():
    return pdsir.fit(KEY, PLAIN, plain_data(), **QUICK | {"target_ess": 1000})


@functools.cache
def rich_outbreak():
    """Onsets in two groups, with a delay, removals, a change point and uneven intervals."""
    people = {"susceptible": [12000, 8000], "infectious": [150, 50], "groups": ["young", "old"]}
    edges = [0, 1, 2, 2.5, 3, 4, 5, 6, 7]
    return pdsir.simulate(KEY, RICH, RICH_TRUTH, edges=edges, event="onset", **people)


@functools.cache
def rich_fit():
    return pdsir.fit(KEY, RICH, rich_outbreak().data, **QUICK)


def routine_data(last=None):
    """Level counts from a Monday, whose Sundays come on Monday. The last day is a Tuesday."""
    counts = np.random.default_rng(0).poisson(500 * np.resize(RHYTHM, 16))
    counts[[7, 14]] += counts[[6, 13]]
    counts[[6, 13]] = 0
    counts[-1] = counts[-1] if last is None else last
    return pdsir.Incidence(counts, np.arange(17), None, start_date="2024-01-01")


def quiet_fit(model, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pdsir.ConvergenceWarning)
        return pdsir.fit(KEY, model, data, **QUICK | options)


@functools.cache
def routine_fit(last=None):
    return quiet_fit(ROUTINE, routine_data(last), max_iterations=1500)


def with_counts(counts, **changes):
    return replace(plain_data(), counts=counts, **changes)
