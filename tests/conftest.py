import gc
import os

import hypothesis
import jax
import pytest

# Compiling is most of the tests' time. This gives the pure layer the quicker generator that the drivers use.
if jax.__version__.startswith("0.10."):
    os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")

# The same examples on every run, and no clock: the first example pays for compiling.
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="module")
def _spare_the_collector():
    """JAX's caches grow to millions of objects, which every full collection would walk again."""
    gc.freeze()


@pytest.fixture
def x64():
    """Double precision for the pure layer, in this test only."""
    with jax.enable_x64(True):
        yield
