"""`max_time`, `patience` and `callback`, the note on idle workers, and the lines for a log."""

import threading
from concurrent import futures

import moocore
import numpy as np
import pytest

import jdfo
from jdfo import Status
from jdfo.drivers import progress_log
from jdfo.drivers.compiled import chunks
from jdfo.drivers.host.idle_workers import IdleWorkers
from jdfo.drivers.stopping import patience, rules
from jdfo.metrics._directions import relative_volumes
from jdfo.simulators import function
from tests.core.lattice import LatticeSearch, search
from tests.support import SPHERES, as_set, dominated, two_spheres


class Clock:
    """Each evaluation takes a second."""

    def __init__(self):
        self.starts, self._lock = [], threading.Lock()

    def __call__(self):
        return float(len(self.starts))

    def fun(self, x):
        with self._lock:
            self.starts.append(self())
        return two_spheres(x)


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(rules, "clock", clock := Clock())
    return clock


def test_no_evaluation_starts_after_max_time_and_the_same_call_goes_on(clock, tmp_path):
    whole, _ = search()
    for total in 7, 14:
        result, seen = search(clock.fun, max_time=6.5, journal=tmp_path / "journal")
        assert (result.status, result.evaluations, len(seen)) == (Status.MAX_TIME, total, 7)
        np.testing.assert_array_equal(result.history.x, whole.history.x[:total])
    assert "max_time" in result.message
    assert "The same call again" in result.message


@pytest.mark.parametrize("asynchronous", [False, pytest.param(True, marks=pytest.mark.thorough)])
def test_calls_under_way_at_max_time_are_kept(clock, asynchronous):
    together = threading.Barrier(2, timeout=60)

    def fun(x):
        together.wait()
        return clock.fun(x)

    # DMS polls four points about its start.
    box = jdfo.BlackBox(fun, [-2, -2], [2, 2], objectives=2)
    known = [0.5, 0.25], two_spheres(np.array([0.5, 0.25]))
    with futures.ThreadPoolExecutor(2) as pool:
        result = jdfo.minimize(
            box, "dms", budget=50, workers=pool, max_time=0.5, known=known, asynchronous=asynchronous
        )
    assert (result.status, result.evaluations, len(clock.starts)) == (Status.MAX_TIME, 2, 2)
    assert result.history.ok.all()


def test_an_executors_queue_is_withdrawn_at_max_time(clock):
    submitted = []

    class Queue(futures.Executor):
        """It makes the first call, and never starts another."""

        def submit(self, task, x):
            submitted.append(future := futures.Future())
            if len(submitted) == 1:
                future.set_result(task(x))
            return future

    result, _ = search(clock.fun, workers=Queue(), max_time=0.5)
    assert (result.status, result.evaluations) == (Status.MAX_TIME, 1)
    assert [future.cancelled() for future in submitted[:2]] == [False, True]


def test_a_compiled_run_stops_at_max_time(monkeypatch):
    seen = []
    monkeypatch.setattr(rules, "clock", lambda: 10.0 * (len(seen) >= 3))
    result = jdfo.minimize(
        SPHERES, LatticeSearch(), budget=50, max_time=5, callback=lambda now: seen.append(now.evaluations)
    )
    assert (result.status, len(seen), result.evaluations) == (Status.MAX_TIME, 3, seen[-1])
    monkeypatch.setattr(rules, "clock", iter(range(100)).__next__)
    assert jdfo.minimize(SPHERES, LatticeSearch(), budget=50, max_time=0.5).f.shape == (0, 2)


def test_the_callback_sees_the_front_in_the_users_signs():
    def fun(x):
        first, second = two_spheres(x)
        calls.append(x)
        return jdfo.Output([first, -second], 1.0 if len(calls) < 6 else x[0] - 0.5)

    calls, seen = [], []
    problem = {"maximize": [False, True], "inequalities": 1}
    result, _ = search(fun, problem=problem, callback=lambda now: seen.append(now) or now.evaluations >= 30)
    assert (result.status, result.evaluations) == (Status.CALLBACK, seen[-1].evaluations)
    assert seen[-2].evaluations < 30 <= result.evaluations
    assert (seen[0].x.shape, seen[0].f.shape) == ((0, 2), (0, 2))
    for now in seen:
        f = result.history.f[: now.evaluations][result.history.g[: now.evaluations, 0] <= 0]
        assert as_set(now.f) == as_set(f[~dominated(f * [1, -1], f * [1, -1])])
    np.testing.assert_array_equal(seen[-1].x, result.x)


def test_the_callback_sees_known_points():
    seen = []
    search(known=([0.1, 0.1], [-1.0, -1.0]), callback=lambda now: seen.append(now.f.tolist()) or True)
    assert seen == [[[-1, -1]]]


def test_an_exception_in_the_callback_loses_nothing(tmp_path, caplog):
    def callback(now):
        return now.evaluations > 10 and now.hypervolume

    result, seen = search(callback=callback, journal=tmp_path / "journal")
    compiled = jdfo.minimize(SPHERES, LatticeSearch(), budget=50, callback=callback)
    for each in result, compiled:
        assert each.status == Status.STOPPED
        assert "The callback raised AttributeError" in each.message
        np.testing.assert_array_equal(each.history.x, seen)
    assert "now.hypervolume" in caplog.text
    assert len(search(journal=tmp_path / "journal")[1]) == 50 - len(seen)


def test_patience_stops_at_the_same_point_whatever_the_driver_the_chunks_or_the_units(monkeypatch, tmp_path):
    run = {"budget": 80, "patience": 12}
    result, _ = search(**run, journal=tmp_path / "journal")
    assert result.status == Status.PATIENCE
    scaled, _ = search(lambda x: np.array(two_spheres(x)) * [2.0**-30, 2.0**40] + [1, 0], **run)
    assert scaled.evaluations == result.evaluations
    for seconds in 1e-9, 1e9:
        monkeypatch.setattr(chunks, "_CHUNK_SECONDS", seconds)
        compiled = jdfo.minimize(SPHERES, LatticeSearch(), **run)
        assert (compiled.status, compiled.evaluations) == (Status.PATIENCE, result.evaluations)
    assert len(search(**run, journal=tmp_path / "journal")[1]) >= 12


@pytest.mark.thorough
def test_an_asynchronous_run_obeys_the_callback_and_patience_and_goes_on(tmp_path):
    def fun(x):
        finished.append(f := two_spheres(x))
        return f

    finished, seen = [], []
    box = jdfo.BlackBox(fun, [-2, -2], [2, 2], objectives=2)
    with futures.ThreadPoolExecutor(3) as pool:
        run = {"budget": 5000, "workers": pool, "asynchronous": True, "journal": tmp_path / "journal"}
        first = jdfo.minimize(
            box, "dms", **run, callback=lambda now: seen.append(now) or now.evaluations >= 40
        )
        assert first.status == Status.CALLBACK
        assert 40 <= first.evaluations == len(finished) <= 42
        assert [now.evaluations for now in seen] == list(range(1, len(finished) + 1))
        assert as_set(seen[-1].f) == as_set(first.f)
        second = jdfo.minimize(box, "dms", **run, patience=30)
    assert second.status == Status.PATIENCE
    assert first.evaluations + 30 <= second.evaluations == len(finished) < 5000


def stops_after(f, window):
    """With the evaluations coming one at a time."""
    f = np.array(f, float).reshape(len(f), -1)
    rule = patience.Patience(window, 0, f[:0])
    while rule.deadline <= len(f):
        if rule.has_run_out(f[rule.since : (count := rule.deadline)]):
            return count
    return None


@pytest.mark.parametrize("m", [1, 2, 3, 6, 40])
def test_patience_counts_from_the_last_gain_of_a_front_of_one_point(m):
    values = np.array([*np.linspace(30, 1, 30), *np.ones(50)])
    assert stops_after(np.tile(values[:, None], m), 10) == 40


def test_patience_waits_for_a_feasible_point_and_ignores_gains_in_the_last_digits():
    assert stops_after([np.nan] * 50, 10) is None
    assert stops_after([np.nan] * 25 + [3.0] * 50, 10) == 36
    assert stops_after([*range(60, 0, -1), *(1 - 1e-9 * np.arange(50))], 10) == 70


def test_patience_adds_up_small_gains():
    # Each point moves the knee by so much. The hypervolume is about 0.21 + (1 - knee)^2.
    def run(step):
        return [[0, 1], [1, 0], *([0.5 - step * i] * 2 for i in range(100))]

    assert stops_after(run(1e-4), 10) is None
    assert stops_after(run(1e-5), 10) == 13


def test_a_point_far_out_hides_no_gain():
    line = np.column_stack([np.linspace(0, 1, 30), np.linspace(1, 0, 30)])
    assert stops_after([[-1e-9, 1e9], [1e9, -1e-9], *line, *np.vstack([line**p for p in (2, 3)])], 10) is None


def test_points_along_the_axes_hide_no_gain_near_the_ideal_point():
    far = np.vstack([np.roll([1e3 + i, 1e-3 / i, 0], axis) for axis in range(3) for i in range(1, 6)])
    near = [np.full(3, 10 - i / 10) for i in range(60)]
    assert stops_after([*far, *near], 20) is None


@pytest.mark.parametrize("m", [4, 6])
def test_the_estimate_for_many_objectives_follows_the_exact_hypervolume(m):
    points = np.random.default_rng(1).dirichlet(np.ones(m), 150)
    exact = np.array([moocore.hypervolume(points[:k], ref=np.full(m, 1.1)) for k in (5, 30, 150)])
    estimate = relative_volumes(points, 1.1)[[4, 29, 149]]
    np.testing.assert_allclose(estimate / estimate[-1], exact / exact[-1], rtol=0.03)


@pytest.mark.parametrize(
    "bad",
    [{"max_time": 0}, {"max_time": "1h"}, {"max_time": np.nan}, {"patience": 0.5}, {"callback": 3}],
    ids=str,
)
def test_a_bad_rule_is_refused_by_name(bad):
    with pytest.raises(jdfo.InputError, match=f"^{next(iter(bad))} must be"):
        jdfo.minimize(SPHERES, budget=10, **bad)


def idle_note(workers, batch, any_order=True):
    idle = IdleWorkers(workers)
    for seconds in batch, batch, batch[:1]:
        idle.add_batch(seconds)
    return idle.note(any_order)


def test_idle_workers_are_reported():
    assert "idle for 50% of the time" in idle_note(3, [4, 1, 1])
    assert "asynchronous=True, or --asynchronous" in idle_note(3, [4, 1, 1])
    assert idle_note(3, [4, 1, 1], any_order=False).endswith("This solver needs whole batches.")
    assert idle_note(2, [4, 1, 1, 1]) == idle_note(3, [0.004, 0.001, 0.001]) == ""


def test_failed_calls_count_as_work(monkeypatch):
    class Timer(threading.local):
        now = 0.0

        def perf_counter(self):
            return self.now

    def fun(x):
        timer.now += 1
        return two_spheres(x) if x[0] < -1 else 1 / 0

    monkeypatch.setattr(function, "time", timer := Timer())
    with futures.ThreadPoolExecutor(8) as pool:
        result, _ = search(fun, workers=pool, cache=False)
    # A batch has at most four points, and on average 4 * (9 / 11)^2 in the box.
    assert 55 < int(result.message.split("idle for ")[1][:2]) < 75


def test_a_log_gets_lines_during_one_long_evaluation(clock, monkeypatch):
    lines, written = [], threading.Event()

    def write(line):
        if line.startswith("5 of") and len(clock.starts) == 5:
            lines.append(line)
            written.set()

    def fun(x):
        assert len(clock.starts) != 5 or written.wait(60)
        clock.fun(x)
        return (np.nan, np.nan) if len(clock.starts) == 2 else (len(clock.starts), 7.0)

    monkeypatch.setattr(progress_log, "_FIRST_PAUSE_SECONDS", 0.001)
    with progress_log.progress_lines_to(write):
        search(fun)
    assert lines[0] == "5 of 50 evaluations after 0:00:05; f1 1, f2 7, 1 failed; about 0:00:45 left"
