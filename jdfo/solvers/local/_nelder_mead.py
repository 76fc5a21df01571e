"""Nelder and Mead's simplex method."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.options import number, overridden, switch
from jdfo.extend._context import Context
from jdfo.extend._method import Method
from jdfo.jaxutils.arrays import indices, take, tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import fast_sum
from jdfo.parts.points import Point
from jdfo.solvers.local._simplex import Simplex

REFLECT, EXPAND, OUTSIDE, INSIDE, SHRINK, BUILD = range(6)  # OUTSIDE and INSIDE are the contractions
# With `rebuild`, a simplex lasts this many iterations for each variable. A new one costs n evaluations, and
# forgets the shape that the old one had learned.
_ITERATIONS_PER_VARIABLE = 8


class NelderMeadMemory(NamedTuple):
    simplex: Simplex
    order: Array  # the rows from best to worst, as the iteration began
    stage: Array
    cursor: Array  # the place in `order` of the vertex that is being built or shrunk
    reflected: Point
    iterations: Array  # since the simplex was built


class NelderMead(Method):
    """Nelder-Mead simplex search, for one objective.

    An iteration reflects the worst vertex in the centroid of the others, and then expands or contracts that
    move. If nothing helps, the simplex shrinks towards its best vertex. The first simplex is the start and
    one `initial_step` along each axis, towards the further bound.

    Args:
        expansion: How far beyond the centroid an expansion goes, with the reflection at 1.
        contraction: How far from the centroid a contraction lies, likewise.
        shrinkage: The factor on the edges in a shrink.
        rebuild: In `MOGEN` with several objectives, replace a simplex after 8n iterations by a new one of the
            same size. Without that it flattens, and then spreads points along a front that is not optimal.

    `jdfo.extend.Method` has the remaining options.

    Examples:
        >>> import jdfo
        >>> bowl = jdfo.Problem(lambda x: (x - 0.3) @ (x - 0.3), [-2, -2], [2, 2])
        >>> jdfo.minimize(bowl, jdfo.NelderMead(), budget=300).x.round(6)
        array([[0.3, 0.3]])

    References:
        Nelder and Mead, A simplex method for function minimization, Computer Journal 7 (1965) 308-313.
    """

    restart: bool = switch(default=True)
    expansion: Any = number(default=2.0, above=1)
    contraction: Any = number(default=0.5, above=0, below=1)
    shrinkage: Any = number(default=0.5, above=0, below=1)
    rebuild: bool = switch(default=True)

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = Method.PAPER_OPTIONS | {"rebuild": False}
    _ALTERNATIVE: ClassVar[str] = "'mogen-nm'"

    def begin(self, context: Context, point: Point) -> NelderMeadMemory:
        simplex, one = Simplex.around(context, point, self.initial_step), jnp.ones((), np.int32)
        order = indices(len(point.x) + 1)
        return NelderMeadMemory(
            simplex=simplex, order=order, stage=one * BUILD, cursor=one, reflected=point, iterations=0 * one
        )

    def resume(self, context: Context, memory: NelderMeadMemory, point: Point) -> NelderMeadMemory:  # type: ignore[override]
        resumed = memory._replace(simplex=memory.simplex.containing(point))
        if not self.rebuild or len(point.f) == 1:
            return resumed
        # Any new nondominated point counts as a success, so a flat simplex never fails often enough to end.
        rebuilt = overridden(self, initial_step=memory.simplex.size).begin(context, point)
        return tree_where(memory.iterations >= _ITERATIONS_PER_VARIABLE * len(point.x), rebuilt, resumed)

    def step_size(self, memory: NelderMeadMemory) -> Array:
        return memory.simplex.size

    def propose(self, context: Context, memory: NelderMeadMemory) -> tuple[NelderMeadMemory, Array]:
        stage, x = memory.stage, memory.simplex.vertices.x
        order = batched_cond(stage == REFLECT, lambda: memory.simplex.order(context), memory.order)
        best, worst, current = (take(x, row) for row in (order[0], order[-1], order[memory.cursor]))
        centroid = fast_sum(jnp.where(indices(len(x)) != order[-1], x.T, 0)) / (len(x) - 1)
        factors = [jnp.ones_like(self.expansion), self.expansion, self.contraction, -self.contraction]
        moved = centroid + take(jnp.stack(factors), stage) * (centroid - worst)
        vertex = jnp.where(stage == SHRINK, best + self.shrinkage * (current - best), current)
        return memory._replace(order=order), jnp.where(stage < SHRINK, moved, vertex)[None]

    def update(
        self, context: Context, memory: NelderMeadMemory, points: Point
    ) -> tuple[NelderMeadMemory, Array]:
        simplex, order, stage, cursor = memory.simplex, memory.order, memory.stage, memory.cursor
        new, reflected, n = points.row(0), memory.reflected, len(order) - 1
        beats_best, beats_second_worst, beats_worst = (
            context.better(new, simplex.vertices.row(order[place])) for place in (0, n - 1, n)
        )
        beats_reflected, by_vertex = context.better(new, reflected), stage >= SHRINK
        contraction = jnp.where(beats_worst, OUTSIDE, INSIDE)
        after_reflection = jnp.where(beats_best, EXPAND, jnp.where(beats_second_worst, REFLECT, contraction))
        accepted = (stage == EXPAND) | ((stage == INSIDE) & beats_worst)
        accepted |= (stage == OUTSIDE) & (beats_reflected | ~context.better(reflected, new))
        otherwise = jnp.where(
            by_vertex, jnp.where(cursor == n, REFLECT, stage), jnp.where(accepted, REFLECT, SHRINK)
        )
        following = jnp.where(stage == REFLECT, after_reflection, otherwise).astype(np.int32)
        replaced = (by_vertex | (following == REFLECT)) & (
            indices(n + 1) == order[jnp.where(by_vertex, cursor, n)]
        )
        vertex = reflected.where((stage == EXPAND) & ~beats_reflected, new)
        ended = (following == REFLECT) & (stage != BUILD)
        return memory._replace(
            simplex=simplex.with_vertices(vertex, replaced),
            stage=following,
            cursor=jnp.where(by_vertex & (cursor < n), cursor + 1, 1),
            reflected=new.where(stage == REFLECT, reflected),
            iterations=memory.iterations + ended,
        ), ended
