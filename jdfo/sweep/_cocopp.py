"""Writing the data that cocopp reads, by replaying the stored runs to COCO's own observer.

The observer cannot watch the runs themselves: they are made in any order, in several processes, and by
several sweeps. The replay has a process of its own, because COCO writes below the working directory, and ends
the process at any error.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

import jdfo
from jdfo.core.errors import InputError
from jdfo.files.writing import slug, unique_slug
from jdfo.sweep._coco import COCO, COCO_X, OBSERVERS, CocoFunction, cocoex
from jdfo.sweep._folder import COCOPP, Sweep, load
from jdfo.sweep._runs import FAILED_STATUSES, IMPORTED, Run

_COCO_FOLDER = "exdata"  # where an observer writes


def write_cocopp(sweep: Sweep) -> None:
    """Replace `cocopp/SUITE/SOLVER` for each solver that has runs on a suite."""
    search_path = [str(Path(jdfo.__file__).parents[1]), *filter(None, [os.environ.get("PYTHONPATH")])]
    with tempfile.TemporaryDirectory() as scratch:
        replay = subprocess.run(
            [sys.executable, "-m", __name__, sweep.folder], cwd=scratch, capture_output=True, text=True,
            errors="replace", env=os.environ | {"PYTHONPATH": os.pathsep.join(search_path)},
        )  # fmt: skip
        if replay.returncode:
            cause = (replay.stderr.strip().splitlines() or [f"exit status {replay.returncode}"])[-1]
            raise InputError(f"The runs are stored, but COCO could not write their data: {cause}")
        for written in Path(scratch, _COCO_FOLDER).glob("*/*"):
            destination = sweep.folder / COCOPP / written.parent.name / written.name
            try:
                if destination.exists():
                    shutil.rmtree(destination)
                shutil.copytree(written, destination)
            except OSError as error:
                raise InputError(f"Cannot write {destination}: {error.strerror or error}.") from None


def _replay_all(sweep: Sweep) -> None:
    problems, names = sweep._manifest["problems"], _folder_names(sweep.solvers)
    groups: dict[tuple[str, str], list[tuple[CocoFunction, Run]]] = defaultdict(list)
    for run in sweep.runs:
        if COCO in problems[run.problem] and run.status not in (IMPORTED, *FAILED_STATUSES):
            function = CocoFunction(**problems[run.problem][COCO])
            groups[function.suite, names[run.solver]].append((function, run))
    for (suite, name), runs in groups.items():
        observer = cocoex().Observer(
            OBSERVERS[suite], f"result_folder: {suite}/{name} algorithm_name: {name}"
        )
        # An observer expects the instances of a function to come together.
        for function, run in sorted(runs, key=lambda r: (r[0].dimension, r[0].function, r[0].instance)):
            problem = function.open().observe_with(observer)
            _replay(run, problem)
            problem.free()


def _folder_names(solvers: tuple[str, ...]) -> dict[str, str]:
    """cocopp names an algorithm by its folder, and COCO takes only ASCII."""
    plain = {solver: re.sub(r"[^ -~]", " ", solver) for solver in solvers}
    names: dict[str, str] = {}
    for solver, text in plain.items():
        is_taken = slug(text).lower() in map(str.lower, names.values())
        names[solver] = unique_slug(text, solver) if is_taken else slug(text)
    return names


def _replay(run: Run, problem: Any) -> None:
    """A dominated point changes nothing in COCO's log but the count, so the point before stands for it."""
    points = run._array(COCO_X).astype(np.float64)
    if problem.number_of_constraints:  # infeasible points count too, so all are stored
        for x in points:
            problem(x)
            problem.constraint(x)
        return
    repeats = np.diff(run.trace()[0], append=(run.evaluations or 0) + 1)
    for x, count in zip(points, repeats.tolist(), strict=True):
        for _ in range(count):
            problem(x)


if __name__ == "__main__":
    _replay_all(load(sys.argv[1]))
