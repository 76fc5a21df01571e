"""COCO's suites in a sweep. The data for cocopp is compared with what COCO logs while it watches a run."""

import json
import pickle
import re
import sys
from pathlib import Path

import cocoex
import numpy as np
import pytest

import jdfo
from jdfo.sweep import _coco, _config
from jdfo.sweep._cocopp import _folder_names
from tests.sweep.small import files_in

BUDGET = 60
SUITE = {"name": "bbob-biobj", "functions": 2, "dimensions": 2, "instances": [1, 3], "lower": -5, "upper": 5}


def problems_of(entry):
    with _config.open_config({"solvers": ["dms"], "problems": [entry], "budget": BUDGET}) as config:
        return {label: labelled.problem for label, labelled in config.problems.items()}


def texts_in(folder, pattern="*"):
    """Without each problem's index, which depends on the instances with which its suite was opened."""
    paths = (path for path in Path(folder).rglob(pattern) if path.is_file())
    return {path.relative_to(folder): re.sub(r"index = \d+", "", path.read_text()) for path in paths}


def watch(suite, observer, function, instances, seeds, **bounds):
    """The usual COCO experiment, into exdata/dms."""
    observer = cocoex.Observer(observer, "result_folder: dms algorithm_name: dms")
    problems = cocoex.Suite(suite, "", "")
    for instance in instances:
        for seed in seeds:
            problem = problems.get_problem_by_function_dimension_instance(function, 2, instance, observer)
            jdfo.minimize(jdfo.problems.from_coco(problem, **bounds), "dms", budget=BUDGET, seed=seed)
            problem.free()


def test_the_data_is_what_coco_logs_of_the_same_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = {"solvers": ["dms"], "problems": [SUITE], "seeds": 1, "budget": BUDGET}
    jdfo.sweep.run(config, "my sweep", cocopp=True)
    stored = jdfo.sweep.run(config | {"seeds": 2}, "my sweep", cocopp=True)
    assert stored.problems == ("bbob-biobj_f02_i01_d02", "bbob-biobj_f02_i03_d02")
    assert json.loads(Path("my sweep/sweep.json").read_text())["format"] == 2
    assert [path.name for path in tmp_path.iterdir()] == ["my sweep"]
    watch("bbob-biobj", "bbob-biobj", 2, [1, 3], [0, 1], lower=-5, upper=5)
    expected = texts_in("exdata/dms")
    assert {".info", ".dat", ".tdat", ".adat"} <= {path.suffix for path in expected}
    assert texts_in("my sweep/cocopp/bbob-biobj/dms") == expected

    before = files_in("my sweep")
    with pytest.raises(jdfo.InputError, match="'bbob-biobj_f02_i01_d02', lower was"):
        jdfo.sweep.run(config | {"problems": [SUITE | {"lower": -4}]}, "my sweep")
    assert files_in("my sweep") == before


@pytest.mark.thorough
@pytest.mark.parametrize("suite", ["bbob", "bbob-constrained"])
def test_the_data_of_one_objective(tmp_path, monkeypatch, suite):
    monkeypatch.chdir(tmp_path)
    entry = {"name": suite, "functions": 3, "dimensions": 2, "instances": 2}
    jdfo.sweep.run({"solvers": ["dms"], "problems": [entry], "budget": BUDGET}, "out", cocopp=True)
    watch(suite, "bbob", 3, [2], [0])

    def best_so_far(folder, pattern):
        """The counts of evaluations, and the best value. The other columns describe the last point."""
        (text,) = texts_in(folder, pattern).values()
        return [line.split()[:3] for line in text.splitlines()]

    for pattern in "*.dat", "*.tdat":
        assert best_so_far(f"out/cocopp/{suite}/dms", pattern) == best_so_far("exdata/dms", pattern)
    assert texts_in(f"out/cocopp/{suite}/dms", "*.info") == texts_in("exdata/dms", "*.info")


def test_an_entry_chooses_problems_that_another_process_can_open():
    chosen = problems_of(
        {"name": "BBOB-biobj", "functions": ["54-55", 1], "dimensions": "3-5", "instances": 7}
    )
    assert list(chosen) == [f"bbob-biobj_f{f:02}_i07_d{n:02}" for n in (3, 5) for f in (54, 55, 1)]
    problem, x = chosen["bbob-biobj_f55_i07_d03"], np.array([1.0, -2, 3])
    suite = cocoex.Suite("bbob-biobj", "instances: 7", "")
    own = suite.get_problem("bbob-biobj_f55_i07_d03")
    assert pickle.loads(pickle.dumps(problem.fun))(x).f.tolist() == own(x).tolist()
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([-100] * 3, [100] * 3)


def test_the_defaults_are_those_of_coco():
    expected = cocoex.Suite("bbob", "", "dimensions: 2").ids()
    assert list(problems_of({"name": "bbob", "dimensions": 2})) == expected


def test_bounds_leave_the_integers_alone():
    entry = SUITE | {"name": "bbob-biobj-mixint", "dimensions": 5, "instances": 1}
    (problem,) = problems_of(entry).values()
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([0, 0, 0, 0, -5], [1, 3, 7, 15, 5])
    assert list(problem.integer) == [True] * 4 + [False]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"functions": "50-56"}, "functions: bbob-biobj has no function 56. It has 1 to 55"),
        ({"dimensions": [2, 4]}, "no dimension 4. It has 2, 3, 5, 10, 20, 40"),
        ({"instances": 0}, "each instance must be at least 1"),
        ({"instances": "3-1"}, "is empty"),
        ({"instances": "all"}, 'a range such as "1-5"'),
        ({"functions": "1-55", "dimensions": "2-40", "instances": "1-1000"}, "330,000 problems"),
        ({"lower": [-5, -5]}, "lower must be one finite number"),
        ({"lower": 6}, "lower"),
        ({"function": 1}, "Did you mean 'functions'"),
        ({"starts": [[0, 0, 0]]}, "bbob-biobj_f02_i01_d02: "),
        ({"name": "bbob-noisy"}, "its noise does not follow"),
    ],
)
def test_bad_entries(change, message):
    with pytest.raises(jdfo.InputError, match=message):
        problems_of(SUITE | change)


def test_without_the_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "cocoex", None)
    monkeypatch.setattr("jdfo.sweep._coco_entries.open_suite", _coco.open_suite.__wrapped__)
    with pytest.raises(jdfo.InputError, match="pip install coco-experiment"):
        problems_of("bbob-biobj")


def test_cocopp_needs_a_suite(tmp_path):
    with pytest.raises(jdfo.InputError, match="this sweep has none"):
        jdfo.sweep.run({"solvers": ["dms"], "problems": ["dms/BK1"], "budget": 9}, tmp_path, cocopp=True)
    assert not files_in(tmp_path)


def test_solvers_get_distinct_plain_folders():
    names = list(_folder_names(("a b", "A/B", "ёж", "еж", "../x")).values())
    assert (names[0], names[-1], len({name.lower() for name in names})) == ("a-b", "x", 5)
    assert all(name.isascii() and name.replace("-", "").isalnum() for name in names)
