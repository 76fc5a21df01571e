"""`jdfo solve` on a real Slurm. run.sh starts one and runs these; pytest does not collect them by itself."""

import csv
import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

# It logs each start, and waits while the file `hold` exists.
SIMULATOR = """
echo "$SLURM_JOB_ID $$ $1" >> starts
while [ -e hold ]; do sleep 0.1; done
[ -e hungry ] && python3 -c 'import time; data = b"x" * 400_000_000; time.sleep(30)'
[ -e parallel ] && exec srun sh -c 'echo $SLURM_PROCID >> ranks; cat "$0"' "$1"
cat "$1"
"""
PATIENCE_SECONDS = 100


def slurm(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()


def queued(states="PENDING,RUNNING,COMPLETING"):
    return slurm("squeue", "--noheader", "--format=%i", f"--states={states}")


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


class Study:
    def __init__(self, folder):
        self.folder, self.hold, self.processes = folder, folder / "hold", []
        self.jobs = folder / "out/problem/journal.jsonl.jobs"
        folder.mkdir()
        (folder / "simulate.sh").write_text(SIMULATOR)
        (folder / "starts").touch()

    def start(self, budget=2, timeout=600, **queue):
        options = "".join(f"{key} = {json.dumps(value)}\n" for key, value in queue.items())
        (self.folder / "problem.toml").write_text(
            f'command = ["sh", "simulate.sh"]\ntimeout = {timeout}\nobjectives = ["f", "g"]\n'
            'variables = [{ name = "a", lower = 0, upper = 1 }, { name = "b", lower = 0, upper = 1 }]\n'
            f'solver = "dms"\nbudget = {budget}\n[queue]\njobs = 2\npoll = 1\n{options}'
        )
        command = [sys.executable, "-m", "jdfo", "solve", "problem.toml"]
        self.processes.append(subprocess.Popen(command, cwd=self.folder))
        return self.processes[-1]

    def start_held(self, **settings):
        self.hold.touch()
        run = self.start(**settings)
        wait_until(lambda: len(self.starts()) == 2)
        return run

    def starts(self):
        return [line.split(" ", 2) for line in (self.folder / "starts").read_text().splitlines()]

    def history(self):
        with (self.folder / "out/problem/history.csv").open() as file:
            return list(csv.DictReader(file))

    def assert_succeeds(self, run, evaluations=2, starts=2):
        assert run.wait(PATIENCE_SECONDS) == 0
        rows = self.history()
        assert [(row["f"], row["g"]) for row in rows] == [(row["a"], row["b"]) for row in rows]
        assert (len(rows), len(self.starts())) == (evaluations, starts)
        self.assert_nothing_runs()
        assert not list(self.jobs.glob("jdfo-*"))

    def assert_nothing_runs(self):
        wait_until(lambda: not queued())
        wait_until(lambda: not any(psutil.pid_exists(int(pid)) for _, pid, _ in self.starts()))


@pytest.fixture
def study(tmp_path):
    study = Study(tmp_path / "Ann's $study; 1")
    yield study
    for process in study.processes:
        process.kill()
        process.wait()
    slurm("scancel", f"--user={os.getuid()}")


def occupy_the_node(*options):
    return slurm("sbatch", "--parsable", "-c4", "--output=/dev/null", *options, "--wrap=sleep 600")[0]


def test_a_normal_run(study):
    run, most = study.start(budget=6, time="10:00", cpus_per_task=1), 0
    while run.poll() is None:
        most = max(most, len(queued()))
        time.sleep(0.1)
    study.assert_succeeds(run, 6, 6)
    assert most == 2
    assert all(path.startswith(str(study.jobs)) for _, _, path in study.starts())


def test_a_program_that_uses_srun(study):
    (study.folder / "parallel").touch()
    study.assert_succeeds(study.start(budget=1, ntasks=2), 1, 1)
    assert sorted((study.folder / "ranks").read_text().split()) == ["0", "1"]


def test_queueing_for_longer_than_the_timeout(study):
    other = occupy_the_node()
    run = study.start(timeout=2)
    wait_until(lambda: len(set(queued("PENDING")) - {other}) == 2)
    time.sleep(4)
    assert not study.starts()
    slurm("scancel", other)
    study.assert_succeeds(run)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_cancels_the_jobs(study, number):
    run = study.start_held()
    run.send_signal(number)
    assert run.wait(PATIENCE_SECONDS) != 0
    study.assert_nothing_runs()
    assert {job for job, _, _ in study.starts()} <= set(queued("CANCELLED"))


def test_a_requeued_job(study):
    run = study.start_held()
    job = study.starts()[0][0]
    slurm("scontrol", "requeue", job)
    wait_until(lambda: job in queued("PENDING"))
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now")
    study.hold.unlink()
    wait_until(lambda: len(study.starts()) == 3)
    study.assert_succeeds(run, starts=3)
    assert study.starts()[2][0] == job


def test_a_failed_node(study):
    run = study.start_held(no_requeue=True)
    slurm("scontrol", "update", "NodeName=node", "State=DOWN", "Reason=check")
    wait_until(lambda: not queued("RUNNING"))
    slurm("scontrol", "update", "NodeName=node", "State=RESUME")
    wait_until(lambda: len(study.starts()) == 4)
    study.hold.unlink()
    study.assert_succeeds(run, starts=4)


def test_preempted_jobs(study):
    run = study.start_held()
    other = occupy_the_node("--partition=urgent")
    wait_until(lambda: {job for job, _, _ in study.starts()} <= set(queued("PREEMPTED")))
    study.hold.unlink()
    slurm("scancel", other)
    study.assert_succeeds(run, starts=4)


@pytest.mark.parametrize("finished", [True, False])
def test_resuming_after_the_watchdog_died_too(study, finished):
    run = study.start_held()
    run.send_signal(signal.SIGSTOP)
    for child in psutil.Process(run.pid).children():
        child.kill()
    run.kill()
    run.wait()
    assert len(queued("RUNNING")) == 2
    if finished:
        study.hold.unlink()
        wait_until(lambda: not queued())
    run = study.start()
    if not finished:
        wait_until(lambda: len(list(study.jobs.glob("jdfo-*"))) == 2)
        time.sleep(7)  # longer than the jobs would last if they were not adopted
        study.hold.unlink()
    study.assert_succeeds(run)


def test_the_memory_limit(study):
    (study.folder / "hungry").touch()
    study.start(budget=1, mem="200M").wait(PATIENCE_SECONDS)
    assert study.history()[0]["reason"].startswith("the job exceeded its memory limit")


def test_the_time_limit(study):
    study.hold.touch()
    study.start(budget=1, time=1).wait(2 * PATIENCE_SECONDS)
    assert study.history()[0]["reason"].startswith("the job exceeded its time limit")
    study.assert_nothing_runs()


def test_a_refused_job(study, capfd):
    assert study.start(partition="missing").wait(PATIENCE_SECONDS) != 0
    assert "Slurm refused a job: sbatch: error: invalid partition" in capfd.readouterr().err
