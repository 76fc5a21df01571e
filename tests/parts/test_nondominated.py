"""Seeded property-based tests of the nondominated list."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jdfo.parts.nondominated import NondominatedArchive
from tests.support import as_set, dominated

merge = jax.jit(NondominatedArchive.merge)


def near_a_plane(m, seed):
    """Few levels, so that ties are common, and a tilt, so that many points are nondominated."""
    random = np.random.default_rng(seed)
    f = random.integers(0, 12, (6, 8, m))
    f[..., -1] = f[..., -1] // 4 - f[..., :-1].sum(axis=-1)
    return f.astype(np.float32)


def filled(capacity, batches, offered):
    m = batches.shape[-1]
    points = NondominatedArchive.empty(capacity, m, m, np.dtype("float32"))
    for f, mask in zip(batches, offered, strict=True):
        points = merge(points, -f, np.where(mask[:, None], f, np.nan), mask, np.zeros(m, np.float32))
    return jax.device_get(points)


def assert_consistent(points):
    f = points.f[:, points.mask]
    np.testing.assert_array_equal(points.x.data[points.mask], -f.T)
    assert not dominated(f.T, f.T).any()
    assert len(as_set(f.T)) == len(set(points.timestamp[points.mask])) == f.shape[1]
    for values, below, above in zip(
        f, points.below[:, points.mask], points.above[:, points.mask], strict=True
    ):
        assert below.tolist() == [max(values[values < v], default=v) for v in values]
        assert above.tolist() == [min(values[values > v], default=v) for v in values]


@pytest.mark.parametrize("m", [1, 2, 3, 4])
@given(seed=st.integers(0, 10**6), offered=arrays(bool, (6, 8), elements=st.booleans()))
def test_with_room_it_holds_exactly_the_nondominated(m, seed, offered):
    batches = near_a_plane(m, seed)
    points, f = filled(48, batches, offered), batches[offered]
    assert_consistent(points)
    assert as_set(points.f.T[points.mask]) == as_set(f[~dominated(f, f)])
    assert points.evicted == 0


@pytest.mark.parametrize("m", [2, 3, 4])
@given(seed=st.integers(0, 10**6))
def test_when_full_it_keeps_the_extremes_and_counts(m, seed):
    batches = near_a_plane(m, seed)
    points, f = filled(5, batches, np.ones((6, 8), bool)), batches.reshape(-1, m)
    assert_consistent(points)
    np.testing.assert_array_equal(points.f[:, points.mask].min(axis=1), f.min(axis=0))
    assert points.evicted >= len(as_set(f[~dominated(f, f)])) - 5


def test_a_full_list_gives_up_its_most_crowded_point():
    along = np.array([[0, 10, 5, 5.5, 2, 2.1, 8, 9.9]], np.float32)
    points = filled(5, np.stack([along, -along], axis=-1), np.ones((1, 8), bool))
    assert sorted(points.f[0]) == [0, 2, 5.5, 8, 10]
    assert points.evicted == 3


@pytest.mark.parametrize(
    ("f", "gaps"),
    [
        ([[0, 4], [1, 1], [2, 0]], [0.75, 0.75, 0.5]),
        ([[0, 5, 2], [1, 5, 1], [4, 5, 0]], [0.5, 0.75, 0.75]),
        ([[3, 3]], [0]),
    ],
)
def test_gaps_with_a_constant_objective_and_with_nan_padding(f, gaps):
    """Hard case 2."""
    batch = np.zeros((1, 8, len(f[0])), np.float32)
    batch[0, : len(f)] = f
    points = filled(48, batch, np.arange(8)[None] < len(f))
    assert points.largest_gaps(points.span())[points.mask].tolist() == gaps
