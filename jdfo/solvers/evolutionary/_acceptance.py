"""AMOSA's acceptance rule."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jdfo.core.dominance import dominates
from jdfo.jaxutils.reductions import fused_reduce, max_of, min_of, sum_of


class Acceptance(NamedTuple):
    """How a new point compares with the archive and the current point."""

    nondominated: Array  # no archived point dominates it, so it joins the archive
    accept: Array  # the probability that it becomes the current point
    fall_back: Array  # the probability that the archived point that dominates it least does so instead
    amounts: Array  # by how much each archived point dominates it; infinite for those that do not


def amount_of_domination(a: Array, b: Array, span: Array) -> Array:
    """The product of the differences, as fractions of `span`, over the objectives in which they differ."""
    fractions = (jnp.where(a[j] == b[j], 1, jnp.abs(a[j] - b[j]) / span[j]) for j in range(len(span)))
    return functools.reduce(jnp.multiply, fractions)


def acceptance_of(archive: Array, mask: Array, current: Array, new: Array, temperature: Array) -> Acceptance:
    """The paper's three cases, for the values `archive` `(m, capacity)`, `current` and `new`."""
    # Halved, the difference of two finite values is finite.
    archive, current, new = archive / 2, current / 2, new / 2
    lowest, highest = fused_reduce(min_of(archive, mask[None]), max_of(archive, mask[None]))
    span = jnp.maximum(highest, jnp.maximum(current, new)) - jnp.minimum(lowest, jnp.minimum(current, new))
    span = jnp.where(span > 0, span, 1)
    dominators, amounts = mask & dominates(archive, new), amount_of_domination(archive, new, span)
    count, summed, smallest = fused_reduce(
        sum_of(dominators), sum_of(jnp.where(dominators, amounts, 0)), min_of(amounts, dominators)
    )
    worse, better = dominates(current, new), dominates(new, current)

    summed += jnp.where(worse, amount_of_domination(current, new, span), 0)
    average = summed / jnp.maximum(count + worse, 1).astype(summed.dtype)
    fall_back = jnp.where(better & (count > 0), jax.nn.sigmoid(smallest), 0)
    uphill = worse | ((count > 0) & ~better)
    accept = jnp.where(uphill, jax.nn.sigmoid(-average / temperature), 1 - fall_back)
    amounts = jnp.where(dominators, amounts, jnp.inf)
    return Acceptance(nondominated=(count == 0) & ~worse, accept=accept, fall_back=fall_back, amounts=amounts)
