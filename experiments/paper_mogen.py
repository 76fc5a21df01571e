"""MOGEN's paper: its four variants against each other, and MOGEN(NM) against DMS.

As in the paper, purity is over the joint front. From random starts, each seed counts as one more problem.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

import jdfo
import papers
from jdfo import metrics
from papers import inverse, percentages, shares_within
from reporting import print_table

VARIANTS, PAIR = ("NM", "DDS", "MDS", "ALL"), ("NM", "DMS")
EARLY = 1000


def costs_of(runs: dict[str, jdfo.sweep.Run]) -> dict[tuple[str, tuple[str, ...]], Sequence[float]]:
    """By measure and by the solvers that it compares, for one run of each."""
    fronts = {solver: run.front() for solver, run in runs.items()}
    early = [runs[solver].front(EARLY) for solver in VARIANTS]
    costs = {(f"Purity after {EARLY:,}", VARIANTS): inverse(metrics.purity(early, share="joint"))}
    for group in VARIANTS, PAIR:
        own = [fronts[solver] for solver in group]
        costs["Purity", group] = inverse(metrics.purity(own, share="joint"))
        costs["Purity over its own front", group] = inverse(metrics.purity(own))
        costs["Δ", group] = papers.spread(metrics.delta, [[front] for front in own])
        costs["Hypervolume", group] = inverse(papers.volumes([[front] for front in own]))
    costs["Δ", tuple(fronts)] = papers.spread(metrics.delta, [[front] for front in fronts.values()])
    return costs


def costs_by_measure(sweep: jdfo.sweep.Sweep) -> dict[tuple[str, tuple[str, ...]], list[Sequence[float]]]:
    costs = defaultdict(list)
    for problem in sweep.problems:
        runs = papers.runs_on(sweep, problem)
        for one_seed in zip(*runs.values(), strict=True):
            for key, row in costs_of(dict(zip(runs, one_seed, strict=True))).items():
                costs[key].append(row)
    return costs


def main(words: Sequence[str] | None = None) -> None:
    arguments = papers.parse(__doc__, "mogen", words)
    starts = {
        start: costs_by_measure(papers.run_sweep([name], arguments.out / start, arguments.quick))
        for start, name in {"diagonal": "mogen", "random": "mogen-random"}.items()
    }
    rows = [
        [
            f"Best in {key[0]}",
            ", ".join(key[1]),
            *(percentages(shares_within(c[key])) for c in starts.values()),
        ]
        for key in starts["diagonal"]
    ]
    present = (np.isfinite(costs["Purity", VARIANTS]).mean(axis=0) for costs in starts.values())
    rows.append(["A point on the joint front", ", ".join(VARIANTS), *map(percentages, present)])
    print_table("The percentage of problems, ties included", ["Measure", "Solvers", *starts], rows)
    shown = [("Purity", VARIANTS), ("Purity", PAIR), ("Δ", (*VARIANTS, "DMS"))]
    papers.draw_profiles(
        arguments.out / "profiles.png",
        {
            f"{measure}, {len(group)} solvers": (
                group,
                metrics.performance_profile(starts["diagonal"][measure, group]),
            )
            for measure, group in shown
        },
    )


if __name__ == "__main__":
    main()
