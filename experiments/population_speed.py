"""Large populations against pymoo's and EvoX's, on ZDT1 with 30 variables and DTLZ2 with 12.

pymoo does not eliminate duplicates, which would take most of its time. EvoX has its default float32, and its
step is compiled.
"""

import copy
import functools
import importlib.util
from collections.abc import Callable, Iterator

import jdfo
from baselines import pymoo_algorithm
from reporting import Measure
from timing import ZDT1, Run, jdfo_runner, process_runner, pymoo_rival_runner, speed_up, time_in_turn

GENERATIONS = 25
PROBLEMS = {2: ZDT1, 3: jdfo.problems.get("DTLZ2", n=12, m=3)}
NSGA2_TARGETS = {(2, 1000): 5, (2, 10_000): 5, (3, 1000): 3, (3, 10_000): 2}
LARGEST_PROGRAM = """
import jdfo
f = jdfo.minimize(jdfo.problems.get("ZDT1"), jdfo.NSGA2(population=100_000), budget={budget}).f
"""


def ours(name: str, m: int, population: int) -> Callable[[int], Run]:
    return jdfo_runner(jdfo.solvers.get(name, population=population), GENERATIONS * population, PROBLEMS[m])


def pymoo(name: str, m: int, population: int) -> Callable[[int], Run]:
    algorithm = functools.partial(pymoo_algorithm, name, m, population, eliminate_duplicates=False)
    return pymoo_rival_runner(algorithm, GENERATIONS * population, PROBLEMS[m])


def evox(name: str, population: int) -> Callable[[int], Run]:
    import torch
    from evox import algorithms, core, workflows
    from evox.problems.numerical import DTLZ2

    n, options = len(PROBLEMS[3].lower), {"max_gen": GENERATIONS} if name == "rvea" else {}
    algorithm = getattr(algorithms, name.upper())(population, 3, torch.zeros(n), torch.ones(n), **options)
    workflow = workflows.StdWorkflow(algorithm, DTLZ2(n, 3))
    workflow.init_step()
    first, step = copy.deepcopy(dict(algorithm.named_buffers())), core.compile(workflow.step)
    workflow.step()  # RVEA compiles only after a step without
    try:
        step()
    except RuntimeError as error:
        print(f"EvoX's {name} does not compile ({type(error).__name__}), so it is timed without.")
        step = workflow.step

    def run(seed: int) -> Run:
        torch.manual_seed(seed)
        for field, tensor in first.items():  # not in place, since NSGA-III's population changes its size
            setattr(algorithm, field, tensor.clone())
        evaluations = 0
        for _ in range(GENERATIONS - 1):
            evaluations += len(algorithm.pop)
            step()
        return Run(evaluations, algorithm.fit.numpy().copy())

    return run


def measures(rounds: int) -> Iterator[Measure]:
    """NSGA-II, NSGA-III and RVEA with populations of 1,000 to 100,000."""
    rounds = min(rounds, 3)
    yield from _against_both_peers(rounds)
    for (m, population), target in NSGA2_TARGETS.items():
        case = f"NSGA-II, {m} objectives, {population:,}"
        runners = {f"pymoo {case}": pymoo("nsga2", m, population), case: ours("nsga2", m, population)}
        yield Measure(f"{case}, speed over pymoo's", speed_up(*time_in_turn(rounds, runners)), least=target)

    runners = {f"NSGA-II, {size:,}": ours("nsga2", 2, size) for size in (100_000, 10_000)}
    growth = speed_up(*time_in_turn(rounds, runners))
    yield Measure("NSGA-II, time of an evaluation with 100,000 over 10,000", growth, most=2)
    peak = process_runner(LARGEST_PROGRAM, GENERATIONS * 100_000)(0).peak_bytes
    yield Measure("Its peak memory, GB", peak / 1e9, most=4)


def _against_both_peers(rounds: int) -> Iterator[Measure]:
    if not (has_evox := importlib.util.find_spec("evox")):
        print('EvoX is left out. To include it, run in the clone: pip install ".[evox]"')
    for name in "nsga3", "rvea":
        peers = {"pymoo": pymoo(name, 3, 1000)} | ({"EvoX": evox(name, 1000)} if has_evox else {})
        runners = {name: ours(name, 3, 1000)} | {f"{peer} {name}": run for peer, run in peers.items()}
        own, *theirs = time_in_turn(rounds, runners)
        for peer, timing in zip(peers, theirs, strict=True):
            yield Measure(f"{name}, 1,000, speed over {peer}'s", speed_up(timing, own), least=3)
