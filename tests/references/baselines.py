"""SPEA2's environmental selection and HypE's fitness as their papers define them, by brute force."""

import itertools
import math

import numpy as np
from scipy.spatial.distance import cdist


def spea2_survivors(f, size):
    dominates = np.all(f[:, None] <= f, axis=2) & np.any(f[:, None] < f, axis=2)
    raw_fitness, distances = dominates.sum(axis=1) @ dominates, cdist(f, f)
    fitness = raw_fitness + 1 / (np.sort(distances)[:, math.isqrt(len(f))] + 2)
    kept = list(np.flatnonzero(fitness < 1))
    if len(kept) <= size:
        return np.argsort(fitness)[:size]
    while len(kept) > size:
        kept.remove(min(kept, key=lambda i: sorted(distances[i, kept])))
    return np.array(kept)


def hype_fitness(f, reference, k):
    """Each cell that i points dominate gives each of them α_i / i of its volume."""
    edges, fitness = [np.unique([*column, end]) for column, end in zip(f.T, reference, strict=True)], 0
    for cell in itertools.product(*map(itertools.pairwise, edges)):
        low, high = np.transpose(cell)
        owners = np.all(f <= low, axis=1)
        if 0 < (i := owners.sum()) <= k:
            alpha = math.prod((k - j) / (len(f) - j) for j in range(1, i))
            fitness = fitness + owners * alpha / i * np.prod(high - low)
    return fitness
