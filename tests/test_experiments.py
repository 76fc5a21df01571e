"""The experiments' own arithmetic, and the papers' quick modes. No test measures time."""

import json
import os

import jax
import numpy as np
import pytest

import auto
import coco
import jdfo
import local_fronts
import paper_dms
import paper_mogen
import paper_multiglods
import paper_thesis
import papers
import speed
import timing
from reporting import Measure, require
from tests.support import dominated


def test_speeds_are_compared_per_evaluation_and_round_by_round():
    slow = timing.Timing([4.0, 8.0, 100.0], [timing.Run(100, None)] * 3)
    fast = timing.Timing([1.0, 2.0, 1.0], [timing.Run(50, None)] * 3)
    assert timing.speed_up(slow, fast) == 2


def test_every_runner_solves_the_same_problem(capsys):
    runners = {"here": timing.pymoo_runner(300), "there": timing.process_runner(timing.PYMOO_PROGRAM, 300)}
    here, there = timing.time_in_turn(1, runners, warm_up=False)
    np.testing.assert_array_equal(here.runs[0].front, there.runs[0].front)
    assert 1e7 < there.runs[0].peak_bytes < 1e10
    assert capsys.readouterr().out.count("hypervolume") == 2
    x = np.linspace(0.2, 0.9, timing.N)
    np.testing.assert_allclose(timing.zdt1_in_numpy(x), timing.ZDT1.fun(x), rtol=1e-6)


def test_a_new_process_is_not_charged_for_the_memory_of_its_parent():
    held = np.ones(50_000_000)
    printed, peak = timing.output_and_peak("print(len(b'x' * 100_000_000))", dict(os.environ))
    assert printed == "100000000"
    assert 1e8 < peak < held.nbytes


def test_coverage_and_error():
    true = jdfo.problems.get("ZDT2").true_front(1001)
    half = true[true[:, 0] <= 0.5] + [0, 0.03]
    assert local_fronts.coverage_and_error(half, true) == pytest.approx((0.5, 0.03), abs=2e-3)


def test_the_table_of_auto_s_scores_takes_medians_and_names_a_miss():
    runs = {"zdt1": [[0.9, 0.1, 1], [0.9, 0.814, 1], [0.9, 1, 1]], "bnh": [[0.8, 1, 1]] * 3}
    *_, mean, target, lead = auto.table_of_scores({k: np.array(v) for k, v in runs.items()}).splitlines()
    assert mean.split() == ["mean", "0.8500", "0.9070", "1.0000", "0.850", "0.550", "1.000"]
    assert target.endswith("MISSED")
    assert "-0.100, on zdt1" in lead


def test_a_data_profile_counts_the_problems_whose_median_run_is_in_time():
    costs = {"easy": ["5", "10", ""], "hard": ["1", "", ""]}
    runs = [{"solver": "a", "problem": name, "cost": cost} for name in costs for cost in costs[name]]
    assert auto.shares_solved(runs, "cost", [9, 10, 1000])["a"].tolist() == [0, 0.5, 0.5]


def test_a_coco_score_approaches_the_closed_form_of_two_spheres():
    # Scaled, the front is sqrt(f1) + sqrt(f2) = 1, which leaves 1/6 of the unit square undominated.
    early, late = coco.scores_of(coco.run_jdfo, "dms", coco.Case(1, 2), seed=1)
    assert early < late < (1.21 - 1 / 6) / 1.21 < late + 0.005


def rows_printed(capsys):
    """The cells of the Markdown tables, without their rules."""
    lines = [line for line in capsys.readouterr().out.splitlines() if line.startswith("|")]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if "---" not in line]


def test_the_speed_table_names_a_miss_and_records_the_device(monkeypatch, tmp_path, capsys):
    measures = [Measure("slow", 1.5, least=2), Measure("small", 1.5, most=2), Measure("plain", 3)]
    monkeypatch.setitem(speed.PARTS, "auto", lambda rounds: measures)
    speed.main(["auto", f"--out={tmp_path}/speed.json"])
    assert [row[-1] for row in rows_printed(capsys)[1:]] == ["MISSED", "met", ""]
    saved = json.loads((tmp_path / "speed.json").read_text())
    assert saved["device"].endswith(jax.devices()[0].device_kind)
    assert saved["measures"][0] == {"name": "slow", "value": 1.5, "least": 2, "most": None}


def test_a_missing_peer_is_named_with_its_install_command():
    with pytest.raises(SystemExit, match=r'needs no_such_peer.*pip install "\.\[benchmark\]"'):
        require("numpy", "no_such_peer")


def test_a_pairwise_comparison_takes_the_rivals_best_run_and_counts_ties_for_both():
    ours, good, bad = np.array([[[0, 4], [2, 2]], [[1, 1], [4, 0]], [[5, 5], [6, 4]]], float)
    costs = paper_dms.pairwise_costs({"ours": [ours], "rival": [bad, good]}, "ours", "rival")
    assert costs["Purity"].tolist() == [2, 1]
    # From (0, 4) to (4, 0): the gaps of ours are 0, √8 and √8.
    assert costs["Γ"][0] == pytest.approx(8**0.5)
    assert papers.shares_within([[1, 1], [2, 1], [np.inf, 3], [1, 2]]).tolist() == [0.5, 0.75]
    assert papers.shares_within([[2, 1], [5, 1]], 2).tolist() == [0.5, 1]


@pytest.mark.thorough
def test_the_dms_slides_in_quick_mode(tmp_path, capsys):
    paper_dms.main(["--quick", f"--out={tmp_path}"])
    rows = rows_printed(capsys)
    duels = [row for row in rows if row[1] == "3"]
    assert len(duels) == len(paper_dms.PAIRS)
    # On every problem, one of a pair is at least as good.
    assert all(sum(map(int, cell.split(","))) >= 99 for row in duels for cell in row[2:5])
    assert [row[0] for row in rows[-3:]] == list(paper_dms.GROUPS)
    assert (tmp_path / "profiles.png").stat().st_size > 0


@pytest.mark.thorough
def test_mogens_paper_in_quick_mode(tmp_path, capsys):
    paper_mogen.main(["--quick", f"--out={tmp_path}"])
    rows = rows_printed(capsys)
    shown = next(row for row in rows if row[:2] == ["Best in Purity", "NM, DMS"])
    sweep, wins = jdfo.sweep.load(tmp_path / "diagonal"), []
    for problem in sweep.problems:
        nm, dms = (sweep.select(solver, problem)[0].front() for solver in ("NM", "DMS"))
        wins.append(np.sum(~dominated(nm, dms)) >= np.sum(~dominated(dms, nm)))
    assert shown[2].split(",")[0] == f"{100 * np.mean(wins):.0f}"
    sweep, shares = jdfo.sweep.load(tmp_path / "evolution"), []
    for problem in sweep.problems:
        early = [sweep.select(solver, problem)[0].front(100) for solver in paper_mogen.VARIANTS]
        pool = np.unique(np.vstack(early), axis=0)
        shares.append(np.sum(~dominated(early[0], pool)) / np.sum(~dominated(pool, pool)))
    assert ["Mean purity", "100", f"{np.mean(shares):.2f}"] in [row[:3] for row in rows]


@pytest.mark.thorough
def test_multiglodss_paper_in_quick_mode(tmp_path, capsys):
    paper_multiglods.main(["--quick", f"--out={tmp_path}"])
    header, cam1, cam2 = rows_printed(capsys)
    assert header[1:3] == ["DMS", "MultiGLODS"]
    assert cam1[3].endswith("1 of 2")  # DMS reports one front
    assert float(cam1[3].partition(";")[0]) > 0.98
    assert cam2[2].endswith("of 3")


@pytest.mark.thorough
def test_the_thesis_in_quick_mode(capsys):
    paper_thesis.main(["--quick"])
    row = dict(zip(*rows_printed(capsys), strict=True))
    assert float(row["defaults"]) > 0.98 > float(row["hcs"])
    assert row["With the thesis's counts"].endswith("with 2,030")
