"""LAPACK for compiled programs that factorise matrices."""

import contextlib
from collections.abc import Iterator

import jax
import numpy as np
from threadpoolctl import threadpool_limits


@contextlib.contextmanager
def on_one_thread() -> Iterator[None]:
    """Chains take the cores. LAPACK's own threads would spin for them, at many times the cost."""
    # JAX loads LAPACK when it first lowers a call to it, which a program from the cache skips.
    jax.jit(jax.numpy.linalg.cholesky).lower(np.ones((1, 1), np.float32))
    with threadpool_limits(1, user_api="blas"):
        yield
