"""The default solver on problems with scales, steps, rules and choices.

Name the parts to run, or none for all. A score is the hypervolume of all that a run evaluated, as a share of
the true front's.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import jdfo
from design_problems import ACTIVE_SUM, MIXED, RATES, STEPS, TEN_WEIGHTS, Case, Design
from jdfo import Choice, Integer
from reporting import Measure, print_measures, print_table, require, run_parts, verdict

BUDGETS = (100, 300)
_POPULATION = 20  # of pymoo's NSGA-II. Its default, 100, would make 100 evaluations a random search
_ALLOWED_SHIFT, _ALLOWED_VIOLATION = 0.01, 1e-9
Outputs = list[dict[str, Any]]


def scores(case: Case, outputs: Outputs, budgets: Sequence[int] = BUDGETS) -> list[float]:
    columns = {name: np.array([each[name] for each in outputs]) for name in outputs[0]} if outputs else {}
    return [case.score({k: v[:budget] for k, v in columns.items()}) if outputs else 0.0 for budget in budgets]


def _logging(case: Case, outputs: Outputs, designs: list[Design] | None = None) -> Callable[[Design], Any]:
    def fun(x: Design) -> dict[str, Any]:
        outputs.append(case.fun(x))
        if designs is not None:
            designs.append(x)
        return outputs[-1]

    return fun


def run_jdfo(case: Case, seed: int, budget: int = BUDGETS[-1], solver: Any = None) -> Outputs:
    outputs: Outputs = []
    jdfo.minimize(case.problem(fun=_logging(case, outputs)), solver, budget=budget, seed=seed)
    return outputs


def run_shuffled(case: Case, seed: int) -> Outputs:
    """jdfo sorts choices by their labels, which hides their order. So they get new labels, at random."""
    outputs: Outputs = []
    rng, fun, renamed = np.random.default_rng(seed), _logging(case, outputs), {}
    for name, each in case.variables.items():
        if isinstance(each, Choice) and not each.ordered:
            renamed[name] = {f"value {i}": str(v) for i, v in enumerate(rng.permutation(each.choices))}
    problem = case.problem(
        fun=lambda x: fun(x | {name: values[x[name]] for name, values in renamed.items()}),
        variables=case.variables | {name: Choice(list(values)) for name, values in renamed.items()},
    )
    jdfo.minimize(problem, budget=BUDGETS[-1], seed=seed)
    return outputs


def _violations(case: Case, output: dict[str, Any]) -> list[float]:
    return [output[name] / high - 1 for name, (_, high) in case.limits.items()]


def run_pymoo(case: Case, seed: int) -> Outputs:
    """pymoo has no scales, steps or ordered choices, so it gets their logarithms and indices."""
    from pymoo.algorithms.moo.nsga2 import RankAndCrowding
    from pymoo.core import variable
    from pymoo.core.mixed import MixedVariableGA
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    def translated(each: Any) -> tuple[Any, Callable[[Any], Any]]:
        if isinstance(each, Choice) and each.ordered:
            return variable.Integer(bounds=(0, len(each.choices) - 1)), lambda i: each.choices[i]
        if isinstance(each, Choice):
            return variable.Choice(options=list(each.choices)), str
        if isinstance(each, Integer) or each.step:
            step = getattr(each, "step", 1)
            return variable.Integer(
                bounds=(0, round((each.upper - each.lower) / step))
            ), lambda i: each.lower + i * step
        if each.log:
            return variable.Real(bounds=np.log([each.lower, each.upper])), np.exp
        return variable.Real(bounds=(each.lower, each.upper)), float

    outputs: Outputs = []
    fun, kinds = _logging(case, outputs), {name: translated(each) for name, each in case.variables.items()}

    class Mixed(ElementwiseProblem):
        def _evaluate(self, x: Design, out: dict[str, Any]) -> None:
            output = fun({name: decode(x[name]) for name, (_, decode) in kinds.items()})
            out["F"] = [output[name] for name in case.objectives]
            if case.limits:
                out["G"] = _violations(case, output)

    pymoo_variables = {name: kind for name, (kind, _) in kinds.items()}
    problem = Mixed(vars=pymoo_variables, n_obj=len(case.objectives), n_ieq_constr=len(case.limits))
    minimize(
        problem, MixedVariableGA(_POPULATION, survival=RankAndCrowding()), ("n_eval", BUDGETS[-1]), seed=seed
    )
    return outputs


def run_optuna(case: Case, seed: int) -> Outputs:
    import optuna

    outputs: Outputs = []
    fun = _logging(case, outputs)

    def suggested(trial: optuna.Trial, name: str, each: Any) -> Any:
        if isinstance(each, Choice) and each.ordered:
            return each.choices[trial.suggest_int(name, 0, len(each.choices) - 1)]
        if isinstance(each, Choice):
            return trial.suggest_categorical(name, each.choices)
        if isinstance(each, Integer):
            return trial.suggest_int(name, each.lower, each.upper)
        return trial.suggest_float(name, each.lower, each.upper, step=each.step, log=each.log)

    def objective(trial: optuna.Trial) -> list[float]:
        output = fun({name: suggested(trial, name, each) for name, each in case.variables.items()})
        return [output[name] for name in case.objectives]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore"):  # that constraints are experimental
        constraints = (lambda trial: _violations(case, outputs[trial.number])) if case.limits else None
        sampler = optuna.samplers.TPESampler(seed=seed, constraints_func=constraints)
        optuna.create_study(directions=["minimize"] * len(case.objectives), sampler=sampler).optimize(
            objective, BUDGETS[-1]
        )
    return outputs


def scored_runs(
    case: Case, budget: int, seeds: range, **changes: Any
) -> tuple[np.ndarray, list[list[Design]]]:
    """Each run's score, and the designs that it evaluated."""
    outputs: Outputs = []
    designs: list[Design] = []
    problem, found, evaluated = case.problem(fun=_logging(case, outputs, designs), **changes), [], []
    for seed in seeds:
        jdfo.minimize(problem, budget=budget, seed=seed)
        found += scores(case, outputs, [budget])
        evaluated.append(designs.copy())
        outputs.clear()
        designs.clear()
    return np.array(found), evaluated


def _with_worst(name: str, found: np.ndarray, least: float | None = None) -> list[Measure]:
    return [
        Measure(f"{name}, median", float(np.median(found)), least=least),
        Measure("  worst seed", found.min()),
    ]


def scales(seeds: range) -> None:
    measures = _with_worst("Four rates, 500 evaluations", scored_runs(RATES, 500, seeds)[0], 0.99)
    found, evaluated = scored_runs(STEPS, 200, seeds)
    repeats = sum(len(run) - len({tuple(x.values()) for x in run}) for run in evaluated)
    measures += [*_with_worst("Steps, 200", found), Measure("  repeated designs", repeats, most=0)]
    print_measures("Scales and steps", measures)


def rules(seeds: range) -> None:
    measures = []
    for name, case, budget, target in (
        ("Active sum", ACTIVE_SUM, 200, 0.99),
        ("Ten weights", TEN_WEIGHTS, 400, 0.98),
    ):
        found, evaluated = scored_runs(case, budget, seeds)
        excess = max(x["w"].sum() - 1 for run in evaluated for x in run)
        measures += _with_worst(f"{name}, {budget} evaluations, require", found, target)
        measures.append(Measure("  largest sum - 1", excess, most=_ALLOWED_VIOLATION))
        found, _ = scored_runs(case, budget, seeds, require=None, feasible=_sum_is_at_most_one)
        measures += _with_worst(f"{name}, feasible", found)
    print_measures("A limit on a sum", measures)


def _sum_is_at_most_one(x: Design) -> bool:
    return x["w"].sum() <= 1


def choices(seeds: range) -> None:
    require("pymoo", "optuna")
    runners = {"auto": run_jdfo, "shuffled": run_shuffled, "NSGA-II": run_pymoo, "TPE": run_optuna}
    found = np.zeros((len(MIXED), len(runners), len(seeds), len(BUDGETS)))
    for i, case in enumerate(MIXED.values()):
        found[i] = [[scores(case, run(case, seed)) for seed in seeds] for run in runners.values()]
    for i, budget in enumerate(BUDGETS):
        medians, worst = np.median(found[..., i], axis=2), found[..., i].min(axis=2)
        rows = [
            [
                name,
                *(f"{a:.3f} ({b:.3f})" for a, b in zip(own, low, strict=True)),
                verdict(own[0] > own[2:].max()),
            ]
            for name, own, low in zip(MIXED, medians, worst, strict=True)
        ]
        means = medians.mean(axis=0)
        rows.append(["mean", *(f"{mean:.3f}" for mean in means), verdict(means[0] > means[2:].max())])
        print_table(
            f"{budget} evaluations: the median (and the worst seed)", ["", *runners, "Ahead of both"], rows
        )
        shift = abs(means[0] - means[1])
        print(f"\nShuffling moves the mean by {shift:.4f}: {verdict(shift <= _ALLOWED_SHIFT)}")


if __name__ == "__main__":
    run_parts(__doc__, [scales, rules, choices])
