"""The user's pytree of variables, and the columns of `x` that it maps to. It does without JAX if it can."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.variables.bounds import numpy_for
from jdfo.core.variables.kinds import Choice, Grid, Integer, Real, bounds_of

ROOT = "x"  # the name of a pytree that is not a mapping
_GRID_TOLERANCE = 1e-4  # a given value is on its step if it is within this share of a step,
_VALUE_TOLERANCE = 1e-6  # and is one of the choices if it is within this share of its size


class Position(int):
    """A choice's position in a design, where it could be taken for one of the choice's own values."""


class Leaf(NamedTuple):
    """One `Real`, `Integer` or `Choice`, without its bounds, which are the problem's."""

    name: str
    start: int  # its first column
    shape: tuple[int, ...]
    integer: bool = False
    log: bool = False
    grids: tuple[Grid, ...] = ()  # one for each entry, if it has a step
    choice: Choice | None = None

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + math.prod(self.shape))

    @property
    def has_labels(self) -> bool:
        """Whether `x` holds the position of its value."""
        return self.choice is not None and not self.choice._numeric


class Branch(NamedTuple):
    """A container in the pytree."""

    kind: Any  # dict, list, tuple, a named tuple's class, or JAX's structure of another node
    keys: tuple[str | int, ...]
    children: tuple["Branch | Leaf", ...]

    def rebuilt(self, values: list[Any]) -> Any:
        if self.kind is dict:
            return dict(zip(self.keys, values, strict=True))
        if self.kind in (list, tuple):
            return self.kind(values)
        return self.kind(*values) if isinstance(self.kind, type) else self.kind.unflatten(values)


@dataclass(frozen=True)
class Variables:
    """The static part of `variables=`. The leaves take consecutive columns, in the user's order."""

    tree: Branch | Leaf

    @functools.cached_property
    def leaves(self) -> tuple[Leaf, ...]:
        return tuple(_leaves(self.tree))

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """Of the columns. A plain list or vector has the usual x1, x2, and so on."""
        names = [
            leaf.name + "".join(f"[{i}]" for i in index)
            for leaf in self.leaves
            for index in np.ndindex(leaf.shape)
        ]
        plain = names in ([ROOT], [f"{ROOT}[{i}]" for i in range(len(names))]) and not self.is_mapping
        return tuple(f"{ROOT}{i + 1}" for i in range(len(names))) if plain else tuple(names)

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.tree, Branch) and all(isinstance(key, str) for key in self.tree.keys)

    @property
    def integer(self) -> tuple[bool, ...]:
        """Which columns always hold whole numbers."""
        return tuple(self.by_column(lambda leaf: leaf.integer or leaf.has_labels))

    @property
    def choices(self) -> dict[int, Choice]:
        """By column."""
        return {leaf.start: leaf.choice for leaf in self.leaves if leaf.choice is not None}

    def by_column(self, read: Callable[[Leaf], Any]) -> list[Any]:
        return [read(leaf) for leaf in self.leaves for _ in range(math.prod(leaf.shape))]

    def mapped(self, value_of: Callable[[Leaf], Any]) -> Any:
        """The user's pytree, with a value for each leaf."""

        def build(node: Branch | Leaf) -> Any:
            return value_of(node) if isinstance(node, Leaf) else node.rebuilt(list(map(build, node.children)))

        return build(self.tree)

    def design(self, x: Any, positions: bool) -> Any:
        """One point `(n,)`, or several `(k, n)`, as the user's function gets them.

        With `positions`, as for JAX code, a choice that is not a number stays its position.
        """
        return self.mapped(lambda leaf: _value(leaf, x[..., leaf.columns], positions))

    def nearest(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`x` with every step and choice exact; and which entries were that already, rounding aside."""
        exact, close = np.array(x, np.float64), np.ones(np.shape(x), bool)
        for leaf in self.leaves:
            given = exact[..., leaf.columns].copy()
            if leaf.grids:
                grid = Grid(*np.transpose(leaf.grids))
                exact[..., leaf.columns] = grid.value(np.round(grid.steps_to(given)))
                slack: Any = _GRID_TOLERANCE * grid.step / grid.denominator
            elif leaf.choice is not None:
                exact[..., leaf.columns] = leaf.choice._values[leaf.choice._positions(given)]
                slack = _VALUE_TOLERANCE * np.abs(exact[..., leaf.columns])
            else:
                continue
            with np.errstate(invalid="ignore"):
                close[..., leaf.columns] = np.abs(exact[..., leaf.columns] - given) <= slack
        return exact, close

    def table(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """The columns of points `(k, n)`, with labels in place of positions."""
        columns = list(np.array(x).T)
        for leaf in self.leaves:
            if leaf.choice is not None and leaf.has_labels:
                labels = np.array(leaf.choice._labels, object)
                columns[leaf.start] = labels[leaf.choice._positions(x[:, leaf.start])]
        return dict(zip(self.names, columns, strict=True))


def _leaves(node: Branch | Leaf) -> Iterator[Leaf]:
    if isinstance(node, Leaf):
        yield node
    else:
        for child in node.children:
            yield from _leaves(child)


def _value(leaf: Leaf, entries: Any, positions: bool) -> Any:
    values, choice = entries.reshape((*entries.shape[:-1], *leaf.shape)), leaf.choice
    on_host = isinstance(values, np.ndarray)
    if choice is not None and not positions:
        chosen = choice._positions(values)
        if not values.ndim:
            return choice.choices[chosen]
        plain = all(isinstance(each, int | float) for each in choice.choices)
        return (np.array(choice.choices) if plain else np.fromiter(choice.choices, object))[chosen]
    if leaf.integer or leaf.has_labels:
        values = values.round().astype(int)
    elif choice is not None and all(isinstance(each, bool) for each in choice.choices):
        values = values != 0
    if on_host and not values.ndim and leaf.has_labels and choice is not None and choice._has_numbers:
        return Position(values)
    return (values.copy() if values.ndim else values.item()) if on_host else values


def children_of(node: Any) -> tuple[Any, dict[str | int, Any]] | None:
    """A container's kind, as in `Branch`, and its children by key. None for anything else."""
    if isinstance(node, Mapping):
        return dict, dict(node)
    if isinstance(node, tuple) and hasattr(node, "_fields"):
        return type(node), dict(zip(node._fields, node, strict=True))
    if isinstance(node, list | tuple):
        return list if isinstance(node, list) else tuple, dict(enumerate(node))
    import jax

    paths, structure = jax.tree_util.tree_flatten_with_path(node, is_leaf=lambda each: each is not node)
    if paths and paths[0][1] is node:
        return None
    keys = (
        next(getattr(path[0], a) for a in ("name", "key", "idx") if hasattr(path[0], a)) for path, _ in paths
    )
    return structure, dict(zip(keys, (child for _, child in paths), strict=True))


def child_name(parent: str, key: str | int) -> str:
    if isinstance(key, str):
        return f"{parent}.{key}" if parent else key
    return f"{parent or ROOT}[{key}]"


def read_variables(given: Any) -> tuple[Variables, Any, Any]:
    """The structure of `variables=`, and the bounds of its columns."""
    boxes: list[tuple[Any, Any]] = []
    count = 0

    def read(node: Any, name: str) -> Branch | Leaf:
        nonlocal count
        if isinstance(node, Real | Integer | Choice):
            leaf, box = _leaf_and_box(node, name or ROOT, count)
            boxes.append(box)
            count = leaf.columns.stop
            return leaf
        container = children_of(node)
        if container is None or (container[1] and all(map(np.isscalar, container[1].values()))):
            raise InputError(
                f"{f'The variable {name!r}' if name else 'variables'} is {node!r}. Each variable must be a "
                "jdfo.Real, a jdfo.Integer or a jdfo.Choice, as in {'width': jdfo.Real(1, 5)}."
            )
        kind, children = container
        return Branch(kind, tuple(children), tuple(read(c, child_name(name, k)) for k, c in children.items()))

    variables = Variables(read(given, ""))
    if not boxes:
        raise InputError("variables holds no variable. Give at least one, as in {'width': jdfo.Real(1, 5)}.")
    lower, upper = (numpy_for(boxes).concatenate(side) for side in zip(*boxes, strict=True))
    return variables, lower, upper


def _leaf_and_box(variable: Real | Integer | Choice, name: str, start: int) -> tuple[Leaf, tuple[Any, Any]]:
    if isinstance(variable, Choice):
        values = variable._values
        return Leaf(name, start, (), choice=variable), (values.min(keepdims=True), values.max(keepdims=True))
    bounds = bounds_of(variable)
    lower, upper = (numpy_for(bounds).broadcast_to(side, variable.shape).reshape(-1) for side in bounds)
    if isinstance(variable, Integer):
        return Leaf(name, start, variable.shape, integer=True), (lower, upper)
    grids: tuple[Grid, ...] = ()
    if variable.step is not None:
        grids = tuple(Grid.of(each, float(variable.step)) for each in lower.tolist())
        upper = np.array([grid.last_up_to(each) for grid, each in zip(grids, upper.tolist(), strict=True)])
    return Leaf(name, start, variable.shape, log=bool(variable.log), grids=grids), (lower, upper)
