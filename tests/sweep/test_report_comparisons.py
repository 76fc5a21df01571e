"""Ranking by any indicator, subsets, the tests on each problem and on the ranks, and attainment surfaces."""

import itertools

import moocore
import numpy as np
import pytest
from scipy import stats

import jdfo
from jdfo.sweep._report import _figures, _page
from jdfo.sweep._report._attainment import attainment_surfaces
from jdfo.sweep._report._friedman import FriedmanTest, friedman_test
from jdfo.sweep._report._indicators import INDICATORS, quantiles
from jdfo.sweep._report._latex import latex_files
from jdfo.sweep._report._subset import subset_rows
from jdfo.sweep._report._tables import tables
from tests.sweep.test_report import Page
from tests.sweep.test_report_numbers import ENDS, MIDDLE, TRUE, analysed, column, stored, with_ratios

INF = np.inf


def sphere(points, m, seed=0):
    normal = np.abs(np.random.default_rng(seed).standard_normal((points, m)))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("indicator", "order", "medians"),
    [
        ("hypervolume_ratio", ["middle", "ends"], [36 / 46, 21 / 46, 0]),
        ("Hypervolume", ["middle", "ends"], [0.36, 0.21, 0]),
        ("IGD+", ["ends", "middle"], [0.5 / 3, 1 / 3, INF]),
        ("gamma", ["middle", "ends"], [0.5, 1, INF]),
        ("points", ["ends", "middle"], [2, 1, 0]),
    ],
)
def test_the_indicator_decides_the_order(tmp_path, indicator, order, medians):
    fronts = {"broken": "It broke.", "ends": ENDS, "middle": MIDDLE}
    runs = {(solver, problem, 0): f for solver, f in fronts.items() for problem in "abcdefg"}
    analysis = analysed(stored(tmp_path, runs, true=dict.fromkeys("abcdefg", TRUE)), indicator=indicator)
    assert analysis.solvers == [*order, "broken"]
    assert column(analysis, "ranking", "median") == pytest.approx(medians)
    assert column(analysis, "ranking", "wins") == [7, 0, 0]
    assert [(test.wins, test.verdict) for test in analysis.tests] == [(7, "first better")] * 3
    assert analysis.tests[0].median_difference == pytest.approx(medians[0] - medians[1])
    assert analysis.problem_scores["a"].best_solvers == order[:1]
    assert list(analysis.friedman.mean_ranks) == analysis.solvers


@pytest.mark.parametrize("indicator", INDICATORS)
def test_failures_tie_and_leave_no_nan(tmp_path, indicator):
    runs = {(solver, "hopeless", seed): "It broke." for solver in "ab" for seed in range(2)}
    runs |= {("a", "p", 0): "It broke.", ("a", "p", 1): ENDS, ("b", "p", 0): TRUE, ("b", "p", 1): "It broke."}
    analysis = analysed(stored(tmp_path, runs, true={"p": np.add(TRUE, 0.1)}), indicator=indicator)
    assert (analysis.tests[0].wins, analysis.tests[0].ties, analysis.tests[0].losses) == (1, 1, 1)
    assert analysis.problem_scores["hopeless"].best_solvers == []
    assert _figures.figure_specs(analysis)
    written = [Page(_page.render_page(analysis, [], {})).text, *latex_files(analysis).values()]
    written += [str(cell) for rows in tables(analysis).values() for row in rows for cell in row]
    assert "nan" not in " ".join(written).lower()


def test_quantiles_beside_infinity():
    assert quantiles([1, 3, INF], [0, 0.25, 0.5, 0.75, 1]) == [1, 2, 3, INF, INF]
    assert quantiles([-INF, INF], [0.5]) == [0]


def greedy_by_moocore(f, size):
    chosen = []
    for _ in range(size):
        volumes = [moocore.hypervolume(f[[*chosen, row]], ref=1.1) for row in range(len(f))]
        chosen.append(int(np.argmax(volumes)))
    return sorted(chosen)


@pytest.mark.parametrize("m", [2, 3, 4])
def test_a_subset_is_the_greedy_one(m, monkeypatch):
    monkeypatch.setattr("jdfo.sweep._report._subset._BLOCK_VALUES", 200)
    f = sphere(60, m)
    assert subset_rows(f, 15, 1.1).tolist() == greedy_by_moocore(f, 15)


@pytest.mark.parametrize("m", [5, 8])
def test_an_estimated_subset_is_nearly_as_good(m):
    f = sphere(80, m)
    rows = subset_rows(f, 10, 1.1)
    ours, greedy, arbitrary = (
        moocore.hypervolume(f[each], ref=1.1) for each in (rows, greedy_by_moocore(f, 10), list(range(10)))
    )
    assert len(set(rows)) == 10
    assert arbitrary < 0.9 * greedy < 0.98 * greedy < ours


def test_points_beyond_the_reference_only_fill_a_subset():
    f = np.array([[-0.3, 1e308], [-0.2, 3], [0, 1], [0.5, 0.5], [1, 0], [2, -0.1]])
    assert [subset_rows(f, size, 1.1).tolist() for size in (1, 3, 9)] == [[3], [2, 3, 4], [*range(6)]]
    assert {2, 3, 4} < set(five := subset_rows(f, 5, 1.1))
    assert len(five) == 5
    assert subset_rows(np.add(TRUE, 5), 1, 1.1).tolist() == [1]


def test_a_subset_is_scored_in_place_of_the_front(tmp_path):
    runs = {("all", "p", 0): (np.negative(TRUE), [1, 2, 3]), ("ends", "p", 0): (np.negative(ENDS), [1, 2])}
    sweep = stored(tmp_path, runs, maximize={"p": [True, True]})
    analysis = analysed(sweep, subset=1)
    assert column(analysis, "runs", "hypervolume") == pytest.approx([0.36, 0.11])
    assert analysis.mean_purity("all", "ends", "joint") == 0.5
    assert analysis.problem_scores["p"].by_solver["all"].front.tolist() == [[-0.5, -0.5]]
    assert "It scores at most 1 point chosen from all" in Page(_page.render_page(analysis, [], {})).text
    assert column(analysed(sweep, 1, subset=1), "runs", "hypervolume") == pytest.approx([0.11, 0.11])


def test_each_problem_has_rank_sum_tests_with_holms_correction(tmp_path):
    rng = np.random.default_rng(1)
    ratios = {
        name: [mean + 0.02 * rng.standard_normal(9)]
        for name, mean in zip("abcd", (0.6, 0.9, 0.3, 0.6), strict=True)
    }
    tests = with_ratios(tmp_path, ratios, against="A").problem_tests["p0"]
    raw = [stats.mannwhitneyu(ratios[solver][0], ratios["a"][0]).pvalue for solver in "bcd"]
    assert [test.p for test in tests.values()] == pytest.approx(raw)
    assert [test.p_holm for test in tests.values()] == pytest.approx([3 * raw[0], 3 * raw[0], raw[2]])
    assert [test.verdict for test in tests.values()] == ["better", "worse", "no clear difference"]
    by_distance = analysed(jdfo.sweep.load(tmp_path), indicator="igd", against="a").problem_tests["p0"]
    assert by_distance == tests
    assert analysed(jdfo.sweep.load(tmp_path)).against == "b"


@pytest.mark.parametrize(
    ("ours", "theirs", "p", "verdict"),
    [
        ([0.9] * 8, [0.5] * 8, 1, "too few runs"),  # two solvers that ignore the seed
        ([0.5] * 8, [0.5] * 8, 1, "all tied"),
        ([0.9] * 8, np.linspace(0.1, 0.8, 8), 2 / 2**8, "better"),
        (np.linspace(0.1, 0.8, 8), [0.75] * 8, 18 / 2**8, "no clear difference"),
        ([0.7, 0.8, 0.9], [0.1, 0.2, 0.3], 2 / 20, "too few runs"),
    ],
)
def test_repeats_of_one_value_count_once(tmp_path, ours, theirs, p, verdict):
    test = with_ratios(tmp_path, {"a": [ours], "b": [theirs]}, against="b").problem_tests["p0"]["a"]
    assert (test.p, test.verdict) == (pytest.approx(p), verdict)


def test_friedmans_test_is_scipys():
    costs = np.random.default_rng(0).integers(0, 4, (5, 14)) + np.arange(5)[:, None] // 2  # with ties
    test, expected = friedman_test(list("abcde"), costs), stats.friedmanchisquare(*costs)
    assert (test.statistic, test.p) == pytest.approx((expected.statistic, expected.pvalue))
    assert friedman_test(["a", "b"], np.ones((2, 5))).p == 1


@pytest.mark.parametrize("solvers", [2, 6])
def test_equal_solvers_exceed_the_critical_difference_one_time_in_twenty(solvers):
    costs = np.random.default_rng(0).random((4000, solvers, 150))
    spreads = np.ptp((costs.argsort(axis=1).argsort(axis=1)).mean(axis=2), axis=1)
    critical = friedman_test(list(range(solvers)), costs[0]).critical_difference
    assert np.mean(spreads > critical) == pytest.approx(0.05, abs=0.015)


def test_bars_join_the_largest_groups_that_do_not_differ():
    ranks = dict(zip("abcdef", [1.0, 2.4, 2.9, 3.4, 4.2, 5.9], strict=True))
    test = FriedmanTest(ranks, problems=20, statistic=50, p=0.001, critical_difference=1.2)
    assert test.groups() == [(1, 3), (3, 4)]
    assert test._replace(p=0.06).groups() == [(0, 5)]


def test_the_diagram_puts_each_solver_at_its_mean_rank(tmp_path):
    ratios = {"low": [[0.1]] * 12, "high": [[0.9]] * 12, "near": [[0.8]] * 9 + [[0.95]] * 3}
    (spec,) = [
        spec for spec in _figures.figure_specs(with_ratios(tmp_path, ratios)) if spec.section == "ranks"
    ]
    (ax,) = spec.draw().axes
    ticks = {text.get_text(): text.get_position()[0] for text in ax.texts}
    assert {"high (1.25)", "near (1.75)", "low (3.00)", "CD = 0.96"} <= ticks.keys()
    *_, high, near, low, bar = (
        np.interp(line.get_xdata(), [ticks["1"], ticks["3"]], [1, 3]) for line in ax.lines
    )
    assert [high[0], near[0], low[0]] == pytest.approx([1.25, 1.75, 3])
    assert bar == pytest.approx([1.25, 1.75], abs=0.05)


@pytest.mark.parametrize(("runs", "failed"), [(1, 0), (4, 0), (7, 0), (7, 2), (5, 3), (2, 2)])
def test_attainment_surfaces_bound_what_enough_runs_dominate(runs, failed):
    rng = np.random.default_rng(runs)
    fronts = [
        moocore.filter_dominated(rng.integers(0, 12, (8, 2)).astype(float)) for _ in range(runs - failed)
    ]
    fronts += [np.zeros((0, 2))] * failed
    grid = np.array(list(itertools.product(range(13), repeat=2)))

    def attained(f):
        return np.all(f[:, None] <= grid, axis=2).any(axis=0)

    counts = sum(map(attained, fronts))
    for corners, needed in zip(attainment_surfaces(fronts), (1, runs / 2, runs), strict=True):
        assert attained(corners).tolist() == (counts >= needed).tolist()


def test_attainment_is_drawn_on_request_in_the_users_signs(tmp_path):
    signs = np.array([1, -1])
    runs = {("a", "p", seed): np.add(TRUE, seed / 10) * signs for seed in range(3)}
    runs |= {("b", "p", 0): "It broke.", ("c", "p", 0): np.add(TRUE, 50) * signs, ("a", "q", 0): np.eye(3)}
    sweep = stored(tmp_path, runs, maximize={"p": [False, True]})

    def drawn(**options):
        return [s.draw() for s in _figures.figure_specs(analysed(sweep, **options)) if "attainment" in s.name]

    assert not drawn()
    (figure,) = drawn(attainment=True)
    staircase = [[0.1, -1.1], [0.6, -1.1], [0.6, -0.6], [1.1, -0.6], [1.1, -0.1]]
    for ax in figure.axes[0], figure.axes[-1]:
        assert ax.lines[-1].get_xydata()[1:-1] == pytest.approx(np.array(staircase))
        assert ax.get_xlim()[1] < 2
    assert figure.axes[2].get_xlim()[1] > 51


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"indicator": "igdplus"}, "Unknown indicator 'igdplus'. Did you mean 'igd_plus'"),
        ({"score": "final"}, "Unknown score 'final'.* archive, population"),
        ({"subset": 0}, "subset must be at least 1"),
        ({"subset": True}, "subset must be a whole number"),
        ({"against": "tol"}, "Did you mean 'tool'"),
        ({"against": "tool", "budget": 50}, "'tool' has no run to score"),
        ({"attainment": True}, "no problem here has two"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(tmp_path, arguments, message):
    stored(tmp_path, {("tool", "p", 0): np.eye(3), ("a", "p", 0): np.eye(3)}, imported=["tool"])
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.sweep.report(tmp_path, out=tmp_path / "report", **arguments)
    assert not (tmp_path / "report").exists()
