"""Samples of the unit cube. Each is a pure function of a key and of how many points were drawn before."""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jdfo.jaxutils.arrays import indices
from jdfo.jaxutils.reductions import fast_sum

SAMPLERS = ("random", "latin", "sobol", "halton", "centres")
_SOBOL_BITS = 20  # how many direction numbers come from SciPy: enough for a million points
_JITTER_BITS = 12  # the low bits of a random word, which place a point within its slice of a Latin hypercube


def sample(
    kind: str, key: Array, drawn: Array, shape: tuple[int, int], dtype: np.dtype, scramble: bool
) -> Array:
    """The points `drawn`, `drawn + 1`, ... of one of the `SAMPLERS`, with the shape `(count, n)`."""
    count, n = shape
    if kind == "random":
        return jax.random.uniform(jax.random.fold_in(key, drawn), shape, dtype)
    if kind == "latin":
        return latin_hypercube(jax.random.bits(jax.random.fold_in(key, drawn), shape, np.uint32), dtype)
    index = drawn + indices(count)
    if kind == "centres":
        return cell_centres(index, n, dtype)
    return {"sobol": sobol, "halton": halton}[kind](key if scramble else None, index, n, dtype)


def line(shape: tuple[int, int], dtype: np.dtype) -> Array:
    """Equally spaced points from one corner to the opposite one; the centre, if there is only one."""
    along = np.linspace(0, 1, shape[0]) if shape[0] > 1 else np.array([0.5])
    return jnp.broadcast_to(along.astype(dtype)[:, None], shape)


def latin_hypercube(words: Array, dtype: np.dtype) -> Array:
    """Points with one in each of `count` equal slices of every variable, from random words `(count, n)`."""
    row, key, levels = indices(len(words)), (words >> _JITTER_BITS).T, 2**_JITTER_BITS
    ahead = (key[:, None] < key[:, :, None]) | (
        (key[:, None] == key[:, :, None]) & (row[None] < row[:, None])[None]
    )
    return (fast_sum(ahead).T.astype(dtype) + ((words & levels - 1).astype(dtype) + 0.5) / levels) / len(
        words
    )


@functools.cache
def _sobol_table(n: int) -> np.ndarray:
    """Direction numbers `(31, n)`, read off SciPy's sequence: its point 2^(k+1) - 1 is number k."""
    from scipy.stats import qmc

    engine, table = qmc.Sobol(n, scramble=False), []
    engine.random(1)
    for bit in range(_SOBOL_BITS):
        engine.fast_forward(2 ** (bit + 1) - 1 - engine.num_generated)
        table.append(engine.random(1)[0])
    # Past a million points, these keep the sequence from repeating.
    table += [np.full(n, 0.5 ** (bit + 1)) for bit in range(_SOBOL_BITS, 31)]
    return (np.array(table) * 2.0**32).astype(np.uint32)


def sobol(key: Array | None, index: Array, n: int, dtype: np.dtype) -> Array:
    """Sobol's sequence. A key gives it a random digital shift, which keeps its low discrepancy."""
    gray = index ^ (index >> 1)
    used = ((gray[:, None] >> indices(31)[None]) & 1).astype(np.uint32)
    digits = jax.lax.reduce(used[:, :, None] * _sobol_table(n)[None], np.uint32(0), jax.lax.bitwise_xor, (1,))
    if key is not None:
        digits ^= jax.random.bits(key, (1, n), np.uint32)
    return digits.astype(dtype) / 2.0**32


def _primes(count: int) -> np.ndarray:
    primes = (k for k in itertools.count(2) if all(k % d for d in range(2, math.isqrt(k) + 1)))
    return np.array(list(itertools.islice(primes, count)), np.int32)


def halton(key: Array | None, index: Array, n: int, dtype: np.dtype) -> Array:
    """Halton's sequence. A key permutes the digits, which decorrelates variables with large bases."""
    base = _primes(n)[None]
    factor, shift = jnp.ones_like(base), jnp.zeros((31, 1, n), np.int32)
    if key is not None:
        factor = jax.random.randint(jax.random.fold_in(key, 0), base.shape, 1, base, np.int32)
        shift = jax.random.randint(jax.random.fold_in(key, 1), shift.shape, 0, base[None], np.int32)

    def add_digit(carry: tuple[Array, Array, Array], shift: Array) -> tuple[tuple[Array, Array, Array], None]:
        rest, weight, so_far = carry
        digit = (rest % base * factor + shift) % base
        weight = weight / base.astype(dtype)
        return (rest // base, weight, so_far + digit.astype(dtype) * weight), None

    rest = jnp.broadcast_to(index[:, None], (len(index), n))
    return jax.lax.scan(add_digit, (rest, jnp.ones((1, n), dtype), jnp.zeros(rest.shape, dtype)), shift)[0][2]


def cell_centres(index: Array, n: int, dtype: np.dtype) -> Array:
    """2^n-centres: the cube's centre, then those of its 2^n halves, of their halves, and so on."""
    level_starts = np.cumsum([0, *(2 ** (n * level) for level in range(30 // n + 1))]).astype(np.int32)
    level = jnp.sum(index[:, None] >= level_starts[None, 1:], axis=1, dtype=np.int32)
    cell = index - jnp.asarray(level_starts)[level]
    # Bit b of the cell's number halves variable b mod n, so consecutive cells lie far apart.
    bit = np.arange(31)
    shares = np.where(bit[:, None] % n == np.arange(n), 0.5 ** (bit[:, None] // n + 1), 0).astype(dtype)
    used = ((cell[:, None] >> indices(31)[None]) & 1).astype(dtype)
    return (
        jnp.sum(used[:, :, None] * shares[None], axis=1) + jnp.ldexp(jnp.ones((), dtype), -level - 1)[:, None]
    )


def recurrence(shift: Array, drawn: Array, count: int, dtype: np.dtype) -> Array:
    """An additive recurrence from `shift`, n random 32-bit words: of low discrepancy, and quick to compile.

    The increments are the powers of the root of t^(n+1) = t + 1, the golden ratio for n = 1.
    """
    n, root = len(shift), 2.0
    for _ in range(64):
        root = (1 + root) ** (1 / (n + 1))
    increment = (root ** -np.arange(1.0, n + 1) * 2**32).astype(np.uint32)
    turns = (drawn + indices(count)).astype(np.uint32)[:, None] * increment[None]
    return (shift[None] + turns).astype(dtype) / 2.0**32
