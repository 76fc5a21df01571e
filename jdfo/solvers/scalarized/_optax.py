"""An optax optimiser as an inner solver."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.algorithm import Algorithm, Capabilities
from jdfo.core.checks import as_arrays, conform
from jdfo.core.errors import InputError
from jdfo.core.options import foreign
from jdfo.core.run import RunContext
from jdfo.core.state import Front
from jdfo.core.trials import Proposal, Trials
from jdfo.jaxutils.arrays import tree_where

# The run has converged after this many stalled steps in a row. A warm-up schedule may begin with one.
_MAX_STALLED_STEPS = 3
# A step has stalled if it is no longer than this multiple of the variables' floating-point resolution.
_STALL_RESOLUTIONS = 1e3


class OptaxState(NamedTuple):
    x: Array  # the next point
    last_usable: Array  # the last point that had a usable gradient
    optimiser: Any
    stalled_steps: Array


class OptaxSolver(Algorithm):
    """Projected gradient steps. At an infeasible point, the gradient is that of the violation."""

    optimiser: Any = foreign()

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(jacobian=True)

    def __repr__(self) -> str:
        return "<optax optimiser>"

    def probe(self) -> np.ndarray:
        """The first few iterates on a fixed quadratic. They identify the optimiser in a sweep's folder."""
        with jax.enable_x64(True):
            path = [jnp.array([1.0, -0.5])]
            state = self.optimiser.init(path[0])
            for _ in range(5):
                move, state = self._update(2 * path[-1], state, path[-1], path[-1] @ path[-1])
                path.append(path[-1] + move)
            return np.ravel(path)

    def _update(self, gradient: Array, state: Any, x: Array, value: Array) -> tuple[Array, Any]:
        import optax  # slow to import, but a user who passes an optimiser has imported it already

        update = optax.with_extra_args_support(self.optimiser).update
        try:
            return update(gradient, state, x, value=value, grad=gradient)
        except TypeError as error:
            raise InputError(
                f"inner gets only gradients and values, but {error}. Turn off any line search, as in "
                "optax.lbfgs(0.1, linesearch=None)."
            ) from None

    def on_init(self, run: RunContext) -> OptaxState:
        assert run.x0 is not None
        x = run.space.clip(run.space.from_user(run.x0[0]))
        optimiser = as_arrays(self.optimiser.init(x))
        return OptaxState(x=x, last_usable=x, optimiser=optimiser, stalled_steps=jnp.zeros((), np.int32))

    def on_ask(self, run: RunContext, state: OptaxState) -> tuple[OptaxState, Proposal]:
        return state, Proposal(state.x[None], jnp.ones(1, bool))

    def on_tell(self, run: RunContext, state: OptaxState, trials: Trials) -> tuple[OptaxState, Array]:
        from optax.projections import projection_box

        assert trials.jacobian is not None
        space, feasible = run.space, trials.violation[0] == 0
        value = jnp.where(feasible, trials.f[0, 0], trials.violation[0])
        gradient = jnp.where(feasible, trials.jacobian[0, 0], trials.jacobian[0, -1])
        # A square root has an infinite slope at a bound. The other variables can still move.
        gradient = jnp.where(jnp.isfinite(gradient), gradient, 0)
        move, optimiser = self._update(gradient, state.optimiser, state.x, value)
        x = projection_box(state.x + move.astype(space.dtype), space.lower, space.upper)
        usable = trials.ok[0] & jnp.all(jnp.isfinite(x))
        x = jnp.where(usable, x, (state.x + state.last_usable) / 2)
        optimiser = tree_where(usable, conform(self, "update", optimiser, state.optimiser), state.optimiser)
        moved = jnp.max(jnp.abs(x - state.x)) > _STALL_RESOLUTIONS * space.resolution
        stalled, last_usable = (
            jnp.where(moved, 0, state.stalled_steps + 1),
            jnp.where(usable, state.x, state.last_usable),
        )
        state = OptaxState(x=x, last_usable=last_usable, optimiser=optimiser, stalled_steps=stalled)
        return state, stalled >= _MAX_STALLED_STEPS

    def on_observe(self, run: RunContext, state: OptaxState, trials: Trials) -> OptaxState:
        """Observed points have no gradient. The outer solver archives them, and starts later runs there."""
        return state

    def on_front(self, state: OptaxState) -> Front:
        """It is empty: an inner solver's points are in the outer solver's archive."""
        return Front(state.x[None], state.x[None, :1], jnp.zeros(1, bool))
