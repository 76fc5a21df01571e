"""How the tests and the doctests compile. Tracing and compiling take nearly all of their time.

The environment is set before JAX is imported, and the processes that tests start inherit it.
"""

import gc
import itertools
import os
from importlib.metadata import version
from pathlib import Path

import pytest

COMPILATION_CACHE = Path(__file__).parent / ".jax_cache"
MAX_CACHE_BYTES = 10**9
# Compiled code takes memory mappings, of which Linux allows a process 65,530.
MAX_MAPPINGS = 35_000
# JAX does not write an entry atomically. A reader that meets half of one warns, and compiles for itself.
UNREADABLE_ENTRY = "ignore:Error reading persistent compilation cache entry"

os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(COMPILATION_CACHE))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
os.environ.setdefault("PYTHONWARNINGS", UNREADABLE_ENTRY)
os.environ.pop("JDFO_COMPILE_CACHE", None)
# Source locations in compiled code serve only profilers, and slow down lowering.
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
# There is a test process for each core already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if version("jax").startswith("0.10."):
    # The code generator that the drivers choose, for `solver.run` and `solver.step` too.
    os.environ.setdefault(
        "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    )

_tests_begun = itertools.count()


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", UNREADABLE_ENTRY)
    # Tracing makes many small objects that live long, so frequent collections find nothing.
    gc.set_threshold(200_000, 20, 100)
    if not hasattr(config, "workerinput"):  # not in pytest-xdist's workers
        _drop_the_oldest_cache_entries()


def _drop_the_oldest_cache_entries():
    """JAX's own size limit would list the whole folder at every write."""
    entries = {path: path.stat() for path in COMPILATION_CACHE.glob("*")}
    total = 0
    for path, stat in sorted(entries.items(), key=lambda entry: -entry[1].st_mtime):
        total += stat.st_size
        if total > MAX_CACHE_BYTES:
            path.unlink(missing_ok=True)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Compile a test and its fixtures without optimising, unless it is marked `optimised`."""
    from jdfo.drivers.compiled import compiler
    from tests import support

    if next(_tests_begun) % 5 == 0 and compiler._mapping_count() > MAX_MAPPINGS:
        support.forget_compiled_code()
    with support.optimising_compiler() if item.get_closest_marker("optimised") else support.quick_compiler():
        return (yield)


@pytest.fixture(autouse=True, scope="module")
def _freeze_old_objects():
    """JAX's caches grow to millions of objects, which every full collection would walk again."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def _keep_out_of_the_users_cache(tmp_path_factory):
    """Without JAX's own cache, the drivers write under XDG_CACHE_HOME."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(autouse=True)
def _forget_signals():
    """One test's Ctrl-C must not count as the first of another's two."""
    from jdfo.drivers.interrupts import signal_history

    signal_history.clear()


@pytest.fixture
def no_shared_cache(monkeypatch):
    """Processes that the test starts get no compilation cache from the tests, so jdfo uses its own."""
    for name in "JAX_COMPILATION_CACHE_DIR", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "PYTHONWARNINGS":
        monkeypatch.delenv(name)
