"""Finding and reading the files of fronts that a config's `fronts` names."""

import glob
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, whole_number
from jdfo.files.config import ConfigValue
from jdfo.files.table import Table, read_table
from jdfo.files.writing import slug
from jdfo.sweep._config import SweepConfig
from jdfo.sweep._folder import find_label
from jdfo.sweep._imported import imported_record
from jdfo.sweep._runs import MAX_SEED, RunKey, RunRecord

_PLACEHOLDERS = {"{problem}": r"(?P<problem>.+?)", "{seed}": r"(?P<seed>\d+)"}
# For each array, the field of a problem's description that gives its number of columns.
_SIZES = {"x": "variables", "f": "objectives", "g": "inequalities", "h": "equalities"}


def read_fronts(config: SweepConfig) -> list[RunRecord]:
    records: dict[RunKey, tuple[RunRecord, Path]] = {}
    solver_labels = {label.casefold() for label in config.solvers}
    spellings: dict[str, str] = {}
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
                    for record in _records_in(read_table(path), label, defaults | fields, history, config):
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
    table: Table, label: str, fields: dict[str, str], history: bool, config: SweepConfig
) -> Iterator[RunRecord]:
    for (name, seed), rows in _rows_by_run(table, fields).items():
        try:
            if not name and len(config.problems) > 1:
                raise InputError("Name the problem with {problem}, a problem key or a problem column.")
            problem = _problem_label(name, tuple(config.problems)) if name else next(iter(config.problems))
            description = config.problem_descriptions[problem]
            columns = _column_indices(table, problem, description)
            seed = whole_number("A seed", seed, 0, MAX_SEED)
        except InputError as error:
            raise InputError(f"{table.path}: {error}") from None
        own = table._replace(rows=[table.rows[i] for i in rows], lines=[table.lines[i] for i in rows])
        parts = {part: own.numbers(indices) for part, indices in columns.items() if indices or part == "f"}
        if "evaluation" in parts:
            parts["evaluation"] = parts["evaluation"][:, 0]
        elif history:
            parts["evaluation"] = np.arange(len(rows)) + 1
        key = RunKey(solver=label, problem=problem, seed=seed, start=None)
        try:
            yield imported_record(key, description, config.budget, **parts)
        except InputError as error:
            raise InputError(f"{table.path}: {error}") from None


def _rows_by_run(table: Table, fields: dict[str, str]) -> dict[tuple[str, Any], list[int]]:
    """The rows of each problem and seed."""
    header, name, seed = table.header or [], fields.get("problem", ""), int(fields.get("seed", 0))
    names = [row[header.index("problem")] if "problem" in header else name for row in table.rows]
    seeds = table.numbers([header.index("seed")])[:, 0].tolist() if "seed" in header else [seed] * len(names)
    runs: dict[tuple[str, Any], list[int]] = {}
    for i, run in enumerate(zip(names, seeds, strict=True)):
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


def _column_indices(table: Table, problem: str, description: dict[str, Any]) -> dict[str, list[int]]:
    """The columns of x, f, g, h and evaluation: by their names, or else guessed from the table's width."""
    header = table.header or ["?"] * table.width
    counter = [i for i, name in enumerate(header) if name in ("evaluation", "evaluations")][:1]
    columns = {"evaluation": counter}
    for part in _SIZES:
        matches = {i: re.fullmatch(rf"{part}_?(\d+)", name) for i, name in enumerate(header)}
        columns[part] = [i for _, i in sorted((int(match[1]), i) for i, match in matches.items() if match)]
    if columns["f"]:
        return columns
    rest = [i for i, name in enumerate(header) if name not in ("", "problem", "seed") and i not in counter]
    layouts = "f", "fgh", "xf", "xfgh"
    widths = {layout: sum(description[_SIZES[part]] for part in layout) for layout in layouts}
    if widths["f"] == widths["fgh"]:
        del widths["fgh"], widths["xfgh"]
    fitting = [layout for layout, width in widths.items() if width == len(rest)] if table.width else ["f"]
    if len(fitting) != 1:
        raise InputError(
            f"It has {len(rest)} columns, and {problem} has {description['variables']} variables and "
            f"{description['objectives']} objectives. Name the columns in a first line: f1, f2, ..., and any "
            "of x1, g1, h1 and evaluation."
        )
    rest = rest or [0] * widths["f"]
    for part in _SIZES:
        size = description[_SIZES[part]] * (part in fitting[0])
        columns[part], rest = rest[:size], rest[size:]
    return columns
