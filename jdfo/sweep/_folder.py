"""Reading a sweep's folder. docs/sweeps.md states the format."""

import json
import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, one_line, unknown_name
from jdfo.drivers.stored.loading import SWEEP_MANIFEST
from jdfo.files.writing import unique_slug
from jdfo.sweep._runs import FAILED_STATUSES, Run, RunKey, read_group

FORMAT = 2  # the newest; a folder stays at format 1 until it holds something that format 2 adds
MANIFEST, RESULTS, RUNS, TRUE_FRONTS = SWEEP_MANIFEST, "results.csv", "runs", "true-fronts"
COCOPP = "cocopp"
_KINDS = ("solvers", "problems")
_COLUMNS = (
    "solver", "problem", "seed", "evaluations", "start", "status", "points", "failures", "seconds", "reason",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The runs in a sweep's folder.

    Attributes:
        folder: The folder's path.
        budget: The number of evaluations that a run may make.
        solvers: The labels of the solvers and of imported tools, in the order they were added.
        problems: The labels of the problems, likewise.
        runs: By solver, then problem, seed and start.
    """

    folder: Path
    budget: int
    solvers: tuple[str, ...]
    problems: tuple[str, ...]
    runs: tuple[Run, ...]
    _manifest: dict[str, Any]
    _made_with: tuple[dict[str, str], ...]  # each distinct set of versions and device

    def __repr__(self) -> str:
        return f"Sweep({len(self.runs)} runs: {len(self.solvers)} solvers, {len(self.problems)} problems)"

    def select(self, solver: str | None = None, problem: str | None = None) -> list[Run]:
        """The runs of one solver, on one problem, or both. Labels may be in any letter case."""
        solver = solver if solver is None else find_label("solver", solver, self.solvers)
        problem = problem if problem is None else find_label("problem", problem, self.problems)
        return [run for run in self.runs if solver in (None, run.solver) and problem in (None, run.problem)]

    def table(self) -> dict[str, list[Any]]:
        """The columns of results.csv, with a row for each run. `pandas.DataFrame` takes it."""
        return {name: [getattr(run, name) for run in self.runs] for name in _COLUMNS}

    def true_front(self, problem: str) -> np.ndarray | None:
        """A sample of the problem's Pareto front, `(k, m)`, if the catalogue knows it."""
        path = true_front_file(self.folder, find_label("problem", problem, self.problems))
        try:
            return np.load(path, allow_pickle=False) if path.exists() else None
        except (OSError, EOFError, ValueError) as error:
            raise InputError(
                f"{path} is damaged ({one_line(error)}). Remove it, and run the sweep again."
            ) from None


def load(folder: str | os.PathLike[str]) -> Sweep:
    """Open a sweep's folder. It may be unfinished, or still running."""
    path = Path(folder).expanduser().absolute()
    # Listed before the manifest is read: a running sweep writes the manifest first, so it covers them all.
    files = sorted((path / RUNS).glob("[!.]*.npz"))
    manifest = read_manifest(path)
    runs: dict[RunKey, Run] = {}
    made_with = []
    for file in sorted(files, key=os.path.getmtime):
        group, versions = read_group(file, manifest["problems"])
        made_with += [versions] * (versions not in made_with)
        for run in group:
            if run._key not in runs or runs[run._key].status in FAILED_STATUSES:
                runs[run._key] = run
            elif runs[run._key]._lacks_population:
                runs[run._key] = replace(runs[run._key], _population_at=run._population_at)
    solvers, problems = ({label: i for i, label in enumerate(manifest[kind])} for kind in _KINDS)
    for key, run in runs.items():
        if key.solver not in solvers:
            raise InputError(f"{run._file} belongs to another sweep, with solver {key.solver!r}. Remove it.")
    order = sorted(runs, key=lambda key: (solvers[key.solver], problems[key.problem], key.seed, key.start))
    return Sweep(
        folder=path, budget=manifest["budget"], solvers=tuple(solvers), problems=tuple(problems),
        runs=tuple(runs[key] for key in order), _manifest=manifest, _made_with=tuple(made_with),
    )  # fmt: skip


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        what = f"has no {MANIFEST}" if folder.is_dir() else "is not a folder"
        raise InputError(f"{folder} {what}. Give the folder that `jdfo sweep` wrote.")
    try:
        manifest = json.loads(path.read_bytes())
        newer = manifest["format"] > FORMAT
        if not newer and not (manifest["budget"] > 0 and all(isinstance(manifest[k], dict) for k in _KINDS)):
            raise ValueError("a field has the wrong type")
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or was not written by jdfo ({one_line(error)}).") from None
    if newer:
        raise InputError(
            f"{folder} has format {manifest['format']}, and this jdfo reads up to {FORMAT}. Upgrade jdfo."
        )
    return manifest


def true_front_file(folder: Path, problem: str) -> Path:
    return folder / TRUE_FRONTS / f"{unique_slug(problem)}.npy"


def find_label(kind: str, name: str, labels: tuple[str, ...]) -> str:
    """The label that equals `name`, ignoring case."""
    for label in labels:
        if label.casefold() == str(name).casefold():
            return label
    raise unknown_name(kind, name, labels, "" if len(labels) < 12 else f"{RESULTS} lists them all.")
