"""Sharing runs among the cores and devices of this process."""

import os
import queue
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import jax

from jdfo.drivers.compiled.compiler import signature
from jdfo.drivers.prepared import PreparedRun

T = TypeVar("T")
RUNS_PER_BATCH = 256


def vmaps_runs() -> bool:
    """Whether to vmap runs. On a CPU that is slower than running them one by one."""
    return jax.default_backend() != "cpu"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def devices() -> list[Any]:
    """Every device of this process, unless the caller has chosen one."""
    chosen = jax.default_device.value
    return jax.local_devices() if chosen is None else [chosen]


def concurrency() -> int:
    """How many tasks to have under way. With spare ones, hardware stays busy while a task is in Python."""
    return 2 * len(devices()) if vmaps_runs() else max(4 * cores(), len(devices()))


def compilation_of(prepared: PreparedRun) -> Hashable:
    """A key that is equal for runs that can share compiled code."""
    return signature(prepared.solver, prepared.problem, prepared.spec)


def split_evenly(items: Sequence[T], largest: int) -> list[Sequence[T]]:
    """The fewest pieces of at most `largest` items. All but the last are of one length."""
    length = -(-len(items) // -(-len(items) // largest))
    return [items[first : first + length] for first in range(0, len(items), length)]


@contextmanager
def submit_all(
    work: Callable[[Any], T], tasks: Sequence[Any], threads: int, wait: bool = True
) -> Iterator[list[Future[T]]]:
    """Start `work` on each task, on the device that has been free for longest, in the caller's precision.

    Compiled code holds no lock, so threads use every core and share one compilation. At the end of the block,
    tasks that have not begun are cancelled, and the others are waited for if `wait`.
    """
    present, double = devices(), jax.enable_x64.value
    if len(present) == 1:
        present = [jax.default_device.value]
    free: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for thread in range(max(threads, len(present))):
        free.put(present[thread % len(present)])

    def placed(task: Any) -> T:
        device = free.get()
        try:
            with jax.enable_x64(double), jax.default_device(device):
                return work(task)
        finally:
            free.put(device)

    pool = ThreadPoolExecutor(threads)
    try:
        yield [pool.submit(placed, task) for task in tasks]
    finally:
        pool.shutdown(wait, cancel_futures=True)
