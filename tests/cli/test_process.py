"""`jdfo solve` as a process of its own: its caches on disk, and the child process that draws."""

import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from jdfo.cli._picture import BackgroundPlotter, _render_png

MODEL = """
SHIFT = np.full(2, {shift})
problem = jdfo.Problem(lambda x: jnp.stack([x @ x, (x - SHIFT) @ (x - SHIFT)]), [-2, -2], [2, 2])
"""


def solved(*flags, **environment):
    """The files of a run, and how many traces the cache then holds."""
    command = [sys.executable, "-m", "jdfo", "solve", "model.py", "--solver=dms", "--budget=60", "--out=o"]
    environment = os.environ | {"XDG_CACHE_HOME": str(Path("cache").absolute())} | environment
    done = subprocess.run([*command, *flags], env=environment, capture_output=True, text=True, check=True)
    assert done.stderr == ""
    return [Path("o", name).read_bytes() for name in ("history.csv", "front.png")], len(traces())


def traces():
    return list(Path("cache/jdfo/traced").glob("*"))


@pytest.mark.thorough
@pytest.mark.usefixtures("no_shared_cache")
def test_the_cache_changes_no_result_and_notices_every_change(source):
    source(MODEL.format(shift=1.0))
    plain, kept = solved(JAX_ENABLE_COMPILATION_CACHE="false")
    assert kept == 0
    assert solved() == solved() == (plain, 1)
    traces()[0].write_bytes(traces()[0].read_bytes()[:-100])
    assert solved() == (plain, 1)
    for flags, expected in (["--option=contraction=0.3"], 1), (["--option=poll=opportunistic"], 2):
        files, kept = solved(*flags)
        assert (files != plain, kept) == (True, expected)
    source(MODEL.format(shift=1.5))
    assert solved() == (solved(JAX_ENABLE_COMPILATION_CACHE="false")[0], 3)


@pytest.mark.thorough
@pytest.mark.usefixtures("no_shared_cache")
def test_a_black_box_is_cached_and_a_callback_is_not(source):
    source("problem = jdfo.BlackBox(lambda x: x @ x, [-2, -2], [2, 2], objectives=1)")
    assert solved() == solved() == (solved(JAX_ENABLE_COMPILATION_CACHE="false")[0], 1)
    call = "jax.pure_callback(np.sin, x, x, vmap_method='sequential')"
    source(f"import jax\nproblem = jdfo.Problem(lambda x: {call}, [0, 0], 1)")
    assert solved(JAX_ENABLE_X64="true")[1] == 1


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
