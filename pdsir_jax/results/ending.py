"""Whether the outbreak is over, and when it may be declared so."""

import math

import numpy as np

from pdsir_jax.engines.history import History, Scenario
from pdsir_jax.results.record import Record, once_per_fit
from pdsir_jax.runtime.checks import InputError

CHANCE, LIKELY_OVER_AT = "chance_no_more_cases", "likely_over_at"
CONFIDENCE = 0.95
# So many futures should have no case at all, which makes the chance good to 0.7 points.
_QUIET_DRAWS, _LEAST_CHANCE = 1000, 0.02
_MOST_STEPS, _MOST_COUNTS = 250, 4_000_000


@once_per_fit
def figures_of_ending(record: Record) -> dict[str, float]:
    """Those of :meth:`Fit.now` that the fit can give."""
    figures: dict[str, float] = {}
    try:
        history, rng = record.history, np.random.default_rng(record.run.get("key", 0))
        figures[CHANCE] = chance = history.chance_no_more_cases(rng)
        if chance >= CONFIDENCE:
            figures[LIKELY_OVER_AT] = float(record.data.edges[-1])
        elif chance >= _LEAST_CHANCE:
            times, chances = chances_after_waiting(history, rng, round(_QUIET_DRAWS / chance))
            if chances.max() >= CONFIDENCE:
                figures[LIKELY_OVER_AT] = float(times[chances >= CONFIDENCE][0])
    except InputError:  # No draws were kept, or a loaded fit lacks the class of its period.
        pass
    return figures


def chances_after_waiting(
    history: History, rng: np.random.Generator, draws: int
) -> tuple[np.ndarray, np.ndarray]:
    """Later times, and the chance of no more cases at each if nothing is counted until then.

    It is found by rejection: among the futures with no count by a time, the share in which nothing
    follows. The others hide an infection that was missed, or that is still to come.
    """
    data, wait = history.data, history.longest_wait
    step = wait / _MOST_STEPS if data.start_date is None else math.ceil(wait / _MOST_STEPS)
    times = data.edges[-1] + step * np.arange(math.ceil(wait / step) + 1)
    # A future with so many infections and no count is rare, and is taken as not over.
    most = int(np.clip(10 / np.median(history.reporting[0]), 10, 1000))
    scenario = Scenario(np.append(times, times[-1] + wait), imports=False, most_infections=most)
    quiet = over = np.zeros(len(times))
    for some in np.array_split(
        history.spread(draws), 1 + draws * len(times) * history.groups // _MOST_COUNTS
    ):
        infections, counts = history.simulate(rng, some, scenario)
        counted, active = counts[0].any(axis=2), (infections + counts[0]).any(axis=2)
        is_quiet = np.cumsum(counted, axis=1) == counted
        goes_on = np.cumsum(active[:, ::-1], axis=1)[:, ::-1] > 0
        quiet, over = quiet + is_quiet.sum(axis=0), over + (is_quiet & ~goes_on).sum(axis=0)
    return times[1:], (over / np.maximum(quiet, 1))[1:]
