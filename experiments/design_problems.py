"""Problems in the user's own terms, with fronts that are known in closed form or by enumeration.

The physical models are simplified, and their constants are only of a plausible size.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import moocore
import numpy as np

import jdfo
from jdfo import Choice, Integer, Real
from reporting import REFERENCE_POINT

Design = dict[str, Any]
_GRID_POINTS = 150_000  # for each combination of a problem's choices, at most
_TOTAL_POINTS = 6_000_000


@dataclass(frozen=True, eq=False)
class Case:
    """Every objective is minimised. `fun` also takes arrays in place of its reals and integers."""

    fun: Callable[[Design], dict[str, Any]]
    variables: dict[str, Real | Integer | Choice]
    objectives: list[str]
    limits: dict[str, tuple[None, float]] = field(default_factory=dict)
    require: list[str] = field(default_factory=list)
    pareto_set: Callable[[], list[Design]] | None = None  # designs among which the front lies

    def problem(self, **changes: Any) -> jdfo.BlackBox:
        stated = {"variables": self.variables, "limits": self.limits, "require": self.require}
        return jdfo.BlackBox(changes.pop("fun", self.fun), objectives=self.objectives, **stated | changes)

    def feasible_objectives(self, outputs: dict[str, Any]) -> np.ndarray:
        columns = dict(zip(outputs, map(np.ravel, np.broadcast_arrays(*outputs.values())), strict=True))
        f = np.column_stack([columns[name] for name in self.objectives]).astype(float)
        met = [columns[name] <= high for name, (_, high) in self.limits.items()]
        return f[np.all([np.isfinite(f).all(axis=1), *met], axis=0)]

    @functools.cached_property
    def front(self) -> np.ndarray:
        designs = self.pareto_set() if self.pareto_set else self._grids()
        pieces = [self.feasible_objectives(self.fun(design)) for design in designs]
        return moocore.filter_dominated(np.vstack([moocore.filter_dominated(f) for f in pieces if len(f)]))

    def score(self, outputs: dict[str, Any]) -> float:
        """The hypervolume of some evaluations, as a share of the front's."""
        ideal, span = self.front.min(axis=0), np.ptp(self.front, axis=0)
        found, best = (
            moocore.hypervolume((f - ideal) / span, ref=REFERENCE_POINT) if len(f) else 0.0
            for f in (self.feasible_objectives(outputs), self.front)
        )
        return found / best

    def _grids(self) -> list[Design]:
        """For each combination of the choices, a grid over the other variables."""
        choices = {name: each.choices for name, each in self.variables.items() if isinstance(each, Choice)}
        others = {name: each for name, each in self.variables.items() if not isinstance(each, Choice)}
        combinations = list(itertools.product(*choices.values()))
        steps = {name: getattr(each, "step", 1) for name, each in others.items()}
        axes = {
            name: np.arange(v.lower, v.upper + 1e-9, steps[name]) for name, v in others.items() if steps[name]
        }
        room = min(_GRID_POINTS, _TOTAL_POINTS / len(combinations)) / np.prod(list(map(len, axes.values())))
        count = int(room ** (1 / max(len(others) - len(axes), 1)))
        for name, each in others.items():
            spaced = np.geomspace if getattr(each, "log", False) else np.linspace
            axes.setdefault(name, spaced(each.lower, each.upper, count))
        grid = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij", sparse=True), strict=True))
        return [dict(zip(choices, values, strict=True)) | grid for values in combinations]


_ALONG = np.linspace(0, 1, 2001)


def _two_distances(x: np.ndarray, a: np.ndarray, b: np.ndarray) -> dict[str, Any]:
    return {"f1": ((x - a) ** 2).sum(axis=-1), "f2": ((x - b) ** 2).sum(axis=-1)}


def _segment(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a + _ALONG[:, None] * (b - a)


_SLOW, _FAST = np.array([-3.0, -1, 2, -4]), np.array([-1.0, 1, 0, -2])
RATES = Case(
    lambda x: _two_distances(np.log10(x["rates"]), _SLOW, _FAST),
    {"rates": Real(1e-5, 1e5, log=True, shape=4)},
    ["f1", "f2"],
    pareto_set=lambda: [{"rates": 10 ** _segment(_SLOW, _FAST)}],
)
STEPS = Case(
    lambda x: _two_distances(
        np.stack(np.broadcast_arrays(*x.values()), -1), np.full(3, 0.23), np.array([1.7, 1.2, 0.9])
    ),
    {name: Real(0, 2, step=0.1) for name in "abc"},
    ["f1", "f2"],
)


def _onto_simplex(points: np.ndarray) -> np.ndarray:
    """The nearest points with entries of at least 0 and a sum of at most 1 (Held, Wolfe and Crowder)."""
    descending = -np.sort(-points, axis=1)
    shifts = (np.cumsum(descending, axis=1) - 1) / np.arange(1, points.shape[1] + 1)
    return np.maximum(points - np.maximum(shifts.max(axis=1, keepdims=True), 0), 0)


def _limited_sum(a: list[float], b: list[float]) -> Case:
    """Two distances, from points beyond the limit. The Pareto set is the projection of the segment."""
    ends = np.array(a), np.array(b)
    return Case(
        lambda x: _two_distances(x["w"], *ends),
        {"w": Real(0, 1, shape=len(a))},
        ["f1", "f2"],
        require=["sum(w) <= 1"],
        pareto_set=lambda: [{"w": _onto_simplex(_segment(*ends))}],
    )


ACTIVE_SUM = _limited_sum([0.8, 0.6, 0.5, 0.3, 0.3], [0.3, 0.3, 0.5, 0.6, 0.8])
TEN_WEIGHTS = _limited_sum(
    [0.5, 0.4, 0.35, 0.3, 0.2, 0.2, 0.1, 0.05, 0.0, 0.1], [0.0, 0.1, 0.2, 0.1, 0.3, 0.2, 0.3, 0.45, 0.5, 0.25]
)

# Density, modulus in GPa, strength in MPa, price for a kg.
_METALS = {
    "steel": (7850, 210, 350, 1.0), "aluminium": (2700, 70, 240, 3.5), "titanium": (4500, 114, 830, 30),
    "magnesium": (1770, 45, 150, 6), "glass fibre": (1900, 35, 400, 5), "carbon fibre": (1550, 130, 600, 45),
}  # fmt: skip
# Area over height times wall; second moment over area times height squared; cost factor.
_SECTIONS = {
    "tube": (3.14, 0.125, 1.1), "box": (4.0, 0.167, 1.0), "I": (2.4, 0.18, 1.5), "channel": (2.0, 0.13, 0.9),
    "tee": (1.8, 0.1, 0.8),
}  # fmt: skip


def _beam(x: Design) -> dict[str, Any]:
    (density, modulus, strength, price), (perimeter, gyration, work) = (
        _METALS[x["material"]],
        _SECTIONS[x["section"]],
    )
    height, wall, length, load = x["height"] / 1e3, x["wall"] / 1e3, 1.5, 2000
    area = perimeter * height * wall
    inertia, mass = gyration * area * height**2, density * area * length + 0.15 * x["ribs"]
    return {
        "mass": mass,
        "cost": work * (mass * price + 40 * height) + 2 * x["ribs"],
        "deflection": load * length**3 / (3e9 * modulus * inertia) * 1e3,
        "stress": load * length * height / (2e6 * inertia * strength),
        "buckling": height / wall / (25 + 6 * x["ribs"]),
    }


BEAM = Case(
    _beam,
    {
        "material": Choice(list(_METALS)), "section": Choice(list(_SECTIONS)), "height": Real(40, 250),
        "wall": Real(1, 10, step=0.5), "ribs": Integer(0, 4),
    },
    ["mass", "cost"],
    {"deflection": (None, 8), "stress": (None, 0.6), "buckling": (None, 1)},
)  # fmt: skip

# Logarithm of the rate at 350 K, activation temperature, the same for a side reaction, and a price.
_CATALYSTS = {
    "palladium": (1.5, 4000, -2.5, 9000, 9), "nickel": (-0.5, 6500, -3.0, 8000, 1),
    "copper": (-1.5, 7500, -5.0, 9000, 0.6), "ruthenium": (0.8, 5000, -1.0, 6000, 5),
    "iron": (-2.5, 8000, -3.5, 7000, 0.1), "enzyme": (1.0, 2500, -1.5, 14000, 3),
}  # fmt: skip
# Factors on the two rates, and a price.
_SOLVENTS = {
    "water": (0.5, 1.5, 0.1), "ethanol": (1.0, 1.0, 0.6), "toluene": (1.4, 0.5, 1.6),
    "acetone": (0.8, 2.0, 0.7), "ionic liquid": (2.2, 0.7, 4.0),
}  # fmt: skip


def _reactor(x: Design) -> dict[str, Any]:
    (rate, energy, side, side_energy, price), (faster, dirtier, fee) = (
        _CATALYSTS[x["catalyst"]],
        _SOLVENTS[x["solvent"]],
    )
    warmth = 1 / 350 - 1 / x["temperature"]
    k1 = faster * x["loading"] * np.exp(rate + energy * warmth)
    k2 = dirtier * np.exp(side + side_energy * warmth)
    product = k1 / (k2 - k1) * (np.exp(-k1 * x["hours"]) - np.exp(-k2 * x["hours"]))
    heating = ((x["temperature"] - 290) / 100) ** 2
    return {
        "loss": 1 - product,
        "cost": fee + price * x["loading"] + x["hours"] * (0.1 + 0.3 * heating) + heating,
    }


REACTOR = Case(
    _reactor,
    {
        "catalyst": Choice(list(_CATALYSTS)), "solvent": Choice(list(_SOLVENTS)),
        "temperature": Real(300, 450), "hours": Real(0.05, 50, log=True),
        "loading": Real(0.02, 2, log=True),
    },
    ["loss", "cost"],
    {"loss": (None, 0.5), "cost": (None, 8)},
)  # fmt: skip

# Conductivity, price and carbon for a cubic metre, and heat capacity.
_LAYERS = {
    "mineral wool": (0.036, 90, 60, 0.05), "foam": (0.023, 230, 140, 0.04),
    "cork": (0.042, 300, 10, 0.25), "straw": (0.065, 25, 5, 0.2), "aerogel": (0.015, 2200, 400, 0.15),
    "timber": (0.13, 450, 40, 0.8), "brick": (0.6, 260, 350, 1.5),
}  # fmt: skip


def _wall(x: Design) -> dict[str, Any]:
    layers = [(*_LAYERS[x[f"{side} layer"]], x[f"{side} thickness"]) for side in ("inner", "middle", "outer")]
    resistance = 0.17 + sum(thickness / conductivity for conductivity, *_, thickness in layers)
    price, carbon, capacity = (sum(layer[i] * layer[-1] for layer in layers) for i in (1, 2, 3))
    depth = sum(layer[-1] for layer in layers)
    return {
        "heat loss": 1 / resistance,
        "cost": price + 0.3 * carbon + 300 * depth**2,
        "swing": 0.05 / capacity,
    }


WALL = Case(
    _wall,
    {
        f"{side} {part}": Choice(list(_LAYERS)) if part == "layer" else Real(0.01, 0.2)
        for side in ("inner", "middle", "outer")
        for part in ("layer", "thickness")
    },
    ["heat loss", "cost"],
    {"swing": (None, 1), "heat loss": (None, 0.4), "cost": (None, 200)},
)

# Each architecture has its own best settings for the two objectives, and its own floor under each.
_RANDOM = np.random.default_rng(0)
_OPTIMA = dict(zip("ABCDEFGH", _RANDOM.uniform(0.1, 0.9, (8, 2, 5)), strict=True))
_FLOORS = dict(zip("ABCDEFGH", _RANDOM.uniform(0, 0.5, (8, 2)), strict=True))
_SETTINGS = [f"s{i}" for i in range(5)]


def _architectures(x: Design) -> dict[str, Any]:
    f = _two_distances(np.stack([x[name] for name in _SETTINGS], -1), *_OPTIMA[x["architecture"]])
    return {
        name: value + floor
        for (name, value), floor in zip(f.items(), _FLOORS[x["architecture"]], strict=True)
    }


ARCHITECTURES = Case(
    _architectures,
    {"architecture": Choice(list(_OPTIMA))} | {name: Real(0, 1) for name in _SETTINGS},
    ["f1", "f2"],
    pareto_set=lambda: [
        {"architecture": name} | dict(zip(_SETTINGS, _segment(*ends).T, strict=True))
        for name, ends in _OPTIMA.items()
    ],
)

# Mass in kg, most power in W, efficiency, price; and Wh/kg, W/kg, price for a Wh.
_MOTORS = {
    "A2208": (0.04, 90, 0.7, 8), "B2216": (0.07, 220, 0.78, 20), "C2814": (0.11, 400, 0.74, 16),
    "D3508": (0.09, 260, 0.86, 55), "E4114": (0.17, 550, 0.84, 60), "F5010": (0.13, 300, 0.8, 14),
}  # fmt: skip
_CELLS = {
    "LiPo": (160, 3000, 0.7), "NMC": (240, 700, 0.6), "LFP": (120, 1500, 0.3), "NiMH": (70, 600, 0.25),
    "Li-S": (380, 400, 3.0),
}  # fmt: skip


def _drone(x: Design) -> dict[str, Any]:
    (motor, rating, efficiency, price), (energy, discharge, per_wh) = _MOTORS[x["motor"]], _CELLS[x["cells"]]
    rotors, diameter, battery = x["rotors"], x["diameter"] * 0.0254, x["battery"]
    mass = 0.6 + battery + rotors * (motor + 0.9 * diameter**2)
    power = (9.81 * mass) ** 1.5 / np.sqrt(2 * 1.2 * rotors * np.pi * diameter**2 / 4) / (0.6 * efficiency)
    return {
        "minutes short of 90": 90 - 48 * battery * energy / power,
        "cost": 60 + rotors * (price + 60 * diameter) + battery * energy * per_wh,
        "span": diameter * (1 + 1.1 / np.sin(np.pi / rotors)),
        "motor load": 2.5 * power / (rotors * rating),
        "battery load": 1.5 * power / (battery * discharge),
    }


DRONE = Case(
    _drone,
    {
        "motor": Choice(list(_MOTORS)), "cells": Choice(list(_CELLS)), "rotors": Integer(3, 8),
        "diameter": Choice([6, 8, 9, 10, 12, 15, 18], ordered=True), "battery": Real(0.1, 3, log=True),
    },
    ["minutes short of 90", "cost", "span"],
    {"motor load": (None, 1), "battery load": (None, 1), "cost": (None, 900)},
)  # fmt: skip

MIXED = {"beam": BEAM, "reactor": REACTOR, "wall": WALL, "architectures": ARCHITECTURES, "drone": DRONE}
