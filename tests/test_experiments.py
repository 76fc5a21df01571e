"""The experiments' own arithmetic. Their timings are no business of the tests."""

import numpy as np
import pytest

import jdfo
from experiments import auto, coco, local_fronts, speed


def test_speeds_are_compared_per_evaluation_and_round_by_round():
    slow = speed.Timing([4.0, 8.0, 100.0], [speed.Run(100, None)] * 3)
    fast = speed.Timing([1.0, 2.0, 1.0], [speed.Run(50, None)] * 3)
    assert speed.speed_up(slow, fast) == 2


def test_every_runner_solves_the_same_problem(capsys):
    runners = {"here": speed.with_pymoo(300), "there": speed.in_new_process(speed.PYMOO_PROGRAM, 300)}
    here, there = speed.race(1, runners, warm_up=False)
    np.testing.assert_array_equal(here.runs[0].front, there.runs[0].front)
    assert 1e7 < there.runs[0].peak_bytes < 1e10
    assert capsys.readouterr().out.count("hypervolume") == 2
    x = np.linspace(0.2, 0.9, speed.N)
    np.testing.assert_allclose(speed.zdt1_in_numpy(x), speed.ZDT1.fun(x), rtol=1e-6)


def test_coverage_and_error():
    true = jdfo.problems.get("ZDT2").true_front(1001)
    half = true[true[:, 0] <= 0.5] + [0, 0.03]
    assert local_fronts.coverage_and_error(half, true) == pytest.approx((0.5, 0.03), abs=2e-3)


def test_the_table_of_auto_s_scores_takes_medians_and_names_a_miss():
    runs = {"zdt1": [[0.9, 0.1, 1], [0.9, 0.814, 1], [0.9, 1, 1]], "bnh": [[0.8, 1, 1]] * 3}
    *_, mean, target, lead = auto.table_of_scores({k: np.array(v) for k, v in runs.items()}).splitlines()
    assert mean.split() == ["mean", "0.8500", "0.9070", "1.0000"]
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
