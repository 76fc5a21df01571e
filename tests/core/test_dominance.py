"""Dominance and the nondominated filter, against brute force."""

import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jdfo.core.dominance import dominates, weakly_dominates
from jdfo.metrics import nondominated
from tests.support import dominated

LEVELS = st.sampled_from([-np.inf, -2.0, -0.0, 0.0, 1.0, 3.0, np.inf])
SMALL_INTEGERS = st.integers(-2, 2).map(float)


@given(arrays(np.float32, (3, 3), elements=LEVELS))
def test_dominance_is_a_strict_partial_order(points):
    a, b, c = jnp.asarray(points)
    assert weakly_dominates(a, b) == all(points[0] <= points[1])
    assert dominates(a, b) == dominated(points[1:2], points[:1])[0]
    assert not dominates(a, a)
    assert not (dominates(a, b) and dominates(b, a))
    assert dominates(a, c) or not (dominates(a, b) and weakly_dominates(b, c))


@given(arrays(float, st.tuples(st.integers(0, 30), st.integers(1, 5)), elements=SMALL_INTEGERS))
def test_the_filter_keeps_exactly_the_nondominated_rows(f):
    np.testing.assert_array_equal(nondominated(f), ~dominated(f, f))
