"""Direct MultiSearch."""

from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.dominance import weakly_dominates
from jdfo.core.errors import InputError
from jdfo.core.options import checked_by, one_of, size
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.state import Front
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import indices, take, tree_where
from jdfo.jaxutils.reductions import approx_argmax, first_true, masked_argmax
from jdfo.jaxutils.tree import pytree
from jdfo.parts.barrier import BarrierValues
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.search import SEARCH_KEY, count_search_points, search_points
from jdfo.solvers.direct._infeasible_polls import InfeasiblePolls
from jdfo.solvers.direct._parallel_polls import ParallelPolls
from jdfo.solvers.direct._poll_successes import NO_DIRECTION, PollSuccesses
from jdfo.solvers.direct._search_poll import (
    COMBINE,
    EXPLORE,
    POLL,
    SEARCH,
    START,
    PollCentre,
    SearchPoll,
    SearchPollState,
)
from jdfo.solvers.direct._stateful_search import StatefulSearch, check_search, search_step_of

# A stage of DMS's own: a poll around the progressive barrier's infeasible incumbent.
_INFEASIBLE_POLL = COMBINE + 1
# An even number, so that alternating directions do not give all of those polls the same kind.
_STAGES_BETWEEN_INFEASIBLE_POLLS = 2


@pytree
class DMSState(SearchPollState):
    """The state of DMS. A part that the options do not use is None, and costs nothing."""

    infeasible: InfeasiblePolls | None
    parallel: ParallelPolls | None
    successes: PollSuccesses | None
    search: StatefulSearch | None


class _DetachedStage(NamedTuple):
    """A stage whose points are still under way."""

    stage: Array
    centre: PollCentre
    parallel: ParallelPolls | None
    feasible: Array  # some point was, when it began


class DMS(SearchPoll[DMSState]):
    """Direct MultiSearch, for cheap functions.

    It keeps an archive of nondominated points, each with a step size. An iteration picks one as its centre,
    tries the search step if there is one, and unless that succeeds polls the centre's 2n neighbours. It
    succeeds if the archive changes; if not, the centre's step size contracts. Step sizes are fractions of the
    box's sides, unless `scale` is off.

    Args:
        capacity: The most points in the archive. A full archive evicts its most crowded point.
        start: Without `x0`, how to place the first points: "latin", "random", "sobol", "halton", "line" (the
            box's diagonal) or "centre" (one point).
        start_size: How many of them; n by default.
        add_centre: Also start from the centre of the box.
        initial_step: The step size of a starting point.
        min_step: A point whose step size is below this is not polled. The run ends when none is left.
        contraction: The factor on the step size after a failure.
        expansion: The factor after a success.
        expand_after: When `expansion` applies: after every "success", or after "two-successes" in a row along
            one poll direction. A dense poll has new directions, so it never counts as one of the two.
        directions: "coordinate"; "dense", a new orthonormal basis at each poll, which a nonsmooth function or
            a curved constraint needs; "alternate", each in turn; "auto", which alternates if the problem has
            constraints; or "diagonal", the coordinate directions and ±(1, ..., 1).
        poll: "complete", or "opportunistic": one point a batch, up to the first success.
        globalization: "lattice", which keeps new points on a mesh and takes any nondominated one, or
            "sufficient-decrease", which wants a margin of `forcing * step**2`.
        forcing: See `globalization`. With `scale`, it is a fraction of each objective's range.
        project: Move a trial point that is outside the box onto it, rather than skip it.
        combine: If several moves of a complete poll dominate the centre, try them all at once next.
        centres: How many centres to poll in one batch, for parallel evaluation. By default one, or as many
            as the `workers` of `minimize` need.
        order: The next centre is the one that has waited longest ("list"), the one at the largest gap in the
            front ("gap"), or the one with the largest `gap * sqrt(step)` ("weighted").
        barrier: "extreme" rejects every infeasible point once one is feasible. With "progressive", as in
            `MADS`, every third poll is around an infeasible point, which can lead across an infeasible
            region.
        search: A search step: "quadratic", which minimises quadratic models as BoostDMS does; a
            `jdfo.extend.SearchStep`; or a function `search(key, centre, step, front) -> (k, n)` in JAX. Its
            `centre` and `step` are `(n,)` and `front` is a `Front`, all in the user's units. Rows of NaN are
            skipped.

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
    expand_after: str = one_of("success", "two-successes", default="success")
    centres: int | None = size(default=None)
    order: str = one_of("list", "gap", "weighted", default="weighted")
    barrier: str = one_of("extreme", "progressive", default="extreme")
    search: Any = checked_by(check_search)

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {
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
        adjustable = self.centres is None and self.poll == "complete"
        any_order = (self.poll, self.barrier, self.expand_after) == ("complete", "extreme", "success")
        any_order &= search_step_of(self.search) is None
        return Capabilities(
            unordered_choices=True, any_order=any_order, batch_option="centres" if adjustable else None
        )

    def batch_size(self, n: int) -> int:
        return self._stage_rows(n) * (self.centres or 1)

    def _empty_archive(self, run: RunContext) -> NondominatedArchive:
        return NondominatedArchive.empty(self.capacity, run.space.n, run.counts.objectives, run.space.dtype)

    def on_init(self, run: RunContext) -> DMSState:
        state, extra_polls = super().on_init(run), (self.centres or 1) - 1
        progressive, rows = self.barrier == "progressive" and run.constrained, self._poll_size(run.space.n)
        successes = PollSuccesses.empty(self.capacity) if self.expand_after == "two-successes" else None
        if successes is not None:
            state = replace(state, centre=state.centre._replace(direction=jnp.int32(NO_DIRECTION)))
        step = search_step_of(self.search)
        return DMSState(
            **vars(state),
            search=None if step is None else StatefulSearch.first(step, run, state),
            infeasible=InfeasiblePolls.empty(run, self._initial_step_size(run)) if progressive else None,
            parallel=ParallelPolls.empty(state.centre, extra_polls, rows) if extra_polls else None,
            successes=successes,
        )

    def on_ask(self, run: RunContext, state: DMSState) -> tuple[DMSState, Proposal]:
        state, proposal = super().on_ask(run, state)
        return state, proposal if state.parallel is None else state.parallel.appended_to(proposal)

    def on_tell(self, run: RunContext, state: DMSState, trials: Trials) -> tuple[DMSState, Array]:
        if state.search is not None:
            own = trials.map_rows(lambda rows: rows[: self._stage_rows(run.space.n)])
            state = replace(state, search=state.search.including(run, trials).collecting(state, own))
        if state.parallel is None:
            return super().on_tell(run, state, trials)
        state, converged = super().on_tell(run, *state.parallel.merge(self, run, state, trials))
        return replace(state, parallel=ParallelPolls.choose(self, run, state, trials)), converged

    def on_detach(self, run: RunContext, state: DMSState, nothing: Trials) -> tuple[DMSState, _DetachedStage]:
        """Go on as if the stage had failed. So the next poll has another centre, or a smaller step."""
        following, converged = self.on_tell(run, state, nothing)
        # A poll moves its centre to the end of the list, which gives it the newest timestamp.
        moved = (state.stage == POLL) & (state.centre.timestamp >= 0)
        centre = state.centre._replace(
            timestamp=jnp.where(moved, following.archive.clock - 1, state.centre.timestamp)
        )
        following = replace(following, queue=replace(following.queue, mask=following.queue.mask & ~converged))
        return following, _DetachedStage(state.stage, centre, state.parallel, nothing.feasible_now)

    def on_tell_detached(
        self, run: RunContext, state: DMSState, context: _DetachedStage, trials: Trials
    ) -> tuple[DMSState, Array]:
        # Once a point is feasible, the centres of phase one mean nothing.
        outdated = trials.feasible_before & ~context.feasible & (context.stage != START)
        ended = replace(
            state, stage=jnp.where(outdated, EXPLORE, context.stage), centre=context.centre,
            parallel=context.parallel, stage_began=state.archive.clock,
            queue=replace(state.queue, mask=jnp.zeros_like(state.queue.mask)),
        )  # fmt: skip
        told, converged = self.on_tell(run, ended, trials)
        more_starts = state.stage == START
        return tree_where(more_starts, replace(state, archive=told.archive), told), converged & ~more_starts

    def on_observe(self, run: RunContext, state: DMSState, trials: Trials) -> DMSState:
        if state.search is not None:
            state = replace(state, search=state.search.including(run, trials))
        state = super().on_observe(run, state, trials)
        if state.parallel is None:
            return state
        chosen = ParallelPolls.choose(self, run, state, trials)
        return replace(state, parallel=tree_where(trials.pending, state.parallel, chosen))

    def on_front(self, state: DMSState) -> Front:
        return state.archive.as_front()

    def _users_state(self, state: DMSState) -> Any:
        return None if state.search is None or isinstance(self.search, str) else state.search.memory

    def _merge(
        self, run: RunContext, state: DMSState, trials: Trials, values: BarrierValues, start_step_size: Array
    ) -> tuple[DMSState, Array]:
        centre, clock = state.centre, state.archive.clock
        has_centre = (state.stage >= SEARCH) & ~values.first_feasible
        margin = self._margin(jnp.where(has_centre, centre.step_size, 0), trials, values)
        # A feasible centre dominates most poll points, which then need no comparison with the archive.
        dominated = weakly_dominates(centre.f - margin, values.f.T)
        dominated &= has_centre & (state.stage != _INFEASIBLE_POLL)
        archive = state.archive.merge(trials.x, values.f, values.mask & ~dominated, margin)
        if (successes := state.successes) is not None:
            new = archive.mask & (archive.timestamp >= clock)
            directions = self._directions(run, state, trials)
            successes = successes.after_batch(centre.direction, new, archive.f, values, directions)
            state = replace(state, successes=successes)
        step_size = jnp.where(has_centre, self._step_after_success(run, state), start_step_size)
        archive = archive.with_step_size(archive.timestamp >= clock, step_size)
        infeasible = None if state.infeasible is None else state.infeasible.merge(trials, archive)
        return replace(state, archive=archive, infeasible=infeasible), archive.clock > state.stage_began

    def _directions(self, run: RunContext, state: DMSState, trials: Trials) -> Array:
        """For each row of a batch, its place in the poll set, if that set is the same at every poll."""
        first = state.queue.cursor if self.poll == "opportunistic" else 0
        fixed = (state.stage == POLL) & jnp.logical_not(self._polls_densely(run, state))
        return jnp.where(fixed, first + indices(len(trials.x)), NO_DIRECTION)

    def _step_after_success(self, run: RunContext, state: DMSState) -> Array:
        expanded = self._expanded(run, state.centre.step_size)
        if state.successes is None:
            return expanded
        return jnp.where(state.successes.repeated, expanded, state.centre.step_size)

    def _update_step_sizes(self, run: RunContext, state: DMSState, success: Array) -> DMSState:
        iteration_ends = (state.stage == POLL) | ((state.stage == SEARCH) & success)
        polled, step_size = state.is_centre & iteration_ends, state.centre.step_size
        step_size = jnp.where(success, self._step_after_success(run, state), step_size * self.contraction)
        archive = state.archive.move_to_end(polled).with_step_size(polled, step_size)
        if (infeasible := state.infeasible) is not None:
            expanded = self._expanded(run, infeasible.step_size)
            infeasible = infeasible.end_stage(success, expanded, infeasible.step_size * self.contraction)
        successes = None if state.successes is None else state.successes.after_iteration(polled)
        return replace(state, archive=archive, infeasible=infeasible, successes=successes)

    def _next_stage(
        self, run: RunContext, ended: DMSState, success: Array, trials: Trials, values: BarrierValues
    ) -> tuple[DMSState, Array]:
        """Under the progressive barrier, an infeasible poll that is due comes before any other stage."""
        if ended.search is not None and (step := search_step_of(self.search)) is not None:
            ended = replace(ended, search=ended.search.after_stage(step, run, ended, success))
        state, converged = super()._next_stage(run, ended, success, trials, values)
        if (polls := state.infeasible) is None:
            return state, converged
        due = (polls.stages_since >= _STAGES_BETWEEN_INFEASIBLE_POLLS) | ~jnp.any(self._pollable(run, state))
        allowed = ~values.phase_one & (ended.stage != SEARCH) & (polls.step_size >= self._min_step_size(run))
        polls = polls.begin_stage(due & allowed)
        point = polls.centre
        centre = state.centre._replace(
            x=point.x, f=point.f, step_size=polls.step_size, timestamp=jnp.int32(-1)
        )
        polling = replace(state, stage=jnp.int32(_INFEASIBLE_POLL), centre=centre)
        state = tree_where(polls.active, replace(polling, queue=self._poll(run, polling)), state)
        return replace(state, infeasible=polls), converged & ~polls.active

    def _centre(self, run: RunContext, state: DMSState, pollable: Array) -> PollCentre:
        centre = super()._centre(run, state, pollable)
        if state.successes is None:
            return centre
        slot = first_true(replace(state, centre=centre).is_centre)
        return centre._replace(direction=take(state.successes.direction, slot))

    def _select(self, run: RunContext, state: DMSState, pollable: Array) -> tuple[Array, Array]:
        archive: NondominatedArchive = state.archive
        keys = [-archive.timestamp]
        if self.order != "list":
            gaps = archive.largest_gaps(archive.span() if self.scale else jnp.ones_like(state.centre.f))
            keys = [gaps, archive.step_size, *keys] if self.order == "gap" else [gaps**2 * archive.step_size]
        slot = (approx_argmax if len(keys) == 1 else masked_argmax)(pollable, *keys)
        return slot, archive.x.data.at[slot].get(mode="clip")

    def _search_size(self, run: RunContext) -> int:
        if self.search is None:
            return 0
        if (step := search_step_of(self.search)) is not None:
            return StatefulSearch.count_of(step, run)
        return count_search_points(self.search, run, lambda: self._empty_archive(run).as_front())

    def _search_due(self, state: DMSState, pollable: Array) -> Array:
        return state.centre.timestamp >= 0

    def _search_failed(self, ended: DMSState, success: Array) -> Array:
        return super()._search_failed(ended, success) & (ended.search is None or ended.search.over)

    def _search(self, run: RunContext, state: DMSState, phase_one: Array) -> Array:
        if state.search is not None and (step := search_step_of(self.search)) is not None:
            return state.search.proposal(step, run, state)
        centre, key, front = state.centre, run.key(SEARCH_KEY, state.search_count), state.archive.as_front()
        points = search_points(self.search, run, key, centre.x, centre.step_size, front, ~phase_one)
        finite = jnp.all(jnp.isfinite(points), axis=1, keepdims=True)
        if self.globalization == "lattice":
            points = centre.x + centre.step_size * jnp.round((points - centre.x) / centre.step_size)
        return jnp.where(finite, run.space.clip(points) if self.project else points, jnp.nan)
