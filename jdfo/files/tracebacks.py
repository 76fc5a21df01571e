"""Finding the line of the user's code behind an error, so that one message can replace the traceback."""

import inspect
import traceback
from pathlib import Path
from typing import Any

from jdfo.core.errors import InputError
from jdfo.core.identity.bytecode import is_user_file


def as_input_error(error: BaseException, location: str | None, advice: str) -> InputError:
    """The error, prefixed with its location. `advice` is appended, except to an `InputError`."""
    if isinstance(error, InputError):
        text = str(error)
    else:
        detail = str(error.msg if isinstance(error, SyntaxError) else error).strip()
        text = f"{type(error).__name__}{': ' * bool(detail)}{detail}\n{advice}"
    return InputError(f"{location}: {text}" if location else text)


def raised_at(error: BaseException) -> str | None:
    """The file and line of the innermost frame of user code in the traceback, or in its cause's."""
    lines = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        lines.append((error.filename, error.lineno))
    for file, line in reversed(lines):
        if is_user_file(file):
            return _location(file, line)
    return raised_at(error.__cause__) if error.__cause__ else None


def defined_at(function: Any) -> str | None:
    code = getattr(inspect.unwrap(function), "__code__", None)
    return (
        _location(code.co_filename, code.co_firstlineno) if code and is_user_file(code.co_filename) else None
    )


def _location(file: str, line: int) -> str:
    path, here = Path(file), Path.cwd()
    return f"{path.relative_to(here) if path.is_relative_to(here) else path}, line {line}"
