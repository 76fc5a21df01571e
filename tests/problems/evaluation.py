"""Evaluating catalogue problems in bulk. Compiling is most of these tests' time, so they share it."""

import functools
import json
from pathlib import Path

import jax
import moocore
import numpy as np
import pytest

from jdfo.core.output import Output

BATCH = 1024
SHARED = Path(__file__).resolve().parents[3] / "shared"


@functools.cache
def _compiled(fun):
    return jax.jit(jax.vmap(fun))


def evaluate(problem, x):
    """The objectives and constraints at the rows of `x`, in its precision, with x64 on."""
    padded = np.resize(x, (-(-len(x) // BATCH), BATCH, x.shape[1]))
    with jax.enable_x64(True):
        batches = [_compiled(problem.fun)(batch) for batch in padded]
    if not isinstance(batches[0], Output):
        batches = [Output(f, np.zeros((BATCH, 0), x.dtype)) for f in batches]
    values = np.vstack([np.hstack([part for part in batch if part is not None]) for batch in batches])[
        : len(x)
    ]
    return values[:, : batches[0].f.shape[1]], values[:, batches[0].f.shape[1] :]


def uniform(problem, count):
    return np.random.default_rng(0).uniform(problem.lower, problem.upper, (count, len(problem.lower)))


def relative_error(actual, expected):
    assert np.shape(actual) == np.shape(expected)
    return np.max(abs(actual - np.array(expected)) / np.maximum(1, np.abs(expected)), initial=0)


def search(problem):
    """Nondominated feasible values found by mutating the best points so far, without knowing the front."""
    rng = np.random.default_rng(0)
    x, f = np.empty((0, len(problem.lower))), np.empty((0, problem.objectives))
    trials = uniform(problem, BATCH)
    for _ in range(20):
        values, g = evaluate(problem, trials)
        feasible = (g <= 0).all(axis=1) & np.isfinite(values).all(axis=1)
        x, f = np.vstack([x, trials[feasible]]), np.vstack([f, values[feasible]])
        best = rng.permutation(np.flatnonzero(moocore.is_nondominated(f)))[:BATCH]
        x, f = x[best], f[best]
        scale = 10 ** rng.uniform(-5, 0, (BATCH, 1)) * (problem.upper - problem.lower)
        steps = scale * rng.uniform(-1, 1, trials.shape) * (rng.random(trials.shape) < 0.6)
        trials = np.clip(rng.choice(x, BATCH) + steps, problem.lower, problem.upper)
    return f


def shortfall(f, targets):
    """For each target, how far `f` must move down in all objectives to dominate it; negative if it does."""

    def of(block):
        gaps = (np.subtract.outer(*pair) for pair in zip(block.T, targets.T, strict=True))
        return functools.reduce(np.maximum, gaps).min(axis=0)

    # In blocks that fit the processor's cache.
    return np.min(
        [of(block) for block in np.array_split(f, min(len(f), 1 + len(f) * len(targets) // 30_000))], axis=0
    )


def read_shared(path):
    if not (SHARED / path).exists():
        pytest.skip(f"The reference file ../shared/{path} is not part of the repository, and is absent.")
    return _read(SHARED / path)


@functools.cache
def _read(path):
    return json.loads(path.read_text(encoding="utf-8"))
