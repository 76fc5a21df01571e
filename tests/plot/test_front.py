"""What the pictures hold, read back from their artists."""

import io
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import jdfo
from jdfo.drivers.results.points import Points


def solved(*fronts):
    return SimpleNamespace(fronts=[SimpleNamespace(x=np.zeros((len(f), 1)), f=np.array(f)) for f in fronts])


def random_fronts(objectives, count):
    return list(np.random.default_rng(0).uniform(1, 2, (count, 7, objectives)) * np.arange(1, objectives + 1))


def as_if_maximised(result):
    """What maximising the negated function would give, without compiling the solver again."""
    history, *fronts = (SimpleNamespace(x=p.x, f=-p.f, g=p.g) for p in (result.history, *result.fronts))
    return SimpleNamespace(
        history=history, fronts=fronts, evaluations=result.evaluations, _feasible_rows=result._feasible_rows
    )


def rendered(figure):
    """The only axes, after the drawing that would parse text and warn of a bad layout."""
    figure.savefig(io.BytesIO(), dpi=30)
    (ax,) = figure.axes
    return ax


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("objectives", [2, 3])
def test_a_scatter_holds_each_front_with_the_true_one_behind(objectives):
    *fronts, true = random_fronts(objectives, 4)
    ax = rendered(jdfo.plot.front(solved(*fronts), true_front=true))
    for drawn, f in zip(ax.collections, [*fronts, true], strict=True):
        points = drawn.get_offsets() if objectives == 2 else np.transpose(drawn._offsets3d)
        np.testing.assert_array_equal(points, f)
    best, first, second, behind = (drawn.get_zorder() for drawn in ax.collections)
    assert best > first > second > behind
    assert not ax.lines
    assert legend_of(ax) == ["Best front found", "Local front 1", "Local front 2", "True front"]


@pytest.mark.parametrize("objectives", [4, 8])
def test_parallel_coordinates_can_be_read_back_from_the_ranges_shown(objectives):
    fronts = random_fronts(objectives, 2)
    ax = rendered(jdfo.plot.front(solved(*fronts)))
    low, high = np.reshape([float(text.get_text()) for text in ax.texts], (objectives, 2)).T
    for drawn, f in zip(ax.collections, fronts, strict=True):
        heights = np.array(drawn.get_segments())[..., 1]
        np.testing.assert_allclose(low + heights * (high - low), f, rtol=0.005)
        assert 0 <= heights.min() < heights.max() <= 1
    assert [text.get_text() for text in ax.get_xticklabels()] == [f"f{i + 1}" for i in range(objectives)]


def test_parallel_coordinates_take_constant_and_narrow_objectives():
    ax = rendered(jdfo.plot.front(solved([[5, 1000.001, 0, 1], [5, 1000.002, 1, 0]])))
    assert [text.get_text() for text in ax.texts[:4]] == ["5", "5", "1000.001", "1000.002"]
    assert ax.collections[0].get_segments()[0][:, 1].tolist() == [0.5, 0, 0, 1]


def test_dozens_of_local_fronts_have_their_own_colours_and_a_short_legend():
    ax = rendered(jdfo.plot.front(solved(*random_fronts(2, 61))))
    colours = [to_hex(drawn.get_facecolor()[0]) for drawn in ax.collections]
    assert len(set(colours)) == 61
    assert legend_of(ax)[-2:] == ["Local front 8", "52 more, paler"]
    assert [to_hex(swatch.get_color()) for swatch in ax.get_legend().legend_handles[:9]] == colours[:9]


@pytest.mark.parametrize("sign", [1, -1])
def test_one_objective_shows_the_best_feasible_value_so_far(sign):
    def wells(x):
        return jdfo.Output(np.sin(3 * x[0]) + 0.3 * x[0], g=0.9 - x[0])

    result = jdfo.minimize(jdfo.BlackBox(wells, [0], [7], objectives=1, inequalities=1), "glods", budget=300)
    if sign < 0:
        result = as_if_maximised(result)
    history = result.history
    ax = rendered(jdfo.plot.front(result))
    evaluations, best = ax.lines[0].get_data()
    costs = np.where(history.g[:, 0] <= 0, sign * history.f[:, 0], np.inf)
    assert (sign * best).tolist() == [costs[:count].min() for count in evaluations]
    assert evaluations[-1] == result.evaluations
    assert len(result.fronts) > 1
    for drawn, front in zip(ax.collections, result.fronts, strict=True):
        found_at, values = drawn.get_offsets().T
        np.testing.assert_array_equal(values, front.f[:, 0])
        np.testing.assert_array_equal(history.x[found_at.astype(int) - 1], front.x)


def test_an_infeasible_evaluation_is_never_the_best_so_far():
    problem = jdfo.BlackBox(lambda x: jdfo.Output(x, g=2 - x[0]), [0], [7], objectives=1, inequalities=1)
    result = jdfo.minimize(problem, "glods", budget=300)
    assert result.history.f.min() < 2 <= jdfo.plot.front(result).axes[0].lines[0].get_ydata().min()


def test_one_objective_without_a_history_is_drawn_by_rank():
    ax = rendered(jdfo.plot.front(solved([[3.0]], [[4.0]]), true_front=[[2.5]]))
    assert [drawn.get_offsets().tolist() for drawn in ax.collections] == [[[1, 3]], [[2, 4]]]
    assert list(ax.lines[0].get_ydata()) == [2.5, 2.5]


@pytest.mark.parametrize("objectives", [1, 2, 3, 5])
@pytest.mark.parametrize("points", [0, 1])
def test_only_an_empty_front_says_so(objectives, points):
    ax = rendered(jdfo.plot.front(solved(np.ones((points, objectives)))))
    assert any("empty" in text.get_text() for text in ax.texts) == (points == 0)
    assert len(ax.collections) == points
    assert ax.get_legend() is None


@pytest.mark.parametrize("objectives", [1, 2, 3, 4])
def test_text_is_not_mathtext(objectives):
    text = "$cost_{a$"
    figure = jdfo.plot.front(
        solved(*random_fronts(objectives, 1)), title=f"{text}\0\udce9!", labels=[text] * objectives
    )
    assert rendered(figure).get_title() == f"{text}  !"
    shown = figure.findobj(lambda artist: hasattr(artist, "get_text") and artist.get_text() == text)
    assert sum(label.get_visible() for label in shown) == objectives


def test_it_draws_on_the_axes_given():
    figure = Figure()
    other, ax = figure.subfigures(1, 2)[0].subplots(2)
    assert jdfo.plot.front(solved([[1, 2]], [[3, 4]]), ax=ax) is figure
    assert (len(other.collections), len(ax.collections)) == (0, 2)


@pytest.mark.parametrize(
    ("result", "arguments", "message"),
    [
        (object(), {}, "result must be a Result, a Front, Points or an array .* not object"),
        (solved([[1, 2]], [[1, 2, 3]]), {}, "result has fronts of shape"),
        (solved([[1, 2]]), {"true_front": np.ones((2, 5))}, r"true_front has shape \(2, 5\).*\(k, 2\)"),
        (solved([[1, 2]]), {"true_front": len}, "true_front is not an array"),
        (solved([[1, 2]]), {"labels": ["cost"]}, "labels must be a list with one name for each"),
        (solved([[1, 2]]), {"labels": "ab"}, "labels must be a list"),
        (solved([[1, 2]]), {"ax": Figure()}, "ax must be one Matplotlib Axes"),
        (solved([[1, 2, 3]]), {"ax": Figure().add_subplot()}, 'projection="3d"'),
    ],
)
def test_bad_arguments_are_named(result, arguments, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.plot.front(result, **arguments)


def test_matplotlib_loads_late_and_pyplot_and_jax_never():
    script = """
import io, sys, types, jdfo
draw = jdfo.plot.front
print("matplotlib" in sys.modules, [name for name in dir(jdfo.plot) if name[0] != "_"])
for m in 1, 2, 3, 4:
    points = types.SimpleNamespace(x=[[0]], f=[[1] * m])
    draw(types.SimpleNamespace(fronts=[points])).savefig(io.BytesIO())
jdfo.plot.pairwise(types.SimpleNamespace(fronts=[points]), true_front=[[0] * 4], title="t", labels=[*"abcd"])
print("jdfo.metrics" in sys.modules)
jdfo.plot.convergence(types.SimpleNamespace(fronts=[points], history=points))
print("matplotlib.pyplot" in sys.modules, "jax" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout == "False ['convergence', 'front', 'pairwise']\nFalse\nFalse False\n"


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_the_legend_fits_in_the_picture(objectives):
    figure = jdfo.plot.front(solved(*random_fronts(objectives, 12)))
    figure.draw_without_rendering()
    assert figure.bbox.count_contains(figure.axes[0].get_legend().get_window_extent().corners()) == 4


def test_the_axes_have_the_objectives_names():
    f = np.array([[1.0, 2.0]])
    named = jdfo.BlackBox(None, [0], [1], objectives=["mass", "$cost$"])._naming
    points = Points(f[:, :1], f, f[:, :0], f[:, :0], _naming=named)
    object.__setattr__(points, "fronts", [points])
    (axes,) = jdfo.plot.front(points).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("mass", "$cost$")
