"""Numbers, with one decimal mark for a whole column."""

import re
from collections.abc import Mapping
from fractions import Fraction

from pdsir_jax.data.reading.messages import Reading, Refusal, located, quoted, refuse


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
    cells: Mapping[str, str], reading: Reading, *, are_counts: bool = False
) -> dict[str, Fraction]:
    """Read a column exactly. ``cells`` maps each distinct cell to its place in the file."""
    marks = [reading.decimal] if reading.decimal else list(_PATTERNS)
    misfits = {mark: [cell for cell in cells if not _fits(cell, mark)] for mark in marks}
    mark = min(marks, key=lambda mark: len(misfits[mark]))
    refuse(misfits[mark], cells, f"Not a number with a decimal {mark}")
    marked = [cell for cell in cells if "." in cell or "," in cell]
    if marked and len(marks) == 2 and not any(misfits.values()):
        if are_counts:
            mark = _decimal_mark_of_counts(cells, marked, reading)
        elif reading.separator == ";" and any("," in cell for cell in marked):
            mark = "comma"
    return {cell: _value(cell, mark) for cell in cells}


def _fits(cell: str, decimal: str) -> bool:
    return len(cell) <= _MAX_DIGITS and _PATTERNS[decimal].fullmatch(cell) is not None


def _value(cell: str, decimal: str) -> Fraction:
    digits = re.sub(r"[ '\u2019]", "", cell).replace("," if decimal == "point" else ".", "")
    return Fraction(digits.replace(",", "."))


def _decimal_mark_of_counts(cells: Mapping[str, str], marked: list[str], reading: Reading) -> str:
    """Decide whether 9.000 is nine or nine thousand, when three digits follow every mark."""
    bare = [_value(cell, "point") for cell in cells if "." not in cell and "," not in cell]
    example = marked[0]
    as_decimal, as_thousands = ("point", "comma") if "." in example else ("comma", "point")
    all_zeros = all(cell.endswith("000") for cell in marked)
    has_hundreds = max(bare, default=0) >= 100
    # Files separated by semicolons come from places that write a decimal comma.
    customary = "comma" if reading.separator == ";" else "point"
    if as_thousands == customary:
        looks_grouped = has_hundreds or (bool(bare) and not all_zeros)
    else:
        looks_grouped = has_hundreds and not all_zeros and reading.separator != ","
    if as_thousands == "point" and reading.separator == ",":
        return "point"
    if all_zeros and not has_hundreds and as_decimal == customary:
        mark, other = as_decimal, as_thousands
    elif looks_grouped:
        mark, other = as_thousands, as_decimal
    else:
        second = f"for the second, --decimal {as_decimal}" if all_zeros else "the second is a rate"
        raise Refusal(
            f"{located([example], cells)} may be {_value(example, as_thousands)} or "
            f"{float(_value(example, as_decimal)):g}. For the first, give --decimal "
            f"{as_thousands}; {second}."
        )
    is_sure = mark == customary and not (mark == as_decimal and bare)
    (reading.say if is_sure else reading.warn)(
        f"Counts such as {quoted(example)} are read as {_value(example, mark)}."
        + f" If that is wrong, give --decimal {other}." * all_zeros
    )
    return mark
