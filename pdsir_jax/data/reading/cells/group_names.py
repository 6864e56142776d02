"""What the name of a group may stand for: all groups together, or an unknown one."""

import re
from collections.abc import Collection

from pdsir_jax.data.reading.cells import folded, is_blank
from pdsir_jax.data.reading.cells.names import is_total

_EVERYONE = re.compile(
    r"(grand )?total[es]?|totaal|sum|summe|(ins)?gesamt|overall|alle?|tous|todos|tutti|合[计計]"
    r"|(all|total|both)[ _-](ages?|age[ _-]groups|groups|sexes|regions|persons|cases)|a?0+ ?\+"
)
_UNKNOWN = re.compile(
    r"[-\u2013\u2014.?]*|#n/a|n/a|nan|null|<na>|unk|missing|(age )?unknown( age)?|unspecified"
    r"|not (known|stated|reported|specified|recorded)|unbekannt|keine angabe|inconnue?"
    r"|desconocid[oa]|desconhecido|ignorado|sconosciuto|non noto|onbekend|uk[ej]+ndt|ukjent|okand"
)


def name_in(cell: str) -> str:
    """Drop the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return re.sub(r"^'(?=[=+@-])", "", cell)


def loose_name(name: str) -> str:
    """Drop case and accents, and make the codes 08, 8 and 8.0 equal, as spreadsheets do."""
    number = re.fullmatch(r"0*(\d+)(\.0+)?", name)
    return number[1] if number else folded(name)


def means_everyone(name: str) -> bool:
    return _EVERYONE.fullmatch(folded(name)) is not None


def may_mean_everyone(name: str) -> bool:
    """Whether a name is or begins with a word for a total. The counts must then confirm it."""
    return means_everyone(name) or is_total(name)


def means_unknown(name: str) -> bool:
    return _UNKNOWN.fullmatch(folded(name)) is not None


def may_mean_unknown(name: str) -> bool:
    """Whether a name may mark an unknown group. "NA" may, but may also be North America."""
    return means_unknown(name) or is_blank(name)


def spelled_as_in(names: Collection[str], name: str) -> str:
    """The one of ``names`` that differs at most in case and accents, or else ``name`` itself."""
    alike = [] if name in names else [each for each in names if folded(each) == folded(name)]
    return alike[0] if len(alike) == 1 else name
