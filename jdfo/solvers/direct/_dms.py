"""Direct MultiSearch."""

from dataclasses import replace
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.dominance import weakly_dominates
from jdfo.core.errors import InputError
from jdfo.core.options import function, one_of, size
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.state import Front
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.reductions import approx_argmax, masked_argmax
from jdfo.parts.barrier import BarrierValues
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.search import SEARCH_KEY, Search, count_search_points, search_points
from jdfo.solvers.direct import _extras
from jdfo.solvers.direct._outside import Outside
from jdfo.solvers.direct._search_poll import DETOUR, EXPLORE, POLL, SEARCH, Centre, Cycle, SearchPoll

# An even number, so that alternating directions do not give every detour the same kind.
_STAGES_BETWEEN_DETOURS = 2


class DMS(SearchPoll):
    """Direct MultiSearch.

    It keeps a list of nondominated points, each with a step. An iteration picks one as its centre, tries the
    search step if there is one, and otherwise polls the centre's 2n neighbours. It succeeds if the list
    changes; if not, the centre's step contracts. Steps are in units of the box, unless `scale` is off.

    Args:
        capacity: The most points in the list. A full list gives up its most crowded point.
        start: Without `x0`, how to place the first points: "latin", "random", "sobol", "halton", "line" (the
            box's diagonal) or "centre" (one point).
        start_size: How many of them; n by default.
        add_centre: Also start from the centre of the box.
        initial_step: The step of a starting point.
        min_step: A point whose step is below this is not polled. The run ends when none is left.
        contraction: The factor on the step after a failure.
        expansion: The factor after a success.
        directions: "coordinate"; "dense", a new orthonormal basis at each poll, which a nonsmooth function or
            a curved constraint needs; "alternate", each in turn; or "auto", which alternates if the problem
            has constraints.
        poll: "complete", or "opportunistic": one point a batch, up to the first success.
        globalization: "lattice", which keeps new points on a mesh and takes any nondominated one, or
            "sufficient-decrease", which wants a margin of `forcing * step**2`.
        forcing: See `globalization`. With `scale`, it is a share of each objective's range.
        project: Move a trial point that is outside the box onto it, rather than skip it.
        combine: If several moves of a complete poll dominate the centre, try them all at once next.
        centres: How many centres to poll in one batch, for parallel evaluation. By default one, or as many
            as the `workers` of `minimize` need.
        order: The next centre is the first in the list ("list"), the one at the largest gap in the front
            ("gap"), or the one with the largest `gap * sqrt(step)` ("weighted").
        barrier: "extreme" rejects every infeasible point once one is feasible. With "progressive", as in
            `MADS`, every third poll is around an infeasible point, which can lead across an infeasible
            region.
        search: A search step, `search(key, centre, step, front) -> (k, n)`, written in JAX. `centre` and
            `step` are `(n,)` and `front` is a `Front`, all in the user's units. Rows of NaN are skipped.

    `Solver` has the remaining options.

    Examples:
        >>> import jdfo
        >>> solver = jdfo.DMS(start="sobol", poll="opportunistic")
        >>> jdfo.minimize(jdfo.problems.get("SP1"), solver, budget=300).evaluations
        300

    References:
        Custódio, Madeira, Vaz and Vicente, Direct multisearch for multiobjective optimization,
        SIAM Journal on Optimization 21 (2011) 1109-1140.
    """

    capacity: int = size(default=512, minimum=2)
    centres: int | None = size(default=None)
    order: str = one_of("list", "gap", "weighted", default="weighted")
    barrier: str = one_of("extreme", "progressive", default="extreme")
    search: Search | None = function()

    _PAPER: ClassVar[dict[str, Any]] = {
        "scale": False, "cache": False, "capacity": 20_000, "start": "line", "add_centre": False,
        "initial_step": 1.0, "min_step": 1e-3, "expansion": 1.0, "directions": "coordinate", "order": "list",
        "project": False, "combine": False,
    }  # fmt: skip

    def check_options(self, counts: Counts) -> None:
        super().check_options(counts)
        if (self.centres or 1) > 1 and self.poll != "complete":
            raise InputError("Several centres need poll='complete'. Leave out one of the two options.")

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(
            batch_option="centres" if self.centres is None and self.poll == "complete" else None
        )

    def batch_size(self, n: int) -> int:
        return self._stage_rows(n) * (self.centres or 1)

    def on_ask(self, run: RunContext, state: Cycle) -> tuple[Cycle, Proposal]:
        state, proposal = super().on_ask(run, state)
        return state, proposal if state.extras is None else state.extras.after(proposal)

    def on_tell(self, run: RunContext, state: Cycle, trials: Trials) -> tuple[Cycle, Array]:
        if state.extras is None:
            return super().on_tell(run, state, trials)
        cycle, own = _extras.merged(self, run, state, trials)
        cycle, converged = super().on_tell(run, cycle, own)
        return replace(cycle, extras=_extras.chosen(self, run, cycle, trials.feasible_now)), converged

    def on_observe(self, run: RunContext, state: Cycle, trials: Trials) -> Cycle:
        cycle = super().on_observe(run, state, trials)
        if state.extras is None:
            return cycle
        extras = _extras.chosen(self, run, cycle, trials.feasible_now)
        return replace(cycle, extras=tree_where(trials.pending, state.extras, extras))

    def _empty_list(self, run: RunContext) -> NondominatedArchive:
        space = run.space
        return NondominatedArchive.empty(self.capacity, space.n, run.counts.objectives, space.dtype)

    def on_init(self, run: RunContext) -> Cycle:
        cycle = super().on_init(run)
        if (self.centres or 1) > 1:
            cycle = replace(cycle, extras=_extras.Extras.none(cycle.centre, (self.centres or 1) - 1))
        if self.barrier == "progressive" and run.constrained:
            return replace(cycle, outside=Outside.empty(run, self._first_step(run)))
        return cycle

    def _merge(
        self, run: RunContext, cycle: Cycle, trials: Trials, admitted: BarrierValues, start_step: Array
    ) -> tuple[Cycle, Array]:
        centre, before = cycle.centre, cycle.points.clock
        around_centre = (cycle.stage > EXPLORE) & ~admitted.first_feasible
        margin = self._margin(jnp.where(around_centre, centre.step, 0), trials, admitted)
        # Most poll points lose to their centre, and need not meet the list.
        beaten = around_centre & (cycle.stage != DETOUR) & weakly_dominates(centre.f - margin, admitted.f.T)
        offered = admitted.mask & ~beaten
        points = cycle.points.merge(trials.x, admitted.f, offered, margin)
        inherited = jnp.where(around_centre, self._expanded(run, centre.step), start_step)
        step = jnp.where(points.timestamp >= before, inherited, points.step_size)
        cycle, success = replace(cycle, points=replace(points, step_size=step)), points.clock > cycle.opened
        if cycle.outside is not None:
            cycle = replace(cycle, outside=cycle.outside.offered(trials, points))
        return cycle, success

    def _update_steps(self, run: RunContext, cycle: Cycle, success: Array) -> Cycle:
        iteration_ends = (cycle.stage == POLL) | ((cycle.stage == SEARCH) & success)
        centre, step = cycle.is_centre & iteration_ends, cycle.centre.step
        step = jnp.where(success, self._expanded(run, step), step * self.contraction)
        points, outside = cycle.points.move_to_end(centre), cycle.outside
        if outside is not None:
            outside = outside.closed(
                success, self._expanded(run, outside.step), outside.step * self.contraction
            )
        return replace(
            cycle,
            points=replace(points, step_size=jnp.where(centre, step, points.step_size)),
            outside=outside,
        )

    def _detour(self, run: RunContext, cycle: Cycle, allowed: Array) -> tuple[Cycle, Array | None]:
        if (outside := cycle.outside) is None:
            return cycle, None
        large_enough = outside.step >= jnp.maximum(self.min_step, run.space.resolution)
        its_turn = (outside.waited >= _STAGES_BETWEEN_DETOURS) | (cycle.centre.stamp < 0)
        outside = outside.opened(allowed & large_enough & its_turn)
        centre = Centre(outside.polled.x, outside.polled.f, outside.step, jnp.int32(-1))
        return replace(
            cycle, outside=outside, centre=tree_where(outside.active, centre, cycle.centre)
        ), outside.active

    def _select(self, run: RunContext, cycle: Cycle, large_enough: Array) -> tuple[Array, Array]:
        points: NondominatedArchive = cycle.points
        keys = [-points.timestamp]
        if self.order != "list":
            gaps = points.largest_gaps(points.span() if self.scale else jnp.ones_like(cycle.centre.f))
            keys = [gaps, points.step_size, *keys] if self.order == "gap" else [gaps**2 * points.step_size]
        slot = (approx_argmax if len(keys) == 1 else masked_argmax)(large_enough, *keys)
        return slot, points.x.data.at[slot].get(mode="clip")

    def on_front(self, state: Cycle) -> Front:
        return state.points.as_front()

    def _search_size(self, run: RunContext) -> int:
        if self.search is None:
            return 0
        return count_search_points(self.search, run, lambda: self._empty_list(run).as_front())

    def _search_due(self, run: RunContext, cycle: Cycle, large_enough: Array) -> Array:
        return cycle.centre.stamp >= 0

    def _search(self, run: RunContext, cycle: Cycle, seeking: Array) -> Array:
        from optax.projections import projection_box  # slow to import, and only this step needs it

        assert self.search is not None
        space, centre = run.space, cycle.centre
        key, front = run.key(SEARCH_KEY, cycle.searches), cycle.points.as_front()
        points = search_points(self.search, run, key, centre.x, centre.step, front, ~seeking)
        usable = jnp.all(jnp.isfinite(points), axis=1, keepdims=True)
        if self.globalization == "lattice":
            points = centre.x + centre.step * jnp.round((points - centre.x) / centre.step)
        if self.project:
            points = projection_box(points, space.lower, space.upper)
        return jnp.where(usable, points, jnp.nan)
