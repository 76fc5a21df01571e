import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jdfo
import scalarized
from jdfo.solvers.scalarized._formulations import FORMULATIONS
from tests.support import LOWER, SPHERES, UPPER, as_set, hypervolume_ratio, solve_logged, two_spheres

pytestmark = pytest.mark.usefixtures("quick")
ALONG = np.linspace(0, 1, 1000)
SPHERES_FRONT = 2 * np.c_[ALONG, 1 - ALONG] ** 2


@pytest.mark.optimised
@pytest.mark.parametrize(("solver", "name"), scalarized.TARGETS)
@pytest.mark.thorough
def test_the_mads_family_reaches_its_hypervolume_from_a_random_start(solver, name):
    assert np.median(scalarized.ratios(solver, name, range(1, 6))) >= scalarized.TARGETS[solver, name]


def test_the_formulations_by_hand():
    f, reference = jnp.array([[1.0, 1.0], [2.0, 5.0], [6.0, 8.0]]), jnp.array([3.0, 4.0])
    values = {name: formulation(f, reference).tolist() for name, formulation in FORMULATIONS.items()}
    assert values == {"product": [-36, 0, 0], "normalised": [-2, 1, 4], "distance": [-4, 1, 25]}


@pytest.mark.parametrize(
    ("name", "covers"), [("weighted-sum", False), ("tchebycheff", True), ("epsilon-constraint", True)]
)
@pytest.mark.thorough
def test_only_the_weighted_sum_misses_a_concave_front(name, covers):
    """ZDT2's front is f2 = 1 - f1². A result holds all that runs met, so look at where they end."""
    problem, shares, ends = jdfo.problems.get("ZDT2", n=2), [0.2, 0.4, 0.6, 0.8], []
    for share in shares:
        if name == "epsilon-constraint":
            solver = jdfo.EpsilonConstraint(limits=[1 - share**2])
        else:
            solver = jdfo.solvers.get(name, weights=[1 - share**2, share])
        result = jdfo.minimize(problem, solver, budget=6000, x0=[0.5, 0.5])
        assert result.status == jdfo.Status.CONVERGED
        ends.append(np.median(result.history.f[-9:, 0]))
    if covers:
        np.testing.assert_allclose(ends, shares, atol=0.01)
    else:
        np.testing.assert_allclose(np.minimum(ends, np.subtract(1, ends)), 0, atol=1e-6)


@pytest.mark.thorough
def test_the_weighted_sum_leaves_a_hole_in_a_concave_front():
    """Fonseca and Fleming's problem. Its Pareto set is inside the box, so no run lands on it by chance."""
    problem = jdfo.problems.get("MOP2")

    def widest_hole(name):
        f, front = jdfo.minimize(problem, name, budget=4000).f, problem.true_front(1000)
        reached = np.linalg.norm(front[:, None] - f, axis=2).min(axis=1) < 0.01
        return np.diff([0, *np.flatnonzero(reached), 1000]).max() / 1000

    assert widest_hole("weighted-sum") > 0.3
    assert max(widest_hole("tchebycheff"), widest_hole("epsilon-constraint")) < 0.1


def test_listed_weights_give_their_minima():
    result = jdfo.minimize(SPHERES, jdfo.WeightedSum(weights=[[1, 1], [1, 3]], scale=False), budget=4000)
    for share in 0, 0.5, 0.75, 1:
        assert np.abs(result.x - share).max(axis=1).min() < 1e-6


def test_limits_are_in_the_users_signs():
    problem = jdfo.Problem(
        lambda x: jnp.stack(two_spheres(x)) * jnp.array([1, -1]), LOWER, UPPER, maximize=[False, True]
    )
    f = jdfo.minimize(problem, jdfo.EpsilonConstraint(limits=[[-0.125]]), budget=6000).f
    assert f[f[:, 1] >= -0.125, 0].min() == pytest.approx(1.125, abs=1e-3)


@pytest.mark.parametrize(
    "inner",
    ["nelder-mead", "direct-search", {"name": "mads", "poll": "complete"}, "dms", jdfo.NSGA2(population=6)],
    ids=str,
)
@pytest.mark.thorough
def test_any_solver_can_be_the_inner_one(inner):
    result, seen = solve_logged(two_spheres, jdfo.Tchebycheff(inner=inner), budget=1000)
    assert hypervolume_ratio(result.f, SPHERES_FRONT) > 0.95
    assert len(as_set(seen)) == 1000, "the runs share a cache"


def test_an_optax_optimiser_takes_projected_gradient_steps():
    problem = jdfo.Problem(two_spheres, [0.5, -2], UPPER)
    result = jdfo.minimize(problem, jdfo.WeightedSum(inner=optax.sgd(0.25), scale=False), budget=6, x0=[2, 2])
    halved = [[2, 2], [2, 2], [1, 1], [0.5, 0.5], [0.5, 0.25], [0.5, 0.125]]
    np.testing.assert_allclose(result.history.x, halved, atol=1e-4)
    assert result.jacobians == 6


@pytest.mark.parametrize("name", ["weighted-sum", "tchebycheff", "epsilon-constraint"])
def test_adam_covers_a_constrained_front_in_many_variables(name):
    problem = jdfo.Problem(lambda x: jdfo.Output(two_spheres(x), 10 - x.sum()), [-2] * 40, [2] * 40)
    result = jdfo.minimize(problem, jdfo.solvers.get(name, inner=optax.adam(0.02)), budget=4000)
    assert hypervolume_ratio(result.f, 20 * SPHERES_FRONT[ALONG >= 0.25]) > 0.97


def test_options_of_an_inner_solver_can_vary_from_run_to_run():
    varied = jdfo.minimize_many(SPHERES, jdfo.BiMADS(inner=jdfo.MADS(initial_step=[0.1, 0.3])), budget=50)
    for result, step in zip(varied, [0.1, 0.3], strict=True):
        alone = jdfo.minimize(SPHERES, jdfo.BiMADS(inner=jdfo.MADS(initial_step=step)), budget=50)
        np.testing.assert_array_equal(result.history.x, alone.history.x)


@pytest.mark.parametrize(
    ("problem", "solver", "message"),
    [
        (jdfo.problems.get("DTLZ2"), jdfo.BiMADS, "two objectives, not 3. Use 'multimads'"),
        (jdfo.Problem(lambda x: x @ x, LOWER, UPPER), jdfo.MultiMADS, "use 'mads'"),
        (SPHERES, lambda: jdfo.WeightedSum(weights=[1, 2, 3]), "rows of 3, but there are 2"),
        (SPHERES, lambda: jdfo.WeightedSum(weights=[[1, -1]]), "at least 0"),
        (SPHERES, lambda: jdfo.WeightedSum(weights=[[1, 2], [3]]), "all of one length"),
        (SPHERES, lambda: jdfo.EpsilonConstraint(limits=[1, 2]), r"such as \[\[1\], \[2\]\]"),
        (SPHERES, lambda: jdfo.EpsilonConstraint(objective=2), "count from 0"),
        (SPHERES, lambda: jdfo.Tchebycheff(inner=optax.adam), r"such as optax.adam\(0.02\)"),
        (SPHERES, lambda: jdfo.Tchebycheff(inner="bimads"), "needs two or more"),
        (SPHERES, lambda: jdfo.Tchebycheff(inner=optax.lbfgs()), "linesearch=None"),
        (
            jdfo.BlackBox(two_spheres, LOWER, UPPER, objectives=2),
            lambda: jdfo.Tchebycheff(inner=optax.adam(0.1)),
            "needs derivatives",
        ),
    ],
)
def test_what_cannot_work_is_refused(problem, solver, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.minimize(problem, solver(), budget=10)
