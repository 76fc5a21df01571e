"""Frozen dataclasses that JAX treats as pytrees."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import jax

T = TypeVar("T")


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """A field that is part of the tree's structure: hashable, never traced, and a change recompiles."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make `cls` a frozen dataclass whose fields are leaves, except those declared `static()`."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def register_unchecked(cls: Any, leaves: tuple[str, ...], structure: tuple[str, ...]) -> None:
    """Register a class whose constructor validates. JAX rebuilds trees from placeholders, so skip it."""
    # On the class, because one that is pickled by value is registered empty, and gets its attributes later.
    cls._LEAVES, cls._STRUCTURE = leaves, structure

    def flatten(node: Any) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(node, name) for name in cls._LEAVES], tuple(
            getattr(node, name) for name in cls._STRUCTURE
        )

    def flatten_with_keys(node: Any) -> tuple[list[Any], tuple[Any, ...]]:
        children, fixed = flatten(node)
        return list(zip(map(jax.tree_util.GetAttrKey, cls._LEAVES), children, strict=True)), fixed

    def unflatten(fixed: tuple[Any, ...], children: Any) -> Any:
        node: Any = object.__new__(cls)
        node.__dict__.update(zip(cls._LEAVES + cls._STRUCTURE, (*children, *fixed), strict=True))
        return node

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)


def is_traced(tree: Any) -> bool:
    """Whether any value in `tree` is unknown until compiled code runs."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


@dataclasses.dataclass(frozen=True)
class HashedByIdentity:
    fun: Callable[..., Any] = dataclasses.field(compare=False)
    identity: int

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.fun(*args, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return hashable, (self.fun,)  # in another process, the identity would be another object's


def hashable(fun: Any) -> Any:
    """`fun` in a form fit for a static field. Users' callable objects often compare arrays or cannot hash."""
    try:
        hash(fun)
    except TypeError:
        return HashedByIdentity(fun, id(fun))
    return fun
