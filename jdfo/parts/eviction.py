"""The rule by which a full list makes room."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.dominance import covers
from jdfo.core.fold import best
from jdfo.core.masked import indices


def slot_to_give_up(f: Array, on_front: Array, worth: Array, value: Array, own_worth: Array) -> Array:
    """The slot of least worth in a full list `f` `(m, capacity)`, or `capacity` if the newcomer has no more.

    The point `on_front` with each objective's best value is never given up, and a new best always gets in.
    """
    capacity = len(worth)
    champions = best(jnp.broadcast_to(on_front, f.shape), -f)
    slot = best(functools.reduce(jnp.logical_and, (indices(capacity) != kept for kept in champions)), -worth)
    new_best = ~covers(f[np.arange(len(value)), champions], value)
    return jnp.where(new_best | (own_worth > worth[slot]), slot, capacity)
