"""Outputs by name, limits on them, and stochastic problems."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from tests.core.lattice import LatticeSearch

ROLES = {
    "objectives": ["mass", "stiffness"],
    "maximize": ["stiffness"],
    "limits": {"stress": (1, 5), "mass": (None, 1.5)},
}
VARIABLES = {"b": jdfo.Real(0, 2), "a": jdfo.Real(0, 2)}


def outputs(x):
    a, b = x["a"], x["b"]
    return {"note": "=fine", "stiffness": a * b, "mass": a + b, "stress": 4 * a, "modes": [a, -b]}


@pytest.mark.parametrize("kind", [jdfo.BlackBox, jdfo.Problem])
def test_limits_become_constraints_and_other_outputs_are_recorded(kind):
    result = jdfo.minimize(kind(outputs, variables=VARIABLES, **ROLES), LatticeSearch(), budget=60)
    table, (b, a) = result.history.table(), result.history.x.T
    assert list(table) == [
        "b",
        "a",
        "mass",
        "stiffness",
        "stress",
        "note",
        "modes[0]",
        "modes[1]",
        "ok",
        "reason",
    ]
    np.testing.assert_allclose(result.history.g, np.column_stack([1 - 4 * a, 4 * a - 5, a + b - 1.5]))
    np.testing.assert_allclose([table["stress"], table["modes[1]"]], [4 * a, -b])
    assert set(table["note"]) == {"=fine"}
    feasible = (a >= 0.25) & (a <= 1.25) & (a + b <= 1.5)
    assert result.table()["stiffness"].max() == (a * b)[feasible].max()
    assert result.table()["stress"].tolist() == (4 * result.x[:, 1]).tolist()
    assert outputs(result.design(result.best("stiffness")))["mass"] == result.f[-1, 0]


def test_a_recorded_nan_is_no_failure_and_a_failure_keeps_its_record():
    def fun(x):
        return {"mass": x["a"], "stiffness": np.nan if x["b"] > 1 else 1, "stress": 2, "spare": np.nan}

    history = jdfo.minimize(
        jdfo.BlackBox(fun, variables=VARIABLES, **ROLES), LatticeSearch(), budget=20
    ).history
    assert history.ok.tolist() == (history.x[:, 0] <= 1).tolist()
    assert set(history.table()["stress"]) == {2}


@pytest.mark.parametrize("kind", [jdfo.BlackBox, jdfo.Problem])
def test_a_missing_output_is_named(kind):
    problem = kind(lambda x: {"mass": x["a"], "stiffness": x["b"]}, variables=VARIABLES, **ROLES)
    with pytest.raises(
        jdfo.InputError, match=r"no output 'stress', which is limited\. It has: mass, stiffness"
    ):
        jdfo.minimize(problem, LatticeSearch(), budget=60)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"maximize": ["stifness"]}, "Unknown objective 'stifness'. Did you mean 'stiffness'"),
        ({"objectives": ["mass", "mass"]}, "lists 'mass' twice"),
        ({"objectives": 2, "maximize": False}, "name the objectives too"),
        ({"limits": {"stress": 250}}, r"limits of stress must be a pair \(low, high\)"),
        ({"limits": {"stress": (3, 2)}}, "No value of stress is within its limits"),
        ({"limits": {"a": (0, 1)}}, "'a' is the name of an output, and also of a variable"),
        ({"inequalities": 1}, "state constraints as limits"),
    ],
)
def test_bad_roles_are_refused(change, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.BlackBox(outputs, variables=VARIABLES, **ROLES | change)


def test_every_evaluation_of_a_stochastic_problem_has_its_own_key(x64):
    def noise(x, key):
        return jax.random.uniform(key, (2,), jnp.float64)

    problem, solver = jdfo.Problem(noise, [0], [1], integer=True, stochastic=True), LatticeSearch()
    first, again, other = (
        jdfo.minimize(problem, solver, budget=400, seed=seed).history for seed in (0, 0, 1)
    )
    assert len(np.unique(first.f)) == 800, "two points, evaluated again and again"
    assert abs(first.f.mean() - 0.5) < 0.04
    assert np.array_equal(first.f, again.f)
    assert not np.isin(other.f, first.f).any()
    states = jax.vmap(lambda key: solver.run(problem, key, budget=400))(
        jax.vmap(jax.random.key)(np.arange(2))
    )
    np.testing.assert_array_equal(states._ledger.ranges.lowest, [first.f.min(axis=0), other.f.min(axis=0)])
