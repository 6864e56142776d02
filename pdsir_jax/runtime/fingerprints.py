"""Describe what a program is compiled from, the same in every process, or say that it cannot be."""

from types import FunctionType
from typing import Any

import jax
import numpy as np

# The code of these changes only with their versions. Anyone else's may change at any time.
_KNOWN_PACKAGES = ("builtins", "jax", "numpy", "numpyro", "pdsir_jax")


class _ForeignCodeError(Exception):
    pass


def fingerprint(value: Any) -> str | None:
    """Text that differs whenever ``value`` does, or ``None`` if a user's code is part of it."""
    try:
        return repr(_plain(value))
    except (_ForeignCodeError, RecursionError):
        return None


def _plain(value: Any) -> Any:
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _plain(value.node_data()), [_plain(child) for child in value.children()]
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        return str(value.dtype), value.shape, value.tobytes()
    if isinstance(value, type | FunctionType):
        if value.__module__.partition(".")[0] not in _KNOWN_PACKAGES or "<" in value.__qualname__:
            raise _ForeignCodeError
        return value.__module__, value.__qualname__
    if isinstance(value, tuple | list):
        return _plain(type(value)), [_plain(item) for item in value]
    if isinstance(value, dict):
        return _plain(type(value)), sorted((repr(_plain(k)), _plain(v)) for k, v in value.items())
    # Modules, methods and other built-in objects hold more than their attributes show.
    if not hasattr(value, "__dict__") or type(value).__module__ == "builtins":
        raise _ForeignCodeError
    return _plain(type(value)), _plain(vars(value))
