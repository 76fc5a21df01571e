"""BiMADS and MultiMADS with their defaults, from one uniform random start, by hypervolume ratio."""

import argparse
from collections.abc import Sequence

import numpy as np

import jdfo
from continuation import ratio
from peer_problems import PROBLEMS, score
from reporting import verdict

BUDGET = 2000
TARGETS = {("bimads", "bnh"): 0.97, ("bimads", "tnk"): 0.97, ("bimads", "kursawe"): 0.97}
TARGETS["multimads", "three spheres"] = 0.90


def ratios(solver: str, name: str, seeds: Sequence[int]) -> list[float]:
    problem = PROBLEMS.get(name) or jdfo.problems.get("three-spheres", n=5)
    starts = [np.random.default_rng(seed).uniform(problem.lower, problem.upper) for seed in seeds]
    results = jdfo.minimize_many(problem, solver, budget=BUDGET, seeds=seeds, x0=starts)
    return [score(name, result.f) if name in PROBLEMS else ratio(problem, result.f) for result in results]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="how many, counted from 1")
    seeds = range(1, parser.parse_args().seeds + 1)
    for (solver, name), target in TARGETS.items():
        low, median, high = np.quantile(ratios(solver, name, seeds), [0, 0.5, 1])
        met = verdict(median >= target)
        print(f"{solver:11}{name:15}{median:.3f} ({low:.3f} to {high:.3f})   target {target}: {met}")


if __name__ == "__main__":
    main()
