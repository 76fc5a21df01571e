"""The report's numbers, against values worked out by hand or by SciPy. Nothing is drawn here."""

import numpy as np
import pytest
from scipy.stats import wilcoxon

from jdfo import metrics
from jdfo.sweep import _writer, load
from jdfo.sweep._imported import imported_record
from jdfo.sweep._report._analysis import Analysis
from jdfo.sweep._report._problem_scores import score_problem
from jdfo.sweep._report._scope import missing_runs, scope_of
from jdfo.sweep._report._scoring import Scoring, checked_scoring
from jdfo.sweep._report._significance import _p_value
from jdfo.sweep._report._tables import tables
from jdfo.sweep._report._thinning import thinned
from jdfo.sweep._runs import RunKey, RunRecord

BUDGET = 100
TRUE = [[0, 1], [0.5, 0.5], [1, 0]]  # its hypervolume is 0.46
ENDS, MIDDLE = [[0, 1], [1, 0]], [[0.5, 0.5]]  # 0.21 and 0.36


def stored(folder, runs, *, true=None, maximize=None, imported=(), config=""):
    """A sweep's folder, without running anything.

    `runs` maps (solver, problem, seed) to a front, to (front, evaluation numbers), or to why the run failed.
    """
    problems, records = {}, []
    for (_, problem, _), given in runs.items():
        f = given[0] if isinstance(given, tuple) else given
        m = 2 if isinstance(f, str) or not len(f) else len(f[0])
        described = {"variables": 2, "objectives": m, "inequalities": 0, "equalities": 0, "tolerance": 0}
        problems.setdefault(problem, described | {"maximize": (maximize or {}).get(problem, [False] * m)})
    for (solver, problem, seed), given in runs.items():
        key = RunKey(solver, problem, seed, None)
        if isinstance(given, str):
            records.append(RunRecord(key, arrays={}, reason=given))
            continue
        f, when = given if isinstance(given, tuple) else (given, None)
        record = imported_record(key, problems[problem], BUDGET, f=f, evaluation=when)
        records.append(
            record if solver in imported else record._replace(status="converged", evaluations=BUDGET)
        )
    solvers = {solver: {"name": "imported" if solver in imported else "dms"} for solver, _, _ in runs}
    with _writer.locked(folder) as store:
        store.write_manifest(
            {"format": 1, "budget": BUDGET, "solvers": solvers, "problems": problems, "configs": [config]}
        )
        store.add(records, {"device": "abacus"})
        for problem, front in (true or {}).items():
            store.add_true_front(problem, np.array(front, float))
    return load(folder)


def analysed(sweep, budget=None, **options):
    defaults = Scoring()._asdict() | {"indicator": "hypervolume_ratio"}
    scope = scope_of(sweep, budget, checked_scoring(**defaults | options))
    return Analysis(scope, {problem: score_problem(scope, problem) for problem in scope.runs})


def column(analysis, table, name, **where):
    header, *rows = tables(analysis)[table]
    records = [dict(zip(header, row, strict=True)) for row in rows]
    return [record[name] for record in records if where.items() <= record.items()]


def with_ratios(folder, ratios, **options):
    """`ratios[solver][problem][seed]` is each run's hypervolume ratio, on problems of one objective."""
    runs = {
        (solver, f"p{problem}", seed): [[1.1 * (1 - ratio)]]
        for solver, table in ratios.items()
        for problem, row in enumerate(table)
        for seed, ratio in enumerate(row)
    }
    return analysed(stored(folder, runs, true={problem: [[0]] for _, problem, _ in runs}), **options)


def as_lists(steps):
    return {solver: (x.round(9).tolist(), y.tolist()) for solver, (x, y) in steps.items()}


@pytest.mark.parametrize(("scale", "shift"), [([1, 1], [0, 0]), ([1e3, -0.01], [5, 7])])
def test_indicators_do_not_depend_on_units_or_sense(tmp_path, scale, shift):
    true, ends, middle = (np.multiply(f, scale) + shift for f in (TRUE, ENDS, MIDDLE))
    runs = {("ends", "p", 0): ends, ("middle", "p", 0): middle}
    analysis = analysed(stored(tmp_path, runs, true={"p": true}, maximize={"p": [False, scale[1] < 0]}))
    diagonal = 0.5**0.5
    expected = {
        "hypervolume": [0.21, 0.36], "hypervolume_ratio": [21 / 46, 36 / 46], "gamma": [1, 0.5],
        "delta": [0, 1], "gd": [0, 0], "igd": [diagonal / 3, 2 * diagonal / 3], "igd_plus": [0.5 / 3, 1 / 3],
        "averaged_hausdorff": [(0.5 / 3) ** 0.5, (1 / 3) ** 0.5], "additive_epsilon": [0.5, 0.5],
        "points": [2, 1],
    }  # fmt: skip
    for name, values in expected.items():
        assert column(analysis, "runs", name) == pytest.approx(values, abs=1e-9), name
    for name, place in ("ideal", 0), ("nadir", 1), ("reference", 1.1):
        assert column(analysis, "normalisation", name) == pytest.approx(np.multiply(place, scale) + shift)
    assert analysis.problem_scores["p"].by_solver["middle"].front == pytest.approx(middle)


def test_a_shifted_front_is_measured_on_the_same_scale(tmp_path):
    analysis = analysed(stored(tmp_path, {("worse", "p", 0): np.add(TRUE, 0.5), ("A", "p", 0): TRUE}))
    assert column(analysis, "runs", "hypervolume_ratio") == pytest.approx([0.01 / 0.46, 1])
    assert column(analysis, "normalisation", "source") == ["joint front"] * 2
    assert analysis.solvers == ["A", "worse"]


def test_a_run_that_beats_the_true_sample_joins_the_divisor(tmp_path):
    analysis = analysed(stored(tmp_path, {("a", "p", 0): MIDDLE}, true={"p": ENDS}))
    assert column(analysis, "runs", "hypervolume_ratio") == pytest.approx([36 / 46])


def test_a_smaller_budget_keeps_the_scale_and_drops_runs_without_history(tmp_path):
    runs = {("a", "p", 0): ([[0.5, 0.5], [0, 1]], [10, 11]), ("tool", "p", 0): [[1, 0]]}
    sweep = stored(tmp_path, runs, imported=["tool"])
    early, full = analysed(sweep, 10), analysed(sweep)
    assert column(early, "runs", "hypervolume_ratio") == pytest.approx([36 / 46])
    assert column(early, "runs", "evaluations") == [10]
    assert column(full, "runs", "hypervolume_ratio") == pytest.approx([41 / 46, 11 / 46])
    assert set(column(full, "curves", "solver")) == set(full.data_profiles("purity")[0.1]) == {"a"}
    assert column(analysed(sweep, 9), "failures", "reason") == [
        "No feasible point within the first 9 evaluations."
    ]


def test_ranking(tmp_path):
    analysis = with_ratios(tmp_path, {
        "b": [[0.5, 0.5, 1.0], [0.9] * 3, [0.4] * 3, [0] * 3],
        "a": [[0.1, 0.6, 0.7], [0.9] * 3, [0.8] * 3, [0] * 3],
    })  # fmt: skip
    expected = {
        "place": [1, 2], "mean_rank": [1.25, 1.75], "median": [0.7, 0.45], "lower_quartile": [0.45, 0.3],
        "upper_quartile": [0.825, 0.6], "wins": [2, 0], "shared_wins": [1, 1],
    }  # fmt: skip
    assert analysis.solvers == ["a", "b"]
    for name, values in expected.items():
        assert column(analysis, "ranking", name) == pytest.approx(values), name
    assert column(analysis, "problems", "median_run_seed", solver="a", problem="p0") == [1]
    assert as_lists(analysis.performance_profile("hypervolume_ratio")) == {
        "a": ([1], [0.75]),
        "b": ([1, 1.2, 2], [0.25, 0.5, 0.75]),
    }


def test_failed_runs_count_and_missing_ones_do_not(tmp_path):
    runs = {(solver, problem, seed): TRUE for solver in "ab" for problem in "pq" for seed in range(3)}
    runs |= {("a", "p", 0): "refused", ("a", "p", 1): "refused", ("a", "r", 0): TRUE, ("tool", "r", 0): TRUE}
    analysis = analysed(stored(tmp_path, runs, imported=["tool"], config="seeds = 4"))
    assert (analysis.scope.ranked, analysis.scope.compared) == (["a", "b"], ["p", "q"])
    assert analysis.solvers == ["b", "a", "tool"]
    assert column(analysis, "ranking", "median") == [1, 0.5, 1]
    assert column(analysis, "ranking", "place") == [1, 2, None]
    assert column(analysis, "problems", "gamma", problem="p") == [np.inf, 0.5]
    assert [(test.first, test.second) for test in analysis.tests] == [("b", "a"), ("a", "tool")]
    assert missing_runs(analysis.scope.sweep) == {
        "a": {"p": 1, "q": 1, "r": 3},
        "b": {"p": 1, "q": 1, "r": 4},
    }


def test_enough_problems_are_paired_by_their_medians(tmp_path):
    rng = np.random.default_rng(0)
    ratios = {
        name: rng.uniform(low, low + 0.4, (9, 3)) for name, low in (("c", 0.1), ("a", 0.5), ("b", 0.48))
    }
    tests = with_ratios(tmp_path, ratios).tests
    raw = [wilcoxon(*(np.median(ratios[name], axis=1) for name in (t.first, t.second))).pvalue for t in tests]
    assert [(t.first + t.second, t.paired_by) for t in tests] == [(p, "problem") for p in ("ab", "ac", "bc")]
    assert [test.p for test in tests] == pytest.approx(raw)
    assert raw[0] > 3 * raw[1] == 3 * raw[2]
    assert [test.p_holm for test in tests] == pytest.approx([raw[0], 3 * raw[1], 3 * raw[1]])
    assert [test.verdict for test in tests] == ["no clear difference", "first better", "first better"]


@pytest.mark.parametrize(("problems", "paired_by"), [(5, "problem and seed"), (6, "problem")])
def test_few_problems_are_paired_by_seed(tmp_path, problems, paired_by):
    a, b = np.random.default_rng(1).uniform(0.1, 0.9, (2, problems, 3))
    (test,) = with_ratios(tmp_path, {"a": a, "b": b}).tests
    differences = (a - b).ravel() if problems == 5 else np.median(a, axis=1) - np.median(b, axis=1)
    assert (test.paired_by, test.p) == (paired_by, pytest.approx(wilcoxon(differences).pvalue))


@pytest.mark.parametrize(
    ("a", "b", "verdict", "counts"),
    [
        ([0.2, 0.4, 0.6], [0.2, 0.4, 0.6], "all tied", (0, 3, 0)),
        ([0.9], [0.1], "too few pairs", (1, 0, 0)),
        ([0.9] * 12, [0.1] * 12, "too few pairs", (1, 0, 0)),
        (np.linspace(0.8, 0.9, 12), [0.1], "too few pairs", (1, 0, 0)),
    ],
    ids=["tied", "one run", "seed ignored", "no run is used twice"],
)
def test_thin_evidence_proves_nothing(tmp_path, a, b, verdict, counts):
    (test,) = with_ratios(tmp_path, {"a": [a], "b": [b]}).tests
    assert (test.verdict, (test.wins, test.ties, test.losses), test.p_holm) == (verdict, counts, 1)


@pytest.mark.parametrize("differences", [[1, 1, -1, 2, 3, 3, 4], [-2] * 6, [1, -1], [1, 2, -2, 3] * 4])
def test_equal_ranks_get_scipy_s_p_value(differences):
    assert _p_value(np.array(differences, float)) == pytest.approx(wilcoxon(differences).pvalue)


def test_purity_is_by_pairs_and_by_seed(tmp_path):
    good, poor = [[0, 4], [1, 3], [2, 2]], [[2, 3], [3, 1]]
    runs = {("a", "p", 1): good, ("a", "p", 2): np.add(good, 10), ("best", "p", 7): [[-1, -1]]}
    runs |= {("b", "p", 0): np.add(poor, 10), ("b", "p", 1): poor}  # by order, a's seed 1 would meet seed 0
    analysis = analysed(stored(tmp_path, runs))
    pairs = ("a", "b"), ("b", "a"), ("a", "best"), ("best", "a")
    assert [analysis.mean_purity(*pair, "own") for pair in pairs] == [1, 0.5, 0, 1]
    assert [analysis.mean_purity(*pair, "joint") for pair in pairs] == [0.75, 0.25, 0, 1]
    assert as_lists(analysis.purity_profile("a", "b", "joint")) == {"a": ([1], [1]), "b": ([1, 3], [0, 1])}


def test_curves_and_data_profiles(tmp_path):
    runs = {("a", "p", 0): ([[0.5, 0.5], [0, 1], [1, 0]], [7, 23, 61]), ("b", "p", 0): ([[0, 1]], [2])}
    analysis = analysed(stored(tmp_path, runs))
    counts, medians = (column(analysis, "curves", name, solver="a") for name in ("evaluations", "median"))
    assert medians == pytest.approx([(36 * (n >= 7) + 5 * (n >= 23) + 5 * (n >= 61)) / 46 for n in counts])
    by_purity, never = analysis.data_profiles("purity"), ([0], [0])
    # The fair part is 1.5 points: half of it takes one, and 90% takes two.
    assert as_lists(by_purity[0.5]) == {"a": ([0, 7], [0, 1]), "b": ([0, 2], [0, 1])}
    assert as_lists(by_purity[0.1]) == {"a": ([0, 23], [0, 1]), "b": never}
    assert as_lists(analysis.data_profiles("hypervolume")[0.1]) == {"a": ([0, 61], [0, 1]), "b": never}


@pytest.mark.parametrize(
    ("m", "k", "method"), [(10, 25, "exact"), (10, 26, "approximate"), (40, 26, "approximate")]
)
def test_many_objectives(tmp_path, m, k, method):
    # Each point is 0 but for one objective. After the first m, each halves that value of an earlier one.
    f = np.eye(m)[np.arange(k) % m] * 0.5 ** (np.arange(k) // m)[:, None]
    numbers = np.arange(1, k + 1)
    runs = {("a", "p", 0): (f, numbers), ("b", "p", 0): (f[:3], [7, 8, 9]), ("tool", "p", 0): f[::-1]}
    analysis = analysed(stored(tmp_path, runs, true={"p": np.eye(m)[: min(m, k)]}, imported=["tool"]))
    # What is not dominated is the box below the least value so far on each axis.
    least = np.minimum.accumulate(np.where(f > 0, f, 1.1))
    volumes = np.append(0, 1.1**m - least.prod(axis=1))
    close = {"rel": 0.01 if method == "approximate" else 1e-9}
    assert column(analysis, "runs", "hypervolume") == pytest.approx(volumes[[k, 3, k]], **close)
    assert column(analysis, "runs", "hypervolume_ratio") == [
        1,
        pytest.approx(volumes[3] / volumes[k], **close),
        1,
    ]
    counts, medians = (column(analysis, "curves", name, solver="a") for name in ("evaluations", "median"))
    assert medians == pytest.approx(volumes[np.minimum(counts, k)] / volumes[k], **close)
    needed = int(column(analysis, "runs", "evaluations_to_0.9", solver="a")[0])
    assert volumes[needed - 1] / 1.01 < 0.9 * volumes[k] < volumes[needed] * 1.01
    for name in "runs", "problems", "normalisation", "curves", "ranking", "tests":
        assert set(column(analysis, name, "hypervolume_method")) == {method}


@pytest.mark.parametrize("objectives", [2, 3, 8])
def test_thinning_keeps_the_extremes_and_the_sparse_parts(objectives):
    rng = np.random.default_rng(0)
    sparse, crowded = rng.dirichlet(np.ones(objectives), 50), rng.dirichlet(np.full(objectives, 1e4), 20_000)
    f = np.vstack([crowded, sparse])
    kept = thinned(f, 300)
    assert 150 <= len(kept) <= 300
    assert np.array_equal(np.ptp(kept, axis=0), np.ptp(f, axis=0))
    assert metrics.igd(kept, sparse) < 0.2 * metrics.igd(f[rng.choice(len(f), 300)], sparse)
