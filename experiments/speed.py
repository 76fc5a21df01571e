"""Measure every speed figure of the manual, and check it against its target. Run it on an idle machine.

It takes about 20 minutes on two cores. Name some parts to run only those. The table is saved with the
device and the versions, so it can be used to measure a GPU. The targets were set for a CPU.
"""

import argparse
import compileall
import functools
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from importlib import metadata
from pathlib import Path

import jax
import numpy as np

import auto_speed
import jdfo
import population_speed
import report_speed
import simulator_speed
import sweep_speed
from baselines import OBJECTIVES, pymoo_algorithm
from jdfo.drivers.compiled.devices import cores
from reporting import ROOT, Measure, print_table, require
from timing import (
    BUDGET,
    JDFO_PROGRAM,
    POPULATION,
    PYMOO_PROGRAM,
    ZDT1,
    ZDT1_SUMMED,
    Run,
    environment_with_cache,
    jdfo_runner,
    process_runner,
    pygmo_runner,
    pymoo_rival_runner,
    pymoo_runner,
    seconds,
    speed_up,
    time_in_turn,
    zdt1_in_numpy,
)

ONE_OBJECTIVE = ("glods", "direct-search", "nelder-mead", "multidirectional", "mads")
SEEDS, SHORT_RUNS, SHORT_BUDGET = 256, 1000, 500


def many_against_one_by_one(rounds: int, seeds: int, budget: int) -> float:
    def summary(results: list[jdfo.Result]) -> Run:
        return Run(sum(result.evaluations for result in results), results[0].f)

    def one_by_one(_: int) -> Run:
        return summary([jdfo.minimize(ZDT1, "dms", budget=budget, seed=seed) for seed in range(seeds)])

    def together(_: int) -> Run:
        return summary(jdfo.minimize_many(ZDT1, "dms", budget=budget, seeds=range(seeds)))

    runners = {f"{seeds} x minimize": one_by_one, f"minimize_many, {seeds} seeds": together}
    return speed_up(*time_in_turn(rounds, runners))


def short_runs(rounds: int) -> tuple[float, float]:
    """Many short runs in two variables: the ms for each, and their time over that of a plain `vmap`.

    That has small lists in float32, so its runs differ, and it keeps no history.
    """
    problem, small = jdfo.problems.get("ZDT1", n=2), jdfo.DMS(capacity=64, cache_size=2048)
    fronts = jax.jit(jax.vmap(lambda key: small.front(small.run(problem, key, budget=SHORT_BUDGET))))

    def vmapped(seed: int) -> Run:
        found = jax.device_get(fronts(jax.random.split(jax.random.key(seed), SHORT_RUNS)))
        return Run(SHORT_RUNS * SHORT_BUDGET, found.f[0][found.mask[0]])

    def many(_: int) -> Run:
        results = jdfo.minimize_many(problem, "dms", budget=SHORT_BUDGET, seeds=range(SHORT_RUNS))
        return Run(sum(result.evaluations for result in results), results[0].f)

    ours, plain = time_in_turn(rounds, {"minimize_many, short runs": many, "vmap, small lists": vmapped})
    return 1e3 * float(np.median(ours.seconds)) / SHORT_RUNS, speed_up(ours, plain)


def black_box_overhead(rounds: int, budget: int) -> float:
    box = jdfo.BlackBox(zdt1_in_numpy, ZDT1.lower, ZDT1.upper, objectives=2)
    points = jdfo.minimize(box, "dms", budget=budget).history.x

    def function_alone(_: int) -> Run:
        return Run(len(points), [zdt1_in_numpy(x) for x in points])

    runners = {"DMS on a BlackBox": jdfo_runner("dms", budget, box), "its function alone": function_alone}
    whole, alone = time_in_turn(rounds, runners)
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
    timings = time_in_turn(rounds, {f"run, capacity {c:,}{', vmapped' * b}": runner(c, b) for c, b in cases})
    return speed_up(*timings[:2]), speed_up(*timings[2:])


def compiled(rounds: int) -> Iterator[Measure]:
    """DMS, NSGA-II and MultiGLODS against pymoo's and pygmo's NSGA-II, and how their time grows."""
    runners = {
        "DMS": jdfo_runner("dms", BUDGET),
        "pygmo NSGA-II": pygmo_runner(BUDGET),
        "NSGA-II": jdfo_runner("nsga2", BUDGET),
        "MultiGLODS": jdfo_runner("multiglods", BUDGET),
        "pymoo NSGA-II": pymoo_runner(BUDGET),
        "DMS, ten times the budget": jdfo_runner("dms", 10 * BUDGET),
        "MultiGLODS, ten times the budget": jdfo_runner("multiglods", 10 * BUDGET),
    }
    dms, pygmo, nsga2, multiglods, pymoo, long_dms, long_multiglods = time_in_turn(rounds, runners)
    yield Measure("DMS, speed over pymoo's", speed_up(pymoo, dms), least=60)
    yield Measure("DMS, speed over pygmo's", speed_up(pygmo, dms), least=2)
    yield Measure("NSGA-II, speed over pymoo's", speed_up(pymoo, nsga2), least=10)
    yield Measure("NSGA-II, speed over pygmo's", speed_up(pygmo, nsga2), least=1)
    yield Measure("MultiGLODS, speed over pymoo's", speed_up(pymoo, multiglods), least=3)
    yield Measure("DMS, time for ten times the budget", 10 * speed_up(long_dms, dms), most=15)
    yield Measure("MultiGLODS, the same", 10 * speed_up(long_multiglods, multiglods), most=15)
    many = many_against_one_by_one(min(rounds, 5), SEEDS, BUDGET)
    yield Measure(f"minimize_many with {SEEDS} seeds, speed over a loop's", many, least=1.7)
    each, over_vmap = short_runs(min(rounds, 3))
    yield Measure(f"minimize_many, ms for each of {SHORT_RUNS:,} runs of {SHORT_BUDGET} evaluations", each)
    yield Measure("Its time over that of a vmap with small lists in float32", over_vmap)
    yield Measure("DMS on a BlackBox, µs added to an evaluation", black_box_overhead(rounds, BUDGET), most=50)
    alone, vmapped = growth_with_capacity(min(rounds, 3), BUDGET // 4)
    yield Measure("DMS, time for 16 times the capacity", alone)
    yield Measure("The same under vmap", vmapped)


def processes(rounds: int) -> Iterator[Measure]:
    """Whole processes, with and without the compilation cache."""
    # pip does this for pymoo as it installs, but not for a package that is being edited.
    compileall.compile_dir(Path(jdfo.__file__).parent, quiet=1)
    with tempfile.TemporaryDirectory() as folder:

        def command(*words: str) -> None:
            subprocess.run(
                [sys.executable, "-m", "jdfo", *words],
                env=environment_with_cache(folder),
                capture_output=True,
                check=True,
            )

        def solve(seed: int) -> Run:
            command(
                "solve", "ZDT1", "--solver=dms", f"--budget={BUDGET}", f"--seed={seed}", f"--out={folder}"
            )
            return Run(BUDGET, np.loadtxt(Path(folder, "front.csv"), delimiter=",", skiprows=1)[:, -2:])

        solve(0)
        runners = {
            "new process, DMS": process_runner(JDFO_PROGRAM, BUDGET, solver="dms"),
            "new process, pymoo": process_runner(PYMOO_PROGRAM, BUDGET),
            "jdfo solve, warm cache": solve,
            "new process, MultiGLODS": process_runner(JDFO_PROGRAM, BUDGET, solver="multiglods"),
        }
        dms, pymoo, solved, multiglods = time_in_turn(rounds, runners, warm_up=False)
        help_times = [seconds(lambda: command("--help")) for _ in range(rounds)]
    yield Measure("A new process with DMS and no cache, time over pymoo's", speed_up(dms, pymoo), most=2)
    yield Measure("jdfo solve with DMS and a warm cache, the same", speed_up(solved, pymoo), most=1)
    yield Measure("jdfo --help, seconds", float(np.median(help_times)), most=0.3)
    peak = max(run.peak_bytes for run in dms.runs + multiglods.runs)
    yield Measure("Peak memory of a run of DMS or MultiGLODS, GB", peak / 1e9, most=1)


def solvers(rounds: int) -> Iterator[Measure]:
    """The other solvers but `bayes`. A single-objective solver minimises the sum of the two objectives."""
    names = [
        name for name in jdfo.solvers.names() if name not in ("auto", "bayes", "dms", "nsga2", "multiglods")
    ]
    runners = {"pymoo NSGA-II": pymoo_runner(BUDGET)}
    runners |= {
        name: jdfo_runner(name, BUDGET, ZDT1_SUMMED if name in ONE_OBJECTIVE else ZDT1) for name in names
    }
    pymoo, *ours = time_in_turn(min(rounds, 5), runners)
    for name, times in zip(names, ours, strict=True):
        yield Measure(f"{name}, speed over pymoo's", speed_up(pymoo, times), least=1)


def baselines(rounds: int) -> Iterator[Measure]:
    """NSGA-III, RVEA and SPEA2 against pymoo's own."""
    for name in OBJECTIVES:
        theirs = pymoo_rival_runner(functools.partial(pymoo_algorithm, name, 2, POPULATION), BUDGET)
        timings = time_in_turn(min(rounds, 5), {f"pymoo {name}": theirs, name: jdfo_runner(name, BUDGET)})
        yield Measure(f"{name}, speed over pymoo's {name}", speed_up(*timings), least=5)


PARTS: dict[str, Callable[[int], Iterator[Measure]]] = {
    "compiled": compiled,
    "processes": processes,
    "solvers": solvers,
    "baselines": baselines,
    "populations": population_speed.measures,
    "auto": auto_speed.measures,
    "simulators": simulator_speed.measures,
    "sweep": sweep_speed.measures,
    "report": report_speed.measures,
}


def machine() -> dict[str, str]:
    devices, described = jax.local_devices(), Path("/proc/cpuinfo")
    lines = described.read_text().splitlines() if described.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "device": f"{len(devices)} × {devices[0].device_kind}",
        "processor": f"{next(iter(models), platform.machine())}, {cores()} cores",
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in ("jax", "ml_dtypes", "numpy", "pymoo")},
        "date": time.strftime("%Y-%m-%d"),
    }


def main(words: Sequence[str] | None = None) -> None:
    listed = "\n".join(f"  {name:12}{part.__doc__}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        description=f"{__doc__}\n{listed}", formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--rounds", type=int, default=9, help="how often to time each runner")
    parser.add_argument(
        "--out", type=Path, default=ROOT / "out" / "speed.json", help="where to save the table"
    )
    arguments = parser.parse_args(words)
    if arguments.rounds < 1 or set(arguments.parts) - set(PARTS):
        parser.error(f"give 1 or more rounds, and parts among {', '.join(PARTS)}")
    parts = arguments.parts or list(PARTS)
    require("pymoo", *["pygmo"] * ("compiled" in parts))
    system, measures = machine(), []
    for part in parts:
        print(f"\n{part}: {PARTS[part].__doc__}", flush=True)
        for measure in PARTS[part](arguments.rounds):
            measures.append(measure)
            print(f"  {measure.name}: {measure.value:.3g}", flush=True)  # in case a later part fails
    title = "; ".join(f"{key} {value}" for key, value in system.items())
    print_table(title, ["Measure", "Measured", "Target", ""], [measure.cells() for measure in measures])
    arguments.out.parent.mkdir(parents=True, exist_ok=True)
    saved = system | {"measures": [measure._asdict() for measure in measures]}
    arguments.out.write_text(json.dumps(saved, indent=1), encoding="utf-8")


if __name__ == "__main__":
    os.environ["JDFO_COMPILE_CACHE"] = "off"  # so that a first call compiles
    main()
