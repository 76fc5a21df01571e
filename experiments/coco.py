"""`auto` beside NOMAD and pymoo on a sample of COCO's bbob-biobj, on which it was not tuned.

A sample is every fifth function, with 5 and 10 variables, over [-5, 5]. The first begins at the third
function, in instance 1, and has steered some tuning. The second begins at the fifth, in instance 2, and has
not: score it at milestones only.
A run's score is the hypervolume of all that it evaluated, as a share of the box from the ideal point to
1.1 times the nadir. No front fills that box, so even a perfect run scores below 1. A solver's figure is the
mean over the problems of the median over the seeds. The peers' scores are kept in out/ and reused.
"""

import argparse
import multiprocessing
import re
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jdfo
from reporting import REFERENCE_POINT, ROOT, require
from rivals import pymoo_algorithm, read_saved, save

FUNCTIONS = {1: range(3, 56, 5), 2: range(5, 56, 5)}  # by sample, whose number is that of its instance
DIMENSIONS = (5, 10)
BUDGETS = (500, 2_000)
BOUND = 5.0
# Each peer, and the distribution that it comes from.
PEERS = {"nomad": "PyNomadBBO", "nsga2": "pymoo", "sms-emoa": "pymoo", "moead": "pymoo"}
SAVED_SCORES = ROOT / "out" / "coco_scores.json"


class Case(NamedTuple):
    function: int
    n: int
    instance: int = 1

    def __str__(self) -> str:
        return f"f{self.function}-n{self.n}-i{self.instance}"


class Recorded:
    """A COCO problem that records its evaluations, and scores them."""

    def __init__(self, case: Case) -> None:
        import cocoex

        self.n, self.values = case.n, []
        self._suite = cocoex.Suite("bbob-biobj", f"instances: {case.instance}", f"dimensions: {case.n}")
        self._problem = self._suite.get_problem_by_function_dimension_instance(*case)
        objectives = re.findall(r"bbob_f(\d+)_i(\d+)", self._problem.name)
        self.ideal = np.array(
            [cocoex.BareProblem("bbob", int(f), case.n, int(i)).best_value() for f, i in objectives]
        )
        self.nadir = np.array(self._problem.largest_fvalues_of_interest)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        self.values.append(np.array(self._problem(np.asarray(x, float))))
        return self.values[-1]

    def start(self, seed: int) -> np.ndarray:
        return np.random.default_rng(seed).uniform(-BOUND, BOUND, self.n)

    def score(self, budget: int) -> float:
        scaled = (np.array(self.values[:budget]) - self.ideal) / (self.nadir - self.ideal)
        return jdfo.metrics.hypervolume(scaled, [REFERENCE_POINT] * 2) / REFERENCE_POINT**2


def run_jdfo(solver: str, problem: Recorded, seed: int, budget: int) -> None:
    box = jdfo.BlackBox(problem, np.full(problem.n, -BOUND), BOUND, objectives=2)
    jdfo.minimize(box, solver, budget=budget, seed=seed, x0=problem.start(seed))


def run_nomad(solver: str, problem: Recorded, seed: int, budget: int) -> None:
    import PyNomad

    def evaluate(point: Any) -> int:
        f = problem(np.array([point.get_coord(i) for i in range(problem.n)]))
        point.setBBO(" ".join(repr(float(value)) for value in f).encode())
        return 1

    # DMulti-MADS refuses NOMAD's default directions. The searches are the default ones.
    options = [
        f"DIMENSION {problem.n}", "BB_OUTPUT_TYPE OBJ OBJ", "DMULTIMADS_OPTIMIZATION yes",
        "DIRECTION_TYPE ORTHO N+1 NEG", f"MAX_BB_EVAL {budget}", f"SEED {seed}", "DISPLAY_DEGREE 0",
    ]  # fmt: skip
    PyNomad.optimize(evaluate, list(problem.start(seed)), [-BOUND] * problem.n, [BOUND] * problem.n, options)


def run_pymoo(solver: str, problem: Recorded, seed: int, budget: int) -> None:
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    class Wrapped(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, np.ndarray], *_: Any, **__: Any) -> None:
            out["F"] = np.array([problem(point) for point in x])

    wrapped = Wrapped(n_var=problem.n, n_obj=2, xl=-BOUND, xu=BOUND)
    minimize(wrapped, pymoo_algorithm(solver, 2), ("n_eval", budget), seed=seed)


def scores_of(run: Callable[..., None], solver: str, case: Case, seed: int) -> list[float]:
    """The score at each budget. One run serves them all, because none of these solvers depends on it."""
    problem = Recorded(case)
    run(solver, problem, seed, max(BUDGETS))
    return [problem.score(budget) for budget in BUDGETS]


def peer_scores(peer: str, case: Case, seed: int, path: Path = SAVED_SCORES) -> list[float]:
    keys = [f"{metadata.version(PEERS[peer])}/{peer}/{case}/{seed}/{budget}" for budget in BUDGETS]
    saved = read_saved(path)
    if all(key in saved for key in keys):
        return [saved[key] for key in keys]
    if peer == "nomad":
        # NOMAD keeps its cache and its random state in globals, so each run gets a process.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            scores = pool.submit(scores_of, run_nomad, peer, case, seed).result()
    else:
        scores = scores_of(run_pymoo, peer, case, seed)
    save(path, dict(zip(keys, scores, strict=True)))
    return scores


def table(medians: dict[str, np.ndarray], cases: Sequence[Case]) -> str:
    """`medians` has, for each solver, a row for each case and a column for each budget."""
    lines = []
    for column, budget in enumerate(BUDGETS):
        lines.append(f"{budget:<12,}" + "".join(f"{solver:>10}" for solver in medians))
        rows = np.column_stack([scores[:, column] for scores in medians.values()])
        for label, row in [*zip(map(str, cases), rows, strict=True), ("mean", rows.mean(axis=0))]:
            lines.append(f"{label:12}" + "".join(f"{value:10.3f}" for value in row))
        lines.append("")
    return "\n".join(lines)


def main(words: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="*", default=["auto"], metavar="NAME", help="jdfo's")
    parser.add_argument("--peers", nargs="*", default=[*PEERS], choices=PEERS)
    parser.add_argument("--sample", type=int, default=1, choices=FUNCTIONS)
    parser.add_argument("--functions", nargs="+", type=int, metavar="NUMBER", help="in place of the sample's")
    parser.add_argument("--dimensions", nargs="+", type=int, default=DIMENSIONS, metavar="N")
    parser.add_argument("--seeds", type=int, default=3, help="how many, counted from 1")
    arguments = parser.parse_args(words)
    if arguments.seeds < 1 or not (arguments.solvers or arguments.peers):
        parser.error("name a solver or a peer, and 1 or more seeds")
    require("cocoex", *{"PyNomad" if peer == "nomad" else "pymoo" for peer in arguments.peers})
    functions = arguments.functions or FUNCTIONS[arguments.sample]
    cases = [Case(function, n, arguments.sample) for n in arguments.dimensions for function in functions]
    seeds = range(1, arguments.seeds + 1)
    scores = {
        f"jdfo:{solver}": [[scores_of(run_jdfo, solver, case, seed) for case in cases] for seed in seeds]
        for solver in arguments.solvers
    } | {
        peer: [[peer_scores(peer, case, seed) for case in cases] for seed in seeds]
        for peer in arguments.peers
    }
    print(table({solver: np.median(runs, axis=0) for solver, runs in scores.items()}, cases))


if __name__ == "__main__":
    main()
