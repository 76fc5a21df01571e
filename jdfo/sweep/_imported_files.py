"""Finding and reading the files of fronts that a config's `fronts` names."""

import glob
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, warn, whole_number
from jdfo.core.formatting import counted
from jdfo.core.problem import Problem
from jdfo.files.config import ConfigValue
from jdfo.files.tables.layout import Layout
from jdfo.files.tables.table import Table, read_table
from jdfo.files.writing import slug
from jdfo.simulators.journals.journal_format import is_journal
from jdfo.simulators.known_points.known import valid_points
from jdfo.simulators.layouts import layout_of
from jdfo.sweep._config import SweepConfig
from jdfo.sweep._folder import find_label
from jdfo.sweep._imported import imported_record
from jdfo.sweep._runs import MAX_SEED, RunKey, RunRecord

_PLACEHOLDERS = {"{problem}": r"(?P<problem>.+?)", "{seed}": r"(?P<seed>\d+)"}


def read_fronts(config: SweepConfig) -> list[RunRecord]:
    records: dict[RunKey, tuple[RunRecord, Path]] = {}
    solver_labels = {label.casefold() for label in config.solvers}
    spellings: dict[str, str] = {}
    layouts = {label: layout_of(each.problem, each.counts) for label, each in config.problems.items()}
    for entry in config.fronts:
        given = entry.table("key", ["label", "files", "problem", "history"])
        if not {"label", "files"} <= given.keys():
            raise entry.error('Give label and files, as in label = "NOMAD", files = "{problem}-{seed}.txt".')
        label = given["label"].string("a label")
        if label.casefold() in solver_labels:
            raise entry.error("A solver of this sweep has that label. Choose another.")
        label = spellings.setdefault(label.casefold(), label)
        with given.get("history", ConfigValue(False)).checking() as history:
            if not isinstance(history, bool):
                raise InputError(f"history must be true or false, not {history!r}.")
        defaults = {"problem": given["problem"].string("a problem's label")} if "problem" in given else {}
        for pattern in given["files"].items():
            with pattern.checking():
                for path, fields in _matching_files(pattern):
                    for record in _records_in(path, label, defaults | fields, history, config, layouts):
                        if record.key in records:
                            raise InputError(
                                f"{records[record.key][1]} and {path} are both seed {record.key.seed} on "
                                f"{record.key.problem}. Tell them apart with {{problem}} and {{seed}}."
                            )
                        records[record.key] = record, path
    return [record for record, _ in records.values()]


def _matching_files(pattern: ConfigValue) -> list[tuple[Path, dict[str, str]]]:
    """The files that match the pattern, each with the values of its placeholders."""
    text = pattern.resolve_path(pattern.string("a file's path")).as_posix()
    glob_pattern, regex = "", ""
    for piece in re.split(r"(?i)(\{problem\}|\{seed\}|\*)", text):
        field = _PLACEHOLDERS.get(piece.lower(), "[^/]*" if piece == "*" else "")
        glob_pattern += "*" * (not glob_pattern.endswith("*")) if field else glob.escape(piece)
        repeated = field.startswith("(") and field in regex
        regex += f"(?P={piece.lower()[1:-1]})" if repeated else field or re.escape(piece)
    paths = sorted(path for path in map(Path, glob.glob(glob_pattern)) if path.is_file())
    found = [(path, match.groupdict()) for path in paths if (match := re.fullmatch(regex, path.as_posix()))]
    if not found:
        raise InputError(f"No file matches {text}. Paths are relative to the config's folder.")
    return found


def _records_in(
    path: Path, label: str, fields: dict[str, str], history: bool, config: SweepConfig,
    layouts: dict[str, Layout],
) -> Iterator[RunRecord]:  # fmt: skip
    with _about(path):
        named = [_problem_label(fields["problem"], tuple(layouts))] if "problem" in fields else layouts
    if is_journal(path):
        raise InputError(f"{path} is a journal. Give the history.csv of its run, with history = true.")
    table = read_table(path, [layouts[problem] for problem in named], "f")
    if history and not table.ordered:
        raise InputError(f"{path} is NOMAD's cache, which is not in the order of evaluation. Remove history.")
    for (name, seed), rows in _rows_by_run(table, fields).items():
        with _about(path):
            if not name and len(layouts) > 1:
                raise InputError("Name the problem with {problem}, a problem key or a problem column.")
            problem = _problem_label(name, tuple(layouts)) if name else next(iter(layouts))
            seed = whole_number("A seed", seed, 0, MAX_SEED)
        parts = table.points(layouts[problem], np.array(rows, int)).parts
        if "x" in parts and np.isfinite(parts["x"]).any():  # a row without variables is a summary
            parts["f"][np.isnan(parts["x"]).all(axis=1)] = np.nan
        parts = _in_problems_terms(parts, config.problems[problem].problem, path)
        parts = {part: values for part, values in parts.items() if values.shape[1]}
        numbers = _evaluation_numbers(table, rows, history)
        key = RunKey(solver=label, problem=problem, seed=seed, start=None)
        description = config.problem_descriptions[problem]
        with _about(path):
            record = imported_record(key, description, config.budget, evaluation=numbers, **parts)
        if not record.points:
            warn(f"{path} gives {label} an empty front on {problem}. {record.reason}")
        yield record


def _in_problems_terms(parts: dict[str, np.ndarray], problem: Problem, path: Path) -> dict[str, np.ndarray]:
    """With the limits on named outputs as g and h, and without the points that the problem rules out."""
    if (named := problem._named) is not None:
        # Without their columns, the limited outputs count as being within their limits.
        columns = {name: np.full(len(parts["f"]), np.clip(0, low, high)) for name, low, high in named.limits}
        columns |= zip(
            named.required, np.hstack([parts[part] for part in "fg" if part in parts]).T, strict=False
        )
        parts = parts | named.output(columns)._asdict()
    is_restricted = problem._variables is not None or problem._region is not None
    if is_restricted and "x" in parts and np.isfinite(parts["x"]).any():
        parts["x"], valid = valid_points(problem, parts["x"])
        if invalid := int(np.sum(~valid & np.isfinite(parts["f"]).all(axis=1))):
            rows = counted(invalid, "row")
            warn(f"{path}: {rows} left out, for being outside the bounds, steps, choices or rules.")
        parts["f"][~valid] = np.nan
    return parts


@contextmanager
def _about(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _evaluation_numbers(table: Table, rows: list[int], history: bool) -> np.ndarray | None:
    for name in "evaluation", "evaluations":
        if (numbers := table.numbers(name)) is not None:
            return numbers[rows]
    if history and table.text("state") and (trials := table.numbers("number")) is not None:
        return trials[rows] + 1  # Optuna's, which count the unfinished trials too
    return np.arange(len(rows)) + 1 if history else None


def _rows_by_run(table: Table, fields: dict[str, str]) -> dict[tuple[str, Any], list[int]]:
    """The rows of each problem and seed."""
    name, seed, count = fields.get("problem", ""), int(fields.get("seed", 0)), len(table.lines)
    names, seeds = table.text("problem") or [name] * count, table.numbers("seed")
    runs: dict[tuple[str, Any], list[int]] = {}
    for i, run in enumerate(zip(names, [seed] * count if seeds is None else seeds.tolist(), strict=True)):
        runs.setdefault(run, []).append(i)
    return runs or {(name, seed): []}


def _problem_label(name: str, labels: tuple[str, ...]) -> str:
    """The label that `name` refers to. A file name cannot contain dms/BK1, so dms-BK1 and BK1 match too."""

    def normalised(text: str) -> str:
        return slug(text).replace("_", "-").casefold()

    for spelling in str.casefold, normalised, lambda label: normalised(label.rpartition("/")[2]):
        if len(found := [label for label in labels if spelling(label) == spelling(name)]) == 1:
            return found[0]
    return find_label("problem of this sweep", name, labels)
