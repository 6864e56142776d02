"""Compile pure functions once per shape, with options that suit the back end."""

import contextlib
import functools
import os
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.compilation_cache import compilation_cache

from pdsir_jax.runtime import loop_kernels
from pdsir_jax.runtime.checks import InputError
from pdsir_jax.runtime.executables import DiskCache, open_cache
from pdsir_jax.runtime.fingerprints import fingerprint

_UNHELPFUL_PASSES = (
    "cpu-parallel-task-assigner",  # Chains take the cores; threads only slow these small loops.
    "tree_reduction_rewriter",  # It makes three kernels of each sum.
    "while-loop-invariant-code-motion",  # It would hoist work out of moves that are not due.
)
_CPU_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": ",".join(_UNHELPFUL_PASSES),
    "xla_cpu_copy_insertion_use_region_analysis": True,
    # Kernels that share buffers run in turn, instead of being handed between threads.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
    # The older emitters compile in half the time and run as fast.
    "xla_cpu_use_fusion_emitters": False,
    # Long sums would go to a library that takes ten times as long, and keeps moves from fusing.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_prefer_vector_width": 512,  # Processors with shorter vectors ignore it.
}
_MOST_KEPT = 64


class _Request(NamedTuple):
    shapes: Any
    executable: Future[Any]


_requests: dict[Any, _Request] = {}
_for_command: dict[str, DiskCache | None] = {}


def compiled(
    function: Callable[..., Any], *arguments: Any, once: bool = False, **static: Any
) -> Any:
    """``function`` with its ``static`` keywords bound, compiled for arguments like these.

    ``once`` says that it will hardly run, so that compiling it fast matters more.
    """
    return _request(function, arguments, once, static).executable.result()


def compile_ahead(
    function: Callable[..., Any], *arguments: Any, once: bool = False, **static: Any
) -> Any:
    """Start :func:`compiled` in the background. Returns the shapes of the function's result."""
    shapes = _request(function, arguments, once, static).shapes
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), shapes)


def _request(function: Any, arguments: Any, once: bool, static: dict[str, Any]) -> _Request:
    leaves, tree = jax.tree.flatten(arguments)
    shapes = tuple((np.shape(leaf), str(getattr(leaf, "dtype", type(leaf)))) for leaf in leaves)
    key = (function, once, tuple(static.items()), tree, shapes)
    request = _requests.get(key)
    if request is None:
        request = _start(functools.partial(function, **static), arguments, once, key)
        if len(_requests) >= _MOST_KEPT:
            _requests.pop(next(iter(_requests)), None)
        _requests[key] = request
    return request


def _start(function: Any, arguments: Any, once: bool, key: Any) -> _Request:
    """Trace here, since that holds the interpreter, and compile in a thread of its own."""
    description = fingerprint(key)
    cache = _current_cache() if description else None
    description = f"{description} {_tracing_settings()}"
    # An executable that came out of JAX's own cache would be stored without its code.
    jax_keeps = all(
        jax.config.values[f"jax_{n}"] for n in ("enable_compilation_cache", "compilation_cache_dir")
    )
    prefers = loop_kernels.PREFERRING.get(function.func)
    loops = bool(prefers and prefers(*arguments)) and jax.default_backend() == "cpu"
    with jax.enable_x64(True), loop_kernels.wanted(loops):
        stored = cache and cache.load(description)
        program = stored or jax.jit(function).lower(*arguments)
    options = None if stored else compiler_options(once)

    def finish() -> Any:
        if stored:
            return stored
        with jax.enable_x64(True), loop_kernels.wanted(loops):
            executable = _compile(program, options)
        if cache and not jax_keeps:
            cache.store(description, executable)
        return executable

    worker = ThreadPoolExecutor(1, thread_name_prefix="pdsir-compile")
    executable = worker.submit(finish)
    worker.shutdown(wait=False)
    return _Request(program.out_info, executable)


def _compile(program: Any, options: Any) -> Any:
    try:
        return program.compile(options)
    except jax.errors.JaxRuntimeError:
        if not options or not (unknown := _unknown_cpu_options()):
            raise
    return program.compile({name: x for name, x in options.items() if name not in unknown})


def _tracing_settings() -> list[Any]:
    """Those of JAX's global settings that can change a traced program."""
    topics = (
        "prng",
        "threefry",
        "random",
        "matmul",
        "numpy",
        "debug_nans",
        "debug_infs",
        "optimiz",
    )
    return sorted(item for item in jax.config.values.items() if any(t in item[0] for t in topics))


def _current_cache(warn: Callable[[str], None] = warnings.warn) -> DiskCache | None:
    if "chosen" in _for_command:
        return _for_command["chosen"]
    if os.environ.get("PDSIR_CACHE") == "0" or not has_one_cpu() or jax.process_count() > 1:
        return None
    try:
        return open_cache()
    except InputError as refusal:
        warn(str(refusal))
    except OSError:  # Without a folder, just compile every time.
        pass
    return None


@contextlib.contextmanager
def executables_kept(warn: Callable[[str], None]) -> Iterator[None]:
    """For a command: say at once if the cache on disk is refused, and let it replace JAX's own.

    That cache may lie in the very folder that was refused.
    """
    if not has_one_cpu() or jax.process_count() > 1:
        yield
        return
    _for_command["chosen"] = _current_cache(warn)
    was_enabled = jax.config.values["jax_enable_compilation_cache"]
    _enable_jax_cache(False)
    try:
        yield
    finally:
        _for_command.clear()
        _enable_jax_cache(was_enabled)


def _enable_jax_cache(enabled: bool) -> None:
    jax.config.update("jax_enable_compilation_cache", enabled)
    compilation_cache.reset_cache()


def has_one_cpu() -> bool:
    return jax.default_backend() == "cpu" and jax.local_device_count() == 1


def call(function: Callable[..., Any], *arguments: Any, once: bool = False, **static: Any) -> Any:
    """Run ``function`` compiled, in 64 bits whatever the caller's setting, and return NumPy."""
    with jax.enable_x64(True):
        return jax.device_get(compiled(function, *arguments, once=once, **static)(*arguments))


def compiler_options(once: bool = False) -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    return _CPU_OPTIONS | ({"xla_backend_optimization_level": 0} if once else {})


@functools.cache
def _unknown_cpu_options() -> set[str]:
    """XLA's options come and go between releases, and none of them changes a distribution."""
    probe = jax.jit(lambda: None).lower()

    def is_known(name: str) -> bool:
        try:
            probe.compile({name: _CPU_OPTIONS[name]})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name for name in _CPU_OPTIONS if not is_known(name)}
