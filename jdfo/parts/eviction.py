"""The rule by which a full list makes room."""

import functools

import jax.numpy as jnp
from jax import Array

from jdfo.core.dominance import weakly_dominates
from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import approx_argmax, first_true, fused_reduce, max_of, min_of


def slot_to_give_up(f: Array, on_front: Array, worth: Array, value: Array, own_worth: Array) -> Array:
    """The slot of least worth in a full list `f` `(m, capacity)`, or `capacity` if the newcomer has no more.

    The point `on_front` with each objective's best value is never given up, and a new best always gets in.
    """
    capacity = len(worth)
    lowest, _ = fused_reduce(min_of(f, on_front[None]), max_of(f, on_front[None]))
    champions = first_true(on_front & (f == lowest[:, None]))
    spare = functools.reduce(jnp.logical_and, (indices(capacity) != kept for kept in champions))
    slot, new_best = approx_argmax(spare, -worth), ~weakly_dominates(lowest, value)
    return jnp.where(new_best | (own_worth > worth[slot]), slot, capacity)
