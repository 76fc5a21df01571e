import numpy as np
import pytest

import jdfo

STAIRS = [[1, 3], [2, 2], [3, 1]]


@pytest.mark.parametrize(
    ("f", "reference", "volume"),
    [
        (STAIRS, [3.5, 3.5], 3.25),
        ([*STAIRS, [2, 2], [5, 0], [4, 0], [np.nan, 0], [-np.inf, 0]], [4, 4], 6),
        ([[-1, -2, -3]], [0, 0, 0], 6),
        ([[0.5], [0.0], [0.9]], [2], 2),
        ([], [4, 4], 0),
        (np.zeros((0, 2)), [4, 4], 0),
    ],
)
def test_volumes_that_can_be_counted_by_hand(f, reference, volume):
    assert jdfo.metrics.hypervolume(f, reference) == volume


@pytest.mark.parametrize(
    ("reference", "message"), [([4, 4, 4], r"\(3, 2\).*\(k, 3\)"), ([4, np.nan], "finite")]
)
def test_a_bad_reference(reference, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.metrics.hypervolume(STAIRS, reference)
