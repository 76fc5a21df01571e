"""Parallel evaluation."""

import multiprocessing
import os
import random
import threading
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from tests.simulators.programs import Script, assert_same_history, children
from tests.simulators.starts_first import StartsFirst
from tests.support import LOWER, SPHERES, UPPER, as_set, hypervolume_ratio, solve_logged, two_spheres


def box(fun, **options):
    return jdfo.BlackBox(fun, LOWER, UPPER, objectives=2, **options)


def spheres():
    """It refers to nothing in the tests, so a worker starts without importing JAX."""
    return lambda x: ((x**2).sum(), ((x - 1) ** 2).sum())


def test_a_closure_with_random_sleeps_after_a_jax_call():
    jnp.ones(3).sum().block_until_ready()
    before, inner = children(), spheres()
    result = jdfo.minimize(
        box(lambda x: time.sleep(random.random() / 50) or print(x) or inner(x)), "dms", budget=60, workers=4
    )
    assert_same_history(result, solve_logged(budget=60)[0])
    assert children() <= before


@pytest.mark.parametrize("workers", [1, 2])
def test_a_bug_comes_back_with_its_traceback(workers):
    def mistaken(x):
        return undefined_name  # noqa: F821

    with pytest.raises(NameError, match="undefined_name") as caught:
        jdfo.minimize(box(mistaken), "dms", budget=200, workers=workers)
    assert "in mistaken" in "".join(traceback.format_exception(caught.value))


def test_a_death_a_hang_or_an_odd_exception_costs_one_evaluation():
    class OddError(Exception):
        def __init__(self, a, b):
            super().__init__(f"{a} and {b}")

    inner = spheres()

    def fun(x):
        if x[0] == 1.25:
            os._exit(7)
        if x[0] == 1.5:
            time.sleep(600)
        if x[0] == 1.75:
            raise OddError(1, 2)
        return inner(x)

    starts = [[0, 0], [1.25, 0], [1.5, 0], [1.75, 0]]
    result = jdfo.minimize(box(fun, timeout=2), StartsFirst(), budget=4, workers=2, x0=starts)
    assert result.history.reason == [
        "",
        "the worker died: exit status 7",
        "timeout after 2 s",
        "OddError: 1 and 2",
    ]


def test_what_cannot_be_sent_is_refused_at_once_and_works_in_threads():
    lock = threading.Lock()

    def fun(x):
        with lock:
            return two_spheres(jnp.asarray(x))

    with pytest.raises(jdfo.InputError, match=r"cannot be sent.*ThreadPoolExecutor"):
        jdfo.minimize(box(fun), "dms", budget=20, workers=2)
    with ThreadPoolExecutor(3) as threads:
        result = jdfo.minimize(box(fun), "dms", budget=20, workers=threads)
    np.testing.assert_allclose(result.history.f, solve_logged(budget=20)[0].history.f, rtol=1e-14)


def test_a_vectorized_function_gets_a_share_of_the_batch():
    fun = box(lambda x: np.c_[(x**2).sum(1), ((x - 1) ** 2).sum(1)], vectorized=True)
    assert_same_history(jdfo.minimize(fun, "dms", budget=30, workers=2), solve_logged(budget=30)[0])


@pytest.mark.parametrize("method", ["spawn", "fork"])
def test_a_process_pool_takes_a_lambda_and_never_forks(method):
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        result = jdfo.minimize(box(spheres()), "dms", budget=30, workers=pool)
        assert bool(pool._processes) == (method == "spawn")
    assert_same_history(result, solve_logged(budget=30)[0])


def test_an_executor_that_has_shut_down_fails_no_point():
    threads = ThreadPoolExecutor(2)
    threads.shutdown()
    with pytest.raises(jdfo.InputError, match="refused a task"):
        jdfo.minimize(box(two_spheres), "dms", budget=30, workers=threads)


@pytest.mark.thorough
def test_on_a_dask_cluster(tmp_path):
    from distributed import Client, LocalCluster

    inner, alone = spheres(), solve_logged(budget=30)[0]
    deadly = alone.history.x[9, 0], alone.history.x[9, 1]
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=2, dashboard_address=None, host="127.0.0.1", local_directory=tmp_path,
        scheduler_kwargs={"allowed_failures": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )  # fmt: skip
    with cluster, Client(cluster) as client:
        assert_same_history(jdfo.minimize(box(inner), "dms", budget=30, workers=client), alone)
        assert_same_history(
            jdfo.minimize(Script(tmp_path).program(), "dms", budget=30, workers=client), alone
        )
        # The point that kills the worker always has a healthy neighbour under way.
        fun = box(
            lambda x: time.sleep(0.03) or os._exit(1) if tuple(x) == deadly else time.sleep(0.1) or inner(x)
        )
        result = jdfo.minimize(fun, "dms", budget=30, workers=client)
    assert (result.evaluations, result.history.reason[9]) == (30, "the worker died")
    assert np.sum(~result.history.ok) == 1


@pytest.mark.parametrize("workers", [0, 2.5, "many", [2], 10**6])
def test_bad_workers_are_refused(workers):
    with pytest.raises(jdfo.InputError, match="workers"):
        jdfo.minimize(SPHERES, "dms", budget=5, workers=workers)


def batch_sizes(solver, workers, budget=400, n=3):
    campaign = jdfo.Campaign(
        jdfo.BlackBox(None, [-2] * n, [2] * n, objectives=2), solver, budget=budget, workers=workers
    )
    sizes = []
    while not campaign.done:
        sizes.append(len(x := campaign.ask()))
        campaign.tell(x, [two_spheres(point) for point in x])
    return np.array(sizes), campaign.result()


@pytest.mark.parametrize(
    "name", ["dms", *(pytest.param(n, marks=pytest.mark.thorough) for n in ("moead", "mo-cma-es", "nsga2"))]
)
def test_eight_workers_have_enough_points(name):
    sizes, _ = batch_sizes(name, 8)
    assert sizes.sum() / np.ceil(sizes / 8).sum() > 6


@pytest.mark.thorough
def test_several_centres_find_the_front_and_repeat_no_point():
    along = np.linspace(0, 1, 1000)
    sizes, result = batch_sizes(jdfo.DMS(centres=5), 1, budget=2000)
    assert 24 < sizes.max() <= 30
    assert len(as_set(result.history.x.round(12))) == 2000
    assert hypervolume_ratio(result.f, 3 * np.c_[along, 1 - along] ** 2) > 0.99
    with pytest.raises(jdfo.InputError, match="poll='complete'"):
        batch_sizes(jdfo.DMS(centres=2, poll="opportunistic"), 1)
