"""The cache of evaluated points, against a Python set."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jdfo.core.cache import Cache, fingerprint
from jdfo.core.space import make_space

MASKS = arrays(bool, 40, elements=st.booleans())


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
