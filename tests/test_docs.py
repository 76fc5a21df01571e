"""Every example of the README and the manual runs, and the manual keeps up with the code."""

import dataclasses
import importlib
import os
import re
import subprocess
import sys

import pytest

import jdfo
from jdfo.sweep import _config
from tests import pages
from tests.pages import ROOT, blocks

README, DOCS = ROOT / "README.md", ROOT / "docs"
PAGES = [README, *sorted(DOCS.rglob("*.md"))]
# tests/solvers/test_extending.py runs its page, and checks the results.
WITH_PYTHON = [page for page in PAGES if blocks(page) and page.stem != "extending"]


def each_page(chosen, in_make_test=()):
    marks = {page: () if page in in_make_test else pytest.mark.thorough for page in chosen}
    return pytest.mark.parametrize("page", [pytest.param(p, id=p.name, marks=marks[p]) for p in chosen])


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.optimised  # some runs are long
@each_page(WITH_PYTHON, in_make_test=[README])
def test_examples_run(page):
    names = pages.run_python(page)
    if page == README:
        pages.check_readme_python(names)
    if page.stem == "paper":
        check_paper(blocks(page), names["table"])


def check_paper(code, table):
    assert len(code[0].splitlines()) < 40
    assert not re.search(r"[. ]_[a-z]", "".join(code)), "it uses no private name"
    header, *rows = (line.split(" & ") for line in table.splitlines() if " & " in line)
    assert r"Local\_DE (ours)" in header[-1]
    assert [row[0] for row in rows[:3]] == ["UF1", "UF2", "UF7"]
    assert [row[3].endswith(" $-$") for row in rows[:3]] == [True] * 3, "random search is marked as worse"


@each_page([page for page in PAGES if pages.commands(page)])
def test_commands_run(page):
    printed = pages.run_commands(page, with_clone=page != README)
    if page == README:
        pages.check_readme_commands(printed)


@pytest.mark.thorough
def test_the_sharded_example_spreads_over_four_devices_and_changes_nothing():
    check = """
assert len(spread_fronts.f.sharding.device_set) == 4
assert (spread_fronts.mask == fronts.mask).all() and jnp.allclose(spread_fronts.f, fronts.f, atol=1e-6)
"""
    first, *_, mapped, sharded = blocks(DOCS / "composing.md")
    code = first[: first.index("results =")] + mapped + sharded + check
    subprocess.run([sys.executable, "-c", code], env=os.environ | {"JAX_NUM_CPU_DEVICES": "4"}, check=True)


def test_the_sweep_config_is_valid():
    pages.save_files(DOCS / "sweeps.md")
    with _config.open_config("study.toml") as config:
        assert len(config.solvers) == 5


def test_the_readmes_links_lead_somewhere():
    """`make manual` checks those of the manual."""
    links = re.findall(r"\]\((?!http)([^)#]+)", README.read_text(encoding="utf-8"))
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []


@pytest.mark.parametrize("name", jdfo.solvers.names())
def test_the_manual_names_every_option(name):
    manual = "".join(page.read_text(encoding="utf-8") for page in (DOCS / "solvers").glob("*.md"))
    options = [field.name for field in dataclasses.fields(jdfo.solvers.get(name))]
    assert [option for option in options if f"`{option}`" not in manual] == []


def test_the_api_page_is_the_public_interface():
    modules = ["jdfo", "jdfo.metrics.masked", *(f"jdfo.{name}" for name in jdfo.__all__ if name.islower())]
    modules = [name for name in modules if not name.startswith(("jdfo.minimize", "jdfo.load"))]
    public = {f"{module}.{name}" for module in modules for name in importlib.import_module(module).__all__}
    public = {re.sub(r"solvers\.(?=[A-Z])", "", name) for name in public - set(modules)}
    assert set(re.findall(r"::: (\S+)", (DOCS / "api.md").read_text(encoding="utf-8"))) == public
