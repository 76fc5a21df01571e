"""`jdfo ask` and `jdfo tell`, as a laboratory uses them."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest

from jdfo.core.errors import InputError
from jdfo.simulators.problem_files.problem_file import read_problem_file
from jdfo.simulators.worksheets.filled import read_worksheet
from jdfo.simulators.worksheets.matching import changes_from

LABORATORY = """
variables = [{ name = "heat", lower = 20, upper = 90 }, { name = "resin", choices = ["soft wax", "=epoxy"] }]
objectives = ["cost", { name = "strength", sense = "maximize" }]
constraints = [{ name = "warp", upper = 2 }]
outputs = ["operator"]
solver = "nsga2"
options = { population = 6 }
budget = 9
"""
HEADER = "heat,resin,cost,strength,warp,status\n"
PENDING = np.array([[33.123456789012345, 0], [61.98765432109876, 1], [61.98765, 1]])


@pytest.fixture(autouse=True)
def laboratory(in_an_empty_folder):
    Path("lab.toml").write_text(LABORATORY)


def rows_of(path):
    return list(csv.DictReader(io.StringIO(Path(path).read_text(encoding="utf-8"))))


def save(path, rows):
    """As a German spreadsheet does, with six digits."""

    def cell(value):
        try:
            return f"{float(value):.6g}".replace(".", ",")
        except ValueError:
            return value

    with open(path, "w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file, delimiter=";").writerows([list(rows[0]), *(map(cell, r.values()) for r in rows)])


@pytest.mark.thorough
def test_a_campaign_from_the_first_worksheet_to_the_end_of_the_budget(run, refusal):
    assert run("ask", "lab.toml", "--to", "day.csv").status == 0
    asked = rows_of("day.csv")
    assert list(asked[0]) == ["heat", "resin", "cost", "strength", "warp", "operator", "status"]
    assert {row["resin"] for row in asked} == {"soft wax", "'=epoxy"}
    assert run("ask", "lab.toml").out == Path("day.csv").read_text()

    filled = [row | {"note": ""} for row in asked]
    filled[0] |= {"cost": 1.5, "strength": 10, "warp": 1, "operator": "Zoë", "note": "=1+1"}
    filled[1] |= {"cost": 2.5, "strength": 30, "warp": 3}
    filled[2] |= {"status": "Failed"}
    filled[3] |= {"status": "abandoned"}
    filled[4] |= {"cost": 4}
    save("day.csv", filled)
    assert "not a blank worksheet" in refusal("ask", "lab.toml", "--to", "day.csv")
    told = run("tell", "lab.toml", "day.csv")
    assert "3 new results, 1 of them failed, 1 abandoned" in told.out
    assert "line 6 has no strength, warp yet" in told.err
    (best,) = rows_of("out/lab/front.csv")
    assert [best[name] for name in ("heat", "strength", "operator", "note")] == [
        asked[0]["heat"], "10.0", "Zoë", "'=1+1",
    ]  # fmt: skip
    assert [row["reason"] for row in rows_of("out/lab/history.csv")] == ["", "", "Failed"]

    journal = Path("out/lab/journal.jsonl").read_text()
    assert "0 new results, 4 recorded before" in run("tell", "lab.toml", "day.csv").out
    filled[4] |= {"strength": 50, "warp": 0}
    save("day.csv", [*filled, filled[0] | {"heat": 77, "strength": 99}])
    assert "line 8: this point is not waiting" in refusal("tell", "lab.toml", "day.csv")
    assert Path("out/lab/journal.jsonl").read_text() == journal
    assert "2 new results, 1 not asked for" in run("tell", "lab.toml", "day.csv", "--add").out
    assert "0 new results" in run("tell", "lab.toml", "day.csv", "--add").out

    for _ in range(5):
        if not (rows := list(csv.DictReader(io.StringIO(run("ask", "lab.toml").out)))):
            break
        save("day.csv", [row | {"cost": row["heat"], "strength": 1, "warp": 0} for row in rows])
        assert run("tell", "lab.toml", "day.csv").status == 0
    assert "The budget is spent" in run("ask", "lab.toml", "-n", "2").err
    assert len(rows_of("out/lab/history.csv")) == 9 + 1


@pytest.mark.thorough
def test_solve_goes_on_from_results_told_by_hand(run):
    Path("two.toml").write_text(
        'command = ["sh", "-c", "echo 5 5"]\nobjectives = ["a", "b"]\nsolver = "dms"\nbudget = 6\n'
        'variables = [{ name = "u", lower = -2, upper = 2 }, { name = "v", lower = -2, upper = 2 }]\n'
    )
    (first,) = csv.DictReader(io.StringIO(run("ask", "two.toml", "-n", "1").out))
    save("one.csv", [first | {"a": 1, "b": 2}])
    assert run("tell", "two.toml", "one.csv").status == run("solve", "two.toml").status == 0
    assert [row["a"] for row in rows_of("out/two/history.csv")] == ["1.0"] + ["5.0"] * 5
    lines = map(json.loads, Path("out/two/journal.jsonl").read_text().splitlines())
    assert sum("f" in line for line in lines) == 6


def changes(text, add=False, stochastic=False):
    Path("lab.toml").write_text(LABORATORY + "stochastic = true\n" * stochastic)
    Path("day.csv").write_text(HEADER + text)
    problem = read_problem_file(Path("lab.toml"), needs_command=False).program
    earlier = np.array([[50.0, 0]]), np.array([[1.0, 2, -1]])
    return changes_from(read_worksheet(Path("day.csv"), problem), problem, PENDING, *earlier, add)


def test_rows_are_matched_by_their_written_digits():
    found = changes("33.12,Soft Wax,1,2,3,\n61.98765,=epoxy,,,,failed\n50,soft wax,1,2,1,done\n")
    np.testing.assert_array_equal([row.x for row in found.told], PENDING[[0, 2]])
    assert [row.output for row in found.told] == [{"cost": 1, "strength": 2, "warp": 3}, "failed"]
    assert len(found.repeated) == 1
    # This was abandoned earlier, and is not the waiting point beside it.
    assert not changes("33.1234599,soft wax,,,,abandoned\n").abandoned


def test_a_noisy_point_may_be_measured_again():
    found = changes("50,soft wax,1,2,1,\n50,soft wax,1.1,2,1,\n", add=True, stochastic=True)
    assert (len(found.repeated), len(found.added)) == (1, 1)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("61.99,=epoxy,1,2,3,", "any of 2 points"),
        ("50,soft wax,9,2,1,", "already has another result"),
        ("33.12,soft wax,7,2,3,", "already has another result"),
        ("95,soft wax,1,2,3,", "cannot be added"),
        ("40,glue,1,2,3,", "resin is empty, or is none of its choices"),
        ("40,soft wax,1,#DIV/0!,3,", "strength is '#DIV/0!'"),
        ("40,soft wax,1,high,3,", "'high' is not a number"),
        ("40,soft wax,1,2,3,faild", "status 'faild' is unknown"),
        ("40,soft wax,1,2,3,abandoned", "but has results"),
    ],
)
def test_an_unclear_row_is_refused_by_its_line(row, message):
    with pytest.raises(InputError, match=f"line 3.*{message}"):
        changes(f"33.12,soft wax,1,2,3,\n{row}\n", add=True)


def test_bad_arguments_are_refused(refusal):
    assert "use `jdfo ask`" in refusal("solve", "lab.toml")
    assert "not a problem file" in refusal("ask", "ZDT1")
    assert "-n must be at least 1" in refusal("ask", "lab.toml", "-n", "0")
    assert "not a blank worksheet" in refusal("ask", "lab.toml", "--to", "lab.toml")
    assert "missing.csv" in refusal("tell", "lab.toml", "missing.csv")
