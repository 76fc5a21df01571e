"""Reading a sweep's folder. docs/sweeps.md states the format."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, one_line, unknown_name
from jdfo.files.writing import unique_slug
from jdfo.sweep._runs import VOID, Key, Run, read_group

FORMAT = 1
MANIFEST, RESULTS, RUNS, TRUE_FRONTS = "sweep.json", "results.csv", "runs", "true-fronts"
_KINDS = ("solvers", "problems")
_COLUMNS = (
    "solver", "problem", "seed", "evaluations", "start", "status", "points", "failures", "seconds", "reason",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """The runs in a sweep's folder.

    Attributes:
        folder: Where it lies.
        budget: The most evaluations of a run.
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
        solver = solver if solver is None else label_among("solver", solver, self.solvers)
        problem = problem if problem is None else label_among("problem", problem, self.problems)
        return [run for run in self.runs if solver in (None, run.solver) and problem in (None, run.problem)]

    def table(self) -> dict[str, list[Any]]:
        """The columns of results.csv, with a row for each run. `pandas.DataFrame` takes it."""
        return {name: [getattr(run, name) for run in self.runs] for name in _COLUMNS}

    def true_front(self, problem: str) -> np.ndarray | None:
        """A sample of the problem's Pareto front, `(k, m)`, if the catalogue knows it."""
        path = true_front_file(self.folder, label_among("problem", problem, self.problems))
        try:
            return np.load(path, allow_pickle=False) if path.exists() else None
        except (OSError, EOFError, ValueError) as error:
            raise InputError(
                f"{path} is damaged ({one_line(error)}). Move it away, and run the sweep again."
            ) from None


def load(folder: str | os.PathLike[str]) -> Sweep:
    """Open a sweep's folder. It may be unfinished, or still running."""
    path = Path(folder).expanduser().absolute()
    # Listed first, so that the manifest of a running sweep knows every one of them.
    files = sorted((path / RUNS).glob("[!.]*.npz"))
    manifest = read_manifest(path)
    runs: dict[Key, Run] = {}
    made_with = []
    for file in sorted(files, key=os.path.getmtime):
        group, versions = read_group(file, manifest["problems"])
        made_with += [versions] * (versions not in made_with)
        for run in group:
            if run._key not in runs or runs[run._key].status in VOID:
                runs[run._key] = run
    solvers, problems = ({label: i for i, label in enumerate(manifest[kind])} for kind in _KINDS)
    for key in (key for key in runs if key.solver not in solvers):
        raise InputError(f"{runs[key]._file} belongs to another sweep, with {key.solver!r}. Move it away.")
    order = sorted(runs, key=lambda key: (solvers[key.solver], problems[key.problem], key.seed, key.start))
    return Sweep(
        path, manifest["budget"], tuple(solvers), tuple(problems), tuple(runs[key] for key in order),
        manifest, tuple(made_with),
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
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not jdfo's ({one_line(error)}).") from None
    if newer:
        raise InputError(
            f"{folder} has format {manifest['format']}, and this jdfo reads up to {FORMAT}. Upgrade jdfo."
        )
    return manifest


def true_front_file(folder: Path, problem: str) -> Path:
    return folder / TRUE_FRONTS / f"{unique_slug(problem)}.npy"


def label_among(kind: str, name: str, labels: tuple[str, ...]) -> str:
    """The label that `name` spells, in any letter case."""
    for label in labels:
        if label.casefold() == str(name).casefold():
            return label
    raise unknown_name(kind, name, labels, "" if len(labels) < 12 else f"{RESULTS} lists them all.")
