"""Warm starts."""

import numpy as np
import pytest

import jdfo
from jdfo.files.tables import table
from jdfo.simulators.known_points.known import read_known
from tests.core.lattice import search
from tests.simulators.programs import Script, assert_same_history
from tests.simulators.starts_first import StartsFirst
from tests.support import (
    LOWER,
    SPHERES,
    UPPER,
    as_set,
    dominated,
    objectives_for,
    solve_logged,
    solver_for,
    two_spheres,
)

BOX = jdfo.BlackBox(two_spheres, [-2, -2], [2, 2000], objectives=2, inequalities=1)
CLEAN = "x1,x2,f1,f2,g1\n0.5,1250.5,0.125,-3,1e-05\n1,2,nan,4,0\n"
ROWS = [[0.5, 1250.5, 0.125, -3, 1e-5], [1, 2, np.nan, 4, 0]]


def points(count):
    x = np.random.default_rng(count).uniform(LOWER, UPPER, (count, 2))
    return x, np.array([two_spheres(point) for point in x])


@pytest.mark.parametrize("count", [1, 5, 500])
def test_known_points_are_free_and_bad_rows_follow_the_rule(count, tmp_path):
    (x, f), script = points(count), Script(tmp_path)
    given = np.vstack([x, x[0], [0, 0], [3, 0]]), np.vstack([f, f[0], [np.nan, 1], [-1, -1]])
    result = jdfo.minimize(
        script.program(), StartsFirst(), budget=20, known=(given[0], jdfo.Output(given[1])), x0=[0, 0]
    )
    assert result.evaluations == len(script.calls) == len(result.history.x) == 20
    assert not as_set(script.calls.round(12)) & as_set(given[0].round(12))
    every = np.vstack([f, result.history.f])
    assert as_set(result.f) == as_set(every[~dominated(every, every)])
    assert (len(result.known.x), np.sum(~result.known.ok)) == (count + 2, 1)
    assert "1 known point was left out" in result.message


def test_every_source_gives_the_same_run(tmp_path):
    earlier, _ = solve_logged(budget=40, journal=tmp_path / "journal")
    x, f = earlier.history.x, earlier.history.f
    np.savetxt(tmp_path / "table.csv", np.c_[x, f], header="x1 x2 f1 f2")
    sources = (
        earlier,
        earlier.history,
        [x, f],
        [(x[:9], f[:9]), (x[9:], f[9:])],
        tmp_path / "journal",
        str(tmp_path / "table.csv"),
    )
    first, *others = (solve_logged(budget=30, known=source)[0] for source in sources)
    for other in others:
        assert_same_history(other, first)
    assert len(search(budget=1, known=first)[0].known.x) == 70


@pytest.mark.thorough
def test_known_points_have_the_users_signs_and_serve_as_a_start_without_bounds():
    x, f = points(40)
    problem = jdfo.Problem(
        lambda x: (-(x @ x), (x - 1) @ (x - 1)), None, [np.inf] * 2, maximize=[True, False]
    )
    result = jdfo.minimize(problem, budget=100, known=(x, f * [-1, 1]))
    assert jdfo.metrics.hypervolume(result.f * [-1, 1], [2, 2]) > jdfo.metrics.hypervolume(f, [2, 2]) + 0.1


@pytest.mark.thorough
@pytest.mark.parametrize("name", jdfo.solvers.names())
def test_every_solver_starts_from_known_points_and_resumes(name, tmp_path):
    (x, f), m = points(60), objectives_for(name)
    run = {"problem": {"objectives": m}, "known": (x, f[:, :m]), "journal": tmp_path / "journal"}
    for budget, calls in (1, 1), (50, 49), (50, 0):
        result, seen = solve_logged(lambda x: two_spheres(x)[:m], solver_for(name), budget=budget, **run)
        assert (result.evaluations, len(seen)) == (budget, calls)
    assert not as_set(result.history.x) & as_set(x)
    assert as_set(result.f) - as_set(f[:, :m]), "it improves on them"


@pytest.mark.parametrize(
    ("known", "message"),
    [
        (3, "must be a Result"),
        (np.zeros((4, 4)), "must be a Result"),
        ((np.zeros((4, 3)), np.zeros((4, 2))), r"x of shape \(4, 3\)"),
        ((np.zeros((4, 2)), np.zeros((2, 4))), r"must be \(4, 2\)"),
        ("nowhere.csv", "Cannot read nowhere.csv"),
    ],
)
def test_bad_sources_are_refused(known, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.minimize(SPHERES, budget=5, known=known)


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "earlier.csv").write_bytes(text.encode(encoding))
    return np.hstack(read_known(path, BOX, BOX._counts)[0][:2])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace("g1\n", "g1\nmm,[m2],1/s,-,\n"), "utf-8"),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
        ("Größe der Träger, März\n\n" + CLEAN, "cp1252"),
        ("sep=;\n" + CLEAN.replace(",", ";").replace(".", ","), "utf-8"),
        (CLEAN.replace(",", "\t").replace(".", ","), "utf-8"),
        ('x1,x2,f1,f2,g1\n"0,5","1.250,5","0,125",−3,"1E-05"\n,,,,\n1,2,#N/A,4,0,,\n', "utf-8"),
        (
            'G1, Note,X_2 (mm),x1,F2,f1\n1e-5,"two\nlines, even","1,250.5",.5,-3,0.125\n'
            "\n0,,2,1,4,\n,plan,1,1,,\n",
            "utf-8",
        ),
        (CLEAN.replace("\n1,", "\nx1,x2,f1,f2,g1\n# the second day\n1,"), "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    np.testing.assert_array_equal(read(tmp_path, text, encoding), ROWS)


def test_a_row_that_is_not_ok_is_a_failure(tmp_path):
    assert np.isnan(read(tmp_path, "x1,x2,f1,f2,g1,ok\n0,0,1,1,0,FALSE\n0,1,1,1,0,1")[:, 2]).tolist() == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3,4,5", "has no header.*x1, x2, f1, f2, g1"),
        ("title\nx1,x2,f1,f2\n", "line 2: the header lacks g1"),
        ("x1,x2,x3,f1,f2,g1\n", "line 1: the problem has no x3"),
        ("x1,x2,f1,f2,g1,F1\n", "line 1: the column f1 appears twice"),
        (CLEAN + "0,5,1,2,3,4\n", "line 4: 6 fields, but the header has 5"),
        (CLEAN + "0,5,1\n", "line 4: 3 fields"),
        (CLEAN + "0,0,crashed,1,1\n", "line 4, column f1: 'crashed' is not a number"),
        (CLEAN + '0,0,"1,1\n', "line 4: .*quotation"),
        ("x1\tx2\tf1\tf2\tg1\n1\t1,250\t1\t1\t1", "line 2, column x2: it is unclear"),
        ("x1;x2;f1;f2;g1\n0,5;1.250;1;1;1", "line 2, column x2: it is unclear"),
        ("x1;x2;f1;f2;g1\n0.5;1;1;1;1\n0,5;1;1;1;1", "line 3, column x1: it is unclear"),
    ],
)
def test_what_is_unclear_gets_its_line_and_cause(tmp_path, text, message):
    with pytest.raises(jdfo.InputError, match=message):
        read(tmp_path, text)


def test_a_huge_table_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(table.MAX_BYTES + 1)
    with pytest.raises(jdfo.InputError, match="limit of 100 MB"):
        read_known(tmp_path / "huge.csv", BOX, BOX._counts)
