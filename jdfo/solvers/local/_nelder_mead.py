"""Nelder and Mead's simplex method."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.options import number, switch
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import fast_sum
from jdfo.parts.context import Context
from jdfo.parts.points import Point
from jdfo.solvers.local._method import Method
from jdfo.solvers.local._simplex import Simplex

REFLECT, EXPAND, OUTSIDE, INSIDE, SHRINK, BUILD = range(6)


class Amoeba(NamedTuple):
    simplex: Simplex
    order: Array  # the rows from best to worst, as the iteration began
    stage: Array
    cursor: Array  # the place in `order` of the vertex that is being built or shrunk
    reflected: Point


class NelderMead(Method):
    """Nelder-Mead simplex search, for one objective.

    An iteration reflects the worst vertex in the centroid of the others, and then expands or contracts that
    move. If nothing helps, the simplex shrinks towards its best vertex. The first simplex is the start and
    one `initial_step` along each axis, towards the roomier side of the box.

    Args:
        expansion: How far beyond the centroid an expansion goes, with the reflection at 1.
        contraction: How far from the centroid a contraction lies, likewise.
        shrinkage: The factor on the edges in a shrink.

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

    _LIFTED: ClassVar[str] = "'mogen-nm'"

    def begin(self, context: Context, point: Point) -> Amoeba:
        simplex, one = Simplex.around(context, point, self.initial_step), jnp.ones((), np.int32)
        return Amoeba(simplex, indices(len(point.x) + 1), one * BUILD, one, point)

    def resume(self, context: Context, memory: Amoeba, point: Point) -> Amoeba:  # type: ignore[override]
        return memory._replace(simplex=memory.simplex.through(point))

    def step_size(self, memory: Amoeba) -> Array:
        return memory.simplex.size

    def propose(self, context: Context, memory: Amoeba) -> tuple[Amoeba, Array]:
        stage, x = memory.stage, memory.simplex.vertices.x
        order = batched_cond(stage == REFLECT, lambda: memory.simplex.order(context), memory.order)
        best, worst, current = (
            x.at[row].get(mode="clip") for row in (order[0], order[-1], order[memory.cursor])
        )
        centroid = fast_sum(jnp.where(indices(len(x)) != order[-1], x.T, 0)) / (len(x) - 1)
        reach = jnp.stack(
            [jnp.ones_like(self.expansion), self.expansion, self.contraction, -self.contraction]
        )
        moved = centroid + reach.at[stage].get(mode="clip") * (centroid - worst)
        vertex = jnp.where(stage == SHRINK, best + self.shrinkage * (current - best), current)
        return memory._replace(order=order), jnp.where(stage < SHRINK, moved, vertex)[None]

    def update(self, context: Context, memory: Amoeba, points: Point) -> tuple[Amoeba, Array]:
        simplex, order, stage, cursor, reflected = memory
        new, n = points.row(0), len(order) - 1
        best, next_worst, worst = (
            context.better(new, simplex.vertices.row(order[place])) for place in (0, n - 1, n)
        )
        beats_reflected = context.better(new, reflected)
        following = jnp.where(
            stage == REFLECT,
            jnp.where(best, EXPAND, jnp.where(next_worst, REFLECT, jnp.where(worst, OUTSIDE, INSIDE))),
            jnp.where(
                stage >= SHRINK,
                jnp.where(cursor == n, REFLECT, stage),
                jnp.where(
                    (stage == EXPAND)
                    | ((stage == OUTSIDE) & (beats_reflected | ~context.better(reflected, new)))
                    | ((stage == INSIDE) & worst),
                    REFLECT,
                    SHRINK,
                ),
            ),
        ).astype(np.int32)
        placed = (stage >= SHRINK) | (following == REFLECT)
        row = order[jnp.where(stage >= SHRINK, cursor, n)]
        vertex = reflected.where((stage == EXPAND) & ~beats_reflected, new)
        simplex = simplex.with_vertex(vertex, placed & (indices(n + 1) == row))
        cursor = jnp.where((stage >= SHRINK) & (cursor < n), cursor + 1, 1)
        memory = Amoeba(simplex, order, following, cursor, new.where(stage == REFLECT, reflected))
        return memory, (following == REFLECT) & (stage != BUILD)
