"""Characters that no font is likely to have, and a way to install a font that has some."""

import contextlib
from unittest import mock

from fontTools.fontBuilder import FontBuilder
from fontTools.pens.t2CharStringPen import T2CharStringPen
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

RARE, RARER = "\U00030000\U00030001", "\U00030002"  # Chinese, of extension G


@contextlib.contextmanager
def installed(folder, name, *, truetype=True, weight=400):
    """A font with a triangle for each of `RARE`, as if installed after Matplotlib listed the fonts."""
    builder, order = FontBuilder(1000, isTTF=truetype), [".notdef", "triangle"]
    builder.setupGlyphOrder(order)
    builder.setupCharacterMap(dict.fromkeys(map(ord, RARE), "triangle"))
    pen = TTGlyphPen(None) if truetype else T2CharStringPen(1000, None)
    pen.moveTo((0, 0))
    pen.lineTo((500, 800))
    pen.lineTo((1000, 0))
    pen.closePath()
    if truetype:
        builder.setupGlyf(dict.fromkeys(order, pen.glyph()))
    else:
        builder.setupCFF(name, {}, dict.fromkeys(order, pen.getCharString()), {})
    builder.setupHorizontalMetrics(dict.fromkeys(order, (1000, 0)))
    builder.setupHorizontalHeader(ascent=800, descent=-200)
    builder.setupNameTable({"familyName": name, "styleName": "Regular", "psName": name})
    builder.setupOS2(usWeightClass=weight)
    builder.setupPost()
    path, damaged = folder / f"{name}.{'ttf' if truetype else 'otf'}", folder / "damaged.ttf"
    builder.save(path)
    damaged.write_text("no font")
    manager = font_manager.fontManager
    found = mock.patch.object(font_manager, "findSystemFonts", return_value=[str(damaged), str(path)])
    with found, mock.patch.object(manager, "ttflist", list(manager.ttflist)):
        yield
