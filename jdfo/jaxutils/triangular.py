"""Triangular solves in pieces too small for BLAS to start threads, which are very slow on a busy machine."""

import functools

import jax.numpy as jnp
from jax import Array, lax

_MAX_SERIAL_SOLVE = 1023  # BLAS starts threads for a right-hand side with more entries


def solve_triangular(factor: Array, columns: Array, transposed: bool = False) -> Array:
    """For a lower triangular `factor`."""
    width = _MAX_SERIAL_SOLVE // len(factor)
    if columns.shape[1] > 2 * max(len(factor), width):  # the inverse takes far fewer pieces
        inverse = invert_triangular(factor)
        return (inverse.T if transposed else inverse) @ columns
    pieces = (columns[:, first : first + width] for first in range(0, columns.shape[1], width))
    solve = functools.partial(lax.linalg.triangular_solve, left_side=True, lower=True, transpose_a=transposed)
    return jnp.hstack([solve(factor, piece) for piece in pieces])


def invert_triangular(factor: Array) -> Array:
    size = len(factor)
    width = min(_MAX_SERIAL_SOLVE // size, size)
    pieces = jnp.eye(size + -size % width, size, dtype=factor.dtype).reshape(-1, width, size).mT
    return lax.map(functools.partial(solve_triangular, factor), pieces).mT.reshape(-1, size)[:size].T
