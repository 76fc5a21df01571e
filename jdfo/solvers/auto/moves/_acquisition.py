"""What a candidate is worth: the expected gain in hypervolume, times the chances that it counts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.rounding import finite_or, round_mantissa
from jdfo.parts.expected_gain import Rays, normal_draws
from jdfo.parts.warping import Warping
from jdfo.solvers.auto.moves._move import MoveContext
from jdfo.solvers.auto.moves._training import OutputModels, Pending

_MAX_WIDENING = 2.0  # the deviations are widened by a log-uniform factor from 1 to this
# The reference point lies beyond the nadir by a random margin in each objective, in units. Most are small.
_MIN_MARGIN, _MARGIN_SPREAD = 0.1, 30.0
_LEAST_GAIN = 1e-12  # times the uncertainty; it ranks the candidates from which no gain is expected
_LOGISTIC_SLOPE = 1.7  # of the logistic function that is nearest to the normal distribution
_MIN_EQUALITY_DEVIATION = 0.02  # in warped units; the rest is left to the repairs
_WORTHLESS, _REPEATED = -1e30, -1e31
_SAME_POINT = 64  # two points count as one if their hashes differ by fewer roundings


class Acquisition(NamedTuple):
    run: RunContext
    context: MoveContext
    models: OutputModels
    rays: Rays
    hashes: Array  # of the points that were evaluated or are pending, in ascending order
    caution: Array  # the power of the probability of not failing

    @staticmethod
    def of(
        run: RunContext, context: MoveContext, models: OutputModels, pending: Pending, caution: Array
    ) -> "Acquisition":
        """The front gets the predictions at the pending points. With noise, it has predictions only."""
        scale, points, m = context.archive.scale, context.archive.points, run.counts.objectives
        units = jnp.where(
            scale.unit > 0, scale.unit, jnp.abs(scale.nadir) + (scale.nadir == 0).astype(run.space.dtype)
        )
        margins = _MIN_MARGIN * _MARGIN_SPREAD ** (context.rng.uniform("margin", (m,), units.dtype) ** 2)
        front, mask = (points.f[:, :0], points.mask[:0]) if run.stochastic else (points.f, points.mask)
        if rows := len(models.x if run.stochastic else pending.x):
            means = models.predict(run.space, models.x[-rows:])[0]
            predicted = jax.vmap(Warping.backward)(models.processes.warping, means)[:m]
            front, mask = jnp.hstack([front, predicted]), jnp.append(mask, models.feasible[-rows:])
        rays = Rays.of(context.rng, scale.nadir + margins * units, units * (1 + margins), front, mask)
        seen = [
            jnp.where(indices(len(each.x.data)) < each.added, _hashes(each.x.data), np.inf)
            for each in (context.history, context.failures)
        ]
        hashes = jnp.concatenate([*seen, jnp.where(pending.mask, _hashes(pending.x), np.inf)])
        return Acquisition(run, context, models, rays, jnp.sort(hashes), caution)

    def log_worth(self, x: Array) -> Array:
        """Of each row. Until there is a feasible point, the gain is left out."""
        m, rng = self.run.counts.objectives, self.context.rng
        mean, deviation = self.models.predict(self.run.space, x)
        deviation *= _MAX_WIDENING ** rng.uniform("widening", (), x.dtype)
        draws = mean[:m, :, None] + deviation[:m, :, None] * normal_draws(rng, m, x.dtype)[:, None]
        f = jax.vmap(Warping.backward)(
            jax.tree.map(lambda field: field[:m], self.models.processes.warping), draws
        )
        gain = finite_or(self.rays.expected_gain(f)) + _LEAST_GAIN * deviation[:m].sum(axis=0)
        score = jnp.where(self.context.archive.has_feasible, jnp.log(gain), 0) + self._log_chances(
            mean, deviation
        )
        score = round_mantissa(finite_or(score, _WORTHLESS), bits=14)
        if self.run.stochastic:
            return score
        hashes, slack = _hashes(x), _SAME_POINT * jnp.finfo(x.dtype).eps
        nearest = take(self.hashes, jnp.searchsorted(self.hashes, hashes - slack))
        return jnp.where(jnp.abs(nearest - hashes) < slack, _REPEATED, score)

    def _log_chances(self, mean: Array, deviation: Array) -> Array:
        """Of meeting the constraints, and of not failing. Each of those models has its limit at 0."""
        m, models = self.run.counts.objectives, self.models
        slack = (jax.vmap(Warping.forward)(models.processes.warping, jnp.zeros_like(mean[:, :1])) - mean)[m:]
        logs = jax.nn.log_sigmoid(_LOGISTIC_SLOPE * slack / deviation[m:])
        if self.run.counts.equalities:  # the density of Student's t, with 3 degrees of freedom
            misses = jnp.log1p(slack**2 / (deviation[m:] ** 2 + _MIN_EQUALITY_DEVIATION**2))
            logs = jnp.where(models.equality[:, None], -2 * misses, logs)
        logs = jnp.where(models.needed[m:, None], logs, 0)
        return logs[:-1].sum(axis=0) + self.caution * logs[-1]


def _hashes(x: Array) -> Array:
    """A weighted sum of the variables, whose weights have no rational relation."""
    return jnp.sum(x * (2 + np.cos(1 + np.arange(x.shape[1]))).astype(x.dtype), axis=1)
