"""One scaling of the objectives, shared by all the fronts that are compared."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jdfo.core.errors import InputError
from jdfo.metrics._dominance import front_of
from jdfo.metrics._inputs import as_floats, as_fronts, as_point, as_points


@dataclass(frozen=True, eq=False, init=False)
class Normalisation:
    """The map that takes `ideal` to 0 and `nadir` to 1 in each objective.

    An objective in which the two are equal is shifted to 0 and keeps its units, so worse values stay worse.

    Attributes:
        ideal: `(m,)`.
        nadir: `(m,)`, nowhere below `ideal`.

    Examples:
        >>> import jdfo
        >>> first, second = [[0, 30], [4, 10]], [[1, 20], [6, 20]]
        >>> normalise = jdfo.metrics.Normalisation.of(first, second)
        >>> normalise(second)
        array([[0.25, 0.5 ],
               [1.5 , 0.5 ]])
    """

    ideal: np.ndarray
    nadir: np.ndarray

    def __init__(self, ideal: ArrayLike, nadir: ArrayLike) -> None:
        for name, value in ("ideal", ideal), ("nadir", nadir):
            point = as_floats(name, value).copy()
            if point.shape != (0,):
                as_point(name, value)
            point.flags.writeable = False
            object.__setattr__(self, name, point)
        if self.ideal.shape != self.nadir.shape or np.any(self.nadir < self.ideal):
            raise InputError(
                f"nadir must be as long as ideal and nowhere below it, but ideal is {self.ideal.tolist()} "
                f"and nadir is {self.nadir.tolist()}."
            )

    @classmethod
    def of(cls, *fronts: ArrayLike) -> "Normalisation":
        """The lowest and highest values on the joint nondominated front of `fronts`, each `(k, m)`.

        With no finite row at all, the map is the identity: `ideal` is 0 and `nadir` 1, and both are empty if
        m is unknown.
        """
        joint = front_of(np.vstack(as_fronts(fronts or [[]])))
        if not len(joint):
            return cls(np.zeros(joint.shape[1]), np.ones(joint.shape[1]))
        return cls(joint.min(axis=0), joint.max(axis=0))

    def __call__(self, f: ArrayLike) -> np.ndarray:
        """`f`, `(k, m)` or one point `(m,)`, normalised. Nothing is clipped, and no row is dropped."""
        values, objectives = as_floats("f", f), len(self.ideal)
        if not objectives:
            return values.copy()
        if values.shape != (objectives,):
            values = as_points("f", values, objectives, "the normalisation")
        return (values - self.ideal) / np.where(self.nadir > self.ideal, self.nadir - self.ideal, 1.0)
