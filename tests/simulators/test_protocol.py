"""Reading what a program prints."""

import itertools

import numpy as np
import pytest

import jdfo
from jdfo.simulators.programs.input_values import input_columns
from jdfo.simulators.programs.program import split_command
from jdfo.simulators.programs.protocol import OutputParser, input_text, roles_of

TWO = OutputParser(roles_of("OBJ OBJ"), (1e20,))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1 2", [1, 2]),
        ("  1.5\t-2e-3 \r\n\r\n", [1.5, -0.002]),
        ("mesh: 300 cells\n10 0.5\n1.0D+00 -2.5d-01\n", [1, -0.25]),
        ("0.1000000-100 +.5E+3", [1e-101, 500]),
        ("1 2\ndone\n", [1, 2]),
        ("start\n1 2\n3 files written, 0 errors\n", [1, 2]),
        ("1e19 -1e20", [1e19, -1e20]),
        ("x" * 5000 + "\n" + " " * 5000 + "1 2", [1, 2]),
    ],
)
def test_numbers_are_read(text, values):
    (outcome,) = TWO.outcomes(text, 1)
    assert (outcome.values.tolist(), outcome.reason) == (values, "")


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("", "printed nothing"),
        ("1 2 3", "expected 2 values on the last line, but found 3"),
        ("ERROR", "not the 2 values"),
        ("10 0.5\nERROR: diverged at once", "not the 2 values"),
        ("10 0.5\ndid not converge\ndone", "not the 2 values"),
        ("10 0.5\n1 2\ndone", "not the 2 values"),
        ("10 0.5\n7", "expected 2 values on the last line, but found 1"),
        ("1 ******", "'******' is not a number"),
        ("1_000 2", "'1_000' is not a number"),
        ("1,5 2,5", "'1,5' is not a number"),
        ("1 -nan", "output 2 is -nan"),
        ("- 1", "output 1 is -"),
        ("1.#INF 1", "output 1 is 1.#INF"),
        ("1 1.00000002e+20", "output 2 is the failure marker"),
    ],
)
def test_failures_have_their_reason(text, reason):
    (outcome,) = TWO.outcomes(text, 1)
    assert not outcome.ok
    assert reason in outcome.reason


def test_outputs_come_in_any_order():
    parser = OutputParser(roles_of("eb NOTHING obj CNT_EVAL EQ CSTR - OBJ"), ())
    (outcome,) = parser.outcomes("1 converged 3 0 5 6 1e20 8", 1)
    assert (parser.counts, outcome.values.tolist()) == ((2, 2, 1), [3, 8, 1, 6, 5])
    assert (outcome.counted, outcome.extra) == (False, ("converged", "1e20"))


@pytest.mark.parametrize(
    ("text", "firsts"),
    [
        ("start\n1 1\nnext point now\n2 2\n3 3", [1, 2, 3]),
        ("1 1\nERROR\n3 3", [1, np.nan, 3]),
        ("start\n1 1\n2 2\nERROR", [1, 2, np.nan]),
        ("log\n1 1\n\n3 3\n", [1, np.nan, 3]),
        ("\n2 2\n3 3\ndone\n", [np.nan, 2, 3]),
        ("1 1\n2 2\n\n", [1, 2, np.nan]),
        ("1 1\nnope\n3 3\n", [1, np.nan, 3]),
        ("1 1\n\n2 2\n\n3 3\ndone\n", [1, 2, 3]),
        ("log\n\n1 1\n\n3 3\n", [np.nan, np.nan, 3]),
        ("log\n1 1\n3 3\n", [np.nan] * 3),
        ("1 1\n3 3\ndone\n", [np.nan] * 3),
        ("ERROR\n2 2\nlog\n3 3\n", [np.nan, 2, 3]),
        ("1 1\n2 2", [np.nan] * 3),
        ("a long log line\nand another one\n1 1\n2 2", [np.nan] * 3),
        ("0 0\n1 1\n2 2\n3 3", [np.nan] * 3),
    ],
)
def test_a_block_never_gives_a_point_anothers_values(text, firsts):
    np.testing.assert_array_equal([each.values[0] for each in TWO.outcomes(text, 3)], firsts)


def test_no_mix_of_log_lines_and_failures_gives_a_point_anothers_values():
    for results in itertools.product(["{0} {0}", "", "ERROR"], repeat=3):
        for logs in itertools.product([[], ["solving"], [""], ["residual error 3"]], repeat=4):
            lines = [line.format(i) for i in range(3) for line in (*logs[i], results[i])] + logs[3]
            outcomes = TWO.outcomes("\n".join(lines) + "\n", 3)
            assert all(each.values[0] == i for i, each in enumerate(outcomes) if each.ok), lines


def test_nomads_revealing_outputs_are_ordinary_ones():
    assert roles_of("OBJ-R PB-R RPB EB-R") == ("f", "g", "g", "g")


def test_a_windows_command_loses_its_quotation_marks_and_keeps_its_backslashes():
    words = split_command(r""""C:\Program Files\sim.exe" --deck="D:\Bob's deck" #3""", windows=True)
    assert words == [r"C:\Program Files\sim.exe", r"--deck=D:\Bob's deck", "#3"]


def test_points_go_out_whole():
    assert (
        input_text(np.array([[0.1 + 0.2, -3.0], [1e-300, 4]]), input_columns([False, True], None))
        == "0.30000000000000004 -3\n1e-300 4\n"
    )


@pytest.mark.parametrize(
    ("outputs", "message"), [("OBJ OJB", "Did you mean 'OBJ'"), ("PB", "at least one OBJ"), (2, "must name")]
)
def test_bad_outputs_are_refused(outputs, message):
    with pytest.raises(jdfo.InputError, match=message):
        roles_of(outputs)
