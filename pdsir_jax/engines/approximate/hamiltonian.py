"""One step of Hamiltonian Monte Carlo, by NumPyro's kernel, with its tuning.

On a standard normal, a trajectory of a quarter turn gives an independent draw. So its length is
random around that of a quarter turn in the widest direction (Neal 2011), which needs fewer
gradients than NUTS, and wastes none under ``vmap``.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.util import ParamInfo

from pdsir_jax.engines.engine import Clock

_REJECTION = 0.15  # It falls as warm-up is prolonged, since shorter steps diverge less.
_UNVISITED = 1e300
_MOST_STEPS, _MOST_STEPS_AT_FIRST = 256, 16


class Chain(NamedTuple):
    """Where a chain is, and how it is tuned.

    Attributes:
        log_step, mean_log_step: Of the leapfrog step: now, and on average late in warm-up.
        moments: Of each coordinate during warm-up: the means of it, its square and its
            squared gradient.
        variances: The inverse of the diagonal mass matrix.
        length: The mean length of a trajectory.
        first_warmup: The length of warm-up before any was added.
    """

    position: Array
    potential: Array
    gradient: Array
    log_step: Array
    mean_log_step: Array
    moments: Array
    variances: Array
    length: Array
    first_warmup: Array

    @classmethod
    def at(cls, position: Array) -> "Chain":
        """Its potential counts as huge, so the first step leaves it, and none is compiled here."""
        log_step, ones = jnp.log(0.5 / len(position) ** 0.25), jnp.ones(len(position))
        found = jnp.asarray(_UNVISITED), position
        moments = jnp.stack([0 * ones, ones, ones])
        length, warmup = jnp.asarray(jnp.pi / 2), jnp.asarray(jnp.inf)
        return cls(position, *found, log_step, log_step, moments, ones, length, warmup)


class Transition(NamedTuple):
    acceptance: Array
    diverged: Array
    steps: Array


def step(
    key: Array, potential: Callable[[Array], Array], chain: Chain, clock: Clock
) -> tuple[Chain, Transition]:
    start, advance = hmc(potential, algo="HMC")
    info = jax.random.uniform(jax.random.fold_in(key, 1), (2,))
    size = jnp.exp(jnp.where(clock.warming, chain.log_step, chain.mean_log_step))
    size *= jnp.where(info[0] < 0.1, 0.4, 0.9 + 0.2 * info[0])  # Short steps leave tight spots.
    most = jnp.where(clock.warmed < 30, _MOST_STEPS_AT_FIRST, _MOST_STEPS)
    length = jnp.minimum(chain.length * (0.6 + 0.8 * info[1]), most * size)
    length = jnp.where(chain.potential >= _UNVISITED, 1e-9, length)
    known = ParamInfo(chain.position, chain.potential, chain.gradient)
    state = start(known, 0, adapt_step_size=False, adapt_mass_matrix=False, rng_key=key)
    tuning = state.adapt_state._replace(
        step_size=size,
        inverse_mass_matrix=chain.variances,
        mass_matrix_sqrt=chain.variances**-0.5,
    )
    state = advance(state._replace(adapt_state=tuning, trajectory_length=length))
    # A start outside the density's domain is drawn in towards the centre.
    is_lost = state.potential_energy >= _UNVISITED
    state = state._replace(z=jnp.where(is_lost, state.z / 2, state.z))
    chain = chain._replace(
        position=state.z, potential=state.potential_energy, gradient=state.z_grad
    )
    tuned = _tuned(chain, state.accept_prob, clock)
    chain = jax.tree.map(lambda new, old: jnp.where(clock.warming, new, old), tuned, chain)
    return chain, Transition(state.accept_prob, state.diverging, state.num_steps)


def _tuned(chain: Chain, acceptance: Array, clock: Clock) -> Chain:
    """Robbins-Monro for the step. Each variance is the spread of its coordinate over that of its
    gradient, which is right for a normal from very few draws.
    """
    count = clock.warmed + 1.0
    first_warmup = jnp.minimum(chain.first_warmup, clock.warmup)
    wanted = 1 - _REJECTION * first_warmup / jnp.maximum(clock.warmup, 1)
    log_step = chain.log_step + (acceptance - wanted) * 2 / (count + 4) ** 0.6
    late = 1 / jnp.maximum(count - 0.6 * clock.warmup, 1)
    position, weight = chain.position, 2 / (count + 20)
    news = jnp.stack([position, position**2, jnp.minimum(chain.gradient**2, 25 * chain.moments[2])])
    moments = chain.moments + weight * (news - chain.moments)
    spreads = jnp.maximum(moments[1] - moments[0] ** 2, 1e-6)
    variances = jnp.where(
        count < 0.8 * clock.warmup, jnp.sqrt(spreads / moments[2]), chain.variances
    )
    # The widest of many coordinates is overestimated, so a high power of all stands for it.
    widths = spreads / variances
    widest = (widths**5).sum() / (widths**4).sum()
    return chain._replace(
        log_step=log_step,
        mean_log_step=chain.mean_log_step + late * (log_step - chain.mean_log_step),
        first_warmup=first_warmup,
        moments=moments,
        variances=variances,
        length=jnp.pi / 2 * jnp.sqrt(jnp.clip(widest, 1, 100)),
    )
