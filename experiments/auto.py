"""The default solver's figures. Name the measures on the command line; the default is `scores`.

A score is the hypervolume ratio of all that a run evaluated, from one uniform random start. A figure is the
mean over the twenty problems of the median over the seeds. `auto` was tuned on these problems.
"""

import argparse
import csv
import functools
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.stats import ortho_group

import continuation
import jdfo
from jdfo.solvers.auto.moves import OPTIONAL_MOVES
from peer_problems import PROBLEMS, random_start, score
from reporting import REFERENCE_POINT, ROOT, in_processes, verdict
from rivals import Scores, mean_of_medians

# The score that `auto` should reach, by budget.
TARGETS = {500: 0.90, 2_000: 0.98, 20_000: 0.995}
SHORT_BUDGETS = (500, 2_000)
PROFILE_BUDGETS = (25, 50, 100, 200, 500, 1_000, 2_000)
# At 2,000 evaluations: how far `auto` may be behind the best peer on a problem, and what batches may cost it.
ALLOWED_SHORTFALL, ALLOWED_LOSS_TO_WORKERS = 0.05, 0.03
TRANSFER_TARGET = 0.97
# At the three budgets of TARGETS: the best median among NOMAD, pymoo, pygmo, COMO-CMA-ES and Optuna,
# measured once with the same problems, starts and score. They are not run again here.
BEST_PEER = {
    "zdt1": (0.261, 0.914, 0.999), "zdt2": (0.270, 0.270, 0.999), "zdt3": (0.512, 0.951, 1.000),
    "zdt4": (0.000, 0.000, 0.996), "zdt6": (0.956, 0.991, 0.998), "dtlz1": (0.000, 0.902, 0.986),
    "dtlz2": (0.524, 0.897, 0.987), "dtlz7": (0.307, 0.412, 0.983), "wfg4": (0.702, 0.839, 0.987),
    "wfg9": (0.870, 0.941, 0.971), "kursawe": (0.934, 0.991, 0.999), "bnh": (0.996, 0.999, 1.000),
    "tnk": (0.945, 0.991, 0.993), "osy": (0.501, 0.930, 0.996), "welded_beam": (0.967, 0.991, 0.994),
    "quad_same": (0.961, 0.989, 0.999), "quad_diff": (0.946, 0.994, 0.999), "uf1": (0.649, 0.781, 0.971),
    "uf2": (0.778, 0.930, 0.975), "birosen": (0.478, 0.987, 0.996),
}  # fmt: skip


def cells(values: Iterable[float], form: str = "9.3f") -> str:
    return "".join(f"{value:{form}}" for value in values)


def scores_on(name: str, solver: jdfo.Solver, budgets: Sequence[int], seeds: Sequence[int]) -> np.ndarray:
    """A row for each seed. One run serves all the budgets, because `auto` does not plan by its budget."""
    rows = []
    for seed in seeds:
        start = random_start(name, seed)
        history = jdfo.minimize(PROBLEMS[name], solver, budget=max(budgets), seed=seed, x0=start).history
        if len(history.f) < max(budgets):
            raise KeyboardInterrupt
        rows.append([score(name, history.f[:budget], history.g[:budget]) for budget in budgets])
    return np.array(rows)


def scores_of(
    solver: jdfo.Solver, budgets: Sequence[int], names: Sequence[str], seeds: Sequence[int]
) -> Scores:
    run = functools.partial(scores_on, solver=solver, budgets=budgets, seeds=seeds)
    return dict(zip(names, in_processes(run, names), strict=True))


def table_of_scores(found: Scores) -> str:
    medians = {name: np.median(runs, axis=0) for name, runs in found.items()}
    lowest = {name: runs.min(axis=0) for name, runs in found.items()}
    leads = {name: medians[name] - BEST_PEER[name] for name in found}
    means, worst = mean_of_medians(found, [*found]), min(leads, key=lambda name: leads[name][1])
    return "\n".join(
        [
            f"{'':12}{cells(TARGETS, '9,')}{'lead over the best peer':>27}{'worst seed':>27}",
            *(
                f"{name:12}{cells(medians[name])}{cells(leads[name], '+9.3f')}{cells(lowest[name])}"
                for name in found
            ),
            f"{'mean':12}{cells(means, '9.4f')}{'':27}{cells(np.mean([*lowest.values()], axis=0))}",
            f"{'target':12}{cells(TARGETS.values())}   {verdict(all(means >= [*TARGETS.values()]))}",
            f"The least lead at 2,000 is {leads[worst][1]:+.3f}, on {worst}; "
            f"target -{ALLOWED_SHORTFALL}   {verdict(leads[worst][1] >= -ALLOWED_SHORTFALL)}",
        ]
    )


def scores(names: Sequence[str], seeds: Sequence[int]) -> None:
    """At 500, 2,000 and 20,000 evaluations, beside the best peer of each problem."""
    print(table_of_scores(scores_of(jdfo.Auto(), [*TARGETS], names, seeds)))


def workers(names: Sequence[str], seeds: Sequence[int]) -> None:
    """One point at a time, and the batches that 8 workers get."""
    means = {}
    for batch in (1, 8):
        means[batch] = mean_of_medians(scores_of(jdfo.Auto(batch=batch), SHORT_BUDGETS, names, seeds), names)
        print(f"batch {batch}{cells(means[batch])}", flush=True)
    loss = means[1][1] - means[8][1]
    met = loss <= ALLOWED_LOSS_TO_WORKERS
    print(f"The loss at 2,000 is {loss:.3f}; target {ALLOWED_LOSS_TO_WORKERS}   {verdict(met)}")


def moves(names: Sequence[str], seeds: Sequence[int]) -> None:
    """At 500 and 2,000 evaluations without each move, and the problem that loses most at 2,000."""
    baseline = scores_of(jdfo.Auto(), SHORT_BUDGETS, names, seeds)
    print(f"{'every move':24}{cells(mean_of_medians(baseline, names))}", flush=True)
    for move in OPTIONAL_MOVES:
        found = scores_of(jdfo.Auto(without=(move,)), SHORT_BUDGETS, names, seeds)
        changes = {name: np.median(found[name][:, 1]) - np.median(baseline[name][:, 1]) for name in names}
        worst = min(changes, key=changes.__getitem__)
        means = cells(mean_of_medians(found, names))
        print(f"without {move:16}{means}   {worst} {changes[worst]:+.3f}", flush=True)


def rotated_ellipsoids(n: int) -> jdfo.Problem:
    """Two quadratics with the same Hessian, of condition 100. The front is sqrt(f1) + sqrt(f2) = 1."""
    random = np.random.default_rng(n)
    shape = np.geomspace(1, 10, n)[:, None] * ortho_group.rvs(n, random_state=random)
    a, b = random.uniform(-3, 3, (2, n))
    shape /= np.linalg.norm(shape @ (a - b))
    return jdfo.Problem(
        lambda x: (((shape @ (x - a)) ** 2).sum(), ((shape @ (x - b)) ** 2).sum()), np.full(n, -5.0), 5.0
    )


def rotated(names: Sequence[str], seeds: Sequence[int]) -> None:
    """Rotated ellipsoids in 30 variables, at 500 and 2,000 evaluations, with and without the model moves."""
    problem, whole_front = rotated_ellipsoids(30), REFERENCE_POINT**2 - 1 / 6
    for without in (), ("extremes",), ("models",):
        solver = jdfo.Auto(without=without)
        runs = [jdfo.minimize(problem, solver, budget=2_000, seed=seed).history.f for seed in seeds]
        volumes = [
            [jdfo.metrics.hypervolume(f[:b], [REFERENCE_POINT] * 2) for b in SHORT_BUDGETS] for f in runs
        ]
        print(f"{solver!r:32}{cells(np.median(volumes, axis=0) / whole_front)}", flush=True)


def transfer(names: Sequence[str], seeds: Sequence[int]) -> None:
    """The three-impulse transfer, with 14,000 evaluations."""
    problem, ratios = jdfo.problems.get("three-impulse"), []
    for seed in seeds:
        start = np.random.default_rng(seed).uniform(problem.lower, problem.upper)
        result = jdfo.minimize(problem, "auto", budget=14_000, seed=seed, x0=start)
        ratios.append(continuation.ratio(problem, result.f))
    median = np.median(ratios)
    met = verdict(median >= TRANSFER_TARGET)
    print(f"{cells(ratios, '7.3f')}   median {median:.3f}; target {TRANSFER_TARGET}   {met}")


def shares_solved(runs: Iterable[dict[str, str]], column: str, budgets: Sequence[int]) -> Scores:
    """Each solver's data profile at the budgets, from the rows of a report's runs.csv."""
    needed: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        needed[run["solver"]][run["problem"]].append(float(run[column] or "inf"))
    return {
        solver: np.mean([np.median(costs) <= np.array(budgets) for costs in problems.values()], axis=0)
        for solver, problems in needed.items()
    }


def print_profile(config: str) -> None:
    """Run a sweep of configs/, and print the share of the problems that `auto` and the best rival solve."""
    folder = ROOT / "out" / config
    sweep = jdfo.sweep.run(ROOT / "configs" / f"{config}.toml", folder)
    budgets = [budget for budget in PROFILE_BUDGETS if budget <= sweep.budget]
    with (jdfo.sweep.report(folder).parent / "tables" / "runs.csv").open(encoding="utf-8-sig") as file:
        runs = list(csv.DictReader(file))
    for column in (column for column in runs[0] if column.startswith("evaluations_to")):
        shares = shares_solved(runs, column, budgets)
        ours = shares.pop("auto")
        print(column)
        for i, budget in enumerate(budgets):
            rival = max(shares, key=lambda solver: shares[solver][i])
            print(f"{budget:7,}   auto {ours[i]:4.0%}   {rival} {shares[rival][i]:.0%}")


def profile(names: Sequence[str], seeds: Sequence[int]) -> None:
    """The sweep of configs/auto.toml: the share of the 100 problems solved, beside the best rival's."""
    print_profile("auto")


def bayes(names: Sequence[str], seeds: Sequence[int]) -> None:
    """The same for configs/bayes.toml, up to 100 evaluations."""
    print_profile("bayes")


MEASURES = {each.__name__: each for each in (scores, workers, moves, rotated, transfer, profile, bayes)}


def main(words: Sequence[str] | None = None) -> None:
    listed = "\n".join(f"  {name:10}{measure.__doc__}" for name, measure in MEASURES.items())
    parser = argparse.ArgumentParser(
        description=f"{__doc__}\n{listed}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("measures", nargs="*", metavar="MEASURE")
    parser.add_argument("--problems", nargs="+", default=[*PROBLEMS], choices=PROBLEMS, metavar="NAME")
    parser.add_argument("--seeds", type=int, default=5, help="how many, counted from 1")
    arguments = parser.parse_args(words)
    if arguments.seeds < 1:
        parser.error("--seeds must be 1 or more")
    if unknown := [name for name in arguments.measures if name not in MEASURES]:
        parser.error(f"unknown measure {', '.join(unknown)}; choose from {', '.join(MEASURES)}")
    for name in arguments.measures or ["scores"]:
        print(f"\n{name}: {MEASURES[name].__doc__}", flush=True)
        MEASURES[name](arguments.problems, range(1, arguments.seeds + 1))


if __name__ == "__main__":
    main()
