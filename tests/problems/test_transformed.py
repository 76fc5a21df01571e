"""Shifting and rotating: the same values from other points, for every kind of problem."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pymoo.problems import get_problem

import jdfo
from jdfo import problems
from jdfo.core import objective
from jdfo.core.errors import InputError
from jdfo.problems._box_map import BoxMap
from jdfo.simulators.problem_identity import identity_of
from tests.problems.evaluation import evaluate, uniform

LOWER, UPPER = np.array([0.0, -3, 10, 1]), np.array([1.0, 5, 20, 2])
KINDS = [{"shift": True}, {"rotate": True}, {"shift": True, "rotate": True}]
BOTH = KINDS[-1]
SCALE = 1.0


def same(x):
    return x


def point_map(lower=LOWER, upper=UPPER, **options):
    """The original's point for each of the transformed problem's."""
    box = jdfo.BlackBox(same, lower, upper, objectives=len(lower), vectorized=True)
    return problems.transformed(box, **options).fun


def from_unit(u):
    return LOWER + (u + 1) / 2 * (UPPER - LOWER)


def to_unit(x):
    return 2 * (x - LOWER) / (UPPER - LOWER) - 1


@pytest.mark.parametrize("options", KINDS, ids=str)
def test_every_point_of_the_box_is_reached_from_inside_the_box(options):
    forward, rng = point_map(**options), np.random.default_rng(0)
    x = forward(from_unit(rng.uniform(-1, 1, (1000, 4))))
    assert ((x >= LOWER) & (x <= UPPER)).all()
    targets = from_unit(np.vstack([rng.uniform(-1, 1, (100, 4)), rng.integers(-1, 2, (100, 4)), np.zeros(4)]))
    flags = {"shift": False, "rotate": False} | options
    sources = BoxMap(tuple(LOWER), tuple(UPPER), instance=1, **flags).inverse(targets)
    assert ((sources >= LOWER) & (sources <= UPPER)).all()
    np.testing.assert_allclose(forward(sources), targets, atol=1e-12)


def test_a_shift_moves_the_centre_and_keeps_the_variables_independent():
    forward = point_map(shift=True)
    line = from_unit(np.linspace(-1, 1, 2001)[:, None])
    mapped = forward(line)
    assert (np.diff(mapped, axis=0) > 0).all()
    np.testing.assert_array_equal(mapped[[0, -1]], [LOWER, UPPER])
    moved = abs(np.argmin(abs(to_unit(mapped)), axis=0) / 2000 - 0.5)
    assert ((moved >= 0.05) & (moved <= 0.25)).all()
    line[:, 1:] = line[0, 1:]
    np.testing.assert_array_equal(forward(line)[:, 0], mapped[:, 0])


def test_a_rotation_keeps_angles_at_the_centre_and_couples_all_the_variables():
    forward, u = (
        point_map(rotate=True),
        np.vstack([np.eye(4), np.random.default_rng(0).uniform(-1, 1, (20, 4))]),
    )
    turned = to_unit(forward(from_unit(u)))
    before, after = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (u, turned))
    np.testing.assert_allclose(after @ after.T, before @ before.T, atol=1e-12)
    np.testing.assert_allclose(abs(turned).max(axis=1), abs(u).max(axis=1))
    assert np.linalg.det(after[:4]) == pytest.approx(1)
    assert (abs(after[:4]) > 1e-3).all()


def test_an_instance_never_changes_and_differs_from_the_next():
    x = np.array([0.25, 1, 12, 1.75])
    np.testing.assert_allclose(
        point_map(**BOTH)(x), [0.76040998261, 0.31914053626, 13.14503016797, 1.8838743564], rtol=1e-9
    )
    assert (abs(point_map(**BOTH, instance=2)(x) - point_map(**BOTH)(x)) > 1e-3).all()


def test_a_fixed_variable_stays_even_if_it_is_an_integer():
    box = jdfo.BlackBox(
        same, [0, 2.5, 0, 7], [1, 3.5, 1, 7], objectives=4, integer=[False, True, False, False]
    )
    x = problems.transformed(box, **BOTH).fun(np.array([0.25, 3, 0.5, 7]))
    np.testing.assert_array_equal(x[[1, 3]], [3, 7])
    assert (x[[0, 2]] != [0.25, 0.5]).all()


@pytest.mark.parametrize("name", ["BNH", "ZDT4"])
def test_a_benchmark_has_the_originals_values_in_both_precisions(name):
    original = problems.get(name)
    problem, x = problems.transformed(original, **BOTH), uniform(original, 50)
    expected = np.hstack(evaluate(original, point_map(original.lower, original.upper, **BOTH)(x)))
    np.testing.assert_allclose(np.hstack(evaluate(problem, x)), expected, rtol=1e-9)
    single = np.hstack(evaluate(problem, x.astype(np.float32)))
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, expected, rtol=1e-3, atol=1e-3)


def test_fronts_and_the_start_are_kept_even_if_transformed_twice():
    original = problems.get("CAM2")  # its fronts are computed from its Pareto sets
    problem = problems.transformed(problems.transformed(original, shift=True), rotate=True, instance=5)
    assert problem.name == "CAM2(shift=true, instance=1)(rotate=true, instance=5)"
    for ours, theirs in zip(
        *([each.true_front(20), *each.local_fronts(20)] for each in (problem, original)), strict=True
    ):
        np.testing.assert_array_equal(ours, theirs)

    original = problems.get("thesis/3.18")
    problem = problems.transformed(original, **BOTH)
    values = [evaluate(each, np.array([each.start]))[0] for each in (problem, original)]
    np.testing.assert_allclose(*values, atol=1e-12)


def test_the_derivative_is_finite_at_the_centre():
    problem = problems.transformed(problems.get("dms/BK1"), rotate=True)
    assert np.isfinite(jax.jit(jax.jacfwd(problem.fun))((problem.lower + problem.upper) / 2)).all()


def test_a_run_reaches_the_front_but_not_by_starting_at_the_centre():
    problem = problems.transformed(problems.get("DTLZ2", n=4, m=2), **BOTH)
    result = jdfo.minimize(problem, "nsga2", budget=5000)
    assert jdfo.metrics.igd_plus(result.f, problem.true_front()) < 0.01
    assert np.linalg.norm(evaluate(problem, np.full((1, 4), 0.5))[0]) > 1.02


@pytest.mark.parametrize("kind", [jdfo.Problem, jdfo.BlackBox])
def test_names_logarithms_params_and_feasible_carry_over(kind):
    def fun(design, price):
        rate, mix = design["rate"], design["mix"]
        return {"cost": price * mix[0], "gain": mix[1], "seen": rate}

    original = kind(
        fun, variables={"rate": jdfo.Real(1e-4, 1e4, log=True), "mix": jdfo.Real(0, 1, shape=2)},
        objectives=["cost", "gain"], maximize="gain", params=3.0,
        feasible=lambda design: design["mix"][0] < 0.7,
    )  # fmt: skip
    problem = problems.transformed(original, **BOTH)
    np.testing.assert_allclose(problem.upper, [np.log(1e4), 1, 1])
    history = jdfo.minimize(problem, "random", budget=40).history
    x, table = point_map(problem.lower, problem.upper, **BOTH)(history.x), history.table()
    np.testing.assert_allclose(
        [table["seen"], table["cost"], table["gain"]], [np.exp(x[:, 0]), 3 * x[:, 1], x[:, 2]], rtol=1e-9
    )
    assert x[:, 1].max() < 0.7 < history.x[:, 1].max()


def test_a_stochastic_problem_gets_its_key():
    problem = problems.transformed(problems.get("RE91"), shift=True)
    f = jax.jit(jax.vmap(lambda key: problem.fun(problem.upper, key=key)))(
        jax.random.split(jax.random.key(0))
    )
    assert f[0, 0] == f[1, 0]
    assert f[0, 1] != f[1, 1]


def test_a_pymoo_problem_is_taken_as_it_is():
    peer = get_problem("zdt1", n_var=4)
    x = np.random.default_rng(0).random((5, 4))
    expected = peer.evaluate(point_map(peer.xl, peer.xu, **BOTH)(x))
    np.testing.assert_array_equal(problems.transformed(peer, **BOTH).fun(x).f, expected)


def scaled(x):
    return SCALE * jnp.stack([x[0], x[1]])


def test_a_change_in_what_the_function_reads_is_noticed(monkeypatch):
    problem = problems.transformed(jdfo.Problem(scaled, [1, 1], [2, 2]), **BOTH)

    def as_in_a_run():
        return objective.call(problem._refreshed()._keyed_fun, np.full(2, 1.25), None).f

    before = as_in_a_run()
    monkeypatch.setattr(jax, "clear_caches", lambda: None)  # it would slow down the tests that follow
    monkeypatch.setitem(scaled.__globals__, "SCALE", 2.0)
    np.testing.assert_allclose(as_in_a_run(), 2 * before)


def test_the_identity_tells_instances_apart_and_equal_options_share_compiled_code():
    box = jdfo.BlackBox(same, LOWER, UPPER, objectives=4)
    first, again, second = (problems.transformed(box, shift=True, instance=i) for i in (1, 1, 2))
    assert first.fun == again.fun
    assert identity_of(second).changes_since(identity_of(first)).certain
    twins = (problems.transformed(problems.get("ZDT1"), **BOTH) for _ in range(2))
    assert len(set(map(jax.tree.structure, twins))) == 1


def box_with(second, **more):
    return jdfo.BlackBox(
        same, variables={"a": jdfo.Real(0, 1), "b": second}, objectives=2, name="box", **more
    )


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (lambda: problems.get("RE23"), "RE23 cannot be rotated: x1 is an integer"),
        (lambda: problems.get("RE22"), "x1 is a choice"),
        (lambda: box_with(jdfo.Choice(["oak", "ash"])), "box cannot be rotated: b is a choice"),
        (lambda: box_with(jdfo.Real(0, 1, step=0.1)), "b has a step"),
        (lambda: box_with(jdfo.Real(0, None)), "b lacks a bound"),
        (lambda: box_with(jdfo.Real(1, 1)), "two variables that are not fixed"),
        (lambda: box_with(jdfo.Real(0, 1), require="a <= b"), "the rules of require"),
        (lambda: jdfo.BlackBox(None, [0, 0], [1, 1], objectives=2), "it has no function"),
        (lambda: jdfo.Program("echo", [0, 0], [1, 1], outputs="OBJ OBJ"), "it is a Program"),
        (lambda: problems.stack([problems.get("dms/BK1")] * 2), "stack|batch"),
        (lambda: "ZDT1", "must be a"),
    ],
)
def test_what_cannot_be_transformed_is_refused_by_name(problem, message):
    given = problem()
    with pytest.raises(InputError, match=message):
        problems.transformed(given, rotate=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give shift=True, rotate=True or both"),
        ({"shift": 0.2}, "shift must be true or false, not 0.2"),
        ({"shift": True, "rotate": np.eye(2)}, "rotate must be true or false"),
        ({"shift": True, "instance": -1}, "instance must be at least 0"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        problems.transformed(problems.get("ZDT1"), **options)
