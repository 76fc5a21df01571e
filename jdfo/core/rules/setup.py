"""Finding points that meet the rules, on the host and without an evaluation; or the rules that conflict."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.errors import InputError
from jdfo.core.rules import projection
from jdfo.core.rules.linear import solve_linear_rules
from jdfo.core.rules.region import Region
from jdfo.core.rules.rules import Rules, read_rules
from jdfo.core.space import Space, make_space
from jdfo.core.variables.bounds import numpy_for
from jdfo.core.variables.encoding import Encoding
from jdfo.core.variables.structure import Variables
from jdfo.jaxutils.tree import is_traced, pytree, static

_SAMPLES = 128  # points that are projected at a time
_MAX_ROUNDS = 32  # of those, before the region counts as empty,
_CONFLICT_ROUNDS = 4  # and before a subset of the rules does
_NARROW = 0.25  # the sampling region shrinks along a variable whose values span less than this share of it,
_MIN_EXTENT = 1e-11  # unless they span less than this share, and so are fixed by an equality
_PADDING = 0.1  # of their span, on each side
_MAX_ZOOMS = 3


@pytree
class Box:
    """The variables, apart from the rules."""

    lower: Any
    upper: Any
    encoding: Encoding | None
    fixed: tuple[bool, ...] = static()
    integer: tuple[bool, ...] = static()

    @property
    def inside(self) -> Any:
        """The middle or, for an unbounded variable, the value that is nearest to 0."""
        xp = numpy_for(self.lower)
        bounded = xp.isfinite(self.lower) & xp.isfinite(self.upper)
        middle = xp.where(bounded, self.lower, 0) / 2 + xp.where(bounded, self.upper, 0) / 2
        return xp.clip(middle, self.lower, self.upper)

    def space(self, region: Region) -> Space:
        return make_space(
            self.lower, self.upper, self.fixed, self.integer, self.inside[None], True, self.encoding, region
        )


@contextmanager
def on_host() -> Iterator[None]:
    """Compute at once and in float64, even while the caller is being traced."""
    with (
        jax.core.eval_context(),
        jax.enable_x64(True),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


class _Sample(NamedTuple):
    x: Any
    code: Any  # of all the variables
    values: Any  # of the rules' rows
    mirrored: Any  # the start, reflected in `x`. It lies inside the region, or beyond its other side
    met: Any

    def joined(self, other: "_Sample") -> "_Sample":
        return _Sample(*map(np.concatenate, zip(self, other, strict=True)))


@jax.jit
def _projected(box: Box, region: Region, unit: Array, given: Array, active: Array, order: Array) -> _Sample:
    space = box.space(region)
    code = space.code_of(space.from_unit_cube(space.free_part(unit)))
    code = jnp.where(jnp.isnan(space.free_part(given)), code, space.encoded(jnp.nan_to_num(given)))
    code = jnp.where(np.array(space.integer), jnp.round(code), code)

    def one(row: tuple[Array, Array, Array]) -> _Sample:
        start, fallback, priorities = row
        found, met = projection.project_one(space, fallback, active, start, jnp.array(True), priorities)
        x, mirrored = space.decoded(found), space.decoded(jnp.clip(2 * found - start, *space.code_box))
        return _Sample(x, space.with_fixed(found, 0 * x), region.rules.rows(x).values, mirrored, met)

    return jax.lax.map(one, (code, jnp.roll(code, 1, axis=0), space.free_part(order)))


@functools.partial(jax.jit, static_argnums=3)
def _rows_met(box: Box, region: Region, x: Array, tolerance: float) -> Array:
    return projection.rows_met(box.space(region), x, tolerance)


def _sample(
    box: Box, region: Region, active: np.ndarray, seed: int, given: np.ndarray | None = None
) -> _Sample:
    """The feasible ones among the projections of random points. The first begin at `given` instead."""
    rng, shape = np.random.default_rng(seed), (_SAMPLES, len(box.lower))
    starts = np.full(shape, np.nan)
    if given is not None:
        starts[: len(given)] = given
    order = rng.integers(2**31, size=shape, dtype=np.int32)
    sample = jax.device_get(_projected(box, region, rng.random(shape), starts, active, order))
    return _Sample(*(field[sample.met] for field in sample))


def _search(box: Box, region: Region, active: np.ndarray, rounds: int) -> tuple[_Sample, bool]:
    """Some points that meet the active rows, and whether it is proved that there are none."""
    if len((sample := _sample(box, region, active, 0)).x):
        return sample, False
    start, impossible = solve_linear_rules(
        region.rules, active, box.lower, box.upper, box.integer, box.encoding
    )
    for seed in range(1, 1 if impossible else rounds):
        if len((sample := _sample(box, region, active, seed, start)).x):
            break
    return sample, impossible


def region_of(require: Any, variables: Variables | None, box: Box) -> Region | None:
    """Raises `InputError`, with the rules that conflict, if no point meets them all."""
    if is_traced(box):
        raise InputError("With require=, the bounds must be numbers and cannot be traced.")
    with on_host():
        rules = read_rules(require, variables, box.inside)
        return None if rules is None else _sampled_region(rules, box)


def _sampled_region(rules: Rules, box: Box) -> Region:
    active, infinite = np.ones(sum(rules.sizes), bool), np.full(len(box.lower), np.inf)
    region = Region(anchor=box.inside, low=-infinite, high=infinite, depth=0.0 * active, rules=rules)
    sample, impossible = _search(box, region, active, _MAX_ROUNDS)
    if not len(sample.x):
        raise _conflict(box, region, impossible)
    # Projected points lie on the near side of the boundary. Their mirror images show the far side, and
    # points halfway between two show the inside.
    sample, width = sample.joined(_sample(box, region, active, 0, sample.mirrored)), _code_width(box)
    for zoom in range(_MAX_ZOOMS):
        least, most = sample.code.min(axis=0), sample.code.max(axis=0)
        narrow = (most - least < _NARROW * width) & (most - least > _MIN_EXTENT * width) & np.isfinite(width)
        if not narrow.any():
            break
        # Points that are projected from far away land on few faces, so sample again from nearby.
        region = _around(region, least, most, narrow, 1.0)
        sample = sample.joined(_sample(box, region, active, _MAX_ROUNDS + zoom))
        region = _around(region, sample.code.min(axis=0), sample.code.max(axis=0), narrow, _PADDING)
    halfway = sample.x / 2 + np.random.default_rng(0).permutation(sample.x) / 2
    sample = sample.joined(_sample(box, region, active, 0, halfway[-_SAMPLES:]))
    spread = np.where(np.ptp(sample.code, axis=0) > 0, np.ptp(sample.code, axis=0), 1)
    middle = np.argmin(np.sum(((sample.code - sample.code.mean(axis=0)) / spread) ** 2, axis=1))
    return replace(region, anchor=sample.x[middle], depth=np.maximum(-sample.values, 0).max(axis=0))


def _code_width(box: Box) -> np.ndarray:
    lower, upper = box.lower, box.upper
    if box.encoding is not None:
        lower, upper = jax.device_get(box.encoding.box(jnp.asarray(lower), jnp.asarray(upper)))
    with np.errstate(over="ignore"):
        return upper - lower


def _around(
    region: Region, least: np.ndarray, most: np.ndarray, narrow: np.ndarray, padding: float
) -> Region:
    margin = np.where(narrow, padding * (most - least), np.inf)
    return replace(region, low=least - margin, high=most + margin)


def _conflict(box: Box, region: Region, proved: bool) -> InputError:
    """Drop each rule in turn that the conflict does not need."""
    rules, needed = region.rules, np.ones(len(region.rules.each), bool)
    for rule in range(len(needed)):
        needed[rule] = False
        sample, impossible = _search(box, region, needed[rules.owners], _CONFLICT_ROUNDS)
        needed[rule] = bool(len(sample.x)) or (proved and not impossible)
    texts = [text for text, is_needed in zip(rules.texts, needed, strict=True) if is_needed]
    which = f"the rule {texts[0]}" if len(texts) == 1 else f"these rules together: {'; '.join(texts)}"
    if proved:
        return InputError(f"No point within the bounds meets {which}. Change a rule or a bound.")
    return InputError(
        f"No point within the bounds was found that meets {which}. Change a rule or a bound. If there is "
        "such a point, give bounds that are closer around it."
    )


def first_violated(region: Region, box: Box, x: np.ndarray, tolerance: float) -> np.ndarray:
    """For each of the user's points `(k, N)`, the number of a rule that it violates, or -1."""
    if not len(x):
        return np.zeros(0, int)
    rows = np.resize(np.arange(len(x)), max(_SAMPLES, 1 << (len(x) - 1).bit_length()))  # few sizes to compile
    with on_host():
        met = np.asarray(_rows_met(box, region, np.asarray(x, np.float64)[rows], tolerance))
    return np.where(met.all(axis=1), -1, region.rules.owners[np.argmin(met, axis=1)])[: len(x)]


def random_points(region: Region, box: Box, seed: int) -> np.ndarray:
    """Some points that meet the rules, `(k, N)`. There is always one."""
    with on_host():
        sample = _sample(box, region, np.ones(len(region.depth), bool), seed)
    return sample.x if len(sample.x) else np.asarray(region.anchor)[None]
