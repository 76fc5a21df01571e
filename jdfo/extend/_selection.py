"""Ranking and selection, with a row for each point. Objectives are minimised."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.core.errors import InputError, whole_number
from jdfo.jaxutils.arrays import indices, take
from jdfo.jaxutils.reductions import fast_sum
from jdfo.jaxutils.rng import CounterRNG
from jdfo.jaxutils.sorting import first_equal, ordinal_ranks, sorted_positions, true_indices
from jdfo.parts import contributions, ranking
from jdfo.parts.neighbours import Neighbours

_RAYS = 256  # for each contribution, with four objectives or more
_CONTRIBUTIONS_AT_ONCE = 64  # bounds the memory


def _objectives(f: Any, mask: Any) -> tuple[Array, Array]:
    """`f` as `(m, k)`, and which rows count. The others hold zeros."""
    f = jnp.asarray(f)
    if f.ndim != 2 or not f.size:
        raise InputError(f"f has shape {f.shape}. It must be (k, m), a row for each of 1 or more points.")
    if len(f) > (limit := ranking.max_points(f.shape[1])):
        raise InputError(
            f"f has shape {f.shape}. With so many objectives, it can have {limit:,} rows at most."
        )
    mask = jnp.ones(len(f), bool) if mask is None else jnp.asarray(mask)
    if mask.shape != f.shape[:1] or mask.dtype != bool:
        raise InputError(f"mask has shape {mask.shape} and type {mask.dtype}. It must be ({len(f)},), bool.")
    f = f if jnp.issubdtype(f.dtype, jnp.floating) else f.astype(float)
    mask &= jnp.isfinite(f).all(axis=1)
    return jnp.where(mask[None], f.T, 0), mask


def _costs(cost: Any) -> Array:
    cost = jnp.asarray(cost)
    if cost.ndim != 1 or not len(cost):
        raise InputError(f"cost has shape {cost.shape}. It must be (k,), one number for each point.")
    return cost


@jax.numpy_rank_promotion("allow")
def pareto_ranks(f: Any, mask: Any = None, *, enough: Any = None) -> Array:
    """The front of each row of `f` `(k, m)`: 0 if no row dominates it, 1 if only those do, and so on.

    A row that is outside `mask`, or not finite, gets the rank k. With `enough`, so do all that are left once
    whole fronts hold that many rows, which saves time.

    Examples:
        >>> from jdfo.extend import pareto_ranks
        >>> pareto_ranks([[1, 3], [2, 2], [3, 3], [0, 0]], [True, True, True, False]).tolist()
        [0, 0, 1, 4]
    """
    f, mask = _objectives(f, mask)
    return ranking.pareto_ranks(ordinal_ranks(f), mask, len(mask) if enough is None else enough)


@jax.numpy_rank_promotion("allow")
def crowding_distances(f: Any, ranks: Any) -> Array:
    """NSGA-II's crowding distance of each row among those of its rank: infinite at a front's ends.

    A row of rank k gets 0. An objective that is constant on a front adds nothing.

    Examples:
        >>> from jdfo.extend import crowding_distances
        >>> crowding_distances([[0, 4], [1, 2], [2, 1], [4, 0]], [0, 0, 0, 0]).tolist()
        [inf, 1.25, 1.25, inf]
    """
    ranks = jnp.asarray(ranks)
    if ranks.shape != np.shape(f)[:1]:
        raise InputError(f"ranks has shape {ranks.shape}. It must have one entry for each row of f.")
    f, mask = _objectives(f, ranks < len(ranks))
    fronts = jnp.where(mask, ordinal_ranks(jnp.where(mask, ranks, len(ranks))), len(ranks))
    return jnp.where(mask, ranking.crowding(f, ordinal_ranks(f), fronts), 0)


@jax.numpy_rank_promotion("allow")
def hypervolume_contributions(f: Any, mask: Any, reference: Any) -> Array:
    """The volume up to `reference` `(m,)` that each nondominated row of `f` `(k, m)` alone dominates.

    Dominated rows are ignored, and get 0, as do repeats and rows outside `mask`. The volumes are exact for up
    to three objectives. For more they are estimates, typically within 20%.

    Examples:
        >>> from jdfo.extend import hypervolume_contributions
        >>> hypervolume_contributions([[0, 2], [1, 1], [3, 3]], None, [4, 4]).tolist()
        [2.0, 3.0, 0.0]
    """
    f, mask = _objectives(f, mask)
    (m, size), reference = f.shape, jnp.asarray(reference, f.dtype)
    if reference.shape != (m,):
        raise InputError(f"reference has shape {reference.shape}. To match f it must be ({m},).")
    row, mask = indices(size), mask & jnp.all(f < reference[:, None], axis=0)
    mask, original = ranking.nondominated(f, mask), first_equal(list(f), mask)
    alive, repeated = mask & (original == row), jnp.zeros(size, np.int32).at[original].add(mask * 1) > 1
    f = jnp.where(alive, f, reference[:, None])
    volumes = reference[0] - f[0]
    if m == 2:
        volumes = contributions.rectangles(f, Neighbours.of(ordinal_ranks(f[:1]), alive), reference)
    elif m > 2:
        contribution = contributions.contribution_function(f, ordinal_ranks(f), reference, _RAYS)
        at_once = min(size, _CONTRIBUTIONS_AT_ONCE)
        volumes = jax.lax.map(lambda point: contribution(alive, point), row, batch_size=at_once)
    return jnp.where(alive & ~repeated, jnp.maximum(volumes, 0), 0)


@jax.numpy_rank_promotion("allow")
def niche_ranks(cost: Any, niche: Any = None) -> Array:
    """For each entry of `cost` `(k,)`, how many of its niche are lower, or equal and earlier.

    `niche` `(k,)` labels the entries with any integers. Without it, all are in one niche. NaN comes last.

    Examples:
        >>> from jdfo.extend import niche_ranks
        >>> niche_ranks([0.3, 0.2, 0.1, 0.2], niche=[7, 5, 7, 5]).tolist()
        [1, 0, 0, 1]
    """
    cost = _costs(cost)
    if niche is not None and np.shape(niche) != cost.shape:
        raise InputError(f"niche has shape {np.shape(niche)}. It must be {cost.shape}, as cost is.")
    if jnp.issubdtype(cost.dtype, jnp.floating):
        cost = jnp.where(jnp.isnan(cost), np.inf, cost)
    if niche is None:
        return sorted_positions(cost)
    in_lower_niches = ordinal_ranks(jnp.asarray(niche))
    return ranking.survival_order(in_lower_niches, -ordinal_ranks(cost)) - in_lower_niches


@jax.numpy_rank_promotion("allow")
def tournament(key: Array, cost: Any, count: int) -> Array:
    """The winners of `count` binary tournaments, as indices into `cost` `(k,)`. The lower cost wins.

    A tie is decided at random. Rows with an infinite cost do not enter, and the others equally often.

    Examples:
        >>> import jax
        >>> from jdfo.extend import tournament
        >>> tournament(jax.random.key(0), [2.0, 1.0], 3).tolist()
        [1, 1, 1]
    """
    count, cost = whole_number("count", count, 1), _costs(cost)
    size, rng = len(cost), CounterRNG.of_key(key)
    eligible = cost < np.inf if jnp.issubdtype(cost.dtype, jnp.floating) else jnp.ones(size, bool)
    rows = true_indices(eligible)
    rounds, entrants = -(-2 * count // size), jnp.maximum(fast_sum(eligible), 1)
    # Without the shifts, the first rows would enter more often whenever some are not eligible.
    places = rng.permutations("entrants", (rounds, size)) + rng.below("shift", (rounds, 1), entrants)
    places = places.ravel()[: 2 * count] % entrants
    a, b = take(rows, places).reshape(-1, 2).T
    return jnp.where(take(cost, b) < take(cost, a), b, a)
