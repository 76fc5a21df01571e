"""The state of a walk along one line in objective space, and the orders that start one."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import fast_sum
from jdfo.jaxutils.rng import CounterRNG
from jdfo.solvers.continuation._slopes import Known
from jdfo.solvers.continuation._spots import Spot, box_size, nowhere
from jdfo.solvers.continuation._subproblem import Subproblem

# REST waits for an order. ARRIVE evaluates points, and moves to the best whatever it is. PROBE evaluates
# neighbours. PLAN and CORRECT evaluate nothing, and lead to TRY, which evaluates a step.
REST, ARRIVE, PROBE, PLAN, CORRECT, TRY = map(np.int32, range(6))
CALM = 3
_ROUGH = 4
# Line searches that may fail in a row. Each teaches the metric about the kink that it ran into.
PATIENCE = 4


class Pace(NamedTuple):
    """The options of `Continuation` that its orders depend on."""

    initial_step: Array
    tolerance: Array
    spacing: Array | None


def corrector_steps(run: RunContext) -> int:
    """The most steps for a walk that begins near the front."""
    return 10 + run.space.n


class Aim(NamedTuple):
    """A line, and how hard to try along it."""

    target: Array  # a point of the line, in the objectives' own units
    direction: Array  # towards larger t, which is worse
    counted: Array  # which objectives matter
    floating: Array  # the line goes through wherever the walk arrives, and not through `target`
    predict: Array  # the first step, towards `target`, is taken whatever comes of it
    iterations: Array  # how many steps are left
    tolerance: Array  # the walk ends if it can gain no more than this, in units
    slack: Array  # and is no further than this from the line


class Order(NamedTuple):
    """Go to the best of `rows`, or stay if `mask` has none, and then follow `aim`."""

    rows: Array
    mask: Array
    aim: Aim
    radius: Array  # the longest first step, as a share of the box
    keep: Array  # what to multiply the learned metric by; 0 if it is of no use there


class Model(NamedTuple):
    """What is known of the slopes and the curvature."""

    anchor: Spot  # where the Jacobian was taken
    jacobian: Array
    borrowed: Array  # the axes whose column came from a neighbour, not from a probe
    failed: Array  # the axes whose probe failed
    signs: Array  # the side that each axis is probed on
    metric: Array
    learned: Array  # if not, the metric is a multiple of the identity that fits the radius
    calm: Array  # line searches in a row that took their first step; only then are neighbours trusted

    @property
    def steepness(self) -> Array:
        """The most that each output can change if no variable changes by more than 1."""
        return fast_sum(jnp.abs(self.jacobian))


class Attempt(NamedTuple):
    """The line search of one step."""

    step: Array
    merit: Array  # where it began
    promised: Array  # the decrease that the model predicts
    best: Spot
    jacobian: Array  # for the corrector: the model's, mended by secants, or exact at `best`
    previous: Spot  # the point that was corrected or extended to give `best`
    retries: Array  # corrections and extensions since the step last changed
    backtracks: Array
    last: Array  # so little is left to gain that success needs no confirmation


class Walk(NamedTuple):
    stage: Array
    rows: Array  # the next batch
    mask: Array
    aim: Aim
    here: Spot
    arrival: Spot  # where the walk began; not `ok` if it could not
    radius: Array
    model: Model
    known: Known  # the neighbours that go with the probes in `rows`
    subproblem: Subproblem
    attempt: Attempt
    failures: Array  # line searches in a row that found nothing
    steps: Array  # line searches since the order
    setbacks: Array  # steps that had to be shortened; each order halves the count
    blocked: Array  # the predictor found no way on: the front ends here

    @property
    def rough(self) -> Array:
        return self.setbacks >= _ROUGH

    def at(self, stage: np.int32) -> "Walk":
        """In a stage that evaluates nothing."""
        return self._replace(stage=jnp.asarray(stage), mask=jnp.zeros_like(self.mask))

    def evaluating(self, stage: np.int32, x: Array) -> "Walk":
        """In a stage that evaluates the one point `x`."""
        rows = jnp.broadcast_to(x, self.rows.shape)
        return self._replace(stage=jnp.asarray(stage), rows=rows, mask=indices(len(rows)) == 0)

    def obeying(self, order: Order, run: RunContext) -> "Walk":
        moving, zero, model = jnp.any(order.mask), jnp.zeros_like(self.steps), self.model
        # A Jacobian from elsewhere says nothing about the curvature here.
        anchor = model.anchor._replace(violation=jnp.where(moving, np.inf, model.anchor.violation))
        learned = model.learned & (order.keep > 0)
        return self._replace(
            stage=jnp.where(moving, ARRIVE, jnp.where(order.aim.iterations > 0, PLAN, REST)),
            rows=order.rows,
            mask=order.mask,
            aim=order.aim,
            arrival=self.here,
            radius=order.radius * box_size(run.space),
            model=model._replace(anchor=anchor, metric=model.metric * order.keep, learned=learned),
            failures=zero,
            steps=zero,
            setbacks=self.setbacks // 2,
            blocked=jnp.array(False),
        )


def order(walk: Walk, rows: Array, mask: Any = None, *, radius: Any, keep: Any = 1, **aim: Any) -> Order:
    """An order in the types of `walk`. By default: from one point, descend in all objectives alike."""
    usual = {"target": 0, "direction": 1, "counted": True, "floating": True, "predict": False, "slack": 1}
    fields = {
        name: jnp.broadcast_to(jnp.asarray(value).astype(like.dtype), like.shape)
        for name, like in walk.aim._asdict().items()
        for value in [(usual | aim)[name]]
    }
    first = indices(len(walk.rows)) == 0
    mask = first if mask is None else mask if jnp.ndim(mask) else first & mask
    rows, radius = jnp.broadcast_to(rows, walk.rows.shape), jnp.asarray(radius, walk.radius.dtype)
    return Order(rows, mask, Aim(**fields), radius, jnp.asarray(keep, radius.dtype))


def at_rest(run: RunContext, rows: int) -> Walk:
    space, m, outputs = run.space, run.counts.objectives, sum(run.counts)
    n, spot, no, count = space.n, nowhere(run), jnp.array(False), jnp.zeros((), np.int32)

    def zeros(*shape: int) -> Array:
        return jnp.zeros(shape, space.dtype)

    signs = (2 * CounterRNG.of(run.key_data).below("signs", (n,), 2) - 1).astype(space.dtype)
    axes, jacobian = jnp.zeros(n, bool), zeros(outputs, n)
    return Walk(
        jnp.asarray(REST), zeros(rows, n), jnp.zeros(rows, bool),
        Aim(zeros(m), zeros(m), jnp.ones(m, bool), no, no, count, zeros(), zeros()), spot, spot, zeros(),
        Model(spot, jacobian, axes, axes, signs, zeros(n, n), no, count + CALM),
        Known(zeros(2, n), zeros(2, outputs), jnp.zeros((2, n), bool)),
        Subproblem(zeros(outputs), zeros(outputs) + 1, *[zeros(outputs)] * 3),
        Attempt(zeros(n), zeros(), zeros(), spot, jacobian, spot, count, count, no),
        count, count, count, no,
    )  # fmt: skip
