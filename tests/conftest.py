import hypothesis
import jax
import pytest

# The same examples on every run, and no clock: the first example pays for compiling.
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def x64():
    """Double precision for the pure layer, in this test only."""
    with jax.enable_x64(True):
        yield
