"""`SearchStep`, a search step of DMS that keeps a memory and reads the history."""

import abc
from typing import Any, ClassVar

from jax import Array

from jdfo.core.options import Configurable
from jdfo.extend._context import Context
from jdfo.parts.points import Point


class SearchStep(Configurable, abc.ABC):
    """Points for `DMS(search=...)` to try before each poll. If one enters the archive, the poll is skipped.

    Unlike a plain function, it keeps a memory, reads `context.history` and `context.archive`, and works in
    the solver's variables and signs. Its points are not rounded to the mesh, so DMS's convergence theory
    then needs `globalization="sufficient-decrease"`. Options are declared as a solver's are, but are static.

    Attributes:
        HISTORY_SIZE: How many of the latest points `context.history` holds.
    """

    HISTORY_SIZE: ClassVar[int] = 1024

    def count(self, context: Context) -> int:
        """How many points it proposes at a time. It may depend on `context.space.n` and `objectives`."""
        return 1

    def begin(self, context: Context) -> Any:
        """The first memory: any pytree of arrays, whose shapes never change."""
        return ()

    @abc.abstractmethod
    def propose(self, context: Context, memory: Any, centre: Point, step: Array) -> Array:
        """The points to try, `(count, n)`. They are clipped to the box; NaN skips a row.

        `centre` is the point that would be polled, and `step` its step size.
        """

    def update(self, context: Context, memory: Any, points: Point, success: Array) -> tuple[Any, Any]:
        """The memory after those points are evaluated, and whether the search is over.

        If it is not, and no point had `success`, then `propose` is called again before the poll.
        """
        return memory, True
