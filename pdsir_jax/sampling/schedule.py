"""How long one data set's chains warm up and sample, and the rule by which they stop.

Every decision depends on the draws alone, never on the clock, so a key fixes the result.
"""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

from pdsir_jax.engines.engine import Diagnostics, Needs
from pdsir_jax.results.diagnostics import shortfall
from pdsir_jax.results.mixing import FEWEST_DRAWS
from pdsir_jax.sampling.settings import Settings

_MOST_KEPT_NUMBERS = 8_000_000  # In each array of the hidden epidemic: 64 MB.
_WARMUP_PER_AUTOCORRELATION = 5  # The start is then forgotten to within exp(-10).
_LONGEST_TO_RETUNE = 500  # If a warm-up this long has not helped, a longer one will not.
_LONG_RUN = 10  # In a run of so many such warm-ups, the start is far below the Monte Carlo error.


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """All lengths are iterations per chain.

    Attributes:
        goal: The number of sampling iterations after which the draws are next reviewed.
        thin, stride: The iterations between kept draws, and between kept hidden epidemics.
        iteration: All steps so far, including any that were discarded. It numbers their keys.
    """

    settings: Settings
    warmup_goal: int
    goal: int
    limit: int
    thin: int
    stride: int
    warmed: int = 0
    sampled: int = 0
    iteration: int = 0
    finished: bool = False

    @property
    def warming(self) -> bool:
        return self.warmed < self.warmup_goal


AnySchedule = TypeVar("AnySchedule", bound=Schedule)


def first_schedule(settings: Settings, needs: Needs) -> Schedule:
    thin, warmup = settings.thin or 1, settings.num_warmup
    if warmup is None:  # A long run repays a longer warm-up.
        warmup = max(needs.warmup, min((settings.num_samples or 0) // 5, 2000))
    if settings.num_samples is not None:
        goal = limit = settings.num_samples * thin
    else:
        limit = max(settings.max_iterations or needs.limit, thin)
        enough = thin * max(100, math.ceil(2 * settings.target_ess / settings.num_chains))
        goal = min(limit, max(enough, warmup))
    # The stride starts long enough to skip the hidden epidemics that would be thinned away.
    spacing = goal // max(settings.keep_paths // settings.num_chains, 2)
    stride = 2 ** max(min(limit.bit_length() // 4, 3), min(spacing.bit_length() - 1, 6))
    return Schedule(
        settings=settings, warmup_goal=warmup, goal=goal, limit=limit, thin=thin, stride=stride
    )


def most_kept(settings: Settings, size: int) -> int:
    """How many hidden epidemics of this size each chain may keep."""
    total = min(settings.keep_paths, _MOST_KEPT_NUMBERS // size)
    return settings.keep_paths and max(total // settings.num_chains, 2)


def continued(
    schedule: AnySchedule, diagnostics: Diagnostics, multiple: int, *, objected: bool
) -> AnySchedule | None:
    """How chains that have reached their goal go on, or ``None`` if they stop.

    They sample up to a later goal, which is a ``multiple``. But if warm-up was short beside the
    autocorrelation time, or if the engine has ``objected`` to their steps, their draws are
    discarded and they warm up for longer.
    """
    settings, warmed, sampled = schedule.settings, schedule.warmed, schedule.sampled
    retunes = objected and settings.num_warmup is None and warmed < _LONGEST_TO_RETUNE
    if sampled >= schedule.limit or not (retunes or shortfall(diagnostics, settings.least_ess)):
        return None
    ess = max(min(ess for ess, _ in diagnostics.values()), 1)
    wanted = _WARMUP_PER_AUTOCORRELATION * (settings.num_chains * sampled / ess)
    too_short = wanted > warmed + schedule.thin * FEWEST_DRAWS and sampled < _LONG_RUN * wanted
    if retunes or (settings.num_warmup is None and too_short and 3 * warmed <= schedule.limit / 4):
        goal = min(max(schedule.goal, 3 * warmed), schedule.limit)
        return replace(schedule, warmup_goal=3 * warmed, goal=goal, sampled=0)
    growth = min(max(1.1 * settings.target_ess / ess, 1.25), 4)
    goal = multiple * math.ceil(growth * sampled / multiple)
    return replace(schedule, goal=min(schedule.limit, goal))
