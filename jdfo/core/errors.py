"""The error for bad input, and the checks that several layers share."""

import difflib
import numbers
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """An argument is wrong. The message names it and says what to do."""


def warn(message: str) -> None:
    """Tell the user. This logs, because a filter could turn a Python warning into the loss of a result."""
    import logging  # not at the top, since `jdfo --help` imports this module

    logging.getLogger("jdfo").warning("jdfo: warning: %s", message)


def unknown_name(kind: str, name: object, known: Iterable[str], hint: str = "") -> InputError:
    """The error for a name that is not among `known`, with the nearest match and a `hint` or all choices."""
    by_folded = {choice.lower(): choice for choice in known}
    likeness = {key: difflib.SequenceMatcher(a=key, b=str(name).lower()).ratio() for key in by_folded}
    nearest = max(likeness, key=likeness.__getitem__, default=None)  # of equal ones, the first
    guess = f" Did you mean {by_folded[nearest]!r}?" if nearest and likeness[nearest] >= 0.5 else ""
    if not hint:
        hint = f"Choose from: {', '.join(by_folded.values())}." if by_folded else "There are none to choose."
    return InputError(f"Unknown {kind} {name!r}.{guess} {hint}")


def python_scalar(value: Any) -> Any:
    """A scalar of NumPy or JAX as Python's own. Anything else is returned as it is."""
    return value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value


def whole_number(name: str, value: object, minimum: int, maximum: int = 2**31 - 1) -> int:
    """`value` as an int, if it is a whole number in the range; 2e4 counts, True and 2.5 do not."""
    value = python_scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    number = int(value)  # type: ignore[call-overload]
    if number < minimum:
        raise InputError(f"{name} must be at least {minimum}, not {number}.")
    if number > maximum:
        raise InputError(f"{name} must be at most {maximum}, not {number}.")
    return number


def positive_seconds(name: str, value: object) -> float:
    """`value` as a float, if it is a number above 0. Infinity is one."""
    value = python_scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) > 0:
        raise InputError(f"{name} must be a number of seconds above 0, such as 3600, not {value!r}.")
    return float(value)


def one_line(error: BaseException) -> str:
    """An exception's type and the first line of its text."""
    return f"{type(error).__name__}: {error}".splitlines()[0]


@contextmanager
def tracing(argument: str, advice: str) -> Iterator[None]:
    """Turn whatever goes wrong while JAX traces a user's function into advice."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{argument} could not be traced by JAX. {one_line(error)}\n{advice}") from error
