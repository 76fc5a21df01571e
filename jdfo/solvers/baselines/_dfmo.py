"""DFMO: a `ListSolver` with an `Archive` of its own."""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo import Front
from jdfo.extend import (
    Archive,
    Capabilities,
    Context,
    ListSolver,
    Point,
    option,
    poll_directions,
    poll_points,
)

_LEAST_SHARE = 1 / 64  # of the initial step size, for known points
_RESOLUTION = 8  # no search is made with a step below this many roundings of 1


class Visit(NamedTuple):
    """The line searches around one listed point."""

    x: Array
    penalised: Array
    step: Array
    directions: Array  # each is followed by its negative
    direction: Array  # the number of the present one
    origin: Array  # of the present line search
    length: Array  # of its next trial; longer than `step` once one was accepted
    success: Array


class Memory(NamedTuple):
    listed: Archive  # nondominated in the penalised objectives
    steps: Array
    last_visit: Array
    visits: Array
    unit: Array  # of each objective, or 0 before the first point
    visit: Visit


class DFMO(ListSolver):
    """DFMO: line searches from a list of points, with an exact penalty.

    From a listed point it searches along each axis and along a random direction. A trial is accepted unless
    a listed point dominates it by a margin, and the step then doubles. So one search may add several points.
    If no search succeeds, the point's step size halves.

    Args:
        initial_step: The step size of a starting point, as a share of the box.
        min_step: The run ends when every step size is below this.
        forcing: The margin is `forcing * step**2`.
        penalty: The factor on the violation that is added to every objective; the paper's 1/ε.
        order: The next point is the one that has waited longest ("list"), or the one with the largest
            `gap * sqrt(step)` ("weighted").

    With `scale`, the margin and the penalty are in units of each objective's size at the first points.
    `jdfo.extend.ListSolver` has the remaining options.

    Examples:
        >>> import jdfo
        >>> jdfo.minimize(jdfo.problems.get("SP1"), jdfo.DFMO(), budget=300).evaluations
        300

    References:
        Liuzzi, Lucidi and Rinaldi, A derivative-free approach to constrained multiobjective nonsmooth
        optimization, SIAM Journal on Optimization 26 (2016) 2744-2774.
    """

    capacity: int = 512
    initial_step: float = option(0.25, above=0)
    min_step: float = option(1e-9, least=0)
    forcing: float = option(1e-6, least=0)
    penalty: float = option(1e3, above=0)
    order: str = option("weighted", choices=["list", "weighted"])

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {
        "scale": False, "start": "centre", "initial_step": 1.0, "order": "list",
    }  # fmt: skip

    @property
    def capabilities(self) -> Capabilities:
        # With cached outputs, a full list could take back evicted points for ever.
        return Capabilities(unordered_choices=True)

    def begin(self, context: Context) -> Memory:
        listed, visits = Archive.empty(self.capacity, context.space, context.objectives), jnp.int32(0)
        unit = jnp.full(context.objectives, not self.scale, context.space.dtype)
        steps, last_visit = jnp.full(self.capacity, self.initial_step), jnp.zeros(self.capacity, np.int32)
        memory = Memory(listed, steps, last_visit, visits, unit, None)  # type: ignore[arg-type]
        return memory._replace(visit=_visit(context, *self._next_start(memory)))

    def propose(self, context: Context, memory: Memory, front: Front) -> Array:
        visit = memory.visit
        direction = visit.directions[visit.direction][None]
        return poll_points(context.key, visit.origin, visit.length, direction, context.space)

    def update(self, context: Context, memory: Memory, points: Point, kept: Array) -> Memory:
        visit = memory.visit
        memory, penalised = self._offered(memory, points, visit.length, self.forcing * visit.length**2)
        accepted, went_on = memory.listed.new.any(), visit.length > visit.step
        # The later searches of this visit start from a point that has replaced the visited one.
        moves = accepted & jnp.all(penalised[0] <= visit.penalised)
        x = jnp.where(moves, points.x[0], visit.x)
        # After a success, the opposite direction is skipped.
        direction = jnp.where(
            accepted, visit.direction, jnp.where(went_on, visit.direction | 1, visit.direction) + 1
        )
        visit = visit._replace(
            x=x, penalised=jnp.where(moves, penalised[0], visit.penalised), direction=direction,
            origin=jnp.where(accepted, visit.origin, x), success=visit.success | accepted,
            length=jnp.where(accepted, 2 * visit.length, visit.step),
        )  # fmt: skip
        ended = direction >= len(visit.directions)
        visited = ended & jnp.all(memory.listed.f == visit.penalised, axis=1)
        memory = memory._replace(
            steps=jnp.where(visited & ~visit.success, visit.step / 2, memory.steps),
            last_visit=jnp.where(visited, memory.visits + 1, memory.last_visit),
            visits=memory.visits + ended,
        )
        start = self._next_start(memory)  # under vmap, `cond` would copy the whole list
        return memory._replace(visit=jax.lax.cond(ended, lambda: _visit(context, *start), lambda: visit))

    def absorb(self, context: Context, memory: Memory, points: Point, kept: Array) -> Memory:
        sizes = jnp.where(points.ok[:, None], jnp.abs(points.f), np.nan)
        unit = jnp.nan_to_num(jnp.nanquantile(sizes, 0.5, axis=0, method="lower"))
        memory = memory._replace(unit=jnp.where(memory.unit > 0, memory.unit, unit))
        # Known points may lie in a small cluster, which a long step would only leave.
        extent = jnp.max(jnp.abs(points.x - points.x[points.ok.argmax()]) * points.ok[:, None])
        step = jnp.clip(extent, _LEAST_SHARE * self.initial_step, self.initial_step)
        memory, _ = self._offered(memory, points, jnp.where(extent > 0, step, self.initial_step), 0)
        start, changed = self._next_start(memory), memory.listed.new.any()
        return memory._replace(
            visit=jax.lax.cond(changed, lambda: _visit(context, *start), lambda: memory.visit)
        )

    def has_converged(self, context: Context, memory: Memory) -> Array:
        return ~self._searchable(memory).any()

    def _offered(self, memory: Memory, points: Point, step: Any, margin: Any) -> tuple[Memory, Array]:
        """The memory with the points that the list accepts, and their penalised objectives."""
        unit = jnp.where(memory.unit > 0, memory.unit, 1)
        penalised = points.f + self.penalty * jnp.where(points.ok, points.violation, 0)[:, None] * unit
        usable = points.ok & jnp.isfinite(penalised).all(axis=1)
        listed = memory.listed.add(Point(points.x, penalised, jnp.where(usable, 0, np.inf)), margin * unit)
        steps, last_visit = (
            jnp.where(listed.new, step, memory.steps),
            jnp.where(listed.new, memory.visits, memory.last_visit),
        )
        return memory._replace(listed=listed, steps=steps, last_visit=last_visit), penalised

    def _searchable(self, memory: Memory) -> Array:
        least = jnp.maximum(self.min_step, _RESOLUTION * jnp.finfo(memory.steps.dtype).eps)
        return memory.listed.mask & (memory.steps >= least)

    def _next_start(self, memory: Memory) -> tuple[Array, Array, Array]:
        """The next point to visit, its penalised objectives and its step size."""
        listed = memory.listed
        priority = -memory.last_visit if self.order == "list" else listed.gaps() ** 2 * memory.steps
        priority = jnp.where(self._searchable(memory), priority, -np.inf)
        # On a CPU, this is many times as fast as `argmax`.
        slot = jnp.min(jnp.where(priority == priority.max(), jnp.arange(self.capacity), self.capacity))
        return listed.x[slot], listed.f[slot], memory.steps[slot]


def _visit(context: Context, x: Array, penalised: Array, step: Array) -> Visit:
    space = context.space
    axes = poll_directions(context.key, x, step, space, dense=False)[: space.n]
    mixture = jnp.sum(jax.random.normal(context.key, (space.n, 1), space.dtype) * axes, axis=0)
    directions = jnp.vstack([axes, mixture / jnp.linalg.norm(mixture)])
    directions = jnp.stack([directions, -directions], axis=1).reshape(-1, space.n)
    return Visit(x, penalised, step, directions, jnp.int32(0), x, step, jnp.array(False))
