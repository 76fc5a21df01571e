"""Drawing front.png in a child process.

Importing Matplotlib takes a large part of a short run's time, so the child imports it during the run. A
thread would not help: with a warm cache the run is mostly Python, and holds the global interpreter lock.
"""

import io
import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from jdfo.cli._console import print_message

_SEPARATOR = b"\0"  # the child writes the PNG, this, and its warning if it has one


def _print_warning(text: str) -> None:
    print_message(f"warning: {text}")


def _render_png(arguments: dict[str, Any], warn: Callable[[str], None] = _print_warning) -> bytes:
    from jdfo import plot
    from jdfo.plot._fonts import MissingGlyphsWarning

    file = io.BytesIO()
    with warnings.catch_warnings(record=True, action="ignore") as caught:
        warnings.simplefilter("always", MissingGlyphsWarning)
        draw = plot.pairwise if len(arguments.get("labels", ())) == 3 else plot.front
        draw(**arguments).savefig(file, format="png", dpi=150)
    for warning in caught:
        warn(str(warning.message))
    return file.getvalue()


class BackgroundPlotter:
    """Draws one picture: in a child process, or here if Matplotlib is already loaded or the child fails."""

    def __enter__(self) -> Self:
        self._process: subprocess.Popen[bytes] | None = None
        if "matplotlib" not in sys.modules:
            # A new session keeps Ctrl-C from reaching the child. It exits when its input is closed.
            with suppress(OSError):
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL, start_new_session=True,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                )  # fmt: skip
        return self

    def __exit__(self, *_: object) -> None:
        if self._process is not None:
            with suppress(OSError), self._process:
                self._process.kill()

    def submit(self, arguments: dict[str, Any]) -> None:
        """Start drawing. The arguments are those of `plot.front`, and must not refer to JAX."""
        self._arguments = arguments
        if self._process is not None and self._process.stdin is not None:
            with suppress(OSError), self._process.stdin as pipe:
                pickle.dump(arguments, pipe)

    def png(self) -> bytes:
        if self._process is not None and self._process.stdout is not None:
            content, _, warning = self._process.stdout.read().rpartition(_SEPARATOR)
            if self._process.wait() == 0 and content.startswith(b"\x89PNG"):
                if warning:
                    _print_warning(warning.decode())
                return content
        return _render_png(self._arguments)


if __name__ == "__main__":
    from jdfo.plot._axes import new_axes

    new_axes(2).figure.figure.savefig(io.BytesIO(), format="png", dpi=10)  # loads the fonts and the backend
    messages: list[str] = []
    picture = _render_png(pickle.load(sys.stdin.buffer), messages.append)
    sys.stdout.buffer.write(picture + _SEPARATOR + "".join(messages).encode())
    sys.stdout.flush()
    os._exit(0)  # skips the interpreter's slow shutdown, for which the parent would wait
