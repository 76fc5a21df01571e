"""The formulas, against values computed by other implementations."""

import numpy as np
import pytest
from pymoo.problems import get_problem

from jdfo import problems
from tests.problems.evaluation import BATCH, evaluate, read_shared, relative_error, uniform

COLLECTION = [name.removeprefix("dms/") for name in problems.names() if name.startswith("dms/")]


def published_constants(name):
    constants = read_shared("problems/constants.json")
    if name in constants:
        return constants[name]
    if name == "L1ZDT4":
        return {"matrix": constants["A10_L1"]}
    if name in ("DPAM1", "L2ZDT6", "L3ZDT6"):
        return {"matrix": constants["A10"]}
    return {"matrix": constants["A30"]} if name.startswith(("L2ZDT", "L3ZDT")) else {}


def assert_matches(problem, reference):
    assert (len(problem.lower), problem.objectives) == (reference["n"], reference["m"])
    assert relative_error(problem.lower, reference["lower"]) <= 1e-9
    assert relative_error(problem.upper, reference["upper"]) <= 1e-9
    f, _ = evaluate(problem, np.array(reference["points"] + reference.get("extra_points", []), float))
    assert relative_error(f, reference["values"] + reference.get("extra_values", [])) <= 1e-9


def test_the_collection_has_the_published_names():
    assert sorted(COLLECTION) == sorted(read_shared("problems/values.json"))


@pytest.mark.parametrize("name", COLLECTION)
def test_the_collection_has_the_values_of_its_ampl_models(name):
    problem = problems.get(f"dms/{name}", **published_constants(name))
    assert_matches(problem, read_shared("problems/values.json")[name])


@pytest.mark.parametrize("name", ["Deb213", "Deb218", "CAM1", "CAM2"])
def test_the_multiglods_problems_have_the_reference_values(name):
    assert_matches(problems.get(name), read_shared("problems/values_multiglods.json")[name])


PEERS = [
    *[(f"ZDT{i}", {}, f"zdt{i}", {}) for i in (1, 2, 3, 4, 6)],
    *[(f"ZDT{i}", {"n": 3}, f"zdt{i}", {"n_var": 3}) for i in (1, 4, 6)],
    *[(f"DTLZ{i}", {}, f"dtlz{i}", {"n_var": n}) for i, n in enumerate([7, 12, 12, 12, 12, 12, 22], 1)],
    *[(f"DTLZ{i}", {"n": 8, "m": 5}, f"dtlz{i}", {"n_var": 8, "n_obj": 5}) for i in (1, 4, 5, 7)],
    *[(f"WFG{i}", {}, f"wfg{i}", {"n_var": 8, "n_obj": 3, "k": 4}) for i in range(1, 10)],
    ("dms/DTLZ5", {}, "dtlz6", {"n_var": 12}),
    ("dms/DTLZ6", {}, "dtlz7", {"n_var": 22}),
    ("dms/DTLZ2n2", {}, "dtlz2", {"n_var": 2, "n_obj": 2}),
    ("dms/MOP4", {}, "kursawe", {}),
    *[(name, {}, name.lower(), {}) for name in ("Kursawe", "BNH", "TNK", "OSY", "welded_beam")],
]


@pytest.mark.parametrize(
    ("name", "options", "peer_name", "peer_options"), PEERS, ids=[row[0] for row in PEERS]
)
def test_values_and_bounds_are_those_of_pymoo(name, options, peer_name, peer_options):
    problem, peer = problems.get(name, **options), get_problem(peer_name, **peer_options)
    np.testing.assert_array_equal([problem.lower, problem.upper], [peer.xl, peer.xu])
    x = uniform(problem, 200)
    for ours, theirs in zip(evaluate(problem, x), peer.evaluate(x, return_values_of=["F", "G"]), strict=True):
        assert relative_error(ours, theirs) <= 1e-9


@pytest.mark.parametrize("name", problems.names())
def test_outputs_are_finite_and_of_the_declared_size_in_both_precisions(name):
    problem = problems.get(name)
    x = uniform(problem, BATCH)
    on_upper = (
        np.random.default_rng(1).random((BATCH // 2, x.shape[1])) < np.linspace(0, 1, BATCH // 2)[:, None]
    )
    x[: BATCH // 2] = np.where(on_upper, problem.upper, problem.lower)
    x[-1] = (problem.lower + problem.upper) / 2
    if name == "RE22":  # it divides by this variable, whose lower bound is 0
        x[:, 1] = np.maximum(x[:, 1], 1e-3)

    values = {}
    for dtype in np.float32, np.float64:
        f, g = evaluate(problem, x.astype(dtype))
        assert (f.shape[1], g.shape[1]) == (problem.objectives, problem.constraints)
        assert f.dtype == g.dtype == dtype
        values[dtype] = np.hstack([f, g])
        assert np.isfinite(values[dtype]).all()
    error = abs(values[np.float32] - values[np.float64]) / np.maximum(1, abs(values[np.float64]))
    assert np.median(error) < 1e-5
