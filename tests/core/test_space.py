"""Bounds, integers, and fixed and unbounded variables hold, whatever the solver proposes."""

import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from tests.core.lattice import LatticeSearch, search
from tests.support import two_spheres


def roots(x, bounds):
    """NaN at the least step outside the bounds."""
    return jnp.sqrt(x[0] - bounds[0]), jnp.sqrt(bounds[1] - x[0])


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(("lower", "upper"), [(0.1, 0.7), (0.7, 1.1)])
def test_no_point_leaves_the_box_though_its_bounds_are_rounded(dtype, lower, upper):
    problem = jdfo.Problem(roots, [lower], [upper], params=np.array([lower, upper]))
    history = jdfo.minimize(problem, LatticeSearch(), budget=9, dtype=dtype).history
    assert history.ok.all()
    assert lower <= float(history.x.min()) < lower + 1e-6
    assert upper >= float(history.x.max()) > upper - 1e-6


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_fixed_variable_is_exact_and_costs_nothing(dtype):
    _, seen = search(two_spheres, [-2, 0.3], [2, 0.3], cache=False, dtype=dtype)
    _, without_it = search(lambda x: two_spheres(np.append(x, 0.3)), [-2], [2], cache=False, dtype=dtype)
    assert np.all(seen[:, 1] == 0.3)
    np.testing.assert_array_equal(seen[:, :1], without_it)


def test_with_every_variable_fixed_there_is_one_evaluation():
    result, seen = search(two_spheres, [0.6, 0.3], [1.4, 0.3], {"integer": [True, False]})
    assert seen.tolist() == result.x.tolist() == [[1, 0.3]]
    assert result.status == jdfo.Status.NO_NEW_POINTS


def test_integers_are_whole_and_inside_fractional_bounds():
    _, seen = search(two_spheres, [-1.5, -2], [2.5, 2], {"integer": [True, False]}, budget=30)
    assert set(seen[:, 0]) == {-1, 0, 1, 2}


@pytest.mark.parametrize("missing", [np.inf, None])
def test_an_unbounded_variable_needs_a_start(missing):
    with pytest.raises(jdfo.InputError, match=r"x\[0\] is unbounded.*x0"):
        search(upper=[missing, 2])
    _, seen = search(upper=[missing, 2], x0=[10, 0])
    assert seen[:, 0].max() > 20, "the region to sample, 0 to 20, is no bound"
