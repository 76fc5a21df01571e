"""Known constraints: their text, the search for their region, and the projection onto it."""

import math

import jax
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

import jdfo
from jdfo import Choice, Integer, Real
from jdfo.core.rules.projection import project
from jdfo.core.rules.rules import read_rules
from jdfo.core.variables.structure import read_variables
from jdfo.jaxutils.rng import CounterRNG
from tests.core.lattice import LatticeSearch

VARIABLES = {
    "wood": Choice(["oak", "ash", "elm"]),
    "grade": Choice(["low", "mid", "high"], ordered=True),
    "a": Integer(-2, 2),
    "lambda": Integer(-2, 2),
    "top width": Integer(0, 2),
    "mix": Integer(0, 2, shape=3),
}
STRUCTURE, LOWER, UPPER = read_variables(VARIABLES)
POINTS = np.random.default_rng(0).integers(LOWER, UPPER + 1, (200, len(LOWER))).astype(float)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * a - lambda <= `top width`", lambda x: 2 * x["a"] - x["lambda"] <= x["top width"]),
        ("-1 < a ≤ lambda^2", lambda x: -1 < x["a"] <= x["lambda"] ** 2),
        (
            "sum(mix) == 3 or max(a, mix[-1]) > 1",
            lambda x: sum(x["mix"]) == 3 or max(x["a"], x["mix"][2]) > 1,
        ),
        ("mix[:-1] <= mix[1:]", lambda x: sorted(x["mix"]) == list(x["mix"])),
        ("mix @ [1, 2, 3] >= 4 * abs(a)", lambda x: x["mix"] @ [1, 2, 3] >= 4 * abs(x["a"])),
        ("not (wood == 'elm' and a != 0)", lambda x: x["wood"] != "elm" or x["a"] == 0),
        ("wood in ['oak', 'elm'] and 'mid' <= grade", lambda x: x["wood"] != "ash" and x["grade"] != "low"),
        ("a not in (1, 2)", lambda x: x["a"] < 1),
    ],
)
def test_a_rule_means_what_it_would_in_python(text, expected):
    rows = jax.jit(jax.vmap(read_rules(text, STRUCTURE, LOWER).rows))(POINTS)
    met = np.where(rows.equality, rows.values == 0, np.where(rows.strict, rows.values < 0, rows.values <= 0))
    wanted = [bool(expected(STRUCTURE.design(point, positions=False))) for point in POINTS]
    assert met.all(axis=1).tolist() == wanted
    assert 0 < sum(wanted) < len(wanted)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("2 * b <= a", "The rule '2 \\* b <= a': Unknown variable 'b'"),
        ("a = 1", "For an equality, write =="),
        ("a + 1", "is not a comparison"),
        ("mix[3] <= 1", r"There is no mix\[3\]: mix has the shape \(3,\)"),
        ("mix <= [1, 2]", "shapes of its arrays do not fit"),
        ("wood <= 'ash'", "wood has no order"),
        ("wood == 'fir'", "Unknown choice of wood 'fir'"),
        ("2 * wood <= 1", "wood is not a number"),
        ("1 <= 2", "names no variable"),
        ("__import__('os').getpid() <= a", "is not allowed here"),
        ("exit(a) <= 1", "Unknown function 'exit'"),
        (lambda x: True, "goes in feasible="),
        (
            LinearConstraint([[1, 1]], 0, 1),
            r"require\[0\]: Its matrix has shape \(1, 2\). It needs 8 columns",
        ),
        (NonlinearConstraint(lambda x: x[0], 2, 1), "No value is between"),
    ],
)
def test_a_bad_rule_is_named(rule, message):
    with pytest.raises(jdfo.InputError, match=message):
        read_rules([rule], STRUCTURE, LOWER)


def projections(problem, points):
    def projected(box, region):
        space = box.space(region)
        code, found = project(
            space, space.encoded(points), np.ones(len(points), bool), CounterRNG.of(np.uint32([1]))
        )
        return space.decoded(code), found

    return map(np.asarray, jax.jit(projected)(problem._box, problem._region))


@pytest.fixture(scope="module")
def weights():
    """The region is a millionth of the box, and one of its faces is an equality."""
    rules = ["sum(x) <= 1", LinearConstraint(np.eye(10)[0] - np.eye(10)[1], 0.1, 0.1)]
    return jdfo.BlackBox(lambda x: (x[0], -x[2]), np.zeros(10), 1, objectives=2, require=rules)


def test_linear_rules_give_the_nearest_point(weights, x64):
    points = np.random.default_rng(0).random((5, 10))
    found, met = projections(weights, points)
    rules = [LinearConstraint(np.ones(10), ub=1), LinearConstraint(np.eye(10)[0] - np.eye(10)[1], 0.1, 0.1)]
    for point, own in zip(points, found, strict=True):
        arguments = {"bounds": [(0, 1)] * 10, "constraints": rules, "tol": 1e-14, "args": (point,)}
        nearest = minimize(lambda x, y: (x - y) @ (x - y), point, method="SLSQP", **arguments).x
        np.testing.assert_allclose(own, nearest, atol=1e-6)
    assert met.all()
    assert np.all(found.sum(axis=1) <= 1)
    np.testing.assert_allclose(found[:, 0] - found[:, 1], 0.1, atol=1e-12, rtol=0)


def test_any_algorithm_s_points_are_projected_and_a_bad_start_is_refused(weights):
    x = jdfo.minimize(weights, LatticeSearch(), budget=20).history.x
    assert len(np.unique(x.round(9), axis=0)) == 20
    assert np.all((x.sum(axis=1) <= 1) & (np.abs(x[:, 0] - x[:, 1] - 0.1) < 1e-12))
    with pytest.raises(jdfo.InputError, match=r"x0 violates the rule require\[1\]"):
        jdfo.minimize(weights, budget=20, x0=np.zeros(10))


def test_an_empty_region_names_only_the_rules_that_conflict():
    rules = ["x1 + x2 >= 1.5", "x3 <= 0.5", "x1 - x2 >= 0.6"]
    with pytest.raises(jdfo.InputError, match=r"No point .* together: 'x1 \+ x2 >= 1.5'; 'x1 - x2 >= 0.6'\."):
        jdfo.BlackBox(None, np.zeros(3), 1, objectives=2, require=rules)


@pytest.mark.thorough
def test_a_tiny_curved_region_is_found_and_becomes_the_sampling_region(x64):
    problem = jdfo.BlackBox(None, np.zeros(3), 1, objectives=2, require="norm(x - [0.2, 0.7, 0.4]) <= 1e-6")
    space = problem._box.space(problem._region)
    assert np.linalg.norm(problem._region.anchor - [0.2, 0.7, 0.4]) < 1e-6
    assert np.all((space.scale > 1.8e-6) & (space.scale < 2.5e-6))


@pytest.mark.thorough
def test_integers_and_steps_meet_equalities_exactly(x64):
    variables = {"n": Integer(0, 30, shape=4), "share": Real(0, 1, step=0.05, shape=3)}
    rules = ["n @ [3, 7, 11, 13] == 100", "sum(share) == 1", "share[0] < share[1]"]
    problem = jdfo.BlackBox(None, variables=variables, objectives=2, require=rules)
    found, met = projections(
        problem, np.round(np.random.default_rng(0).random((300, 7)) * problem.upper * 20) / 20
    )
    found, steps = found[met], np.round(found[met, 4:] * 20)
    assert len(np.unique(found, axis=0)) > 20
    assert np.all((found[:, :4] == found[:, :4].round()).all(axis=1) & (found[:, :4] @ [3, 7, 11, 13] == 100))
    assert np.all(
        (found[:, 4:] == steps / 20).all(axis=1) & (steps.sum(axis=1) == 20) & (steps[:, 0] < steps[:, 1])
    )
    with pytest.raises(jdfo.InputError, match="No point within the bounds meets the rule"):
        jdfo.BlackBox(None, variables=variables, objectives=2, require="2 * n[0] + 4 * n[1] == 7")


@pytest.mark.thorough
def test_a_rule_in_plain_python_holds_in_a_compiled_run_even_for_unused_rows():
    seen = []

    def fun(x):
        jax.debug.callback(
            lambda bits: seen.append(np.array(bits).view(np.float64).ravel()), x.view(np.uint32)
        )
        return x

    circle = NonlinearConstraint(lambda x: math.hypot(*x), 1, 1)
    result = jdfo.minimize(jdfo.Problem(fun, [-2, -2], [2, 2], require=circle), LatticeSearch(), budget=30)
    assert len(seen) > result.evaluations == 30
    np.testing.assert_allclose(np.hypot(*np.transpose(seen)), 1, rtol=0, atol=1e-11)
