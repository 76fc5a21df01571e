"""Reading a program's outputs by name, and from a line whose values have names."""

import json

import numpy as np
import pytest

import jdfo

NAMES = {"objectives": ["mass"], "limits": {"stress": (10, 250)}}


def parser(**options):
    return jdfo.Program("simulate", [0], [1], **NAMES | options).fun.parser


def read(text, results="result.txt", **options):
    (outcome,) = parser(results=results, **options).outcomes(text, 1)
    return outcome


def test_a_line_has_the_objectives_and_then_the_limited_outputs():
    (outcome,) = parser().outcomes("solving\n12.5 200\n", 1)
    assert (outcome.values.tolist(), outcome.record) == ([12.5, -190, -50], {"mass": 12.5, "stress": 200})


def test_other_names_on_a_line_are_recorded_and_cannot_fail_it():
    line = parser(outputs=["mode", "stress", "-", "heat", "mass", "CNT_EVAL", "drift"])
    (outcome,) = line.outcomes('"first bending" 2.0D+02 x nan 12.5 0 1e20', 1)
    assert line.printed == ("mode", "stress", "", "heat", "mass", "", "drift")
    assert (outcome.ok, outcome.counted, outcome.extra) == (True, False, ("x",))
    expected = {"mode": "first bending", "stress": 200, "heat": np.nan, "mass": 12.5, "drift": np.nan}
    np.testing.assert_equal(outcome.record, expected)


@pytest.mark.parametrize(
    ("word", "reason"),
    [("nan", "stress is nan"), ("1e20", "the failure marker"), ("*****", "'*****', which is not a number")],
)
def test_an_evaluation_that_fails_on_a_needed_output_keeps_its_record(word, reason):
    on_a_line = parser(outputs="mass stress mode").outcomes(f"3 {word} buckled", 1)[0]
    for outcome in on_a_line, read(f"mass = 3\nstress = {word}\nmode = buckled"):
        assert not outcome.ok
        assert reason in outcome.reason
        np.testing.assert_equal(outcome.record, {"mass": 3, "stress": np.nan, "mode": "buckled"})


def test_each_point_of_a_block_gets_its_own_record():
    outcomes = parser(outputs="mass stress mode").outcomes("start\n1 20 a\nERROR in cell\n3 40 c\n", 3)
    assert [each.record and each.record["mode"] for each in outcomes] == ["a", None, "c"]


@pytest.mark.parametrize(
    "text",
    [
        "mass = 12.5\nstress = 200",
        "solver 3.1\n=====\nmass=1.25D+01\n  stress   =  2.0E+02  \ndone, 0 errors",
        "mass = 12.5 kg\nstress = 200 N/mm^2 (at node 7)",
        "mass = 12.5kg\nstress = 200N/mm2",
        "mass = 1\nstress = 2\nmass = 12.5\nstress = 200.",
        "step = 3, mass = 12.5 kg, stress = 200;",
        "step = 3  mass = 12.5 stress = 200 MPa",
        "total mass = 99\nmass = 12.5\nstress = 200\nmax stress = 7\nstress limit = 250",
        "INFO: MASS (kg) ....... = 12.5\nStress [MPa] = 200 +/- 3",
        "Mass: 12.5 kg\nstress: 200\nmass: done\nstress: 3 cells skipped",
        '{"mass": 1, "stress": 1}\nmass = 12.5\nstress = 200\n{\'mesh\': <Mesh at 7>}',
        "12:00:01 INFO: mass = 12.5\n[solver] stress = 200  # von Mises",
        "mass = 12.5\n# mass = 1\n! stress = 200\ncheck stress <= 250, mass == 3",
        "\x1b[32mmass\x1b[0m = 12.5\nstress = '200'",
        "ERROR: first mesh rejected\nmass = 12.5\nstress = 200\nerror = 1e-9\nError: 0.001",
        '{"mass": 12.5, "stress": 200}',
        'read {deck}\n{"mass": 1, "stress": 2}\nrefining\n{\n "mass": 12.5,\n "stress": [200]\n}\ndone',
        '[{"Mass": "12.5 kg", "stress": 2.0D+02, "drift": nan,}]',
        "{'mass': 12.5, 'stress': 200, 'ok': True}",
    ],
)
def test_values_are_found_among_other_text(text):
    outcome = read(text)
    assert (outcome.reason, outcome.values.tolist()) == ("", [12.5, -190, -50])


@pytest.mark.parametrize(
    "value",
    ["12,5", "1,250.5", "1 250", "1.5 E+03", "1.5 x 10^3", "3/4", "12:30", "2024-01-02", "1.5e", "0x1F"],
)
def test_what_is_not_plainly_one_number_is_never_read_as_one(value):
    outcome = read(f"stress = 200\nmass = {value}")
    assert (outcome.ok, outcome.reason) == (False, f"mass is {value!r}, which is not a number")


@pytest.mark.parametrize(
    ("text", "results", "reason", "bug"),
    [
        ("mass = 3\nstres = 4", "r.txt", "r.txt has no output 'stress', only mass, stres", True),
        ("mass = 3\nstress (min) = 4\nstress (max) = 5", "r.txt", "no output 'stress'", True),
        ("mass = 3\nstress = 1.0 2.0", "stdout", "only mass, stress[0], stress[1]", True),
        ("3 4", "stdout", "no line such as `name = 1.5`", True),
        (" \n", "r.txt", "r.txt is empty", False),
        ("mass = 3\nstress = 40\nERROR: singular matrix", "r.txt", "reports 'ERROR: singular matrix'", False),
        ("step 1\nsolution diverged", "stdout", "reports 'solution diverged'", False),
        ('{"mass": 3, "stress": 40}\n{"mass": 4,\n"stress": 1', "stdout", "not valid JSON at line 3", False),
        ("mass = 3\nstress = 40", "r.json", "holds no JSON object", False),
        ('{"mass": 3, "stress": null}', "r.json", "stress has no value", False),
    ],
)
def test_a_failure_has_its_reason(text, results, reason, bug):
    outcome = read(text, results)
    assert (outcome.ok, outcome.bug) == (False, bug)
    assert reason in outcome.reason


def test_everything_is_recorded_unless_the_outputs_are_listed():
    found = {
        "mass": 3,
        "stress": 40,
        "modes": [1.5, 2.5],
        "mesh": {"cells": 9, "kind": 'he}x, "a"'},
        "ok": True,
    }
    flat = {"modes[0]": 1.5, "modes[1]": 2.5, "mesh.cells": 9, "mesh.kind": 'he}x, "a"', "ok": 1}
    assert read(json.dumps(found, indent=1), "r.json").record == {"mass": 3, "stress": 40} | flat
    text = "mass = 3\nstress = 40\ngrade = 316L\nmode = 1 bending, 2 torsion\nState: converged\nCNT_EVAL = 0"
    everything, chosen = read(text), read(text, outputs=["state", "heat"])
    assert everything.record == {"mass": 3, "stress": 40, "grade": "316L", "mode": "1 bending, 2 torsion"}
    assert chosen.record == {"mass": 3, "stress": 40, "state": "converged", "heat": None}
    assert not everything.counted


def test_a_unit_in_a_name_is_optional_but_never_another():
    names = {"objectives": ["mass (kg)"], "limits": None}
    assert [read(f"{name} = 2", **names).ok for name in ("mass", "Mass (kg)", "mass (g)")] == [
        True,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outputs": ["mass", "stres"]}, "Unknown output 'stres'. Did you mean 'stress'"),
        ({"outputs": "OBJ PB"}, "mass must be listed once"),
        ({"outputs": ["mass", "stress", "a", "a"]}, "a must be listed once"),
        ({"outputs": 3}, "outputs must be a list of names"),
        ({"objectives": None}, "limits refers to outputs by name"),
        ({"objectives": None, "limits": None}, "Say what the program prints"),
        ({"results": "../r.txt"}, "results must name a file inside"),
        ({"results": "r.txt", "block_size": 2}, "block_size must be 1"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(jdfo.InputError, match=message):
        parser(**options)
