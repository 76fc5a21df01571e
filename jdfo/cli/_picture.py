"""A run's picture. Matplotlib takes as long to load as a short run, so another process does it meanwhile."""

import io
import os
import pickle
import subprocess
import sys
import warnings
from contextlib import suppress
from typing import Any, Self


def _drawn(arguments: dict[str, Any]) -> bytes:
    from jdfo import plot

    figure, file = plot.front(**arguments), io.BytesIO()
    with warnings.catch_warnings():
        # A character of the title that the font lacks shows as a box, which says enough.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(file, format="png", dpi=150)
    return file.getvalue()


class Painter:
    """A context with a helper for one picture. If it has none, or that fails, the picture is drawn here."""

    def __enter__(self) -> Self:
        self._helper: subprocess.Popen[bytes] | None = None
        if "matplotlib" not in sys.modules:
            # In its own session, it is spared the Ctrl-C that ends a run. It leaves when its input closes.
            with suppress(OSError):
                self._helper = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL, start_new_session=True,
                    env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                )  # fmt: skip
        return self

    def __exit__(self, *_: object) -> None:
        if self._helper is not None:
            with suppress(OSError), self._helper:
                self._helper.kill()

    def begin(self, arguments: dict[str, Any]) -> None:
        """The arguments are those of `plot.front`, with nothing in them that needs JAX."""
        self._arguments = arguments
        if self._helper is not None and self._helper.stdin is not None:
            with suppress(OSError), self._helper.stdin as pipe:
                pickle.dump(arguments, pipe)

    def png(self) -> bytes:
        if self._helper is not None and self._helper.stdout is not None:
            content = self._helper.stdout.read()
            if self._helper.wait() == 0 and content.startswith(b"\x89PNG"):
                return content
        return _drawn(self._arguments)


if __name__ == "__main__":
    from jdfo.plot._frame import new_axes

    new_axes(2).figure.figure.savefig(io.BytesIO(), format="png", dpi=10)  # loads the fonts and the backend
    sys.stdout.buffer.write(_drawn(pickle.load(sys.stdin.buffer)))
    sys.stdout.flush()
    os._exit(0)  # the command is waiting, and there is nothing to tidy
