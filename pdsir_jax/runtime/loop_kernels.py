"""Have XLA's CPU compiler turn whole loops into single functions of machine code.

It otherwise makes a kernel of every few operations and hands them round a pool of threads, which
for arrays of a few hundred numbers takes longer than the arithmetic. It has a pass that does this
for small loops, and a setting for what is small. But JAX offers that setting only to a whole
process, through ``XLA_FLAGS``, so here it is added to the options of our own compilations. That
needs one private function of JAX's. Without it the same programs compile, and run more slowly.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

import jax

_SETTINGS = {
    "xla_cpu_small_while_loop_byte_threshold": str(1 << 50),
    # These two take a sixth of the time to compile, and gain nothing here.
    "xla_cpu_disable_loop_unrolling": "",
    "xla_cpu_disable_slp_vectorizer": "",
}
# In XLA's protocol buffers: executable_build_options, debug_options, xla_backend_extra_options.
_PLACE_OF_SETTINGS = (3, 3, 500)

_Function = TypeVar("_Function")
PREFERRING: dict[Any, Callable[..., bool]] = {}
_wanted: ContextVar[bool] = ContextVar("pdsir_loop_kernels", default=False)
_lock = threading.Lock()
_users: list[None] = []


def preferred_by(function: _Function, when: Callable[..., bool] = lambda *_: True) -> _Function:
    """Mark a function whose time goes into loops over small arrays, and that is not batched.

    ``when`` gets its arguments, and says whether that holds for them.
    """
    PREFERRING[function] = when
    return function


def as_one(work: Callable[[Any], Any], carry: Any) -> Any:
    """``work(carry)``, in a loop of one turn so that it too becomes one kernel."""
    if not are_wanted():
        return work(carry)
    return jax.lax.fori_loop(0, jax.lax.optimization_barrier(1), lambda _, c: work(c), carry)


def kept_apart(flag: jax.Array) -> jax.Array:
    """``flag``, by way of a sort, so that the loop around it stays a loop of kernels.

    The time to compile a function grows faster than its length.
    """
    return jax.lax.sort(jax.numpy.stack([flag, flag]))[0] if are_wanted() else flag


def are_wanted() -> bool:
    """Whether loops being traced will be such functions. Those that sort never are."""
    return _wanted.get()


@contextlib.contextmanager
def wanted(setting: bool) -> Iterator[None]:
    """Trace or compile, in this thread, with loops as kernels."""
    compiler: Any = getattr(getattr(jax, "_src", None), "compiler", None)
    if not setting or not hasattr(compiler, "get_compile_options"):
        yield
        return
    with _lock:
        if not _users:
            compiler.get_compile_options = _with_settings(compiler.get_compile_options)
        _users.append(None)
    token = _wanted.set(True)
    try:
        yield
    finally:
        _wanted.reset(token)
        with _lock:
            _users.pop()
            if not _users:
                compiler.get_compile_options = compiler.get_compile_options.usual


def _with_settings(usual: Any) -> Any:
    def get_compile_options(*arguments: Any, **keywords: Any) -> Any:
        options = usual(*arguments, **keywords)
        if not _wanted.get():
            return options
        # Parsing two messages in a row merges them.
        added = b"".join(_entry(name, value) for name, value in _SETTINGS.items())
        return type(options).ParseFromString(options.SerializeAsString() + added)

    get_compile_options.usual = usual  # type: ignore[attr-defined]
    return get_compile_options


def _entry(name: str, value: str) -> bytes:
    message = _field(1, name.encode()) + _field(2, value.encode())
    for number in reversed(_PLACE_OF_SETTINGS):
        message = _field(number, message)
    return message


def _field(number: int, content: bytes) -> bytes:
    def varint(value: int) -> bytes:
        return bytes([value]) if value < 128 else bytes([value % 128 + 128]) + varint(value >> 7)

    return varint(number << 3 | 2) + varint(len(content)) + content
