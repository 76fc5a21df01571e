"""A rendezvous from a low to a geostationary orbit, with three impulses and two Keplerian arcs."""

import math

import jax
import jax.numpy as jnp

from jdfo.core.errors import InputError
from jdfo.core.output import Output
from jdfo.problems._definition import Definition, bind, like
from jdfo.problems._lambert import arc
from jdfo.problems._sources import MINISCI_AVANZINI

# In km and seconds: the Earth's gravitational parameter, the two orbits' radii, and the least safe radius.
_MU, _LOW, _HIGH, _SAFE_RADIUS, _HOUR = 398_600.0, 7000.0, 42_164.0, 6571.0, 3600.0
_LOW_RATE, _HIGH_RATE = math.sqrt(_MU / _LOW**3), math.sqrt(_MU / _HIGH**3)
# A second arc within this angle of no turn, or of a whole one, is undefined.
_MIN_ANGLE = 1e-5
_BOX = [(0, 1.62), (0.03, 21.54), (7010, 105_410), (0.01, 2 * math.pi - 0.01), (0.03, 21.54)]


def _transfer(x: jax.Array, constrained: bool) -> jax.Array | Output:
    wait, first_time, radius, first_angle, second_time = x
    time = wait + first_time + second_time
    second_angle = (_HOUR * (_HIGH_RATE * time - _LOW_RATE * wait) - first_angle) % (2 * math.pi)
    radii = jnp.stack([like(x, _LOW), radius, like(x, _HIGH)])
    angles, times = jnp.stack([first_angle, second_angle]), _HOUR * jnp.stack([first_time, second_time])
    arcs = jax.vmap(arc, (None, 0, 0, 0, 0))(_MU, radii[:-1], radii[1:], angles, times)
    before = jnp.concatenate([like(x, [[0, _LOW_RATE * _LOW]]), arcs.arrival])
    after = jnp.concatenate([arcs.departure, like(x, [[0, _HIGH_RATE * _HIGH]])])
    impulses = jnp.hypot(*(after - before).T)
    defined = jnp.abs(second_angle - math.pi) < math.pi - _MIN_ANGLE
    f = jnp.stack([time, jnp.where(defined, impulses.sum(), jnp.nan)])
    if not constrained:
        return f
    return Output(f, jnp.concatenate([arcs.eccentricity - 1, 1 - arcs.least_radius / _SAFE_RADIUS]))


def three_impulse(constrained: bool = True) -> Definition:
    if not isinstance(constrained, bool):
        raise InputError(f"constrained must be True or False, not {constrained!r}.")
    note = "The final radius is 42,164 km, not the thesis's 42,000, and the time includes the wait."
    if constrained:
        note += " No source gives the limits on eccentricity (1) and radius (6,571 km); they are jdfo's."
    formula = bind(_transfer, constrained)
    return Definition(formula, _BOX, MINISCI_AVANZINI, constraints=4 * constrained, note=note)
