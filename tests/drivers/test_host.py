"""Black boxes that misbehave, and `feasible`."""

import re
import signal
import sys
from fractions import Fraction

import jax
import numpy as np
import pytest

import jdfo
from jdfo.core.naming import Naming
from jdfo.core.output import Counts
from jdfo.drivers import interrupts
from jdfo.simulators.function import FunctionTask
from tests.core.lattice import LatticeSearch, search
from tests.support import LOWER, UPPER, Logged, solve_logged, two_spheres


def acting_on_call(number, act):
    calls = []

    def fun(x):
        calls.append(x)
        return act() if len(calls) == number else two_spheres(x)

    return fun


def interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("act", [interrupt, sys.exit])
def test_an_interruption_keeps_what_was_paid_for(act):
    result, seen = solve_logged(acting_on_call(17, act))
    assert (result.status, result.evaluations) == (jdfo.Status.INTERRUPTED, 16)
    np.testing.assert_array_equal(result.history.x, seen[:16])
    assert len(result.x) > 0


@pytest.mark.parametrize(
    ("budget", "error", "calls"), [(200, NameError, 5), (200, ValueError, 50), (3, ValueError, 3)]
)
def test_a_broken_function_stops_the_run_with_its_own_error(budget, error, calls):
    def broken(x):
        raise error("the original")

    logged = Logged(broken)
    with pytest.raises(error, match="the original"):
        jdfo.minimize(jdfo.BlackBox(logged, LOWER, UPPER, objectives=2), "dms", budget=budget)
    assert len(logged.points) == calls


def test_a_function_that_works_in_a_tenth_of_the_box():
    def fragile(x):
        if abs(x[0] - 0.7) > 0.2:
            raise ArithmeticError("diverged")
        return two_spheres(x)

    result, _ = solve_logged(fragile)
    assert np.ptp(result.x[:, 0]) > 0.3
    assert "ArithmeticError: diverged" in result.message


@pytest.mark.parametrize("answer", [None, "error", [1.0], [1.0, [2.0, 3.0]], jdfo.Output([1, 2], g=[0])])
def test_a_wrong_answer_is_refused_at_first_and_a_failure_later(answer):
    with pytest.raises(jdfo.InputError, match="fun returned"):
        solve_logged(acting_on_call(1, lambda: answer))
    result, _ = solve_logged(acting_on_call(50, lambda: answer))
    assert np.flatnonzero(~result.history.ok).tolist() == [49]
    assert "fun returned" in result.message


def test_a_function_may_change_its_argument():
    def careless(x):
        f = two_spheres(x)
        x[:] = 99
        return f

    result, seen = solve_logged(careless)
    np.testing.assert_array_equal(result.history.x, seen)


def test_params_may_be_anything():
    box = jdfo.BlackBox(
        lambda x, p: two_spheres(x * len(p["word"])), LOWER, UPPER, objectives=2, params={"word": "ab"}
    )
    assert jdfo.minimize(box, "dms", budget=200).x.max() == pytest.approx(0.5, abs=0.05)


def test_a_transposed_batch_is_refused_with_both_shapes():
    def columns(x):
        return np.array([(x**2).sum(axis=1), ((x - 1) ** 2).sum(axis=1)])

    with pytest.raises(jdfo.InputError, match=r"shape \(2, 3\).*must be \(3, 2\)"):
        jdfo.minimize(jdfo.BlackBox(columns, LOWER, UPPER, objectives=2, vectorized=True), "dms", budget=200)
    rows = jdfo.BlackBox(lambda x: columns(x).T, LOWER, UPPER, objectives=2, vectorized=True)
    result = jdfo.minimize(rows, "dms", budget=200)
    np.testing.assert_array_equal(result.f, [two_spheres(x) for x in result.x])
    np.testing.assert_array_equal(result.history.x, solve_logged()[1])


def test_the_front_is_found_from_a_start_that_feasible_refuses():
    result, seen = solve_logged(problem={"feasible": lambda x: bool(x.sum() > 1.5)}, x0=[-2, -2])
    assert len(seen) == 200
    assert np.all(seen.sum(axis=1) > 1.5)
    assert result.f[:, 1].min() < 0.01


def test_a_feasible_that_refuses_everything_ends_the_run():
    problem = jdfo.Problem(two_spheres, LOWER, UPPER, feasible=lambda x: x[0] > 2)
    result = jdfo.minimize(problem, LatticeSearch(), budget=200)
    assert (result.status, result.evaluations) == (jdfo.Status.NO_FEASIBLE_POINT, 0)
    assert result.history.f.shape == (0, 2)
    assert "`feasible`" in result.message


def test_ask_and_tell_by_hand_on_a_black_box(x64):
    box = jdfo.BlackBox(two_spheres, LOWER, UPPER, objectives=2, feasible=lambda x: float(x[0]) > 0)
    solver, seen = jdfo.DMS(), []
    state = solver.init(box, jax.random.key(0), budget=40)
    while not state.done:
        state, batch = solver.ask(solver.ask(state)[0])  # asking twice loses nothing
        seen += np.asarray(batch.x)[np.asarray(batch.mask)].tolist()
        state = solver.tell(state, jdfo.Output([two_spheres(x) for x in np.asarray(batch.x)]))
    np.testing.assert_allclose(seen, jdfo.minimize(box, "dms", budget=40).history.x, atol=1e-14)


def test_a_feasible_test_that_raises_loses_no_evaluation():
    calls = []

    def feasible(x):
        if len(calls) >= 10:
            raise KeyError("mesh")
        return True

    box = jdfo.BlackBox(lambda x: calls.append(x) or x, [0, 0], [1, 1], objectives=2, feasible=feasible)
    result = jdfo.minimize(box, LatticeSearch(), budget=300)
    assert (result.status, result.evaluations) == (jdfo.Status.STOPPED, len(calls))
    assert "`feasible` raised KeyError: 'mesh'" in result.message
    with pytest.raises(KeyError):
        jdfo.minimize(box, LatticeSearch(), budget=300)


def test_retries_cost_nothing_and_overcome_a_flaky_function():
    calls = []

    def flaky(x):
        calls.append(x)
        return x if len(calls) % 3 == 0 else np.nan

    result = jdfo.minimize(
        jdfo.BlackBox(flaky, [0, 0], [1, 1], objectives=2, retries=2), LatticeSearch(), budget=20
    )
    assert (result.evaluations, len(calls), result.history.ok.all()) == (20, 60, True)


@pytest.mark.parametrize(
    "shaped",
    [
        lambda a, b: np.array([[a, b]]),
        lambda a, b: np.array([[a], [b]]),
        lambda a, b: [a, np.array([b])],
        lambda a, b: ([[a]], Fraction(b)),
    ],
)
def test_outputs_may_have_any_shape_that_leaves_no_doubt(shaped):
    result, seen = solve_logged(lambda x: shaped(*two_spheres(x)), budget=5)
    np.testing.assert_array_equal(result.history.f, list(map(two_spheres, seen)))


def test_known_points_make_a_front_even_if_the_only_call_fails():
    known = np.array([[0.0, 0], [1, 1]]), np.array([[0.0, 2], [2, 0]])
    result, _ = search(lambda x: 1 / 0, budget=1, known=known)
    np.testing.assert_array_equal(result.f, known[1])
    assert "ZeroDivisionError" in result.message


def test_the_advice_fits_when_feasible_refuses_every_point():
    nowhere = jdfo.Problem(two_spheres, [0], [1], feasible=lambda x: x[0] > 2)
    result = jdfo.minimize(nowhere, LatticeSearch(), budget=5)
    assert (result.status, result.evaluations) == (jdfo.Status.NO_FEASIBLE_POINT, 0)
    assert "Give an x0 that passes it" in result.message
    assert not re.search("least_infeasible|budget", result.message)


def signalled(number):
    def fun(x):
        if len(calls := fun.calls) == 2:
            signal.raise_signal(number)
        calls.append(x)
        return two_spheres(x)

    fun.calls = []
    return fun


def test_after_sigterm_the_run_returns_and_no_other_starts(caplog):
    result, _ = search(signalled(signal.SIGTERM))
    assert (result.status, result.evaluations) == (jdfo.Status.INTERRUPTED, 2)
    assert "SIGTERM" in caplog.text
    for start in search, lambda: jdfo.minimize_many(None, budget=1), lambda: jdfo.sweep.run({}, "unused"):
        with pytest.raises(SystemExit, match="143"):
            start()


def test_a_second_ctrl_c_within_seconds_ends_the_script(monkeypatch):
    monkeypatch.setattr(interrupts, "_REPEAT_SECONDS", 0)
    for _ in range(2):
        assert search(signalled(signal.SIGINT))[0].status == jdfo.Status.INTERRUPTED
    monkeypatch.setattr(interrupts, "_REPEAT_SECONDS", 600)
    with pytest.raises(KeyboardInterrupt):
        search(signalled(signal.SIGINT))


@pytest.mark.parametrize("points", [1, 2, 3])
def test_a_vectorized_functions_columns_are_never_read_as_rows(points):
    task = FunctionTask(
        lambda x: (x[:, 0], x[:, 1]), (), Counts(2, 0, 0), Naming(), vectorized=True, x64=False
    )
    assert not any(outcome.ok for outcome in task(np.arange(2.0 * points).reshape(points, 2)))
