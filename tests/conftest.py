import contextlib
import gc
import itertools
import os
import signal
from pathlib import Path

import hypothesis
import jax
import pytest

# Compiling is most of the tests' time. This gives the pure layer the quicker generator that the drivers use.
if jax.__version__.startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")

# A shell's background job ignores Ctrl-C, and some tests send one.
signal.signal(signal.SIGINT, signal.default_int_handler)

# The same examples on every run, and no clock: the first example pays for compiling.
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")

# `make test` must stay under ten minutes on two cores, and each solver's suites cost a minute or two of
# compiling. These solvers get them whole there, and the others in `make test-thorough`.
ALWAYS_IN_FULL = ("dms", "nsga2")
FOR_EVERY_SOLVER = ("test_the_budget_is_exact", "test_it_survives_a_tough_function")
_tests_begun = itertools.count()


def pytest_configure(config):
    config.addinivalue_line("markers", "optimised: compile as a user's run does, in spite of `quick`")
    config.addinivalue_line("markers", "thorough: left out of `make test`; CI runs it")
    config.addinivalue_line("markers", "xdist_group: the tests that share one worker")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """For `--dist loadgroup`: tests that share compiled code share a worker. That is a solver, or a file."""
    for item in items:
        each_solver = item.path.name in ("test_conformance.py", "test_hard_cases.py")
        name = item.callspec.params.get("name") if each_solver and hasattr(item, "callspec") else None
        item.add_marker(pytest.mark.xdist_group(name or item.nodeid.partition("::")[0]))
        if name and name not in ALWAYS_IN_FULL and item.originalname not in FOR_EVERY_SOLVER:
            item.add_marker(pytest.mark.thorough)


@pytest.fixture(autouse=True)
def _bound_the_compiled_code():
    """All the suite's compiled code would need more memory mappings than the 65,530 that Linux allows."""
    maps = Path("/proc/self/maps")
    if next(_tests_begun) % 5 == 0 and maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        from tests.support import forget_compiled_code

        forget_compiled_code()


@pytest.fixture
def quick(request):
    """Unoptimised code, for tests whose time is all compiling."""
    from tests.support import quick_compiler

    with contextlib.nullcontext() if request.node.get_closest_marker("optimised") else quick_compiler():
        yield


@pytest.fixture(autouse=True, scope="module")
def _spare_the_collector():
    """JAX's caches grow to millions of objects, which every full collection would walk again."""
    gc.freeze()


@pytest.fixture
def x64():
    """Double precision for the pure layer, in this test only."""
    with jax.enable_x64(True):
        yield
