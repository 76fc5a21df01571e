"""WFG, UF and MW: values against other libraries, and fronts against scans of the published Pareto sets."""

import itertools

import moocore
import numpy as np
import platypus
import pytest
from pymoo.problems import get_problem
from pymoo.problems.many import wfg

from jdfo import problems
from jdfo.core.errors import InputError
from tests.problems.evaluation import evaluate, relative_error, shortfall, uniform

WFG, UF, MW = range(1, 10), range(1, 11), range(1, 15)


def assert_as_in_pymoo(problem, peer):
    np.testing.assert_allclose([problem.lower, problem.upper], [peer.xl, peer.xu], rtol=1e-15)
    x = uniform(problem, 200)
    # Far from the front, every objective is large and some constraints are flat.
    x[100:, problem.objectives - 1 :] *= np.linspace(0, 1, 100)[:, None]
    for ours, theirs in zip(evaluate(problem, x), peer.evaluate(x, return_values_of=["F", "G"]), strict=True):
        assert relative_error(ours, theirs) <= 1e-9


def assert_same_front(front, scanned, spacing):
    """Nothing that was scanned beats the front, and each set covers the other to within `spacing`."""
    assert moocore.is_nondominated(front).all()
    extent = np.ptp(front, axis=0)
    front, scanned = front / extent, moocore.filter_dominated(scanned) / extent
    gaps = shortfall(scanned, front)
    assert gaps.min() > -1e-9, "a point of the front is dominated"
    assert gaps.max() < spacing, "a part of the front is not attained"
    assert shortfall(front, scanned).max() < spacing, "a part of the front is missing"


def grid(*sides):
    return np.array(list(itertools.product(*(np.linspace(0, 1, side) for side in sides))))


@pytest.mark.parametrize(
    ("i", "options", "n", "m", "k"),
    [
        *[(i, {}, 24, 3, 4) for i in WFG],
        *[(i, {"n": 18, "m": 5, "k": 12}, 18, 5, 12) for i in WFG],
        *[(i, {"n": 7, "m": 2, "k": 5}, 7, 2, 5) for i in (1, 3, 9)],
    ],
)
def test_wfg_has_the_values_of_pymoo(i, options, n, m, k):
    assert_as_in_pymoo(problems.get(f"wfg/WFG{i}", **options), get_problem(f"wfg{i}", n_var=n, n_obj=m, k=k))


@pytest.mark.parametrize(
    ("i", "options", "peer_options"),
    [
        *[(i, {}, {}) for i in MW],
        *[(i, {"n": 5}, {"n_var": 5}) for i in (1, 10)],
        *[(i, {"n": 9, "m": 5}, {"n_var": 9, "n_obj": 5}) for i in (4, 8, 14)],
    ],
)
def test_mw_has_the_values_of_pymoo(i, options, peer_options):
    assert_as_in_pymoo(problems.get(f"MW{i}", **options), get_problem(f"mw{i}", **peer_options))


@pytest.mark.parametrize(("i", "n"), [*[(i, 30) for i in UF], (3, 7), (8, 5)])
def test_uf_has_the_values_of_platypus(i, n):
    """pymoo has no UF, and five of those in jmetalpy 1.10 depart from the competition's report."""
    problem, peer = problems.get(f"UF{i}", n=n), getattr(platypus, f"UF{i}")(n)
    bounds = [(each.min_value, each.max_value) for each in peer.types]
    np.testing.assert_array_equal(np.column_stack([problem.lower, problem.upper]), bounds)
    x, expected = uniform(problem, 50), []
    for point in x:
        solution = platypus.Solution(peer)
        solution.variables[:] = point.tolist()
        peer.evaluate(solution)
        expected.append(solution.objectives[:])
    assert relative_error(evaluate(problem, x)[0], expected) <= 1e-12


@pytest.mark.parametrize("i", UF)
def test_the_front_of_uf_is_the_image_of_its_pareto_set(i):
    problem = problems.get(f"UF{i}")
    position = grid(2001) if i < 8 else grid(61, 61)
    first, j = position[:, :1], np.arange(problem.objectives, 31)
    angle = 6 * np.pi * first + j * np.pi / 30
    if i == 2:
        radius = 0.3 * first**2 * np.cos(24 * np.pi * first + 4 * j * np.pi / 30) + 0.6 * first
        rest = radius * np.where(j % 2, np.cos(angle), np.sin(angle))
    elif i == 3:
        rest = first ** (0.5 * (1 + 3 * (j - 2) / 28))
    else:
        rest = np.sin(angle) if i < 8 else 2 * position[:, 1:] * np.sin(2 * np.pi * first + j * np.pi / 30)
    if i == 7:  # its first objective is the fifth root of the position
        position, rest = position**5, np.sin(6 * np.pi * position**5 + j * np.pi / 30)
    f, _ = evaluate(problem, np.hstack([position, rest]))
    assert_same_front(problem.true_front(), f, 0.003 if i < 8 else 0.04)


def mw_points(i, problem, position, offset):
    """With every distance variable at its optimum, but for the last, which is `offset` away."""
    n, m = len(problem.lower), problem.objectives
    x = np.zeros((len(position), n))
    x[:, : m - 1] = position ** (1 / n) if i == 10 else position * problem.upper[0]
    for j in range(m - 1, n):
        away = offset * (j == n - 1)
        if i in (1, 4, 5, 9, 12):
            x[:, j] = (0.5 + j / (2 * n) - away) ** (1 / (n - m))
        else:
            x[:, j] = abs(1 - (x[:, j - 1] - 0.5) ** 2 - away) if i in (3, 7, 11, 14) else j / n - away
    return x


@pytest.mark.parametrize("i", sorted(set(MW) - {4, 8, 14}))
def test_a_scan_of_position_and_distance_finds_the_front_of_mw(i):
    problem, scan = problems.get(f"MW{i}"), grid(600, 150)
    position = np.sin(np.pi / 2 * scan[:, :1]) if i in (5, 6, 7, 11) else scan[:, :1] ** (2 if i == 9 else 1)
    offset = scan[:, 1] * (0.2 if i in (2, 6, 10, 13) else 0.6)
    # These positions are feasible only by themselves, so no scan meets them.
    turns = (np.arange(8) * np.pi / 6) ** (1 / 3) / 2
    isolated = {5: np.append(np.cos(turns), np.sin(turns)), 11: np.sqrt([0.5])}.get(i, np.zeros(0))
    position, offset = np.vstack([position, isolated[:, None]]), np.append(offset, 0 * isolated)
    f, g = evaluate(problem, mw_points(i, problem, position, offset))
    assert_same_front(problem.true_front(), f[(g <= 1e-12).all(axis=1)], 0.015)


@pytest.mark.parametrize("i", [4, 8, 14])
def test_a_scan_of_positions_finds_the_front_of_mw_with_three_objectives(i):
    problem = problems.get(f"MW{i}")
    f, g = evaluate(problem, mw_points(i, problem, grid(97, 97), 0))
    assert_same_front(problem.true_front(), f[g[:, 0] <= 1e-12], 0.04)


@pytest.mark.parametrize("i", [4, 8, 14])
def test_the_front_of_mw_with_five_objectives_is_attained_and_feasible(i):
    problem = problems.get(f"MW{i}", n=9, m=5)
    front = problem.true_front(300)
    if i == 4:
        sums = np.cumsum(front, axis=1)
        position = np.divide(front[:, 1:], sums[:, 1:], out=0 * sums[:, 1:], where=sums[:, 1:] > 0)[:, ::-1]
    elif i == 8:
        position = np.arctan2(front[:, 1:], np.hypot.accumulate(front[:, :-1], axis=1))[:, ::-1] * 2 / np.pi
    else:
        position = front[:, :-1] / 1.5
    f, g = evaluate(problem, mw_points(i, problem, position, 0))
    assert len(front) > 250
    np.testing.assert_allclose(f, front, atol=1e-9)
    assert g.max() <= 1e-9


@pytest.mark.parametrize(("i", "m"), [(1, 2), (1, 3), (2, 2), (2, 3), (3, 2), (7, 2), (7, 3)])
def test_the_front_of_wfg_is_what_pymoo_gives_at_the_optimal_distance(i, m):
    peer = get_problem(f"wfg{i}", n_var=6, n_obj=m, k=4)
    position = np.repeat(grid(2001) if m == 2 else grid(201, 41), 4 // (m - 1), axis=1)
    y = np.hstack([position, np.full((len(position), 2), 0.35)])
    if i == 1:  # rounding would hide its optimum, but its shape is a function of its own in pymoo
        p = position[:, :: 4 // (m - 1)]
        shape = [*(wfg._shape_convex(p, j) for j in range(1, m)), wfg._shape_mixed(p[:, 0], A=5.0, alpha=1.0)]
        f = np.column_stack(shape) * peer.S
    else:
        for j in range(3, -1, -1) if i == 7 else ():
            y[:, j] **= 1 / np.interp(y[:, j + 1 :].mean(axis=1), [0, 0.5, 1], [0.02, 1, 50])
        f = peer.evaluate(y * peer.xu)
    assert_same_front(problems.get(f"WFG{i}", m=m).true_front(), f, 0.003 if m == 2 else 0.05)


@pytest.mark.parametrize("i", [1, 2])
def test_the_convex_fronts_of_wfg_with_five_objectives_are_attained(i):
    problem = problems.get(f"WFG{i}", n=18, m=5, k=12)
    front = problem.true_front(300)
    h, position = front / [2, 4, 6, 8, 10], []
    radius = h[:, 0]
    for column in h.T[1:-1]:  # (radius, column) is on the curve outer * (1 - cos, 1 - sin)
        outer = radius + column + np.sqrt(2 * radius * column)
        position.insert(0, np.arctan2(outer - column, outer - radius))
        radius = outer
    y = np.full((len(front), 18), 0.35)
    y[:, :12] = np.repeat(np.column_stack([np.arccos(1 - radius), *position]) * 2 / np.pi, 3, axis=1)
    y[:, :12] **= 50 if i == 1 else 1
    assert len(front) > 250
    np.testing.assert_allclose(evaluate(problem, y * problem.upper)[0], front, atol=1e-7)


@pytest.mark.parametrize("i", range(4, 10))
def test_the_concave_fronts_of_wfg_are_ellipsoids(i):
    front = problems.get(f"WFG{i}", m=10).true_front(300) / np.arange(2, 22, 2)
    np.testing.assert_allclose(np.linalg.norm(front, axis=1), 1)
    np.testing.assert_array_equal([front.min(axis=0), front.max(axis=0)], [[0] * 10, [1] * 10])


def test_the_line_is_not_offered_as_the_front_of_wfg3_with_three_objectives():
    assert problems.get("wfg/WFG3").true_front() is None


def test_short_pieces_do_not_crowd_out_isolated_points():
    front = problems.get("MW5").true_front()
    assert np.sum((front > 0.1).all(axis=1)) == 14
    assert len(front) < 60


@pytest.mark.parametrize(
    ("name", "options", "canonical", "n", "m"),
    [
        ("WFG1", {}, "dms/WFG1", 8, 3),
        ("wfg/wfg1", {}, "wfg/WFG1", 24, 3),
        ("wfg1", {"m": 2}, "wfg/WFG1", 24, 2),
        ("WFG9", {"m": 10}, "wfg/WFG9", 38, 10),
        ("WFG4", {"n": 2, "m": 2, "k": 1}, "wfg/WFG4", 2, 2),
        ("mw8", {"m": 5}, "MW8", 17, 5),
    ],
)
def test_options_set_the_size_and_choose_the_scalable_wfg(name, options, canonical, n, m):
    problem = problems.get(name, **options)
    assert (problem.name, len(problem.lower), problem.objectives) == (canonical, n, m)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("dms/WFG1", {"m": 5}, "dms/WFG1 takes: none"),
        ("WFG1", {"m": 4, "k": 4}, "multiple of m - 1 = 3, not 4"),
        ("WFG1", {"n": 4}, "n must be above k = 4"),
        ("WFG2", {"n": 9}, "n - k must be even"),
        ("UF8", {"n": 4}, "n must be at least 5"),
        ("MW1", {"m": 3}, "MW1 takes: n"),
        ("MW4", {"n": 5, "m": 5}, "n must be above m = 5"),
    ],
)
def test_impossible_sizes_are_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        problems.get(name, **options)
