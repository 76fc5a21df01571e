"""Solvers by name. `jdfo.solvers` fills the registry, so an option can name a solver of any family."""

from typing import Any

from jdfo.core.algorithm import Algorithm
from jdfo.core.errors import unknown_name

REGISTRY: dict[str, type[Algorithm]] = {}


def named(name: Any, /, **options: Any) -> Algorithm:
    if not isinstance(name, str) or name.lower() not in REGISTRY:
        raise unknown_name("solver", name, REGISTRY)
    return REGISTRY[name.lower()](**options)


def from_description(value: Any) -> Any:
    """The solver that a name stands for, or a table with a name and options. Anything else stays as it is."""
    if isinstance(value, dict):
        options = {str(key).lower(): entry for key, entry in value.items()}
        return named(options.pop("name", None), **options)
    return named(value) if isinstance(value, str) else value
