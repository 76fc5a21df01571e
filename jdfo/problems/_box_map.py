"""A seeded shift and rotation that maps a box one to one onto itself.

An affine map would turn parts of the box outside it, and could take the Pareto set along. So both steps are
bent as far as it takes to keep the boundary on the boundary. They act on the box scaled to [-1, 1].
"""

import functools
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

# How far the centre moves in each variable, as a share of the way to the bound. The slope of the shift is
# between (1 - s) / (1 + s) and its inverse, so at most 3.
_MIN_SHIFT, _MAX_SHIFT = 0.1, 0.5
_SHIFT_STREAM, _ROTATION_STREAM = 0, 1


@dataclass(frozen=True)
class BoxMap:
    """From the transformed problem's points to the original's. Variables with equal bounds are left alone.

    The methods take one point or a batch, in NumPy or JAX, and compute in its precision.
    """

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    shift: bool
    rotate: bool
    instance: int

    def forward(self, x: Any) -> Any:
        u = self._to_unit(x)
        u = _shifted(u, _offset(self._free, self.instance)) if self.shift else u
        return self._from_unit(_rotated(u, _rotation(self._free, self.instance)) if self.rotate else u)

    def inverse(self, x: Any) -> Any:
        u = self._to_unit(x)
        u = _rotated(u, _rotation(self._free, self.instance).T) if self.rotate else u
        return self._from_unit(_shifted(u, -_offset(self._free, self.instance)) if self.shift else u)

    @property
    def _free(self) -> tuple[bool, ...]:
        return tuple(np.less(self.lower, self.upper).tolist())

    def _to_unit(self, x: Any) -> Any:
        half_width = np.subtract(self.upper, self.lower) / 2
        return (x - _like(x, self.lower + half_width)) / _like(
            x, np.where(half_width > 0, half_width, np.inf)
        )

    def _from_unit(self, u: Any) -> Any:
        lower, upper = _like(u, self.lower), _like(u, self.upper)
        # This form gives each bound exactly.
        return u.__array_namespace__().clip(lower * ((1 - u) / 2) + upper * ((1 + u) / 2), lower, upper)


def _like(x: Any, vector: Any) -> np.ndarray:
    return np.asarray(vector, x.dtype).reshape(*[1] * (x.ndim - 1), -1)


def _shifted(u: Any, offset: np.ndarray) -> Any:
    """A Möbius map in each variable. It is smooth and increasing, takes `offset` to 0, and fixes ±1."""
    offset = _like(u, offset)
    return (u - offset) / (1 - offset * u)


def _rotated(u: Any, rotation: np.ndarray) -> Any:
    """The direction from the centre turns. The share of the way to the boundary stays as it is."""
    library, rotation = u.__array_namespace__(), np.asarray(rotation, u.dtype)
    # A matrix product would round a point differently in a batch.
    if library is np:
        turned = np.einsum("ij,...j->...i", rotation, u)
    else:
        turned = jnp.sum(u[..., None, :] * rotation[(None,) * (u.ndim - 1)], axis=-1)
    before, after = (library.max(abs(each), axis=-1, keepdims=True) for each in (u, turned))
    at_centre = after == 0
    return turned * library.where(at_centre, 1, before) / library.where(at_centre, 1, after)


# NumPy keeps the streams of RandomState the same in every version.


@functools.lru_cache(maxsize=64)
def _offset(free: tuple[bool, ...], instance: int) -> np.ndarray:
    draws = np.random.RandomState([instance, _SHIFT_STREAM]).uniform(-1, 1, len(free))
    return np.sign(draws) * (_MIN_SHIFT + (_MAX_SHIFT - _MIN_SHIFT) * abs(draws)) * free


@functools.lru_cache(maxsize=64)
def _rotation(free: tuple[bool, ...], instance: int) -> np.ndarray:
    """Uniform among the rotations of the free variables."""
    count = sum(free)
    q, r = np.linalg.qr(np.random.RandomState([instance, _ROTATION_STREAM]).randn(count, count))
    q *= np.sign(np.diag(r))
    q[0] *= np.sign(np.linalg.det(q))
    rotation = np.eye(len(free))
    rotation[np.ix_(free, free)] = q
    return rotation
