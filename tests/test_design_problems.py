"""Every solver on a problem with a scale, a step, a choice, rules and named outputs."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import designs
import jdfo
from design_problems import ACTIVE_SUM, ARCHITECTURES, STEPS, TEN_WEIGHTS
from jdfo import Choice, Real
from tests.support import OBJECTIVES, assert_same_run, each_solver, objectives_for, run_of, solver_for

# These have no moves for an unordered choice. Written out, so that the suite notices a change.
ORDERED_ONLY = {
    "mogen", "mogen-nm", "mogen-mds", "nelder-mead", "multidirectional", "continuation", "directed-search",
    "hcs", "zigzag",
}  # fmt: skip
# In alphabetical order the best has the worst on both sides. In the order given, they improve steadily.
PENALTIES = {"b": 2.0, "d": 1.5, "e": 1.0, "a": 0.5, "c": 0.0}


def outputs(x):
    """The best have the kind c, a rate of 1 or more, a wall of 0.3, and mixtures on the edge mix[2] = 0."""
    common = jnp.array(list(PENALTIES.values()))[x["kind"]] + (x["wall"] - 0.5) ** 2 + x["mix"][2]
    common += jnp.minimum(jnp.log10(x["rate"]), 0) ** 2 / 10
    return {"first": common + x["mix"][0] ** 2, "second": common + x["mix"][1] ** 2, "twice": 2 * x["wall"]}


@functools.cache
def mixed(objectives, ordered):
    variables = {
        "kind": Choice(list(PENALTIES), ordered=ordered), "rate": Real(1e-4, 1e2, log=True),
        "wall": Real(0, 1, step=0.1), "mix": Real(0, 1, shape=3),
    }  # fmt: skip
    rules = ["sum(mix) == 1", "wall ^ 2 + mix[2] <= 0.1"]
    return jdfo.Problem(
        outputs, variables=variables, objectives=["first", "second"][:objectives], require=rules
    )


@pytest.mark.parametrize("name", OBJECTIVES)
def test_its_capabilities_say_whether_it_takes_an_unordered_choice(name):
    assert jdfo.solvers.get(name).capabilities.unordered_choices == (name not in ORDERED_ONLY)


@each_solver()
def test_it_keeps_to_the_steps_and_the_rules_and_finds_the_best_choice(name):
    result = jdfo.minimize(mixed(objectives_for(name), name in ORDERED_ONLY), solver_for(name), budget=600)
    seen, mix = result.history.table(), result.history.x[:, 3:]
    assert set(seen["wall"]) <= {0, 0.1, 0.2, 0.3}
    np.testing.assert_allclose(mix.sum(axis=1), 1, rtol=0, atol=1e-9)
    assert np.all(seen["wall"] ** 2 + mix[:, 2] <= 0.1 + 1e-9)
    assert np.array_equal(seen["twice"], 2 * seen["wall"])
    assert len(np.unique(result.history.x, axis=0)) == result.evaluations
    if name == "zigzag":  # it seldom changes an integer
        return
    best = result.f.sum(axis=1).argmin()
    assert result.table()["kind"][best] == "c"
    assert result.f[best].mean() < (0.04 if objectives_for(name) == 1 else 0.29) + 0.25


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["auto", "dms", "nsga2"])
def test_each_run_of_a_batch_matches_its_solo_run(name, x64):
    solver, problem, keys = solver_for(name), mixed(2, False), jax.random.split(jax.random.key(0), 2)
    states = jax.vmap(lambda key: solver.run(problem, key, budget=60))(keys)
    for i, key in enumerate(keys):
        assert_same_run(run_of(states, i), solver.run(problem, key, budget=60))


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["auto", "dms", "continuation"])
def test_it_lowers_for_cuda_in_float32_under_strict_promotion(name):
    problem = mixed(2, name in ORDERED_ONLY)
    run = jax.jit(jax.vmap(lambda key: solver_for(name).run(problem, key, budget=60).evaluations))
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        module = jax.export.export(run, platforms=["cuda"])(jax.random.split(jax.random.key(0), 2))
    assert "f64" not in module.mlir_module()


def test_the_enumerated_front_of_the_steps_is_scored_as_whole():
    grid = dict(zip("abc", np.mgrid[:21, :21, :21].reshape(3, -1) / 10, strict=True))
    assert STEPS.score(STEPS.fun(grid)) == pytest.approx(1)
    assert STEPS.score(STEPS.fun({name: values[:4000] for name, values in grid.items()})) < 0.95


@pytest.mark.thorough
@pytest.mark.parametrize(("case", "budget", "least"), [(ACTIVE_SUM, 200, 0.99), (TEN_WEIGHTS, 400, 0.98)])
def test_auto_slides_along_an_active_sum(case, budget, least):
    assert np.median(designs.scored_runs(case, budget, range(5))[0]) > least


@pytest.mark.thorough
@pytest.mark.optimised
@pytest.mark.parametrize(("case", "budget", "least"), [(ACTIVE_SUM, 200, 0.98), (TEN_WEIGHTS, 400, 0.8)])
def test_auto_learns_the_boundary_of_feasible_even_for_a_tiny_region(case, budget, least):
    stated = {"variables": case.variables, "objectives": case.objectives}
    problem = jdfo.Problem(case.fun, feasible=lambda x: x["w"].sum() <= 1, **stated)
    histories = [jdfo.minimize(problem, budget=budget, seed=seed).history for seed in range(3)]
    assert np.median([case.score({"f1": each.f[:, 0], "f2": each.f[:, 1]}) for each in histories]) > least


@pytest.mark.thorough
def test_auto_finds_the_best_architectures_whatever_their_order():
    found, evaluated = designs.scored_runs(ARCHITECTURES, 100, range(3))
    assert np.median(found) > 0.9
    backwards = ARCHITECTURES.variables | {"architecture": Choice(list("HGFEDCBA"))}
    assert designs.scored_runs(ARCHITECTURES, 100, range(1), variables=backwards)[1][0] == evaluated[0]
