"""Filling a gap: several points on its chord, or one that is corrected."""

import jax.numpy as jnp
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.rng import CounterRNG
from jdfo.solvers.continuation._gaps import Gap, Hole
from jdfo.solvers.continuation._spots import box_size, finite, moved
from jdfo.solvers.continuation._walk import Order, Pace, Walk, corrector_steps, order

UNMEASURED = 0.25  # the bend of a gap until a corrector has shown it
INFEASIBLE = 1e3  # that of a gap whose chord is of no use
_CHORD_POINTS = 7


def worth_correcting(hole: Hole, unit: Array, cost: int) -> Array:
    """Whether a corrector of two Jacobians at this `cost` gains more hypervolume than as many new points."""
    gap, m = hole.gap, len(unit)
    return (gap.bend * gap.length(unit) ** (m + 1) > cost * hole.spacing**m / 2) | (gap.bend >= INFEASIBLE)


def measured_bend(gap: Gap, walk: Walk, unit: Array) -> Array:
    """From what the corrector gained. At an inflection that is nothing, so the old bend still counts."""
    gain = jnp.min(finite((walk.arrival.values - walk.here.values)[: len(unit)] / unit))
    bend = jnp.maximum(finite(gain / gap.length(unit) ** 2), jnp.minimum(gap.bend, 1) / 8)
    return jnp.where(walk.arrival.feasible, bend, INFEASIBLE)


def shares(
    rng: CounterRNG, hole: Hole, unit: Array, rows: int, single: Array, full: Array
) -> tuple[Array, Array]:
    """Places on the chord that leave whole multiples of the final spacing, and which rows have one."""
    length = hole.gap.length(unit)
    parts = finite(length / (hole.spacing if len(unit) == 2 else hole.width / 2))
    parts = jnp.maximum(jnp.floor(parts + 0.501), 2)  # an exact half is common, and must not be a tie
    count = jnp.where(single, 1, jnp.minimum(parts - 1, min(rows, _CHORD_POINTS)))
    number = indices(rows).astype(unit.dtype) + 1
    # A list that is `full`, or a gap that was tried before, would give the same points again.
    again = full | (hole.width < length / 2)
    shift = again * (rng.uniform("share", (), unit.dtype) - 0.5) / (count + 1 + 2 * single)
    return jnp.floor(number * parts / (count + 1) + 0.25) / parts + shift, number <= count


def fill(
    run: RunContext,
    walk: Walk,
    pace: Pace,
    gap: Gap,
    unit: Array,
    places: tuple[Array, Array],
    correct: Array,
) -> Order:
    """The order for those places. The corrector keeps to the chord's own point in objective space."""
    (share, mask), chord, length = places, gap.x[1] - gap.x[0], gap.length(unit)
    return order(
        walk,
        moved(run.space, gap.x[0], share[:, None] * chord),
        mask,
        radius=jnp.clip(jnp.max(jnp.abs(chord)) / box_size(run.space), 1e-3, pace.initial_step),
        keep=~walk.rough,
        target=jnp.nan_to_num(gap.f[0] + share[0] * (gap.f[1] - gap.f[0])),
        floating=False,
        iterations=correct * corrector_steps(run),
        tolerance=jnp.maximum(pace.tolerance, length / 200) if pace.spacing is None else pace.tolerance,
        slack=length / 8,
    )
