"""`jdfo solve` as a process of its own: its caches on disk, and the child process that draws."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from jdfo.cli._picture import BackgroundPlotter, _render_png
from tests.simulators.programs import wait_until

MODEL = """
SHIFT = np.full(2, {shift})
problem = jdfo.Problem(lambda x: jnp.stack([x @ x, (x - SHIFT) @ (x - SHIFT)]), [-2, -2], [2, 2])
"""


def solved(*flags, **environment):
    """The files of a run, and how many entries the cache then holds: one for `init`, and one for the step."""
    command = [sys.executable, "-m", "jdfo", "solve", "model.py", "--solver=dms", "--budget=60", "--out=o"]
    environment = os.environ | {"XDG_CACHE_HOME": str(Path("cache").absolute())} | environment
    done = subprocess.run([*command, *flags], env=environment, capture_output=True, text=True, check=True)
    assert [line for line in done.stderr.splitlines() if " evaluations after " not in line] == []
    return [Path("o", name).read_bytes() for name in ("history.csv", "front.png")], len(entries())


def entries():
    return list(Path("cache/jdfo/executables").glob("*"))


@pytest.mark.thorough
@pytest.mark.usefixtures("no_shared_cache")
def test_the_cache_changes_no_result_and_notices_every_change(source):
    source(MODEL.format(shift=1.0))
    plain, kept = solved(JAX_ENABLE_COMPILATION_CACHE="false")
    assert kept == 0
    assert solved() == solved() == (plain, 2)
    for entry in entries():
        entry.write_bytes(entry.read_bytes()[:100])
    assert solved() == (plain, 2)
    assert min(entry.stat().st_size for entry in entries()) > 100
    for flags, expected in (["--option=contraction=0.3"], 2), (["--option=poll=opportunistic"], 4):
        files, kept = solved(*flags)
        assert (files != plain, kept) == (True, expected)
    source(MODEL.format(shift=1.5))
    assert solved() == (solved(JAX_ENABLE_COMPILATION_CACHE="false")[0], 5)


@pytest.mark.thorough
@pytest.mark.usefixtures("no_shared_cache")
def test_a_black_box_is_cached_and_a_callback_is_not(source):
    source("problem = jdfo.BlackBox(lambda x: x @ x, [-2, -2], [2, 2], objectives=1)")
    fresh = (f"--journal={name}" for name in "abc")
    first, second = solved(next(fresh)), solved(next(fresh))
    assert first == second == (solved(next(fresh), JAX_ENABLE_COMPILATION_CACHE="false")[0], 2)
    call = "jax.pure_callback(np.sin, x, x, vmap_method='sequential')"
    source(f"import jax\nproblem = jdfo.Problem(lambda x: {call}, [0, 0], 1)")
    assert solved(JAX_ENABLE_X64="true")[1] == 2 + 1  # only `init` is new


@pytest.mark.parametrize("killed", [False, True])
def test_the_picture_is_the_same_if_the_child_process_dies(monkeypatch, killed):
    arguments = {"result": SimpleNamespace(fronts=[SimpleNamespace(x=None, f=[[0, 1], [1, 0]])])}
    expected = _render_png(arguments)
    with monkeypatch.context() as patch:
        patch.delitem(sys.modules, "matplotlib")
        plotter = BackgroundPlotter().__enter__()
    try:
        if killed:
            plotter._process.kill()
        plotter.submit(arguments)
        assert plotter.png() == expected
        assert (plotter._process.returncode != 0) == killed
    finally:
        plotter.__exit__()


@pytest.mark.thorough
@pytest.mark.parametrize("command", ["solve model.py --solver=dms --out=o", "sweep study.toml --out=o"])
def test_ctrl_c_ends_a_command_that_is_in_a_long_call_of_compiled_code(source, command):
    source(
        "import hashlib, pathlib\ncalls = []\ndef fun(x):\n    calls.append(x)\n    if len(calls) == 8:\n"
        "        pathlib.Path('stuck').touch(), hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1, 6400)\n"
        "    return x\nproblem = jdfo.BlackBox(fun, [0, 0], [1, 1], objectives=2)"
    )
    Path("study.toml").write_text('solvers = ["dms"]\nproblems = ["model.py"]\nbudget = 5\nseeds = 2')
    with subprocess.Popen(
        [sys.executable, "-m", "jdfo", *command.split()], stderr=subprocess.PIPE
    ) as process:
        try:
            wait_until(Path("stuck").exists)
            time.sleep(0.2)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
        assert b"jdfo: interrupted." in process.stderr.read()
    kept = Path("o/journal.jsonl" if "solve" in command else "o/results.csv").read_text().splitlines()
    assert len(kept) == (2 + 7 if "solve" in command else 1 + 1)
