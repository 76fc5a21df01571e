"""NOMAD's batch protocol: a line of numbers in for each point, and a line of numbers out."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, unknown_name
from jdfo.core.output import Counts
from jdfo.simulators.outcome import Outcome, failed

_ROLES = {
    "OBJ": "f",
    **dict.fromkeys(["PB", "CSTR", "EB", "PEB", "F"], "g"),
    **dict.fromkeys(["EQ", "EQPB"], "h"),
    "CNT_EVAL": "counted",
    **dict.fromkeys(["NOTHING", "EXTRA_O", "-", "BBO_UNDEFINED", "STAT_AVG", "STAT_SUM"], "extra"),
}
# Fortran writes 1.0D+00, and drops the letter from an exponent of three digits: 1.0-100.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|(?<=\d)([+-]\d{3}))?", re.ASCII)
_NOT_FINITE = re.compile(r"([+-]?)(?:(inf|infinity|1\.#inf0*)|nan(?:\(\w*\))?|1\.#(?:ind|qnan)0*)|-")
_MARKER_RTOL = 1e-6  # in single precision, the failure marker 1e20 prints as 1.00000002e20


def roles_of(outputs: Any) -> tuple[str, ...]:
    """What each of a program's outputs is: f, g, h, counted or extra."""
    words = outputs.replace(",", " ").split() if isinstance(outputs, str) else outputs
    if not isinstance(words, list | tuple):
        raise InputError(f'outputs must name what the program prints, as in "OBJ OBJ PB", not {outputs!r}.')
    for word in words:
        if str(word).upper() not in _ROLES:
            raise unknown_name("output type", word, _ROLES)
    roles = tuple(_ROLES[word.upper()] for word in words)
    if "f" not in roles or roles.count("counted") > 1:
        raise InputError(f"outputs needs at least one OBJ and at most one CNT_EVAL, but is {outputs!r}.")
    return roles


def input_text(x: np.ndarray, integer: Sequence[bool]) -> str:
    """One line for each point, in full precision. Integers have no decimal point."""
    rows = ([int(v) if whole else v for v, whole in zip(row, integer, strict=True)] for row in x.tolist())
    return "".join(" ".join(map(repr, row)) + "\n" for row in rows)


def _number(word: str) -> float | None:
    if match := _NUMBER.fullmatch(word.lower()):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    if match := _NOT_FINITE.fullmatch(word.lower()):
        return float(f"{match[1]}inf") if match[2] else np.nan
    return None


@dataclass(frozen=True)
class OutputParser:
    roles: tuple[str, ...]
    markers: tuple[float, ...]  # the values that mean failure

    @functools.cached_property
    def columns(self) -> tuple[int, ...]:
        """The positions on a line of the objectives, then of the inequalities and the equalities."""
        return tuple(i for kind in "fgh" for i, role in enumerate(self.roles) if role == kind)

    @property
    def counts(self) -> Counts:
        return Counts(*map(self.roles.count, "fgh"))

    def outcomes(self, text: str, points: int) -> list[Outcome]:
        """The results are the last lines. Any text after them may report an error, so it fails them."""
        lines = [line for line in text.splitlines() if line.strip()]
        if not lines:
            return [self._invalid("it printed nothing", "no output")] * points
        if points == 1:
            return [self._outcome(lines[-1])]
        parsed = [self._outcome(line) for line in lines]
        valid = [outcome for outcome in parsed if not outcome.kind]
        if len(valid) == points and not parsed[-1].kind:
            return valid
        # A line such as ERROR may be a point's result, provided that no log line could be mistaken for one.
        if len(lines) == points or (len(lines) > points > len(valid) and not parsed[-points].kind):
            return parsed[-points:]
        reason = f"expected {points} lines of {len(self.roles)} values, but found {len(valid)}"
        return [self._invalid(reason, "miscounted lines", bug=bool(valid))] * points

    def _outcome(self, line: str) -> Outcome:
        words = line.split()
        numbers = [_number(word) for word in words]
        if len(words) != len(self.roles):
            if all(number is not None and not self._is_failure(number) for number in numbers):
                reason = f"expected {len(self.roles)} values on the last line, but found {len(words)}"
                return self._invalid(reason, "miscounted values", bug=True)
            return self._invalid(f"the last line is not the {len(self.roles)} values expected", "no values")
        for word, number, role in zip(words, numbers, self.roles, strict=True):
            if number is None and role != "extra":
                return self._invalid(f"{word[:40]!r} is not a number", "no values")
        values = np.array([numbers[column] for column in self.columns], float)
        details: dict[str, Any] = {
            "counted": "counted" not in self.roles or numbers[self.roles.index("counted")] != 0,
            "extra": tuple(word for word, role in zip(words, self.roles, strict=True) if role == "extra"),
        }
        for column, value in zip(self.columns, values, strict=True):
            if self._is_failure(value):
                what = "the failure marker " * bool(np.isfinite(value))
                return failed(len(values), f"output {column + 1} is {what}{words[column]}", **details)
        return Outcome(values, **details)

    def _is_failure(self, value: float) -> bool:
        return not np.isfinite(value) or any(abs(value - m) <= _MARKER_RTOL * abs(m) for m in self.markers)

    def _invalid(self, reason: str, kind: str, bug: bool = False) -> Outcome:
        return failed(len(self.columns), reason, kind=kind, bug=bug)
