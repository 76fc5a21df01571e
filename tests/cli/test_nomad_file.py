"""`jdfo solve param.txt`, with a parameter file of NOMAD."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas
import pytest

import jdfo
from jdfo.simulators.problem_files.nomad_file import is_nomad_file, read_nomad_file
from jdfo.simulators.problem_files.nomad_keywords import HONOURED, IGNORED, REFUSED
from tests.simulators.programs import entries

HEAD = "DIMENSION 3\nBB_EXE bb.exe\nBB_OUTPUT_TYPE OBJ PB OBJ\n"
INF = np.inf


def read(text, head=HEAD):
    Path("param.txt").write_text(head + text, encoding="utf-8")
    return read_nomad_file(Path("param.txt"))


def script(name, text):
    Path(name).write_text(f"#!/bin/sh\n{text}\n")
    Path(name).chmod(0o755)


@pytest.mark.parametrize(
    ("text", "lower", "upper"),
    [
        ("LOWER_BOUND ( -5 0 - )\nUPPER_BOUND * 5", [-5, 0, -INF], [5, 5, 5]),
        ("lower_bound [-1 inf -1e1]#why\nUpper_Bound (-inf +INF 2)", [-1, -INF, -10], [INF, INF, 2]),
        ("LOWER_BOUND 0-1 -5\nLOWER_BOUND 1 0\nUPPER_BOUND\t*2\nUPPER_BOUND 1-* 3", [-5, 0, -INF], [2, 3, 3]),
        ("LOWER_BOUND lb.txt", [1, -INF, 3], [INF] * 3),
        ("BB_INPUT_TYPE ( R I B )\nLOWER_BOUND * -1.5\nUPPER_BOUND * 7.5", [-1.5, -1, 0], [7.5, 7, 1]),
        ("FIXED_VARIABLE ( 1 - - )\nFIXED_VARIABLE 2 0.5", [1, -INF, 0.5], [1, INF, 0.5]),
        ("X0 ( 4 5 6 )\nFIXED_VARIABLE 1-2", [-INF, 5, 6], [INF, 5, 6]),
        ("GRANULARITY ( 0.1 0 2 )\nLOWER_BOUND * -0.35\nUPPER_BOUND * 0.7", [-0.3, -0.35, 0], [0.7, 0.7, 0]),
    ],
)
def test_bounds_in_every_form(text, lower, upper):
    Path("lb.txt").write_text("1\n\n-\n3")
    program = read(text).program
    assert (program.lower.tolist(), program.upper.tolist()) == (lower, upper)


def test_granular_values_are_multiples_of_the_step():
    script("bb.exe", 'cp "$1" seen; echo 1 2 3')
    file = read("GRANULARITY ( 0.1 1 1.5 )\nBB_INPUT_TYPE 2 I\nLOWER_BOUND 0 0.05\nX0 ( 0.3 -4 9 )")
    assert file.program.fun(file.run["x0"][0]).f.tolist() == [1, 3]
    assert Path("seen").read_text() == "0.3 -4 9\n"
    with pytest.raises(jdfo.InputError, match="x3, which is none of its values"):
        file.program.fun([0.3, 0, 4])


@pytest.mark.parametrize(
    ("text", "starts"),
    [
        ("X0 ( 1 2 3 )\nX0 (4 5 6)", [[1, 2, 3], [4, 5, 6]]),
        ("X0 * 0\nX0 1 * 1\nX0 2 5\nX0 1 0-1 7", [[0, 0, 5], [7, 7, 1]]),
        ("X0 0 (0 0 0)\nX0 1 (0 1 2)", [[0, 0, 0], [0, 1, 2]]),
        ("X0 'my starts.txt'", [[1, 2, 3], [4, 5, 6]]),
        ("X0 ( 1 - 3 )\nFIXED_VARIABLE 1 9", [[1, 9, 3]]),
    ],
)
def test_starts_in_every_form(text, starts):
    Path("my starts.txt").write_text("1 2 3\n( 4 5 6 ) # the second\n")
    assert read(text).run["x0"] == starts


def test_the_runs_settings_and_one_list_of_ignored_keywords(caplog):
    Path("cache.txt").write_text("CACHE_HITS 0\nBB_OUTPUT_TYPE OBJ PB OBJ\n")
    file = read(
        "MAX_BB_EVAL 500\nMAX_EVAL 200\nSEED 7\nNB_THREADS_PARALLEL_EVAL 3\nBB_MAX_BLOCK_SIZE 4\n% a note\n"
        "CACHE_FILE cache.txt\nX0 cache.txt\nMAX_TIME 60\nVARIABLE_GROUP 0-1\nVARIABLE_GROUP 2\n"
        "DISPLAY_STATS BBE ( SOL ) OBJ\nH_MIN 0.0\nEVAL_SURROGATE_OPTIMIZATION no"
    )
    assert file.run == {"budget": 200, "workers": 3, "seed": 7, "known": ["cache.txt"]}
    assert file.program.block_size == 4
    assert caplog.messages == [
        "jdfo: warning: param.txt has keywords that jdfo ignores: MAX_TIME, VARIABLE_GROUP, DISPLAY_STATS."
    ]
    assert read("MAX_BB_EVAL INF\nCACHE_FILE new.txt\nSEED -1").run == {}
    assert read("MAX_BB_EVAL 20\nMULTI_OVERALL_BB_EVAL 300").run == {"budget": 300}


@pytest.mark.parametrize(
    ("command", "first"),
    [
        ("true", 1),  # the folder's, and not the system's
        ('"my bb (2).sh"  # it\'s here', 2),
        ("'$sh true '", 1),
        ("$sh true", 1),
        ("'$sh \"my bb (2).sh\"'", 2),
        ('"$FIRST=7 true"', 7),
        ("'$echo $$((2+3)) $0 $0 $; $:'", 5),
    ],
)
def test_commands_with_dollars_and_quotes(command, first):
    script("true", "echo ${FIRST:-1} 0 0")
    script("my bb (2).sh", "echo 2 0 0")
    assert read("", HEAD.replace("bb.exe", command)).program.fun([0, 0, 0]).f[0] == first


def test_without_redirection_only_the_output_file_counts():
    script("bb.exe", 'echo 1 1 1; grep -q 5 "$1" && echo 2 2 2 > "$1.output"; true')
    redirected, printed = (read(f"BB_REDIRECTION {word}").program.fun for word in ("no", "yes"))
    assert (redirected([5, 0, 0]).f[0], printed([5, 0, 0]).f[0]) == (2, 1)
    with pytest.raises(RuntimeError, match=r"wrote no input\.txt\.output"):
        redirected([0, 0, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("PERIODIC_VARIABLE 0", "line 4, PERIODIC_VARIABLE: jdfo cannot honour"),
        ("EVAL_SURROGATE_OPTIMIZATION yes", "optimises the surrogate"),
        ("H_MIN 0.05", "violate the constraints"),
        ("BB_INPUT_INCLUDE_SEED y", "adds a value"),
        ("BB_INPUT_TYPE ( R C I )", "line 4, BB_INPUT_TYPE: The type C is for categorical"),
        ("LOWER_BOUNDS * 0", "Unknown keyword 'LOWER_BOUNDS'. Did you mean 'LOWER_BOUND'"),
        ("DIMENSION 4", "another value on line 1"),
        ("SEED", "has no value"),
        ("MAX_BB_EVAL 1,000", "must be a whole number"),
        ("LOWER_BOUND ( 1 2 )", "2 values, but DIMENSION is 3"),
        ("LOWER_BOUND ( 1, 2, 3 )", "'1,' is not a number"),
        ("LOWER_BOUND ( 1 2 3", "must end with"),
        ("LOWER_BOUND 1 2 3", "Expected a vector"),
        ("LOWER_BOUND 1-3 0", "not within the indices 0 to 2"),
        ("LOWER_BOUND absent.txt", "line 4, LOWER_BOUND: Cannot read absent.txt"),
        ("LOWER_BOUND * 2\nUPPER_BOUND 1 1", r"variable 1 \(x2\): LOWER_BOUND, 2, is above"),
        ("LOWER_BOUND * 0.1\nUPPER_BOUND * 0.4\nGRANULARITY 0.5", "No multiple of 0.5"),
        ("GRANULARITY * -1", "cannot be negative"),
        ("FIXED_VARIABLE 0", "X0 must give one value"),
        ("FIXED_VARIABLE 0 5\nUPPER_BOUND * 1", "FIXED_VARIABLE, 5, is outside"),
        ("X0 0-1 2", "no value for variable 2"),
        ("X0 * 2\nUPPER_BOUND * 1", "line 4, X0: x1 = 2.0 is outside the bounds"),
        ("X0 * 0.3\nGRANULARITY * 0.5", "line 4, X0: x1 = 0.3 is not on a step"),
        ("BB_REDIRECTION maybe", "Expected yes or no"),
    ],
)
def test_a_mistake_or_another_problem_is_refused_with_its_line(text, message):
    with pytest.raises(jdfo.InputError, match=message):
        read(text)


def test_a_file_is_recognised_by_its_keywords(refusal):
    Path("run.nomad").write_text("# a beam\n dimension 2\n", encoding="utf-16")
    Path("notes").write_text("The dimension is 2.")
    assert [is_nomad_file(Path(name)) for name in ("run.nomad", "notes", ".", "absent")] == [True] + [
        False
    ] * 3
    assert "BB_EXE is missing" in refusal("solve", "run.nomad")


def in_nomad(code):
    """In a process of its own, since NOMAD prints from C++ and may end the process."""
    pytest.importorskip("PyNomad")
    command = [sys.executable, "-c", f"import PyNomad\n{code}"]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout


@pytest.mark.thorough
def test_every_keyword_of_nomad_is_honoured_refused_or_ignored():
    keywords = set(re.findall(r"^(\w+) \{", in_nomad("PyNomad.help('all'); PyNomad.help('developer')"), re.M))
    assert len(keywords) > 100
    assert keywords - {*HONOURED, *REFUSED, *IGNORED} == set()
    assert len({*HONOURED, *REFUSED, *IGNORED}) == len(HONOURED) + len(REFUSED) + len(IGNORED)


@pytest.mark.thorough
def test_nomad_itself_starts_and_searches_where_jdfo_reads_that_it_would():
    lines = [
        "DIMENSION 4", "BB_OUTPUT_TYPE OBJ", "BB_INPUT_TYPE ( R I R R )", "GRANULARITY ( 0.25 0 0 0 )",
        "LOWER_BOUND ( -1.25 -3 -2 -9 )", "UPPER_BOUND * 4.1", "X0 ( 0.5 1 2 3 )",
        "MAX_BB_EVAL 150", "DISPLAY_DEGREE 0",
    ]  # fmt: skip
    code = f"""
def evaluate(point):
    print("x", x := [point.get_coord(i) for i in range(4)])
    point.setBBO(str(sum(x)).encode())
    return 1
PyNomad.optimize(evaluate, [], [], [], {lines!r})"""
    x = np.array([json.loads(line) for line in re.findall(r"^x (.*)", in_nomad(code), re.M)])
    file = read("\n".join(lines), "BB_EXE bb.exe\n")
    assert file.run["x0"] == x[:1].tolist()
    assert file.program.lower.tolist() == x.min(axis=0).tolist()
    assert np.all(x <= file.program.upper)
    assert file.program._variables.nearest(x)[1].all()


@pytest.mark.thorough
def test_a_parameter_file_runs_from_another_folder_and_resumes(run):
    Path("beam").mkdir()
    Path("beam/bb.awk").write_text("{ print $1^2 + $2^2, 0.5 - $1, ($1 - 2)^2 + $2^2 }")
    Path("beam/cache.txt").write_text(
        "CACHE_HITS 0\nBB_OUTPUT_TYPE OBJ PB OBJ\n( 2 0 ) BB_EVAL_OK ( 4 -1.5 0 )\n"
    )
    Path("beam/param.txt").write_text(
        'DIMENSION 2\nBB_EXE "$awk $-f bb.awk"\nBB_OUTPUT_TYPE OBJ EB OBJ\nLOWER_BOUND * -1.2\nX0 ( 1 1 )\n'
        "UPPER_BOUND * 3\nGRANULARITY * 0.5\nMAX_BB_EVAL 10\nCACHE_FILE cache.txt\nDISPLAY_DEGREE 2\n"
    )
    done = run("solve", "beam/param.txt", "--solver=dms")
    assert (done.status, done.err.count("DISPLAY_DEGREE"), "1 known point" in done.out) == (0, 1, True)
    assert len(entries("beam/out/param/journal.jsonl")) == 10
    assert run("solve", "beam/param.txt", "--solver=dms", "--budget=70").status == 0
    points = [tuple(entry["x"]) for entry in entries("beam/out/param/journal.jsonl")]
    assert (len(set(points)), (2, 0) in points) == (len(points), False)
    front = pandas.read_csv("beam/out/param/front.csv")
    assert (front.x1.tolist(), set(front.x2)) == ([0.5, 1, 1.5, 2], {0})
