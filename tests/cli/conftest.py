from pathlib import Path
from types import SimpleNamespace

import pytest

from jdfo.cli import main
from jdfo.drivers import progress_log

HEADER = "import jdfo, jax.numpy as jnp, numpy as np\n"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def without_progress_lines(monkeypatch):
    """They come by the clock, so standard error would depend on the machine's speed."""
    monkeypatch.setattr(progress_log, "_FIRST_PAUSE_SECONDS", 1e6)


@pytest.fixture
def run(capsys):
    """Run `jdfo` with these arguments."""

    def run(*arguments):
        status = main(arguments)
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def refusal(run):
    """The message for arguments that must be refused cleanly."""

    def refusal(*arguments):
        before = set(Path().rglob("*"))
        done = run(*arguments)
        assert (done.status, done.out) == (2, "")
        assert done.err.startswith("jdfo: error: ")
        assert len(done.err.splitlines()) <= 2
        assert set(Path().rglob("*")) == before
        return done.err

    return refusal


@pytest.fixture
def source():
    """Write a problem file, whose first line is the usual imports, and give its path."""

    def source(text, file="model.py"):
        Path(file).parent.mkdir(exist_ok=True)
        Path(file).write_text(HEADER + text + "\n", encoding="utf-8")
        return file

    return source
