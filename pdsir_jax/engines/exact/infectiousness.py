"""Each individual's infectiousness under superspreading. Without it, these change nothing."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.engines.exact.axes import BySlot, SlotMask
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.randomness import log_gamma_draws
from pdsir_jax.model.arguments import DISPERSION
from pdsir_jax.model.axes import Params, Scalar
from pdsir_jax.model.gammas import log_normaliser
from pdsir_jax.model.parts.dispersion import Dispersion
from pdsir_jax.model.problem import Problem
from pdsir_jax.runtime.logarithm import log

_BLOCK = 8


def with_infectiousness(
    key: Array, path: Path, among: SlotMask, params: Params, problem: Problem
) -> Path:
    """The path with that of the consecutive slots ``among`` drawn from its prior.

    The prior then cancels in a ratio for births. They are few, so they are drawn in small blocks.
    """
    if not problem.playing(Dispersion):
        return path
    shape, first = jnp.full(_BLOCK, infectiousness_shape(params, problem)), jnp.argmax(among)

    def draw(block: Array, logs: BySlot) -> BySlot:
        new = log_gamma_draws(jax.random.fold_in(key, block), shape) - log(shape)
        return logs.at[first + _BLOCK * block + jnp.arange(_BLOCK)].set(new, mode="drop")

    logs = lax.fori_loop(0, -(-among.sum() // _BLOCK), draw, jnp.zeros(path.capacity))
    return path._replace(log_infectiousness=logs)


def infectiousness_shape(params: Params, problem: Problem) -> Scalar:
    (part,) = problem.playing(Dispersion)
    return part.shape(params, problem)


def tilt_weight(path: Path) -> BySlot | float:
    """Each one's factor on the tilt, which is linear in I and would overstate a superspreader."""
    logs = path.log_infectiousness
    return 1.0 if logs is None else jnp.exp(jnp.minimum(logs, 0))


def log_density_ratios(path: Path, new: Params, old: Params, problem: Problem) -> BySlot | float:
    """Each one's log prior density of their infectiousness, under ``new`` less under ``old``."""
    if new.get(DISPERSION.name) is old.get(DISPERSION.name):
        return 0.0
    a, b = (infectiousness_shape(params, problem) for params in (new, old))
    logs = jnp.asarray(path.log_infectiousness)
    ratios = log_normaliser(a) - log_normaliser(b) + (a - b) * (logs - jnp.expm1(logs))
    return jnp.where(path.in_use, ratios, 0)
