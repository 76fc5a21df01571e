"""Dennis and Torczon's multidirectional search."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.options import number, one_of, switch
from jdfo.extend._context import Context
from jdfo.extend._method import Method
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import fast_any, first_true
from jdfo.parts.points import Point, best_of
from jdfo.solvers.local._simplex import Simplex

REFLECT, EXPAND, SHRINK, BUILD = range(4)


class MDSMemory(NamedTuple):
    simplex: Simplex
    pivot: Array  # the row of the best vertex, as the iteration began
    stage: Array
    trial: Point  # the stage's vertices so far, in the simplex's rows
    evaluated: Array  # which rows those are
    best_reflected: Point  # what an expansion must beat


class Multidirectional(Method):
    """Multidirectional search, for one objective.

    An iteration reflects the whole simplex in its best vertex. If that finds a better point, it also tries
    longer edges and keeps the better of the two. Otherwise it shrinks the simplex. The first simplex is that
    of `NelderMead`.

    Args:
        expansion: The factor on the edges in an expansion.
        contraction: The factor in a shrink.
        rebuild: If the box has flattened the simplex against a bound, a shrink builds a new simplex.
            Without that, the method can never leave the bound.
        batch: "simplex", all n new vertices at once, or "vertex", one at a time. The points are the same, but
            "vertex" asks only once for vertices that coincide on a bound.

    `jdfo.extend.Method` has the remaining options.

    Examples:
        >>> import jdfo
        >>> bowl = jdfo.Problem(lambda x: (x - 0.3) @ (x - 0.3), [-2, -2], [2, 2])
        >>> jdfo.minimize(bowl, jdfo.Multidirectional(), budget=300).x.round(6)
        array([[0.3, 0.3]])

    References:
        Dennis and Torczon, Direct search methods on parallel machines, SIAM Journal on Optimization 1 (1991)
        448-474.
    """

    restart: bool = switch(default=True)
    expansion: Any = number(default=2.0, above=1)
    contraction: Any = number(default=0.5, above=0, below=1)
    rebuild: bool = switch(default=True)
    batch: str = one_of("simplex", "vertex", default="simplex")

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = Method.PAPER_OPTIONS | {"rebuild": False}
    _ALTERNATIVE: ClassVar[str] = "'mogen-mds'"

    def batch_size(self, n: int) -> int:
        return n if self.batch == "simplex" else 1

    def begin(self, context: Context, point: Point) -> MDSMemory:
        simplex, zero = Simplex.around(context, point, self.initial_step), jnp.zeros((), np.int32)
        return MDSMemory(
            simplex=simplex, pivot=zero, stage=zero + BUILD, trial=simplex.vertices,
            evaluated=jnp.zeros(len(point.x) + 1, bool), best_reflected=point,
        )  # fmt: skip

    def resume(self, context: Context, memory: MDSMemory, point: Point) -> MDSMemory:  # type: ignore[override]
        return memory._replace(simplex=memory.simplex.containing(point))

    def step_size(self, memory: MDSMemory) -> Array:
        return memory.simplex.size

    def _rows(self, evaluated: Array, pivot: Array) -> Array:
        """The vertices of the next batch."""
        row = indices(len(evaluated))
        if self.batch == "vertex":
            return first_true(~evaluated & (row != pivot))[None]
        return row[:-1] + (row[:-1] >= pivot)

    def propose(self, context: Context, memory: MDSMemory) -> tuple[MDSMemory, Array]:
        stage, x = memory.stage, memory.simplex.vertices.x
        starting = (stage == REFLECT) & ~jnp.any(memory.evaluated)
        pivot = batched_cond(starting, lambda: memory.simplex.order(context)[0], memory.pivot)
        centre, vertices = take(x, pivot), take(x, self._rows(memory.evaluated, pivot))
        factor = jnp.where(stage == REFLECT, -1, jnp.where(stage == EXPAND, self.expansion, self.contraction))
        points = jnp.where(stage == BUILD, vertices, centre + factor * (vertices - centre))
        return memory._replace(pivot=pivot), points

    def _rebuilt_if_flat(self, context: Context, memory: MDSMemory, shrinking: Array) -> MDSMemory:
        """The memory at the start of a shrink, with a full-dimensional simplex in place of a flat one."""
        simplex = memory.simplex
        flat = shrinking & ~jnp.all(fast_any(simplex.vertices.x[0, :, None] != simplex.vertices.x.T))

        def rebuilt() -> tuple[Simplex, Array]:
            return Simplex.around(context, simplex.vertices.row(memory.pivot), simplex.size), 0 * memory.pivot

        simplex, pivot = batched_cond(flat, rebuilt, (simplex, memory.pivot))
        return memory._replace(simplex=simplex, pivot=pivot)

    def update(self, context: Context, memory: MDSMemory, points: Point) -> tuple[MDSMemory, Array]:
        simplex, pivot, stage = memory.simplex, memory.pivot, memory.stage
        row, x = indices(len(memory.evaluated)), simplex.vertices.x
        others = answered = row != pivot
        if self.batch == "vertex":  # one point answers for every vertex that coincides with its own
            answered &= ~fast_any(x != take(x, self._rows(memory.evaluated, pivot)))
        trial = points.row(row - (row > pivot)).where(answered, memory.trial)
        evaluated = memory.evaluated | answered
        complete = jnp.all(evaluated | ~others)
        best = trial.row(batched_cond(complete, lambda: best_of(context.better, trial, others), pivot))
        to_beat = simplex.vertices.row(pivot).where(stage == REFLECT, memory.best_reflected)
        improved = context.better(best, to_beat)
        following = jnp.where(stage == REFLECT, jnp.where(improved, EXPAND, SHRINK), REFLECT).astype(np.int32)
        memory = memory._replace(
            simplex=simplex.with_vertices(trial, others & complete & (improved | (stage >= SHRINK))),
            stage=jnp.where(complete, following, stage), trial=trial, evaluated=evaluated & ~complete,
            best_reflected=best.where(stage == REFLECT, memory.best_reflected),
        )  # fmt: skip
        if self.rebuild:
            memory = self._rebuilt_if_flat(context, memory, complete & (following == SHRINK))
        return memory, complete & ((stage == EXPAND) | (stage == SHRINK))
