"""Salinas Márquez's thesis: continuation against HCS and MOEA/D on its examples and the orbit transfer.

A figure is the median hypervolume ratio over the seeds. Continuation and HCS start where the thesis does, if
it says where, and otherwise at an end of the front. The evolutionary solvers start from random points.
"""

from collections.abc import Sequence

import numpy as np

import jdfo
import papers
from continuation import ratio, runs
from reporting import print_table

QUICK_PROBLEM, QUICK_SEEDS = "thesis/3.20", 2
EVOLUTIONARY = ("moead", "nsga2")


def median_ratio(problem: jdfo.Problem, label: str, solver: jdfo.Solver, budget: int, seeds: range) -> float:
    if label in EVOLUTIONARY:
        results = jdfo.minimize_many(problem, solver, budget=budget, seeds=seeds)
    else:
        results = runs(problem, solver, budget, seeds)
    return float(np.median([ratio(problem, result.f) for result in results]))


def main(words: Sequence[str] | None = None) -> None:
    arguments, config = papers.parse(__doc__, "thesis", words), papers.config("thesis")
    if arguments.quick:
        config |= {"seeds": QUICK_SEEDS, "budgets": {QUICK_PROBLEM: config["budgets"][QUICK_PROBLEM]}}
    solvers = {label: papers.solver_of(entry) for label, entry in config["solvers"].items()}
    at_one_budget, seeds, rows = [label for label in solvers if label != "nsga2"], range(config["seeds"]), []
    for name, published in config["budgets"].items():
        problem, budget = jdfo.problems.get(name), published.pop("continuation")
        equal = [median_ratio(problem, label, solvers[label], budget, seeds) for label in at_one_budget]
        longer = (
            f"{label} {median_ratio(problem, label, solvers[label], own, seeds):.3f} with {own:,}"
            for label, own in published.items()
        )
        rows.append([name, f"{budget:,}", *(f"{each:.3f}" for each in equal), "; ".join(longer)])
    print_table("Hypervolume ratios", ["Problem", "Budget", *at_one_budget, "With the thesis's counts"], rows)


if __name__ == "__main__":
    main()
