"""The point of greatest expected hypervolume gain under global Gaussian processes, for unordered choices.

Local models cannot say which other value of a choice is worth trying, nor how the other variables should
change with it. These can, because they share what they learn among the values.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr, ndtri

from jdfo.core.objective import split_columns, violation
from jdfo.core.rules.projection import project
from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.rounding import finite_or, round_mantissa
from jdfo.parts import gaussian_process
from jdfo.parts.bandit import Arm, Bandit
from jdfo.parts.choices import switched, unordered, with_choices_of
from jdfo.parts.gaussian_process import GaussianProcess
from jdfo.parts.surrogate import side_lengths
from jdfo.parts.variation import integer_step, uniform_points
from jdfo.solvers.auto._archive import GapArchive
from jdfo.solvers.auto.moves._move import Move, MoveContext, shifted
from jdfo.solvers.auto.moves.switches import seldom_tried

_BONUS, _BONUS_HALF_LIFE = 30.0, 60  # its extra weight at first, and after how many evaluations it has halved
_RANDOM_POINTS = 5  # so many come before the first fit
_MAX_POINTS, _NEWEST_POINTS = 127, 40  # a fit takes the newest points, and then those nearest to the front
# The models judge a value too soon by its first points. So at this rate one that was seldom tried is
# prescribed, and their deviations are widened by a log-uniform factor from 1 to this.
_EXPLORATION_RATE, _MAX_WIDENING = 0.2, 3.0
_INFEASIBLE_LAG = 0.3  # an infeasible point counts as this many units further behind the front

# The search for the best candidate. Each round mutates the best of the round before.
_CANDIDATES, _ROUNDS, _SURVIVORS = 128, 4, 8
_UNIFORM_SHARE = 0.25  # of the first round; the rest are mutations of members
_MAX_SIGMA, _MIN_SIGMA_RATIO = 0.5, 0.02  # a mutation's deviation is log-uniform, in sides of the box
_SWITCH_RATE = 0.6  # how many of its unordered choices change, on average

# The hypervolume is estimated along random rays from the reference point, for draws of the objectives.
_RAYS, _DRAWS = 48, 12
_MIN_MARGIN, _MARGIN_SPREAD = 0.1, 10  # the reference point is log-uniformly so many units beyond the nadir
_MISS_WEIGHT, _MISS_SCALE = 1e-7, 0.01  # a near miss counts so much, and less from so many units behind


class _Rays(NamedTuple):
    """The hypervolume is proportional to the mean m-th power of how far the front reaches along a ray."""

    reference: Array
    inverse_directions: Array  # (m, rays), in the objectives' own units
    reach: Array

    @staticmethod
    def of(archive: GapArchive, rng: CounterRNG) -> "_Rays":
        scale, dtype = archive.scale, archive.scale.unit.dtype
        margin = _MIN_MARGIN * _MARGIN_SPREAD ** rng.uniform("margin", (), dtype)
        directions = jnp.abs(rng.normal("rays", (len(scale.unit), _RAYS), dtype))
        directions /= jnp.sqrt(jnp.sum(directions**2, axis=0))
        unit = jnp.where(scale.unit > 0, scale.unit, jnp.abs(scale.nadir) + (scale.nadir == 0))
        rays = _Rays(scale.nadir + margin * unit, 1 / (directions * unit[:, None]), directions[0])
        reaches = jnp.where(archive.points.mask[:, None], rays._reach_of(archive.points.f.T), 0)
        return rays._replace(reach=jnp.max(reaches, axis=0))

    def _reach_of(self, f: Array) -> Array:
        parts = ((self.reference[i] - f[..., i, None]) * row for i, row in enumerate(self.inverse_directions))
        return functools.reduce(jnp.minimum, parts)

    def log_gain(self, f: Array) -> Array:
        """For draws `(q, draws, m)`. Where none of them gains, the nearest miss counts, very little."""
        m, reach = len(self.reference), self._reach_of(f)
        gain = jnp.mean(jnp.maximum(reach, self.reach) ** m - self.reach**m, axis=(1, 2))
        miss = jnp.min(self.reach - reach, axis=(1, 2))
        return jnp.log(gain + _MISS_WEIGHT / (1 + jnp.maximum(miss, 0) / _MISS_SCALE) ** 2)


class GlobalModelsMove(Move):
    name = "global-models"

    @classmethod
    def applies(cls, run: RunContext) -> bool:
        return any(run.space.categories)

    def arms(self) -> list[Arm]:
        return [Arm(floor=0.05, credit=5, window=20, half_life=300)]

    def init(self, rng: CounterRNG) -> Array:
        """The state is the kernels' log weights."""
        return gaussian_process.initial_log_weights(self.run.space, self._outputs)

    def bonus(self, state: Array, bandit: Bandit, evaluations: Array) -> Array:
        return _BONUS / (1 + (evaluations.astype(state.dtype) / _BONUS_HALF_LIFE) ** 4)

    @property
    def _outputs(self) -> int:
        """Equalities are left to the repairs."""
        return self.run.counts.objectives + self.run.counts.inequalities

    def propose(self, state: Array, context: MoveContext) -> tuple[Array, Array]:
        space, rng, history, archive = self.run.space, context.rng, context.history, context.archive
        rows = self._training_rows(context)
        x, y = take(history.x.data, rows), take(history.outputs.data, rows)[:, : self._outputs]
        model = gaussian_process.fit(space, x, y, rows < history.added, state)
        acquisition = functools.partial(self._acquisition, model, rng, _Rays.of(archive, rng), archive)
        parents = take(archive.points.x.data, archive.spread_members(rng, _SURVIVORS))
        changed, values = seldom_tried(space, context)
        forced = changed & (rng.uniform("explore", (), space.dtype) < _EXPLORATION_RATE), values

        def search(carry: tuple[CounterRNG, Array], number: Array) -> tuple[tuple[CounterRNG, Array], None]:
            rng, parents = carry
            candidates, usable = self._candidates(rng, parents, forced, first=number == 0)
            scores = jnp.where(usable, acquisition(candidates), -np.inf)
            return (rng.next(), take(candidates, lax.top_k(scores.astype(np.float32), _SURVIVORS)[1])), None

        best = lax.scan(search, (rng.split("candidates"), parents), indices(_ROUNDS))[0][1][0]
        return model.log_weights, jnp.where(
            history.added < _RANDOM_POINTS, uniform_points(rng, 1, space)[0], best
        )

    def _training_rows(self, context: MoveContext) -> Array:
        archive, history, run = context.archive, context.history, self.run
        outputs = split_columns(history.outputs.data, run.counts)
        members = take(archive.points.f, archive.spread_members(context.rng, _RAYS), axis=1)
        lags = jnp.max(
            jnp.min((outputs.f[:, :, None] - members) * archive.scale.per_unit[:, None], axis=1), axis=1
        )
        lags = jnp.maximum(finite_or(lags), 0) + _INFEASIBLE_LAG * (violation(outputs, run.tolerance) > 0)
        slots = indices(len(lags))
        lags = jnp.where((history.added - 1 - slots) % len(slots) < _NEWEST_POINTS, -1, round_mantissa(lags))
        return lax.top_k(jnp.where(slots < history.added, -lags, -np.inf).astype(np.float32), _MAX_POINTS)[1]

    def _candidates(
        self, rng: CounterRNG, parents: Array, forced: tuple[Array, Array], first: Array
    ) -> tuple[Array, Array]:
        """The parents and mutations of them, with the `forced` value; and which meet the rules."""
        space, shape, row = self.run.space, (_CANDIDATES, self.run.space.n), indices(_CANDIDATES)[:, None]
        x, dtype = jnp.tile(parents, (_CANDIDATES // _SURVIVORS, 1)), space.dtype
        sigma = _MAX_SIGMA * _MIN_SIGMA_RATIO ** rng.uniform("sigma", (_CANDIDATES, 1), dtype)
        steps = rng.normal("step", shape, dtype) * jnp.maximum(
            sigma * side_lengths(space), integer_step(space)
        )
        moved = (
            rng.uniform("moved", shape, dtype) < rng.uniform("rate", (_CANDIDATES, 1), dtype) + 1 / space.n
        )
        switches = rng.uniform("switch", shape, dtype) < _SWITCH_RATE / int(unordered(space).sum())
        choices = jnp.where(switches, switched(x, rng.bits("value", shape), space), x)
        mutants = with_choices_of(choices, shifted(x, jnp.where(moved, steps, 0)), space)
        uniform = first & (row >= (1 - _UNIFORM_SHARE) * _CANDIDATES)
        x = jnp.where(
            uniform, uniform_points(rng, _CANDIDATES, space), jnp.where(row < _SURVIVORS, x, mutants)
        )
        x, usable = space.snap(space.clip(jnp.where(*forced, x))), ~first | (row[:, 0] >= _SURVIVORS)
        if space.region is None:
            return x, usable
        code, usable = project(space, space.code_of(x), usable, rng)
        return space.clip(space.scaled(code)), usable

    def _acquisition(
        self, model: GaussianProcess, rng: CounterRNG, rays: _Rays, archive: GapArchive, x: Array
    ) -> Array:
        """The logarithm of the expected gain times the probability of being feasible."""
        m, (mean, deviation) = self.run.counts.objectives, model.predict(self.run.space, x)
        deviation *= _MAX_WIDENING ** rng.uniform("widening", (), x.dtype)
        limits = model.warping.forward(jnp.zeros_like(mean[0]))
        log_feasible = jnp.sum(log_ndtr((limits - mean) / deviation)[:, m:], axis=1)
        # A Latin hypercube of normal draws, the same for every candidate.
        slices = rng.permutations("draws", (mean.shape[1], _DRAWS)).T.astype(x.dtype)
        draws = ndtri((slices + rng.uniform("draws", slices.shape, x.dtype)) / _DRAWS)
        f = model.warping.backward(mean[:, None] + deviation[:, None] * draws)[..., :m]
        has_front = archive.member(jnp.argmax(archive.points.mask)).feasible
        return round_mantissa(
            finite_or(jnp.where(has_front, rays.log_gain(f), 0) + log_feasible, -1e30), bits=10
        )
