"""Seeded property-based tests of the nondominated archive."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jdfo.parts.bulk_merge import merge_at_once
from jdfo.parts.nondominated import NondominatedArchive
from tests.support import as_set, dominated


def near_a_plane(m, seed):
    """Few levels, so that ties are common, and a tilt, so that many points are nondominated."""
    random = np.random.default_rng(seed)
    f = random.integers(0, 12, (6, 8, m))
    f[..., -1] = f[..., -1] // 4 - f[..., :-1].sum(axis=-1)
    return f.astype(np.float32)


@functools.partial(jax.jit, static_argnums=0)
def merge_all(capacity, batches, offered):
    def merge(archive, batch):
        f, mask = batch
        return archive.merge(-f, jnp.where(mask[:, None], f, np.nan), mask, jnp.zeros(m, f.dtype)), None

    m = batches.shape[-1]
    return jax.lax.scan(merge, NondominatedArchive.empty(capacity, m, m, batches.dtype), (batches, offered))[
        0
    ]


def filled(capacity, batches, offered):
    """An archive that was offered up to six batches of eight values. Each point is minus its value."""
    missing = [(0, 6 - len(batches)), (0, 0)]
    return jax.device_get(merge_all(capacity, np.pad(batches, [*missing, (0, 0)]), np.pad(offered, missing)))


def assert_consistent(archive):
    f = archive.f[:, archive.mask]
    np.testing.assert_array_equal(archive.x.data[archive.mask], -f.T)
    assert not dominated(f.T, f.T).any()
    assert len(as_set(f.T)) == len(set(archive.timestamp[archive.mask])) == f.shape[1]
    for values, below, above in zip(
        f, archive.below[:, archive.mask], archive.above[:, archive.mask], strict=True
    ):
        assert below.tolist() == [max(values[values < v], default=v) for v in values]
        assert above.tolist() == [min(values[values > v], default=v) for v in values]


@pytest.mark.parametrize("m", [1, 2, 3, 4])
@given(seed=st.integers(0, 10**6), density=st.floats(0, 1))
def test_with_room_it_holds_exactly_the_nondominated(m, seed, density):
    batches, offered = near_a_plane(m, seed), np.random.default_rng(seed + 1).random((6, 8)) < density
    archive, f = filled(48, batches, offered), batches[offered]
    assert_consistent(archive)
    assert as_set(archive.f.T[archive.mask]) == as_set(f[~dominated(f, f)])
    assert archive.evicted == 0


@pytest.mark.parametrize("m", [2, 3, 4])
@given(seed=st.integers(0, 10**6))
def test_when_full_it_keeps_the_extremes_and_counts(m, seed):
    batches = near_a_plane(m, seed)
    archive, f = filled(5, batches, np.ones((6, 8), bool)), batches.reshape(-1, m)
    assert_consistent(archive)
    np.testing.assert_array_equal(archive.f[:, archive.mask].min(axis=1), f.min(axis=0))
    assert archive.evicted >= len(as_set(f[~dominated(f, f)])) - 5


def test_a_full_archive_evicts_its_most_crowded_point():
    along = np.array([[0, 10, 5, 5.5, 2, 2.1, 8, 9.9]], np.float32)
    archive = filled(5, np.stack([along, -along], axis=-1), np.ones((1, 8), bool))
    assert sorted(archive.f[0]) == [0, 2, 5.5, 8, 10]
    assert archive.evicted == 3


def reference_archive(slots, rows):
    """Offers the rows in turn, and finds the most crowded point anew for each. A free slot holds NaN."""

    def isolation(point):
        distances = np.abs(slots - point)
        return (np.where(distances > 0, distances, np.inf).min(axis=0) / np.ptp(slots, axis=0)).sum()

    entered = slots[:0]  # these refuse later rows even once they are evicted
    for row in rows:
        if (np.vstack([slots, entered]) <= row).all(axis=1).any():
            continue
        slots[(row <= slots).all(axis=1)] = np.nan
        if (free := np.isnan(slots[:, 0])).any():
            slots[free.argmax()], entered = row, np.vstack([entered, row])
            continue
        isolations = np.array([isolation(member) for member in slots])
        isolations[slots.argmin(axis=0)] = np.inf
        if isolation(row) > isolations.min() or (row < slots.min(axis=0)).any():
            slots[isolations.argmin()], entered = row, np.vstack([entered, row])
    return slots


@jax.jit
def discard_and_merge(archive, slots, f):
    return archive.without(slots).merge(-f, f, jnp.ones(len(f), bool), jnp.zeros(f.shape[1], f.dtype))


@pytest.mark.parametrize("m", [2, 3, 4])
def test_a_full_archive_follows_the_reference_after_a_bulk_merge_and_after_discarding(m):
    random, evictions = np.random.default_rng(m), 0
    for _ in range(15):
        f = (random.dirichlet(np.ones(m), (9, 30)) * random.uniform(1, 1.1, (9, 30, 1))).astype(np.float32)
        archive = jax.device_get(merge_in_bulk(20, f[:1], np.ones((1, 30), bool)))
        for turn, batch in enumerate(f[1:]):
            slots = (random.random(20) < 0.2) & (turn % 2 == 1)
            expected = reference_archive(np.where(archive.mask & ~slots, archive.f, np.nan).T, batch)
            archive = jax.device_get(discard_and_merge(archive, slots, batch))
            np.testing.assert_array_equal(np.where(archive.mask, archive.f, np.nan).T, expected)
        evictions += archive.evicted
    assert evictions > 1000


def test_a_new_point_is_refused_if_every_member_is_an_extreme():
    archive = filled(2, np.float32([[[0, 2], [2, 0], [1, 1], [-1, 3]] * 2]), np.arange(8)[None] < 4)
    assert_consistent(archive)
    assert (as_set(archive.f.T), archive.evicted) == ({(0, 2), (2, 0)}, 2)


@pytest.mark.parametrize(
    ("f", "gaps"),
    [
        ([[0, 4], [1, 1], [2, 0]], [0.75, 0.75, 0.5]),
        ([[0, 5, 2], [1, 5, 1], [4, 5, 0]], [0.5, 0.75, 0.75]),
        ([[3, 3]], [0]),
    ],
)
def test_gaps_with_a_constant_objective_and_with_nan_padding(f, gaps):
    batch = np.zeros((1, 8, len(f[0])), np.float32)
    batch[0, : len(f)] = f
    archive = filled(48, batch, np.arange(8)[None] < len(f))
    found = jax.jit(lambda archive: archive.largest_gaps(archive.span()))(archive)
    assert np.asarray(found)[archive.mask].tolist() == gaps


@functools.partial(jax.jit, static_argnums=0)
def merge_in_bulk(capacity, batches, offered):
    def merge(archive, batch):
        f, mask = batch
        return merge_at_once(archive, -f, jnp.where(mask[:, None], f, np.nan), mask), None

    m = batches.shape[-1]
    return jax.lax.scan(merge, NondominatedArchive.empty(capacity, m, m, batches.dtype), (batches, offered))[
        0
    ]


@pytest.mark.parametrize("m", [1, 2, 3])
@given(seed=st.integers(0, 10**6), density=st.floats(0, 1))
def test_merging_at_once_leaves_the_same_points_if_there_is_room_and_the_extremes_if_not(m, seed, density):
    batches, offered = near_a_plane(m, seed), np.random.default_rng(seed + 1).random((6, 8)) < density
    roomy, full = (jax.device_get(merge_in_bulk(capacity, batches, offered)) for capacity in (48, 5))
    f = batches[offered]
    assert_consistent(roomy)
    assert_consistent(full)
    assert (as_set(roomy.f.T[roomy.mask]), roomy.evicted) == (as_set(f[~dominated(f, f)]), 0)
    np.testing.assert_array_equal(full.f.T[full.mask].min(axis=0, initial=99), f.min(axis=0, initial=99))
    assert full.evicted > 0 or as_set(full.f.T[full.mask]) == as_set(roomy.f.T[roomy.mask])


def test_merging_at_once_thins_an_even_front_evenly_and_keeps_members_in_their_slots():
    x = np.linspace(0, 1, 1025, dtype=np.float32)
    f = np.stack([x, 1 - x], axis=1)
    first = jax.device_get(merge_in_bulk(100, f[None], np.ones((1, 1025), bool)))
    assert_consistent(first)
    assert (first.mask.sum(), first.evicted) == (100, 925)
    assert np.diff(np.sort(first.f[0])).max() < 2.5 / 99
    better = np.float32([[0.5, 0.3]] * 2)
    second = jax.device_get(jax.jit(merge_at_once)(first, -better, better, np.ones(2, bool)))
    stayed = ~dominated(first.f.T, better)
    np.testing.assert_array_equal(second.f.T[stayed], first.f.T[stayed])
    assert second.f.T[second.mask & (second.timestamp >= first.clock)].tolist() == better[:1].tolist()
