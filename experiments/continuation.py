"""Continuation with its defaults on the examples of Salinas Márquez's thesis and two other problems.

A run's score is the hypervolume ratio of all that it evaluated. Objectives are scaled by the true front's
range, and the reference point is 1.1.
"""

import argparse
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

import jdfo
from reporting import REFERENCE_POINT, verdict

# Each problem's budget and target. The first six budgets are those that the thesis reports.
# Okabe 1 has no fixed target: it must beat MOEA/D.
CASES = {
    "thesis/3.18": (95, 0.98),  # quartic, 2 variables
    "thesis/3.19": (561, 0.98),  # quartic, 8 variables
    "thesis/3.20": (673, 0.98),  # Witting
    "thesis/3.21": (570, None),  # Okabe 1
    "thesis/4.7": (702, 0.98),  # quartic with an active bound
    "thesis/4.13": (116, 0.98),  # two spheres on a line
    "thesis/4.14": (500, 0.98),  # two spheres on a circle
    "thesis/4.16": (500, 0.98),  # two spheres below a line
    "thesis/4.17": (500, 0.98),  # two spheres inside a disc
    "thesis/4.17-outside": (500, 0.98),  # two spheres outside a disc
    "three-spheres": (3000, 0.95),
    "three-impulse": (14_000, 0.95),
}
MOEAD_ON_OKABE = 675  # the budget that the thesis gives MOEA/D
# The best known front of the transfer: its ideal and nadir points, and its hypervolume.
TRANSFER = np.array([1.70399, 3.77073]), np.array([6.58202, 16.27396]), 0.91595
# Nearly direct transfers: one that leaves at once, and one that waits.
TRANSFER_STARTS = [[0.02, 1.15, 29_000, 0.5, 1.15], [1.22, 1.75, 28_800, 2.45, 1.75]]
ZDT3 = jdfo.problems.get("ZDT3", n=10)


@functools.cache
def _reference(problem: Any) -> tuple[np.ndarray, np.ndarray, float]:
    if problem.name == "three-impulse":
        return TRANSFER
    front = problem.true_front(80_000)
    ideal, nadir = front.min(axis=0), front.max(axis=0)
    return (
        ideal,
        nadir,
        jdfo.metrics.hypervolume((front - ideal) / (nadir - ideal), [REFERENCE_POINT] * len(ideal)),
    )


def ratio(problem: Any, f: np.ndarray) -> float:
    ideal, nadir, volume = _reference(problem)
    return jdfo.metrics.hypervolume((f - ideal) / (nadir - ideal), [REFERENCE_POINT] * len(ideal)) / volume


def runs(problem: Any, solver: Any, budget: int, seeds: Sequence[int]) -> list[jdfo.Result]:
    """From the problem's own starts, or else from one uniform random point."""
    own = TRANSFER_STARTS if problem.name == "three-impulse" else problem.start
    starts = [own or np.random.default_rng(seed).uniform(problem.lower, problem.upper) for seed in seeds]
    return [
        jdfo.minimize(problem, solver, budget=budget, seed=seed, x0=x0)
        for seed, x0 in zip(seeds, starts, strict=True)
    ]


def moead_on_okabe(seeds: Sequence[int]) -> list[float]:
    problem = jdfo.problems.get("thesis/3.21")
    return [ratio(problem, jdfo.minimize(problem, "moead", budget=MOEAD_ON_OKABE, seed=s).f) for s in seeds]


def pieces_of_zdt3(f: np.ndarray) -> int:
    """How many of the front's five pieces have a point within 0.01 of the true front."""
    front = ZDT3.true_front(2000)
    piece = np.cumsum(np.diff(front[:, 0], prepend=0) > 0.05)
    return len(set(piece[np.linalg.norm(front[:, None] - f, axis=2).min(axis=1) < 0.01]))


def matching_vmapped_runs(problem: Any, budget: int, double: bool) -> int:
    """Of 64 runs from random starts under `vmap`, how many give the same front as without `vmap`."""
    solver = jdfo.Continuation()
    with jax.enable_x64(double):
        starts = np.random.default_rng(0).uniform(problem.lower, problem.upper, (64, len(problem.lower)))
        run = jax.jit(lambda x0: solver.front(solver.run(problem, jax.random.key(0), budget=budget, x0=x0)))
        together, alone = jax.device_get((jax.vmap(run)(starts), [run(x0) for x0 in starts]))
    return sum(
        np.array_equal(one.mask, mask)
        and np.allclose(one.f[mask], f[mask], rtol=0, atol=1e-9 if double else 1e-4)
        for one, f, mask in zip(alone, together.f, together.mask, strict=True)
    )


def _summary(scores: Sequence[float]) -> str:
    return "{1:.3f} ({0:.3f} to {2:.3f})".format(*np.quantile(scores, [0, 0.5, 1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=11, help="how many, counted from 0")
    parser.add_argument("--solver", default="continuation")
    arguments = parser.parse_args()
    seeds = range(arguments.seeds)
    rival = moead_on_okabe(seeds)
    print(f"MOEA/D on thesis/3.21 with {MOEAD_ON_OKABE}: {_summary(rival)}")
    for name, (budget, target) in CASES.items():
        problem, target = jdfo.problems.get(name), target or np.median(rival)
        results = runs(problem, arguments.solver, budget, seeds)
        scores = [ratio(problem, result.f) for result in results]
        violation = max(np.hstack([result.g, abs(result.h)]).max(initial=0) for result in results)
        met = verdict(np.median(scores) >= target)
        print(f"{name:20}{budget:7,}  {_summary(scores)}  violation {violation:.0e}  {target:.2f}: {met}")
    pieces = [pieces_of_zdt3(result.f) for result in runs(ZDT3, arguments.solver, 5000, seeds)]
    print(f"ZDT3 (n = 10), 5,000 evaluations: all five pieces in {pieces.count(5)} of {len(pieces)} runs")
    for name in "thesis/3.18", "thesis/4.14", "three-spheres":
        double, single = (matching_vmapped_runs(jdfo.problems.get(name), 500, each) for each in (True, False))
        print(
            f"{name}: of 64 vmapped runs, {double} equal the single run in float64, and {single} in float32"
        )


if __name__ == "__main__":
    main()
