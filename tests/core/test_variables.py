"""Variables in the user's own terms: their checks, their structure, and their codes."""

from decimal import Decimal
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from jdfo import Choice, Integer, Real
from jdfo.core.inputs import check_starts
from jdfo.core.space import make_space
from tests.core.lattice import LatticeSearch

VARIABLES = {
    "wood": Choice(["oak", "ash", "elm"]),
    "bolt": Choice([6, 8, 16], ordered=True),
    "wall": Real(0.1, 0.95, step=0.1),
    "rate": Real(1e-4, 1e4, log=True),
    "ribs": Integer(0, 4),
    "mix": Real(0, [1, 2]),
}
DESIGN = {"wood": "elm", "bolt": 8, "wall": 0.3, "rate": 10.0, "ribs": 2, "mix": [0.5, 1.5]}
ROW = [2, 8, 0.3, 10, 2, 0.5, 1.5]


def box(variables=VARIABLES, fun=None):
    return jdfo.BlackBox(fun, variables=variables, objectives=2)


def space_of(variables):
    given = box(variables)._box
    lower, upper = jnp.asarray(given.lower), jnp.asarray(given.upper)
    encoding = jax.tree.map(jnp.asarray, given.encoding)
    return make_space(lower, upper, given.fixed, given.integer, None, True, encoding)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Real(0, 1, log=True), r"Real\(0, 1, log=True\): log=True needs finite bounds above 0"),
        (lambda: Real(0, 1, step=2), "step is larger than the range"),
        (lambda: Real(0, 1, step=0), "step must be a number above 0"),
        (lambda: Real(1, 9, step=1, log=True), "either log or step"),
        (lambda: Real(2, 1), "lower bound is above"),
        (lambda: Real([0, 0], 1, shape=3), "do not fit"),
        (lambda: Real("low", 1), "each bound must be a number"),
        (lambda: Integer(0.2, 0.8), "no whole number"),
        (lambda: Choice(["oak", "ash", "oak"]), "duplicate choice 'oak'"),
        (lambda: Choice([1, 2, 1.0]), "duplicate choice 1.0"),
        (lambda: Choice("oak"), "takes a list"),
        (lambda: Choice([]), "nothing to choose"),
        (lambda: box({"wall": (1, 10)}), "The variable 'wall' is \\(1, 10\\)"),
        (lambda: box({"ok": Real(0, 1)}), "'ok' is the name of a variable"),
        (lambda: jdfo.Problem(sum, [0], [1], variables=VARIABLES), "either variables, or lower"),
    ],
)
def test_a_bad_variable_is_named(build, message):
    with pytest.raises(jdfo.InputError, match=message):
        build()


def test_columns_keep_the_user_s_order_and_units():
    problem = box()
    assert problem._variables.names == ("wood", "bolt", "wall", "rate", "ribs", "mix[0]", "mix[1]")
    assert problem.lower.tolist() == [0, 6, 0.1, 1e-4, 0, 0, 0]
    assert problem.upper.tolist() == [2, 16, 0.9, 1e4, 4, 1, 2]
    design = problem.design(ROW)
    assert design | {"mix": design["mix"].tolist()} == DESIGN
    assert [type(design[name]) for name in ("wood", "bolt", "wall", "ribs")] == [str, int, float, int]


def test_any_pytree_keeps_its_structure():
    class Layer(NamedTuple):
        w: object
        b: object

    problem = box([Layer(Real(-1, 1, shape=(2, 2)), Real(-1, 1)), {"gain": (Integer(1, 9),)}])
    layer, rest = problem.design([0.1, 0.2, 0.3, 0.4, 0.5, 6])
    assert (type(layer), layer.w.tolist(), layer.b, rest) == (
        Layer,
        [[0.1, 0.2], [0.3, 0.4]],
        0.5,
        {"gain": (6,)},
    )
    assert problem._variables.names[2:] == ("x[0].w[1][0]", "x[0].w[1][1]", "x[0].b", "x[1].gain[0]")


@pytest.mark.parametrize(
    "x0",
    [ROW, DESIGN, [DESIGN], ["elm", *ROW[1:]], DESIGN | {"wall": 0.1 + 0.2}, DESIGN | {"wood": ["elm"]}],
)
def test_a_start_may_be_a_row_or_a_design(x0):
    assert check_starts(box(), x0).tolist() == [ROW]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"wood": "elms"}, "Unknown choice of wood 'elms'. Did you mean 'elm'"),
        ({"bolt": 7}, "bolt = 7.0 is not one of its choices: 6, 8, 16"),
        ({"wall": 0.33}, "wall = 0.33 is not on a step. The nearest is 0.3"),
        ({"rate": 1e5}, "rate = 100000.0 is outside the bounds"),
        ({"mix": [1, 1, 1]}, r"shape \(3,\) for mix"),
        ({"wal": 1}, "Unknown variable 'wal'"),
    ],
)
def test_a_bad_start_names_its_variable(change, message):
    with pytest.raises(jdfo.InputError, match=message):
        check_starts(box(), DESIGN | change)


@pytest.mark.optimised
@pytest.mark.parametrize(("lower", "step"), [("0", "0.1"), ("-3.7", "0.01"), ("1e-9", "2.5e-10")])
def test_compiled_steps_are_the_floats_nearest_to_the_decimals(lower, step, x64):
    exact = [float(Decimal(lower) + k * Decimal(step)) for k in range(1001)]
    space = space_of({"a": Real(exact[0], exact[-1], step=float(step))})
    scaled = np.linspace(0, 1, 1001)[:, None]
    # As a constant of the compiled code, which invites XLA to multiply by a reciprocal.
    assert jax.jit(space.to_user)(scaled)[:, 0].tolist() == exact


def test_the_solver_sees_logarithms_and_indices(x64):
    space = space_of(VARIABLES)
    assert (space.integer, space.categories) == ((True,) * 3 + (False, True, False, False), (3, *[0] * 6))
    # The woods are searched in alphabetical order.
    scaled = [0.5, 0.5, 0.25, 0.625, 0.5, 0.5, 0.75]
    np.testing.assert_allclose(jax.jit(space.from_user)(np.array(ROW, float)), scaled)
    ends = jax.jit(space.to_user)(np.array([[0.0] * 7, [1.0] * 7]))
    assert ends.tolist() == [[1, 6, 0.1, 1e-4, 0, 0, 0], [0, 16, 0.9, 1e4, 4, 1, 2]]


def test_a_black_box_gets_exact_values_once_each_even_in_float32():
    seen = []

    def fun(x):
        seen.append((x["wall"], x["size"]))
        return x["wall"], x["size"]

    variables = {"wall": Real(0.1, 0.5, step=0.1), "size": Choice([0.7, 1.1], ordered=True)}
    result = jdfo.minimize(box(variables, fun), LatticeSearch(), budget=50, dtype="float32")
    assert sorted(seen) == [(wall, size) for wall in (0.1, 0.2, 0.3, 0.4, 0.5) for size in (0.7, 1.1)]
    assert (result.status, result.design(0)) == (jdfo.Status.NO_NEW_POINTS, {"wall": 0.1, "size": 0.7})


def test_a_solver_without_moves_for_an_unordered_choice_refuses_it_by_name():
    with pytest.raises(jdfo.InputError, match=r"Continuation\(\) has no moves .* such as 'wood'"):
        jdfo.minimize(box(), "continuation", budget=10)
