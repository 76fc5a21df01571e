"""Keeping a solver's traced step on disk. JAX's own cache saves compiling, but not tracing.

Only `jdfo solve` uses this. Its solvers are jdfo's own, with plain options, so their repr identifies them.
A user's function is traced every time, and its traced code goes into the key.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import export

from jdfo.core import objective
from jdfo.core.ledger import Batch
from jdfo.core.problem import Problem
from jdfo.core.state import State
from jdfo.files.writing import atomic_write

_MAX_FILES = 64
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_folder: ContextVar[Path | None] = ContextVar("folder", default=None)

export.register_namedtuple_serialization(Batch, serialized_name="jdfo.Batch")


@contextmanager
def keeping_traces(folder: Path | None) -> Iterator[None]:
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def reused(step: Callable[..., Any], arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """`step`, or an equivalent from disk that needs no tracing.

    Its first argument is the solver, another is a state, and its first result is the next state.
    """
    solver, state = arguments[0], next(each for each in arguments if isinstance(each, State))
    has_user_code = state._run.feasible is not None or state._run.space.region is not None
    if (folder := _folder.get()) is None or solver.capabilities.jacobian or has_user_code:
        return step
    try:
        path = folder / _key(step, arguments, state)
        traced = _read(path) or _written(path, _traced(step, arguments))
    except Exception:  # a function with a callback cannot be stored, and a real error is raised again later
        return step

    def stored_step(*given: Any) -> tuple[Any, ...]:
        leaves, *rest = traced.call(*jax.tree.leaves(given))
        return jax.tree.unflatten(jax.tree.structure(state), leaves), *rest

    return stored_step


def _key(step: Callable[..., Any], arguments: tuple[Any, ...], state: State) -> str:
    parts = [
        step.__qualname__,
        jax.__version__,
        jax.default_backend(),
        repr(sorted(jax.config.values.items())),
    ]
    for argument in arguments:
        parts.append(repr(jax.tree.leaves(jax.eval_shape(lambda tree: tree, argument))))
        if isinstance(argument, Problem):
            x = jax.ShapeDtypeStruct((2, len(argument.integer)), state._run.space.dtype)
            keys = jax.eval_shape(objective.keys_for, state._run, jax.ShapeDtypeStruct((2,), np.int32))
            parts.append(jax.jit(objective.evaluate, keep_unused=True).lower(argument, x, keys).as_text())
        else:
            parts.append(repr(jax.tree.structure(argument)))
    digest = hashlib.sha256(repr(parts).encode())
    for source in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _traced(step: Callable[..., Any], arguments: tuple[Any, ...]) -> export.Exported:
    leaves, structure = jax.tree.flatten(arguments)

    def flat_step(*given: Any) -> tuple[Any, ...]:
        state, *rest = step(*jax.tree.unflatten(structure, given))
        return jax.tree.leaves(state), *rest

    return export.export(jax.jit(flat_step))(*leaves)


def _read(path: Path) -> export.Exported | None:
    with suppress(OSError):
        content = path.read_bytes()
        checksum, data = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(data).digest() == checksum:
            path.touch()
            return export.deserialize(bytearray(data))
    return None


def _written(path: Path, traced: export.Exported) -> export.Exported:
    """Store `traced`, and return it as it will be read, so that the next run hits JAX's compilation cache."""
    data = traced.serialize()
    with atomic_write(path) as file:
        file.write(hashlib.sha256(data).digest() + data)
    with suppress(OSError):
        for stale in sorted(path.parent.iterdir(), key=lambda each: -each.stat().st_mtime)[_MAX_FILES:]:
            stale.unlink()
    return export.deserialize(data)
