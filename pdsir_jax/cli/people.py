"""Numbers of people on the command line: one, or ``NAME=N,NAME=N`` by group."""

import argparse
from typing import Any

UNLIMITED = "unlimited"


class People(argparse.Action):
    """Store a number, or a mapping by group, to which a repeated flag adds."""

    def __call__(self, parser: Any, args: Any, text: Any, flag: str | None = None) -> None:
        before = getattr(args, self.dest)
        try:
            if "=" in text:
                people: Any = _by_group(text, before if isinstance(before, dict) else {})
            else:
                people = _number(text, may_be_unlimited=self.dest == "susceptible")
        except ValueError as error:
            raise argparse.ArgumentError(self, str(error)) from None
        setattr(args, self.dest, people)


def _number(text: str, may_be_unlimited: bool) -> int | str:
    if may_be_unlimited and text.lower() == UNLIMITED:
        return UNLIMITED
    try:
        return int(text)
    except ValueError:
        also = f" or '{UNLIMITED}'" * may_be_unlimited
        raise ValueError(
            f"give a whole number{also}, or NAME=N,NAME=N for groups, not {text!r}"
        ) from None


def _by_group(text: str, before: dict[str, int]) -> dict[str, int]:
    """The last ``=`` of each part ends the name. A part without one begins a name with a comma."""
    people, pending = dict(before), ""
    for part in text.rstrip(", ").split(","):
        name, equals, number = (piece.strip() for piece in (pending + part).rpartition("="))
        if not equals and not number.isdecimal():
            pending += f"{part},"
            continue
        if not name or not number.isdecimal():
            raise ValueError(
                f"give NAME=N,NAME=N, with whole numbers and no marks for thousands, but one part "
                f"is {pending + part!r}"
            )
        if name in people:
            raise ValueError(f"{name!r} is named twice")
        people[name], pending = int(number), ""
    if pending:
        raise ValueError(f"{pending[:-1]!r} has no number. Give NAME=N,NAME=N")
    return people
