"""What a read tells the user: its notes, warnings and refusals, and the wording they share."""

import datetime
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pdsir_jax.data.reading.options import Options, with_keywords
from pdsir_jax.runtime.checks import InputError

MOST_LISTED = 100
FIX = "Correct it."


class ReadingWarning(UserWarning):
    """Something in a file that deserves a look, but does not stop the read."""


class Refusal(InputError):
    """An error that stops a read. It names flags; their spellings in Python are added later."""


@dataclass
class Reading(Options):
    """The state of one read: its options, what is known of the file, and the notes so far."""

    separator: str | None = None  # between the cells, if the source is text
    epoch: datetime.date = datetime.date(1899, 12, 30)  # the day of a spreadsheet's serial 0
    notes: dict[str, str] = field(default_factory=dict)  # text: "say", "warn" or "doubt"
    stated_groups: tuple[str, ...] = ()  # the groups that ``susceptible`` names
    by: str | None = None  # the column that names places, each of which is read apart
    all_times: Collection[str] = ()  # the cells of the time column, in rows not kept too
    all_report_times: Collection[str] = ()  # the same for the column of ``report_time``
    omits_zeros: bool = False  # whether a group without a row, where others have one, has 0

    @property
    def words(self) -> list[str]:
        return [*super().words, *self.stated_groups]

    def say(self, sentence: str) -> None:
        self.notes[sentence] = "say"

    def warn(self, sentence: str) -> None:
        self.notes[sentence] = "warn"

    def doubt(self, sentence: str) -> None:
        """Warn of something that may be the true cause of a later refusal, which then names it."""
        self.notes[sentence] = "doubt"

    def sentences(self, *kinds: str) -> list[str]:
        return [with_keywords(note) for note, kind in self.notes.items() if kind in kinds]

    def without_notes(self, **changes: Any) -> "Reading":
        """A copy with its own empty notes, for a trial that should tell the user nothing."""
        return replace(self, notes={}, **changes)


def option(name: str, *values: object) -> str:
    """Spell an option with free values for the shell and for Python: ``--to 9 (to=9)``."""
    flag = "--" + name.rstrip("_").replace("_", "-")
    flags = " ".join(f"{flag} {shell_word(str(value))}" for value in values)
    return f"{flags} ({name}={list(values) if values[1:] else values[0]!r})"


def where_option(values: Mapping[str, Sequence[str]]) -> str:
    """Spell ``--where`` for the values to keep in each column, for the shell and for Python."""
    flags = (f"--where {shell_word(f'{name}={x}')}" for name in values for x in values[name])
    keyword = {name: each if each[1:] else each[0] for name, each in values.items()}
    return f"{' '.join(flags)} (where={keyword!r})"


def shell_word(text: str) -> str:
    """Quote ``text`` if a shell would split or interpret it."""
    return text if all(c.isalnum() or c in "-_=.+," for c in text) else repr(text)


def quoted(text: str) -> str:
    """Show a cell safely: shortened, with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(items: Iterable[object], most: int = 6, between: str = ", ") -> str:
    """Join the first few items, and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return between.join(texts[:most]) + rest


def located(cells: Iterable[str], places: Mapping[str, str], most: int = MOST_LISTED) -> str:
    """List cells, each with where it stands."""
    return listed((f"{quoted(cell)} in {places[cell]}" for cell in cells), most, "; ")


def refuse(cells: Iterable[str], places: Mapping[str, str], fault: str, fix: str = FIX) -> None:
    """Raise a refusal that lists these faulty cells, if there are any."""
    if where := located(cells, places):
        raise Refusal(f"{fault}: {where}. {fix}")


def counted(number: int, noun: str) -> str:
    """Return ``1 row`` or ``2 rows``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
