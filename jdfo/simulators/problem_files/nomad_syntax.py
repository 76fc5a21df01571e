"""The lines of a NOMAD parameter file, and the forms in which they give a number or a vector."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

from jdfo.core.errors import InputError
from jdfo.files.text import read_text
from jdfo.simulators.programs.protocol import parse_number

T = TypeVar("T")
MAX_BYTES = 10**7
_TOKEN = re.compile(r"""(?P<quote>["'])(?P<quoted>.*?)(?P=quote)|(?P<comment>#.*)|[()\[\]]|[^\s()\[\]#]+""")
_WORD = re.compile(r"""(?P<quote>["'])(?P<quoted>.*?)(?P=quote)|(?P<comment>#.*)|[^\s#]+""")
_WITH_PATHS = ("BB_EXE", "CACHE_FILE")  # in whose values a bracket is part of a word
_RANGE = re.compile(r"\*|(\d{1,9})(?:-(\d{1,9}|\*))?", re.ASCII)
_CLOSING = {"(": ")", "[": "]"}


class Line(NamedTuple):
    path: Path
    number: int
    keyword: str  # in upper case
    words: list[str]  # without quotation marks

    def error(self, message: object) -> InputError:
        return InputError(f"{self.path}, line {self.number}, {self.keyword[:60]}: {message}")

    @contextmanager
    def checking(self) -> Iterator[list[str]]:
        """Yields the words. An `InputError` in the block gets this location."""
        try:
            yield self.words
        except InputError as error:
            raise self.error(error) from None

    @property
    def file(self) -> Path | None:
        """The file that its one word names, if that is neither a number nor a range of indices."""
        word, *others = self.words
        is_name = not others and not _RANGE.fullmatch(word) and parse_number(word) is None
        return self.path.parent / word if is_name else None


def read_lines(path: Path) -> list[Line]:
    """Some of NOMAD's own examples have comments that begin with %."""
    lines = []
    for number, text in enumerate(read_text(path, legacy=True, limit=MAX_BYTES).split("\n"), 1):
        text = text.replace("\x1a", "").replace("−", "-").strip(" \t\ufeff")
        pattern = _WORD if text.upper().startswith(_WITH_PATHS) else _TOKEN
        words = [
            each["quoted"] if each["quote"] else each[0]
            for each in pattern.finditer(text)
            if not each["comment"]
        ]
        if words and not text.startswith("%"):
            keyword, *values = words
            if len(values) == 1 and re.match(r"\*.", values[0]):  # *5, without the space
                values = ["*", values[0][1:]]
            lines.append(Line(path, number, keyword.upper(), values))
    return lines


def real(word: str) -> float:
    """NaN for no value, which NOMAD writes as - or as an infinity of either sign."""
    if (number := parse_number(word)) is None:
        raise InputError(f"{word!r} is not a number. Separate values with spaces, and write - for none.")
    return number if math.isfinite(number) else math.nan


def indices(word: str, n: int) -> range:
    if (match := _RANGE.fullmatch(word)) is None:
        raise InputError(f"{word!r} is not an index, a range such as 0-2, or *.")
    first = int(match[1] or 0)
    last = n - 1 if "*" in word else int(match[2] or first)
    if not first <= last < n:
        raise InputError(f"{word} is not within the indices 0 to {n - 1}.")
    return range(first, last + 1)


def entries(words: list[str], n: int, read: Callable[[str], T]) -> dict[int, T]:
    """By index, from a whole vector in brackets, or from indices and one value."""
    if words[0] in _CLOSING:
        if words[-1] != _CLOSING[words[0]]:
            raise InputError(f"The vector must end with {_CLOSING[words[0]]}, on the same line.")
        values = list(map(read, words[1:-1]))
        if len(values) != n:
            raise InputError(f"The vector has {len(values)} values, but DIMENSION is {n}.")
        return dict(enumerate(values))
    if len(words) == n == 1:
        return {0: read(words[0])}
    if len(words) != 2:
        raise InputError("Expected a vector such as ( 1 2 - ), or indices and a value, such as * 1 or 0-2 1.")
    return dict.fromkeys(indices(words[0], n), read(words[1]))


def vectors_in(path: Path, n: int) -> list[list[float]]:
    """A file's numbers, n at a time. Each vector is on one line, or its entries are on lines of their own."""
    lines = read_text(path, legacy=True, limit=MAX_BYTES).split("\n")
    rows = []
    for number, line in enumerate(lines, 1):
        try:
            rows.append(list(map(real, re.sub(r"[()\[\]]|#.*", " ", line).split())))
        except InputError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    values, sizes = [value for row in rows for value in row], {len(row) for row in rows if row}
    if not values or (len(values) != n and sizes not in ({n}, {1})) or len(values) % n:
        raise InputError(f"{path} has {len(values)} values, which do not form vectors of DIMENSION {n}.")
    return [values[start : start + n] for start in range(0, len(values), n)]
