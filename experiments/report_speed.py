"""A report on many objectives, timed as a whole process, and the hypervolumes that it depends on."""

import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial

import numpy as np

import jdfo
from jdfo import metrics
from reporting import Measure
from timing import seconds

SWEEP = {"solvers": ["dms", "nsga2"], "problems": [{"name": "DTLZ2", "m": 10}], "seeds": 5, "budget": 5000}
# Objectives and points.
CHECKED_SIZES = (5, 3000), (7, 200), (10, 50), (15, 25)
TIMED_SIZES = (4, 50_000), (5, 10_000), (6, 2000), (8, 200), (10, 100), (15, 30)


def report_seconds(rounds: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        jdfo.sweep.run(SWEEP, folder)
        command = [sys.executable, "-m", "jdfo", "report", folder]
        report = partial(subprocess.run, command, capture_output=True, check=True)
        return statistics.median(seconds(report) for _ in range(rounds))


def fronts(objectives: int, points: int) -> dict[str, np.ndarray]:
    """For the reference point 1.1. The poor one has a tiny volume, in boxes of very different shapes."""
    rng = np.random.default_rng(0)
    simplex = rng.dirichlet(np.ones(objectives), points)
    sphere, poor = np.sqrt(simplex), 1.1 - 0.2 * rng.random(simplex.shape) ** 3
    return {"linear": simplex, "inverted": 1 - simplex, "concave": sphere, "convex": 1 - sphere, "poor": poor}


def largest_error() -> float:
    """Of an approximate hypervolume, relative to the exact one, halfway through a front and at its end."""
    errors = []
    for objectives, points in CHECKED_SIZES:
        for f in fronts(objectives, points).values():
            curve = partial(metrics.hypervolume_curve, f, [1.1] * objectives, [points // 2, points])
            errors += list(curve(approximate=True) / curve() - 1)
    return float(np.abs(errors).max())


def hypervolume_times() -> Iterator[Measure]:
    for objectives, points in TIMED_SIZES:
        volume = partial(metrics.hypervolume, fronts(objectives, points)["concave"], [1.1] * objectives)
        yield Measure(f"Hypervolume, {points:,} points in {objectives} objectives, seconds", seconds(volume))
        yield Measure("Its approximation, seconds", seconds(partial(volume, approximate=True)))


def measures(rounds: int) -> Iterator[Measure]:
    """jdfo report on DTLZ2 with 10 objectives, and the exact and approximate hypervolume."""
    yield Measure("A report on 10 objectives, seconds", report_seconds(min(rounds, 3)), most=30)
    yield Measure("The largest error of an approximate hypervolume, %", 100 * largest_error(), most=1)
    yield from hypervolume_times()
