"""NOMAD's batch protocol: a line of numbers in for each point, and a line of numbers out."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, unknown_name
from jdfo.core.output import Counts
from jdfo.files.tables.layout import MARKER_RTOL
from jdfo.simulators.outcome import Outcome, failed
from jdfo.simulators.programs.input_values import InputColumn

_ROLES = {
    **dict.fromkeys(["OBJ", "OBJ-R"], "f"),
    **dict.fromkeys(["PB", "CSTR", "EB", "PEB", "F", "RPB", "PB-R", "CSTR-R", "EB-R"], "g"),
    **dict.fromkeys(["EQ", "EQPB"], "h"),
    "CNT_EVAL": "counted",
    **dict.fromkeys(["NOTHING", "EXTRA_O", "-", "BBO_UNDEFINED", "STAT_AVG", "STAT_SUM"], "extra"),
}
# Fortran writes 1.0D+00, and drops the letter from an exponent of three digits: 1.0-100.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[edq]([+-]?\d+)|(?<=\d)([+-]\d{3}))?", re.ASCII)
_NOT_FINITE = re.compile(r"([+-]?)(?:(inf|infinity|1\.#inf0*)|nan(?:\(\w*\))?|1\.#(?:ind|qnan)0*)|-")
# Text that reports a failure, as opposed to a log line such as "done" or "0 errors".
_FAILURE_WORDS = re.compile(
    r"(?<!\bno )(?<!\b0 )(?<!\bwithout )"
    r"(?:error|erreur|fehler|fail|fatal|abort|crash|diverg|exception|traceback|invalid|infeasible|singular"
    r"|unable|cannot|could not|timed? ?out|\bno[tn]?[ -]?(?:converg|solution))",
    re.IGNORECASE,
)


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


def input_text(x: np.ndarray, columns: Sequence[InputColumn]) -> str:
    """One line for each point, in full precision. Integers have no decimal point; a choice is its label."""
    return "".join(" ".join(map(str, map(InputColumn.value, columns, row))) + "\n" for row in x.tolist())


def check_one_word_each(columns: Sequence[InputColumn]) -> None:
    """Programs differ in how they read quotation marks, so a label with a space is refused, not quoted."""
    for column in columns:
        for text in (text for text in column.texts if text.split() != [text]):
            raise InputError(
                f"{text!r}, a choice of {column.name}, is not one word, and the program's input file has one "
                f"word for each variable. Rename it, as in {'_'.join(text.split()) or 'none'!r}, or use a "
                "template."
            )


def parse_number(word: str) -> float | None:
    if match := _NUMBER.fullmatch(word.lower()):
        return float(f"{match[1]}e{match[2] or match[3] or 0}")
    if match := _NOT_FINITE.fullmatch(word.lower()):
        return float(f"{match[1]}inf") if match[2] else np.nan
    return None


def _may_be_result(line: str) -> bool:
    """Whether a line that is not a point's values could still be its result: a failure, or broken values."""
    words = line.split()
    has_values = bool(words) and (parse_number(words[0]) is not None or set(words[0]) == {"*"})
    is_sentence = any(word.isalpha() and parse_number(word) is None for word in words)
    return (has_values and not is_sentence) or bool(_FAILURE_WORDS.search(line))


@dataclass(frozen=True)
class OutputParser:
    """Outputs by position and by role."""

    roles: tuple[str, ...]
    markers: tuple[float, ...]  # the values that mean failure
    order: tuple[int, ...] = ()  # `columns`, where outputs of one kind are declared in another order

    @functools.cached_property
    def columns(self) -> tuple[int, ...]:
        """The positions on a line of the objectives, then of the inequalities and the equalities."""
        return self.order or tuple(i for kind in "fgh" for i, role in enumerate(self.roles) if role == kind)

    @property
    def counts(self) -> Counts:
        return Counts(*map(self.roles.count, "fgh"))

    def identity(self) -> str:
        """Sweep folders store a digest of this text, so it must never change."""
        return f"Reader(roles={self.roles}, places={self.columns}, markers={self.markers})"

    def outcomes(self, text: str, points: int) -> list[Outcome]:
        """Log lines may come anywhere. A line is a point's result only if it can be no other point's."""
        lines = text.splitlines()
        if not text.strip():
            return [self._invalid("it printed nothing", "no output")] * points
        if points == 1:
            return [self._single_outcome([line for line in lines if line.strip()])]
        parsed = [self._outcome(line) for line in lines]
        results = [i for i, outcome in enumerate(parsed) if not outcome.kind]
        missing = points - len(results)
        others = [i for i, outcome in enumerate(parsed) if outcome.kind]
        failures = [i for i in others if not lines[i].strip() or _may_be_result(lines[i])]
        if len(lines) == points and results:  # there is no room for a log line between two results
            failures = [i for i in others if i in failures or results[0] < i < results[-1]]
        reason = f"expected {points} lines of {len(self.roles)} values, but found {len(results)}"
        outcomes = [self._invalid(reason, "miscounted lines", bug=bool(results))] * points
        if len(failures) == missing or not missing:
            return [parsed[i] for i in sorted([*results, *failures[:missing]])]
        for rank, i in enumerate(results if 0 < missing < len(failures) else ()):
            before = sum(line < i for line in failures)
            if (failed_before := min(missing, before)) == max(0, missing - (len(failures) - before)):
                outcomes[rank + failed_before] = parsed[i]
        return outcomes

    def _single_outcome(self, lines: list[str]) -> Outcome:
        """The last line; or the only line of values, if what follows it is neither an error nor numbers."""
        last = self._outcome(lines[-1])
        if last.kind and not _may_be_result(lines[-1]):
            results = [(i, each) for i, line in enumerate(lines) if not (each := self._outcome(line)).kind]
            if len(results) == 1 and not any(map(_may_be_result, lines[results[0][0] + 1 :])):
                return results[0][1]
        return last

    def _outcome(self, line: str) -> Outcome:
        if not (words := self._words(line)):
            return self._invalid("its line is empty", "no values")
        numbers = [parse_number(word) for word in words]
        if len(words) != len(self.roles):
            if all(number is not None and not self._is_failure(number) for number in numbers):
                reason = f"expected {self._expected} on the last line, but found {len(words)}"
                return self._invalid(reason, "miscounted values", bug=True)
            return self._invalid(f"the last line is not the {self._expected} expected", "no values")
        counted = "counted" not in self.roles or numbers[self.roles.index("counted")] != 0
        return self._from_words(words, numbers, counted)

    def _words(self, line: str) -> list[str]:
        return line.split()

    @property
    def _expected(self) -> str:
        return f"{len(self.roles)} values"

    def _from_words(self, words: list[str], numbers: list[float | None], counted: bool) -> Outcome:
        for word, number, role in zip(words, numbers, self.roles, strict=True):
            if number is None and role != "extra":
                return self._invalid(f"{word[:40]!r} is not a number", "no values")._replace(counted=counted)
        values = np.array([numbers[column] for column in self.columns], float)
        details: dict[str, Any] = {
            "counted": counted,
            "extra": tuple(word for word, role in zip(words, self.roles, strict=True) if role == "extra"),
        }
        for column, value in zip(self.columns, values, strict=True):
            if self._is_failure(value):
                what = "the failure marker " * bool(np.isfinite(value))
                return failed(len(values), f"output {column + 1} is {what}{words[column]}", **details)
        return Outcome(values, **details)

    def _is_failure(self, value: float) -> bool:
        return not np.isfinite(value) or any(abs(value - m) <= MARKER_RTOL * abs(m) for m in self.markers)

    def _invalid(self, reason: str, kind: str, bug: bool = False) -> Outcome:
        return failed(sum(self.counts), reason, kind=kind, bug=bug)
