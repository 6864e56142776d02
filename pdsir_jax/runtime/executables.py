"""Keep compiled functions on disk, so that a command run again need not even trace them.

JAX's own cache finds an executable by its traced program, and tracing takes as long as the
rest of a warm run. Here the name comes from the package's source instead. That is safe only if
no code of the user's is traced, so only the command line turns it on.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.files import replacing


class Shelf:
    """A folder of executables. Like any compilation cache, it holds code: keep it private."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def load(self, description: str) -> Any:
        """The executable, or ``None`` if it is absent or damaged."""
        try:
            stored = self._file(description).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return serialize_executable.deserialize_and_load(*pickle.loads(stored[32:]))
        except (OSError, jax.errors.JaxRuntimeError):
            pass
        return None

    def store(self, description: str, executable: Any) -> None:
        # A cache that cannot be written costs time, and nothing else.
        with contextlib.suppress(OSError, InputError, pickle.PicklingError, AttributeError):
            stored = pickle.dumps(serialize_executable.serialize(executable))
            with replacing(self._file(description)) as temporary:
                temporary.write_bytes(hashlib.sha256(stored).digest() + stored)

    def _file(self, description: str) -> Path:
        name = hashlib.sha256((_surroundings() + description).encode()).hexdigest()
        return self.folder / f"{name[:40]}.pdsir"


@functools.cache
def _surroundings() -> str:
    """Everything besides its arguments that an executable depends on."""
    sources = b"".join(
        file.read_bytes() for file in sorted(Path(__file__).parents[1].rglob("*.py"))
    )
    libraries = [version(name) for name in ("jax", "jaxlib", "numpyro", "optax")]
    machine = [platform.node(), platform.python_version(), os.environ.get("XLA_FLAGS")]
    return repr([hashlib.sha256(sources).hexdigest(), libraries, machine])
