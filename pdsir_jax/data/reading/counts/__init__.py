"""Stage 5: the count of each period: a whole number, hidden, or missing."""

import re
from typing import NamedTuple

from pdsir_jax.data.reading.cells import is_blank
from pdsir_jax.data.reading.cells.kinds import is_mask
from pdsir_jax.data.reading.cells.numbers import is_number, parse_numbers
from pdsir_jax.data.reading.messages import FIX, Reading, listed, quoted, refuse
from pdsir_jax.data.reading.table import Table
from pdsir_jax.data.reading.times import Period

CORRECTIONS = (
    "give --corrections carry to take it from the following counts, or --corrections earlier to "
    "take it from the ones before"
)
_IF_HIDDEN = "If counts are hidden so, as for privacy, give --masked unobserved."


class Entry(NamedTuple):
    """A period's count and its place in the file. If none, ``hidden`` says it was suppressed."""

    period: Period
    cases: int | None
    place: str = ""
    hidden: bool = False


def refuse_unreadable(places: dict[str, str], reading: Reading) -> None:
    """Refuse the cells of a column of counts that are not numbers, blanks or allowed masks."""
    words = [cell for cell in places if not is_blank(cell) and not is_number(cell)]
    unread = [cell for cell in words if not (reading.masked and is_mask(cell))]
    refuse(unread, places, "Not a number", _IF_HIDDEN if any(map(is_mask, unread)) else FIX)


def whole_counts(table: Table, reading: Reading) -> dict[str, int | None]:
    """Map each filled cell of the counts to its number, or to ``None`` if that is hidden."""
    places = {cell: at for cell, at in table.places(table.count).items() if not is_blank(cell)}
    refuse_unreadable(places, reading)
    plain = {cell: place for cell, place in places.items() if is_number(cell)}
    numbers = parse_numbers(plain, reading, are_counts=True)
    # Spreadsheet arithmetic leaves values such as 28.999999999999996.
    fractions = [cell for cell, n in numbers.items() if abs(n - round(n)) > 1e-9]
    refuse(fractions, places, "Not a whole number", "If this is a rate, choose another column.")
    counts = {cell: round(number) for cell, number in numbers.items()}
    negative = [cell for cell in counts if counts[cell] < 0]
    codes = [cell for cell in negative if re.fullmatch(r"-([6-9])\1+", str(counts[cell]))]
    may_be_code = len(negative) == 1 and len(counts) == len(places)
    if not reading.masked or reading.corrections:  # then -99 is a code only if it cannot correct
        codes = [cell for cell in codes if -counts[cell] > max(counts.values())]
    elif may_be_code:
        codes = negative
    if not reading.masked:
        refuse(codes, places, "A negative code in place of a count", _IF_HIDDEN)
    if not reading.corrections:
        fix = f"If it corrects another report, {CORRECTIONS}." + f" {_IF_HIDDEN}" * may_be_code
        refuse([cell for cell in negative if cell not in codes], places, "A negative count", fix)
    if hidden := [cell for cell in places if cell not in counts or cell in codes]:
        reading.say(f"Taken as unobserved: counts hidden as {listed(map(quoted, hidden))}.")
    return {**counts, **dict.fromkeys(hidden)}


def added(entries: list[Entry], expected: int, reading: Reading) -> Entry:
    """Add up the entries of one period, of which there should be ``expected``."""
    lacking = [entry for entry in entries if entry.cases is None]
    cases, hidden = sum(entry.cases or 0 for entry in entries), any(e.hidden for e in entries)
    complete = not lacking and len(entries) >= expected
    if not complete and cases and reading.gaps == "zero" and not (reading.running or hidden):
        reading.warn("Where only some of the added rows have a count, the others count as zero.")
        complete = True
    return (lacking or entries)[0]._replace(cases=cases if complete else None, hidden=hidden)
