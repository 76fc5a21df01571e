"""The command as a process: killed, interrupted, on several devices, and on Dask."""

import os
import random
import shutil
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import distributed
import pytest

import jdfo
from jdfo.cli import main
from jdfo.sweep import _dask
from tests.sweep.small import MODEL, SMALL, assert_same_sweep, files_in, results, started, wait_for_groups

RUNS = 48
CONFIG = f'solvers = ["dms"]\nproblems = ["dms/SP1", "model.py"]\nseeds = {RUNS // 2}\nbudget = 4000\n'
pytestmark = [pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals"), pytest.mark.optimised]


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """Its problem imports a sibling, which no worker can."""
    folder = tmp_path_factory.mktemp("study")
    (folder / "lengths.py").write_text("def squared(x):\n    return x @ x\n")
    (folder / "model.py").write_text("import lengths\n" + MODEL.replace("x @ x", "lengths.squared(x)"))
    (folder / "c.toml").write_text(CONFIG)
    return folder / "c.toml"


@pytest.fixture(scope="module")
def uninterrupted(config):
    return jdfo.sweep.run(config, config.parent / "alone").folder


@pytest.fixture(scope="module")
def client():
    """One worker, since each takes seconds to import JAX. A test that needs two adds one."""
    with _dask.connected("local", 1) as connected:
        yield connected


def test_killed_at_a_random_moment_and_run_again(config, uninterrupted, tmp_path):
    groups, delay = random.randrange(1, 12), random.uniform(0, 0.03)
    print(f"Killed {delay} s after group {groups}.")
    with started(config, "--out", tmp_path) as process:
        wait_for_groups(tmp_path, groups, lambda: process.poll() is None)
        time.sleep(delay)
        process.kill()
    assert groups <= len(jdfo.sweep.load(tmp_path).runs) < RUNS
    (tmp_path / "runs" / ".torn.unfinished").write_bytes(b"PK")
    held = files_in(tmp_path)
    jdfo.sweep.run(config, tmp_path)
    assert held.items() < files_in(tmp_path).items()
    assert not list(tmp_path.rglob("*.unfinished"))
    assert_same_sweep(tmp_path, uninterrupted)


def test_ctrl_c_stores_the_finished_runs_and_no_others(config, uninterrupted, tmp_path, capsys):
    def press():
        wait_for_groups(tmp_path, 1)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=press, daemon=True).start()
    assert main(["sweep", str(config), "--out", str(tmp_path)]) == 130
    assert "the same command to resume" in capsys.readouterr().err
    rows = results(tmp_path)
    assert 0 < len(rows) < RUNS
    assert all(row in results(uninterrupted) for row in rows)


@pytest.mark.thorough
def test_runs_are_shared_among_the_devices(config, uninterrupted, tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    with started(config, "--out", tmp_path, env=environment) as process:
        out, err = process.communicate()
    assert process.returncode == 0, err
    assert f"lists {RUNS} runs of 1 solver on 2 problems" in out
    assert f"{RUNS} of {RUNS} runs" in err
    assert len({made["device"] for made in jdfo.sweep.load(tmp_path)._made_with}) == 3
    assert_same_sweep(tmp_path, uninterrupted)


@pytest.mark.thorough
def test_on_dask_with_a_worker_killed(client, config, uninterrupted, tmp_path):
    client.cluster.scale(2)
    client.wait_for_workers(2)
    pids = client.run(os.getpid)
    with ThreadPoolExecutor(1) as thread:
        sweeping = thread.submit(jdfo.sweep.run, config, tmp_path, dask=client)
        wait_for_groups(tmp_path, 1, lambda: not (sweeping.done() and sweeping.result()))
        busy = next(address for address, keys in client.processing().items() if keys)
        os.kill(pids[busy], signal.SIGKILL)
        assert len(jdfo.sweep.load(tmp_path).runs) < RUNS
        sweeping.result()
    assert_same_sweep(tmp_path, uninterrupted)
    assert client.status == "running"
    client.wait_for_workers(2)
    assert len(set(client.run(os.getpid).values()) - set(pids.values())) == 1


@pytest.mark.thorough
def test_on_dask_by_address_killed_and_run_again(client, config, uninterrupted, tmp_path):
    with started(config, "--out", tmp_path, "--dask", client.scheduler.address) as process:
        wait_for_groups(tmp_path, 1, lambda: process.poll() is None)
        process.kill()
    assert len(jdfo.sweep.load(tmp_path).runs) < RUNS
    jdfo.sweep.run(config, tmp_path, dask=client.scheduler.address)
    assert_same_sweep(tmp_path, uninterrupted)


def test_a_run_that_kills_its_workers_fails_alone(client, tmp_path):
    client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 0))
    crash = jdfo.BlackBox(lambda x: os._exit(1), [0, 0], [1, 1], objectives=2, name="crash")
    plain = jdfo.BlackBox(lambda x: (x[0], -x[0]), [0, 0], [1, 1], objectives=2, name="plain")  # same shape
    try:
        found = jdfo.sweep.run(SMALL | {"problems": [crash, plain], "seeds": 1}, tmp_path, dask=client)
    finally:
        client.run_on_scheduler(lambda dask_scheduler: setattr(dask_scheduler, "allowed_failures", 3))
    assert [run.status for run in found.runs] == ["failed", "budget spent"]
    assert "worker that took this run died" in found.runs[0].reason


def test_what_cannot_go_to_dask_is_refused(client, tmp_path):
    lock = threading.Lock()
    problem = jdfo.BlackBox(lambda x: lock and x, [0, 0], [1, 1], objectives=2, name="locked")
    with pytest.raises(jdfo.InputError, match="locked cannot be sent to Dask's workers"):
        jdfo.sweep.run(SMALL | {"problems": [problem]}, tmp_path, dask=client)
    shutil.rmtree(tmp_path)
    closed = distributed.Client(client.scheduler.address, set_as_default=False)
    closed.close()
    for dask, message in (closed, "client is closed"), (3, "dask must be"), ("nothing://", "Cannot reach"):
        with pytest.raises(jdfo.InputError, match=message):
            jdfo.sweep.run(SMALL, tmp_path, dask=dask)


def test_a_missing_dask_is_named_with_its_install_command(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, _dask.__name__)
    monkeypatch.delattr(jdfo.sweep, "_dask")
    with pytest.raises(jdfo.InputError, match=r'extra "dask".*pip install "dask\[distributed\]"'):
        jdfo.sweep.run(SMALL, tmp_path, dask="local")
