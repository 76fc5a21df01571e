"""Asynchronous runs: how busy the workers are, what the order of results costs, and killing a run.

Name the parts to run, or none for all. Run times are log-normal with sigma 1.
"""

import functools
import heapq
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import jdfo
from peer_problems import PROBLEMS, random_start, score
from reporting import Measure, in_processes, print_measures, run_parts

_MEDIAN_SECONDS, _SIGMA = 0.5, 1.0
_BUSY_TARGETS = {8: 0.92, 32: 0.85}
_EVALUATIONS_PER_WORKER = 60
_ALLOWED_LOSSES = {500: 0.05, 2_000: 0.01}
_KILLS = 20


def simulated_run(
    problem: jdfo.Problem, fun: Callable[..., Any], solver: Any, workers: int = 8, **run: Any
) -> jdfo.Result:
    """An asynchronous run on a simulated clock."""
    campaign, rng = jdfo.Campaign(problem, solver, **run), np.random.default_rng(run["seed"])
    now, under_way = 0.0, list[tuple[float, list[float]]]()
    while not campaign.done:
        for x in campaign.ask(workers - len(under_way)):
            heapq.heappush(under_way, (now + rng.lognormal(0, _SIGMA), x.tolist()))
        if under_way:
            now, x = heapq.heappop(under_way)
            campaign.tell(x, fun(np.array(x)))
    return campaign.result()


class Call(NamedTuple):
    start: float
    end: float
    f: np.ndarray


def _timed_calls(solver: str, workers: int, asynchronous: bool, budget: int) -> list[Call]:
    """ZDT1 in 10 variables, with calls that sleep. They are in the order in which they ended."""
    rng, calls = np.random.default_rng(0), []

    def fun(x: np.ndarray) -> np.ndarray:
        start, g = time.perf_counter(), 1 + 9 * x[1:].mean()
        time.sleep(rng.lognormal(np.log(_MEDIAN_SECONDS), _SIGMA))
        calls.append(Call(start, time.perf_counter(), f := np.array([x[0], g - np.sqrt(x[0] * g)])))
        return f

    with ThreadPoolExecutor(workers) as threads:
        problem = jdfo.BlackBox(fun, np.zeros(10), 1, objectives=2)
        jdfo.minimize(problem, solver, budget=budget, workers=threads, asynchronous=asynchronous)
    return calls


def _busy_share(calls: list[Call], workers: int) -> float:
    """From the start of the first call to the end of the last."""
    return sum(call.end - call.start for call in calls) / workers / _seconds_until(calls, len(calls))


def _seconds_until(calls: list[Call], count: int) -> float:
    return calls[count - 1].end - min(call.start for call in calls)


def _hypervolume(calls: list[Call]) -> float:
    return float(jdfo.metrics.hypervolume(np.array([call.f for call in calls]), [1.1, 1.1]))


def busy(_: range) -> None:
    measures, runs = [], {}
    for workers, target in _BUSY_TARGETS.items():
        for solver in "auto", "dms":
            calls = runs[solver, workers] = _timed_calls(
                solver, workers, True, _EVALUATIONS_PER_WORKER * workers
            )
            measures.append(
                Measure(f"{solver}, {workers} workers: busy", _busy_share(calls, workers), least=target)
            )
    waiting, own = _timed_calls("auto", 8, False, _EVALUATIONS_PER_WORKER * 8), runs["auto", 8]
    measures.append(Measure("auto, 8 workers, synchronous: busy", _busy_share(waiting, 8)))
    goal, whole = _hypervolume(waiting), _seconds_until(waiting, len(waiting))
    reached = next((count for count in range(1, len(own) + 1) if _hypervolume(own[:count]) >= goal), None)
    share = np.inf if reached is None else _seconds_until(own, reached) / whole
    measures += [
        Measure("Time to the synchronous run's final hypervolume, over that run's", share, most=0.5),
        Measure(
            "Time for the whole budget, over that run's", _seconds_until(own, len(own)) / whole, most=0.5
        ),
        Measure("Final hypervolume, over that run's", _hypervolume(own) / goal),
    ]
    print_measures("Workers that sleep", measures)


def _scores_on(name: str, seeds: range) -> np.ndarray:
    """Serial and asynchronous, by seed and budget."""
    problem, found = PROBLEMS[name], np.zeros((2, len(seeds), len(_ALLOWED_LOSSES)))
    solver = jdfo.Auto(cache_size=8192)  # enough for these runs, and quicker to copy at every call
    fun = jax.jit(lambda x: problem.fun(x) if problem.params is None else problem.fun(x, problem.params))
    for k, seed in enumerate(seeds):
        run = {"budget": max(_ALLOWED_LOSSES), "seed": seed, "x0": random_start(name, seed)}
        with jax.enable_x64(True):
            results = jdfo.minimize(problem, solver, **run), simulated_run(problem, fun, solver, **run)
        for j, history in enumerate(result.history for result in results):
            found[j, k] = [score(name, history.f[:count], history.g[:count]) for count in _ALLOWED_LOSSES]
    print(f"{name:12}", *np.median(found, axis=1).round(3), file=sys.stderr, flush=True)
    return found


def quality(seeds: range) -> None:
    found = np.array(in_processes(functools.partial(_scores_on, seeds=seeds), PROBLEMS))
    medians, worst = np.median(found, axis=2).mean(axis=0), found.min(axis=2).mean(axis=0)
    measures = []
    for b, (budget, allowed) in enumerate(_ALLOWED_LOSSES.items()):
        measures += [
            Measure(f"{budget:,} evaluations, serial", medians[0, b]),
            Measure("  8 asynchronous workers", medians[1, b], least=round(medians[0, b] - allowed, 3)),
            Measure("  serial, worst seeds", worst[0, b]),
            Measure("  8 asynchronous workers, worst seeds", worst[1, b]),
        ]
    print_measures("auto's mean score on the 20 problems", measures)


# Its arguments are the solver, the budget and a folder. Each call is written down as it starts.
KILLED_RUN = """
import json, random, sys, time
from concurrent.futures import ThreadPoolExecutor
import jdfo

def fun(x):
    with open(sys.argv[3] + "/calls.txt", "a") as file:
        file.write(json.dumps(x.tolist()) + "\\n")
    time.sleep(0.05 * random.lognormvariate(0, 1))
    return x @ x, (x - 1) @ (x - 1)

jdfo.minimize(
    jdfo.BlackBox(fun, [-2, -2, -2], [2, 2, 2], objectives=2), sys.argv[1], budget=int(sys.argv[2]),
    workers=ThreadPoolExecutor(8), asynchronous=True, journal=sys.argv[3] + "/journal.jsonl",
    accept_changes=True,
)
"""


def finished_points(journal: Path) -> list[tuple[float, ...]]:
    whole_lines = journal.read_text().split("\n")[:-1] if journal.exists() else []
    return [tuple(line["x"]) for line in map(json.loads, whole_lines) if "x" in line]


def called_points(folder: Path) -> list[tuple[float, ...]]:
    return sorted(tuple(json.loads(line)) for line in (folder / "calls.txt").read_text().split("\n")[:-1])


def kills(_: range) -> None:
    rng, budget, lost, repeated = np.random.default_rng(0), 1200, 0, 0
    with tempfile.TemporaryDirectory() as name:
        folder, journal = Path(name), Path(name, "journal.jsonl")
        cache = f"import jax; jax.config.update('jax_compilation_cache_dir', {str(folder / 'cache')!r})\n"
        for kill in range(_KILLS + 1):
            before = finished_points(journal)
            (folder / "calls.txt").write_text("")
            with subprocess.Popen(
                [sys.executable, "-c", cache + KILLED_RUN, "auto", str(budget), name]
            ) as process:
                while kill < _KILLS and process.poll() is None and not called_points(folder):
                    time.sleep(0.01)
                if kill < _KILLS:
                    time.sleep(rng.uniform(0, 1))
                    process.kill()
            after = finished_points(journal)
            lost += after[: len(before)] != before
            repeated += len(set(before) & set(called_points(folder))) + len(after) - len(set(after))
        measures = [
            Measure("Evaluations beyond or short of the budget", abs(len(after) - budget), most=0),
            Measure("Restarts that lost a finished evaluation", lost, most=0),
            Measure("Finished evaluations that were repeated", repeated, most=0),
            Measure("Evaluations left for the last restart", len(after) - len(before), least=1),
            Measure("Restarts that did not replay exactly", journal.read_text().count('"call"') - 1, most=0),
        ]
    print_measures(f"auto, killed {_KILLS} times", measures)


if __name__ == "__main__":
    run_parts(__doc__, [busy, quality, kills])
