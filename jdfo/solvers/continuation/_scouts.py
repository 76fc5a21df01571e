"""Where to look for another piece of the front."""

import jax.numpy as jnp
from jax import Array

from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts.nondominated import NondominatedArchive
from jdfo.parts.variation import uniform_points
from jdfo.solvers.continuation._spots import moved

KINDS = 3


def random_slots(rng: CounterRNG, label: str, points: NondominatedArchive, count: int) -> Array:
    return masked_argmax(points.mask[None].repeat(count, 0), rng.bits(label, (count, len(points.mask))))


def champion(points: NondominatedArchive, objective: Array) -> Array:
    """The listed point that is best in an objective."""
    return points.x.data.at[masked_argmax(points.mask, -points.f.at[objective].get(mode="clip"))].get(
        mode="clip"
    )


def scouts(
    rng: CounterRNG, space: Space, points: NondominatedArchive, kind: Array, count: int
) -> tuple[Array, Array]:
    """Points to start from the best of, and which of them to evaluate.

    Kind 0 leaps beyond an end of the front, on a line from another of its points. Kind 1 is one uniform
    point. Kind 2 draws one variable of a front point anew.
    """
    listed = points.x.data.at[random_slots(rng, "scouted", points, count)].get(mode="clip")
    end = champion(points, rng.below("end", (), len(points.f)))
    uniform = moved(space, space.low, uniform_points(rng.split("scouts"), count, space) - space.low)
    away = end - jnp.where(jnp.all(listed == end, axis=1, keepdims=True), uniform, listed)
    longest = jnp.max(jnp.abs(away) / jnp.where(space.width > 0, space.width, 1), axis=1, keepdims=True)
    leaps = away / jnp.where(longest > 0, longest, 1) * rng.uniform("leap", (count, 1), space.dtype) / 2
    redrawn = jnp.where(indices(space.n) == rng.below("variable", (count, 1), space.n), uniform, listed)
    rows = jnp.where(kind == 0, moved(space, end, leaps), jnp.where(kind == 1, uniform, redrawn))
    return rows, (kind != 1) | (indices(count) == 0)


def restart(
    rng: CounterRNG, space: Space, points: NondominatedArchive, number: Array, count: int, reach: Array
) -> tuple[Array, Array]:
    """Each kind of scouts in turn, after a point near an end of a curve, which may be only a saddle.

    On a surface, that point is near any listed one. `reach` is how near, as a share of the box.
    """
    rounds, kind = jnp.divmod(number, KINDS + 1)
    if len(points.f) == 2:
        known = champion(points, rounds % 2)
    else:
        known = points.x.data.at[random_slots(rng, "outpost", points, 1)[0]].get(mode="clip")
    shift = (rng.uniform("shift", known.shape, known.dtype) - 0.5) * space.width * reach / space.n**0.5
    rows, mask = scouts(rng, space, points, kind - 1, count)
    return jnp.where(kind == 0, moved(space, known, shift), rows), mask & ((kind > 0) | (indices(count) == 0))
