"""Orders, ranks and matches against NumPy, at lengths that compare all pairs and at lengths that sort."""

import jax
import numpy as np
import pytest

from jdfo.jaxutils import sorting
from jdfo.jaxutils.rng import CounterRNG, row_hashes

pytestmark = [
    pytest.mark.parametrize("size", [sorting.SCAN_ABOVE, 3 * sorting.SORT_ABOVE + 1]),
    pytest.mark.parametrize("precision", ["float32", "float64"], indirect=True),
]


@pytest.fixture
def precision(request):
    with jax.enable_x64(request.param == "float64"):
        yield np.dtype(request.param)


def test_ranks_and_positions_are_those_of_a_stable_sort(size, precision):
    largest = np.finfo(precision).max
    levels = np.array([-np.inf, -largest, -1.5, -0.0, 0.0, 1e-30, 2.0, largest, np.inf], precision)
    values = np.random.default_rng(0).choice(levels, (2, size))

    @jax.jit
    def compute(values):
        ordinal, positions = sorting.ordinal_ranks(values), sorting.sorted_positions(values)
        by_both = sorting.order_by(*ordinal, below=size), sorting.order_by(*ordinal, below=2**30)
        of_integers = sorting.sorted_positions(ordinal, below=size)
        return ordinal, positions, of_integers, sorting.inverse_permutation(positions, size - 3), by_both

    ordinal, positions, of_integers, order, by_both = compute(values)
    expected = np.argsort(values, kind="stable")
    np.testing.assert_array_equal(ordinal, np.sum(values[:, None] < values[..., None], axis=2))
    np.testing.assert_array_equal([positions, of_integers], [np.argsort(expected)] * 2)
    np.testing.assert_array_equal(order, expected[:, :-3])
    np.testing.assert_array_equal(by_both, [np.lexsort(values[::-1])] * 2)


def test_counts_and_matches_are_those_of_a_plain_loop_under_vmap(size, precision):
    random = np.random.default_rng(1)
    keys, among = random.integers(7, size=(2, 3, 2, size), dtype=np.int32)
    masks = random.random((3, size)) < np.array([[0], [0.2], [1]])

    def compute(keys, among, mask):
        return (
            sorting.count_before(mask), sorting.true_indices(mask),
            sorting.count_equal_before(keys[0], mask, below=7), sorting.first_equal(list(keys), mask),
            sorting.first_equal(list(keys[:, 5:]), mask, among=list(among)),
        )  # fmt: skip

    def first(wanted, among, mask):
        return [[*np.flatnonzero(mask & (key == among.T).all(axis=1)), size][0] for key in wanted.T]

    found = jax.device_get(jax.jit(jax.vmap(compute))(keys, among, masks))
    for key, other, mask, before, true, equal, own, match in zip(keys, among, masks, *found, strict=True):
        assert before.tolist() == [mask[:i].sum() for i in range(size)]
        assert true.tolist() == [*np.flatnonzero(mask), *[0] * (size - mask.sum())]
        assert equal[mask].tolist() == [
            np.sum(mask[:i] & (key[0, :i] == key[0, i])) for i in np.flatnonzero(mask)
        ]
        assert (own.tolist(), match.tolist()) == (first(key, key, mask), first(key[:, 5:], other, mask))


def test_a_shuffle_is_a_permutation_without_a_trend(size, precision):
    shuffles = jax.jit(lambda: CounterRNG.of_key(jax.random.key(0)).permutations("a", (50, size)))()
    np.testing.assert_array_equal(np.sort(shuffles), np.tile(np.arange(size), (50, 1)))
    assert abs(np.corrcoef(np.ravel(shuffles), np.tile(np.arange(size), 50))[0, 1]) < 4 / (50 * size) ** 0.5


def test_rows_get_equal_hashes_only_if_they_are_equal(size, precision):
    x = np.random.default_rng(2).choice(np.array([-0.0, 0.0, 1.0, -1.0, 2.0], precision), (size, 3))
    words = np.transpose(jax.jit(row_hashes)(x))
    np.testing.assert_array_equal((words == words[:, None]).all(axis=2), (x == x[:, None]).all(axis=2))
