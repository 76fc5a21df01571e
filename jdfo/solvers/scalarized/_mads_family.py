"""BiMADS and MultiMADS."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.options import one_of
from jdfo.core.run import RunContext
from jdfo.jaxutils.reductions import fast_min, first_true, masked_argmax
from jdfo.solvers.scalarized._formulations import FORMULATIONS, on_simplex
from jdfo.solvers.scalarized._inner import own_step
from jdfo.solvers.scalarized._series import Aim, Choice, Progress, Series


class BiMADS(Series):
    """Biobjective mesh adaptive direct search, BiMADS.

    MADS first minimises each objective. Then, again and again, it starts at the point of the front that has
    the largest gaps to its neighbours, and seeks to dominate the corner that those two span. A point's claim
    falls each time that it is chosen, so that a true break in the front does not hold the solver for ever.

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

    def _choose(self, run: RunContext, state: Progress, aim: Aim) -> Choice:
        points = state.archive
        below, f, above = (aim.scaled(values.T) for values in (points.below, points.f, points.above))
        gaps = jnp.sum((f - below) ** 2 + (above - f) ** 2, axis=1)
        inner = jnp.all(points.above > points.f, axis=0)
        slot = masked_argmax(points.mask, inner, gaps / (points.step_size + 1), f[:, 0])
        # The first step is half the way to the further neighbour, and shorter each time.
        sides = jnp.stack([points.below[0], points.f[0], points.above[0]]).at[:, slot].get(mode="clip")
        x = points.x.data.at[first_true(points.mask & (points.f[0] == sides[:, None]))].get(mode="clip")
        step = jnp.max(jnp.abs(x - x[1])) / 2 / (points.step_size.at[slot].get(mode="clip") + 1)
        reach = jnp.minimum(step / own_step(self.inner), 1)
        return Choice(above.at[slot].get(mode="clip"), slot=slot, reach=jnp.maximum(reach, 1e-6))


class MultiMADS(Series):
    """Multiobjective mesh adaptive direct search, MultiMADS.

    MADS first minimises each objective, and then their scaled sum. That gives the tangent hull: the simplex
    that touches the front from below. Each later run takes a reference point on it, and starts at the point
    of the front that is best for that.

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

    def _formulation(self, scaled: Array, vector: Array) -> Array:
        return FORMULATIONS[self.formulation](scaled, vector)

    def _choose(self, run: RunContext, state: Progress, aim: Aim) -> Choice:
        level = fast_min(jnp.sum(aim.scaled(state.archive.f.T), axis=1), state.archive.mask)
        first = state.posed == 0
        return Choice(jnp.where(first, 1, level * on_simplex(self._evenly(run, state))), linear=first)
