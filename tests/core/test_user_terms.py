"""What users write for variables, rules and limits: it is read as they mean it, or refused by name."""

import enum

import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from jdfo import Choice, Real
from jdfo.core.rules.expressions import rows_of
from jdfo.core.rules.parser import parse
from jdfo.core.variables.designs import as_points
from jdfo.core.variables.structure import read_variables

VARIABLES, *_ = read_variables(
    {
        "wood": Choice(["oak", "#8", "a|b"]),
        "depth": Choice([None, -2, 4]),
        "coated": Choice([True, False]),
        "wall": Real(1, 10),
        "mix": Real(0, 1, shape=2),
    }
)
POINT = np.array([1, 0, 1, 2, 0.25, 0.75], np.float32)  # '#8', None, True
WALL = {"wall": Real(0, 1)}


@pytest.mark.parametrize(
    ("rule", "holds"),
    [
        ("depth == None", True),
        ("depth not in [None, 4]", False),
        ("depth != -2", True),
        ("coated", True),
        ("not coated or wall > 3", False),
        ("wall <= 3  # it's thin\n and wall >= 2.5", False),
        ("wood == '#8' and wood != 'a|b'  # a comment", True),
        ("not sum(2 * mix) <= 1", True),
        ("not wood in ['oak', 'a|b']", True),
    ],
)
def test_a_rule_means_what_it_says(rule, holds):
    assert np.all(rows_of(parse(rule, VARIABLES, len(POINT)), POINT).values <= 0) == holds


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("not 2 * mix <= 1", "comparison of arrays"),
        ("2 * mix != 1", "single values"),
        ("mix in [0, 1]", "mix is an array"),
        ("mix[True] <= 1", r"no mix\[True\]"),
        ("mix[None] <= 1", r"no mix\[None\]"),
        ("wood == oak", "in quotes, as in wood == 'oak'"),
        ("wall", "not a comparison"),
        ("wall =< 3", "with the = last"),
        ("(wall < 3) & coated", "`and` or `or`"),
        ("wall < 3 if coated else wall < 5", r"not \(a\) or b"),
        ("depth is None", "In place of `is`"),
        ("sum(mix[i] for i in [0, 1]) < 1", "no loops"),
    ],
)
def test_a_rule_that_could_be_misread_is_refused(rule, message):
    with pytest.raises(jdfo.InputError, match=message):
        parse(rule, VARIABLES, len(POINT))


def test_a_choice_takes_arrays_and_very_large_numbers():
    assert Choice(jnp.array([0.5, 2])) == Choice([0.5, 2.0])
    for values in [10**400, 1], [2**60, 2**60 + 1]:
        box = jdfo.BlackBox(None, variables=[Choice(values)], objectives=1)
        assert [box.design([position])[0] for position in (0, 1)] == values


class Material:
    def __init__(self, name=None):
        self.name = name


def test_an_object_without_a_text_is_labelled_by_its_name_or_class():
    assert Choice([Material("oak"), Material(), Material()])._labels == ("oak", "Material 2", "Material 3")


def test_a_float32_step_is_the_decimal_that_it_shows():
    box = jdfo.BlackBox(None, variables=[Real(0, 1, step=np.float32(0.1))], objectives=1)
    assert box.design([0.3]) == [0.3]


def test_a_design_finds_any_kind_of_choice():
    finish = enum.Enum("finish", "raw oiled")
    variables, *_ = read_variables({"a": Choice([np.zeros(2), np.ones(2)]), "b": Choice([(0, 1), (1, 0)])})
    assert as_points(variables, {"a": np.ones(2), "b": [1, 0]}, "x0").tolist() == [1, 1]
    variables, *_ = read_variables({"a": Choice([4, None]), "b": Choice(finish)})
    assert as_points(variables, [None, finish.oiled], "x0").tolist() == [1, 1]


def test_a_position_is_not_taken_for_a_value_nor_a_value_for_a_position():
    problem = jdfo.Problem(sum, variables={"depth": Choice([None, 2, 4])})
    designs = [problem.design([position]) for position in range(3)]
    assert designs == [{"depth": 0}, {"depth": 1}, {"depth": 2}]
    assert as_points(problem._variables, designs, "x0").tolist() == [[0], [1], [2]]
    assert as_points(problem._variables, {"depth": 2}, "x0").tolist() == [1]
    with pytest.raises(jdfo.InputError, match="Unknown choice of depth 1"):
        as_points(problem._variables, {"depth": 1}, "x0")


def test_jax_code_that_compares_a_choice_with_its_label_gets_a_warning(caplog):
    def cost(x):
        return jnp.where(x["wood"] == "ash", 0, 1)

    variables = {"wood": Choice(["oak", "ash"])}
    jdfo.BlackBox(cost, variables=variables, objectives=1)
    jdfo.Problem(lambda x: {"ash": x["wood"] == 1}, variables=variables, objectives="ash")
    assert not caplog.text
    jdfo.Problem(cost, variables=variables, feasible=lambda x: x["wood"] in ("oak", "elm"))
    assert "fun compares something with 'ash'. In a Problem, wood arrives as its position" in caplog.text
    assert "feasible compares something with 'oak'" in caplog.text


def test_limits_may_be_jax_numbers_and_maximize_a_set():
    limits = {"a": (None, jnp.array(2.0)), "c": jnp.array([0.0, 1.0])}
    box = jdfo.BlackBox(None, variables=WALL, objectives=["a", "b"], limits=limits, maximize={"b"})
    assert (box._named.limits, box.maximize) == ((("a", -np.inf, 2), ("c", 0, 1)), (False, True))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Choice(np.array(3)), "takes a list"),
        (lambda: Choice([1, "1"]), "would show both 1 and '1' as 1"),
        (lambda: jdfo.BlackBox(None, WALL, objectives=1), "as variables="),
        (lambda: jdfo.BlackBox(None, variables=WALL, objectives={"a": "min"}), "a list of names"),
        (lambda: jdfo.BlackBox(None, variables=WALL, objectives="a", limits={"wall": (0, 1)}), "in require"),
        (lambda: jdfo.BlackBox(None, variables=WALL, objectives="a", limits={"b": np.array(2)}), "a pair"),
        (lambda: jdfo.minimize(jdfo.Problem(sum, [0], [1], stochastic=True), budget=1), "argument key="),
        (
            lambda: jdfo.minimize(jdfo.Problem(sum, variables={"a": Real(0, None)}), budget=1),
            "a is .* 0.0 to",
        ),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(jdfo.InputError, match=message):
        make()


def test_a_batch_names_how_its_variables_differ():
    problems = [jdfo.Problem(lambda x: x, variables=Real(lower, 9, step=2)) for lower in (0, 1)]
    with pytest.raises(jdfo.InputError, match=r"in its variables: their names, .* stepped one\. A batch"):
        jdfo.problems.stack(problems)
