"""Timing jdfo, pymoo and pygmo on ZDT1 with 30 variables, side by side.

The solvers take turns within each round, and each ratio is the median over the rounds, so that a period in
which the machine is slow affects all of them.
"""

import functools
import os
import re
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import jdfo

N, BUDGET, POPULATION = 30, 20_000, 100
REFERENCE = 1.1  # in every objective
ZDT1 = jdfo.problems.get("ZDT1", n=N)
ZDT1_SUMMED = jdfo.Problem(lambda x: ZDT1.fun(x).sum(), ZDT1.lower, ZDT1.upper)

JDFO_PROGRAM = """
import jdfo
f = jdfo.minimize(jdfo.problems.get("ZDT1"), {solver!r}, budget={budget}).f
"""
PYMOO_PROGRAM = """
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem
f = minimize(get_problem("zdt1"), NSGA2(pop_size={population}), ("n_eval", {budget}), seed={seed}).F
"""
# On Linux, ru_maxrss would count the parent's memory too.
PRINT_PEAK = """
import os, resource
if os.path.exists("/proc/self/status"):
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak)
"""


class Run(NamedTuple):
    evaluations: int
    front: Any
    peak_bytes: int = 0


class Timing(NamedTuple):
    seconds: list[float]
    runs: list[Run]
    first_call: float | None = None

    def per_evaluation(self) -> np.ndarray:
        return np.array(self.seconds) / [run.evaluations for run in self.runs]


def jdfo_runner(solver: Any, budget: int, problem: jdfo.Problem = ZDT1) -> Callable[[int], Run]:
    def run(seed: int) -> Run:
        result = jdfo.minimize(problem, solver, budget=budget, seed=seed)
        return Run(result.evaluations, [zdt1_in_numpy(result.x[0])] if problem is ZDT1_SUMMED else result.f)

    return run


def pymoo_runner(budget: int) -> Callable[[int], Run]:
    def run(seed: int) -> Run:
        names: dict[str, Any] = {}
        exec(PYMOO_PROGRAM.format(population=POPULATION, budget=budget, seed=seed), names)
        return Run(budget, names["f"])

    return run


def pymoo_rival_runner(
    algorithm: Callable[[], Any], budget: int, problem: jdfo.Problem = ZDT1
) -> Callable[[int], Run]:
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    def run(seed: int) -> Run:
        theirs = get_problem(problem.name.lower(), n_var=len(problem.lower))
        result = minimize(theirs, algorithm(), ("n_eval", budget), seed=seed)
        return Run(result.algorithm.evaluator.n_eval, result.F)

    return run


def pygmo_runner(budget: int) -> Callable[[int], Run]:
    import pygmo

    def run(seed: int) -> Run:
        population = pygmo.population(pygmo.zdt(1, N), POPULATION, seed=seed)
        population = pygmo.algorithm(pygmo.nsga2(gen=budget // POPULATION - 1, seed=seed)).evolve(population)
        return Run(population.problem.get_fevals(), population.get_f())

    return run


def seconds(run: Callable[[], object]) -> float:
    started = time.perf_counter()
    run()
    return time.perf_counter() - started


def environment_with_cache(folder: str | Path) -> dict[str, str]:
    """The environment for a process whose compilation cache is in `folder`, whatever the user has set."""
    kept = {key: value for key, value in os.environ.items() if not re.search("COMPIL.*_CACHE", key)}
    return kept | {"XDG_CACHE_HOME": str(folder)}


def output_and_peak(code: str, environment: dict[str, str]) -> tuple[str, int]:
    """What Python code prints in a new process, and that process's peak memory in bytes."""
    command = [sys.executable, "-c", code + PRINT_PEAK]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    printed, _, peak = done.stdout.rstrip().rpartition("\n")
    return printed, int(peak)


def process_runner(
    program: str, budget: int, cache: Path | None = None, **fields: Any
) -> Callable[[int], Run]:
    """With a `cache`, the compiled code of each seed is kept in a folder of its own there."""

    def run(seed: int) -> Run:
        code = program.format(budget=budget, seed=seed, population=POPULATION, **fields)
        environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        if cache is not None:
            environment = environment_with_cache(cache / str(seed))
        printed, peak = output_and_peak(code + "print(*f.ravel())", environment)
        return Run(budget, np.array(printed.split(), float).reshape(-1, 2), peak)

    return run


def zdt1_in_numpy(x: np.ndarray) -> tuple[float, float]:
    g = 1 + 9 * x[1:].mean()
    return x[0], g * (1 - np.sqrt(x[0] / g))


def time_in_turn(rounds: int, runners: dict[str, Callable[[int], Run]], warm_up: bool = True) -> list[Timing]:
    """Time the runners in turn, and print a line for each."""
    timings = {name: Timing([], []) for name in runners}
    for name, runner in runners.items() if warm_up else ():
        timings[name] = Timing([], [], first_call=seconds(functools.partial(runner, 0)))
    for seed in range(1, rounds + 1):
        for name, runner in runners.items():
            started = time.perf_counter()
            timings[name].runs.append(runner(seed))
            timings[name].seconds.append(time.perf_counter() - started)
    for name, (times, runs, first_call) in timings.items():
        volume = statistics.median(_hypervolume(run.front) for run in runs)
        line = f"{name:36}{statistics.median(times):8.3f} s {runs[0].evaluations:9,} evaluations"
        compiling = "" if first_call is None else f"   first call {first_call:5.2f} s"
        print(f"{line}   hypervolume {volume:.4f}{compiling}", flush=True)
    return list(timings.values())


def _hypervolume(front: Any) -> float:
    return jdfo.metrics.hypervolume(front, [REFERENCE] * np.shape(front)[1])


def speed_up(slower: Timing, faster: Timing) -> float:
    return float(np.median(slower.per_evaluation() / faster.per_evaluation()))
