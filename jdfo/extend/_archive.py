"""The archive of nondominated points, as users see it."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jdfo.core.space import Space
from jdfo.core.state import Front
from jdfo.core.trials import Trials
from jdfo.jaxutils.reductions import fused_reduce, max_of, min_of
from jdfo.jaxutils.tree import pytree
from jdfo.parts.bulk_merge import merge_at_once
from jdfo.parts.nondominated import NondominatedArchive, check_capacity
from jdfo.parts.points import Point

# For so few rows, a loop over them is faster on a CPU.
_MAX_ROWS_IN_TURN = 64


@pytree
class Archive:
    """Mutually nondominated points with distinct values, in a fixed number of slots. It is a pytree.

    A point keeps its slot for as long as it stays, so an array `(capacity,)` of your own can hold something
    about each, such as its step size. Until a point is feasible, the archive holds the least infeasible one,
    with its violation for every objective. A full archive evicts its most crowded point, but never the best
    in an objective.
    """

    _points: NondominatedArchive
    _last_added: Array  # the clock before the last `add`
    _feasible: Array

    @staticmethod
    def empty(capacity: int, space: Space, objectives: int) -> "Archive":
        """An archive with room for `capacity` points of `space`."""
        check_capacity(capacity, objectives)
        points = NondominatedArchive.empty(capacity, space.n, objectives, space.dtype)
        return Archive(points, points.clock, jnp.array(False))

    def add(self, points: Point | Trials, margin: Any = 0.0) -> "Archive":
        """The archive after it is offered each row that is `ok`, in turn.

        A point is refused if a member weakly dominates it, after `margin`, a number or `(m,)`, is subtracted
        from that member. Otherwise it replaces the members that it dominates. Without a margin, over 64 rows
        are merged at once. The same points result, except in which ones a full archive evicts.
        """
        feasible = points.ok & (points.violation == 0)
        any_feasible = self._feasible | jnp.any(feasible)
        f = jnp.where(any_feasible, points.f, points.violation[:, None])
        cleared = self._points.cleared(any_feasible & ~self._feasible)
        offered = jnp.where(any_feasible, feasible, points.ok)
        if len(f) > _MAX_ROWS_IN_TURN and isinstance(margin, int | float) and margin == 0:
            merged = merge_at_once(cleared, points.x, f, offered)
        else:
            margin = jnp.broadcast_to(jnp.where(any_feasible, margin, 0), f.shape[1:]).astype(f.dtype)
            merged = cleared.merge(points.x, f, offered, margin)
        return Archive(merged, self._points.clock, any_feasible)

    def discard(self, slots: Array) -> "Archive":
        """The archive without the points in the mask `slots`."""
        return Archive(self._points.without(slots), self._last_added, self._feasible)

    @property
    def x(self) -> Array:
        """`(capacity, n)`."""
        return self._points.x.data

    @property
    def f(self) -> Array:
        """`(capacity, m)`."""
        return self._points.f.mT

    @property
    def mask(self) -> Array:
        """Which slots hold a point."""
        return self._points.mask

    @property
    def new(self) -> Array:
        """Which slots the last `add` filled."""
        return self.mask & (self._points.timestamp >= self._last_added[..., None])

    @property
    def feasible(self) -> Array:
        """Whether its points are feasible."""
        return self._feasible

    @property
    def evicted(self) -> Array:
        """How many nondominated points it has dropped or refused for lack of room."""
        return self._points.evicted

    @property
    def front(self) -> Front:
        """Its feasible points, as `Algorithm.on_front` returns them."""
        return Front(self.x, self.f, self.mask & self._feasible[..., None])

    def ranges(self) -> Array:
        """`(m,)`, each objective's highest value less its lowest. It is 0 with fewer than two points."""
        f, mask = self._points.f, self.mask[None]
        lowest, highest = fused_reduce(min_of(f, mask), max_of(f, mask))
        return jnp.clip(highest - lowest, 0, jnp.finfo(f.dtype).max)

    def gaps(self) -> Array:
        """`(capacity,)`, each point's largest distance to a neighbour in one objective, over its range."""
        return jnp.where(self.mask, self._points.largest_gaps(self._points.span()), 0)
