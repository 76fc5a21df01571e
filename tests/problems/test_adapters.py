"""Problems of pymoo and COCO, taken as they are."""

import cocoex
import numpy as np
import pandas as pd
import pytest
from pymoo.constraints.as_obj import ConstraintsAsObjective
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem
from pymoo.problems.single.traveling_salesman import create_random_tsp_problem

import jdfo
from jdfo.cli import main
from jdfo.problems import from_coco, from_pymoo
from jdfo.simulators.known_points.known import read_known
from tests.core.lattice import LatticeSearch
from tests.simulators.starts_first import StartsFirst


class Mixed(ElementwiseProblem):
    def __init__(self, first="length"):
        variables = {
            first: Real(bounds=(0, 2)), "bolts": Integer(bounds=(1, 4)), "coated": Binary(),
            "metal": Choice(options=["steel", "brass", "lead"]),
        }  # fmt: skip
        super().__init__(vars=variables, n_obj=2)

    def _evaluate(self, x, out, *_, **__):
        length, bolts, coated, metal = x.values()
        assert (type(bolts), type(coated)) == (int, bool)
        penalty = {"steel": 1, "brass": 0, "lead": 2}[metal] + (not coated) + abs(bolts - 3)
        out["F"] = [length + penalty, 2 - length + penalty]


class Table(Problem):
    def __init__(self):
        super().__init__(n_var=2, n_obj=2, n_eq_constr=1, xl=0, xu=3, vtype=int)

    def _evaluate(self, x, out, *_, **__):
        out["F"], out["H"] = np.array([5, 3, 1, 0])[x], x.sum(axis=1) - 3


def coco(suite, dimension):
    return cocoex.Suite(suite, "instances: 1", f"dimensions: {dimension} function_indices: 1")


def test_a_pymoo_problem_gives_the_run_of_its_twin_in_the_catalogue():
    theirs, ours = (
        jdfo.minimize(p, LatticeSearch(), budget=60) for p in (get_problem("bnh"), jdfo.problems.get("BNH"))
    )
    for part in "xfg":
        np.testing.assert_allclose(getattr(theirs.history, part), getattr(ours.history, part), atol=1e-12)


def test_whole_numbers_and_equalities_carry_over():
    result = jdfo.minimize(Table(), LatticeSearch(), budget=100)
    assert result.f.tolist() == [[0, 5], [1, 3], [3, 1], [5, 0]]


def test_mixed_variables_keep_their_types_and_names():
    front = pd.DataFrame(jdfo.minimize(Mixed(), "dms", budget=300).table())
    assert front[["bolts", "coated", "metal"]].drop_duplicates().to_numpy().tolist() == [[3, 1, "brass"]]
    assert (front.length.min(), front.length.max()) == (0, 2)


class Bolts(ElementwiseProblem):
    def __init__(self):
        variables = {"length": Real(bounds=(0, 2)), "size": Choice(options=[2.0, 1.0, 8.0])}
        super().__init__(vars=variables, n_obj=2)

    def _evaluate(self, x, out, *_, **__):
        out["F"] = [x["length"] + x["size"], 2 - x["length"]]


def test_x_holds_the_index_of_an_option_even_if_it_is_a_number(tmp_path):
    box = from_pymoo(Bolts(), feasible=lambda x: x[1] != 2)
    assert (box.lower.tolist(), box.upper.tolist(), box.integer) == ([0, 0], [2, 2], (False, True))
    assert box.fun(np.array([0.5, 2])).f.tolist() == [8.5, 1.5]
    assert box.design([0.5, 2]) == {"length": 0.5, "size": 8}
    for sizes, indices in (["1.0", "2.0"], [1]), (["0", "1"], [0, 1]), (["2", "8", "1"], [0, 1]):
        (tmp_path / "a.csv").write_text("length,size,f1,f2\n" + "".join(f"0.5,{s},1,1\n" for s in sizes))
        assert read_known(tmp_path / "a.csv", box, box._counts)[0].x[:, 1].tolist() == indices


@pytest.mark.thorough
def test_a_journal_that_holds_indices_goes_on_with_a_solver_without_moves_for_choices(tmp_path):
    box, run = from_pymoo(Bolts()), {"solver": "amosa", "journal": tmp_path / "run.jsonl"}
    by_index = jdfo.BlackBox(box.fun, [0, 0], [2, 2], integer=[False, True], objectives=2, name="Bolts")
    first = jdfo.minimize(by_index._with(_columns=box._columns), budget=20, **run)
    for _ in range(2):
        longer = jdfo.minimize(box, budget=30, **run)
        np.testing.assert_array_equal(longer.history.x[:20], first.history.x)
        assert run["journal"].read_text().count('"x"') == longer.evaluations == 30
    table = longer.history.table()
    np.testing.assert_array_equal(table["size"].astype(float) + table["length"], table["f1"])


def test_a_variable_cannot_hide_an_objectives_column():
    assert list(jdfo.minimize(Mixed("f1"), "dms", budget=5).table()) == ["x1", "x2", "x3", "x4", "f1", "f2"]


def test_every_entry_point_takes_one(tmp_path):
    problem = get_problem("bnh")
    alone = jdfo.minimize(problem, "dms", budget=20)
    many = jdfo.minimize_many(problem, "dms", budget=20, seeds=[0])[0]
    in_workers = jdfo.minimize(from_pymoo(problem, timeout=60), "dms", budget=20)
    sweep = jdfo.sweep.run({"solvers": ["dms"], "problems": [problem], "budget": 20}, tmp_path / "sweep")
    for f in many.f, in_workers.f, sweep.runs[0].front():
        assert sorted(f.tolist()) == alone.f.tolist()
    assert pd.DataFrame(sweep.table())[["problem", "evaluations"]].to_numpy().tolist() == [["BNH", 20]]
    assert jdfo.Campaign(problem, "dms", budget=20).ask()[0].tolist() == alone.history.x[0].tolist()
    (tmp_path / "model.py").write_text("from pymoo.problems import get_problem\nbeam = get_problem('bnh')\n")
    assert main(["solve", f"{tmp_path}/model.py", "--solver=dms", "--budget=20", f"--out={tmp_path}"]) == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "front.csv")[["f1", "f2"]], alone.f)


@pytest.mark.parametrize(
    ("suite", "dimension"), [("bbob-biobj", 2), ("bbob-constrained", 2), ("bbob-biobj-mixint", 5)]
)
def test_coco_counts_exactly_the_budget_and_agrees_with_the_result(suite, dimension):
    problems = coco(suite, dimension)
    problem = problems[0]
    result = jdfo.minimize(problem, StartsFirst(), budget=60, x0=problem.initial_solution)
    assert problem.evaluations == 60
    assert problem.evaluations_constraints == 60 * bool(problem.number_of_constraints)
    assert (result.x[:, : problem.number_of_integer_variables] % 1 == 0).all()
    np.testing.assert_array_equal(np.atleast_1d(problem(result.x[0])), result.f[0])
    if problem.number_of_constraints:
        assert problem.constraint(result.x[0]).max() <= 0


def test_cocos_bounds_can_be_narrowed():
    problems = coco("bbob-biobj", 2)
    box = from_coco(problems[0], lower=-5, upper=[5, 4])
    assert (box.lower.tolist(), box.upper.tolist()) == ([-5, -5], [5, 4])


def test_bad_input_is_named():
    problems = coco("bbob-biobj", 2)
    freed = problems[0]
    freed.free()
    for call, message in [
        (lambda: from_coco(freed), "has been freed"),
        (lambda: from_coco(problems), "must be a cocoex.Problem"),
        (lambda: from_pymoo(Mixed), "must be an instance"),
        (lambda: from_pymoo(Problem()), "n_var = -1"),
        (lambda: jdfo.minimize(Problem(n_var=2), budget=5), "unbounded"),
    ]:
        with pytest.raises(jdfo.InputError, match=message):
            call()


def test_pymoos_constraint_wrappers_give_pymoos_values():
    x = np.array([20.0, 0.5])
    for wrapper in ConstraintsAsPenalty, ConstraintsAsObjective:
        problem = wrapper(get_problem("g6"))
        (evaluated,) = Evaluator().eval(problem, Population.new(X=x[None]))
        np.testing.assert_array_equal(jdfo.problems.from_pymoo(problem).fun(x).f, evaluated.F)


def test_a_permutation_problem_is_refused():
    with pytest.raises(jdfo.InputError, match="a permutation, which jdfo does not support"):
        jdfo.minimize(create_random_tsp_problem(6), budget=10)


def test_a_constrained_coco_problem_starts_at_its_feasible_point():
    suite = cocoex.Suite("bbob-constrained", "instances: 1", "dimensions: 2")
    problem = suite[0]
    result = jdfo.minimize(problem, "dms", budget=1)
    np.testing.assert_array_equal(result.x, [problem.initial_solution])
    assert jdfo.problems.from_coco(problem, lower=4.99, upper=5)._start is None
