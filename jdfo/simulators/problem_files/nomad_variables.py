"""The variables and the starting points of a NOMAD parameter file."""

import math
from collections import defaultdict
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.variables.kinds import Integer, Real
from jdfo.files.text import read_text
from jdfo.simulators.problem_files.nomad_keywords import REFUSED
from jdfo.simulators.problem_files.nomad_syntax import Line, entries, indices, real, vectors_in

Lines = dict[str, list[Line]]  # by keyword
_TYPES = {"R": "R", "REAL": "R", "I": "I", "INT": "I", "INTEGER": "I", "B": "B", "BIN": "B", "BINARY": "B"}


class Start(NamedTuple):
    line: Line
    x: np.ndarray  # NaN where it has no value


def read_x0(lines: list[Line], n: int) -> tuple[list[Start], list[Path]]:
    """The starts, and the cache files that stand for them."""
    starts, caches, numbered = [], [], dict[int, Start]()
    for line in lines:
        with line.checking() as words:
            if line.file is not None and _is_cache(line.file):
                caches.append(line.file)
            elif line.file is not None:
                starts += [Start(line, np.array(x)) for x in vectors_in(line.file, n)]
            elif words[0] in ("(", "[") or len(words) == 1:
                starts.append(Start(line, np.array(list(entries(words, n, real).values()))))
            else:  # X0 0-2 1.0 fills in the first start, and X0 1 0-2 1.0 the second
                has_number = len(words) > 2 and words[0].isdecimal() and len(words[0]) < 10
                values, number = entries(words[has_number:], n, real), int(words[0]) if has_number else 0
                if number not in numbered:
                    starts.append(numbered.setdefault(number, Start(line, np.full(n, np.nan))))
                numbered[number].x[list(values)] = list(values.values())
    return starts, caches


def _is_cache(path: Path) -> bool:
    return "BB_OUTPUT_TYPE" in read_text(path, legacy=True)


def fixed_values(lines: list[Line], n: int, starts: list[Start]) -> np.ndarray:
    """NaN for a variable that is not fixed."""
    fixed = np.full(n, np.nan)
    for line in lines:
        if line.file is not None or len(line.words) > 1:
            fixed = _with_line(fixed, line)
            continue
        with line.checking() as words:
            for i in indices(words[0], n):
                if len(values := {start.x[i] for start in starts}) != 1 or np.isnan(starts[0].x[i]):
                    raise InputError(f"X0 must give one value to fix variable {i} at. Add the value here.")
                fixed[i] = values.pop()
    return fixed


def variable_arguments(lines: Lines, n: int, fixed: np.ndarray, path: Path) -> dict[str, Any]:
    """For `Program`: a box, or `variables` if one has a step."""
    lower, upper, steps = (_vector(lines[key], n) for key in ("LOWER_BOUND", "UPPER_BOUND", "GRANULARITY"))
    types: dict[int, str] = defaultdict(lambda: "R")
    for line in lines["BB_INPUT_TYPE"]:
        with line.checking() as words:
            types |= entries(words, n, _input_type)
    variables = []
    for i, (low, high, step) in enumerate(zip(lower.tolist(), upper.tolist(), steps.tolist(), strict=True)):
        try:
            bounds = -np.inf if np.isnan(low) else low, np.inf if np.isnan(high) else high
            variables.append(_variable(types[i], *bounds, 0 if np.isnan(step) else step, float(fixed[i])))
        except InputError as error:
            raise InputError(f"{path}, variable {i} (x{i + 1}): {error}") from None
    if any(isinstance(each, Real) and each.step for each in variables):
        return {"variables": variables}
    return {
        "lower": [each.lower for each in variables],
        "upper": [each.upper for each in variables],
        "integer": [isinstance(each, Integer) for each in variables],
    }


def _vector(lines: list[Line], n: int) -> np.ndarray:
    vector = np.full(n, np.nan)
    for line in lines:
        vector = _with_line(vector, line)
    return vector


def _with_line(vector: np.ndarray, line: Line) -> np.ndarray:
    with line.checking() as words:
        if line.file is not None:
            first, *others = vectors_in(line.file, len(vector))
            if others:
                raise InputError(f"{line.file} has more values than DIMENSION, {len(vector)}.")
            values = dict(enumerate(first))
        else:
            for_all = line.keyword == "GRANULARITY" and len(words) == 1  # as NOMAD 3 allows
            values = entries(["*", *words] if for_all else words, len(vector), real)
        if line.keyword == "GRANULARITY" and any(value < 0 for value in values.values()):
            raise InputError("A step cannot be negative. Write 0 for a continuous variable.")
    return np.array([values.get(i, old) for i, old in enumerate(vector)])


def _input_type(word: str) -> str:
    if word.upper() in ("C", "CAT", "CATEGORICAL"):
        raise InputError(f"The type {word} {REFUSED['CAT_GROUP'].effect}.")
    if word.upper() not in _TYPES:
        raise InputError(f"Unknown type {word!r}. Write R for a real, I for an integer or B for a binary.")
    return _TYPES[word.upper()]


def _variable(kind: str, lower: float, upper: float, granularity: float, fixed: float) -> Real | Integer:
    """Its values are the multiples of the granularity, so the bounds are rounded inwards."""
    if kind == "B":
        lower, upper = max(lower, 0.0), min(upper, 1.0)
    if lower > upper:
        raise InputError(f"LOWER_BOUND, {lower:g}, is above UPPER_BOUND, {upper:g}.")
    step = Fraction(repr(granularity))
    if kind != "R":  # the multiples that are whole
        step = Fraction(step.numerator or 1)
    if not np.isnan(fixed):
        if not lower <= fixed <= upper or (kind != "R" and fixed % 1):
            raise InputError(f"FIXED_VARIABLE, {fixed:g}, is outside its bounds, or not of its type.")
        is_whole = step > 0 and step.denominator == 1 and fixed % 1 == 0
        return Integer(fixed, fixed) if is_whole else Real(fixed, fixed)
    if not step:
        return Real(lower, upper)
    first, last = (
        float(rounded(Fraction(repr(bound)) / step) * step) if math.isfinite(bound) else bound
        for bound, rounded in ((lower, math.ceil), (upper, math.floor))
    )
    if first > last:
        raise InputError(f"No multiple of {float(step):g} lies between its bounds, {lower:g} and {upper:g}.")
    return Integer(first, last) if step == 1 else Real(first, last, step=float(step))
