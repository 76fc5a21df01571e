"""New points: samples, variation operators and polls.

`space` is `context.space` or `run.space`. Through it, each function respects bounds, integers and choices.
Different functions may share a key, but one function with one key always makes the same draws.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.errors import InputError, unknown_name, whole_number
from jdfo.core.space import Space
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts import directions as polling
from jdfo.parts import sampling, variation

_SAMPLES = ("uniform", "latin", "sobol", "halton")


def _points(space: Space, **arrays: Any) -> list[Array]:
    """The arguments as arrays `(k, n)`, all of one shape."""
    points = [jnp.asarray(array, space.dtype) for array in arrays.values()]
    for name, array in zip(arrays, points, strict=True):
        if array.ndim != 2 or array.shape != (len(points[0]), space.n):
            rows = len(points[0]) if points[0].ndim == 2 else "k"
            raise InputError(f"{name} has shape {array.shape}. It must be ({rows}, {space.n}).")
    return points


@jax.numpy_rank_promotion("allow")
def sample(key: Array, count: int, space: Space, kind: str = "uniform", drawn: Any = 0) -> Array:
    """`count` points of the box. Every value of an integer or a choice is equally likely.

    Args:
        kind: "uniform", "latin" (a Latin hypercube), "sobol" or "halton". The key scrambles the last two.
        drawn: How many points were drawn before. To continue a sequence, keep the key and raise this.
    """
    if kind not in _SAMPLES:
        raise unknown_name("kind", kind, _SAMPLES)
    shape, drawn = (whole_number("count", count, 1), space.n), jnp.asarray(drawn, np.int32)
    unit = sampling.sample("random" if kind == "uniform" else kind, key, drawn, shape, space.dtype, True)
    return variation.spread_over(unit, space)


@jax.numpy_rank_promotion("allow")
def simulated_binary_crossover(
    key: Array, first: Any, second: Any, space: Space, rate: Any = 0.9, index: Any = 15.0
) -> Array:
    """Two children, `(2k, n)`, of each pair of rows of `first` and `second`, `(k, n)`, by bounded SBX.

    A pair crosses with probability `rate`, and then each variable with probability 1/2. The larger `index`
    is, the closer the children are to their parents.
    """
    pair, is_second = jnp.stack(_points(space, first=first, second=second)), np.arange(2)[:, None, None] == 1
    rate, index = jnp.asarray(rate, space.dtype), jnp.asarray(index, space.dtype)
    children = variation.simulated_binary(
        CounterRNG.of_key(key), pair, pair[::-1], is_second, rate, index, space
    )
    return children.reshape(-1, space.n)


@jax.numpy_rank_promotion("allow")
def polynomial_mutation(key: Array, x: Any, space: Space, mutations: Any = 0.9, index: Any = 20.0) -> Array:
    """The rows of `x`, with each variable mutated with probability `mutations / max(n, 2)`.

    The larger `index` is, the shorter the moves. An integer moves by at least 1, and an unordered choice
    takes any other value.
    """
    rate, index = jnp.asarray(mutations / max(space.n, 2), space.dtype), jnp.asarray(index, space.dtype)
    return variation.polynomial(CounterRNG.of_key(key), _points(space, x=x)[0], rate, index, space)


@jax.numpy_rank_promotion("allow")
def differential_variation(
    key: Array, base: Any, plus: Any, minus: Any, space: Space, rate: Any = 1.0, weight: Any = 0.5
) -> Array:
    """Differential evolution's `base + weight * (plus - minus)`, row by row, clipped to the box.

    Each variable moves with probability `rate`, and one always does.
    """
    base, plus, minus = _points(space, base=base, plus=plus, minus=minus)
    rate, weight = jnp.asarray(rate, space.dtype), jnp.asarray(weight, space.dtype)
    return variation.differential(CounterRNG.of_key(key), base, plus, minus, rate, weight, space)


@jax.numpy_rank_promotion("allow")
def poll_directions(
    key: Array, centre: Array, step: Any, space: Space, dense: Any = True, refinement: Any = None
) -> Array:
    """An orthonormal basis and then its negative, `(2n, n)`, for a poll around `centre`.

    Within `step` of a rule of `require`, the directions are turned to follow it.

    Args:
        dense: Draw a Householder basis, as OrthoMADS does. Otherwise take the axes. It may be traced.
        refinement: The step size over the initial one. With it, each direction's largest entry becomes 1,
            and the others are rounded to multiples of it, or of 1 if that is less. So the points lie on the
            mesh of MADS. A coarse mesh moves few variables at a time, and its basis may not span the space.
    """
    draw = CounterRNG.of_key(key).uniform("householder", (space.n,), space.dtype)
    basis = polling.reflected(jnp.eye(space.n, dtype=space.dtype), jnp.where(dense, 2 * draw - 1, 0))
    if refinement is not None:
        spacing = jnp.clip(jnp.asarray(refinement, space.dtype), jnp.finfo(space.dtype).eps, 1)
        basis = jnp.round(basis / jnp.abs(basis).max(axis=1, keepdims=True) / spacing) * spacing
    basis = polling.conforming(basis, centre, jnp.asarray(step, space.dtype), space)
    return jnp.concatenate([basis, -basis])


@jax.numpy_rank_promotion("allow")
def poll_points(key: Array, centre: Array, step: Any, directions: Any, space: Space) -> Array:
    """`centre + step * directions`, `(k, n)`, clipped to the box. `step` is a number, or `(n,)`.

    A direction mainly along an integer changes it by at least 1. One mainly along an unordered choice gives
    it another value at random.
    """
    (directions,) = _points(space, directions=directions)
    points = centre + polling.poll_moves(directions, jnp.asarray(step, space.dtype), space)
    return space.clip(polling.with_polled_choices(points, centre, directions, CounterRNG.of_key(key), space))
