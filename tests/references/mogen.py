"""MOGEN (the paper's algorithm 1) and its three methods, with the rules for ties in docs/solvers/mogen.md."""

import copy
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tests.references.common import BudgetSpentError, Evaluator, coordinate_directions


@dataclass(eq=False)
class Vertex:
    x: np.ndarray
    f: np.ndarray
    iteration: int  # the one that evaluated it


@dataclass(eq=False)
class Triplet:
    point: Vertex
    method: object = None


def dominates(a, b):
    return bool(np.all(a <= b) and np.any(a < b))


def comparison(archived, iteration):
    def score(f):
        return sum(dominates(f, y) for y in archived) - sum(dominates(y, f) for y in archived)

    def better(a, b):
        if score(a.f) != score(b.f):
            return score(a.f) > score(b.f)
        if np.all(b.f <= a.f):
            return False
        is_new = a.iteration == iteration and not any(np.all(y <= a.f) for y in archived)
        return dominates(a.f, b.f) or is_new

    return better


def ranked(points, better):
    """By how many others beat each; equals stay in order."""
    return sorted(points, key=lambda p: sum(better(q, p) and not better(p, q) for q in points))


class DirectSearch:
    def __init__(self, point, evaluate, lower, upper):
        self.centre, self.step, self.lower, self.upper = point, 1.0, lower, upper

    def resume(self, point):
        self.centre = point

    def iterate(self, evaluate, better):
        for direction in coordinate_directions(len(self.lower)):
            x = np.clip(self.centre.x + self.step * direction, self.lower, self.upper)
            if np.any(x != self.centre.x) and better(evaluate(x), self.centre):
                self.step *= 2 if 2 * self.step <= np.max(self.upper - self.lower) else 1
                return
        self.step /= 2


class Simplex:
    def __init__(self, point, evaluate, lower, upper):
        moves = np.diag(np.where(upper - point.x >= point.x - lower, 1.0, -1.0))
        self.vertices = [point, *(evaluate(point.x + move) for move in moves)]
        self.latest_first = self.vertices[::-1]

    @property
    def step(self):
        return max(np.abs(vertex.x - self.vertices[0].x).max() for vertex in self.vertices)

    def replace(self, old, new):
        self.vertices = [new[old.index(v)] if v in old else v for v in self.vertices]
        self.latest_first = new + [v for v in self.latest_first if v not in old]

    def resume(self, point):
        self.replace([min(self.vertices, key=lambda v: np.sum((v.x - point.x) ** 2))], [point])


class NelderMead(Simplex):
    def iterate(self, evaluate, better):
        best, *middle, worst = order = ranked(self.latest_first, better)
        centroid = np.mean([v.x for v in self.vertices if v is not worst], axis=0)

        def along(factor):
            return evaluate(centroid + factor * (centroid - worst.x))

        reflected = along(1)
        if better(reflected, best):
            new = expanded if better(expanded := along(2), reflected) else reflected
        elif better(reflected, order[-2]):
            new = reflected
        elif better(reflected, worst):
            outside = along(0.5)
            new = outside if better(outside, reflected) or not better(reflected, outside) else None
        else:
            new = inside if better(inside := along(-0.5), worst) else None
        if new is not None:
            return self.replace([worst], [new])
        for vertex in *middle, worst:
            self.replace([vertex], [evaluate(best.x + 0.5 * (vertex.x - best.x))])


class Multidirectional(Simplex):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.latest_first = [*self.vertices[1:], self.vertices[0]]  # its new vertices come at once

    def iterate(self, evaluate, better):
        best = ranked(self.latest_first, better)[0]

        def scaled(factor):
            others = [v for v in self.vertices if v is not best]
            return others, [evaluate(best.x + factor * (v.x - best.x)) for v in others]

        others, reflected = scaled(-1)
        if not better(best_reflected := ranked(reflected, better)[0], best):
            return self.replace(*scaled(0.5))
        self.replace(others, reflected)
        others, expanded = scaled(2)
        if better(ranked(expanded, better)[0], best_reflected):
            self.replace(others, expanded)


def mogen(fun, lower, upper, budget, methods, comparison=comparison):
    """The evaluated points, and the archive. `comparison(archived, iteration)` gives the input cmp."""
    evaluator, archive, found, iteration, begun = Evaluator(fun, lower, upper, budget), [], [], 0, 0

    def evaluate(x):
        x = np.clip(x, lower, upper)
        found.append(Vertex(x, evaluator(x), iteration))
        return found[-1]

    def add_and_clean(method):
        for point in found:
            if not any(np.all(y.point.f <= point.f) for y in archive):
                archive[:] = [y for y in archive if not dominates(point.f, y.point.f)]
                archive.append(Triplet(point, copy.copy(method)))
        found.clear()

    with suppress(BudgetSpentError):
        for x in np.linspace(lower, upper, 10):
            evaluate(x)
        add_and_clean(None)
        while unconverged := [y for y in archive if y.method is None or y.method.step >= 1e-9]:
            iterate, iteration = unconverged[0], iteration + 1
            better = comparison([y.point.f for y in archive], iteration)
            start = copy.copy(iterate.point)
            if iterate.method is None or begun < len(methods):
                iterate.method = methods[begun % len(methods)](start, evaluate, lower, upper)
                begun += 1
            else:
                iterate.method.resume(start)
            iterate.method.iterate(evaluate, better)
            add_and_clean(iterate.method)
            if iterate in archive:
                archive.append(archive.pop(archive.index(iterate)))
    add_and_clean(None)
    return np.array(evaluator.points), [y.point for y in archive]
