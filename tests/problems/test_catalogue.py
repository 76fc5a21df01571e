"""Names, options, suites, and how a benchmark behaves under JAX."""

import pickle
import subprocess
import sys
from collections import Counter

import jax
import numpy as np
import pytest

from jdfo import problems
from jdfo.core.errors import InputError
from jdfo.core.problem import Problem


@pytest.mark.parametrize(
    ("spelling", "name"),
    [
        ("zdt1", "ZDT1"),
        ("DMS/zdt1", "dms/ZDT1"),
        ("dtlz6", "DTLZ6"),
        ("dtlz6N2", "dms/DTLZ6n2"),
        ("wfg4", "dms/WFG4"),
        ("KURSAWE", "Kursawe"),
        ("Welded_Beam", "welded-beam"),
        ("weldedbeam", "welded-beam"),
        ("witting", "thesis/3.20"),
    ],
)
def test_a_spelling_resolves_to_its_canonical_name(spelling, name):
    assert problems.get(spelling).name == name


def test_every_name_gives_a_problem_that_is_equal_each_time():
    assert len(set(problems.names())) == 183
    for name in problems.names():
        first, second = problems.get(name), problems.get(name.swapcase())
        assert isinstance(first, Problem)
        assert first.name == name
        assert len(first.source) > 50
        assert len({first.fun, second.fun}) == 1
        assert jax.tree.structure(first) == jax.tree.structure(second)
        assert jax.tree.structure(pickle.loads(pickle.dumps(first))) == jax.tree.structure(first)


def test_the_suites_have_their_published_sizes():
    assert Counter(problem.objectives for problem in problems.suite("DMS")) == {2: 69, 3: 30, 4: 1}
    assert [problem.name for problem in problems.suite("zdt")] == ["ZDT1", "ZDT2", "ZDT3", "ZDT4", "ZDT6"]
    assert [problem.name for problem in problems.suite("dtlz")] == [f"DTLZ{i}" for i in range(1, 8)]
    assert [problem.constraints for problem in problems.suite("constrained")] == [2, 2, 6, 4]
    assert {problem.name: len(problem.lower) for problem in problems.suite("multiglods")} == {
        "ZDT1": 30, "ZDT2": 30, "ZDT3": 30, "ZDT4": 10, "ZDT6": 10,
        "DTLZ1": 7, "DTLZ2": 12, "DTLZ3": 12, "DTLZ5": 12, "DTLZ7": 22,
        "Deb213": 2, "Deb218": 2, "CAM1": 2, "CAM2": 2,
    }  # fmt: skip


@pytest.mark.parametrize(("name", "n"), [("DTLZ1", 9), ("DTLZ5", 14), ("DTLZ7", 24)])
def test_the_default_size_of_dtlz_follows_the_number_of_objectives(name, n):
    assert len(problems.get(name, m=5).lower) == n


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("Kursave", {}, "Unknown problem 'Kursave'. Did you mean 'Kursawe'"),
        ("dms/Fonsecca", {}, "Did you mean 'dms/Fonseca'"),
        ("dms/DTLZ7", {}, "Unknown problem"),
        (None, {}, "Unknown problem None"),
        ("ZDT1", {"m": 3}, "Unknown option 'm'. ZDT1 takes: n"),
        ("dms/ZDT1", {"n": 3}, "dms/ZDT1 takes: none"),
        ("DPAM1", {"matrx": 1}, "Did you mean 'matrix'"),
        ("ZDT1", {"n": 1}, "n must be at least 2"),
        ("ZDT4", {"n": 2.5}, "n must be a whole number"),
        ("three-spheres", {"n": 2}, "n must be at least 3"),
        ("three-impulse", {"constrained": "no"}, "constrained must be True or False"),
        ("DTLZ2", {"m": 1}, "m must be at least 2"),
        ("DTLZ2", {"n": 3, "m": 4}, "n must be at least m = 4, not 3. Raise n"),
        ("L2ZDT1", {"matrix": np.eye(10)}, r"matrix has shape \(10, 10\).*\(30, 30\)"),
        ("L1ZDT4", {"matrix": np.full((10, 10), np.nan)}, "matrix holds a NaN"),
        ("DPAM1", {"matrix": "A10"}, "matrix is not an array of real numbers"),
        ("DPAM1", {"matrix": [[1, 2], [3]]}, "matrix is not an array of real numbers"),
        ("DPAM1", {"matrix": 1j * np.eye(10)}, "matrix is not an array of real numbers"),
        ("lovison6", {"C": np.ones((4, 3))}, r"C has shape \(4, 3\).*\(3, 4\)"),
        ("lovison5", {"gamma": [1, 0, 1]}, r"gamma\[1\] is 0"),
    ],
)
def test_bad_names_and_options_are_refused_with_a_remedy(name, options, message):
    with pytest.raises(InputError, match=message):
        problems.get(name, **options)


def test_an_unknown_suite_is_refused_with_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'multiglods'"):
        problems.suite("multiglod")


def test_the_note_names_the_constants_that_are_seeded():
    assert sum("seeded" in problem.note for problem in problems.suite("dms")) == 14
    assert "seeded matrix" in problems.get("L1ZDT4").note
    assert problems.get("L1ZDT4", matrix=np.eye(10)).note == ""
    assert "seeded C, alpha, gamma," in problems.get("lovison5", beta=[1, 2, 3]).note


def test_a_given_matrix_multiplies_the_point_and_is_copied():
    matrix = np.zeros((10, 10))
    matrix[0, 1] = 2
    problem = problems.get("DPAM1", matrix=matrix)
    matrix[0, 1] = 3
    np.testing.assert_allclose(jax.jit(problem.fun)(np.eye(10)[1] / 4), [0.5, np.exp(-0.5)], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "f"),
    [
        ("DPAM1", [-0.926853, 85.8628]),
        ("L1ZDT4", [0.0625, 95.1223]),
        ("lovison6", [-0.522903, 1.40899, -0.796039]),
    ],
)
def test_the_seeded_defaults_never_change(name, f):
    problem = problems.get(name)
    np.testing.assert_allclose(jax.jit(problem.fun)(np.full(len(problem.lower), 0.25)), f, rtol=1e-4)


def test_only_different_options_recompile():
    traces = []

    @jax.jit
    def first_objective(problem):
        traces.append(problem.name)
        return problem.fun(problem.upper)[0]

    values = [first_objective(problems.get("DPAM1", matrix=k * np.eye(10))) for k in (1, 1, 2)]
    np.testing.assert_allclose(values, [0.3, 0.3, 0.6], rtol=1e-6)
    assert len(traces) == 2


@pytest.mark.parametrize("x", [[1, 2], np.array([1, 2]), np.array([1.0, 2.0])])
def test_fun_takes_any_array_like_point(x):
    f = problems.get("LE1").fun(x)
    assert isinstance(f, jax.Array)
    np.testing.assert_allclose(f, [5 ** (1 / 8), 2.5 ** (1 / 4)], rtol=1e-6)


@pytest.mark.parametrize("shape", [(), (29,), (4, 30)])
def test_fun_refuses_a_point_of_another_shape(shape):
    with pytest.raises(InputError, match=r"one point of shape \(30,\)"):
        problems.get("ZDT1").fun(np.zeros(shape))


def test_importing_and_listing_start_no_backend_and_change_no_setting():
    # Any JAX computation would fail for want of this platform.
    script = """
import sys, jax
jax.config.update("jax_platforms", "absent")
settings = dict(jax.config.values)
from jdfo import problems
for name in problems.names():
    problems.get(name)
print(settings == jax.config.values, "moocore" in sys.modules, "scipy" in sys.modules)
"""
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert finished.stdout.split() == ["True", "False", "False"], finished.stderr
