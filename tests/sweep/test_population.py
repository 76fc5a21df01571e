"""Final populations: storing them, adding them to a folder, and scoring them."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jdfo
from jdfo.sweep._runs import RunRecord, write_group
from tests.sweep.small import files_in, results, sweep
from tests.sweep.test_report_numbers import analysed, column

SAMPLES = Path(__file__).parent / "samples"


def format_of(folder):
    return json.loads((folder / "sweep.json").read_text())["format"]


def profit_and_cost(x):
    return -x @ x, (x - 1) @ (x - 1)


@pytest.mark.parametrize(
    ("kind", "budget", "vmapped"),
    [
        (jdfo.Problem, 75, False),  # the budget cuts the last generation short
        pytest.param(jdfo.Problem, 80, False, marks=pytest.mark.thorough),
        pytest.param(jdfo.Problem, 75, True, marks=pytest.mark.thorough),
        pytest.param(jdfo.BlackBox, 75, False, marks=pytest.mark.thorough),
    ],
)
def test_the_population_is_the_solvers_own_front(tmp_path, monkeypatch, kind, budget, vmapped):
    monkeypatch.setattr("jdfo.drivers.compiled.devices.vmaps_runs", lambda: vmapped)
    counts = {"objectives": 2} if kind is jdfo.BlackBox else {}
    problem = kind(profit_and_cost, [-2, -2], [2, 2], maximize=[True, False], **counts)
    solver = jdfo.solvers.get("nsga2", population=8)
    run = sweep(tmp_path, solvers=[solver], problems=[problem], budget=budget, populations=True).runs[1]
    with jax.enable_x64(True):
        front = jax.jit(solver.front)(jdfo.minimize(problem, solver, budget=budget, seed=1).state)
    np.testing.assert_allclose(run.population(), np.asarray(front.f)[np.asarray(front.mask)], rtol=1e-9)
    assert 1 < len(run.population()) <= 8 < len(run.front())
    assert format_of(tmp_path) == 2


def test_a_folder_of_format_1_gains_populations_and_loses_nothing(tmp_path):
    folder = shutil.copytree(SAMPLES / "format-1", tmp_path / "sample")
    config = {"problems": ["dms/SP1"], "budget": 30, "seeds": 1}
    assert [run.population() is None for run in sweep(folder, **config).runs] == [True, False, True]
    assert format_of(folder) == 1, "the first release can still open it"
    with pytest.raises(jdfo.InputError, match=r"1 of its runs, such as dms on dms/SP1 .* populations = true"):
        jdfo.sweep.report(folder, score="population")
    before, table = files_in(folder), (folder / "results.csv").read_text()

    stored = sweep(folder, **config, populations=True)
    assert sorted(stored.runs[0].population().tolist()) == sorted(stored.runs[0].front().tolist())
    after = files_in(folder)
    assert before.items() < after.items()
    assert (folder / "results.csv").read_text() == table
    assert column(analysed(stored, score="population"), "runs", "points") == [stored.runs[0].points, 0, 2]

    sweep(folder, **config, populations=True)
    sweep(folder, **config)
    assert (files_in(folder), format_of(folder)) == (after, 2)


def test_a_repeat_that_differs_changes_nothing(tmp_path, caplog):
    config = {"problems": ["dms/SP1"], "budget": 30, "seeds": 1}
    (run,) = sweep(tmp_path, **config).runs
    run._file.unlink()
    arrays = {"evaluation": np.array([1]), "f": np.array([[7.0, 7.0]]), "x": np.zeros((1, 2))}
    write_group(tmp_path / "runs", [RunRecord(run._key, arrays, status="converged", points=1)], {})
    before = files_in(tmp_path)
    assert sweep(tmp_path, **config, populations=True).runs[0].population() is None
    assert "1 run took another path when repeated, such as dms on dms/SP1" in caplog.text
    assert files_in(tmp_path) == before


def test_a_folder_of_format_2_opens_and_is_scored_by_population():
    """The sample has a population of 4, and a problem of COCO's. Never write it again."""
    stored = jdfo.sweep.load(SAMPLES / "format-2")
    assert [row["problem"] for row in results(stored.folder)] == ["bbob-biobj_f01_i01_d02"]
    (run,) = stored.runs
    assert len(run.population()) == 4 < run.points
    normalise = jdfo.metrics.Normalisation.of(run.front())
    kept, found = (
        jdfo.metrics.hypervolume(normalise(f), [1.1, 1.1]) for f in (run.population(), run.front())
    )
    analysis = analysed(stored, score="Population")
    assert column(analysis, "runs", "hypervolume_ratio") == [pytest.approx(kept / found)]
    assert column(analysis, "curves", "median")[-1] == 1, "a curve follows all evaluations"
    assert column(analysed(stored, score="population", subset=3), "runs", "points") == [3]
    with pytest.raises(jdfo.InputError, match="only at the end of a run"):
        analysed(stored, 20, score="population")


def test_a_folder_of_format_2_resumes_and_is_replayed(tmp_path):
    folder = shutil.copytree(SAMPLES / "format-2", tmp_path / "sample")
    before = files_in(folder)
    (config,) = json.loads((folder / "sweep.json").read_text())["configs"]
    jdfo.sweep.run(json.loads(config), folder, cocopp=True)
    assert files_in(folder) == before
    assert " 1:60|" in next(folder.glob("cocopp/bbob-biobj/*/*.info")).read_text()


def test_populations_is_true_or_false(tmp_path):
    with pytest.raises(jdfo.InputError, match="populations must be true or false, not 'yes'"):
        sweep(tmp_path, populations="yes")
