"""How often the report puts the variables in the right order, by level of trust, on real runs."""

import argparse
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import jdfo
from jdfo.drivers.report.importance import Importance, importances
from reporting import print_table

SOLVERS = ("auto", "dms", "nsga2")
BUDGETS = (50, 150, 500)
# Two variables differ clearly if the true share of one is larger by this factor and by this margin.
CLEAR_RATIO, CLEAR_MARGIN = 1.5, 0.05
REFERENCE_POINTS = 20_000
SLACK = 0.01  # for the sampling error of the true shares
LEVELS = ("high", "medium", "low", "none")


class Function(NamedTuple):
    """Two objectives on the unit box, of points in the last axis."""

    objectives: Callable[[np.ndarray], list[np.ndarray]]
    categories: tuple[int, ...]
    noise: tuple[float, float] = (0.0, 0.0)  # standard deviations


def additive(x: np.ndarray) -> list[np.ndarray]:
    return [x[..., :5] @ [8, 4, 2, 1, 0.5], (x[..., :5] - 0.7) ** 2 @ [1, 2, 4, 8, 16]]


def ishigami(x: np.ndarray) -> list[np.ndarray]:
    a, b, c = np.moveaxis(np.pi * (2 * x[..., :3] - 1), -1, 0)
    return [np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a), (a - 1) ** 2 + 2 * b + c * x[..., 3]]


def sobol_g(x: np.ndarray) -> list[np.ndarray]:
    a = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])
    return [
        np.prod((abs(4 * x - 2) + a) / (1 + a), -1),
        np.prod((abs(4 * x - 1) + a[::-1]) / (1 + a[::-1]), -1),
    ]


def zdt1(x: np.ndarray) -> list[np.ndarray]:
    g = 1 + 9 * x[..., 1:].mean(axis=-1)
    return [x[..., 0], g - np.sqrt(x[..., 0] * g)]


def dtlz2(x: np.ndarray) -> list[np.ndarray]:
    radius, angle = 1 + np.sum((x[..., 1:] - 0.5) ** 2, axis=-1), np.pi / 2 * x[..., 0]
    return [radius * np.cos(angle), radius * np.sin(angle)]


def material(x: np.ndarray) -> list[np.ndarray]:
    density, strength = np.array([[1, 3, 1.5, 2.2], [1, 1.6, 0.8, 2]])[:, x[..., 0].astype(int)]
    return [density * (1 + x[..., 1]) + 0.5 * x[..., 2], (2 - x[..., 1]) ** 2 / strength + 3 * x[..., 3] ** 2]


def steep(x: np.ndarray) -> list[np.ndarray]:
    return [(x[..., :3] - 0.3) ** 2 @ [300, 100, 3] + x[..., 3], np.exp(x[..., :4] @ [4, 2, 1, -0.5])]


FUNCTIONS = {
    "additive": Function(additive, (0,) * 8),
    "additive, 25 inert": Function(additive, (0,) * 30),
    "additive, noisy": Function(additive, (0,) * 8, noise=(0.8, 0.8)),
    "Ishigami": Function(ishigami, (0,) * 4),
    "Sobol g": Function(sobol_g, (0,) * 8),
    "ZDT1": Function(zdt1, (0,) * 8),
    "ZDT1, 30 variables": Function(zdt1, (0,) * 30),
    "DTLZ2": Function(dtlz2, (0,) * 8),
    "steep": Function(steep, (0,) * 8),
    "choice": Function(material, (4, 0, 0, 0, 0)),
    "pure noise": Function(lambda x: [0 * x[..., 0]] * 2, (0,) * 8, noise=(1.0, 1.0)),
}


class Case(NamedTuple):
    """One objective of one run."""

    function: str
    estimate: Importance
    truth: np.ndarray

    def right(self) -> bool:
        """Whether every two variables that differ clearly are in the right order."""
        truth, shares = self.truth, self.estimate.shares
        clear = truth[:, None] > np.maximum(CLEAR_RATIO * truth, truth + CLEAR_MARGIN)
        return bool(truth.any() and (shares[:, None] > shares)[clear].all())


def history(name: str, solver: str, budget: int, seed: int, folder: Path | None) -> np.ndarray:
    """A run's points, followed in each row by their two objectives."""
    path = folder / f"{name}-{solver}-{budget}-{seed}.npy" if folder else None
    if path and path.exists():
        return np.load(path)
    function, rng = FUNCTIONS[name], np.random.default_rng(seed)
    variables = [jdfo.Choice(range(c)) if c else jdfo.Real(0, 1) for c in function.categories]
    problem = jdfo.BlackBox(
        lambda x: np.array(function.objectives(np.array(x, float))) + rng.normal(0, function.noise),
        variables=variables,
        objectives=2,
    )
    # Without a start, direct search would make the same run for every seed.
    start = [int(rng.integers(c)) if c else rng.random() for c in function.categories]
    found = jdfo.minimize(problem, solver, budget=budget, seed=seed, x0=start if seed > 1 else None).history
    table = np.hstack([found.x, found.f])
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, table)
    return table


def true_shares(function: Function, x: np.ndarray) -> np.ndarray:
    """Jansen's estimator on the function itself, over the range of `x`; a row for each objective."""
    rng = np.random.default_rng(0)
    a, b = rng.uniform(x.min(axis=0), x.max(axis=0), (2, REFERENCE_POINTS, x.shape[1]))
    for j in np.flatnonzero(function.categories):
        a[:, j], b[:, j] = rng.choice(np.unique(x[:, j]), (2, REFERENCE_POINTS))
    base = np.array(function.objectives(a))
    changes = (function.objectives(np.where(mask, b, a)) - base for mask in np.eye(x.shape[1], dtype=bool))
    totals = np.column_stack([np.mean(change**2, axis=1) for change in changes])
    return totals / np.maximum(totals.sum(axis=1, keepdims=True), np.finfo(float).tiny)


def cases(seeds: range, folder: Path | None) -> Iterator[Case]:
    for name, solver, budget, seed in itertools.product(FUNCTIONS, SOLVERS, BUDGETS, seeds):
        function = FUNCTIONS[name]
        x, f = np.hsplit(history(name, solver, budget, seed, folder), [-2])
        scaled = np.where(
            function.categories, x, (x - x.min(axis=0)) / np.where(np.ptp(x, 0), np.ptp(x, 0), 1)
        )
        estimates = importances(scaled, function.categories, f)
        for estimate, truth in zip(estimates, true_shares(function, x), strict=True):
            yield Case(name, estimate, truth)


def summary(group: list[Case]) -> list[str]:
    """A row of the table. A case's error is that of its worst share; intervals count for large shares."""
    estimated = [case for case in group if case.estimate.trust != "none"]
    if not estimated:
        return [str(len(group)), "", "", "", ""]
    right = sum(case.right() for case in estimated)
    errors = [np.abs(case.estimate.shares - case.truth).max() for case in estimated]
    inside = [
        ((estimate.low - SLACK <= truth) & (truth <= estimate.high + SLACK))[truth > CLEAR_MARGIN]
        for _, estimate, truth in estimated
    ]
    return [
        str(len(group)),
        f"{right} ({right / len(estimated):.1%})",
        f"{np.median(errors):.2f}",
        f"{max(errors):.2f}",
        f"{np.concatenate(inside).mean():.0%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6, help="how many, counted from 1")
    parser.add_argument("--histories", type=Path, help="a folder that keeps the runs for the next time")
    given = parser.parse_args()
    found = list(cases(range(1, given.seeds + 1), given.histories))
    by_level = {level: [case for case in found if case.estimate.trust == level] for level in LEVELS}
    header = ["Trust", "Cases", "Right order", "Median error", "Largest error", "Shares in their interval"]
    print_table("By trust", header, [[level, *summary(group)] for level, group in by_level.items()])
    counts = [
        [name, *(str(sum(case.function == name for case in group)) for group in by_level.values())]
        for name in FUNCTIONS
    ]
    print_table("Cases by function", ["Function", *LEVELS], counts)


if __name__ == "__main__":
    main()
