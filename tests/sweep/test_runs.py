"""What a sweep computes."""

import threading
import time

import jax
import numpy as np
import pytest

import jdfo
from jdfo.drivers.compiled import chunks, compiler, devices
from jdfo.sweep import _config, _execution, _groups, _identity
from tests.support import LOWER, UPPER, as_set, dominated, two_spheres
from tests.sweep.small import SMALL, results, sweep


def mixed(x):
    """The second objective is maximised, a third of the box fails, and a constraint cuts the front."""
    near, far = two_spheres(x)
    return jdfo.Output([near, jax.numpy.where(x[0] < -0.7, np.nan, -far)], g=0.5 - x.sum())


MIXED = jdfo.Problem(mixed, LOWER, UPPER, maximize=[False, True])


@pytest.mark.parametrize("solver", ["dms", "nsga2"])
def test_a_run_in_a_sweep_equals_the_same_run_alone(solver, tmp_path):
    found = sweep(tmp_path, solvers=[solver], problems=["dms/BK1", "dms/Far1"], seeds=[3, 11], budget=3000)
    assert [(run.problem, run.seed) for run in found.runs] == [
        (p, s) for p in found.problems for s in (3, 11)
    ]
    for run in found.runs:
        alone = jdfo.minimize(jdfo.problems.get(run.problem), solver, budget=3000, seed=run.seed)
        evaluation, f = run.trace()
        np.testing.assert_array_equal(f, alone.history.f[evaluation - 1])
        assert as_set(run.front()) == as_set(alone.f)
        assert as_set(np.c_[run.x(), run.front()]) <= as_set(np.c_[alone.x, alone.f])
        assert (run.evaluations, run.status, run.points) == (3000, "budget spent", len(as_set(alone.f)))


def test_the_front_can_be_had_at_any_budget(tmp_path):
    starts = [[-2, -2], [1.5, 0]]
    found = sweep(tmp_path, problems=[MIXED], seeds=1, starts=starts)
    assert [row["start"] for row in results(tmp_path)] == ["1", "2"]
    for run, x0 in zip(found.runs, starts, strict=True):
        history = jdfo.minimize(MIXED, "dms", budget=200, x0=x0).history
        assert run.failures == np.sum(~history.ok)
        for budget in 0, 1, 7, 60, 200:
            f = history.f[:budget][(history.ok & (history.g[:, 0] <= 0))[:budget]]
            assert as_set(run.front(budget)) == as_set(f[~dominated(f * [1, -1], f * [1, -1])])
    assert found.runs[0].failures > 0


def test_it_compiles_once_for_a_solver_and_shape(tmp_path):
    before = compiler._slot.cache_info().misses
    solvers = [{"name": "dms", "capacity": 17, "contraction": [0.3, 0.6]}]
    found = sweep(tmp_path, solvers=solvers, problems=["dms/BK1", "dms/MOP1", "dms/SP1", "dms/VU1"])
    assert compiler._slot.cache_info().misses - before == 2
    assert len({run.front().tobytes() for run in found.select(problem="DMS/sp1")}) == 4


def test_vmapped_runs_agree_with_runs_in_turn(tmp_path, monkeypatch):
    """The code for accelerators, on a CPU: ten runs make three batches of four, with two rows of padding."""
    changes = {"solvers": [{"name": "dms", "contraction": [0.125, 0.25, 0.375, 0.5, 0.75]}], "seeds": 1}
    in_turn = sweep(tmp_path / "a", **changes)
    sizes, compile_together = [], chunks.compile_together
    monkeypatch.setattr(devices, "vmaps_runs", lambda: True)
    monkeypatch.setattr(devices, "RUNS_PER_BATCH", 4)
    monkeypatch.setattr(
        "jdfo.sweep._execution.compile_together",
        lambda jobs, size: sizes.append((len(jobs), size)) or compile_together(jobs, size),
    )
    batched = sweep(tmp_path / "b", **changes)
    assert sorted(sizes) == [(2, 4), (4, 4), (4, 4)]
    assert results(tmp_path / "a") == results(tmp_path / "b")
    for run, twin in zip(in_turn.runs, batched.runs, strict=True):
        np.testing.assert_allclose(run.front(), twin.front(), rtol=1e-12)


def test_float32(tmp_path):
    (run,) = sweep(tmp_path, problems=["dms/SP1"], seeds=1, dtype="float32").runs
    alone = jdfo.minimize(jdfo.problems.get("SP1"), "dms", budget=200, dtype="float32")
    assert as_set(run.front()) == as_set(alone.f)


def test_a_failed_run_is_a_row_with_its_reason_and_can_be_tried_again(tmp_path):
    licence = []

    def simulate(x):
        if not licence:
            raise FileNotFoundError("=no licence")
        return two_spheres(x)

    box = jdfo.BlackBox(simulate, LOWER, UPPER, objectives=2)
    config = SMALL | {"solvers": ["dms", "glods"], "problems": [box, "dms/SP1"], "seeds": 1}
    first = jdfo.sweep.run(config, tmp_path)
    assert [run.status for run in first.runs] == ["failed", "budget spent", "failed", "failed"]
    assert "FileNotFoundError: =no licence" in results(tmp_path)[0]["reason"]
    assert "test_runs.py, line" in first.runs[0].reason
    assert "takes at most 1 objective" in first.runs[3].reason
    assert (first.runs[0].front().shape, first.runs[0].x().shape) == ((0, 2), (0, 2))
    licence.append(True)
    assert jdfo.sweep.run(config, tmp_path).runs[0].status == "failed"
    again = jdfo.sweep.run(config, tmp_path, retry=True)
    assert [run.status for run in again.runs] == ["budget spent", "budget spent", "failed", "failed"]
    assert again.runs[1].seconds == first.runs[1].seconds


def test_a_black_box_is_never_called_from_two_threads_at_once(tmp_path):
    busy = threading.Lock()

    def simulate(x):
        assert busy.acquire(blocking=False)
        time.sleep(0.001)
        busy.release()
        return two_spheres(x)

    found = sweep(
        tmp_path, problems=[jdfo.BlackBox(simulate, LOWER, UPPER, objectives=2)], seeds=4, budget=30
    )
    assert [(run.evaluations, run.failures) for run in found.runs] == [(30, 0)] * 4


@pytest.mark.parametrize("batched", [False, True])
def test_running_groups_fit_in_the_memory_limit(batched, monkeypatch):
    memory, threads = 10**8, []
    with _config.open_config(SMALL | {"problems": ["ZDT1"], "seeds": 300, "budget": 20_000}) as config:
        groups = _groups.plan_groups(config, list(config.run_keys()), 8, memory, batched, shared=True)
    assert sorted(task.key.seed for group in groups for task in group.tasks) == list(range(300))
    monkeypatch.setattr(
        devices, "submit_all", lambda work, tasks, count, wait: threads.append(count) or 1 / 0
    )
    with pytest.raises(ZeroDivisionError):
        _execution.run_locally(groups, 8, memory, None, None)
    history = 20_000 * 32 * 8
    assert 1 < threads[0] < 8
    assert all(history * len(group.tasks) < group.bytes <= memory / threads[0] for group in groups)


def test_a_run_too_large_for_the_limit_is_refused(tmp_path):
    with pytest.raises(
        jdfo.InputError, match=r"one run of dms on ZDT1 may need .* GB, but the limit is 2 GB"
    ):
        jdfo.sweep.run(SMALL | {"problems": ["ZDT1"], "budget": 10**7}, tmp_path, memory="2GB")
    assert not (tmp_path / "sweep.json").exists()


def test_jax_settings_are_restored(tmp_path):
    before = dict(jax.config.values)
    sweep(tmp_path)
    assert jax.config.values == before


def test_the_memory_limit_counts_a_large_populations_table_of_pairs(tmp_path):
    config = {"solvers": [jdfo.NSGA2(population=100_000)], "problems": ["DTLZ2"], "budget": 10}
    with pytest.raises(jdfo.InputError, match=r"may need 6\.\d+ GB, but the limit is 4 GB"):
        jdfo.sweep.run(config, tmp_path)


def test_a_functions_traced_identity_covers_its_large_constants():
    def digest(table):
        return _identity._traced_digest(jdfo.Problem(lambda x: (x[0] * table).sum(), [0], [1]))

    assert digest(np.zeros(5000)) == digest(np.zeros(5000)) != digest(np.eye(1, 5000, 2500)[0])
