"""Predictor-corrector steps along the front from one point, branch by branch (thesis, Algorithm 10)."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices, take, tree_where
from jdfo.jaxutils.reductions import dot, masked_argmax, max_abs
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import clip_finite, divide_by_scalar
from jdfo.solvers.continuation._geometry import apply_step, box_size, norm
from jdfo.solvers.continuation._sqp import LineGoal, SQPOptions, SQPState, SQPTask, corrector_iterations
from jdfo.solvers.continuation._thesis_step import probe_slopes, secant_step

# A step stalls if its progress is below this share of the predictor's length, counted up to this many units.
_MIN_PROGRESS, _MAX_EXPECTED_LENGTH = 0.05, 0.3
_MAX_STALLS = _MAX_REDUNDANT = 2  # a branch ends after so many steps in a row that stall, or find nothing new
# The step grows after an easy correction, up to a limit, and shrinks after a failure.
_STEP_GROWTH, _MAX_STEP_FACTOR, _STEP_REDUCTION = 1.5, 2.0, 4
_RETRY_METRIC_FACTOR = 32  # unless the front ends, a stall means too small a metric, so it is enlarged
# Shares of the predictor's length: how far from its line a corrector may end, without and with a given
# spacing; the corrector's tolerance with a given spacing; and its first radius after a secant predictor.
_LINE_TOLERANCE, _SPACED_LINE_TOLERANCE, _SPACED_TOLERANCE, _SECANT_RADIUS = 1 / 4, 1 / 50, 1 / 100, 1 / 4


class CorrectedPoint(NamedTuple):
    x: Array
    f: Array
    normal: Array  # of the front: the KKT weights, in the objectives' own units
    secant: Array  # from the point before, scaled to cross the whole box; 0 if there is none
    f_secant: Array  # the objectives' change along `secant`; without one, the most that they can change
    nonsmooth: Array  # its corrector met a kink, so the Jacobian is no guide to the next point
    slopes: Array | None  # its `probe_slopes`, if the steps are the thesis's

    @staticmethod
    def of(sqp: SQPState, secant: Array, f_secant: Array, slopes: Array | None) -> "CorrectedPoint":
        x, f = sqp.iterate.x, sqp.iterate.f
        normal = jnp.clip((sqp.problem.multipliers / sqp.problem.scale)[: len(f)], 0, jnp.finfo(f.dtype).max)
        return CorrectedPoint(
            x=x, f=f, normal=normal, secant=secant, f_secant=jnp.nan_to_num(f_secant),
            nonsmooth=sqp.nonsmooth, slopes=slopes,
        )  # fmt: skip


class Branch(NamedTuple):
    """The steps in one direction along the front."""

    number: Array
    last: CorrectedPoint
    displaced: Array  # the SQP method's iterate is not `last`, so it must go back there
    step_factor: Array  # the step, as a multiple of the first
    length: Array  # of the last predictor, in units
    steps: Array
    stalls: Array
    redundant: Array  # steps in a row that found nothing new

    @staticmethod
    def of(number: Array, origin: CorrectedPoint, displaced: Array) -> "Branch":
        zero, one = jnp.zeros_like(number), jnp.ones((), origin.x.dtype)
        return Branch(
            number=number, last=origin, displaced=displaced, step_factor=one, length=one, steps=zero,
            stalls=zero, redundant=zero,
        )  # fmt: skip


class FrontTrace(NamedTuple):
    origin: CorrectedPoint
    directions: Array  # (branches, m), in units
    branch: Branch

    @staticmethod
    def of(run: RunContext, sqp: SQPState, directions: Array, paper: bool) -> "FrontTrace":
        """A trace from the SQP method's iterate."""
        m = run.counts.objectives
        max_change = sqp.model.max_change[:m] * box_size(run.space)
        slopes = probe_slopes(run, sqp) if paper and m == 2 else None
        origin = CorrectedPoint.of(sqp, jnp.zeros_like(sqp.iterate.x), max_change, slopes)
        # Going away from the nearest end first shows the front's range before that end must be located.
        first = masked_argmax(jnp.ones(m, bool), -sqp.problem.multipliers[:m])
        directions = directions[(indices(len(directions)) + first) % len(directions)]
        return FrontTrace(origin, directions, Branch.of(jnp.zeros((), np.int32), origin, jnp.array(False)))

    @property
    def done(self) -> Array:
        return self.branch.number >= len(self.directions)

    @property
    def direction(self) -> Array:
        return take(self.directions, self.branch.number)

    def next_task(
        self, options: SQPOptions, run: RunContext, sqp: SQPState, unit: Array, rng: CounterRNG
    ) -> tuple["FrontTrace", SQPTask]:
        """The next predictor and corrector. The predictor follows the tangent or, at a kink, the secant."""
        space, branch, last = run.space, self.branch, self.branch.last
        normal = clip_finite(last.normal * unit)
        tangent = self.direction - clip_finite(dot(normal, self.direction) / jnp.sum(normal))
        tangent = clip_finite(divide_by_scalar(tangent, norm(tangent)))
        speed = norm(clip_finite(last.f_secant / unit))
        if options.spacing is None:
            radius = options.initial_step * branch.step_factor
            length = clip_finite(radius * speed)
            tolerance, line_tolerance = options.tolerance, _LINE_TOLERANCE * length
        else:
            radius = _MAX_STEP_FACTOR * options.initial_step
            length = clip_finite(branch.step_factor * options.spacing / norm(tangent * unit))
            tolerance = jnp.minimum(options.tolerance, _SPACED_TOLERANCE * length)
            line_tolerance = _SPACED_LINE_TOLERANCE * length
        corrector = LineGoal(corrector_iterations(run), tolerance, line_tolerance, through_start=False)
        target = jnp.nan_to_num(last.f + length * tangent * unit)
        goal = corrector._replace(target=target, predictor=True, through_start=options.spacing is None)
        metric_factor = jnp.where(branch.stalls > 0, _RETRY_METRIC_FACTOR, 1)
        along_tangent = sqp.task(last.x, goal, radius, metric_factor, mask=branch.displaced)
        if last.slopes is not None:
            slopes = clip_finite(last.slopes / unit[:, None])
            step, normal, usable = secant_step(run, slopes, self.direction, length, radius)
            goal = corrector._replace(iterations=1, direction=normal, through_start=True)
            as_in_thesis = sqp.task(apply_step(space, last.x, step), goal, radius, metric_factor)
            along_tangent = tree_where(usable, as_in_thesis, along_tangent)

        # Without a secant, a random step serves. The corrector then lowers the branch's own objectives as
        # far as it can, with the others held to their predicted values.
        has_secant, share = jnp.any(last.secant != 0), clip_finite(length / speed)
        random = share * (2 * rng.uniform("way", (space.n,), space.dtype) - 1) * space.width
        inward = jnp.where(space.clip(last.x + random) == last.x + random, random, -random)
        x = apply_step(space, last.x, jnp.where(has_secant, share * last.secant, inward))
        target = jnp.nan_to_num(last.f + share * last.f_secant * jnp.where(has_secant, 1, self.direction))
        goal = corrector._replace(target=target, direction=self.direction < 0)
        along_secant = sqp.task(x, goal, _SECANT_RADIUS * share, metric_factor=0)
        task = tree_where(last.nonsmooth, along_secant, along_tangent)
        return self._replace(branch=branch._replace(length=length)), task

    def after_task(
        self, run: RunContext, sqp: SQPState, unit: Array, novel: Array, max_steps: int, adaptive: bool
    ) -> "FrontTrace":
        """The trace after a predictor and its corrector. `novel` says that they improved on the archive."""
        branch, iterate = self.branch, sqp.iterate
        offset, change = iterate.x - branch.last.x, iterate.f - branch.last.f
        distance = max_abs(offset) / box_size(run.space)
        progress = dot(self.direction, clip_finite(change / unit))
        secant, f_secant = clip_finite(divide_by_scalar(offset, distance)), divide_by_scalar(change, distance)
        slopes = None if self.origin.slopes is None else probe_slopes(run, sqp)
        reached = CorrectedPoint.of(sqp, secant, f_secant, slopes)
        success = sqp.start.ok & iterate.feasible & (progress > sqp.goal.tolerance) & (distance > 0)
        grown = jnp.minimum(2 * branch.step_factor, 1)  # a reduced step recovers quickly
        if adaptive:
            easy = (sqp.iterations <= 1) | sqp.nonsmooth
            grown = jnp.maximum(grown, branch.step_factor * jnp.where(easy, _STEP_GROWTH, 1))
        reduced = branch.step_factor / jnp.where(sqp.blocked, 1, _STEP_REDUCTION)
        enough = progress > _MIN_PROGRESS * jnp.minimum(branch.length, _MAX_EXPECTED_LENGTH)
        branch = branch._replace(
            last=tree_where(success, reached, branch.last),
            displaced=~success & ~sqp.blocked,
            step_factor=jnp.where(success, jnp.minimum(grown, _MAX_STEP_FACTOR), reduced),
            steps=branch.steps + success,
            stalls=jnp.where(success & enough, 0, branch.stalls + 1),
            redundant=jnp.where(success & novel, 0, branch.redundant + 1),
        )
        # A first step may be blocked only by the metric of an earlier task, so it gets its second try.
        ended = sqp.blocked & (branch.steps > 0)
        ended |= (branch.stalls >= _MAX_STALLS) | (branch.steps >= max_steps)
        # An origin that seems to be the whole front may lie on a kink, so the secant predictor gets a try.
        isolated = jnp.all(branch.last.secant == 0) & (branch.number < 2)
        retry = ended & sqp.blocked & isolated & ~branch.last.nonsmooth
        on_kink = Branch.of(branch.number, branch.last._replace(nonsmooth=retry), displaced=retry)
        branch = tree_where(retry, on_kink, branch)
        ended &= ~retry
        if adaptive:
            ended |= branch.redundant >= _MAX_REDUNDANT
        # On a curve, the first step of one branch, reversed, is the secant for the other.
        reverse = self.origin._replace(secant=-reached.secant, f_secant=-reached.f_secant)
        origin = tree_where(success & (branch.steps == 1) & (len(unit) == 2), reverse, self.origin)
        next_branch = Branch.of(branch.number + 1, origin, jnp.any(iterate.x != origin.x))
        return FrontTrace(origin, self.directions, tree_where(ended, next_branch, branch))


def branch_directions(
    m: int, dtype: np.dtype, rng: CounterRNG | None = None, perturb: Array | bool = False
) -> Array:
    """Towards each objective's minimum. On a surface also away from it, and at random if `perturb`."""
    towards = (1 / m - np.eye(m)) / math.sqrt(1 - 1 / m)
    directions = jnp.asarray(towards if m == 2 else np.vstack([towards, -towards]), dtype)
    if m == 2 or rng is None:
        return directions
    directions += perturb * rng.normal("headings", directions.shape, dtype)
    directions -= directions.mean(axis=1, keepdims=True)
    return directions / norm(directions)[:, None]
