"""The point that local models propose: their minimiser, a repair, or a probe of what they do not know."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, tree_index, tree_where
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.variation import integer_step
from jdfo.solvers.auto._interior import Quadratics, minimax
from jdfo.solvers.auto._models import Models
from jdfo.solvers.auto._records import Forecast, Point, coarse, finite, on_grid

_SOUND, _BLIND = 1.0, 100.0  # variances of a slope
_SHORTEST = 0.03
# How far inside an inequality to aim, as a share of its change across the region.
_MARGIN, _REPAIR_MARGIN = 0.003, 0.02


class Aim(NamedTuple):
    """A merit function: the largest entry of `mix @ (f - target)`, with each objective in its unit."""

    mix: Array
    target: Array

    def rows(self, outputs: Array, per_unit: Array) -> Array:
        return jnp.sum(self.mix * ((outputs[: len(per_unit)] - self.target) * per_unit), axis=1)

    def decrease(self, outputs: Array, change: Array, per_unit: Array) -> Array:
        """How far the merit falls when the outputs change."""
        rows, shifts = (
            self.rows(outputs, per_unit),
            jnp.sum(self.mix * (change[: len(per_unit)] * per_unit), 1),
        )
        return coarse(finite(-jnp.max(rows - rows.max() + shifts)))


class Request(NamedTuple):
    """What a move wants of the models."""

    centre: Point
    radius: Array
    aim: Aim
    failed: Array  # the last step from here did, so the models must be made sound before the next
    probed: Array  # (n + 1,), what other rows of this batch have asked: each axis, and the step
    repair: Array  # find the nearest feasible point instead


def _magnitudes(slopes: Array, hessians: Array) -> Array:
    sizes = jnp.sqrt(jnp.sum(slopes**2, axis=1)) + jnp.sqrt(jnp.sum(hessians**2, axis=(1, 2))) / 2
    return jnp.maximum(sizes, jnp.finfo(sizes.dtype).eps ** 2)


def _objective_rows(models: Models, request: Request, per_unit: Array) -> Quadratics:
    m, (_, n) = len(per_unit), models.slopes.shape
    weights = request.aim.mix * (models.sizes[:m] * per_unit)
    largest = jnp.maximum(weights.max(), jnp.finfo(weights.dtype).tiny)
    slopes = jnp.sum((weights / largest)[:, :, None] * models.slopes[:m], axis=1)
    hessians = jnp.sum((weights / largest)[:, :, None, None] * models.hessians[:m], axis=1)
    size, values = _magnitudes(slopes, hessians).max(), request.aim.rows(request.centre.outputs, per_unit)
    rows = Quadratics(
        jnp.maximum((values - values.max()) / largest / size, -3), slopes / size, hessians / size
    )
    nearness = Quadratics(
        0 * rows.values, 0 * slopes, jnp.broadcast_to(jnp.eye(n, dtype=size.dtype), hessians.shape)
    )
    return tree_where(request.repair, nearness, rows)


def _constraint_rows(run: RunContext, models: Models, request: Request) -> tuple[Quadratics, Array]:
    """The rows, and the share of the radius that they span: a repair looks only as far as it must."""
    m, inequalities, equalities = run.counts
    picked = np.r_[m : m + inequalities + equalities, m + inequalities : m + inequalities + equalities]
    signs = np.r_[np.ones(inequalities + equalities), -np.ones(equalities)].astype(models.sizes.dtype)
    values = signs * (request.centre.outputs / models.sizes)[picked]
    slopes, hessians = signs[:, None] * models.slopes[picked], signs[:, None, None] * models.hessians[picked]
    needed = jnp.max(jnp.where(values > 0, values / jnp.sqrt(jnp.sum(slopes**2, axis=1)), 0))
    share = jnp.where(request.repair, coarse(jnp.clip(5 * needed, 1e-12, 2), 4), 1)
    slopes, hessians = slopes * share, hessians * share**2
    sizes = _magnitudes(slopes, hessians)
    margins = jnp.where(request.repair, _REPAIR_MARGIN, _MARGIN).astype(sizes.dtype)
    values = jnp.clip(values / sizes + jnp.where(np.arange(len(signs)) < inequalities, margins, 0), -2, 2)
    return Quadratics(values, slopes / sizes[:, None], hessians / sizes[:, None, None]), share


def _minimiser(run: RunContext, models: Models, request: Request, per_unit: Array) -> Array:
    space, x, axes = run.space, request.centre.x, models.axes
    rows = _objective_rows(models, request, per_unit)
    if run.constrained:
        limits, share = _constraint_rows(run, models, request)
        rows = Quadratics(*(jnp.concatenate(pair) for pair in zip(rows, limits, strict=True)))
        axes = axes * share
    frozen = models.frozen | (axes < integer_step(space) / 2)
    lower, upper = jnp.maximum((space.lower - x) / axes, -1), jnp.minimum((space.upper - x) / axes, 1)
    step = minimax(rows, len(per_unit), jnp.where(frozen, -1e-4, lower), jnp.where(frozen, 1e-4, upper))
    inside = x + on_grid(step, jnp.ones_like(step), 14) * axes
    # An interior-point method only comes close to a bound.
    inside = jnp.where((step < lower + 1e-3) & (lower > -1), space.lower, inside)
    return space.snap(space.clip(jnp.where((step > upper - 1e-3) & (upper < 1), space.upper, inside)))


def _probe(rng: CounterRNG, space: Space, models: Models, x: Array, axis: Array) -> Array:
    lengths = jnp.minimum(models.axes * models.reach, (space.upper - space.lower) / 2)
    lengths = coarse(lengths * (0.8 + 0.2 * rng.uniform("probe", (), x.dtype)))
    lengths = jnp.maximum(lengths, integer_step(space))
    upwards = jnp.where(rng.below("way", (), 2) == 0, x + lengths <= space.upper, x - lengths < space.lower)
    return jnp.where(indices(space.n) == axis, x + jnp.where(upwards, lengths, -lengths), x)


def propose(
    run: RunContext, rng: CounterRNG, models: Models, request: Request, per_unit: Array
) -> tuple[Array, Forecast, Array]:
    """The point, what the models expect of it, and the request's new `probed`."""
    space, centre = run.space, request.centre
    doubt = models.doubt * (1 + 0.01 * rng.uniform("tie", (space.n,), space.dtype))
    axis = masked_argmax(jnp.ones(space.n, bool), ~request.probed[:-1], doubt)
    sound, blind = tree_index(doubt, axis) < _SOUND, tree_index(doubt, axis) > _BLIND
    tried = request.repair | ~(blind | (request.failed & ~sound) | request.probed[-1])
    x = batched_cond(tried, lambda: _minimiser(run, models, request, per_unit), centre.x)

    step = (x - centre.x) / models.axes
    change, _ = Quadratics(0 * models.sizes, models.slopes, models.hessians).at(step)
    decrease = request.aim.decrease(centre.outputs, change * models.sizes, per_unit)
    length = coarse(finite(jnp.sqrt(jnp.sum(step**2))))
    useless = jnp.where(centre.violation > 0, length == 0, (decrease <= 0) | (length < _SHORTEST))
    stalled = tried & useless & ~request.repair
    taken = tried & ~stalled
    probed = request.probed | jnp.append((indices(space.n) == axis) & ~taken, tried)
    forecast = Forecast(taken, stalled, sound, blind, jnp.where(taken, decrease, 0), length)
    return jnp.where(taken, x, _probe(rng, space, models, centre.x, axis)), forecast, probed
