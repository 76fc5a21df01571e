"""Every multiobjective solver on the problems that users of similar libraries have had trouble with."""

import numpy as np
import pytest

import jdfo
from tests.support import (
    ALWAYS_IN_FULL,
    LEARNING,
    LOWER,
    MULTIOBJECTIVE,
    UPPER,
    as_set,
    assert_no_nan,
    dominated,
    each_solver,
    has_option,
    listed,
    solve_constrained,
    solve_logged,
    solve_plain,
    solver_for,
    two_spheres,
)

each_multiobjective_solver = each_solver(MULTIOBJECTIVE)


def always_met(x):
    return -1


def stopping_below(target, fun):
    """`fun`, which interrupts the run once each objective has been below `target`. That saves the rest."""
    least = np.full(2, np.inf)

    def watched(x):
        if np.all(least < target):
            raise KeyboardInterrupt
        np.minimum(least, fun(x), out=least)
        return fun(x)

    return watched


@each_multiobjective_solver
@pytest.mark.parametrize("where", ["constraint", "objective"])
def test_the_front_stays_out_of_a_region_where_evaluations_fail(name, where):
    def fault(x):
        return np.nan if x[0] > 0.5 else 0

    if where == "objective":
        result, seen = solve_plain(name, lambda x: np.add(two_spheres(x), [0, fault(x)]))
    else:
        result, seen = solve_constrained(name, two_spheres, lambda x: fault(x) - 1, x0=[0.5, 0])
    np.testing.assert_array_equal(result.history.ok, seen[:, 0] <= 0.5)
    assert 0 < result.state.failures == np.sum(seen[:, 0] > 0.5)
    for x in result.x, listed(solver_for(name).front(result.state))[0]:
        assert len(x) > 3
        assert np.all(x[:, 0] <= 0.5)


@each_multiobjective_solver
def test_a_constant_objective_leaves_the_other_to_be_minimised(name):
    result, _ = solve_plain(name, lambda x: (two_spheres(x - 0.3)[0], 5.0), budget=1000)
    assert result.f[:, 0].max() < 1e-4
    assert_no_nan(result.state)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        pytest.param(name, options, marks=() if name in ALWAYS_IN_FULL else pytest.mark.thorough)
        for name in MULTIOBJECTIVE
        for options in ({}, {"globalization": "sufficient-decrease"})
        if all(has_option(name, option) for option in options)
    ],
    ids=lambda value: value if isinstance(value, str) else "".join(value.values()) or "default",
)
def test_units_do_not_matter(name, options):
    solver, units = solver_for(name, **options), np.array([2.0**-20, 2.0**20])
    _, plain = solve_logged(two_spheres, solver)
    np.testing.assert_array_equal(solve_logged(lambda x: two_spheres(x) * units, solver)[1], plain)
    _, rescaled = solve_logged(lambda x: two_spheres(x / units), solver, LOWER * units, UPPER * units)
    np.testing.assert_array_equal(rescaled / units, plain)


@each_solver(LEARNING)
def test_an_unbounded_variable_is_followed_far_from_the_start(name):
    far_away = stopping_below(0.01, lambda x: two_spheres(x - [6, 0]))
    result, _ = solve_constrained(name, far_away, always_met, x0=[0, 0], upper=[np.inf, 2], budget=3000)
    assert np.all(result.f.min(axis=0) < 0.01)


@each_multiobjective_solver
def test_with_no_feasible_point_the_front_is_empty(name):
    result, seen = solve_constrained(name, two_spheres, lambda x: 1 + x[0] ** 2, x0=[1, 1])
    assert result.status == jdfo.Status.NO_FEASIBLE_POINT
    assert set(result.least_infeasible.g[:, 0]) == {np.min(1 + seen[:, 0] ** 2)}
    assert [len(front.f) for front in result.fronts] == [0]
    assert not solver_for(name).front(result.state).mask.any()


@each_solver(LEARNING)
def test_the_front_is_found_from_an_infeasible_start(name):
    budget = 600 if has_option(name, "population") else 200
    result, seen = solve_constrained(name, two_spheres, lambda x: 1 - x.sum(), x0=[-2, -2], budget=budget)
    assert seen[0].tolist() == [-2, -2]
    assert len(result.x) > 5
    assert np.all(result.x.sum(axis=1) >= 1)
    assert np.all(result.f.min(axis=0) < [0.65, 0.05])  # the extremes are 0.5 and 0
    assert len(result.least_infeasible.x) == 0


@each_multiobjective_solver
@pytest.mark.parametrize("seed", [3, 4])
def test_a_constraint_that_says_only_yes_or_no_is_met(name, seed):
    result, _ = solve_constrained(name, two_spheres, lambda x: float(x.sum() < 2.5), x0=[0, 0], seed=seed)
    assert len(result.x) > 0


def solve_on_an_interval(name, fun, lower, upper, budget):
    """One variable, from its upper bound. The solver has room for only eight points, or a population."""
    solver = solver_for(name, capacity=8) if has_option(name, "capacity") else solver_for(name)
    # Bounded crossover and mutation only ever approach a bound, so they start on both.
    x0 = [[upper], [lower]] if has_option(name, "mutation_index") else [upper]
    return solver, *solve_logged(fun, solver, [lower], [upper], x0=x0, budget=budget)


@each_solver(LEARNING)
@pytest.mark.parametrize(("lower", "upper"), [(0.1, 0.7), (0.7, 1.1)])
def test_optima_on_the_bounds_are_reached(name, lower, upper):
    _, result, seen = solve_on_an_interval(
        name, lambda x: np.sqrt([x[0] - lower, upper - x[0]]), lower, upper, budget=200
    )
    assert result.history.ok.all()
    assert lower <= seen.min() < lower + 1e-6
    assert upper >= seen.max() > upper - 1e-6


@each_multiobjective_solver
def test_a_full_archive_keeps_the_extremes_and_the_result_loses_nothing(name):
    solver, result, seen = solve_on_an_interval(name, two_spheres, -2, 2, budget=400)
    values = np.array([two_spheres(x) for x in seen])
    np.testing.assert_array_equal(result.history.f, values)
    assert as_set(result.x) == as_set(seen[~dominated(values, values)])
    assert len(result.x) > len(solver.front(result.state).mask)
    assert f"dropped {result.state.evicted} points" in result.message
    np.testing.assert_array_equal(listed(solver.front(result.state))[1].min(axis=0), values.min(axis=0))


@each_multiobjective_solver
def test_a_small_grid_is_solved_and_the_run_ends(name):
    result, seen = solve_logged(two_spheres, solver_for(name), [0, 0], [2, 2], {"integer": True}, budget=100)
    assert len(seen) == len(as_set(seen)) <= 9
    assert result.status in (jdfo.Status.NO_NEW_POINTS, jdfo.Status.CONVERGED)
    assert as_set(result.x) == {(0, 0), (0, 1), (1, 0), (1, 1)}
