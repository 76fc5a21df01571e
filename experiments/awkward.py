"""`auto` on problems with a plateau, crashes, noise, a hidden equality or feasible islands.

A score is the hypervolume ratio of the front that a run returns, by its values without noise. The islands
are pymoo's problems, and their reference fronts come from two long runs of its NSGA-II.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import jdfo
from peer_problems import rotation
from reporting import REFERENCE_POINT, Measure, in_processes, print_measures, print_table, require, run_parts

ISLANDS = {"ctp8": {}, "mw2": {"n_var": 6}, "mw5": {"n_var": 6}, "mw10": {"n_var": 6}}
_ALONG = np.linspace(0, 1, 2001)[:, None]
_PLATEAU_LEVEL, _TUBE_WIDTH, _NOISE, _TOLERANCE = 0.08, 0.17, 0.05, 0.01


class Case(NamedTuple):
    fun: Callable[[np.ndarray], jdfo.Output]
    lower: Any
    upper: Any
    budget: int
    front: np.ndarray
    options: dict[str, Any]  # of `BlackBox`
    start: np.ndarray | None = None  # None for a random one

    def ratio(self, f: np.ndarray) -> float:
        scaled = ((each - self.front.min(axis=0)) / np.ptp(self.front, axis=0) for each in (f, self.front))
        own, best = (jdfo.metrics.hypervolume(each, [REFERENCE_POINT] * 2) for each in scaled)
        return own / best

    def run(self, seed: int, solver: str = "auto") -> jdfo.Result:
        rng, sigma = np.random.default_rng(seed), _NOISE * np.ptp(self.front, axis=0)
        start = rng.uniform(self.lower, self.upper) if self.start is None else self.start

        def noisy(x: np.ndarray) -> np.ndarray:
            return self.fun(x).f + rng.normal(0, sigma)

        fun = noisy if self.options.get("stochastic") else self.fun
        problem = jdfo.BlackBox(fun, self.lower, self.upper, objectives=2, **self.options)
        return jdfo.minimize(problem, solver, budget=self.budget, seed=seed, x0=start)

    def score(self, result: jdfo.Result) -> float:
        return self.ratio(np.reshape([self.fun(x).f for x in result.x], (-1, 2)))


def _distances(x: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The squared distances to two centres. The Pareto set is the segment between them."""
    return np.sum((x[..., None, :] - centres) ** 2, axis=-1)


def _between(centres: np.ndarray) -> np.ndarray:
    return (1 - _ALONG) * centres[0] + _ALONG * centres[1]


def plateau(instance: int = 1) -> Case:
    """Both objectives are constant on 95% of the box."""
    rng = np.random.RandomState(instance)
    centres = rng.uniform(0.25, 0.75, 4) + np.outer([0, 1], rng.choice([-0.09, 0.09], 4))

    def fun(x: np.ndarray) -> jdfo.Output:
        return jdfo.Output(np.minimum(_distances(x, centres), _PLATEAU_LEVEL))

    return Case(fun, np.zeros(4), np.ones(4), 300, _distances(_between(centres), centres), {})


def crashes(instance: int = 1, n: int = 8, yes_or_no: bool = False) -> Case:
    """Only a narrow, tilted box around the start works, and each objective's minimiser lies outside it."""
    rng, axes, half_sides = np.random.RandomState(instance), rotation(n, instance), np.full(n, _TUBE_WIDTH)
    middle, half_sides[0], centres = rng.uniform(0.45, 0.55, n), 0.45, np.outer([-0.3, 0.3], np.ones(n))
    for centre in centres:
        centre[1:] = _TUBE_WIDTH * rng.choice([-1, 1], n - 1) * rng.uniform(0.5, 1.4, n - 1)

    def fun(x: np.ndarray) -> jdfo.Output:
        z = axes @ (x - middle)
        outside, f = np.any(np.abs(z) > half_sides), _distances(z, centres)
        return (
            jdfo.Output(f, g=[float(outside)]) if yes_or_no else jdfo.Output(f * (np.nan if outside else 1))
        )

    front = _distances(np.clip(_between(centres), -half_sides, half_sides), centres)
    return Case(fun, np.full(n, -0.2), np.full(n, 1.2), 400, front, {"inequalities": int(yes_or_no)}, middle)


def noisy(instance: int = 1) -> Case:
    """The noise's standard deviation is 5% of the front's range."""
    centres = np.random.RandomState(instance).uniform(0.1, 0.9, (2, 5))
    front = _distances(_between(centres), centres)
    return Case(
        lambda x: jdfo.Output(_distances(x, centres)),
        np.zeros(5),
        np.ones(5),
        200,
        front,
        {"stochastic": True},
    )


def on_a_sphere(instance: int = 1, hidden: bool = True) -> Case:
    """The points must lie on the unit sphere: `abs(h) <= 0.01` if that is `hidden`, and otherwise `h = 0`."""
    centres = np.random.RandomState(instance).uniform(0.2, 0.8, (2, 4)) * [[1, 1, 1, 1], [1, 1, -1, -1]]

    def fun(x: np.ndarray) -> jdfo.Output:
        f, h = _distances(x, centres), x @ x - 1
        return jdfo.Output(f, g=[abs(h) - _TOLERANCE]) if hidden else jdfo.Output(f, h=[h])

    arc = _between(centres) / np.linalg.norm(_between(centres), axis=1, keepdims=True)
    options = {"inequalities": 1} if hidden else {"equalities": 1, "tolerance": _TOLERANCE}
    return Case(fun, np.full(4, -1.5), np.full(4, 2), 200, _distances(arc, centres), options)


def islands(name: str) -> Case:
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    problem = get_problem(name, **ISLANDS[name])
    fronts = [minimize(problem, NSGA2(), ("n_eval", 30_000), seed=seed).F for seed in (1, 2)]
    front = np.vstack([each for each in fronts if each is not None])

    def fun(x: np.ndarray) -> jdfo.Output:
        return jdfo.Output(*problem.evaluate(x, return_values_of=["F", "G"]))

    options = {"inequalities": problem.n_ieq_constr}
    return Case(fun, problem.xl, problem.xu, 500, front[jdfo.metrics.nondominated(front)], options)


CASES: dict[str, Callable[[], Case]] = {
    **{name: functools.partial(islands, name) for name in ISLANDS},
    "crashes": crashes,
    "yes or no": functools.partial(crashes, yes_or_no=True),
    "plateau": plateau,
    "noisy": noisy,
    "abs(h) <= 0.01": on_a_sphere,
    "h = 0": functools.partial(on_a_sphere, hidden=False),
}


def _runs_on(name: str, seeds: range) -> np.ndarray:
    """For each seed: the score, the share of failures, and the reported front's ratio minus the score."""
    case, rows = CASES[name](), []
    for result in map(case.run, seeds):
        rows.append([score := case.score(result), 1 - result.history.ok.mean(), case.ratio(result.f) - score])
    return np.array(rows).T


def scores(seeds: range) -> None:
    runs = dict(zip(CASES, in_processes(functools.partial(_runs_on, seeds=seeds), CASES), strict=True))
    rows = [[name, f"{np.median(each[0]):.3f}", f"{each[0].min():.3f}"] for name, each in runs.items()]
    print_table("auto's scores", ["", "Median", "Worst"], rows)
    on_islands = np.array([runs[name][0] for name in ISLANDS])
    measures = [
        Measure("plateau: the worst score", runs["plateau"][0].min(), least=0.9),
        Measure("crashes: the median score", np.median(runs["crashes"][0]), least=0.97),
        Measure("crashes: the greatest share of failures", runs["crashes"][1].max(), most=0.5),
        Measure("noisy: the median score", np.median(runs["noisy"][0]), least=0.95),
        Measure(
            "noisy: the median error of the reported ratio", np.median(np.abs(runs["noisy"][2])), most=0.03
        ),
        Measure("noisy: the greatest", np.abs(runs["noisy"][2]).max(), most=0.03),
        Measure("islands: the mean of the medians", np.median(on_islands, axis=1).mean(), least=0.8),
        Measure("islands: runs that score 0", np.sum(on_islands == 0), most=0),
    ]
    print_measures("Targets", measures)


if __name__ == "__main__":
    require("pymoo")
    run_parts(__doc__, [scores], seeds=11)
