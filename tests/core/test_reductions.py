"""The masked reductions, against NumPy."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from jdfo.jaxutils import reductions

SMALL_INTEGERS = st.integers(-2, 2).map(float)
MASKS = arrays(bool, 40, elements=st.booleans())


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
        reductions.any_each(mask, values > 1),
    )


@given(arrays(np.float32, 40, elements=SMALL_INTEGERS), MASKS)
def test_fused_reductions_agree_with_numpy(values, mask):
    least, greatest, count, some, first, flags = all_reductions(values, mask)
    assert (least, greatest) == (values[mask].min(initial=np.inf), values[mask].max(initial=-np.inf))
    assert (count, some, first) == (mask.sum(), mask.any(), [*mask, True].index(True))
    assert flags == (mask.any(), (values > 1).any())


@given(arrays(np.float32, (2, 40), elements=SMALL_INTEGERS), MASKS)
def test_masked_argmax_is_lexicographic(keys, mask):
    expected = max(np.flatnonzero(mask), key=lambda i: tuple(keys[:, i]), default=40)
    assert jax.jit(reductions.masked_argmax)(mask, *keys) == expected


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@given(data=st.data())
def test_extremes_and_approx_argmax_agree_with_numpy_on_any_floats(dtype, data):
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
