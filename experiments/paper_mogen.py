"""MOGEN's paper: its four variants against each other, and MOGEN(NM) against DMS.

As in the paper, purity is over the joint front. From random starts, each seed counts as one more problem.
"""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import jdfo
import papers
from jdfo import metrics
from papers import inverse, percentages, shares_within
from reporting import print_table

VARIANTS, PAIR = ("NM", "DDS", "MDS", "ALL"), ("NM", "DMS")
EARLY = 1000
# The evaluations at which the curves of Figures 4 and 6 are taken, and those that the table shows.
CHECKPOINTS = (20, 30, 50, 70, 100, 150, 200, 300, 500, 700, 1000, 1500, 2000, 3000, 5000)
TABULATED = (100, 1000, 5000)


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


def mean_scores(sweep: jdfo.sweep.Sweep, evaluations: int) -> np.ndarray:
    """Each variant's purity and Δ after so many evaluations, `(2, variants)`, averaged over the problems."""
    scores = []
    for problem in sweep.problems:
        fronts = [sweep.select(solver, problem)[0].front(evaluations) for solver in VARIANTS]
        delta = papers.spread(metrics.delta, [[front] for front in fronts])
        scores.append([metrics.purity(fronts, share="joint"), delta])
    return np.mean(scores, axis=0)


def show_evolution(sweep: jdfo.sweep.Sweep, path: Path) -> None:
    """The paper's Figures 4 and 6."""
    from matplotlib.figure import Figure

    curves = np.stack([mean_scores(sweep, evaluations) for evaluations in CHECKPOINTS], axis=-1)
    figure, rows = Figure(figsize=(7, 2.6), layout="constrained"), []
    for axes, measure, means in zip(figure.subplots(1, 2), ("Mean purity", "Mean Δ"), curves, strict=True):
        axes.plot(CHECKPOINTS, means.T, label=VARIANTS)
        axes.set(xscale="log", xlabel="Evaluations", ylabel=measure)
        axes.legend(fontsize="x-small", ncols=2)
        for count in TABULATED:
            rows.append(
                [measure, f"{count:,}", *(f"{mean:.2f}" for mean in means[:, CHECKPOINTS.index(count)])]
            )
    figure.savefig(path, dpi=100)
    print_table(f"Means over {len(sweep.problems)} problems", ["Measure", "Evaluations", *VARIANTS], rows)
    print(f"\nThe curves are in {path}.")


def main(words: Sequence[str] | None = None) -> None:
    arguments = papers.parse(__doc__, "mogen", words, evolution="only purity and Δ against evaluations")
    sweep = papers.run_sweep(["mogen-evolution"], arguments.out / "evolution", arguments.quick)
    show_evolution(sweep, arguments.out / "evolution.png")
    if arguments.evolution:
        return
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
