"""The benchmark's peer for hidden cases: pypomp's particle MCMC. It needs the extra ``peer``.

As a script, it times the peer and both engines in turns and prints the results as JSON. The runs
are short: at S(0) = 20,000 each side has an ESS near 100, so the ratio may be off by a factor of 2.

How the settings were found, with pypomp 1.1 in its default single precision:

- The pilot is importance sampling of (log R0, log mean period), weighted by pypomp's filter.
  The random walk has the pilot's covariance times 2.56^2 / 2, the usual scale for a noisy
  likelihood in two dimensions.
- A time step takes its rates at its midpoint, which spares the peer most of Euler's steps. At
  S(0) = 1,000 the pilot's means fell short of the exact ones by these posterior SDs (the worse
  of the two, give or take 0.06): 0.45, 0.29, 0.22, 0.16 and 0.12 with 2, 3, 4, 5 and 8 steps
  per interval, and 0.40 and 0.15 with 16 and 32 of Euler's. Five are the fewest within about
  0.2. At 20,000 they leave 0.2 to 0.3. More steps would cost the peer speed.
- The particles give the log likelihood an SD of 1.5 and 1.1 at the pilot's mean. With so few at
  S(0) = 1,000, many chains run side by side to share the cost of each step.
- XLA's options are its defaults: the filter ran slower with those of our sampler.
"""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pypomp
from pypomp.random import fast_binomial

from experiments.common import KEY
from experiments.large_counts import timed
from experiments.workloads import workload
from pdsir_jax.engines import NAMES
from pdsir_jax.results.diagnostics import mixing

UNKNOWNS = ["R0", "mean_period"]  # pypomp holds their logarithms, as do all means and SDs here.
STEPS = 5  # Per interval.
PROPOSAL_SCALE = 2.56**2 / len(UNKNOWNS)


class Normal(NamedTuple):
    mean: tuple[float, float]
    sd: tuple[float, float]
    correlation: float

    @property
    def covariance(self) -> np.ndarray:
        return np.outer(self.sd, self.sd) * [[1, self.correlation], [self.correlation, 1]]


class Setting(NamedTuple):
    particles: int
    chains: int
    iterations: int  # Per chain and turn.
    pilot: Normal
    exact: Normal  # Our fit of the whole workload. Its means are good to 0.06 SDs.
    our_draws: int  # Per chain. The whole workload at 20,000 would take minutes.


SETTINGS = {
    "hidden-1000": Setting(
        particles=6,
        chains=16,
        iterations=1000,
        pilot=Normal((0.637, 0.231), (0.073, 0.173), 0.71),
        exact=Normal((0.647, 0.260), (0.076, 0.179), 0.66),
        our_draws=1500,
    ),
    "hidden-20000": Setting(
        particles=384,
        chains=2,
        iterations=600,
        pilot=Normal((0.6224, 0.1915), (0.0164, 0.045), 0.77),
        exact=Normal((0.6258, 0.2004), (0.0174, 0.0433), 0.67),
        our_draws=1000,
    ),
}


def pomp_model(name: str):
    """The workload as pypomp takes it: an SIR in binomial time steps, with binomial reporting."""
    model, data, _ = workload(name, Path())

    # pypomp finds the arguments of these functions by name.
    def start(theta_, key, covars, t0):
        return {"S": float(data.susceptible), "I": float(data.infectious), "cases": 0.0}

    @pypomp.vectorized
    def step(X_, theta_, key, covars, t, dt):
        susceptible, infectious = X_["S"], X_["I"]
        lam = jnp.exp(-theta_["mean_period"])
        beta = jnp.exp(theta_["R0"]) * lam / data.susceptible
        infection_key, removal_key = jax.random.split(key)
        midway = infectious * jnp.exp((beta * susceptible - lam) * dt / 2)
        infected = fast_binomial(infection_key, susceptible, -jnp.expm1(-beta * midway * dt))
        removable = infectious + jnp.round(infected / 2)  # New cases have half a step left.
        removed = fast_binomial(removal_key, removable, -jnp.expm1(-lam * dt))
        return {
            "S": susceptible - infected,
            "I": infectious + infected - removed,
            "cases": X_["cases"] + infected,
        }

    def log_reported(Y_, X_, theta_, covars, t):
        return jax.scipy.stats.binom.logpmf(Y_["count"], X_["cases"], model.reporting)

    def log_prior(theta_):
        return sum(model.priors[n].log_prob(jnp.exp(theta_[n])) + theta_[n] for n in UNKNOWNS)

    return pypomp.Pomp(
        pd.DataFrame({"count": data.counts}, index=data.edges[1:], dtype=float),
        pypomp.PompParameters(dict.fromkeys(UNKNOWNS, 0.0)),
        statenames=["S", "I", "cases"],
        t0=data.edges[0],
        rinit=start,
        rproc=step,
        dmeas=log_reported,
        dprior=log_prior,
        nstep=STEPS,
        accumvars=["cases"],
    ).to_struct()


def compiled_peer(name: str, setting: Setting) -> Callable:
    """From a key to draws by (chain, draw, unknown). The pilot's starts stand in for a warm-up."""
    struct, pilot = pomp_model(name), setting.pilot
    proposal = pypomp.MVNRWFull(PROPOSAL_SCALE * pilot.covariance, UNKNOWNS)
    starts = np.random.default_rng(0).multivariate_normal(
        pilot.mean, pilot.covariance, setting.chains
    )

    def sample(key):
        keys = jax.random.split(key, setting.chains)
        _, _, draws, _ = pypomp.functional.pmcmc(
            struct, jnp.asarray(starts), proposal, setting.particles, setting.iterations, keys
        )
        return draws

    return jax.jit(sample).lower(KEY).compile()


def measure_ours(name: str, engine: str, draws: int) -> dict:
    model, data, options = workload(name, Path())
    return timed(model, data, **options | {"engine": engine, "num_samples": draws, "keep_paths": 0})


def compare(name: str) -> dict:
    """The peer runs before and after us, so that a drift in the machine's speed cancels."""
    setting = SETTINGS[name]
    sample, turns, seconds = compiled_peer(name, setting), [], []

    def peers_turn(key) -> None:
        started = time.process_time()
        turns.append(np.asarray(sample(key), float))
        seconds.append(time.process_time() - started)

    before, after = jax.random.split(KEY)
    peers_turn(before)
    ours = {engine: measure_ours(name, engine, setting.our_draws) for engine in NAMES}
    peers_turn(after)
    draws = np.concatenate(turns)
    R0, period = np.exp(np.moveaxis(draws, -1, 0))
    ess = min(mixing(values)[0] for values in (R0 / period, 1 / period, R0))
    bias = (draws.mean((0, 1)) - setting.exact.mean) / setting.exact.sd
    return {
        "ours": ours,
        "peer": {"ess": ess, "sampling": sum(seconds)},
        "bias": dict(zip(UNKNOWNS, bias, strict=True)),
    }


if __name__ == "__main__":
    print(json.dumps({name: compare(name) for name in SETTINGS}))
