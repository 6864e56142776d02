"""Each individual's infectiousness under superspreading. Without it, these change nothing."""

import jax.numpy as jnp
from jax import Array

from pdsir_jax.engines.exact.axes import BySlot
from pdsir_jax.engines.exact.path import Path
from pdsir_jax.engines.exact.randomness import sure_log_gamma_variate
from pdsir_jax.model.arguments import DISPERSION
from pdsir_jax.model.axes import Params, Scalar
from pdsir_jax.model.gammas import log_normaliser
from pdsir_jax.model.parts.dispersion import Dispersion
from pdsir_jax.model.problem import Problem


def with_infectiousness(
    key: Array, path: Path, params: Params, problem: Problem, least: float = 0.0
) -> Path:
    """The path with everyone's drawn from its prior, which then cancels in a ratio for births."""
    for part in problem.playing(Dispersion):
        shapes = jnp.full(path.capacity, part.shape(params, problem))
        logs = sure_log_gamma_variate(key, shapes) - jnp.log(shapes)
        path = path._replace(log_infectiousness=jnp.maximum(logs, jnp.log(least)))
    return path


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
