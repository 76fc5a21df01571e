"""MultiGLODS, and GLODS as its case of one objective."""

from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jdfo.core.algorithm import Capabilities, LocalOptima
from jdfo.core.dominance import dominates
from jdfo.core.options import number, one_of, size, switch
from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.core.state import Front
from jdfo.core.trials import Trials
from jdfo.jaxutils.reductions import any_each, fast_sum, masked_argmax
from jdfo.parts import sampling
from jdfo.parts.barrier import BarrierValues, extreme_barrier
from jdfo.parts.search import SEARCH_KEY
from jdfo.solvers.direct._neighbourhoods import Neighbourhoods, Rules
from jdfo.solvers.direct._search_poll import EXPLORE, POLL, START, Cycle, SearchPoll

_MAX_DOMINATORS = 8


def _usual_radius(space: Space) -> Array:
    """Distances grow with the dimension, and so must the radius, or no two searches would ever meet."""
    return min(2 ** (space.n.bit_length() - 1) / 32, 0.5) * jnp.max(space.width)


def _balanced_priority(points: Neighbourhoods, turn: Array) -> Array:
    """Mostly the point with the most to add, on any front. Three turns in eight go to the global front.

    Two of those take its newest point: staying in one place refines the step, and the gain then spreads.
    """
    need = points.step_size * points.spacing
    priority = jnp.where(points.leading & (turn % 8 == 0), need, -1 / need)
    return jnp.where(points.leading & (turn % 4 == 1), points.timestamp, priority)


class MultiGLODS(SearchPoll):
    """Global and local multiobjective optimization by direct search.

    A search step starts new direct searches all over the box. Each point has a comparison radius, and
    competes only with the points whose radius reaches it. So searches merge when they meet, and one that
    settles on a local front is kept. `Result.fronts` parts the global front from the local ones.

    Args:
        capacity: The most points in the list, active or not. By default 4,096, and down to 1,024 as n grows.
        initial_step: By default n/32 of the box, rounded down to a power of two, and at most 1/2.
        radius: The initial comparison radius, at least the step. Of two fronts within about twice this
            distance, only the better is found. A smaller radius parts them, but needs a larger budget.
        sampler: The search step's points: "sobol", "halton", "latin", "random" or "centres" (2^n-centres).
        search_size: How many of them; n by default.
        trigger: Search after `patience` failed polls in a row ("failures"), or when at most one active
            point has a step left to poll ("steps").
        patience: See `trigger`.
        order: The next centre is the active point with the largest step ("step"); the same, but from the
            global front first, or the lowest for one objective ("best"); or mostly the one with the
            largest `step * distance to its nearest neighbour`, with some turns kept for the global front
            ("balanced").
        keep_radius: Give every point the initial radius, start every search point at the initial step, and
            let no step outgrow that. If off, a point inherits from its poll centre or from the points that it
            beats, as in the paper.
        persist: Go on searching when every active point has converged, until the budget is spent.

    The other options are those of `DMS`, less `search`. Here `min_step` is 1e-6.

    Examples:
        >>> import jdfo
        >>> result = jdfo.minimize(jdfo.problems.get("CAM2"), "multiglods", budget=20_000)
        >>> [round(float(front.x[:, 1].mean()), 1) for front in result.fronts]
        [0.9, 0.2, 0.6]

    References:
        Custódio and Madeira, MultiGLODS: global and local multiobjective optimization using direct search,
        Journal of Global Optimization 72 (2018) 323-345.
    """

    capacity: int | None = size(default=None, minimum=2)
    initial_step: float | None = number(default=None, above=0)
    min_step: float = number(default=1e-6, least=0)
    radius: float | None = number(default=None, above=0)
    sampler: str = one_of(*sampling.SAMPLERS, default="sobol")
    search_size: int | None = size(default=None)
    trigger: str = one_of("failures", "steps", default="failures")
    patience: float = number(default=3.0, least=1)
    order: str = one_of("step", "best", "balanced", default="balanced")
    keep_radius: bool = switch(default=True)
    persist: bool = switch(default=True)

    _PAPER: ClassVar[dict[str, Any]] = {
        "scale": False, "cache": False, "capacity": 8192, "start": "line", "min_step": 1e-3, "expansion": 1.0,
        "directions": "coordinate", "project": False, "combine": False, "order": "step", "keep_radius": False,
        "persist": False,
    }  # fmt: skip

    def _first_step(self, run: RunContext) -> Array:
        if self.initial_step is not None:
            return jnp.asarray(self.initial_step)
        space = run.space
        usual = space.n * jnp.max(space.width) if self.paper else _usual_radius(space)
        return usual if self.radius is None else jnp.minimum(usual, self.radius)

    def _first_radius(self, run: RunContext) -> Array:
        return jnp.maximum(self._first_step(run), 0 if self.radius is None else self.radius)

    def _empty_list(self, run: RunContext) -> Neighbourhoods:
        space = run.space
        # Each comparison costs capacity * n.
        capacity = self.capacity or min(max(16_384 // space.n, 1024), 4096)
        return Neighbourhoods.empty(capacity, space.n, run.counts.objectives, space.dtype)

    def _merge(
        self, run: RunContext, cycle: Cycle, trials: Trials, admitted: BarrierValues, start_step: Array
    ) -> tuple[Cycle, Array]:
        centre, points = cycle.centre, cycle.points
        polled = (cycle.stage >= POLL) & ~admitted.first_feasible
        lattice = self.globalization == "lattice"
        radius = self._first_radius(run)
        rules = Rules(
            polled=polled,
            centre=centre.stamp,
            step_size=jnp.where(polled, centre.step, start_step),
            radius=radius if self.keep_radius else jnp.where(polled, centre.step, radius),
            inherit=not self.keep_radius,
            ties=self._keeps_ties(),
            forcing=None if lattice else self._margin(jnp.ones_like(centre.step), trials, admitted),
            resolution=run.space.resolution,
        )
        # A poll point that loses to its centre matters only if it dominates an active point.
        loses = polled & dominates(centre.f, admitted.f.T)
        offered = admitted.mask & (~loses | points.could_merge(trials.x, admitted.f, centre.x, rules))
        cycle = replace(cycle, points=points.merge(trials.x, admitted.f, offered, rules))
        return cycle, any_each(cycle.is_new & cycle.points.active)[0]

    def on_observe(self, run: RunContext, state: Cycle, trials: Trials) -> Cycle:
        """Every isolated point starts a search of its own, so only the better ones are taken, best first."""
        admitted = extreme_barrier(trials, run.constrained)
        f = admitted.f.T
        dominators = fast_sum(admitted.mask & dominates(f[:, None], f[..., None]))
        trials = replace(trials, ok=admitted.mask & (dominators < _MAX_DOMINATORS))
        order = jnp.argsort(dominators)
        seen = super().on_observe(run, state, trials.map_rows(lambda rows: rows[order]))
        points = seen.points
        deferred = ~points.leading & (state.points.leading | (points.timestamp >= state.points.clock))
        return replace(
            seen, points=replace(points, spacing=jnp.where(deferred, points.spacing / 8, points.spacing))
        )

    def _keeps_ties(self) -> bool:
        """The paper admits a point with the same values as a neighbour, and so fills every plateau."""
        return self.paper

    def _update_steps(self, run: RunContext, cycle: Cycle, success: Array) -> Cycle:
        points: Neighbourhoods = cycle.points
        grows = cycle.is_new & points.active & (cycle.stage > EXPLORE)
        polled = cycle.is_centre & (cycle.stage == POLL)
        shrinks = polled & (points.clock == cycle.opened)
        step = jnp.where(grows, self._expanded(run, points.step_size), points.step_size)
        if self.keep_radius:
            step = jnp.minimum(step, self._first_step(run))
        step = jnp.where(shrinks, step * self.contraction, step)
        return replace(
            cycle,
            points=replace(
                points, step_size=step, radius=jnp.maximum(points.radius, step), polled=points.polled | polled
            ),
        )

    def _select(self, run: RunContext, cycle: Cycle, large_enough: Array) -> tuple[Array, Array]:
        points: Neighbourhoods = cycle.points
        keys = [points.step_size, -points.timestamp]
        if self.order == "balanced":
            keys = [_balanced_priority(points, cycle.stages)]
        if self.order == "best":
            keys = [-points.f[0], -points.timestamp] if len(points.f) == 1 else [points.leading, *keys]
        slot = masked_argmax(large_enough & points.active, *keys)
        return slot, points.x.data.at[:, slot].get(mode="clip")

    def _search_size(self, run: RunContext) -> int:
        return self.search_size or run.space.n

    def _search_due(self, run: RunContext, cycle: Cycle, large_enough: Array) -> Array:
        unconverged = fast_sum(large_enough & cycle.points.active)
        due = cycle.failed_polls >= self.patience if self.trigger == "failures" else unconverged <= 1
        return jnp.where(unconverged > 0, due & (cycle.stage != START), self.persist)

    def _search(self, run: RunContext, cycle: Cycle, seeking: Array) -> Array:
        space, count = run.space, self._search_size(run)
        key, drawn = run.key(SEARCH_KEY), cycle.searches * count
        unit = sampling.sample(
            self.sampler, key, drawn, (count, space.n), space.dtype, scramble=not self.paper
        )
        return space.from_unit_cube(unit)

    def on_front(self, state: Cycle) -> Front:
        points: Neighbourhoods = state.points
        return Front(points.x.data.T, points.f.T, points.leading)

    def _local_optima(self, run: RunContext, state: Cycle) -> LocalOptima:
        points: Neighbourhoods = state.points
        reach = jnp.minimum(self._first_radius(run), _usual_radius(run.space))
        settled = points.active & points.polled & (points.step_size <= reach / 2)
        return LocalOptima(points.x.data.T, points.step_size, settled, reach)


class GLODS(MultiGLODS):
    """Global and local optimization by direct search: MultiGLODS for one objective, with the same options.

    `Result.fronts` holds the global minimum, then the local ones. `paper=True` gives the settings of the
    authors' code: an opportunistic poll around the lowest point, and a search when the polls have converged.

    Examples:
        >>> import jdfo
        >>> wells = jdfo.Problem(lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 10, [-2], [2])
        >>> [front.x[0].round(2) for front in jdfo.minimize(wells, "glods", budget=500).fronts]
        [array([-1.01]), array([0.99])]

    References:
        Custódio and Madeira, GLODS: global and local optimization using direct search,
        Journal of Global Optimization 62 (2015) 1-28.
    """

    min_step: float = number(default=1e-8, least=0)

    _PAPER: ClassVar[dict[str, Any]] = MultiGLODS._PAPER | {
        "initial_step": 1.0, "min_step": 1e-8, "expansion": 2.0, "order": "best", "poll": "opportunistic",
        "trigger": "steps",
    }  # fmt: skip

    def _keeps_ties(self) -> bool:
        return False

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(max_objectives=1, alternative="'multiglods'")
