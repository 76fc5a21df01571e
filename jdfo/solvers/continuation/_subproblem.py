"""Going as far as possible along a line in objective space, and the step that a linear model suggests.

The subproblem is: minimise t subject to `(f - target) / unit <= t * direction` and the constraints. With the
identity for a metric, its step is a multiple of the pseudo-inverse's, as in Directed Search.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.reductions import dot, fast_min, max_abs
from jdfo.parts import quadratic
from jdfo.solvers.continuation._spots import finite

# Each objective's row holds a trace of the others, so that a weakly optimal point is not a solution.
_TRACE = 1e-3
# The least penalty on a row, where all rows have slopes of about one size.
_LEAST_PENALTY = 0.5


class Subproblem(NamedTuple):
    """One row for each objective and each constraint."""

    goal: Array  # the target, then zeros
    scale: Array  # the units, then what gives each constraint the slope of the steepest objective
    direction: Array  # 0 for the constraints
    counted: Array  # 1, or 0 for an objective that is left out
    weights: Array  # the last step's multipliers; those of the objectives are the normal of the front

    def _rows(self, outputs: Array, run: RunContext, exact: bool) -> Array:
        if exact:
            return outputs
        is_objective = jnp.asarray(np.arange(len(self.goal)) < run.counts.objectives, outputs.dtype)
        return self.counted * (outputs + _TRACE * is_objective * dot(outputs, is_objective)[..., None])

    def residuals(self, values: Array, run: RunContext, exact: bool) -> Array:
        return self._rows(finite((values - self.goal) / self.scale), run, exact)

    def slopes(self, jacobian: Array, run: RunContext, exact: bool) -> Array:
        return self._rows(finite(jacobian.T / self.scale), run, exact).T

    def gradient(self, jacobian: Array, run: RunContext, exact: bool) -> Array:
        """That of the Lagrangian."""
        return dot(self.slopes(jacobian, run, exact).T, self.weights)

    def merit(self, residuals: Array, run: RunContext, exact: bool) -> Array:
        """The least, over t, of t plus an exact penalty. It is piecewise linear, so a corner attains that."""
        t = jnp.append(finite(residuals / jnp.where(self.direction == 0, np.inf, self.direction)), 0)
        missed = residuals - t[:, None] * self.direction
        missed = jnp.where(two_sided(run, exact), jnp.abs(missed), jnp.maximum(missed, 0))
        penalised = t + dot(missed, 2 * jnp.abs(self.weights) + _LEAST_PENALTY)
        return fast_min(penalised, jnp.array(True))

    def distance_from_line(self, residuals: Array, run: RunContext) -> Array:
        direction = self.direction[: run.counts.objectives]
        offset = residuals[: len(direction)]
        along = finite(dot(offset, direction) / dot(direction, direction))
        return max_abs(offset - along * direction)


def two_sided(run: RunContext, exact: bool) -> np.ndarray:
    """Which rows are equalities. If the line is to be followed `exact`ly, those of the objectives are."""
    return np.repeat([exact, False, True], run.counts)


def solved(
    slopes: Array,
    low: Array,
    high: Array,
    direction: Array,
    push: Array,
    metric: Array,
    box: tuple[Array, Array],
) -> tuple[Array, Array]:
    """The step in `box`, and the rows' multipliers, for `low <= slopes @ step - t * direction <= high`.

    It minimises `push * t` plus half the squared length of the step in the inverse of `metric`.
    """
    images = dot(slopes[:, None], metric)
    gram = dot(images[:, None], slopes)
    # t gets a slight curvature, which makes the program strictly convex, and is centred on its present value.
    bound = jnp.where(jnp.isfinite(high) & (direction != 0), high, 0)
    ratios = -bound / jnp.where(direction == 0, 1, direction)
    binding = jnp.isfinite(high) & (direction > 0)
    centre = finite(jnp.where(jnp.any(binding), -fast_min(-ratios, binding), 0))
    softness = 8 * max_abs(jnp.where(direction != 0, jnp.diagonal(gram), 0))
    shift = direction * (centre - softness * push)
    gram = jnp.block([[gram + softness * direction[:, None] * direction, images], [images.T, metric]])
    both = quadratic.multipliers(gram, jnp.append(low + shift, box[0]), jnp.append(high + shift, box[1]))
    step = jnp.clip(finite(dot(gram[len(slopes) :], both)), *box)
    on_bounds = both[len(slopes) :]
    step = jnp.where(on_bounds > 0, box[0], jnp.where(on_bounds < 0, box[1], step))
    return finite(step), finite(-both[: len(slopes)])
