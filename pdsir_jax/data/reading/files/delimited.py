"""Cells from a text file: decode it, find the separator and split the lines."""

import csv
import functools
import io
import re
from collections.abc import Iterator

from pdsir_jax.data.reading.cells import folded, tidy
from pdsir_jax.data.reading.cells.kinds import kind_of
from pdsir_jax.data.reading.files import Row, check_cell_count
from pdsir_jax.data.reading.messages import Reading, Refusal

# The first wins a tie, so a comma inside a number or a date does not split a lone column.
_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 100_000
_WIDE = [f"utf_{bits}{order}" for bits in (16, 32) for order in ("", "_le", "_be")]
_PAGE_NUMBERS = (1252, 1250, 1251, *range(1253, 1259), 874, 932, 949, 950, 850)
_CODE_PAGES = [*(f"cp{number}" for number in _PAGE_NUMBERS), "gb18030", "mac_roman"]
_SAMPLE_BYTES = 200_000
_LONE_ACCENT = rb'(?m)[A-Za-z][\x80-\xff][ -~]| [\x80-\xff][a-z\d]|(?:^|[,;\t"])[\xc0-\xde][a-z]{2}'
_NOT_TEXT = "The file is not text in a known encoding. Save it as CSV (UTF-8) or as xlsx."


def split_text(text: str, reading: Reading) -> list[Row]:
    """Split CSV, TSV or space-aligned text into rows of cells."""
    text = re.sub(r"(?m)^ +$", "", re.sub(r"\r\n?", "\n", text))
    declared = re.match(r'"?sep=(.)"?[ ,;\t]*(?=\n)', text, re.IGNORECASE)
    if declared and declared[1] in _SEPARATORS + " :":
        text, separator = text[declared.end() :], declared[1]
    else:
        separator = _find_separator(text)
    if separator == " ":
        text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
    check_cell_count(text.count(separator) + text.count("\n"))
    reading.separator = separator
    return list(_rows(text, separator))


def _find_separator(text: str) -> str:
    """Choose the separator under which the most cells are numbers or dates."""
    lines = [line for line in text[:_SAMPLE_CHARACTERS].split("\n") if line.strip()][:_SAMPLE_LINES]

    def values(separator: str) -> int:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        return sum(kind_of(tidy(cell)) is not None for row in rows for cell in row)

    best = max(_SEPARATORS, key=lambda separator: (values(separator), separator == "\t"))
    if values(best) == 0:
        best = max(_SEPARATORS, key=lambda separator: sum(separator in line for line in lines))
    in_use = 2 * sum(best in line for line in lines) > len(lines)
    whole_lines = 2 * values(best) >= len(lines)
    return " " if not in_use and not whole_lines and values(" ") > values(best) else best


def _rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    tidied = functools.lru_cache(maxsize=100_000)(tidy)
    number = 1
    try:
        for cells in reader:
            check_cell_count(0, len(cells))
            if reader.line_num > number:
                _check_quotes(Row(number, cells), separator)
            if cells:
                yield Row(number, [tidied(cell) for cell in cells])
            number = reader.line_num + 1
    except csv.Error as error:
        raise Refusal(f"Row {number} cannot be split ({error}). Look for an open quote.") from None


def _check_quotes(row: Row, separator: str) -> None:
    """Refuse a cell of several lines that has swallowed rows of data."""
    for cell in row.cells:
        for line in cell.split("\n")[1:]:
            pieces = line.split(separator)
            if len(pieces) >= len(row.cells) and any(kind_of(tidy(piece)) for piece in pieces):
                raise Refusal(
                    f"A quote that opens in row {row.number} is not closed there, and swallows "
                    "the rows below. Close it or remove it."
                )


def decode(data: bytes, reading: Reading) -> str:
    """Decode a file, preferring an encoding in which the names that the user gave appear."""
    encoding = _detect(data[:_SAMPLE_BYTES], _WIDE) if b"\0" in data[:_SAMPLE_BYTES] else None
    try:
        text = data.decode(encoding) if encoding else _decode_unmarked(data, reading)
    except UnicodeError:
        raise Refusal(_NOT_TEXT) from None
    if re.search("[\x00-\x08]", text):
        raise Refusal(_NOT_TEXT)
    return text.removeprefix("\ufeff")


def _decode_unmarked(data: bytes, reading: Reading) -> str:
    text = data.decode("utf-8", "surrogateescape")
    invalid = len(text) - len(text.encode("utf-8", "ignore").decode())
    if not invalid:
        return text
    # Digits and separators are the same in every code page: only labels depend on the choice.
    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(list(lines)[:2000])[:_SAMPLE_BYTES]
    words = [folded(word) for word in reading.words if not word.isascii()]
    pages = _CODE_PAGES if not all(word in folded(text) for word in words) else []
    decoded = ((page, folded(tidy(sample.decode(page, "replace")))) for page in pages)
    page = next((page for page, labels in decoded if all(word in labels for word in words)), None)
    # A lone accent inside a Latin word marks Western text, which detectors misjudge when short.
    western = 2 * len(re.findall(_LONE_ACCENT, sample))
    mostly_utf8 = len(text) - len(text.encode("ascii", "ignore")) >= 2 * invalid
    if page is None and (mostly_utf8 or western >= len(re.findall(rb"[\x80-\xff]", sample))):
        reading.say("Bytes that are not UTF-8 are read as cp1252.")
        return re.sub("[\udc80-\udcff]", _western_letter, text)
    page = page or _detect(sample, _CODE_PAGES) or "cp1252"
    reading.say(f"The file is not UTF-8, and is read as {page}.")
    return data.decode(page, "replace")


def _western_letter(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _detect(sample: bytes, encodings: list[str]) -> str | None:
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=encodings).best()
    return match.encoding if match else None
