"""Running to the end with evaluations made from Python: a black box, or any problem with a journal."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import jax
import numpy as np
from jax import Array

from jdfo.core import objective
from jdfo.core.errors import InputError, one_line
from jdfo.core.named_outputs import Record
from jdfo.core.output import Output, RecordedOutput
from jdfo.core.problem import BlackBox, Problem
from jdfo.core.run import RunContext
from jdfo.core.status import Status
from jdfo.drivers.host.batches import HostRun, Past
from jdfo.drivers.interrupts import interrupts_deferred
from jdfo.drivers.prepared import PreparedRun, ProgressCallback
from jdfo.drivers.results.result import Result
from jdfo.simulators.execution.workers import Evaluator, Workers, evaluator_for
from jdfo.simulators.failures import FailureMonitor
from jdfo.simulators.known_points.known import KnownPoints
from jdfo.simulators.outcome import CannotEvaluateError, Outcome


@jax.jit
def _evaluate(problem: Problem, run: RunContext, x: Array, ids: Array) -> Output | RecordedOutput:
    return objective.evaluate(problem, x, objective.keys_for(run, ids))


def run_black_box(prepared: PreparedRun, report: ProgressCallback) -> Result:
    """Evaluate one point after another, without a journal or known points."""
    nothing = KnownPoints.concatenate([], len(prepared.problem.integer), sum(prepared.spec.counts))
    return finish(HostRun(prepared, Past(known=nothing, observed=nothing)), Workers(1), report)


def finish(run: HostRun, workers: Workers, report: ProgressCallback) -> Result:
    journal = run.journal
    resumed = journal is not None and any(entry.outcome.ok for entry in journal.contents.entries)
    monitor = FailureMonitor(resumed)
    rows: list[int] = []  # of the batch, being evaluated
    checked = 0  # how many of those `monitor` has seen
    unreported = int(run.state.evaluations)

    def stop_if(error: BaseException | None) -> None:
        if error is not None:
            if journal is not None:
                journal.discard_failures()
            raise error

    def keep(rows: Sequence[int], outcomes: list[Outcome]) -> None:
        nonlocal unreported
        with interrupts_deferred:
            unreported += len(rows)
            run.keep(rows, outcomes)

    def check() -> None:
        nonlocal checked, unreported
        while not monitor.has_output and checked < len(rows) and (outcome := run.outcomes.get(rows[checked])):
            checked += 1
            stop_if(monitor.error_after(outcome))
        made, unreported = unreported, 0
        report(made)

    try:
        with _evaluator(run, workers) as evaluator:
            while True:
                with interrupts_deferred:
                    _advance(run)
                if run.done:
                    break
                rows, checked = list(run.waiting), 0
                check()
                evaluator.evaluate(run.x, rows, keep, check)
    except KeyboardInterrupt:
        return run.result(Status.INTERRUPTED, _how_to_resume(run))
    except SystemExit as request:
        if not monitor.has_output:
            raise
        return run.result(Status.INTERRUPTED, f"The function raised {one_line(request)}")
    except CannotEvaluateError as error:
        if not len(run.values_so_far()):
            raise InputError(str(error)) from error.__cause__
        return run.result(Status.STOPPED, f"{error} {_how_to_resume(run)}")
    result = run.result()
    if not result.known.ok.any():
        stop_if(monitor.error_at_the_end())
    elif monitor.suspects_bug and journal is not None:
        journal.discard_failures()
    return result


def _advance(run: HostRun) -> None:
    """A Python `feasible` runs in here. If it raises, the evaluations so far must still be returned."""
    try:
        run.advance()
    except Exception as error:
        if not run.prepared.spec.feasible_on_host or not len(run.values_so_far()):
            raise
        raise CannotEvaluateError(f"`feasible` raised {one_line(error).rstrip('.')}.") from error


def _how_to_resume(run: HostRun) -> str:
    return "The same call again resumes it." * (run.journal is not None)


@contextmanager
def _evaluator(run: HostRun, workers: Workers) -> Iterator[Evaluator]:
    problem, spec = run.prepared.problem, run.prepared.spec
    if isinstance(problem, BlackBox):
        journal = None if run.journal is None else run.journal.path
        with evaluator_for(problem, workers, spec.dtype == np.float64, journal) as evaluator:
            yield evaluator
        return
    size = run.batch_size

    def compiled(x: np.ndarray) -> list[Outcome]:
        """`x` is always all the waiting rows."""
        padded = np.arange(size) % len(x)
        output = _evaluate(problem, run.state._run, x[padded].astype(spec.dtype), run.waiting_ids()[padded])
        rows = np.hstack(output, dtype=np.float64)[: len(x)]
        return [Outcome(row[: sum(spec.counts)], record=_record(run.prepared, row)) for row in rows]

    yield Evaluator(compiled, lambda _: size, Workers(1), sum(spec.counts))


def _record(prepared: PreparedRun, row: np.ndarray) -> Record | None:
    """From a JAX function's objectives, constraints and recorded outputs, side by side."""
    if (named := prepared.problem._named) is None:
        return None
    others = zip(prepared.recorded.items(), row[sum(named.counts) :].tolist(), strict=True)
    objectives: Record = dict(zip(named.objectives, row.tolist(), strict=False))
    return objectives | {name: value if text is None else text for (name, text), value in others}


def caption(run: HostRun) -> str:
    """For the progress line: each objective's best feasible value, under its name, and the failures."""
    problem, spec = run.prepared.problem, run.prepared.spec
    values, signs = run.values_so_far(), np.where(spec.maximize, -1, 1)
    worked = np.all(np.isfinite(values), axis=1)
    output = objective.split_columns(values[worked], spec.counts)
    with np.errstate(over="ignore"):
        f = output.f[objective.violation(output, spec.tolerance) == 0]
    names = problem._naming.of_outputs(spec.counts)
    best = zip(names, signs * np.min(signs * f, axis=0, initial=np.inf), strict=False)
    parts = [f"{name} {value:.4g}" for name, value in best] if len(f) else ["nothing feasible yet"]
    return ", ".join(parts + [f"{np.sum(~worked)} failed"] * (not worked.all()))
