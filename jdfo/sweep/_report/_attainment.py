"""Attainment surfaces: the boundary of what at least some number of a solver's runs weakly dominate."""

from typing import NamedTuple

import moocore
import numpy as np

from jdfo.sweep._report._thinning import thinned

_MAX_CORNERS = 1000  # of a surface that is drawn


class Surfaces(NamedTuple):
    """The corners of each, `(k, 2)`, minimised, by increasing f1; none if too few runs have a front."""

    best: np.ndarray  # attained by some run
    median: np.ndarray  # by at least half of the runs
    worst: np.ndarray  # by every run


def attainment_surfaces(fronts: list[np.ndarray]) -> Surfaces:
    """`fronts` are minimised, and have two objectives. An empty one attains nothing."""
    found = [front for front in fronts if len(front)]

    def attained_by(runs: int) -> np.ndarray:
        if runs > len(found):
            return np.zeros((0, 2))
        sets = np.repeat(np.arange(len(found)), [len(front) for front in found])
        # moocore rounds a percentile up to a whole number of runs.
        corners = moocore.eaf(np.vstack(found), sets, percentiles=[100 * (runs - 0.5) / len(found)])[:, :2]
        return thinned(corners[np.argsort(corners[:, 0])], _MAX_CORNERS)

    return Surfaces(
        best=attained_by(1), median=attained_by((len(fronts) + 1) // 2), worst=attained_by(len(fronts))
    )
