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
from jdfo.files.blame import explained, raised_at
from jdfo.files.text import undecodable


@contextmanager
def imported(file: str) -> Iterator[types.ModuleType]:
    """The file's module. Its siblings can be imported until the block ends, as the objective may do late."""
    source, path = _read(file), Path(os.path.expanduser(file)).resolve()
    # Under its own name the module can be pickled, and imported back by a sibling.
    is_free = path.stem.isidentifier() and path.stem not in sys.modules
    name = path.stem if is_free else "_jdfo_target"
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(path)
    search_path = sys.path.copy()
    sys.path.insert(0, str(path.parent))
    try:
        with loading(file):
            exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
        yield module
    finally:
        sys.path[:] = search_path
        sys.modules.pop(name, None)


@contextmanager
def loading(file: str) -> Iterator[None]:
    """Turn whatever the user's code raises into one message. It sees no arguments meant for jdfo."""
    argv, sys.argv = sys.argv, [file]
    try:
        yield
    except SystemExit as error:
        advice = 'The file exits while it loads. Put its script part under `if __name__ == "__main__":`.'
        raise explained(error, raised_at(error) or file, advice) from error
    except Exception as error:
        raise explained(error, raised_at(error) or file, "Fix that, so that the problem can load.") from error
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
        raise undecodable(file, error) from None
