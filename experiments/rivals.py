"""The quality of jdfo's evolutionary and annealing solvers on twenty problems, beside that of pymoo's.

A run's score is the hypervolume ratio of all that it evaluated. A solver's figure is the mean over the
problems of the median over the seeds. pymoo's runs are slow, so their scores are kept in out/ and reused.
"""

import argparse
import functools
import json
from collections.abc import Callable, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from filelock import FileLock

import jdfo
from peer_problems import CONSTRAINED, PROBLEMS, REFERENCES, score
from reporting import ROOT, require, verdict

SOLVERS = ("nsga2", "sms-emoa", "moead", "mo-cma-es", "amosa")
BUDGETS = (2_000, 20_000)
ALLOWED_SHORTFALL = 0.02  # how far a solver's score may be below pymoo's
POPULATION = 100
# By the number of objectives. They give MOEA/D 100 and 91 directions.
PARTITIONS = {2: 99, 3: 12}
SAVED_SCORES = ROOT / "out" / "pymoo_scores.json"

# For each problem, an array with a row for each seed and a column for each budget.
Scores = dict[str, np.ndarray]


def with_pymoos_settings(solver: str, name: str) -> jdfo.Solver:
    """The defaults of NSGA-II and SMS-EMOA are already pymoo's."""
    if solver != "moead":
        return jdfo.solvers.get(solver)
    decomposition = "tchebycheff" if len(REFERENCES[name].ideal) == 2 else "pbi"
    return jdfo.MOEAD(decomposition=decomposition, offspring=1, scale=False, cache=False)


def jdfo_scores(solver: str | jdfo.Solver, name: str, seeds: Sequence[int]) -> np.ndarray:
    """Each budget has its own runs, because a solver may plan by its budget."""
    columns = []
    for budget in BUDGETS:
        results = jdfo.minimize_many(PROBLEMS[name], solver, budget=budget, seeds=seeds)
        if any(result.status == jdfo.Status.INTERRUPTED for result in results):
            raise KeyboardInterrupt
        columns.append([score(name, result.history.f, result.history.g) for result in results])
    return np.transpose(columns)


def pymoo_can_solve(solver: str, name: str) -> bool:
    return solver in ("nsga2", "sms-emoa") or (solver == "moead" and name not in CONSTRAINED)


def pymoo_algorithm(solver: str, objectives: int) -> Any:
    from pymoo.algorithms.moo import moead, nsga2, sms
    from pymoo.util.ref_dirs import get_reference_directions

    if solver == "moead":
        return moead.MOEAD(
            get_reference_directions("uniform", objectives, n_partitions=PARTITIONS[objectives])
        )
    return {"nsga2": nsga2.NSGA2, "sms-emoa": sms.SMSEMOA}[solver](pop_size=POPULATION)


@functools.cache
def batched(name: str) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """A function from points, `(k, n)`, to their objectives and constraints in float64."""
    compiled = jax.jit(jax.vmap(PROBLEMS[name].fun))

    def evaluate(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with jax.enable_x64(True):
            values = compiled(x)
        if isinstance(values, jdfo.Output):
            return np.array(values.f), np.array(values.g)
        return np.array(values), np.empty((len(x), 0))

    return evaluate


def run_pymoo(solver: str, name: str, seed: int, budgets: Sequence[int] = BUDGETS) -> list[float]:
    """The score at each budget. One run serves them all, because these algorithms do not depend on it."""
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    evaluated = []

    class Recorded(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, np.ndarray], *_: Any, **__: Any) -> None:
            out["F"], out["G"] = values = batched(name)(x)
            evaluated.append(values)

    lower, upper = PROBLEMS[name].lower, PROBLEMS[name].upper
    objectives, constraints = len(REFERENCES[name].ideal), getattr(PROBLEMS[name], "constraints", 0)
    problem = Recorded(n_var=len(lower), n_obj=objectives, n_ieq_constr=constraints, xl=lower, xu=upper)
    minimize(problem, pymoo_algorithm(solver, objectives), ("n_eval", max(budgets)), seed=seed)
    f, g = (np.vstack(batches) for batches in zip(*evaluated, strict=True))
    return [score(name, f[:budget], g[:budget]) for budget in budgets]


def read_saved(path: Path) -> dict[str, float]:
    return json.loads(path.read_text(encoding="utf-8")) if path.exists() else {}


def save(path: Path, scores: dict[str, float]) -> None:
    """Add to the file. The lock protects other writers' scores, and the rename makes the write atomic."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        draft = path.with_suffix(".draft")
        draft.write_text(json.dumps(read_saved(path) | scores, indent=0, sort_keys=True), encoding="utf-8")
        draft.replace(path)


def pymoo_scores(solver: str, name: str, seeds: Sequence[int], path: Path = SAVED_SCORES) -> np.ndarray:
    rows = []
    for seed in seeds:
        keys = [f"{metadata.version('pymoo')}/{solver}/{name}/{seed}/{budget}" for budget in BUDGETS]
        # Read for every run, since another process may have made it meanwhile.
        saved = read_saved(path)
        if not all(key in saved for key in keys):
            saved = dict(zip(keys, run_pymoo(solver, name, seed), strict=True))
            save(path, saved)
        rows.append([saved[key] for key in keys])
    return np.array(rows)


def mean_of_medians(scores: Scores, names: Sequence[str]) -> np.ndarray:
    """One figure for each budget."""
    return np.mean([np.median(scores[name], axis=0) for name in names], axis=0)


class Comparison(NamedTuple):
    problems: int
    budget: int
    ours: float
    theirs: float | None = None

    def verdict(self) -> str:
        if self.theirs is None:
            return ""
        # Without rounding, a shortfall of exactly the allowance could fall on either side.
        return verdict(round(self.theirs - self.ours, 12) <= ALLOWED_SHORTFALL)


def compare(ours: Scores, theirs: Scores) -> list[Comparison]:
    """Both means on the problems that pymoo ran, then jdfo's alone if it ran more."""
    rows = []
    if theirs:
        means = mean_of_medians(ours, [*theirs]), mean_of_medians(theirs, [*theirs])
        rows += [Comparison(len(theirs), *row) for row in zip(BUDGETS, *means, strict=True)]
    if len(ours) > len(theirs):
        rows += [
            Comparison(len(ours), *row) for row in zip(BUDGETS, mean_of_medians(ours, [*ours]), strict=True)
        ]
    return rows


def side_by_side(ours: float, theirs: float | None) -> str:
    return f"{ours:8.3f}" + (f"{'-':>8}{'-':>8}" if theirs is None else f"{theirs:8.3f}{ours - theirs:+8.3f}")


_COLUMNS = f"{'jdfo':>8}{'pymoo':>8}{'lead':>8}"


def table_of_problems(solver: str, ours: Scores, theirs: Scores) -> str:
    lines = [
        f"{solver:12}" + "".join(f"{f'{budget:,} evaluations':>{len(_COLUMNS)}}" for budget in BUDGETS),
        f"{'problem':12}" + _COLUMNS * len(BUDGETS),
    ]
    for name, scores in ours.items():
        rival = np.median(theirs[name], axis=0) if name in theirs else [None] * len(BUDGETS)
        lines.append(f"{name:12}" + "".join(map(side_by_side, np.median(scores, axis=0), rival)))
    return "\n".join(lines)


def table_of_means(comparisons: dict[str, list[Comparison]]) -> str:
    lines = [f"{'solver':12}{'problems':>8}{'budget':>8}{_COLUMNS}  at most {ALLOWED_SHORTFALL} below pymoo"]
    for solver, rows in comparisons.items():
        lines += [
            f"{solver:12}{row.problems:8}{row.budget:8,}{side_by_side(row.ours, row.theirs)}  {row.verdict()}"
            for row in rows
        ]
    return "\n".join(line.rstrip() for line in lines)


def parse(words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", default=SOLVERS, type=str.lower, metavar="NAME")
    parser.add_argument("--problems", nargs="+", default=[*PROBLEMS], choices=PROBLEMS, metavar="NAME")
    parser.add_argument("--seeds", type=int, default=5, help="how many, counted from 1")
    parser.add_argument("--per-problem", action="store_true", help="also print each problem's medians")
    parser.add_argument("--defaults", action="store_true", help="give jdfo its own settings, not pymoo's")
    sides = parser.add_mutually_exclusive_group()
    sides.add_argument("--without-pymoo", action="store_true", help="run and show jdfo alone")
    sides.add_argument("--only-pymoo", action="store_true", help="just save pymoo's scores, for later")
    arguments = parser.parse_args(words)
    if arguments.seeds < 1:
        parser.error("--seeds must be 1 or more")
    known = SOLVERS if arguments.only_pymoo else jdfo.solvers.names()
    if unknown := [solver for solver in arguments.solvers if solver not in known]:
        parser.error(f"unknown solver {', '.join(unknown)}; choose from {', '.join(known)}")
    return arguments


def main(words: Sequence[str] | None = None) -> None:
    arguments = parse(words)
    if not arguments.without_pymoo:
        require("pymoo")
    seeds, comparisons = range(1, arguments.seeds + 1), {}
    for solver in arguments.solvers:
        shared = (
            [] if arguments.without_pymoo else [p for p in arguments.problems if pymoo_can_solve(solver, p)]
        )
        theirs = {name: pymoo_scores(solver, name, seeds) for name in shared}
        if arguments.only_pymoo:
            print(f"{solver}: pymoo's scores on {len(theirs)} problems are saved", flush=True)
            continue
        ours = {
            name: jdfo_scores(
                solver if arguments.defaults else with_pymoos_settings(solver, name), name, seeds
            )
            for name in arguments.problems
        }
        comparisons[solver] = compare(ours, theirs)
        if arguments.per_problem:
            print(table_of_problems(solver, ours, theirs), end="\n\n", flush=True)
    if comparisons:
        print(table_of_means(comparisons))


if __name__ == "__main__":
    main()
