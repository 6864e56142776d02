"""Checkpoints: named arrays in one file, tied to the settings that made them."""

import hashlib
import json
import os
import time
import warnings
import zipfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from pdsir_jax.model.description import OWN_FAMILIES
from pdsir_jax.model.prior_tree import Priors
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.files import check_writable, replacing

FORMAT_VERSION = 3
SECONDS_BETWEEN_WRITES = 5.0


class Checkpoint:
    """A file for work with these ``settings``, which must be fit for JSON.

    Attributes:
        version: The format of the file that :meth:`read` last found.
    """

    def __init__(self, path: str | os.PathLike[str], settings: dict[str, Any]) -> None:
        check_writable(path)
        self.path = Path(path)
        self._has_failed = False
        self.version = FORMAT_VERSION
        self._settings = json.dumps(settings)
        self._next_write = 0.0

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next_write

    def write(self, arrays: dict[str, Any]) -> None:
        """A failure is told once, and the work goes on: its result is worth more than the file."""
        started = time.monotonic()
        header = json.dumps({"version": FORMAT_VERSION, "settings": self._digests(FORMAT_VERSION)})
        try:
            with replacing(self.path) as temporary, temporary.open("wb") as file:
                np.savez(file, header=header, **arrays)
        except InputError as error:
            if not self._has_failed:
                warnings.warn(f"The work goes on, but is not saved. {error}", stacklevel=1)
            self._has_failed = True
        self._next_write = next_write(started)

    def read(self) -> dict[str, np.ndarray] | None:
        """The stored arrays, or ``None`` if there is no file yet."""
        if not self.path.exists():
            return None
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
                if archive.zip.testzip() is not None:
                    raise zipfile.BadZipFile
            header = json.loads(str(arrays.pop("header")))
            self.version, stored = int(header["version"]), dict(header["settings"])
        except Exception as error:  # Damage can surface as nearly any error of zipfile or NumPy.
            raise self.damaged() from error
        if self.version > FORMAT_VERSION:
            raise InputError(
                f"The checkpoint {self.path} is from a later release. Upgrade pdsir_jax."
            )
        stored.setdefault("engine", _digest("exact"))  # Formats 1 and 2 knew no other.
        digests = self._digests(self.version)
        if changed := [name for name, digest in digests.items() if stored.get(name) != digest]:
            raise InputError(
                f"The checkpoint {self.path} was made with other settings: {', '.join(changed)}. "
                "Use the same ones to resume, or give another file to start anew."
            )
        return arrays

    def damaged(self) -> InputError:
        return InputError(
            f"The checkpoint {self.path} is damaged, or is no checkpoint. Remove it, or give "
            "another file, to start anew."
        )

    def _digests(self, version: int) -> dict[str, str]:
        def known(entries: dict[str, Any]) -> dict[str, Any]:
            return {key: value for key, value in entries.items() if key != OWN_FAMILIES}

        settings = json.loads(self._settings, object_hook=known if version == 1 else None)
        return {name: _digest(value) for name, value in settings.items()}


def next_write(started: float) -> float:
    """When to write again, after writing since ``started``. Both are on the monotonic clock."""
    now = time.monotonic()
    return now + max(SECONDS_BETWEEN_WRITES, 20 * (now - started))


def prior_numbers(priors: Priors) -> list[Any]:
    """Every number in these priors, since their text may leave some out."""
    return [np.asarray(leaf, float).tolist() for leaf in jax.tree.leaves(priors)]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
