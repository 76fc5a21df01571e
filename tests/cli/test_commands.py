"""`jdfo list`, help, and the command as a process."""

import io
import os
import subprocess
import sys
from importlib.metadata import version

import jax
import pytest

import jdfo
from jdfo.cli._console import write


def test_list_problems_describes_the_catalogue_without_tracing(run, monkeypatch):
    monkeypatch.setattr(type(jdfo.problems.get("SP1").fun), "__call__", None)
    header, *lines = run("list", "problems").out.splitlines()
    rows = {name: cells for name, *cells in map(str.split, lines)}
    assert list(rows) == jdfo.problems.names()
    assert rows["ZDT1"] == ["30", "2", "0", "known"]
    assert rows["welded-beam"] == ["4", "2", "4", "unknown"]
    assert {line.rindex(" ") + 1 for line in lines} == {header.index("Front")}


def test_list_solvers_has_each_in_one_group_and_the_default_first(run):
    groups = [group.splitlines() for group in run("list", "solvers").out.split("\n\n")]
    assert groups[0][0] == "Most users need one of these:"
    rows = [line.split(maxsplit=1) for _, *lines in groups for line in lines]
    assert sorted(name for name, _ in rows) == sorted(jdfo.solvers.names())
    assert dict(rows)["dms"].startswith("Direct MultiSearch")
    assert max(len(line) for group in groups for line in group) <= 100
    default, method = rows[0]
    assert method.startswith("The default")
    assert jax.tree.structure(jdfo.solvers.get(default)) == jax.tree.structure(jdfo.solvers._resolve(None))


def test_list_alone_shows_both(run):
    assert run("list").out == run("list", "solvers").out + "\n" + run("list", "problems").out


def test_version(run):
    done = run("--version")
    assert (done.status, done.out) == (0, f"jdfo {version('jdfo')}\n")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "jdfo", "solve", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--budget" in done.stdout
    assert loaded & {"argparse", "jax", "numpy", "matplotlib"} == {"argparse"}


@pytest.mark.parametrize("argument", ["list", "--help"])
def test_a_closed_pipe_is_quiet(argument):
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, "-m", "jdfo", argument], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")


def test_the_process_exits_with_the_status():
    done = subprocess.run([sys.executable, "-m", "jdfo", "solve"], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)


def test_a_character_that_the_terminal_lacks_is_escaped():
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    write("pièce", stream)
    assert stream.buffer.getvalue() == rb"pi\xe8ce"
