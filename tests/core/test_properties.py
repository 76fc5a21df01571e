"""Seeded property-based tests of dominance, the reductions and the cache, against brute force."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jdfo.core.cache import Cache, fingerprint
from jdfo.core.dominance import dominates, weakly_dominates
from jdfo.core.space import make_space
from jdfo.jaxutils import reductions
from jdfo.metrics import nondominated
from tests.support import dominated

LEVELS = st.sampled_from([-np.inf, -2.0, -0.0, 0.0, 1.0, 3.0, np.inf])
FEW = st.integers(-2, 2).map(float)
MASKS = arrays(bool, 40, elements=st.booleans())


@given(arrays(np.float32, (3, 3), elements=LEVELS))
def test_dominance_is_a_strict_partial_order(points):
    a, b, c = jnp.asarray(points)
    assert weakly_dominates(a, b) == all(points[0] <= points[1])
    assert dominates(a, b) == dominated(points[1:2], points[:1])[0]
    assert not dominates(a, a)
    assert not (dominates(a, b) and dominates(b, a))
    assert dominates(a, c) or not (dominates(a, b) and weakly_dominates(b, c))


@given(arrays(float, st.tuples(st.integers(0, 30), st.integers(1, 5)), elements=FEW))
def test_the_hosts_filter_keeps_exactly_the_undominated(f):
    np.testing.assert_array_equal(nondominated(f), ~dominated(f, f))


@jax.jit
def all_reductions(values, mask):
    terms = (
        reductions.min_of(values, mask),
        reductions.max_of(values, mask),
        reductions.sum_of(mask),
        reductions.any_of(mask),
    )
    return (
        *reductions.fused_reduce(*terms),
        reductions.first_true(mask),
        reductions.count_before(mask),
        reductions.any_each(mask, values > 1),
    )


@given(arrays(np.float32, 40, elements=FEW), MASKS)
def test_reductions(values, mask):
    least, greatest, count, some, first, before, flags = all_reductions(values, mask)
    assert (least, greatest) == (values[mask].min(initial=np.inf), values[mask].max(initial=-np.inf))
    assert (count, some, first) == (mask.sum(), mask.any(), [*mask, True].index(True))
    np.testing.assert_array_equal(before, np.cumsum(mask) - mask)
    assert flags == (mask.any(), (values > 1).any())


@given(arrays(np.float32, (2, 40), elements=FEW), MASKS)
def test_best_is_lexicographic(keys, mask):
    expected = max(np.flatnonzero(mask), key=lambda i: tuple(keys[:, i]), default=40)
    assert jax.jit(reductions.masked_argmax)(mask, *keys) == expected


@jax.jit
def look_up_and_store(cache, x, wanted):
    n = x.shape[1]
    space = make_space(jnp.zeros(n), jnp.ones(n), (False,) * n, (False,) * n, None, scaled=True)
    new, lookup = cache.look_up(fingerprint(x, space), wanted)
    return cache.store(lookup, new), new


@given(arrays(np.int8, (5, 8, 2), elements=st.integers(0, 4)), MASKS)
def test_the_cache_is_a_set(batches, wanted):
    cache, seen = Cache.empty(256), set()
    for batch, mask in zip(batches, wanted.reshape(5, 8), strict=True):
        cache, new = look_up_and_store(cache, batch / 4, mask)
        for point, is_wanted, is_new in zip(map(tuple, batch), mask, np.asarray(new), strict=True):
            assert is_new == (is_wanted and point not in seen)
            seen |= {point} if is_wanted else set()


def test_the_cache_tells_apart_lattice_points_but_not_rounding_errors(x64):
    grid = np.stack(np.meshgrid(*[np.arange(30) / 2**20 + 0.3] * 3), axis=-1).reshape(-1, 100, 3)
    cache, everything = Cache.empty(65_536), np.ones(100, bool)
    for batch in grid:
        cache, new = look_up_and_store(cache, batch, everything)
        assert new.all()
    forgotten = sum(look_up_and_store(cache, batch + 0.4 - 0.4, everything)[1].sum() for batch in grid)
    assert not np.array_equal(grid + 0.4 - 0.4, grid)
    assert forgotten < 0.005 * 27_000


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(data=st.data())
def test_reductions_agree_with_numpy(dtype, data):
    numbers = st.floats(allow_nan=False, allow_subnormal=False, width=8 * dtype().itemsize)
    values = data.draw(arrays(dtype, 9, elements=numbers))
    mask = data.draw(arrays(bool, 9, elements=st.booleans()))
    with jax.enable_x64(dtype == np.float64):
        lowest, highest, slot = jax.device_get(extremes_and_best(values, mask))
    assert (lowest, highest) == (values[mask].min(initial=np.inf), values[mask].max(initial=-np.inf))
    if highest > -np.inf:
        assert mask[slot]
        assert values[slot] == pytest.approx(highest, rel=1e-14, abs=0)
        assert slot <= np.flatnonzero(mask & (values == highest))[0]
    assert mask.any() or slot == 9


@jax.jit
def extremes_and_best(values, mask):
    return *reductions.fused_reduce(
        reductions.min_of(values, mask), reductions.max_of(values, mask)
    ), reductions.approx_argmax(mask, values)
