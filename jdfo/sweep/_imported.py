"""Importing the fronts that other tools produced."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jdfo.core.errors import InputError, unknown_name, whole_number
from jdfo.core.output import Output, violation
from jdfo.simulators.journals.journal_format import labels_in
from jdfo.sweep import _writer
from jdfo.sweep._folder import Sweep, find_label, load, read_manifest
from jdfo.sweep._runs import IMPORTED, MAX_SEED, RunKey, RunRecord, front_history, objective_signs


def add_front(
    folder: str | os.PathLike[str],
    label: str,
    problem: str,
    f: ArrayLike,
    *,
    seed: int = 0,
    evaluation: ArrayLike | None = None,
    x: ArrayLike | None = None,
    g: ArrayLike | None = None,
    h: ArrayLike | None = None,
) -> None:
    """Add another tool's run to a sweep, to be compared like any other.

    Args:
        folder: The sweep's folder.
        label: The tool's name in tables and figures.
        problem: The label of one of the sweep's problems.
        f: `(k, m)`, in the problem's own signs: the tool's front, or all that it evaluated. Rows that are
            dominated, infeasible or not finite are left out.
        seed: Which run of the tool this is.
        evaluation: `(k,)`, the number of each row's evaluation, from 1. Rows past the sweep's budget are
            left out. Without it, the front counts as found at the end of the budget.
        x: `(k, n)`, the variables. A choice that is not a number is its label or its position.
        g: The inequality constraints, as in `Result.g`. Without `g` and `h`, every row counts as feasible.
        h: The equality constraints.

    Raises:
        InputError: If the folder holds another front for that label, problem and seed.
    """
    read_manifest(Path(folder).expanduser())  # fail here, since locking would create a missing folder
    if not isinstance(label, str) or not label.strip() or not label.isprintable():
        raise InputError(f"label must be a name on one line, not {label!r}.")
    with _writer.locked(folder) as writer:
        stored = load(writer.folder)
        solvers = stored._manifest["solvers"]
        label = next((known for known in solvers if known.casefold() == label.casefold()), label)
        if solvers.setdefault(label, {"name": IMPORTED})["name"] != IMPORTED:
            raise InputError(f"A solver of this sweep has the label {label!r}. Choose another.")
        problem = find_label("problem", problem, stored.problems)
        key = RunKey(solver=label, problem=problem, seed=whole_number("seed", seed, 0, MAX_SEED), start=None)
        description = stored._manifest["problems"][problem]
        x = _with_positions(x, description)
        record = imported_record(key, description, stored.budget, f=f, evaluation=evaluation, x=x, g=g, h=h)
        new = unstored_records([record], stored)
        writer.write_manifest(stored._manifest)
        writer.add(new, _writer.versions())
        writer.write_results()


def _with_positions(x: Any, problem: dict[str, Any]) -> Any:
    """`x` with each label replaced by its position."""
    rows, labels = np.array(x, object), labels_in(problem)
    if not labels or rows.shape[1:] != (problem["variables"],):
        return x
    for column, choices in labels.items():
        for row, value in enumerate(rows[:, column]):
            if isinstance(value, str) and value not in choices:
                raise unknown_name(f"choice of {problem['domains'][column]['name']}", value, choices)
            rows[row, column] = choices.index(value) if isinstance(value, str) else value
    return rows


def imported_record(key: RunKey, problem: dict[str, Any], budget: int, **given: Any) -> RunRecord:
    """A run from the arrays f and, if known, evaluation, x, g and h."""
    f = _checked_array("f", given["f"], None, problem["objectives"], key)
    sizes = {"x": problem["variables"], "g": problem["inequalities"], "h": problem["equalities"]}
    parts = {
        name: _checked_array(name, given[name], len(f), size, key)
        for name, size in sizes.items()
        if given.get(name) is not None and (size or np.size(given[name]))
    }
    has_history = given.get("evaluation") is not None
    numbers = np.full(len(f), budget)
    if has_history:
        numbers = _checked_array("evaluation", given["evaluation"], len(f), 1, key)[:, 0]
    invalid = numbers[~(np.isfinite(numbers) & (numbers >= 1) & (numbers == np.round(numbers)))]
    if len(invalid):
        raise InputError(f"evaluation must hold whole numbers, counted from 1, not {invalid[0]:g}.")
    g, h = (parts.get(name, f[:, :0]) for name in "gh")
    usable = np.isfinite(np.hstack([f, g, h])).all(axis=1) & (numbers <= budget)
    usable[usable] = violation(Output(None, g[usable], h[usable]), problem["tolerance"]) == 0
    order = np.argsort(numbers, kind="stable")
    minimised = f[order] * objective_signs(problem)
    entered, front = (order[rows] for rows in front_history(minimised, np.flatnonzero(usable[order])))
    kept = entered if has_history else front
    arrays = {"evaluation": numbers[kept].astype(np.int32), "f": f[kept]}
    arrays |= {"x": parts["x"][front]} if "x" in parts else {}
    evaluations = int(min(numbers.max(initial=0), budget)) if has_history else None
    reason = "" if len(front) else "No row is finite, feasible and within the budget."
    return RunRecord(
        key, arrays=arrays, status=IMPORTED, evaluations=evaluations, failures=None, points=len(front),
        reason=reason,
    )  # fmt: skip


def _checked_array(name: str, given: Any, rows: int | None, columns: int, key: RunKey) -> np.ndarray:
    try:
        values = np.asarray(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be an array of numbers, with one row per point.") from None
    if values.shape == (0,) or (values.ndim == 1 and columns == 1):
        values = values.reshape(len(values), columns)
    if values.ndim != 2 or values.shape[1] != columns or rows not in (None, len(values)):
        raise InputError(
            f"{name} has shape {np.shape(given)}. For {key.problem} it must be "
            f"({'k' if rows is None else rows}, {columns}), with one row per point."
        )
    return values


def unstored_records(records: list[RunRecord], stored: Sweep | None) -> list[RunRecord]:
    """The records that the folder does not have yet. Raises if it has another front under the same key."""
    runs = {run._key: run for run in stored.runs if run.status == IMPORTED} if stored else {}
    for record in (record for record in records if record.key in runs):
        evaluation, f = runs[record.key].trace()
        arrays = record.arrays
        if not (np.array_equal(f, arrays["f"]) and np.array_equal(evaluation, arrays["evaluation"])):
            raise InputError(
                f"The folder has another front of {record.key.solver!r} on {record.key.problem!r} with seed "
                f"{record.key.seed}. Nothing was changed. Give this one another seed or label, or "
                f"remove {runs[record.key]._file}."
            )
    return [record for record in records if record.key not in runs]
