"""Matplotlib's settings, helpers for layout, and rendering a figure to a file's bytes.

Figures are laid out by hand, in inches: a layout engine would draw each one twice more.
"""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from PIL import Image

from jdfo.plot._fonts import Fallbacks, fallbacks_for
from jdfo.sweep._report._font import pdf_settings

TEXT_SIZE = 8.5
LIGHT_GREY = "#c8c8c8"
_STYLE: dict[str, Any] = {
    "text.parse_math": False, "font.size": TEXT_SIZE, "axes.titlesize": 9.5, "xtick.labelsize": 8,
    "ytick.labelsize": 8, "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"], "pdf.fonttype": 42,
    "svg.fonttype": "none", "svg.hashsalt": "jdfo", "axes.linewidth": 0.6, "axes.edgecolor": "0.35",
    "axes.spines.top": False, "axes.spines.right": False, "axes.axisbelow": True, "axes.titley": 1.0,
    "grid.color": "0.9", "grid.linewidth": 0.6, "xtick.major.size": 2.5, "ytick.major.size": 2.5,
    "xtick.major.width": 0.6, "ytick.major.width": 0.6, "axes.formatter.limits": (-3, 5), "figure.dpi": 150,
}  # fmt: skip


@contextmanager
def figure_style(labels: str) -> Iterator["Renderer"]:
    """Use the report's settings, whatever the user's matplotlibrc says. `labels` is all the user's text."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        fallbacks = fallbacks_for(labels)
        matplotlib.rcParams["font.family"] = fallbacks.families
        with pdf_settings(labels, fallbacks.fonts) as for_pdf:
            yield Renderer(fallbacks, for_pdf)


class Renderer(NamedTuple):
    fallbacks: Fallbacks
    for_pdf: dict[Any, Any]  # Matplotlib's settings

    def files(self, figure: Figure, format: str) -> dict[str, bytes]:
        """The figure as "svg" or "png", and as "pdf", by format. That uses it up."""
        files = {format: _render(figure, format)}
        with matplotlib.rc_context(self.for_pdf):
            for text in figure.findobj(Text) if self.fallbacks.fonts or self.fallbacks.missing else ():
                # A text keeps the families that it was made with. Matplotlib's own boxes are slow to embed.
                text.set(
                    text=self.fallbacks.boxed(text.get_text()), family=matplotlib.rcParams["font.family"]
                )
            return files | {"pdf": _render(figure, "pdf")}


def add_axes(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """In inches from the top left corner."""
    total_x, total_y = figure.get_size_inches()
    return figure.add_axes((left / total_x, 1 - (top + height) / total_y, width / total_x, height / total_y))


def text_width(text: str, size: float = TEXT_SIZE) -> float:
    """In inches."""
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=size), ismath=False)[0] / 72


def fitting_size(text: str, max_width: float, size: float = TEXT_SIZE) -> float:
    """The font size, at most `size`, at which `text` is no wider than `max_width` inches."""
    return size * max_width / max(text_width(text, size), max_width)


def _render(figure: Figure, format: str) -> bytes:
    """No file holds a date, so the same data give the same bytes."""
    file = io.BytesIO()
    if format == "png":
        canvas = FigureCanvasAgg(figure)
        pixels, size = canvas.print_to_buffer()
        # A palette makes the file a third of the size.
        image = Image.frombytes("RGBA", size, pixels).convert("RGB")
        image.quantize(128, Image.Quantize.MAXCOVERAGE).save(file, "png", dpi=(figure.dpi, figure.dpi))
    elif format == "pdf":
        figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    else:
        figure.savefig(file, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        return _minify_svg(file.getvalue())
    return file.getvalue()


def _minify_svg(svg: bytes) -> bytes:
    """Drop the external DTD and the indentation, and cut path coordinates to two decimals."""

    def rounded(path: re.Match[bytes]) -> bytes:
        return b" ".join(re.sub(rb"(\.\d\d)\d+", rb"\1", path[0]).split())

    return re.sub(rb">\n +<", b"><", re.sub(rb'<path [^>]*?\bd="[^"]*"', rounded, svg[svg.index(b"<svg") :]))
