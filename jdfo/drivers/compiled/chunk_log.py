"""The arrays in which a compiled chunk logs its evaluations.

They are donated to each chunk and handed on to the next, and then to the next run. Clearing new ones would
take longer than a short run does, so they would have to be small, and a long run would need many chunks.
"""

import functools
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import numpy as np

from jdfo.drivers.compiled.devices import cores
from jdfo.drivers.prepared import PreparedRun

# A log has about this many entries, within these numbers of rows, and always has room for two batches.
_ENTRIES, _MIN_ROWS, _MAX_ROWS = 2**20, 1024, 2**15
_ROWS_UNDER_VMAP = 8192
_SHAPES_KEPT = 4


class ChunkLog(NamedTuple):
    """Both begin with what the last chunk evaluated. The other rows mean nothing."""

    points: Any
    outputs: Any


def log_shapes(prepared: PreparedRun, runs: int = 0) -> ChunkLog:
    """For one run, or for so many `runs` under `vmap`."""
    spec = prepared.spec
    widths = len(spec.fixed), sum(spec.counts) + len(prepared.recorded)
    rows = min(max(_ENTRIES // sum(widths), _MIN_ROWS), _ROWS_UNDER_VMAP if runs else _MAX_ROWS)
    rows = max(rows, 2 * prepared.solver.batch_size(max(spec.fixed.count(False), 1)))
    return ChunkLog(*(jax.ShapeDtypeStruct((runs,) * (runs > 0) + (rows, w), spec.dtype) for w in widths))


@functools.lru_cache(maxsize=_SHAPES_KEPT)
def _spare(shapes: ChunkLog, device: Any) -> deque[ChunkLog]:
    is_small = sum(shape.size for shape in shapes) <= _ENTRIES
    return deque(maxlen=cores() * is_small)


@contextmanager
def borrowed(shapes: ChunkLog) -> Iterator[list[ChunkLog]]:
    """A list with one log. Take it out to donate it, and put its successor in."""
    spare = _spare(shapes, jax.default_device.value)
    try:
        held = [spare.pop()]
    except IndexError:
        held = [ChunkLog(*(np.zeros(shape.shape, shape.dtype) for shape in shapes))]
    yield held
    spare.extend(held)
