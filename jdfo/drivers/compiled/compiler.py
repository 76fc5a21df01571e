"""Compiling the drivers' functions quickly. Nothing here touches a global JAX setting or changes a result."""

import functools
import gc
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jdfo.core.identity.identity import cache_key, in_use
from jdfo.core.options import user_code
from jdfo.drivers.compiled.trace_cache import reused
from jdfo.jaxutils.tree import hashable

# A step is about a hundred small kernels. For those, XLA's older code generator with fewer LLVM passes
# compiles in less than half the time, and the region analysis, which removes copies from loops, runs faster.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 2,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 2,
    "xla_cpu_copy_insertion_use_region_analysis": True,
}
_MAX_MAPPING_SHARE = 0.7  # of the memory mappings that the system allows a process
_cache_lock = threading.Lock()


def signature(*trees: Any) -> tuple[Any, ...]:
    """All that compiled code depends on: structure, shapes, types and the device."""
    leaves, structure = jax.tree.flatten(trees)
    kinds = tuple(
        (np.shape(leaf), getattr(leaf, "dtype", type(leaf)), getattr(leaf, "weak_type", None))
        for leaf in leaves
    )
    return structure, kinds, jax.enable_x64.value, jax.default_device.value


def _compile(lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    options = dict(_CPU_OPTIONS) if jax.default_backend() == "cpu" else {}
    while True:
        try:
            return lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            # Another release of XLA may not know an option.
            known = {name: value for name, value in options.items() if name not in str(error)}
            if known == options:
                raise
            options = known


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Pause garbage collection, which takes a third of the time of tracing."""
    if was_on := gc.isenabled():
        gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@functools.lru_cache(maxsize=128)
def _slot(key: tuple[Any, ...]) -> tuple[Any, list[Any]]:
    """A lock and a list for the code compiled for `key`. The body runs only when that code is new."""
    # A solver's code takes hundreds of memory mappings, and XLA aborts the process when it cannot get one.
    if _mapping_share() > _MAX_MAPPING_SHARE:
        _free_compiled_code()
    return threading.Lock(), []


def _mapping_count() -> int:
    """The process's memory mappings, or 0 where the system does not list them."""
    try:
        return Path("/proc/self/maps").read_bytes().count(b"\n")
    except OSError:
        return 0


def _mapping_share() -> float:
    """The share of its allowed memory mappings that the process uses. Only Linux has such a limit."""
    try:
        return _mapping_count() / int(Path("/proc/sys/vm/max_map_count").read_bytes())
    except (OSError, ValueError):
        return 0.0


def _free_compiled_code() -> None:
    """Free all compiled code that no run is using."""
    _slot.cache_clear()
    jax.clear_caches()  # they hold the code too
    gc.collect()


def compiled_pair(
    start: Callable[..., Any],
    arguments: tuple[Any, ...],
    advance: Callable[..., Any],
    then: Callable[[Any], tuple[Any, ...]],
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """`start` compiled for `arguments`, and `advance` for the arguments `then(start's result)`.

    The first compiles on another core while the second is traced. Both are kept for the next such call.
    The first argument is the solver.
    """
    own = user_code(arguments[0])
    with _cache_lock:
        keys = tuple(cache_key(hashable(code)) for code in own.values())
        compiling, slot = _slot((start, advance, keys, signature(arguments, then(None))))
    with compiling:
        if not slot:
            if own:  # new function objects, so that JAX does not reuse a trace of the code as it was
                start, advance = _renewed(start), _renewed(advance)
            with _collector_paused(), ThreadPoolExecutor(1) as helper, ExitStack() as tracing:
                for code in own.values():
                    tracing.enter_context(in_use(fun=code))
                lowered = jax.jit(start).lower(*arguments)
                first = helper.submit(_compile, lowered)
                following = then(lowered.out_info)
                second = _compile(jax.jit(reused(advance, following)).lower(*following))
                slot += first.result(), second
        return slot[0], slot[1]


def compiled_for(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """`function` compiled for arguments like these, of which the first is the solver. It is kept."""
    own = user_code(arguments[0])
    with _cache_lock:
        keys = tuple(cache_key(hashable(code)) for code in own.values())
        compiling, slot = _slot((function, keys, signature(arguments)))
    with compiling, _collector_paused(), ExitStack() as tracing:
        if not slot:
            for code in own.values():
                tracing.enter_context(in_use(fun=code))
            slot.append(_compile(jax.jit(_renewed(function) if own else function).lower(*arguments)))
        return slot[0]


def _renewed(function: Callable[..., Any]) -> Callable[..., Any]:
    return functools.wraps(function)(lambda *arguments: function(*arguments))
