"""First states of chains, for the tests of kernels."""

import numpy as np

from pdsir_jax.engines.exact.problem import exact_problem
from pdsir_jax.engines.exact.start import first_capacity
from pdsir_jax.engines.exact.start.mean_field import fit_mean_field
from pdsir_jax.runtime.compiling import call
from pdsir_jax.sampling.legs import start_chain
from tests.cases import build

WORDS = np.array([1, 2], np.uint32)


def started(case, capacity=None):
    """At rest, as between pieces: without a sufficient."""
    problem = exact_problem(*(build(case) if isinstance(case, str) else case))
    fitted = call(fit_mean_field, problem, once=True)
    static = {"capacity": capacity or first_capacity(problem), "sampler": "auto"}
    return call(start_chain, WORDS, problem, fitted, None, None, once=True, **static)[0]
