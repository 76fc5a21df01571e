"""Reading a TOML file or a dict, with errors that name the file, line and key."""

import bisect
import os
import sys
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jdfo.core.errors import InputError, unknown_name
from jdfo.files.text import read_text

T = TypeVar("T")
_MAX_DEPTH = 20
_ENTRY = "entry "  # and its number, in a path
# What completes the first lines of a file, if they end inside a list; and how many more to take if none does.
_CLOSINGS, _MAX_OPEN_LINES = ("", "]", "]]", "]}", "]}]"), 20
_TOO_LARGE = "a number that is too large to compute with. For no bound, write inf."


class _LocatedError(InputError):
    """An `InputError` whose message already begins with its location."""


@dataclass(frozen=True)
class ConfigValue:
    """A value in a config, and its location."""

    value: Any
    file: Path | None = None
    text: str = ""  # of the whole file
    path: tuple[str, ...] = ()  # the keys and list positions that lead to the value

    def error(self, message: str | InputError) -> InputError:
        """An error to raise, with this value's location in front of the message."""
        return _LocatedError(f"{self._location()}: {message}")

    @contextmanager
    def checking(self) -> Iterator[Any]:
        """Yields the value. An `InputError` in the block gets this location, unless it already has one."""
        try:
            yield self.value
        except _LocatedError:
            raise
        except InputError as error:
            raise self.error(error) from None

    def table(self, kind: str, known: Iterable[str]) -> dict[str, "ConfigValue"]:
        """The entries of a table, under the `known` spellings of their keys."""
        spellings = {name.casefold(): name for name in known}
        if not isinstance(self.value, Mapping):
            raise self.error(f"Expected a table with {', '.join(spellings.values())}, not {self.value!r}.")
        entries: dict[str, ConfigValue] = {}
        for key, value in self.value.items():
            entry, name = self._child(value, str(key)), spellings.get(str(key).casefold())
            if name is None:
                raise entry.error(unknown_name(kind, key, spellings.values()))
            if name in entries:
                raise entry.error(f"{name} is given twice, in different letter case.")
            entries[name] = entry
        return entries

    def get(self, key: str) -> "ConfigValue | None":
        """A table's entry, in any letter case."""
        found = (given for given in self.value if str(given).casefold() == key)
        return next((self._child(self.value[given], given) for given in found), None)

    def items(self) -> list["ConfigValue"]:
        """The entries of a list. Any other value is a list of one."""
        if not is_list(self.value):
            return [self]
        if not len(self.value):
            raise self.error("The list is empty.")
        return [self._child(value, f"{_ENTRY}{i}") for i, value in enumerate(self.value, 1)]

    def string(self, meaning: str) -> str:
        if not isinstance(self.value, str) or not self.value.strip() or not self.value.isprintable():
            raise self.error(f"Expected {meaning}, in quotes and on one line, not {self.value!r}.")
        return self.value.strip()

    def resolve_path(self, name: str) -> Path:
        """The path of a file that the config names, relative to the config's folder."""
        return (Path() if self.file is None else self.file.parent) / os.path.expanduser(name)

    def _child(self, value: Any, step: str) -> "ConfigValue":
        return replace(self, value=value, path=(*self.path, step))

    def _location(self) -> str:
        line = _line_of(self.path, self.text) if self.path else None
        return ", ".join([str(self.file or "config"), *[f"line {line}"] * bool(line), *self.path])


def _line_of(path: tuple[str, ...], text: str) -> int | None:
    """tomllib keeps no positions, so this finds by bisection the fewest lines that hold the value."""
    lines = text.split("\n")

    def holds(count: int) -> bool:
        for end in range(count, min(count + _MAX_OPEN_LINES, len(lines)) + 1):
            for closing in _CLOSINGS:
                with suppress(ValueError, RecursionError):
                    return _has(tomllib.loads("\n".join([*lines[:end], closing])), path)
        return False

    count = bisect.bisect_left(range(len(lines) + 1), True, key=holds)
    return count if count <= len(lines) else None


def _has(value: Any, path: tuple[str, ...]) -> bool:
    for step in path:
        children = {f"{_ENTRY}{i}": each for i, each in enumerate(value, 1)} if is_list(value) else value
        if not isinstance(children, dict) or step not in children:
            return False
        value = children[step]
    return True


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def read_config(config: Any, example: str = 'solvers = ["dms"]', **options: Any) -> ConfigValue:
    """The whole config, from a TOML file or a mapping. `options` are those of `read_text`."""
    if isinstance(config, Mapping):
        return ConfigValue(config)
    if not isinstance(config, str | os.PathLike):
        raise InputError(f"config must be the path of a TOML file, or a dict, not {config!r}.")
    path = Path(config).expanduser()
    text = read_text(path, **options)
    try:
        document = ConfigValue(tomllib.loads(text), path, text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Write names in straight quotes, true and false in lower "
            f"case, and / in paths, as in {example}."
        ) from None
    except RecursionError:
        raise InputError(f"{path} has lists or tables nested more than {_MAX_DEPTH} deep.") from None
    except ValueError:  # Python refuses to convert thousands of digits
        raise InputError(f"{path} has {_TOO_LARGE}") from None
    _check_extent(document)
    return document


def _check_extent(config: ConfigValue, depth: int = 0) -> None:
    """Refuse what no config needs, and what would overflow the stack or a float later."""
    if depth > _MAX_DEPTH:
        raise InputError(f"{config.file} has lists or tables nested more than {_MAX_DEPTH} deep.")
    if isinstance(config.value, int) and abs(config.value) > sys.float_info.max:
        raise config.error(f"This is {_TOO_LARGE}")
    if isinstance(config.value, dict):
        for key, value in config.value.items():
            _check_extent(config._child(value, key), depth + 1)
    elif isinstance(config.value, list):
        for item in config.items() if config.value else ():
            _check_extent(item, depth + 1)


def built_from(given: Mapping[str, ConfigValue], make: Callable[[dict[str, Any]], T]) -> T:
    """`make` of the values. An `InputError` gets the location of the first entry with which it arises."""
    values = [(key, entry.value) for key, entry in given.items()]
    try:
        return make(dict(values))
    except InputError as error:
        for count, entry in enumerate([None, *given.values()]):
            try:
                make(dict(values[:count]))
            except InputError as partial:
                if str(partial) == str(error):
                    raise (error if entry is None else entry.error(error)) from None
        raise
