"""jdfo against pymoo and pygmo on ZDT1 with 30 variables, side by side in one run.

Run it with `make benchmark`, on an idle machine. Rivals take turns within each round, and each ratio is the
median over the rounds, so that a slow spell of the machine hits both sides.
"""

import argparse
import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import jdfo

N, BUDGET, POPULATION = 30, 20_000, 100
REFERENCE = [1.1, 1.1]
ZDT1 = jdfo.problems.get("ZDT1", n=N)
ZDT1_SUMMED = jdfo.Problem(lambda x: ZDT1.fun(x).sum(), ZDT1.lower, ZDT1.upper)
ONE_OBJECTIVE = ("glods", "direct-search", "nelder-mead", "multidirectional", "mads")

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
REPORT = """
import os, resource, sys
if os.path.exists("/proc/self/status"):
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(peak, *f.ravel())
"""


class Run(NamedTuple):
    evaluations: int
    front: Any
    peak_bytes: int = 0


class Timing(NamedTuple):
    seconds: list[float]
    runs: list[Run]

    def per_evaluation(self) -> np.ndarray:
        return np.array(self.seconds) / [run.evaluations for run in self.runs]


def with_jdfo(solver: Any, budget: int, problem: jdfo.Problem = ZDT1) -> Callable[[int], Run]:
    def run(seed: int) -> Run:
        result = jdfo.minimize(problem, solver, budget=budget, seed=seed)
        return Run(result.evaluations, [zdt1_in_numpy(result.x[0])] if problem is ZDT1_SUMMED else result.f)

    return run


def with_pymoo(budget: int) -> Callable[[int], Run]:
    def run(seed: int) -> Run:
        names: dict[str, Any] = {}
        exec(PYMOO_PROGRAM.format(population=POPULATION, budget=budget, seed=seed), names)
        return Run(budget, names["f"])

    return run


def with_pygmo(budget: int) -> Callable[[int], Run]:
    import pygmo

    def run(seed: int) -> Run:
        population = pygmo.population(pygmo.zdt(1, N), POPULATION, seed=seed)
        population = pygmo.algorithm(pygmo.nsga2(gen=budget // POPULATION - 1, seed=seed)).evolve(population)
        return Run(population.problem.get_fevals(), population.get_f())

    return run


def in_new_process(program: str, budget: int, **fields: Any) -> Callable[[int], Run]:
    def run(seed: int) -> Run:
        code = program.format(budget=budget, seed=seed, population=POPULATION, **fields) + REPORT
        uncached = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
        done = subprocess.run(
            [sys.executable, "-c", code], env=uncached, capture_output=True, text=True, check=True
        )
        peak, *values = done.stdout.split()
        return Run(budget, np.array(values, float).reshape(-1, 2), int(peak))

    return run


def zdt1_in_numpy(x: np.ndarray) -> tuple[float, float]:
    g = 1 + 9 * x[1:].mean()
    return x[0], g * (1 - np.sqrt(x[0] / g))


def race(rounds: int, runners: dict[str, Callable[[int], Run]], warm_up: bool = True) -> list[Timing]:
    """Time the runners in turn, and print a line for each."""
    first_calls, timings = {}, {name: Timing([], []) for name in runners}
    for name, runner in runners.items() if warm_up else ():
        started = time.perf_counter()
        runner(0)
        first_calls[name] = f"   first call {time.perf_counter() - started:5.2f} s"
    for seed in range(1, rounds + 1):
        for name, runner in runners.items():
            started = time.perf_counter()
            timings[name].runs.append(runner(seed))
            timings[name].seconds.append(time.perf_counter() - started)
    for name, (seconds, runs) in timings.items():
        volume = statistics.median(jdfo.metrics.hypervolume(run.front, REFERENCE) for run in runs)
        line = f"{name:36}{statistics.median(seconds):8.3f} s {runs[0].evaluations:9,} evaluations"
        print(f"{line}   hypervolume {volume:.4f}{first_calls.get(name, '')}", flush=True)
    return list(timings.values())


def speed_up(slower: Timing, faster: Timing) -> float:
    return float(np.median(slower.per_evaluation() / faster.per_evaluation()))


def every_solver(rounds: int, budget: int) -> list[tuple[str, float]]:
    """Each solver's evaluations per second over those of pymoo's NSGA-II. auto.py times `auto`."""
    names = [name for name in jdfo.solvers.names() if name != "auto"]
    runners = {"pymoo NSGA-II": with_pymoo(budget)}
    runners |= {
        name: with_jdfo(name, budget, ZDT1_SUMMED if name in ONE_OBJECTIVE else ZDT1) for name in names
    }
    pymoo, *ours = race(rounds, runners)
    return [(name, speed_up(pymoo, timing)) for name, timing in zip(names, ours, strict=True)]


def many_against_one_by_one(rounds: int, seeds: int, budget: int) -> float:
    def summary(results: list[jdfo.Result]) -> Run:
        return Run(sum(result.evaluations for result in results), results[0].f)

    def one_by_one(_: int) -> Run:
        return summary([jdfo.minimize(ZDT1, "dms", budget=budget, seed=seed) for seed in range(seeds)])

    def together(_: int) -> Run:
        return summary(jdfo.minimize_many(ZDT1, "dms", budget=budget, seeds=range(seeds)))

    runners = {f"{seeds} x minimize": one_by_one, f"minimize_many, {seeds} seeds": together}
    return speed_up(*race(rounds, runners))


def black_box_overhead(rounds: int, budget: int) -> float:
    box = jdfo.BlackBox(zdt1_in_numpy, ZDT1.lower, ZDT1.upper, objectives=2)
    points = jdfo.minimize(box, "dms", budget=budget).history.x

    def function_alone(_: int) -> Run:
        return Run(len(points), [zdt1_in_numpy(x) for x in points])

    runners = {"DMS on a BlackBox": with_jdfo("dms", budget, box), "its function alone": function_alone}
    whole, alone = race(rounds, runners)
    return 1e6 * float(np.median(whole.per_evaluation() - alone.per_evaluation()))


def growth_with_capacity(rounds: int, budget: int) -> tuple[float, float]:
    """How much longer a run takes at capacity 16,000 than at 1,000: alone, and vmapped over two seeds."""

    def runner(capacity: int, batched: bool) -> Callable[[int], Run]:
        solver = jdfo.DMS(capacity=capacity)

        def front(key: jax.Array) -> jdfo.Front:
            return solver.front(solver.run(ZDT1, key, budget=budget))

        compiled = jax.jit(jax.vmap(front) if batched else front)

        def run(seed: int) -> Run:
            with jax.enable_x64(True):
                keys = jax.random.split(jax.random.key(seed))
                found = jax.device_get(compiled(keys if batched else keys[0]))
            return Run(budget * (1 + batched), found.f[found.mask])

        return run

    cases = [(capacity, batched) for batched in (False, True) for capacity in (16_000, 1000)]
    timings = race(rounds, {f"run, capacity {c:,}{', vmapped' * b}": runner(c, b) for c, b in cases})
    return speed_up(*timings[:2]), speed_up(*timings[2:])


def measure(rounds: int, budget: int, seeds: int) -> list[tuple[str, float, str, float | None]]:
    """Each measure, its value, and its target."""
    runners = {
        "DMS": with_jdfo("dms", budget),
        "pygmo NSGA-II": with_pygmo(budget),
        "NSGA-II": with_jdfo("nsga2", budget),
        "MultiGLODS": with_jdfo("multiglods", budget),
        "pymoo NSGA-II": with_pymoo(budget),
        "DMS, ten times the budget": with_jdfo("dms", 10 * budget),
        "MultiGLODS, ten times the budget": with_jdfo("multiglods", 10 * budget),
    }
    dms, pygmo, nsga2, multiglods, pymoo, long_dms, long_multiglods = race(rounds, runners)
    processes = {
        "new process, DMS": in_new_process(JDFO_PROGRAM, budget, solver="dms"),
        "new process, pymoo": in_new_process(PYMOO_PROGRAM, budget),
        "new process, MultiGLODS": in_new_process(JDFO_PROGRAM, budget, solver="multiglods"),
    }
    cold, cold_pymoo, cold_multiglods = race(rounds, processes, warm_up=False)
    peak = max(run.peak_bytes for run in cold.runs + cold_multiglods.runs)
    many = many_against_one_by_one(min(rounds, 5), seeds, budget)
    alone, vmapped = growth_with_capacity(min(rounds, 3), budget // 4)
    return [
        ("DMS, speed over pymoo's", speed_up(pymoo, dms), ">=", 20),
        ("DMS, speed over pygmo's", speed_up(pygmo, dms), ">=", 2),
        ("MultiGLODS, speed over pymoo's", speed_up(pymoo, multiglods), ">=", 3),
        ("NSGA-II, speed over pymoo's", speed_up(pymoo, nsga2), ">=", 10),
        ("NSGA-II, speed over pygmo's", speed_up(pygmo, nsga2), ">=", 1),
        ("New process, time over pymoo's", speed_up(cold, cold_pymoo), "<=", 2),
        ("minimize_many, speed over a loop's", many, ">=", 1.7),
        ("BlackBox, microseconds added per evaluation", black_box_overhead(rounds, budget), "<=", 50),
        ("Peak memory of one run, GB", peak / 1e9, "<=", 1),
        ("DMS, time for ten times the budget", 10 * speed_up(long_dms, dms), "<=", 15),
        ("MultiGLODS, time for ten times the budget", 10 * speed_up(long_multiglods, multiglods), "<=", 15),
        ("Time for 16 times the capacity, alone", alone, "", None),
        ("Time for 16 times the capacity, vmapped", vmapped, "", None),
        *(
            (f"{name}, speed over pymoo's", ratio, ">=", 1)
            for name, ratio in every_solver(min(rounds, 5), budget)
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=9, help="how often to time each runner")
    rounds = parser.parse_args().rounds
    print(f"{platform.machine()}, {os.cpu_count()} cores, JAX {jax.__version__} on {jax.default_backend()}")
    best = jdfo.metrics.hypervolume(ZDT1.true_front(10_000), REFERENCE)
    print(f"The true front's hypervolume is {best:.4f}.\n")
    measures = measure(rounds, BUDGET, seeds=256)
    print()
    for name, value, sense, target in measures:
        verdict = ""
        if target is not None:
            met = value >= target if sense == ">=" else value <= target
            verdict = f"   target {sense} {target:<4} {'met' if met else 'MISSED'}"
        print(f"{name:46}{value:7.2f}{verdict}")


if __name__ == "__main__":
    main()
