"""The numbers that stand for the user's values in a search: a logarithm, or the index of a step or choice."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.variables.kinds import Choice, Grid
from jdfo.core.variables.structure import Variables
from jdfo.jaxutils.tree import pytree, static

_MIN_UNORDERED = 3  # two values have no order to mistake, so they are searched as an integer
_NO_GRID = Grid(0.0, 1.0, 1.0)


@pytree
class Encoding:
    """The map between the user's values and their codes. A code is a real or an integer in a box.

    The methods take and return all the variables, `(..., N)`. Plain reals and integers are their own codes.
    """

    grid: Grid  # of arrays, (N,)
    table: Any  # (choices, most values): each one's values by code, padded with its last
    log: tuple[bool, ...] = static()
    stepped: tuple[bool, ...] = static()
    counts: tuple[int, ...] = static()  # of each choice's values; 0 for the other variables
    unordered: tuple[bool, ...] = static()

    @staticmethod
    def of(variables: Variables | None) -> "Encoding | None":
        """None if every variable is its own code."""
        if variables is None or not any(leaf.log or leaf.grids or leaf.choice for leaf in variables.leaves):
            return None
        grids = [grid for leaf in variables.leaves for grid in leaf.grids or _no_grids(leaf.columns)]
        values = [_in_search_order(choice) for choice in variables.choices.values()]
        most = max([2, *map(len, values)])
        table = np.reshape([np.pad(each, (0, most - len(each)), "edge") for each in values], (-1, most))
        choices = variables.by_column(lambda leaf: leaf.choice)
        return Encoding(
            grid=Grid(*np.array(grids).T),
            table=table,
            log=tuple(variables.by_column(lambda leaf: leaf.log)),
            stepped=tuple(variables.by_column(lambda leaf: bool(leaf.grids))),
            counts=tuple(len(each.choices) if each else 0 for each in choices),
            unordered=tuple(
                bool(each and not each.ordered and len(each.choices) >= _MIN_UNORDERED) for each in choices
            ),
        )

    @property
    def indexed(self) -> np.ndarray:
        """Which codes are the index of a step or of a choice."""
        return np.array(self.stepped) | (np.array(self.counts) > 0)

    @property
    def categories(self) -> tuple[int, ...]:
        """The number of values of each unordered choice, and 0 for the other variables."""
        return tuple(count * flag for count, flag in zip(self.counts, self.unordered, strict=True))

    def as_ordered(self) -> "Encoding":
        """With every choice searched as an integer, in the order of its values in `x`."""
        return replace(self, table=np.sort(self.table, axis=1), unordered=(False,) * len(self.log))

    def box(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The codes' bounds, from the user's."""
        counts = np.array(self.counts)
        last = (counts - 1).astype(lower.dtype)
        return jnp.where(counts > 0, 0, self.encode(lower)), jnp.where(counts > 0, last, self.encode(upper))

    def encode(self, x: Array) -> Array:
        """The code of the nearest value."""
        code = jnp.asarray(x)
        if any(self.log):
            code = jnp.where(np.array(self.log), jnp.log(jnp.where(np.array(self.log), x, 1)), code)
        if any(self.stepped):
            code = jnp.where(np.array(self.stepped), jnp.round(self.grid.steps_to(x)), code)
        if len(columns := np.flatnonzero(self.counts)):
            nearest = jnp.argmin(jnp.abs(x[..., columns, None] - self.table), axis=-1)
            code = code.at[..., columns].set(nearest.astype(x.dtype))
        return code

    def decode(self, code: Array) -> Array:
        """The user's values. Between two indices they are interpolated, so that rules have a slope."""
        x, (origin, step, denominator) = code, self.grid
        if any(self.log):
            x = jnp.where(np.array(self.log), jnp.exp(jnp.where(np.array(self.log), code, 0)), x)
        if any(self.stepped):
            # XLA turns a division by a constant or a broadcast into a product, which is not exact.
            divisor = jnp.where(jnp.isnan(code), 1, denominator)
            x = jnp.where(np.array(self.stepped), (origin + code * step) / divisor, x)
        if len(columns := np.flatnonzero(self.counts)):
            own, last_pair = code[..., columns], np.maximum(np.array(self.counts)[columns] - 2, 0)
            below = jnp.clip(jnp.floor(own).astype(np.int32), 0, last_pair.astype(np.int32))
            left, right = (jnp.asarray(self.table)[np.arange(len(columns)), below + i] for i in (0, 1))
            share = own - below.astype(code.dtype)
            x = x.at[..., columns].set((1 - share) * left + share * right)
        return x


def _no_grids(columns: slice) -> list[Grid]:
    return [_NO_GRID] * (columns.stop - columns.start)


def _in_search_order(choice: Choice) -> np.ndarray:
    """Unordered values go by their labels, so that reordering the list changes no run."""
    return choice._values if choice.ordered else choice._values[np.argsort(choice._labels)]
