"""Directed Search and its step controls, the neighbours' Jacobian, Zigzag and the hill climber."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from jdfo.core.space import make_space
from jdfo.parts.points import Point
from jdfo.solvers.continuation import _jacobian, _line_search
from tests.support import listed, solve_logged, two_spheres

START = np.array([-1.0, 1.5, 0.2])
BOX = [-2] * 3, [2] * 3


def end_point(direction, start=START):
    """Where the line from the start's values meets the front, 3 (s^2, (1 - s)^2)."""
    (a, b), (u, v) = two_spheres(start), direction
    roots = np.roots([3 * (v - u), 6 * u, u * (b - 3) - v * a])
    (s,) = roots[(roots > 0) & (roots < 1)]
    return 3 * np.array([s, 1 - s]) ** 2


def off_line(f, direction):
    offset = f - two_spheres(START)
    return np.abs(offset[:, 0] * direction[1] - offset[:, 1] * direction[0]) / np.linalg.norm(direction)


@pytest.mark.parametrize(
    "options",
    [{}]
    + [
        pytest.param(options, marks=pytest.mark.thorough)
        for options in [
            {"paper": True},
            *({"control": name, "metric": "plain"} for name in _line_search.CONTROLS),
        ]
    ],
    ids=str,
)
def test_it_steers_along_the_line_to_its_end_point(options):
    direction = [-2, -3]
    result, _ = solve_logged(
        two_spheres, jdfo.DirectedSearch(direction=direction, **options), *BOX, x0=START, budget=2000
    )
    assert result.status == jdfo.Status.CONVERGED
    assert "end point" in result.message
    assert np.linalg.norm(result.f - end_point(direction), axis=1).min() < 0.01
    assert np.median(off_line(result.history.f, direction)) < 0.01


@pytest.mark.thorough
def test_a_step_with_a_jacobian_is_the_pseudo_inverses():
    solver = jdfo.DirectedSearch(direction=[-2, -3], gradients=True, paper=True)
    x = jdfo.minimize(jdfo.Problem(two_spheres, *BOX), solver, budget=3, x0=START).history.x
    step, expected = x[-1] - START, np.linalg.pinv(2 * np.array([START, START - 1])) @ [-2, -3]
    np.testing.assert_allclose(step / np.linalg.norm(step), expected / np.linalg.norm(expected), atol=1e-6)


@pytest.mark.thorough
def test_each_of_several_directions_is_followed_in_the_users_signs():
    solver = jdfo.DirectedSearch(direction=[[-2, 3], [-3, 3]])
    problem = jdfo.Problem(
        lambda x: jnp.stack(two_spheres(x)) * np.array([1, -1]), *BOX, maximize=[False, True]
    )
    f = jdfo.minimize(problem, solver, budget=1000, x0=START).f * [1, -1]
    for direction in [-2, -3], [-3, -3]:
        assert np.linalg.norm(f - end_point(direction), axis=1).min() < 0.01


@pytest.mark.thorough
@pytest.mark.usefixtures("x64")
def test_after_convergence_every_direction_is_followed_from_an_observed_point():
    directions = [[-1, -4], [-4, -1]]
    solver, problem = jdfo.DirectedSearch(direction=directions), jdfo.Problem(two_spheres, *BOX)
    # The run's own start is an end of the front, so no direction leads anywhere from it.
    state = solver.init(problem, jax.random.key(0), budget=1000, x0=np.zeros(3))
    state = solver.resume(problem, state, budget=1000)
    assert state.status == jdfo.Status.CONVERGED
    x = np.array([0.9, 0.5, 0.1])
    state = solver.resume(problem, solver.observe(state, x, two_spheres(x)), budget=1000)
    assert state.status == jdfo.Status.CONVERGED
    for direction in directions:
        distances = np.linalg.norm(listed(solver.front(state))[1] - end_point(direction, x), axis=1)
        assert distances.min() < 0.02 * 3, "a line is followed to within 2% of the front's range"


@pytest.mark.thorough
def test_reusing_neighbours_saves_evaluations():
    solvers = [jdfo.DirectedSearch(direction=[-1, -1], reuse=reuse, paper=True) for reuse in (True, False)]
    reusing, probing = (solve_logged(two_spheres, each, *BOX, x0=[-1.5, 0.15, 1.8])[0] for each in solvers)
    assert reusing.evaluations < probing.evaluations < 200
    assert np.linalg.norm(reusing.f[:, None] - probing.f, axis=2).min() < 0.01


@pytest.mark.parametrize("direction", [[1, 2, 3], [0, 0], [-1, np.inf]])
def test_a_bad_direction_is_refused(direction):
    with pytest.raises(jdfo.InputError, match=r"direction must have 2 finite numbers.*\[-1, -1\]"):
        solve_logged(two_spheres, jdfo.DirectedSearch(direction=direction))


@pytest.mark.usefixtures("x64")
def test_each_independent_neighbour_replaces_one_probe():
    random = np.random.default_rng(0)
    jacobian, (a, b) = random.standard_normal((3, 5)), random.standard_normal((2, 5))

    @jax.jit
    def estimate(x, offsets):
        space = make_space(jnp.zeros(5), jnp.ones(5), (False,) * 5, (False,) * 5, None, True)
        secants = _jacobian.Secants.reduced(space, offsets, offsets @ jacobian.T, jnp.ones(3, bool))
        probes = _jacobian.probe_points(space, x, 1e-3, jnp.ones(5))
        probed = Point(probes, jnp.where(secants.axes[:, None], 1e9, probes @ jacobian.T), jnp.zeros(5))
        centre, fallback = Point(x, jacobian @ x, 0), jnp.zeros((3, 5))
        return (
            secants.axes,
            probes,
            *_jacobian.estimate_jacobian(centre, probed, ~secants.axes, secants, fallback),
        )

    replaced, probes, found, failed = jax.device_get(estimate(np.ones(5), np.array([a, b, a - 2 * b])))
    assert replaced.sum() == 2
    assert probes.max() == 1, "at a bound, probes turn inward"
    np.testing.assert_allclose(found, jacobian, atol=1e-5)
    assert not failed.any()


@pytest.mark.parametrize(
    ("ratio", "change", "accepting"),
    [
        (0.9, [-1, -1], {"armijo", "cone", "dominance"}),
        (1e-5, [-1, -1], {"cone", "dominance"}),
        (0.2, [-1, -0.1], {"armijo", "dominance"}),
        (0.2, [-1, 0.1], {"armijo"}),
        (-0.1, [1, 1], set()),
    ],
)
def test_each_control_accepts_by_its_own_rule(ratio, change, accepting):
    step = jnp.array(ratio), jnp.array(change, float), -jnp.ones(2), 30.0
    assert {
        name for name in ("armijo", "cone", "dominance") if _line_search.accepts(name, *step)
    } == accepting


def test_the_wolfe_armijo_and_curvature_rules_give_the_known_step_lengths():
    # On 1 - 2 t + t^2, a step to t has the ratio 1 - t / 2, and ends with slope 2 t - 2.
    assert [bool(_line_search.too_short("wolfe", jnp.array(1 - t / 2))) for t in (0.4, 0.6)] == [True, False]
    assert _line_search.contraction("armijo", jnp.array(1 - 4 / 2)) * 4 == pytest.approx(1)
    angles = np.array([0, 0.01, 0.02])
    last, step = jnp.asarray(np.diff(2 * np.c_[np.cos(angles), np.sin(angles)], axis=0))
    assert _line_search.curvature_step_length(last, step, 0.1) == pytest.approx(
        np.sqrt(2 * 2 * 0.1 - 0.1**2), rel=1e-3
    )


@pytest.mark.thorough
@pytest.mark.usefixtures("x64")
def test_under_paper_the_curvature_control_takes_the_change_of_the_jacobian():
    """Each gradient changes by twice the step, so the curvature is √8. The deviation is 0.001 of the box."""
    solver = jdfo.DirectedSearch(direction=[-2, -3], gradients=True, paper=True, control="curvature")
    x = jdfo.minimize(jdfo.Problem(two_spheres, *BOX), solver, budget=12, x0=START).history.x
    lengths = np.linalg.norm(np.diff(x, axis=0), axis=1)
    assert np.median(lengths) == pytest.approx(np.sqrt(2 * 0.004 / 8**0.5 - 0.004**2), rel=1e-4)


def quartics(x, factors):
    return factors * x[0] ** 4 - x[0]


@pytest.mark.thorough
@pytest.mark.parametrize(("factors", "halved"), [([0.0, 100.0], False), ([90.0, 100.0], True)])
def test_under_paper_the_dominance_control_backtracks_only_from_a_dominated_point(factors, halved):
    """The first step is to 0.4. It raises the second objective, and the first if that is curved too."""
    problem = jdfo.Problem(quartics, [-2], [2], params=np.array(factors))
    solver = jdfo.DirectedSearch(gradients=True, paper=True, control="dominance")
    x = jdfo.minimize(problem, solver, budget=4, x0=[0]).history.x[:, 0]
    first, second = x[x != 0][0], x[np.flatnonzero(x)[0] + 1]
    assert first == pytest.approx(0.4)
    assert (second == pytest.approx(0.2)) == halved


def linear(x, slopes):
    return slopes @ x


@pytest.mark.thorough
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("second", [[-0.6, -1], [-1, -0.3]], ids=["at 48 degrees", "nearly parallel"])
def test_a_zig_follows_the_second_objectives_level_set_and_a_zag_the_firsts(second):
    problem = jdfo.Problem(linear, [0, 0], [1, 1], params=np.array([[1.0, 0.2], second]))
    solver = jdfo.Zigzag(gradients=True, paper=True)
    f = jdfo.minimize(problem, solver, budget=20, x0=[0, 0]).history.f
    across, down = np.diff(f, axis=0).T
    # A zig leaves from a zag's end, which is the point before it unless a longer trial step came between.
    changes = np.stack([f[2:-1] - f[1:-2], f[2:-1] - f[:-3]])
    zigs = 1 + np.flatnonzero(np.any((changes[..., 0] > 1e-3) & (np.abs(changes[..., 1]) < 1e-6), axis=0))
    assert len(zigs) >= 2
    assert np.all(down[zigs + 1] < 0)
    np.testing.assert_allclose(across[zigs + 1], 0, atol=1e-3)


def test_the_hill_climber_follows_the_rules_of_its_source():
    """Each point is a neighbour, a step on a line of descent, or a sidestep along their signed mean."""
    _, seen = solve_logged(two_spheres, jdfo.HCS(paper=True, cache=False), x0=[-1.0, 1.5], budget=300)
    here, tried, move, sidesteps, lines = seen[1], [], None, 0, 0
    for x in seen[2:]:
        change, offset = np.subtract(two_spheres(x), two_spheres(here)), x - here
        if len(tried) == 5:
            mean = np.sum(tried, axis=0)
            np.testing.assert_allclose(
                offset / np.linalg.norm(offset), mean / np.linalg.norm(mean), atol=1e-9
            )
            here, tried, sidesteps = x, [], sidesteps + 1
            if sidesteps == 3:
                break
        elif move is not None:
            np.testing.assert_allclose(offset, move, atol=1e-12)
            here, move, tried, lines = (
                (x, 2 * move, [], lines + 1) if np.all(change < 0) else (here, None, tried, lines)
            )
        else:
            assert np.abs(offset).max() <= 0.05 * 4
            if np.all(change < 0):
                here, move, tried = x, offset, []
            elif np.all(change > 0):
                move = -offset
            else:
                tried.append(-np.sign(change[0]) * offset / np.linalg.norm(offset))
    assert sidesteps == 3
    assert lines > 0
