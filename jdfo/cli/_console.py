"""Console output and exit statuses."""

import enum
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO


class ExitStatus(enum.IntEnum):
    OK = 0
    EMPTY_FRONT = FAILED_RUNS = NO_DESIGN = 1
    BAD_INPUT = 2
    INTERRUPTED = 130


def write(text: str, stream: TextIO) -> None:
    """Write and flush, escaping what the stream cannot encode. A closed pipe or a full disk is ignored."""
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError:
        # Python flushes once more on exit, and would report the same error then.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def print_csv(text: str) -> None:
    """In UTF-8, whatever the terminal's encoding, since it will be read back."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(encoding="utf-8")
    write(text, sys.stdout)


def print_message(message: str) -> None:
    write(f"jdfo: {message}\n", sys.stderr)


@contextmanager
def printing_warnings() -> Iterator[None]:
    """jdfo's warnings go to standard error once, however the user's code sets up logging."""
    import logging  # `jdfo --help` does without it

    logger, handler = logging.getLogger("jdfo"), logging.StreamHandler(sys.stderr)
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagate
