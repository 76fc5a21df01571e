"""The one gate between solvers and problems: budget, bounds, signs, `feasible`, failures and the cache."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.cache import Cache, Lookup, fingerprint
from jdfo.core.objective import split_columns, violation
from jdfo.core.output import Counts, Output
from jdfo.core.space import Space
from jdfo.core.status import Status
from jdfo.jaxutils.reductions import count_before, fused_reduce, max_of, min_of, sum_of
from jdfo.jaxutils.tree import pytree, static

# A run ends after this many steps in a row that evaluate nothing.
IDLE_LIMIT = 10_000


class Batch(NamedTuple):
    """The points to evaluate next.

    Attributes:
        x: `(q, n)`, in the user's units. Every row lies inside the bounds.
        mask: `(q,)`. Only the rows where it is true need evaluating, and only they are charged.
    """

    x: Array
    mask: Array


class Proposal(NamedTuple):
    """What a solver would like evaluated, in scaled variables."""

    x: Array  # (q, n)
    mask: Array
    start: Array  # which row of x0 this is, or -1; scaling there and back would change its last digit


class Trials(NamedTuple):
    """What a solver learns of its proposal, row for row. Rows that are not `ok` hold zeros."""

    x: Array  # (q, n), scaled, as evaluated
    f: Array  # (q, m), to be minimised
    violation: Array  # 0 where feasible
    ok: Array  # the row was evaluated, now or (for a solver that recalls) before, and did not fail
    span: Array  # (m,), the range of each objective over all feasible points so far
    feasible_before: Array  # whether an earlier batch had a feasible point
    feasible_now: Array  # or this one
    evaluations: Array  # made so far, this batch's included
    budget: Array
    fresh: Array  # the row was evaluated now
    live: Array  # false once the run has ended; `Rows` must then stay as they are
    constraints: Array  # (q, inequalities + equalities)
    jacobian: Array | None = None  # (q, m + constraints + 1, n); the last row is that of the violation


class Needs(NamedTuple):
    """What a solver asks of the gate, beyond the outputs of new points."""

    recall: bool = False  # the outputs of points that the cache knows
    jacobian: bool = False  # with every evaluation; the cache is then off, since it keeps none


@pytree
class Terms:
    """What a run takes over from its arguments, unchanged."""

    key_data: Any
    key_type: Any = static()
    counts: Counts = static()
    maximize: tuple[bool, ...] = static()
    tolerance: float = static()
    feasible: Callable[..., Any] | None = static()
    feasible_on_host: bool = static()


@pytree
class RunContext(Terms):
    """What stays the same throughout a run."""

    space: Space
    x0: Array | None  # (k, n), in the user's units

    @property
    def constrained(self) -> bool:
        return self.counts.inequalities + self.counts.equalities > 0

    def key(self, *counters: Array | int) -> Array:
        """An independent random key for each tuple of counters."""
        key = jax.random.wrap_key_data(self.key_data, impl=self.key_type)
        for counter in counters:
            key = jax.random.fold_in(key, counter)
        return key

    def signed(self, f: Array) -> Array:
        """Objectives `(..., m)` from the user's signs to minimisation, or back."""
        return jnp.where(np.array([self.maximize]), -f, f) if any(self.maximize) else f


class _Pending(NamedTuple):
    asked: Array
    x: Array
    fresh: Array  # to be evaluated
    lookup: Lookup | None


@pytree
class Ledger:
    """The books of one run."""

    budget: Array
    evaluations: Array
    failures: Array
    jacobians: Array | None
    idle: Array
    status: Array
    lowest: Array  # (m,), over the feasible points
    highest: Array
    cache: Cache | None
    pending: _Pending

    @staticmethod
    def open(run: RunContext, budget: Array, rows: int, cache_size: int, needs: Needs) -> "Ledger":
        space, counts = run.space, run.counts
        zero, no_rows = jnp.zeros((), np.int32), jnp.zeros(rows, bool)
        cache = lookup = None
        if cache_size and not needs.jacobian:
            cache = Cache.empty(cache_size, sum(counts) * needs.recall, space.dtype)
            lookup = cache.blank_lookup(rows)
        pending = _Pending(jnp.array(False), jnp.zeros((rows, space.n), space.dtype), no_rows, lookup)
        infinite = jnp.full(counts.objectives, np.inf, space.dtype)
        status = jnp.where(budget > 0, np.int32(Status.RUNNING), np.int32(Status.BUDGET_SPENT))
        jacobians = zero if needs.jacobian else None
        return Ledger(budget, zero, zero, jacobians, zero, status, infinite, -infinite, cache, pending)

    @property
    def running(self) -> Array:
        return self.status == Status.RUNNING.value

    @property
    def has_feasible(self) -> Array:
        return self.lowest[..., 0] < np.inf

    def admit(self, run: RunContext, scaled: Array, batch: Batch) -> tuple["Ledger", Batch]:
        """Keep the rows of `batch` that are new and within the budget."""
        fresh, lookup = batch.mask & self.running, None
        if self.cache is not None:
            fresh, lookup = self.cache.look_up(fingerprint(batch.x, run.space), fresh)
        paid = fresh & (count_before(fresh) < self.budget - self.evaluations)
        return replace(self, pending=_Pending(self.running, scaled, paid, lookup)), Batch(batch.x, paid)

    def record(self, run: RunContext, values: Array, jacobian: Array | None) -> tuple["Ledger", Trials]:
        """Book the pending batch's outputs, `(q, m + constraints)`, and put them in the solver's terms."""
        pending, cache, answered = self.pending, self.cache, self.pending.fresh
        if cache is not None and pending.lookup is not None:
            if pending.lookup.memory is not None:
                values, answered = pending.lookup.memory.filled_in(values, pending.fresh)
            cache = cache.store(pending.lookup, pending.fresh, values)
        ok = answered & jnp.all(jnp.isfinite(values), axis=1)
        output = split_columns(jnp.where(ok[:, None], values, 0), run.counts)
        f = run.signed(output.f)
        missed = jnp.minimum(violation(output, run.tolerance), jnp.finfo(f.dtype).max)
        feasible = (ok & (missed == 0))[None]
        lowest, highest, spent, failed = fused_reduce(
            min_of(f.T, feasible), max_of(f.T, feasible), sum_of(pending.fresh), sum_of(pending.fresh & ~ok)
        )
        lowest, highest, spent = (
            jnp.minimum(self.lowest, lowest),
            jnp.maximum(self.highest, highest),
            spent[0],
        )
        ledger = replace(
            self,
            evaluations=self.evaluations + spent,
            failures=self.failures + failed[0],
            jacobians=None if self.jacobians is None else self.jacobians + spent,
            idle=jnp.where(spent > 0, 0, self.idle + pending.asked),
            lowest=lowest,
            highest=highest,
            cache=cache,
            pending=jax.tree.map(jnp.zeros_like, pending),
        )
        span = jnp.clip(highest - lowest, 0, jnp.finfo(f.dtype).max)
        feasibility = self.has_feasible, ledger.has_feasible
        slopes = None if jacobian is None else _in_solvers_terms(run, output, jacobian, ok)
        return ledger, Trials(
            pending.x, f, missed, ok, span, *feasibility, ledger.evaluations, self.budget, pending.fresh,
            pending.asked, jnp.hstack([output.g, output.h]), slopes,
        )  # fmt: skip

    def judge(self, run: RunContext, converged: Array) -> "Ledger":
        """Set the status after a step."""
        spent = self.evaluations >= self.budget
        points = run.space.size
        stuck = ((self.evaluations >= points) & ((points == 1) | (self.cache is not None))) | (
            self.idle >= IDLE_LIMIT
        )
        status = jnp.full((), Status.NO_NEW_POINTS.value, np.int32)
        for applies, overruling in (
            (converged, Status.CONVERGED),
            (spent, Status.BUDGET_SPENT),
            (~self.has_feasible, Status.NO_FEASIBLE_POINT),
            ((self.failures == self.evaluations) & (self.failures > 0), Status.ALL_FAILED),
            (~(spent | converged | stuck), Status.RUNNING),
        ):
            status = jnp.where(applies, overruling.value, status)
        return replace(self, status=jnp.where(self.running, status, self.status))


def _in_solvers_terms(run: RunContext, output: Output, jacobian: Array, ok: Array) -> Array:
    """`Trials.jacobian`, from that of all the outputs by the user's variables. It may not be finite."""
    m, space = run.counts.objectives, run.space
    jacobian = jnp.where(ok[:, None, None], space.free_part(jacobian) * space.scale, 0)
    g, h = jnp.asarray(output.g), jnp.asarray(output.h)
    signs = jnp.hstack([(g > 0).astype(g.dtype), jnp.where(jnp.abs(h) > run.tolerance, jnp.sign(h), 0)])
    missed = jnp.where(signs[..., None] != 0, signs[..., None] * jacobian[:, m:], 0).sum(1, keepdims=True)
    return jnp.concatenate([run.signed(jacobian[:, :m].mT).mT, jacobian[:, m:], missed], axis=1)


def locate(run: RunContext, proposal: Proposal) -> tuple[Array, Batch]:
    """A proposal's points as they will be evaluated: scaled, and in the user's units if inside the box."""
    space = run.space
    snapped = space.snap(proposal.x)
    inside = proposal.mask & space.contains(snapped)
    scaled = jnp.where(inside[:, None], snapped, space.low)
    x = space.to_user(scaled)
    if run.x0 is not None:
        x = jnp.where((proposal.start >= 0)[:, None], run.x0.at[proposal.start].get(mode="clip"), x)
    return scaled, Batch(x, inside)
