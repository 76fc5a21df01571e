"""The functions and classes of `jdfo.extend`, against moocore, pymoo, SciPy and closed forms."""

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance
from pymoo.util.ref_dirs import get_reference_directions
from scipy import stats

import jdfo
from jdfo import extend
from jdfo.extend import Point
from tests.support import as_set, dominated

pytestmark = pytest.mark.usefixtures("x64")
KEY = jax.random.key(0)


def run_of(problem):
    """The `RunContext` that an algorithm gets."""
    found = []

    class Spy(jdfo.RandomSearch):
        def on_init(self, run):
            found.append(run)
            return super().on_init(run)

    with jax.disable_jit():
        Spy().init(problem, KEY, budget=10)
    return found[0]


@pytest.fixture(scope="module")
def cube():
    with jax.enable_x64(True):
        return run_of(jdfo.Problem(lambda x: jdfo.Output(x[:2], g=x[2]), np.zeros(3), np.ones(3)))


@pytest.mark.parametrize("m", [1, 2, 5])
def test_ranks_are_moocores(m):
    random = np.random.default_rng(m)
    f, mask = random.random((60, m)).round(1), random.random(60) < 0.8
    f[3], f[~mask] = np.nan, -1
    ranks, valid = np.asarray(jax.jit(extend.pareto_ranks)(f, mask)), mask & (np.arange(60) != 3)
    expected = moocore.pareto_rank(np.c_[f[valid], f[valid, 0]])
    np.testing.assert_array_equal(ranks[valid], expected - expected.min())
    assert np.all(ranks[~valid] == 60)
    last = np.sort(ranks)[19]
    early = jax.jit(extend.pareto_ranks)(f, mask, enough=20)
    np.testing.assert_array_equal(early, np.where(ranks <= last, ranks, 60))


def test_crowding_distances_are_pymoos_in_each_front():
    f = np.random.default_rng(0).random((80, 3))
    ranks = np.asarray(extend.pareto_ranks(f))
    distances = np.asarray(jax.jit(extend.crowding_distances)(f, ranks))
    for rank in range(3):  # pymoo takes the mean over the objectives
        np.testing.assert_allclose(distances[ranks == rank], 3 * calc_crowding_distance(f[ranks == rank]))


@pytest.mark.parametrize(("m", "typical_error"), [(2, 1e-9), (3, 1e-9), (5, 0.2)])
def test_contributions_are_moocores(m, typical_error):
    f = np.random.default_rng(0).dirichlet(np.ones(m), 30)
    padded, mask = np.vstack([f, f[0] + 0.01, np.zeros(m)]), np.arange(32) < 31
    found = np.asarray(jax.jit(extend.hypervolume_contributions)(padded, mask, np.full(m, 1.1)))
    errors = np.abs(found[:30] / moocore.hv_contributions(f, ref=[1.1] * m) - 1)
    assert (np.median(errors) if m > 3 else errors.max()) < typical_error
    assert not found[30:].any()


def test_a_tournament_picks_by_rank():
    cost = np.array([3.0, np.inf, 1, 0, 2])
    counts = np.bincount(jax.jit(extend.tournament, static_argnums=2)(KEY, cost, 6000), minlength=5)
    assert counts[1] == 0
    assert np.argsort(-counts)[:4].tolist() == [3, 2, 4, 0]
    assert 0.4 < counts[3] / 6000 < 0.51  # it enters half of the tournaments, at times against itself


@pytest.mark.parametrize(("m", "layers"), [(3, [12]), (5, [6]), (8, [3, 2]), (10, [3, 2])])
def test_reference_vectors_are_those_of_nsga3s_paper(m, layers):
    expected = np.vstack(
        [
            get_reference_directions("das-dennis", m, n_partitions=p, scaling=0.5**i)
            for i, p in enumerate(layers)
        ]
    )
    assert as_set(extend.reference_vectors(m, len(expected)).round(9)) == as_set(expected.round(9))


@pytest.mark.parametrize("kind", ["latin", "sobol", "halton"])
def test_a_stratified_sample_has_a_low_discrepancy(cube, kind):
    even, uniform = (stats.qmc.discrepancy(extend.sample(KEY, 64, cube.space, k)) for k in (kind, "uniform"))
    assert even < uniform / 3


def test_crossover_has_the_spread_of_its_definition(cube):
    first, second = np.full((4000, 3), 0.499), np.full((4000, 3), 0.501)
    children = np.asarray(extend.simulated_binary_crossover(KEY, first, second, cube.space, 1.0, 4.0))
    np.testing.assert_allclose(children[:4000] + children[4000:], 1)
    spread = np.abs(children[:4000] - children[4000:]).ravel() / 0.002
    crossed = spread[~np.isclose(spread, 1, rtol=1e-9)]
    assert len(crossed) / len(spread) == pytest.approx(0.5, abs=0.02)
    assert stats.kstest(crossed, lambda b: np.where(b < 1, b**5 / 2, 1 - b**-5 / 2)).pvalue > 0.01


def test_mutation_has_the_moves_of_its_definition(cube):
    moves = np.asarray(extend.polynomial_mutation(KEY, np.full((4000, 3), 0.5), cube.space, 1.5, 30.0)) - 0.5
    assert np.mean(moves != 0) == pytest.approx(0.5, abs=0.02)
    assert stats.kstest(np.abs(moves[moves != 0]), lambda d: 1 - (1 - d) ** 31).pvalue > 0.01


def test_differential_variation(cube):
    base, plus, minus = np.random.default_rng(0).random((3, 50, 3))
    whole = extend.differential_variation(KEY, base, plus, minus, cube.space, weight=0.7)
    np.testing.assert_allclose(whole, np.clip(base + 0.7 * (plus - minus), 0, 1))
    least = extend.differential_variation(KEY, base, plus, minus, cube.space, rate=0.0)
    assert np.all(np.sum(least != base, axis=1) == 1)


def test_new_points_keep_to_integers_and_choices():
    variables = {"count": jdfo.Integer(0, 4), "kind": jdfo.Choice(list("abc"))}
    space = run_of(jdfo.Problem(lambda x: x["count"] * 1.0, variables=variables)).space
    codes = np.asarray(space.to_user(space.snap(x := extend.sample(KEY, 3000, space))))
    assert [stats.chisquare(np.bincount(column.astype(int))).pvalue > 0.01 for column in codes.T] == [
        True
    ] * 2
    centre = space.from_user(jnp.array([2.0, 0.0]))
    directions = extend.poll_directions(KEY, centre, 1e-3, space, dense=False)
    polled = space.to_user(space.snap(extend.poll_points(KEY, centre, 1e-3, directions, space)))
    assert {(1, 0), (3, 0)} < as_set(polled) <= {(1, 0), (3, 0), (2, 1), (2, 2)}
    mutated = space.to_user(space.snap(extend.polynomial_mutation(KEY, x, space, 2.0, 500.0)))
    assert np.all(mutated[:, 1] != codes[:, 1])


def test_poll_directions_are_an_orthonormal_basis_and_its_negative(cube):
    basis, negative = np.split(np.asarray(extend.poll_directions(KEY, jnp.full(3, 0.5), 0.1, cube.space)), 2)
    np.testing.assert_allclose(basis @ basis.T, np.eye(3), atol=1e-12)
    np.testing.assert_array_equal(negative, -basis)
    assert np.all(basis != 0)


def test_an_archive_holds_the_least_infeasible_point_and_then_the_nondominated_ones(cube):
    random, add = np.random.default_rng(0), jax.jit(extend.Archive.add)
    (x, f), violation = random.random((2, 3, 20, 3)), random.random((3, 20)) + 1
    violation[1:, :15] = 0
    archive = add(extend.Archive.empty(32, cube.space, 3), Point(x[0], f[0], violation[0]))
    assert as_set(archive.x[archive.mask]) == {tuple(x[0, violation[0].argmin()])}
    assert not archive.front.mask.any()
    before = add(archive, Point(x[1], f[1], violation[1]))
    archive, feasible = add(before, Point(x[2], f[2], violation[2])), f[violation == 0]
    front = feasible[~dominated(feasible, feasible)]
    assert as_set(archive.f[archive.front.mask]) == as_set(front)
    assert as_set(archive.f[archive.new]) == as_set(front) & as_set(f[2])
    old = archive.mask & ~archive.new
    np.testing.assert_array_equal(archive.x[old], before.x[old])
    np.testing.assert_allclose(archive.ranges(), np.ptp(front, axis=0))
    np.testing.assert_array_equal(archive.discard(archive.new).mask, old)


def test_a_quadratic_model_recovers_quadratics_and_minimises_them_under_a_constraint(cube):
    def outputs(x):
        return np.stack([np.sum((x - 0.4) ** 2, -1), np.sum((x - 0.6) ** 2, -1), 0.45 - x[..., 0]], axis=-1)

    x = np.vstack([np.full(3, 0.5), np.random.default_rng(0).uniform(0.3, 0.7, (30, 3))])
    y = outputs(x)
    points = Point(
        *map(jnp.asarray, (x, y[:, :2], np.maximum(y[:, 2], 0))), constraints=jnp.asarray(y[:, 2:])
    )

    @jax.jit
    def use():
        model = extend.QuadraticModel.fit(cube, points, points.row(0), 0.3)
        return model.predict(x + 0.01), model.minimize([1, 0]), model.minimize([0, 1])

    predicted, constrained, free = use()
    np.testing.assert_allclose(predicted, outputs(x + 0.01), atol=1e-3)
    np.testing.assert_allclose([constrained, free], [[0.45, 0.4, 0.4], [0.6] * 3], atol=5e-3)


def test_a_gaussian_process_interpolates_and_knows_its_error(cube):
    x = np.random.default_rng(0).random((240, 3))
    y = np.sin(3 * x[:, 0]) + x[:, 1] ** 2
    model = jax.jit(extend.GaussianProcess.fit)(cube.space, x[:40], np.append(y[:39], np.nan))
    mean, deviation = map(np.asarray, model.predict(x))
    errors = np.abs(model.unwarp(mean) - y)
    assert errors[:39].max() < 1e-2
    assert np.median(errors[39:]) < 0.03
    assert np.mean(np.abs(model.warp(y) - mean)[39:] < 3 * deviation[39:]) > 0.9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: extend.pareto_ranks([1, 2]), r"f has shape \(2,\)"),
        (lambda _: extend.pareto_ranks([[1, 2]], [1]), "mask.*must be.*bool"),
        (lambda _: extend.crowding_distances([[1, 2]], [0, 0]), "ranks has shape"),
        (lambda _: extend.hypervolume_contributions([[1, 2]], None, [3]), "reference has shape"),
        (lambda _: extend.tournament(KEY, [[1.0]], 2), "cost has shape"),
        (lambda _: extend.reference_vectors(3, 2), "count.*3"),
        (lambda _: extend.nearest_vectors(np.eye(3), np.ones((4, 2))), r"\(3, 3\), and f \(4, 2\)"),
        (lambda _: extend.niche_ranks([1.0, 2.0], [0]), "niche has shape"),
        (lambda space: extend.sample(KEY, 3, space, "sobel"), "sobol"),
        (lambda space: extend.polynomial_mutation(KEY, np.zeros(3), space), r"must be \(k, 3\)"),
        (lambda space: extend.GaussianProcess.fit(space, np.zeros((4, 2)), np.zeros(4)), r"not \(k, 3\)"),
        (lambda _: extend.option("a", above=0), "does not fit above"),
    ],
)
def test_bad_input_is_named(cube, call, message):
    with pytest.raises(jdfo.InputError, match=message):
        call(cube.space)


@pytest.mark.parametrize("size", [30, 500])
def test_niche_ranks_count_the_better_points_of_the_same_niche(size):
    random = np.random.default_rng(size)
    cost, niche = random.choice([0.5, 1.0, 2.0, np.nan], size), random.choice([-7, 3, 10**6], size)
    key = np.argsort(np.argsort(cost, kind="stable"))
    expected = np.sum((niche == niche[:, None]) & (key < key[:, None]), axis=1)
    np.testing.assert_array_equal(jax.jit(extend.niche_ranks)(cost, niche), expected)
    np.testing.assert_array_equal(jax.jit(extend.niche_ranks)(cost), key)


@pytest.mark.parametrize(("m", "count"), [(2, 20), (2, 500), (4, 500)])
@pytest.mark.usefixtures("x64")
def test_the_nearest_vectors_are_those_of_the_largest_cosine(m, count):
    vectors, f = (np.random.default_rng(size).standard_normal((size, m)) for size in (count, 300))
    unit = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    np.testing.assert_array_equal(jax.jit(extend.nearest_vectors)(vectors, f), np.argmax(f @ unit.T, axis=1))
    others = np.argmax(unit @ unit.T - 3 * np.eye(count), axis=1)
    np.testing.assert_array_equal(jax.jit(extend.nearest_vectors)(vectors), others)
