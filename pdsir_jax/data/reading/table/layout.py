"""Find the table in a grid: its header, and its rows among titles, comments and footnotes."""

import re
from collections import Counter
from itertools import pairwise

from pdsir_jax.data.reading.cells import is_blank
from pdsir_jax.data.reading.cells.age_bands import band_of, restored_bands, warn_of_restored
from pdsir_jax.data.reading.cells.kinds import is_day, kind_of, usual_kind
from pdsir_jax.data.reading.cells.names import is_total, name_key, suggests
from pdsir_jax.data.reading.files import Row, check_cell_count
from pdsir_jax.data.reading.messages import Reading, Refusal, listed, quoted
from pdsir_jax.data.reading.table import GROUPED_HEADER, OUTPUT_HEADER, Table

_SAMPLE_ROWS = 200
_SAMPLE_COLUMNS = 200
_LABELLED_NOTE = re.compile(r"(sources?|notes?|downloaded|exported|generated|updated)\b", re.I)
# "#12" is a case number and "#N/A" a spreadsheet error; neither begins a comment.
_COMMENT = re.compile(r"#(?!\d+$|N/A$|[A-Z/0]+[!?]$)|//|```")
_PROSE = re.compile(r"^[*\u2020\u00a9(]|[^\W\d]:|^[^\W\d]+ (\S+ ){3}")


def find_table(grid: list[Row], reading: Reading) -> Table:
    """Separate the header and the data rows from all that surrounds them."""
    _restore_bands_in_header(grid, reading)
    if grid and grid[0].number == 0:
        header: list[str] | None = grid[0].cells
        rows = [row for row in grid[1:] if reading.line_list or any(row.cells)]
    else:
        header, rows = _header_and_body(grid, reading)
    if not rows:
        raise Refusal("The table has no rows of data.")
    if reading.separator is not None:
        _check_row_lengths(header, rows, reading.separator)
    width = max(len(header or ()), *(len(row.cells) for row in rows))
    check_cell_count(width * len(rows))
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    names = [*(header or ()), *[""] * width][:width]
    titles = [name or str(k) for k, name in enumerate(names, 1)]
    for k in range(min(width, _SAMPLE_COLUMNS)):
        restored = restored_bands(dict.fromkeys(row.cells[k] for row in rows), reading)
        warn_of_restored(restored, reading)
        for row in rows if restored else ():
            row.cells[k] = restored.get(row.cells[k], row.cells[k])
    is_own_output = titles[:3] == OUTPUT_HEADER or titles[:4] == GROUPED_HEADER
    return Table(titles, rows, _time_headed_columns(names, rows), is_own_output=is_own_output)


def _restore_bands_in_header(grid: list[Row], reading: Reading) -> None:
    """Restore age bands in the first rows, since one with dates would not pass for a header."""
    for _, cells in grid[:30]:
        names = cells[1:_SAMPLE_COLUMNS]
        if sum(map(bool, map(band_of, names))) > 1:
            restored = restored_bands(names, reading)
            warn_of_restored(restored, reading)
            cells[1:] = [restored.get(cell, cell) for cell in cells[1:]]
            return


def _header_and_body(grid: list[Row], reading: Reading) -> tuple[list[str] | None, list[Row]]:
    filled = [row for row in grid if any(row.cells)]
    if not filled:
        raise Refusal("The file is empty.")
    rows = [row for row in filled if not _is_comment(row)]
    position = _header_position(rows[:_SAMPLE_ROWS], reading)
    if position is None:
        header = None
        start = next(k for k, row in enumerate(rows) if _values(row) or _filled(row)[1:])
        body = rows[start:]
        above = [row for row in filled[:_SAMPLE_ROWS] if row.number < body[0].number]
        if above and _is_comment(above[-1]) and len(above[-1].cells) == len(body[0].cells):
            names = [cell.lstrip("# ") for cell in above[-1].cells]
            header = names if any(suggests(name, "time") for name in names) else None
        if header is None:
            reading.say("The table has no header, so its columns are called 1, 2, ...")
    else:
        header = rows[position].cells
        body = [row for row in rows[position + 1 :] if row.cells != header]
        if reading.line_list and len(header) == 1:  # where "" is a case without a date
            empty = (r for r in grid if r.cells == [""] and r.number > rows[position].number)
            body = sorted([*body, *empty])
        if body and _is_units_row(body[0], reading):
            body = body[1:]
    while body and _is_footnote(body[-1], reading):
        body.pop()
    used = {row.number for row in body} | {0 if position is None else rows[position].number}
    if skipped := [row.number for row in filled if row.number not in used]:
        reading.say(f"Rows skipped as titles, comments or footnotes: {listed(skipped)}.")
    return header, body


def _header_position(rows: list[Row], reading: Reading) -> int | None:
    """Find the header: the row above the data that best names the columns with values."""
    patterns = [_values(row) for row in rows]
    frequency = Counter(pattern for pattern in patterns if pattern)
    if not frequency:
        raise Refusal(
            "The file has no rows of data: no dates or numbers were found. It needs a column of "
            "times, such as 2014-03-24, and a column of counts."
        )
    # Titles such as "Population, 500" come first, so the later pattern wins a tie.
    usual = max(reversed(frequency), key=frequency.__getitem__)
    first = patterns.index(usual)
    for k in range(min(first + 1, len(rows) - 1)):
        if _time_headed_columns(rows[k].cells, rows[k + 1 :]):
            return k
    in_use = {column for column, _ in usual}
    wanted = {name_key(word) for word in reading.words}
    scores = {}
    for k, row in enumerate(rows[:first]):
        named = _filled(row)
        known = sum(
            name_key(cell) in wanted or suggests(cell, "time", "count")
            for cell in row.cells[:_SAMPLE_COLUMNS]
            if kind_of(cell) is None
        )
        is_title = named == [0] and len(_filled(rows[first])) > 1
        has_time = any(kind == "time" for _, kind in patterns[k])
        if named and not is_title and not has_time and (known or not patterns[k]):
            covered = len(in_use.intersection(named))
            fits = len(named) <= len(rows[first].cells)
            # Below a line list's header, a row of words is a case without a date.
            nearness = -k if reading.line_list and not known else k
            scores[k] = (covered, -len(patterns[k]), fits, known, nearness)
    return max(scores, key=scores.__getitem__, default=None)


def _time_headed_columns(names: list[str], rows: list[Row]) -> tuple[int, ...]:
    """The columns that are named by a time and hold counts; none if the table is long."""

    def kind_below(column: int) -> str | None:
        return usual_kind(row.cells[column] for row in rows[:20] if column < len(row.cells))

    kinds = [kind_of(name) or ("time" if is_day(name) else None) for name in names]
    columns = [k for k, kind in enumerate(kinds) if kind == "time"]
    if not columns:
        columns = [k for k, name in enumerate(names) if kinds[k] and name.isdecimal()]
        numbers = [int(names[k]) for k in columns]
        steps = {b - a for a, b in pairwise(numbers) if not (a >= 52 and b == 1)}
        # Bare numbers head columns only when they count up, after a column of labels.
        if len(columns) < 3 or steps not in ({1}, {7}) or columns[0] == 0:
            return ()
        if kind_below(0) == "time" or (kind_below(0) and suggests(names[0], "time")):
            return ()
    below = [kind_below(k) for k in columns]
    if len(columns) < 2 or "time" in below or "number" not in below:
        return ()
    # A mistyped heading must stop the read, not drop its counts.
    first, last = columns[0], columns[-1]
    shapes = [re.sub(r"\d+", "0", name) for name in names]
    return tuple(
        k
        for k, name in enumerate(names)
        if kinds[k] == kinds[first]
        or (first < k < last and kind_below(k) == "number" and not is_total(name))
        or (k in (first - 1, last + 1) and (is_day(name) or shapes[k].startswith(shapes[last])))
    )


def _values(row: Row) -> tuple[tuple[int, str], ...]:
    cells = enumerate(row.cells[:_SAMPLE_COLUMNS])
    return tuple((k, kind) for k, cell in cells if (kind := kind_of(cell)))


def _filled(row: Row) -> list[int]:
    return [k for k, cell in enumerate(row.cells) if not is_blank(cell)]


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    if not _COMMENT.match(first):
        return False
    heads_row_numbers = first == "#" and any(row.cells[1:])
    names_a_case = re.fullmatch(r"#[A-Za-z]+-?\d+", first) is not None and any(row.cells[1:])
    return not (heads_row_numbers or names_a_case)


def _is_units_row(row: Row, reading: Reading) -> bool:
    if reading.line_list:  # where a row of words may be a case without a date
        return len(row.cells) > 1 and all(re.fullmatch(r"-?|[(\[].*[)\]]", c) for c in row.cells)
    return not re.search(r"\d", "".join(row.cells))


def _is_footnote(row: Row, reading: Reading) -> bool:
    texts = [cell for cell in row.cells if cell]
    if not texts or kind_of(texts[0]):
        return False
    if _LABELLED_NOTE.match(texts[0]) and all(kind != "time" for _, kind in _values(row)):
        return True
    if len(texts) > 1 and (reading.line_list or _values(row)):
        return False
    return _PROSE.search(texts[0][:200]) is not None or not (
        reading.line_list or re.search(r"\d", "".join(texts))
    )


def _check_row_lengths(header: list[str] | None, rows: list[Row], separator: str) -> None:
    """Refuse rows with extra cells: an unquoted 1,234 would otherwise be read as 1."""
    lengths = Counter(len(row.cells) for row in rows)
    width = len(header) if header else max(sorted(lengths), key=lengths.__getitem__)
    for row in rows:
        # Where spaces separate the cells, a missing one shifts the rest.
        if any(row.cells[width:]) or (separator == " " and 1 < len(row.cells) < width):
            raise Refusal(
                f"Row {row.number} has {len(row.cells)} cells, but the table has {width} columns: "
                f"{quoted(separator.join(row.cells))}. Put quotes around cells that contain "
                f"{separator!r}, and give every column a name."
            )
