"""Finding `name = value` pairs and JSON objects in what a program writes, among any other text."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from jdfo.core.errors import InputError
from jdfo.core.named_outputs import Record, as_record
from jdfo.simulators.programs.protocol import parse_number

_MAX_LINE_CHARACTERS = 10_000  # a longer line is data, unless it is JSON
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_EQUALS = re.compile(r"(?<![=<>!~]):?=(?![=>])")
_COLON = re.compile(r":(?=\s|[-+.\d])(?<!\d:)|:(?=\s)")
_COMMENT = re.compile(r"\s*(?:[#!%]|//)")
_TRAILING_COMMENT = re.compile(r"\s(?:[#!]|//).*")
_BETWEEN_PAIRS = re.compile(r"[,;|]\s*(?=[^\W\d])|[,;|]\s+|\t|\s{2,}")
# What a log puts before a name: a level or a source and a colon, a tag in brackets, or a bullet.
_PREFIX = re.compile(r"""^(?:.*[:>|]\s+|.*\s-\s+)?(?:\[[^\]]*\]\s*)*[\s#!%/*>|"'-]*""")
_VALUE = re.compile(
    r"(?P<number>[+-]?(?:\d+\.?\d*|\.\d+)(?:[edq][+-]?\d+|(?<=\d)[+-]\d{3})?)(?P<rest>.*)", re.IGNORECASE
)
_UNIT = re.compile(r"\s+(?:[^\W\d]|[%‰°℃(\[$€£±]|\+/?-|1/|/)")
_ATTACHED_UNIT = re.compile(r"(?![edq]$)(?:%|°?[^\W\d_]+|°)\^?[23]?(?:/\S+)?(?:\s|$)", re.IGNORECASE)
_SPLIT_EXPONENT = re.compile(r"\s*(?:[edq]\s*[+-]?|[x×*·]\s*)\d", re.IGNORECASE)  # 1.5 E+03, 1.5 x 10^3
_ERROR_LINE = re.compile(
    r"^\W*(?:fatal(?: error)?|error|aborted)\s*(?:[:!]|$)|\bdiverged\b|\bnot converged\b"
    r"|\b(?:did not|failed to) converge",
    re.IGNORECASE,
)
_JSON_START = re.compile(r"""^[ \t]*(?:\[\s*)?(\{)\s*(?:["'}]|/[/*])""", re.MULTILINE)
# Strings, which stay as they are; and what programs that print JSON by hand get wrong outside them.
_JSON_TOKEN = re.compile(r""""(?:[^"\\\n]|\\.)*"|'[^'"\\\n]*'|//.*|/\*(?s:.*?)\*/|,(?=\s*[}\]])|[\w.+*#-]+""")
_JSON_BRACE = re.compile(r'"(?:[^"\\\n]|\\.)*"|[{}]')
_JSON_WORDS = {"true": "true", "false": "false", "null": "null", "none": "null"}


class Pair(NamedTuple):
    name: str
    value: float | str | None
    line: int
    weak: bool = False  # written with a colon or in a comment, and so more likely to be a log's text

    @property
    def is_result(self) -> bool:
        """A weak pair is one only with a number: not in `mass: done`, nor in `mass: 3 cells skipped`."""
        if not self.weak or not isinstance(self.value, str):
            return True
        return " " not in self.value and leading_number(self.value) is not None


def pairs_in(text: str) -> tuple[list[Pair], tuple[int, str]]:
    """The pairs, in order; and the number and text of the last line that reports an error, or 0 and ""."""
    pairs, rest = _split_json(_COLOURS.sub("", text))
    error = 0, ""
    for number, line in enumerate(rest.replace("−", "-").split("\n"), 1):
        if len(line) <= _MAX_LINE_CHARACTERS:
            pairs += (found := list(_pairs_on(line, number)))
            if _ERROR_LINE.search(line) and not any(pair.is_result for pair in found):
                error = number, line.strip()
    return sorted(pairs, key=lambda pair: pair.line), error


def json_pairs(text: str) -> list[Pair]:
    """Of a file that must be JSON: one object, or one on each line."""
    pairs, _ = _split_json(text, strict=True)
    if not pairs:
        raise InputError("holds no JSON object with a value in it")
    return pairs


def leading_number(text: str) -> float | None:
    """The number in a text such as `12.5kg` or `200 MPa at node 7`, for where a number is needed."""
    match = _VALUE.fullmatch(text.strip())
    if match is None or _SPLIT_EXPONENT.match(rest := match["rest"]):
        return None
    return parse_number(match["number"]) if _ATTACHED_UNIT.match(rest) or _UNIT.match(rest) else None


def _split_json(text: str, strict: bool = False) -> tuple[list[Pair], str]:
    """The entries of the objects that begin a line; and the other text, with its lines where they were."""
    pairs: list[Pair] = []
    others, end, line = [], 0, 1
    while start := _JSON_START.search(text, end):
        first = start.start(1)
        others.append(text[end:first])
        line += text.count("\n", end, first)
        end, is_closed = _object_end(text, first)
        try:
            record = as_record(json.loads(_JSON_TOKEN.sub(_repaired, text[first:end]), strict=False))
            pairs += (Pair(name, _json_value(value), line) for name, value in record.items())
        except (ValueError, RecursionError) as error:
            # It may be a log's text. But if it was meant to be JSON, an earlier object is out of date.
            if strict or not is_closed or (pairs and start[0].endswith('"')):
                line += getattr(error, "lineno", 1) - 1
                raise InputError(f"is not valid JSON at line {line}, or is incomplete") from None
        others.append("\n" * text.count("\n", first, end))
        line += len(others[-1])
    return pairs, "".join([*others, text[end:]])


def _json_value(value: float | str | None) -> float | str | None:
    number = parse_number(value.strip()) if isinstance(value, str) else None
    return value if number is None else number


def _object_end(text: str, start: int) -> tuple[int, bool]:
    depth = 0
    for match in _JSON_BRACE.finditer(text, start):
        depth += (match[0] == "{") - (match[0] == "}")
        if not depth:
            return match.end(), True
    return len(text), False


def _repaired(match: re.Match[str]) -> str:
    token = match[0]
    if token[0] in "\"'":
        return f'"{token[1:-1]}"'
    if token[0] in "/,":
        return "\n" * token.count("\n")
    number = parse_number(token)
    return _JSON_WORDS.get(token.lower()) or json.dumps(token if number is None else number)


def _pairs_on(line: str, number: int) -> Iterator[Pair]:
    """A line may have several, as in `step = 3, drag = 0.02 N  lift = 1.1`."""
    if "=" not in line and ":" not in line:
        return
    weak = bool(_COMMENT.match(line))
    line = _TRAILING_COMMENT.sub("", line.strip())
    if len(pieces := _EQUALS.split(line)) == 1:
        pieces, weak = _COLON.split(line), True
    name, *others = pieces
    for i, piece in enumerate(others, 1):
        value, next_name = (piece, "") if i == len(others) else _value_and_name(piece.strip())
        if name := _PREFIX.sub("", name.strip()).rstrip(" \t.\"'"):
            yield from (Pair(key, each, number, weak) for key, each in _entries(name, value.strip()).items())
        name = next_name


def _value_and_name(text: str) -> tuple[str, str]:
    """The text between two equals signs. Without a clearer separator, the name is its last word."""
    if separators := list(_BETWEEN_PAIRS.finditer(text)):
        return text[: separators[-1].start()], text[separators[-1].end() :]
    value, _, name = text.rpartition(" ")
    return (value, name) if _VALUE.match(value) or " " not in value else ("", text)


def _entries(name: str, text: str) -> Record:
    """Several numbers are the entries of an array."""
    text = text.rstrip(",;| \t")
    # Whole numbers alone may be one number with a space between its thousands.
    is_array = text[:1] in ("[", "(") or re.search(r"[.,]", text)
    numbers: list[Any] = list(map(parse_number, re.split(r"\s*,\s+|\s+", text.strip("[]() "))))
    if is_array and len(numbers) > 1 and None not in numbers:
        return as_record({name: numbers})
    return {name: _scalar(text)} if text else {}


def _scalar(text: str) -> float | str:
    """A number, with at most a unit or an uncertainty after it; or else the text."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        text = text[1:-1]
    first, *others = text.removesuffix(".").split() or [""]
    number = leading_number(text) if others else parse_number(first)
    is_plain = len(others) <= 1 or others[0].startswith(("±", "+/-", "+-"))
    return number if number is not None and is_plain else text
