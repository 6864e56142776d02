"""One data set's chains on the host: what they have drawn, and what each leg adds to that."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdsir_jax.engines.exact.path import Path
from pdsir_jax.kernels import State
from pdsir_jax.model.parameters import reported, unpadded
from pdsir_jax.results.diagnostics import count_r_hat, mixing, scalar_draws, shortfall
from pdsir_jax.sampling.course import (
    Course,
    Diagnostics,
    first_course,
    most_paths,
    path_diagnostics,
    prolonged,
)
from pdsir_jax.sampling.legs import INFECTED, Leg, Plan, added, chained, stacked
from pdsir_jax.sampling.settings import Settings

_SLOTS_PER_LEG = 400_000  # About a fifth of a second, which is how soon Ctrl-C is felt.
_GROUPS_PER_SLOT = 4  # So many groups cost a slot about as much time again.
_MOST_DRAWS_PER_CHAIN = 40_000  # More would only slow the diagnostics.
_MOST_NUMBERS_PER_CHAIN = 600_000  # The same, for models with a value for each interval.


@dataclass(frozen=True)
class KeptPath:
    """A path's ``columns`` without their padding, and the parameters drawn with it."""

    iteration: int
    times: np.ndarray
    values: dict[str, np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Run(Course):
    """The chains of one data set so far.

    Attributes:
        draws: Blocks of arrays by ``(chain, draw)``, by name.
        acceptance: Per move, the accepted and the tried proposals since warm-up.
    """

    states: tuple[State, ...]
    draws: tuple[dict[str, np.ndarray], ...] = ()
    paths: tuple[KeptPath, ...] = ()
    acceptance: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def capacity(self) -> int:
        return self.states[0].position.path.capacity

    def posterior(self) -> dict[str, np.ndarray]:
        draws = chained(self.draws, 1)
        unknowns = reported(self.states[0].problem).items()
        return {n: draws[n].astype(int if u.is_whole else float, copy=False) for n, u in unknowns}

    @cached_property
    def diagnostics(self) -> Diagnostics:
        return self.single_diagnostics | self._mixing(3)

    def _mixing(self, dimensions: int) -> Diagnostics:
        draws = {name: x for name, x in self.posterior().items() if x.ndim == dimensions}
        return {name: mixing(values) for name, values in scalar_draws(draws).items()}

    @cached_property
    def single_diagnostics(self) -> Diagnostics:
        """Those of the unknowns without an axis, which are quick to work out."""
        infected = np.concatenate([block[INFECTED] for block in self.draws], axis=1)
        blocks = self.acceptance.get("block", [0])[0]
        return self._mixing(2) | path_diagnostics(self.settings, count_r_hat(infected), blocks)


def begin(settings: Settings, states: tuple[State, ...]) -> Run:
    """A run that has made no step yet."""
    course = first_course(settings, states[0].problem, states[0].position.path.capacity)
    return Run(**vars(course), states=states)


def next_plan(run: Run) -> Plan:
    """The next leg, which is the same for every chain."""
    slowness = max(1, run.states[0].problem.groups // _GROUPS_PER_SLOT)
    budget = max(1, _SLOTS_PER_LEG // max(run.capacity, 128) // slowness)
    done, goal = (run.warmed, run.warmup_goal) if run.adapting else (run.sampled, run.goal)
    length, keeps = min(goal - done, budget), not run.adapting and run.settings.keep_paths > 0
    keeping = range(run.stride - done % run.stride, keeps * length + 1, run.stride)
    return Plan(run.adapting, length, keeping)


def record(run: Run, plan: Plan, legs: list[Leg]) -> Run:
    """The run after these legs, one per chain."""
    run = replace(run, states=tuple(leg.state for leg in legs))
    if plan.adapting:
        return replace(run, warmed=run.warmed + plan.iterations)
    legs = [leg._replace(draws=unpadded(leg.draws, run.states[0].problem)) for leg in legs]
    rows = stacked(leg.draws for leg in legs)
    kept = [
        KeptPath(run.sampled + end, _unpadded(leg.paths[k]), _taken(leg.draws, end - 1))
        for k, end in enumerate(plan.keeping)
        for leg in legs
    ]
    run = replace(
        run,
        sampled=run.sampled + plan.iterations,
        draws=(*run.draws, _taken(rows, np.s_[:, (-run.sampled - 1) % run.thin :: run.thin])),
        paths=(*run.paths, *kept),
        acceptance=added([run.acceptance, *(leg.acceptance for leg in legs)]),
    )
    run = _bound_memory(run)
    return _review(run) if run.sampled >= run.goal else run


def _taken(draws: dict[str, np.ndarray], index: Any) -> dict[str, np.ndarray]:
    return {name: values[index].copy() for name, values in draws.items()}


def _unpadded(path: Path) -> np.ndarray:
    return np.stack(list(path.columns.values()))[:, : int(path.size)].copy()


def _bound_memory(run: Run) -> Run:
    """Halve what is kept whenever it passes its limit, which leaves it evenly spaced."""
    settings = run.settings
    while len(run.paths) > most_paths(settings, run.capacity):
        paths = tuple(path for path in run.paths if path.iteration % (2 * run.stride) == 0)
        run = replace(run, paths=paths, stride=2 * run.stride)
    numbers = sum(math.prod(values.shape[2:]) for values in run.draws[0].values())
    most_draws = max(
        min(_MOST_DRAWS_PER_CHAIN, _MOST_NUMBERS_PER_CHAIN / numbers),
        8 * settings.target_ess / settings.num_chains,
    )
    if settings.thins_itself and run.sampled // run.thin > most_draws:
        run = replace(
            run, draws=(_taken(chained(run.draws, 1), np.s_[:, 1::2]),), thin=2 * run.thin
        )
    return run


def _review(run: Run) -> Run:
    """Stop or go on. The diagnostics of values along an axis wait until the others pass."""
    settings, finished = run.settings, replace(run, finished=True)
    if run.sampled >= run.limit:
        return finished
    diagnostics = finished.single_diagnostics
    if shortfall(diagnostics, settings.least_ess) is None:
        diagnostics = finished.diagnostics
        if shortfall(diagnostics, settings.least_ess) is None:
            return finished
    run = prolonged(run, diagnostics)
    return run if run.sampled else replace(run, draws=(), paths=(), acceptance={})
