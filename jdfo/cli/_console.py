"""Console output and exit statuses."""

import enum
import os
import sys
from typing import TextIO


class ExitStatus(enum.IntEnum):
    OK = 0
    EMPTY_FRONT = FAILED_RUNS = 1
    BAD_INPUT = 2
    INTERRUPTED = 130


def write(text: str, stream: TextIO) -> None:
    """Write and flush. Characters that the stream cannot encode are escaped, and a closed pipe is ignored."""
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except BrokenPipeError:
        # Python flushes once more on exit, and would report the same error then.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def print_message(message: str) -> None:
    write(f"jdfo: {message}\n", sys.stderr)
