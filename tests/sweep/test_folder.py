"""Resuming a sweep, and protecting what its folder holds."""

import json
import shutil
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pytest

import jdfo
from jdfo.sweep import _writer
from tests.support import LOWER, UPPER, Logged, two_spheres
from tests.sweep.small import MODEL, SMALL, assert_same_sweep, files_in, results, sweep

SAMPLES = Path(__file__).parent / "samples"


def test_run_again_it_does_only_what_is_missing(tmp_path):
    sweep(tmp_path / "a", seeds=[1], problems=["dms/BK1"])
    first = files_in(tmp_path / "a")
    sweep(tmp_path / "a")
    second = files_in(tmp_path / "a")
    assert first.items() < second.items()
    sweep(tmp_path / "a", problems=["dms/SP1"])
    assert files_in(tmp_path / "a") == second
    sweep(tmp_path / "b")
    assert_same_sweep(tmp_path / "a", tmp_path / "b")


def test_the_folder_records_the_config_and_the_versions(tmp_path):
    found = sweep(tmp_path)
    manifest = json.loads((tmp_path / "sweep.json").read_text())
    assert (manifest["format"], [json.loads(text) for text in manifest["configs"]]) == (1, [SMALL])
    assert manifest["solvers"]["dms"]["options"]["capacity"] == jdfo.DMS().capacity
    assert [(made["jdfo"], made["jax"]) for made in found._made_with] == [(jdfo.__version__, jax.__version__)]
    assert (tmp_path / "results.csv").read_text().startswith("solver,problem,seed,evaluations,")
    np.testing.assert_array_equal(found.true_front("dms/bk1"), jdfo.problems.get("BK1").true_front())


def test_runs_of_an_earlier_revision_of_a_solver_are_not_mixed_with_new_ones(tmp_path, monkeypatch):
    sweep(tmp_path, seeds=[1])
    before = files_in(tmp_path)
    assert "revision" not in (tmp_path / "sweep.json").read_text(), "as in every folder of format 1"
    monkeypatch.setattr(jdfo.DMS, "_REVISION", jdfo.Auto._REVISION)
    with pytest.raises(
        jdfo.InputError, match="'dms', there is a change in its method, which another release"
    ):
        sweep(tmp_path, seeds=[1, 2])
    assert files_in(tmp_path) == before


def box(fun):
    return {"name": jdfo.BlackBox(fun, LOWER, UPPER, objectives=2), "label": "box"}


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ({}, {"budget": 300}, "The budget was 200 and is now 300"),
        ({}, {"dtype": "float32"}, "The dtype was float64 and is now float32"),
        ({}, {"starts": "random"}, "'dms/BK1', starts was 'own' and is now 'random'"),
        ({}, {"solvers": [{"name": "dms", "capacity": 9, "label": "dms"}]}, "capacity was 512 and is now 9"),
        ({}, {"solvers": [{"name": "nsga2", "label": "dms"}]}, "its method was 'dms' and is now 'nsga2'"),
        ({}, {"solvers": [{"name": "dms", "label": "DMS"}]}, "'DMS' is spelt 'dms' in the folder"),
        ({}, {"problems": [{"name": "dms/VU1", "label": "dms/BK1"}]}, "'dms/BK1', lower was"),
        ({"starts": [[0, 0]]}, {"starts": [[1, 0], [0, 0]]}, "starts was"),
        (
            {"problems": [box(two_spheres)]},
            {"problems": [box(lambda x: x)]},
            "a change in its function's code",
        ),
    ],
)
def test_a_conflict_is_named_and_changes_nothing(before, after, message, tmp_path):
    sweep(tmp_path, **before)
    held = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    with pytest.raises(jdfo.InputError, match=message):
        sweep(tmp_path, **after)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == held


def test_a_file_may_be_edited_unless_its_function_changes(tmp_path, caplog):
    model, out = tmp_path / "model.py", tmp_path / "out"
    model.write_text(MODEL)
    sweep(out, problems=[str(model)], starts=[[0, 0]], seeds=1)
    model.write_text("# Two spheres.\n" + MODEL.replace("x @ x", "(x * x).sum()"))
    assert len(sweep(out, problems=[str(model)], starts=[[0, 0], [1, 1]], seeds=1).runs) == 2
    assert "a change in the traced code cannot be ruled out" in caplog.text
    for old, new, what in (
        ("x @ x", "2 * x @ x", "its function's values"),
        ("1.0", "2.0", "params"),
        ("x @ x", "x @ x + (abs(x[0] - x[1]) < 0.1)", "the traced code"),  # only near the Pareto set
    ):
        model.write_text(MODEL.replace(old, new))
        with pytest.raises(jdfo.InputError, match=f"'model', there is a change in {what}"):
            sweep(out, problems=[str(model)], starts=[[0, 0]], seeds=1)


def loaded(x, load):
    return x[0] + load, -x[0]


def test_two_problems_under_one_name_are_never_merged(tmp_path):
    def closure(k):
        return lambda x: loaded(x, k)

    def with_generator(noise):
        return lambda x: loaded(x, noise.normal())

    for functions, message in (
        ([partial(loaded, load=k) for k in (0, 100)], "differ in the argument load"),
        ([closure(k) for k in (0, 100)], "differ in k in <lambda>"),
        ([with_generator(np.random.default_rng(k)) for k in (0, 1)], "may differ in noise"),
    ):
        with pytest.raises(jdfo.InputError, match=f"{message}.*Give one of them a label"):
            sweep(tmp_path, problems=list(map(box, functions)))
    assert len(sweep(tmp_path, problems=[box(closure(1)), box(closure(1))], seeds=1).runs) == 1


def test_a_changed_argument_is_a_conflict_unless_it_is_accepted(tmp_path):
    sweep(tmp_path, problems=[box(partial(loaded, load=0))], seeds=1)
    config = SMALL | {"problems": [box(partial(loaded, load=100))], "seeds": 2}
    with pytest.raises(jdfo.InputError, match=r"(?s)a change in the argument load.*--accept-changes"):
        jdfo.sweep.run(config, tmp_path)
    jdfo.sweep.run(config, tmp_path, accept_changes=True)
    assert [run.front()[:, 0].min() > 90 for run in jdfo.sweep.run(config, tmp_path).runs] == [False, True]


def test_a_function_that_records_its_calls_is_no_conflict_but_a_doubt(tmp_path, caplog):
    logged = Logged()
    for seeds in 1, 2:
        sweep(tmp_path, problems=[box(logged)], seeds=seeds)
    assert len(logged.points) == 2 * SMALL["budget"]
    assert "a change in fun.points cannot be ruled out" in caplog.text


def test_a_folder_without_identities_grows_and_gets_them(tmp_path, caplog):
    sweep(tmp_path, problems=[box(partial(loaded, load=0))], seeds=1)
    manifest = json.loads((tmp_path / "sweep.json").read_text())
    del manifest["problems"]["box"]["identity"]
    (tmp_path / "sweep.json").write_text(json.dumps(manifest))
    assert len(sweep(tmp_path, problems=[box(partial(loaded, load=0))], seeds=2).runs) == 2
    assert "cannot be ruled out" in caplog.text
    with pytest.raises(jdfo.InputError, match="the argument load"):
        sweep(tmp_path, problems=[box(partial(loaded, load=1))], seeds=2)


def test_a_function_that_never_worked_may_be_fixed(tmp_path):
    assert sweep(tmp_path, problems=[box(lambda x: x.nothing)], seeds=1).runs[0].status == "failed"
    assert [run.status for run in sweep(tmp_path, problems=[box(two_spheres)], seeds=1).runs] == [
        "budget spent"
    ]


def test_names_stay_text(tmp_path):
    labels = ["=cmd|' /C calc'!A0", "../../up", '<b>"a",b</b>', "@x", "CON", "é" * 300]
    out = tmp_path / "deep" / "out"
    found = sweep(out, problems=[{"name": "dms/BK1", "label": label} for label in labels], seeds=1)
    assert found.problems == tuple(labels)
    assert [row["problem"] for row in results(out)] == [f"'{a}" if a[0] in "=@" else a for a in labels]
    assert {path.parent for path in files_in(tmp_path)} == {out / "runs", out / "true-fronts"}


def test_what_is_not_a_sweeps_folder_is_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    for out, message in (
        (tmp_path, "holds results.csv but no sweep.json"),
        (tmp_path / "results.csv", "a file"),
    ):
        with pytest.raises(jdfo.InputError, match=message):
            sweep(out)
    with pytest.raises(jdfo.InputError, match=r"has no sweep\.json"):
        jdfo.sweep.load(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"results.csv": "mine"}


def test_one_writer_at_a_time(tmp_path):
    with _writer.locked(tmp_path), pytest.raises(jdfo.InputError, match="Another sweep is writing"):
        sweep(tmp_path)


def test_a_damaged_file_is_named_and_its_runs_are_made_again(tmp_path):
    sweep(tmp_path)
    whole, damaged = results(tmp_path), next((tmp_path / "runs").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:500])
    with pytest.raises(jdfo.InputError, match=f"{damaged.name} is damaged"):
        sweep(tmp_path)
    damaged.unlink()
    sweep(tmp_path)
    assert results(tmp_path) == whole


def test_a_full_disk_stops_the_sweep_and_leaves_no_broken_file(tmp_path, monkeypatch):
    sweep(tmp_path, seeds=1)
    held = files_in(tmp_path)

    def savez(file, **arrays):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", savez)
    with pytest.raises(jdfo.InputError, match=r"Cannot write .*No space left"):
        sweep(tmp_path)
    assert files_in(tmp_path) == held
    assert set((tmp_path / "runs").iterdir()) <= set(held)


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "sweep.json").write_text('{"format": 3}')
    with pytest.raises(jdfo.InputError, match=r"has format 3.*Upgrade jdfo"):
        sweep(tmp_path)
    assert (tmp_path / "sweep.json").read_text() == '{"format": 3}'


def test_a_folder_of_format_1_opens_and_resumes(tmp_path):
    """The sample was written by the first release. Never write it again."""
    folder = shutil.copytree(SAMPLES / "format-1", tmp_path / "sample")
    rows, stored = results(folder), jdfo.sweep.load(folder)
    assert (stored.budget, stored.solvers, stored.problems) == (30, ("dms", "glods", "other"), ("dms/SP1",))
    assert [run.status for run in stored.runs] == ["budget spent", "failed", "imported"]
    run, _, imported = stored.runs
    a, b = run.x().T
    np.testing.assert_allclose(run.front(), np.c_[a - 1, b - 3] ** 2 + (a - b)[:, None] ** 2, rtol=1e-12)
    assert (run.trace()[0][0], run.points) == (1, int(rows[0]["points"]))
    assert imported.front(5).tolist() == [[1, 3]]
    assert imported.front().tolist() == [[1, 3], [3, 1]]
    assert stored.true_front("dms/SP1").shape[1] == 2
    sweep(folder, problems=["dms/SP1"], budget=30)
    assert [row for row in results(folder) if row["seed"] == "0"] == rows
    assert len(results(folder)) == 4
