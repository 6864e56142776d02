"""The files that a command writes: check them before the work, and let no failure cost the rest."""

import argparse
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.files import check_writable

_INPUTS = {
    "file": "the input file",
    "contacts": "the contact matrix",
    "population": "the file of populations",
}


def check_outputs(args: argparse.Namespace, *names: str, folders: Iterable[str] = ()) -> None:
    """Refuse files that cannot be written, or that would overwrite an input or each other."""
    taken = {
        _identity(getattr(args, name)): what
        for name, what in _INPUTS.items()
        if getattr(args, name, None)
    }
    for name in (*folders, *names):
        if (path := getattr(args, name)) is None:
            continue
        flag, identity = "--" + name.replace("_", "-"), _identity(path)
        if name in names:
            check_writable(path)
        if identity in taken:
            raise InputError(
                f"{flag} {path} would overwrite {taken[identity]}. Choose another name."
            )
        taken[identity] = f"the file of {flag}"


def _identity(path: str) -> object:
    """The same for all names of one file, also where capitals make no difference."""
    try:
        status = os.stat(path)
    except (OSError, ValueError):
        return Path(os.path.realpath(path))
    return status.st_dev, status.st_ino


def write_all(*writers: Callable[[], object] | None) -> None:
    """Call each writer that is given, whatever becomes of the others. Then raise any failures."""
    failures: list[Exception] = []
    for write in filter(None, writers):
        try:
            write()
            sys.stdout.flush()
        except (InputError, OSError) as error:
            failures.append(error)
    if messages := [str(error) for error in failures if not isinstance(error, BrokenPipeError)]:
        raise InputError(" ".join(dict.fromkeys(messages)))
    if failures:
        raise failures[0]
