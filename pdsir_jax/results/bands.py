"""The compartments and the reproduction number over time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.engines.exact.history.kept_paths import KeptPaths
from pdsir_jax.results import reproduction
from pdsir_jax.results.grouping import Groups, and_total, draws_of, joined
from pdsir_jax.results.record import Record
from pdsir_jax.results.tables import central_range
from pdsir_jax.runtime.checks import InputError, increasing_times, probability

_QUANTITIES = ("S", "E", "I", "Rt", "R0", "events", "removals")
_MOST_AT_ONCE = 1 << 21  # Paths times groups times moments.
# A group, a quantity, and its draws by (path, time).
_Draws = tuple[str, str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Bands:
    """Pointwise credible bands.

    Attributes:
        table: ``lower``, ``median``, ``upper`` and, for dated counts, ``date``, indexed by
            ``(quantity, time)``. The quantities are ``S`` (given a population), ``E`` (SEIR only),
            ``I``, ``Rt`` = beta(t) S(t) mean_period without any
            noise, and ``R0``, the same with S(0). With a second stream, ``events`` and
            ``removals`` are the running totals of what each stream is of, counted or not.
            With groups, the index begins with ``group``: each name, and ``"total"``. A group's
            ``Rt`` is the number that one of its infectives infects, in any group; that of the
            total is the spectral radius.
        nobody_infectious: The probability that nobody is infectious at the end of the data.
        outbreak_over: The probability that nobody is infectious or exposed then.
    """

    table: pd.DataFrame
    nobody_infectious: float
    outbreak_over: float


def make_bands(record: Record, times: Any = None, level: float = 0.9) -> Bands:
    return bands_at_levels(record, times, [level])[0]


def bands_at_levels(record: Record, times: Any, levels: list[float]) -> list[Bands]:
    paths, data = KeptPaths(record), record.data
    levels = [probability("level", level) for level in levels]
    start, end = data.edges[[0, -1]]
    times = data.edges if times is None else increasing_times("times", times)
    if not len(times) or times[0] < start or times[-1] > end:
        raise InputError(
            f"times must list one or more times within the data, from {start:g} to {end:g}. "
            "For later ones, use forecast."
        )
    # By level, group and quantity: the ranges, for one block of times after another.
    ranges: dict[float, dict[str, dict[str, list[np.ndarray]]]] = {level: {} for level in levels}
    for name, quantity, draws in _draws(record, paths, times):
        for level, found in ranges.items():
            ends = np.column_stack(list(central_range(draws, level).values()))
            found.setdefault(name, {}).setdefault(quantity, []).append(ends)
    present = paths.removal > end
    nobody = float(np.mean(~(present & (paths.onset <= end)).any(axis=1)))
    over = float(np.mean(~present.any(axis=1)))
    return [Bands(_table(record, times, ranges[level]), nobody, over) for level in levels]


def _table(
    record: Record, times: np.ndarray, ranges: dict[str, dict[str, list[np.ndarray]]]
) -> pd.DataFrame:
    data, tables = record.data, {}
    dates = {} if data.start_date is None else {"date": data.dates(times)}
    for name in and_total(data.groups):
        frames = {}
        for quantity in filter(ranges[name].__contains__, _QUANTITIES):
            lower, median, upper = np.concatenate(ranges[name][quantity]).T
            columns = dates | {"lower": lower, "median": median, "upper": upper}
            frames[quantity] = pd.DataFrame(columns, index=times)
        tables[name] = pd.concat(frames, names=["quantity", "time"])
    return joined(tables)


def _draws(record: Record, paths: KeptPaths, times: np.ndarray) -> Iterator[_Draws]:
    groups = record.data.groups
    step = max(_MOST_AT_ONCE // (paths.size * len(groups)), 1) if groups else len(times)
    for some in np.split(times, range(step, len(times), step)):
        cases = paths.cases_by(some)
        for quantity, draws in _people(record, paths, some, cases).items():
            yield from ((n, quantity, draws_of(draws, groups, n)) for n in and_total(groups))
        yield from _reproduction(groups, paths, some, cases)
    if paths.group is not None:
        yield TOTAL, "Rt", reproduction.overall(paths, times)


def _people(
    record: Record, paths: KeptPaths, times: np.ndarray, cases: np.ndarray
) -> dict[str, np.ndarray]:
    onsets, removed = (paths.count(events, times) for events in (paths.onset, paths.removal))
    draws = {"I": onsets - removed}
    if record.data.susceptible is not None:
        sizes = paths.trend.force if paths.group is None else paths.mixing
        draws["S"] = np.reshape(sizes.susceptible, (-1, 1, *paths.group_axis)) - cases
    if len(record.model.families) > 1:
        draws["E"] = paths.count(paths.infection, times) - onsets
    if record.data.removals is not None:
        draws |= {"events": paths.count(paths.event_times, times), "removals": removed}
    return draws


def _reproduction(
    groups: Groups, paths: KeptPaths, times: np.ndarray, cases: np.ndarray
) -> Iterator[_Draws]:
    """All but R(t) of several groups together."""
    R0 = reproduction.undepleted(paths, times)
    if paths.group is None:
        Rt = R0 * paths.trend.force.remaining(cases.reshape(R0.shape).T).T
        for name in and_total(groups):
            yield from ((name, "Rt", Rt), (name, "R0", R0))
        return
    yield TOTAL, "R0", R0
    for quantity, lost in (("Rt", cases), ("R0", np.zeros(1))):
        own = R0[..., None] * paths.mixing.offspring(lost)
        yield from ((name, quantity, own[..., place]) for place, name in enumerate(groups or ()))
