"""Ask and tell by hand."""

import numpy as np
import pytest

import jdfo
from tests.simulators.programs import assert_same_history
from tests.simulators.starts_first import StartsFirst
from tests.support import LOWER, UPPER, solve_logged, two_spheres

BOX = jdfo.BlackBox(None, LOWER, UPPER, objectives=2)


def test_backwards_rounded_and_with_a_restart_for_each_point_it_is_minimize(tmp_path):
    while not (campaign := jdfo.Campaign(BOX, "dms", budget=25, journal=tmp_path / "journal")).done:
        x = campaign.ask()[-1]
        assert campaign.result().status == jdfo.Status.RUNNING
        campaign.tell(x.round(4), two_spheres(x))
    assert_same_history(campaign.result(), solve_logged(budget=25)[0])
    assert campaign.ask().shape == (0, 2)


def test_failures_and_mistakes():
    campaign = jdfo.Campaign(BOX, StartsFirst(), budget=25, x0=[[0, 0], [1, 1], [0, 1]])
    campaign.tell([1, 1], "the sample cracked")
    for x, output, message in [
        ([1, 1], [1, 2], "not clearly one of the 2"),
        ([[0, 0], [0, 0]], [[1, 2]] * 2, "not clearly"),
        ([0.1, 0], [1, 2], "not clearly"),
        ([0, 0], [1, 2, 3], r"must be \(2,\)"),
    ]:
        with pytest.raises(jdfo.InputError, match=message):
            campaign.tell(x, output)
    np.testing.assert_array_equal(campaign.ask(), [[0, 0], [0, 1]])
    campaign.tell(campaign.ask(), jdfo.Output([[0, 2], [np.nan, 1]]))
    assert campaign.result().history.reason == ["", "the sample cracked", "an output is NaN or infinite"]
    with pytest.raises(jdfo.InputError, match=r"jdfo\.Campaign"):
        jdfo.minimize(BOX, "dms", budget=5)


def test_of_two_on_one_journal_the_stale_one_is_refused(tmp_path):
    one, other = (jdfo.Campaign(BOX, "dms", budget=25, journal=tmp_path / "journal") for _ in range(2))
    one.tell(one.ask()[0], [1, 2])
    with pytest.raises(jdfo.InputError, match="Another run has written"):
        other.tell(other.ask()[1], [1, 2])
