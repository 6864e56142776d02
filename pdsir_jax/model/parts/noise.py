"""Noise on transmission: in each interval, a factor of its own with mean 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arguments import NOISE, estimated
from pdsir_jax.model.axes import ByEdge, ByPiece, Params, Scalar
from pdsir_jax.model.force import Force
from pdsir_jax.model.gammas import log_normaliser
from pdsir_jax.model.parts.joint_rates import JointRates
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.randomness import Randomness
from pdsir_jax.model.unknowns import Unknown, namespace

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

FACTORS = Unknown("noise_factors", (), axis="interval", follows=True)
USUAL_WIDTH = "usual_width"


class Slopes(NamedTuple):
    """Of the averaged log-likelihood in each piece's log rate; the second with its sign turned."""

    first: ByPiece
    second: ByPiece


@dataclass(frozen=True)
class Steady(Part):
    """No noise. ``cases`` are the local ones, and ``expected`` is the rate times the exposure."""

    in_paper = True

    def averaged(self, cases: ByPiece, expected: ByPiece, params: Params, problem: Problem) -> Any:
        """The log of the mean, over the factors f, of the product of f^cases exp(-f expected)."""
        return -expected.sum()

    def slopes(self, cases: ByPiece, expected: ByPiece, params: Params, problem: Problem) -> Slopes:
        return Slopes(cases - expected, expected)

    def conditionals(
        self, cases: ByPiece, expected: ByPiece, params: Params, problem: Problem
    ) -> dict[str, tuple[Any, Any]]:
        """Shape and rate of the gamma full conditional of its factors, by their name."""
        return {}


@dataclass(frozen=True)
class Noise(Steady):
    """The factors are gamma variables. Unknowns without them give the force without the noise."""

    estimated: tuple[Unknown, ...] = ()
    in_paper = False
    needs = (JointRates,)

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return None if model.noise is None else cls(estimated(model, NOISE))

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (FACTORS, *self.estimated)

    def cuts(self, model: Model, edges: ByEdge) -> dict[str, Any]:
        return {"interval": edges[1:-1]}

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> dict[str, Any]:
        xp = namespace(edges)
        return {USUAL_WIDTH: xp.median(xp.diff(edges[: len(data.edges)]))}

    def _shapes(self, params: Params, problem: Problem) -> Any:
        """One over each factor's variance."""
        xp = namespace(problem.edges)
        lengths = xp.diff(problem.edges) / problem.constants[USUAL_WIDTH]
        return (
            xp.where(problem.has_interval, lengths, 1)
            / problem.value(NOISE, params)[..., None] ** 2
        )

    def log_prior(self, params: Params, problem: Problem) -> Scalar:
        shapes, logs = self._shapes(params, problem), params[FACTORS.name]
        densities = shapes * (logs - jnp.expm1(logs)) + log_normaliser(shapes)
        return (
            super().log_prior(params, problem) + jnp.where(problem.has_interval, densities, 0).sum()
        )

    def shape_force(self, force: Force, params: Params, problem: Problem) -> Force:
        if FACTORS.name not in params:
            return force
        return force.scaled(problem.by_piece(params[FACTORS.name], FACTORS.axis))

    def draw(self, params: Params, problem: Problem, randomness: Randomness) -> Params:
        return {FACTORS.name: randomness.log_gamma(FACTORS.name, self._shapes(params, problem))}

    def conditionals(
        self, cases: ByPiece, expected: ByPiece, params: Params, problem: Problem
    ) -> dict[str, tuple[Any, Any]]:
        shapes = self._shapes(params, problem)
        shape, rate = (shapes + problem.total_by(x, FACTORS.axis) for x in (cases, expected))
        return {FACTORS.name: (shape, rate)}

    def averaged(self, cases: ByPiece, expected: ByPiece, params: Params, problem: Problem) -> Any:
        """a^a Gamma(a + n) / (Gamma(a) (a + m)^(a + n)), for n cases where m are expected."""
        a = self._shapes(params, problem)
        n, m = (problem.total_by(x, FACTORS.axis) for x in (cases, expected))
        terms = log_normaliser(a) - log_normaliser(a + n) - n
        return (terms + (a + n) * jnp.log1p((n - m) / (a + m))).sum()

    def slopes(self, cases: ByPiece, expected: ByPiece, params: Params, problem: Problem) -> Slopes:
        shape, rate = self.conditionals(cases, expected, params, problem)[FACTORS.name]
        mean = expected * problem.by_piece(shape / rate, FACTORS.axis)
        own_share = problem.by_piece(self._shapes(params, problem) / rate, FACTORS.axis)
        return Slopes(cases - mean, mean * own_share)
