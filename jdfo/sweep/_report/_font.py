"""A subset of the figures' font, made once for a report.

Matplotlib subsets the font for each PDF. If it starts from all of DejaVu Sans, it doubles a report's time.
"""

import secrets
import string
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from fontTools import subset  # type: ignore[import-untyped]
from matplotlib.font_manager import FontEntry, fontManager

_BUILT_IN_TEXT = string.printable + "−…τεΓΔ"


@contextmanager
def subset_font(text: str) -> Iterator[str]:
    """The name of a subset of DejaVu Sans that covers `text`. Matplotlib can use it until the block ends."""
    # Scripts such as Arabic need the font's layout tables, which the subset drops.
    if any("\u0590" <= character < "\u1e00" for character in text):
        yield "DejaVu Sans"
        return
    options = subset.Options(layout_features=[], hinting=False, glyph_names=True, notdef_outline=True)
    options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
    subsetter = subset.Subsetter(options)
    subsetter.populate(text=_BUILT_IN_TEXT + text)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        # A new name each time, because Matplotlib caches the file for each name.
        name = f"jdfo {secrets.token_hex(8)}"
        entry = FontEntry(fname=str(Path(folder, "font.ttf")), name=name, size="scalable")
        with subset.load_font(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), options) as font:
            subsetter.subset(font)
            font.save(entry.fname)
        fontManager.ttflist.append(entry)
        try:
            yield entry.name
        finally:
            fontManager.ttflist.remove(entry)
