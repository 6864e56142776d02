"""Keep compiled functions on disk, so that a program run again need not even trace them.

JAX's own cache finds an executable by its traced program, and tracing takes as long as the
rest of a warm run. Here the name comes from the package's source instead. That is safe only if
no code of the user's is traced, so nothing else is kept.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import shlex
import stat
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.files import replacing
from pdsir_jax.runtime.sources import source_digest

_URL = re.compile(r"[a-zA-Z][\w+.-]+://")
_MOST_BYTES = 500_000_000  # A kind and size of fit takes about 4 MB.
# The folder may be shared with JAX's cache. A killed command can leave a temporary file.
_OUR_NAMES = re.compile(r"[0-9a-f]{40}\.pdsir|\.[0-9a-f]{40}\.pdsir\.\w+\.tmp")


def open_cache() -> "DiskCache":
    """The cache that the environment names. Raises ``InputError`` if others could write to it."""
    chosen, of_jax = (
        os.environ.get(f"{name}_CACHE_DIR", "") for name in ("PDSIR", "JAX_COMPILATION")
    )
    if _URL.match(chosen):
        raise InputError(
            f"The cache is not used, because PDSIR_CACHE_DIR is a URL, {chosen}. Set it to a "
            "private folder on this machine."
        )
    # JAX's own cache may lie in a bucket, but these executables suit one machine only.
    chosen = os.path.expanduser(chosen or ("" if _URL.match(of_jax) else of_jax))
    # Links are followed once, here, so that redirecting one later changes nothing.
    folder = Path(os.path.realpath(chosen or platformdirs.user_cache_dir("pdsir_jax")))
    for path in (*reversed(folder.parents), folder):
        if not path.is_dir():
            path.mkdir(mode=0o700, exist_ok=True)
        if not _is_safe(path, above_cache=path != folder):
            raise InputError(
                f"The cache in {folder} is not used, because other users could put code there "
                f"through {path}. If that is yours, run chmod go-w {shlex.quote(str(path))}; or "
                "set PDSIR_CACHE_DIR to a private folder."
            )
    return DiskCache(folder)


def _is_safe(path: Path, above_cache: bool = False) -> bool:
    """Whether nobody else can change ``path``, or swap the folder that lies below it."""
    status = path.lstat()
    if os.name != "posix":  # Windows has access lists, of which the status says nothing.
        return True
    closed = not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    if not above_cache:
        return closed and status.st_uid == os.geteuid()
    # In a sticky folder, such as /tmp, others can add entries but not replace ours.
    owners = (os.geteuid(), 0, os.stat("/").st_uid)
    return (closed or bool(status.st_mode & stat.S_ISVTX)) and status.st_uid in owners


class DiskCache:
    """A private folder of executables, from which those longest unused are removed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def load(self, description: str) -> Any:
        """The executable, or ``None`` if it is absent, damaged or open to others."""
        if (file := self._file(description)) is None:
            return None
        with contextlib.suppress(OSError, jax.errors.JaxRuntimeError):
            stored = file.read_bytes() if _is_ours(file) else b""
            if _checksum(file, stored[32:]) == stored[:32]:
                with contextlib.suppress(OSError):  # A read-only cache still serves.
                    os.utime(file)
                return serialize_executable.deserialize_and_load(*pickle.loads(stored[32:]))
        return None

    def store(self, description: str, executable: Any) -> None:
        if (file := self._file(description)) is None:
            return
        # A cache that cannot be written costs time, and nothing else.
        with contextlib.suppress(OSError, InputError, pickle.PicklingError, AttributeError):
            stored = pickle.dumps(serialize_executable.serialize(executable))
            with replacing(file, private=True) as temporary:
                temporary.write_bytes(_checksum(file, stored) + stored)
            self._trim()

    def _trim(self) -> None:
        files = {file: file.stat() for file in self.folder.iterdir() if _is_ours(file)}
        total = 0
        for file in sorted(files, key=lambda file: -files[file].st_mtime_ns):
            total += files[file].st_size
            if total > _MOST_BYTES:
                file.unlink(missing_ok=True)

    def _file(self, description: str) -> Path | None:
        if (source := source_digest()) is None:
            return None
        name = hashlib.sha256((source + _surroundings() + description).encode()).hexdigest()
        return self.folder / f"{name[:40]}.pdsir"


def _is_ours(file: Path) -> bool:
    """Others may have left files or links here, before the folder was closed to them."""
    named = _OUR_NAMES.fullmatch(file.name) is not None
    return named and stat.S_ISREG(file.lstat().st_mode) and _is_safe(file)


def _checksum(file: Path, content: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + content).digest()


def _surroundings() -> str:
    """Everything besides its arguments and our source that an executable depends on."""
    # A library that is loaded may be older than the one that is installed by now.
    libraries = [
        getattr(sys.modules.get(name), "__version__", None) or version(name)
        for name in ("jax", "jaxlib", "numpyro", "optax")
    ]
    machine = [platform.node(), platform.python_version(), os.environ.get("XLA_FLAGS")]
    return repr([libraries, machine, _processor()])


@functools.cache
def _processor() -> Any:
    """The instructions that compiled code may use. Linux lists all, and NumPy the main ones."""
    try:
        listing = Path("/proc/cpuinfo").read_text()
    except OSError:
        return platform.machine(), np.show_config("dicts").get("SIMD Extensions")
    return sorted(set(re.findall(r"^(?:flags|features|isa)\s*:.*", listing, re.I | re.M)))
