"""The goal attainment problem: how far can the objectives be improved along a line in objective space?

    minimise t  subject to  (f(x) - target) / unit <= t * direction,  and the constraints.

With the identity as the metric, its SQP step is a multiple of the pseudo-inverse step of Directed Search
(equation 2.26 of the thesis).
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.output import Counts
from jdfo.jaxutils import quadratic
from jdfo.jaxutils.reductions import dot, fast_min, max_abs
from jdfo.jaxutils.rounding import clip_finite
from jdfo.jaxutils.tree import pytree, static

# Each objective is augmented by this multiple of their sum, so that a weakly optimal point is no solution.
_AUGMENTATION = 1e-3
_MIN_PENALTY = 0.5  # the merit function's penalty on a row is this, plus twice the row's multiplier
_T_COMPLIANCE = 8  # t gets a curvature, this many times less than the rows', to make the QP strictly convex


@pytree
class GoalAttainment:
    """Each array has a row for each objective, and then one for each constraint."""

    target: Array  # 0 for the constraints
    scale: Array  # the units; for a constraint, what gives it the slope of the steepest objective
    direction: Array  # 0 for the constraints
    included: Array  # 1, or 0 for an objective that is ignored
    multipliers: Array  # from the last QP; those of the objectives are the KKT weights, normal to the front
    counts: Counts = static()
    on_line: bool = static()  # the objectives' rows are equalities, so the solution is on the line itself

    @property
    def is_equality(self) -> np.ndarray:
        return np.repeat([self.on_line, False, True], self.counts)

    def _augmented(self, rows: Array) -> Array:
        if self.on_line:
            return rows
        is_objective = jnp.asarray(np.arange(len(self.target)) < self.counts.objectives, rows.dtype)
        return self.included * (rows + _AUGMENTATION * is_objective * dot(rows, is_objective)[..., None])

    def residuals(self, outputs: Array) -> Array:
        """The left-hand side of each row, at a point with these outputs."""
        return self._augmented(clip_finite((outputs - self.target) / self.scale))

    def gradients(self, jacobian: Array) -> Array:
        """The gradient of each residual, from the Jacobian of the outputs."""
        return self._augmented(clip_finite(jacobian.T / self.scale)).T

    def merit(self, residuals: Array) -> Array:
        """The least, over t, of t plus an exact L1 penalty. It is attained at a kink, or at t = 0."""
        t = jnp.append(clip_finite(residuals / jnp.where(self.direction == 0, np.inf, self.direction)), 0)
        excess = residuals - t[:, None] * self.direction
        excess = jnp.where(self.is_equality, jnp.abs(excess), jnp.maximum(excess, 0))
        return fast_min(t + dot(excess, 2 * jnp.abs(self.multipliers) + _MIN_PENALTY), jnp.array(True))

    def distance_from_line(self, residuals: Array) -> Array:
        offset, direction = residuals[: self.counts.objectives], self.direction[: self.counts.objectives]
        return max_abs(offset - clip_finite(dot(offset, direction) / dot(direction, direction)) * direction)

    def solve_qp(
        self,
        gradients: Array,
        metric: Array,
        limits: tuple[Array, Array],
        box: list[Array],
        t_cost: Array,
        rules: tuple[Array, Array] | None,
    ) -> tuple[Array, Array]:
        """The step in `box`, and the rows' multipliers, with `gradients @ step - t * direction` in `limits`.

        It minimises `t_cost * t + step @ inverse(metric) @ step / 2`. With `rules`, a pair from
        `linearised_inequalities`, the step also meets those.
        """
        direction, (low, high), rows = self.direction, limits, len(gradients)
        images = dot(gradients[:, None], metric)
        gram = dot(images[:, None], gradients)
        # The curvature in t is centred on its present value: the least t that a zero step allows.
        bound = jnp.where(jnp.isfinite(high) & (direction != 0), high, 0)
        ratios = -bound / jnp.where(direction == 0, 1, direction)
        binding = jnp.isfinite(high) & (direction > 0)
        t = clip_finite(jnp.where(jnp.any(binding), -fast_min(-ratios, binding), 0))
        compliance = _T_COMPLIANCE * max_abs(jnp.where(direction != 0, jnp.diagonal(gram), 0))
        shift = direction * (t - compliance * t_cost)
        gram = jnp.block([[gram + compliance * direction[:, None] * direction, images], [images.T, metric]])
        low, high, variables = (
            jnp.append(low + shift, box[0]),
            jnp.append(high + shift, box[1]),
            slice(rows, len(gram)),
        )
        if rules is not None:
            normals, slacks = rules
            across = dot(gram[:, None, variables], normals)
            gram = jnp.block([[gram, across], [across.T, dot(normals[:, None], across[variables].T)]])
            low, high = jnp.append(low, jnp.full_like(slacks, -np.inf)), jnp.append(high, slacks)
        duals = quadratic.multipliers(gram, low, high)
        step = jnp.clip(clip_finite(dot(gram[variables], duals)), *box)
        step = jnp.where(duals[variables] > 0, box[0], jnp.where(duals[variables] < 0, box[1], step))
        return clip_finite(step), clip_finite(-duals[:rows])
