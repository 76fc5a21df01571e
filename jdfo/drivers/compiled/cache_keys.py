"""The keys of compiled code on disk. Each covers all that the code depends on, or is None.

jdfo's own solvers have a key before they are traced, from jdfo's source and their static options. A user's
function is traced in every process, and its traced code goes into that key. Anything else, such as a user's
solver, is traced whole.
"""

import dataclasses
import functools
import hashlib
import os
import platform
import re
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import psutil

from jdfo.core import objective
from jdfo.core.algorithm import Algorithm
from jdfo.core.problem import Problem
from jdfo.core.state import State

_CALLS_PYTHON = re.compile(r"custom_call @\S*callback")
_CONSTANT_ARGUMENT = "jax.const"  # marks an argument through which JAX passes a constant


class _NoKeyError(Exception):
    """Something that the code depends on cannot be told apart from its like in another process."""


def key_before_tracing(function: Callable[..., Any], arguments: tuple[Any, ...]) -> str | None:
    """The first argument is the solver."""
    try:
        parts = [
            _objective(each, arguments) if isinstance(each, Problem) else _text(jax.tree.structure(each))
            for each in arguments
        ]
        return _digest(_source(), _text(function), parts, [*map(_kind, jax.tree.leaves(arguments))])
    except Exception:  # an error in the user's function is raised again as it is traced
        return None


def key_of_traced(lowered: jax.stages.Lowered, arguments: tuple[Any, ...]) -> str | None:
    # JAX has no public way to say which arguments the code uses. If this one goes, there is no key.
    with suppress(_NoKeyError, AttributeError, KeyError):
        used = sorted(lowered._lowering.compile_args["kept_var_idx"])
        return _digest(_code(lowered), used, [*map(_kind, jax.tree.leaves(arguments))])
    return None


def entry_name(key: str, device: Any, options: dict[str, Any]) -> str:
    """A file name from a key, and from the compiler and the hardware."""
    versions = jax.__version__, jaxlib.__version__, platform.python_version(), device.client.platform_version
    settings = sorted(jax.config.values.items()), os.environ.get("XLA_FLAGS"), sorted(options.items())
    return _digest(key, versions, settings, device.platform, device.device_kind, device.id, _processor())


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _kind(leaf: Any) -> str:
    kind = jax.typeof(leaf)
    return f"{kind} {kind.weak_type} {getattr(leaf, 'committed', 0) and leaf.sharding}"


def _code(lowered: jax.stages.Lowered) -> list[str]:
    if _CALLS_PYTHON.search(text := lowered.as_text()):
        raise _NoKeyError
    constants = passed_constants(lowered)
    if _CONSTANT_ARGUMENT in text and not constants:
        raise _NoKeyError
    return [text, *constants]


def passed_constants(lowered: jax.stages.Lowered) -> list[str]:
    """A digest of each constant that the code's text lacks. Newer JAX passes large ones beside it."""
    return [_text(_as_numpy(constant)) for constant in getattr(lowered._lowering, "const_args", ())]


def _as_numpy(constant: Any) -> np.ndarray:
    is_key = jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
    return np.asarray(jax.random.key_data(constant) if is_key else constant)


def _objective(problem: Problem, arguments: tuple[Any, ...]) -> list[str]:
    solver: Algorithm = arguments[0]
    state = next(each for each in arguments if isinstance(each, State))
    if np.ndim(state.status):  # a batch of runs
        raise _NoKeyError
    pending = state._ledger.pending
    keys = jax.eval_shape(objective.keys_for, state._run, pending.id)
    evaluate = objective.evaluate_with_jacobian if solver.capabilities.jacobian else objective.evaluate
    return _code(jax.jit(evaluate, keep_unused=True).lower(problem, pending.x, keys))


def _text(value: Any) -> str:
    """A description of plain data, or of jdfo's own types and functions."""
    if value is None or type(value) in (bool, int, float, str) or isinstance(value, np.dtype | np.generic):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, jax.tree_util.PyTreeDef):
        return _text((value.node_data(), value.children()))
    if isinstance(value, tuple | list):
        return f"{_text(type(value))}({', '.join(map(_text, value))})"
    if isinstance(value, type) and value in (tuple, list, dict, type(None)):
        return value.__name__
    name = f"{getattr(value, '__module__', '')}.{getattr(value, '__qualname__', '<instance>')}"
    if name.startswith("jdfo.") and "<" not in name and not hasattr(value, "__self__"):
        return name
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return _text((type(value), [getattr(value, field.name) for field in dataclasses.fields(value)]))
    raise _NoKeyError


@functools.cache
def _source() -> str:
    """Of jdfo, with the versions of the libraries from which it takes constants."""
    digest, started = hashlib.sha256(), psutil.Process().create_time()
    if not (paths := sorted(Path(__file__).parents[2].rglob("*.py"))):
        raise _NoKeyError
    for path in paths:
        if path.stat().st_mtime > started:  # it may not be what this process has imported
            raise _NoKeyError
        digest.update(path.read_bytes())
    return f"{digest.hexdigest()} {np.__version__} {metadata.version('scipy')}"


@functools.cache
def _processor() -> list[str]:
    """Machines that share a home folder may have different instruction sets."""
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0].splitlines()
        if features := [line for line in first if line.startswith(("model name", "flags", "Features"))]:
            return features
    return [platform.machine(), platform.node()]
