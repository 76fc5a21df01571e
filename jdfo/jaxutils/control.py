"""Loops and branches that stay fast under `vmap`."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from jdfo.jaxutils.arrays import tree_where

T = TypeVar("T")


@custom_vmap
def any_in_batch(flag: Array) -> Array:
    """`flag` itself; under `vmap`, one unbatched bool that says whether it holds in any run."""
    return flag


@any_in_batch.def_vmap
def _reduce_over_runs(axis_size: int, in_batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return any_in_batch(jnp.any(flag, axis=0) if in_batched[0] else flag), False


def assume_true_unless_batched(condition: Array) -> Array:
    """A loop's or branch's condition, seen from inside: True, except under `vmap`, where it may be false."""
    return jnp.asarray(_true_unless_batched(condition))  # without `jit`, it would be a Python bool


_true_unless_batched = custom_vmap(lambda condition: jnp.array(True))
_true_unless_batched.def_vmap(lambda axis_size, in_batched, condition: (condition, in_batched[0]))


def batched_while(unfinished: Callable[[T], Array], body: Callable[[T], T], carry: T) -> T:
    """A `while_loop` that goes on until every run of a batch is finished.

    With a batched condition, JAX would copy the whole carry on each pass to keep finished runs as they were.
    Here `body` itself must leave a finished carry unchanged.
    """
    return jax.lax.while_loop(lambda carry: any_in_batch(unfinished(carry)), body, carry)


def batched_cond(needed: Array, compute: Callable[[], T], otherwise: T) -> T:
    """`compute()` if `needed`, else `otherwise`, skipping the work if no run of a batch needs it."""

    def select() -> T:
        return jax.tree.map(lambda new, old: jnp.where(needed, new, old), compute(), otherwise)

    return jax.lax.cond(any_in_batch(needed), select, lambda: otherwise)


def updated_if(needed: Array, update: Callable[[T], T], state: T) -> T:
    """`update(state)` if `needed`, in place. `update` itself must mask its writes to a `Buffer`."""

    def updated(state: T) -> T:
        return tree_where(assume_true_unless_batched(needed), update(state), state)

    # A loop of at most one pass. In a `cond`, XLA copies some arrays even when it skips the update.
    def once(carry: tuple[Array, T]) -> tuple[Array, T]:
        return jnp.array(False), updated(carry[1])

    return jax.lax.while_loop(lambda carry: carry[0], once, (any_in_batch(needed), state))[1]
