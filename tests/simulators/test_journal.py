"""The journal."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import jdfo
from jdfo.simulators.journals import journal_format
from tests.core.lattice import LatticeSearch
from tests.simulators.programs import Script, assert_same_history, entries, is_running, wait_until
from tests.support import LOWER, SPHERES, UPPER, as_set, solve_logged, two_spheres

SAMPLE = Path(__file__).with_name("journal-1.jsonl")


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "new folder" / "run.jsonl"


def patchy(x):
    if x[0] < -1:
        raise ArithmeticError("diverged")
    return two_spheres(x) if x[1] > -1 else (np.inf, 0)


def test_the_same_call_pays_nothing_and_a_larger_budget_goes_on(journal):
    first, _ = solve_logged(patchy, budget=70, journal=journal)
    written = journal.read_bytes()
    again, seen = solve_logged(patchy, budget=70, journal=journal)
    assert (len(seen), journal.read_bytes(), again.history.reason) == (0, written, first.history.reason)
    assert_same_history(again, first)
    longer, seen = solve_logged(patchy, budget=200, journal=journal)
    assert len(seen) == 130
    assert_same_history(longer, solve_logged(patchy, budget=200)[0])
    shorter, seen = solve_logged(patchy, budget=30, journal=journal)
    assert (shorter.evaluations, len(seen)) == (30, 0)


@pytest.mark.thorough
def test_the_default_solver_fills_its_workers_and_resumes_mid_batch(journal):
    box = jdfo.BlackBox(patchy, LOWER, UPPER, objectives=2)
    jdfo.minimize(box, budget=37, workers=3, journal=journal)
    resumed = jdfo.minimize(box, budget=100, workers=3, journal=journal)
    assert len(entries(journal)) == 100
    assert_same_history(resumed, jdfo.minimize(box, jdfo.Auto(batch=3), budget=100))


@pytest.mark.thorough
def test_a_solver_that_plans_by_the_budget_goes_on_too(journal):
    first, _ = solve_logged(solver="continuation", budget=100, journal=journal)
    longer, seen = solve_logged(solver="continuation", budget=250, journal=journal)
    assert (len(seen), longer.evaluations, len(as_set(longer.history.x))) == (150, 250, 250)
    np.testing.assert_array_equal(longer.history.x[:100], first.history.x)
    assert '{"run": 2, "call"' in journal.read_text()
    again, seen = solve_logged(solver="continuation", budget=250, journal=journal)
    assert len(seen) == 0
    assert_same_history(again, longer)


def test_another_seed_starts_from_what_is_there_and_each_run_resumes(journal):
    first, _ = solve_logged(budget=60, journal=journal)
    second, seen = solve_logged(budget=40, seed=1, journal=journal)
    assert (len(seen), len(second.known.x)) == (40, 60)
    assert not as_set(seen) & as_set(first.history.x)
    assert jdfo.metrics.hypervolume(second.f, [3, 3]) > jdfo.metrics.hypervolume(first.f, [3, 3])
    for earlier, run in (first, {"budget": 60}), (second, {"budget": 40, "seed": 1}):
        again, seen = solve_logged(journal=journal, **run)
        assert len(seen) == 0
        assert_same_history(again, earlier)


@pytest.mark.thorough
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_jax_problem_and_a_noisy_solver_resume(journal, dtype):
    run = {"solver": jdfo.DMS(cache=False), "dtype": dtype, "journal": journal}
    jdfo.minimize(SPHERES, budget=50, **run)
    resumed = jdfo.minimize(SPHERES, budget=90, **run)
    assert len(entries(journal)) == 90 > len(as_set(resumed.history.x))
    assert_same_history(
        resumed, jdfo.minimize(SPHERES, budget=90, **run | {"journal": journal.with_name("b")})
    )


def test_an_interrupt_in_the_middle_of_a_batch(journal):
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) == 17:
            raise KeyboardInterrupt
        return two_spheres(x)

    result, _ = solve_logged(fun, budget=50, journal=journal)
    assert (result.status, result.evaluations, len(entries(journal))) == (jdfo.Status.INTERRUPTED, 16, 16)
    assert "resumes" in result.message
    assert_same_history(solve_logged(fun, budget=50, journal=journal)[0], solve_logged(budget=50)[0])
    assert len(calls) == 51


def test_a_file_that_ends_anywhere_resumes(journal):
    whole, _ = solve_logged(budget=8, journal=journal)
    written = journal.read_bytes()
    ends = [i for i, byte in enumerate(written) if byte == 10]
    for data in [
        written[:end] for end in (0, 5, 60, ends[0], ends[1] - 3, ends[4], ends[4] + 1, ends[-1] - 1)
    ] + [
        written[: ends[4] + 9] + bytes(300),
        bytes(300),
        b"\xef\xbb\xbf" + written[: ends[4] + 1].replace(b"\n", b"\r\n"),
    ]:
        journal.write_bytes(data)
        resumed, seen = solve_logged(budget=8, journal=journal)
        assert_same_history(resumed, whole)
        assert len(seen) == 8 - sum(
            b'"x"' in line and line.strip().endswith(b"}") for line in data.split(b"\n")
        )
        assert len(entries(journal) if data[:1] != b"\xef" else journal_format.read(journal).entries) == 8


@pytest.mark.parametrize(
    ("change", "run", "message"),
    [
        (str, {"upper": [2, 3]}, r"another problem: it has upper = \[2.0, 2.0\]"),
        (str, {"problem": {"inequalities": 1}}, "inequalities = 0"),
        (str, {"problem": {"maximize": True}}, "maximize"),
        (str, {"problem": {"name": "wing"}}, "name = 'beam'"),
        (lambda text: text.replace('"version": 1', '"version": 3'), {}, "version 3.*Upgrade"),
        (lambda text: text.replace('"f": [', '"f": [oops', 1), {}, "line 3: invalid journal record"),
        (lambda text: text.replace('"x": [', '"x": [1, ', 1), {}, "line 3: invalid journal record"),
        (lambda text: text[:-9] + "\n", {}, "line 7: invalid journal record"),
        (lambda text: text.replace("\n", " "), {}, "not a journal"),
        (lambda _: "x1,x2,f1,f2", {}, "not a journal"),
        (lambda _: '{"a": 1}\n', {}, "not a journal"),
    ],
)
def test_a_file_that_does_not_fit_is_refused_and_left_alone(journal, change, run, message):
    solve_logged(budget=5, journal=journal, problem={"name": "beam"})
    journal.write_text(text := change(journal.read_text()))
    with pytest.raises(jdfo.InputError, match=message):
        solve_logged(journal=journal, **run)
    assert journal.read_text() == text


def test_a_folder_and_a_huge_file_are_refused(tmp_path):
    with pytest.raises(jdfo.InputError, match="not an ordinary file"):
        solve_logged(journal=tmp_path)
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(journal_format.MAX_BYTES + 1)
    with pytest.raises(jdfo.InputError, match="limit of 2 GB"):
        solve_logged(journal=tmp_path / "huge")


@pytest.mark.parametrize(("paid", "patience"), [(0, 5), (30, 20)])
def test_a_broken_functions_failures_are_tried_again_once_it_is_fixed(journal, paid, patience):
    if paid:
        solve_logged(budget=paid, journal=journal)
    with pytest.raises(AttributeError):
        solve_logged(lambda x: x.missing, budget=100, journal=journal)
    assert len(entries(journal)) == paid + patience
    fixed, seen = solve_logged(budget=100, journal=journal)
    assert len(seen) == 100 - paid
    assert_same_history(fixed, solve_logged(budget=100)[0])


def test_the_stored_sample_opens_whole(tmp_path, monkeypatch):
    journal = shutil.copy(SAMPLE, tmp_path)
    problem = jdfo.BlackBox(None, LOWER, UPPER, objectives=2, inequalities=1, name="sample")
    known = jdfo.Campaign(problem, LatticeSearch(), budget=5, seed=9, journal=journal).result().known
    np.testing.assert_array_equal(known.x, [[0, 0], [1, 0], [0.5, 0.5], [0, 2], [1, 1]])
    np.testing.assert_array_equal(known.f, [[0, 2], [np.nan] * 2, [0.5, 0.5], [np.inf, 2], [2, 0]])
    np.testing.assert_array_equal(known.g[:, 0], [-1, np.nan, -0.5, -1, 0])
    # Its run used the default solver, which was DMS. Another default continues that run.
    monkeypatch.setattr(jdfo.solvers, "_DEFAULT", "nsga2")
    own = jdfo.Campaign(problem, budget=50, x0=[[0, 0], [1, 0], [0.5, 0.5], [0, 2]], journal=journal).result()
    assert (own.evaluations, len(own.history.x)) == (3, 4)
    assert own.history.reason[1] == "exit status 1; the output ended with 'no convergence'"


def test_a_journal_of_the_first_revision_of_auto_resumes_and_pays_only_the_difference(tmp_path):
    journal, calls = shutil.copy(SAMPLE.with_name("journal-1-auto.jsonl"), tmp_path), []
    stored = [line["x"] for line in map(json.loads, Path(journal).read_text().splitlines()) if "x" in line]
    problem = jdfo.BlackBox(lambda x: calls.append(x) or two_spheres(x), LOWER, UPPER, objectives=2)
    result = jdfo.minimize(problem, budget=20, journal=journal, accept_changes=True)
    assert (len(stored), len(calls), result.evaluations) == (12, 8, 20)
    np.testing.assert_array_equal(result.history.x, stored + [x.tolist() for x in calls])


RUN = """
import json, resource, sys
import jdfo
from tests.support import quick_compiler
command, options = json.loads(sys.argv[1])
if room := options.pop("room", 0):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
with quick_compiler():
    result = jdfo.minimize(jdfo.Program(command, [-2, -2], [2, 2], outputs="OBJ OBJ"), "dms", **options)
print(result.status, result.evaluations, result.message, sep="\\n")
"""


@pytest.fixture
def start_run(request, journal, tmp_path):
    """Start a run in a process of its own."""
    started = []

    def start_run(script, **options):
        arguments = json.dumps([script.command, {"journal": str(journal), **options}])
        (scratch := tmp_path / "scratch").mkdir(exist_ok=True)
        process = subprocess.Popen(
            [sys.executable, "-B", "-c", RUN, arguments], cwd=request.config.rootpath, text=True,
            stdout=subprocess.PIPE,
            env=os.environ | {"TMPDIR": str(scratch)},
        )  # fmt: skip
        started.append(process)
        return process

    yield start_run
    for process in started:
        with process:
            process.kill()


@pytest.mark.parametrize("number", [pytest.param(signal.SIGINT, marks=pytest.mark.thorough), signal.SIGTERM])
def test_a_signal_ends_the_workers_and_a_second_writer_is_refused(start_run, journal, tmp_path, number):
    script = Script(
        tmp_path, f"time.sleep(600 * (call > 10 and os.path.exists({str(tmp_path / 'hang')!r}))); print(*f)"
    )
    (tmp_path / "hang").touch()
    process = start_run(script, budget=40, workers=2)
    wait_until(lambda: len(script.processes) >= 11 and len(entries(journal)) >= 9)
    with pytest.raises(jdfo.InputError, match="Another run is writing"):
        jdfo.minimize(script.program(), "dms", budget=40, journal=journal)
    process.send_signal(number)
    status, evaluations, _ = process.communicate()[0].splitlines()
    assert (status, int(evaluations)) == ("interrupted", len(entries(journal)))
    assert not any(map(is_running, script.processes))
    (tmp_path / "hang").unlink()
    assert_same_history(
        jdfo.minimize(script.program(), "dms", budget=40, journal=journal), solve_logged(budget=40)[0]
    )


def test_a_full_disk_stops_the_run_with_what_was_paid_for(start_run, journal, tmp_path):
    script = Script(tmp_path)
    status, evaluations, message = start_run(script, budget=60, room=3000).communicate()[0].splitlines()
    assert (status, int(evaluations)) == ("stopped", len(script.calls))
    assert "Cannot write the journal" in message
    assert len(entries(journal)) == len(script.calls) - 1 > 10
    assert_same_history(
        jdfo.minimize(script.program(), "dms", budget=60, journal=journal), solve_logged(budget=60)[0]
    )
    assert len(script.calls) == 61


@pytest.mark.parametrize(("kills", "workers"), [(1, 1), pytest.param(20, 3, marks=pytest.mark.thorough)])
def test_killed_at_random_moments_it_ends_as_if_left_alone(start_run, journal, tmp_path, kills, workers):
    script = Script(
        tmp_path, "time.sleep(hash(tuple(x)) % 40 / 1000); print(*f) if x[0] > -1 else sys.exit(2)"
    )
    chance, budget, finished = random.Random(0), 40 + 20 * kills, []
    for _ in range(kills):
        before, process = len(script.processes), start_run(script, budget=budget, workers=workers)
        goal = before + chance.randint(1, 8)
        wait_until(lambda goal=goal: len(script.processes) >= goal)
        time.sleep(chance.random() / 20)
        process.kill()
        process.communicate()
        wait_until(
            lambda: not any(map(is_running, script.processes)) and not any((tmp_path / "scratch").iterdir())
        )
        kept = as_set([entry["x"] for entry in entries(journal)])
        assert len(as_set(script.calls[before:]) - kept) <= workers
        finished.append((kept, len(script.calls)))
    resumed = jdfo.minimize(script.program(), "dms", budget=budget, workers=workers, journal=journal)
    assert not any(kept & as_set(script.calls[calls:]) for kept, calls in finished)
    assert len(entries(journal)) == budget
    assert_same_history(
        resumed, solve_logged(lambda x: two_spheres(x) if x[0] > -1 else np.nan, budget=budget)[0]
    )
