"""An input deck with placeholders such as `{{ wall }}` and `{{ wall:10.4f }}`. Nothing in it is executed."""

import os
import re
import stat
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from jdfo.core.errors import InputError, unknown_name
from jdfo.files.tables.layout import column_key, listed
from jdfo.files.text import decode_losslessly, read_bytes
from jdfo.simulators.programs.input_values import InputColumn, Value

MAX_BYTES = 100 * 10**6
_ESCAPE = '{{ "{{" }}'
_BRACES = re.compile(r"""\{\{[ \t]*(?:(?P<escape>"\{\{"|'\{\{')[ \t]*|(?P<inside>[^{}\r\n]{0,300}))\}\}""")
# Braces around no name, as in the matrix {{1, 2.5e3}}, are the deck's own text.
_NAME = re.compile(r"(?<![\d.])[^\W\d]")
_UNCLOSED = re.compile(r"\{\{[ \t]*([^\s{}:,]+)(?::[^\s{}]*)?[ \t]*(?:\}|\r|$)", re.MULTILINE)
# Python's format specification, without thousands separators and with a bounded size.
_FORMAT = re.compile(r"(?:.?[<>^=])?[-+ ]?z?#?0?(?P<width>\d{1,3})?(?:\.\d{1,2})?[deEfFgGs]?")
_WIDTH_ALONE = re.compile(r"(?P<align>[<>^]?)[1-9]\d*")
_MAX_DIGITS = 17  # enough for any float64
_SHELL_SUFFIXES = (".sh", ".bash", ".csh", ".ksh", ".zsh", ".bat", ".cmd", ".ps1")
_SHELLS = ("sh", "bash", "dash", "csh", "tcsh", "ksh", "zsh", "fish")
_SHELL_LINE = re.compile(rf"#!.*\b(?:{'|'.join(_SHELLS)})\b")
_PLAIN_WORD = re.compile(r"[\w.+/-]+")  # which no shell interprets


class FieldOverflowError(Exception):
    """A value is wider than its field, and would shift the columns after it."""


class Placeholder(NamedTuple):
    column: int
    spec: str  # as for `format`
    text: str  # as the template has it

    def filled(self, value: Value) -> str:
        match = _FORMAT.fullmatch(self.spec)
        width = int(match["width"] or 0) if match else 0
        if isinstance(value, float) and (alone := _WIDTH_ALONE.fullmatch(self.spec)):
            text = format(_most_digits(value, width), f"{alone['align'] or '>'}{width}")
        else:
            text = format(value, self.spec)
        if 0 < width < len(text):
            raise FieldOverflowError(f"{text.strip()} does not fit the {width} characters of {self.text}")
        return text


def _most_digits(value: float, width: int) -> str:
    """With a decimal point, without which a fixed-width Fortran format would scale the number."""
    exact = [repr(value)] * ("." in repr(value))
    texts = [*exact, *(f"{value:#.{digits}g}" for digits in range(_MAX_DIGITS, 0, -1))]
    return next((text for text in texts if len(text) <= width), texts[-1])


@dataclass(frozen=True, kw_only=True)
class Template:
    """It holds the file's text as it was when the program was built."""

    source: str  # the template's path
    name: str  # the deck's path in a call's folder
    parts: tuple[str | Placeholder, ...] = field(repr=False)
    encoding: str
    crlf: bool
    mode: int  # the file's permissions, so that a script stays executable

    @property
    def placeholders(self) -> list[Placeholder]:
        return [part for part in self.parts if isinstance(part, Placeholder)]

    def deck(self, values: Sequence[Value]) -> bytes:
        """The template's own bytes, with each placeholder replaced."""
        newline = "\r\n" if self.crlf else "\n"
        pieces = (
            part if isinstance(part, str) else re.sub(r"\r?\n", newline, part.filled(values[part.column]))
            for part in self.parts
        )
        return "".join(pieces).encode(self.encoding, "surrogateescape")


def read_template(
    path: Path,
    name: str,
    columns: Sequence[InputColumn],
    samples: Sequence[Sequence[Value]],
    argv: Sequence[str],
) -> Template:
    """`samples` holds, for each column, the values that its placeholders are tried with."""
    text, encoding = decode_losslessly(read_bytes(path, MAX_BYTES), path)
    is_shell_script = _is_shell_script(name, text, argv)
    names = {column.name: i for i, column in enumerate(columns)}
    parts: list[str | Placeholder] = []
    end = 0

    def error_at(position: int, message: object) -> InputError:
        return InputError(f"{path}, line {len((text[:position] + '.').splitlines())}: {message}")

    def add_text_up_to(position: int) -> None:
        for unclosed in _UNCLOSED.finditer(text[end:position]):
            if unclosed[1] in names:
                raise error_at(end + unclosed.start(), f"{unclosed[0].strip()} is not closed with }}}}.")
        parts.append(text[end:position])

    for match in _BRACES.finditer(text):
        if not match["escape"] and not _NAME.search(match["inside"]) and match["inside"].strip() not in names:
            continue
        add_text_up_to(match.start())
        end = match.end()
        if match["escape"]:
            parts.append("{{")
            continue
        try:
            parts.append(placeholder := _placeholder(match["inside"], match[0], names))
            _check_format(placeholder, columns[placeholder.column], samples[placeholder.column])
            _check_texts(columns[placeholder.column], encoding, is_shell_script)
        except InputError as error:
            raise error_at(match.start(), error) from None
    add_text_up_to(len(text))
    return Template(
        source=str(path), name=name, parts=tuple(parts), encoding=encoding, crlf="\r\n" in text,
        mode=stat.S_IMODE(path.stat().st_mode) | stat.S_IWUSR,
    )  # fmt: skip


def _is_shell_script(name: str, text: str, argv: Sequence[str]) -> bool:
    operands = [os.path.normpath(word) for word in argv[1:] if not word.startswith("-")]
    is_run_by_shell = Path(argv[0]).stem in _SHELLS and operands[:1] == [name]
    return is_run_by_shell or name.lower().endswith(_SHELL_SUFFIXES) or bool(_SHELL_LINE.match(text))


def names_a_variable(text: str, columns: Sequence[InputColumn]) -> bool:
    """Whether `text` holds a placeholder for one of the columns."""
    names = {column.name: i for i, column in enumerate(columns)}
    return any(_split(match["inside"] or "", names) is not None for match in _BRACES.finditer(text))


def _split(inside: str, names: dict[str, int]) -> tuple[int, str] | None:
    """The column and the format. A name may hold a colon, and is matched as a table's column is."""
    name, _, spec = inside.rpartition(":")
    for each, its_spec in (inside.strip(), ""), (name.strip(), spec.strip()):
        if each in names:
            return names[each], its_spec
        if len(alike := [i for known, i in names.items() if column_key(known) == column_key(each)]) == 1:
            return alike[0], its_spec
    return None


def _placeholder(inside: str, text: str, names: dict[str, int]) -> Placeholder:
    if (found := _split(inside, names)) is None:
        hint = f"The variables are {listed(list(names))}. For the text {{{{ itself, write {_ESCAPE}."
        raise unknown_name("placeholder", inside.partition(":")[0].strip(), names, hint)
    return Placeholder(*found, text)


def _check_format(placeholder: Placeholder, column: InputColumn, samples: Sequence[Value]) -> None:
    try:
        if not _FORMAT.fullmatch(placeholder.spec):
            raise ValueError
        texts = [placeholder.filled(value) for value in samples]
    except ValueError:
        raise InputError(
            f"{placeholder.text} has no valid format for a value such as {samples[0]!r}. Write a width, "
            "digits and a type as in Python: 10.4f or 12.5e for a real, 6d for an integer, 8s for a text."
        ) from None
    except FieldOverflowError as error:
        raise InputError(f"{error}. Widen the field, or write fewer digits.") from None
    if column.log and not re.search("[1-9]", texts[0]):
        raise InputError(f"{placeholder.text} writes {samples[0]!r} as {texts[0].strip()}. Use the type e.")
    for i, text in enumerate(texts):
        if (first := texts.index(text)) < i:
            raise InputError(
                f"{placeholder.text} writes both {samples[first]!r} and {samples[i]!r} as {text.strip()}. "
                "Write more digits."
            )


def _check_texts(column: InputColumn, encoding: str, is_shell_script: bool) -> None:
    for text in column.texts:
        if is_shell_script and not _PLAIN_WORD.fullmatch(text):
            raise InputError(
                f"This is a shell script, which could run a part of {text!r}, a choice of {column.name}. Use "
                "only letters, digits and _ . + - / in it, or put it in a template that the script reads."
            )
        try:
            text.encode(encoding)
        except UnicodeEncodeError:
            raise InputError(
                f"{text!r}, a choice of {column.name}, cannot be written in {encoding}, the template's "
                "encoding. Save the template as UTF-8, or rename the choice."
            ) from None
