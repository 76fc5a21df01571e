"""Reading points in the user's own terms: as the function gets them, or as a table's columns."""

import enum
import numbers
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, python_scalar, unknown_name
from jdfo.core.variables.bounds import is_traced, numpy_for
from jdfo.core.variables.kinds import Choice
from jdfo.core.variables.structure import Branch, Leaf, Position, Variables, child_name, children_of


def as_points(variables: Variables | None, given: Any, who: str) -> Any:
    """One point `(n,)` or several `(k, n)`. An array of that shape is returned as it is.

    `given` may also be a design, a list of designs, a design with a leading axis on every leaf, rows with
    labels in them, or a mapping from the columns' names to their values.
    """
    if variables is None or _is_array(given, len(variables.names)):
        return given
    if hasattr(given, "to_dict"):  # a table or a row of pandas
        given = {name: np.asarray(given[name]) for name in given.keys()}  # noqa: SIM118
    try:
        return _read(variables, given, who)
    except InputError:
        if not isinstance(given, list | tuple | np.ndarray) or not len(given) or any(map(_is_entry, given)):
            raise
    points = [as_points(variables, each, who) for each in given]
    if any(np.shape(point) != (len(variables.names),) for point in points):
        raise InputError(f"{who} must be one design or a list of designs, not {given!r}.")
    return numpy_for(points).stack([numpy_for(points).asarray(point, float) for point in points])


def _is_array(given: Any, n: int) -> bool:
    with suppress(TypeError, ValueError, OverflowError):
        array = numpy_for(given).asarray(given)
        numeric = array.dtype.kind in "biuf" and not hasattr(given, "keys")
        return numeric and array.ndim in (1, 2) and array.shape[-1] == n
    return False


def _is_entry(value: Any) -> bool:
    """Whether it can be one entry of a row with labels in it."""
    return value is None or np.isscalar(value) or isinstance(value, enum.Enum)


def _read(variables: Variables, given: Any, who: str) -> Any:
    names = variables.names
    is_list = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim > 0)
    if is_list and len(given) == len(names) and all(map(_is_entry, given)):
        given = dict(zip(names, given, strict=True))
    if isinstance(given, Mapping) and all(name in given for name in names):
        leaves = variables.by_column(lambda leaf: leaf._replace(shape=()))
        parts = [
            _entries(leaf._replace(name=k), given[k], who) for leaf, k in zip(leaves, names, strict=True)
        ]
    else:
        parts = _parts(variables.tree, given, "", who)
    xp, batches = numpy_for(parts), {part.shape[:-1] for part in parts} - {()}
    if len(batches) > 1:
        raise InputError(
            f"{who} has {' and '.join(str(k) for (k,) in sorted(batches))} values of its variables."
        )
    batch = batches.pop() if batches else ()
    return xp.concatenate([xp.broadcast_to(part, (*batch, part.shape[-1])) for part in parts], axis=-1)


def _parts(node: Branch | Leaf, given: Any, name: str, who: str) -> list[Any]:
    if isinstance(node, Leaf):
        return [_entries(node, given, who)]
    is_array = getattr(given, "ndim", 0) > 0
    _, children = children_of(list(given) if is_array else given) or (None, {})
    if node.keys and all(isinstance(key, str) for key in node.keys):
        for key in (key for key in children if isinstance(key, str) and key not in node.keys):
            known = [child_name(name, each) for each in node.keys]
            raise InputError(f"{who}: {unknown_name('variable', child_name(name, key), known)}")
    for missing in (key for key in node.keys if key not in children):
        raise InputError(f"{who} has no value for {child_name(name, missing)}.")
    if len(children) != len(node.keys):
        raise InputError(f"{who} has {len(children)} values for {name or 'x'}, which has {len(node.keys)}.")
    pairs = zip(node.keys, node.children, strict=True)
    return [part for key, child in pairs for part in _parts(child, children[key], child_name(name, key), who)]


def _entries(leaf: Leaf, value: Any, who: str) -> Any:
    """The leaf's columns, `(size,)` or `(k, size)`."""
    if leaf.choice is not None and not is_traced(value):
        several = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
        if several and position_of(leaf.choice, value) is None:
            value = [_choice_entry(leaf.choice, each, leaf.name, who) for each in value]
        else:
            value = _choice_entry(leaf.choice, value, leaf.name, who)
    try:
        array = numpy_for(value).asarray(value, float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{who} has {value!r} for {leaf.name}, which must be a number.") from None
    if leaf.shape not in (array.shape, array.shape[1:]):
        raise InputError(
            f"{who} has a value of shape {array.shape} for {leaf.name}, which needs {leaf.shape}."
        )
    return array.reshape(*array.shape[: array.ndim - len(leaf.shape)], leaf.columns.stop - leaf.start)


def position_of(choice: Choice, value: Any) -> int | None:
    """Of the choice that is `value`, or that has it as its label."""
    value = python_scalar(value)
    for position, each in enumerate(choice.choices):
        if each is value or _are_equal(each, value):
            return position
    return choice._labels.index(value) if isinstance(value, str) and value in choice._labels else None


def _are_equal(a: Any, b: Any) -> bool:
    """Arrays, lists and tuples with the same entries are equal."""
    with suppress(ValueError, TypeError):
        if any(isinstance(each, list | tuple) or getattr(each, "ndim", 0) for each in (a, b)):
            return np.array_equal(np.array(a, object), np.array(b, object))
        return bool(a == b)
    return False


def _choice_entry(choice: Choice, value: Any, name: str, who: str) -> float:
    if isinstance(value, Position):
        return float(value)
    value = python_scalar(value)
    if (position := position_of(choice, value)) is not None:
        return float(choice._values[position])
    # A position, or a rounded number, which the caller checks. Among numbers and labels it would be unclear.
    if isinstance(value, numbers.Real) and (choice._numeric or not choice._has_numbers or value != value):
        return float(value)
    raise InputError(f"{who}: {unknown_name(f'choice of {name}', value, choice._labels)}")
