"""`minimize_many`, and the compiled chunks that it shares with `minimize`."""

import os
import signal
import subprocess
import sys
import textwrap
import threading
from unittest import mock

import chex
import jax
import numpy as np
import pytest

import jdfo
from jdfo.drivers import log, many
from jdfo.drivers.compiled import chunk_log, chunks, compiler, devices
from jdfo.drivers.minimize import run
from tests.support import LOWER, SPHERES, UPPER, dominated, two_spheres


def shifted(x, params):
    return two_spheres(params["gain"] * x - params["shift"])


FAMILY = jdfo.Problem(shifted, LOWER, UPPER, params={"gain": 1.0, "shift": np.zeros(2)})
STARTS = np.array([[0.5, -1], [2, 2], [-0.3, 0.1]])
EACH = [{"gain": gain, "shift": np.array([0.1 * i, 0])} for i, gain in enumerate([1.0, 2.0, np.nan])]
STACKED = {"gain": [1.0, 2.0, np.nan], "shift": np.array([each["shift"] for each in EACH])}


def compilations():
    return compiler._slot.cache_info().misses


def assert_same(result, alone):
    assert (result.status, result.message) == (alone.status, alone.message)
    np.testing.assert_allclose(result.history.x, alone.history.x, rtol=0, atol=1e-14)
    np.testing.assert_allclose(result.f, alone.f, rtol=0, atol=1e-13)


@pytest.mark.parametrize("mapping", ["threads", "vmap"])
@pytest.mark.parametrize("params", [EACH, [each | {"shift": list(each["shift"])} for each in EACH], STACKED])
def test_each_run_is_what_minimize_gives(params, mapping, monkeypatch):
    if mapping == "vmap":
        monkeypatch.setattr(devices, "vmaps_runs", lambda: True)
    results = jdfo.minimize_many(FAMILY, "dms", budget=700, seeds=[5, 6, 7], x0=STARTS, params=params)
    assert [result.status for result in results] == [jdfo.Status.BUDGET_SPENT] * 2 + [jdfo.Status.ALL_FAILED]
    for result, seed, x0, each in zip(results, [5, 6, 7], STARTS, EACH, strict=True):
        problem = jdfo.Problem(shifted, LOWER, UPPER, params=each)
        assert_same(result, jdfo.minimize(problem, "dms", budget=700, seed=seed, x0=x0))


@pytest.mark.parametrize("problem", [SPHERES, jdfo.BlackBox(two_spheres, LOWER, UPPER, objectives=2)])
def test_seeds_give_different_runs_in_order(problem):
    results = jdfo.minimize_many(problem, "dms", budget=50, seeds=range(20))
    assert len({result.history.x.tobytes() for result in results}) == 20
    assert_same(results[13], jdfo.minimize(problem, "dms", budget=50, seed=13))


def test_one_start_serves_all_runs_and_a_run_may_have_several():
    assert [
        r.history.x[0].tolist() for r in jdfo.minimize_many(SPHERES, "dms", budget=5, seeds=[1, 2], x0=[1, 2])
    ] == [[1, 2]] * 2
    results = jdfo.minimize_many(SPHERES, "dms", budget=3, x0=[STARTS, -STARTS])
    np.testing.assert_array_equal([result.history.x for result in results], [STARTS, -STARTS])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give seeds, x0 or params"),
        ({"seeds": 10}, r"range\(10\)"),
        ({"seeds": []}, "seeds has 0"),
        ({"seeds": [1, 2], "x0": STARTS}, "seeds has 2 and x0 has 3"),
        ({"x0": [[0, 0], [0, 9]]}, "outside the bounds"),
        ({"params": {"gain": 1.0, "shift": np.zeros((3, 2))}}, "same leading axis"),
        ({"params": {"gains": np.ones(3)}}, "params must be.*like the problem's"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.minimize_many(FAMILY, "dms", budget=10, **arguments)


def test_a_new_seed_budget_box_start_or_params_compiles_nothing():
    chex.clear_trace_counter()
    fun = chex.assert_max_traces(lambda x, params: shifted(x, params), n=1)
    jdfo.minimize(jdfo.Problem(fun, LOWER, UPPER, params=EACH[0]), "dms", budget=10, x0=[0, 0])
    before = compilations()
    other = jdfo.Problem(fun, [-1, -3], [4, 5], params=EACH[1])
    assert jdfo.minimize(other, jdfo.DMS(contraction=0.4), budget=9000, seed=3, x0=[1, 1]).evaluations == 9000
    jdfo.minimize_many(other, "dms", budget=20, x0=STARTS)
    assert compilations() == before


def test_the_history_does_not_depend_on_how_it_is_gathered(monkeypatch):
    whole = jdfo.minimize(SPHERES, "dms", budget=3000)
    monkeypatch.setattr(chunks, "_CHUNK_SECONDS", 0)
    monkeypatch.setattr(log, "_FIRST_ROWS", 7)
    assert_same(jdfo.minimize(SPHERES, "dms", budget=3000), whole)


def test_a_log_that_fills_up_loses_nothing_and_a_later_run_leaves_a_result_alone(monkeypatch):
    whole = jdfo.minimize(SPHERES, "dms", budget=3000)
    kept = whole.history.x.copy()
    jdfo.minimize(SPHERES, "dms", budget=3000, seed=1)
    np.testing.assert_array_equal(whole.history.x, kept)
    monkeypatch.setattr(chunk_log, "_MAX_ROWS", 1)  # it then holds two batches
    assert_same(jdfo.minimize(SPHERES, "dms", budget=3000), whole)


def test_a_long_history_is_whole():
    result = jdfo.minimize(jdfo.problems.get("ZDT1"), jdfo.DMS(cache_size=2**18), budget=40_000)
    x, f = result.history.x, result.history.f
    g = 1 + 9 * x[:, 1:].mean(axis=1)
    np.testing.assert_allclose(f, np.c_[x[:, 0], g - np.sqrt(x[:, 0] * g)], atol=1e-12)
    assert len(np.unique(x, axis=0)) == 40_000
    assert not dominated(result.f, f).any()


def test_an_option_that_xla_refuses_is_dropped(monkeypatch):
    monkeypatch.setitem(compiler._CPU_OPTIONS, "xla_no_such_option", True)
    assert compiler._compile(jax.jit(lambda x: x + 1).lower(1.0))(1.0) == 2


@pytest.mark.parametrize("runs", [None, 50])
def test_ctrl_c_returns_the_runs_so_far(runs, monkeypatch):
    extend, pressed = log.Log.extend, []

    def extend_then_press(self, x, values):
        extend(self, x, values)
        if not pressed:
            pressed.append(True)
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(log.Log, "extend", extend_then_press)
    if runs is None:
        results = [jdfo.minimize(SPHERES, "dms", budget=20_000)]
    else:
        results = jdfo.minimize_many(SPHERES, "dms", budget=20_000, seeds=range(runs))
    (result,) = results
    assert result.status == jdfo.Status.INTERRUPTED
    assert 0 < result.evaluations == result.state.evaluations < 20_000
    assert len(result.x) > 0
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("mapping", ["threads", "vmap"])
def test_problems_of_one_shape_share_a_compilation(mapping, monkeypatch):
    problems = [
        SPHERES,
        jdfo.problems.get("MOP1"),
        FAMILY,
        jdfo.Problem(shifted, [0, 0], [1, 3], params=EACH[1]),
    ]
    alone = [jdfo.minimize(problem, "dms", budget=300, seed=seed) for seed, problem in enumerate(problems)]
    monkeypatch.setattr(devices, "vmaps_runs", lambda: mapping == "vmap")
    before = compilations()
    for result, expected in zip(
        jdfo.minimize_many(problems, "dms", budget=300, seeds=range(4)), alone, strict=True
    ):
        assert_same(result, expected)
    assert compilations() - before == (2 if mapping == "vmap" else 1)


@pytest.mark.parametrize("mapping", ["threads", "vmap"])
def test_numeric_options_may_differ_by_run(mapping, monkeypatch):
    monkeypatch.setattr(devices, "vmaps_runs", lambda: mapping == "vmap")
    each = [jdfo.DMS(initial_step=step, contraction=0.25) for step in (0.125, 0.5, 1)]
    for solver in each, jdfo.DMS(initial_step=[0.125, 0.5, 1], contraction=0.25):
        results = jdfo.minimize_many(FAMILY, solver, budget=100, x0=STARTS[0])
        for result, own in zip(results, each, strict=True):
            assert_same(result, jdfo.minimize(FAMILY, own, budget=100, x0=STARTS[0]))
        assert len({result.history.x.tobytes() for result in results}) == 3


@pytest.mark.usefixtures("x64")
def test_a_stack_of_problems_is_vmapped_with_an_option():
    problems, steps = [SPHERES, FAMILY, jdfo.problems.get("SP1")], np.array([0.125, 0.25, 0.5])

    def front(problem, step):
        solver = jdfo.DMS(initial_step=step)
        return solver.front(solver.run(problem, jax.random.key(0), budget=100))

    fronts = jax.vmap(front)(jdfo.problems.stack(problems), steps)
    for f, mask, problem, step in zip(fronts.f, fronts.mask, problems, steps, strict=True):
        alone = jdfo.minimize(problem, jdfo.DMS(initial_step=step), budget=100)
        np.testing.assert_allclose(np.unique(f[mask], axis=0), np.unique(alone.f, axis=0), atol=1e-12)


def test_bad_lists_of_problems_are_refused():
    for call, message in (
        (
            lambda: jdfo.problems.stack([SPHERES, jdfo.problems.get("MOP5")]),
            r"problems\[1\], dms/MOP5, differs",
        ),
        (lambda: jdfo.problems.stack([jdfo.BlackBox(sum, [0], [1], objectives=1)]), "cannot be vmapped"),
        (lambda: jdfo.problems.stack([]), "at least one Problem"),
        (lambda: jdfo.minimize_many([], "dms", budget=9), "problem has 0"),
        (
            lambda: jdfo.minimize_many([SPHERES] * 2, "dms", budget=9, seeds=range(3)),
            "problem has 2 and seeds has 3",
        ),
        (lambda: jdfo.minimize_many([FAMILY] * 2, "dms", budget=9, params=EACH[:2]), "each brings its own"),
    ):
        with pytest.raises(jdfo.InputError, match=message):
            call()


def test_a_callback_without_float64_is_explained():
    def fun(x):
        return jax.pure_callback(np.float32, x, x, vmap_method="sequential")

    problem = jdfo.Problem(fun, [0, 0], [1, 1])
    with pytest.raises(jdfo.InputError, match=r"callback in fun.*jax_enable_x64"):
        jdfo.minimize(problem, "dms", budget=20)
    with pytest.raises(jdfo.InputError, match=r"callback in fun.*jax_enable_x64"):
        jdfo.minimize_many(problem, "dms", budget=20, seeds=[0, 1])


def test_after_ctrl_c_the_runs_that_finished_ahead_can_be_had(monkeypatch):
    others_done = threading.Semaphore(0)

    def second_is_slow(prepared, report):
        if prepared.spec.key_data[1] != 1:
            result = run(prepared, report)
            others_done.release()
            return result
        for _ in range(3):
            others_done.acquire()
        chunks._first_rows.clear()  # at the others' pace, it would finish in its first chunk
        return run(prepared, mock.Mock(side_effect=KeyboardInterrupt))

    monkeypatch.setattr(many, "run", second_is_slow)
    results = jdfo.minimize_many(SPHERES, "dms", budget=200, seeds=range(4))
    assert [result.status for result in results] == [jdfo.Status.BUDGET_SPENT, jdfo.Status.INTERRUPTED]
    assert {i: result.evaluations for i, result in results.finished.items()} == {0: 200, 2: 200, 3: 200}


@pytest.mark.skipif(not os.path.exists("/proc/self/maps"), reason="only Linux limits memory mappings")
def test_compiled_code_is_freed_before_the_memory_mappings_run_out():
    # In a process of its own, so that the other tests keep their compiled code.
    script = """
        from pathlib import Path
        import jdfo
        from jdfo.drivers.compiled import compiler

        def mappings_after_a_run(n):
            jdfo.minimize(jdfo.Problem(lambda x: (x[0], 1 - x.sum()), [0.0] * n, 1.0), "dms", budget=20)
            return len(Path("/proc/self/maps").read_bytes().splitlines())

        first, _, third = (mappings_after_a_run(n) for n in (2, 3, 4))
        compiler._MAX_MAPPING_SHARE = 0.99 * compiler._mapping_share()
        print(first, third, mappings_after_a_run(5))
    """
    printed = subprocess.check_output([sys.executable, "-c", textwrap.dedent(script)], text=True)
    with_one_program, with_three, after_freeing = map(int, printed.split())
    assert after_freeing - with_one_program < (with_three - with_one_program) / 2
