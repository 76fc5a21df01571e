"""The surrogates of `auto` and `bayes`, as users see them."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.errors import InputError
from jdfo.core.output import Counts
from jdfo.core.run import RunContext
from jdfo.core.space import Space
from jdfo.extend._context import Context
from jdfo.jaxutils.arrays import Buffer, take
from jdfo.jaxutils.reductions import fast_max, fast_min
from jdfo.jaxutils.rounding import round_mantissa
from jdfo.jaxutils.tree import pytree
from jdfo.parts import gaussian_process, surrogate, trust_region
from jdfo.parts.interior_point import Quadratics
from jdfo.parts.points import Point


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """A quadratic model of each objective and constraint around one point. Fit it where you use it.

    It interpolates the nearest points, and gives little weight to far ones. With too few for a full
    quadratic, it takes the Hessian of nearly the least Frobenius norm.
    """

    _run: RunContext
    _centre: Point
    _models: surrogate.QuadraticModels
    _per_unit: Array

    @staticmethod
    @jax.numpy_rank_promotion("allow")
    def fit(context: Context | RunContext, points: Point, centre: Point, radius: Any) -> "QuadraticModel":
        """The model through `centre`, from the rows of `points` that are `ok`, such as `context.history`.

        `radius` is the trust region's, as a share of the box's sides. The constraints are modelled if both
        arguments have their values.
        """
        run = context._run if isinstance(context, Context) else context
        if points.x.ndim != 2 or centre.x.ndim != 1:
            raise InputError(
                f"points must have rows and centre must be one point, such as points.row(0), but their x "
                f"have the shapes {points.x.shape} and {centre.x.shape}."
            )
        if points.constraints is None or centre.constraints is None:
            run = replace(run, counts=Counts(run.counts.objectives, 0, 0))
            points, centre = points._replace(constraints=None), centre._replace(constraints=None)
        spread = fast_max(points.f.T, points.ok[None]) - fast_min(points.f.T, points.ok[None])
        per_unit = 1 / round_mantissa(jnp.where((spread > 0) & (spread < np.inf), spread, 1))
        # A fit ignores a point that lies on the centre.
        x = jnp.where(points.ok[:, None], points.x, centre.x)
        history = surrogate.ModelHistory(Buffer(x), Buffer(points.outputs), jnp.int32(len(x)))
        radius, flat = jnp.asarray(radius, run.space.dtype), surrogate.Curvature.flat(run)
        models, _ = surrogate.fit_models(run, history, flat, centre, radius, per_unit)
        return QuadraticModel(run, centre, models, per_unit)

    @jax.numpy_rank_promotion("allow")
    def predict(self, x: Array) -> Array:
        """The objectives and then the constraints at `x`, `(n,)` or `(k, n)`. It can be differentiated."""
        if x.ndim > 1:
            return jax.vmap(self.predict)(x)
        models = self._models
        changes = Quadratics(0 * models.scales, models.gradients, models.hessians)
        return self._centre.outputs + models.scales * changes.at((x - self._centre.x) / models.axes)[0]

    @jax.numpy_rank_promotion("allow")
    def minimize(self, weights: Any) -> Array:
        """The point `(n,)` that minimises the largest weighted change, `weights * (f - centre.f)`.

        Objectives with a weight of 0 are left out. The point lies in the trust region and the box, and meets
        the rules and the constraints' models. From an infeasible centre, it is the nearest that meets them.
        """
        centre, weights = self._centre, jnp.asarray(weights, self._per_unit.dtype)
        if weights.shape != centre.f.shape:
            raise InputError(
                f"weights has shape {weights.shape}. It must be {centre.f.shape}, like centre.f."
            )
        rows = jnp.diag(weights / self._per_unit)
        rows = jnp.where(weights[:, None] > 0, rows, take(rows, jnp.argmax(weights)))
        request = trust_region.StepRequest(
            centre=centre, radius=self._models.axes.max(), merit=trust_region.MinimaxMerit(rows, centre.f),
            after_failure=jnp.array(False), repair=~centre.feasible & self._run.constrained,
        )  # fmt: skip
        return trust_region.solve_subproblem(self._run, self._models, request, self._per_unit)


@pytree
class GaussianProcess:
    """A global model of one output, with a Matérn kernel and a length for each variable. It is a pytree.

    It models the output after an increasing transformation, `warp`, which the fit chooses by likelihood.
    For several outputs, `vmap` it. A fit costs the cube of the number of rows, so keep to about a hundred.
    """

    _space: Space
    _model: gaussian_process.GaussianProcess
    _hyperparameters: gaussian_process.Hyperparameters

    @staticmethod
    @jax.numpy_rank_promotion("allow")
    def fit(
        space: Space,
        x: Any,
        y: Any,
        mask: Any = None,
        *,
        noisy: bool = False,
        start: "GaussianProcess | None" = None,
    ) -> "GaussianProcess":
        """The model of `y` `(k,)` at the rows of `x` `(k, n)` that are in `mask`.

        A fit takes a few steps towards the best hyperparameters. With an earlier model as `start`, it goes
        on from that one's. Without `noisy`, the model interpolates.
        """
        x, y = jnp.asarray(x, space.dtype), jnp.asarray(y, space.dtype)
        if y.ndim != 1 or x.shape != (len(y), space.n):
            raise InputError(f"x and y have shapes {x.shape} and {y.shape}, not (k, {space.n}) and (k,).")
        known = jnp.isfinite(y) & (True if mask is None else jnp.asarray(mask))
        x, y = jnp.where(known[:, None], x, space.low), jnp.where(known, y, 0)
        first = gaussian_process.Hyperparameters.first(space) if start is None else start._hyperparameters
        return GaussianProcess(space, *gaussian_process.fit(space, x, y, known, known & False, first, noisy))

    @jax.numpy_rank_promotion("allow")
    def predict(self, x: Any) -> tuple[Array, Array]:
        """The mean and the standard deviation of the warped output at the rows of `x`, without noise."""
        return self._model.predict(self._space, jnp.asarray(x, self._space.dtype))

    def warp(self, y: Any) -> Array:
        """Values of the output on the model's scale, where the data have mean 0 and deviation 1."""
        return self._model.warping.forward(jnp.asarray(y, self._space.dtype))

    def unwarp(self, z: Array) -> Array:
        """The inverse of `warp`. Of a predicted mean, it gives the median in the output's own units."""
        return self._model.warping.backward(z)
