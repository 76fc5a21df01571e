import signal
from collections import defaultdict

import hypothesis
import jax
import pytest

from tests.support import OBJECTIVES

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

# These start first, and then the solvers' groups, so that no worker is left alone with a long group.
SLOWEST_FILES = (
    "tests/test_docs.py",
    "tests/test_experiments.py",
    "tests/drivers/test_fronts.py",
    "tests/sweep/test_processes.py",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Tests that share compiled code run one after another, and in one worker of pytest-xdist."""
    groups = defaultdict(list)
    for item in items:
        group = _group_of(item)
        item.add_marker(pytest.mark.xdist_group(group))
        if group in (
            "bayes",
            "tests/solvers/test_auto.py",
        ):  # unoptimised, their runs take longer than compiling
            item.add_marker(pytest.mark.optimised)
        groups[group].append(item)
    order = sorted(groups, key=lambda group: (group not in SLOWEST_FILES, group not in OBJECTIVES))
    items[:] = [item for group in order for item in groups[group]]


def _group_of(item):
    """The solver, if the test is run for each solver. Otherwise the file."""
    name = item.callspec.params.get("name") if hasattr(item, "callspec") else None
    of_every_solver = item.path.parent.name != "solvers" and isinstance(name, str) and name in OBJECTIVES
    return name if of_every_solver else item.nodeid.partition("::")[0]


@pytest.fixture
def x64():
    """Double precision for `solver.init`, `solver.run` and the like, in this test only."""
    with jax.enable_x64(True):
        yield
