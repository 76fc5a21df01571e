"""Showing the progress of runs, and stopping them at Ctrl-C."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import numpy as np

from jdfo.core.identity.identity import in_use
from jdfo.core.output import split_columns, violation
from jdfo.core.problem import BlackBox
from jdfo.drivers.interrupts import noting_interrupts, winding_down
from jdfo.drivers.prepared import PreparedRun, ProgressCallback

_CAPTION_SECONDS = 0.1
_BAR_WITH_CAPTION = "{n_fmt}/{total_fmt} |{bar:10}| {elapsed}<{remaining}{postfix}"


@contextmanager
def monitoring(
    runs: list[PreparedRun], progress: bool, caption: Callable[[], str] | None = None
) -> Iterator[ProgressCallback]:
    """A callback that moves the progress bar, and raises `KeyboardInterrupt` after Ctrl-C."""
    drawing, bar, captioned = threading.Lock(), None, 0.0

    def report(evaluations: int) -> None:
        nonlocal captioned
        if bar is not None:
            with drawing:
                if caption is not None and time.monotonic() - captioned > _CAPTION_SECONDS:
                    bar.set_postfix_str(caption(), refresh=False)
                    captioned = time.monotonic()
                bar.update(evaluations)
        if pressed.is_set():
            winding_down.set()
            raise KeyboardInterrupt

    with ExitStack() as cleanup:
        if progress:
            from tqdm.auto import tqdm

            total = sum(int(prepared.spec.budget) for prepared in runs)
            style = {"ncols": 76} if caption is None else {"bar_format": _BAR_WITH_CAPTION, "miniters": 1}
            bar = cleanup.enter_context(tqdm(total=total, unit=" evaluations", leave=False, **style))
        # A callback in a JAX function may count its calls, which is no reason to compile it again.
        for fun in {prepared.problem.fun for prepared in runs if prepared.problem._cache_keys[0]}:
            cleanup.enter_context(in_use(fun=fun))
        may_hang = any(isinstance(prepared.problem, BlackBox) for prepared in runs)
        pressed = cleanup.enter_context(noting_interrupts(at_once=may_hang))
        yield report


def best_values(prepared: PreparedRun, values: np.ndarray) -> str:
    """Each objective's best feasible value, under its name, and the failures."""
    problem, spec = prepared.problem, prepared.spec
    signs = np.where(spec.maximize, -1, 1)
    worked = np.all(np.isfinite(values), axis=1)
    output = split_columns(values[worked], spec.counts)
    with np.errstate(over="ignore"):
        f = output.f[violation(output, spec.tolerance) == 0]
    names = problem._naming.of_outputs(spec.counts)
    best = zip(names, signs * np.min(signs * f, axis=0, initial=np.inf), strict=False)
    parts = [f"{name} {value:.4g}" for name, value in best] if len(f) else ["nothing feasible yet"]
    return ", ".join(parts + [f"{np.sum(~worked)} failed"] * (not worked.all()))
