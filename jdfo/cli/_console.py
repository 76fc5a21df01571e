"""What the shell gets back: text and an exit status."""

import enum
import os
import sys
from typing import TextIO


class Exit(enum.IntEnum):
    OK = 0
    EMPTY_FRONT = FAILED_RUNS = 1
    BAD_INPUT = 2
    INTERRUPTED = 130


def write(text: str, stream: TextIO) -> None:
    """Write and flush, though the stream lack a character or its reader have gone."""
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except BrokenPipeError:
        # Python flushes once more on exit, and would report the same error then.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def complain(message: str) -> None:
    write(f"jdfo: {message}\n", sys.stderr)
