"""The RE suite of engineering problems, as its authors define it after their corrections of 2021.

Where the original design problem has constraints, the last objective is the sum of their violations. The
formulas round integer and discrete variables, so they have a value everywhere in the box.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jdfo.problems import _re_fronts
from jdfo.problems._definition import Definition, Scalars, like
from jdfo.problems._fronts import curve, image_of, image_of_paths, pieces, surface
from jdfo.problems._sources import TANABE_ISHIBUCHI

_ROOT_2 = math.sqrt(2)
_BAR_AREAS = (
    0.2, 0.31, 0.4, 0.44, 0.6, 0.62, 0.79, 0.8, 0.88, 0.93, 1.0, 1.2, 1.24, 1.32, 1.4, 1.55, 1.58, 1.6, 1.76,
    1.8, 1.86, 2.0, 2.17, 2.2, 2.37, 2.4, 2.48, 2.6, 2.64, 2.79, 2.8, 3.0, 3.08, 3.1, 3.16, 3.41, 3.52, 3.6,
    3.72, 3.95, 3.96, 4.0, 4.03, 4.2, 4.34, 4.4, 4.65, 4.74, 4.8, 4.84, 5.0, 5.28, 5.4, 5.53, 5.72, 6.0, 6.16,
    6.32, 6.6, 7.11, 7.2, 7.8, 7.9, 8.0, 8.4, 8.69, 9.0, 9.48, 10.27, 11.0, 11.06, 11.85, 12.0, 13.0, 14.0,
    15.0,
)  # fmt: skip
# The standard gauges from the suite's lower bound, 0.09, upwards.
_WIRE_DIAMETERS = (
    0.092, 0.105, 0.12, 0.135, 0.148, 0.162, 0.177, 0.192, 0.207, 0.225, 0.244, 0.263, 0.283, 0.307, 0.331,
    0.362, 0.394, 0.4375, 0.5,
)  # fmt: skip
_GEAR_RATIO, _TEETH = 6.931, (12, 60)
# Of the car's two materials, the barrier's height and the position of the impact.
_CRASH_MEANS, _CRASH_DEVIATIONS = (0.345, 0.192, 0, 0), (0.006, 0.006, 10, 10)


def _violation(*constraints: jax.Array) -> jax.Array:
    """The total by which the values exceed zero."""
    return jnp.sum(jnp.maximum(jnp.stack(constraints), 0))


def _nearest(value: jax.Array, listed: tuple[float, ...]) -> jax.Array:
    values = like(value, listed)
    return values[jnp.argmin(abs(values - value))]


def _four_bar_truss(x: jax.Array) -> Scalars:
    a, b, c, d = x
    volume = 200 * (2 * a + _ROOT_2 * b + jnp.sqrt(c) + d)
    return volume, 0.02 * (1 / a + _ROOT_2 / b - _ROOT_2 / c + 1 / d)


def _concrete_beam(x: jax.Array) -> Scalars:
    area, width, depth = _nearest(x[0], _BAR_AREAS), x[1], x[2]
    strength = area * depth - 7.735 * area**2 / width
    return 29.4 * area + 0.6 * width * depth, _violation(180 - strength, depth / width - 4)


def _pressure_vessel(x: jax.Array) -> Scalars:
    (shell, head), (radius, length) = jnp.round(x[:2]) / 16, x[2:]
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    welding = shell**2 * (3.1661 * length + 19.84 * radius)
    volume = math.pi * radius**2 * (length + 4 / 3 * radius)
    return material + welding, _violation(
        0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume
    )


def _hatch_cover(x: jax.Array) -> Scalars:
    flange, height = x
    bending, shear, buckling = 4500 / (flange * height), 1800 / height, 7000 * flange**2
    deflection = 5.62 / (7 * flange * height**2)
    violation = _violation(bending / 700 - 1, shear / 450 - 1, deflection / 1.5 - 1, bending / buckling - 1)
    return flange + 120 * height, violation


def _coil_spring(x: jax.Array) -> Scalars:
    coils, diameter, wire = jnp.round(x[0]), x[1], _nearest(x[2], _WIRE_DIAMETERS)
    load, preload, index = 1000, 300, diameter / wire
    stress = 8 * load * index / (math.pi * wire**2) * ((index - 0.25) / (index - 1) + 0.615 / index)
    compliance = 8 * coils * index**3 / (11.5e6 * wire)
    free_length = load * compliance + 1.05 * (coils + 2) * wire
    # The source has one more constraint, which the definition of the free length makes an identity.
    violation = _violation(
        stress - 189_000, free_length - 14, 3 - index, preload * compliance - 6,
        (load - preload) * compliance - 1.25,
    )  # fmt: skip
    return math.pi**2 / 4 * diameter * wire**2 * (coils + 2), violation


def _two_bar_truss(x: jax.Array) -> Scalars:
    first, second, height = x
    long, short = jnp.sqrt(16 + height**2), jnp.sqrt(1 + height**2)
    volume, stress = first * long + second * short, 20 * long / (first * height)
    return volume, stress, _violation(volume - 0.1, stress - 1e5, 80 * short / (second * height) - 1e5)


def _welded_beam(x: jax.Array) -> Scalars:
    weld, length, height, width = x
    load, overhang, young, rigidity = 6000, 14, 30e6, 12e6
    cost = 1.10471 * weld**2 * length + 0.04811 * height * width * (overhang + length)
    deflection = 4 * load * overhang**3 / young / (width * height**3)

    throat_area = _ROOT_2 * weld * length
    radius = jnp.sqrt(length**2 + (weld + height) ** 2) / 2
    # Twice that of the catalogue's welded-beam, whose buckling load differs a little too.
    polar_moment = 2 * throat_area * (length**2 / 12 + (weld + height) ** 2 / 4)
    direct, torsional = load / throat_area, load * (overhang + length / 2) * radius / polar_moment
    shear = jnp.sqrt(direct**2 + torsional**2 + direct * torsional * length / radius)
    bending = 6 * load * overhang / (width * height**2)
    reduction = 1 - height * math.sqrt(young / rigidity) / (4 * overhang)
    buckling_load = 4.013 * young / (6 * overhang**2) * height * width**3 * reduction
    return cost, deflection, _violation(shear - 13_600, bending - 30_000, weld - width, load - buckling_load)


def _disc_brake(x: jax.Array) -> Scalars:
    inner, outer, force, surfaces = x
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    torque = force * surfaces * cubes / squares
    violation = _violation(
        20 - (outer - inner), force / (3.14 * squares) - 0.4, 2.22e-3 * force * cubes / squares**2 - 1,
        900 - 0.0266 * torque,
    )  # fmt: skip
    return 4.9e-5 * squares * (surfaces - 1), 9.82e6 / torque, violation


def _crashworthiness(x: jax.Array) -> Scalars:
    a, b, c, d, e = x
    mass = 1640.2823 + 2.3573285 * a + 2.3220035 * b + 4.5688768 * c + 7.7213633 * d + 4.4559504 * e
    acceleration = (
        6.5856 + a * (1.15 - 0.1106 * a - 0.3695 * d + 0.0861 * e) + b * (0.3628 * d - 1.0427)
        + c * (0.9738 - 0.3437 * c) + d * (0.8364 + 0.1764 * d)
    )  # fmt: skip
    intrusion = (
        -0.0551 + a * (0.0181 - 0.0073 * b) + b * (0.1024 - 0.0241 * b + 0.024 * c - 0.0118 * d)
        + c * (0.0421 - 0.0204 * d - 0.008 * e) + 0.0109 * d**2
    )  # fmt: skip
    return mass, acceleration, intrusion


def _speed_reducer(x: jax.Array) -> Scalars:
    face, module, teeth, lengths, diameters = x[0], x[1], jnp.round(x[2]), x[3:5], x[5:]
    pitch = module * teeth
    gears = 0.7854 * face * module**2 * (10 / 3 * teeth**2 + 14.933 * teeth - 43.0934)
    shafts = jnp.sum(diameters**2 * (7.477 * diameters + 0.7854 * lengths - 1.508 * face))
    stresses = jnp.sqrt((745 * lengths / pitch) ** 2 + like(x, [1.69e7, 1.575e8])) / (0.1 * diameters**3)
    violation = _violation(
        1 / (face * module * pitch) - 1 / 27, 1 / (face * pitch**2) - 1 / 397.5,
        pitch - 40, face / module - 12, 5 - face / module,
        *(lengths**3 / (pitch * diameters**4) - 1 / 1.93),
        *(1.9 + like(x, [1.5, 1.1]) * diameters - lengths),
        *(stresses - like(x, [1300, 1100])),
    )  # fmt: skip
    return gears + shafts, stresses[0], violation


def _gear_train(x: jax.Array) -> Scalars:
    teeth = jnp.round(x)
    error = abs(_GEAR_RATIO - teeth[2] * teeth[3] / (teeth[0] * teeth[1]))
    return error, jnp.max(teeth), _violation(error / _GEAR_RATIO - 0.5)


def _rocket_injector(x: jax.Array) -> Scalars:
    a, h, o, t = x  # the flow's angle, the areas for hydrogen and for oxygen, and the tip's thickness
    face_temperature = (
        0.692 + a * (0.477 - 0.167 * a - 0.0129 * h - 0.0634 * o - 0.0521 * t)
        + h * (-0.687 + 0.0796 * h - 0.0257 * o + 0.00156 * t)
        + o * (-0.08 + 0.0877 * o + 0.00198 * t) + t * (-0.065 + 0.0184 * t)
    )  # fmt: skip
    combustion_length = (
        0.153 + a * (-0.322 + 0.175 * a + 0.0185 * h - 0.251 * o + 0.0134 * t)
        + h * (0.396 - 0.0701 * h + 0.179 * o + 0.0296 * t)
        + o * (0.424 + 0.015 * o + 0.0752 * t) + t * (0.0226 + 0.0192 * t)
    )  # fmt: skip
    tip_temperature = (
        0.37 + a * (-0.205 - 0.135 * a + 0.0141 * h + 0.208 * o + 0.353 * t)
        + h * (0.0307 + 0.0998 * h - 0.0301 * o) + o * (0.108 - 0.226 * o - 0.0497 * t)
        + t * (1.019 - 0.423 * t) + a**2 * (0.202 * h - 0.281 * o) - h**2 * (0.342 * a + 0.245 * o)
        + 0.281 * h * o * (o - a) - 0.184 * a * t**2
    )  # fmt: skip
    return face_temperature, combustion_length, tip_temperature


def _car_weight(x: jax.Array, beam_weight: float) -> jax.Array:
    return 1.98 + jnp.sum(like(x, [4.9, 6.67, 6.98, 4.01, beam_weight, 1e-5, 2.73]) * x)


def _side_impact(x: jax.Array) -> Scalars:
    a, b, c, d, e, f, g = x
    pubic_force = 4.72 - 0.5 * d - 0.19 * b * c
    pillar_speed, door_speed = 10.58 - b * (0.674 * a + 0.67275), 16.45 - 0.489 * c * g - 0.843 * e * f
    abdomen_load = 1.16 - 0.3717 * b * d - 0.0092928 * c
    viscous_criteria = (
        0.261 - a * (0.06486 + 0.0159 * b) - 0.019 * b * g + 0.0144 * c * e + 0.0154464 * f,
        0.214 - 0.0587118 * a + b * (0.03099 * f - 0.018 * (b + g)) + 0.030408 * c
        + e * (0.00817 - 0.00364 * f),
        0.74 + b * (0.227 * b - 0.61) - 0.031296 * c - 0.031872 * g,
    )  # fmt: skip
    rib_deflections = (
        28.98 - 4.2 * a * b + 3.818 * c + 1.27296 * f - 2.68065 * g,
        35.31728 - b * (5.057 * a + 3.795) + 2.95 * c - 3.4431 * g,
        46.36 - 4.4505 * a - 9.9 * b,
    )
    violation = _violation(
        abdomen_load - 1, *(each - 0.32 for each in viscous_criteria),
        *(each - 32 for each in rib_deflections), pubic_force - 4, pillar_speed - 9.9, door_speed - 15.7,
    )  # fmt: skip
    return _car_weight(x, 1.78), pubic_force, (pillar_speed + door_speed) / 2, violation


def _bulk_carrier(x: jax.Array) -> Scalars:
    length, beam, depth, draught, knots, block = x
    displacement = 1.025 * length * beam * draught * block
    froude = 0.5144 * knots / jnp.sqrt(9.8065 * length)
    admiralty = (
        4456.51 + block * (4977.06 * block - 8105.61)
        + froude * (block * (12_817 - 10_847.2 * block) - 6960.32)
    )  # fmt: skip
    power = displacement ** (2 / 3) * knots**3 / admiralty
    steel = 0.034 * length**1.7 * beam**0.7 * depth**0.4 * block**0.5
    outfit = length**0.8 * beam**0.6 * depth**0.3 * block**0.1
    light_ship = steel + outfit + 0.17 * power**0.9
    deadweight = displacement - light_ship

    sea_days = 5000 / 24 * knots  # the suite multiplies by the speed
    daily_fuel = 0.19 * 24 / 1000 * power + 0.2
    cargo = deadweight - daily_fuel * (sea_days + 5) - 2 * jnp.sqrt(deadweight)
    voyages = 350 / (sea_days + cargo / 4000 + 1)
    price = 1.3 * (2000 * steel**0.85 + 3500 * outfit + 2400 * power**0.8)
    voyage_cost = 105 * daily_fuel * sea_days + 6.3 * deadweight**0.8
    annual_cost = 0.2 * price + 40_000 * deadweight**0.3 + voyages * voyage_cost

    metacentre = 0.53 * draught + (0.085 * block - 0.002) * beam**2 / (draught * block)
    violation = _violation(
        6 - length / beam, length / depth - 15, length / draught - 19, draught - 0.45 * deadweight**0.31,
        draught - 0.7 * (depth + 1), deadweight - 500_000, 3000 - deadweight, froude - 0.32,
        0.07 * beam + 1 + 0.52 * depth - metacentre,
    )  # fmt: skip
    return annual_cost / (voyages * cargo), light_ship, -voyages * cargo, violation


def _storm_drainage(x: jax.Array) -> Scalars:
    storage, treatment, overflow = x
    product = storage * treatment
    violation = _violation(
        0.00139 / product + 4.94 * overflow - 1.08,
        0.000306 / product + 1.082 * overflow - 1.0986,
        12.307 / product + 49_408.24 * overflow - 45_948.98,
        2.098 / product + 8046.33 * overflow - 16_696.71,
        2.138 / product + 7883.39 * overflow - 10_705.04,
        0.417 * product + 1721.26 * overflow - 2136.54,
        0.164 / product + 631.13 * overflow - 604.48,
    )
    return (
        106_780.37 * (treatment + overflow) + 61_704.67,
        3000 * storage,
        305_700 * 2289 / (0.06 * 2289) ** 0.65 * treatment,
        250 * 2289 * jnp.exp(2.74 - 39.75 * treatment + 9.9 * overflow),
        25 * (1.39 / product + 4940 * overflow - 80),
        violation,
    )


def _car_cab(x: jax.Array, key: jax.Array | None = None) -> Scalars:
    """Without a key, the four random parameters are at their means."""
    a, b, c, d, e, f, g = x
    noise = jnp.zeros(4, x.dtype) if key is None else jax.random.normal(key, (4,), x.dtype)
    p, q, r, s = like(x, _CRASH_MEANS) + like(x, _CRASH_DEVIATIONS) * noise
    abdomen_load = 1.16 - 0.3717 * b * d - 0.484 * c * q + r * (0.01343 * f - 0.00931 * b)
    viscous_criteria = (
        0.261 - a * (0.0159 * b + 0.188 * p) - 0.019 * b * g + e * (0.0144 * c + 0.87570001 * r)
        + 0.08045 * f * q + s * (0.00139 * p + 1.575e-5 * r),
        0.214 + b * (0.03099 * f - 0.018 * (b + g)) + e * (0.00817 - 0.00364 * f)
        + p * (0.0208 * c - 0.131 * a + 0.00121 * s) + q * (0.121 * c - 0.0704 * a)
        + r * (0.0007715 * e - 0.0005354 * f + 0.00184 * q),
        0.74 + b * (0.227 * b - 0.61) + c * (0.001232 * r - 0.163 * p) - 0.166 * g * q,
    )  # fmt: skip
    three_rib_deflections = (
        109.2 - b * (9.9 + 9.257 * a) + 6.768 * c + 6.63 * f * q
        + p * (22 * q - 12.9 * a - 11 * b - 17.75 * g) + r * (0.1792 + 0.1107 * c - 0.0008 * e + 0.32 * q)
    )  # fmt: skip
    pubic_force = 4.72 - 0.5 * d - 0.19 * b * c + r * (0.009325 * f - 0.0122 * d) + 0.000191 * s**2
    pillar_speed = 10.58 - b * (0.674 * a + 1.95 * p) + r * (0.02054 * c - 0.0198 * d + 0.028 * f)
    door_speed = 16.45 - 0.489 * c * g - 0.843 * e * f + q * (0.0432 * r - 0.0556 * s) - 0.000786 * s**2
    shares_of_limits = (
        abdomen_load, *(each / 0.32 for each in viscous_criteria), three_rib_deflections / (3 * 32),
        pubic_force / 4, pillar_speed / 9.9, door_speed / 15.7,
    )  # fmt: skip
    return _car_weight(x, 1.75), *(jnp.maximum(share, 0) for share in shares_of_limits)


def _re(
    formula: Callable[..., Scalars], m: int, box: Sequence[tuple[float, float]], **more: Any
) -> Definition:
    return Definition(formula, box, TANABE_ISHIBUCHI, objectives=m, **more)


_DRAINAGE_BOX = (0.01, 0.45), (0.01, 0.1), (0.01, 0.1)
_CAR_BOX = [(0.5, 1.5), (0.45, 1.35), (0.5, 1.5), (0.5, 1.5), (0.875, 2.625), (0.4, 1.2), (0.4, 1.2)]
_REDUCER_BOX = [(2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5)]
_SHIP_BOX = [(150, 274.32), (20, 32.31), (13, 25), (10, 11.71), (14, 18), (0.63, 0.75)]
_CORRECTED = "The authors corrected this problem after their paper, so results may differ from those in it."

TEXTBOOK = {
    "RE21": _re(
        _four_bar_truss, 2, [(1, 3), (_ROOT_2, 3), (_ROOT_2, 3), (1, 3)], note=_CORRECTED,
        front=image_of_paths(_re_fronts.truss_path()),
    ),
    "RE22": _re(
        _concrete_beam, 2, [(0.2, 15), (0, 20), (0, 40)], discrete={0: _BAR_AREAS},
        front=image_of(pieces(_re_fronts.concrete_beams, _BAR_AREAS)),
    ),
    "RE23": _re(
        _pressure_vessel, 2, [(1, 100), (1, 100), (10, 200), (10, 240)], integers=(0, 1),
        front=image_of(pieces(_re_fronts.pressure_vessels)),
    ),
    "RE24": _re(_hatch_cover, 2, [(0.5, 4), (0.5, 50)], front=image_of(curve(_re_fronts.hatch_covers))),
    "RE25": _re(
        _coil_spring, 2, [(1, 70), (0.6, 3), (0.09, 0.5)], integers=(0,), discrete={2: _WIRE_DIAMETERS},
        front=image_of(pieces(_re_fronts.coil_springs, _WIRE_DIAMETERS)), note=_CORRECTED,
    ),
    "RE31": _re(_two_bar_truss, 3, [(1e-5, 100), (1e-5, 100), (1, 3)]),
    "RE32": _re(_welded_beam, 3, [(0.125, 5), (0.1, 10), (0.1, 10), (0.125, 5)]),
    "RE33": _re(_disc_brake, 3, [(55, 80), (75, 110), (1000, 3000), (11, 20)]),
    "RE34": _re(_crashworthiness, 3, [(1, 3)] * 5),
    "RE35": _re(_speed_reducer, 3, _REDUCER_BOX, integers=(2,)),
    "RE36": _re(
        _gear_train, 3, [_TEETH] * 4, integers=(0, 1, 2, 3),
        front=image_of(surface(_re_fronts.gear_trains, _GEAR_RATIO, _TEETH)),
    ),
    "RE37": _re(_rocket_injector, 3, [(0, 1)] * 4),
    "RE41": _re(_side_impact, 4, _CAR_BOX),
    "RE42": _re(_bulk_carrier, 4, _SHIP_BOX, note=_CORRECTED),
    "RE61": _re(
        _storm_drainage, 6, _DRAINAGE_BOX, front=image_of(surface(_re_fronts.storm_drains, _DRAINAGE_BOX))
    ),
    "RE91": _re(_car_cab, 9, _CAR_BOX, stochastic=True, note="Four parameters are random in every call."),
}  # fmt: skip
