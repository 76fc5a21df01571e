"""The Pareto sets of those RE problems for which they can be derived.

Each function gives designs among which the optimal ones are. The dominated ones are dropped once evaluated.
"""

import itertools

import numpy as np

from jdfo.problems._fronts import cube

_THINNING = 16  # of the samples along a curve, where each discrete value has a curve of its own
_MARGIN = 1 + 1e-12  # keeps a design that is on a constraint's boundary from violating it by rounding
_MAX_SECTION = 500  # of a concrete beam; the cheapest that meets both constraints has less
_MIN_GAIN = 1e-9  # stands in for a gain that is not positive
_VESSEL_VOLUME = 1_296_000 * _MARGIN
# Vessels of that volume are longer than the bound below these radii, and cost more above them.
_VESSEL_RADII = 37.699, 60
_MAX_SHELL, _MAX_HEAD = 19, 10  # in sixteenths of an inch; they suffice for the largest of those radii


def _thinned(t: np.ndarray) -> np.ndarray:
    return np.append(t[:-1:_THINNING], 1)


def truss_path() -> list[tuple[float, ...]]:
    """RE21. The third bar is at its least. The others are as 1 : √2 : √2, as far as the bounds allow."""
    root = 2**0.5
    return [(1, root, root, 1), (1, root, root, root), (3 / root, 3, root, 3), (3, 3, root, 3)]


def concrete_beams(t: np.ndarray, areas: tuple[float, ...]) -> np.ndarray:
    """RE22. The steel and the cross-section fix the cost, and the violation is then convex in the depth."""
    steel, section = (each.ravel() for each in np.meshgrid(areas, _MAX_SECTION * _thinned(t)[1:]))
    gain = np.maximum(steel - 7.735 * steel**2 / section, _MIN_GAIN)  # in strength, by unit of depth
    # Up to four times the width, depth is free. Beyond, it pays until the beam is strong enough.
    depth = np.minimum(np.maximum(2 * np.sqrt(section), gain * section / 2), 180 / gain)
    depth = np.clip(np.where(gain > _MIN_GAIN, depth, 0), section / 20, 40)
    return np.vstack([(areas[0], 20, 0), np.column_stack([steel, section / depth, depth])])


def pressure_vessels(t: np.ndarray) -> np.ndarray:
    """RE23. The thinnest walls are best until the volume is reached. Only then do they thicken."""
    wall, radius = 1 / 16, 10 + (_VESSEL_RADII[1] - 10) * t
    # At this length, more radius and more length lower the violation at the same cost.
    price = (0.6224 * wall * radius + 3.1661 * wall**2) / (np.pi * radius**2)
    surplus = 3.5562 * wall * radius + 19.84 * wall**2 - price * (4 * np.pi * radius**2 - 0.02884)
    length = surplus / (2 * np.pi * radius * price - 0.6224 * wall)
    shortest = np.column_stack([np.full_like(t, 10), 10 + (length[0] - 10) * t])
    sizes = np.vstack([shortest, np.column_stack([radius, np.minimum(length, _full_length(radius))])])
    designs = [np.column_stack([np.ones((len(sizes), 2)), sizes])]
    for shell, head in itertools.product(range(1, _MAX_SHELL + 1), range(1, _MAX_HEAD + 1)):
        just_thick_enough = np.array([shell / 0.0193, head / 0.00954]) * wall / _MARGIN
        radius = np.append(np.linspace(*_VESSEL_RADII, len(t) // _THINNING**2), just_thick_enough)
        radius = np.clip(radius, *_VESSEL_RADII)
        designs.append(np.column_stack(np.broadcast_arrays(shell, head, radius, _full_length(radius))))
    return np.clip(np.vstack(designs), None, 240)


def _full_length(radius: np.ndarray) -> np.ndarray:
    return _VESSEL_VOLUME / (np.pi * radius**2) - 4 / 3 * radius


def hatch_covers(t: np.ndarray) -> np.ndarray:
    """RE24. The flange is cheap, so it grows first. It shrinks once the bending stress is within limits."""
    size = 0.5 + 3.5 * t
    lowest = np.column_stack([size, np.full_like(t, 0.5)])
    return np.vstack([lowest, np.column_stack([np.minimum(4, 4500 / 700 / size), size])])


def coil_springs(t: np.ndarray, wires: tuple[float, ...]) -> np.ndarray:
    """RE25. One coil is best, and a diameter above three wires' only adds stress."""
    wire, share = (each.ravel() for each in np.meshgrid(wires, _thinned(t)))
    diameter = 0.6 + share * np.maximum(3 * wire * _MARGIN - 0.6, 0)
    return np.column_stack([np.ones_like(wire), diameter, wire])


def gear_trains(count: int, ratio: float, teeth: tuple[int, int]) -> np.ndarray:
    """RE36. For each size of the largest gear, the train whose ratio is nearest to the target."""
    trains = []
    for largest in range(teeth[0], teeth[1] + 1):
        # Given three gears, the best fourth follows by rounding.
        a, b, c = (each.ravel() for each in np.meshgrid(*[np.arange(teeth[0], largest + 1.0)] * 3))
        d = np.clip(np.round(ratio * a * b / c), teeth[0], largest)
        best = np.argmin(abs(ratio - c * d / (a * b)))
        trains.append([a[best], b[best], c[best], d[best]])
    return np.array(trains)


def storm_drains(count: int, box: tuple[tuple[float, float], ...]) -> np.ndarray:
    """RE61. No objective gains from overflow, and every choice of storage and treatment is a trade-off."""
    (lower, upper), unit = np.transpose(box), np.pad(cube(count, 2), ((0, 0), (0, 1)))
    # Two objectives go as 1 / (storage × treatment), so a geometric lattice covers the front more evenly.
    return lower * (upper / lower) ** unit
