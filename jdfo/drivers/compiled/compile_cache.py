"""Keeping compiled code on disk from one command to the next."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
from jax._src import compilation_cache as _entries
from jax.experimental.compilation_cache import compilation_cache

_MAX_BYTES = 10**9
_READ = "get_executable_and_time"  # JAX has no public hook for reading an entry


def traces_folder() -> Path | None:
    return default_folder().with_name("traced") if _usable() else None


def default_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jdfo" / "compiled"


@contextmanager
def keeping_compiled_code() -> Iterator[None]:
    """JAX's persistent cache, for the length of the block. The caller's own cache settings are kept."""
    settings: dict[str, object] = {"jax_persistent_cache_min_compile_time_secs": 0.0}
    if not jax.config.values["jax_compilation_cache_dir"] and _usable():
        settings |= {
            "jax_compilation_cache_dir": str(default_folder()),
            "jax_compilation_cache_max_size": _MAX_BYTES,
        }
    before = {name: jax.config.values[name] for name in settings}
    try:
        _apply(settings)
        with _replacing_damaged_entries():
            yield
    finally:
        _apply(before)


@contextmanager
def _replacing_damaged_entries() -> Iterator[None]:
    """JAX never overwrites an entry, so one that it cannot read would be compiled again in every run."""
    folder, read = jax.config.values["jax_compilation_cache_dir"], getattr(_entries, _READ, None)
    if not folder or read is None or not _usable():
        yield
        return

    def read_or_remove(key: str, *arguments: Any) -> Any:
        try:
            return read(key, *arguments)
        except Exception:
            with suppress(OSError):
                Path(folder, f"{key}-cache").unlink()
            return None, None

    if Path(folder) == default_folder():  # an entry without its access time would stop all further writes
        for entry in Path(folder).glob("*-cache"):
            with suppress(OSError):
                entry.with_name(entry.name.removesuffix("cache") + "atime").open("x").close()
    setattr(_entries, _READ, read_or_remove)
    try:
        yield
    finally:
        setattr(_entries, _READ, read)


def _usable() -> bool:
    if not jax.config.values["jax_enable_compilation_cache"]:
        return False
    try:
        default_folder().mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return False
    return os.access(default_folder(), os.W_OK)


def _apply(settings: dict[str, object]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()  # JAX reads the settings only once
