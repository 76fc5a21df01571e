"""`jdfo solve problem.toml`."""

import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from jdfo.simulators.problem_files.problem_file import read_problem_file
from tests.simulators.programs import Script, entries

PLAIN = """command = "./simulate"
variables = [{ name = "a", lower = -2, upper = 2 }, { name = "b", lower = 0, upper = 3, type = "integer" }]
objectives = ["cost", "mass"]
"""


def table(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.thorough
def test_the_worked_example_runs_and_resumes(run, request):
    shutil.copytree(request.config.rootpath / "examples/truss", "truss", ignore=shutil.ignore_patterns("out"))
    file = Path("truss/problem.toml")
    file.write_text(file.read_text().replace('"python3"', f'{json.dumps(sys.executable)}, "-S"'))
    assert run("solve", str(file), "--budget", "30").status == 0
    done = run("solve", str(file), "--budget", "60", "--workers", "2")
    assert "mass (kg) = " in done.out
    header, *rows = table("truss/out/problem/history.csv")
    assert header[3:] == ["trusses", "mass (kg)", "stiffness (kN/mm)", "yielding", "buckling", "ok", "reason"]
    assert len(rows) == len(entries("truss/out/problem/journal.jsonl")) == 60
    assert any("snaps through" in row[-1] for row in rows)
    mass, stiffness, *constraints = np.array(table("truss/out/problem/front.csv")[1:], float).T[4:]
    assert len(mass) > 3
    assert np.all(np.diff(mass) > 0) & np.all(np.diff(stiffness) > 0) & np.all(np.array(constraints) <= 0)


@pytest.mark.thorough
def test_names_stay_text_and_come_back_from_the_table(run, tmp_path, monkeypatch):
    script = Script(tmp_path, "print(x[0] - x[1], -f[1], 'log', f[0])")
    Path("p.toml").write_text(
        f"""command = {json.dumps(script.command)}
        budget = 12
        starts = [{{ "=a,b" = 0.5, "Höhe" = 0.5 }}, [1, 1]]
        outputs = ["@same", "$x^$", "-", "<b>"]
        objectives = [{{ name = "<b>" }}, {{ name = "$x^$", Sense = "MAX" }}]
        constraints = [{{ name = "@same", type = "equality" }}]
        [variables]
        "=a,b" = {{ lower = -2, upper = 2 }}
        "Höhe" = {{ lower = -2, upper = 2 }}
        """,
        encoding="cp1252",
    )
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TQDM_MININTERVAL", "0")
    done = run("solve", "p.toml", "--out", "one")
    assert (done.status, "warning" in done.err) == (0, False)
    assert ", $x^$ " in done.err
    header, first, *_ = table("one/history.csv")
    assert header[:5] == ["'=a,b", "Höhe", "<b>", "$x^$", "'@same"]
    assert first[:5] == ["0.5", "0.5", "0.5", "-0.5", "0.0"]
    assert "12 known points" in run("solve", "p.toml", "--known", "one/history.csv", "--out", "two").out
    assert len(np.unique(script.calls, axis=0)) == len(script.calls) == 24


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("command", "comand", "line 1, comand: Unknown key 'comand'. Did you mean 'command'?"),
        ('objectives = ["cost", "mass"]', "", "objectives is missing"),
        ('"mass"', '"Cost"', "'Cost' is too similar to 'cost'"),
        ('"mass"', '"ok"', "the reserved 'ok'"),
        ('"mass"', '"a\\u001b[2J"', "Expected a name"),
        ('"mass"', '{ name = "mass", sense = "maximum" }', "Did you mean 'max"),
        ("lower = -2", 'lower = "-2"', "variables, entry 1, lower: Expected a number"),
        ("lower = -2", "lower = 5", "No value of a is between"),
        ("lower = -2, ", "", "a needs a lower and an upper bound"),
        ("", 'timeout = "1 h"\n', "line 1, timeout: timeout must be a number of seconds"),
        ("", 'outputs = ["cost"]\n', "mass must be listed once"),
        ("", "starts = [0, 9]\n", "b = 9.0 is outside the bounds"),
        ("", "starts = { a = 1 }\n", "no value for b"),
        ("", "#" * 10**6, "limit of 1 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_refused_with_its_place(refusal, old, new, message):
    Path("p.toml").write_text(PLAIN.replace(old, new, 1))
    assert message in refusal("solve", "p.toml")


def test_other_spellings_give_the_same_problem():
    Path("p.toml").write_text(
        PLAIN.replace("variables", "Variables").replace("\n", "\r\n"), encoding="utf-16"
    )
    program = read_problem_file(Path("p.toml")).program
    assert (program._columns, program.integer) == (("a", "b", "cost", "mass"), (False, True))


@pytest.mark.thorough
def test_stopping_rules_from_the_file_and_from_flags(run, refusal):
    text = (
        'command = ["sh", "-c", "echo 5 5"]\nobjectives = ["a", "b"]\nsolver = "dms"\npatience = 5\n'
        'variables = [{ name = "u", lower = -2, upper = 2 }, { name = "v", lower = -2, upper = 2 }]\n'
    )
    Path("flat.toml").write_text(text + "max_time = -1")
    assert "line 6" in refusal("solve", "flat.toml")
    Path("flat.toml").write_text(text + 'asynchronous = "yes"')
    assert "Expected true or false" in refusal("solve", "flat.toml")
    Path("flat.toml").write_text(text + "max_time = 1e6\nasynchronous = true")
    assert "max_time must be" in refusal("solve", "flat.toml", "--max-time", "0")
    for flags, ending in ((), "`patience`"), (("--max-time", "1e-9", "--patience", "50"), "max_time"):
        done = run("solve", "flat.toml", *flags)
        assert (done.status, ending in done.out) == (0, True)
    assert '"asked"' in Path("out/flat/journal.jsonl").read_text()
    assert run("solve", "flat.toml", "--no-asynchronous", "--out", "batches").status == 0
    assert '"asked"' not in Path("batches/journal.jsonl").read_text()
