"""Lambert's problem in the plane: the Keplerian arc that joins two radii through an angle in a given time.

The formulation is Lancaster and Blanchard's, as given by D. Izzo, Revisiting Lambert's problem, Celestial
Mechanics and Dynamical Astronomy 121 (2015) 1-15. Arcs are prograde, of less than one revolution.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_NEWTON_ITERATIONS = 24
# A Newton step this small is taken even if rounding puts it just outside the bracket.
_CONVERGED_STEP = 1e-3
# log(1 + x) lies within this of zero for flights from a millionth to 1e9 times the parabola's.
_BRACKET = 14.0
# For an argument smaller than this, the hypergeometric series is used, to avoid cancellation.
_SERIES_RANGE = 0.25
_SERIES = np.cumprod([1.0, *((3 + k) / (2.5 + k) for k in range(30))])


class Arc(NamedTuple):
    """The velocities at both ends, each radial and then transverse, and the shape of the conic."""

    departure: Array
    arrival: Array
    eccentricity: Array
    least_radius: Array


def _flight_time(x: Array, lam: Array, c_over_s: Array) -> Array:
    """In units of sqrt(s^3 / 2 mu). `c_over_s` is 1 - lam^2."""
    y = jnp.sqrt(c_over_s + (lam * x) ** 2)
    eta = jnp.where(lam * x > 0, c_over_s / (y + jnp.abs(lam * x)), y - lam * x)
    argument = (1 - lam - x * eta) / 2
    near = jnp.abs(argument) < _SERIES_RANGE
    series = jnp.polyval(jnp.asarray(_SERIES[::-1], x.dtype), jnp.where(near, argument, 0), unroll=32)
    energy = jnp.where(near, 1, (1 - x) * (1 + x))
    root = jnp.sqrt(jnp.abs(energy))
    psi = jnp.where(energy > 0, jnp.arctan2(eta * root, x * y + lam * energy), jnp.arcsinh(eta * root))
    return jnp.where(near, 2 / 3 * eta**3 * series + 2 * lam * eta, (psi / root - x + lam * y) / energy)


def _solve(time: Array, lam: Array, c_over_s: Array) -> Array:
    """The x with that flight time. Safeguarded Newton on log-log axes, where it is nearly linear."""

    def newton(u: Array, time: Array, lam: Array, c_over_s: Array) -> Array:
        def residual(u: Array) -> Array:
            return jnp.log(_flight_time(jnp.expm1(u), lam, c_over_s) / time)

        value, slope = jax.jvp(residual, (u,), (jnp.ones_like(u),))
        return u - value / jax.lax.stop_gradient(slope)

    def iterate(_: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        u, low, high = carry
        trial = newton(u, *jax.lax.stop_gradient((time, lam, c_over_s)))
        low, high = jnp.where(trial > u, u, low), jnp.where(trial < u, u, high)
        accepted = ((trial > low) & (trial < high)) | (jnp.abs(trial - u) < _CONVERGED_STEP)
        return jnp.where(accepted, trial, (low + high) / 2), low, high

    zero = jnp.zeros_like(time)
    root = jax.lax.fori_loop(0, _NEWTON_ITERATIONS, iterate, (zero, zero - _BRACKET, zero + _BRACKET))[0]
    # Implicit differentiation: one more step, from a constant, has the derivative of the exact solution.
    return jnp.expm1(newton(root, time, lam, c_over_s))


def arc(mu: float, start: Array, end: Array, angle: Array, time: Array) -> Arc:
    """The arc from the radius `start` to `end`, through an `angle` between 0 and 2 pi."""
    across = 2 * jnp.sqrt(start * end) * jnp.sin(angle / 2)
    chord = jnp.hypot(start - end, across)
    s = (start + end + chord) / 2
    lam = jnp.sqrt(start * end) * jnp.cos(angle / 2) / s
    x = _solve(time * jnp.sqrt(2 * mu / s) / s, lam, chord / s)
    y, gamma, kappa = jnp.sqrt(chord / s + (lam * x) ** 2), jnp.sqrt(mu * s / 2), (start - end) / chord
    momentum = gamma * across / chord * (y + lam * x)
    departure = jnp.stack([gamma * (lam * y - x - kappa * (lam * y + x)), momentum]) / start
    arrival = jnp.stack([-gamma * (lam * y - x + kappa * (lam * y + x)), momentum]) / end

    semi_latus = momentum**2 / mu
    e_cos, e_sin = semi_latus / start - 1, momentum * departure[0] / mu
    eccentricity, anomaly = jnp.hypot(e_cos, e_sin), jnp.arctan2(e_sin, e_cos) % (2 * np.pi)
    periapsis = semi_latus / (1 + eccentricity)
    least = jnp.where(anomaly + angle >= 2 * np.pi, periapsis, jnp.minimum(start, end))
    return Arc(departure=departure, arrival=arrival, eccentricity=eccentricity, least_radius=least)
