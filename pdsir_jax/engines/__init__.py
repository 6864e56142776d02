"""The inference engines, by name. Each is imported only when it is first asked for."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from pdsir_jax.runtime.checks import InputError

if TYPE_CHECKING:
    from pdsir_jax.engines.engine import Engine
    from pdsir_jax.engines.history import History

# Each engine's sampler, and the class that reads what it keeps. "auto" tries them in this order.
_REGISTRY = {
    "exact": ("exact.engine:ExactEngine", "exact.history.kept_paths:KeptPaths"),
    "approximate": (
        "approximate.engine:ApproximateEngine",
        "approximate.history:ApproximateHistory",
    ),
}
NAMES = tuple(_REGISTRY)


def engine_class(name: str) -> type[Engine[Any, Any]]:
    return _resolve(name, 0)


def history_class(name: str) -> type[History]:
    return _resolve(name, 1)


def _resolve(name: str, column: int) -> Any:
    if name not in _REGISTRY:
        raise InputError(f"There is no engine {name!r}. Choose from {', '.join(NAMES)}.")
    return resolve_name(f"{__name__}.{_REGISTRY[name][column]}")
