"""How well MultiGLODS's defaults recover the nine fronts of the four multimodal problems of its paper."""

import argparse

import numpy as np

import jdfo

PROBLEMS = ("Deb213", "Deb218", "CAM1", "CAM2")
BUDGET = 20_000


def coverage_and_error(found: np.ndarray, true: np.ndarray) -> tuple[float, float]:
    """The share of the true extent in f1, and the median height above the true front over its range."""
    true = true[np.argsort(true[:, 0])]
    height = found[:, 1] - np.interp(found[:, 0], *true.T)
    return min(np.ptp(found[:, 0]) / np.ptp(true[:, 0]), 1), np.median(height) / np.ptp(true[:, 1])


def report(name: str, seeds: int) -> str:
    problem = jdfo.problems.get(name)
    truth = [problem.true_front(10_000), *problem.local_fronts(10_000)]
    results = jdfo.minimize_many(problem, "multiglods", budget=BUDGET, seeds=range(seeds))
    complete = [result.fronts for result in results if len(result.fronts) == len(truth)]
    scores = [coverage_and_error(a.f, b) for fronts in complete for a, b in zip(fronts, truth, strict=True)]
    coverage, error = np.array(scores or [(np.nan, np.nan)]).T
    return (
        f"{name:8} exactly {len(truth)} fronts in {len(complete)} of {seeds} runs, "
        f"least coverage {coverage.min():.0%}, largest error {error.max():.2%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = parser.parse_args().seeds
    for name in PROBLEMS:
        print(report(name, seeds), flush=True)


if __name__ == "__main__":
    main()
