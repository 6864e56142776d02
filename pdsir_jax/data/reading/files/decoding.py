"""From bytes to text."""

import codecs
import re
from collections.abc import Sequence

import charset_normalizer

from pdsir_jax.data.reading.messages import Notes
from pdsir_jax.data.reading.text import folded, tidy
from pdsir_jax.runtime.checks import InputError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    *(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 949, 950, 850)),
    "gb18030",
    "mac_roman",
)
_SAMPLE_BYTES = 200_000
_NOT_TEXT = "The file is not text in a known encoding. Save it as CSV (UTF-8) or as xlsx."


def decode(data: bytes, expected: Sequence[str], notes: Notes) -> str:
    """Decode a file. ``expected`` words, which the user named, tell code pages apart."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:_SAMPLE_BYTES]:
        wide = ["utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be"]
        encoding = _detect(data[:_SAMPLE_BYTES], wide)
    try:
        text = data.decode(encoding) if encoding else _decode_unmarked(data, expected, notes)
    except UnicodeError:
        raise InputError(_NOT_TEXT) from None
    if re.search("[\x00-\x08]", text):
        raise InputError(_NOT_TEXT)
    return text.removeprefix("\ufeff")


def _decode_unmarked(data: bytes, expected: Sequence[str], notes: Notes) -> str:
    text = data.decode("utf-8", "surrogateescape")
    strays = len(text) - len(text.encode("utf-8", "ignore").decode())
    if not strays:
        return text
    # Digits and separators are the same in every code page: only labels depend on the choice.
    lines = dict.fromkeys(line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(list(lines)[:2000])[:_SAMPLE_BYTES]
    words = [folded(word) for word in expected if not word.isascii()]
    for page in _CODE_PAGES if words else ():
        decoded = folded(tidy(sample.decode(page, "replace")))
        if all(word in decoded for word in words) and not all(w in folded(text) for w in words):
            notes.say(f"The file is not UTF-8, and is read as {page}.")
            return data.decode(page, "replace")
    # A lone accent inside a Latin word marks Western text, which detectors misjudge when short.
    western = 2 * len(re.findall(rb"[A-Za-z][\x80-\xff][ -~]| [\x80-\xff][a-z\d]", sample))
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    if beyond_ascii >= 2 * strays or western >= len(re.findall(rb"[\x80-\xff]", sample)):
        notes.say("Bytes that are not UTF-8 are read as cp1252.")
        return re.sub("[\udc80-\udcff]", _western_letter, text)
    page = _detect(sample, list(_CODE_PAGES)) or "cp1252"
    notes.say(f"The file is not UTF-8, and is read as {page}.")
    return data.decode(page, "replace")


def _western_letter(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _detect(sample: bytes, encodings: list[str]) -> str | None:
    match = charset_normalizer.from_bytes(sample, cp_isolation=encodings).best()
    return match.encoding if match else None
