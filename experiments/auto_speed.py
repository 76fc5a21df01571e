"""The time of the default solver, which spends it to save evaluations."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jdfo
from reporting import Measure
from timing import (
    BUDGET,
    JDFO_PROGRAM,
    ZDT1,
    N,
    jdfo_runner,
    process_runner,
    seconds,
    speed_up,
    time_in_turn,
    zdt1_in_numpy,
)

FIRST = 500  # evaluations, in which the Gaussian processes take most of the time
CONSTRAINTS = 200


def later_microseconds(rounds: int, problems: dict[str, jdfo.Problem], budget: int) -> np.ndarray:
    """For each problem and round, the time of an evaluation after the first ones."""
    runners = {
        f"{name}, {each:,}": jdfo_runner("auto", each, problem)
        for name, problem in problems.items()
        for each in (FIRST, budget)
    }
    times = np.array([timing.seconds for timing in time_in_turn(rounds, runners)])
    return 1e6 * (times[1::2] - times[::2]) / (budget - FIRST)


def with_constraints(count: int) -> jdfo.Problem:
    """ZDT1 in the intersection of large random balls."""
    normals = 3 * np.random.default_rng(0).normal(size=(count, N)) / N**0.5
    return jdfo.Problem(
        lambda x: jdfo.Output(ZDT1.fun(x), normals @ (x - 0.2) + 0.1 * x @ x - 1.5), ZDT1.lower, ZDT1.upper
    )


def measures(rounds: int) -> Iterator[Measure]:
    """The default solver: compiling, a second script, black boxes, and many variables or constraints."""
    zdt4 = jdfo.problems.get("ZDT4")  # it has 10 variables
    yield Measure("auto, seconds to compile", seconds(lambda: jdfo.minimize(zdt4, budget=1)), most=12)
    first, whole = time_in_turn(
        rounds, {f"auto on ZDT4, {each:,}": jdfo_runner("auto", each, zdt4) for each in (FIRST, BUDGET)}
    )
    later = np.median(np.subtract(whole.seconds, first.seconds)) / (BUDGET - FIRST)
    yield Measure(f"auto, seconds for the first {FIRST} evaluations", float(np.median(first.seconds)), most=3)
    yield Measure("auto, µs for a later one", 1e6 * float(later), most=300)

    rounds = min(rounds, 3)
    with tempfile.TemporaryDirectory() as folder:
        script = process_runner(JDFO_PROGRAM.replace("ZDT1", "ZDT4"), FIRST, Path(folder), solver="auto")
        cold, warm = time_in_turn(rounds, {"a script with auto": script, "again": script}, warm_up=False)
    yield Measure("A script with auto, its second run's time over its first", speed_up(warm, cold), most=0.3)

    box = jdfo.BlackBox(zdt1_in_numpy, ZDT1.lower, ZDT1.upper, objectives=2)
    plain, boxed = later_microseconds(rounds, {"auto on ZDT1": ZDT1, "on a BlackBox": box}, BUDGET // 4)
    yield Measure("auto on ZDT1, µs for a later evaluation", float(np.median(plain)))
    yield Measure("The same on a BlackBox", float(np.median(boxed)))
    yield Measure("Its time over that on a Problem", float(np.median(boxed / plain)), most=2)

    large = {f"{n:,} variables": jdfo.problems.get("ZDT1", n=n) for n in (300, 1000)}
    large[f"{CONSTRAINTS} constraints"] = with_constraints(CONSTRAINTS)
    for name, times in zip(large, later_microseconds(1, large, 4 * FIRST), strict=True):
        yield Measure(f"auto with {name}, µs for a later evaluation", float(times[0]))
