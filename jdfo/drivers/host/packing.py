"""A state as a few arrays. A call of compiled code costs some microseconds for each array that it passes."""

import functools
import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.tree import pytree, static

# A longer array stays by itself, so that compiled code can update it in place.
_MAX_PACKED_ENTRIES = 512


@dataclass(frozen=True)
class _Layout:
    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    groups: tuple[tuple[int, ...], ...]  # for each array, the leaves that it holds


# Equal layouts are then one object, which JAX compares at once.
_layout = functools.lru_cache(maxsize=128)(_Layout)


@pytree
class Packed:
    """A pytree whose small leaves are joined, one array for each type."""

    arrays: tuple[Array, ...]
    layout: _Layout = static()

    @staticmethod
    def of(tree: Any) -> "Packed":
        leaves, structure = jax.tree.flatten(tree)
        groups: dict[Any, list[int]] = defaultdict(list)
        for i, leaf in enumerate(leaves):
            small = isinstance(leaf.dtype, np.dtype) and leaf.size <= _MAX_PACKED_ENTRIES  # and not a key
            groups[leaf.dtype.name if small else i].append(i)
        arrays = tuple(
            leaves[group[0]] if len(group) == 1 else jnp.concatenate([leaves[i].ravel() for i in group])
            for group in groups.values()
        )
        shapes = tuple(leaf.shape for leaf in leaves)
        return Packed(arrays, _layout(structure, shapes, tuple(map(tuple, groups.values()))))

    def unpacked(self) -> Any:
        leaves, shapes = {}, self.layout.shapes
        for array, group in zip(self.arrays, self.layout.groups, strict=True):
            end = 0
            for i in group:
                start, end = end, end + math.prod(shapes[i])
                leaves[i] = array if len(group) == 1 else array[start:end].reshape(shapes[i])
        return self.layout.structure.unflatten([leaves[i] for i in range(len(shapes))])

    def on_host(self) -> "Packed":
        """A copy in NumPy, which outlasts the donation of these arrays, and unpacks without compiling."""
        return jax.tree.map(lambda a: np.array(a) if isinstance(a.dtype, np.dtype) else a.copy(), self)
