"""The overview of many places in words, for the page and the terminal."""

import re
from collections import defaultdict
from collections.abc import Mapping

import pandas as pd

from pdsir_jax.data.groups import listed
from pdsir_jax.results.now import TRENDS
from pdsir_jax.results.phrases import chance
from pdsir_jax.studies.places.overview import NOT_ESTIMATED, Overview

_ORDER = (*TRENDS, NOT_ESTIMATED)
_TREND_KEY = (
    "The trend is growing if the chance that R is above 1 is at least 90%, and probably growing "
    "from 75%. It is probably declining below 25%, and declining below 10%. Growth is "
    "uncertain while the last count may be a backlog."
)


def headline(overview: Overview, counted: str | None = None) -> str:
    table = overview.table
    trends, dates = table["trend"].value_counts(), table["last_date"].dropna().mode()
    when = f"As of {dates.max()}" if isinstance(dates.max(), str) else f"At time {dates.max():g}"
    subject = f"{when}, the trend in {counted or 'cases'} is"
    if len(table) == 1:
        return f"{subject} {trends.index[0]}."
    parts = [f"{word} in {trends[word]}" for word in _ORDER if word in trends]
    parts[0] += f" of {len(table)} places"
    return f"{subject} {', '.join(parts[:-1])}{' and ' * bool(parts[1:])}{parts[-1]}."


def full_name(place: str, names: Mapping[str, str]) -> str:
    return place if names.get(place, place) == place else f"{names[place]} ({place})"


def key_to_table(overview: Overview) -> str:
    doubtful = not all(fit.converged for fit in overview.fits.values())
    return _TREND_KEY + " A * marks a fit that did not converge." * doubtful


def shown_table(overview: Overview) -> pd.DataFrame:
    """The main columns as text, from growing to declining, and then by R."""
    unit = "day" if any(fit.data.start_date for fit in overview.fits.values()) else "unit of time"
    table = overview.table.sort_values("R_now", ascending=False)
    table = table.sort_values("trend", key=lambda words: words.map(_ORDER.index), kind="stable")
    rows = [
        {
            "Trend": row["trend"] + "*" * (not row["converged"] and not row["error"]),
            f"R now ({100 * overview.level:g}% range)": _ranged(row, "R_now", "{:.2f}"),
            "Chance of growth": "-" if row["error"] else chance(row["chance_above_1"]),
            "Last count": "-" if pd.isna(row["last_count"]) else f"{row['last_count']:,}",
            f"Growth rate per {unit}": _ranged(row, "growth_rate", "{:+.3f}"),
        }
        for _, row in table.iterrows()
    ]
    return pd.DataFrame(rows, table.index.rename("Place"))


def _ranged(row: pd.Series, name: str, style: str) -> str:
    if pd.isna(row.get(name)):
        return "-"
    median, lower, upper = (style.format(row[name + end]) for end in ("", "_lower", "_upper"))
    return f"{median} ({lower} to {upper})"


def remarks(overview: Overview) -> list[str]:
    """Each error and note with the places that have it, and one warning of each kind in full."""
    notes, kinds = defaultdict(list), defaultdict(list)
    for name, place in overview.places.items():
        for note in place.remarks:
            notes[note].append(name)
        for warning in place.fit.warnings if place.fit else ():
            kinds[re.sub(r"\d[\d.,e+-]*", "", warning)].append((name, warning))
    lines = [f"{listed(names)}: {note}" for note, names in notes.items()]
    for (name, warning), *others in kinds.values():
        more = f" Likewise for {listed(other for other, _ in others)}." * bool(others)
        lines.append(f"{name!r}: {warning}{more}")
    return lines
