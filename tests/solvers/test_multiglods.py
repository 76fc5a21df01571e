"""MultiGLODS and GLODS: the fronts that they find, and their archive."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jdfo
from jdfo.solvers.direct._radius_archive import MergeRules, RadiusArchive
from tests.references.multiglods import add
from tests.support import as_set, dominated

# Problems with several parallel fronts. For each front, best first: its x2, and its extent in f1.
FRONTS = {
    "Deb213": [(0.2, 0.9), (0.6, 0.9)],
    "Deb218": [(0.2, 1.0), (0.7, 2.0)],
    "CAM1": [(0.6, 0.9), (0.2, 0.9)],
    "CAM2": [(0.9, 0.9), (0.2, 0.9), (0.6, 0.9)],
}


@pytest.mark.parametrize("name", FRONTS)
@pytest.mark.thorough
@pytest.mark.optimised
def test_the_defaults_find_every_front_and_no_other(name):
    for result in jdfo.minimize_many(jdfo.problems.get(name), "multiglods", budget=20_000, seeds=range(5)):
        assert len(result.fronts) == len(FRONTS[name])
        np.testing.assert_array_equal(result.fronts[0].f, result.f)
        for front, (valley, extent) in zip(result.fronts, FRONTS[name], strict=True):
            assert np.abs(front.x[:, 1] - valley).max() < 0.02
            assert np.ptp(front.f[:, 0]) >= 0.8 * extent
            assert not dominated(front.f, front.f).any()


@pytest.mark.parametrize(
    ("name", "evaluations", "size", "active_near"),
    [
        ("Deb213", 20_000, 2540, {0.2: 116, 0.6: 634}),
        ("Deb218", 6023, 829, {0.2: 130, 0.7: 222}),
        ("CAM1", 20_000, 2193, {0.6: 1366, 0.2: 0}),
        ("CAM2", 20_000, 2439, {0.9: 230, 0.2: 193, 0.6: 195}),
    ],
)
@pytest.mark.thorough
@pytest.mark.optimised
def test_the_papers_settings_give_the_papers_picture(name, evaluations, size, active_near):
    """Section 4.3, with its miss on CAM1. The counts are an independent transcription's; ties move them."""
    result = jdfo.minimize(jdfo.problems.get(name), jdfo.MultiGLODS(paper=True), budget=20_000)
    archive = jax.device_get(result.state._algorithm.archive)
    x2 = archive.x.data[1, archive.active]
    assert (result.evaluations, archive.count) == pytest.approx((evaluations, size), rel=0.06)
    assert {y: np.sum(np.abs(x2 - y) <= 0.005) for y in active_near} == pytest.approx(active_near, rel=0.06)
    found = [y for y, count in active_near.items() if count]
    assert [np.median(front.x[:, 1]) for front in result.fronts] == pytest.approx(found, abs=0.005)


@pytest.mark.parametrize("sampler", ["random", "latin", "halton", "centres"])
@pytest.mark.thorough
@pytest.mark.optimised
def test_every_sampler_finds_the_narrow_valley(sampler):
    solver = jdfo.MultiGLODS(sampler=sampler, search_size=8, capacity=2048)
    result = jdfo.minimize(jdfo.problems.get("Deb213"), solver, budget=6000, x0=[0.5, 0.6])
    assert np.median(result.x[:, 1]) == pytest.approx(0.2, abs=0.002)


def test_glods_finds_every_minimum_in_order():
    def tilted_himmelblau(x):
        return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2 + 0.01 * x[0]

    result = jdfo.minimize(jdfo.Problem(tilted_himmelblau, [-5, -5], [5, 5]), "glods", budget=4000)
    minima = [[-3.779310, -3.283186], [-2.805118, 3.131312], [3, 2], [3.584428, -1.848126]]
    np.testing.assert_allclose([front.x[0] for front in result.fronts], minima, atol=2e-3)


@jax.jit
def merged(x, f, from_poll):
    def merge(archive, batch):
        x, f, from_poll = batch
        size = jnp.where(from_poll, 1.0, 2.0)
        rules = MergeRules(
            from_poll=from_poll, centre=jnp.int32(-1), step_size=size, radius=size, inherit=True,
            admit_ties=True, forcing=None, resolution=jnp.float32(1e-7),
        )  # fmt: skip
        return archive.merge(x, f, jnp.ones(len(x), bool), rules), None

    return jax.lax.scan(merge, RadiusArchive.empty(24, 2, 2, x.dtype), (x, f, from_poll))[0]


@given(st.integers(0, 10**6))
def test_the_archive_merges_as_the_paper_does(seed):
    random = np.random.default_rng(seed)
    x, f = random.integers(0, 5, (2, 3, 8, 2)).astype(np.float32)
    polled, entries = np.array([False, True, False]), []
    for batch_x, batch_f, is_poll in zip(x, f, polled, strict=True):
        for point, value in zip(batch_x, batch_f, strict=True):
            reached = any(np.linalg.norm(point - y.x) <= y.radius for y in entries)
            first_step = 1.0 if is_poll and not reached else 2.0
            add(entries, point, tuple(value.tolist()), float(is_poll), first_step, 0.0, ties=True)
    archive = jax.device_get(merged(x, f, polled))
    table = np.vstack([archive.x.data, archive.f, archive.step_size, archive.radius, archive.active]).T
    assert table[: archive.count].tolist() == [[*y.x, *y.f, y.step, y.radius, y.active] for y in entries]
    values = archive.f.T[: archive.count]
    assert as_set(archive.f.T[archive.nondominated]) == as_set(values[~dominated(values, values)])
    assert archive.active[archive.nondominated].all(), "a globally nondominated point is active"
