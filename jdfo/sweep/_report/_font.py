"""The fonts of a report's PDFs, subset once.

Matplotlib subsets each font for each PDF. If it starts from all of DejaVu Sans, it doubles a report's time,
and a font for Chinese takes far longer.
"""

import secrets
import string
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from fontTools import subset  # type: ignore[import-untyped]
from fontTools.ttLib import TTFont  # type: ignore[import-untyped]
from matplotlib.font_manager import FontEntry, fontManager

from jdfo.plot._fonts import BOX

_BUILT_IN_TEXT = string.printable + "−…τεΓΔ" + BOX
_OUTLINE_TABLES = ("OS/2", "cmap", "glyf", "head", "hhea", "hmtx", "kern", "loca", "maxp", "name", "post")
_LAYOUT_TABLES = ("GDEF", "GPOS", "GSUB")  # they slow every PDF, but scripts such as Arabic need them


@contextmanager
def pdf_settings(text: str, fallbacks: list[FontEntry]) -> Iterator[dict[str, Any]]:
    """Matplotlib's settings for PDFs that show `text`. They can be used until the block ends."""
    if not all(_is_truetype(font.fname) for font in fallbacks):
        # Matplotlib would embed PostScript outlines as if they were TrueType, which not every viewer reads.
        yield {"pdf.fonttype": 3}
        return
    default = str(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"))
    with ExitStack() as stack:
        paths = [default, *(font.fname for font in fallbacks)]
        first, *others = (stack.enter_context(_subset(path, text)) for path in paths)
        yield {"font.sans-serif": [first], "font.family": ["sans-serif", *others]}


def _is_truetype(path: str) -> bool:
    with TTFont(path, fontNumber=0, lazy=True) as font:
        return "glyf" in font


@contextmanager
def _subset(path: str, text: str) -> Iterator[str]:
    """The family name of a subset of the font that covers `text`."""
    options = subset.Options(hinting=False, glyph_names=True, notdef_outline=True, font_number=0)
    is_shaped = any("\u0590" <= character < "\u1e00" for character in text)
    kept = _OUTLINE_TABLES + _LAYOUT_TABLES * is_shaped
    subsetter = subset.Subsetter(options)
    subsetter.populate(text=_BUILT_IN_TEXT + text)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        # A new name each time, because Matplotlib caches the file for each name.
        name = f"jdfo {secrets.token_hex(8)}"
        entry = FontEntry(fname=str(Path(folder, "font.ttf")), name=name, size="scalable")
        with subset.load_font(path, options) as font:
            options.drop_tables = [tag.strip() for tag in font.reader.tables if tag not in kept]
            subsetter.subset(font)
            font.save(entry.fname)
        fontManager.ttflist.append(entry)
        try:
            yield entry.name
        finally:
            fontManager.ttflist.remove(entry)
