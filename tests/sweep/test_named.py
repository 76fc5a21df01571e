"""Sweeps over problems with variables, rules, named outputs and noise."""

import csv

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import jdfo
from jdfo.simulators.description import rules_of
from jdfo.sweep import _config, _identity, _imported_files
from tests.simulators.beam import DENSITY, VARIABLES, problem
from tests.support import LOWER, UPPER, two_spheres


def opened(box, **config):
    return _config.open_config({"problems": [box], "solvers": ["dms"], "budget": 50} | config)


def description(box):
    with opened(box) as config:
        return config.problem_descriptions[box.name]


def noisy(x, key):
    mass = jnp.array(list(DENSITY.values()))[x["material"]] * x["d"] * x["D"]
    return {"mass": mass, "$sag$": 1 / mass + 0.01 * jax.random.normal(key), "stress": 300 * x["mix"][1]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"variables": VARIABLES | {"material": jdfo.Choice([*DENSITY][::-1])}}, "its variables"),
        ({"variables": VARIABLES | {"D": jdfo.Real(1, 100)}}, "its variables"),
        ({"limits": {"stress": (None, 200)}}, "its objectives or limits"),
        ({"objectives": ["mass", "heat"]}, "its objectives or limits"),
        ({"stochastic": True}, "stochastic was"),
    ],
)
def test_the_identity_covers_the_definition(changes, message):
    usual, changed = description(problem()), description(problem(**changes))
    assert not _identity.difference(usual, description(problem()))
    assert message in _identity.difference(usual, changed)
    assert message in _identity.difference(changed, usual)


def test_random_starts_follow_the_scales():
    with opened(problem(), starts="random") as config:
        x = np.array([config.problems["beam"].x0(seed, None) for seed in range(600)])
    assert set(x[:, 1]) == {k / 10 for k in range(1, 11)}
    assert np.bincount(x[:, 0].astype(int)) == pytest.approx([100] * 6, abs=30)
    assert np.mean(x[:, 2] < 10) == pytest.approx(0.5, abs=0.06)


def test_a_start_may_hold_labels():
    starts = [["mean", 0.2, 5, 0, 1], {"material": "#8", "d": 1, "D": 2, "mix": [1, 0]}]
    with opened(problem(), starts=starts) as config:
        assert config.problems["beam"].starts == [[3, 0.2, 5, 0, 1], [4, 1, 2, 1, 0]]


def test_an_imported_front_goes_by_names_labels_and_limits(tmp_path, caplog):
    def imported(text, box):
        (tmp_path / "front.csv").write_text(text)
        with opened(box, fronts=[{"label": "other", "files": str(tmp_path / "front.csv")}]) as config:
            return _imported_files.read_fronts(config)[0].arrays

    rows = "mean,0.2,5,0,1,1,9,240\n#8,0.2,5,0,1,0,0,260\nglass,0.2,5,0,1,0,0,0\n007,0.2,5,0,1,9,1,10\n"
    front = imported("material,d,D,mix[0],mix[1],mass,sag,stress\n" + rows, problem())
    assert (front["x"][:, 0].tolist(), front["f"].tolist()) == ([3, 5], [[1, 9], [9, 1]])
    assert "1 row left out" in caplog.text
    limited = problem(limits={"stress": (100, 250), "mass": (None, 5)})
    assert imported("sag,mass\n9,1\n1,9\n", limited)["f"].tolist() == [[1, 9]]


@pytest.mark.thorough
def test_a_sweep_runs_resumes_and_reports_by_name(tmp_path):
    usual = {"variables": VARIABLES, "objectives": ["mass", "$sag$"], "limits": {"stress": (None, 250)}}
    compiled = jdfo.Problem(noisy, **usual, stochastic=True)
    twin = jdfo.Problem(lambda x, key: noisy(x, key), **usual, stochastic=True, name="twin")
    config = {"solvers": ["dms", "mogen-nm"], "problems": [compiled, twin, problem()], "budget": 40}
    config |= {"starts": "random"}
    sweep = jdfo.sweep.run(config, tmp_path)
    for run in sweep.runs:
        assert run.points > 0 if run.solver == "dms" else "no moves for an unordered Choice" in run.reason
        if run.solver == "dms":
            design = problem().design(run.x())
            mass = [DENSITY[name] for name in design["material"]] * design["d"] * design["D"]
            np.testing.assert_allclose(run.front()[:, 0], mass)
    assert [run.seconds for run in jdfo.sweep.run(config, tmp_path).runs] == [r.seconds for r in sweep.runs]
    jdfo.sweep.add_front(tmp_path, "other", "beam", [[1, 2]], x=[["#8", 0.2, 5, 0, 1]])
    assert [run.x()[0, 0] for run in jdfo.sweep.load(tmp_path).runs if run.solver == "other"] == [4]
    page = jdfo.sweep.report(tmp_path)
    with (page.parent / "tables" / "normalisation.csv").open() as file:
        assert [row["objective"] for row in csv.DictReader(file)] == ["mass", "$sag$"] * 2 + ["mass", "sag"]


@pytest.mark.thorough
def test_rules_hold_for_the_probe_and_the_starts_and_are_part_of_the_identity():
    def violation(x):
        return jnp.stack([jnp.maximum(x[0] + x[1] + 1, 0), 0.0])

    box = jdfo.Problem(violation, LOWER, UPPER, require=[LinearConstraint([1, 1], ub=-1), "x1 <= 1"])
    with opened(box, starts="random") as config:
        x = np.array([config.problems["violation"].x0(seed, None) for seed in range(20)])
        ruled = config.problem_descriptions["violation"]
    assert (x.sum(axis=1).max() <= -1 + 1e-9, len(np.unique(x, axis=0)) > 10) == (True, True)
    assert (ruled["probe"], ruled["require"][1]) == ([0] * 6, "x1 <= 1")
    assert "require was None" in _identity.difference(
        description(jdfo.Problem(violation, LOWER, UPPER)), ruled
    )

    def circle(radius):
        rule = NonlinearConstraint(lambda x: float(np.hypot(*x)) - radius, -np.inf, 0)
        return rules_of(jdfo.BlackBox(two_spheres, LOWER, UPPER, objectives=2, require=rule))

    assert circle(1) == circle(1) != circle(1.5)
