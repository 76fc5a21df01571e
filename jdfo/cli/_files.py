"""The files that a run leaves."""

from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from jdfo.core.problem import Problem
from jdfo.core.wording import counted
from jdfo.drivers.results.result import Result
from jdfo.files.writing import write_columns
from jdfo.problems import Benchmark
from jdfo.simulators.program import Program

FRONT, HISTORY, LOCAL_FRONTS, LEAST_INFEASIBLE, PICTURE = FILES = (
    "front.csv", "history.csv", "local_fronts.csv", "least_infeasible.csv", "front.png",
)  # fmt: skip
JOURNAL = "journal.jsonl"


def write_tables(folder: Path, result: Result, problem: Problem) -> None:
    """Replace an earlier run's files by this one's tables."""
    for name in LOCAL_FRONTS, LEAST_INFEASIBLE, PICTURE:
        (folder / name).unlink(missing_ok=True)
    history = result.history.table()
    if not isinstance(problem, Program):
        del history["reason"]
    write_columns(folder / HISTORY, history)
    result.to_csv(folder / FRONT)
    if len(result.least_infeasible.f):
        result.least_infeasible.to_csv(folder / LEAST_INFEASIBLE)
    if local := result.fronts[1:]:
        tables = [{"front": np.full(len(front.f), i), **front.table()} for i, front in enumerate(local, 1)]
        joined = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
        write_columns(folder / LOCAL_FRONTS, joined)


def picture(result: Result, problem: Problem, solver: str) -> dict[str, Any]:
    """The arguments of `plot.front`, with only what it reads of the result."""
    shown = SimpleNamespace(fronts=[SimpleNamespace(x=front.x, f=front.f) for front in result.fronts])
    if result.f.shape[1] == 1:
        shown.history = SimpleNamespace(x=result.history.x, f=result.history.f)
        shown._feasible_rows = result._feasible_rows
    named = zip(result._objective_names, result.state._run.maximize, strict=True)
    return {
        "result": shown,
        "true_front": problem.true_front() if isinstance(problem, Benchmark) else None,
        "title": f"{problem.name}: {solver}, {counted(result.evaluations, 'evaluation')}",
        "labels": [name + " (maximised)" * maximised for name, maximised in named],
    }
