"""Computing groups on the cores and devices of this process."""

import threading
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import nullcontext

from jdfo.core.problem import BlackBox
from jdfo.drivers.compiled import devices
from jdfo.sweep._groups import Group
from jdfo.sweep._progress import Progress
from jdfo.sweep._work import Outcome, compute


def compute_here(
    groups: list[Group], lanes: int, memory: int, progress: Progress, keep: Callable[[Outcome], None]
) -> None:
    """Each thread stores its own group, so that finished runs never pile up in memory."""
    # A user's Python function may not be safe to call from two threads.
    one_at_a_time = threading.Lock()

    def work(group: Group) -> None:
        with one_at_a_time if isinstance(group.tasks[0].problem, BlackBox) else nullcontext():
            keep(compute(group, progress.report))

    threads = max(1, min(lanes, memory // max(group.bytes for group in groups)))
    with devices.spread(work, groups, threads) as futures:
        try:
            for future in futures:
                # Waking often lets Python see a signal on every system.
                while not wait([future], 0.25).done:
                    pass
                future.result()
        finally:
            progress.stop()
