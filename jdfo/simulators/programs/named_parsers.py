"""The outputs of a program with named objectives: in a fixed order on one line, or by name."""

import difflib
import functools
import re
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, unknown_name
from jdfo.core.named_outputs import NamedOutputs, Record, are_names
from jdfo.core.output import Counts
from jdfo.files.tables.layout import column_key, listed
from jdfo.simulators.outcome import Outcome, failed
from jdfo.simulators.programs.named_values import Pair, json_pairs, leading_number, pairs_in
from jdfo.simulators.programs.protocol import OutputParser

COUNTED = "CNT_EVAL"
UNNAMED = ("-", "NOTHING", COUNTED)
_WORD = re.compile(r'"[^"]*"(?!\S)|\S+')
_BRACKETED_UNIT = re.compile(r"\s*[(\[](?!\d+[)\]])[^()\[\]]*[)\]]$")  # but not an index
# Unless the outputs are listed, a log could fill the tables with columns.
_MAX_UNLISTED, _MAX_NAME_CHARACTERS = 200, 80
_MAX_TEXT_CHARACTERS = 1000


@dataclass(frozen=True, kw_only=True)
class NamedParser(OutputParser):
    named: NamedOutputs
    printed: tuple[str, ...] | None  # in order, with "" for an unnamed one; None if they are read by name

    @property
    def counts(self) -> Counts:
        return self.named.counts

    @functools.cached_property
    def columns(self) -> tuple[int, ...]:
        """The outputs are matched by name, so the objectives and constraints are in order already."""
        return tuple(range(sum(self.counts)))

    def identity(self) -> str:
        limits = list(map(tuple, self.named.limits))
        return (
            f"Named({self.named.objectives}, limits={limits}, printed={self.printed}, markers={self.markers})"
        )

    def _from_record(self, found: Record, **details: Any) -> Outcome:
        """Only a needed output can fail the evaluation. The record is kept either way."""
        needed, width = self.named.required, sum(self.counts)
        record = dict(found)
        for name, value in found.items():
            is_marker = isinstance(value, float) and np.isfinite(value) and self._is_failure(value)
            if is_marker or (isinstance(value, str) and name in needed):
                record[name] = np.nan
        details["record"] = record
        for name in (name for name in needed if isinstance(found.get(name), str)):
            reason = f"{name} is {str(found[name])[:40]!r}, which is not a number"
            return failed(width, reason, kind="no values", **details)
        for name in needed:
            if not isinstance(value := found.get(name), float):
                return failed(width, f"{name} has no value", **details)
            if self._is_failure(value):
                what = "the failure marker " * bool(np.isfinite(value))
                return failed(width, f"{name} is {what}{value:g}", **details)
        return Outcome(self.named.values(record, "It printed"), **details)


@dataclass(frozen=True, kw_only=True)
class LineParser(NamedParser):
    """A text with spaces is in double quotation marks."""

    printed: tuple[str, ...]

    def _words(self, line: str) -> list[str]:
        return _WORD.findall(line)

    @property
    def _expected(self) -> str:
        return f"{len(self.printed)} values ({listed([name or '-' for name in self.printed])})"

    def _from_words(self, words: list[str], numbers: list[float | None], counted: bool) -> Outcome:
        record: Record = {
            name: word.removeprefix('"').removesuffix('"') if number is None else number
            for name, word, number in zip(self.printed, words, numbers, strict=True)
            if name
        }
        unnamed = zip(words, self.printed, self.roles, strict=True)
        extra = tuple(word for word, name, role in unnamed if not name and role == "extra")
        if "counted" in self.roles and numbers[position := self.roles.index("counted")] is None:
            return self._invalid(f"{words[position][:40]!r} is not a number", "no values")
        outcome = self._from_record(record, counted=counted, extra=extra)
        # Fortran prints asterisks for a number that overflows its field.
        is_log_line = all(
            isinstance(value := record[n], str) and value.strip("*") for n in self.named.required
        )
        return outcome._replace(record=None, extra=()) if is_log_line else outcome


@dataclass(frozen=True, kw_only=True)
class ResultParser(NamedParser):
    """The last value of each name counts."""

    source: str  # the file's name, or "stdout"
    recorded: tuple[str, ...] | None  # None for all that it finds

    def outcomes(self, text: str, points: int) -> list[Outcome]:
        if not text.strip():
            return [self._invalid(f"{self.source} is empty", "no output")]
        try:
            is_json = self.source.lower().endswith(".json")
            pairs, (error_line, error) = (json_pairs(text), (0, "")) if is_json else pairs_in(text)
        except InputError as invalid:
            return [self._invalid(f"{self.source} {invalid}", "invalid JSON")]
        # A weak pair replaces no other.
        last = {pair.name: pair for pair in pairs if pair.weak and pair.is_result}
        last |= {pair.name: pair for pair in pairs if not pair.weak}
        matched = self._matched(last, pairs)
        record = self._record(last, matched)
        counted = COUNTED not in last or last[COUNTED].value != 0
        outcome = self._from_record(record, counted=counted)
        missing = [name for name in self.named.required if name not in matched]
        lines = [pair.line for name, pair in matched.items() if name in self.named.required]
        if error_line > max(lines, default=0):  # the values may be an iteration's
            reason = f"{self.source} reports {error[:_MAX_NAME_CHARACTERS]!r}"
            return [self._invalid(reason, "reported error")._replace(counted=counted)]
        if missing:
            has = f", only {listed(list(last))}" if last else ", and no line such as `name = 1.5`"
            reason = f"{self.source} has no output {missing[0]!r}{has}"
            return [outcome._replace(reason=reason, kind=f"no output {missing[0]}", bug=True)]
        return [outcome]

    @functools.cached_property
    def _wanted(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.named.required, *(self.recorded or ())]))

    def _matched(self, last: dict[str, Pair], pairs: list[Pair]) -> dict[str, Pair]:
        """By the same name; or by the only one that differs in letter case, spacing or having a unit."""
        by_key, by_bare_key = defaultdict(list), defaultdict(list)
        for name, pair in last.items():
            if name not in self._wanted:
                by_key[column_key(name)].append(pair)
                by_bare_key[column_key(_BRACKETED_UNIT.sub("", name))].append(pair)
        matched = {}
        for name in self._wanted:
            key, bare = column_key(name), column_key(_BRACKETED_UNIT.sub("", name))
            rivals = [n for n in self._wanted if n != name and column_key(_BRACKETED_UNIT.sub("", n)) == bare]
            alike = by_key[key] or ([] if rivals else by_bare_key[key] or by_key[bare])
            found = [last[name]] if name in last else alike
            if all(pair.weak for pair in found):
                found = [pair for pair in alike if not pair.weak] or found
            if not found and name not in self.named.required:  # a listed text may follow a colon
                found = [pair for pair in pairs if column_key(pair.name) == key][-1:]
            if len(found) == 1:
                matched[name] = found[0]
        return matched

    def _record(self, last: dict[str, Pair], matched: dict[str, Pair]) -> Record:
        record: Record = {name: matched[name].value if name in matched else None for name in self._wanted}
        for name in self.named.required:
            if isinstance(text := record[name], str) and (number := leading_number(text)) is not None:
                record[name] = number
        if self.recorded is None:
            used = {COUNTED, *record, *(pair.name for pair in matched.values())}
            others = [pair for name, pair in last.items() if not pair.weak and name not in used]
            others = [pair for pair in others if len(pair.name) <= _MAX_NAME_CHARACTERS]
            record |= {pair.name: pair.value for pair in others[:_MAX_UNLISTED]}
        return {name: v[:_MAX_TEXT_CHARACTERS] if isinstance(v, str) else v for name, v in record.items()}


def line_parser(named: NamedOutputs, outputs: Any, markers: tuple[float, ...]) -> LineParser:
    words = list(named.required) if outputs is None else _names(outputs)
    recorded = [word for word in words if word not in (*named.required, *UNNAMED)]
    for name in (name for name in named.required if name not in words):
        if (misspelt := misspelling_of(name, recorded)) is not None:
            raise unknown_name("output", misspelt, [name], "outputs must list it.")
        raise InputError(f"{name} must be listed once in outputs, which names all that the program prints.")
    kinds = dict.fromkeys(named.required, "g") | dict.fromkeys(named.objectives, "f") | {COUNTED: "counted"}
    return LineParser(
        tuple(kinds.get(word, "extra") for word in words), markers, named=named,
        printed=tuple("" if word in UNNAMED else word for word in words),
    )  # fmt: skip


def result_parser(named: NamedOutputs, outputs: Any, markers: tuple[float, ...], source: str) -> ResultParser:
    recorded = None if outputs is None else tuple(name for name in _names(outputs) if name not in UNNAMED)
    return ResultParser((), markers, named=named, printed=None, source=source, recorded=recorded)


def misspelling_of(name: str, others: list[str]) -> str | None:
    by_key = {column_key(other): other for other in others}
    return next((by_key[key] for key in difflib.get_close_matches(column_key(name), by_key, n=1)), None)


def _names(outputs: Any) -> list[str]:
    names = outputs
    if isinstance(outputs, str):
        names = [name.strip() for name in outputs.split("," if "," in outputs else None)]
    if not are_names(names) and names not in ([], ()):
        raise InputError(f"outputs must be a list of names, such as ['mass', 'stress'], not {outputs!r}.")
    for name in (name for name in names if names.count(name) > 1 and name not in ("-", "NOTHING")):
        raise InputError(f"{name} must be listed once in outputs, but is listed {names.count(name)} times.")
    return list(names)
