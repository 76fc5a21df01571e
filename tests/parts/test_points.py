"""The record of an evaluated point."""

import numpy as np

from jdfo.extend import Point


def test_a_point_can_be_used_as_a_named_tuple_of_four():
    point = Point(1, 2, 3, 4)
    assert (len(point), point[1], point[-1], point[:2]) == (4, 2, 4, (1, 2))
    assert tuple(Point(*point)._replace(f=5)) == (1, 5, 3, 4)


def test_constraints_follow_their_point():
    x = np.arange(3.0)[:, None]
    points = Point(x=x, f=10 + x, violation=np.array([0, 1, np.inf]), constraints=20 + x)
    assert (points.ok.tolist(), points.feasible.tolist()) == ([True, True, False], [True, False, False])
    mixed = points.where(np.array([True, False, True]), points._replace(constraints=-x))
    np.testing.assert_array_equal(mixed.outputs, [[10, 20], [11, -1], [12, 22]])
    np.testing.assert_array_equal(mixed.row(1).outputs, [11, -1])
