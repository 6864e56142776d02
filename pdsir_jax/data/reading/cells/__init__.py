"""Stage 1: a cell as tidy text, and the number, date, week or name that it may hold."""

import datetime
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

_BLANK = re.compile(r"(?i)[-\u2013\u2014.?]*|#?n/?a|n\.a\.|nan|nat|null|none|<na>|unknown|missing")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


def tidy(text: str) -> str:
    """Trim padding, and replace full-width and typographic forms by plain ones."""
    if not text.isascii():
        # Normalising would turn a footnote mark, as in 12², into one more digit.
        text = re.sub("[\u00b2\u00b3\u00b9\u2070-\u2089\u2460-\u2473]", "*", text)
        text = unicodedata.normalize("NFKC", text).translate(_INVISIBLE).replace("\u2212", "-")
    return " ".join(text.split())


def as_text(value: Any) -> str:
    """Write a typed value as text that can be read in one way only."""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, pd.Period):
        return f"{value.start_time.date()} to {value.end_time.date()}"
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ")[:19].removesuffix(" 00:00:00")
    if isinstance(value, float | np.floating):
        # A fourth decimal keeps 1.234 from passing for a thousands mark.
        return "" if np.isnan(value) else re.sub(r"\.\d{3}$", r"\g<0>0", f"{value:.15g}")
    return tidy(str(value))


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or holds a usual mark for no value."""
    return _BLANK.fullmatch(cell) is not None


def folded(text: str) -> str:
    """Drop what does not tell two labels apart: case, accents and a final full stop."""
    letters = unicodedata.normalize("NFD", text.casefold().replace("\u0131", "i"))
    # Thai puts a full stop after every letter of an abbreviation.
    return re.sub(r"[\u0300-\u036f]|(?<=[\u0e01-\u0e4e])\.", "", letters).rstrip(".")
