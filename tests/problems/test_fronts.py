"""A front must be attained, must not be beaten, and must have no piece missing."""

import jax
import moocore
import numpy as np
import pytest

from jdfo import problems
from jdfo.core.errors import InputError
from tests.problems.evaluation import evaluate, read_shared, search, shortfall

UNKNOWN = {
    "Kursawe",
    "welded-beam",
    "three-impulse",
    "three-impulse-bounds",
    *(f"dms/L{kind}ZDT{i}" for kind in (2, 3) for i in (1, 2, 3, 4, 6)),
    *(f"dms/{name}" for name in ("DPAM1", "Far1", "FES1", "FES2", "FES3", "Kursawe", "MLF2", "MOP3", "MOP4")),
    *(f"dms/{name}" for name in ("MOP5", "QV1", "SK2", "WFG3", "lovison4", "lovison5", "lovison6")),
}
# These have their own tests, in test_suites.py and test_re.py.
ELSEWHERE = {problem.name for suite in ("wfg", "uf", "mw", "re") for problem in problems.suite(suite)}
KNOWN = [problems.get(name) for name in problems.names() if name not in UNKNOWN | ELSEWHERE]
RESIZED = [problems.get(f"DTLZ{i}", n=8, m=5) for i in (1, 4, 7)]
# No search meets an equality, so these are scanned along it.
CURVES = {
    "thesis/4.13": lambda t: np.c_[4 * t - 2, 2 * t - 1],
    "thesis/4.14": lambda t: np.c_[1 + 2 * np.cos(2 * np.pi * t), 2 * np.sin(2 * np.pi * t) - 1],
}


def name_of(problem):
    return f"{problem.name}-{problem.objectives}"


@pytest.mark.parametrize(
    "problem", [each for each in KNOWN + RESIZED if each.name not in CURVES], ids=name_of
)
def test_a_search_finds_nothing_beyond_the_true_front(problem):
    front = problem.true_front(600)
    assert front.dtype == np.float64
    assert front.shape[1] == problem.objectives
    assert 500 <= len(front) <= 600
    assert moocore.is_nondominated(front).all()

    extent = np.where(np.ptp(front, axis=0) > 0, np.ptp(front, axis=0), 1)
    front, found = front / extent, search(problem) / extent
    assert shortfall(found, front).min() > -1e-9, "a point of the front is dominated"
    spacing = {2: 0.005, 3: 0.06, 5: 0.25}[problem.objectives]
    assert shortfall(front, found).max() < spacing, "a piece of the front is missing"


@pytest.mark.parametrize("name", CURVES)
def test_a_scan_along_an_equality_finds_the_true_front(name):
    problem = problems.get(name)
    found, h = evaluate(problem, CURVES[name](np.linspace(0, 1, 20_000)))
    assert np.abs(h).max() < 1e-14
    front = problem.true_front()
    assert shortfall(found, front).min() > -1e-9
    assert shortfall(front, found).max() < 0.02


@pytest.mark.parametrize("name", sorted(UNKNOWN))
def test_an_unknown_front_is_none(name):
    assert problems.get(name).true_front() is None


@pytest.mark.parametrize("name", ["DTLZ5", "DTLZ6"])
def test_the_arc_is_not_offered_as_the_front_for_four_objectives(name):
    assert problems.get(name, m=4).true_front() is None


@pytest.mark.parametrize(
    "problem", [problem for problem in KNOWN if problem._front.is_pareto_set], ids=name_of
)
def test_a_front_computed_from_a_pareto_set_is_attained_inside_the_box(problem):
    for front in problem._front, *problem._local_fronts:
        x = front.candidates(np.linspace(0, 1, 101) if front.is_curve else 100, *front.constants)
        assert (x >= problem.lower - 1e-12).all()
        assert (x <= problem.upper + 1e-12).all()


def invert(function, values, low, high):
    """Bisection, for a function that is monotone between `low` and `high`."""
    rising = function(high) > function(low)
    low, high = np.full_like(values, low), np.full_like(values, high)
    for _ in range(60):
        middle = (low + high) / 2
        below = (function(middle) < values) == rising
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low


def zdt_solutions(name, front, n):
    x = np.zeros((len(front), n))
    x[:, 0] = np.sqrt(front[:, 0]) if name == "L1ZDT4" else front[:, 0]
    if name == "ZDT6":
        first_minimum = np.arctan(9 * np.pi) / (6 * np.pi)
        x[:, 0] = invert(lambda t: 1 - np.exp(-4 * t) * np.sin(6 * np.pi * t) ** 6, x[:, 0], 0, first_minimum)
    return x


def oka_solutions(name, front, n):
    u = front[:, 0]
    if name == "OKA2":
        return np.column_stack([u, 5 * np.cos(u), 5 * np.sin(u)])
    rotated = (u + 3j * (np.cos(u) + 1)) * np.exp(-1j * np.pi / 12)
    return np.column_stack([rotated.real, rotated.imag])


def dtlz_solutions(name, front, n, in_collection):
    number, m = int(name[4]), front.shape[1]
    if in_collection and number >= 5:
        number += 1
    if number == 1:
        sums = np.cumsum(front, axis=1)
        position = np.divide(sums[:, :-1], sums[:, 1:], out=0 * sums[:, 1:], where=sums[:, 1:] > 0)[:, ::-1]
    elif number == 7:
        position = front[:, :-1]
    else:
        position = np.arctan2(front[:, 1:], np.hypot.accumulate(front[:, :-1], axis=1))[:, ::-1] * 2 / np.pi
    rest = 0 if number >= 6 else 0.5**0.01 if in_collection and number == 4 else 0.5
    return np.hstack([position**0.01 if number == 4 else position, np.full((len(front), n - m + 1), rest)])


def wfg_position(name, h):
    if name in ("WFG1", "WFG2"):
        radius = h[:, 0] + h[:, 1] + np.sqrt(2 * h[:, 0] * h[:, 1])
        angles = np.arccos(1 - radius), np.arctan2(radius - h[:, 1], radius - h[:, 0])
    else:
        angles = np.arctan2(np.hypot(h[:, 0], h[:, 1]), h[:, 2]), np.arctan2(h[:, 0], h[:, 1])
    return np.repeat(np.column_stack(angles), 2, axis=1) * 2 / np.pi


def wfg_multimodal(y):
    d = (0.35 - y) / 0.7
    return (1 + np.cos(122 * np.pi * (0.5 - d)) + 40 * d**2) / 12


def wfg_solutions(name, front, n):
    """Undo the steps of a WFG or I problem, last first."""
    scaled = name.startswith("WFG")
    y = np.full((len(front), n), 0.35)
    y[:, :4] = wfg_position(name, front / [2, 4, 6] if scaled else front)
    if name in ("WFG6", "WFG9", "I4", "I5"):
        y[:, [1, 3]] = 0
    if name in ("WFG5", "WFG9"):
        y[:, :4] = 0.35 + 0.001 * y[:, :4]
    if name == "WFG4":
        # The map is not monotone, but it runs from 1 to 0 here, so bisection still brackets a solution.
        y[:, :4] = invert(wfg_multimodal, y[:, :4], 0, 0.35)
    if name == "WFG1":
        y[:, :4] **= 50
    by_later = {"WFG7": range(3, -1, -1), "WFG9": range(6, -1, -1), "I2": range(6, -1, -1)}.get(name, ())
    by_earlier = {"WFG8": range(4, 8), "I3": range(1, 8), "I5": range(1, 8)}.get(name, ())
    for i in *by_later, *by_earlier:
        mean = np.mean(y[:, i + 1 :] if by_later else y[:, :i], axis=1)
        y[:, i] **= 1 / np.interp(mean, [0, 0.5, 1], [0.02, 1, 50])
    return y * np.arange(2, 18, 2) if scaled else y


@pytest.mark.parametrize(
    "problem", [problem for problem in KNOWN + RESIZED if not problem._front.is_pareto_set], ids=name_of
)
def test_a_front_in_closed_form_is_attained_inside_the_box(problem):
    front, name, n = problem.true_front(200), problem.name.removeprefix("dms/"), len(problem.lower)
    name = {"thesis/3.21": "OKA1"}.get(name, name)
    if name.startswith("DTLZ"):
        x = dtlz_solutions(name, front, n, in_collection=name != problem.name)
    else:
        x = {"W": wfg_solutions, "I": wfg_solutions, "O": oka_solutions}.get(name[0], zdt_solutions)(
            name, front, n
        )
    f, _ = evaluate(problem, np.clip(x, problem.lower, problem.upper))
    # OKA takes the cube root of what, on its Pareto set, is a rounding error.
    np.testing.assert_allclose(f, front, rtol=0, atol=1e-4 if name.startswith("OKA") else 1e-9)


@pytest.mark.parametrize("name", ["ZDT3", "ZDT6", "DTLZ1", "DTLZ2", "DTLZ7", "WFG4", "BNH", "TNK", "OSY"])
def test_fronts_have_the_extent_and_hypervolume_of_the_reference(name):
    reference = read_shared("benchmark/references.json")[name.lower()]
    ideal, nadir = np.array(reference["ideal"]), np.array(reference["nadir"])
    front = (problems.get(name).true_front(20_000) - ideal) / (nadir - ideal)
    np.testing.assert_allclose(front.min(axis=0), 0, atol=2e-4)
    np.testing.assert_allclose(front.max(axis=0), 1, atol=2e-4)
    tolerance = 1e-4 if len(ideal) == 2 else 5e-3
    assert moocore.hypervolume(front, ref=1.1) == pytest.approx(reference["hv"], rel=tolerance)


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("Deb213", [0.705688, 1.2]),
        ("dms/Deb41", [0.705688, 1.2]),
        ("CAM1", [0.1, 0.30098]),
        ("CAM2", [0.344171, 0.705688, 1.2]),
        ("TKLY1", [0.985347**3, 0.985347**2 * 1.2, 0.985347 * 1.2**2, 1.2**3]),
    ],
)
def test_each_valley_gives_a_hyperbola(name, levels):
    problem = problems.get(name)
    for front, level in zip([problem.true_front(50), *problem.local_fronts(50)], levels, strict=True):
        np.testing.assert_allclose(front.prod(axis=1), level, rtol=2e-5)
        np.testing.assert_allclose(front[[0, -1], 0], [0.1, 1])


@pytest.mark.parametrize(
    ("name", "best_power", "local_power", "local_span"),
    [
        ("Deb512a", 0.25, 0.25, (0, 2)),
        ("Deb512b", 4, 4, (0, 2)),
        ("Deb218", 0.25, 4, (0, 2)),
        ("Deb53", 4, 4, (0.324, 1)),
    ],
)
def test_the_wide_valley_gives_a_local_front(name, best_power, local_power, local_span):
    problem = problems.get(name)
    best, (local,) = problem.true_front(50), problem.local_fronts(50)
    np.testing.assert_allclose(best[:, 1], 1 - best[:, 0] ** best_power, atol=1e-13)
    np.testing.assert_allclose(local[:, 1], 2 * (1 - (local[:, 0] / 2) ** local_power), atol=1e-13)
    np.testing.assert_allclose(local[[0, -1], 0], local_span, atol=1e-3)


def test_most_problems_have_no_local_fronts():
    assert problems.get("ZDT1").local_fronts() == []


def test_a_front_is_float64_accurate_with_x64_off():
    with jax.enable_x64(False):
        quadratics, waves = problems.get("MOP1").true_front(), problems.get("ZDT3").true_front()
        assert not jax.config.jax_enable_x64
    np.testing.assert_allclose(np.sqrt(quadratics).sum(axis=1), 2, rtol=1e-14)
    f1, f2 = waves.T
    np.testing.assert_allclose(f2, 1 - np.sqrt(f1) - f1 * np.sin(10 * np.pi * f1), atol=1e-14)


def test_points_are_evenly_spaced_along_a_curve():
    gaps = np.linalg.norm(np.diff(problems.get("ZDT1").true_front(100), axis=0), axis=1)
    assert gaps.max() < 1.05 * gaps.min()


@pytest.mark.parametrize("name", ["DTLZ1", "DTLZ2", "DTLZ7"])
@pytest.mark.parametrize("m", [2, 4, 10, 30])
def test_the_number_of_points_is_kept_for_any_number_of_objectives(name, m):
    assert 270 <= len(problems.get(name, m=m).true_front(300)) <= 300


@pytest.mark.parametrize("name", ["ZDT3", "DTLZ2", "DTLZ7"])
def test_a_single_point_may_be_asked_for(name):
    assert 1 <= len(problems.get(name).true_front(1)) <= 3


def test_l1zdt4_has_a_known_front_only_if_the_first_variable_is_unlinked():
    unlinked = problems.get("L1ZDT4", matrix=np.eye(10)).true_front()
    np.testing.assert_array_equal(unlinked, problems.get("ZDT4").true_front())
    assert problems.get("L1ZDT4", matrix=np.ones((10, 10))).true_front() is None


@pytest.mark.parametrize("points", [0, 2.5, "many"])
@pytest.mark.parametrize("method", ["true_front", "local_fronts"])
def test_a_bad_number_of_points_is_refused(method, points):
    with pytest.raises(InputError, match="points must be"):
        getattr(problems.get("CAM1"), method)(points)
