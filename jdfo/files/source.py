"""Running a user's Python file as a module."""

import io
import os
import sys
import tokenize
import types
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jdfo.core.errors import InputError
from jdfo.files.text import decoding_error
from jdfo.files.tracebacks import as_input_error, raised_at


@contextmanager
def user_module(file: str) -> Iterator[types.ModuleType]:
    """Run the file as a module. Its folder stays on `sys.path` in the block, for imports inside functions."""
    source, path = _read(file), Path(os.path.expanduser(file)).resolve()
    # Under its own name the module can be pickled, and imported back by a sibling.
    is_free = path.stem.isidentifier() and path.stem not in sys.modules
    name = path.stem if is_free else "_jdfo_target"
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(path)
    search_path = sys.path.copy()
    sys.path.insert(0, str(path.parent))
    try:
        with running_user_code(file):
            exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        yield module
    finally:
        sys.path[:] = search_path
        sys.modules.pop(name, None)


@contextmanager
def running_user_code(file: str) -> Iterator[None]:
    """Turn any exception from the user's code into an `InputError`, and hide jdfo's `sys.argv` from it."""
    argv, sys.argv = sys.argv, [file]
    try:
        yield
    except SystemExit as error:
        advice = 'The file exits while it loads. Put its script part under `if __name__ == "__main__":`.'
        raise as_input_error(error, raised_at(error) or file, advice) from error
    except Exception as error:
        raise as_input_error(
            error, raised_at(error) or file, "Fix that, so that the problem can load."
        ) from error
    finally:
        sys.argv = argv


def _read(file: str) -> str:
    try:
        data = Path(os.path.expanduser(file)).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror}. Check the path.") from None
    if b"\0" in data:
        raise InputError(f"{file} is UTF-16, or is not text. Save it as UTF-8.")
    try:
        encoding = tokenize.detect_encoding(io.BytesIO(data).readline)[0]
    except SyntaxError:
        encoding = "utf-8-sig"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        raise decoding_error(file, error) from None
