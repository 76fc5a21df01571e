"""The Gaussian processes of a run: which outputs they model, and which points they are fitted to."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.output import split_columns, violation
from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.control import batched_cond
from jdfo.jaxutils.reductions import masked_argmax
from jdfo.jaxutils.rounding import finite_or, round_mantissa
from jdfo.parts import gaussian_process
from jdfo.parts.gaussian_process import GaussianProcess, Hyperparameters
from jdfo.solvers.auto.moves._move import MoveContext, tree_repeat

_MAX_POINTS = 127  # the largest size at which a Cholesky factorisation is fast
# With more points, a fit takes the newest, and then random ones. Those near the front are likelier.
_NEWEST_POINTS, _MIN_LAG = 32, 0.02
_FRONT_SAMPLE = 16  # how many members a point's lag behind the front is measured by
_INFEASIBLE_LAG = 0.3  # an infeasible point counts as this many units further behind
_MAX_CONSTRAINTS = 8  # those that are violated most often are modelled


class Pending(NamedTuple):
    """The move's points whose results have not come yet."""

    x: Array
    mask: Array

    def including(self, x: Array) -> "Pending":
        if not len(self.x):
            return self
        slot = indices(len(self.x)) == masked_argmax(jnp.ones_like(self.mask), ~self.mask)
        return Pending(jnp.where(slot[:, None], x, self.x), self.mask | slot)

    def without(self, x: Array) -> "Pending":
        """Without the point nearest to `x`, which a repair may have moved."""
        if not len(self.x):
            return self
        nearest = masked_argmax(self.mask, -round_mantissa(jnp.sum((self.x - x) ** 2, axis=1)))
        return self._replace(mask=self.mask & (indices(len(self.x)) != nearest))


class OutputModels(NamedTuple):
    """The models of the objectives, of some constraints, and of failure, along a leading axis."""

    processes: GaussianProcess
    needed: Array  # no model is fitted to a constraint that was never violated, nor to failures without any
    equality: Array  # for each model after the objectives'
    x: Array  # the objectives' points; the pending ones are last
    feasible: Array  # which of them are known to be feasible, or pending

    def predict(self, space: Space, x: Array) -> tuple[Array, Array]:
        """The means and the standard deviations of the warped outputs, each `(models, len(x))`."""
        ones = jnp.ones(len(x), x.dtype)

        def of_output(model: tuple[GaussianProcess, Array]) -> tuple[Array, Array]:
            return batched_cond(model[1], lambda: model[0].predict(space, x), (ones, ones))

        return lax.map(of_output, (self.processes, self.needed))


def first_hyperparameters(run: RunContext) -> Hyperparameters:
    """For each output, and then for failure."""
    return tree_repeat(Hyperparameters.first(run.space), sum(run.counts) + 1)


def fit_outputs(
    run: RunContext, context: MoveContext, pending: Pending, hyper: Hyperparameters
) -> tuple[OutputModels, Hyperparameters]:
    history, failures, m = context.history, context.failures, run.counts.objectives
    rows = _training_rows(run, context, _MAX_POINTS - len(pending.x))
    x, outputs, known = take(history.x.data, rows), take(history.outputs.data, rows), rows < history.added
    is_equality = np.arange(m, sum(run.counts)) >= m + run.counts.inequalities
    violations = jnp.sum(known[:, None] & ((outputs[:, m:] > 0) | is_equality), axis=0, dtype=np.int32)
    violations, constraints = lax.top_k(violations, min(len(violations), _MAX_CONSTRAINTS))
    modelled = jnp.concatenate([indices(m), m + constraints, jnp.full(1, sum(run.counts), np.int32)])
    needed = jnp.concatenate([jnp.ones(m, bool), violations > 0, failures.added[None] > 0])

    # The model of failure has the newest failures, as 1, and then points that worked, as -1.
    row, count = indices(len(rows)), jnp.minimum(failures.added, len(rows) // 2)
    failed_x = take(failures.x.data, (failures.added - 1 - row) % len(failures.x.data))
    failure_x = jnp.where((row < count)[:, None], failed_x, take(x, row - count))
    failure_known = (row < count) | take(known, row - count)
    outputs = jnp.hstack([outputs, jnp.where(row < count, 1, -1).astype(x.dtype)[:, None]])
    padding, waiting = (0, len(pending.x)), jnp.pad(pending.mask, (len(rows), 0))

    def fit(given: tuple[Array, Array, Hyperparameters]) -> tuple[GaussianProcess, Hyperparameters]:
        column, wanted, start = given
        of_failure = column == sum(run.counts)
        own_x = jnp.vstack([jnp.where(of_failure, failure_x, x), pending.x])
        y = jnp.pad(take(outputs, column, axis=1), padding)
        own_known = jnp.pad(jnp.where(of_failure, failure_known, known), padding)
        return batched_cond(
            wanted,
            lambda: gaussian_process.fit(run.space, own_x, y, own_known, waiting, start, run.stochastic),
            (GaussianProcess.unfitted(run.space, own_x), start),
        )

    processes, fitted = lax.map(fit, (modelled, needed, jax.tree.map(lambda a: take(a, modelled), hyper)))
    feasible = known & (violation(split_columns(outputs[:, :-1], run.counts), run.tolerance) == 0)
    models = OutputModels(
        processes=processes,
        needed=needed,
        equality=jnp.append(constraints >= run.counts.inequalities, False),
        x=jnp.vstack([x, pending.x]),
        feasible=jnp.append(feasible, pending.mask),
    )
    return models, jax.tree.map(lambda old, new: old.at[modelled].set(new), hyper, fitted)


def _training_rows(run: RunContext, context: MoveContext, count: int) -> Array:
    archive, history, slots = context.archive, context.history, indices(len(context.history.x.data))
    lags = context.rng.uniform("training", slots.shape, run.space.dtype) ** 2
    if not run.stochastic:  # a choice by noisy values would keep the lucky ones
        outputs = split_columns(history.outputs.data, run.counts)
        members = take(archive.points.f, archive.spread_members(context.rng, _FRONT_SAMPLE), axis=1)
        behind = jnp.min((outputs.f[:, :, None] - members) * archive.scale.per_unit[:, None], axis=1)
        behind = jnp.clip(finite_or(jnp.max(behind, axis=1)), 0, 1)
        lags *= _MIN_LAG + behind + _INFEASIBLE_LAG * (violation(outputs, run.tolerance) > 0)
    lags = jnp.where((history.added - 1 - slots) % len(slots) < _NEWEST_POINTS, -1, round_mantissa(lags))
    return lax.top_k(jnp.where(slots < history.added, -lags, -np.inf).astype(np.float32), count)[1]
