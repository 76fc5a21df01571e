"""The ledger between an algorithm and its problem: ids, pending points, the budget, the cache, the status."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.cache import Cache, Lookup, fingerprint
from jdfo.core.output import split_columns, violation
from jdfo.core.run import RunContext
from jdfo.core.status import Status
from jdfo.core.trials import Ranges, Trials
from jdfo.jaxutils.arrays import tree_where
from jdfo.jaxutils.sorting import count_before, first_equal
from jdfo.jaxutils.tree import pytree

# A run ends after this many steps in a row that evaluate nothing.
IDLE_LIMIT = 10_000
NO_ID = -1


class Batch(NamedTuple):
    """The points to evaluate next.

    Attributes:
        x: `(q, n)`, in the user's units. Every row lies inside the bounds, and meets `require`.
        mask: `(q,)`. Only the rows where it is true need evaluating, and only they are charged.
    """

    x: Array
    mask: Array


class PendingTable(NamedTuple):
    """The last batch that the algorithm asked for. Results collect here until the batch is complete.

    A batch that the budget cuts short stays open, so that a run with a larger budget can finish it.
    """

    open: Array  # the algorithm has not been told this batch yet
    x: Array  # (q, all variables), in the user's units
    scaled: Array  # (q, n)
    id: Array  # NO_ID for a row that needs no evaluation
    waiting: Array  # the row has an id, and no result yet
    values: Array  # (q, m + constraints), infinite for a failure
    jacobian: Array | None  # (q, m + constraints, all variables)
    lookup: Lookup | None

    def rows_of(self, ids: Array) -> tuple[Array, Array]:
        """Which waiting rows are among `ids`, and each row's position there."""
        position = first_equal([self.id], ids != NO_ID, among=[ids])
        return self.waiting & (position < len(ids)), position


@pytree
class Ledger:
    """The evaluation counts, the status, the cache and the pending points of one run."""

    budget: Array
    evaluations: Array  # those charged to the budget
    uncharged: Array  # the other results: observed points, and evaluations that the caller did not count
    failures: Array
    idle: Array  # steps in a row without an evaluation
    converged: Array
    status: Array
    ranges: Ranges
    told_feasible: Array  # the algorithm has been given a feasible point
    cache: Cache | None
    pending: PendingTable

    @staticmethod
    def empty(run: RunContext, budget: Array, rows: int, cache: Cache | None, jacobian: bool) -> "Ledger":
        space, outputs = run.space, sum(run.counts)
        zero, no, variables = jnp.zeros((), np.int32), jnp.array(False), len(space.user_lower)
        pending = PendingTable(
            open=no,
            x=jnp.broadcast_to(space.to_user(space.placeholder), (rows, variables)),
            scaled=jnp.zeros((rows, space.n), space.dtype),
            id=jnp.full(rows, NO_ID, np.int32),
            waiting=jnp.zeros(rows, bool),
            values=jnp.zeros((rows, outputs), space.dtype),
            jacobian=jnp.zeros((rows, outputs, variables), space.dtype) if jacobian else None,
            lookup=None if cache is None else cache.blank_lookup(rows),
        )
        return Ledger(
            budget=budget, evaluations=zero, uncharged=zero, failures=zero, idle=zero, converged=no,
            status=jnp.where(budget > 0, np.int32(Status.RUNNING), np.int32(Status.BUDGET_SPENT)),
            ranges=Ranges.empty(run.counts.objectives, space.dtype), told_feasible=no, cache=cache,
            pending=pending,
        )  # fmt: skip

    @property
    def running(self) -> Array:
        return self.status == Status.RUNNING.value

    @property
    def wants_batch(self) -> Array:
        return self.running & ~self.pending.open

    @property
    def results(self) -> Array:
        return self.evaluations + self.uncharged

    def batch(self) -> Batch:
        """The points that wait for a result, as far as the budget reaches."""
        waiting = self.pending.waiting
        return Batch(self.pending.x, waiting & (count_before(waiting) < self.budget - self.evaluations))

    def within_budget(self) -> Array:
        """The mask of `batch`, from the ids. It holds only until the batch's first result comes."""
        return self.pending.waiting & (self.pending.id - self.results < self.budget - self.evaluations)

    def admit(self, run: RunContext, scaled: Array, batch: Batch, wanted: Array) -> "Ledger":
        """If `wanted`, open a batch, and give an id to each of its rows that the cache does not know."""
        new, lookup = batch.mask, None
        if self.cache is not None:
            new, lookup = self.cache.look_up(fingerprint(batch.x, run.space), new)
        ids = jnp.where(new, self.results + count_before(new), NO_ID)
        pending = self.pending._replace(
            open=jnp.array(True), x=batch.x, scaled=scaled, id=ids, waiting=new, lookup=lookup
        )
        return replace(self, pending=tree_where(wanted, pending, self.pending))

    def receive(
        self, run: RunContext, rows: Array, values: Array, jacobian: Array | None, charged: Array | None
    ) -> "Ledger":
        """Store and count the results of waiting `rows`. By default, all are `charged` to the budget."""
        pending = self.pending
        if jacobian is not None and pending.jacobian is not None:
            jacobian = jnp.where(rows[:, None, None], jacobian, pending.jacobian)
        values = jnp.where(rows[:, None], jnp.where(jnp.isfinite(values), values, np.inf), pending.values)
        ok, f, violations, _ = _interpret(run, values, rows)
        masks = [rows, rows & ~ok] + ([] if charged is None else [rows & ~charged])
        ranges, (received, failed, *free) = self.ranges.including(f, ok & (violations == 0), *masks)
        return replace(
            self,
            evaluations=self.evaluations + received - sum(free),
            uncharged=self.uncharged + free[0] if free else self.uncharged,
            failures=self.failures + failed,
            idle=jnp.where(received > 0, 0, self.idle + (pending.open & self.running)),
            ranges=ranges,
            pending=pending._replace(waiting=pending.waiting & ~rows, values=values, jacobian=jacobian),
        )

    def close(self, run: RunContext, due: Array) -> tuple["Ledger", Trials]:
        """If `due`, close the batch and cache its results. Rows that still wait count as not evaluated."""
        pending, cache = self.pending, self.cache
        fresh = due & (pending.id != NO_ID) & ~pending.waiting
        values, answered = pending.values, fresh
        if cache is not None and pending.lookup is not None:
            if pending.lookup.repeats is not None:
                values, answered = pending.lookup.repeats.filled_in(values, fresh)
            cache = cache.store(pending.lookup, fresh, values)
        feasible = jnp.where(due, self.ranges.any_feasible, self.told_feasible)
        # A compiled loop then never stores a one-row batch, so XLA fuses its unscaling into the objective.
        x = pending.x
        if len(x) == 1:
            x = jnp.where(due, run.space.to_user(run.space.placeholder), x)
        closed = replace(
            self, cache=cache, told_feasible=feasible, pending=pending._replace(open=pending.open & ~due, x=x)
        )
        trials = closed._trials(run, pending.scaled, values, answered & due, fresh, self.told_feasible)
        jacobian = None if pending.jacobian is None else _scaled_jacobian(run, trials, pending.jacobian)
        return closed, replace(trials, id=jnp.where(fresh, pending.id, NO_ID), jacobian=jacobian, live=due)

    def observe(
        self, run: RunContext, batch: Batch, values: Array, charged: Array
    ) -> tuple["Ledger", Trials]:
        """Take in points that were evaluated elsewhere. Those that the cache knows already are not `ok`."""
        new, cache, pending = batch.mask, self.cache, self.pending
        if cache is not None and pending.lookup is not None:
            new, lookup = cache.look_up(fingerprint(batch.x, run.space), new)
            cache = cache.store(lookup, new, values)
            refreshed = tree_where(pending.open, cache.refreshed(pending.lookup), pending.lookup)
            pending = pending._replace(lookup=refreshed)
        ok, f, violations, _ = _interpret(run, values, new)
        feasible, failed = ok & (violations == 0), ~jnp.all(jnp.isfinite(values), axis=1)
        ranges, counts = self.ranges.including(f, feasible, charged, charged & failed, ok & ~charged)
        following = replace(
            self,
            evaluations=self.evaluations + counts[0],
            failures=self.failures + counts[1],
            uncharged=self.uncharged + counts[2],
            # A new point may give a run that had ended somewhere to go.
            idle=jnp.where(jnp.any(ok), 0, self.idle),
            converged=self.converged & ~jnp.any(ok),
            ranges=ranges,
            told_feasible=self.told_feasible | jnp.any(feasible),
            cache=cache,
            pending=pending,
        )
        scaled = run.space.clip(run.space.from_user(batch.x))
        trials = following._trials(run, scaled, values, new, new, self.told_feasible)
        return following, replace(trials, live=jnp.any(new))

    def with_status(self, run: RunContext) -> "Ledger":
        """The ledger with the status that follows from its counts."""
        spent, points = self.evaluations >= self.budget, run.space.size
        exhausted = (self.results >= points) & ((points == 1) | (self.cache is not None))
        status = jnp.full((), Status.NO_NEW_POINTS.value, np.int32)
        # Of the conditions that hold, the last one decides.
        for condition, consequence in (
            (self.converged, Status.CONVERGED),
            (spent, Status.BUDGET_SPENT),
            (~self.ranges.any_feasible, Status.NO_FEASIBLE_POINT),
            ((self.failures == self.results) & (self.failures > 0), Status.ALL_FAILED),
            (~(spent | self.converged | exhausted | (self.idle >= IDLE_LIMIT)), Status.RUNNING),
        ):
            status = jnp.where(condition, consequence.value, status)
        return replace(self, status=status)

    def _trials(
        self, run: RunContext, x: Array, values: Array, answered: Array, fresh: Array, feasible_before: Array
    ) -> Trials:
        ok, f, violations, constraints = _interpret(run, values, answered)
        return Trials(
            x=x, f=f, constraints=constraints, violation=violations, ok=ok, fresh=fresh,
            id=jnp.full(len(x), NO_ID, np.int32), jacobian=None, span=self.ranges.span,
            feasible_before=feasible_before, feasible_now=self.told_feasible, evaluations=self.results,
            budget=self.budget + jnp.minimum(self.uncharged, np.iinfo(np.int32).max - self.budget),
            pending=self.pending.open, live=jnp.array(True),
        )  # fmt: skip


def _interpret(run: RunContext, values: Array, answered: Array) -> tuple[Array, Array, Array, Array]:
    """Which answered rows did not fail; and their objectives to minimise, violations and constraints."""
    ok = answered & jnp.all(jnp.isfinite(values), axis=1)
    output = split_columns(jnp.where(ok[:, None], values, 0), run.counts)
    violations = jnp.minimum(violation(output, run.tolerance), jnp.finfo(values.dtype).max)
    return ok, run.signed(output.f), violations, jnp.hstack([output.g, output.h])


def _scaled_jacobian(run: RunContext, trials: Trials, jacobian: Array) -> Array:
    """`Trials.jacobian`, from that of all the outputs by the user's variables. It may not be finite."""
    m, space = run.counts.objectives, run.space
    scale = (
        space.scale
        if space.encoding is None
        else (space.scale * space.slopes(space.code_of(trials.x)))[:, None]
    )
    jacobian = jnp.where(trials.ok[:, None, None], space.free_part(jacobian) * scale, 0)
    g, h = jnp.split(trials.constraints, [run.counts.inequalities], axis=1)
    signs = jnp.hstack([(g > 0).astype(g.dtype), jnp.where(jnp.abs(h) > run.tolerance, jnp.sign(h), 0)])
    violations = jnp.where(signs[..., None] != 0, signs[..., None] * jacobian[:, m:], 0).sum(1, keepdims=True)
    return jnp.concatenate([run.signed(jacobian[:, :m].mT).mT, jacobian[:, m:], violations], axis=1)
