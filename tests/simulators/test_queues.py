"""Batch queues, on stand-ins for Slurm's commands; and calls on Dask. tests/slurm has the real Slurm."""

import json
import os
import signal
import subprocess
import sys
import threading
from concurrent import futures
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

import jdfo
from jdfo.cli import _solve, main
from jdfo.drivers.interrupts import signal_history, winding_down
from jdfo.simulators.execution.workers import Workers, evaluator_for
from jdfo.simulators.outcome import CannotEvaluateError
from jdfo.simulators.problem_files.problem_file import read_problem_file
from jdfo.simulators.queues import executor
from jdfo.simulators.queues.job import JobFolder
from jdfo.simulators.queues.slurm import JobStatus
from jdfo.simulators.queues.verdicts import Interruption, verdict
from tests.pages import ROOT
from tests.simulators.fake_slurm import FakeSlurm, wait_until
from tests.support import LOWER, UPPER, solve_logged

# It logs each start, waits while the file `hold` exists, and prints its point.
COMMAND = ["sh", "-c", 'echo "$$ $0" >> starts; while [ -e hold ]; do sleep 0.05; done; cat "$0"']
PROBLEM_FILE = f"""command = {json.dumps(COMMAND)}
variables = [{{ name = "a", lower = -2, upper = 2 }}, {{ name = "b", lower = -2, upper = 2 }}]
objectives = ["f", "g"]
"""
POINT = np.array([[0.25, 0.5]])


class Simulator:
    def __init__(self, folder):
        self.folder, self.hold, self.jobs = folder, folder / "hold", folder / "Ann's $jobs"
        (folder / "starts").touch()

    def program(self, **options):
        return jdfo.Program(COMMAND, LOWER, UPPER, outputs="OBJ OBJ", folder=self.folder, **options)

    def starts(self):
        return [line.split(" ", 1) for line in (self.folder / "starts").read_text().splitlines()]

    def is_running(self):
        return any(psutil.pid_exists(int(pid)) for pid, _ in self.starts())

    def queue(self, jobs=2, **options):
        return jdfo.SlurmQueue(jobs, folder=self.jobs, **{"poll": 0.05} | options)

    @contextmanager
    def submitter(self, problem=None, **options):
        with evaluator_for(problem or self.program(), Workers.of(self.queue(**options)), True) as evaluator:
            yield lambda x: evaluator.workers.executor.submit(evaluator.task, x)


@pytest.fixture
def simulator(tmp_path):
    simulator = Simulator(tmp_path)
    yield simulator
    simulator.hold.unlink(missing_ok=True)


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    slurm = FakeSlurm(tmp_path / "slurm")
    monkeypatch.setenv("PATH", str(slurm.folder), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    return slurm


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"jobs": 0}, "jobs"),
        ({"folder": 3}, "must be a path"),
        ({"folder": "100%"}, "because of the '%'"),
        ({"setup": [1]}, "setup must be"),
        ({"poll": 0}, "poll must be"),
        ({"job-name": "mine"}, "job-name cannot be set"),
        ({"p": "short"}, "no long option"),
        ({"comment": "two\nlines"}, "a line of text"),
    ],
)
def test_bad_settings_are_refused(arguments, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.SlurmQueue(**{"jobs": 2} | arguments)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("queue = 3", "line 4, queue: Expected a table"),
        ("[queue]\nmem = '1G'", "jobs is missing"),
        ("[queue]\njobs = 2\npoll = -1", "line 6, queue, poll: poll must be"),
        ("[queue]\njobs = 2\nbudget = 5", "Move it above"),
        ("workers = 2\n[queue]\njobs = 2", "Remove workers"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, text, message):
    (tmp_path / "problem.toml").write_text(PROBLEM_FILE + text)
    with pytest.raises(jdfo.InputError, match=message):
        read_problem_file(tmp_path / "problem.toml")


def test_the_table_gives_a_queue(tmp_path):
    table = '[queue]\njobs = 5\nfolder = "shared"\nTime = 02:00:00\ncpus-per-task = 4\nexclusive = false'
    (tmp_path / "problem.toml").write_text(PROBLEM_FILE + table)
    queue = read_problem_file(tmp_path / "problem.toml").run["workers"]
    assert repr(queue) == "SlurmQueue(5, time='02:00:00', cpus_per_task=4)"
    assert queue._folder == tmp_path / "shared"


def test_what_is_missing_is_named(simulator, monkeypatch):
    program = simulator.program()
    monkeypatch.setenv("PATH", str(simulator.folder))
    with (
        pytest.raises(jdfo.InputError, match="sbatch, which is not on the PATH"),
        simulator.submitter(program),
    ):
        pass
    monkeypatch.setitem(sys.modules, "submitit", None)
    with pytest.raises(jdfo.InputError, match=r"\.\[queue\]"), simulator.submitter(program):
        pass


def test_a_refusal_is_quoted(simulator, slurm):
    slurm.set("refusal", "sbatch: error: Invalid account")
    with (
        simulator.submitter() as submit,
        pytest.raises(CannotEvaluateError, match=r"refused.*Invalid account"),
    ):
        submit(POINT).result()


def test_options_reach_the_job_and_the_end_cancels_it(simulator, slurm):
    slurm.set("next", "PENDING")
    with simulator.submitter(jobs=1, comment="a; $b", exclusive=True, setup="module load x") as submit:
        calls = [submit(POINT), submit(POINT + 1)]
        wait_until(lambda: slurm.states() and "squeue" in slurm.read("requests"))
        with pytest.raises(jdfo.InputError, match="Another run is using"), simulator.submitter():
            pass
    lines = slurm.read("1.sh").splitlines()
    assert {"#SBATCH --comment='a; $b'", "#SBATCH --exclusive", "module load x"} <= set(lines)
    assert not any("--time" in line for line in lines)
    assert slurm.states() == ["CANCELLED"]
    assert futures.wait(calls, timeout=0).done == set(calls)
    assert not list(simulator.jobs.glob("jdfo-*"))


def test_interruptions_have_a_limit(simulator, slurm, monkeypatch):
    monkeypatch.setattr(executor, "MAX_INTERRUPTIONS", 2)
    slurm.set("next", "NODE_FAIL")
    with simulator.submitter() as submit, pytest.raises(CannotEvaluateError, match=r"3 times.*NODE_FAIL"):
        submit(POINT).result()
    assert len(slurm.states()) == 3


@pytest.mark.parametrize(
    ("state", "files", "reason"),
    [
        ("TIMEOUT", {"terminated": "+"}, "the job exceeded its time limit"),
        ("OUT_OF_MEMORY", {}, "the job exceeded its memory limit"),
        ("UNLISTED", {"log.txt": "CANCELLED AT 12:00 DUE TO TIME LIMIT"}, "the job exceeded its time limit"),
        ("FAILED", {"starts": "+"}, "the job died"),
        ("FAILED", {"starts": "+", "terminated": "+"}, None),
        ("FAILED", {}, None),
        *[(state, {"starts": "+"}, None) for state in ("PREEMPTED", "NODE_FAIL", "CANCELLED", "UNLISTED")],
    ],
)  # fmt: skip
def test_a_point_is_blamed_only_for_its_own_end(tmp_path, state, files, reason):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    result = verdict(JobFolder(tmp_path), JobStatus(state), points=1, width=2)
    assert (None if isinstance(result, Interruption) else result[0].reason) == reason


@pytest.mark.thorough
def test_a_black_box_has_the_history_of_a_local_run(simulator, slurm):
    box = jdfo.BlackBox(lambda x: ((x**2).sum(), ((x - 1) ** 2).sum()), LOWER, UPPER, objectives=2)
    journal = simulator.folder / "run.jsonl"
    result = jdfo.minimize(box, "dms", budget=6, workers=jdfo.SlurmQueue(2, poll=0.05), journal=journal)
    np.testing.assert_array_equal(result.history.f, solve_logged(budget=6)[0].history.f)
    assert max(map(int, slurm.read("others").split())) <= 1
    assert not list((simulator.folder / "run.jsonl.jobs").glob("jdfo-*"))


@pytest.mark.thorough
def test_a_preempted_call_is_repeated_in_the_shared_folder(simulator, slurm):
    simulator.hold.touch()
    with simulator.submitter() as submit:
        call = submit(POINT)
        wait_until(simulator.starts)
        slurm.end(1, "PREEMPTED")
        wait_until(lambda: len(simulator.starts()) == 2)
        simulator.hold.unlink()
        assert call.result()[0].values.tolist() == [0.25, 0.5]
    assert all(path.startswith(str(simulator.jobs)) for _, path in simulator.starts())


@pytest.mark.thorough
def test_failures_in_a_job(simulator, slurm):
    simulator.hold.touch()
    with simulator.submitter(simulator.program(timeout=0.1)) as submit:
        assert submit(POINT).result()[0].reason == "timeout after 0.1 s"
    box = jdfo.BlackBox(lambda x: os._exit(1) if x[0] > 1 else 1 / 0, LOWER, UPPER, objectives=2)
    with simulator.submitter(box) as submit:
        reasons = [call.result()[0].reason for call in [submit(POINT), submit(POINT + 1)]]
    assert reasons == ["ZeroDivisionError: division by zero", "the job died"]
    with (
        simulator.submitter(setup="echo no such module; exit 1") as submit,
        pytest.raises(CannotEvaluateError, match="no such module"),
    ):
        submit(POINT).result()


@pytest.mark.thorough
def test_a_busy_scheduler_is_waited_for(simulator, slurm, caplog):
    slurm.set("refusal", "sbatch: error: QOSMaxSubmitJobPerUserLimit")
    slurm.set("outage", "Unable to contact slurm controller")
    simulator.hold.touch()
    with simulator.submitter() as submit:
        call = submit(POINT)
        wait_until(lambda: "MaxSubmit" in caplog.text)
        (slurm.folder / "refusal").unlink()
        wait_until(lambda: "Unable to contact" in caplog.text)
        simulator.hold.unlink()
        assert call.result()[0].ok
    assert len(slurm.states()) == 1


@pytest.mark.thorough
def test_an_untaken_result_waits_for_the_same_problem(simulator, slurm):
    with simulator.submitter() as submit:
        futures.wait([submit(POINT)])
    with simulator.submitter(jdfo.BlackBox(lambda x: -x, LOWER, UPPER, objectives=2)) as submit:
        assert submit(POINT).result()[0].values.tolist() == [-0.25, -0.5]
    with simulator.submitter() as submit:
        assert submit(POINT).result()[0].values.tolist() == [0.25, 0.5]
    assert (len(simulator.starts()), len(slurm.states())) == (1, 2)
    assert not list(simulator.jobs.glob("jdfo-*"))


def killed_run(simulator, with_watchdog):
    """Kill a process that has the jobs of POINT and POINT + 1 running."""
    code = f"""
import time, numpy as np, jdfo
from jdfo.simulators.execution.workers import Workers, evaluator_for
program = jdfo.Program({COMMAND}, {LOWER}, {UPPER}, outputs="OBJ OBJ", folder={str(simulator.folder)!r})
with evaluator_for(program, Workers.of(jdfo.SlurmQueue(2, folder={str(simulator.jobs)!r})), True) as run:
    for offset in 0, 1:
        run.workers.executor.submit(run.task, np.array({POINT.tolist()}) + offset)
    time.sleep(600)
"""
    simulator.hold.touch()
    with subprocess.Popen([sys.executable, "-c", code]) as run:
        try:
            wait_until(lambda: len(simulator.starts()) == len(list(simulator.jobs.glob("*/*/id"))) == 2)
            for child in psutil.Process(run.pid).children() * with_watchdog:
                child.kill()
        finally:
            run.kill()


@pytest.mark.thorough
def test_the_watchdog_cancels_the_jobs(simulator, slurm):
    killed_run(simulator, with_watchdog=False)
    wait_until(lambda: slurm.states() == ["CANCELLED"] * 2 and not simulator.is_running())
    simulator.hold.unlink()
    with simulator.submitter() as submit:
        assert submit(POINT).result()[0].ok


@pytest.mark.thorough
def test_the_next_run_adopts_a_job_and_cancels_the_other(simulator, slurm, monkeypatch):
    monkeypatch.setattr(executor, "_CLAIM_SECONDS", 0.5)
    killed_run(simulator, with_watchdog=True)
    with simulator.submitter() as submit:
        call = submit(POINT)
        wait_until(lambda: slurm.states() == ["RUNNING", "CANCELLED"])
        simulator.hold.unlink()
        assert call.result()[0].values.tolist() == [0.25, 0.5]
    assert len(simulator.starts()) == 2


@pytest.mark.thorough
def test_the_flag_sets_the_number_of_jobs(tmp_path, monkeypatch, capsys):
    def refuse(problem, source, run):
        raise jdfo.InputError(repr(run["workers"]))

    monkeypatch.setattr(_solve, "_run", refuse)
    (tmp_path / "problem.toml").write_text(PROBLEM_FILE + "[queue]\njobs = 5\nmem = '1G'")
    main(["solve", str(tmp_path / "problem.toml"), "--workers", "3"])
    assert "SlurmQueue(3, mem='1G')" in capsys.readouterr().err


@pytest.mark.thorough
def test_ctrl_c_ends_the_programs_on_a_dask_cluster(simulator, request):
    from distributed import Client, LocalCluster

    request.addfinalizer(signal_history.clear)
    request.addfinalizer(winding_down.clear)

    def interrupt():
        wait_until(lambda: len(simulator.starts()) == 2)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    simulator.hold.touch()
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1",
        local_directory=simulator.folder,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )  # fmt: skip
    with cluster, Client(cluster) as client:
        threading.Thread(target=interrupt, daemon=True).start()
        result = jdfo.minimize(simulator.program(retries=2), "dms", budget=10, workers=client)
        assert (result.status, len(result.history.x)) == (jdfo.Status.INTERRUPTED, 0)
        wait_until(lambda: not simulator.is_running())
        simulator.hold.unlink()
        assert jdfo.minimize(simulator.program(), "dms", budget=2, workers=client).history.ok.all()
    assert len(simulator.starts()) == 4
