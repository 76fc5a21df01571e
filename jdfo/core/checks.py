"""Checks on what an algorithm or a method returns, so that a user's mistake gets a clear error."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.trials import Proposal


def as_arrays(state: Any) -> Any:
    """`state` with arrays of fixed types for leaves, so that it can be a loop's carry."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)


def conform(owner: Any, method: str, new: Any, old: Any) -> Any:
    """The state that a method returned, in the types of the one that it got. Any other change is refused."""
    before, after = (
        (jax.tree.structure(each), [np.shape(leaf) for leaf in jax.tree.leaves(each)]) for each in (old, new)
    )
    if before != after:
        raise InputError(
            f"{type(owner).__name__}.{method} must keep the structure and shapes of its state, "
            f"{jax.tree.map(np.shape, old)}, but it returned {jax.tree.map(np.shape, new)}."
        )
    return jax.tree.map(lambda a, b: a if a is b else jnp.asarray(a, b.dtype), new, old)


def checked_pair(owner: Any, method: str, second: str, returned: Any) -> tuple[Any, Any]:
    if type(returned) is not tuple or len(returned) != 2:
        raise InputError(f"{type(owner).__name__}.{method} must return a pair: the memory, and {second}.")
    return returned


def check_proposal(owner: Any, proposal: Any, shape: tuple[int, ...]) -> None:
    got = (np.shape(proposal.x), np.shape(proposal.mask)) if isinstance(proposal, Proposal) else None
    if got != (shape, shape[:1]):
        raise InputError(
            f"{type(owner).__name__}.on_ask must return its state and a Proposal with x of shape {shape} and "
            f"a mask of shape {shape[:1]}, as batch_size says, but it has {got or type(proposal).__name__}."
        )
