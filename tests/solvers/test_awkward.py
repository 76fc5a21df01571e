"""`auto` and `bayes` with few evaluations, and on problems with plateaus, crashes, noise and islands."""

import jax
import numpy as np
import pytest

import awkward
import jdfo
from jdfo.drivers.results.estimates import estimate_means
from tests.support import LOWER, UPPER, hypervolume_ratio, solve_plain, two_spheres

pytestmark = pytest.mark.optimised
SEEDS = range(1, 4)
ALONG = np.linspace(0, 1, 1001)
BOTH = pytest.mark.parametrize("solver", ["auto", "bayes"])


def truss(x):
    """The weight and the deflection of two bars. With x[1] = 2 x[0], their product is least, at 25."""
    return x[0] + 2 * x[1], 1 / x[0] + 8 / x[1]


@BOTH
def test_thirty_evaluations_give_most_of_a_front(solver):
    thin = np.linspace(0.1, 2.5, 1001)
    front = np.vstack([np.transpose(truss(x)) for x in ([thin, 2 * thin], [thin + 2.5, 0 * thin + 5])])
    results = [solve_plain(solver, truss, [0.1, 0.2], [5, 5], budget=30, seed=seed)[0] for seed in SEEDS]
    assert min(hypervolume_ratio(result.f, front) for result in results) > 0.97


def test_bayes_keeps_the_points_of_a_batch_apart():
    result = jdfo.minimize(
        jdfo.BlackBox(two_spheres, LOWER, UPPER, objectives=2), jdfo.Bayes(batch=8), budget=40
    )
    assert hypervolume_ratio(result.f, 2 * np.c_[ALONG, 1 - ALONG] ** 2) > 0.95
    assert np.ptp(result.history.x[-8:].sum(axis=1)) > 1, "the last batch spreads along the Pareto set"


def test_a_small_initial_step_keeps_the_first_points_near_the_start():
    problem = jdfo.BlackBox(two_spheres, LOWER, UPPER, objectives=2)
    solver = jdfo.Auto(initial_step=0.01, without=("restarts", "lines", "mutation"))
    assert np.abs(jdfo.minimize(problem, solver, budget=10, x0=[-1, -1]).history.x + 1).max() < 0.6


def test_it_leaves_a_plateau():
    case = awkward.plateau(instance=2)._replace(budget=150)
    assert min(case.score(case.run(seed)) for seed in SEEDS) > 0.9


@pytest.mark.parametrize("solver", ["auto", "dms"])
def test_a_run_that_saw_one_value_says_so(solver):
    assert "same objective values" in solve_plain(solver, lambda x: (1, 2), budget=20)[0].message
    assert "same objective values" not in solve_plain(solver, lambda x: (1, x[0]), budget=20)[0].message


@pytest.mark.parametrize("yes_or_no", [False, True])
def test_it_learns_where_the_simulator_works(yes_or_no):
    case = awkward.crashes(instance=2, n=4, yes_or_no=yes_or_no)._replace(budget=150)
    for result in map(case.run, SEEDS):
        assert case.score(result) > 0.97
        assert np.mean(result.history.ok & np.all(result.history.g <= 0, axis=1)) > 0.5


def test_an_equality_is_found_inside_an_absolute_value():
    case = awkward.on_a_sphere(instance=2)
    assert np.median([case.score(case.run(seed)) for seed in SEEDS]) > 0.93


def test_it_crosses_an_infeasible_band_to_a_better_island():
    def banded(x):  # only the far corner and a thin shell around the Pareto set are feasible
        away = np.sum((x[1:] - 0.3) ** 2)
        return jdfo.Output([x[0] + away, 1 - x[0] + away], g=[min(away - 0.01, 0.8 - away)])

    case = awkward.Case(
        banded, np.zeros(4), np.ones(4), 150, np.c_[ALONG, 1 - ALONG], {"inequalities": 1}, np.ones(4)
    )
    assert min(case.score(case.run(seed)) for seed in SEEDS) > 0.9


def test_it_leaves_a_local_minimum_of_the_violation():
    problem = pytest.importorskip("pymoo.problems").get_problem("mw10", n_var=6)
    case = awkward.Case(
        lambda x: jdfo.Output(*problem.evaluate(x, return_values_of=["F", "G"])),
        problem.xl,
        problem.xu,
        500,
        np.eye(2),
        {"inequalities": 3},
    )
    assert all(np.all(case.run(seed).history.g <= 0, axis=1).any() for seed in (2, 5))


class TestWithNoise:
    @BOTH
    def test_the_front_holds_estimated_means_with_honest_errors(self, solver):
        case = awkward.noisy(instance=2)._replace(budget=120)
        result = case.run(1, solver)
        true, raw = (np.array([case.fun(x).f for x in points.x]) for points in (result, result.history))
        noise = 0.05 * np.ptp(case.front, axis=0)
        np.testing.assert_allclose(
            np.std(result.history.f - raw, axis=0), noise, rtol=0.2, err_msg="raw values"
        )
        assert len(np.unique(result.history.x, axis=0)) < 120, "some points are repeated"
        assert case.score(result) > 0.93
        assert abs(case.ratio(result.f) - case.score(result)) < 0.03
        assert np.all(result.standard_errors.mean(axis=0) < noise / 2)
        assert np.mean(np.abs(result.f - true) < 3 * result.standard_errors) > 0.9
        np.testing.assert_array_equal(result.table()["f2_standard_error"], result.standard_errors[:, 1])
        np.testing.assert_array_equal(result.fronts[0].f, result.f)
        assert "estimated means" in result.message

    def test_an_exact_objective_stays_exact_and_a_front_can_be_given_as_known(self, tmp_path):
        def fun(x, key):
            return {"cost": x @ x, "yield": 0.1 * jax.random.normal(key) - (x - 1) @ (x - 1)}

        options = {"objectives": ["cost", "yield"], "maximize": ["yield"], "stochastic": True}
        problem = jdfo.Problem(fun, LOWER, UPPER, **options)
        result = jdfo.minimize(problem, "bayes", budget=40)
        np.testing.assert_allclose(result.f[:, 0], np.sum(result.x**2, axis=1), rtol=1e-12)
        np.testing.assert_allclose(result.f[:, 1], -np.sum((result.x - 1) ** 2, axis=1), atol=0.15)
        assert np.all(result.standard_errors[:, 0] == 0)
        assert np.isnan(jdfo.minimize(problem, "bayes", budget=3).standard_errors).all()
        result.to_csv(tmp_path / "front.csv")
        again = jdfo.minimize(problem, "bayes", budget=10, known=tmp_path / "front.csv")
        assert len(again.known.x) == len(result.x)
        np.testing.assert_array_equal(again.table()["yield_standard_error"], again.standard_errors[:, 1])

    def test_other_solvers_return_what_they_observed(self):
        result = awkward.noisy()._replace(budget=30).run(1, "dms")
        assert result.standard_errors is None
        assert all(np.any(np.all(result.history.f == f, axis=1)) for f in result.f)


def test_values_beyond_the_size_of_a_fit_are_estimated_too():
    rng, space = np.random.default_rng(0), solve_plain("dms", budget=1)[0].state._run.space
    x = np.vstack(
        [np.full((200, 2), -2.0), rng.uniform(0, 2, (600, 2))]
    )  # only the oldest are in this corner
    true = np.sin(2 * x[:, :1]) + x[:, 1:]
    means, errors = estimate_means(space, x, true + rng.normal(0, 0.1, true.shape))
    assert np.abs(means - true)[200:].mean() < 0.02
    assert errors[0, 0] == pytest.approx(0.1 / 200**0.5, rel=0.15)
    assert abs(means[0, 0] - true[0, 0]) < 3 * errors[0, 0]
