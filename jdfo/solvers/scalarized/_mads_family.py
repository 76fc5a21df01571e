"""BiMADS and MultiMADS."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.options import one_of
from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import take
from jdfo.jaxutils.reductions import fast_min, first_true, masked_argmax
from jdfo.solvers.scalarized._base import (
    ScalarizedSolver,
    ScalarizedState,
    ScalarSubproblem,
    SubproblemChoice,
)
from jdfo.solvers.scalarized._formulations import FORMULATIONS, evenly_spread, on_simplex
from jdfo.solvers.scalarized._inner import initial_step_of

# BiMADS starts a run with at least this share of the inner solver's `initial_step`.
_MIN_STEP_FACTOR = 1e-6


class BiMADS(ScalarizedSolver):
    """Biobjective mesh adaptive direct search, BiMADS.

    MADS first minimises each objective. Then, again and again, it starts at the point of the front that has
    the largest gaps to its neighbours, and seeks to dominate the corner that those two span. A point's
    priority falls each time that it is chosen, so that the solver does not stay at a true break in the front.

    Args:
        formulation: What is minimised, for a reference point r: "product", of the squares of r - f;
            "normalised", the largest of f - r; or "distance", as in `MultiMADS`.

    `WeightedSum` has the remaining options.

    Examples:
        >>> import jdfo
        >>> jdfo.minimize(jdfo.problems.get("BNH"), jdfo.BiMADS(), budget=300).evaluations
        300

    References:
        Audet, Savard and Zghal, Multiobjective optimization through a series of single-objective
        formulations, SIAM Journal on Optimization 19 (2008) 188-210.
    """

    formulation: str = one_of(*FORMULATIONS, default="product")

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, max_objectives=2, alternative="'multimads'")

    def _formulation(self, scaled: Array, vector: Array) -> Array:
        return FORMULATIONS[self.formulation](scaled, vector)

    def _choose(self, run: RunContext, state: ScalarizedState, units: ScalarSubproblem) -> SubproblemChoice:
        archive = state.archive
        below, f, above = (units.scaled(values.T) for values in (archive.below, archive.f, archive.above))
        gaps = jnp.sum((f - below) ** 2 + (above - f) ** 2, axis=1)
        interior, visits = jnp.all(archive.above > archive.f, axis=0), archive.step_size + 1
        slot = masked_argmax(archive.mask, interior, gaps / visits, f[:, 0])
        # The initial step is half the distance to the further neighbour, divided by the number of visits.
        f1 = take(jnp.stack([archive.below[0], archive.f[0], archive.above[0]]), slot, axis=1)
        x = take(archive.x.data, first_true(archive.mask & (archive.f[0] == f1[:, None])))
        step = jnp.max(jnp.abs(x - x[1])) / 2 / take(visits, slot)
        step_factor = jnp.maximum(jnp.minimum(step / initial_step_of(self.inner), 1), _MIN_STEP_FACTOR)
        return SubproblemChoice(take(above, slot), slot=slot, step_factor=step_factor)


class MultiMADS(ScalarizedSolver):
    """Multiobjective mesh adaptive direct search, MultiMADS.

    MADS first minimises each objective, and then their scaled sum. That gives the tangent hull: the simplex
    that touches the front from below. Each later run takes a reference point on it, and starts at the point
    of the front that is best for that. The scaling is part of the method, so `scale` affects only the
    variables.

    Args:
        formulation: "distance", the squared distance to the zone that dominates the reference point, and
            negative inside it; or "normalised", as in `BiMADS`.

    `WeightedSum` has the remaining options.

    Examples:
        >>> import jdfo
        >>> jdfo.minimize(jdfo.problems.get("DTLZ2"), jdfo.MultiMADS(), budget=300).evaluations
        300

    References:
        Audet, Savard and Zghal, A mesh adaptive direct search algorithm for multiobjective optimization,
        European Journal of Operational Research 204 (2010) 545-556.
    """

    formulation: str = one_of("distance", "normalised", default="distance")

    @property
    def _scales_objectives(self) -> bool:
        return True

    def _formulation(self, scaled: Array, vector: Array) -> Array:
        return FORMULATIONS[self.formulation](scaled, vector)

    def _choose(self, run: RunContext, state: ScalarizedState, units: ScalarSubproblem) -> SubproblemChoice:
        level = fast_min(jnp.sum(units.scaled(state.archive.f.T), axis=1), state.archive.mask)
        first, weights = state.sequence.posed == 0, on_simplex(evenly_spread(run, state.sequence.posed))
        return SubproblemChoice(jnp.where(first, 1, level * weights), linear=first)
