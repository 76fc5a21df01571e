"""Compiling the drivers' functions quickly, or loading them. Nothing here touches a global JAX setting."""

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
from jdfo.drivers.compiled import cache_keys, compile_cache
from jdfo.jaxutils.tree import hashable

# A step is about a hundred small kernels. For those, XLA's older code generator with fewer LLVM passes
# compiles in less than half the time, and the region analysis, which removes copies from loops, runs faster.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 2,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 2,
    "xla_cpu_copy_insertion_use_region_analysis": True,
    "xla_cpu_prefer_vector_width": 512,  # on a processor that has such vectors, steps are a fifth faster
    # The default schedule hands a step's kernels to other threads, which takes longer than they do.
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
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
    donated: tuple[int, ...] = (),
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    """`start` compiled for `arguments`, and `advance` for the arguments `then(start's result)`.

    The first compiles on another core while the second is traced. Both are kept for the next such call.
    The first argument is the solver. `advance` takes over the memory of its `donated` arguments.
    """
    with _kept((start, advance, donated, signature(arguments, then(None))), arguments[0]) as slot:
        if not slot:
            with ThreadPoolExecutor(1) as helper:
                lowered = _lowered(start, arguments, ())
                first = helper.submit(_compilation(lowered, arguments))
                second = _loaded_or_compiled(advance, then(lowered.out_info), donated)
                slot += first.result(), second
        return slot[0], slot[1]


def compiled_for(
    function: Callable[..., Any], *arguments: Any, donated: tuple[int, ...] = ()
) -> Callable[..., Any]:
    """`function` compiled for arguments like these, of which the first is the solver. It is kept."""
    with _kept((function, donated, signature(arguments)), arguments[0]) as slot:
        if not slot:
            slot.append(_loaded_or_compiled(function, arguments, donated))
        return slot[0]


@contextmanager
def _kept(key: tuple[Any, ...], solver: Any) -> Iterator[list[Any]]:
    """The list of the code that was compiled for `key`. If it is empty, the block is to fill it."""
    own = user_code(solver).values()
    with _cache_lock:
        compiling, slot = _slot((*key, *(cache_key(hashable(code)) for code in own)))
    with compiling, ExitStack() as tracing:
        if not slot:
            tracing.enter_context(_collector_paused())
            for code in own:
                tracing.enter_context(in_use(fun=code))
        yield slot


def _lowered(
    function: Callable[..., Any], arguments: tuple[Any, ...], donated: tuple[int, ...]
) -> jax.stages.Lowered:
    # With a new function object, JAX does not reuse a trace of the user's code as it was.
    function = _renewed(function) if user_code(arguments[0]) else function
    return jax.jit(function, donate_argnums=donated).lower(*arguments)


def _loaded_or_compiled(
    function: Callable[..., Any], arguments: tuple[Any, ...], donated: tuple[int, ...]
) -> jax.stages.Compiled:
    folder, device = compile_cache.cache_folder(), _device()
    if folder is None or (key := cache_keys.key_before_tracing(function, arguments)) is None:
        return _compilation(_lowered(function, arguments, donated), arguments)()
    path = folder / cache_keys.entry_name(f"{key} {donated}", device, _CPU_OPTIONS)
    if (compiled := compile_cache.load(path, arguments, device)) is None:
        compiled = _compile(_lowered(function, arguments, donated))
        compile_cache.store(path, compiled, arguments)
    return compiled


def _compilation(
    lowered: jax.stages.Lowered, arguments: tuple[Any, ...]
) -> Callable[[], jax.stages.Compiled]:
    """What loads or compiles traced code, on any thread. The key has the settings of this one."""
    folder, device = compile_cache.cache_folder(), _device()
    if folder is None or (key := cache_keys.key_of_traced(lowered, arguments)) is None:
        return functools.partial(_compile, lowered)
    path = folder / cache_keys.entry_name(key, device, _CPU_OPTIONS)

    def load_or_compile() -> jax.stages.Compiled:
        if (compiled := compile_cache.load(path, arguments, device, lowered.out_info)) is None:
            compile_cache.store(path, compiled := _compile(lowered), None)
        return compiled

    return load_or_compile


def _device() -> Any:
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


def _renewed(function: Callable[..., Any]) -> Callable[..., Any]:
    return functools.wraps(function)(lambda *arguments: function(*arguments))
