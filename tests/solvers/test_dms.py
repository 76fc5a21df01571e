"""What the transcription does not cover: the starts, the defaults' additions, and the search plug-in."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from tests.support import (
    LOWER,
    SPHERES,
    UPPER,
    as_set,
    hypervolume_ratio,
    listed,
    run_of,
    solve_logged,
    step_to_the_end,
    two_spheres,
)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("start", ["line", "random", "latin", "sobol"])
def test_each_kind_of_start_fills_the_box_and_adds_its_centre(start):
    upper, solver = np.array([8, 16, 1, 2, 4]), jdfo.DMS(start=start, start_size=8)
    problem = jdfo.Problem(two_spheres, 0 * upper, upper)
    batch = jax.jit(lambda key: solver.ask(solver.init(problem, key, budget=100))[1])(jax.random.key(0))
    *unit, centre = np.asarray(batch.x)[batch.mask] / upper
    assert centre.tolist() == [0.5] * 5
    if start == "line":
        np.testing.assert_allclose(np.transpose(unit), [np.linspace(0, 1, 8)] * 5)
    else:
        assert np.all(np.arange(8) == np.sort(np.floor(np.array(unit) * 8), axis=0).T) == (start != "random")


def test_given_starts_are_evaluated_exactly_and_nothing_is_added():
    x0 = np.random.default_rng(0).uniform(-2, 2, (11, 2))
    _, seen = solve_logged(x0=x0, budget=13)
    np.testing.assert_array_equal(seen[:11], x0)
    assert all(np.isclose(point, x0).any() for point in seen[11:]), "a poll of one of them comes next"


def test_starts_that_fail_are_not_the_end():
    x0 = np.linspace([-2, -2], [-1.6, 2], 11)
    result, _ = solve_logged(lambda x: two_spheres(x) if x[0] > -1.5 else np.nan, x0=x0)
    assert not result.history.ok[:11].any()
    assert np.all(result.f.min(axis=0) < 0.01)


@pytest.mark.parametrize("globalization", ["lattice", "sufficient-decrease"])
def test_dense_directions_pass_a_kink_where_coordinates_stall(globalization):
    kink = jdfo.Problem(lambda x: 3 * jnp.abs(x[0] - x[1]) + jnp.abs(x[0] + x[1]), LOWER, UPPER)
    reached = {
        directions: jdfo.minimize(
            kink, jdfo.DMS(directions=directions, globalization=globalization), budget=2000, x0=[1.5, 1.5]
        ).f[0, 0]
        for directions in ("coordinate", "dense")
    }
    assert reached["coordinate"] == 3
    assert reached["dense"] < 1e-4


def test_combining_and_projecting_reach_the_front_in_30_variables():
    problem = jdfo.problems.get("ZDT1")
    x0 = np.random.default_rng(1).random(30)
    default, bare = (
        hypervolume_ratio(jdfo.minimize(problem, solver, budget=2000, x0=x0).f, problem.true_front())
        for solver in (jdfo.DMS(), jdfo.DMS(combine=False, project=False))
    )
    assert default > 0.95
    assert bare < 0.5


def test_with_many_variables_it_explores_until_a_point_works():
    def corner(x):  # it fails in all but 2% of the box, and at every start
        return jnp.where(jnp.all(x[:2] > 0.85), jnp.stack([x.sum(), 1 - x[2]]), np.nan)

    result = jdfo.minimize(jdfo.Problem(corner, [0] * 14, [1] * 14), "dms", budget=2000, x0=np.zeros(14))
    assert not result.history.ok[0]
    assert result.f[:, 0].min() < 1.75


@pytest.mark.parametrize(("name", "least"), [("ZDT3", 0.95), ("DTLZ2", 0.9), ("BNH", 0.99), ("OSY", 0.8)])
def test_the_defaults_on_textbook_problems(name, least):
    problem = jdfo.problems.get(name)
    results = jdfo.minimize_many(problem, "dms", budget=10_000, seeds=range(5))
    assert np.median([hypervolume_ratio(result.f, problem.true_front()) for result in results]) > least


def test_an_equality_constraint():
    def on_a_line(x):
        return jdfo.Output(two_spheres(x), h=x[1] - 0.37)

    result = jdfo.minimize(jdfo.Problem(on_a_line, LOWER, UPPER), "dms", budget=3000)
    assert np.all(np.abs(result.x[:, 1] - 0.37) <= 1e-6)
    assert np.ptp(result.x[:, 0]) > 0.9


def test_a_search_step_works_in_the_users_units_and_signs():
    def beyond_the_best(key, centre, step, front):
        """Only right if `front.f` has the user's sign, and `front.x` all of the user's variables."""
        best = front.x[jnp.argmax(jnp.where(front.mask, front.f[:, 0], -jnp.inf))]
        return jnp.stack(
            [best + jnp.array([0, 7.0, 0]), centre * jnp.nan, centre + step * jnp.array([1, 0, 0.25])]
        )

    problem = jdfo.Problem(lambda x: jnp.stack([x[1], x[1]]), [5, 0, 0], [5, 100, 8], maximize=[True, False])
    solver = jdfo.DMS(search=beyond_the_best, globalization="sufficient-decrease", forcing=1e-9, expansion=1)
    seen = jdfo.minimize(problem, solver, budget=6, x0=[5, 10, 1]).history.x
    np.testing.assert_allclose(seen[:4], [[5, 10, 1], [5, 17, 1], [5, 10, 2], [5, 24, 1]])


@pytest.mark.parametrize(
    ("search", "message"),
    [
        (lambda key, centre, step, front: centre, r"search returned shape \(2,\).*\(k, 2\)"),
        (lambda centre: centre, r"search could not be traced(.|\n)*search\(key, centre, step, front\)"),
    ],
)
def test_a_wrong_search_step_is_refused(search, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.minimize(SPHERES, jdfo.DMS(search=search), budget=10)


@pytest.mark.usefixtures("x64")
def test_numeric_options_and_bounds_can_be_vmapped():
    @jax.jit
    def run(step, upper):
        solver = jdfo.DMS(initial_step=step)
        problem = jdfo.Problem(two_spheres, LOWER, upper)
        return solver.front(solver.run(problem, jax.random.key(0), budget=60))

    steps, uppers = np.array([0.5, 0.1]), np.array([[2.0, 2.0], [0.5, 3.0]])
    fronts = jax.vmap(run)(steps, uppers)
    for i in range(2):
        x, _ = listed(run_of(fronts, i))
        assert as_set(x.round(12)) == as_set(listed(run(steps[i], uppers[i]))[0].round(12))
        assert np.all(x <= uppers[i])


@pytest.mark.thorough
@pytest.mark.usefixtures("x64")
def test_a_batch_is_told_correctly_after_an_observed_point_ends_phase_one():
    """With parallel and infeasible polls. The tiny violation would dominate the batch if it were kept."""
    problem = jdfo.Problem(
        lambda x: jdfo.Output(jnp.stack(two_spheres(x)), g=(0.25 - x[0]) / 1e3), LOWER, UPPER
    )
    solver = jdfo.DMS(centres=2, barrier="progressive", directions="coordinate", initial_step=0.25)
    state = solver.step(problem, solver.init(problem, jax.random.key(0), budget=200, x0=[-0.5, 0.5]))
    state, batch = solver.ask(state)
    state = solver.observe(state, [2.0, 2.0], problem.fun(np.array([2.0, 2.0])))
    assert listed(solver.front(state))[0].tolist() == [[2, 2]]
    state = solver.tell(state, jax.vmap(problem.fun)(batch.x))
    assert listed(solver.front(state))[0].tolist() == [[0.5, 0.5]]
    x, _ = listed(solver.front(step_to_the_end(solver, problem, state)))
    assert np.ptp(x[:, 0]) > 0.7


@pytest.mark.thorough
@pytest.mark.usefixtures("x64")
def test_a_converged_run_goes_on_only_from_an_observed_point_that_improves_on_it():
    problem = jdfo.Problem(lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 10, [-2], [2])
    solver = jdfo.DMS(initial_step=1 / 64, min_step=1e-4)
    local = step_to_the_end(solver, problem, solver.init(problem, jax.random.key(0), budget=200, x0=[1.1]))

    def after_observing(x):
        return step_to_the_end(solver, problem, solver.observe(local, [x], jdfo.Output(problem.fun([x]))))

    assert after_observing(0.0).evaluations == local.evaluations < 200
    assert listed(solver.front(after_observing(-1.05)))[0].item() == pytest.approx(-1.012, abs=2e-3)


@pytest.mark.thorough
@pytest.mark.parametrize("centres", [1, 2])
def test_the_step_size_doubles_from_the_second_success_along_a_direction(centres):
    """Downhill is along e1. A second centre polls the same point at half the step, and is overtaken."""
    solver = jdfo.DMS(paper=True, capacity=8, expansion=2, expand_after="two-successes", centres=centres)
    box = {"lower": [0, -1], "upper": [100, 1], "problem": {"objectives": 1}}
    _, seen = solve_logged(lambda x: 1000 * abs(x[1]) - x[0], solver, **box, x0=[0, 0], budget=60)
    records = np.unique(np.maximum.accumulate(seen[:, 0]))
    assert records[:7].tolist() == [0, 1, 2, 4, 8, 16, 32]
