"""Write files so that a crash or a full disk never leaves half of one."""

import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pdsir_jax.runtime.checks import InputError

_NAME_IN_TEMPORARY = 50  # Characters. Even at four bytes each, the whole name stays within 255.


class WriteError(InputError, OSError):
    """A file could not be written. Any older one of that name is as it was."""


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuse a destination before any work is spent on it. Returns it with links followed."""
    try:
        mode = os.stat(path).st_mode
    except (FileNotFoundError, NotADirectoryError):
        mode = None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write {path}: {cause}. Choose another name.") from None
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise InputError(f"{Path(path)} is a folder. Give the name of a file.")
    if mode is not None and not stat.S_ISREG(mode):
        raise InputError(f"{path} is a pipe or a device. Give the name of an ordinary file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {target.parent}. Create it.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is read-only. Choose another.")
    if mode is not None and not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only. Remove it, or choose another.")
    return target


@contextmanager
def replacing(path: str | os.PathLike[str], *, private: bool = False) -> Iterator[Path]:
    """Yield a temporary file, which takes the place of ``path`` once it is whole and on disk.

    A link is followed, and an older file passes on its permissions. With ``private``, whatever
    has that name is replaced by a file that only this user can read.
    """
    target = Path(path) if private else check_writable(path)
    temporary = target.with_name(f".{target.name[:_NAME_IN_TEMPORARY]}.{uuid.uuid4().hex[:8]}.tmp")
    older = None if private or not target.exists() else target.stat()
    try:
        temporary.touch(0o600 if private or older else 0o666, exist_ok=False)
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        if older:
            _inherit(temporary, older)
        temporary.replace(target)
    except OSError as error:
        kept = " The older file is as it was." * bool(older)
        raise WriteError(
            f"Could not write {path}: {error.strerror or error}.{kept} Free some space, or choose "
            "another place."
        ) from error
    finally:
        temporary.unlink(missing_ok=True)


def _inherit(file: Path, older: os.stat_result) -> None:
    """Only root can give a file away, and a group that cannot be kept passes on no rights."""
    for owner in (-1, older.st_uid) if hasattr(os, "chown") else ():
        with suppress(OSError):
            os.chown(file, owner, older.st_gid)
    lost = stat.S_IRWXG if file.stat().st_gid != older.st_gid else 0
    with suppress(OSError):  # Some file systems have no permissions.
        file.chmod(stat.S_IMODE(older.st_mode) & ~lost)
