"""What the NumPy transcriptions share."""

import operator

import numpy as np


class BudgetSpentError(Exception):
    pass


class Evaluator:
    """The barrier function: None outside the box, and for a point in the cache."""

    def __init__(self, fun, lower, upper, budget, cache=False):
        self.fun, self.lower, self.upper, self.budget, self.cache = fun, lower, upper, budget, cache
        self.points = []

    def __call__(self, x):
        if np.any(x < self.lower) or np.any(x > self.upper):
            return None
        if self.cache and self.points and np.abs(np.array(self.points) - x).max(axis=1).min() < 1e-12:
            return None
        if len(self.points) == self.budget:
            raise BudgetSpentError
        self.points.append(x)
        return np.atleast_1d(np.asarray(self.fun(x)))


def weakly_dominates(a, b):
    """For tuples of objectives, which compare much faster than small arrays."""
    return all(map(operator.le, a, b))


def dominates(a, b):
    return a != b and weakly_dominates(a, b)


def shifted(f, amount):
    return tuple(value + amount for value in f) if amount else f


def coordinate_directions(n):
    return np.vstack([np.eye(n), -np.eye(n)])


def diagonal(lower, upper):
    n = len(lower)
    return np.linspace(lower, upper, n) if n > 1 else np.array([(lower + upper) / 2])
