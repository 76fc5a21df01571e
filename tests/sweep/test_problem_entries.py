"""What an entry of `problems` can ask for: the newer suites, a shift and a rotation, and a true front."""

import numpy as np
import pandas as pd
import pytest

import jdfo
from jdfo import problems
from jdfo.core.errors import InputError
from jdfo.files.config import ConfigValue
from jdfo.problems._given_fronts import true_front_of
from jdfo.sweep import _config
from jdfo.sweep._problem_entries import problem_entries
from tests.sweep.small import MODEL

T = np.linspace(0, 1, 5)
FRONT = np.column_stack([2 * T**2, 2 * (1 - T) ** 2])  # of MODEL
NAMED = """
import jdfo

def fun(x):
    return {"cost": x[0], "gain": x[0] - x[1], "stress": x[1]}

problem = jdfo.BlackBox(
    fun, [0, 0], [1, 1], objectives=["cost", "gain"], maximize="gain", limits={"stress": (None, 0.5)}
)
"""


@pytest.fixture(autouse=True)
def in_a_folder_with_models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL, encoding="utf-8")
    (tmp_path / "named.py").write_text(NAMED, encoding="utf-8")


def config(*entries):
    return {"solvers": ["dms"], "problems": list(entries), "budget": 60}


def expanded(*entries):
    with _config.open_config(config(*entries)) as parsed:
        return {label: each.problem for label, each in parsed.problems.items()}


def names(entry):
    return [each.base for each in problem_entries(ConfigValue(entry), None)]


def model():
    return jdfo.Problem(lambda x, far: (x @ x, (x - far) @ (x - far)), [-2, -2], [2, 2], params=1.0, name="m")


@pytest.mark.parametrize(
    ("entry", "count", "first", "last"),
    [
        # These five are as in the release.
        ("*", 134, "ZDT1", "dms/ZLT1"),
        ("WFG*", 9, "dms/WFG1", "dms/WFG9"),
        ("*WFG?", 9, "dms/WFG1", "dms/WFG9"),
        ("M*", 11, "dms/MHHM1", "dms/MOP7"),
        ("wfg2", 1, "dms/WFG2", "dms/WFG2"),
        ("wfg", 9, "wfg/WFG1", "wfg/WFG9"),
        ("wfg/*", 9, "wfg/WFG1", "wfg/WFG9"),
        ({"name": "WFG[45]", "M": 5}, 2, "wfg/WFG4", "wfg/WFG5"),
        ({"name": "WFG4", "k": 6}, 1, "wfg/WFG4", "wfg/WFG4"),
        ({"name": "WFG4", "rotate": True}, 1, "dms/WFG4", "dms/WFG4"),
        ("uf*", 10, "UF1", "UF10"),
        ("RE2?", 5, "RE21", "RE25"),
        ("MW", 14, "MW1", "MW14"),
    ],
)
def test_newer_suites_are_reached_without_changing_what_a_pattern_meant(entry, count, first, last):
    found = names(entry)
    assert (len(found), found[0], found[-1]) == (count, first, last)


def test_shift_rotate_and_instance_make_a_grid():
    found = expanded(
        {"name": "BK1", "rotate": [False, True]}, {"name": "SP1", "shift": True, "instance": [1, 4]}
    )
    assert list(found) == [
        "dms/BK1(rotate=false)", "dms/BK1(rotate=true)",
        "dms/SP1(shift=true, instance=1)", "dms/SP1(shift=true, instance=4)",
    ]  # fmt: skip
    bk1, sp1 = problems.get("BK1"), problems.get("SP1")
    assert [problem.fun for problem in found.values()] == [
        bk1.fun,
        problems.transformed(bk1, rotate=True).fun,
        *(problems.transformed(sp1, shift=True, instance=i).fun for i in (1, 4)),
    ]


def test_a_given_front_is_stored_scored_by_and_replaced_without_new_runs(tmp_path):
    # The runs cannot reach this front, so it shows in every figure.
    far = np.array([[-4.0, 0], [0, -4]])
    entry = {"name": "model.py", "label": "m", "shift": True}
    first = jdfo.sweep.run(config(entry), "out")
    assert first.true_front("m") is None
    for front in FRONT, far:
        np.savetxt("front.txt", front)
        sweep = jdfo.sweep.run(config(entry | {"true_front": "front.txt"}), "out")
        np.testing.assert_array_equal(sweep.true_front("m"), front)
        assert [run.seconds for run in sweep.runs] == [first.runs[0].seconds]

    jdfo.sweep.report("out")
    (scores,) = pd.read_csv(tmp_path / "out/tables/runs.csv").itertuples()
    expected = jdfo.metrics.igd_plus((sweep.runs[0].front() + 4) / 4, (far + 4) / 4)
    assert scores.igd_plus == pytest.approx(expected, rel=1e-5)
    with pytest.raises(InputError, match="For the problem 'm', there is a change in its function's values"):
        jdfo.sweep.run(config(entry | {"instance": 2}), "out")


def test_another_instance_of_a_black_box_conflicts_with_the_stored_runs():
    entry = {"name": "named.py", "label": "n", "rotate": True}
    for _ in range(2):
        assert jdfo.sweep.run(config(entry), "out").runs[0].points
    with pytest.raises(InputError, match=r"For the problem 'n', there is a change in .*instance"):
        jdfo.sweep.run(config(entry | {"instance": 2}), "out")


@pytest.mark.parametrize(
    "text",
    [
        "cost,gain\n0,0\n0.5,0.5\n0.75,0.25\n1,1\n",
        "Gain;stress;Cost (EUR)\r\n1;0;1\r\n0,5;0;0,5\r\n0;0;0\r\n",
        "# the front\n0.0 0.0\n0.5 0.5\n1.0 1.0\n",
    ],
)
def test_a_file_is_read_by_name_and_in_the_problems_own_signs(text, tmp_path):
    (tmp_path / "front.csv").write_bytes(text.encode())
    (problem,) = expanded({"name": "named.py", "true_front": "front.csv"}).values()
    assert true_front_of(problem).tolist() == [[0, 0], [0.5, 0.5], [1, 1]]


def test_a_path_may_name_the_problem_and_is_relative_to_the_config(tmp_path):
    (folder := tmp_path / "study").mkdir()
    np.save(folder / "dms-MOP3.npy", FRONT)
    np.save(folder / "dms-MOP4.npy", 2 * FRONT)
    text = (
        'solvers = ["dms"]\nbudget = 9\nproblems = ["MOP3", {name = "MOP[34]", true_front = "{problem}.npy"}]'
    )
    (folder / "study.toml").write_text(text, encoding="utf-8")
    with _config.open_config(folder / "study.toml") as parsed:
        fronts = [each.problem.true_front() for each in parsed.problems.values()]
    np.testing.assert_array_equal(fronts, [FRONT, 2 * FRONT])


@pytest.mark.parametrize(
    "front", [FRONT.tolist(), FRONT[::-1], pd.DataFrame({"f2": FRONT[:, 1], "note": "a", "f1": FRONT[:, 0]})]
)
def test_a_front_from_python_stays_with_the_problem(front):
    problem = problems.transformed(problems.with_true_front(model(), front), shift=True)
    np.testing.assert_array_equal(true_front_of(*expanded(problem).values()), FRONT)


def test_one_objective_has_an_optimal_value():
    problem = jdfo.BlackBox(sum, [0], [1], objectives=1, maximize=True)
    assert true_front_of(problems.with_true_front(problem, 1)).tolist() == [[1]]


def test_a_front_is_not_used_for_other_params(caplog):
    found = expanded({"name": problems.with_true_front(model(), FRONT), "params": [1, 2]})
    assert [true_front_of(each) is None for each in found.values()] == [False, True]
    assert "belongs to its own params, so it is not used for 2" in caplog.text


def test_a_front_that_is_mostly_dominated_gets_a_warning(caplog):
    problems.with_true_front(model(), FRONT * [1, -1])
    assert "4 of the 5 points given as the true front of m are dominated" in caplog.text


@pytest.mark.parametrize(
    ("front", "message"),
    [
        (FRONT.T, r"shape \(2, 5\)\. m has 2 objectives"),
        ([1, 2], r"shape \(2,\)"),
        ([], "no points"),
        ([[0, 1], [2]], "not a table of real numbers"),
        ([["a", "b"]], "not a table of real numbers"),
        (1j * FRONT, "not a table of real numbers"),
        ([[0, 1], [1, np.inf]], "In row 2 of the true front, f2 is inf"),
        ({"f1": [0], "mass": [1]}, "no column 'f2'"),
        ("front.csv", "not a file"),
    ],
)
def test_a_bad_front_is_refused(front, message):
    with pytest.raises(InputError, match=message):
        problems.with_true_front(model(), front)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("f.csv", "cost,gain\n0,0\n1,\n", r"f\.csv, line 3: gain has no finite value"),
        ("f.csv", "cost,gain,stress\n0,0,0\n1,1,0.6\n", "line 3: this point violates a constraint"),
        ("f.csv", "cost,mass\n0,0\n", "lacks gain"),
        ("f.csv", "cost,gain\n", r"f\.csv: The true front has no points"),
        ("f.npy", "cost,gain\n0,0\n", r"Cannot read f\.npy"),
        ("other.csv", None, r"true_front: There is no file other\.csv"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(name, text, message, tmp_path):
    if text is not None:
        (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        expanded({"name": "named.py", "true_front": name})


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"name": "re", "shift": True}], "entry 1: RE22 cannot be shifted: x1 is a choice"),
        ([{"name": "BK1", "shift": 0}], "shift must be true or false, not 0"),
        ([{"name": "BK1", "instance": 2}], "instance: It chooses a shift or a rotation"),
        (
            [{"name": "zdt", "true_front": "front.csv"}],
            r"5 problems, which cannot share a front\. Put \{problem\}",
        ),
        ([{"name": "model.py", "params": [1, 2], "true_front": FRONT}], "params has 2 values, whose fronts"),
        (
            [{"name": "BK1", "true_front": f} for f in (FRONT, 2 * FRONT)],
            "gives 'dms/BK1' another true front",
        ),
        ([{"name": "BK1", "true_front": True}], "true_front: The true front has shape"),
    ],
)
def test_a_bad_entry_is_refused_with_its_place(entries, message):
    with pytest.raises(InputError, match=message):
        expanded(*entries)
