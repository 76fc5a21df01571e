import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jdfo
import scalarized
from jdfo.extend import ListSolver
from jdfo.solvers.scalarized._formulations import FORMULATIONS
from tests.support import (
    ALWAYS_IN_FULL,
    LOWER,
    SPHERES,
    UPPER,
    as_set,
    hypervolume_ratio,
    listed,
    solve_logged,
    two_spheres,
)

ALONG = np.linspace(0, 1, 1000)
SPHERES_FRONT = 2 * np.c_[ALONG, 1 - ALONG] ** 2
SCALARIZATIONS = [
    "epsilon-constraint",
    "bimads",
    "multimads",
    "weighted-sum",
    "tchebycheff",
    "geometric-mean",
]
# The registered solvers that a scalarization accepts as `inner`, and those that it refuses.
ACCEPTED = [
    "auto", "bayes", "dms", "multiglods", "glods", "mogen", "mogen-nm", "mogen-dds", "mogen-mds",
    "direct-search", "nelder-mead", "multidirectional", "mads", "nsga2", "moead", "sms-emoa", "mo-cma-es",
    "amosa", "nsga3", "spea2", "hype", "vega", "dmulti-mads", "dfmo", "random", "chain", "portfolio",
    "restart",
]  # fmt: skip
REFUSED = [*SCALARIZATIONS, "continuation", "directed-search", "hcs", "zigzag", "rvea"]
WITH_EQUALITIES = jdfo.Problem(lambda x: jdfo.Output(two_spheres(x), x - 1, x[0] - x[1]), LOWER, UPPER)


class Midpoint(ListSolver):
    def propose(self, context, memory, front):
        return front.x[:2].mean(axis=0, keepdims=True)


UNREGISTERED = {"list-solver": Midpoint(), "optax": optax.adam(0.02)}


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


@pytest.mark.parametrize(
    "name",
    [
        "multimads",
        *(pytest.param(n, marks=pytest.mark.thorough) for n in ("geometric-mean", "epsilon-constraint")),
    ],
)
def test_with_the_papers_settings_an_objectives_unit_does_not_matter(name):
    solver = jdfo.solvers.get(name, paper=True, capacity=256)
    result, plain = solve_logged(two_spheres, solver, budget=600)
    assert hypervolume_ratio(result.f, SPHERES_FRONT) > 0.9
    for unit in 2.0**10, 2.0**-30:
        _, seen = solve_logged(lambda x, unit=unit: two_spheres(x) * np.array([1, unit]), solver, budget=600)
        np.testing.assert_array_equal(seen, plain)


@pytest.mark.thorough
def test_the_geometric_mean_is_maximised_whatever_the_objectives_signs():
    """At x = (s, s), the distances from the nadir point are 2 (1 - s²) and 2 s (2 - s)."""
    s = np.linspace(0, 1, 100_001)
    best = s[np.argmax((1 - s**2) * (s * (2 - s)) ** 3)]
    for origin in [0, 0], [5, 5], [1, -100]:
        solver = jdfo.GeometricMean(weights=[1, 3])
        result, seen = solve_logged(lambda x, o=origin: np.subtract(two_spheres(x), o), solver, budget=1200)
        assert result.status == jdfo.Status.CONVERGED
        np.testing.assert_allclose(np.median(seen[-9:], axis=0), best, atol=1e-3)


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
def test_other_inner_solvers_find_the_front_and_share_a_cache(inner):
    result, seen = solve_logged(two_spheres, jdfo.Tchebycheff(inner=inner), budget=1000)
    assert hypervolume_ratio(result.f, SPHERES_FRONT) > 0.95
    assert len(as_set(seen)) == 1000


def test_every_registered_solver_is_listed_as_accepted_or_refused():
    assert sorted(ACCEPTED + REFUSED) == sorted(jdfo.solvers.names())


@pytest.mark.parametrize(
    ("number", "inner"),
    [
        pytest.param(number, inner, id=inner, marks=() if inner in ALWAYS_IN_FULL else pytest.mark.thorough)
        for number, inner in enumerate([*ACCEPTED, *UNREGISTERED])
    ],
)
def test_an_accepted_inner_solver_traces_with_and_without_constraints(number, inner):
    """Only the ε-constraint method adds constraints, so it meets each solver. The others take turns."""
    for name, problem in (SCALARIZATIONS[0], WITH_EQUALITIES), (SCALARIZATIONS[1 + number % 5], SPHERES):
        solver = jdfo.solvers.get(name, inner=UNREGISTERED.get(inner, inner))
        state = jax.eval_shape(functools.partial(solver.run, problem, budget=100), jax.random.key(0))
        assert state._algorithm.archive.f.shape == (2, solver.capacity)


@pytest.mark.parametrize("inner", REFUSED)
def test_an_inner_solver_of_several_objectives_is_refused_by_name(inner):
    for name in SCALARIZATIONS:
        solver = jdfo.solvers.get(name, inner=inner)
        message = (
            f"{type(solver).__name__} cannot use inner={type(solver.inner).__name__}.*2 or more objectives"
        )
        with pytest.raises(jdfo.InputError, match=message):
            solver.init(SPHERES, jax.random.key(0), budget=100)


@pytest.mark.parametrize(("inner", "least"), [("auto", 0.98), ("nsga2", 0.85), ("mo-cma-es", 0.85)])
@pytest.mark.thorough
def test_the_epsilon_constraint_method_covers_a_constrained_front_with(inner, least):
    """Uniform random points reach a ratio of about 0.72 here."""
    problem = jdfo.Problem(lambda x: jdfo.Output(two_spheres(x), 1.25 - x.sum()), [-2] * 5, [2] * 5)
    result = jdfo.minimize(problem, jdfo.EpsilonConstraint(inner=inner), budget=3000)
    assert np.all(result.g <= 0)
    assert hypervolume_ratio(result.f, 2.5 * SPHERES_FRONT[ALONG >= 0.25]) > least


@pytest.mark.thorough
def test_many_observed_points_do_not_lengthen_the_runs():
    """Otherwise the first objective's minimisation would spend this whole budget."""
    x = np.random.default_rng(0).uniform(-2, -1, (4000, 2))
    known = x, jdfo.Output(np.array([two_spheres(row) for row in x]))
    result, _ = solve_logged(two_spheres, "tchebycheff", budget=60, known=known)
    assert np.all(result.f.min(axis=0) < 0.2)


@pytest.mark.thorough
@pytest.mark.usefixtures("x64")
def test_listed_subproblems_are_solved_again_from_a_point_observed_after_convergence():
    """The narrow well at (-1.5, 1.5) is better in both objectives than all the rest."""
    well = np.array([-1.5, 1.5])

    def fun(x):
        distance = jnp.abs(x - well).max()
        return jnp.where(distance < 0.01, distance - 1, jnp.stack(two_spheres(x)))

    problem, solver = jdfo.Problem(fun, LOWER, UPPER), jdfo.WeightedSum(weights=[1, 1])
    state = solver.resume(problem, solver.init(problem, jax.random.key(0), budget=9000), budget=9000)
    assert state.status == jdfo.Status.CONVERGED
    assert listed(solver.front(state))[1].min() >= 0
    state = solver.observe(state, well + 0.005, jdfo.Output(fun(well + 0.005)))
    state = solver.resume(problem, state, budget=9000)
    assert state.status == jdfo.Status.CONVERGED
    np.testing.assert_allclose(listed(solver.front(state))[0], [well], atol=1e-6)


def test_an_optax_optimiser_takes_projected_gradient_steps():
    problem = jdfo.Problem(two_spheres, [0.5, -2], UPPER)
    result = jdfo.minimize(problem, jdfo.WeightedSum(inner=optax.sgd(0.25), scale=False), budget=6, x0=[2, 2])
    halved = [[2, 2], [2, 2], [1, 1], [0.5, 0.5], [0.5, 0.25], [0.5, 0.125]]
    np.testing.assert_allclose(result.history.x, halved, atol=1e-4)
    assert result.jacobians == 6


@pytest.mark.parametrize(
    "name",
    [
        "weighted-sum",
        "tchebycheff",
        "epsilon-constraint",
        pytest.param("geometric-mean", marks=pytest.mark.thorough),
    ],
)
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
        (jdfo.problems.get("DTLZ2"), jdfo.BiMADS, "at most 2 objectives, not 3. Use 'multimads'"),
        (jdfo.Problem(lambda x: x @ x, LOWER, UPPER), jdfo.MultiMADS, "use 'mads'"),
        (SPHERES, lambda: jdfo.WeightedSum(weights=[1, 2, 3]), "rows of 3, but there are 2"),
        (SPHERES, lambda: jdfo.WeightedSum(weights=[[1, -1]]), "at least 0"),
        (SPHERES, lambda: jdfo.WeightedSum(weights=[[1, 2], [3]]), "all of one length"),
        (SPHERES, lambda: jdfo.EpsilonConstraint(limits=[1, 2]), r"such as \[\[1\], \[2\]\]"),
        (SPHERES, lambda: jdfo.EpsilonConstraint(objective=2), "count from 0"),
        (SPHERES, lambda: jdfo.Tchebycheff(inner=optax.adam), r"such as optax.adam\(0.02\)"),
        (SPHERES, lambda: jdfo.Tchebycheff(inner="bimads"), "needs 2 or more"),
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
