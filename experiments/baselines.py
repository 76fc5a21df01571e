"""The baselines beside their peers: NSGA-III, RVEA and SPEA2 beside pymoo's, and DMulti-MADS beside NOMAD.

A figure is the mean over the problems of the median, or the worst, over the seeds. The peers' runs are slow,
so their scores are kept in out/ and reused.
"""

import functools
import math
import multiprocessing
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import Any

import jax
import numpy as np

import jdfo
import rivals
from peer_problems import PROBLEMS, REFERENCES, random_start, score
from reporting import REFERENCE_POINT, ROOT, print_table, require, run_parts, verdict

SAVED_SCORES = ROOT / "out" / "baseline_peers.json"
SCALABLE = ("DTLZ1", "DTLZ2", "DTLZ3", "DTLZ4", "WFG4", "WFG6", "WFG9")
POPULATIONS = {3: 91, 5: 210, 10: 275}  # by the number of objectives, as in NSGA-III's paper
GENERATIONS = 250
OBJECTIVES = {"nsga3": (3, 5, 10), "rvea": (3, 5, 10), "spea2": (3,)}
NOMAD_BUDGETS = (500, 2000)
NOMAD_WITHOUT_SEARCHES = (
    "DIRECTION_TYPE ORTHO N+1 NEG", "QUAD_MODEL_SEARCH no", "EVAL_QUEUE_SORT DIR_LAST_SUCCESS",
    "NM_SEARCH no",
)  # fmt: skip
OTHERS = {
    "random": "random",
    "vega": "vega",
    "hype": "hype",
    "spea2": "spea2",
    "nsga3": "nsga3",
    "rvea": "rvea",
    "dfmo": "dfmo",
    "dmulti-mads": "dmulti-mads",
    "dms": jdfo.DMS(),
    "dms, quadratic search": jdfo.DMS(search="quadratic"),
}


@functools.cache
def scalable(name: str, m: int) -> jdfo.Problem:
    return jdfo.problems.get(name, m=m)


def closed_form_ratio(name: str, f: np.ndarray) -> float:
    """The hypervolume ratio. Scaled, the front is a simplex for DTLZ1, and part of a sphere for the rest."""
    m = f.shape[1]
    nadir = 0.5 if name == "DTLZ1" else 2 * np.arange(1, m + 1) if name.startswith("WFG") else 1
    below = 1 / math.factorial(m) if name == "DTLZ1" else (np.pi / 4) ** (m / 2) / math.gamma(m / 2 + 1)
    volume = jdfo.metrics.hypervolume(f / nadir, [REFERENCE_POINT] * m, approximate=m > 3)
    return volume / (REFERENCE_POINT**m - below)


def jdfo_scores(solver: jdfo.Solver, name: str, m: int, seed: int) -> list[float]:
    """The ratios of the final population and of all the evaluated points."""
    result = jdfo.minimize(scalable(name, m), solver, budget=GENERATIONS * POPULATIONS[m], seed=seed)
    last = solver.front(result.state)
    return [closed_form_ratio(name, f) for f in (np.asarray(last.f)[np.asarray(last.mask)], result.f)]


def pymoo_algorithm(solver: str, m: int, population: int, **options: Any) -> Any:
    from pymoo.algorithms.moo import nsga2, nsga3, rvea, spea2

    if solver == "nsga2":
        return nsga2.NSGA2(pop_size=population, **options)
    if solver == "spea2":  # its default survival is one object, which would remember earlier runs
        return spea2.SPEA2(pop_size=population, survival=spea2.SPEA2Survival(normalize=True))
    vectors = jdfo.extend.reference_vectors(m, population)
    return {"nsga3": nsga3.NSGA3, "rvea": rvea.RVEA}[solver](vectors, pop_size=population, **options)


def pymoo_scores(solver: str, name: str, m: int, seed: int) -> list[float]:
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    ours, evaluated = scalable(name, m), []

    class Recorded(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, np.ndarray], *_: Any, **__: Any) -> None:
            with jax.enable_x64(True):
                out["F"] = np.array(_batched(ours.fun)(x))
            evaluated.append(out["F"])

    problem = Recorded(n_var=len(ours.lower), n_obj=m, xl=ours.lower, xu=ours.upper)
    result = minimize(problem, pymoo_algorithm(solver, m, POPULATIONS[m]), ("n_gen", GENERATIONS), seed=seed)
    return [closed_form_ratio(name, f) for f in (result.pop.get("F"), np.vstack(evaluated))]


@functools.cache
def _batched(fun: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(jax.vmap(fun))


def nomad_scores(name: str, seed: int) -> list[float]:
    import PyNomad

    problem, evaluated = PROBLEMS[name], []

    def evaluate(point: Any) -> int:
        f, g = rivals.batched(name)(np.array([[point.get_coord(i) for i in range(point.size())]]))
        evaluated.append((f, g))
        point.setBBO(" ".join(map(repr, [*f[0].tolist(), *g[0].tolist()])).encode())
        return 1

    outputs = " OBJ" * len(REFERENCES[name].ideal) + " PB" * getattr(problem, "constraints", 0)
    options = [
        f"DIMENSION {len(problem.lower)}", f"BB_OUTPUT_TYPE{outputs}", "DMULTIMADS_OPTIMIZATION yes",
        f"MAX_BB_EVAL {max(NOMAD_BUDGETS)}", f"SEED {seed}", "DISPLAY_DEGREE 0", *NOMAD_WITHOUT_SEARCHES,
    ]  # fmt: skip
    box = (np.asarray(corner, float).tolist() for corner in (problem.lower, problem.upper))
    PyNomad.optimize(evaluate, random_start(name, seed).tolist(), *box, options)
    f, g = (np.vstack(batches) for batches in zip(*evaluated, strict=True))
    return [score(name, f[:budget], g[:budget]) for budget in NOMAD_BUDGETS]


def _in_new_process(work: Callable[..., list[float]], *arguments: Any) -> list[float]:
    """NOMAD keeps its cache and its random state in globals."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(work, arguments)


def saved(package: str, work: Callable[..., list[float]], *arguments: Any) -> list[float]:
    key = "/".join(map(str, (package, metadata.version(package), *arguments)))
    if key not in (scores := rivals.read_saved(SAVED_SCORES)):
        scores = {key: work(*arguments)}
        rivals.save(SAVED_SCORES, scores)
    return scores[key]


def from_random_starts(solver: Any, seeds: Sequence[int], budgets: Sequence[int]) -> np.ndarray:
    """`(problems, seeds, budgets)`."""

    def one(name: str, seed: int, budget: int) -> float:
        result = jdfo.minimize(PROBLEMS[name], solver, budget=budget, seed=seed, x0=random_start(name, seed))
        return score(name, result.f)

    return np.array([[[one(name, seed, b) for b in budgets] for seed in seeds] for name in PROBLEMS])


def _summary(scores: np.ndarray) -> str:
    """Of `(problems, seeds)`."""
    return f"{np.median(scores, axis=1).mean():.3f} ({scores.min(axis=1).mean():.3f})"


def _compared(ours: np.ndarray, theirs: np.ndarray) -> list[str]:
    shortfall = np.median(theirs, axis=1).mean() - np.median(ours, axis=1).mean()
    return [_summary(ours), _summary(theirs), verdict(shortfall <= rivals.ALLOWED_SHORTFALL)]


def pymoo(seeds: range) -> None:
    require("pymoo")
    rows = []
    for solver, m in ((solver, m) for solver, counts in OBJECTIVES.items() for m in counts):
        own = jdfo.solvers.get(solver, population=POPULATIONS[m])
        ours = np.array([[jdfo_scores(own, name, m, seed) for seed in seeds] for name in SCALABLE])
        theirs = np.array(
            [[saved("pymoo", pymoo_scores, solver, name, m, seed) for seed in seeds] for name in SCALABLE]
        )
        rows.append(
            [solver, str(m), *(cell for k in (0, 1) for cell in _compared(ours[..., k], theirs[..., k]))]
        )
    header = ["Solver", "Objectives", "Population", "pymoo", "", "All points", "pymoo", ""]
    print_table(f"Hypervolume ratios after {GENERATIONS} generations: median (worst)", header, rows)


def nomad(seeds: range) -> None:
    require("PyNomad")
    run = functools.partial(_in_new_process, nomad_scores)
    theirs = np.array([[saved("PyNomadBBO", run, name, seed) for seed in seeds] for name in PROBLEMS])
    ours = from_random_starts("dmulti-mads", seeds, NOMAD_BUDGETS)
    rows = [[f"{b:,}", *_compared(ours[..., k], theirs[..., k])] for k, b in enumerate(NOMAD_BUDGETS)]
    print_table("Hypervolume ratios: median (worst)", ["Evaluations", "dmulti-mads", "NOMAD", ""], rows)


def others(seeds: range) -> None:
    budgets = (*NOMAD_BUDGETS, max(rivals.BUDGETS))
    rows = [
        [label, *map(_summary, np.moveaxis(from_random_starts(solver, seeds, budgets), 2, 0))]
        for label, solver in OTHERS.items()
    ]
    print_table("Hypervolume ratios: median (worst)", ["Solver", *(f"{b:,}" for b in budgets)], rows)


if __name__ == "__main__":
    run_parts(__doc__, [pymoo, nomad, others])
