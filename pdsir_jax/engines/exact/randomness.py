"""Random numbers for the moves, from one cheap call each."""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdsir_jax.runtime.arrays import materialise
from pdsir_jax.runtime.keys import GENERATOR, as_key, key_of_step
from pdsir_jax.runtime.logarithm import log

GAMMA_UNIFORMS = 13


def fast_key(key: Array) -> Array:
    """A key of the fast generator, derived from a key of any kind."""
    return key_of_step(jax.random.bits(as_key(key), (2,), jnp.uint32), 0)


def key_of_move(step_key: Array, number: Array) -> Array:
    """The key for one use of a move within a step."""
    last_word = jnp.asarray([0, 0, 0, 1], jnp.uint32) * number.astype(jnp.uint32)
    return jax.random.wrap_key_data(jax.random.key_data(step_key) ^ last_word, impl=GENERATOR)


def side_key(move_key: Array, number: Array | int = 1) -> Array:
    """A further key within one use of a move. Uses are numbered far below the bits that it sets."""
    return key_of_move(move_key, jnp.uint32(number << 24))


def uniforms(key: Array, shared: int, slots: int = 0, per_slot: int = 1) -> tuple[Array, Array]:
    """Uniforms strictly inside (0, 1): ``shared`` of them, then ``per_slot`` rows of ``slots``.

    A slot's numbers do not depend on how many slots follow it, so padding changes no draw.
    """
    lead = -(-shared // per_slot)
    shape = (lead + slots, per_slot)
    bits = jax.random.bits(key, shape, jnp.uint64).T.ravel()
    values = lax.bitcast_convert_type(bits >> 12 | 0x3FF << 52, jnp.float64) - (1 - 2.0**-53)
    rows = materialise(values).reshape(shape[::-1])
    return rows[:, :lead].ravel()[:shared], rows[:, lead:]


def accept(uniform: Array, log_ratio: Array) -> tuple[Array, Array]:
    """A Metropolis-Hastings decision and its probability. A NaN ratio rejects."""
    probability = materialise(
        jnp.where(jnp.isnan(log_ratio), 0, jnp.exp(jnp.minimum(log_ratio, 0)))
    )
    return uniform < probability, probability


def symmetric_step(uniform: Array) -> Array:
    """A step of either sign and size 0.5 to 1.5, never tiny (Yang and Rodríguez 2013)."""
    centred = 2 * uniform - 1
    return centred + jnp.sign(centred) / 2


def normals(uniform: Array) -> Array:
    """Standard normals from two rows of uniforms."""
    return jnp.sqrt(-2 * jnp.log(uniform[0])) * jnp.cos(2 * jnp.pi * uniform[1])


def sure_log_gamma_variate(key: Array, shape: Array) -> Array:
    """:func:`log_gamma_variate`, repeated until it succeeds, for when no old value can stay."""

    def retry(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        tries, values, found = carry
        _, draws = uniforms(side_key(key, 8 * tries), 0, len(shape), GAMMA_UNIFORMS)
        new, passed = log_gamma_variate(draws, shape)
        return tries + 1, jnp.where(found, values, new), found | passed

    # A shape that is no number would never pass; any other fails 30 times with chance 1e-150.
    start = (jnp.uint32(0), jnp.zeros_like(shape), jnp.zeros(len(shape), bool))
    return lax.while_loop(lambda c: (c[0] < 30) & ~c[2].all(), retry, start)[1]


def log_gamma_variate(uniform: Array, shape: Array) -> tuple[Array, Array]:
    """The log of a Gamma(shape, 1) draw per column of ``uniform``, and whether one was found.

    Four tries of Marsaglia and Tsang's method, side by side: ``jax.random.gamma`` takes as long
    to compile as the rest of the sweep. Failure, rarer than 1 in 100,000, does not depend on the
    value being replaced, so keeping that value is an exact step too.
    """
    normal, test = normals(jnp.stack([uniform[:4], uniform[4:8]])), jnp.log(uniform[8:12])
    boosted = shape < 1
    centre = shape + boosted - 1 / 3
    log_cube = 3 * jnp.log1p(normal / jnp.sqrt(9 * centre))
    passed = test < normal**2 / 2 + centre * (log_cube - jnp.expm1(log_cube))
    value = log_cube[0]
    for attempt in range(1, 4):
        value = jnp.where(passed[attempt], log_cube[attempt], value)
    boost = jnp.where(boosted, jnp.log(uniform[12]) / shape, 0)
    return jnp.log(centre) + value + boost, passed.any(axis=0)


def log_gamma_draws(key: Array, shape: Array) -> Array:
    """The logs of many Gamma(shape, 1) draws, by Cheng's (1977) rejection from a log-logistic law.

    It needs no normals, so it vectorises. Its shape must be at least 1, so each is drawn with one
    more, and multiplied by a uniform to the power 1 / shape.
    """
    raised, spread = shape + 1, 1 / jnp.sqrt(2 * shape + 1)

    def retry(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        tries, values = carry
        _, (u, v) = uniforms(jax.random.fold_in(key, tries), 0, len(shape), 2)
        step = spread * log(u / (1 - u))
        bound = raised * (step + 1 - jnp.exp(step)) + step / spread - math.log(4)
        return tries + 1, jnp.where(jnp.isnan(values) & (log(u * u * v) < bound), step, values)

    # A shape that is no number would never pass; any other fails 100 times with chance 1e-49.
    start = jnp.int32(1), jnp.full_like(shape, jnp.nan)
    _, steps = lax.while_loop(lambda c: (c[0] < 100) & jnp.isnan(c[1]).any(), retry, start)
    _, (boost,) = uniforms(jax.random.fold_in(key, 0), 0, len(shape))
    return log(raised) + steps + log(boost) / shape
