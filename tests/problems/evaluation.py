"""Evaluating catalogue problems in bulk. Compiling is most of these tests' time, so they share it."""

import functools
import json
from pathlib import Path

import jax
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


def read_shared(path):
    if not (SHARED / path).exists():
        pytest.skip(f"The reference file ../shared/{path} is not part of the repository, and is absent.")
    return _read(SHARED / path)


@functools.cache
def _read(path):
    return json.loads(path.read_text(encoding="utf-8"))
