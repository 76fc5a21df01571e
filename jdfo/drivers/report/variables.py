"""The variables of a run: their scales, and what they do along the front."""

from typing import NamedTuple

import numpy as np

from jdfo.core.formatting import distinguishable
from jdfo.core.variables.kinds import Choice
from jdfo.drivers.results.result import Result

_AT_BOUND = 1e-3  # of the range
_OFTEN_AT_BOUND = 0.25  # of the front's designs, beyond those that chance would put there
_NEARLY_CONSTANT = 0.05  # of the range, for the middle 90% of the front
_MIN_CORRELATION, _MIN_POINTS = 0.7, 5  # of ranks, to say that a variable rises or falls with an objective
_CHOICES_SHOWN = 4


class Variable(NamedTuple):
    name: str
    column: int
    lower: float
    upper: float
    levels: float  # how many values it has
    log: bool
    choice: Choice | None

    @property
    def is_unordered(self) -> bool:
        return self.choice is not None and not self.choice.ordered

    def shown(self, value: float) -> str:
        if self.choice is None:
            return f"{value:.4g}"
        return self.choice._labels[int(self.choice._positions(np.asarray(value)))]

    def searched(self, x: np.ndarray) -> np.ndarray:
        """As it is searched: a choice's position, a logarithm, or the value, halved against overflow."""
        if self.choice is not None:
            return self.choice._positions(x).astype(np.float64)
        return np.log(np.maximum(x, np.finfo(float).tiny)) if self.log else np.asarray(x, np.float64) / 2


class AtBound(NamedTuple):
    name: str
    side: str
    bound: str
    share: float  # of the front's designs


class OnFront(NamedTuple):
    """What one variable does along the front."""

    variable: Variable
    values: str
    low: float  # with `high`, the part of its range that the front uses, from 0 to 1
    high: float
    change: float  # the share of its range that the middle 90% of the front uses
    behaviour: str
    at_bounds: tuple[AtBound, ...] = ()


def variables_of(result: Result) -> list[Variable]:
    facts, structure, names = result._facts, result._naming.variables, result._variable_names
    leaves = [None] * len(names) if structure is None else structure.by_column(lambda leaf: leaf)
    found = []
    for i, (name, leaf) in enumerate(zip(names, leaves, strict=True)):
        lower, upper = float(facts.lower[i]), float(facts.upper[i])
        step = 1.0 if i in facts.integer_columns else 0.0
        if leaf is not None and leaf.grids:
            step = leaf.grids[0].step / leaf.grids[0].denominator
        levels = (upper - lower) / step + 1 if step else np.inf
        log, choice = (False, None) if leaf is None else (leaf.log, leaf.choice)
        found.append(Variable(name, i, lower, upper, len(choice.choices) if choice else levels, log, choice))
    return found


def along_front(result: Result) -> list[OnFront]:
    """For a result with a front. Those that change most come first."""
    ranks = np.array([_ranks(column) for column in result.f.T])
    found = [_on_front(result, variable, ranks) for variable in variables_of(result)]
    return sorted(found, key=lambda each: -round(each.change, 2))


def _on_front(result: Result, variable: Variable, objective_ranks: np.ndarray) -> OnFront:
    x = result.x[:, variable.column].astype(np.float64)
    if variable.is_unordered:
        values, counts = np.unique(x, return_counts=True)
        order = np.argsort(-counts, kind="stable")
        shares = [f"{variable.shown(values[i])} ({counts[i] / len(x):.0%})" for i in order[:_CHOICES_SHOWN]]
        text = ", ".join(shares + ["…"] * (len(order) > _CHOICES_SHOWN))
        behaviour = "Changes" if len(values) > 1 else "The same throughout"
        return OnFront(variable, text, np.nan, np.nan, 1 - counts.max() / len(x), behaviour)
    # Where there is no bound, the range is the one that the run explored.
    every = variable.searched(result._points.x[:, variable.column])
    bounds = np.array([variable.lower, variable.upper])
    start, end = np.where(np.isfinite(bounds), np.sort(variable.searched(bounds)), [every.min(), every.max()])
    if variable.choice is not None:
        start, end, bounds = 0, len(variable.choice.choices) - 1, variable.choice._values[[0, -1]]
    unit = (variable.searched(x) - start) / (end - start) if end > start else np.full(len(x), 0.5)
    change = float(np.ptp(np.quantile(unit, [0.05, 0.95])))
    ends = [variable.shown(x[i]) for i in (unit.argmin(), unit.argmax())]
    if ends[0] == ends[1] and x.min() < x.max():
        ends = list(distinguishable(x.min(), x.max()))
    behaviour = "Fixed by its bounds" if variable.lower == variable.upper else "The same throughout"
    if x.min() < x.max():
        behaviour = "Nearly constant" if change < _NEARLY_CONSTANT else _trend(result, unit, objective_ranks)
    text, at_bounds = " to ".join(dict.fromkeys(ends)), _at_bounds(variable, unit, bounds)
    return OnFront(variable, text, unit.min(), unit.max(), change, behaviour, at_bounds)


def _at_bounds(variable: Variable, unit: np.ndarray, bounds: np.ndarray) -> tuple[AtBound, ...]:
    """A variable with few values is often at a bound by chance, and one with two always is."""
    if variable.levels <= 2:
        return ()
    shares = float(np.mean(unit <= _AT_BOUND)), float(np.mean(unit >= 1 - _AT_BOUND))
    return tuple(
        AtBound(variable.name, side, variable.shown(bound), share)
        for side, bound, share in zip(("lower", "upper"), bounds, shares, strict=True)
        if np.isfinite(bound) and share >= _OFTEN_AT_BOUND + 1 / variable.levels
    )


def _trend(result: Result, values: np.ndarray, objective_ranks: np.ndarray) -> str:
    correlations = objective_ranks @ _ranks(values)
    # With two objectives the correlations are opposite, and rounding must not decide which is named.
    objective = int(np.abs(correlations).round(6).argmax())
    if len(values) < _MIN_POINTS or abs(correlations[objective]) < _MIN_CORRELATION:
        return "Changes, with no clear trend"
    way = "Rises" if correlations[objective] > 0 else "Falls"
    return f"{way} as {result._objective_names[objective]} rises"


def _ranks(values: np.ndarray) -> np.ndarray:
    """Centred, and of unit length. Equal values share their mean rank."""
    _, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts - 1) / 2)[level] - (len(values) + 1) / 2
    return ranks / (np.linalg.norm(ranks) or 1)


def for_importance(result: Result) -> tuple[np.ndarray, list[int], np.ndarray]:
    """The arguments of `importances`. A stochastic problem gives its measurements, not their estimates."""
    parts = [part for part in (result.history, result.known) if part.ok.any()] or [result.history]
    x, f = (np.vstack([getattr(part, name)[part.ok] for part in parts]).astype(np.float64) for name in "xf")
    categories = []
    for variable in variables_of(result):
        values = variable.searched(x[:, variable.column])
        categories.append(len(variable.choice.choices) if variable.choice and variable.is_unordered else 0)
        if len(x) and not categories[-1]:
            values = (values - values.min()) / (np.ptp(values) or 1)
        x[:, variable.column] = values
    return x, categories, f
