"""The predictor and the single corrector step of the thesis's Algorithm 10, for two objectives."""

import jax.numpy as jnp
from jax import Array

from jdfo.core.run import RunContext
from jdfo.jaxutils.arrays import take
from jdfo.jaxutils.reductions import dot, masked_argmax, max_abs
from jdfo.jaxutils.rounding import clip_finite, divide_by_scalar
from jdfo.solvers.continuation._geometry import box_size, norm
from jdfo.solvers.continuation._sqp import SQPState


def probe_slopes(run: RunContext, sqp: SQPState) -> Array:
    """The objectives' slopes, `(2, n)`, towards the probes that keep to the active set; 0 for the others.

    Section 4.1 keeps to a bound by not moving its variable. Every probe leaves any other active constraint.
    """
    x, unconstrained = sqp.iterate.x, jnp.all(sqp.problem.multipliers[2:] == 0) & (not run.counts.equalities)
    free = (x > run.space.lower) & (x < run.space.upper) & unconstrained
    return jnp.where(free[None], sqp.model.jacobian[:2], 0)


def secant_step(
    run: RunContext, slopes: Array, heading: Array, length: Array, radius: Array
) -> tuple[Array, Array, Array]:
    """The predictor's step, the corrector's direction, and whether the secant leads along the front.

    The step changes the objectives by `length`, towards `heading`, unless it would pass `radius`.
    """
    secant = take(slopes.T, masked_argmax(jnp.ones(run.space.n, bool), max_abs(slopes.T)))  # equation 3.8
    secant = clip_finite(divide_by_scalar(secant, norm(secant))) * jnp.sign(dot(secant, heading))
    # On the front the Jacobian has rank 1, so its pseudo-inverse is a multiple of its transpose.
    step = dot(slopes.T, secant)
    step = clip_finite(divide_by_scalar(step, max_abs(step)))
    step *= jnp.minimum(clip_finite(length / norm(dot(slopes, step))), radius * box_size(run.space))
    return step, jnp.abs(secant[::-1]), secant[0] * secant[1] < 0  # equation 3.9
