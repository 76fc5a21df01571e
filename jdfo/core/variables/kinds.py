"""The kinds of variable. Worker processes import this, so it does without JAX."""

import enum
import math
import numbers
import re
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from jdfo.core.errors import InputError, python_scalar, whole_number
from jdfo.core.variables.bounds import as_bound, is_traced

_MAX_EXACT = 2**53  # every whole number up to this is a float64
_MAX_DENOMINATOR = 10**4  # a step such as 1/3 is recognised as a fraction up to this
_STEP_SLACK = 1e-9  # a bound that falls short of a step by this share of it still includes that step
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class Grid(NamedTuple):
    """The values `(origin + k * step) / denominator` for whole k.

    The three are whole numbers where possible. The one division then gives the float that is nearest to the
    decimal value, such as 0.3, which a sum of steps would miss.
    """

    origin: float
    step: float
    denominator: float

    @staticmethod
    def of(lower: float, step: float) -> "Grid":
        start = lower if math.isfinite(lower) else 0.0
        fractions = _as_fraction(start), _as_fraction(step)
        denominator = math.lcm(*(each.denominator for each in fractions))
        whole = [*(int(each * denominator) for each in fractions), denominator]
        return Grid(*map(float, whole)) if max(map(abs, whole)) < _MAX_EXACT else Grid(start, step, 1.0)

    def value(self, index: Any) -> Any:
        return (self.origin + index * self.step) / self.denominator

    def steps_to(self, value: Any) -> Any:
        return (value * self.denominator - self.origin) / self.step

    def last_up_to(self, upper: float) -> float:
        return float(self.value(np.floor(self.steps_to(upper) + _STEP_SLACK)))


def _as_fraction(number: float) -> Fraction:
    simple = Fraction(number).limit_denominator(_MAX_DENOMINATOR)
    return simple if float(simple) == number else Fraction(repr(float(number)))


@dataclass(frozen=True, eq=False, repr=False)
class Real:
    """A real variable, or an array of them.

    Args:
        lower: The lower bound: a number, or an array with one for each entry. `None` means no bound.
        upper: The upper bound, likewise.
        log: Search on a logarithmic scale, for a positive quantity that spans decades.
        step: Take only the values `lower`, `lower + step` and so on. They are exact: 0.3, not
            0.30000000000000004. Without a lower bound, they are the multiples of `step`.
        shape: The array's shape. By default it is that of the bounds.

    Examples:
        >>> import jdfo
        >>> jdfo.Real(1e-5, 1e5, log=True), jdfo.Real(0, 1, step=0.1, shape=3)
        (Real(1e-05, 100000.0, log=True), Real(0, 1, step=0.1, shape=(3,)))
    """

    lower: Any
    upper: Any
    log: bool = field(default=False, kw_only=True)
    step: float | None = field(default=None, kw_only=True)
    shape: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        lower, upper = _checked_bounds(self)
        if not isinstance(self.log, bool | np.bool_):
            raise InputError(f"{self!r}: log must be True or False.")
        if self.log and not is_traced(lower, upper) and not np.all((lower > 0) & (upper < np.inf)):
            raise InputError(
                f"{self!r}: log=True needs finite bounds above 0, because the search is over the logarithm. "
                "Give the smallest value that matters as the lower bound."
            )
        if self.step is not None:
            self._check_step(lower, upper)

    def _check_step(self, lower: Any, upper: Any) -> None:
        step = self.step
        if isinstance(step, bool) or not isinstance(step, numbers.Real) or not 0 < step < np.inf:
            raise InputError(f"{self!r}: step must be a number above 0, or None.")
        if isinstance(step, np.floating):  # a float32's 0.1 means 0.1 too
            object.__setattr__(self, "step", step := float(str(step)))
        if self.log:
            raise InputError(
                f"{self!r}: give either log or step. For values that are spaced unevenly, list them in "
                "jdfo.Choice([...], ordered=True)."
            )
        if is_traced(lower, upper):
            raise InputError(f"{self!r}: with a step, the bounds must be numbers and cannot be traced.")
        with np.errstate(over="ignore"):
            steps = (upper - lower) / float(step)
        if np.any((steps > 0) & (steps < 1 - _STEP_SLACK)):
            raise InputError(f"{self!r}: the step is larger than the range, so the variable has one value.")
        if np.any(np.isfinite(upper - lower) & (steps > _MAX_EXACT)):
            raise InputError(f"{self!r}: the step is too small for a float to tell the values apart.")

    def __repr__(self) -> str:
        options = ", log=True" if self.log is True else f", log={self.log!r}" * (self.log is not False)
        options += f", step={self.step!r}" * (self.step is not None)
        return f"Real({self.lower!r}, {self.upper!r}{options}{_shape_text(self)})"


@dataclass(frozen=True, eq=False, repr=False)
class Integer:
    """A whole number from `lower` to `upper`, both included; or an array of them, as for `Real`.

    Examples:
        >>> import jdfo
        >>> jdfo.Integer(0, 4)
        Integer(0, 4)
    """

    lower: Any
    upper: Any
    shape: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        lower, upper = _checked_bounds(self)
        if not is_traced(lower, upper) and np.any(np.ceil(lower) > upper):
            raise InputError(f"{self!r}: no whole number lies between the bounds.")

    def __repr__(self) -> str:
        return f"Integer({self.lower!r}, {self.upper!r}{_shape_text(self)})"


def _shape_text(variable: Real | Integer) -> str:
    return "" if variable.shape in (None, ()) else f", shape={variable.shape!r}"


def bounds_of(variable: Real | Integer) -> tuple[Any, Any]:
    """As arrays that broadcast to the variable's shape."""
    return as_bound("lower", variable.lower, -np.inf), as_bound("upper", variable.upper, np.inf)


def _checked_bounds(variable: Real | Integer) -> tuple[Any, Any]:
    """The bounds. This also makes `shape` a tuple."""
    try:
        lower, upper = bounds_of(variable)
    except InputError:
        raise InputError(f"{variable!r}: each bound must be a number, an array of numbers or None.") from None
    given = variable.shape
    sizes = () if given is None else given if isinstance(given, tuple | list) else (given,)
    wanted = tuple(whole_number(f"{type(variable).__name__}'s shape", size, 1) for size in sizes)
    try:
        shape = np.broadcast_shapes(lower.shape, upper.shape, wanted)
    except ValueError:
        shape = (0,)
    if 0 in shape or (given is not None and shape != wanted):
        raise InputError(f"{variable!r}: the bounds, of shapes {lower.shape} and {upper.shape}, do not fit.")
    object.__setattr__(variable, "shape", shape)
    if not is_traced(lower, upper):
        if np.any(lower > upper):
            raise InputError(f"{variable!r}: the lower bound is above the upper one.")
        if not np.all((lower < np.inf) & (upper > -np.inf)):
            raise InputError(f"{variable!r}: each bound must be a number, or None for no bound.")
    return lower, upper


@dataclass(frozen=True, eq=False, repr=False)
class Choice:
    """One of a list of values, such as materials or catalogue sizes.

    A `BlackBox` gets the value itself. A `Problem` gets a number as it is, and any other value as its
    position in `choices`, with which it can index an array.

    Args:
        choices: Numbers, texts or any other objects, all different.
        ordered: Whether neighbours in the list are alike. If not, their order has no effect on a run.

    Examples:
        >>> import jdfo
        >>> jdfo.Choice(["steel", "oak"]), jdfo.Choice([6, 8, 10, 16], ordered=True)
        (Choice(['steel', 'oak']), Choice([6, 8, 10, 16], ordered=True))
    """

    choices: Any
    ordered: bool = field(default=False, kw_only=True)
    _labels: tuple[str, ...] = field(init=False)  # for tables and files
    _numeric: bool = field(init=False)  # `x` holds the value itself, and not its position

    def __post_init__(self) -> None:
        given = self.choices
        is_scalar = isinstance(given, str | bytes) or getattr(given, "shape", None) == ()
        if is_scalar or isinstance(given, Mapping) or not isinstance(given, Iterable):
            raise InputError(f"Choice takes a list of values, such as ['steel', 'oak'], not {given!r}.")
        if not isinstance(self.ordered, bool | np.bool_):
            raise InputError(f"Choice's ordered must be True or False, not {self.ordered!r}.")
        choices = list(map(python_scalar, given))
        numeric = all(map(_fits_a_float, choices))
        if isinstance(given, Set):  # its order changes from one process to the next
            choices.sort(key=float if numeric else _label)
        self.__dict__.update(choices=tuple(choices), _numeric=numeric, _labels=_labels_of(choices))
        if not choices:
            raise InputError("Choice([]) has nothing to choose from. Give it at least one value.")
        seen: dict[Any, Any] = {}
        for value, key in zip(choices, map(float, choices) if numeric else self._labels, strict=True):
            if key in seen and not numeric and repr(seen[key]) != repr(value):
                raise InputError(
                    f"{self!r}: tables would show both {seen[key]!r} and {value!r} as {key}. List names for "
                    "the values, and look each value up in the function."
                )
            if key in seen:
                raise InputError(f"{self!r} has the duplicate choice {value!r}. List each value once.")
            seen[key] = value

    def __repr__(self) -> str:
        return f"Choice({list(self.choices)!r}{', ordered=True' * bool(self.ordered)})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Choice) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[Any, ...]:
        plain = (each if isinstance(each, str | numbers.Real) else id(each) for each in self.choices)
        return self._labels, self._numeric, bool(self.ordered), *plain

    @property
    def _has_numbers(self) -> bool:
        return any(isinstance(each, numbers.Real) for each in self.choices)

    @property
    def _values(self) -> np.ndarray:
        """What `x` holds for each choice."""
        return np.array(self.choices if self._numeric else range(len(self.choices)), np.float64)

    def _positions(self, x: np.ndarray) -> np.ndarray:
        """Of the choices that are nearest to these entries of `x`."""
        order = np.argsort(self._values)
        ascending = self._values[order]
        return order[np.searchsorted(ascending[:-1] / 2 + ascending[1:] / 2, x)]


def _fits_a_float(value: Any) -> bool:
    if isinstance(value, int):
        return abs(value) <= _MAX_EXACT
    return isinstance(value, numbers.Real) and math.isfinite(value)


def _label(value: Any) -> str:
    if isinstance(value, enum.Enum):
        return value.name
    kind: Any = type(value)
    if kind.__str__ is object.__str__ and kind.__repr__ is object.__repr__ and not hasattr(value, "__name__"):
        # The default text names the class's module, which depends on how a script is run.
        return _label(name) if isinstance(name := getattr(value, "name", None), str) else kind.__name__
    name = None if isinstance(value, str) else getattr(value, "__name__", None)
    return name if isinstance(name, str) else " ".join(_ADDRESS.sub("", str(value)).split())


def _labels_of(choices: list[Any]) -> tuple[str, ...]:
    """Different objects without a text of their own, such as lambdas, are told apart by their position."""
    labels = list(map(_label, choices))
    by_identity = {id(each) for each in choices if _ADDRESS.search(repr(each)) and not isinstance(each, str)}
    distinct = len(set(map(id, choices))) == len(choices)
    return tuple(
        f"{label} {i + 1}" if distinct and id(value) in by_identity and labels.count(label) > 1 else label
        for i, (value, label) in enumerate(zip(choices, labels, strict=True))
    )
