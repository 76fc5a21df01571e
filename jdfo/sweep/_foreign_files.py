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
from jdfo.sweep._config import Config
from jdfo.sweep._folder import label_among
from jdfo.sweep._foreign import imported_record
from jdfo.sweep._runs import Key, Record

_FIELDS = {"{problem}": r"(?P<problem>.+?)", "{seed}": r"(?P<seed>\d+)"}
_SIZES = {"x": "variables", "f": "objectives", "g": "inequalities", "h": "equalities"}


def read_fronts(config: Config) -> list[Record]:
    records: dict[Key, tuple[Record, Path]] = {}
    spellings = {label.casefold(): "" for label in config.solvers}
    for entry in config.fronts:
        given = entry.table("key", ["label", "files", "problem", "history"])
        with entry.checking():
            if not {"label", "files"} <= given.keys():
                raise InputError(
                    'Give label and files, as in label = "NOMAD", files = "{problem}-{seed}.txt".'
                )
            label = given["label"].string("a label")
            if not (label := spellings.setdefault(label.casefold(), label)):
                raise InputError("A solver of this sweep has that label. Choose another.")
        with given.get("history", ConfigValue(False)).checking() as history:
            if not isinstance(history, bool):
                raise InputError(f"history must be true or false, not {history!r}.")
        usual = {"problem": given["problem"].string("a problem's label")} if "problem" in given else {}
        for pattern in given["files"].items():
            with pattern.checking():
                for path, fields in _matches(pattern):
                    for record in _read(read_table(path), label, usual | fields, history, config):
                        if record.key in records:
                            raise InputError(
                                f"{records[record.key][1]} and {path} are both seed {record.key.seed} on "
                                f"{record.key.problem}. Tell them apart with {{problem}} and {{seed}}."
                            )
                        records[record.key] = record, path
    return [record for record, _ in records.values()]


def _matches(pattern: ConfigValue) -> list[tuple[Path, dict[str, str]]]:
    """The files that fit the pattern, each with what stood for its fields."""
    text = pattern.resolve_path(pattern.string("a file's path")).as_posix()
    wild, exact = "", ""
    for piece in re.split(r"(?i)(\{problem\}|\{seed\}|\*)", text):
        field = _FIELDS.get(piece.lower(), "[^/]*" if piece == "*" else "")
        wild += "*" * (not wild.endswith("*")) if field else glob.escape(piece)
        repeated = field.startswith("(") and field in exact
        exact += f"(?P={piece.lower()[1:-1]})" if repeated else field or re.escape(piece)
    paths = sorted(path for path in map(Path, glob.glob(wild)) if path.is_file())
    found = [(path, match.groupdict()) for path in paths if (match := re.fullmatch(exact, path.as_posix()))]
    if not found:
        raise InputError(f"No file fits {text}. A relative path begins at the config's folder.")
    return found


def _read(
    table: Table, label: str, fields: dict[str, str], history: bool, config: Config
) -> Iterator[Record]:
    for (name, seed), rows in _runs_in(table, fields).items():
        try:
            if not name and len(config.problems) > 1:
                raise InputError(
                    "Say which problem this is: by {problem}, a problem key or a problem column."
                )
            problem = _problem_label(name, tuple(config.problems)) if name else next(iter(config.problems))
            description = config.descriptions["problems"][problem]
            columns = _columns(table, problem, description)
            key = Key(label, problem, whole_number("A seed", seed, 0, 2**63 - 1), None)
        except InputError as error:
            raise InputError(f"{table.path}: {error}") from None
        own = table._replace(rows=[table.rows[i] for i in rows], lines=[table.lines[i] for i in rows])
        parts = {part: own.numbers(places) for part, places in columns.items() if places or part == "f"}
        if "evaluation" in parts or history:
            parts["evaluation"] = (
                parts["evaluation"][:, 0] if "evaluation" in parts else np.arange(len(rows)) + 1
            )
        try:
            yield imported_record(key, description, config.budget, **parts)
        except InputError as error:
            raise InputError(f"{table.path}: {error}") from None


def _runs_in(table: Table, fields: dict[str, str]) -> dict[tuple[str, Any], list[int]]:
    """The rows of each problem and seed."""
    header, name, seed = table.header or [], fields.get("problem", ""), int(fields.get("seed", 0))
    names = [row[header.index("problem")] if "problem" in header else name for row in table.rows]
    seeds = table.numbers([header.index("seed")])[:, 0].tolist() if "seed" in header else [seed] * len(names)
    runs: dict[tuple[str, Any], list[int]] = {}
    for i, run in enumerate(zip(names, seeds, strict=True)):
        runs.setdefault(run, []).append(i)
    return runs or {(name, seed): []}


def _problem_label(name: str, labels: tuple[str, ...]) -> str:
    """A file's name cannot hold dms/BK1, so dms-BK1 and BK1 do as well."""

    def bare(text: str) -> str:
        return slug(text).replace("_", "-").casefold()

    for spelling in str.casefold, bare, lambda label: bare(label.rpartition("/")[2]):
        if len(found := [label for label in labels if spelling(label) == spelling(name)]) == 1:
            return found[0]
    return label_among("problem of this sweep", name, labels)


def _columns(table: Table, problem: str, description: dict[str, Any]) -> dict[str, list[int]]:
    """Where x, f, g, h and the evaluation's number stand."""
    header = table.header or ["?"] * table.width
    counted = [i for i, name in enumerate(header) if name in ("evaluation", "evaluations")][:1]
    columns = {"evaluation": counted}
    for part in _SIZES:
        numbers = {
            i: int(m[1]) for i, name in enumerate(header) if (m := re.fullmatch(rf"{part}_?(\d+)", name))
        }
        columns[part] = sorted(numbers, key=numbers.__getitem__)
    if columns["f"]:
        return columns
    rest = [i for i, name in enumerate(header) if name not in ("", "problem", "seed") and i not in counted]
    widths = {
        layout: sum(description[_SIZES[part]] for part in layout) for layout in ("f", "fgh", "xf", "xfgh")
    }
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
