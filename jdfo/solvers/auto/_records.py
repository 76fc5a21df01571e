"""The small records that the parts of `Auto` hand each other, and their arithmetic."""

from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jdfo.core.run import RunContext
from jdfo.core.space import Space

T = TypeVar("T")


class Move(IntEnum):
    """The bandit's arms. `EXTREMES` is the first of one arm for each objective."""

    INTERPOLATION = 0
    MUTATION = 1
    CROSSOVER = 2
    POLL = 3
    LINES = 4
    MODELS = 5
    RESTARTS = 6
    EXTREMES = 7


OPTIONAL_MOVES = tuple(move.name.lower() for move in Move if move != Move.POLL)
SAMPLE = -1  # in place of a move, for the starts and the sampler's points
OUTLYING = 1e4  # a value this many times the usual is a simulator's way to say that it failed


def is_bred(move: Array) -> Array:
    """Whether the move makes its point from a gap's parent, without models."""
    return (move >= 0) & (move <= Move.POLL.value)


def starts_at_a_gap(move: Array) -> Array:
    return is_bred(move) | (move == Move.MODELS.value)


class Point(NamedTuple):
    """An evaluated point."""

    x: Array
    outputs: Array  # the objectives, the inequalities, the equalities
    violation: Array

    @staticmethod
    def blank(run: RunContext) -> "Point":
        n, dtype = run.space.n, run.space.dtype
        return Point(jnp.zeros(n, dtype), jnp.zeros(sum(run.counts), dtype), jnp.zeros((), dtype))


class Gap(NamedTuple):
    """A place on the front that is worth a move: between two members, given by their slots."""

    parent: Array
    mate: Array  # the parent itself, if it is alone
    room: Array  # about the hypervolume that the gap holds
    edge: Array  # the parent has no neighbour on some side


class Forecast(NamedTuple):
    """What the models said of a proposal."""

    step: Array  # it is their minimiser; otherwise it probes an axis, or no model was used
    stalled: Array  # their minimiser promised nothing, so it probes
    sound: Array  # the points nearby pin down the gradient
    blind: Array  # along some axis they say nothing of it
    decrease: Array
    length: Array  # as a share of the radius

    @staticmethod
    def blank(dtype: np.dtype) -> "Forecast":
        no, zero = jnp.array(False), jnp.zeros((), dtype)
        return Forecast(no, no, no, no, zero, zero)


class Job(NamedTuple):
    """What one row of the batch is doing. A job takes several steps if its point needs repairs."""

    move: Array
    gap: Gap
    radius: Array
    reach: Array  # how far the point is from where it came from
    forecast: Forecast
    repairs: Array  # so far; 0 means that the row is free for the next job
    broken: Point  # the point to repair

    @staticmethod
    def blank(run: RunContext) -> "Job":
        zero, count = jnp.zeros((), run.space.dtype), jnp.zeros((), np.int32)
        gap = Gap(count, count, zero, jnp.array(False))
        return Job(count + SAMPLE, gap, zero, zero, Forecast.blank(zero.dtype), count, Point.blank(run))


def copies(tree: T, count: int) -> T:
    return jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (count, *leaf.shape)), tree)


def sides(space: Space) -> Array:
    """The unit of length along each axis."""
    return jnp.where(space.width > 0, space.width, 1)


def distance(a: Array, b: Array, space: Space) -> Array:
    return coarse(jnp.sqrt(jnp.sum(((a - b) / sides(space)) ** 2)))


def finite(values: Array, otherwise: Any = 0) -> Array:
    return jnp.where(jnp.isfinite(values), values, otherwise)


def coarse(values: Array, bits: int = 12) -> Array:
    """Rounded to so many binary digits.

    Two compilations of one formula may differ in the last digit, and fitting a model magnifies that. So all
    that steers a run is rounded, and a run under `vmap` stays the run that it is alone.
    """
    kind = jnp.finfo(values.dtype)
    return lax.reduce_precision(values, kind.nexp, min(bits, kind.nmant))


def on_grid(values: Array, size: Array, bits: int) -> Array:
    """As `coarse`, but the digits are counted from those of `size`."""
    spacing = jnp.maximum(coarse(size, 0) * 2.0**-bits, jnp.finfo(values.dtype).tiny)
    return jnp.round(values / spacing) * spacing
