"""MultiGLODS against DMS on the 14 problems of its paper, with the paper's settings and with jdfo's."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

import jdfo
import papers
from continuation import ratio
from local_fronts import coverage_and_error
from reporting import print_table

QUICK_PROBLEMS, QUICK_BUDGET = ("CAM1", "CAM2"), 1500
# A true front is found if a reported one spans this share of it, and is within this share of its range.
MIN_COVERAGE, MAX_ERROR = 0.5, 0.02


def fronts_found(problem: jdfo.problems.Benchmark, result: jdfo.Result) -> int:
    def matches(found: np.ndarray, true: np.ndarray) -> bool:
        coverage, error = coverage_and_error(found, true)
        return coverage >= MIN_COVERAGE and abs(error) <= MAX_ERROR

    truth = [problem.true_front(), *problem.local_fronts()]
    return sum(any(matches(front.f, true) for front in result.fronts) for true in truth)


def cell(problem: jdfo.problems.Benchmark, result: jdfo.Result) -> str:
    text = f"{ratio(problem, result.f):.3f}"
    if known := len(problem.local_fronts()):
        return f"{text}; {fronts_found(problem, result)} of {1 + known}"
    return text + f"; {len(result.fronts) - 1} local" * (len(result.fronts) > 1)


def draw(
    path: Path, problems: Sequence[jdfo.problems.Benchmark], results: dict[str, list[jdfo.Result]]
) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4 * len(results), 3 * len(problems)), layout="constrained")
    for row, problem in enumerate(problems):
        for column, (label, own) in enumerate(results.items(), 1):
            projection = "3d" if problem.objectives == 3 else None
            axes = figure.add_subplot(
                len(problems), len(results), row * len(results) + column, projection=projection
            )
            jdfo.plot.front(
                own[row], true_front=problem.true_front(), title=f"{problem.name}: {label}", ax=axes
            )
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=70)
    print(f"\nThe fronts are in {path}.")


def main(words: Sequence[str] | None = None) -> None:
    arguments, config = papers.parse(__doc__, "multiglods", words), papers.config("multiglods")
    problems = [problem for suite in config["problems"] for problem in jdfo.problems.suite(suite)]
    if arguments.quick:
        problems, config["budget"] = list(map(jdfo.problems.get, QUICK_PROBLEMS)), QUICK_BUDGET
    # Not a sweep, which would keep no local fronts.
    results = {
        entry["label"]: jdfo.minimize_many(problems, papers.solver_of(entry), budget=config["budget"])
        for entry in config["solvers"]
    }
    print_table(
        "The hypervolume ratio; and how many of the known fronts were found, or how many local ones reported",
        ["Problem", *results],
        [[p.name, *(cell(p, own[row]) for own in results.values())] for row, p in enumerate(problems)],
    )
    draw(arguments.out / "fronts.png", problems, results)


if __name__ == "__main__":
    main()
