"""The forms that `result` takes, and several results in one picture."""

import io
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb

import jdfo
from tests.plot.runs import run_of
from tests.plot.test_front import legend_of, random_fronts, rendered, solved

F = np.array([[1.0, 4], [2, 3], [3, 1]])
PADDED, MASK = np.insert(F, 1, 9, axis=0), np.array([True, False, True, True])
FORMS = {
    "result": solved(F),
    "front": jdfo.Front(PADDED, PADDED, MASK),
    "points": jdfo.Points(F, F, F[:, :0], F[:, :0]),
    "array": F,
    "lists": F.tolist(),
    "rows": tuple(F),
    "failed rows": np.vstack([F, [np.nan, 1], [0, np.inf]]),
}
both = pytest.mark.parametrize("draw", [jdfo.plot.front, jdfo.plot.pairwise])


def points_of(ax):
    return [drawn.get_offsets().tolist() for drawn in ax.collections]


@both
@pytest.mark.parametrize("form", FORMS)
def test_every_form_alone_is_one_front(draw, form):
    (ax,) = draw(FORMS[form]).axes
    assert points_of(ax) == [F.tolist()]
    assert ax.get_legend() is None


@both
@pytest.mark.parametrize("named", [True, False])
def test_each_member_has_its_own_colour_marker_and_entry(draw, named):
    ax = rendered(draw(FORMS if named else list(FORMS.values())))
    assert points_of(ax) == [F.tolist()] * len(FORMS)
    assert legend_of(ax) == (list(FORMS) if named else [f"Result {i}" for i in range(1, 8)])
    colours = [to_hex(drawn.get_facecolor()[0]) for drawn in ax.collections]
    shapes = {drawn.get_paths()[0].vertices.tobytes() for drawn in ax.collections}
    assert len(set(colours)) == len(shapes) == len(FORMS)
    assert [to_hex(handle.get_color()) for handle in ax.get_legend().legend_handles] == colours


@both
def test_a_vmapped_front_is_several_or_one_group(draw):
    front = jdfo.Front(*jax.device_put((np.stack([PADDED] * 2),) * 2 + (np.stack([MASK, ~MASK]),)))
    (apart,), (together,) = draw(front).axes, draw({"seeds": front}).axes
    assert points_of(apart) == points_of(together) == [F.tolist(), [[9, 9]]]
    assert (legend_of(apart), legend_of(together)) == (["Front 1", "Front 2"], ["seeds"])
    assert len({to_hex(drawn.get_facecolor()[0]) for drawn in together.collections}) == 1


@both
def test_local_and_empty_fronts_among_several(draw):
    results = {"a": solved(F, F + 1), "b": F[:0], "c": [F[:1], F[:0]]}
    ax = rendered(draw(results, true_front=F - 1))
    assert legend_of(ax) == [
        "a", "b (no feasible point)", "c (1 of 2 runs feasible)", "Local fronts, paler", "True front"
    ]  # fmt: skip
    best, local, sparse, true = ax.collections
    assert sparse.get_zorder() > best.get_zorder() > local.get_zorder() > true.get_zorder()
    assert np.all(np.greater(to_rgb(local.get_facecolor()[0]), to_rgb(best.get_facecolor()[0])))
    assert not ax.texts


def test_several_results_in_three_dimensions_and_in_parallel_coordinates():
    fronts = random_fronts(3, 2)
    drawn = rendered(jdfo.plot.front(fronts)).collections
    np.testing.assert_array_equal([np.transpose(each._offsets3d) for each in drawn], fronts)
    fronts = np.array(random_fronts(4, 2))
    lines = rendered(jdfo.plot.front(list(fronts))).collections[::2]
    expected = (fronts - fronts.min(axis=(0, 1))) / np.ptp(fronts, axis=(0, 1))
    np.testing.assert_allclose(np.array([each.get_segments() for each in lines])[..., 1], expected)


def test_several_results_with_one_objective():
    cold, warm = run_of([[5], [3], [4]]), run_of([[6], [4]], known=[[7], [2]])
    ax = rendered(jdfo.plot.front([cold, warm]))
    assert [line.get_xydata().tolist() for line in ax.lines] == [
        [[1, 5], [2, 3], [3, 3], [3, 3]], [[0, 2], [1, 2], [2, 2], [2, 2]]
    ]  # fmt: skip
    assert points_of(ax) == [[[2, 3]], [[0, 2]]]
    ax = rendered(jdfo.plot.front([cold, [[1.0]]]))
    assert (ax.get_xlabel(), points_of(ax)) == ("Rank", [[[1, 3]], [[1, 1]]])


def test_the_names_are_those_of_the_first_result_that_has_any():
    named = SimpleNamespace(f=F, _objective_names=("mass", "cost"))
    assert jdfo.plot.front([F, FORMS["points"], named]).axes[0].get_xlabel() == "mass"


@pytest.mark.parametrize("draw", [jdfo.plot.front, jdfo.plot.pairwise, jdfo.plot.convergence])
def test_labels_are_shown_as_written(draw):
    labels = ["_hidden", "$cost_{a$", 1, "1", "", "_nolegend_"]
    assert legend_of(rendered(draw(dict.fromkeys(labels, run_of(F))))) == list(map(str, labels))


@pytest.mark.parametrize(
    ("draw", "objectives"),
    [(jdfo.plot.front, 2), (jdfo.plot.convergence, 2), (jdfo.plot.pairwise, 3), (jdfo.plot.pairwise, 4)],
)
def test_a_long_legend_fits_and_covers_no_panel(draw, objectives):
    figure = draw({f"{i} {'long name ' * 6}": run_of(f) for i, f in enumerate(random_fronts(objectives, 20))})
    figure.savefig(io.BytesIO())
    (box,) = (ax.get_legend().get_window_extent() for ax in figure.axes if ax.get_legend())
    assert figure.bbox.count_contains(box.corners()) == 4
    assert not box.count_overlaps([ax.bbox for ax in figure.axes])


@both
@pytest.mark.parametrize(
    ("result", "message"),
    [
        ({}, "result is empty"),
        ([], "result is empty"),
        ({"a": []}, r"result\['a'\] is empty"),
        ([F, None], r"result\[1\] must be a Result, .* not NoneType"),
        ({"a": {"b": F}}, r"result\['a'\] must be a Result, .* not dict"),
        ("front.csv", "result must be a Result, .* not str"),
        (F * 1j, r"array \(k, m\) of real numbers"),
        ([1, 2], r"result has shape \(2,\)"),
        ([[1, 2], [3]], "result must have rows of one length"),
        (np.ones((2, 3, 2)), "For several fronts, give a list"),
        ({"a": F, "b": [np.ones((1, 3))]}, r"result\['a'\] has 2 objectives, but result\['b'\]\[0\] has 3"),
        (jdfo.Front(F, F, MASK), r"f of shape \(3, 2\) and a mask of shape \(4,\)"),
        (solved(), "result must have `fronts` like a Result's"),
    ],
)
def test_bad_results_are_named(draw, result, message):
    with pytest.raises(jdfo.InputError, match=message):
        draw(result)


def test_a_traced_front_is_refused():
    with pytest.raises(jdfo.InputError, match="outside jit"):
        jax.eval_shape(jdfo.plot.front, FORMS["front"])
