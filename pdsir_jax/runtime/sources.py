"""Which source this process runs. The package loads this module first, to note its files' state."""

import functools
import hashlib
import os

_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))


def _listing() -> list[tuple[str, int, int, int]]:
    """Each source file, with numbers that change whenever it is written or replaced."""
    listing = []
    for folder, inner, names in os.walk(_PACKAGE):
        inner[:] = [name for name in inner if name != "__pycache__"]
        for file in (os.path.join(folder, name) for name in names if name.endswith(".py")):
            try:
                status = os.stat(file)
            except OSError:  # It was removed meanwhile, or is a dead link.
                continue
            listing.append((file, status.st_size, status.st_mtime_ns, status.st_ino))
    return sorted(listing)


_AT_IMPORT = _listing()


def source_digest() -> str | None:
    """A hash of the package's source, or ``None`` if that has changed since it was imported.

    Modules load on first use, so after an upgrade this process may run a mix of two releases.
    """
    try:
        digest = _digest()
    except OSError:
        return None
    return digest if _AT_IMPORT and _listing() == _AT_IMPORT else None


@functools.cache
def _digest() -> str:
    digest = hashlib.sha256()
    for file, size, *_ in _AT_IMPORT:
        with open(file, "rb") as source:
            digest.update(f"{os.path.relpath(file, _PACKAGE)} {size}".encode() + source.read())
    return digest.hexdigest()
