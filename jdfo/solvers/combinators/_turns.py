"""Members that take turns, and observe one another's points: the base of `Chain` and `Portfolio`."""

import abc
import functools
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Algorithm
from jdfo.core.errors import InputError
from jdfo.core.ledger import NO_ID
from jdfo.core.options import numbers, part
from jdfo.core.run import RunContext
from jdfo.core.trials import Proposal, Trials
from jdfo.extend import Archive
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.control import updated_if
from jdfo.jaxutils.reductions import fast_sum
from jdfo.jaxutils.sorting import count_before
from jdfo.solvers.combinators._base import MAX_IDLE_STEPS, Combinator, several_solvers
from jdfo.solvers.combinators._member import Member, only_rows

# Observing costs some solvers far more than a step, so points are passed on in blocks of at least this many.
_MIN_BLOCK = 128


class Block(NamedTuple):
    """The active member's points that the others have not seen yet."""

    x: Array
    outputs: Array  # the objectives, the constraints, and last the violation
    ok: Array
    filled: Array

    @staticmethod
    def empty(run: RunContext, rows: int) -> "Block":
        x, outputs = (jnp.zeros((rows, k), run.space.dtype) for k in (run.space.n, sum(run.counts) + 1))
        return Block(x, outputs, jnp.zeros(rows, bool), jnp.zeros((), np.int32))

    def including(self, trials: Trials) -> "Block":
        slots = jnp.where(trials.fresh, self.filled + count_before(trials.fresh), len(self.x))
        outputs = jnp.hstack([trials.f, trials.constraints, trials.violation[:, None]])
        pairs = zip(self[:3], (trials.x, outputs, trials.ok), strict=True)
        x, outputs, ok = (old.at[slots].set(new, mode="drop") for old, new in pairs)
        return Block(x, outputs, ok, self.filled + fast_sum(trials.fresh))

    def as_trials(self, latest: Trials) -> Trials:
        """The points, with the progress of the run from `latest`."""
        m, rows = latest.f.shape[1], len(self.x)
        everything = replace(
            latest, x=self.x, f=self.outputs[:, :m], constraints=self.outputs[:, m:-1], ok=self.ok,
            violation=self.outputs[:, -1], fresh=jnp.ones(rows, bool), id=jnp.full(rows, NO_ID, np.int32),
            jacobian=None, pending=jnp.array(False),
        )  # fmt: skip
        return only_rows(everything, indices(rows) < self.filled)


class TurnsState(NamedTuple):
    members: tuple[Any, ...]
    archive: Archive
    unseen: Block
    active: Array
    feasible: Array  # for each member, whether it has been given a feasible point
    converged: Array  # likewise
    spent: Array  # each member's evaluations
    in_turn: Array  # the evaluations of the present turn
    idle: Array  # steps in a row without an evaluation
    evaluations: Array
    budget_offset: Array  # `Trials.budget` less `run.budget`

    @property
    def evicted(self) -> Array:
        return self.archive.evicted


class TakingTurns(Combinator):
    """The first member gets `x0`. The others start from the points that they observe."""

    solvers: Any = part(several_solvers, default=())
    shares: Any = numbers()

    _POSITIONAL: ClassVar[str] = "solvers"

    def __post_init__(self) -> None:
        if self.shares is not None and len(self.shares) != len(self.solvers):
            raise InputError(
                f"shares has {len(self.shares)} entries, but {type(self).__name__} has "
                f"{len(self.solvers)} solvers."
            )

    @abc.abstractmethod
    def _next_active(self, run: RunContext, state: TurnsState) -> tuple[Array, Array]:
        """The member for the next batch, and whether the combinator has converged."""

    def _may_run_later(self, state: TurnsState, number: int) -> Array | bool:
        """Whether a member that is not active needs to observe. False itself saves compiling that."""
        return True

    def _reserved(self, run: RunContext, state: TurnsState) -> Array:
        """For each member, how many evaluations at the end of the budget are not for it."""
        return jnp.zeros_like(state.spent)

    @property
    def _members(self) -> tuple[Algorithm, ...]:
        return self.solvers

    def _shares(self, run: RunContext) -> Array:
        shares = jnp.asarray(self.shares or [1.0] * len(self.solvers), run.space.dtype)
        return shares / shares.sum()

    def _in_run(self, run: RunContext) -> list[Member]:
        return [
            Member(each, run, self.scale, i, None if i else run.x0) for i, each in enumerate(self.solvers)
        ]

    def _users_state(self, state: TurnsState) -> Any:
        own = tuple(each._users_state(part) for each, part in zip(self.solvers, state.members, strict=True))
        return None if all(entry is None for entry in own) else own

    def on_init(self, run: RunContext) -> TurnsState:
        zero, count = jnp.zeros((), np.int32), len(self.solvers)
        return TurnsState(
            members=tuple(member.init() for member in self._in_run(run)),
            archive=Archive.empty(self.capacity, run.space, run.counts.objectives),
            unseen=Block.empty(run, max(_MIN_BLOCK, 2 * self.batch_size(run.space.n))),
            active=zero, feasible=jnp.zeros(count, bool), converged=jnp.zeros(count, bool),
            spent=jnp.zeros(count, np.int32), in_turn=zero, idle=zero, evaluations=zero, budget_offset=zero,
        )  # fmt: skip

    def on_ask(self, run: RunContext, state: TurnsState) -> tuple[TurnsState, Proposal]:
        rows, states = self.batch_size(run.space.n), list(state.members)
        x = jnp.zeros((rows, run.space.n), run.space.dtype)
        proposal = Proposal(x, jnp.zeros(rows, bool), jnp.full(rows, -1, np.int32))
        for i, member in enumerate(self._in_run(run)):
            asked = functools.partial(_asked, member)
            states[i], proposal = updated_if(state.active == i, asked, (states[i], proposal))
        # The ledger cuts the run's last batch, and keeps the rest of it for `resume`.
        reserved = self._reserved(run, state)[state.active]
        allowed = (reserved == 0) | (count_before(proposal.mask) < remaining(run, state) - reserved)
        return state._replace(members=tuple(states)), replace(proposal, mask=proposal.mask & allowed)

    def on_tell(self, run: RunContext, state: TurnsState, trials: Trials) -> tuple[TurnsState, Array]:
        count, active = fast_sum(trials.fresh), indices(len(self.solvers)) == state.active
        state = _recorded(run, state, trials)._replace(
            unseen=state.unseen.including(trials), spent=state.spent + jnp.where(active, count, 0),
            in_turn=state.in_turn + count, idle=jnp.where(count > 0, 0, state.idle + 1),
        )  # fmt: skip
        states, converged = list(state.members), jnp.array(False)
        for i, member in enumerate(self._in_run(run)):
            state, own = self._for_member(run, state, i, trials, active[i])
            told = functools.partial(_told, member, own)
            states[i], converged = updated_if(active[i], told, (states[i], converged))
        converged |= state.idle >= MAX_IDLE_STEPS
        state = state._replace(members=tuple(states), converged=jnp.where(active, converged, state.converged))

        following, ended = self._next_active(run, state)
        changes, full = following != state.active, state.unseen.filled + len(trials.x) > len(state.unseen.x)
        due = [trials.live & (changes | full) & ~active[i] for i in range(len(states))]
        state = self._observed(run, state, state.unseen.as_trials(trials), due)
        return state._replace(
            unseen=state.unseen._replace(filled=jnp.where(changes | full, 0, state.unseen.filled)),
            active=following.astype(np.int32),
            in_turn=jnp.where(changes, 0, state.in_turn),
            idle=jnp.where(changes, 0, state.idle),
        ), ended

    def on_observe(self, run: RunContext, state: TurnsState, trials: Trials) -> TurnsState:
        state = _recorded(run, state, trials)
        return self._observed(run, state, trials, [trials.live] * len(self.solvers), from_outside=True)

    def _observed(
        self, run: RunContext, state: TurnsState, trials: Trials, due: list[Array], from_outside: bool = False
    ) -> TurnsState:
        states = list(state.members)
        for i, member in enumerate(self._in_run(run)):
            if (wanted := from_outside or self._may_run_later(state, i)) is not False:
                wanted = due[i] & wanted & jnp.any(trials.fresh)
                state, own = self._for_member(run, state, i, trials, wanted)
                states[i] = updated_if(wanted, functools.partial(member.observe, trials=own), states[i])
        return state._replace(members=tuple(states))

    def _for_member(
        self, run: RunContext, state: TurnsState, number: int, trials: Trials, wanted: Array
    ) -> tuple[TurnsState, Trials]:
        """The trials with that member's view of the run's progress. Unless `wanted`, they hold no result."""
        trials, before = only_rows(trials, jnp.broadcast_to(wanted, trials.ok.shape)), state.feasible[number]
        now = before | jnp.any(trials.ok & (trials.violation == 0))
        return state._replace(feasible=state.feasible.at[number].set(now)), replace(
            trials, feasible_before=before, feasible_now=now, live=trials.live & wanted,
            budget=trials.budget - self._reserved(run, state)[number],
            pending=trials.pending & (state.active == number),
        )  # fmt: skip


def remaining(run: RunContext, state: TurnsState) -> Array:
    return run.budget + state.budget_offset - state.evaluations


def _recorded(run: RunContext, state: TurnsState, trials: Trials) -> TurnsState:
    """A new point of the front may give a member that had converged somewhere to go."""
    archive = state.archive.add(replace(trials, ok=trials.ok & trials.fresh))
    return state._replace(
        archive=archive, converged=state.converged & ~jnp.any(archive.new), evaluations=trials.evaluations,
        budget_offset=trials.budget - run.budget,
    )  # fmt: skip


def _asked(member: Member, carry: tuple[Any, Proposal]) -> tuple[Any, Proposal]:
    return member.ask(carry[0], len(carry[1].x))


def _told(member: Member, trials: Trials, carry: tuple[Any, Array]) -> tuple[Any, Array]:
    return member.tell(carry[0], trials)
