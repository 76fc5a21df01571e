"""Finding problems by name."""

import fnmatch
import inspect
from collections.abc import Collection
from typing import Any

from jdfo.core.errors import unknown_name
from jdfo.problems import (
    _constrained,
    _deb,
    _dtlz,
    _mw,
    _re,
    _seeded,
    _standalone,
    _thesis,
    _three_impulse,
    _uf,
    _wfg,
    _wfg_scalable,
    _zdt,
)
from jdfo.problems._benchmark import Benchmark
from jdfo.problems._definition import CatalogueEntry, Definition

_COLLECTION: dict[str, CatalogueEntry] = {
    f"dms/{name}": entry
    for family in (_standalone, _seeded, _deb, _zdt, _dtlz, _wfg)
    for name, entry in family.COLLECTION.items()
}
# A pattern reaches these suites only if it matches no other problem, so a new suite changes no one's sweep.
_ADDED_SUITES: dict[str, dict[str, CatalogueEntry]] = {
    "wfg": {f"wfg/{name}": entry for name, entry in _wfg_scalable.TEXTBOOK.items()},
    "uf": {**_uf.TEXTBOOK},
    "mw": {**_mw.TEXTBOOK},
    "re": {**_re.TEXTBOOK},
}
_ADDED = {name: entry for members in _ADDED_SUITES.values() for name, entry in members.items()}
SUITES = {
    "dms": sorted(_COLLECTION, key=str.lower),
    "zdt": [*_zdt.TEXTBOOK],
    "dtlz": [*_dtlz.TEXTBOOK],
    "multiglods": [*_zdt.TEXTBOOK, "DTLZ1", "DTLZ2", "DTLZ3", "DTLZ5", "DTLZ7", *_deb.MULTIGLODS],
    "constrained": [*_constrained.TEXTBOOK],
    "thesis": [*_thesis.EXAMPLES],
    **{name: [*members] for name, members in _ADDED_SUITES.items()},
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
    **_ADDED,
    **{name: _COLLECTION[name] for name in SUITES["dms"]},
}
# Later keys win, so a name without a prefix means the textbook problem if that has no prefix either.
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
            `"WFG1"` is the collection's `"dms/WFG1"`, but with `n`, `m` or `k` it is `"wfg/WFG1"`.
        **options: `n` variables for textbook ZDT, UF, MW and three-spheres; `n` and `m` objectives for
            textbook DTLZ, MW4, MW8 and MW14; `n`, `m` and `k` position variables for WFG; `matrix`,
            `(n, n)`, for DPAM1 and the linked ZDT problems; `C`, `alpha`, `beta` and `gamma` for lovison5
            and lovison6; `constrained` for three-impulse.

    Raises:
        InputError: If the name or an option is unknown, or an option has a bad value.

    Examples:
        >>> from jdfo import problems
        >>> problems.get("dtlz2", m=5)
        Benchmark('DTLZ2', 14 variables)
        >>> problems.get("sp1")
        Benchmark('dms/SP1', 2 variables)
        >>> problems.get("WFG4"), problems.get("WFG4", m=5)
        (Benchmark('dms/WFG4', 8 variables), Benchmark('wfg/WFG4', 28 variables))
    """
    canonical = canonical_name(name, options) if isinstance(name, str) else None
    if canonical is None:
        raise unknown_name("problem", name, _ALIASES, "jdfo.problems.names() lists them all.")
    entry, accepted = _ENTRIES[canonical], options_of(canonical)
    for option in options:
        if option not in accepted:
            hint = f"{canonical} takes: {', '.join(accepted) or 'none'}."
            raise unknown_name("option", option, accepted, hint)
    return Benchmark(canonical, entry if isinstance(entry, Definition) else entry(**options))


def canonical_name(name: str, options: Collection[str]) -> str | None:
    """Of the problem that `name` means when it is given with these options."""
    scalable = _BY_LOWER_CASE.get(f"wfg/{name.lower()}")
    if scalable is not None and set(options) & set(options_of(scalable)):
        return scalable
    return _BY_LOWER_CASE.get(name.lower())


def matching(pattern: str, options: Collection[str]) -> list[str]:
    """The canonical names that a shell pattern means with these options. It may leave out a prefix."""
    for candidates in [name for name in _ENTRIES if name not in _ADDED], _ADDED:
        for prefix in "", "*/":
            found = [
                name for name in candidates if fnmatch.fnmatchcase(name.lower(), prefix + pattern.lower())
            ]
            if found and prefix:
                return [_without_prefix(name, options) for name in found]
            if found:
                return found
    return []


def _without_prefix(canonical: str, options: Collection[str]) -> str:
    meant = canonical_name(canonical.rpartition("/")[2], options)
    return meant if meant in _ADDED else canonical


def options_of(canonical: str) -> list[str]:
    entry = _ENTRIES[canonical]
    return [] if isinstance(entry, Definition) else list(inspect.signature(entry).parameters)


def suite(name: str) -> list[Benchmark]:
    """A named set of problems, each with its default options.

    Args:
        name: In any letter case: `"dms"`, the 100 problems of the Direct MultiSearch collection; `"zdt"`;
            `"dtlz"`; `"wfg"`; `"uf"`; `"mw"`, 14 with constraints; `"re"`, 16 from engineering;
            `"multiglods"`, the 14 of the MultiGLODS paper; `"constrained"`, four classics; or `"thesis"`,
            the ten continuation examples of Salinas Márquez's thesis.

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
