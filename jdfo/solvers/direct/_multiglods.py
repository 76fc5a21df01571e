"""MultiGLODS, and GLODS as its case of one objective."""

from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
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
from jdfo.solvers.direct._radius_archive import MergeRules, RadiusArchive
from jdfo.solvers.direct._search_poll import POLL, SEARCH, START, SearchPoll, SearchPollState

# The default radius is this fraction of the box for each variable, up to half of the box. Distances grow with
# the dimension, and so must the radius, or no two searches would ever meet.
_RADIUS_PER_VARIABLE = 1 / 32
# A comparison with the archive costs capacity * n, so the default capacity bounds that product.
_ARCHIVE_NUMBERS, _MIN_CAPACITY, _MAX_CAPACITY = 16_384, 1024, 4096
# Under the order "balanced", the periods in stages of the two kinds of turn that go to the global front.
_GLOBAL_PERIOD, _NEWEST_PERIOD = 8, 4
# Every isolated point starts a search of its own, and a large observed sample would use up the budget. So an
# observed point is left out if this many of its batch dominate it, and has a low priority if any point does.
_MAX_DOMINATORS, _DOMINATED_PRIORITY = 8, 1 / 8


def _default_radius(space: Space) -> Array:
    return min(2 ** (space.n.bit_length() - 1) * _RADIUS_PER_VARIABLE, 0.5) * jnp.max(space.width)


def _balanced_priority(archive: RadiusArchive, turn: Array) -> Array:
    """Mostly `step size * spacing`, on any front. Three turns in eight go to the global front.

    Two of those poll its newest point. That refines the step size in one place, and the gain then spreads.
    """
    need = archive.step_size * archive.spacing
    priority = jnp.where(archive.nondominated & (turn % _GLOBAL_PERIOD == 0), need, -1 / need)
    return jnp.where(archive.nondominated & (turn % _NEWEST_PERIOD == 1), archive.timestamp, priority)


class MultiGLODS(SearchPoll[SearchPollState]):
    """Global and local multiobjective optimization by direct search.

    A search step starts new direct searches all over the box. Each point has a comparison radius, and
    competes only with the points whose radius reaches it. So searches merge when they meet, and one that
    settles on a local front is kept. `Result.fronts` separates the global front from the local ones.

    Args:
        capacity: The most points in the archive, active or not. By default 4,096, down to 1,024 as n grows.
        initial_step: By default n/32 of the box, rounded down to a power of two, and at most 1/2.
        radius: The initial comparison radius, at least the step. Of two fronts within about twice this
            distance, only the better is found. A smaller radius separates them, at a larger budget.
        sampler: The search step's points: "sobol", "halton", "latin", "random" or "centres" (2^n-centres).
        search_size: How many of them; n by default.
        trigger: Search after `patience` failed polls in a row ("failures"), or when at most one active
            point has a step size above `min_step` ("steps").
        patience: See `trigger`.
        order: The next centre is the active point with the largest step ("step"); the same, but from the
            global front first, or the lowest for one objective ("best"); or mostly the one with the
            largest `step * distance to its nearest neighbour`, with some turns kept for the global front
            ("balanced").
        keep_radius: Give every point the initial radius, start every search point at the initial step, and
            let no step outgrow that. If off, a point inherits from its poll centre or from the points that it
            dominates, as in the paper.
        persist: Go on searching when every active point has converged, until the budget is spent.

    The other options are those of `DMS`, except `centres`, `barrier` and `search`. Here `min_step` is 1e-6.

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

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {
        "scale": False, "cache": False, "capacity": 8192, "start": "line", "min_step": 1e-3, "expansion": 1.0,
        "directions": "coordinate", "project": False, "combine": False, "order": "step", "keep_radius": False,
        "persist": False,
    }  # fmt: skip

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(unordered_choices=True)

    def _initial_step_size(self, run: RunContext) -> Array:
        if self.initial_step is not None:
            return jnp.asarray(self.initial_step)
        default = run.space.n * jnp.max(run.space.width) if self.paper else _default_radius(run.space)
        return default if self.radius is None else jnp.minimum(default, self.radius)

    def _initial_radius(self, run: RunContext) -> Array:
        return jnp.maximum(self._initial_step_size(run), 0 if self.radius is None else self.radius)

    def _admits_ties(self) -> bool:
        """The paper admits a point with the same values as a neighbour, and so fills every plateau."""
        return self.paper

    def _empty_archive(self, run: RunContext) -> RadiusArchive:
        capacity = self.capacity or min(max(_ARCHIVE_NUMBERS // run.space.n, _MIN_CAPACITY), _MAX_CAPACITY)
        unordered = tuple(np.flatnonzero(run.space.categories).tolist())
        return RadiusArchive.empty(capacity, run.space.n, run.counts.objectives, run.space.dtype, unordered)

    def on_observe(self, run: RunContext, state: SearchPollState, trials: Trials) -> SearchPollState:
        values, before = extreme_barrier(trials, run.constrained), state.archive
        dominators = fast_sum(values.mask & dominates(values.f.T[:, None], values.f.T[..., None]))
        trials = replace(trials, ok=values.mask & (dominators < _MAX_DOMINATORS))
        best_first = jnp.argsort(dominators)
        state = super().on_observe(run, state, trials.map_rows(lambda rows: rows[best_first]))
        archive: RadiusArchive = state.archive
        demoted = ~archive.nondominated & (before.nondominated | (archive.timestamp >= before.clock))
        spacing = jnp.where(demoted, archive.spacing * _DOMINATED_PRIORITY, archive.spacing)
        return replace(state, archive=replace(archive, spacing=spacing))

    def on_front(self, state: SearchPollState) -> Front:
        return Front(state.archive.x.data.T, state.archive.f.T, state.archive.nondominated)

    def _merge(
        self,
        run: RunContext,
        state: SearchPollState,
        trials: Trials,
        values: BarrierValues,
        start_step_size: Array,
    ) -> tuple[SearchPollState, Array]:
        centre, archive, radius = state.centre, state.archive, self._initial_radius(run)
        from_poll, lattice = (state.stage >= POLL) & ~values.first_feasible, self.globalization == "lattice"
        rules = MergeRules(
            from_poll=from_poll,
            centre=centre.timestamp,
            step_size=jnp.where(from_poll, centre.step_size, start_step_size),
            radius=radius if self.keep_radius else jnp.where(from_poll, centre.step_size, radius),
            inherit=not self.keep_radius,
            admit_ties=self._admits_ties(),
            forcing=None if lattice else self._margin(jnp.ones_like(centre.step_size), trials, values),
            resolution=run.space.resolution,
        )
        # A poll point that its centre dominates matters only if it dominates an active point.
        dominated = from_poll & dominates(centre.f, values.f.T)
        offered = values.mask & (~dominated | archive.might_deactivate(trials.x, values.f, centre.x, rules))
        state = replace(state, archive=archive.merge(trials.x, values.f, offered, rules))
        return state, any_each(state.is_new & state.archive.active)[0]

    def _update_step_sizes(self, run: RunContext, state: SearchPollState, success: Array) -> SearchPollState:
        archive: RadiusArchive = state.archive
        expands = state.is_new & archive.active & (state.stage >= SEARCH)
        polled = state.is_centre & (state.stage == POLL)
        contracts = polled & (archive.clock == state.stage_began)
        step_size = jnp.where(expands, self._expanded(run, archive.step_size), archive.step_size)
        if self.keep_radius:
            step_size = jnp.minimum(step_size, self._initial_step_size(run))
        step_size = jnp.where(contracts, step_size * self.contraction, step_size)
        radius, polled = jnp.maximum(archive.radius, step_size), archive.polled | polled
        return replace(state, archive=replace(archive, step_size=step_size, radius=radius, polled=polled))

    def _select(self, run: RunContext, state: SearchPollState, pollable: Array) -> tuple[Array, Array]:
        archive: RadiusArchive = state.archive
        keys = [archive.step_size, -archive.timestamp]
        if self.order == "balanced":
            keys = [_balanced_priority(archive, state.stage_count)]
        elif self.order == "best":
            keys = [archive.nondominated, *keys] if len(archive.f) > 1 else [-archive.f[0], keys[1]]
        slot = masked_argmax(pollable & archive.active, *keys)
        return slot, archive.x.data.at[:, slot].get(mode="clip")

    def _search_size(self, run: RunContext) -> int:
        return self.search_size or run.space.n

    def _search_due(self, state: SearchPollState, pollable: Array) -> Array:
        unconverged = fast_sum(pollable & state.archive.active)
        due = state.failed_polls >= self.patience if self.trigger == "failures" else unconverged <= 1
        return jnp.where(unconverged > 0, due & (state.stage != START), self.persist)

    def _search(self, run: RunContext, state: SearchPollState, phase_one: Array) -> Array:
        space, count, scramble = run.space, self._search_size(run), not self.paper
        key, drawn = run.key(SEARCH_KEY), state.search_count * count
        unit = sampling.sample(self.sampler, key, drawn, (count, space.n), space.dtype, scramble)
        return space.from_unit_cube(unit)

    def _local_optima(self, run: RunContext, state: SearchPollState) -> LocalOptima:
        archive: RadiusArchive = state.archive
        radius = jnp.minimum(self._initial_radius(run), _default_radius(run.space))
        settled = archive.active & archive.polled & (archive.step_size <= radius / 2)
        return LocalOptima(x=archive.x.data.T, step=archive.step_size, mask=settled, radius=radius)


class GLODS(MultiGLODS):
    """All the local minima of one objective: MultiGLODS, with the same options.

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

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = MultiGLODS.PAPER_OPTIONS | {
        "initial_step": 1.0, "min_step": 1e-8, "expansion": 2.0, "order": "best", "poll": "opportunistic",
        "trigger": "steps",
    }  # fmt: skip

    def _admits_ties(self) -> bool:
        return False

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(unordered_choices=True, max_objectives=1, alternative="'multiglods'")
