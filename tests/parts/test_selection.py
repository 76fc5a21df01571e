"""Ranks, crowding, contributions, clusters and weights, against pymoo, moocore and SciPy."""

import jax
import moocore
import numpy as np
import pytest
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.util.ref_dirs import get_reference_directions
from scipy import stats
from scipy.cluster import hierarchy

from jdfo.jaxutils.sorting import SORT_ABOVE, ordinal_ranks
from jdfo.parts import clustering, contributions, ranking, weights
from jdfo.parts.neighbours import Neighbours
from tests.support import as_set

pytestmark = pytest.mark.usefixtures("x64")
both_ways = pytest.mark.parametrize("size", [40, SORT_ABOVE + 117], ids=["all pairs", "sorting"])


def sphere(count, m, seed=0):
    """Mutually nondominated points, one in each column."""
    points = np.abs(np.random.default_rng(seed).standard_normal((m, count)))
    return points / np.linalg.norm(points, axis=0)


@jax.jit
def ranked(f, mask, wanted):
    ordinal = ordinal_ranks(f)
    rank = ranking.pareto_ranks(ordinal, mask, wanted)
    return rank, ranking.crowding(f, ordinal, rank)


@pytest.mark.parametrize("m", [1, 2, 4])
@both_ways
def test_ranks_are_moocores_with_ties_and_padding(m, size):
    random = np.random.default_rng(m)
    f, mask = random.integers(6, size=(m, size)).astype(float), random.random(size) < 0.8
    twice = np.vstack([f, f])[:, mask].T  # moocore wants two objectives or more
    expected = moocore.pareto_rank(twice) - moocore.pareto_rank(twice).min()
    rank = np.asarray(ranked(f, mask, size)[0])
    np.testing.assert_array_equal(rank[mask], expected)
    assert set(rank[~mask]) == {size}
    last_needed = np.sort(expected)[9]
    np.testing.assert_array_equal(
        ranked(f, mask, 10)[0][mask], np.where(expected > last_needed, size, expected)
    )


def test_under_vmap_each_large_set_of_two_objectives_is_peeled_as_far_as_it_needs():
    random, size = np.random.default_rng(0), SORT_ABOVE + 117
    wanted = np.array([0, 1, 200, size, size, size], np.int32)
    f = random.integers(100, size=(len(wanted), 2, size)).astype(float)
    mask = random.random((len(wanted), size)) < np.array([[1], [1], [0.8], [1], [0.5], [0]])
    peel = jax.vmap(lambda f, mask, wanted: ranking.pareto_ranks(ordinal_ranks(f), mask, wanted))
    for rank, points, inside, count in zip(jax.jit(peel)(f, mask, wanted), f, mask, wanted, strict=True):
        expected = np.full(size, size)
        if inside.any():
            fronts = moocore.pareto_rank(points[:, inside].T)
            in_earlier_fronts = np.searchsorted(np.sort(fronts), fronts)
            expected[inside] = np.where(in_earlier_fronts < count, fronts - fronts.min(), size)
        np.testing.assert_array_equal(rank, expected)


@pytest.mark.parametrize("m", [2, 4])
@both_ways
def test_crowding_is_pymoos_in_every_front(m, size):
    f = np.random.default_rng(m).random((m, size))
    rank, distance = map(np.asarray, ranked(f, np.ones(size, bool), size))
    fronts = [rank == front for front in set(rank) if np.sum(rank == front) > 2]
    assert len(fronts) > 1
    for front in fronts:
        # pymoo reports the mean over the objectives, and Deb the sum.
        np.testing.assert_allclose(distance[front], m * calc_crowding_distance(f[:, front].T))


def test_crowding_ignores_a_constant_objective_and_survives_huge_values():
    f = np.array([[-1.5e308, 0, 1.5e308], [5, 5, 5]])
    distance = jax.jit(lambda f: ranking.crowding(f, ordinal_ranks(f), np.zeros(3, np.int32)))(f)
    assert distance.tolist() == [np.inf, 1, np.inf]


def contributions_of(f, alive, reference):
    def compute(f):
        if len(f) == 2:
            return contributions.rectangles(f, Neighbours.of(ordinal_ranks(f), alive), np.full(2, reference))
        contribution = contributions.contribution_function(f, ordinal_ranks(f), np.full(len(f), reference))
        return jax.vmap(contribution, (None, 0))(alive, np.arange(len(alive), dtype=np.int32))

    return np.asarray(jax.jit(compute)(f))[alive]


def contributions_by_subtraction(points, reference):
    whole = moocore.hypervolume(points, ref=reference)
    return np.array(
        [whole - moocore.hypervolume(np.delete(points, i, 0), ref=reference) for i in range(len(points))]
    )


@pytest.mark.parametrize(
    "f", [sphere(30, 2), sphere(30, 3), weights.lattice(3, 6).T], ids=["two", "three", "three with ties"]
)
def test_contributions_are_exact_up_to_three_objectives(f):
    alive = np.arange(f.shape[1]) % 4 > 0
    expected = contributions_by_subtraction(f[:, alive].T, 1.3)
    np.testing.assert_allclose(contributions_of(f, alive, 1.3), expected, atol=1e-13)


def test_contributions_are_estimated_for_five_objectives():
    f = sphere(30, 5)
    estimated, exact = contributions_of(f, np.ones(30, bool), 1.3), contributions_by_subtraction(f.T, 1.3)
    assert np.median(np.abs(np.log(estimated / exact))) < 0.25
    assert stats.spearmanr(estimated, exact).statistic > 0.9


@pytest.mark.parametrize("m", [2, 3])
def test_points_are_removed_one_by_one_as_in_a_plain_loop(m):
    front = sphere(24, m)
    f, rank = np.c_[front[:, :4] - 2, front], np.repeat(np.int32([0, 1]), [4, 24])
    removed = jax.jit(
        lambda f: contributions.least_contributors(f, ordinal_ranks(f), rank, 14, 0.5, scale=True)
    )(f)
    left, reference = list(range(24)), front.max(axis=1) + 0.5 * np.ptp(front, axis=1)
    while len(left) > 10:
        volumes = contributions_by_subtraction(front[:, left].T, reference)
        left.pop(np.argmin(np.where(np.isin(left, front.argmin(axis=1)), np.inf, volumes)))
    assert np.flatnonzero(~np.asarray(removed)).tolist() == [0, 1, 2, 3, *(4 + i for i in left)]


@both_ways
def test_with_two_objectives_removal_in_rounds_is_removal_one_by_one_also_with_ties(size):
    x = np.random.default_rng(size).integers(size + 1, size=size) / 1024
    f, keep = np.stack([x, (1 - x) ** 2]), size // 5
    removed = jax.jit(
        lambda f: contributions.least_contributors(
            f, ordinal_ranks(f), np.zeros(size, np.int32), keep, 9.0, True
        )
    )(f / np.ptp(f, axis=1, keepdims=True))
    left = list(np.argsort(x, kind="stable"))
    scaled, extremes = f / np.ptp(f, axis=1, keepdims=True), f.argmin(axis=1)
    while len(left) > keep:
        points, reference = scaled[:, left], scaled.max(axis=1) + 9
        volumes = np.diff(points[0], append=reference[0]) * -np.diff(points[1], prepend=reference[1])
        left.pop(np.lexsort((left, np.where(np.isin(left, extremes), np.inf, volumes)))[0])
    assert np.flatnonzero(~np.asarray(removed)).tolist() == sorted(left)


def test_clusters_are_scipys_and_each_keeps_its_most_central_point():
    points = np.random.default_rng(0).random((3, 50))
    label = np.asarray(jax.jit(clustering.single_linkage, static_argnums=1)(points, 12))
    expected = hierarchy.fcluster(hierarchy.linkage(points.T, "single"), 12, "maxclust")
    np.testing.assert_array_equal(label == label[:, None], expected == expected[:, None])

    distance = np.linalg.norm(points[:, None] - points[..., None], axis=0)
    clusters = [np.flatnonzero(label == one) for one in set(label)]
    central = {c[distance[np.ix_(c, c)].sum(axis=1).argmin()] if 7 not in c else 7 for c in clusters}
    kept = jax.jit(clustering.representatives)(points, label, np.arange(50) == 7)
    assert set(np.flatnonzero(kept)) == central


@pytest.mark.parametrize(("m", "divisions"), [(2, 99), (3, 12), (4, 6)])
def test_weights_are_das_and_denniss(m, divisions):
    expected = get_reference_directions("das-dennis", m, n_partitions=divisions)
    assert as_set(weights.spread_weights(m, 100).round(12)) == as_set(expected.round(12))


def test_weights_of_many_objectives_reach_inside():
    vectors = weights.spread_weights(8, 100)
    assert len(as_set(vectors)) == len(vectors) <= 100
    assert np.all(vectors > 0, axis=1).any()
    np.testing.assert_allclose(vectors.sum(axis=1), 1)
