"""The point of greatest expected hypervolume gain, under a Gaussian process of each output."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices, take, tree_index
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import finite_or, round_mantissa
from jdfo.parts.bandit import Arm, Bandit
from jdfo.parts.choices import separations
from jdfo.parts.gaussian_process import Hyperparameters
from jdfo.parts.points import Point
from jdfo.parts.surrogate import side_lengths
from jdfo.parts.trust_region import StepPrediction
from jdfo.parts.variation import uniform_points
from jdfo.solvers.auto.moves._acquisition import Acquisition
from jdfo.solvers.auto.moves._candidates import CANDIDATES, Limits, best_candidate, within_reach
from jdfo.solvers.auto.moves._move import Move, MoveContext
from jdfo.solvers.auto.moves._training import OutputModels, Pending, first_hyperparameters, fit_outputs
from jdfo.solvers.auto.moves.switches import seldom_tried

_MAX_VARIABLES = 64  # with more, it is used only for unordered choices
_BONUS, _BONUS_HALF_LIFE = 30.0, 50  # its extra weight at first, and after how many evaluations it has halved
_BONUS_END = 500  # from here on it has none
_RANDOM_POINTS = 5  # so many points come before the first fit
_RELAXED_STARTS = 16  # of the search's starts, so many are the best points regardless of the constraints
_MAX_PENDING = 24  # how many of its points under way it keeps away from
# The models judge a value of a choice too soon by its first points. So at this rate one that was seldom tried
# is prescribed.
_EXPLORATION_RATE = 0.5
# After a failure it stays nearer to the front's points. Its reach is a share of the option `initial_step`.
_MAX_REACH, _MIN_REACH, _REACH_GROWTH, _REACH_SHRINKAGE = 1.5, 1e-3, 1.2, 0.7
_REFUSED_SHRINKAGE = 0.97  # when `feasible` refuses its point
# The power of the probability of not failing. A failure teaches nothing else, but a refusal is free.
_CAUTION, _CAUTION_IF_REFUSED = 2.0, 0.05

# With noise above this many units, the other moves follow lucky draws, so this one keeps its extra weight.
_NOTABLE_NOISE = 0.005
_FIRST_REPEATS = 2  # they follow the random points
# Later, a point is repeated if it is within this share of the new one's distance from the farthest member.
_REPEAT_DISTANCE = 0.025


class _GlobalModels(NamedTuple):
    hyperparameters: Hyperparameters
    pending: Pending
    reach: Array
    has_failed: Array  # otherwise the points without outputs were only refused, which costs nothing
    noise: Array  # how much it matters, from 0 to 1


class GlobalModelsMove(Move):
    name = "global-models"

    @classmethod
    def applies(cls, run: RunContext) -> bool:
        return run.space.n <= _MAX_VARIABLES or any(run.space.categories)

    def arms(self) -> list[Arm]:
        # It fades, since a point costs milliseconds, and a fit cannot hold a large front.
        return [Arm(floor=0.05, credit=10, window=20, premium=0.7, half_life=400)]

    def init(self, rng: CounterRNG) -> _GlobalModels:
        space = self.run.space
        slots = _MAX_PENDING if self.run.overlapping else min(self.batch - 1, _MAX_PENDING)
        return _GlobalModels(
            hyperparameters=first_hyperparameters(self.run),
            pending=Pending(jnp.zeros((slots, space.n), space.dtype), jnp.zeros(slots, bool)),
            reach=jnp.ones((), space.dtype),
            has_failed=jnp.array(self.run.feasible is None),
            noise=jnp.full((), self.run.stochastic, space.dtype),
        )

    def bonus(self, state: _GlobalModels, bandit: Bandit, evaluations: Array) -> Array:
        early = 1 / (1 + (evaluations.astype(state.noise.dtype) / _BONUS_HALF_LIFE) ** 4)
        return _BONUS * jnp.maximum(state.noise, jnp.where(evaluations < _BONUS_END, early, 0))

    def propose(self, state: _GlobalModels, context: MoveContext) -> tuple[_GlobalModels, Array]:
        space, rng = self.run.space, context.rng
        models, hyperparameters = fit_outputs(self.run, context, state.pending, state.hyperparameters)
        starts, reach = self._starts(context), state.reach * self.initial_step
        forced, values = jnp.zeros(space.n, bool), space.low
        if any(space.categories):
            changed, values = seldom_tried(space, context)
            forced = changed & (rng.uniform("explore", (), space.dtype) < _EXPLORATION_RATE)
        caution = jnp.where(state.has_failed, _CAUTION, _CAUTION_IF_REFUSED).astype(space.dtype)
        acquisition = Acquisition.of(self.run, context, models, state.pending, caution)
        x = best_candidate(space, rng, acquisition.log_worth, starts, Limits(reach, forced, values))
        if self.run.stochastic:
            state = state._replace(noise=self._noise(context, models))
            x = self._repeated_if_near(state, context, x)
        random = within_reach(space, uniform_points(rng, 1, space)[0], starts[0], reach)
        x = jnp.where(context.history.added < _RANDOM_POINTS, random, x)
        return state._replace(hyperparameters=hyperparameters, pending=state.pending.including(x)), x

    def update(
        self, state: _GlobalModels, context: MoveContext, point: Point, prediction: StepPrediction
    ) -> _GlobalModels:
        factor = jnp.where(point.ok, _REACH_GROWTH, _REACH_SHRINKAGE).astype(state.reach.dtype)
        if context.refused is not None:
            factor = jnp.where(context.refused, _REFUSED_SHRINKAGE, factor)
            state = state._replace(has_failed=state.has_failed | ~(point.ok | context.refused))
        reach = round_mantissa(jnp.clip(state.reach * factor, _MIN_REACH, _MAX_REACH))
        return state._replace(pending=state.pending.without(point.x), reach=reach)

    def _starts(self, context: MoveContext) -> Array:
        """For the search: random members of the front, and a few points that may be infeasible."""
        points, rng = context.archive.points, context.rng
        drawn = rng.below("starts", (CANDIDATES,), jnp.maximum(points.mask.sum(), 1))
        starts = take(points.x.data, take(jnp.nonzero(points.mask, size=self.capacity)[0], drawn))
        if not self.run.constrained:
            return starts
        weights = rng.uniform("relaxed", (_RELAXED_STARTS, self.run.counts.objectives), starts.dtype) ** 2
        return starts.at[-_RELAXED_STARTS:].set(jax.vmap(context.best_ignoring_constraints)(weights).x)

    def _noise(self, context: MoveContext, models: OutputModels) -> Array:
        """How much the noise matters, from 0 to 1, by the objective in which it is largest on the front."""
        scale, m = context.archive.scale, self.run.counts.objectives
        processes, middle = (
            jax.tree.map(lambda field: field[:m], models.processes),
            (scale.ideal + scale.nadir) / 2,
        )
        high = processes.warping.backward(processes.warping.forward(middle) + processes.noise)
        noise = jnp.max(finite_or((high - middle) * scale.per_unit))
        return round_mantissa(finite_or(noise**2 / (noise**2 + _NOTABLE_NOISE**2), 1))

    def _repeated_if_near(self, state: _GlobalModels, context: MoveContext, x: Array) -> Array:
        """A repeat tells the noise from the signal, and costs little if the new point would be close by."""
        history, space = context.history, self.run.space

        def distances_to(points: Array) -> Array:
            return jnp.max(jnp.abs(separations(points, x, side_lengths(space), space)), axis=1)

        distances = distances_to(history.x.data)
        nearest = masked_argmax(indices(len(distances)) < history.added, -round_mantissa(distances))
        early = (history.added < _RANDOM_POINTS + _FIRST_REPEATS) & ~state.pending.mask.any()
        members = context.archive.points
        extent = jnp.max(jnp.where(members.mask, distances_to(members.x.data), 0))
        near = tree_index(distances, nearest) < _REPEAT_DISTANCE * state.noise * extent
        return jnp.where(early | near, tree_index(history.x.data, nearest), x)
