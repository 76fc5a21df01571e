"""The initial points of a run."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.run import RunContext
from jdfo.parts import sampling

STARTS = ("line", "random", "latin", "sobol", "halton", "centre")
_STARTS_KEY = 0  # the random stream of the initial points


def initial_points(
    run: RunContext, kind: str, count: int, add_centre: bool, scramble: bool
) -> tuple[Array, Array]:
    """`x0`, or `count` points of a design in `STARTS`; and a random shift for `sampling.recurrence`."""
    space = run.space
    shape = (1 if kind == "centre" else count, space.n)
    # One draw serves both, since each draw takes a tenth of a second to compile.
    words = jax.random.bits(run.key(), (1 + shape[0], space.n), np.uint32)
    shift, on_line = words[0], kind in ("line", "centre")
    if run.x0 is not None:
        return space.clip(space.from_user(run.x0)), shift
    if on_line:
        unit = sampling.line(shape, space.dtype)
    elif kind == "latin":
        unit = sampling.latin_hypercube(words[1:], space.dtype)
    else:
        unit = sampling.sample(kind, run.key(_STARTS_KEY), jnp.int32(0), shape, space.dtype, scramble)
    if add_centre and not (on_line and shape[0] % 2):
        unit = jnp.concatenate([unit, sampling.line((1, space.n), space.dtype)])
    return space.from_unit_cube(unit), shift
