"""What DMS keeps for a `SearchStep`: its memory, the history, and the results of its points."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.checks import as_arrays, checked_pair, conform
from jdfo.core.errors import InputError, unknown_name, whole_number
from jdfo.core.run import RunContext
from jdfo.core.trials import Trials
from jdfo.extend import Archive, Context, Point, SearchStep
from jdfo.extend._context import usable_moves
from jdfo.extend._history import RecentPoints
from jdfo.jaxutils.arrays import indices, tree_where
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.tree import hashable
from jdfo.parts.points import constrained_dominance, no_point_with_constraints, points_with_constraints
from jdfo.solvers.direct._quadratic_search import QuadraticSearch
from jdfo.solvers.direct._search_poll import SEARCH

if TYPE_CHECKING:
    from jdfo.solvers.direct._search_poll import SearchPollState

_BUILT_IN = {"quadratic": QuadraticSearch()}


def check_search(name: str, value: Any) -> Any:
    allowed = f"{name} must be a function, a SearchStep, 'quadratic' or None"
    if isinstance(value, str):
        if value.lower() not in _BUILT_IN:
            raise unknown_name(name, value, _BUILT_IN, f"{allowed}.")
        return value.lower()
    if isinstance(value, type) and issubclass(value, SearchStep):
        raise InputError(f"{name} must be an instance, {value.__name__}(), and not the class.")
    if not (value is None or callable(value) or isinstance(value, SearchStep)):
        raise InputError(f"{allowed}, not {value!r}.")
    return hashable(value)


def search_step_of(option: Any) -> SearchStep | None:
    """The `SearchStep` that the option `search` stands for, if any."""
    step = _BUILT_IN[option] if isinstance(option, str) else option
    return step if isinstance(step, SearchStep) else None


class StatefulSearch(NamedTuple):
    memory: Any
    history: RecentPoints
    points: Point  # the results of the present search
    over: Array  # if the last search failed, the poll is next
    feasible: Array
    evaluations: Array
    budget_offset: Array  # `Trials.budget` less `run.budget`

    @staticmethod
    def first(step: SearchStep, run: RunContext, state: "SearchPollState") -> "StatefulSearch":
        zero, nothing = jnp.zeros((), np.int32), no_point_with_constraints(run)
        history = RecentPoints.empty(run, whole_number("HISTORY_SIZE", step.HISTORY_SIZE, 1))
        search = StatefulSearch(None, history, nothing, jnp.array(True), jnp.array(False), zero, zero)
        points = jax.tree.map(lambda field: jnp.stack([field] * StatefulSearch.count_of(step, run)), nothing)
        return search._replace(memory=as_arrays(step.begin(search.context(run, state))), points=points)

    @staticmethod
    def count_of(step: SearchStep, run: RunContext) -> int:
        context = Context(run, CounterRNG.of(run.key_data), constrained_dominance)
        return whole_number(f"{type(step).__name__}.count", step.count(context), 1)

    def context(self, run: RunContext, state: "SearchPollState") -> Context:
        counter = state.search_count.astype(np.uint32)
        return Context(
            run, CounterRNG(counter, counter), constrained_dominance, evaluations=self.evaluations,
            budget=run.budget + self.budget_offset, history=self.history.as_points(run),
            archive=Archive(state.archive, state.stage_began, self.feasible),
        )  # fmt: skip

    def including(self, run: RunContext, trials: Trials) -> "StatefulSearch":
        return self._replace(
            history=self.history.including(trials), feasible=trials.feasible_now,
            evaluations=trials.evaluations, budget_offset=trials.budget - run.budget,
        )  # fmt: skip

    def collecting(self, state: "SearchPollState", trials: Trials) -> "StatefulSearch":
        """With the results of a batch. A search may take several, and its first clears earlier results."""
        row, earlier = indices(len(self.points.x)) - state.queue.cursor, self.points
        batch = points_with_constraints(trials).row(jnp.maximum(row, 0))
        batch = batch._replace(violation=jnp.where(row < len(trials.x), batch.violation, np.inf))
        return self._replace(points=batch.where(row >= 0, earlier))

    def proposal(self, step: SearchStep, run: RunContext, state: "SearchPollState") -> Array:
        """The points to try, with NaN in the rows to skip."""
        context, x = self.context(run, state), state.centre.x
        # The archive lacks the constraints. If the history has lost the centre, its nearest point stands in.
        history = context.history
        nearest = history.row(
            masked_argmax(history.ok, -jnp.sum((history.x - x) ** 2, axis=1), history.number)
        )
        centre = Point(
            x=x, f=jnp.where(self.feasible, state.centre.f, nearest.f), constraints=nearest.constraints,
            violation=jnp.where(self.feasible, 0, state.centre.f[0]),
        )  # fmt: skip
        proposed = step.propose(context, self.memory, centre, state.centre.step_size)
        points, usable = usable_moves(step, proposed, len(self.points.x), run)
        return jnp.where(usable[:, None], points, np.nan)

    def after_stage(
        self, step: SearchStep, run: RunContext, ended: "SearchPollState", success: Array
    ) -> "StatefulSearch":
        returned = step.update(self.context(run, ended), self.memory, self.points, success)
        memory, over = checked_pair(step, "update", "a bool", returned)
        memory = tree_where(ended.stage == SEARCH, conform(step, "update", memory, self.memory), self.memory)
        return self._replace(memory=memory, over=jnp.asarray(over, bool))
