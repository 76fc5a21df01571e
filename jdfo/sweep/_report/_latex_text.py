"""Text as LaTeX. The result is ASCII, needs no package, and compiles with any engine and font encoding."""

import re
import textwrap
import unicodedata

# pdfLaTeX stops at a character that it has no font for. This shows the character if the engine and the
# font have it, and otherwise its code point. The arguments are that number, in decimal and in hexadecimal.
CHARACTER_MACRO = r"""\ifdefined\jdfoCharacter\else\protected\def\jdfoCharacter#1#2{%
  \ifnum\ifdefined\Umathchar\iffontchar\font#1 1\else0\fi\else0\fi=1 \char#1\relax\else{[U+#2]}\fi}\fi"""

_GREEK = {
    "α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "ε": "varepsilon", "ϵ": "epsilon", "ζ": "zeta",
    "η": "eta", "θ": "theta", "ι": "iota", "κ": "kappa", "λ": "lambda", "μ": "mu", "µ": "mu", "ν": "nu",
    "ξ": "xi", "π": "pi", "ρ": "rho", "σ": "sigma", "ς": "varsigma", "τ": "tau", "υ": "upsilon",
    "φ": "varphi", "ϕ": "phi", "χ": "chi", "ψ": "psi", "ω": "omega", "Γ": "Gamma", "Δ": "Delta",
    "Θ": "Theta", "Λ": "Lambda", "Ξ": "Xi", "Π": "Pi", "Σ": "Sigma", "Υ": "Upsilon", "Φ": "Phi", "Ψ": "Psi",
    "Ω": "Omega",
}  # fmt: skip
_MATH = {
    "−": "-", "×": r"\times", "±": r"\pm", "≤": r"\leq", "≥": r"\geq", "≈": r"\approx", "≠": r"\neq",
    "∞": r"\infty", "→": r"\rightarrow", "·": r"\cdot", "°": r"^\circ", "¹": "^1", "²": "^2", "³": "^3",
    **{letter: f"\\{name}" for letter, name in _GREEK.items()},
}  # fmt: skip
_COMMANDS = {
    "\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum", "<": "textless", ">": "textgreater",
    "|": "textbar", "'": "textquotesingle", "`": "textasciigrave", "ß": "ss", "æ": "ae", "Æ": "AE",
    "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "ı": "i", "–": "textendash",
    "—": "textemdash", "…": "dots", "‘": "textquoteleft", "’": "textquoteright", "“": "textquotedblleft",
    "”": "textquotedblright", "†": "dag", "‡": "ddag",
}  # fmt: skip
_REPLACEMENTS = {
    **{character: f"\\{character}" for character in "_%&#${}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # after \\, they would be its arguments
    '"': r"\texttt{\char34}",  # the default text font has no straight quote, and babel makes it a command
    **{character: f"\\{name}{{}}" for character, name in _COMMANDS.items()},
    **{character: f"\\ensuremath{{{math}}}" for character, math in _MATH.items()},
}
# By combining character, the accents that every font encoding has.
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u", "\u0307": ".",
    "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0323": "d", "\u0327": "c",
}  # fmt: skip
_LIGATURE = re.compile(r"([-,])(?=\1)")  # -- would be a dash, and ,, a quotation mark


def escaped(text: str) -> str:
    """LaTeX that prints `text` on one line. It may need `CHARACTER_MACRO`."""
    characters = "".join(map(_character, unicodedata.normalize("NFC", text)))
    return _LIGATURE.sub(r"\1\\kern0pt", characters)


def wrapped(text: str, width: int) -> str:
    """As `escaped`, for a table's cell with lines of at most `width` characters."""
    if len(text) <= width:
        return escaped(text)
    # A label such as nsga2(population=100) is broken after its method's name.
    name, bracket, options = unicodedata.normalize("NFC", text).partition("(")
    lines = [*textwrap.wrap(name, width), *textwrap.wrap(bracket + options, width)]
    return r"\begin{tabular}[t]{@{}l@{}}" + r"\\".join(map(escaped, lines)) + r"\end{tabular}"


def _character(character: str) -> str:
    if not character.isprintable():
        return " "
    if character in _REPLACEMENTS or character.isascii():
        return _REPLACEMENTS.get(character, character)
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{letter}}}"
    return f"\\jdfoCharacter{{{ord(character)}}}{{{ord(character):04X}}}"
