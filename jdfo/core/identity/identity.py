"""The identity of users' code and of the values that it reads, and what has changed between two."""

import functools
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax

from jdfo.core.identity.bytecode import digest
from jdfo.core.identity.walk import CODE, Parts, package_of, parts_of, unwrapped

_PYTHON = "{}.{}".format(*sys.version_info)
_MAX_LISTED = 4
# The parts that code was seen to change as it ran, such as a count of its calls, by that code's name.
_changed_by_use: dict[tuple[str, ...], set[str]] = defaultdict(set)


class Identity(NamedTuple):
    """Journals and sweep folders store it as a JSON object."""

    parts: Parts
    python: str = _PYTHON  # the digests of code can be compared only within one version

    @staticmethod
    def of(**roots: Any) -> "Identity":
        roots = {label: root for label, root in roots.items() if root is not None}
        return Identity(parts_of(roots, _changed_by_use.get(_name(roots), ())))

    @staticmethod
    def from_json(stored: Any) -> "Identity | None":
        """None for anything else, such as what a release without identities stored."""
        valid = isinstance(stored, dict) and isinstance(stored.get("parts"), dict)
        return Identity(stored["parts"], str(stored.get("python"))) if valid else None

    def changes_since(self, old: "Identity") -> "Changes":
        changes = Changes([], [])
        for label in (label for label in self.parts if label in old.parts):
            if None in (self.parts[label], old.parts[label]):
                changes.possible.append(label)
            elif self.parts[label] != old.parts[label]:
                comparable = self.python == old.python or not label.startswith(CODE)
                (changes.certain if comparable else changes.possible).append(label)
        return changes


class Changes(NamedTuple):
    """The labels of the parts that have changed, and of those for which that cannot be ruled out."""

    certain: list[str]
    possible: list[str]


def in_words(labels: list[str]) -> str:
    more = f" and {len(labels) - _MAX_LISTED} more" * (len(labels) > _MAX_LISTED)
    return ", ".join(labels[:_MAX_LISTED]) + more


def _name(roots: Mapping[str, Any]) -> tuple[str, ...]:
    inner = (unwrapped(root) for root in roots.values() if callable(root))
    return tuple(f"{package_of(each)} {getattr(each, '__qualname__', '')}" for each in inner)


@contextmanager
def in_use(**roots: Any) -> Iterator[None]:
    """Values that the code modifies during the block are from then on treated as not comparable."""
    before = Identity.of(**roots)
    try:
        yield
    finally:
        if changed := Identity.of(**roots).changes_since(before).certain:
            _changed_by_use[_name(roots)].update(changed)


@functools.lru_cache(maxsize=256)
def _last_seen(fun: Any) -> list[Any]:
    return [Identity({}), ""]


def cache_key(fun: Any) -> str:
    """A string that changes when `fun`, or anything that it reads, has. It is empty for jdfo's own code.

    JAX finds compiled code by the function object alone, and so misses a change in a global variable.
    """
    if fun is None or package_of(unwrapped(fun)) == "jdfo":
        return ""
    seen, now = _last_seen(fun), Identity.of(fun=fun)
    if changed := now.changes_since(seen[0]).certain:
        jax.clear_caches()  # a jitted helper, or the body of a `scan`, has an outdated trace too
    if changed or not seen[1]:
        seen[1] = digest(repr(now.parts))
    seen[0] = now
    return seen[1]


@dataclass(frozen=True)
class Keyed:
    """A function with its `cache_key`, to be a static argument of `jit`."""

    fun: Callable[..., Any]
    key: str

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        with in_use(fun=self.fun):
            return self.fun(*arguments, **keywords)


def keyed(fun: Any, key: str) -> Any:
    return Keyed(fun, key) if key else fun
