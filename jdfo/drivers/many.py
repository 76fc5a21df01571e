"""Many runs at once: over problems, solvers, seeds, starts and problem parameters."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any, TypeGuard

import jax
import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.family import in_families
from jdfo.core.options import array_options, with_options
from jdfo.core.problem import BlackBox, Problem
from jdfo.core.solver import Solver
from jdfo.core.status import Status
from jdfo.core.variables.designs import as_points
from jdfo.drivers.compiled import devices
from jdfo.drivers.compiled.chunks import compile_together
from jdfo.drivers.interrupts import exit_if_terminated
from jdfo.drivers.minimize import precision, run
from jdfo.drivers.prepared import PreparedRun, ProgressCallback, prepare
from jdfo.drivers.progress import monitoring
from jdfo.drivers.results.result import Result
from jdfo.problems._adapters import as_problem
from jdfo.solvers import _resolve

_CUT_SHORT = (Status.INTERRUPTED, Status.STOPPED)


class Results(list[Result]):
    """The results of `minimize_many`, in order.

    Attributes:
        finished: Every run that came to its end, by its position. After Ctrl-C this includes those that
            finished ahead of the run with which the list ends.
    """

    finished: dict[int, Result]


def minimize_many(
    problem: Problem | Sequence[Problem] | Any,
    solver: Solver | str | Sequence[Solver | str] | None = None,
    *,
    budget: int,
    seeds: Iterable[int] | None = None,
    x0: Any = None,
    params: Any = None,
    dtype: Any = "float64",
    progress: bool = False,
) -> Results:
    """Make many runs, with one compilation for each solver and shape. Each result is that of `minimize`.

    Runs are shared among the cores and devices, and on an accelerator they are vmapped. With a `BlackBox`
    they go one after another. After Ctrl-C, the list ends with the first run that was cut short, and its
    attribute `finished` holds every complete run by its position, later ones too.

    Any of the following can differ from run to run. Several are paired run by run, so their lengths must be
    equal, or 1. For every combination, use `jdfo.sweep.run`.

    Args:
        problem: One problem, or a list with one for each run.
        solver: One solver, a list with one for each run, or a solver whose numeric options hold a value for
            each run, such as `jdfo.DMS(initial_step=[0.1, 0.5])`.
        seeds: A seed for each run. Without it, every run has the seed 0.
        x0: A start for each run, `(runs, n)`; several for each, `(runs, k, n)`; or one for all, `(n,)`.
        params: A list with the problem's `params` for each run, or a pytree like them with a leading axis.

    The other arguments are those of `minimize`.

    Examples:
        >>> import jax.numpy as jnp, jdfo
        >>> def distances(x, far):
        ...     return jnp.stack([x @ x, (x - far) @ (x - far)])
        >>> problem = jdfo.Problem(distances, [-2, -2], [2, 2], params=1.0)
        >>> results = jdfo.minimize_many(problem, "dms", budget=500, params=[0.5, 1.0])
        >>> [round(float(result.f[:, 0].max()), 1) for result in results]
        [0.5, 2.0]
    """
    exit_if_terminated()
    problems = [as_problem(each) for each in (problem if _is_list(problem) else [problem])]
    if params is not None and len(problems) > 1:
        raise InputError("params goes with one problem. In a list of problems, each brings its own.")
    arguments = _paired(
        problem=problems if _is_list(problem) else None,
        solver=_solvers(solver),
        seeds=_seeds(seeds),
        x0=_starts(x0, problems[0] if problems else None),
        params=_parameters(problems[0], params) if problems else None,
    )
    problems = [each.get("problem", problems[0]) for each in arguments]
    if params is not None:
        problems = [problems[0]._with(params=each["params"]) for each in arguments]
    with precision(dtype):
        runs: list[PreparedRun] = []
        for each, own in zip(arguments, problems, strict=True):
            if runs and each.keys() == {"seeds"}:
                runs.append(runs[0].with_seed(each["seeds"]))
            else:
                own_solver, seed = _resolve(each.get("solver", solver)), each.get("seeds", 0)
                runs.append(prepare(own_solver, own, budget, seed, each.get("x0")))
        if _is_list(problem):
            members = in_families(problems, devices.vmaps_runs())
            runs = [prepared._replace(problem=member) for prepared, member in zip(runs, members, strict=True)]
        with monitoring(runs, progress) as report:
            if any(isinstance(own, BlackBox) for own in problems):
                return _until_interrupted(run(prepared, report) for prepared in runs)
            return (_in_batches if devices.vmaps_runs() else _one_by_one)(runs, report)


def _is_list(value: Any) -> TypeGuard[Sequence[Any]]:
    return isinstance(value, list | tuple)


def _solvers(solver: Any) -> list[Solver] | None:
    if _is_list(solver):
        return [_resolve(each) for each in solver]
    options = array_options(_resolve(solver))
    varied: dict[str, Any] = {name: value.tolist() for name, value in options.items() if value.ndim == 1}
    return [with_options(solver, each) for each in _paired(**varied)] if varied else None


def _seeds(seeds: Any) -> list[Any] | None:
    if seeds is not None and not np.iterable(seeds):
        raise InputError(f"seeds must be a sequence, such as range({seeds!r}), not {seeds!r}.")
    return None if seeds is None else list(seeds)


def _starts(x0: Any, problem: Problem | None) -> list[Any] | None:
    if x0 is None:
        return None
    if problem is not None and problem._variables is not None:
        try:
            x0 = as_points(problem._variables, x0, "x0")
        except InputError:
            if not np.iterable(x0) or isinstance(x0, Mapping):
                raise
            return list(x0)  # each run checks its own
    try:
        starts = np.asarray(x0)
    except ValueError:
        raise InputError("x0 must be an array: (runs, n), or (runs, k, n) with one k for all runs.") from None
    return list(starts) if starts.ndim > 1 else [x0]


def _like(problem: Problem, params: Any) -> Any:
    """`params` with an array wherever the problem's own have one, even if given as a nested list."""
    if problem.params is None:
        return params
    try:
        return jax.tree.map(lambda _, leaf: np.asarray(leaf), problem.params, params)
    except ValueError as error:
        raise InputError(f"params must be a list, or a pytree like the problem's. {error}") from None


def _parameters(problem: Problem, params: Any) -> list[Any] | None:
    if params is None:
        return None
    like_the_problems = len({jax.tree.structure(params), jax.tree.structure(problem.params)}) == 1
    if isinstance(params, range) or (isinstance(params, list | tuple) and not like_the_problems):
        return [each if isinstance(problem, BlackBox) else _like(problem, each) for each in params]
    stacked = _like(problem, params)
    shapes = [np.shape(leaf) for leaf in jax.tree.leaves(stacked)]
    if len({shape[:1] for shape in shapes}) != 1 or () in shapes:
        raise InputError(
            f"params has arrays of shapes {shapes}. Give them all the same leading axis, one entry a run, "
            "or give a list with each run's params."
        )
    stacked = jax.device_get(stacked)
    return [jax.tree.map(itemgetter(i), stacked) for i in range(shapes[0][0])]


def _paired(**arguments: list[Any] | None) -> list[dict[str, Any]]:
    given = {name: values for name, values in arguments.items() if values is not None}
    if not given:
        raise InputError("Give seeds, x0 or params to say how the runs differ, such as seeds=range(10).")
    lengths = {name: len(values) for name, values in given.items()}
    runs = max(lengths.values())
    if 0 in lengths.values() or set(lengths.values()) - {1, runs}:
        listed = " and ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"Each of these needs one entry a run, or one for all, but {listed}.")
    return [{name: values[i % len(values)] for name, values in given.items()} for i in range(runs)]


def _until_interrupted(results: Iterable[Result]) -> Results:
    kept = Results()
    for result in results:
        kept.append(result)
        if result.status in _CUT_SHORT:
            break
    kept.finished = _finished(enumerate(kept))
    return kept


def _finished(numbered: Iterable[tuple[int, Result]]) -> dict[int, Result]:
    return {i: result for i, result in numbered if result.status not in _CUT_SHORT}


def _gathered(
    work: Callable[[Sequence[int]], list[Result]], tasks: Sequence[Sequence[int]], count: int
) -> Results:
    """The results of tasks that run side by side. A task is the positions of its runs."""
    with devices.submit_all(work, tasks, devices.concurrency()) as futures:
        places = {
            i: (future, k) for future, task in zip(futures, tasks, strict=True) for k, i in enumerate(task)
        }
        kept = _until_interrupted(places[i][0].result()[places[i][1]] for i in range(count))
    made = sorted(i for i, (future, _) in places.items() if not future.cancelled() and not future.exception())
    kept.finished = _finished((i, places[i][0].result()[places[i][1]]) for i in made)
    return kept


def _one_by_one(runs: list[PreparedRun], report: ProgressCallback) -> Results:
    return _gathered(lambda task: [run(runs[task[0]], report)], [[i] for i in range(len(runs))], len(runs))


def _in_batches(runs: list[PreparedRun], report: ProgressCallback) -> Results:
    by_compilation: dict[Hashable, list[int]] = {}
    for i, prepared in enumerate(runs):
        by_compilation.setdefault(devices.compilation_of(prepared), []).append(i)
    batches, sizes = list[Sequence[int]](), dict[int, int]()  # a batch's padded size, by its first run
    for numbers in by_compilation.values():
        share = -(-len(numbers) // len(devices.devices()))
        pieces = devices.split_evenly(numbers, min(share, devices.RUNS_PER_BATCH))
        batches += pieces
        sizes |= {piece[0]: len(pieces[0]) for piece in pieces}

    def work(batch: Sequence[int]) -> list[Result]:
        return compile_together([runs[i] for i in batch], sizes[batch[0]]).run(report)

    return _gathered(work, batches, len(runs))
