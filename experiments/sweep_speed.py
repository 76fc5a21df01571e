"""A sweep of DMS and NSGA-II on the 100 problems, against the time that pymoo needs for as many runs.

pymoo's NSGA-II is timed on a sample of the problems, with a process on every core, before, between and after
the sweeps. Its imports and the compiling of its objectives are not counted. The sweep is timed as a whole
process: first with an empty compilation cache, and then with a warm one.
"""

import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jdfo
from jdfo.drivers.compiled.devices import cores
from reporting import Measure
from timing import BUDGET, POPULATION, environment_with_cache, output_and_peak

SOLVERS, SEEDS = ["dms", "nsga2"], 10
SWEEP_PROGRAM = """
import sys
from jdfo.cli import main
sys.argv[1:] = "sweep", {config!r}, "--out", {out!r}
if status := main():
    raise SystemExit(status)
"""


def pymoo_seconds(name: str, budget: int) -> float:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    problem = jdfo.problems.get(name)
    compiled = jax.jit(jax.vmap(problem.fun))

    def evaluate(x: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(compiled(np.resize(x, (POPULATION, x.shape[1]))))[: len(x)]

    class ForPymoo(Problem):
        def _evaluate(self, x: np.ndarray, out: dict[str, Any], *_: Any, **__: Any) -> None:
            out["F"] = evaluate(x)

    theirs = ForPymoo(len(problem.lower), problem.objectives, xl=problem.lower, xu=problem.upper)
    minimize(theirs, NSGA2(pop_size=POPULATION), ("n_eval", 2 * POPULATION), seed=0)
    started = time.perf_counter()
    minimize(theirs, NSGA2(pop_size=POPULATION), ("n_eval", budget), seed=1)
    return time.perf_counter() - started


def pymoo_sample(names: list[str], budget: int) -> list[float]:
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(pymoo_seconds, names, [budget] * len(names)))


def timed_sweep(config: Path, out: Path, cache: Path) -> tuple[float, float]:
    """The process's seconds, and its peak memory in GB."""
    code = SWEEP_PROGRAM.format(config=str(config), out=str(out))
    started = time.perf_counter()
    _, peak = output_and_peak(code, environment_with_cache(cache))
    return time.perf_counter() - started, peak / 1e9


def measures(rounds: int) -> Iterator[Measure]:
    """2,000 runs of DMS and NSGA-II on the 100 problems, with an empty and a warm cache."""
    names = [problem.name for problem in jdfo.problems.suite("dms")]
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        config = folder / "sweep.toml"
        settings = {"solvers": SOLVERS, "problems": ["dms/*"], "seeds": SEEDS, "budget": BUDGET}
        config.write_text("".join(f"{key} = {value}\n" for key, value in settings.items()))
        samples, sweeps = pymoo_sample(names[0::6], BUDGET), {}
        for first, cache in (2, "an empty"), (4, "a warm"):
            sweeps[cache] = timed_sweep(config, folder / str(first), folder / "cache")
            samples += pymoo_sample(names[first::6], BUDGET)
        stored = sum(path.stat().st_size for path in (folder / "4").rglob("*"))
    pymoo = statistics.mean(samples) * len(SOLVERS) * len(names) * SEEDS / cores()
    for (cache, (seconds, _)), target in zip(sweeps.items(), (13, 20), strict=True):
        yield Measure(f"A sweep with {cache} cache, seconds", seconds)
        yield Measure("Its speed over pymoo's", pymoo / seconds, least=target)
    yield Measure("A sweep's peak memory, GB", max(peak for _, peak in sweeps.values()), most=4)
    yield Measure("Its folder, MB", stored / 1e6)
