"""Noise on transmission: in each interval, a factor of its own with mean 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import jax.numpy as jnp
from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arguments import NOISE, estimated
from pdsir_jax.model.axes import ByEdge, Constants, Params, Scalar
from pdsir_jax.model.force import Force
from pdsir_jax.model.gammas import log_normaliser
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.randomness import Randomness
from pdsir_jax.model.unknowns import Unknown, namespace

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

FACTORS = Unknown("noise_factors", (), axis="interval")
USUAL_WIDTH = "usual_width"


@dataclass(frozen=True)
class Noise(Part):
    """The factors are gamma variables. ``Params`` that lack them give the force without noise."""

    estimated: tuple[Unknown, ...] = ()

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return None if model.noise is None else cls(estimated(model, NOISE))

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (FACTORS, *self.estimated)

    def cuts(self, model: Model, edges: ByEdge) -> Constants:
        return {"interval": edges[1:-1]}

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> Constants:
        xp = namespace(edges)
        return {USUAL_WIDTH: xp.median(xp.diff(edges[: len(data.edges)]))}

    def shapes(self, params: Params, problem: Problem) -> Array:
        """One over each factor's variance."""
        xp = namespace(problem.edges)
        lengths = xp.diff(problem.edges) / problem.constants[USUAL_WIDTH]
        return (
            xp.where(problem.has_interval, lengths, 1)
            / problem.value(NOISE, params)[..., None] ** 2
        )

    def log_prior(self, params: Params, problem: Problem) -> Scalar:
        shapes, logs = self.shapes(params, problem), params[FACTORS.name]
        densities = shapes * (logs - jnp.expm1(logs)) + log_normaliser(shapes)
        return (
            super().log_prior(params, problem) + jnp.where(problem.has_interval, densities, 0).sum()
        )

    def shape_force(self, force: Force, params: Params, problem: Problem) -> Force:
        if FACTORS.name not in params:
            return force
        return force.scaled(problem.by_piece(params[FACTORS.name], FACTORS.axis))

    def draw(self, params: Params, problem: Problem, randomness: Randomness) -> Params:
        return {FACTORS.name: randomness.log_gamma(FACTORS.name, self.shapes(params, problem))}
