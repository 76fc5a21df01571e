"""The moves that need no model: each makes a point from a gap's parent, at once."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, tree_index
from jdfo.jaxutils.reductions import approx_argmax, masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.directions import poll_moves, reflected, signed_axes
from jdfo.parts.variation import integer_step
from jdfo.solvers.auto._archive import Archive
from jdfo.solvers.auto._records import Gap, coarse, distance, finite, sides


def _moved(x: Array, move: Array) -> Array:
    return x + coarse(move, 24)


def extent(archive: Archive, gap: Gap, space: Space) -> Array:
    """The length of a gap among the variables; for a lone point, that of the step which found it."""
    between = distance(archive.member(gap.parent).x, archive.member(gap.mate).x, space)
    return jnp.where(between > 0, between, tree_index(archive.points.step_size, gap.parent))


def interpolation(rng: CounterRNG, archive: Archive, gap: Gap, space: Space) -> Array:
    """A point between the gap's ends or beyond its parent, on a line or on a parabola through a third."""
    x, mate = archive.member(gap.parent).x, archive.member(gap.mate).x
    outwards, share, curved = rng.uniform("interpolation", (3,), x.dtype)
    along = jnp.where(outwards < jnp.where(gap.edge, 0.5, 0.2), -share, 0.3 + 0.4 * share)

    offsets = archive.relative_to(archive.values(gap.parent))
    towards = tree_index(offsets, gap.mate, axis=1)
    behind = sum(part * row for part, row in zip(towards, offsets, strict=True)) < -jnp.sum(towards**2) / 4
    slot = approx_argmax(
        archive.points.mask & behind, -finite(jnp.asarray(sum(row * row for row in offsets)))
    )
    third, length = archive.member(slot).x, extent(archive, gap, space)
    at = -distance(third, x, space) / length
    bend = finite(along * (along - 1) * ((third - x) / at - (mate - x)) / (at - 1))
    move = along * (mate - x) + jnp.where((slot < len(behind)) & (curved < 0.5), bend, 0)

    scatter = rng.normal("scatter", x.shape, x.dtype) * length * sides(space) * space.n**-0.5
    return _moved(x, jnp.where(gap.mate == gap.parent, scatter, move))


def mutation(rng: CounterRNG, archive: Archive, gap: Gap, space: Space) -> Array:
    """The parent with one variable drawn anew, or moved by a step of random order of magnitude."""
    x = archive.member(gap.parent).x
    anew, place, size = rng.uniform("mutation", (3,), x.dtype)
    normal = rng.normal("mutation", (), x.dtype)
    step = jnp.maximum(jnp.abs(normal) * 0.5 * 0.02**size * sides(space), integer_step(space))
    upwards = jnp.where(normal > 0, x < space.upper, x <= space.lower)
    # A little beyond the box, so that its faces are drawn too.
    drawn = space.low + coarse(1.1 * place - 0.05, 24) * space.width
    mutant = jnp.where(anew < 0.35, drawn, _moved(x, jnp.where(upwards, step, -step)))
    return jnp.where(indices(space.n) == rng.below("variable", (), space.n), mutant, x)


def crossover(rng: CounterRNG, archive: Archive, gap: Gap, space: Space) -> Array:
    """The parent with some variables of a random member."""
    x, mask = archive.member(gap.parent).x, archive.points.mask
    donor = archive.member(masked_argmax(mask, rng.bits("donor", mask.shape))).x
    crossed = rng.uniform("crossed", x.shape, x.dtype) < rng.uniform("rate", (), x.dtype)
    return jnp.where(crossed | (indices(space.n) == rng.below("variable", (), space.n)), donor, x)


def poll(rng: CounterRNG, archive: Archive, gap: Gap, space: Space) -> Array:
    """The parent's next poll point. After each positive spanning set, the step halves and the set turns."""
    x, n = archive.member(gap.parent).x, space.n
    stamp, step, polled = tree_index(
        (archive.points.timestamp, archive.points.step_size, archive.polled), gap.parent
    )
    rounds = polled // (2 * n)
    # The same throughout a round, whenever its points are asked for.
    own = CounterRNG(stamp.astype(np.uint32), rounds.astype(np.uint32)).next()
    axis = signed_axes(((polled + own.below("first", (), 2 * n)) % (2 * n))[None], n, x.dtype)
    dense = reflected(axis, 2 * own.uniform("mirror", (n,), x.dtype) - 1)
    direction = jnp.where(own.below("kind", (), 2) == 0, axis, dense) * sides(space)
    return _moved(x, poll_moves(direction, step * 0.5 ** rounds.astype(x.dtype), space)[0])
