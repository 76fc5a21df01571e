"""Asynchronous runs. The order in which calls finish is set by the tests, and never by the clock."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import asynchronous
import jdfo
from tests.simulators.programs import assert_same_history
from tests.support import LOWER, OBJECTIVES, UPPER, Logged, as_set, hypervolume_ratio, solver_for, two_spheres

ANY_ORDER = ["auto", "bayes", "dms", "moead", "sms-emoa", "mo-cma-es", "random"]
FRONT = np.array([two_spheres(np.full(2, t)) for t in np.linspace(0, 1, 500)])


def solve(fun, solver="dms", **run):
    with ThreadPoolExecutor(4) as threads:
        box = jdfo.BlackBox(fun, LOWER, UPPER, objectives=2, name="spheres")
        return jdfo.minimize(box, solver, workers=threads, asynchronous=True, **{"budget": 60} | run)


def test_the_solvers_that_take_results_in_any_order():
    assert {name for name in OBJECTIVES if jdfo.solvers.get(name).capabilities.any_order} == set(ANY_ORDER)
    assert jdfo.NSGA2(offspring=1).capabilities.any_order


def test_the_others_go_on_while_one_call_takes_as_long_as_all_of_them(tmp_path):
    calls, rest_done = Logged(), threading.Event()

    def fun(x):
        values = calls(x)
        if len(calls.points) == 60:
            rest_done.set()
        if np.array_equal(x, calls.points[0]) and not rest_done.wait(60):
            raise TimeoutError
        return values

    result = solve(fun, journal=tmp_path / "journal")
    assert result.history.ok.all()
    assert len(as_set(calls.x)) == len(calls.x) == result.evaluations == 60
    replayed = solve(calls, journal=tmp_path / "journal", accept_changes=True)
    assert len(calls.x) == 60
    assert_same_history(replayed, result)
    assert (tmp_path / "journal").read_text().count('"call"') == 1


def test_points_under_way_when_the_journal_ends_are_asked_again_and_no_finished_one_is(tmp_path):
    journal = tmp_path / "journal"
    solve(two_spheres, journal=journal)
    journal.write_text("".join(journal.read_text().splitlines(keepends=True)[:45]))
    lines = list(map(json.loads, journal.read_text().splitlines()))
    asked, finished = (as_set([line[key] for line in lines if line.get(key)]) for key in ("asked", "x"))
    calls = Logged()
    result = solve(calls, journal=journal, accept_changes=True)
    assert len(asked - finished) >= 3
    assert asked - finished <= as_set(calls.x)
    assert len(calls.x) == 60 - len(finished)
    assert as_set(result.history.x) == finished | as_set(calls.x)


def test_a_synchronous_and_an_asynchronous_run_go_on_from_each_other(tmp_path):
    calls, run = Logged(), {"journal": tmp_path / "journal", "accept_changes": True}
    box = jdfo.BlackBox(calls, LOWER, UPPER, objectives=2, name="spheres")
    jdfo.minimize(box, "dms", budget=20, **run)
    solve(calls, budget=40, **run)
    result = jdfo.minimize(box, "dms", budget=60, **run)
    assert len(as_set(calls.x)) == len(calls.x) == result.evaluations == 60


def test_a_broken_function_stops_the_run_with_its_own_error():
    with pytest.raises(NameError):
        solve(lambda x: misspelt)  # noqa: F821


@pytest.mark.thorough
def test_a_solver_that_needs_whole_batches_says_that_it_waits():
    result = solve(two_spheres, solver_for("nsga2"))
    assert (result.evaluations, "needs whole batches" in result.message) == (60, True)


@pytest.mark.thorough
@pytest.mark.parametrize("name", [*ANY_ORDER, "nsga3"])
def test_it_finds_a_constrained_front_from_results_in_random_order(name):
    def fun(x):
        return jdfo.Output(two_spheres(x) if x[0] < 1.7 else [np.nan, 0], [abs(x[0] - x[1]) - 0.2])

    box, starts = jdfo.BlackBox(None, LOWER, UPPER, objectives=2, inequalities=1), [[-2, 2], [2, 2], [-1, 1]]
    solver = solver_for(name, **{"offspring": 2} if name == "nsga3" else {})
    result = asynchronous.simulated_run(box, fun, solver, budget=600, seed=0, x0=starts)
    assert len(as_set(result.history.x)) == result.evaluations == 600
    assert as_set(starts) <= as_set(result.history.x)
    assert hypervolume_ratio(result.f, FRONT) > 0.95 or name == "random"


@pytest.mark.thorough
def test_a_small_space_is_exhausted_without_a_repeat():
    calls = Logged()
    with ThreadPoolExecutor(8) as threads:
        box = jdfo.BlackBox(calls, [0, 0], [2, 2], objectives=2, integer=True)
        result = jdfo.minimize(box, budget=50, workers=threads, asynchronous=True)
    assert (len(calls.x), len(as_set(calls.x)), result.status) == (9, 9, jdfo.Status.NO_NEW_POINTS)


@pytest.mark.thorough
def test_a_killed_run_spends_its_budget_exactly(tmp_path):
    """experiments/asynchronous.py kills it twenty times, at random moments."""
    command = [sys.executable, "-c", asynchronous.KILLED_RUN, "dms", "80", str(tmp_path)]
    journal = tmp_path / "journal.jsonl"
    with subprocess.Popen(command) as process:
        while process.poll() is None and (not journal.exists() or journal.read_text().count('"x"') < 20):
            time.sleep(0.01)
        os.kill(process.pid, signal.SIGKILL)
    before = asynchronous.finished_points(journal)
    (tmp_path / "calls.txt").unlink()
    subprocess.run(command, check=True)
    after = asynchronous.finished_points(journal)
    assert len(set(after)) == len(after) == 80
    assert after[: len(before)] == before
    assert asynchronous.called_points(tmp_path) == sorted(after[len(before) :])
