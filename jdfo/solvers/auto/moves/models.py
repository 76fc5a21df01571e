"""One trust-region step from a member into its gap."""

import jax.numpy as jnp

from jdfo.jaxutils.rounding import finite_or, round_mantissa
from jdfo.parts.bandit import Arm
from jdfo.parts.trust_region import MinimaxMerit, StepRequest
from jdfo.solvers.auto.moves._move import Move, MoveContext

# Its points are soon dominated while the front advances, so it has half its weight only after this many
# evaluations for each variable.
_DELAY = 30
_RADIUS, _LOG_RADIUS_SPREAD = 0.8, 1.5  # the radius is log-uniform around this share of the gap's length
_MIN_POSITION, _POSITION_SPREAD = 0.425, 0.15  # where the target lies, as a share of the gap
_OUTWARD_RATE = 0.2  # how often, at the edge of the front, it lies as far the other way
_LONE_SIGMA = 0.3  # a lone member's target is normal around it, with this deviation in units
_AUGMENTATION = 0.03  # the weight of all objectives in each row, which rules out weakly efficient points
_MIN_SIDE = 0.1  # added to each side of the gap's box, as a share of the longest, to bound the weights


class ModelsMove(Move):
    name = "models"
    starts_at_gap = uses_models = True

    def arms(self) -> list[Arm]:
        # Only the local models can follow a boundary of `feasible` closely, so then they do not wait.
        delay = _DELAY * self.run.space.n if self.run.feasible is None else 0
        return [Arm(floor=0.1, credit=6, window=10, delay=delay)]

    def propose(self, state: None, context: MoveContext) -> tuple[None, StepRequest]:
        """The merit is a Tchebycheff function along the diagonal of the gap's box, through its middle."""
        rng, archive, gap, dtype = context.rng, context.archive, context.gap, self.run.space.dtype
        f, scale, m = archive.values(gap.parent), archive.scale, self.run.counts.objectives
        across = archive.values(gap.neighbour) - f
        share, direction_draw = rng.uniform("aim", (2,), dtype)
        sign = jnp.where(gap.at_edge & (direction_draw < _OUTWARD_RATE), -1, 1).astype(dtype)
        position = (_MIN_POSITION + _POSITION_SPREAD * share) * sign
        random_offset = _LONE_SIGMA * rng.normal("aim", (m,), dtype) * scale.unit
        target = f + jnp.where(gap.neighbour == gap.parent, random_offset, position * across)
        sides = jnp.abs(across) * scale.per_unit
        weights = (jnp.eye(m, dtype=dtype) + _AUGMENTATION) / (finite_or(sides / sides.max(), 1) + _MIN_SIDE)
        factor = jnp.exp(_LOG_RADIUS_SPREAD * (rng.uniform("radius", (), dtype) - 0.5))
        return state, StepRequest(
            centre=archive.member(gap.parent),
            radius=round_mantissa(_RADIUS * factor * archive.gap_length(gap, self.run.space)),
            merit=MinimaxMerit(weights, target),
            after_failure=jnp.array(False),
            repair=jnp.array(False),
        )
