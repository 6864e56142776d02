"""Numbers, with one decimal mark for a whole column."""

import re
from collections.abc import Mapping
from fractions import Fraction

from pdsir_jax.data.reading.messages import Notes, option, quoted
from pdsir_jax.runtime.checks import InputError


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}" if thousands == "," else grouped
    digits = rf"(?:{grouped}|{lakhs}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d{{1,2}})?")


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}
_MAX_DIGITS = 40


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return any(_fits(cell, decimal) for decimal in _PATTERNS)


def parse_numbers(
    cells: Mapping[str, str],
    decimal: str | None,
    separator: str | None,
    notes: Notes,
    *,
    are_counts: bool,
) -> dict[str, Fraction]:
    """Read a column exactly. ``cells`` maps each distinct cell to its place in the file."""
    marks = [decimal] if decimal else list(_PATTERNS)
    misfits = {mark: [cell for cell in cells if not _fits(cell, mark)] for mark in marks}
    fitting = [mark for mark in marks if not misfits[mark]]
    if not fitting:
        cell = min(misfits.values(), key=len)[0]
        fault = "uses other decimal or thousands marks than expected"
        raise InputError(
            f"In {cells[cell]}, {quoted(cell)} {fault if is_number(cell) else 'is not a number'}. "
            "Correct the cell."
        )
    mark = fitting[0]
    if len(fitting) == 2 and any("." in cell or "," in cell for cell in cells):
        if are_counts:
            mark = _decimal_mark_of_counts(cells, separator, notes)
        elif separator == ";" and any("," in cell for cell in cells):
            mark = "comma"
    return {cell: _value(cell, mark) for cell in cells}


def _fits(cell: str, decimal: str) -> bool:
    return len(cell) <= _MAX_DIGITS and _PATTERNS[decimal].fullmatch(cell) is not None


def _value(cell: str, decimal: str) -> Fraction:
    digits = re.sub(r"[ '\u2019]", "", cell).replace("," if decimal == "point" else ".", "")
    return Fraction(digits.replace(",", "."))


def _decimal_mark_of_counts(cells: Mapping[str, str], separator: str | None, notes: Notes) -> str:
    """Decide between nine and nine thousand when every mark is followed by three digits."""
    marked = [cell for cell in cells if "." in cell or "," in cell]
    bare = [_value(cell, "point") for cell in cells if "." not in cell and "," not in cell]
    example = marked[0]
    as_decimal, as_thousands = ("point", "comma") if "." in example else ("comma", "point")
    all_zeros = all(cell.endswith("000") for cell in marked)
    has_hundreds = max(bare, default=0) >= 100
    # Files parted by semicolons come from places that write a decimal comma.
    customary = "comma" if separator == ";" else "point"
    if as_thousands == customary:
        looks_grouped = has_hundreds or (bool(bare) and not all_zeros)
    else:
        looks_grouped = has_hundreds and not all_zeros and separator != ","
    if as_thousands == "point" and separator == ",":
        return "point"
    if all_zeros and not has_hundreds and as_decimal == customary:
        mark = as_decimal
    elif looks_grouped:
        mark = as_thousands
    else:
        raise InputError(
            f"In {cells[example]}, {quoted(example)} may be {_value(example, as_thousands)} or "
            f"{float(_value(example, as_decimal)):g} (a rate, if it has a fraction). Give "
            f"{option('decimal', as_thousands)} for the first or {option('decimal', as_decimal)} "
            "for the second."
        )
    report = notes.say if mark == customary and not (mark == as_decimal and bare) else notes.warn
    report(
        f"Counts such as {quoted(example)} are read as {_value(example, mark)}. If that is "
        f"wrong, give {option('decimal', 'comma' if mark == 'point' else 'point')}."
    )
    return mark
