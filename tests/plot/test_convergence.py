"""The curves of `convergence`, against moocore and plain NumPy."""

import itertools
from types import SimpleNamespace

import moocore
import numpy as np
import pytest
from matplotlib.figure import Figure

import jdfo
from tests.plot.runs import run_of
from tests.plot.test_front import legend_of, rendered, solved


def sphere(rows, objectives, seed=0):
    """Points that approach the unit sphere, with a different unit for each objective."""
    f = np.abs(np.random.default_rng(seed).normal(size=(rows, objectives)))
    radii = np.linspace(1.5, 1, rows)[:, None]
    return radii * f / np.linalg.norm(f, axis=1, keepdims=True) * 10.0 ** np.arange(objectives)


def ratio(f, everything, scale=None):
    """The hypervolume of `f` as a share of that of `everything`, on the scale of the front of `scale`."""
    front = moocore.filter_dominated(everything if scale is None else scale)
    reference = front.min(axis=0) + 1.1 * np.ptp(front, axis=0)
    volume = moocore.hypervolume(f, ref=reference) if len(f) else 0
    return volume / moocore.hypervolume(everything, ref=reference)


def value_at(line, count):
    counts, values = line.get_data()
    return values[np.searchsorted(counts, count, side="right") - 1]


def band_at(band, count):
    """The lowest and highest value of a band between `count` and the next count."""
    edges = [pair for path in band.get_paths() for pair in itertools.pairwise(path.vertices)]
    heights = [a[1] for a, b in edges if min(a[0], b[0]) < count + 0.5 < max(a[0], b[0])]
    return min(heights), max(heights)


@pytest.mark.parametrize(("objectives", "rows", "tolerance"), [(2, 40, 1e-9), (3, 900, 1e-9), (8, 25, 0.02)])
def test_the_curve_is_the_hypervolume_ratio(objectives, rows, tolerance):
    f = sphere(rows, objectives)
    ax = rendered(jdfo.plot.convergence(run_of(f)))
    counts, values = ax.lines[0].get_data()
    np.testing.assert_allclose(values, [ratio(f[:count], f) for count in counts], rtol=tolerance)
    assert (counts[0], counts[-1], values[-1]) == (1, rows, pytest.approx(1))
    assert ax.get_ylabel().startswith(
        "Estimated hypervolume ratio" if objectives > 3 else "Hypervolume ratio"
    )
    assert ax.get_xscale() == ("log" if rows > 200 else "linear")
    assert ax.get_legend() is None


@pytest.mark.parametrize("has_true_front", [False, True])
def test_results_share_one_scale_in_the_user_s_signs(has_true_front):
    runs, signs = [sphere(30, 2), 1.1 * sphere(20, 2, seed=1)], np.array([1, -1])
    true = 0.95 * sphere(50, 2, seed=2) if has_true_front else None
    results = [run_of(signs * f, maximize=[False, True]) for f in runs]
    ax = rendered(jdfo.plot.convergence(results, true_front=signs * true if has_true_front else None))
    everything = np.vstack(runs + [true] * has_true_front)
    for line, f in zip(ax.lines, runs, strict=True):
        expected = [ratio(f[:count], everything, true) for count in range(1, len(f) + 1)]
        np.testing.assert_allclose(line.get_ydata(), expected)
    assert ("true front" if has_true_front else "joint front") in ax.get_ylabel()
    assert len({line.get_color() for line in ax.lines}) == len({line.get_marker() for line in ax.lines}) == 2


def test_seeds_give_the_median_and_quartiles():
    runs = [sphere(rows, 2, seed) for seed, rows in enumerate([30, 30, 12, 30, 25])]
    ax = rendered(jdfo.plot.convergence({"seeds": [run_of(f) for f in runs], "one": run_of(runs[0])}))
    (band,) = ax.collections
    for count in range(1, 30):
        _, low, median, high, _ = sorted(ratio(f[:count], np.vstack(runs)) for f in runs)
        assert value_at(ax.lines[0], count) == pytest.approx(median)
        assert band_at(band, count) == pytest.approx((low, high))
    assert legend_of(ax) == ["seeds", "one"]
    assert ax.get_legend().get_title().get_text() == "Median and quartiles"


@pytest.mark.parametrize("sign", [1, -1])
def test_one_objective_gives_the_best_feasible_value(sign):
    f, feasible = sign * np.array([[np.nan], [0], [5], [7], [3], [4]]), np.arange(6) != 1
    result = run_of(f, feasible=feasible, maximize=sign < 0)
    ax = rendered(jdfo.plot.convergence(result, true_front=[[sign * 2]], labels=["$cost_{a$"]))
    assert ax.lines[0].get_xydata().tolist() == [[3, sign * 5], [5, sign * 3], [6, sign * 3]]
    assert list(ax.lines[1].get_ydata()) == [sign * 2] * 2
    assert (ax.get_ylabel(), legend_of(ax)) == ("$cost_{a$, best so far", ["True optimum"])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_seed_without_a_feasible_point_counts_as_the_worst(sign):
    nan = np.nan
    runs = [[5, 1, 1, 1], [6, 6, 2, 2], [nan, 7, 3, 3], [nan, nan, 4, 4], [nan] * 4]
    ax = rendered(jdfo.plot.convergence({"a": [run_of(sign * np.c_[f], maximize=sign < 0) for f in runs]}))
    np.testing.assert_array_equal(sign * ax.lines[0].get_ydata(), [nan, 7, 3, 3])
    assert list(band_at(ax.collections[0], 3)) == sorted([sign * 2, sign * 4])
    assert legend_of(ax) == ["a (4 of 5 runs feasible)"]


@pytest.mark.parametrize("objectives", [1, 2])
def test_a_real_run_with_known_failed_infeasible_and_maximised_points(objectives):
    def outputs(x):
        f = [-((x[0] - 1) ** 2), (x[0] - 3) ** 2][:objectives]
        return jdfo.Output(np.full(objectives, np.nan) if x[0] > 3.4 else np.array(f), g=1.3 - x[0])

    maximize = [True, False][:objectives]
    problem = jdfo.BlackBox(outputs, [0], [4], objectives=objectives, inequalities=1, maximize=maximize)
    earlier = jdfo.minimize(problem, "dms", budget=2, x0=[2.2])
    result = jdfo.minimize(problem, "dms", budget=30, x0=[3.5], known=earlier.history)
    history, known = result.history, result.known
    assert not history.ok.all()
    assert (history.g > 0).any()

    def costs(count):
        f, g = np.vstack([known.f, history.f[:count]]), np.append(known.g, history.g[:count])
        return np.where(maximize, -f, f)[(g <= 0) & np.isfinite(f).all(axis=1)]

    counts = range(len(history.f) + 1)
    for draw in [jdfo.plot.convergence, jdfo.plot.front][: 3 - objectives]:
        line = rendered(draw(result)).lines[0]
        expected = [-costs(n).min() if objectives == 1 else ratio(costs(n), costs(None)) for n in counts]
        np.testing.assert_allclose([value_at(line, count) for count in counts], expected)
        assert line.get_xdata()[0] == 0


def test_known_points_stay_in_view_in_a_long_run():
    ax = rendered(jdfo.plot.convergence(run_of(sphere(300, 2), known=sphere(3, 2))))
    assert ax.get_xscale() == "symlog"
    assert ax.get_xlim()[0] <= 0 == ax.lines[0].get_xdata()[0]


def test_a_long_run_is_shown_from_shortly_before_its_first_hypervolume():
    late = run_of(sphere(300, 2), feasible=np.arange(1, 301) >= 100)
    ax = rendered(jdfo.plot.convergence([late, run_of([[np.nan] * 2])]))
    counts, values = ax.lines[0].get_data()
    assert 10 < ax.get_xlim()[0] < counts[values > 0][0]


@pytest.mark.parametrize("objectives", [1, 2, 8])
@pytest.mark.parametrize("known", [False, True])
def test_one_point_shows_as_a_marker(objectives, known):
    f = np.full((1, objectives), 3)
    (line,) = rendered(jdfo.plot.convergence(run_of(f[:0], known=f) if known else run_of(f))).lines
    assert line.get_xydata()[line.get_markevery()].tolist() == [[1 - known, 3 if objectives == 1 else 1]]


@pytest.mark.parametrize("objectives", [1, 2, 8])
@pytest.mark.parametrize("rows", [0, 3, 300])
def test_no_feasible_point(objectives, rows):
    none = run_of(np.ones((rows, objectives)), feasible=False)
    (notice,) = rendered(jdfo.plot.convergence(none)).texts
    assert notice.get_text() == "No feasible point was found."
    ax = rendered(jdfo.plot.convergence({"none": none, "some": run_of(sphere(250, objectives)[::10])}))
    assert legend_of(ax) == ["none (no feasible point)", "some"]
    assert not ax.texts


def test_points_beyond_the_reference_point_are_explained():
    ax = rendered(jdfo.plot.convergence(run_of([[5, 5]]), true_front=[[0, 1], [1, 0]]))
    assert "too far" in ax.texts[0].get_text()


def test_it_draws_on_the_axes_given():
    figure = Figure(figsize=(5, 4))
    other, ax = figure.subplots(2)
    assert jdfo.plot.convergence({"a": run_of(sphere(5, 3))}, title="$a_{$", ax=ax) is figure
    assert (len(other.lines), len(ax.lines), ax.get_title()) == (0, 1, "$a_{$")
    assert figure.get_size_inches().tolist() == [5, 4]


F = np.ones((1, 2))


@pytest.mark.parametrize(
    ("result", "arguments", "message"),
    [
        (F, {}, "result, of type ndarray, has no `history`"),
        (jdfo.Front(F, F, np.ones(1, bool)), {}, "result, of type Front, has no `history`"),
        ({"a": [run_of(F), solved(F)]}, {}, r"result\['a'\]\[1\], of type SimpleNamespace, has no"),
        ([run_of(F), jdfo.Points(F, F, F, F)], {}, r"result\[1\], of type Points, has no"),
        (SimpleNamespace(fronts=solved(F).fronts, history=SimpleNamespace(f=[1])), {}, "history.f has shape"),
        ([run_of(F), run_of(F, maximize=True)], {}, r"result\[0\] and result\[1\] do not maximise the same"),
        ([run_of(F), run_of([[1]])], {}, "must have the same objectives"),
        (run_of(F), {"true_front": [[1]]}, "true_front has shape"),
        (run_of(F), {"ax": Figure().add_subplot(projection="3d")}, "wrong projection for convergence"),
    ],
)
def test_bad_arguments_are_named(result, arguments, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.plot.convergence(result, **arguments)
