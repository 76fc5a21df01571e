"""`auto` and `bayes` on fifteen engineering problems, at the budgets of a slow simulator.

Name the parts to run; the default is `auto`. A score is the hypervolume ratio of all that a run evaluated,
from one uniform random start. The part `optuna` needs PyTorch too.
"""

import functools
import time
import warnings
from collections.abc import Sequence

import numpy as np

import jdfo
from engineering_problems import BEST_PEER, OPTUNA_GP, REFERENCES, black_box, score
from reporting import Measure, in_processes, print_measures, print_table, require, run_parts

TARGETS = {25: 0.83, 50: 0.91, 100: 0.955, 200: 0.978, 500: 0.99}
_ALLOWED_SHORTFALL = 0.05  # behind the best peer on a problem, from 50 evaluations on
_BAYES_BUDGETS = 25, 50, 100
_TIMED_PROBLEMS, _TIMED_BUDGET, _SPEED_UP = ("RE21", "RE34", "RE37"), 50, 20


def scores_on(name: str, solver: str, budgets: Sequence[int], seeds: range) -> np.ndarray:
    """A row for each seed. One run serves all the budgets, because neither solver plans by its budget."""
    problem, rows = black_box(name), []
    for seed in seeds:
        start = np.random.default_rng(seed).uniform(problem.lower, problem.upper)
        f = jdfo.minimize(problem, solver, budget=max(budgets), seed=seed, x0=start).history.f
        rows.append([score(name, f[:budget]) for budget in budgets])
    return np.array(rows)


def _medians(solver: str, budgets: Sequence[int], seeds: range) -> np.ndarray:
    """By problem and budget. It prints them, with the worst seeds."""
    names = [*REFERENCES]
    found = np.array(
        in_processes(functools.partial(scores_on, solver=solver, budgets=budgets, seeds=seeds), names)
    )
    medians, worst = np.median(found, axis=1), found.min(axis=1)
    rows = [*zip(names, medians, worst, strict=True), ("Mean", medians.mean(axis=0), worst.mean(axis=0))]
    cells = [[name, *(f"{a:.3f} ({b:.3f})" for a, b in zip(*pair, strict=True))] for name, *pair in rows]
    print_table(f"{solver}: the median score, and the worst seed's", ["", *map(str, budgets)], cells)
    return medians


def auto(seeds: range) -> None:
    medians = _medians("auto", [*TARGETS], seeds)
    leads = (medians - np.array([*BEST_PEER.values()]))[:, 1:]
    means = zip(TARGETS.items(), medians.mean(axis=0), strict=True)
    measures = [Measure(f"Mean at {budget}", mean, least=target) for (budget, target), mean in means]
    closest = [*BEST_PEER][int(leads.min(axis=1).argmin())]
    measures.append(
        Measure(f"Least lead over the best peer, on {closest}", leads.min(), least=-_ALLOWED_SHORTFALL)
    )
    print_measures("auto", measures)


def bayes(seeds: range) -> None:
    medians, peer = _medians("bayes", _BAYES_BUDGETS, seeds), np.array([*OPTUNA_GP.values()])
    measures = []
    for own, other, budget in zip(medians.T, peer.T, _BAYES_BUDGETS, strict=False):
        shared = np.isfinite(other)
        name = f"Mean at {budget}, on {shared.sum()} problems"
        measures.append(Measure(name, own[shared].mean(), least=round(other[shared].mean(), 3)))
    print_measures("bayes, with GPSampler's stored scores as the targets", measures)


def _run_optuna(problem: jdfo.BlackBox, objectives: int, seed: int, budget: int) -> np.ndarray:
    import optuna

    def objective(trial: optuna.Trial) -> list[float]:
        sides = enumerate(zip(problem.lower, problem.upper, strict=True))
        return list(problem.fun(np.array([trial.suggest_float(f"x{i}", *side) for i, side in sides])))

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        sampler = optuna.samplers.GPSampler(seed=seed, deterministic_objective=True)
        study = optuna.create_study(directions=["minimize"] * objectives, sampler=sampler)
        study.optimize(objective, n_trials=budget)
    return np.array([trial.values for trial in study.trials])


def optuna(seeds: range) -> None:
    """Side by side, with one seed. Compiling and importing are left out."""
    require("optuna", "torch")
    rows, totals = [], np.zeros(2)
    for name in _TIMED_PROBLEMS:
        problem, objectives = black_box(name), len(REFERENCES[name].ideal)
        jdfo.minimize(problem, "bayes", budget=8)
        _run_optuna(problem, objectives, seeds[0], 11)
        start = time.perf_counter()
        own = jdfo.minimize(problem, "bayes", budget=_TIMED_BUDGET, seed=seeds[0]).history.f
        middle = time.perf_counter()
        other = _run_optuna(problem, objectives, seeds[0], _TIMED_BUDGET)
        totals += (seconds := np.diff([start, middle, time.perf_counter()]))
        rows.append(
            [name, *(f"{each:.2f} s" for each in seconds), *(f"{score(name, f):.3f}" for f in (own, other))]
        )
    print_table(
        f"{_TIMED_BUDGET} evaluations", ["", "bayes", "GPSampler", "Score of bayes", "Of GPSampler"], rows
    )
    print_measures(
        "Time", [Measure("GPSampler's over that of bayes", totals[1] / totals[0], least=_SPEED_UP)]
    )


if __name__ == "__main__":
    require("jmetal")
    run_parts(__doc__, [auto, bayes, optuna], default=[auto])
