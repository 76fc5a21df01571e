"""Results that are made from arrays, so that no solver has to be compiled."""

from dataclasses import replace

import numpy as np

import jdfo
from jdfo.core.columns import from_records
from jdfo.core.output import Counts
from jdfo.drivers.results.assembly import Evaluations, assembled
from jdfo.drivers.results.facts import RunFacts
from jdfo.drivers.results.points import history_of
from jdfo.drivers.stored.snapshot import StoredEnding


def result_of(
    x, f, g=None, *, problem=None, records=None, reasons=None, times=None, known=0,
    status=jdfo.Status.BUDGET_SPENT, **facts,
):  # fmt: skip
    """The last `known` rows are known points. `problem` gives the names, and by default the box is [0, 1]."""
    x, f = np.array(x, float), np.array(f, float)
    g = np.zeros((len(x), 0)) if g is None else np.array(g, float)
    problem = problem or jdfo.BlackBox(None, [0] * x.shape[1], [1] * x.shape[1], objectives=f.shape[1])
    counts, values, made = Counts(f.shape[1], g.shape[1], 0), np.hstack([f, g]), len(x) - known
    history = history_of(
        x[:made], values[:made], from_records(records or []), counts, problem._naming, reasons, times
    )
    given = history_of(x[made:], values[made:], {}, counts, problem._naming)
    usual = RunFacts(
        "sample", "DMS", (False,) * f.shape[1], problem.lower, problem.upper, x[:0], budget=made,
        integer_columns=tuple(np.flatnonzero(problem.integer).tolist()),
    )  # fmt: skip
    return replace(
        assembled(usual._replace(**facts), Evaluations(history, given), StoredEnding(), made), status=status
    )


def on_a_sphere(count, objectives, variables=4, seed=0):
    """About a third of the points are on the front."""
    rng = np.random.default_rng(seed)
    x, directions = rng.random((count, variables)), np.abs(rng.standard_normal((count, objectives)))
    radius = np.maximum(3 * x[:, :1], 1)
    return result_of(x, radius * directions / np.linalg.norm(directions, axis=1, keepdims=True))
