"""Finding problems by name."""

import inspect
from typing import Any

from jdfo.core.errors import unknown_name
from jdfo.problems import _constrained, _deb, _dtlz, _seeded, _standalone, _thesis, _three_impulse, _wfg, _zdt
from jdfo.problems._benchmark import Benchmark
from jdfo.problems._definition import CatalogueEntry, Definition

_COLLECTION: dict[str, CatalogueEntry] = {
    f"dms/{name}": entry
    for family in (_standalone, _seeded, _deb, _zdt, _dtlz, _wfg)
    for name, entry in family.COLLECTION.items()
}
SUITES = {
    "dms": sorted(_COLLECTION, key=str.lower),
    "zdt": [*_zdt.TEXTBOOK],
    "dtlz": [*_dtlz.TEXTBOOK],
    "multiglods": [*_zdt.TEXTBOOK, "DTLZ1", "DTLZ2", "DTLZ3", "DTLZ5", "DTLZ7", *_deb.MULTIGLODS],
    "constrained": [*_constrained.TEXTBOOK],
    "thesis": [*_thesis.EXAMPLES],
}
_ENTRIES: dict[str, CatalogueEntry] = {
    **_zdt.TEXTBOOK,
    **_dtlz.TEXTBOOK,
    **_deb.MULTIGLODS,
    **_standalone.TEXTBOOK,
    **_constrained.TEXTBOOK,
    **_thesis.EXAMPLES,
    "three-spheres": _thesis.three_spheres,
    "three-impulse": _three_impulse.three_impulse,
    "three-impulse-bounds": _three_impulse.three_impulse(constrained=False),
    **{name: _COLLECTION[name] for name in SUITES["dms"]},
}
# Later keys win, so a name without a prefix means the textbook problem if there is one.
_ALIASES = {
    "welded_beam": "welded-beam",
    "weldedbeam": "welded-beam",
    "Witting": "thesis/3.20",
    "Okabe1": "thesis/3.21",
    **{name.removeprefix("dms/"): name for name in _COLLECTION},
    **{name: name for name in _ENTRIES},
}
_BY_LOWER_CASE = {alias.lower(): name for alias, name in _ALIASES.items()}


def get(name: str, **options: Any) -> Benchmark:
    """The problem called `name`.

    Args:
        name: One of `names()`, in any letter case. `"DTLZ6"` is the textbook problem and `"dms/DTLZ6"` the
            one in the DMS collection. The prefix may be left out where only the collection has the name.
        **options: `n` variables for textbook ZDT and three-spheres; `n` and `m` objectives for textbook
            DTLZ; `matrix`, `(n, n)`, for DPAM1 and the linked ZDT problems; `C`, `alpha`, `beta` and `gamma`
            for lovison5 and lovison6; `constrained` for three-impulse.

    Raises:
        InputError: If the name or an option is unknown, or an option has a bad value.

    Examples:
        >>> from jdfo import problems
        >>> problems.get("dtlz2", m=5)
        Benchmark('DTLZ2', 14 variables)
        >>> problems.get("sp1")
        Benchmark('dms/SP1', 2 variables)
    """
    canonical = _BY_LOWER_CASE.get(name.lower()) if isinstance(name, str) else None
    if canonical is None:
        raise unknown_name("problem", name, _ALIASES, "jdfo.problems.names() lists them all.")
    entry, accepted = _ENTRIES[canonical], options_of(canonical)
    for option in options:
        if option not in accepted:
            hint = f"{canonical} takes: {', '.join(accepted) or 'none'}."
            raise unknown_name("option", option, accepted, hint)
    return Benchmark(canonical, entry if isinstance(entry, Definition) else entry(**options))


def options_of(canonical: str) -> list[str]:
    entry = _ENTRIES[canonical]
    return [] if isinstance(entry, Definition) else list(inspect.signature(entry).parameters)


def suite(name: str) -> list[Benchmark]:
    """A named set of problems, each with its default options.

    Args:
        name: In any letter case: `"dms"`, the 100 problems of the Direct MultiSearch collection; `"zdt"`;
            `"dtlz"`; `"multiglods"`, the 14 of the MultiGLODS paper; `"constrained"`; or `"thesis"`, the
            ten continuation examples of Salinas Márquez's thesis.

    Examples:
        >>> from jdfo import problems
        >>> [problem.name for problem in problems.suite("constrained")]
        ['BNH', 'TNK', 'OSY', 'welded-beam']
    """
    members = SUITES.get(name.lower()) if isinstance(name, str) else None
    if members is None:
        raise unknown_name("suite", name, SUITES)
    return [get(member) for member in members]


def names() -> list[str]:
    """The canonical name of every problem, with those of the DMS collection last.

    Examples:
        >>> from jdfo import problems
        >>> problems.names()[0], problems.names()[-1]
        ('ZDT1', 'dms/ZLT1')
    """
    return list(_ENTRIES)
