"""Small pieces of text for people to read."""

import itertools
from collections.abc import Sequence

_UNITS = {"d": 86400, "h": 3600, "min": 60, "s": 1}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    """In the two largest units that it has, as in "3 h 20 min"."""
    if seconds < 9.95:
        return f"{seconds:.2g} s" if seconds >= 0.001 else "under 0.001 s"
    for (large, size), (small, part) in itertools.pairwise(_UNITS.items()):
        whole, rest = divmod(round(seconds / part), size // part)
        if whole and seconds >= size - 0.5:
            return f"{whole:,} {large}" + f" {rest} {small}" * bool(rest)
    return f"{seconds:.0f} s"


def distinguishable(low: float, high: float) -> tuple[str, str]:
    """Both numbers with the fewest digits in which they differ, and at least three."""
    digits = next((digits for digits in range(3, 18) if f"{low:.{digits}g}" != f"{high:.{digits}g}"), 3)
    return f"{low:.{digits}g}", f"{high:.{digits}g}"


def typeset(number: str) -> str:
    """With a true minus sign, and without the padding of an exponent."""
    return number.replace("e+0", "e").replace("e-0", "e-").replace("-", "−")


def aligned(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> str:
    """Rows of equal length as lines. The columns numbered in `right` are aligned to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = (
        (cell.rjust(widths[i]) if i in right else cell.ljust(widths[i]) for i, cell in enumerate(row))
        for row in rows
    )
    return "".join("  ".join(cells).rstrip() + "\n" for cells in padded)
