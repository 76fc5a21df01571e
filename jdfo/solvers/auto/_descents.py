"""Trust-region descents: one that restarts from random points, and one towards each objective's extreme."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, tree_where
from jdfo.jaxutils.rng import CounterRNG
from jdfo.solvers.auto._archive import Archive
from jdfo.solvers.auto._records import Gap, Job, Point, coarse, finite
from jdfo.solvers.auto._steps import Aim

_RESTART_RADIUS = 0.5
# The weight of the other objectives, which keeps a descent from stopping at a weakly efficient point.
_AT_AN_EXTREME, _IN_A_GAP, _AFTER_A_RESTART = 0.003, 0.03, 0.01
# An extreme that gains less than this many units in a spell is no longer urgent, or begins again.
_URGENT, _STUCK = 1e-2, 3e-4
_ARRIVED = 0.02  # a descent that lags by fewer units has reached the front


def aim_into(rng: CounterRNG, archive: Archive, gap: Gap) -> Aim:
    """Through the middle of a gap, along the diagonal of its box, or now and then outwards from an edge."""
    own, scale = archive.values(gap.parent), archive.scale
    across, m = archive.values(gap.mate) - own, len(own)
    share, outwards = rng.uniform("aim", (2,), own.dtype)
    share = (0.425 + 0.15 * share) * jnp.where(gap.edge & (outwards < 0.2), -1, 1).astype(own.dtype)
    box = jnp.abs(across) * scale.per_unit
    anywhere = 0.3 * rng.normal("aim", (m,), own.dtype) * scale.unit
    mix = (jnp.eye(m, dtype=own.dtype) + _IN_A_GAP) / (finite(box / box.max(), 1) + 0.1)
    return Aim(mix, own + jnp.where(gap.mate == gap.parent, anywhere, share * across))


class Descent(NamedTuple):
    centre: Point
    placed: Array  # it has a centre
    live: Array  # otherwise it begins again when its arm is next pulled
    opening: Array  # it is an extreme's first, and still fast
    radius: Array
    aim: Aim
    failed: Array
    age: Array  # its evaluations, without those that gave the models their first sight
    progress: Array  # in the current spell
    astray: Array  # the share of its recent attempts that ended behind the front

    @staticmethod
    def waiting(run: RunContext) -> "Descent":
        m, zero, no = run.counts.objectives, jnp.zeros((), run.space.dtype), jnp.array(False)
        aim = Aim(jnp.full((m, m), zero), jnp.full(m, zero))
        return Descent(Point.blank(run), no, no, no, zero, aim, no, jnp.zeros((), np.int32), zero, zero + 1)

    def readied(self, rng: CounterRNG, archive: Archive, objective: Array, first_radius: Array) -> "Descent":
        """Begun again if it had ended. `objective` is the one whose extreme it seeks, or -1 for a restart."""
        scale, extreme = archive.scale, objective >= 0
        m, dtype = len(scale.unit), scale.unit.dtype
        # Later attempts vary both, since one stuck attempt says that these were wrong.
        radius, others = jnp.where(self.opening, 1, coarse(rng.uniform("again", (2,), dtype)))
        # A restart seeks one objective too: the valleys of a blend are as many as those of all its parts.
        sought = jnp.where(extreme, objective, jnp.argmax(rng.uniform("sought", (m,), dtype)))
        rest = jnp.where(extreme, coarse(_AT_AN_EXTREME * others**4), _AFTER_A_RESTART)
        weights = (indices(m) == sought).astype(dtype) + rest
        begun = self._replace(
            placed=jnp.array(False),
            live=jnp.array(True),
            radius=coarse(first_radius * jnp.where(extreme, radius**2, _RESTART_RADIUS)),
            aim=Aim(jnp.broadcast_to(weights, (m, m)), scale.ideal),
            failed=jnp.array(False),
            age=0 * self.age,
            progress=0 * self.progress,
        )
        descent = tree_where(self.live, self, begun)
        leader = archive.member(archive.best_by(descent.aim.mix[0]))
        adopted = extreme & (descent.improvement(leader, scale.per_unit) > 0)
        return descent._replace(
            centre=tree_where(adopted, leader, descent.centre), placed=descent.placed | extreme
        )

    def merit_decrease(self, point: Point, per_unit: Array) -> Array:
        return self.aim.decrease(self.centre.outputs, point.outputs - self.centre.outputs, per_unit)

    def improvement(self, point: Point, per_unit: Array) -> Array:
        """Positive if `point` is a better centre: the fall in merit, or the share of violation removed."""
        feasible = jnp.where(point.violation > 0, -1, self.merit_decrease(point, per_unit))
        removed = coarse(finite(1 - point.violation / self.centre.violation, -1))
        return jnp.where(self.placed, jnp.where(self.centre.violation > 0, removed, feasible), 1)

    def told(
        self, space: Space, job: Job, point: Point, ok: Array, per_unit: Array, lag: Array, extreme: Array
    ) -> "Descent":
        """After a job of its own. `lag` is how far the point is behind the front."""
        said, seeking = job.forecast, self.centre.violation > 0
        improvement = jnp.where(ok, self.improvement(point, per_unit), -1)
        ratio = jnp.where(seeking, 3 * improvement, improvement / said.decrease)
        failed = said.step & ~(ratio >= 0.1)
        after_step = jnp.where(ratio > 0.6, jnp.clip(2 * said.length, 0.5, 2), 1)
        # Models that are not sound may be at fault, rather than the radius.
        after_failure = jnp.where(said.sound, jnp.where(said.stalled, 0.3, 0.6), 0.9).astype(ratio.dtype)
        factor = jnp.where(failed | said.stalled, after_failure, jnp.where(said.step, after_step, 1))
        factor = jnp.where(~ok & ~said.step & ~said.stalled & self.placed, 0.8, factor)
        longest = jnp.where(jnp.isfinite(space.upper - space.lower).all(), space.n**0.5 / 2, 1e6)
        radius = coarse(jnp.minimum(self.radius * factor, longest.astype(ratio.dtype)))

        aged = self.placed & ~(said.blind & ok)
        age, spell = self.age + aged, space.n // 2 + 7
        progress = self.progress + jnp.where(self.placed, jnp.maximum(improvement, 0), 0)
        judged = aged & (age % spell == 0) & (age > spell)
        # A restart goes on only while, at its pace, it would soon reach the front.
        enough = jnp.where(extreme, _STUCK, jnp.where(seeking, 0.1, 0.7 * jnp.maximum(lag, _ARRIVED)))
        ended = (judged & (progress < enough)) | (radius < jnp.where(extreme, space.resolution, 1e-3))
        slowed = (judged & (progress < _URGENT)) | (radius < 4e-4)
        astray = coarse(0.75 * self.astray + 0.25 * (seeking | (lag > _ARRIVED)).astype(lag.dtype))
        return self._replace(
            centre=tree_where(improvement > 0, point, self.centre),
            placed=self.placed | ok,
            live=self.live & ~ended,
            opening=self.opening & ~slowed & ~ended,
            radius=radius,
            failed=failed,
            age=age,
            progress=jnp.where(aged & (age % spell == 0), 0, progress),
            astray=jnp.where(ended, astray, self.astray),
        )
