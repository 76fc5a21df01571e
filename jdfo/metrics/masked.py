"""Metrics for compiled code: they take `f (capacity, m)` and `mask (capacity,)`, as `jdfo.Front` holds them.

They work under `jit` and `vmap`, and give the value of the host function on `f[mask]`, as a scalar in the
precision of `f`. Rows outside the mask may hold anything. Shapes are always checked; the values of
`reference` and `extremes` only if they are not traced.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.errors import InputError
from jdfo.jaxutils.tree import is_traced
from jdfo.metrics._inputs import as_extremes, as_numbers, as_point
from jdfo.metrics._masked_sampling import estimated_volume

__all__ = ["delta", "gamma", "hypervolume", "igd_plus"]

_MAX_EXACT_OBJECTIVES = 3
_REFERENCE_BATCH = 64  # IGD+ handles this many reference points at once, to bound its memory


def hypervolume(f: Any, mask: Any, reference: Any) -> Array:
    """The hypervolume up to `reference` `(m,)`: exact for up to three objectives, and else an estimate.

    One or two objectives cost a sort. Three take time quadratic in the capacity, and linear memory. The
    estimate takes linear time, is typically within 1%, and is always the same for the same arguments.

    Examples:
        >>> import jax, jax.numpy as jnp, jdfo
        >>> f, mask = jnp.array([[1, 3], [2, 2], [0, 0]]), jnp.array([True, True, False])
        >>> float(jax.jit(jdfo.metrics.masked.hypervolume)(f, mask, jnp.array([4, 4])))
        5.0
    """
    points, valid = _read_front(f, mask)
    m = points.shape[1]
    ref = _read("reference", reference if is_traced(reference) else as_point("reference", reference))
    if ref.shape != (m,):
        raise InputError(f"reference has shape {ref.shape}. To match f it must be ({m},).")
    return _hypervolume(points, valid, ref.astype(points.dtype))


def igd_plus(f: Any, mask: Any, reference_front: Any) -> Array:
    """IGD+ against `reference_front` `(r, m)`; inf if the mask is empty.

    Reference rows that are not finite are left out, so NaN pads reference fronts to one size. If none is
    left, a front that is not empty gets NaN.

    Examples:
        >>> import jdfo
        >>> float(jdfo.metrics.masked.igd_plus([[3, 4], [0, 0]], [True, False], [[0, 0], [3, 5]]))
        2.5
    """
    points, valid = _read_front(f, mask)
    targets, m = _read("reference_front", reference_front), points.shape[1]
    if targets.ndim != 2 or targets.shape[1] != m or not len(targets):
        raise InputError(
            f"reference_front has shape {targets.shape}. To match f it must be (r, {m}), with r at least 1."
        )
    return _igd_plus(points, valid, targets.astype(points.dtype))


def gamma(f: Any, mask: Any, extremes: Any = None) -> Array:
    """The largest gap in any objective; inf if the mask is empty. `extremes` is `(lowest, highest)`.

    Examples:
        >>> import jdfo
        >>> float(jdfo.metrics.masked.gamma([[0, 4], [1, 2], [4, 0], [9, 9]], [True, True, True, False]))
        3.0
    """
    points, valid = _read_front(f, mask)
    return _gamma(points, valid, _read_extremes(extremes, points))


def delta(f: Any, mask: Any, extremes: Any = None) -> Array:
    """How uneven the gaps are; inf if the mask is empty. `extremes` is `(lowest, highest)`.

    Examples:
        >>> import jdfo
        >>> float(jdfo.metrics.masked.delta([[0, 4], [1, 2], [4, 0], [9, 9]], [True, True, True, False]))
        0.5
    """
    points, valid = _read_front(f, mask)
    return _delta(points, valid, _read_extremes(extremes, points))


def _read(name: str, value: Any) -> Array:
    """`value` as float32 if it is a float of at most 32 bits, and otherwise as JAX's default float."""
    if not isinstance(value, Array) and is_traced(value):
        # A list passed through jit arrives as traced entries, whose types may differ.
        parts = [_read(name, part) for part in value] if isinstance(value, list | tuple) else []
        if len({part.shape for part in parts}) != 1:
            raise InputError(f"{name} must be an array of numbers, with rows of one length.")
        with jax.numpy_dtype_promotion("standard"):
            return jnp.stack(parts)
    array = value if isinstance(value, Array) else as_numbers(name, value)
    if jnp.issubdtype(array.dtype, jnp.complexfloating):
        raise InputError(f"{name} must hold real numbers, not {array.dtype}.")
    single = jnp.issubdtype(array.dtype, jnp.floating) and array.dtype.itemsize <= 4
    with np.errstate(over="ignore"):
        return jnp.asarray(array, np.float32 if single else jax.dtypes.canonicalize_dtype(float))


def _read_front(f: Any, mask: Any) -> tuple[Array, Array]:
    """The points and the mask. An empty front is padded to one masked row."""
    points = _read("f", f)
    if points.ndim != 2 or not points.shape[1]:
        raise InputError(f"f has shape {points.shape}. It must be (capacity, m); use jax.vmap for a batch.")
    valid = jnp.asarray(mask) if is_traced(mask) or isinstance(mask, Array) else as_numbers("mask", mask)
    if valid.shape != points.shape[:1] or (valid.size and valid.dtype != bool):
        raise InputError(
            f"mask has shape {valid.shape} and type {valid.dtype}. "
            f"It must be ({len(points)},) and bool: one flag for each row of f."
        )
    if not len(points):
        return jnp.zeros((1, points.shape[1]), points.dtype), jnp.zeros(1, bool)
    return points, jnp.asarray(valid)


def _read_extremes(extremes: Any, points: Array) -> Array | None:
    if extremes is None:
        return None
    m = points.shape[1]
    ends = _read("extremes", extremes if is_traced(extremes) else as_extremes(extremes, m))
    if ends.shape != (2, m):
        raise InputError(f"extremes has shape {ends.shape}. It must be (lowest, highest), each ({m},).")
    return ends.astype(points.dtype)


def _finite(points: Array) -> Array:
    return jnp.isfinite(points).all(axis=1)


@jax.jit
def _hypervolume(points: Array, mask: Array, ref: Array) -> Array:
    inside = mask & _finite(points) & (points < ref[None]).all(axis=1)
    if len(ref) > _MAX_EXACT_OBJECTIVES:
        return estimated_volume(ref[None] - points, inside)
    # A row that does not count moves to the reference point, where its box has no volume.
    columns = tuple(jnp.where(inside[:, None], points, ref[None]).T)
    if len(columns) == 1:
        return ref[0] - columns[0].min()
    x, y, *rest = lax.sort(columns)
    widths, heights = jnp.diff(x, append=ref[:1]), ref[1] - y
    if not rest:
        return jnp.sum(widths * lax.cummax(heights))

    def add_box(skyline: Array, box: tuple[Array, Array]) -> tuple[Array, Array]:
        left, height = box
        skyline = jnp.where((x >= left) & (skyline < height), height, skyline)
        return skyline, jnp.sum(widths * skyline)

    # Sweep along the third objective, with the cross-section as a height over each interval of the first.
    z, lefts, heights = lax.sort((rest[0], x, heights))
    _, areas = lax.scan(add_box, jnp.zeros_like(x), (lefts, heights))
    return jnp.sum(areas * jnp.diff(z, append=ref[2:]))


@jax.jit
def _igd_plus(points: Array, mask: Array, targets: Array) -> Array:
    mask, wanted = mask & _finite(points), _finite(targets)

    def nearest(target: Array) -> Array:
        squares = (jnp.maximum(column - goal, 0) ** 2 for column, goal in zip(points.T, target, strict=True))
        return jnp.sqrt(jnp.min(functools.reduce(jnp.add, squares), where=mask, initial=np.inf))

    distances = lax.map(nearest, targets, batch_size=min(_REFERENCE_BATCH, len(targets)))
    return jnp.where(mask.any(), jnp.mean(distances, where=wanted), np.inf)


def _gaps(points: Array, mask: Array, extremes: Array | None) -> tuple[Array, Array, Array]:
    """The end gaps `(2, m)`; the inner gaps `(capacity - 1, m)`, padded with 0; and the number of points."""
    mask = mask & _finite(points)
    lowest = jnp.min(points, axis=0, where=mask[:, None], initial=np.inf)
    highest = jnp.max(points, axis=0, where=mask[:, None], initial=-np.inf)
    inner = jnp.diff(jnp.sort(jnp.where(mask[:, None], points, highest[None]), axis=0), axis=0)
    if extremes is None:
        extremes = jnp.stack([lowest, highest])
    ends = jnp.maximum(jnp.stack([lowest - extremes[0], extremes[1] - highest]), 0)
    return ends, inner, mask.sum(dtype=np.int32)


@jax.jit
def _gamma(points: Array, mask: Array, extremes: Array | None) -> Array:
    ends, inner, count = _gaps(points, mask, extremes)
    return jnp.where(count > 0, jnp.concatenate([ends, inner]).max(), np.inf)


@jax.jit
def _delta(points: Array, mask: Array, extremes: Array | None) -> Array:
    ends, inner, count = _gaps(points, mask, extremes)
    is_gap = jnp.arange(len(inner), dtype=np.int32)[:, None] < count - 1
    mean = inner.sum(axis=0, keepdims=True) / jnp.maximum(count - 1, 1).astype(inner.dtype)
    deviation = ends.sum(axis=0) + jnp.sum(jnp.abs(inner - mean), axis=0, where=is_gap)
    length = ends.sum(axis=0) + inner.sum(axis=0)
    return jnp.where(count > 0, jnp.max(deviation / jnp.where(length > 0, length, 1)), np.inf)
