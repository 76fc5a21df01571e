"""A problem's columns, and finding them in a header by name."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jdfo.files.tables.labels import Labels
from jdfo.files.writing import unescaped

PARTS = "xfgh"
MARKER_RTOL = 1e-6  # in single precision, the failure marker 1e20 prints as 1.00000002e20
_UNIT = re.compile(r"[(\[].*[)\]]$")
_LAST_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")
_SUBSCRIPT = re.compile(r"([xfgh])[(\[](\d+)[)\]]")
_OPTUNA_PREFIX = re.compile(r"(params|values?|user[_ ]attrs)(?:[_ ](.+))?", re.DOTALL | re.IGNORECASE)
_MAX_LISTED = 12


class Layout(NamedTuple):
    """What a table of a problem's points may hold."""

    title: str  # the problem's name
    names: dict[str, tuple[str, ...]]  # by part
    named: str  # the parts whose names are the user's own, and not x1, x2, ...
    lower: np.ndarray
    upper: np.ndarray
    printed: tuple[str, ...] | None = None  # a program's outputs in order; "" for one that is only recorded
    markers: tuple[float, ...] = ()  # the outputs that mean failure
    labels: Mapping[int, Labels] = {}  # by variable, for the choices that are not numbers
    has_records: bool = False  # the outputs are named: g holds the limited ones, and any others are recorded

    def of(self, parts: str) -> list[str]:
        return [name for part in parts for name in self.names[part]]


class Columns(NamedTuple):
    """Where a header has a layout's columns."""

    found: dict[str, list[int]]  # by part, for the parts that it has in full
    missing: list[str]  # the required names that it lacks, and the rest of any part that it has begun
    repeated: list[str]
    surplus: list[int]  # such as x3, for a problem with two variables


def column_key(name: str) -> str:
    """A column's name as it is compared: without case, spaces, underscores or a leading # or apostrophe."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold()).lstrip("#'")


def listed(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= _MAX_LISTED else [*names[:8], "...", *names[-3:]])


def has_marker(values: np.ndarray, markers: Sequence[float]) -> np.ndarray:
    """Which rows hold a value that means failure."""
    found = np.zeros(len(values), bool)
    for marker in markers:
        with np.errstate(over="ignore"):
            found |= np.any(np.abs(values - marker) <= MARKER_RTOL * abs(marker), axis=1)
    return found


def find_columns(header: Sequence[str], layout: Layout, required: str) -> Columns:
    """Each part goes by the problem's own names or, if the header has none, by numbers from 0 or 1."""
    own = set(map(column_key, layout.of(layout.named)))
    keys, columns = _keys(header, own), Columns({}, [], [], [])
    distinct = _tell_spellings_apart(header, keys, layout.of(layout.named))
    for part, names in layout.names.items():
        wanted, shown = [distinct.get(name) or column_key(name) for name in names], list(names)
        is_named = part in layout.named
        # A limited output is not the g1 of a table, which would be its distance from a limit.
        may_be_numbered = not (layout.has_records and part in "gh")
        if may_be_numbered and not (is_named and set(wanted) & set(keys)):
            first = int(f"{part}0" not in set(keys) - own)
            *wanted, beyond = (f"{part}{first + i}" for i in range(len(names) + 1))
            if beyond in set(keys) - own and (not is_named or set(wanted) & set(keys)):
                columns.surplus.append(keys.index(beyond))
            shown = wanted if set(wanted) & set(keys) - own else shown
            wanted = ["?" * len(key) if key in own else key for key in wanted]
        missing = [name for name, key in zip(shown, wanted, strict=True) if key not in keys]
        columns.repeated.extend(name for name, key in zip(shown, wanted, strict=True) if keys.count(key) > 1)
        if not missing:
            columns.found[part] = list(map(keys.index, wanted))
        elif part in required or len(missing) < len(names):
            columns.missing.extend(missing)
    return columns


def _tell_spellings_apart(header: Sequence[str], keys: list[str], names: list[str]) -> dict[str, str]:
    """Where names or fields share a key, as d and D do, give the exact spelling a key of its own.

    This changes `keys`, and returns the new key of each such name.
    """
    in_header, in_names, distinct = Counter(keys), Counter(map(column_key, names)), {}
    for name in names:
        if in_header[key := column_key(name)] < 2 and in_names[key] < 2:
            continue
        fields = [i for i in range(len(header)) if keys[i] == key]
        exact = [i for i in fields if unescaped(header[i]) == name]
        exact = exact or [
            i for i in fields if name in (bare := bare_name(header[i]), _LAST_UNIT.sub("", bare))
        ]
        if exact or in_names[key] > 1:
            distinct[name] = f" {name}"  # no other key has a space
        for i in exact:
            keys[i] = distinct[name]
    return distinct


def bare_name(field: str) -> str:
    """A header's field without a prefix of Optuna's."""
    optuna = _OPTUNA_PREFIX.fullmatch(field := unescaped(field.strip()))
    return optuna[2] if optuna and optuna[2] else field


def _keys(header: Sequence[str], own: set[str]) -> list[str]:
    """What each field names, once a unit or a prefix of Optuna's is taken off."""
    keys, attributes = [], {}
    for i, field in enumerate(header):
        key, optuna = column_key(field), _OPTUNA_PREFIX.fullmatch(field.strip().lower())
        if key not in own and optuna:
            prefix, name = optuna[1], column_key(optuna[2] or "")
            if prefix.startswith("user"):
                attributes[i] = name
            elif prefix != "params" and re.fullmatch(r"\d*", name):
                key = f"f{name or 0}" if name or "state" in map(column_key, header) else key
            else:
                key = name
        if key not in own and (short := _LAST_UNIT.sub("", key)) in own:  # such as mix[0] (kg)
            key = short
        keys.append(key if key in own else _UNIT.sub("", _SUBSCRIPT.sub(r"\1\2", key)))
    # Optuna's users often keep their constraints as attributes.
    for i, name in attributes.items():
        if name not in keys and (name in own or re.fullmatch(r"[gh]\d+", name)):
            keys[i] = name
    return keys
