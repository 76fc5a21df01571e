"""The experiment of the DMS authors' slides: its variants, and DMS against NSGA-II, BiMADS and AMOSA.

As in the slides, purity is over a solver's own front and against the best of a rival's runs, Γ and Δ are
means over the runs, and the data profiles end at 5,000 evaluations.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

import jdfo
import papers
from jdfo import metrics
from papers import Fronts, inverse, percentages, shares_within
from reporting import print_table

LINE, RANDOM, WITH_CACHE = "DMS(n,line)", "DMS(n,rand)", "DMS(n,line,cache,gap)"
VARIANTS = ("DMS(1)", "DMS(n,lhs)", RANDOM, WITH_CACHE)
# A sweep scores all that a run evaluated, but the NSGA-II of the slides reports only its last population.
LAST_POPULATION = "NSGA-II's last population"
# The solvers that are compared all together, by where DMS starts.
GROUPS = {
    "the diagonal": (LINE, "BiMADS", "NSGA-II", "AMOSA"),
    "the diagonal, with cache and gaps": (WITH_CACHE, "BiMADS", "NSGA-II", "AMOSA"),
    "random points": (RANDOM, "BiMADS(rand)", "NSGA-II", "AMOSA"),
}
PAIRS = [
    *((variant, LINE) for variant in VARIANTS),
    *((group[0], rival) for group in GROUPS.values() for rival in (*group[1:], LAST_POPULATION)),
]
PROFILE_BUDGET, TOLERANCES = 5000, (0.5, 0.1)


def best_run(fronts: Sequence[np.ndarray]) -> int:
    """The run with the highest purity among a solver's own."""
    return int(np.argmax(metrics.purity(fronts)))


def spreads(fronts: Fronts, solvers: Sequence[str]) -> dict[str, list[float]]:
    groups = [fronts[solver] for solver in solvers]
    how = {"distance": "euclidean"} if groups[0][0].shape[1] == 2 else {}
    return {
        "Γ": papers.spread(metrics.gamma, groups, **how),
        "Δ": papers.spread(metrics.delta, groups, **how),
    }


def pairwise_costs(fronts: Fronts, one: str, rival: str) -> dict[str, Sequence[float]]:
    """The two solvers' costs on a problem. Each run of the first is compared with the rival's best."""
    best = fronts[rival][best_run(fronts[rival])]
    purity = np.mean([metrics.purity([front, best]) for front in fronts[one]], axis=0)
    volumes = papers.volumes([fronts[one], fronts[rival]])
    return {"Purity": inverse(purity), **spreads(fronts, [one, rival]), "Hypervolume": inverse(volumes)}


def evaluations_needed(runs: Sequence[Sequence[jdfo.sweep.Run]], budget: int, epsilon: float) -> list[float]:
    """How many evaluations each solver's best run needs to find its share of the joint front."""
    chosen = [own[best_run([run.front(budget) for run in own])] for own in runs]
    joint = np.vstack([run.front(budget) for run in chosen])
    return [
        metrics.evaluations_to_purity(f, joint, len(runs), epsilon, evaluation=evaluation)
        for evaluation, f in (run.trace() for run in chosen)
    ]


def last_populations(sweep: jdfo.sweep.Sweep) -> Fronts:
    """By problem. A sweep does not store them, so its runs of NSGA-II are repeated."""
    entries = papers.config("dms-rivals")["solvers"]
    solver = papers.solver_of(next(entry for entry in entries if entry["label"] == "NSGA-II"))
    problems, found = list(map(jdfo.problems.get, sweep.problems)), defaultdict(list)
    for seed in sorted({run.seed for run in sweep.select("NSGA-II")}):
        results = jdfo.minimize_many(problems, solver, budget=sweep.budget, seeds=[seed])
        for name, result in zip(sweep.problems, results, strict=True):
            _, f, mask = map(np.asarray, solver.front(result.state))
            found[name].append(f[mask])
    return found


def main(words: Sequence[str] | None = None) -> None:
    arguments = papers.parse(__doc__, "dms", words)
    sweep = papers.run_sweep(["dms", "dms-rivals", "dms-random"], arguments.out, arguments.quick)
    budget, populations = min(PROFILE_BUDGET, sweep.budget), last_populations(sweep)
    pairwise: dict[tuple[str, str], dict[str, list]] = {pair: defaultdict(list) for pair in PAIRS}
    by_group: dict[str, dict[str, list]] = {start: defaultdict(list) for start in GROUPS}
    for problem in sweep.problems:
        runs = papers.runs_on(sweep, problem)
        fronts = {solver: [run.front() for run in own] for solver, own in runs.items()}
        fronts[LAST_POPULATION] = populations[problem]
        for pair in (pair for pair in PAIRS if set(pair) <= set(fronts)):
            for measure, costs in pairwise_costs(fronts, *pair).items():
                pairwise[pair][measure].append(costs)
        for start, group in ((start, group) for start, group in GROUPS.items() if set(group) <= set(runs)):
            for measure, costs in spreads(fronts, group).items():
                by_group[start][measure].append(costs)
            for epsilon in TOLERANCES:
                needed = evaluations_needed([runs[solver] for solver in group], budget, epsilon)
                by_group[start][f"ε = {epsilon}"].append(needed)

    print_table(
        "In pairs: the percentage of problems on which each is at least as good as the other",
        ["Pair", "Problems", *pairwise[PAIRS[0]]],
        [
            [", ".join(pair), str(len(costs["Γ"])), *(percentages(shares_within(c)) for c in costs.values())]
            for pair, costs in pairwise.items()
        ],
    )
    print_table(
        f"DMS, BiMADS, NSGA-II and AMOSA on two objectives: the percentage best, or solved within {budget:,}",
        ["From", *by_group["the diagonal"]],
        [[start, *(_shares(*each) for each in costs.items())] for start, costs in by_group.items()],
    )
    group = GROUPS["the diagonal"]
    panels = {
        f"Purity against {rival}": (
            [LINE, rival],
            metrics.performance_profile(pairwise[LINE, rival]["Purity"]),
        )
        for rival in group[1:]
    }
    for measure, costs in by_group["the diagonal"].items():
        profile = metrics.data_profile if _is_data_profile(measure) else metrics.performance_profile
        panels[f"Data profile, {measure}" if _is_data_profile(measure) else measure] = group, profile(costs)
    papers.draw_profiles(arguments.out / "profiles.png", panels)


def _is_data_profile(measure: str) -> bool:
    return measure.startswith("ε")


def _shares(measure: str, costs: list) -> str:
    return percentages(np.isfinite(costs).mean(axis=0) if _is_data_profile(measure) else shares_within(costs))


if __name__ == "__main__":
    main()
