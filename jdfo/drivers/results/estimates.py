"""The means of noisy objectives at the evaluated points, estimated by a Gaussian process of each."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.space import Space
from jdfo.parts import gaussian_process
from jdfo.parts.gaussian_process import GaussianProcess, Hyperparameters

_MIN_POINTS = 6  # with fewer, the noise cannot be told from the signal
_FIT_SIZES = 127, 511  # a fit takes the newest points, padded to one of these sizes
_FITS = 6  # each moves the hyperparameters a few steps
_NEGLIGIBLE_NOISE = (
    0.05  # an objective is exact if its repeats agree and its noise is below this share of its spread
)


class Estimates(NamedTuple):
    means: np.ndarray
    standard_errors: np.ndarray


def estimate_means(space: Space, x: np.ndarray, f: np.ndarray) -> Estimates:
    """For points in the user's units, oldest first. Repeats of a point get the same estimate."""
    if len(x) < _MIN_POINTS:
        return Estimates(f, np.full_like(f, np.nan))
    size = next((size for size in _FIT_SIZES if size >= len(x)), _FIT_SIZES[-1])
    designs, firsts, design_of = np.unique(x, axis=0, return_index=True, return_inverse=True)
    older, newest = slice(None, -size), slice(-size, None)
    means, errors = np.empty_like(f), np.empty_like(f)
    for column, y in enumerate(f.T):
        mean, deviation, noise = _regression(space, x[newest], y[newest], size, designs)
        # A value that the fit left out still counts for its own point.
        counts = np.bincount(design_of[older], minlength=len(designs))
        residuals = np.bincount(design_of[older], y[older] - mean[design_of[older]], len(designs))
        ratio = (deviation / noise) ** 2
        mean, deviation = (
            mean + ratio * residuals / (1 + ratio * counts),
            deviation / np.sqrt(1 + ratio * counts),
        )
        repeats_agree = len(designs) < len(x) and np.array_equal(y, y[firsts][design_of])
        if np.ptp(y) == 0 or (repeats_agree and np.median(noise) < _NEGLIGIBLE_NOISE * y.std()):
            mean, deviation = y[firsts], np.zeros(len(designs))
        usable = np.isfinite(mean + deviation)[design_of]
        means[:, column] = np.where(usable, mean[design_of], y)
        errors[:, column] = np.where(usable, deviation[design_of], np.nan)
    return Estimates(means, errors)


def _regression(space: Space, x: np.ndarray, y: np.ndarray, size: int, at: np.ndarray) -> np.ndarray:
    """The mean, its standard deviation and that of the noise, each `at` every row."""

    def padded(rows: np.ndarray) -> np.ndarray:
        return np.resize(rows, (size, *rows.shape[1:])).astype(space.dtype)

    with jax.enable_x64(space.dtype == np.float64):
        model = _fit(space, padded(x), padded(y), np.arange(size) < len(x))
        pieces = [
            _predict(space, model, padded(at[first : first + size])) for first in range(0, len(at), size)
        ]
    return np.hstack(pieces).astype(np.float64)[:, : len(at)]


@jax.jit
def _fit(space: Space, x: Array, y: Array, known: Array) -> GaussianProcess:
    x, none = space.from_user(x), jnp.zeros_like(known)

    def again(
        _: Array, last: tuple[GaussianProcess, Hyperparameters]
    ) -> tuple[GaussianProcess, Hyperparameters]:
        return gaussian_process.fit(space, x, y, known, none, last[1], noisy=True)

    return jax.lax.fori_loop(
        0, _FITS, again, (GaussianProcess.unfitted(space, x), Hyperparameters.first(space))
    )[0]


@jax.jit
def _predict(space: Space, model: GaussianProcess, x: Array) -> Array:
    (mean, deviation), warping = model.predict(space, space.from_user(x)), model.warping
    # Noise that is normal after a logarithm moves the mean away from the median.
    y = warping.backward(mean + warping.sign * warping.deviation * model.noise**2 / 2)
    slope = jnp.abs(y - warping.origin) * warping.deviation
    return jnp.stack([y, slope * deviation, slope * model.noise])
