"""What the status and the report say about a run, on runs whose answers are known."""

import base64

import moocore
import numpy as np
import pytest

import jdfo
from jdfo.core.formatting import duration
from jdfo.drivers.report import failures
from jdfo.drivers.report.constraints import constraints_of
from jdfo.drivers.report.convergence import convergence
from jdfo.drivers.report.designs import designs
from jdfo.drivers.report.sections import sections
from jdfo.drivers.report.timeline import timeline
from jdfo.drivers.report.variables import along_front
from tests.report.runs import on_a_sphere, result_of

RNG = np.random.default_rng


def closing_in(gaps, m=2, **options):
    """Points at these distances behind the front where the objectives sum to 1."""
    f = RNG(0).dirichlet(np.ones(m), len(gaps)) + np.array(gaps)[:, None]
    return result_of(RNG(1).random((len(f), 2)), f, **options)


@pytest.mark.parametrize(("m", "tolerance"), [(2, 1e-12), (3, 1e-12), (5, 0.03)])
def test_the_curve_is_the_hypervolume_on_the_scale_of_the_front(m, tolerance):
    result = closing_in(np.linspace(0.2, 0, 120), m)
    found, low, high = convergence(result, 7), result.f.min(axis=0), result.f.max(axis=0)
    scaled = (result.history.f - low) / (high - low)
    exact = np.array([moocore.hypervolume(scaled[:k], ref=np.full(m, 1.1)) for k in found.evaluations[1:]])
    np.testing.assert_allclose(found.shares, [0, *exact / exact[-1]], atol=tolerance)


@pytest.mark.parametrize(
    ("gaps", "verdict"),
    [
        (np.linspace(1, 0, 200), "improving"),
        (np.zeros(200), "slowing"),  # the front only fills in
        (np.r_[np.zeros(100), np.ones(100)], "level"),
        (np.linspace(1, 0, 10), "too early"),
    ],
)
def test_the_verdict_follows_the_last_quarter(gaps, verdict):
    assert convergence(closing_in(gaps)).verdict == verdict


@pytest.mark.parametrize("scale", [1e-200, -1e300])
def test_the_verdict_does_not_depend_on_units_or_signs(scale):
    plain = closing_in(np.linspace(0.3, 0, 100))
    scaled = result_of(plain.history.x, plain.history.f * [1, scale], maximize=(False, scale < 0))
    np.testing.assert_allclose(convergence(scaled, 9).shares, convergence(plain, 9).shares, atol=1e-9)


def test_a_far_outlier_on_the_front_does_not_hide_progress():
    plain = closing_in(np.linspace(0.3, 0, 400))
    f = np.vstack([[[-1e-9, 1e9], [1e9, -1e-9]], plain.history.f])
    assert convergence(result_of(RNG(0).random((len(f), 2)), f)).verdict == "improving"


def test_known_points_count_from_the_start_and_a_converged_solver_is_no_reason_for_more_budget():
    assert convergence(closing_in(np.r_[np.linspace(2, 1, 100), np.zeros(30)], known=30)).verdict == "level"
    assert (
        convergence(closing_in(np.linspace(1, 0, 200), status=jdfo.Status.CONVERGED)).verdict == "exhausted"
    )


def test_one_objective_is_judged_in_its_own_units():
    found = convergence(result_of(np.zeros((40, 1)), np.arange(1.0, 41)[:, None], maximize=(True,)))
    assert (found.verdict, found.evidence) == (
        "improving",
        "The last 10 evaluations of 40 took f1 from 30 to 40.",
    )


def test_without_a_feasible_point_the_violation_is_followed():
    x, f = np.zeros((40, 1)), np.zeros((40, 2))
    assert (
        "fell from 11 to 1 in the last 10"
        in convergence(result_of(x, f, np.arange(40.0, 0, -1)[:, None])).evidence
    )
    assert "3, has hardly changed" in convergence(result_of(x, f, np.full((40, 1), 3))).evidence


def failing(x, reasons, **options):
    f = np.where(np.isin(np.arange(len(x)), list(reasons))[:, None], np.nan, x[:, :2])
    return result_of(x, f, reasons=reasons, **options)


def test_failures_that_differ_only_in_numbers_have_one_cause():
    ended = "exit status {}; the output ended with 'step 3\\nERROR: {}'".format
    texts = [f"ValueError: node {k} at {k / 7:.3e}" for k in range(4)]
    texts += [ended(1, "no mesh"), ended(1, "no mesh"), ended(2, "no mesh"), ended(1, "no licence")]
    found = failures.causes(failing(RNG(0).random((20, 2)), dict(enumerate(texts))))
    assert [(cause.text, cause.rows.tolist()) for cause in found] == [
        (texts[3], [0, 1, 2, 3]),
        ("exit status 1: ERROR: no mesh", [4, 5]),
        ("exit status 2: ERROR: no mesh", [6]),
        ("exit status 1: ERROR: no licence", [7]),
    ]
    many = failures.causes(failing(RNG(0).random((20, 2)), dict(enumerate("abcdefghij"))))
    assert (many[-1].text, sum(len(cause.rows) for cause in many)) == ("5 other causes", 10)


def test_a_cause_is_placed_by_the_variable_that_decides_it():
    variables = {"a": jdfo.Real(0, 1), "b": jdfo.Real(0, 1), "wood": jdfo.Choice(["oak", "ash", "elm"])}
    x = np.column_stack([RNG(0).random((300, 2)), RNG(1).integers(0, 3, 300)])
    reasons = dict.fromkeys(np.flatnonzero(x[:, 1] > 0.8).tolist(), "thin")
    reasons |= dict.fromkeys(np.flatnonzero((x[:, 2] == 1) & (x[:, 1] <= 0.8))[::2].tolist(), "split")
    result = failing(x, reasons, problem=jdfo.BlackBox(None, variables=variables, objectives=2))
    found = {cause.text: failures.regions(result, cause.rows)[0] for cause in failures.causes(result)}
    thin = np.sum(x[:, 1] > 0.8)
    assert found["thin"].text == f"b is at least {x[x[:, 1] > 0.8, 1].min():.4g}"
    assert (found["thin"].inside, found["thin"].outside) == ((thin, thin), (0, 300 - thin))
    assert found["split"].text == "wood is ash"


def test_failures_at_random_are_not_given_a_region():
    placed = 0
    for seed in range(40):
        rows = np.flatnonzero(RNG(seed).random(200) < 0.1)
        placed += bool(
            failures.regions(
                failing(RNG(seed + 99).random((200, 8)), dict.fromkeys(rows.tolist(), "x")), rows
            )
        )
    assert placed == 0


def test_variables_along_a_front():
    t, noise = np.linspace(0.2, 0.7, 60), RNG(0).random(60)
    variables = {name: jdfo.Real(0, 1) for name in ("up", "down", "noise", "top", "still")}
    variables |= {
        "wood": jdfo.Choice(["oak", "ash"]),
        "ribs": jdfo.Integer(0, 2),
        "gain": jdfo.Real(1e-6, 1, log=True),
    }
    x = np.column_stack(
        [t, 1 - t, noise, t * 0 + 1, 0.5 + noise / 100, t > 0.6, np.arange(60) % 3, 1e-5 * 100**noise]
    )
    problem = jdfo.BlackBox(None, variables=variables, objectives=2)
    found = {each.variable.name: each for each in along_front(result_of(x, np.c_[t, -t], problem=problem))}
    assert {name: each.behaviour for name, each in found.items()} == {
        "up": "Rises as f1 rises", "down": "Falls as f1 rises", "top": "The same throughout",
        "still": "Nearly constant", "wood": "Changes",
        **dict.fromkeys(["noise", "ribs", "gain"], "Changes, with no clear trend"),
    }  # fmt: skip
    assert (found["up"].values, found["wood"].values) == ("0.2 to 0.7", "oak (80%), ash (20%)")
    # Neither chance among three values, nor a small value on a log scale, is a bound.
    assert [bound for each in found.values() for bound in each.at_bounds] == [("top", "upper", "1", 1.0)]


def test_a_constraint_is_active_where_the_front_only_just_meets_it():
    x = np.vstack([RNG(0).random((60, 2)), np.c_[np.linspace(0, 1, 20), np.zeros(20)]])
    problem = jdfo.BlackBox(
        None, [0, 0], [1, 1], objectives=["a", "b"], limits={"s": (-5, 1e3), "t": (None, 9)}
    )
    s, t = 1e3 * (1 - x[:, 1]) * np.where(x[:, 0] < 0.5, 1, 0.5), 10 * x[:, 1]
    f = np.c_[x[:, 0], 1 - x[:, 0]] + 100 * x[:, 1:]
    found = constraints_of(result_of(x, f, np.c_[-5 - s, s - 1e3, t - 9], problem=problem))
    assert [(each.text, each.active, each.margin) for each in found] == [
        ("s ≥ -5", 0, 505), ("s ≤ 1000", 0.5, 0), ("t ≤ 9", 0, 9),
    ]  # fmt: skip
    assert found[2].violated == np.mean(t > 9)


def test_the_timeline_has_a_lane_for_each_worker_and_no_pause():
    night = 40_000
    times = np.array([[0, 10], [1, 3], [4, 8], [10, 5], [night, 6], [night + 1, 2]]) + np.array([1.7e9, 0])
    found = timeline(result_of(np.zeros((6, 1)), np.zeros((6, 1)), times=times).history)
    assert found.lanes(np.arange(6)).tolist() == [0, 1, 1, 0, 0, 1]
    assert (found.elapsed.tolist(), found.paused) == ([0, 10, 10, 12, 15, 21, 21], night - 15)


def test_durations():
    texts = {
        0: "under 0.001 s",
        2.54: "2.5 s",
        59.7: "1 min",
        200: "3 min 20 s",
        7290: "2 h 2 min",
        2e5: "2 d 8 h",
    }
    assert {seconds: duration(seconds) for seconds in texts} == texts


def test_the_importances_come_in_the_order_of_the_functions_structure():
    variables = {
        "none": jdfo.Real(0, 1),
        "wood": jdfo.Choice(["oak", "ash", "elm"]),
        "gain": jdfo.Real(1e-4, 1, log=True),
    }
    variables["span"] = jdfo.Real(-50, 50)
    unit = RNG(0).random((150, 4))
    x = np.c_[unit[:, 0], np.floor(3 * unit[:, 1]), 1e-4 ** unit[:, 2], 100 * unit[:, 3] - 50]
    f = 4 * unit[:, 2] + np.array([0, 1.4, 0.2])[x[:, 1].astype(int)] + unit[:, 3]
    shown, _ = sections(
        result_of(x, f[:, None], problem=jdfo.BlackBox(None, variables=variables, objectives=1))
    )
    assert [name for name, _ in shown["importance"]["rows"]] == ["gain", "wood", "span", "none"]
    variances = np.array([0, np.var([0, 1.4, 0.2]), 16 / 12, 1 / 12])
    np.testing.assert_allclose(
        shown["importance"]["objectives"][0][1].shares, variances / variances.sum(), atol=0.03
    )


def test_a_long_run_is_thinned_but_keeps_its_ends_and_its_knee(monkeypatch):
    monkeypatch.setattr("jdfo.drivers.report.designs._MAX_BYTES", 30_000)
    result = on_a_sphere(3000, 3)
    held = designs(result)
    f = np.array([np.frombuffer(base64.b64decode(each["values"])) for each in held.data["columns"][4:]]).T
    assert 100 < held.front_held < held.held == len(f) < 300
    assert f[held.data["knee"]].tolist() == result.f[result.knee()].tolist()
    assert f[: held.front_held].min(axis=0).tolist() == result.f.min(axis=0).tolist()
