"""The orbit transfer, against Hohmann's formula, numerical integration and the reference values."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jdfo import problems
from jdfo.problems._lambert import arc
from tests.problems.evaluation import evaluate, read_shared, uniform

pytestmark = pytest.mark.usefixtures("x64")
MU, LOW, HIGH = 398_600.0, 7000.0, 42_164.0
TRANSFER = problems.get("three-impulse")


def test_a_hohmann_transfer_split_by_a_null_impulse():
    a, e = (LOW + HIGH) / 2, (HIGH - LOW) / (HIGH + LOW)
    rate, low_rate, high_rate = np.sqrt(MU / np.array([a, LOW, HIGH]) ** 3)
    flight = np.pi / rate
    wait = (high_rate * flight + np.pi) / (low_rate - high_rate)
    quarter = (np.arccos(e) - e * np.sqrt(1 - e**2)) / rate
    x = [wait / 3600, quarter / 3600, a * (1 - e**2), np.pi / 2, (flight - quarter) / 3600]
    (f,), (g,) = evaluate(TRANSFER, np.array([x]))
    cost = low_rate * LOW * (np.sqrt(HIGH / a) - 1) + high_rate * HIGH * (1 - np.sqrt(LOW / a))
    np.testing.assert_allclose(f, [(wait + flight) / 3600, cost], rtol=1e-12)
    np.testing.assert_allclose(g[:3], [e - 1, e - 1, 1 - LOW / 6571], rtol=1e-11)


def test_arcs_arrive_where_integration_does():
    """Ellipses, hyperbolas, half a turn, the long way round, and the parabola where the formula changes."""
    parabola = np.sqrt((2 * LOW) ** 3 / MU) / 2 * (1 + 1 / 3)
    cases = [
        (LOW, HIGH, 2.0, 9000), (LOW, 12_000, 0.7, 300), (LOW, 25_000, np.pi, 10_800), (LOW, 7010, 4.8, 4320),
        (1e5, HIGH, 5.0, 70_000), (LOW, 7010, 0.01, 5000), (LOW, 2 * LOW, np.pi / 2, parabola),
    ]  # fmt: skip
    arcs = jax.device_get(jax.jit(jax.vmap(lambda case: arc(MU, *case)))(np.array(cases)))
    assert arcs.eccentricity[-1] == pytest.approx(1, abs=1e-12)

    def motion(_, state):
        radius, _, radial, transverse = state
        return (
            radial,
            transverse / radius,
            transverse**2 / radius - MU / radius**2,
            -radial * transverse / radius,
        )

    for i, (start, end, angle, time) in enumerate(cases):
        times = np.linspace(0, time, 5000)
        path = solve_ivp(
            motion, (0, time), [start, 0, *arcs.departure[i]], "DOP853", times, rtol=1e-12, atol=1e-12
        ).y
        np.testing.assert_allclose(path[:, -1], [end, angle, *arcs.arrival[i]], rtol=1e-8, atol=1e-9)
        assert arcs.least_radius[i] == pytest.approx(path[0].min(), rel=1e-5)


def test_it_agrees_with_the_reference_values():
    reference = read_shared("problems/three_impulse.json")
    np.testing.assert_array_equal([TRANSFER.lower, TRANSFER.upper], [reference["lower"], reference["upper"]])
    f, g = evaluate(TRANSFER, np.array([point["x"] for point in reference["oracle"]]))
    np.testing.assert_allclose(f, [[p["total_time"], p["total_dv"]] for p in reference["oracle"]], rtol=1e-12)
    np.testing.assert_allclose(g, [point["g"] for point in reference["oracle"]], atol=1e-12)
    for problem, key in (TRANSFER, "front"), (problems.get("three-impulse-bounds"), "front_bounds_only"):
        points = np.array(reference[key]["points"])
        f, g = evaluate(problem, points[:, :5])
        np.testing.assert_allclose(f, points[:, 5:], rtol=1e-10)
        assert np.all(g <= 1e-9)


def test_derivatives_agree_with_differences():
    def outputs(x):
        return jnp.concatenate(TRANSFER.fun(x)[:2])

    x, width = uniform(TRANSFER, 20), TRANSFER.upper - TRANSFER.lower
    ahead, behind = (
        np.hstack(evaluate(TRANSFER, (x[:, None] + step * np.diag(width)).reshape(-1, 5)))
        for step in (1e-7, -1e-7)
    )
    differences = (ahead - behind).reshape(20, 5, 6).transpose(0, 2, 1) / 2e-7
    exact = jax.jit(jax.vmap(jax.jacfwd(outputs)))(x) * width
    np.testing.assert_allclose(exact, differences, rtol=1e-5, atol=1e-5)


def test_a_second_arc_of_no_angle_is_undefined():
    angle = 2 * 3600 * np.sqrt(MU / HIGH**3)
    f, _ = evaluate(TRANSFER, np.array([[0, 1, 20_000, angle, 1], [0, 1, 20_000, angle - 1e-3, 1]]))
    assert np.isnan(f[:, 1]).tolist() == [True, False]
