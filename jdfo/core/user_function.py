"""A function in the user's own terms, as one from the vector `x` to an `Output`."""

import dis
import functools
import inspect
import itertools
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import CodeType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.errors import InputError, warn
from jdfo.core.named_outputs import NamedOutputs, flattened
from jdfo.core.naming import Naming
from jdfo.core.output import RecordedOutput
from jdfo.core.variables.structure import Variables


@dataclass(frozen=True)
class OnDesigns:
    """Calls `fun` with the structure of the variables, in place of `x`."""

    fun: Callable[..., Any]
    naming: Naming

    def __call__(self, x: Any, *params: Any, **keywords: Any) -> Any:
        return self.fun(self.naming.design(x), *params, **keywords)


def warn_of_compared_labels(variables: Variables, **functions: Any) -> None:
    """JAX code gets a choice's position, and comparing that with a text is False without any error."""
    for argument, fun in functions.items():
        fun = inspect.unwrap(fun.func if isinstance(fun, functools.partial) else fun)
        compared = set(_compared_texts(fun.__code__)) if hasattr(fun, "__code__") else set()
        for column, choice in variables.choices.items():
            for label in [label for label in choice._labels if label in compared][:1]:
                warn(
                    f"{argument} compares something with {label!r}. In a Problem, {variables.names[column]} "
                    f"arrives as its position, which never equals a text. Compare it with "
                    f"{choice._labels.index(label)}, or index an array with it."
                )


def _compared_texts(code: CodeType) -> Iterator[str]:
    """The texts that are written directly after `==`, `!=` or `in`."""
    for load, use in itertools.pairwise(dis.get_instructions(code)):
        if load.opname == "LOAD_CONST" and use.opname in ("COMPARE_OP", "CONTAINS_OP"):
            values = load.argval if isinstance(load.argval, tuple | frozenset) else [load.argval]
            yield from (value for value in values if isinstance(value, str))
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _compared_texts(inner)


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Text:
    """An output that is not a number. In JAX code it is the same at every point."""

    text: str


@dataclass(frozen=True)
class WithNamedOutputs:
    """Turns the mapping that a JAX function returns into objectives, constraints and recorded numbers."""

    fun: Callable[..., Any]
    named: NamedOutputs

    def __call__(self, x: Array, *params: Any, **keywords: Any) -> RecordedOutput:
        values = _by_name(self, x, params, keywords)
        numbers = [jnp.nan if isinstance(value, _Text) else value for value in self._others(values).values()]
        return RecordedOutput(*self.named.output(values, jnp), jnp.array(numbers, x.dtype))

    def recorded(self, x: Any, *params: Any, **keywords: Any) -> dict[str, str | None]:
        """The name of each entry of `RecordedOutput.recorded`, with its text if it is not a number."""
        values = self._others(_by_name.eval_shape(self, x, params, keywords))
        return {name: value.text if isinstance(value, _Text) else None for name, value in values.items()}

    def _others(self, values: dict[str, Any]) -> dict[str, Any]:
        names = dict.fromkeys([*self.named.required, *values])
        return {name: values[name] for name in names if name not in self.named.objectives}


@functools.partial(jax.jit, static_argnums=0)
def _by_name(function: WithNamedOutputs, x: Array, params: Any, keywords: Any) -> dict[str, Any]:
    named, who = function.named, "fun returned"
    values = flattened(named.as_mapping(function.fun(x, *params, **keywords), who))
    named.check_present(values, who)
    converted: dict[str, Any] = OrderedDict()  # JAX would sort a plain dict
    for name, value in values.items():
        if isinstance(
            value, Array | np.ndarray | np.number | np.bool_ | int | float
        ) and not jnp.iscomplexobj(value):
            converted[name] = jnp.asarray(value, x.dtype)
        elif name in named.required:
            raise InputError(f"{who} {value!r} for {name}, which must be a real number.")
        else:
            converted[name] = _Text("" if value is None else str(value))
    return converted
