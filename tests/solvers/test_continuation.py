"""Continuation, against known fronts and Pareto sets."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import continuation as experiment
import jdfo
from tests.support import LOWER, SPHERES, UPPER, hypervolume_ratio, listed, run_of, solve_logged, two_spheres

ALONG = np.linspace(0, 1, 1000)
TRUE_FRONT = 2 * np.c_[ALONG, 1 - ALONG] ** 2
EVERY_RUN = ("thesis/3.18", "thesis/4.14")  # the quartic, and two spheres on a circle


def gaps(f):
    return np.linalg.norm(np.diff(f[np.argsort(f[:, 0])], axis=0), axis=1)


def thinned(f, apart):
    """Without the probes that lie next to a point."""
    f = f[np.argsort(f[:, 0])]
    return f[np.r_[True, gaps(f) > apart]]


def two_pieces(x):
    """A band across the Pareto set is infeasible."""
    return jdfo.Output(two_spheres(x), 0.04 - (x.mean() - 0.5) ** 2)


def outputs_of_two_pieces(x):
    return jdfo.Output(np.array([two_spheres(row) for row in x]), np.array([two_pieces(row).g for row in x]))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name in EVERY_RUN else pytest.mark.thorough)
        for name in experiment.CASES
    ],
)
def test_the_defaults_reach_their_hypervolume_within_the_budget(name):
    problem, (budget, target) = jdfo.problems.get(name), experiment.CASES[name]
    results = experiment.runs(problem, "continuation", budget, range(3))
    target = target or max(experiment.moead_on_okabe(range(5)))
    assert np.median([experiment.ratio(problem, result.f) for result in results]) > target
    assert all(result.jacobians == 0 for result in results)


@pytest.mark.thorough
def test_restarts_reach_every_piece_of_zdt3():
    results = experiment.runs(experiment.ZDT3, "continuation", 5000, range(3))
    assert [experiment.pieces_of_zdt3(result.f) for result in results] == [5, 5, 5]


@pytest.mark.thorough
def test_the_budget_sets_an_even_spacing():
    for budget in 110, 200:
        result, _ = solve_logged(two_spheres, "continuation", x0=[-1.5, 1.8], budget=budget)
        spaces = gaps(thinned(result.f, 0.005))
        assert len(spaces) > 0.4 * budget
        assert spaces.max() < 2 * np.median(spaces)
        assert result.f.min(axis=0).max() < 2e-3, "it goes both ways, to the ends"


@pytest.mark.thorough
def test_a_given_spacing_is_kept_and_ends_the_run():
    result, _ = solve_logged(two_spheres, jdfo.Continuation(spacing=0.1), x0=[0.2, 0.7], budget=1000)
    spaces = gaps(thinned(result.f, 0.03))
    assert result.status == jdfo.Status.CONVERGED
    assert "smaller spacing" in result.message
    assert spaces.max() < 0.11
    assert np.median(spaces) == pytest.approx(0.1, rel=0.03)
    assert len(spaces) == pytest.approx(gaps(TRUE_FRONT).sum() / 0.1, abs=3)
    assert result.evaluations < 5 * len(spaces)


@pytest.mark.thorough
@pytest.mark.usefixtures("x64")
def test_under_paper_a_step_is_a_secant_predictor_and_one_line_search():
    """Algorithm 10 on the quartic, whose Pareto set is curved."""
    problem, spacing = jdfo.problems.get("thesis/3.18"), 0.2
    solver = jdfo.Continuation(paper=True, gradients=True, spacing=spacing, capacity=256)
    result = jdfo.minimize(problem, solver, budget=2000, x0=[0.2, -0.1])
    assert result.status == jdfo.Status.CONVERGED
    assert experiment.ratio(problem, result.f) > 0.99

    def jacobian(x):
        return np.array([[4 * (x[0] - 1) ** 3, 2 * (x[1] - 1)], 2 * (x + 1)])

    def predicts(x, point):
        slopes = jacobian(x)
        step = slopes.T @ slopes[:, np.abs(slopes).max(axis=0).argmax()]
        step *= spacing / np.linalg.norm(slopes @ step)
        return min(np.abs(x + step - point).max(), np.abs(x - step - point).max()) < 1e-5

    seen = result.history.x
    predictors = [i for i in range(1, len(seen)) if predicts(seen[i - 1], seen[i])]
    correctors = [seen[i + 1 : j] - seen[i] for i, j in itertools.pairwise(predictors) if j > i + 1]
    straight = [np.linalg.matrix_rank(moves, tol=1e-5) == 1 for moves in correctors]
    assert len(predictors) > 0.8 * gaps(problem.true_front(1000)).sum() / spacing
    assert np.mean(straight) > 0.8


@pytest.mark.thorough
def test_steps_limits_each_direction():
    result, _ = solve_logged(two_spheres, jdfo.Continuation(spacing=0.1, steps=3), x0=[0.5, 0.5])
    assert result.status == jdfo.Status.CONVERGED
    assert gaps(result.f).sum() == pytest.approx(0.6, abs=0.1)


@pytest.mark.thorough
def test_a_given_spacing_covers_a_surface():
    problem = jdfo.problems.get("three-spheres", n=3)
    result = jdfo.minimize(problem, jdfo.Continuation(spacing=0.25), budget=5000, x0=[1, 1, 1])
    assert result.status == jdfo.Status.CONVERGED
    assert np.linalg.norm(problem.true_front(500)[:, None] - result.f, axis=2).min(axis=1).max() < 0.3


@pytest.mark.thorough
def test_constraints_enter_and_leave_the_active_set():
    """Along the diagonal to the disc, round it, and along the diagonal again."""
    problem = jdfo.problems.get("thesis/4.17-outside")
    result = jdfo.minimize(problem, jdfo.Continuation(spacing=0.2), budget=1000, x0=[1.5, -0.5])
    radius = np.linalg.norm(result.x, axis=1)
    assert radius.min() >= 1
    distances = np.linalg.norm(result.f[:, None] - problem.true_front(5000), axis=2).min(axis=1)
    assert np.median(distances) < 0.003
    assert distances.max() < 0.04, "a predictor's point is returned too; the front's range is 8"
    assert np.sum(radius < 1.01) > 25
    assert result.f.min(axis=0).max() < 2e-3


@pytest.mark.thorough
def test_each_start_traces_its_own_piece():
    solver, constrained = jdfo.Continuation(spacing=0.05), {"inequalities": 1}
    one, _ = solve_logged(two_pieces, solver, problem=constrained, x0=[[0.1, 0.1]] * 2, budget=900)
    both, _ = solve_logged(two_pieces, solver, problem=constrained, x0=[[0.1, 0.1], [0.9, 0.9]], budget=900)
    assert one.x.mean(axis=1).max() == pytest.approx(0.3, abs=1e-3)
    assert both.x.mean(axis=1).max() == pytest.approx(1, abs=0.03)


@pytest.mark.thorough
def test_a_known_point_is_a_start_after_the_users_own():
    x = np.array([[0.9, 0.9]])
    run = {"problem": {"inequalities": 1}, "x0": [0.1, 0.1], "known": (x, outputs_of_two_pieces(x))}
    result, seen = solve_logged(two_pieces, jdfo.Continuation(spacing=0.05), budget=900, **run)
    np.testing.assert_array_equal(seen[0], [0.1, 0.1])
    assert result.status == jdfo.Status.CONVERGED
    assert result.f.min(axis=0).max() < 2e-3, "both pieces are traced to their ends"


@pytest.mark.thorough
def test_useless_known_points_do_not_change_how_the_budget_is_spent():
    infeasible = np.random.default_rng(0).uniform(0.35, 0.65, (200, 2))
    run, histories = {"problem": {"inequalities": 1}, "x0": [0.1, 0.1]}, []
    for x in np.vstack([[0.9, 0.9], infeasible]), np.vstack([[0.9, 0.9], infeasible[:1]]):
        histories.append(
            solve_logged(two_pieces, "continuation", known=(x, outputs_of_two_pieces(x)), **run)[1]
        )
    np.testing.assert_array_equal(*histories)


@pytest.mark.parametrize(
    "name",
    ["continuation", *(pytest.param(n, marks=pytest.mark.thorough) for n in ("directed-search", "zigzag"))],
)
def test_exact_jacobians_replace_the_probes(name):
    solver = jdfo.solvers.get(name, gradients=True)
    problem = jdfo.Problem(two_spheres, [-2] * 30, [2] * 30)
    result = jdfo.minimize(problem, solver, budget=200)
    assert result.jacobians == result.evaluations == 200
    assert hypervolume_ratio(result.f, 15 * TRUE_FRONT) > 0.98
    with pytest.raises(jdfo.InputError, match="needs derivatives"):
        solve_logged(two_spheres, solver)


@pytest.mark.thorough
def test_it_traces_a_rotated_and_ill_conditioned_front():
    turn = np.linalg.qr(np.random.default_rng(5).standard_normal((6, 6)))[0] * np.logspace(0, 2, 6)
    a, b = np.sin(np.arange(6)), np.cos(np.arange(6))
    problem = jdfo.Problem(
        lambda x: (jnp.sum(((x - a) @ turn) ** 2), jnp.sum(((x - b) @ turn) ** 2)), [-3] * 6, [3] * 6
    )
    result = jdfo.minimize(problem, "continuation", budget=600)
    assert hypervolume_ratio(result.f, TRUE_FRONT / 2 * np.sum(((a - b) @ turn) ** 2)) > 0.99


AWKWARD = {
    "flat": lambda x: (1.0, 2.0),
    "identical objectives": lambda x: (x @ x, x @ x),
    "rank one": lambda x: (x.sum(), -x.sum()),
    "kinks": lambda x: (np.abs(x).sum(), np.abs(x - 1).max()),
    "steps": lambda x: np.floor(4 * np.array(two_spheres(x))),
    "a root at the optimum": lambda x: np.array(two_spheres(x)) ** 0.1,
    "only the start works": lambda x: two_spheres(x) if x[0] == 0.5 else (np.nan, np.nan),
    "huge": lambda x: np.array(two_spheres(x)) * 1e306,
    "tiny": lambda x: np.array(two_spheres(x)) * 1e-306,
    "a cliff": lambda x: np.array(two_spheres(x)) + 1e300 * (x[0] > 0.6),
}


@pytest.mark.parametrize("name", ["continuation", "directed-search", "zigzag", "hcs"])
@pytest.mark.usefixtures("x64")
@pytest.mark.thorough
def test_no_awkward_function_puts_a_nan_in_any_state(name):
    solver = jdfo.solvers.get(name)
    for what, fun in AWKWARD.items():
        state = solver.init(SPHERES, jax.random.key(0), budget=100, x0=[0.5, -1.0])
        while not state.done:
            state, batch = solver.ask(state)
            state = solver.tell(state, jdfo.Output(np.array([fun(x) for x in np.asarray(batch.x)])))
            assert not any(
                np.isnan(leaf).any() for leaf in jax.tree.leaves(jax.device_get(state._algorithm))
            ), what
        assert state.status == jdfo.Status.BUDGET_SPENT, what


@pytest.mark.thorough
def test_it_follows_a_kink_and_goes_up_to_where_evaluations_fail():
    def fun(x, failing):
        kinked = jnp.abs(x[1] - x[0] ** 2) + jnp.array([x[0] ** 2, (x[0] - 1) ** 2]) / 2
        return jnp.where(failing, jnp.where(x.sum() < 1.4, jnp.stack(two_spheres(x)), np.nan), kinked)

    def front(failing, **run):
        problem = jdfo.Problem(fun, LOWER, UPPER, params=np.array(failing))
        return jdfo.minimize(problem, "continuation", x0=[-1.5, 1.8], **run).f

    fronts = [front(False, budget=1500, seed=seed) for seed in range(5)]
    assert np.median([hypervolume_ratio(f, TRUE_FRONT / 4) for f in fronts]) > 0.97
    assert hypervolume_ratio(front(True, budget=500, seed=0), TRUE_FRONT[:700]) > 0.99


@pytest.mark.thorough
@pytest.mark.optimised
@pytest.mark.parametrize(("name", "double"), [("thesis/3.18", False), ("thesis/4.14", True)])
def test_a_batch_of_64_starts_gives_the_fronts_of_single_runs(name, double):
    """In single precision, two compilations round a difference quotient apart."""
    solver, problem = jdfo.Continuation(), jdfo.problems.get(name)
    with jax.enable_x64(double):
        starts = jnp.asarray(
            np.random.default_rng(0).uniform(problem.lower, problem.upper, (64, len(problem.lower)))
        )
        run = jax.jit(lambda x0: solver.front(solver.run(problem, jax.random.key(0), budget=300, x0=x0)))
        together = jax.vmap(run)(starts)
        for i, x0 in enumerate(starts):
            alone, batched = listed(run(x0))[1], listed(run_of(together, i))[1]
            if double:
                np.testing.assert_allclose(batched, alone, rtol=1e-9, atol=1e-12)
            assert experiment.ratio(problem, batched) == pytest.approx(
                experiment.ratio(problem, alone), abs=1e-3
            )
