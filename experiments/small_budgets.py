"""The data profile of the 100 problems of the DMS collection, up to 200 evaluations.

A cell is the percentage of the problems on which the median of three runs, from random starts, has reached a
hypervolume ratio. The ratio's divisor is the hypervolume of the true front, a long run of NSGA-II and all the
compared runs together. The problems are run as black boxes, so that those of one shape share compiled code.
Each solver's runs are kept in out/ and reused; delete them after changing a solver.
"""

import argparse
import functools
import itertools
import tomllib
from collections.abc import Sequence

import jax
import numpy as np

import jdfo
from reporting import REFERENCE_POINT, ROOT, in_processes, print_table

BUDGETS, RATIOS, SEEDS = (25, 50, 100, 200), (0.9, 0.99), (1, 2, 3)
SOLVERS = [*tomllib.loads((ROOT / "configs" / "auto.toml").read_text())["solvers"], "bayes"]
SAVED_RUNS = ROOT / "out" / "small_budgets"
_LONG_SOLVER, _LONG_BUDGET = "nsga2", 10_000
PROBLEMS = {problem.name: problem for problem in jdfo.problems.suite("dms")}


@functools.cache
def _shape(name: str) -> tuple[int, int]:
    problem = PROBLEMS[name]
    return len(problem.lower), np.size(
        jax.eval_shape(lambda x: jax.numpy.asarray(problem.fun(x)), problem.lower)
    )


def _runs(names: Sequence[str], solver: str, budget: int, seeds: Sequence[int]) -> dict[str, np.ndarray]:
    """For each problem, the objectives by seed and evaluation. They are NaN where none was made."""
    found = {}
    for name in names:
        problem, objectives = PROBLEMS[name], _shape(name)[1]
        box = jdfo.BlackBox(jax.jit(problem.fun), problem.lower, problem.upper, objectives=objectives)
        found[name] = np.full((len(seeds), budget, objectives), np.nan)
        if objectives > (jdfo.solvers.get(solver).capabilities.max_objectives or objectives):
            continue
        for row, seed in zip(found[name], seeds, strict=True):
            start = np.random.default_rng(seed).uniform(problem.lower, problem.upper)
            with jax.enable_x64(True):
                f = jdfo.minimize(box, solver, budget=budget, seed=seed, x0=start).history.f
            row[: len(f)] = f
    return found


def saved_runs(solver: str, budget: int, seeds: Sequence[int]) -> dict[str, np.ndarray]:
    path = SAVED_RUNS / f"{solver}-{budget}.npz"
    if not path.exists():
        groups = [list(names) for _, names in itertools.groupby(sorted(PROBLEMS, key=_shape), _shape)]
        parts = in_processes(functools.partial(_runs, solver=solver, budget=budget, seeds=seeds), groups)
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, **functools.reduce(dict.__or__, parts))
    return dict(np.load(path))


def median_ratios(runs: np.ndarray, others: np.ndarray, true_front: np.ndarray | None) -> np.ndarray:
    """By solver and budget, from `runs` `(solvers, seeds, evaluations, m)`. `others` join the reference."""

    def front_of(f: np.ndarray) -> np.ndarray:
        f = f[np.isfinite(f).all(axis=1)]
        return f[jdfo.metrics.nondominated(f)]

    m = runs.shape[-1]
    joint = front_of(
        np.vstack([each.reshape(-1, m) for each in (runs, others, true_front) if each is not None])
    )
    scaling = joint if true_front is None else true_front
    ideal, span = scaling.min(axis=0), np.where(np.ptp(scaling, axis=0) > 0, np.ptp(scaling, axis=0), 1)

    def volume(f: np.ndarray) -> float:
        return float(jdfo.metrics.hypervolume((front_of(f) - ideal) / span, [REFERENCE_POINT] * m))

    volumes = [[[volume(run[:budget]) for budget in BUDGETS] for run in seeds] for seeds in runs]
    return np.median(volumes, axis=1) / volume(joint)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", default=SOLVERS, metavar="solver")
    solvers = parser.parse_args().solvers
    runs = [saved_runs(solver, max(BUDGETS), SEEDS) for solver in solvers]
    long = saved_runs(_LONG_SOLVER, _LONG_BUDGET, SEEDS[:1])
    ratios = np.array(
        [
            median_ratios(np.array([each[name] for each in runs]), long[name], problem.true_front())
            for name, problem in PROBLEMS.items()
        ]
    )
    for ratio in RATIOS:
        shares = 100 * np.mean(ratios >= ratio, axis=0)
        rows = [
            [solver, *(f"{share:.0f}" for share in row)] for solver, row in zip(solvers, shares, strict=True)
        ]
        print_table(f"A ratio of {ratio}", ["", *map(str, BUDGETS)], rows)


if __name__ == "__main__":
    main()
