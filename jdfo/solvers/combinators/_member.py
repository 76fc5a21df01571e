"""Running a member of a combinator on the whole problem, with its own key and its own scaling."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Algorithm
from jdfo.core.checks import as_arrays, check_proposal, conform
from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.rng import GOLDEN_RATIO_BITS


class Member:
    """A solver, with its view of a run. The member of `number` 0 has the run's own key."""

    def __init__(
        self, solver: Algorithm, run: RunContext, scaled: bool, number: Any, x0: Array | None
    ) -> None:
        self.solver, self._outer = solver, run.space
        self._converts = solver.scale != scaled
        key_data = run.key_data + jnp.asarray(number).astype(np.uint32) * _key_increment(run)
        space = _rescaled(run.space, solver.scale) if self._converts else run.space
        self.run = replace(run, space=space, x0=x0, key_data=key_data)

    def init(self) -> Any:
        return as_arrays(self.solver.on_init(self.run))

    def ask(self, state: Any, rows: int) -> tuple[Any, Proposal]:
        """The member's proposal in the combinator's variables, padded to `rows`."""
        asked, proposal = self.solver.on_ask(self.run, state)
        own = self.run.space
        check_proposal(self.solver, proposal, (self.solver.batch_size(own.n), own.n))
        x, mask, start = proposal.x.astype(own.dtype), proposal.mask, proposal.start
        if self._converts:
            x, mask = _converted(x, own, self._outer), mask & own.contains(own.snap(x))
        if start is None or self.run.x0 is None:
            start = jnp.full(len(x), -1, np.int32)
        padding = 0, rows - len(x)
        padded = Proposal(
            jnp.pad(x, (padding, (0, 0))), jnp.pad(mask, padding),
            jnp.pad(start.astype(np.int32), padding, constant_values=-1),
        )  # fmt: skip
        return conform(self.solver, "on_ask", asked, state), padded

    def tell(self, state: Any, trials: Trials) -> tuple[Any, Array]:
        rows = self.solver.batch_size(self._outer.n)
        told, converged = self.solver.on_tell(self.run, state, self._own(trials.map_rows(lambda a: a[:rows])))
        return conform(self.solver, "on_tell", told, state), jnp.asarray(converged, bool)

    def observe(self, state: Any, trials: Trials) -> Any:
        return conform(
            self.solver, "on_observe", self.solver.on_observe(self.run, state, self._own(trials)), state
        )

    def _own(self, trials: Trials) -> Trials:
        """The trials as the member would get them if it ran alone."""
        needs, own = self.solver.capabilities, self.run.space
        trials = trials if needs.jacobian else replace(trials, jacobian=None)
        if not needs.cached_outputs:
            trials = only_rows(trials, trials.fresh)
        if not self._converts:
            return trials
        jacobian = None if trials.jacobian is None else trials.jacobian * (own.scale / self._outer.scale)
        return replace(trials, x=_converted(trials.x, self._outer, own), jacobian=jacobian)


def only_rows(trials: Trials, mask: Array) -> Trials:
    """The trials as if the rows outside `mask` had not been evaluated."""
    masked = trials.map_rows(lambda a: jnp.where(mask.reshape(-1, *[1] * (a.ndim - 1)), a, jnp.zeros_like(a)))
    return replace(masked, x=trials.x, id=jnp.where(mask, trials.id, -1))


def _key_increment(run: RunContext) -> Array:
    """It depends on the key, so that member 1 of member 0 and member 0 of member 1 get different keys."""
    return (jnp.roll(run.key_data, 1) * GOLDEN_RATIO_BITS + GOLDEN_RATIO_BITS) | 1


def _rescaled(space: Space, scaled: bool) -> Space:
    """The space of a solver whose `scale` is the opposite of the one that made `space`."""
    low, high = (space.offset + space.scale * corner for corner in (space.low, space.high))
    offset, scale = jnp.zeros_like(low), jnp.ones_like(low)
    if scaled:
        offset, scale = low, jnp.where(high > low, high - low, 1)
    lower, upper = space.code_box
    corners = lower, upper, jnp.maximum(low, lower), jnp.minimum(high, upper)
    lower, upper, low, high = ((code - offset) / scale for code in corners)
    return replace(space, offset=offset, scale=scale, lower=lower, upper=upper, low=low, high=high)


def _converted(x: Array, source: Space, target: Space) -> Array:
    return target.clip(target.scaled(source.code_of(x)))
