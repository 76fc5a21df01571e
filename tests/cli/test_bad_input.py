"""Bad input gets one message and status 2, before any evaluation, and leaves nothing behind."""

import os
import re
from pathlib import Path

import pytest

# Any evaluation leaves a file, which `refusal` notices.
WATCHED = "problem = jdfo.BlackBox(lambda x: open('evaluated', 'w').close(), [0, 0], [1, 1], objectives=2)"


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--budget 0", "budget must be at least 1"),
        ("--budget 2.5", "budget must be a whole number"),
        ("--budget many", "--budget: 'many' is not a number"),
        ("--seed -1", "seed must be at least 0"),
        ("--x0 -1,0", r"x0\[0\] = -1.0 is outside the bounds .* Move it"),
        ("--x0 0,0 --x0 0,nan", r"x0\[1, 1\] = nan"),
        ("--x0 0,0,0", r"x0 has shape \(3,\)"),
        ("--x0 0,0 --x0 1", "x0 must be an array"),
        ("--x0 0;1", "--x0: '0;1' is not a point"),
        ("--x0 0 1", "Unexpected '1'. A flag takes one value"),
        ("--x0 --seed 1", "--x0: expected one argument"),
        ("--solver multiglod", "Unknown solver .* Did you mean 'multiglods'"),
        ("--option capacty=3", "Unknown Auto option .* Did you mean 'capacity'"),
        ("--option paper", "--option: 'paper' is not NAME=VALUE"),
        ("--option paper=maybe", "paper must be True or False"),
        ("--option initial_step=-1e-3", "initial_step must be a number .*, not -0.001"),
        ("--bud 10", "Unknown flag '--bud'. Did you mean '--budget'"),
        ("--budget 0 --out deep/new/folder", "budget must be"),
        ("--out=", "--out is empty"),
        ("--out model.py", "model.py: It is a file. Give another with --out"),
        ("--out model.py/inner", "Cannot write to the folder model.py/inner"),
        (f"--out new/{'x' * 300}", "Cannot write to the folder new/"),
    ],
)
def test_bad_flags(refusal, source, flags, expected):
    assert re.search(expected, refusal("solve", source(WATCHED), *flags.split()))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("", "Give a command"),
        ("solv", "invalid choice: 'solv'.*solve"),
        ("solve", "required: TARGET"),
        ("list things", "invalid choice: 'things'"),
        ("solve ZDT11", "Did you mean 'ZDT1'. `jdfo list problems` lists"),
        ("solve absent.py:problem", "Cannot read absent.py: No such file"),
        ("solve model:problem", "not a Python file .* give file.py:name"),
    ],
)
def test_bad_commands(refusal, arguments, expected):
    assert re.search(expected, refusal(*arguments.split()))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("problem = jdfo.Problem(jnp.sin, [1], [0])", r"model.py, line 2: lower\[0\] = 1.0 is above .* Swap"),
        ("problem = jdfo.Problem(jnp.sin, [np.nan], [0])", r"line 2: lower\[0\] is NaN"),
        ("problem = jdfo.Problem(jnp.diag, [0, 0], [1, 1])", r"fun returned .* shape \(2, 2\)"),
        (
            "def f(x):\n    return float(x[0])\nproblem = jdfo.Problem(f, [0], [1])",
            "line 3: fun .*\n.*BlackBox",
        ),
        ("\nproblem = (", r"model.py, line 3: SyntaxError: '\(' was never closed"),
        ("import absent_library", "model.py, line 2: ModuleNotFoundError"),
        ("import json\njson.loads('{')", "model.py, line 3: JSONDecodeError"),
        ("def problem():\n    return {}['a']", "model.py, line 3: KeyError"),
        ("import sys; sys.exit(0)", 'line 2: SystemExit.*\n.*__name__ == "__main__"'),
        ("def problem(x): return x", "is a function that takes arguments, .* jdfo.Problem"),
        ("def problem(): pass", "returns an object of type NoneType"),
        ("problem = 3", "is an object of type int"),
        ("problme = jdfo.problems.get('SP1')", "Unknown name 'problem'. Did you mean 'problme'"),
    ],
)
def test_bad_files(refusal, source, text, expected):
    assert re.search(expected, refusal("solve", f"{source(text)}:problem"))


def test_a_bare_file_needs_exactly_one_problem(refusal, source):
    assert "defines no problem" in refusal("solve", source(""))
    assert "Give model.py:a or model.py:b" in refusal(
        "solve", source("a, b, *_ = jdfo.problems.suite('zdt')")
    )


def test_a_fault_in_a_sibling_is_placed_there(refusal, source):
    source("def f(:", "unfinished.py")
    assert "unfinished.py, line 2: SyntaxError" in refusal("solve", source("import unfinished"))


@pytest.mark.parametrize(
    ("encoding", "expected"), [("utf-16", "is UTF-16"), ("latin-1", "line 2: the byte 0xe9")]
)
def test_a_file_that_python_cannot_read_gets_the_remedy(refusal, encoding, expected):
    Path("model.py").write_text("import jdfo\n# é\n", encoding=encoding)
    assert re.search(f"{expected}.* as UTF-8", refusal("solve", "model.py"))


def test_a_file_that_cannot_be_replaced_is_found_before_the_run(refusal, source):
    os.makedirs("o/history.csv")
    assert re.search("Cannot replace .*history.csv", refusal("solve", source(WATCHED), "--out", "o"))


def test_bad_input_spares_an_earlier_run(refusal):
    Path("local_fronts.csv").write_text("kept")
    refusal("solve", "SP1", "--budget", "0", "--out", ".")
    assert Path("local_fronts.csv").read_text() == "kept"
