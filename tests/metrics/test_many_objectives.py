"""Approximate hypervolumes against exact ones, and every metric past moocore's limits."""

import moocore
import numpy as np
import pytest
from scipy.spatial.distance import cdist

import jdfo
from jdfo import metrics
from report_speed import fronts
from tests.support import dominated

THOROUGH = pytest.mark.thorough


@pytest.mark.parametrize("shape", fronts(2, 1))
@pytest.mark.parametrize(
    ("m", "k"),
    [(5, 300), (10, 24), pytest.param(6, 1000, marks=THOROUGH), pytest.param(15, 24, marks=THOROUGH)],
)
def test_an_estimated_curve_is_within_one_percent_all_along(shape, m, k):
    f, reference, budgets = fronts(m, k)[shape], [1.1] * m, [0, 1, 5, 17, k // 2, k]
    estimated = metrics.hypervolume_curve(f, reference, budgets, approximate=True)
    np.testing.assert_allclose(estimated, metrics.hypervolume_curve(f, reference, budgets), rtol=0.01)


def test_a_run_that_improves_by_many_orders_of_magnitude():
    f = np.geomspace(1e-3, 1, 120)[:, None] * (fronts(4, 120)["concave"] - 1.1)
    exact = [moocore.hypervolume(f[:k], ref=[0] * 4) for k in range(1, 121)]
    curve = metrics.hypervolume_curve(f, [0] * 4, range(1, 121), approximate=True)
    np.testing.assert_allclose(curve, exact, rtol=0.01)


def test_one_box_among_many_near_copies_of_another_is_not_missed():
    first, other = np.repeat([[0, 0.9], [0.9, 0.2]], 5, axis=1)
    f = np.vstack([first + 1e-9 * fronts(10, 800)["linear"], other, first + 1e-9 * np.eye(10)])
    volume = metrics.hypervolume_curve(f, [1] * 10, [len(f)], approximate=True)
    assert volume == pytest.approx([0.1**5 + 0.08**5 - 0.1**10], rel=0.01)


def test_estimates_agree_with_each_other():
    f, reference, evaluation = fronts(6, 40)["linear"], [1.1] * 6, np.arange(2, 82, 2)
    f[7], f[20], f[30] = np.nan, f[3], f[4] + 0.01
    volume = metrics.hypervolume(f[::-1], reference, approximate=True)
    curve = metrics.hypervolume_curve(f, reference, range(90), evaluation=evaluation, approximate=True)
    assert curve[-1] == volume
    assert np.all(np.diff(curve) >= 0)
    assert (curve[1], curve[16], curve[42], curve[62]) == (0, curve[15], curve[41], curve[61])
    needed = [
        metrics.evaluations_to_hypervolume(f, reference, target, evaluation=evaluation, approximate=True)
        for target in (0.9 * volume, 1.001 * volume)
    ]
    assert needed == [np.argmax(curve >= 0.9 * volume), np.inf]
    assert metrics.hypervolume([], reference, approximate=True) == 0


@pytest.mark.parametrize("m", [32, pytest.param(300, marks=THOROUGH)])
def test_estimates_in_closed_form(m):
    axes, reference = np.eye(m)[:20], np.ones(m)
    slabs, spikes = (
        metrics.hypervolume(f, reference, approximate=True) for f in (0.95 * axes, (1 - axes) / 2)
    )
    assert (slabs, spikes / 0.5**m) == pytest.approx((1 - 0.95**20, 21), rel=0.01)


@pytest.mark.parametrize(("unit", "volume"), [(1e-200, 0), (1e-70, 1e-280), (1e70, 1e280), (1e200, np.inf)])
def test_estimates_in_extreme_units(unit, volume):
    f = fronts(4, 30)["linear"]
    expected = volume * moocore.hypervolume(f, ref=[1] * 4)
    estimate = metrics.hypervolume(f * unit, [unit] * 4, approximate=True)
    assert estimate == pytest.approx(expected, rel=0.01, abs=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, reference: metrics.hypervolume(f, reference), "32 objectives.*approximate=True"),
        (lambda f, reference: metrics.hypervolume_curve(f, reference, [9]), "approximate=True"),
        (lambda f, reference: metrics.evaluations_to_hypervolume(f, reference, 1), "approximate=True"),
        (lambda f, reference: metrics.hypervolume_contributions(f, reference), "contributions.*at most 31"),
        (lambda f, reference: metrics.hypervolume(f, reference, approximate="no"), "must be True or False"),
    ],
)
def test_what_cannot_be_exact_is_refused(call, message):
    with pytest.raises(jdfo.InputError, match=message):
        call(np.eye(32), [2] * 32)


@pytest.mark.parametrize(("m", "k"), [(6, 150), (8, 50), (10, 25), (13, 15)])
@pytest.mark.parametrize("decimals", [1, 15])
def test_slicing_gives_moocore_s_volume(m, k, decimals):
    f = fronts(m, k)["concave"].round(decimals)
    assert metrics.hypervolume(f, [1.1] * m) == pytest.approx(moocore.hypervolume(f, ref=1.1), rel=1e-12)


@pytest.mark.parametrize(("m", "k"), [(6, 1), (6, 1100), (15, 600), (300, 70)])
def test_dominance_with_ties_and_duplicates(m, k):
    rng = np.random.default_rng(m)
    f = rng.dirichlet(np.ones(m), k // 3 + 1).round(2)[rng.integers(k // 3 + 1, size=k)]
    f += 0.01 * (rng.random((k, m)) < 1 / m)
    expected = ~dominated(f, f)
    np.testing.assert_array_equal(metrics.nondominated(f), expected)
    distinct = len(np.unique(f[expected], axis=0))
    assert metrics.purity([f, f[expected][:1]], share="joint").tolist() == [1, 1 / distinct]


@pytest.mark.parametrize("m", [1, 32, 300])
def test_distances_far_from_the_origin(m):
    f, targets = 1e9 + np.random.default_rng(0).random((2, 9, m))
    distances, excess = cdist(f, targets), f[:, None] - targets
    assert metrics.gd(f, targets) == pytest.approx(distances.min(axis=1).mean())
    assert metrics.igd(f, targets) == pytest.approx(distances.min(axis=0).mean())
    assert metrics.averaged_hausdorff(f, targets, np.inf) == pytest.approx(
        max(distances.min(0).max(), distances.min(1).max())
    )
    assert metrics.igd_plus(f, targets) == pytest.approx(np.linalg.norm(excess.clip(0), axis=2).min(0).mean())
    assert metrics.additive_epsilon(f, targets) == excess.max(axis=2).min(axis=0).max()
