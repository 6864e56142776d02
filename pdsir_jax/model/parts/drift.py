"""Transmission that drifts: log R0 takes a normal step from each interval to the next."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arguments import DRIFT, REVERSION, estimated
from pdsir_jax.model.axes import ByEdge, ByInterval, Constants, Params, Scalar
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.parts.progression import Stage
from pdsir_jax.model.parts.transmission import Transmission
from pdsir_jax.model.randomness import Randomness
from pdsir_jax.model.unknowns import RATE, Unknown, namespace
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

# With more generations to an interval, any R0 but 1 would multiply the counts beyond all data.
_MOST_PERIODS_PER_INTERVAL = 6


@dataclass(frozen=True)
class Drift(Transmission):
    """The stated prior is that of the first interval. Padding intervals have no density."""

    estimated: tuple[Unknown, ...] = ()
    axis = "interval"

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        if model.drift is None:
            return None
        return cls(cls.knows_population(data), estimated(model, DRIFT, REVERSION))

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (replace(super().unknowns[0], prior_on_first=True), *self.estimated)

    def check(self, model: Model, data: Incidence) -> None:
        priors: list[Any] = [model.priors.get(stage.mean) for stage in model.stages]
        if all(type(prior) in (dist.LogNormal, float) for prior in priors):
            duration = sum(p if type(p) is float else np.exp(p.loc).item() for p in priors)
            width = np.median(np.diff(data.edges))
            if _MOST_PERIODS_PER_INTERVAL * duration < width:
                unit = "days, since the data have dates" if data.start_date else "the edges' unit"
                raise InputError(
                    f"The generation time is far shorter than an interval: an infection would last "
                    f"about {duration:.3g}, and an interval lasts {width:g}. Give the generation "
                    f"time in {unit}, or use counts by shorter intervals."
                )

    def cuts(self, model: Model, edges: ByEdge) -> Constants:
        return {"interval": edges[1:-1]}

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> Constants:
        return {REVERSION.name: np.float64(np.inf)} if model.reversion is None else {}

    def steps(self, params: Params, problem: Problem) -> tuple[ByInterval, ByInterval]:
        """From each interval to the next: the factor on log R0, and the step's spread."""
        xp = namespace(problem.edges, *params.values())
        distance = (problem.edges[2:] - problem.edges[:-2]) / 2
        distance = xp.where(problem.has_interval[1:], distance, problem.end)
        half_life, drift = (problem.value(u, params)[..., None] for u in (REVERSION, DRIFT))
        return xp.exp(-math.log(2) * distance / half_life), drift * xp.sqrt(distance)

    def _scores(self, params: Params, problem: Problem) -> ByInterval:
        log_R0, (factor, spread) = self.named(params, problem)["R0"], self.steps(params, problem)
        return jnp.where(problem.has_interval[1:], (log_R0[1:] - factor * log_R0[:-1]) / spread, 0)

    def log_priors(self, params: Params, problem: Problem) -> Array:
        return super().log_priors(params | {RATE: params[RATE][:1]}, problem)

    def log_prior(self, params: Params, problem: Problem) -> Scalar:
        steps = self._scores(params, problem) ** 2 / 2 + jnp.log(self.steps(params, problem)[1])
        return super().log_prior(params, problem) - (problem.has_interval[1:] * steps).sum()

    def depends_on(self, problem: Problem) -> set[str]:
        return {Stage.mean} | super().depends_on(problem)

    def draw(self, params: Params, problem: Problem, randomness: Randomness) -> Params:
        """The whole curve, from its first value."""
        first, factor, steps = self._random_steps(params, problem, randomness)
        xp, reach = namespace(steps), 1
        curve = xp.concatenate([first[..., :1], steps], axis=-1)
        factor = xp.concatenate([xp.zeros_like(factor[..., :1]), factor], axis=-1)
        while reach < curve.shape[-1]:  # The recursion, unrolled twice as far in each pass.
            curve = curve + factor * xp.roll(curve, reach, axis=-1)
            factor, reach = factor * xp.roll(factor, reach, axis=-1), 2 * reach
        return {RATE: curve - params[Stage.mean][..., None]}

    def predict(self, params: Params, problem: Problem, randomness: Randomness) -> Params:
        """Each value but the first, from the one before it."""
        log_R0, factor, steps = self._random_steps(params, problem, randomness)
        curve = np.concatenate([log_R0[..., :1], factor * log_R0[..., :-1] + steps], axis=-1)
        return {RATE: curve - params[Stage.mean][..., None]}

    def _random_steps(self, params: Params, problem: Problem, randomness: Randomness) -> Any:
        factor, spread = self.steps(params, problem)
        steps = spread * randomness.normal("drift_steps", len(problem.counts) - 1)
        return self.named(params, problem)["R0"], factor, problem.has_interval[1:] * steps
