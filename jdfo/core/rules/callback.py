"""A rule in plain Python, called from compiled code. Its derivatives are finite differences."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_DIFFERENCE_STEP = 1e-7  # relative to the variable's size, or absolute where that is 0


@dataclass(frozen=True)
class HostFunction:
    fun: Callable[[np.ndarray], Any]
    size: int

    def __call__(self, x: Array) -> Array:
        return _differentiable(self, x)

    def called(self, x: Array) -> tuple[Array, Array]:
        """The values and their Jacobian."""
        # A callback may run on a thread where float64 is off, so the numbers travel as 32-bit words.
        words = x.dtype.itemsize // 4
        shape = jax.ShapeDtypeStruct((self.size, len(x) + 1, words), np.uint32)
        bits = jax.lax.bitcast_convert_type(x, np.uint32).reshape(len(x), words)
        answer = jax.pure_callback(
            functools.partial(self._in_words, x.dtype), shape, bits, vmap_method="sequential"
        )
        both = jax.lax.bitcast_convert_type(answer if words > 1 else answer[..., 0], x.dtype)
        return both[:, 0], both[:, 1:]

    def _in_words(self, dtype: np.dtype, bits: Any) -> np.ndarray:
        x = np.array(bits).view(dtype)[:, 0].astype(np.float64)
        with np.errstate(all="ignore"):
            values = self._values(x)
            slopes = [self._slope(x, values, i) for i in range(len(x))]
            return np.column_stack([values, *slopes]).astype(dtype)[..., None].view(np.uint32)

    def _slope(self, x: np.ndarray, values: np.ndarray, i: int) -> np.ndarray:
        """Forwards, or backwards where the function has no value ahead."""
        step = _DIFFERENCE_STEP * (abs(x[i]) or 1.0) * (np.arange(len(x)) == i)
        slope = (self._values(x + step) - values) / step[i]
        return slope if np.isfinite(slope).all() else (values - self._values(x - step)) / step[i]

    def _values(self, x: np.ndarray) -> np.ndarray:
        """A point where the function raises violates the rule."""
        try:
            return np.asarray(self.fun(x.copy()), np.float64).reshape(self.size)
        except Exception:
            return np.full(self.size, np.nan)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiable(function: HostFunction, x: Array) -> Array:
    return function.called(x)[0]


@_differentiable.defjvp
def _with_tangent(
    function: HostFunction, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    values, jacobian = function.called(jax.lax.stop_gradient(primals[0]))
    return values, jnp.sum(jacobian * tangents[0], axis=1)
