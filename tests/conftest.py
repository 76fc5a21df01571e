import signal

import hypothesis
import jax
import pytest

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


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """For `--dist loadgroup`: tests that share compiled code share a worker. That is a solver, or a file."""
    for item in items:
        each_solver = item.path.name in ("test_conformance.py", "test_hard_cases.py")
        name = item.callspec.params.get("name") if each_solver and hasattr(item, "callspec") else None
        item.add_marker(pytest.mark.xdist_group(name or item.nodeid.partition("::")[0]))
        if name and name not in ALWAYS_IN_FULL and item.originalname not in FOR_EVERY_SOLVER:
            item.add_marker(pytest.mark.thorough)


@pytest.fixture
def quick():
    """Does nothing: every test is compiled without optimising, unless it is marked `optimised`."""


@pytest.fixture
def x64():
    """Double precision for the pure layer, in this test only."""
    with jax.enable_x64(True):
        yield
