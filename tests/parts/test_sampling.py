import itertools

import jax
import numpy as np
import pytest
from scipy.stats import qmc

from jdfo.parts import sampling
from jdfo.parts.directions import dense_directions

pytestmark = pytest.mark.usefixtures("x64")


sample = jax.jit(sampling.sample, static_argnums=(0, 3, 4, 5))


def draw(kind, count, n, drawn=0, seed=0, scramble=True):
    return np.asarray(
        sample(kind, jax.random.key(seed), np.int32(drawn), (count, n), np.dtype(float), scramble)
    )


@pytest.mark.parametrize(("kind", "peer"), [("sobol", qmc.Sobol), ("halton", qmc.Halton)])
def test_unscrambled_sequences_are_scipys(kind, peer):
    expected = peer(7, scramble=False).random(8192)
    for drawn in 0, 8000:
        np.testing.assert_allclose(
            draw(kind, 100, 7, drawn, scramble=False), expected[drawn:][:100], atol=1e-9
        )


@pytest.mark.parametrize("kind", ["latin", "sobol"])
def test_every_slice_of_every_variable_gets_one_point(kind):
    assert np.all(np.arange(64) == np.sort(np.floor(draw(kind, 64, 5) * 64), axis=0).T)


@pytest.mark.parametrize("kind", ["random", "latin", "sobol", "halton"])
def test_samples_depend_on_seed_and_position_and_fill_the_cube(kind):
    points = draw(kind, 64, 5)
    assert not np.any(points == draw(kind, 64, 5, seed=1))
    assert not np.any(points == draw(kind, 64, 5, drawn=64))
    assert qmc.discrepancy(points) < (0.06 if kind == "random" else 0.015)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_centres_go_level_by_level(n):
    points = iter(draw("centres", 1 + 2**n + 4**n, n).tolist())
    for cells in 1, 2, 4:
        expected = itertools.product((np.arange(cells) + 0.5) / cells, repeat=n)
        assert {tuple(next(points)) for _ in range(cells**n)} == set(expected)


def test_centres_in_many_variables():
    points = draw("centres", 20, 40)
    assert len(np.unique(points, axis=0)) == 20
    assert set(points[1:].flat) == {0.25, 0.75}


@pytest.mark.parametrize("refinement", [None, 1.0, 2.0**-6])
def test_dense_directions_span_the_space_and_fill_the_sphere(refinement):
    draws = sampling.recurrence(np.array([5, 2**31, 77], np.uint32), np.int32(0), 3000, np.dtype(float))
    sets = np.asarray(jax.jit(jax.vmap(lambda draw: dense_directions(draw, refinement)))(draws))
    np.testing.assert_array_equal(sets[:, :3], -sets[:, 3:])
    assert np.linalg.svd(sets[:, :3], compute_uv=False).min() > 0.8
    if refinement is not None:
        assert np.all(sets * 8 / refinement % 1 == 0), "on the mesh"
    targets = np.random.default_rng(0).standard_normal((3, 200))
    directions = sets.reshape(-1, 3) / np.linalg.norm(sets.reshape(-1, 3), axis=1, keepdims=True)
    cosines = directions @ (targets / np.linalg.norm(targets, axis=0))
    assert cosines.max(axis=0).min() > (0.98 if refinement == 1 else 0.998)
