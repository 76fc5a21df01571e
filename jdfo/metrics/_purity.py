"""How much of each front survives when all are pooled."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from jdfo.metrics._dominance import front_of, nondominated
from jdfo.metrics._inputs import as_fronts, check_choice


def purity(fronts: Iterable[ArrayLike], *, share: Literal["own", "joint"] = "own") -> np.ndarray:
    """For each front, the number of its points on the joint nondominated front, as a share. Higher is better.

    Args:
        fronts: Arrays `(k, m)`, each with its own k. Each stands for the set of its distinct, finite,
            nondominated rows. A point that several fronts hold counts for each.
        share: "own" divides by the front's size, as Direct MultiSearch's authors do. "joint" divides by the
            joint front's size, as MOGEN's do.

    Returns:
        `(len(fronts),)`. An empty front has 0.

    Examples:
        >>> import jdfo
        >>> fronts = [[[0, 4], [1, 3], [2, 2]], [[2, 3], [3, 1]]]
        >>> jdfo.metrics.purity(fronts), jdfo.metrics.purity(fronts, share="joint")
        (array([1. , 0.5]), array([0.75, 0.25]))
    """
    check_choice("share", share, "own", "joint")
    sets = [front_of(front) for front in as_fronts(fronts)]
    if not sets:
        return np.zeros(0)
    sizes, pool = np.array([len(front) for front in sets]), np.vstack(sets)
    survives = nondominated(pool)
    survivors = np.bincount(np.repeat(np.arange(len(sets)), sizes)[survives], minlength=len(sets))
    return survivors / np.maximum(sizes if share == "own" else len(front_of(pool[survives])), 1)
