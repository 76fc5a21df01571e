"""The state of the SQP method that solves one goal attainment problem after another.

Descents, predictors and correctors are all tasks for it. An iteration estimates the Jacobian and updates the
metric (`_model_update`), solves a QP for the step (`_sqp_step`), and searches along it (`_line_search`).
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices, tree_where
from jdfo.jaxutils.reductions import fast_sum
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.points import Point, no_point_with_constraints
from jdfo.solvers.continuation._geometry import box_size
from jdfo.solvers.continuation._goal_attainment import GoalAttainment
from jdfo.solvers.continuation._jacobian import Secants

# The stages. DONE waits for a task. START evaluates points and moves to the best, however bad it is. PROBE
# evaluates the probes for a Jacobian. STEP solves the QP for a step, and CORRECT for a second-order
# correction; neither evaluates anything, and both lead to TRIAL, which evaluates a point of the line search.
DONE, START, PROBE, STEP, CORRECT, TRIAL = map(np.int32, range(6))
SMOOTH_STEPS = 3  # neighbours replace probes only after this many steps in a row without backtracking
_NONSMOOTH_BACKTRACKS = 4  # this many recent backtracks indicate a kink
MIN_RADIUS = 1e-3  # the least radius for a corrector to begin with, as a share of the box


class SQPOptions(NamedTuple):
    """The solver's options of the same names, which `Continuation` documents."""

    bfgs: bool  # the metric is "learned"
    paper: bool  # follow the thesis's Algorithms 6, 8 and 10
    gradients: bool
    reuse: bool
    control: str
    angle: Array
    deviation: Array
    probe: Array
    initial_step: Array
    tolerance: Array
    spacing: Array | None = None


def corrector_iterations(run: RunContext) -> int:
    """The iteration limit of a task that starts near the front."""
    return 10 + run.space.n


class LineGoal(NamedTuple):
    """A line in objective space, and when to stop following it. By default, all objectives descend alike."""

    iterations: Any  # how many are left
    tolerance: Any  # stop when the predicted gain is below this, in units,
    line_tolerance: Any = 1  # and the iterate is this close to the line
    target: Any = 0  # a point of the line, in the objectives' own units
    direction: Any = 1  # towards larger t, which is worse
    included: Any = True  # which objectives matter
    through_start: Any = True  # the line passes through the first iterate, and not through `target`
    predictor: Any = False  # first take a step towards `target`, without a line search, and start from there


class SQPTask(NamedTuple):
    """Start from the best of `batch`, or from the present iterate if `mask` is empty, and follow `goal`."""

    batch: Array
    mask: Array
    goal: LineGoal
    radius: Array  # the longest first step, as a share of the box
    metric_factor: Array  # multiplies the learned metric; 0 discards it


class SQPModel(NamedTuple):
    """What is known of the slopes and the curvature."""

    centre: Point  # where the Jacobian was taken
    jacobian: Array
    reused: Array  # the axes whose column came from a neighbour, not from a probe
    failed: Array  # the axes whose probe failed
    probe_signs: Array  # the side that each axis is probed on
    metric: Array  # an estimate of the inverse Hessian of the Lagrangian
    learned: Array  # if not, the metric is a multiple of the identity that suits the radius
    curvature: Array  # Algorithm 6's: the change of the objectives' Jacobian over the last step, per length

    @property
    def max_change(self) -> Array:
        """The most that each output can change if no variable changes by more than 1."""
        return fast_sum(jnp.abs(self.jacobian))


class LineSearch(NamedTuple):
    step: Array
    initial_merit: Array
    predicted_decrease: Array
    best: Point
    jacobian: Array  # for corrections: the model's with Broyden's updates, or the exact one at `best`
    previous: Point  # the point that was corrected or extended to give `best`
    refinements: Array  # corrections and extensions since the last backtrack
    backtracks: Array
    final: Array  # so little is left to gain that the task may end without another Jacobian


class SQPState(NamedTuple):
    stage: Array
    batch: Array  # the points to evaluate next
    mask: Array
    goal: LineGoal
    iterate: Point
    start: Point  # the task's first iterate; not `ok` if its evaluation failed
    radius: Array  # the longest step
    model: SQPModel
    secants: Secants  # those that go with the probes in `batch`
    problem: GoalAttainment
    search: LineSearch
    iterations: Array  # line searches in this task
    failures: Array  # line searches in a row that found nothing
    smooth_steps: Array  # line searches in a row that succeeded without backtracking
    recent_backtracks: Array  # each task halves this count
    blocked: Array  # the predictor could not move: the front ends here

    @staticmethod
    def initial(run: RunContext, rows: int, on_line: bool) -> "SQPState":
        n, dtype, point = run.space.n, run.space.dtype, no_point_with_constraints(run)
        no, count, zero = jnp.array(False), jnp.zeros((), np.int32), jnp.zeros((), dtype)
        f, outputs, axes = point.f, point.outputs, jnp.zeros(n, bool)
        jacobian = jnp.zeros((len(outputs), n), dtype)
        signs = (2 * CounterRNG.of(run.key_data).below("signs", (n,), 2) - 1).astype(dtype)
        return SQPState(
            stage=jnp.asarray(DONE), batch=jnp.zeros((rows, n), dtype), mask=jnp.zeros(rows, bool),
            goal=LineGoal(
                iterations=count, tolerance=zero, line_tolerance=zero, target=f, direction=f,
                included=jnp.ones(len(f), bool), through_start=no, predictor=no,
            ),
            iterate=point, start=point, radius=zero,
            model=SQPModel(
                centre=point, jacobian=jacobian, reused=axes, failed=axes, probe_signs=signs,
                metric=jnp.zeros((n, n), dtype), learned=no, curvature=zero,
            ),
            secants=Secants(jnp.zeros((2, n), dtype), jnp.stack([outputs] * 2), jnp.stack([axes] * 2)),
            problem=GoalAttainment(
                target=outputs, scale=outputs + 1, direction=outputs, included=outputs, multipliers=outputs,
                counts=run.counts, on_line=on_line,
            ),
            search=LineSearch(
                step=jacobian[0], initial_merit=zero, predicted_decrease=zero, best=point, jacobian=jacobian,
                previous=point, refinements=count, backtracks=count, final=no,
            ),
            iterations=count, failures=count, smooth_steps=count + SMOOTH_STEPS, recent_backtracks=count,
            blocked=no,
        )  # fmt: skip

    @property
    def nonsmooth(self) -> Array:
        return self.recent_backtracks >= _NONSMOOTH_BACKTRACKS

    def in_stage(self, stage: Any) -> "SQPState":
        """The state in `stage`, with nothing to evaluate."""
        return self._replace(stage=jnp.asarray(stage), mask=jnp.zeros_like(self.mask))

    def evaluating(self, x: Array, stage: Any = TRIAL) -> "SQPState":
        """The state in `stage`, with the one point `x` to evaluate."""
        batch = jnp.broadcast_to(x, self.batch.shape)
        return self._replace(stage=jnp.asarray(stage), batch=batch, mask=indices(len(batch)) == 0)

    def task(self, x: Array, goal: LineGoal, radius: Any, metric_factor: Any, mask: Any = True) -> SQPTask:
        """A task in this state's shapes and types. `x` is one point, or a batch with a `mask`."""

        def like(value: Any, template: Array) -> Array:
            return jnp.broadcast_to(jnp.asarray(value).astype(template.dtype), template.shape)

        return SQPTask(
            batch=like(x, self.batch),
            mask=mask if jnp.ndim(mask) else (indices(len(self.batch)) == 0) & mask,
            goal=jax.tree.map(like, goal, self.goal),
            radius=like(radius, self.radius),
            metric_factor=like(metric_factor, self.radius),
        )

    def begin(self, run: RunContext, task: SQPTask) -> "SQPState":
        moving, zero, model = jnp.any(task.mask), jnp.zeros_like(self.iterations), self.model
        # A Jacobian from before the move must not enter a BFGS update after it.
        centre = replace(model.centre, violation=jnp.where(moving, np.inf, model.centre.violation))
        learned = model.learned & (task.metric_factor > 0)
        return self._replace(
            stage=jnp.where(moving, START, jnp.where(task.goal.iterations > 0, STEP, DONE)),
            batch=task.batch,
            mask=task.mask,
            goal=task.goal,
            start=self.iterate,
            radius=task.radius * box_size(run.space),
            model=model._replace(centre=centre, metric=model.metric * task.metric_factor, learned=learned),
            iterations=zero,
            failures=zero,
            recent_backtracks=self.recent_backtracks // 2,
            blocked=jnp.array(False),
        )

    def after_start(self, point: Point, jacobian: Array | None) -> "SQPState":
        """The state with `point` as the task's first iterate, or DONE if its evaluation failed."""
        zero = jnp.zeros_like(self.iterations)
        search = self.search._replace(best=point, refinements=zero, backtracks=zero)
        search = search if jacobian is None else search._replace(jacobian=jacobian)
        moved = tree_where(point.ok, self._replace(iterate=point, search=search), self)
        stage = jnp.where(point.ok & (self.goal.iterations > 0), PROBE, DONE)
        return moved.in_stage(stage)._replace(start=point)
