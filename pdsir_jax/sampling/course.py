"""The course of one data set's chains: how long to warm up, and how long to sample.

Every decision depends on the draws alone, never on the clock, so a key fixes the result.
"""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

from pdsir_jax.model.problem import Problem
from pdsir_jax.results.diagnostics import FEWEST_DRAWS
from pdsir_jax.sampling.settings import Settings

Diagnostics = dict[str, tuple[float, float]]  # ESS and R-hat, by what they are of.

NO_START = (
    "No starting point with a finite likelihood was found. Check that the priors suit the data's "
    "unit of time."
)
OUT_OF_RANGE = (
    "A parameter left the range of floating point: the data say little, and a prior has very heavy "
    "tails. Use a prior such as LogNormal on R0 and on mean_period."
)
_MOST_PATH_SLOTS = 8_000_000  # About 130 MB.
_MOST_SLOT_ITERATIONS = 3 * 10**8  # A chain gives up after a few minutes.
_WARMUP_PER_AUTOCORRELATION = 5  # The start is then forgotten to within exp(-10).
_DROWNING = 10  # In a run of so many such warm-ups, the start is far below the Monte Carlo error.
_PAPERS_SLOWNESS = 20  # The paper's samplers get so many times the iterations.


@dataclass(frozen=True, kw_only=True)
class Course:
    """Lengths are iterations per chain.

    Attributes:
        goal: The number of sampling iterations after which to look at the draws next.
        stride: The number of iterations between kept paths.
    """

    settings: Settings
    warmup_goal: int
    goal: int
    limit: int
    thin: int
    stride: int
    warmed: int = 0
    sampled: int = 0
    finished: bool = False

    @property
    def adapting(self) -> bool:
        return self.warmed < self.warmup_goal


AnyCourse = TypeVar("AnyCourse", bound=Course)


def first_course(settings: Settings, problem: Problem, capacity: int) -> Course:
    thin, warmup = settings.thin or 1, _warmup_length(settings, problem)
    if settings.num_samples is not None:
        goal = limit = settings.num_samples * thin
    else:
        limit = max(settings.max_iterations or _usual_limit(settings, problem, capacity), thin)
        enough = thin * max(100, math.ceil(2 * settings.target_ess / settings.num_chains))
        goal = min(limit, max(enough, warmup))
    # Skip the paths that would only be thinned away.
    spacing = goal // max(settings.keep_paths // settings.num_chains, 2)
    stride = 2 ** max(min(limit.bit_length() // 4, 3), min(spacing.bit_length() - 1, 6))
    return Course(
        settings=settings, warmup_goal=warmup, goal=goal, limit=limit, thin=thin, stride=stride
    )


def _warmup_length(settings: Settings, problem: Problem) -> int:
    """Enough for the guide to settle in most fits; :func:`prolonged` extends it in the others."""
    if settings.num_warmup is not None:
        return settings.num_warmup
    slow = problem.observation.hidden or len(problem.stages) > 1
    usual = (
        5000 if settings.sampler != "auto" else 600 if slow else 200 if problem.is_plain else 300
    )
    return max(usual, min((settings.num_samples or 0) // 5, 2000))  # Long runs repay it.


def _usual_limit(settings: Settings, problem: Problem, capacity: int) -> int:
    most = 60_000 if problem.observation.hidden else 200_000
    usual = min(max(_MOST_SLOT_ITERATIONS // capacity, 10_000), most)
    return usual * (1 if settings.sampler == "auto" else _PAPERS_SLOWNESS)


def most_paths(settings: Settings, capacity: int) -> int:
    """How many paths all chains together may keep."""
    return max(min(settings.keep_paths, _MOST_PATH_SLOTS // capacity), 2 * settings.num_chains)


def path_diagnostics(settings: Settings, size_r_hat: float, blocks_accepted: float) -> Diagnostics:
    """Chains can agree on every parameter, yet not on the hidden cases."""
    found = {"the number of hidden cases": (math.inf, size_r_hat)}
    if settings.sampler != "auto":
        # On a path that never moves the Gibbs draws are independent, and look perfect.
        found["the latent path"] = (blocks_accepted, 1.0)
    return found


def prolonged(course: AnyCourse, diagnostics: Diagnostics, step: int = 64) -> AnyCourse:
    """Sample on, or go back to warm-up if that was short beside the autocorrelation time.

    A later goal is a multiple of ``step``.
    """
    settings, ess = course.settings, max(min(ess for ess, _ in diagnostics.values()), 1)
    forgetting = _WARMUP_PER_AUTOCORRELATION * (settings.num_chains * course.sampled / ess)
    too_short = forgetting > course.warmed + course.thin * FEWEST_DRAWS
    too_short &= course.sampled < _DROWNING * forgetting
    if settings.num_warmup is None and too_short and 3 * course.warmed <= course.limit / 4:
        longer = 3 * course.warmed
        goal = min(max(course.goal, longer), course.limit)
        return replace(course, warmup_goal=longer, goal=goal, sampled=0)
    growth = min(max(1.1 * settings.target_ess / ess, 1.25), 4)
    return replace(course, goal=min(course.limit, step * math.ceil(growth * course.sampled / step)))
