"""The Gaussian process, its warpings and the expected gain, against NumPy, SciPy and exact hypervolumes."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import gamma
from scipy.stats import norm, truncnorm

import jdfo
from jdfo.core.space import make_space
from jdfo.jaxutils.rng import CounterRNG
from jdfo.parts import gaussian_process
from jdfo.parts.expected_gain import Rays, normal_draws
from jdfo.parts.gaussian_process import Hyperparameters
from jdfo.parts.unfolding import thinnest, unfolded
from jdfo.parts.warping import Warpings

pytestmark = pytest.mark.usefixtures("x64")
ROWS = 60
X, ELSEWHERE = np.random.default_rng(0).random((2, ROWS, 2))


def square():
    return make_space(jnp.zeros(2), jnp.ones(2), (False,) * 2, (False,) * 2, None, True)


_fit = jax.jit(gaussian_process.fit, static_argnames="noisy")
_predict = jax.jit(gaussian_process.GaussianProcess.predict)


def fitted(y, known=40, pending=0, noisy=False):
    row, hyper = np.arange(ROWS), Hyperparameters.first(square())
    for _ in range(10):
        model, hyper = _fit(
            square(), X, np.where(row < known, y, np.nan), row < known, row >= ROWS - pending, hyper, noisy
        )
    return model


def predicted(model, x=ELSEWHERE):
    return np.array(model.warping.backward(_predict(model, square(), x)[0]))


def wavy(x):
    return np.sin(5 * x[:, 0]) + x[:, 1] * np.abs(x[:, 1] - 0.4)


def test_the_posterior_is_the_textbook_one():
    model = fitted(wavy(X))
    weights, bends, roughness = (
        np.exp(model.parameters[:2]),
        model.parameters[2:4],
        np.exp(model.parameters[4]),
    )
    bends = np.array(bends + np.where(bends < 0, -1, 1) / 256)

    def kernel(a, b):
        r = 5**0.5 * cdist(*(np.log1p(x * np.expm1(bends)) / bends * weights**0.5 for x in (a, b)))
        return 1 + (1 + r + r**2 / 3 + roughness) * np.exp(-r)

    gains = np.linalg.solve(kernel(X[:40], X[:40]), kernel(X[:40], ELSEWHERE))
    variance = model.variance * np.diag(kernel(ELSEWHERE, ELSEWHERE) - kernel(ELSEWHERE, X[:40]) @ gains)
    mean, deviation = _predict(model, square(), ELSEWHERE)
    np.testing.assert_allclose(mean, model.warping.forward(jnp.asarray(wavy(X)[:40])) @ gains, atol=1e-3)
    np.testing.assert_allclose(deviation, np.sqrt(variance), atol=1e-3)
    assert np.median(np.abs(predicted(model) - wavy(ELSEWHERE))) < 0.01


@pytest.mark.parametrize("factor", [1, -1, 1e-20, 1e20])
def test_a_power_law_over_six_decades_is_learned_in_any_unit(factor):
    def power_law(x):
        return factor * (0.03 + x[:, 0]) ** -3 * (0.05 + x[:, 1]) ** 1.5

    assert np.median(np.abs(predicted(fitted(power_law(X))) / power_law(ELSEWHERE) - 1)) < 0.02


def test_pending_points_keep_the_mean_and_lose_their_uncertainty():
    plain, waiting = (_predict(fitted(wavy(X), 15, pending), square(), X[-5:]) for pending in (0, 5))
    np.testing.assert_allclose(waiting[0], plain[0], atol=1e-6)
    assert np.all(waiting[1] < 0.1 * plain[1])


@pytest.mark.parametrize("cut", [lambda y: np.maximum(y, 0), lambda y: np.where(y > 0.3, 1e30, y)])
def test_values_at_a_floor_or_a_penalty_do_not_bend_the_rest(cut):
    def plane(x):
        return x[:, 0] + 0.5 * x[:, 1] - 0.7

    regular = cut(plane(ELSEWHERE)) == plane(ELSEWHERE)
    errors = np.abs(predicted(fitted(cut(plane(X)))) - plane(ELSEWHERE))
    assert np.median(errors[regular]) < 0.01


def test_a_yes_or_no_output_is_classified():
    def outside(x):
        return np.hypot(*(x - 0.5).T) - 0.35

    model, clear = fitted(np.sign(outside(X)), known=ROWS), np.abs(outside(ELSEWHERE)) > 0.05
    mean, deviation = _predict(model, square(), ELSEWHERE)
    likelihood = norm.cdf(
        np.sign(outside(ELSEWHERE)) * (mean - model.warping.forward(jnp.zeros(()))) / deviation
    )
    assert np.mean(likelihood[clear] > 0.5) > 0.95
    assert np.median(likelihood[clear]) > 0.9


def test_a_site_gives_its_cavity_the_moments_of_the_truncated_normal():
    sides, mean, variance = np.array([1.0, -1, 1]), np.array([-1.0, 0.3, 0.8]), np.array([0.5, 2, 1])
    sites = gaussian_process._Sites(jnp.zeros(3), jnp.ones(3))
    for _ in range(12):
        sites = gaussian_process._updated_sites(sites, sides, mean, variance)
    exact = truncnorm(-sides * mean / variance**0.5, np.inf, sides * mean, variance**0.5)
    product = 1 / (1 / variance + 1 / sites.variances)
    np.testing.assert_allclose(product, exact.var(), rtol=2e-3)
    np.testing.assert_allclose(
        product * (mean / variance + sites.offsets / sites.variances), sides * exact.mean(), rtol=5e-3
    )


def test_the_noise_is_estimated_and_averaged_out():
    model = fitted(X[:, 0] + np.random.default_rng(1).normal(0, 0.1, ROWS), known=ROWS, noisy=True)
    noise = np.ptp(model.warping.backward(jnp.array([-0.5, 0.5]) * model.noise))
    assert noise == pytest.approx(0.1, rel=0.3)
    assert np.abs(predicted(model) - ELSEWHERE[:, 0]).mean() < 0.04


@pytest.mark.parametrize(
    "y", [[3, 3, 3, 3], [0, 0, 0, 0], [0, 1, 1, 1], [-1e300, 0, 1, 1e300], [1, 2, 4, 1e30]]
)
def test_degenerate_values_give_finite_warped_ones_in_their_order(y):
    warpings = jax.jit(functools.partial(Warpings.of, censoring=True))(np.array(y, float), np.ones(4, bool))
    assert np.all(np.isfinite(warpings.values))
    assert np.all(np.diff(warpings.values) >= 0)


@pytest.mark.parametrize("m", [2, 4])
def test_the_expected_gain_agrees_with_exact_hypervolumes(m):
    rng, reference = np.random.default_rng(m), np.full(m, 1.1)
    front, mean = rng.dirichlet(np.ones(m), 12), np.array([[0.7], [1.0]]) * np.full(m, 1 / m)

    def estimate(seed):
        counter = CounterRNG(seed, np.uint32(1)).next()
        rays = Rays.of(counter, jnp.asarray(reference), jnp.ones(m), jnp.asarray(front.T), jnp.ones(12, bool))
        return rays.expected_gain(mean.T[..., None] + 0.1 * normal_draws(counter, m, np.float64)[:, None])

    orthant = np.pi ** (m / 2) / gamma(m / 2 + 1) / 2**m
    found = orthant * jax.jit(jax.vmap(estimate))(np.arange(200, dtype=np.uint32)).mean(axis=0)
    draws = mean[:, None] + 0.1 * rng.normal(size=(2000, m))
    volumes = [[jdfo.metrics.hypervolume(np.vstack([front, f]), reference) for f in each] for each in draws]
    np.testing.assert_allclose(
        found, np.mean(volumes, axis=1) - jdfo.metrics.hypervolume(front, reference), rtol=0.1
    )


def test_the_signs_of_an_absolute_value_are_recovered_and_a_smooth_function_is_left_alone():
    steps = np.random.default_rng(0).uniform(-1, 1, (17, 4))
    h, inner = 0.2 + steps @ [1, -0.5, 0.3, 0.8] + 0.05 * np.sum(steps**2, axis=1), steps @ steps.T
    factor = cholesky(3000 * inner + inner**2 / 2 + 1e-3 * np.eye(17), lower=True)
    search = jax.jit(
        lambda sizes, centre: unfolded(
            steps, sizes, centre, solve_triangular(factor, np.eye(17), lower=True), 3000
        )
    )
    changes, found = search(np.abs(h), 0.2)
    assert found
    np.testing.assert_allclose(changes, h - 0.2, atol=1e-12)
    assert not search(h + 3, 3.2)[1]
    column, tolerance, thin = thinnest(jnp.column_stack([h, np.append(np.abs(h[1:]), 0) - 0.01]))
    assert (column, tolerance, thin) == (1, 0.01, True)
    assert not thinnest(jnp.asarray(h[:, None]))[2]
