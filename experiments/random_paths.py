"""Draws from the PD-SIR process, for the experiments that look at the proposal itself."""

import jax
import jax.numpy as jnp
import numpy as np

from pdsir_jax.engines.exact.likelihood import Position
from pdsir_jax.engines.exact.moves.pdsir import propose_pdsir
from pdsir_jax.engines.exact.path import UNCOUNTED, Path
from pdsir_jax.model.axes import Params
from pdsir_jax.model.parameters import laws, named_params
from pdsir_jax.model.problem import Problem
from pdsir_jax.runtime.compiling import call


def pdsir_paths(
    problem: Problem, values: dict, number: int, capacity: int, rng
) -> tuple[Params, Path, np.ndarray]:
    """The parameters, paths that match the counts (not in order), and their frozen rates."""
    cases = np.repeat(np.arange(len(problem.counts)), problem.counts)
    padding = (problem.initial, capacity - problem.initial - len(cases))
    interval = np.pad(cases, padding, constant_values=UNCOUNTED).astype(np.int32)
    times = np.where(np.arange(capacity) < problem.initial, 0, problem.end)
    blank = Path(
        (times, times),
        interval,
        np.int32(problem.initial + len(cases)),
        problem.infectious,
        problem.initial,
    )
    return call(_draw, rng.random((number, 2, capacity)), values, blank, problem, once=True)


def _draw(uniforms, values, blank, problem):
    params = named_params(values, problem)

    def one(uniform):
        periods = laws(params, problem)[0].propose(uniform[1])
        position, guess = Position(params, blank, None), jnp.ones(len(problem.counts))
        return propose_pdsir(uniform[0], periods, blank.in_use, guess, position, problem)

    return params, *jax.vmap(one)(uniforms)
