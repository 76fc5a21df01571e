"""What a config may say, and how a wrong one is refused."""

import codecs
from pathlib import Path

import numpy as np
import pytest

import jdfo
from jdfo.sweep import _config
from tests.support import SPHERES
from tests.sweep.small import MODEL, SMALL, SMALL_TOML


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(config):
    if isinstance(config, str | bytes):
        Path("c.toml").write_bytes(config.encode() if isinstance(config, str) else config)
        config = "c.toml"
    with _config.open_config(config) as opened:
        return opened


def toml(**changes):
    lines = {"solvers": '["dms"]', "problems": '["ZDT1"]', "seeds": "2", "budget": "100"} | changes
    return "".join(f"{key} = {value}\n" for key, value in lines.items() if value is not None)


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + SMALL_TOML.encode(),
        SMALL_TOML.replace("\n", "\r\n").encode(),
        SMALL_TOML.replace("\n", "\r").encode(),
        *(("# é\r\n" + SMALL_TOML).encode(name) for name in ["utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
        codecs.BOM_UTF16_BE + SMALL_TOML.encode("utf-16-be"),
        SMALL_TOML.upper().encode(),
        SMALL_TOML.lower().replace("200", "2e2").encode(),
    ],
)
def test_however_the_file_was_saved(data):
    config = read(data)
    assert list(config.run_keys()) == list(read(SMALL).run_keys())
    assert (config.budget, len(list(config.run_keys()))) == (200, 4)


def test_lists_of_options_make_a_grid():
    grid = '{Name = "DMS", CONTRACTION = [0.25, 0.5], capacity = [8, 64], poll = "Opportunistic"}'
    own = '{name = "dms", paper = true, min_step = [0.1, 1], label = "old"}'
    solvers = read(toml(solvers=f'["dms", {grid}, {own}]')).solvers
    assert list(solvers)[:3] == [
        "dms",
        "dms(capacity=8, contraction=0.25, poll=opportunistic)",
        "dms(capacity=8, contraction=0.5, poll=opportunistic)",
    ]
    assert list(solvers)[5:] == ["old(min_step=0.1)", "old(min_step=1.0)"]
    assert solvers["old(min_step=0.1)"].solver == jdfo.DMS(paper=True, min_step=0.1)


@pytest.mark.parametrize(
    ("problems", "labels"),
    [
        ('"zdt1"', ["ZDT1"]),
        ('["ZDT2", "zdt[1-3]"]', ["ZDT2", "ZDT1", "ZDT3"]),
        ('["mop[12]", "Constrained"]', ["dms/MOP1", "dms/MOP2", "BNH", "TNK", "OSY", "welded-beam"]),
        ('[{name = "DTLZ2", M = [2, 4]}]', ["DTLZ2(m=2)", "DTLZ2(m=4)"]),
        ('[{name = "ZDT[12]", n = 3}]', ["ZDT1(n=3)", "ZDT2(n=3)"]),
        ('[{name = "lovison5", beta = [1, 2, 3]}]', ["dms/lovison5(beta=#1)"]),
    ],
)
def test_names_patterns_suites_and_options(problems, labels):
    assert list(read(toml(problems=problems)).problems) == labels


def test_a_file_is_found_beside_the_config_and_runs_once(capsys):
    Path("study").mkdir()
    Path("study/model.py").write_text(MODEL + "print('loaded')\nother = jdfo.problems.get('SP1')\n")
    Path("study/c.toml").write_text(
        toml(problems='["model.py:other", {name = "model.py:problem", params = [1, 2.5]}]')
    )
    problems = read(Path("study/c.toml")).problems
    assert list(problems) == ["other", "model(params=1)", "model(params=2.5)"]
    assert [repr(labelled.problem.params) for labelled in problems.values()] == ["None", "1.0", "2.5"]
    assert capsys.readouterr().out == "loaded\n"


def test_objects_stand_for_names():
    solvers = [jdfo.DMS(paper=True, capacity=9), {"name": jdfo.MultiGLODS(), "label": "mine"}]
    config = read(SMALL | {"solvers": solvers, "problems": [SPHERES], "seeds": np.array([7, 3])})
    assert [(key.solver, key.problem, key.seed) for key in config.run_keys()] == [
        (solver, "two_spheres", seed) for solver in ["dms(paper=true, capacity=9)", "mine"] for seed in [7, 3]
    ]


def test_random_starts_fill_the_box_and_depend_on_the_seed_alone():
    problem = jdfo.Problem(SPHERES.fun, [-0.5, 10, 3], [2.5, 14, 3], integer=[True, False, False])
    (labelled,) = read(SMALL | {"problems": [problem], "starts": "Random"}).problems.values()
    starts = np.array([labelled.x0(seed, None) for seed in range(900)])
    np.testing.assert_allclose(np.bincount(starts[:, 0].astype(int)), 300, atol=45)
    np.testing.assert_allclose(np.histogram(starts[:, 1], 4, (10, 14))[0], 225, atol=45)
    assert set(starts[:, 2]) == {3}
    assert starts[5, 1] == 10 + 4 * np.random.default_rng(5).random(2)[1]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (toml(budgt="5"), "c.toml, line 5, budgt: Unknown key 'budgt'. Did you mean 'budget'"),
        (
            toml(solvers='["dms", "nsga"]'),
            "line 1, solvers, entry 2: Unknown solver 'nsga'. Did you mean 'nsga2'",
        ),
        (
            toml(problems='["ZDT11"]'),
            "line 2, problems, entry 1: Unknown problem 'ZDT11'. Did you mean 'ZDT1'",
        ),
        (toml(problems='["ZTD*"]'), "line 2, problems, entry 1: Unknown problems 'ZTD.'. Did you mean 'ZDT"),
        (toml(solvers='[{name = "dms", capacty = 3}]'), "entry 1, capacty: .*Did you mean 'capacity'"),
        (toml(solvers='[{name = "dms", contraction = [0.5, 2]}]'), "contraction, entry 2: .*below 1, not 2"),
        (toml(solvers='[{name = "dms", contraction = [[0.5, 0.2]]}]'), "contraction holds several values"),
        (toml(solvers='[{nmae = "dms"}]'), "needs a name.*It has nmae"),
        (toml(solvers="[3]"), "solvers, entry 1: solver must be a name"),
        (toml(solvers="[]"), "line 1, solvers: The list is empty"),
        (toml(problems="[3]"), "problems, entry 1: Expected a problem's name"),
        (toml(problems='[{name = "ZDT1", m = 3}]'), "entry 1, m: Unknown option 'm'"),
        (toml(problems='[{name = "ZDT1", n = 0}]'), "problems, entry 1: n must be at least"),
        (toml(problems='[{name = "ZDT*", label = "z"}]'), "cannot share one label"),
        (
            toml(problems='["ZDT1", {name = "ZDT2", label = "zdt1"}]'),
            "entry 2: An earlier entry is also called",
        ),
        (toml(problems='["none.py:p"]'), "entry 1: Cannot read none.py"),
        (toml(budget='"2000"'), "line 4, budget: budget must be a whole number"),
        (toml(budget="2.5"), "budget must be a whole number"),
        (toml(budget=None), "budget is missing"),
        (toml(Budget="5"), "given twice"),
        (toml(seeds="0"), "line 3, seeds: seeds must be at least 1"),
        (toml(seeds="true"), "seeds must be a whole number"),
        (toml(seeds="[1, -1]"), "seeds, entry 2: a seed must be at least 0"),
        (toml(seeds="[1, 1]"), "The seed 1 is listed twice"),
        (toml(starts='"randon"'), "Did you mean 'random'"),
        (toml(starts="[0.5, 0.5]"), "starts, entry 1: ZDT1: starts is a list of points"),
        (toml(starts="[[0.5, 0.5]]"), r"starts, entry 1: ZDT1: x0 has shape \(2,\)"),
        (toml(dtype='"float16"'), "Unknown dtype"),
        (toml(memory="4"), 'memory must be an amount with its unit, such as "4 GB"'),
        (toml(memory='"0.5 GB"'), "memory must be above the 1 GB"),
        (toml(solvers="[dms]"), r"c.toml is not valid TOML: .*line 1"),
        (b"# caf\xe9\n", "line 1: the byte 0xe9 is not valid"),
        ("", "solvers is missing"),
        (toml(seeds="1e15"), "1,000,000,000,000,000 runs.*may have 100,000 runs"),
        (toml(seeds="10", budget="2e9"), "20,000,000,000 evaluations. One sweep may have"),
        (
            toml(
                solvers=f'[{{name = "dms", capacity = {[*range(9, 999)]}, cache_size = {[*range(99, 999)]}}}]'
            ),
            "891,000 solvers",
        ),
    ],
    ids=lambda value: value[:40] if "=" not in str(value) else "",
)
def test_a_wrong_config_is_refused_before_anything_is_written(config, message):
    Path("c.toml").write_bytes(config.encode() if isinstance(config, str) else config)
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.sweep.run("c.toml", "out")
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("code", "entry", "message"),
    [
        ("1 / 0", {}, "model.py, line 1: ZeroDivisionError"),
        (MODEL.replace("x @ x,", "float(x[0]),"), {}, "model.py, line 5: fun could not be traced"),
        (MODEL, {"params": ["far"]}, "each like the problem's own, 1.0. 'far' is not"),
        (MODEL.replace("[2, 2]", "None"), {}, r"x\[0\] is unbounded.*starts = "),
    ],
)
def test_a_broken_problem_file_is_refused(code, entry, message):
    Path("model.py").write_text(code)
    with pytest.raises(jdfo.InputError, match=f"config, problems, entry 1.*{message}"):
        jdfo.sweep.run(SMALL | {"problems": [{"name": "model.py"} | entry]}, "out")


@pytest.mark.parametrize("name", ["quick", "auto", "bayes"])
def test_the_shipped_configs_are_valid(name):
    config = read(Path(__file__).parents[2] / "configs" / f"{name}.toml")
    assert len(config.problems) == {"quick": 9, "auto": 100, "bayes": 100}[name]
