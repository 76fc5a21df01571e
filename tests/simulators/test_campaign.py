"""Ask and tell by hand."""

import numpy as np
import pytest

import jdfo
from tests.simulators.programs import assert_same_history
from tests.simulators.starts_first import StartsFirst
from tests.support import LOWER, UPPER, as_set, solve_logged, two_spheres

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


def test_two_campaigns_use_one_journal_in_turn(tmp_path):
    both = [jdfo.Campaign(BOX, "dms", budget=25, journal=tmp_path / "journal") for _ in range(2)]
    for turn in range(25):
        x = both[turn % 2].ask()[0]
        both[turn // 2 % 2].tell(x, two_spheres(x))
    assert [campaign.done for campaign in both] == [True, True]
    assert_same_history(both[0].result(), solve_logged(budget=25)[0])


def test_new_points_come_whatever_is_pending_and_the_budget_is_exact():
    campaign, asked = jdfo.Campaign(BOX, "dms", budget=25), []
    for count in 3, 9, 4:
        asked += campaign.ask(count).tolist()
        assert campaign.pending.tolist() == asked
    assert len(as_set(asked)) == 16
    campaign.abandon(asked[:2])
    for x in campaign.pending[::-1]:
        campaign.tell(x, two_spheres(x))
    last = campaign.ask(100)
    assert (len(last), len(campaign.ask(1))) == (11, 0)
    campaign.tell(last, np.array([two_spheres(x) for x in last]))
    result = campaign.result()
    assert (campaign.done, result.evaluations, result.status) == (True, 25, jdfo.Status.BUDGET_SPENT)
    assert as_set(result.history.x) == as_set([*asked[2:], *last]), "an abandoned point is not asked again"


def test_a_solver_that_needs_whole_batches_gives_what_its_batch_has():
    campaign = jdfo.Campaign(BOX, StartsFirst(), budget=25, x0=[[0, 0], [1, 1], [0, 1]])
    assert [len(campaign.ask(2)) for _ in range(3)] == [2, 1, 0]
    campaign.abandon(campaign.pending)
    assert len(campaign.ask(1)) == 1


def test_an_added_point_is_free_leads_the_search_and_survives_a_restart(tmp_path):
    campaign = jdfo.Campaign(BOX, "dms", budget=25, journal=tmp_path / "journal")
    first = campaign.ask()
    campaign.add([0.3, 0.3], [-1, -1])
    for x, message in ([3, 0], "outside the bounds"), (first[0], "is pending"):
        with pytest.raises(jdfo.InputError, match=message):
            campaign.add(x, [0, 0])
    campaign.tell(first, np.ones((len(first), 2)))
    again = jdfo.Campaign(BOX, "dms", budget=25, journal=tmp_path / "journal")
    assert np.all(np.isclose(again.ask(), 0.3).sum(axis=1) == 1), "a poll around it"
    assert (again.result().x.tolist(), again.result().evaluations) == ([[0.3, 0.3]], len(first))


@pytest.mark.parametrize(
    "change", [{}, {"budget": 4}, {"known": ([0.5, 0.5], [0.5, 0.5])}, {"seed": 1}, {"workers": 2}], ids=str
)
def test_a_pending_point_can_be_told_after_any_restart(change, tmp_path):
    arguments = {"budget": 25, "journal": tmp_path / "journal"}
    campaign = jdfo.Campaign(BOX, "dms", **arguments)
    campaign.tell(starts := campaign.ask(), np.array([two_spheres(x) for x in starts]))
    pending = campaign.ask(6)
    jdfo.Campaign(BOX, "dms", **arguments | change).tell(pending[0], [-1, -1])
    restarted = jdfo.Campaign(BOX, "dms", **arguments | change)
    if "seed" not in change:  # that is another run
        assert restarted.pending.tolist() == pending[1:].tolist()
    restarted.tell(pending[5].round(4), [-2, 0])
    assert restarted.result().x.tolist() == pending[[5, 0]].tolist()
