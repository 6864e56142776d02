"""PRNG keys: derived on the host without compiling anything, and for each step of a chain."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pdsir_jax.runtime.checks import InputError

# A typed key, or the bare words of an old-style one.
Key = jax.Array | np.ndarray
# On CPU it draws several times faster than JAX's default. Philox is as fast, but cannot be
# sharded. Any two keys of this block cipher give independent streams, so keys need no hashing.
GENERATOR = "threefry4x32"


def key_words(key: Any) -> np.ndarray:
    """The words of one JAX key, new style or old."""
    dtype = getattr(key, "dtype", None)
    if dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key) and not key.shape:
        return np.asarray(jax.random.key_data(key))
    if dtype == np.uint32 and (key.shape == (2,) or key.shape == _default_shape()):
        return np.asarray(key)
    raise InputError(f"key must be one JAX key, such as jax.random.key(0), but is {key!r}.")


def _default_shape() -> tuple[int, ...]:
    return tuple(jax.eval_shape(lambda: jax.random.PRNGKey(0)).shape)


def as_key(key: Key) -> Key:
    """A key for ``jax.random``, which would read two bare words with its default generator."""
    if getattr(key, "dtype", None) == np.uint32 and key.shape == (2,):
        return jax.random.wrap_key_data(key, impl="threefry2x32")  # type: ignore[arg-type]
    return key


def derive(words: np.ndarray, *path: int, keys: int = 1) -> np.ndarray:
    """The words of so many new keys, which depend on ``words`` and ``path`` alone."""
    return np.random.SeedSequence(words.tolist(), spawn_key=path).generate_state(
        2 * keys, np.uint32
    )


def key_of_step(words: jax.Array, step: jax.Array | int) -> jax.Array:
    """The key for one step of the chain that two random ``words`` stand for."""
    numbers = jnp.stack([jnp.asarray(step).astype(jnp.uint32), jnp.uint32(0)])
    return jax.random.wrap_key_data(jnp.append(words, numbers), impl=GENERATOR)


def ordinary_key(key: jax.Array) -> jax.Array:
    """A key of JAX's usual generator, for code that splits keys under ``vmap``.

    There a split of ``GENERATOR``'s keys takes LLVM's vectoriser minutes and many gigabytes.
    """
    words = jax.random.key_data(key)
    return functools.reduce(jax.random.fold_in, words[2:], as_key(words[:2]))  # type: ignore[return-value]
