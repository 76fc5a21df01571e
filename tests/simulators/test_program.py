"""External programs, as real child processes."""

import sys

import numpy as np
import pytest

import jdfo
from jdfo.simulators.programs import command
from tests.simulators.programs import Script, assert_same_history, children, entries, is_running, wait_until
from tests.simulators.starts_first import StartsFirst
from tests.support import LOWER, UPPER, as_set, dominated, objectives_for, solve_logged, solver_for


def test_a_program_gives_the_run_of_its_function(tmp_path):
    script = Script(tmp_path, "print('step 1 of 1'); print(f[0], 'done', f[1])")
    result = jdfo.minimize(script.program("OBJ NOTHING OBJ"), "dms", budget=40)
    assert_same_history(result, solve_logged(budget=40)[0])
    np.testing.assert_array_equal(script.calls, result.history.x)


def test_a_crash_and_a_hang_are_failures_and_the_whole_group_ends(tmp_path):
    body = f"""
if call == 3:
    sys.exit("no convergence")
if call == 5:
    import signal, subprocess
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    open({str(tmp_path / "helper")!r}, "w").write(str(helper.pid))
    time.sleep(600)
if call == 7:
    os.kill(os.getpid(), 9)
print(*f)"""
    script = Script(tmp_path, body)
    result = jdfo.minimize(script.program(timeout=3), "dms", budget=20)
    assert {row: reason for row, reason in enumerate(result.history.reason) if reason} == {
        2: "exit status 1; the output ended with 'no convergence'",
        4: "timeout after 3 s",
        6: "killed by SIGKILL",
    }
    assert (result.evaluations, result.status) == (20, jdfo.Status.BUDGET_SPENT)
    wait_until(lambda: not any(map(is_running, [*script.processes, int((tmp_path / "helper").read_text())])))


def test_retries_are_not_charged(tmp_path):
    script = Script(tmp_path, "print(*f) if call % 3 == 0 else print('busy')")
    result = jdfo.minimize(script.program(retries=2), "dms", budget=5)
    assert result.history.ok.tolist() == [True] * 5
    assert len(script.calls) == 15


def test_a_failed_start_is_survived_and_a_wrong_output_count_is_reported(tmp_path):
    script = Script(tmp_path, "print('ERROR') if x == [1.5, 1.5] else print(f[0], ' ' * 5000, f[1])")
    result = jdfo.minimize(script.program(), StartsFirst(), budget=20, x0=[1.5, 1.5])
    assert result.history.ok.tolist() == [False] + [True] * 19
    with pytest.raises(jdfo.InputError, match=r"(?s)expected 2 values on the last line, but found 3.*7 8 9"):
        jdfo.minimize(Script(tmp_path, "print(7, 8, 9)").program(), "dms", budget=200)
    assert len(script.calls) == 20 + 5


@pytest.mark.parametrize("workers", [1, 2])
def test_a_broken_program_stops_the_run_with_its_error_text(tmp_path, workers):
    script = Script(tmp_path, "print(undefined)")
    with pytest.raises(jdfo.InputError, match="NameError: name 'undefined'"):
        jdfo.minimize(script.program(), "dms", budget=200, workers=workers)
    assert len(script.calls) < 10
    missing = jdfo.Program("./nowhere -q", LOWER, UPPER, outputs="OBJ OBJ")
    with pytest.raises(jdfo.InputError, match="nowhere: No such file"):
        jdfo.minimize(missing, "dms", budget=200, workers=workers)


def test_a_program_that_disappears_stops_the_run_and_fails_no_point(tmp_path):
    path = tmp_path / "run me"
    path.write_text('#!/bin/sh\necho x >> count\n[ "$(wc -l < count)" -eq 6 ] && rm "$0"\ncat "$1"\n')
    path.chmod(0o755)
    program = jdfo.Program("run me", LOWER, UPPER, outputs="OBJ OBJ", folder=tmp_path)
    result = jdfo.minimize(program, "dms", budget=50, journal=tmp_path / "journal")
    assert (result.status, result.evaluations, len(entries(tmp_path / "journal"))) == (
        jdfo.Status.STOPPED,
        6,
        6,
    )
    assert "No such file" in result.message


def test_arguments_are_not_for_a_shell_and_each_call_can_have_a_folder(tmp_path):
    body = "assert sys.argv[1] == '$(a); b *'; open('mesh', 'x'); print(*f)"
    script, command_ = Script(tmp_path, body), [sys.executable, "-S", "my simulator.py", "$(a); b *"]
    for own, kept in (True, 0), ("calls", 8):
        program = jdfo.Program(command_, LOWER, UPPER, outputs="OBJ OBJ", folder=tmp_path, own_folder=own)
        assert jdfo.minimize(program, "dms", budget=8, workers=2).history.ok.all()
        assert len(list(tmp_path.rglob("mesh"))) == kept
    assert program.name == script.path.stem


def test_blocks_and_an_output_file(tmp_path):
    body = """
with open(sys.argv[-1] + ".output", "w") as out:
    for a, b in zip(x[::2], x[1::2]):
        print(*((a * a + b * b, (a - 1) * (a - 1) + (b - 1) * (b - 1)) if a < 1.5 else ["ERROR"]), file=out)
print("finished")"""
    script = Script(tmp_path, body)
    result = jdfo.minimize(script.program(block_size=4), "dms", budget=41)
    assert_same_history(
        result,
        solve_logged(lambda x: ((x**2).sum(), ((x - 1) ** 2).sum()) if x[0] < 1.5 else np.nan, budget=41)[0],
    )
    assert len(script.processes) < 20


def test_calls_that_do_not_count_and_their_limit(tmp_path):
    script = Script(tmp_path, "print(*f, int(x[0] > 0))")
    result = jdfo.minimize(script.program("OBJ OBJ CNT_EVAL"), "dms", budget=20)
    assert (
        result.evaluations
        == np.sum(script.calls[:, 0] > 0)
        == 20
        < len(result.history.x)
        == len(script.calls)
    )
    never = jdfo.minimize(Script(tmp_path, "print(*f, 0)").program("OBJ OBJ CNT_EVAL"), "dms", budget=2)
    assert len(never.history.x) == 22


def test_the_marker_is_adjustable_and_one_point_can_be_tried(tmp_path):
    script = Script(tmp_path, "print(1e20, -999)")
    assert script.program(failure_marker=None).fun([0, 0]).f.tolist() == [1e20, -999]
    with pytest.raises(RuntimeError, match="output 2 is the failure marker -999"):
        script.program(failure_marker=-999).fun([0, 0])


def test_the_identity_that_sweep_folders_store_keeps_its_released_form():
    program = jdfo.Program(["/opt/solve", "-q"], LOWER, UPPER, outputs="PB OBJ")
    assert (
        program.fun.identity()
        == "(['solve', '-q'], Reader(roles=('g', 'f'), places=(1, 0), markers=(1e+20,)))"
    )


def test_endless_output_is_cut_short(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "MAX_OUTPUT_BYTES", 2 * 10**6)
    with pytest.raises(RuntimeError, match="more than the limit of 2 MB"):
        Script(tmp_path, "while True: print('again' * 100)").program().fun([0, 0])


@pytest.mark.parametrize(
    "options",
    [
        {"command": []}, {"command": "a 'b"}, {"command": None}, {"timeout": 0},
        {"timeout": "1 h"}, {"retries": -1}, {"failure_marker": "NaN"},
        {"block_size": 0}, {"folder": "nowhere"}, {"own_folder": 1},
    ],
    ids=str,
)  # fmt: skip
def test_bad_arguments_are_named(options):
    with pytest.raises(jdfo.InputError, match=next(iter(options))):
        jdfo.Program(**{"command": "true", "lower": LOWER, "upper": UPPER, "outputs": "OBJ"} | options)


MIXED = """
import zlib
fate = zlib.crc32(repr(x).encode()) % 100
if fate < 6: sys.exit(3)
if fate < 11: os.kill(os.getpid(), 9)
if fate < 12: time.sleep(600)
print(*(["ERROR"] if fate < 17 else [1e20] * (m + 1) if fate < 22 else ["nan"] * (m + 1) if fate < 26 else
        [-1.0] * 9 if fate < 30 else [*f[:m], 0.5 - sum(x)]))
"""


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=() if name == "dms" else pytest.mark.thorough)
        for name in jdfo.solvers.names()
    ],
)
def test_every_solver_finishes_cleanly_when_three_in_ten_points_fail(name, tmp_path):
    m, before = objectives_for(name), children()
    script = Script(tmp_path, f"m = {m}{MIXED}")
    program = script.program(["OBJ"] * m + ["PB"], timeout=2)
    result = jdfo.minimize(program, solver_for(name), budget=80, workers=6, x0=[1.5, -0.25])
    history = result.history
    assert result.evaluations == len(script.calls) == 80
    assert 10 < np.sum(~history.ok) < 40
    good = history.f[history.ok & (history.g[:, 0] <= 0)]
    assert as_set(result.f) == as_set(good[~dominated(good, good)]) != set()
    assert np.all((result.f >= 0) & (result.f < 20))
    assert not any(map(is_running, script.processes))
    assert children() <= before


def test_a_failed_call_may_still_ask_not_to_be_counted(tmp_path):
    script = Script(tmp_path, "print(*f, int(call > 2)); sys.exit(call <= 2)")
    result = jdfo.minimize(script.program("OBJ OBJ CNT_EVAL"), "dms", budget=5)
    assert (result.evaluations, result.history.ok.tolist()) == (5, [False] * 2 + [True] * 5)


def test_a_timeout_ends_a_child_that_left_the_process_group(tmp_path):
    sleeper = "[sys.executable, '-S', '-c', 'import time; time.sleep(600)'], start_new_session=True"
    record = f"open({str(tmp_path / 'child')!r}, 'w').write(str(subprocess.Popen({sleeper}).pid))"
    script = Script(tmp_path, f"import subprocess; {record}; time.sleep(600)")
    with pytest.raises(RuntimeError, match="timeout"):
        script.program(timeout=1).fun([0, 0])
    wait_until(lambda: not is_running(int((tmp_path / "child").read_text())), 10)
