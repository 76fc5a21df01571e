"""The panels of `pairwise`, read back from their artists."""

import io
import itertools

import numpy as np
import pytest

import jdfo
from tests.plot.test_front import legend_of, random_fronts, solved


def panels_of(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]


@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_each_pair_has_a_panel_with_every_front(objectives):
    *fronts, true = random_fronts(objectives, 3)
    figure = jdfo.plot.pairwise(solved(*fronts), true_front=true)
    pairs = sorted(itertools.combinations(range(objectives), 2), key=lambda pair: pair[::-1])
    for ax, pair in zip(panels_of(figure), pairs, strict=True):
        for drawn, f in zip(ax.collections, [*fronts, true], strict=True):
            np.testing.assert_array_equal(drawn.get_offsets(), f[:, pair])
        best, local, behind = (drawn.get_zorder() for drawn in ax.collections)
        assert best > local > behind
    (ax,) = (ax for ax in figure.axes if ax.get_legend())
    assert legend_of(ax) == ["Best front found", "Local front 1", "True front"]


def test_a_single_front_is_coloured_by_the_objective_left_out():
    f, true = random_fronts(3, 2)
    figure = jdfo.plot.pairwise(f, true_front=true, labels=["a", "b", "c"])
    for ax, bar, left_out in zip(panels_of(figure), figure.axes[3:], [2, 1, 0], strict=True):
        drawn, values = ax.collections[0], f[:, left_out]
        assert {ax.get_xlabel(), ax.get_ylabel()} == set("abc") - {"abc"[left_out]}
        assert bar.get_xlabel() == "abc"[left_out]
        np.testing.assert_allclose(bar.get_xlim(), [values.min(), values.max()])
        expected = drawn.cmap((values - values.min()) / np.ptp(values))
        np.testing.assert_allclose(drawn.get_facecolor(), expected)


def test_several_fronts_have_no_colour_bars():
    assert len(jdfo.plot.pairwise(random_fronts(3, 2)).axes) == 3


def test_a_matrix_is_a_lower_triangle_with_shared_axes_and_outer_labels():
    panels = panels_of(jdfo.plot.pairwise(random_fronts(4, 1)[0], labels=[*"abcd"]))
    cells = {(ax.get_subplotspec().rowspan[0], ax.get_subplotspec().colspan[0]): ax for ax in panels}
    assert list(cells) == list(zip(*np.tril_indices(3), strict=True))
    for (row, column), ax in cells.items():
        assert ax.get_xlabel() == ("abc"[column] if row == 2 else "")
        assert ax.get_ylabel() == ("bcd"[row] if column == 0 else "")
        assert set(ax.get_shared_x_axes().get_siblings(ax)) == {cells[r, column] for r in range(column, 3)}
        assert set(ax.get_shared_y_axes().get_siblings(ax)) == {cells[row, c] for c in range(row + 1)}


@pytest.mark.parametrize("objectives", [2, 3, 4])
@pytest.mark.parametrize(("points", "has_true_front"), [(0, False), (0, True), (1, False)])
def test_only_an_empty_front_says_so(objectives, points, has_true_front):
    true = np.zeros((1, objectives)) if has_true_front else None
    panels = panels_of(jdfo.plot.pairwise(solved(np.ones((points, objectives))), true_front=true))
    assert sum("empty" in text.get_text() for ax in panels for text in ax.texts) == (points == 0)
    assert {len(ax.collections) for ax in panels} == {points + has_true_front}


@pytest.mark.parametrize("objectives", [2, 3, 4])
def test_text_is_not_mathtext(objectives):
    text = "$cost_{a$"
    figure = jdfo.plot.pairwise(random_fronts(objectives, 1)[0], title=text, labels=[text] * objectives)
    assert panels_of(figure)[-1].get_xlabel() == figure.get_suptitle() == text


@pytest.mark.parametrize(
    ("objectives", "arguments", "message"),
    [
        (1, {}, "has 1 objective, .*plot.convergence"),
        (11, {}, "has 11 objectives, and pairwise draws 2 to 10.*plot.front"),
        (3, {"true_front": np.ones((2, 2))}, "true_front has shape"),
        (3, {"labels": ["cost"]}, "labels must be a list"),
    ],
)
def test_bad_arguments_are_named(objectives, arguments, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.plot.pairwise(np.ones((2, objectives)), **arguments)
