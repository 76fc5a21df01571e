"""Running to the end with evaluations made from Python: a black box, or any problem with a journal."""

import time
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
from jdfo.drivers.host.asynchronous import evaluate_asynchronously
from jdfo.drivers.host.batches import SynchronousRun
from jdfo.drivers.host.idle_workers import IdleWorkers
from jdfo.drivers.host.overlapping import OverlappingRun
from jdfo.drivers.host.run import HostRun, Past
from jdfo.drivers.interrupts import interrupts_deferred
from jdfo.drivers.prepared import PreparedRun, ProgressCallback
from jdfo.drivers.progress import best_values
from jdfo.drivers.results.result import Result
from jdfo.drivers.stopping.rules import StoppingRules
from jdfo.drivers.stored.marker import MarkerWriter
from jdfo.simulators.execution.workers import Evaluator, Workers, evaluator_for
from jdfo.simulators.failures import FailureMonitor
from jdfo.simulators.known_points.known import KnownPoints
from jdfo.simulators.outcome import CannotEvaluateError, Outcome, ending_now


@jax.jit
def _evaluate(problem: Problem, run: RunContext, x: Array, ids: Array) -> Output | RecordedOutput:
    return objective.evaluate(problem, x, objective.keys_for(run, ids))


def run_black_box(prepared: PreparedRun, report: ProgressCallback) -> Result:
    """Evaluate one point after another, without a journal or known points."""
    nothing = KnownPoints.concatenate([], len(prepared.problem.integer), sum(prepared.spec.counts))
    return finish(
        SynchronousRun(prepared, Past(known=nothing, observed=nothing)), Workers(1), report, StoppingRules()
    )


def finish(
    run: SynchronousRun | OverlappingRun, workers: Workers, report: ProgressCallback, rules: StoppingRules,
    marker: MarkerWriter | None = None,
) -> Result:  # fmt: skip
    journal = run.journal
    resumed = journal is not None and any(entry.outcome.ok for entry in journal.contents.entries)
    monitor = FailureMonitor(resumed)
    rows: list[int] = []  # of the batch, being evaluated
    checked = 0  # how many of those `monitor` has seen
    unreported = int(run.state.evaluations)
    idle, status = IdleWorkers(workers.number), None
    seconds: dict[int, float] = {}  # of the batch's calls, by their first rows

    def result_with(status: Status | None, *notes: str) -> Result:
        any_order = run.prepared.solver.capabilities.any_order
        return run.result(status, " ".join(filter(None, [*notes, idle.note(any_order)])))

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
        if workers.number > 1:
            seconds[rows[0]] = sum(outcome.seconds for outcome in outcomes)

    def check() -> None:
        nonlocal checked, unreported
        assert isinstance(run, SynchronousRun)
        while not monitor.has_output and checked < len(rows) and (outcome := run.outcomes.get(rows[checked])):
            checked += 1
            stop_if(monitor.error_after(outcome))
        made, unreported = unreported, 0
        report(made)

    try:
        with _evaluator(run, workers) as evaluator:
            if isinstance(run, OverlappingRun):
                status = evaluate_asynchronously(
                    run, evaluator, lambda outcome: stop_if(monitor.error_after(outcome)), report, rules
                )
            while isinstance(run, SynchronousRun):
                with interrupts_deferred:
                    _advance(run)
                if (status := rules.after_evaluations(run)) or run.done:
                    break
                rows, checked = list(run.waiting), 0
                check()
                if marker is not None:
                    marker.note_batch(run.count_after_batch, workers.number * evaluator.block_size(len(rows)))
                evaluator.evaluate(run.x, rows, keep, check, rules.may_start if rules.is_timed else None)
                if seconds:
                    idle.add_batch([seconds.pop(row) for row in sorted(seconds)])
    except KeyboardInterrupt:
        return result_with(Status.INTERRUPTED, _how_to_resume(run))
    except SystemExit as request:
        if not monitor.has_output:
            raise
        return run.result(Status.INTERRUPTED, f"The function raised {one_line(request)}")
    except CannotEvaluateError as error:
        if not len(run.values_so_far()):
            raise InputError(str(error)) from error.__cause__
        return run.result(Status.STOPPED, f"{error} {_how_to_resume(run)}")
    result = result_with(status, rules.note, _how_to_resume(run) if status and not run.done else "")
    if not result.known.ok.any():
        stop_if(monitor.error_at_the_end())
    elif monitor.suspects_bug and journal is not None:
        journal.discard_failures()
    return result


def _advance(run: SynchronousRun) -> None:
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
    assert isinstance(run, SynchronousRun)  # only a black box runs asynchronously
    size, context = run.batch_size, run.state._run

    def compiled(x: np.ndarray) -> list[Outcome]:
        """`x` is always all the waiting rows."""
        padded, started = np.arange(size) % len(x), time.perf_counter()
        output = _evaluate(problem, context, x[padded].astype(spec.dtype), run.waiting_ids()[padded])
        rows = np.hstack(output, dtype=np.float64)[: len(x)]
        seconds, width = (time.perf_counter() - started) / len(x), sum(spec.counts)
        return ending_now(
            [Outcome(row[:width], record=_record(run.prepared, row), seconds=seconds) for row in rows]
        )

    yield Evaluator(compiled, lambda _: size, Workers(1), sum(spec.counts))


def _record(prepared: PreparedRun, row: np.ndarray) -> Record | None:
    """From a JAX function's objectives, constraints and recorded outputs, side by side."""
    if (named := prepared.problem._named) is None:
        return None
    others = zip(prepared.recorded.items(), row[sum(named.counts) :].tolist(), strict=True)
    objectives: Record = dict(zip(named.objectives, row.tolist(), strict=False))
    return objectives | {name: value if text is None else text for (name, text), value in others}


def caption(run: HostRun) -> str:
    """For the progress bar."""
    return best_values(run.prepared, run.values_so_far())
