"""What parallel workers gain on a program that sleeps, and the time to read a long journal or table."""

import functools
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import jdfo
from reporting import Measure
from timing import output_and_peak, seconds

BUDGET = 400  # with 8 workers; one worker gets a tenth

# Two spheres. The shell and awk start in a few milliseconds, so eight of them do not compete for two cores.
SLEEPER = """sleep 0.2
awk '{ for (i = 1; i <= NF; i++) { a += $i ^ 2; b += ($i - 1) ^ 2 }; printf "%.17g %.17g\\n", a, b }' "$1"
"""
KNOWN_ROWS = 400_000
READING = """
import time, jdfo
from jdfo.simulators.known_points.known import read_known
problem = jdfo.BlackBox(None, [-2] * 8, [2] * 8, objectives=2)
started = time.perf_counter()
assert len(read_known({path!r}, problem, problem._counts)[0].x) == {rows}
print(time.perf_counter() - started)
"""


def two_spheres(x: np.ndarray) -> tuple[float, float]:
    return x @ x, (x - 1) @ (x - 1)


def throughput(solver: str, n: int, workers: int, budget: int) -> float:
    """Evaluations per second, once the solver is compiled."""
    program = jdfo.Program(["sh", "-c", SLEEPER, "sh"], [-2] * n, [2] * n, outputs="OBJ OBJ")
    run = functools.partial(jdfo.minimize, program, solver, workers=workers)
    run(budget=1)
    return budget / seconds(lambda: run(budget=budget))


def resuming(folder: Path, rows: int) -> Callable[[], object]:
    problem = jdfo.BlackBox(two_spheres, [-2] * 8, [2] * 8, objectives=2)
    journal = folder / f"{rows}.jsonl"
    run = functools.partial(jdfo.minimize, problem, "dms", budget=rows, journal=journal)
    if run().evaluations != rows:
        raise RuntimeError("The run ended early.")
    return run


def reading(path: Path) -> tuple[float, float]:
    """The seconds to read a table of known points, and the whole process's peak memory in MB."""
    header = ",".join([*(f"x{i + 1}" for i in range(8)), "f1", "f2"])
    rows = np.random.default_rng(0).uniform(-2, 2, (KNOWN_ROWS, 10))
    np.savetxt(path, rows, "%.17g", ",", header=header, comments="")
    printed, peak = output_and_peak(READING.format(path=str(path), rows=KNOWN_ROWS), dict(os.environ))
    return float(printed), peak / 1e6


def measures(rounds: int) -> Iterator[Measure]:
    """Eight workers on a program that sleeps 0.2 s; resuming from a long journal; reading known points."""
    for solver, n in ("dms", 2), ("dms", 8), ("dms", 30), ("nsga2", 8):
        one, eight = throughput(solver, n, 1, BUDGET // 10), throughput(solver, n, 8, BUDGET)
        yield Measure(f"{solver} with {n} variables, speed of eight workers over one's", eight / one, least=6)
    with tempfile.TemporaryDirectory() as folder:
        runs = [resuming(Path(folder), rows) for rows in (10_000, 100_000)]
        small, large = np.array([[seconds(run) for run in runs] for _ in range(min(rounds, 3))]).T
        read_seconds, read_peak = reading(Path(folder, "known.csv"))
    yield Measure("Resuming DMS from 100,000 journal rows, seconds", float(np.median(large)))
    yield Measure("That over the time for 10,000", float(np.median(large / small)), most=15)
    yield Measure(f"Reading {KNOWN_ROWS:,} known rows of ten numbers, seconds", read_seconds, most=8)
    yield Measure("Its peak memory, MB", read_peak, most=600)
