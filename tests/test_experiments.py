"""The experiments' own arithmetic. Their timings are no business of the tests."""

import numpy as np
import pytest

import jdfo
from experiments import local_fronts, speed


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
