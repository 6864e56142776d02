"""Age bands such as ``5-9`` or ``80+``, and those that a spreadsheet has turned into dates."""

import datetime
import math
import re
from collections.abc import Collection
from itertools import permutations
from typing import NamedTuple

from pdsir_jax.data.reading.cells import folded
from pdsir_jax.data.reading.cells.dates import date_parts, yearless_parts
from pdsir_jax.data.reading.cells.kinds import kind_of
from pdsir_jax.data.reading.cells.names import number_of
from pdsir_jax.data.reading.messages import Reading, listed, quoted

_OLDEST = 130
_MOST_BANDS = 130
_BELOW = re.compile(
    r"<|≤|_l[te]|\b(under|below|less|younger|up to|unter|bis|moins|menos|menor(es)?|meno|fino"
    r"|onder|jonger|alle|ponizej|до)\b|未[満满]|以下|미만"
)
_ABOVE = re.compile(
    r"[+>≥]|_g[te]|plus|\b(over|older|above|up|more|uber|alter|mehr|ab|mas|mais|mayor(es)?|oltre"
    r"|piu|ouder|yli|wiecej|powyzej|старше)\b|以上|이상|\d ?-$"
)
_PARTS_OF_A_YEAR = {
    12: re.compile(
        r"(?<![a-z])(months?|mos?|mths?|monate?|mois|mes(es|i)?|maanden)\b|\dm\b|[ヶか个]月"
    ),
    52: re.compile(r"(?<![a-z])(weeks?|wks?|wochen|semaines|semanas)\b"),
    365: re.compile(r"(?<![a-z])(days?|tage|jours|dias|giorni)\b"),
}


class Band(NamedTuple):
    """The youngest and the oldest age as written, in years."""

    low: float
    high: float

    def overlaps(self, other: "Band") -> bool:
        """Bands that only meet, as 0-5 and 5-10 do, are taken not to overlap."""
        return self.low < other.high and other.low < self.high


def band_of(name: str) -> Band | None:
    """The ages that a name stands for, if it is a range or has one open end."""
    text = folded(name[:60])
    numbers = list(re.finditer(r"(\d+)\D*", text))
    if len(numbers) not in (1, 2) or re.search(
        r"\d[.,:/]\d", re.sub(r"^[\[(](\d+),", r"\1-", text)
    ):
        return None
    if kind_of(name):
        return None
    ages, unit = [], 1
    for number in reversed(numbers):  # In "6-23 months", the last unit serves both numbers.
        unit = next((n for n, word in _PARTS_OF_A_YEAR.items() if word.search(number[0])), unit)
        ages.append(int(number[1]) / unit)
    if ages[0] > _OLDEST:
        return None
    if len(ages) == 2:
        return Band(ages[1], ages[0]) if ages[1] < ages[0] else None
    if _BELOW.search(text):
        return Band(0, ages[0])
    return Band(ages[0], math.inf) if _ABOVE.search(text) else None


def restored_bands(names: Collection[str], reading: Reading) -> dict[str, str]:
    """Map dates such as ``09-May`` to the band, ``5-9``, that fills a gap among the other names."""
    bands = [band for name in names if (band := band_of(name))] if len(names) <= _MOST_BANDS else []
    dates = {
        name: options
        for name in (names if bands else ())
        if name not in reading.words and (options := _bands_in_date(name, reading.epoch))
    }
    # Only bands that start at an age from 1 to 12 pass for dates. Among many other cells, a range
    # is rather a hidden count or a period.
    if len(dates) > 12 or len(names) - len(bands) - len(dates) > 4 or 4 * len(bands) < len(dates):
        return {}
    restored: dict[str, str] = {}
    for name in [*dates] * len(dates):  # One band may meet only another that is yet to be restored.
        free = [band for band in dates[name] if not any(map(band.overlaps, bands))]
        meeting = [
            a
            for a in free
            if any(a.low - b.high in (0, 1) or b.low - a.high in (0, 1) for b in bands)
        ]
        if meeting and name not in restored:
            bands.append(meeting[0])
            restored[name] = f"{meeting[0].low}-{meeting[0].high}"
    return restored


def warn_of_restored(restored: dict[str, str], reading: Reading) -> None:
    if changes := listed(f"{quoted(date)} as {quoted(band)}" for date, band in restored.items()):
        reading.warn(f"A spreadsheet seems to have turned age bands into dates. Read: {changes}.")


def _bands_in_date(name: str, epoch: datetime.date) -> list[Band]:
    """A spreadsheet takes 5-9 for a day and a month, and 10-14 for those or a month and a year."""
    if re.fullmatch(r"[34]\d{4}", name):
        name = str(epoch + datetime.timedelta(int(name)))
    parts = date_parts(name) or (yearless_parts(name) or [])[:2]
    if not parts and re.fullmatch(r"[^\W\d]+\W+\d\d|\d\d?\W+[^\W\d]+\.?", name):
        parts = re.findall(r"\w+", folded(name))
    numbers = [int(part) if part.isdecimal() else number_of(part) or 0 for part in parts]
    if len(numbers) == 3:
        year = numbers.pop(0 if len(parts[0]) == 4 else 2) % 100
        if 1 in numbers:  # The first of a month may be all that is left of a month and a year.
            return [Band(max(numbers), year), Band(*sorted(numbers))][year <= max(numbers) :]
    return [Band(a, b) for a, b in permutations(numbers, 2) if 0 < a < b and a <= 12]
