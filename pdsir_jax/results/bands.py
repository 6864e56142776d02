"""The compartments and the reproduction number over time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdsir_jax.data.groups import TOTAL
from pdsir_jax.engines.history import History, Times
from pdsir_jax.results.grouping import and_total, by_name, joined
from pdsir_jax.results.record import Record
from pdsir_jax.results.tables import central_range
from pdsir_jax.runtime.checks import InputError, increasing_times, probability

_QUANTITIES = ("S", "E", "I", "Rt", "R0", "events", "removals")
_MOST_AT_ONCE = 1 << 21  # Draws times groups times moments.
# In matrices times the cube of their size: about 2,000 matrices of the most groups.
_MOST_WORK, _FEWEST_DRAWS = 4e9, 39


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
    history, data = record.history, record.data
    levels = [probability("level", level) for level in levels]
    start, end = data.edges[[0, -1]]
    times = data.edges if times is None else increasing_times("times", times)
    if not len(times) or times[0] < start or times[-1] > end:
        raise InputError(
            f"times must list one or more times within the data, from {start:g} to {end:g}. "
            "For later ones, use forecast."
        )
    # By group and quantity: the ranges at each level, for one block of times after another.
    ranges: dict[tuple[str, str], list[np.ndarray]] = {}
    for name, quantity, draws in _draws(history, times):
        ends = [list(central_range(draws, level).values()) for level in levels]
        ranges.setdefault((name, quantity), []).append(np.array(ends))
    dates = {} if data.start_date is None else {"date": data.dates(times)}

    def table(name: str, level: int) -> pd.DataFrame:
        frames = {}
        for quantity in (each for each in _QUANTITIES if (name, each) in ranges):
            lower, median, upper = np.concatenate(ranges[name, quantity], axis=2)[level]
            columns = dates | {"lower": lower, "median": median, "upper": upper}
            frames[quantity] = pd.DataFrame(columns, index=times)
        return pd.concat(frames, names=["quantity", "time"])

    chances = [float(np.mean(chance)) for chance in history.chance_of_nobody()]
    return [
        Bands(joined({name: table(name, level) for name in and_total(data.groups)}), *chances)
        for level in range(len(levels))
    ]


def _draws(history: History, times: Times) -> Iterator[tuple[str, str, np.ndarray]]:
    """A group, a quantity, and its values by draw in one block of times."""
    data, step = history.data, max(_MOST_AT_ONCE // (history.size * history.groups), 1)
    for some in np.split(times, range(step, len(times), step)):
        cases, (exposed, infectious) = history.totals("infection", some), history.prevalence(some)
        people = {"I": infectious}
        if data.susceptible is not None:
            people["S"] = history.mixing.susceptible[:, None] - cases
        if history.model.latent_period is not None:
            people["E"] = exposed
        if data.removals is not None:
            people["events"] = history.totals(data.event, some)
            people["removals"] = history.totals("removal", some)
        for quantity, draws in people.items():
            yield from ((name, quantity, own) for name, own in by_name(draws, data.groups).items())
        basic = history.basic_reproduction(some)
        yield TOTAL, "R0", basic
        for quantity, lost in (("Rt", cases), ("R0", np.zeros(1))):
            draws = basic[..., None] * history.mixing.offspring(lost)
            yield from ((name, quantity, draws[..., k]) for k, name in enumerate(data.groups or ()))
    yield TOTAL, "Rt", overall_reproduction(history, times)


def overall_reproduction(history: History, times: Times) -> np.ndarray:
    """R(t) of all groups together, by ``(draw, time)``: a spectral radius.

    Many groups that hardly meet make it slow, and then a sample of the draws stands for all.
    """
    basic, found, work = history.basic_reproduction(times), [], 0
    for draw in np.random.default_rng(0).permutation(history.size):
        cases = history.totals("infection", times, slice(draw, draw + 1))[0]
        radii, slow = history.mixing.radii(draw, cases)
        found.append(basic[draw] * radii)
        work += slow * history.groups**3
        if work > _MOST_WORK and len(found) >= _FEWEST_DRAWS:
            break
    return np.array(found)
