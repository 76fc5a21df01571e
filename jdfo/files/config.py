"""Reading a TOML file or a dict, with errors that name the file, line and key."""

import os
import re
import sys
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, unknown_name
from jdfo.files.text import read_text

_MAX_DEPTH = 20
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
    token: str = ""  # the key or string to search for in `text`, to find the line number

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
            entry, name = self._child(value, str(key), str(key)), spellings.get(str(key).casefold())
            if name is None:
                raise entry.error(unknown_name(kind, key, spellings.values()))
            if name in entries:
                raise entry.error(f"{name} is given twice, in different letter case.")
            entries[name] = entry
        return entries

    def get(self, key: str) -> "ConfigValue | None":
        """A table's entry, in any letter case."""
        found = (given for given in self.value if str(given).casefold() == key)
        return next((self._child(self.value[given], given, given) for given in found), None)

    def items(self) -> list["ConfigValue"]:
        """The entries of a list. Any other value is a list of one."""
        if not is_list(self.value):
            return [self]
        if not len(self.value):
            raise self.error("The list is empty.")
        return [self._child(value, f"entry {i}", "") for i, value in enumerate(self.value, 1)]

    def string(self, meaning: str) -> str:
        if not isinstance(self.value, str) or not self.value.strip() or not self.value.isprintable():
            raise self.error(f"Expected {meaning}, in quotes and on one line, not {self.value!r}.")
        return self.value.strip()

    def resolve_path(self, name: str) -> Path:
        """The path of a file that the config names, relative to the config's folder."""
        return (Path() if self.file is None else self.file.parent) / os.path.expanduser(name)

    def _child(self, value: Any, step: str, token: str) -> "ConfigValue":
        token = token or (value if isinstance(value, str) else "")
        return replace(self, value=value, path=(*self.path, step), token=token)

    def _location(self) -> str:
        # tomllib keeps no positions, so the line is named only if exactly one line has the token.
        token = re.escape(self.token)
        spelling = re.compile(rf"""(["']){token}\1|(?<![\w-]){token}\s*[=\]]""")
        lines = [
            f"line {number}"
            for number, line in enumerate(self.text.split("\n"), 1)
            if self.token and spelling.search(line) and not line.lstrip().startswith("#")
        ]
        return ", ".join([str(self.file or "config"), *lines * (len(lines) == 1), *self.path])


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
            _check_extent(config._child(value, key, key), depth + 1)
    elif isinstance(config.value, list):
        for item in config.items() if config.value else ():
            _check_extent(item, depth + 1)
