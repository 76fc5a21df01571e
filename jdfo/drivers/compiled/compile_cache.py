"""Keeping compiled code on disk from one process to the next. Nothing that goes wrong here is an error.

JAX's own cache needs global settings, and saves compiling but not tracing. An entry here is one file: a
checksum, and then the serialized executable.
"""

import hashlib
import os
import pickle
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable

from jdfo.files.writing import atomic_write

SWITCH = "JDFO_COMPILE_CACHE"
_OFF = ("0", "off", "false", "no")
_MAX_BYTES = 10**9
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _LikeArgument(NamedTuple):
    """Stands for a result with the structure of an argument. A state's structure may not be picklable."""

    position: int


def cache_folder() -> Path | None:
    """None if the cache is off, or cannot be used."""
    settings = jax.config.values
    if os.environ.get(SWITCH, "").lower() in _OFF or not settings["jax_enable_compilation_cache"]:
        return None
    # An executable that JAX has read from its own cache cannot be serialized again.
    if settings["jax_compilation_cache_dir"]:
        return None
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jdfo" / "executables"
        folder.mkdir(stat.S_IRWXU, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    # Loading an entry runs its code, so nobody else may be able to write one.
    shared = os.name == "posix" and (
        status.st_uid != os.geteuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    )
    return None if shared else folder


def load(
    path: Path, arguments: tuple[Any, ...], device: Any, results: Any = None
) -> jax.stages.Compiled | None:
    """The entry's code, or None. `results` is like the code's own, if it has been traced."""
    try:
        content = path.read_bytes()
        checksum, data = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if _checksum(path, data) != checksum:
            return None
        executable, outline = pickle.loads(data)
        if b"lapack_" in executable:  # JAX connects these routines when it first lowers a call to one
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2, dtype=np.float32))
        results = _filled_in(outline, arguments) if results is None else results
        structures = jax.tree.structure((arguments, {})), jax.tree.structure(results)
        compiled = serialize_executable.deserialize_and_load(executable, *structures, device.client, [device])
    except Exception:
        return None
    with suppress(OSError):
        os.utime(path)
    return compiled


def store(path: Path, compiled: jax.stages.Compiled, arguments: tuple[Any, ...] | None) -> None:
    """With the `arguments`, the entry also describes the results, and can be loaded without tracing."""
    with suppress(Exception):
        executable, _, results = serialize_executable.serialize(compiled)
        data = pickle.dumps((executable, None if arguments is None else _outline(results, arguments)))
        with atomic_write(path) as file:
            file.write(_checksum(path, data) + data)
        _drop_the_least_recent(path.parent)


def _checksum(path: Path, data: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + data).digest()


def _outline(results: Any, arguments: tuple[Any, ...]) -> Any:
    """A pytree with the structure `results`, in which parts like an argument are left out."""
    structures = [jax.tree.structure(argument) for argument in arguments]

    def is_like_one(node: Any) -> bool:
        return jax.tree.structure(node) in structures

    def stand_in(node: Any) -> Any:
        return _LikeArgument(structures.index(jax.tree.structure(node))) if is_like_one(node) else node

    return jax.tree.map(stand_in, results.unflatten([0] * results.num_leaves), is_leaf=is_like_one)


def _filled_in(outline: Any, arguments: tuple[Any, ...]) -> Any:
    def is_stand_in(node: Any) -> bool:
        return isinstance(node, _LikeArgument)

    return jax.tree.map(
        lambda node: arguments[node.position] if is_stand_in(node) else node, outline, is_leaf=is_stand_in
    )


def _drop_the_least_recent(folder: Path) -> None:
    entries, total = {path: path.stat() for path in folder.iterdir()}, 0
    for path in sorted(entries, key=lambda path: -entries[path].st_mtime):
        if (total := total + entries[path].st_size) > _MAX_BYTES:
            path.unlink(missing_ok=True)
