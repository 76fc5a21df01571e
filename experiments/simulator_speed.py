"""What parallel workers gain on a program that sleeps, and how the time to resume grows with the journal."""

import functools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import jdfo
from reporting import Measure
from timing import seconds

BUDGET = 400  # with 8 workers; one worker gets a tenth

# Two spheres. The shell and awk start in a few milliseconds, so eight of them do not compete for two cores.
SLEEPER = """sleep 0.2
awk '{ for (i = 1; i <= NF; i++) { a += $i ^ 2; b += ($i - 1) ^ 2 }; printf "%.17g %.17g\\n", a, b }' "$1"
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


def measures(rounds: int) -> Iterator[Measure]:
    """Eight workers on a program that sleeps 0.2 s, and resuming from a long journal."""
    for solver, n in ("dms", 2), ("dms", 8), ("dms", 30), ("nsga2", 8):
        one, eight = throughput(solver, n, 1, BUDGET // 10), throughput(solver, n, 8, BUDGET)
        yield Measure(f"{solver} with {n} variables, speed of eight workers over one's", eight / one, least=6)
    with tempfile.TemporaryDirectory() as folder:
        runs = [resuming(Path(folder), rows) for rows in (10_000, 100_000)]
        small, large = np.array([[seconds(run) for run in runs] for _ in range(min(rounds, 3))]).T
    yield Measure("Resuming DMS from 100,000 journal rows, seconds", float(np.median(large)))
    yield Measure("That over the time for 10,000", float(np.median(large / small)), most=15)
