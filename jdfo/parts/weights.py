"""Evenly spread weight vectors, made on the host."""

import itertools
import math

import numpy as np


def lattice(m: int, divisions: int) -> np.ndarray:
    """Das and Dennis's simplex lattice: the rows of `m` multiples of `1 / divisions` that add up to 1."""
    slots = divisions + m - 1
    bars = np.array([(-1, *inner, slots) for inner in itertools.combinations(range(slots), m - 1)])
    return (np.diff(bars) - 1) / divisions


def spread_weights(m: int, max_count: int) -> np.ndarray:
    """The finest lattice of at most `max_count` vectors, which must be at least `m`.

    A lattice with fewer divisions than objectives has no interior point. It gets an inner layer of half its
    size, as Deb and Jain's does, or the centre if there is no room for that.
    """
    if m == 1:
        return np.ones((max_count, 1))
    divisions = _max_divisions(m, max_count)
    outer = lattice(m, divisions)
    room = max_count - len(outer)
    if divisions >= m or not room:
        return outer
    inner = (lattice(m, _max_divisions(m, room)) + 1 / m) / 2 if room >= m else np.full((1, m), 1 / m)
    return np.vstack([outer, inner])


def _max_divisions(m: int, max_count: int) -> int:
    return next(divisions for divisions in itertools.count(1) if math.comb(divisions + m, m - 1) > max_count)


def neighbourhoods(weights: np.ndarray, count: int) -> np.ndarray:
    """For each vector, the `count` nearest, itself first. Of equally near ones, those of nearer rows win."""
    row = np.arange(len(weights))
    distance = sum((column[:, None] - column) ** 2 for column in weights.T)
    return np.lexsort((np.abs(row[:, None] - row), np.round(distance, 12)))[:, :count].astype(np.int32)
