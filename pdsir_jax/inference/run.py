"""The course of one data set's chains: how long to warm up, what to keep, and when to stop.

Every decision depends on the draws alone, never on the clock, so a key fixes the result.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdsir_jax.inference.legs import INFECTED, LONGEST_PIECE, Leg, Plan, added, chained, stacked
from pdsir_jax.inference.settings import Settings
from pdsir_jax.kernels import State
from pdsir_jax.model.parameters import reported, unpadded
from pdsir_jax.model.path import Path
from pdsir_jax.results.diagnostics import FEWEST_DRAWS, count_r_hat, mixing, scalar_draws, shortfall

_SLOTS_PER_LEG = 400_000  # About a fifth of a second, which is how soon Ctrl-C is felt.
_MOST_DRAWS_PER_CHAIN = 40_000  # More would only slow the diagnostics.
_MOST_NUMBERS_PER_CHAIN = 600_000  # The same, for models with a value for each interval.
_MOST_PATH_SLOTS = 8_000_000  # About 130 MB.
_MOST_SLOT_ITERATIONS = 3 * 10**8  # A chain gives up after a few minutes.
_WARMUP_PER_AUTOCORRELATION = 5  # The start is then forgotten to within exp(-10).
_PAPERS_SLOWNESS = 20  # The paper's samplers get so many times the iterations.


@dataclass(frozen=True)
class KeptPath:
    """A path's ``columns`` without their padding, and the parameters drawn with it."""

    iteration: int
    times: np.ndarray
    values: dict[str, np.ndarray]


@dataclass(frozen=True)
class Run:
    """The chains of one data set so far. Lengths are iterations per chain.

    Attributes:
        goal: The number of sampling iterations after which to look at the draws next.
        draws: Blocks of arrays by ``(chain, draw)``, by name.
        acceptance: Per move, the accepted and the tried proposals since warm-up.
        stride: The number of iterations between kept paths.
    """

    settings: Settings
    states: tuple[State, ...]
    warmup_goal: int
    goal: int
    limit: int
    thin: int
    stride: int
    warmed: int = 0
    sampled: int = 0
    draws: tuple[dict[str, np.ndarray], ...] = ()
    paths: tuple[KeptPath, ...] = ()
    acceptance: dict[str, np.ndarray] = field(default_factory=dict)
    finished: bool = False

    @property
    def capacity(self) -> int:
        return self.states[0].position.path.capacity

    @property
    def adapting(self) -> bool:
        return self.warmed < self.warmup_goal

    def posterior(self) -> dict[str, np.ndarray]:
        draws = chained(self.draws, 1)
        unknowns = reported(self.states[0].problem).items()
        return {n: draws[n].astype(int if u.is_whole else float, copy=False) for n, u in unknowns}

    @cached_property
    def diagnostics(self) -> dict[str, tuple[float, float]]:
        """ESS and R-hat. Chains can agree on every parameter, yet not on the hidden cases."""
        return self.single_diagnostics | self._mixing(3)

    def _mixing(self, dimensions: int) -> dict[str, tuple[float, float]]:
        draws = {name: x for name, x in self.posterior().items() if x.ndim == dimensions}
        return {name: mixing(values) for name, values in scalar_draws(draws).items()}

    @cached_property
    def single_diagnostics(self) -> dict[str, tuple[float, float]]:
        """Those of the unknowns without an axis, which are quick to work out."""
        found = self._mixing(2)
        infected = np.concatenate([block[INFECTED] for block in self.draws], axis=1)
        found["the number of hidden cases"] = (np.inf, count_r_hat(infected))
        if self.settings.sampler != "auto":
            # On a path that never moves the Gibbs draws are independent, and look perfect.
            found["the latent path"] = (self.acceptance["block"][0], 1.0)
        return found


def begin(settings: Settings, states: tuple[State, ...]) -> Run:
    """A run that has made no step yet."""
    thin, warmup = settings.thin or 1, _warmup_length(settings, states[0])
    if settings.num_samples is not None:
        goal = limit = settings.num_samples * thin
    else:
        limit = max(settings.max_iterations or _usual_limit(settings, states[0]), thin)
        enough = thin * max(100, math.ceil(2 * settings.target_ess / settings.num_chains))
        goal = min(limit, max(enough, warmup))
    # Each kept path interrupts the compiled loop, so skip those that would only be thinned away.
    spacing = goal // max(settings.keep_paths // settings.num_chains, 2)
    log_stride = max(min(limit.bit_length() // 4, 3), min(spacing.bit_length() - 1, 6))
    return Run(settings, states, warmup, goal, limit, thin, stride=2**log_stride)


def _warmup_length(settings: Settings, state: State) -> int:
    """Enough for the guide to settle in most fits; :func:`_review` extends it in the others."""
    if settings.num_warmup is not None:
        return settings.num_warmup
    slow = state.problem.observation.hidden or len(state.problem.stages) > 1
    usual = (
        5000
        if settings.sampler != "auto"
        else 600
        if slow
        else 200
        if state.problem.is_plain
        else 300
    )
    return max(usual, min((settings.num_samples or 0) // 5, 2000))  # Long runs repay it.


def _usual_limit(settings: Settings, state: State) -> int:
    most = 60_000 if state.problem.observation.hidden else 200_000
    usual = min(max(_MOST_SLOT_ITERATIONS // state.position.path.capacity, 10_000), most)
    return usual * (1 if settings.sampler == "auto" else _PAPERS_SLOWNESS)


def next_plan(run: Run) -> Plan:
    """The next leg, which is the same for every chain."""
    budget = max(1, _SLOTS_PER_LEG // max(run.capacity, 128))
    done, goal = (run.warmed, run.warmup_goal) if run.adapting else (run.sampled, run.goal)
    stop, keeping = min(goal, done + budget), not run.adapting and run.settings.keep_paths > 0
    pieces = []
    while done < stop:
        length = min(
            stop - done, LONGEST_PIECE, run.stride - done % run.stride if keeping else stop
        )
        done += length
        pieces.append((length, keeping and done % run.stride == 0))
    return Plan(run.adapting, tuple(pieces))


def record(run: Run, plan: Plan, legs: list[Leg]) -> Run:
    """The run after these legs, one per chain."""
    run = replace(run, states=tuple(leg.state for leg in legs))
    if plan.adapting:
        return replace(run, warmed=run.warmed + plan.iterations)
    legs = [leg._replace(draws=unpadded(leg.draws, run.states[0].problem)) for leg in legs]
    rows = stacked(leg.draws for leg in legs)
    ends = np.cumsum([length for length, _ in plan.pieces])[[keep for _, keep in plan.pieces]]
    kept = [
        KeptPath(run.sampled + int(end), _unpadded(leg.paths[k]), _taken(leg.draws, end - 1))
        for k, end in enumerate(ends)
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
    most_paths = max(
        min(settings.keep_paths, _MOST_PATH_SLOTS // run.capacity), 2 * len(run.states)
    )
    while len(run.paths) > most_paths:
        paths = tuple(path for path in run.paths if path.iteration % (2 * run.stride) == 0)
        run = replace(run, paths=paths, stride=2 * run.stride)
    numbers = sum(math.prod(values.shape[2:]) for values in run.draws[0].values())
    most_draws = max(
        min(_MOST_DRAWS_PER_CHAIN, _MOST_NUMBERS_PER_CHAIN / numbers),
        8 * settings.target_ess / settings.num_chains,
    )
    automatic = settings.thin is None and settings.num_samples is None
    if automatic and run.sampled // run.thin > most_draws:
        run = replace(
            run, draws=(_taken(chained(run.draws, 1), np.s_[:, 1::2]),), thin=2 * run.thin
        )
    return run


def _review(run: Run) -> Run:
    """Stop, sample on, or go back to warm-up if that was short beside the autocorrelation time."""
    settings, finished = run.settings, replace(run, finished=True)
    if run.sampled >= run.limit:
        return finished
    diagnostics = finished.single_diagnostics
    if shortfall(diagnostics, settings.least_ess) is None:
        diagnostics = finished.diagnostics
        if shortfall(diagnostics, settings.least_ess) is None:
            return finished
    ess = max(min(ess for ess, _ in diagnostics.values()), 1)
    autocorrelation_time = settings.num_chains * run.sampled / ess
    too_short = (
        _WARMUP_PER_AUTOCORRELATION * autocorrelation_time > run.warmed + run.thin * FEWEST_DRAWS
    )
    if settings.num_warmup is None and too_short and 3 * run.warmed <= run.limit / 4:
        longer = 3 * run.warmed
        goal = min(max(run.goal, longer), run.limit)
        return replace(
            run, warmup_goal=longer, goal=goal, sampled=0, draws=(), paths=(), acceptance={}
        )
    growth = min(max(1.1 * settings.target_ess / ess, 1.25), 4)
    return replace(run, goal=min(run.limit, 64 * math.ceil(growth * run.sampled / 64)))
