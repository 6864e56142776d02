"""First states of chains, for the tests of kernels."""

from dataclasses import replace

import numpy as np

from pdsir_jax.engines.exact.engine import ExactEngine
from pdsir_jax.runtime.compiling import call
from pdsir_jax.sampling.task import prepare, start
from tests.cases import build

WORDS = np.array([1, 2], np.uint32)


def first_chain(case, capacity=None):
    """The engine, its mean-field fit, and a state without its sufficient statistics."""
    engine = ExactEngine.set_up(*(build(case) if isinstance(case, str) else case))
    engine = replace(engine, capacity=capacity or engine.capacity)
    fitted = call(prepare, engine, once=True)
    return engine, fitted, call(start, engine, fitted, WORDS, None, once=True)[0]


def started(case, capacity=None):
    engine, _, state = first_chain(case, capacity)
    return engine.whole(state, np.int64(0))


def start_near(words, problem, fitted, capacity):
    """A first state from any mean-field fit, and whether its likelihood is finite."""
    return call(start, ExactEngine(problem, capacity), fitted, words, None, once=True)
