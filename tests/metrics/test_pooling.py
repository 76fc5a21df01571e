"""Nondominance, and what is built on the joint front: purity and normalisation."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jdfo import metrics
from jdfo.metrics._dominance import nondominated_on_arrival
from tests.support import dominated

LEVELS = st.sampled_from([-1.0, -0.0, 0.0, 1.0, 2.0, np.nan, np.inf, -np.inf])


def points(m):
    return arrays(float, st.tuples(st.integers(0, 10), st.just(m)), elements=LEVELS, fill=st.nothing())


def best_of(rows):
    rows = {tuple(row) for row in rows if np.isfinite(row).all()}
    return {a for a in rows if not any(b != a and np.all(np.less_equal(b, a)) for b in rows)}


@given(st.integers(1, 4).flatmap(points))
def test_nondominated_against_all_pairs(f):
    finite = np.isfinite(f).all(axis=1)
    np.testing.assert_array_equal(metrics.nondominated(f), finite & ~dominated(f, f[finite]), strict=True)


@given(st.integers(1, 3).flatmap(lambda m: st.lists(points(m), max_size=3)))
def test_purity_against_sets(fronts):
    sets = [best_of(front) for front in fronts]
    joint = best_of(set().union(*sets))
    assert metrics.purity(fronts).tolist() == [len(s & joint) / len(s) if s else 0 for s in sets]
    assert metrics.purity(fronts, share="joint").tolist() == [
        len(s & joint) / len(joint) if s else 0 for s in sets
    ]


def test_purity_of_large_fronts_and_an_empty_list():
    line = np.column_stack([np.arange(20_000.0), -np.arange(20_000.0)])
    other = line.copy()
    other[::4] += 0.5
    assert metrics.purity([[], line, other]).tolist() == [0, 1, 0.75]
    assert metrics.purity([[], []], share="joint").tolist() == [0, 0]


def test_normalisation_ignores_dominated_and_failed_rows():
    normalise = metrics.Normalisation.of([[0, 30], [99, 99]], [], [[4, 10], [-np.inf, 0]])
    assert (normalise.ideal.tolist(), normalise.nadir.tolist()) == ([0, 10], [4, 30])
    np.testing.assert_array_equal(normalise([[0, 10], [8, np.nan]]), [[0, 0], [2, np.nan]])
    assert normalise(normalise.nadir).tolist() == [1, 1]
    assert normalise([]).shape == (0, 2)


def test_an_objective_without_range_is_only_shifted():
    normalise = metrics.Normalisation.of([[0, 4, 7], [2, 0, 7]])
    assert normalise([[1, 1, 7], [1, 1, 10]]).tolist() == [[0.5, 0.25, 0], [0.5, 0.25, 3]]


@pytest.mark.parametrize("fronts", [(), ([], []), (np.zeros((0, 2)),), ([[np.nan, 1]],)])
def test_without_points_normalisation_is_the_identity(fronts):
    normalise = metrics.Normalisation.of(*fronts)
    assert normalise([[3, -5]]).tolist() == [[3, -5]]
    assert normalise([3, -5]).tolist() == [3, -5]
    assert len(normalise([])) == 0


def test_a_normalisation_cannot_change():
    ideal = np.zeros(2)
    normalise = metrics.Normalisation(ideal, [2, 2])
    ideal[0] = 1
    assert normalise([1, 1]).tolist() == [0.5, 0.5]
    with pytest.raises(dataclasses.FrozenInstanceError):
        normalise.ideal = ideal
    with pytest.raises(ValueError, match="read-only"):
        normalise.nadir[0] = 5


@pytest.mark.parametrize("levels", [3, 40, 10**9])
@pytest.mark.parametrize("scale", [1, 1e-310, 1e308])
def test_many_pairs_are_screened_without_loss(levels, scale):
    random = np.random.default_rng(levels)
    first, height = random.integers(0, levels, (2, 5000)) / levels
    f = scale * np.c_[2 * first - 1, height * np.linspace(1, 0, 5000) - first]
    np.testing.assert_array_equal(metrics.nondominated(f), ~dominated(f, f))
    beaten = np.tril((f[:, 0] <= f[:, :1]) & (f[:, 1] <= f[:, 1:]), -1).any(axis=1)
    np.testing.assert_array_equal(nondominated_on_arrival(f), ~beaten)
