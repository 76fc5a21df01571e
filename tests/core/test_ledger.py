"""What the ledger does for every solver: the budget, failures, signs, `feasible` and the cache."""

import chex
import jax
import numpy as np
import pytest

import jdfo
from tests.core.lattice import BATCH, LatticeSearch, search
from tests.support import LOWER, SPHERES, UPPER, as_set, assert_no_nan, dominated, listed, two_spheres

CONSTRAINED = {"inequalities": 1}


@pytest.mark.parametrize("budget", [1, 2, BATCH, 7, 50])
def test_the_budget_is_exact(budget):
    result, seen = search(budget=budget)
    assert len(seen) == result.evaluations == result.state.evaluations == budget
    assert result.status == jdfo.Status.BUDGET_SPENT
    np.testing.assert_array_equal(result.history.x, seen)
    np.testing.assert_array_equal(seen, search()[1][:budget])


def test_the_result_is_the_front_of_every_evaluation_whatever_the_solver_keeps():
    result, seen = search()
    values = np.array([two_spheres(x) for x in seen])
    np.testing.assert_array_equal(result.history.f, values)
    assert as_set(result.x) == as_set(seen[~dominated(values, values)])


@pytest.mark.parametrize("where", ["constraint", "objective"])
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_a_value_that_is_not_finite_fails_the_evaluation(where, value):
    def fun(x):
        fault = {where: value if x[0] > 0.5 else 0}
        return jdfo.Output(
            np.add(two_spheres(x), [0, fault.get("objective", 0)]), fault.get("constraint", 0) - 1
        )

    result, seen = search(fun, problem=CONSTRAINED)
    np.testing.assert_array_equal(result.history.ok, seen[:, 0] <= 0.5)
    assert 0 < result.state.failures == np.sum(seen[:, 0] > 0.5)
    assert f"{result.state.failures} of 50 evaluations failed" in result.message
    assert len(result.x) > 0
    assert np.all(result.x[:, 0] <= 0.5)
    assert_no_nan(result.state)


def test_with_no_feasible_point_the_least_infeasible_are_reported():
    result, seen = search(lambda x: jdfo.Output(two_spheres(x), 1 + x[0] ** 2), problem=CONSTRAINED)
    assert result.status == jdfo.Status.NO_FEASIBLE_POINT
    assert (result.x.shape, result.f.shape, result.g.shape) == ((0, 2), (0, 2), (0, 1))
    assert set(result.least_infeasible.g[:, 0]) == {np.min(1 + seen[:, 0] ** 2)}
    assert "least_infeasible" in result.message


@pytest.mark.parametrize("solver", [LatticeSearch(), jdfo.DMS()], ids=repr)
def test_maximising_mirrors_minimising(solver):
    def run(fun, **problem):
        return jdfo.minimize(jdfo.BlackBox(fun, LOWER, UPPER, objectives=2, **problem), solver, budget=50)

    plain, mirrored = (
        run(two_spheres),
        run(lambda x: np.multiply(two_spheres(x), [1, -1]), maximize=[False, True]),
    )
    np.testing.assert_array_equal(mirrored.history.x, plain.history.x)
    np.testing.assert_array_equal(mirrored.f, plain.f * [1, -1])
    ours, theirs = (listed(solver.front(result.state))[1] for result in (mirrored, plain))
    assert len(ours) > 0
    np.testing.assert_array_equal(ours, theirs * [1, -1])


def test_no_point_is_paid_for_twice_unless_the_cache_is_off():
    assert len(as_set(search()[1])) == 50
    uncached = search(cache=False)[1]
    assert len(as_set(uncached)) < len(uncached) == 50


def test_a_run_ends_once_every_point_of_a_grid_is_evaluated():
    grid = {"lower": [0, 0], "upper": [2, 2], "problem": {"integer": True}}
    result, seen = search(**grid)
    assert len(seen) == len(as_set(seen)) == 9
    assert result.status == jdfo.Status.NO_NEW_POINTS
    assert len(search(**grid, cache=False)[1]) == 50


def test_a_run_ends_when_the_solver_only_repeats_itself():
    result = jdfo.minimize(SPHERES, LatticeSearch(), budget=100)
    assert (result.status, result.evaluations) == (jdfo.Status.NO_NEW_POINTS, 9 * 9)


def test_points_that_feasible_refuses_cost_nothing_traced_or_not():
    everywhere = search(budget=9 * 9)[1]
    _, seen = search(problem={"feasible": lambda x: bool(x.sum() > 0)}, budget=20)
    np.testing.assert_array_equal(seen, everywhere[everywhere.sum(axis=1) > 0][:20])
    traced = jdfo.Problem(two_spheres, LOWER, UPPER, feasible=lambda x: x.sum() > 0)
    np.testing.assert_array_equal(jdfo.minimize(traced, LatticeSearch(), budget=20).history.x, seen)


def test_telling_a_finished_run_changes_nothing(x64):
    solver = LatticeSearch()
    finished = solver.run(SPHERES, jax.random.key(0), budget=30)
    asked, batch = solver.ask(finished)
    assert not batch.mask.any()
    chex.assert_trees_all_equal(solver.tell(asked, jdfo.Output(np.full((BATCH, 2), -1.0))), finished)
