import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jdfo
from jdfo import metrics
from jdfo.metrics import masked
from report_speed import fronts

A, ALL = np.array([[1, 3], [2, 2], [3, 1]]), np.ones(3, bool)


@pytest.fixture(autouse=True)
def _strict():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


def measures(module, front, reference, targets, extremes):
    return (
        module.hypervolume(*front, reference),
        module.igd_plus(*front, targets),
        module.gamma(*front),
        module.gamma(*front, extremes),
        module.delta(*front),
        module.delta(*front, extremes),
    )


def cases(m, dtype):
    """Fronts of 0 to 12 points, half of them on a coarse grid, with failed rows and with garbage around."""
    rng = np.random.default_rng(m)
    f = rng.uniform(-2, 2, (104, 12, m))
    f[::2] = f[::2].round()
    f[::5, :, 0] = 1
    mask = rng.permuted(np.arange(12) < np.arange(104)[:, None] % 13, axis=1)
    spoiled = rng.random(f.shape) < 0.03
    f[spoiled] = rng.choice([np.nan, np.inf, -np.inf], spoiled.sum())
    f[~mask] = rng.choice([np.nan, np.inf, -np.inf, -3e38, 3e38, -5], f[~mask].shape)
    targets = np.vstack([rng.uniform(-3, 0, (70, m)), np.full(m, np.nan)])
    extremes = np.array([[-1.0] * m, [1.5] * m])
    return f.astype(dtype), mask, (np.ones(m), targets, extremes)


batched = jax.jit(jax.vmap(lambda f, mask, rest: measures(masked, (f, mask), *rest), (0, 0, None)))


@pytest.mark.parametrize(("m", "dtype"), [(1, "float32"), (2, "float32"), (3, "float32"), (3, "float64")])
def test_agrees_with_the_host_under_jit_and_vmap(m, dtype):
    f, mask, rest = cases(m, dtype)
    # With two objectives, float32 fronts meet float64 arguments.
    with jax.enable_x64(dtype == "float64" or m == 2):
        values = batched(f, mask, rest)
    assert {value.dtype.name for value in values} == {dtype}
    expected = [measures(metrics, (rows[held],), *rest) for rows, held in zip(f, mask, strict=True)]
    tolerance = 20 * np.finfo(dtype).eps
    np.testing.assert_allclose(
        np.transpose(values), expected, rtol=tolerance, atol=tolerance, equal_nan=False
    )


def test_a_large_front_against_moocore_in_linear_memory(x64):
    f, mask, reference = np.random.default_rng(0).dirichlet(np.ones(3), 2000), np.ones(2000, bool), np.ones(3)
    compiled = jax.jit(masked.hypervolume).lower(f, mask, reference).compile()
    assert float(compiled(f, mask, reference)) == pytest.approx(moocore.hypervolume(f, ref=reference), 1e-12)
    assert compiled.memory_analysis().temp_size_in_bytes < 20 * f.nbytes


def test_integers_and_traced_lists():
    rest = [3.5, 4], [[0, 0], [1, 2.5]], ([0, 0], [4, 6.5])
    values = jax.jit(lambda front, rest: measures(masked, front, *rest))((A, [True] * 3), rest)
    np.testing.assert_allclose(values, measures(metrics, (A,), *rest), rtol=1e-6)


@pytest.mark.parametrize("capacity", [0, 1])
def test_the_smallest_capacities(capacity):
    f, rest = A[:capacity], ([4, 4], [[0, 0]], ([0, 0], [4, 4]))
    np.testing.assert_allclose(
        measures(masked, (f, ALL[:capacity]), *rest), measures(metrics, (f,), *rest), rtol=1e-6
    )


@pytest.mark.parametrize("m", [2, 3])
def test_lowers_for_cuda(m):
    module = jax.export.export(batched, platforms=["cuda"])(*cases(m, "float32")).mlir_module()
    assert "stablehlo.sort" in module
    assert "f64" not in module


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: masked.hypervolume(A, ALL, [4]), "reference has shape"),
        (lambda: masked.hypervolume(A, ALL, [4, np.inf]), "reference must hold one finite"),
        (lambda: masked.gamma(A[None], ALL), "f has shape.*vmap"),
        (lambda: masked.gamma([[1, 2], [3]], ALL), "f must have rows of one length"),
        (lambda: masked.gamma([["a", "b"]], [True]), "f must hold real"),
        (lambda: masked.gamma(A, ALL[:2]), "mask has shape"),
        (lambda: masked.gamma(A, jnp.arange(3)), "mask.*int32"),
        (lambda: masked.delta(A, ALL, ([4, 4], [0, 0])), "extremes must be"),
        (lambda: jax.jit(masked.delta)(A, ALL, ([0], [4])), "extremes has shape"),
        (lambda: jax.jit(masked.delta)(A, ALL, ([0], [4, 4])), "extremes must be"),
        (lambda: masked.igd_plus(A, ALL, [[1, 2, 3]]), "reference_front has shape"),
    ],
)
def test_an_error_names_the_argument(call, message):
    with pytest.raises(jdfo.InputError, match=message):
        call()


@pytest.mark.parametrize(("m", "k"), [(4, 200), (10, 20)])
def test_the_estimate_for_many_objectives_is_within_one_percent(m, k):
    f, reference = np.stack([*fronts(m, k).values()] * 2).astype("float32"), np.full(m, 1.1)
    mask = np.random.default_rng(0).random(f.shape[:2]) < np.linspace(0, 1, len(f))[:, None]
    f[~mask], f[-1, 0, 0] = -np.inf, np.nan
    estimates = jax.jit(jax.vmap(masked.hypervolume, (0, 0, None)))(f, mask, reference)
    exact = [metrics.hypervolume(rows[held], reference) for rows, held in zip(f, mask, strict=True)]
    assert exact[0] == 0
    np.testing.assert_allclose(estimates, exact, rtol=0.01)


def test_the_estimate_has_the_gradient_of_the_volume():
    f, reference = np.array([[0.0, 0, 0.5, 0.5], [0.5, 0.5, 0, 0], [np.nan] * 4]), np.ones(4)
    gradient = jax.grad(masked.hypervolume)(f, np.array([True, True, False]), reference)
    expected = [[-0.25, -0.25, -0.375, -0.375], [-0.375, -0.375, -0.25, -0.25], [0] * 4]
    np.testing.assert_allclose(gradient, expected, rtol=0.03)
