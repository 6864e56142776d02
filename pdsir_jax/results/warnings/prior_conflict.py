"""Say when the data have dragged a parameter far from an informative prior."""

import numpy as np
import xarray as xr

from pdsir_jax.model.compartments import Model
from pdsir_jax.model.derived import GENERATION_TIME
from pdsir_jax.model.parameters import reported
from pdsir_jax.model.parts.change_points import CHANGE_POINTS
from pdsir_jax.model.problem import Problem
from pdsir_jax.results import phrases
from pdsir_jax.results.diagnostics import scalar_draws
from pdsir_jax.results.prior_ranges import STEPS, prior_curves, with_stated_priors
from pdsir_jax.results.summary import OF_GROUP, few_groups
from pdsir_jax.results.warnings.prior_check import lacks_outbreak_model

_TAIL = 0.00135  # Three standard deviations of a normal.
_MOST_SHIFT = 0.2  # Of the generation time.
_VAGUE_RATIO = 100  # Between the ends of a prior's central 90%.
_FAULTS = ("weekday", "reporting_noise")
_LUMPY = "If cases were reported in batches, use longer intervals (--interval week)."


def conflict_warnings(model: Model, posterior: xr.Dataset, problem: Problem) -> list[str]:
    """A sentence on the parameters whose median lies far out in a tail of their stated prior."""
    unknowns = reported(problem)
    stated = model.stated_priors.keys() - {CHANGE_POINTS.name}  # Times have no logs.
    priors = {n: prior for n, prior in problem.priors.items() if n in stated}
    found = {}
    for name, curve in prior_curves(priors, posterior).items():
        # Out to where the parameter's own range ends, a flat prior says nothing.
        is_open = curve.low <= 0, curve.high >= unknowns[name].support.upper
        labels = scalar_draws(with_stated_priors(posterior[[name]]))
        for label, median, grid, logs, below in zip(
            labels, curve.median, curve.grid.T, curve.logs.T, curve.below.T, strict=True
        ):
            if curve.is_whole:
                expected = _missed_whole_numbers(below, median)
            else:
                expected = _missed_range(grid, logs, below, *is_open)
            # Counts that are cleaner than expected harm no answer.
            if expected is not None and not (name in _FAULTS and median < expected[0]):
                first, last = map(phrases.number, expected)
                found[label] = (
                    f"{label} is about {phrases.number(median)}, where its prior expects {first} "
                    f"to {last}"
                )
    if not found:
        return []
    named, more = few_groups(list(found))
    return [
        f"The data conflict with the prior: {'; '.join(map(found.__getitem__, named))}{more}. "
        "Either the prior is wrong, or the model lacks something and the fit is making up for it, "
        f"so do not rely on these figures yet. {_advice(model, list(found), problem)}"
    ]


def generation_time_warnings(model: Model, posterior: xr.Dataset) -> list[str]:
    """A sentence if the fitted generation time is more than a fifth from the one that was given."""
    stated = model.stated_generation_time
    if stated is None or GENERATION_TIME not in posterior:
        return []
    ratio = float(posterior[GENERATION_TIME].median()) / stated
    way = "closer to 1, and changes in it look smaller" if ratio < 1 else "further from 1"
    return [
        f"The generation time was given as {stated:g}, but the fit has moved it to "
        f"{phrases.estimate(posterior[GENERATION_TIME].values)}. So R comes out {way}. Counts "
        "rarely tell a generation time, so the fit may be making up for something that the model "
        "lacks. If you trust the given value, hold it there (--generation-uncertainty 0)."
    ] * (abs(ratio - 1) > _MOST_SHIFT)


def _advice(model: Model, names: list[str], problem: Problem) -> str:
    if all(name == "between" or name.startswith(OF_GROUP) for name in names):
        return (
            "Check each group's population, and that cases are as likely to be counted in one "
            "group as in another. Otherwise widen the prior."
        )
    if problem.removal_streams and "mean_period" in names:
        return (
            "With removals, mean_period is the time from becoming infectious to removal: check "
            "that its prior means that. If the counts are of onsets after a latent period, say so "
            "(--model seir --event onset), and if only some removals are counted, that too "
            "(--removal-reporting)."
        )
    if lacks_outbreak_model(model):
        return (
            "Check the prior and its unit of time. If it is right, transmission probably changed "
            f"or fewer people were at risk: {phrases.FIT_REAL_OUTBREAKS}."
        )
    if {"noise", "drift", *_FAULTS} & set(names):
        return f"{_LUMPY} Otherwise widen the prior."
    return (
        "Check the generation time and its unit, and that the counts start near the first case "
        "(--from). Otherwise widen the prior."
    )


def _missed_range(
    grid: np.ndarray, logs: np.ndarray, below: np.ndarray, open_below: bool, open_above: bool
) -> np.ndarray | None:
    """The prior's central 90%, if it is informative and the middle of the grid is far outside."""
    of_log, middle = logs + STEPS, len(grid) // 2
    low, centre, high = np.searchsorted(below, [0.05, 0.5, 0.95])
    is_flat = max(curve[middle] - curve[centre] for curve in (logs, of_log)) > np.log(0.5)
    if (
        _TAIL < below[middle] < 1 - _TAIL
        or grid[high] > _VAGUE_RATIO * grid[low]
        or (is_flat and (open_below if middle < centre else open_above))
    ):
        return None
    return grid[[low, high]]


def _missed_whole_numbers(below: np.ndarray, median: float) -> np.ndarray | None:
    less, at_most = np.append(0, below)[np.minimum([int(median), int(median) + 1], len(below))]
    low, high = np.searchsorted(below, [0.05, 0.95])
    if min(at_most, 1 - less) > _TAIL or high == len(below) or high > _VAGUE_RATIO * max(low, 1):
        return None
    return np.array([low, high])
