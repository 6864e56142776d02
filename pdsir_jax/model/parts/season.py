"""A smooth periodic wave in log R0."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pdsir_jax.data.incidence import Incidence
from pdsir_jax.model.arguments import SEASON
from pdsir_jax.model.axes import ByEdge, Params, Scalar
from pdsir_jax.model.calendar import CALENDAR, calendar
from pdsir_jax.model.force import Force
from pdsir_jax.model.parts.part import Part
from pdsir_jax.model.randomness import Randomness
from pdsir_jax.model.unknowns import Unknown, namespace
from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.model.compartments import Model
    from pdsir_jax.model.problem import Problem

SEASON_EFFECT = Unknown.called("season_effect", axis="phase", is_drawn=True)
WAVES = "season_waves"  # Among a problem's constants, by interval and term.
PHASES = 12
_HARMONICS = np.arange(1, PHASES // 2)
_SPREADS = 0.1 / _HARMONICS  # Of each harmonic's sine and cosine, a priori.
_FEWEST_INTERVALS = 4


def _waves(phases: Any) -> Any:
    """By ``(phase, term)``: the sines and the cosines, each times its spread."""
    xp, angles = namespace(phases), 2 * np.pi * phases[:, None] * _HARMONICS
    return xp.concatenate([_SPREADS * xp.sin(angles), _SPREADS * xp.cos(angles)], axis=1)


_AT_PHASES = np.pad(_waves((np.arange(PHASES) + 0.5) / PHASES), [(0, 0), (0, 2)])


@dataclass(frozen=True)
class Season(Part):
    """A Fourier series with independent normal terms, constant within each interval.

    Its ``Params`` are the terms' normal scores, with two to spare. Users see its factor on R0 in
    the middle of each twelfth of the period, which for a year of dated counts is each month.
    """

    argument = SEASON.name

    @classmethod
    def of(cls, model: Model, data: Incidence | None) -> Part | None:
        return None if model.season is None else cls()

    @property
    def unknowns(self) -> tuple[Unknown, ...]:
        return (SEASON_EFFECT,)

    def check(self, model: Model, data: Incidence) -> None:
        if model.season < _FEWEST_INTERVALS * (width := np.median(np.diff(data.edges))):
            unit = "days, such as 365.25" if data.start_date else "the unit of the edges"
            raise InputError(
                f"season is {model.season:g}, but an interval lasts {width:g}, so the counts "
                f"cannot show such a wave. Give the length of the whole cycle, in {unit}."
            )

    def axes(self, problem: Problem) -> dict[str, int]:
        return {"phase": PHASES}

    def cuts(self, model: Model, edges: ByEdge) -> dict[str, Any]:
        return {"interval": edges[1:-1]}

    def constants(self, model: Model, data: Incidence, edges: ByEdge) -> dict[str, Any]:
        middles = calendar(data)[CALENDAR] + (edges[:-1] + edges[1:]) / 2
        return {WAVES: _waves(middles / model.season)}

    def named(self, params: Params, problem: Problem) -> Params:
        return {SEASON_EFFECT.name: params[SEASON_EFFECT.name] @ _AT_PHASES.T}

    def encode(self, named: Params, params: Params, problem: Problem) -> Params:
        own = super().encode(named, params, problem).items()
        return {
            name: (logs + np.zeros(PHASES)) @ np.linalg.pinv(_AT_PHASES).T for name, logs in own
        }

    def log_prior(self, params: Params, problem: Problem) -> Scalar:
        return -(params[SEASON_EFFECT.name] ** 2).sum() / 2

    def draw(self, params: Params, problem: Problem, randomness: Randomness) -> Params:
        if SEASON_EFFECT.name in params:
            return {}
        return {SEASON_EFFECT.name: randomness.normal(SEASON_EFFECT.name, PHASES, padded=False)}

    def shape_force(self, force: Force, params: Params, problem: Problem) -> Force:
        logs = params[SEASON_EFFECT.name][..., :-2] @ problem.constants[WAVES].T
        return force.scaled(problem.by_piece(logs, "interval"))
