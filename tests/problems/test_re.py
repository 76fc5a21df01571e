"""The RE suite: values against jmetalpy's, and fronts against a search.

jmetalpy needs a newer NumPy than jdfo's least, so it is only in the extra `benchmark`. Its values are kept
here as means over seeded points, and a test checks those where it is installed.
"""

import math
import types

import jax
import moocore
import numpy as np
import pytest

import jdfo
from jdfo import problems
from tests.problems.evaluation import evaluate, search, shortfall

MEANS = {
    "RE21": (1871.990447652, 0.02655757693705),
    "RE22": (224.9263742145, 1769.56468262),
    "RE23": (80225.06040561, 479002.3473498),
    "RE24": (2136.564012189, 4.540715557586),
    "RE25": (9.868868644164, 1114054.098471),
    "RE31": (225.271028419, 77.83817307302, 225.171028419),
    "RE32": (36.02585923911, 796.7733884674, 22672164.60464),
    "RE33": (2.403237897181, 4.3765337957, 3.017167592978),
    "RE34": (1677.258073962, 9.270158044834, 0.105537016823),
    "RE35": (3604.328941774, 1283.478720749, 137.6777340644),
    "RE36": (5.51600519108, 44.06, 0.3141314609859),
    "RE37": (0.5429355691231, 0.3808326859108, 0.541597077059),
    "RE41": (25.22603878126, 4.164742564211, 12.43699132939, 3.930469197709),
    "RE42": (-759.6416461882, 8018.62548546, 7332.086862156, 3.961145575622),
    "RE61": (70653.24499199, 479.8610822654, 1169474.196837, 4314073.715334, 54931.46887462, 6715.035853438),
    "RE91": (
        25.18064392282, 0.8201715165353, 0, 0.5499414587539, 1.082090123669, 0.9330587001035, 1.060186424969,
        0.954959569888, 0.9668531162174,
    ),
}  # fmt: skip
WITH_FRONTS = ["RE21", "RE22", "RE23", "RE24", "RE25", "RE36", "RE61"]
NOISE_KEY = 7


def points(problem):
    """Half of them are near the lower bounds, where other constraints are violated."""
    unit = np.random.RandomState(0).rand(400, len(problem.lower))
    unit[200:] = 0.001 + 0.999 * unit[200:] ** 4
    return problem.lower + unit * (problem.upper - problem.lower)


def noise():
    with jax.enable_x64(True):
        return np.array(jax.random.normal(jax.random.key(NOISE_KEY), (4,), np.float64))


def our_values(name):
    problem = problems.get(name)
    if not problem.stochastic:
        return evaluate(problem, points(problem))[0]
    with jax.enable_x64(True):
        return np.array(
            jax.jit(jax.vmap(lambda x: problem.fun(x, key=jax.random.key(NOISE_KEY))))(points(problem))
        )


def jmetal_values(name, monkeypatch):
    """With the places in which jmetalpy 1.10 departs from the authors' code put right."""
    module, x = pytest.importorskip("jmetal.problem.multiobjective.re"), points(problems.get(name))
    peer = getattr(module, name)()
    if name == "RE23":  # it takes the thicknesses in inches, not in sixteenths
        x[:, :2] = x[:, :2].round() / 16
    if name == "RE33":  # the authors have 3.14
        monkeypatch.setattr(module, "math", types.SimpleNamespace(**vars(math) | {"pi": 3.14}))
    if name in ("RE41", "RE42", "RE61"):  # it adds up the slacks, not the violations; and RE41 rounds
        monkeypatch.setattr(module, "max", lambda zero, slack: max(zero, -slack), raising=False)
        monkeypatch.setattr(module, "round", float, raising=False)
    if name == "RE91":  # its random parameters are variables too
        draws = iter(np.tile(noise(), len(x)))
        peer.rng = types.SimpleNamespace(normal=lambda mean, deviation: next(draws))
        x = np.pad(x, ((0, 0), (0, 4)))
    else:
        problem = problems.get(name)
        np.testing.assert_allclose(problem.lower, [1, 0.6, 0.092] if name == "RE25" else peer.lower_bound)
        np.testing.assert_allclose(problem.upper, peer.upper_bound)
    m = peer.number_of_objectives()
    solutions = (types.SimpleNamespace(variables=row, objectives=[0] * m) for row in x.tolist())
    return np.array([peer.evaluate(solution).objectives for solution in solutions])


@pytest.mark.parametrize("name", MEANS)
def test_values_are_the_stored_ones_of_jmetalpy(name):
    np.testing.assert_allclose(our_values(name).mean(axis=0), MEANS[name], rtol=1e-11)


@pytest.mark.parametrize("name", MEANS)
def test_values_are_those_of_jmetalpy_at_each_point(name, monkeypatch):
    expected = jmetal_values(name, monkeypatch)
    np.testing.assert_allclose(expected.mean(axis=0), MEANS[name], rtol=1e-11)
    np.testing.assert_allclose(our_values(name), expected, rtol=1e-9, atol=1e-9)


def test_the_suite_has_all_sixteen_and_the_names_give_the_objectives():
    suite = problems.suite("re")
    assert [(problem.name, problem.objectives) for problem in suite] == [
        (name, int(name[2])) for name in MEANS
    ]
    assert [problem.name for problem in suite if problem._front is not None] == WITH_FRONTS


@pytest.mark.parametrize("name", WITH_FRONTS)
def test_a_search_finds_nothing_beyond_a_front_that_designs_in_the_box_attain(name):
    problem = problems.get(name)
    known = problem._front
    x = known.candidates(np.linspace(0, 1, 1025) if known.is_curve else 100, *known.constants)
    assert ((x >= problem.lower - 1e-12) & (x <= problem.upper + 1e-12)).all()

    front = problem.true_front()
    assert moocore.is_nondominated(front).all()
    extent = np.ptp(front, axis=0)
    front, found = front / extent, search(problem) / extent
    assert shortfall(found, front).min() > -1e-6, "a point of the front is dominated"
    assert shortfall(front, found).max() < (0.03 if name == "RE61" else 0.001), "a part is missing"


def test_the_cheapest_feasible_vessel_is_the_published_one():
    # The optimum of this classic design problem, for a length of up to 240.
    np.testing.assert_allclose(problems.get("RE23").true_front()[-1], [5850.383, 0], atol=1e-3)


def test_a_run_takes_only_whole_coils_and_listed_wires():
    x = jdfo.minimize(problems.get("RE25"), "dms", budget=60).history.x
    assert (x[:, 0] % 1 == 0).all()
    assert (
        3 <= len(set(x[:, 2])) == len(set(x[:, 2]) & set(problems.get("RE25")._variables.choices[2].choices))
    )
