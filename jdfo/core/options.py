"""Solver options: how they are declared, checked, and overridden by `paper=True`."""

import contextlib
import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, TypeVar, dataclass_transform

import jax
import numpy as np

from jdfo.core.errors import InputError, unknown_name, whole_number
from jdfo.jaxutils.tree import hashable, is_traced, register_unchecked

T = TypeVar("T")
# Options of a user's solver may have the names of these methods, which are newer than some such solvers.
_HIDEABLE = {"observe", "resume", "absorb", "has_converged"}


def _option(default: Any, check: Callable[[str, Any], Any], *, static: bool, depth: int = 0) -> Any:
    """`depth` is how many levels of lists one value has."""
    return dataclasses.field(default=default, metadata={"check": check, "static": static, "depth": depth})


def switch(*, default: bool) -> Any:
    """A yes-or-no option."""

    def check(name: str, value: Any) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}.")
        return bool(value)

    return _option(default, check, static=True)


def one_of(*choices: str, default: str) -> Any:
    """An option that names one of several variants."""

    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in choices:
            raise unknown_name(name, value, choices)
        return value.lower()

    return _option(default, check, static=True)


def some_of(*choices: str) -> Any:
    """An option that names any number of the choices, and by default none. One needs no list."""

    def check(name: str, value: Any) -> tuple[str, ...]:
        named = value if isinstance(value, list | tuple | set | frozenset) else [value]
        for one in named:
            if not isinstance(one, str) or one.lower() not in choices:
                raise unknown_name(f"entry of {name}", one, choices)
        return tuple(choice for choice in choices if choice in map(str.lower, named))

    return _option((), check, static=True, depth=1)


def size(*, default: int | None, minimum: int = 1) -> Any:
    """A whole number that sets a shape. A default of None stands for a rule that depends on the problem."""

    def check(name: str, value: Any) -> int | None:
        return None if value is None and default is None else whole_number(name, value, minimum)

    return _option(default, check, static=True)


def function() -> Any:
    """An optional function of the user's."""

    def check(name: str, value: Any) -> Any:
        if value is not None and not callable(value):
            raise InputError(f"{name} must be a function or None, not {value!r}.")
        return hashable(value)

    return _option(None, check, static=True)


def part(check: Callable[[str, Any], Any], *, default: Any) -> Any:
    """An option that holds another solver, or a tuple of them. Their numeric options are leaves here."""
    return _option(default, check, static=False, depth=isinstance(default, tuple))


def checked_by(check: Callable[[str, Any], Any]) -> Any:
    """An optional, static value with a check of its own."""
    return _option(None, check, static=True)


def foreign() -> Any:
    """A hashable object of another library's."""
    return checked_by(lambda name, value: value)


def table() -> Any:
    """An optional list of rows of numbers. One row needs no outer list."""

    def check(name: str, value: Any) -> tuple[tuple[float, ...], ...] | None:
        if value is None:
            return None
        with contextlib.suppress(TypeError, ValueError):
            rows = np.atleast_2d(value)
            if rows.ndim == 2 and rows.size and rows.dtype.kind in "iuf" and not np.isnan(rows).any():
                return tuple(map(tuple, rows.astype(float).tolist()))
        raise InputError(f"{name} must be rows of numbers, all of one length, not {value!r}.")

    return _option(None, check, static=True, depth=2)


def number(
    *,
    default: float | None,
    above: float = -math.inf,
    least: float = -math.inf,
    below: float = math.inf,
    most: float = math.inf,
) -> Any:
    """A numeric option. It is a leaf, so `vmap` can sweep it and a change does not recompile."""
    limits = {f"above {above:g}": above, f"at least {least:g}": least, f"below {below:g}": below}
    limits[f"at most {most:g}"] = most
    allowed = " and ".join(text for text, limit in limits.items() if math.isfinite(limit))

    def check(name: str, value: Any) -> Any:
        if is_traced(value) or (value is None and default is None):
            return value
        values = np.asarray(value)
        if values.dtype.kind not in "iuf" or not np.all(
            (values > above) & (values >= least) & (values < below) & (values <= most)
        ):
            raise InputError(f"{name} must be a number {allowed}, not {value!r}.")
        return values.astype(float) if values.ndim else float(values)

    return _option(default, check, static=False)


def numbers() -> Any:
    """An optional list of positive numbers, each a leaf."""
    each = number(default=1.0, above=0).metadata["check"]

    def check(name: str, value: Any) -> tuple[Any, ...] | None:
        if value is not None and not (isinstance(value, list | tuple) or np.ndim(value) == 1):
            raise InputError(f"{name} must be a list of numbers, not {value!r}.")
        return None if value is None else tuple(each(f"Each entry of {name}", entry) for entry in value)

    return _option(None, check, static=False, depth=1)


def option(
    default: Any,
    *,
    choices: Sequence[str] = (),
    above: float = -math.inf,
    least: float = -math.inf,
    below: float = math.inf,
    most: float = math.inf,
) -> Any:
    """Declare an option whose value is checked, as in `rate: float = option(0.5, above=0, most=1)`.

    The default's type decides the kind. A float is traced, and may have any of the limits. An int is static,
    and may have `least`, which is otherwise 1. A string is one of `choices`, and a bool is True or False.
    """
    limits = {"above": above, "least": least, "below": below, "most": most}
    given = {name for name, limit in limits.items() if math.isfinite(limit)} | (
        {"choices"} if choices else set()
    )
    if isinstance(default, float) and "choices" not in given:
        return number(default=default, **limits)
    if isinstance(default, bool) and not given:
        return switch(default=default)
    if type(default) is int and given <= {"least"}:
        return size(default=default, minimum=int(least) if given else 1)
    if isinstance(default, str) and given == {"choices"} and default in choices:
        return one_of(*map(str.lower, choices), default=default.lower())
    raise InputError(
        f"option({default!r}) does not fit {', '.join(sorted(given)) or 'these arguments'}. It takes a "
        "float with limits, an int with `least`, a bool, or a string with the `choices` that include it."
    )


def _plain(default: Any) -> Any:
    """An option that a user declared with a plain default. A float is numeric; anything else is static."""
    if isinstance(default, float):
        return number(default=default)

    def check(name: str, value: Any) -> Any:
        if not isinstance(value := hashable(value) if callable(value) else value, Hashable):
            raise InputError(f"{name} cannot be {value!r}. Use a number, a string, a tuple or a function.")
        return value

    return _option(default, check, static=True)


def _declare_options(cls: type) -> None:
    """Turn the plain defaults in a class's body into options. An inherited option keeps its check."""
    fields = getattr(cls, "__dataclass_fields__", {})
    inherited = {name: field for name, field in fields.items() if field.metadata}  # a ClassVar has none
    annotations = inspect.get_annotations(cls)
    annotations |= {name: Any for name in vars(cls) if name in inherited and name not in annotations}
    for name, annotation in annotations.items():
        default = vars(cls).get(name, dataclasses.MISSING)
        if "ClassVar" in str(annotation) or name.isupper() or isinstance(default, dataclasses.Field):
            continue
        if default is dataclasses.MISSING:
            raise InputError(f"The option {name} of {cls.__name__} needs a default.")
        metadata = (inherited.get(name) or _plain(default)).metadata
        setattr(cls, name, dataclasses.field(default=metadata["check"](name, default), metadata=metadata))
    cls.__annotations__ = annotations


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Configurable:
    """Each subclass becomes a frozen pytree of checked, keyword-only options.

    With `paper=True`, the entries of the class's `PAPER_OPTIONS` replace the defaults.
    """

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {}
    _POSITIONAL: ClassVar[str | None] = None  # the one option that may be given without its name

    def __init_subclass__(cls) -> None:
        for name in inspect.get_annotations(cls).keys() - _HIDEABLE:
            if any(inspect.isfunction(vars(base).get(name)) for base in cls.__mro__[1:]):
                raise InputError(f"The option {name} of {cls.__name__} would hide the method of that name.")
        if "__init__" in vars(cls):
            raise InputError(
                f"{cls.__name__} cannot have an __init__. Declare options, as in `rate: float = 0.5`."
            )
        _declare_options(cls)
        made: Any = dataclasses.dataclass(frozen=True, kw_only=True, repr=False)(cls)
        fields = {field.name: field.metadata for field in dataclasses.fields(made)}
        assign = made.__init__

        @functools.wraps(assign)
        def checked_init(self: Any, /, *positional: Any, **options: Any) -> None:
            if len(positional) == 1 and cls._POSITIONAL and cls._POSITIONAL not in options:
                options[cls._POSITIONAL] = positional[0]
            elif positional and cls._POSITIONAL:
                raise InputError(
                    f"{cls.__name__} takes only {cls._POSITIONAL} by position, and the rest by name."
                )
            elif positional:
                raise InputError(f"{cls.__name__} takes its options by name: {', '.join(fields)}.")
            for name in sorted(options.keys() - fields.keys()):
                raise unknown_name(f"{cls.__name__} option", name, fields)
            options = {name: fields[name]["check"](name, value) for name, value in options.items()}
            assign(self, **(cls.PAPER_OPTIONS | options if options.get("paper") else options))

        made.__init__ = checked_init
        structure = tuple(name for name in fields if fields[name]["static"])
        register_unchecked(made, tuple(name for name in fields if name not in structure), structure)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self._changed().items())})"

    def _changed(self) -> dict[str, Any]:
        """The options that differ from their defaults. With them, the constructor makes it again."""
        usual = {field.name: field.default for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        usual |= self.PAPER_OPTIONS if getattr(self, "paper", False) else {}
        return {name: getattr(self, name) for name in usual if repr(getattr(self, name)) != repr(usual[name])}


def overridden(solver: T, **leaves: Any) -> T:
    """A copy with other values for some numeric options, which are not checked."""
    copy = object.__new__(type(solver))
    vars(copy).update(vars(solver) | leaves)
    return copy


def in_precision(solver: T, dtype: np.dtype) -> T:
    """A copy whose numeric options are arrays of that type."""
    return jax.tree.map(lambda leaf: jax.numpy.asarray(leaf, dtype), solver)


def array_options(solver: Any) -> dict[str, Any]:
    """The numeric options that hold several numbers, those of inner solvers too, by their paths."""
    leaves = jax.tree.leaves_with_path(solver)
    return {_name_of(path): value for path, value in leaves if np.ndim(value)}


def user_code(value: Any, label: str = "the solver") -> dict[str, Any]:
    """The user's classes and functions in a solver, its options and its inner solvers, by label."""
    if isinstance(value, tuple) and not hasattr(value, "_fields"):
        entries = {f"{label}[{i}]": entry for i, entry in enumerate(value)}
    elif isinstance(value, Configurable):
        entries = {f"{label}.{name}": entry for name, entry in vars(value).items()}
        entries |= {} if type(value).__module__.startswith("jdfo.") else {label: type(value)}
    else:
        return {label: value} if callable(value) else {}
    return {key: code for name, entry in entries.items() for key, code in user_code(entry, name).items()}


def with_options(solver: T, values: dict[str, Any]) -> T:
    """A copy with other values at some of the paths of `array_options`."""
    return jax.tree.map_with_path(lambda path, value: values.get(_name_of(path), value), solver)


def _name_of(path: Any) -> str:
    return jax.tree_util.keystr(path).lstrip(".")
