"""Installed fonts for the characters that Matplotlib's current font lacks."""

import dataclasses
import unicodedata
import warnings
from contextlib import suppress
from typing import NamedTuple

import matplotlib
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.font_manager import FontEntry, FontProperties, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

BOX = "□"
# From 3.11 on, Matplotlib has a font with a box for every character. It warns of each unless asked for it.
_LAST_RESORT = "Last Resort High-Efficiency" if "font.enable_last_resort" in matplotlib.rcParams else None
_REGULAR_WEIGHT = 400
_MAX_CHARACTERS_NAMED = 12


class MissingGlyphsWarning(UserWarning):
    """No installed font has some characters of a name."""


class Fallbacks(NamedTuple):
    fonts: list[FontEntry]
    missing: str  # the characters that no installed font has

    @property
    def families(self) -> list[str]:
        """The current font families, and then the fallbacks."""
        return [*matplotlib.rcParams["font.family"], *(font.name for font in self.fonts)]

    def boxed(self, text: str) -> str:
        return text.translate(dict.fromkeys(map(ord, self.missing), BOX))

    def drawable(self, text: str) -> str:
        """The text in a form that Matplotlib draws without warnings of its own, after `apply`."""
        return text if _LAST_RESORT else self.boxed(text)

    def apply(self, artist: Artist) -> None:
        """Give the fallbacks to each text in `artist` that may need them."""
        families = self.families + ([_LAST_RESORT] if _LAST_RESORT and self.missing else [])
        for text in artist.findobj(Text) if self.fonts or self.missing else ():
            if not text.get_text().isascii():
                text.set_fontfamily(families)

    def warn(self) -> None:
        """One warning, attributed to the caller's caller, if any character is missing."""
        if not self.missing:
            return
        named, first = self.missing[:_MAX_CHARACTERS_NAMED], self.missing[0]
        more = f" and {len(self.missing) - len(named)} more" if named != self.missing else ""
        example = f"U+{ord(first):04X}, {unicodedata.name(first, 'unnamed')}"
        warnings.warn(
            f"No installed font has the characters {' '.join(named)}{more}, so pictures show boxes for them. "
            f"Install a font for their script (the first is {example}), such as Noto Sans: on Debian and "
            "Ubuntu, the package fonts-noto-cjk or fonts-noto-core.",
            MissingGlyphsWarning,
            stacklevel=3,
        )


def fallbacks_for(text: str) -> Fallbacks:
    """As few fonts as a greedy choice needs, for what the current font lacks of `text`."""
    missing = {character for character in text if not character.isascii() and character.isprintable()}
    for family in matplotlib.rcParams["font.family"] if missing else ():
        missing -= _characters_in(font_manager.findfont(FontProperties(family=[family])), missing)
    fonts = []
    if missing:
        _add_new_fonts()
        has = {font: _characters_in(font.fname, missing) for font in _regular_fonts()}
        while has[best := max(has, key=lambda font: len(has[font] & missing))] & missing:
            missing -= has[best]
            fonts.append(best)
    for font in fonts:
        if _weight(font) != _REGULAR_WEIGHT:
            # Matplotlib logs a complaint for each text size if a family has no regular weight.
            fontManager.ttflist.append(dataclasses.replace(font, weight=_REGULAR_WEIGHT))
    return Fallbacks(fonts, missing="".join(sorted(missing, key=text.index)))


def _characters_in(path: str, characters: set[str]) -> set[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):  # removed or damaged since Matplotlib listed it
        return set()
    return {character for character in characters if font.get_char_index(ord(character))}


def _add_new_fonts() -> None:
    """Matplotlib lists the system's fonts once, on disk, and never sees one that is installed later."""
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in fontManager.ttflist}):
        with suppress(Exception):  # an unusable font file raises one of many errors
            fontManager.addfont(path)


def _regular_fonts() -> list[FontEntry]:
    """Each family's plainest font, those without serifs first. Of a collection, only the first counts."""
    families: dict[str, FontEntry] = {}
    for font in sorted(fontManager.ttflist, key=_distance_from_regular):
        if not getattr(font, "index", 0) and "lastresort" not in font.name.lower().replace(" ", ""):
            families.setdefault(font.name, font)
    return sorted(families.values(), key=lambda f: (_distance_from_regular(f), "Sans" not in f.name, f.name))


def _distance_from_regular(font: FontEntry) -> tuple[bool, int, bool]:
    return font.style != "normal", abs(_weight(font) - _REGULAR_WEIGHT), font.stretch != "normal"


def _weight(font: FontEntry) -> int:
    return font_manager.weight_dict[font.weight] if isinstance(font.weight, str) else font.weight
