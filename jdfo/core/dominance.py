"""Pareto dominance for minimisation. Objectives run along the first axis; the other axes broadcast.

That layout lets a comparison with a whole list, `(m, capacity)`, compile to one vectorised pass.
"""

import functools
import operator

from jax import Array


def weakly_dominates(a: Array, b: Array) -> Array:
    """Whether `a` is at least as good as `b` in every objective."""
    return functools.reduce(operator.and_, (a[j] <= b[j] for j in range(len(a))))


def dominates(a: Array, b: Array) -> Array:
    """Whether `a` covers `b` and is better in some objective."""
    return weakly_dominates(a, b) & ~weakly_dominates(b, a)
