"""The problems and the score by which solvers are compared, and the arithmetic of the comparison."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import rivals
from peer_problems import CONSTRAINED, PROBLEMS, REFERENCES, random_start, score
from tests.problems.evaluation import evaluate, read_shared, uniform

PYMOO_OPTIONS = {
    **{name: {"n_var": 30} for name in ("zdt1", "zdt2", "zdt3")},
    **{name: {"n_var": 10} for name in ("zdt4", "zdt6")},
    "dtlz1": {"n_var": 7, "n_obj": 3},
    "dtlz2": {"n_var": 12, "n_obj": 3},
    "dtlz7": {"n_var": 22, "n_obj": 3},
    "wfg4": {"n_var": 8, "n_obj": 3, "k": 4},
    "wfg9": {"n_var": 8, "n_obj": 2, "k": 4},
    **{name: {} for name in ("kursawe", "bnh", "tnk", "osy", "welded_beam")},
}


@pytest.mark.parametrize("name", PYMOO_OPTIONS)
def test_values_and_bounds_are_those_of_pymoo(name):
    problem, peer = PROBLEMS[name], get_problem(name, **PYMOO_OPTIONS[name])
    np.testing.assert_array_equal([problem.lower, problem.upper], [peer.xl, peer.xu])
    assert (name in CONSTRAINED) == peer.has_constraints()
    x = uniform(problem, 200)
    for ours, theirs in zip(evaluate(problem, x), peer.evaluate(x, return_values_of=["F", "G"]), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, atol=1e-9)


def test_the_problems_are_those_of_the_reference():
    assert list(PROBLEMS) == list(read_shared("benchmark/references.json"))


@pytest.mark.parametrize("name", PROBLEMS)
def test_values_and_figures_are_those_of_the_reference(name):
    problem, expected = PROBLEMS[name], read_shared("benchmark/references.json")[name]
    np.testing.assert_array_equal([problem.lower, problem.upper], [expected["lb"], expected["ub"]])
    fractions = np.arange(1, expected["n"] + 1) / (expected["n"] + 1)
    probe = problem.lower + fractions * (problem.upper - problem.lower)
    values = np.hstack(evaluate(problem, probe[None]))[0]
    np.testing.assert_allclose(values, expected["probe_values"], rtol=1e-11, atol=1e-11)
    for ours, key in zip(REFERENCES[name], ("ideal", "nadir", "hv"), strict=True):
        np.testing.assert_allclose(ours, expected[key], rtol=5e-7, atol=1e-12)


@pytest.mark.parametrize("name", ["zdt3", "zdt6", "dtlz1", "wfg4", "bnh", "osy"])
def test_a_true_front_scores_one(name):
    assert score(name, PROBLEMS[name].true_front(20_000)) == pytest.approx(1, abs=0.01)


def test_only_finite_and_strictly_feasible_points_score():
    halfway, ideal = [68, 27], [0, 4]
    f, g = [halfway, ideal, ideal, [-np.inf, 4]], [[0, -1], [-1, 1e-12], [np.nan, -1], [-1, -1]]
    assert score("bnh", f, g) == pytest.approx(0.6**2 / 1.025427)
    assert score("bnh", f) == pytest.approx(1.1**2 / 1.025427)
    assert score("bnh", f[1:], g[1:]) == 0


def test_starts_fill_the_box_and_follow_the_seed():
    problem, starts = PROBLEMS["osy"], np.array([random_start("osy", seed) for seed in range(200)])
    fractions = (starts - problem.lower) / (problem.upper - problem.lower)
    assert np.all((fractions >= 0) & (fractions < 1))
    assert np.ptp(fractions, axis=0).min() > 0.9
    np.testing.assert_array_equal(random_start("osy", 7), starts[7])


def test_the_means_are_of_medians_and_on_the_same_problems():
    ours = {
        "zdt1": np.array([[0.1, 0.9], [0.2, 0.0], [0.9, 1.0]]),
        "zdt2": np.array([[0.4, 0.7], [0.4, 0.7], [0.0, 0.8]]),
        "bnh": np.array([[0.9, 0.2]] * 3),
    }
    theirs = {"zdt1": np.array([[0.24, 0.95]] * 3), "zdt2": np.array([[0.4, 0.7], [0.4, 0.7], [1.0, 0.0]])}
    table = rivals.table_of_means({"moead": rivals.compare(ours, theirs)})
    assert [" ".join(line.split()) for line in table.splitlines()[1:]] == [
        "moead 2 2,000 0.300 0.320 -0.020 met",
        "moead 2 20,000 0.800 0.825 -0.025 MISSED",
        "moead 3 2,000 0.500 - -",
        "moead 3 20,000 0.600 - -",
    ]
    zdt1, _, bnh = (line.split() for line in rivals.table_of_problems("moead", ours, theirs).splitlines()[2:])
    assert zdt1 == ["zdt1", "0.200", "0.240", "-0.040", "0.900", "0.950", "-0.050"]
    assert bnh == ["bnh", "0.900", "-", "-", "0.200", "-", "-"]


def test_pymoo_is_scored_on_its_first_evaluations():
    batches = []
    peer = get_problem("tnk")
    peer.callback = lambda _, out: batches.append((out["F"], out["G"]))
    minimize(peer, NSGA2(pop_size=100), ("n_eval", 300), seed=1)
    f, g = (np.vstack(each) for each in zip(*batches, strict=True))
    expected = [score("tnk", f[:budget], g[:budget]) for budget in (150, 300)]
    assert 0 < expected[0] < expected[1]
    assert rivals.run_pymoo("nsga2", "tnk", 1, (150, 300)) == pytest.approx(expected)


def test_a_run_of_pymoo_is_made_once_for_each_version(tmp_path, monkeypatch):
    path, made = tmp_path / "out" / "scores.json", []
    monkeypatch.setattr(rivals, "run_pymoo", lambda *run: made.append(run) or [run[2] / 10, run[2] / 5])
    rivals.pymoo_scores("nsga2", "zdt1", [1], path)
    assert rivals.pymoo_scores("nsga2", "zdt1", [1, 2], path).tolist() == [[0.1, 0.2], [0.2, 0.4]]
    assert made == [("nsga2", "zdt1", 1), ("nsga2", "zdt1", 2)]
    rivals.pymoo_scores("moead", "zdt1", [1], path)
    rivals.pymoo_scores("nsga2", "zdt2", [1], path)
    monkeypatch.setattr(rivals.metadata, "version", lambda _: "99")
    rivals.pymoo_scores("nsga2", "zdt1", [1], path)
    assert len(made) == 5


def test_writers_at_the_same_time_lose_nothing(tmp_path):
    path, scores = tmp_path / "scores.json", {str(i): i / 16 for i in range(16)}
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda key: rivals.save(path, {key: scores[key]}), scores))
    assert rivals.read_saved(path) == scores


@pytest.mark.parametrize(
    "words", ["--solvers dms nsga9", "--solvers dms --seeds 0", "--solvers dms --problems x"]
)
def test_bad_arguments_are_refused_before_any_run(words):
    with pytest.raises(SystemExit, match="2"):
        rivals.parse(words.split())
