"""A point inside a gap or beyond its parent, on a line or on a parabola through a third member."""

import jax.numpy as jnp
from jax import Array

from jdfo.jaxutils.arrays import tree_index
from jdfo.jaxutils.reductions import approx_argmax
from jdfo.jaxutils.rounding import finite_or
from jdfo.parts.bandit import Arm
from jdfo.parts.choices import with_choices_of
from jdfo.parts.surrogate import side_lengths
from jdfo.solvers.auto._archive import distance
from jdfo.solvers.auto.moves._move import Move, MoveContext, shifted

_OUTWARD_RATE, _OUTWARD_RATE_AT_EDGE = 0.2, 0.5  # how often the point lies beyond the parent
_MIN_POSITION, _POSITION_SPREAD = 0.3, 0.4  # where it lies otherwise, as a share of the gap
_PARABOLA_RATE = 0.5
_MIN_THIRD_DISTANCE = 0.25  # the third member lies at least this share of the gap behind the parent


class InterpolationMove(Move):
    name = "interpolation"
    starts_at_gap = charges_neighbour = True

    def arms(self) -> list[Arm]:
        # Its gains count little, because a point that merely fills a gap is soon dominated.
        return [Arm(floor=0.015, credit=0.5, window=10)]

    def propose(self, state: None, context: MoveContext) -> tuple[None, Array]:
        space, rng, archive, gap = self.run.space, context.rng, context.archive, context.gap
        x, neighbour = archive.member(gap.parent).x, archive.member(gap.neighbour).x
        direction_draw, share, shape_draw = rng.uniform("interpolation", (3,), x.dtype)
        outward = direction_draw < jnp.where(gap.at_edge, _OUTWARD_RATE_AT_EDGE, _OUTWARD_RATE)
        t = jnp.where(outward, -share, _MIN_POSITION + _POSITION_SPREAD * share)

        # The curve passes through the parent at t = 0, the neighbour at 1, and the third member at `t_third`.
        offsets = archive.relative_to(archive.values(gap.parent))
        towards = tree_index(offsets, gap.neighbour, axis=1)
        projections = sum(part * row for part, row in zip(towards, offsets, strict=True))
        behind = archive.points.mask & (projections < -_MIN_THIRD_DISTANCE * jnp.sum(towards**2))
        slot = approx_argmax(behind, -finite_or(jnp.asarray(sum(row * row for row in offsets))))
        third, length = archive.member(slot).x, archive.gap_length(gap, space)
        t_third = -distance(third, x, space) / length
        bend = finite_or(t * (t - 1) * ((third - x) / t_third - (neighbour - x)) / (t_third - 1))
        offset = t * (neighbour - x) + jnp.where(
            (slot < len(behind)) & (shape_draw < _PARABOLA_RATE), bend, 0
        )

        random_offset = rng.normal("scatter", x.shape, x.dtype) * length * side_lengths(space) * space.n**-0.5
        point = shifted(x, jnp.where(gap.neighbour == gap.parent, random_offset, offset))
        return state, with_choices_of(x, point, space)
