"""Version 2 of the journal: labels, named outputs, and changes of roles."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jdfo
from jdfo.simulators.journals import journal_format
from jdfo.simulators.journals.journal import Journal
from jdfo.simulators.journals.journal_format import JournalEntry
from jdfo.simulators.outcome import Outcome
from tests.simulators.beam import VARIABLES, assert_same_table, beam, known, problem
from tests.support import LOWER, UPPER, two_spheres

SAMPLE = Path(__file__).with_name("journal-2.jsonl")
SAMPLED = {
    "variables": {"wood": jdfo.Choice(["oak", "ash", "elm"]), "wall": jdfo.Real(1, 5, step=0.5)},
    "objectives": ["mass"], "limits": {"stress": (None, 250)}, "name": "sample",
}  # fmt: skip


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.jsonl"


def lines(path):
    return [json.loads(line, parse_constant=pytest.fail) for line in Path(path).read_text().splitlines()]


def opened(path, box, *entries):
    """The journal as the problem sees it, after a new run has added the entries."""
    with (journal := Journal(path, box, box._counts)).locked():
        if entries:
            number = journal.begin_run({"solver": "by hand"})
            journal.add([JournalEntry(number, np.array(x, float), outcome) for x, outcome in entries])
    return opened(path, box) if entries else journal


def values(journal):
    return [entry.outcome.values for entry in journal.contents.entries]


def counting(calls):
    return lambda x: calls.append(x) or beam(x)


def test_a_named_run_resumes_and_goes_on_with_another_limit(journal):
    def run(budget, **changes):
        return jdfo.minimize(problem(counting(calls), **changes), "dms", budget=budget, journal=journal)

    calls = []
    run(25)
    resumed = run(60)
    assert len(calls) == 60
    assert_same_table(resumed.history.table(), jdfo.minimize(problem(), "dms", budget=60).history.table())
    assert [line["x"][0] for line in lines(journal)[2:]] == [x["material"] for x in calls]

    stricter = run(10, limits={"stress": (None, 100)})
    assert (len(calls), len(stricter.known.x)) == (70, 60)
    np.testing.assert_array_equal(stricter.known.g[:, 0], [beam(x)["stress"] - 100 for x in calls[:60]])
    assert stricter.table()["stress"].max() <= 100
    assert list(stricter.table()["note"]) == [
        beam(stricter.design(i))["note"] for i in range(len(stricter.x))
    ]
    assert_same_table(run(10, limits={"stress": (None, 100)}).table(), stricter.table())
    assert_same_table(run(60).history.table(), resumed.history.table())
    assert len(calls) == 70


def test_a_campaign_keeps_its_records_and_its_waiting_points(journal):
    first = jdfo.Campaign(problem(None), "dms", budget=30, journal=journal)
    for _ in range(9):
        x = first.ask()[-1]
        first.tell(design := problem().design(x), beam(design))
    again = jdfo.Campaign(problem(None), "dms", budget=30, journal=journal)
    np.testing.assert_array_equal(again.ask(), first.ask())
    assert_same_table(again.result().history.table(), first.result().history.table())


def test_the_stored_sample_opens_whole(tmp_path):
    journal = opened(shutil.copy(SAMPLE, tmp_path), jdfo.BlackBox(None, **SAMPLED))
    entries = journal.contents.entries
    assert [entry.x.tolist() for entry in entries] == [[0, 1], [1, 2.5], [2, 5], [2, 1.5], [0, 3]]
    np.testing.assert_array_equal(
        values(journal), [[2, -150], [np.nan] * 2, [np.nan] * 2, [4, 50], [5, -240]]
    )
    assert entries[0].outcome.record == {"mass": 2, "stress": 100, "heat": np.inf, "note": "inf", "log": None}
    assert entries[2].outcome.reason == "stress has no value"


def test_entries_are_recomputed_for_other_roles(tmp_path):
    box = jdfo.BlackBox(None, **SAMPLED | {"objectives": ["heat", "mass"], "limits": {"mass": (3, 8)}})
    journal = opened(shutil.copy(SAMPLE, tmp_path), box)
    # The third failed only on its stress, and the fourth has no heat.
    expected = [[np.inf, 2, 1, -6], [np.nan] * 4, [30, 7, -4, -1], [20, 5, -2, -3]]
    np.testing.assert_array_equal(values(journal), expected)
    assert [entry.outcome.reason for entry in journal.contents.entries] == ["", "exit status 1", "", ""]
    assert [run.first_entry for run in journal.contents.runs] == [0, 3]
    assert journal.note.startswith("1 known point was left out, for having no number")
    points, note = known(SAMPLE, box)
    np.testing.assert_array_equal(points.values, expected)
    assert note == journal.note


@pytest.mark.parametrize(
    ("wood", "wall", "message"),
    [
        (["elm", "fir", "oak", "ash"], jdfo.Real(1, 5, step=0.5), "it has wood = .*'oak', 'ash', 'elm'"),
        (["oak", "ash", "elm"], jdfo.Real(1, 5, log=True), "it has wall = .*'step': 0.5"),
        (["oak", "ash", "elm"], jdfo.Real(1, 9, step=0.5), "it has upper"),
    ],
)
def test_other_variables_need_another_journal_and_take_this_one_as_known(tmp_path, wood, wall, message):
    box = jdfo.BlackBox(None, **SAMPLED | {"variables": {"wood": jdfo.Choice(wood), "wall": wall}})
    with pytest.raises(jdfo.InputError, match=message):
        opened(shutil.copy(SAMPLE, tmp_path), box)
    assert list(box.design(known(SAMPLE, box)[0].x)["wood"]) == ["oak", "ash", "elm", "elm", "oak"]


def test_a_journal_of_version_1_goes_on_once_its_constraint_has_a_limit(journal):
    columns = ("a", "b", "mass", "stress", "gap")
    old = jdfo.BlackBox(None, LOWER, UPPER, objectives=1, inequalities=1, equalities=1)._with(
        _columns=columns
    )
    opened(journal, old, ([0, 1], Outcome(np.array([2.0, 300, 0.5]))))
    before, variables = journal.read_text(), dict.fromkeys("ab", jdfo.Real(-2, 2))
    assert lines(journal)[0]["version"] == 1
    assert "outputs" not in before

    new = jdfo.BlackBox(None, variables=variables, objectives=["mass", "gap"], limits={"stress": (None, 250)})
    assert values(opened(journal, new))[0].tolist() == [2, 0.5, 50]
    assert journal.read_text() == before
    opened(
        journal, new, ([1, 1], Outcome(np.array([3.0, 1, -50]), record={"mass": 3, "gap": 1, "stress": 200}))
    )
    assert journal.read_text().startswith(before.replace('"version": 1', '"version": 2'))
    np.testing.assert_array_equal(values(opened(journal, new)), [[2, 0.5, 50], [3, 1, -50]])
    np.testing.assert_array_equal(values(opened(journal, old)), [[2, 300, 0.5], [3, 200, 1]])


def test_another_sense_is_another_run_of_the_same_journal(journal):
    boxes = [
        jdfo.BlackBox(None, variables={"a": jdfo.Real(0, 1)}, objectives=1, maximize=s) for s in (False, True)
    ]
    for box in boxes:
        stored = opened(journal, box, ([0], Outcome(np.array([2.0]))))
    assert [run.call["outputs"] is None for run in stored.contents.runs] == [True, False]
    assert (lines(journal)[0]["version"], np.ravel(values(stored)).tolist()) == (2, [2, 2])


def test_outputs_without_names_cannot_become_named_ones(journal):
    opened(journal, jdfo.BlackBox(None, LOWER, UPPER, objectives=1), ([0, 1], Outcome(np.array([2.0]))))
    named = jdfo.BlackBox(None, LOWER, UPPER, objectives=["mass"])
    with pytest.raises(jdfo.InputError, match="it has the outputs f1, and this one has mass"):
        opened(journal, named)
    assert known(journal, named)[0].recorded["mass"].tolist() == [2]


def test_the_first_record_of_a_listed_problem_raises_the_version(journal):
    box, versions = jdfo.BlackBox(None, LOWER, UPPER, objectives=1), []
    for record in None, {"evaluation": 2.0}, None:
        stored = opened(journal, box, ([0, 1], Outcome(np.array([np.nan]), "it crashed", record=record)))
        versions.append(lines(journal)[0]["version"])
    assert versions == [1, 2, 2]
    assert [entry.outcome.record for entry in stored.contents.entries] == [None, {"evaluation": 2}, None]


def test_a_torn_line_is_dropped_even_if_an_output_is_called_x(journal):
    box = jdfo.BlackBox(None, LOWER, UPPER, objectives=["x"])
    opened(journal, box, *[([0, 1], Outcome(np.array([2.0]), record={"x": 2.0}))] * 2)
    journal.write_bytes(journal.read_bytes()[:-5])
    assert len(journal_format.read(journal).entries) == 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["ash", 2.5]', '["fir", 2.5]', "line 4: invalid"),
        ('{"number": "inf"}', "[1]", "line 3: invalid"),
        ('"name": "wall"', '"name": 2', "header is damaged"),
        ('"upper": 250.0', '"upper": "high"', "header is damaged"),
    ],
)
def test_damage_gets_its_line(journal, old, new, message):
    journal.write_text(SAMPLE.read_text().replace(old, new, 1))
    with pytest.raises(jdfo.InputError, match=message):
        journal_format.read(journal)


@pytest.mark.thorough
@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_stochastic_jax_problem_resumes_with_the_same_noise(journal, dtype):
    def noisy(x, key):
        noise = jax.random.normal(key)
        return {
            "mass": x["d"] * x["D"] + x["material"],
            "sag": 1 / x["D"] + noise,
            "noise": noise,
            "by": "me",
        }

    box = jdfo.Problem(
        noisy, variables=VARIABLES, objectives=["mass", "sag"], limits={"noise": (None, 0.3)}, stochastic=True
    )
    run = {"solver": "dms", "dtype": dtype}
    jdfo.minimize(box, budget=33, journal=journal, **run)
    resumed = jdfo.minimize(box, budget=80, journal=journal, **run).history.table()
    assert_same_table(resumed, jdfo.minimize(box, budget=80, journal=f"{journal}2", **run).history.table())
    assert len(set(resumed["noise"])) == len({line["id"] for line in lines(journal)[2:]}) == 80


@pytest.mark.thorough
def test_a_new_rule_starts_a_new_run_without_the_points_that_violate_it(journal):
    box = jdfo.BlackBox(two_spheres, LOWER, UPPER, objectives=2)
    first = jdfo.minimize(box, "dms", budget=40, journal=journal)
    ruled = jdfo.BlackBox(two_spheres, LOWER, UPPER, objectives=2, require=["x1 + x2 <= 0.9"])
    second, again = (jdfo.minimize(ruled, "dms", budget=20, journal=journal) for _ in range(2))
    allowed = first.history.x.sum(axis=1) <= 0.9
    np.testing.assert_array_equal(second.known.x, first.history.x[allowed])
    np.testing.assert_array_equal(known(first, ruled)[0].x, second.known.x)
    assert f"{np.sum(~allowed)} known points were left out" in second.message
    assert_same_table(again.history.table(), second.history.table())
    assert sum("x" in line for line in lines(journal)) == 60
