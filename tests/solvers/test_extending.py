"""The examples of docs/extending.md do what the page says, and mistakes in such code are explained."""

import pickle
import subprocess
import sys

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jdfo
from jdfo.extend import ListSolver, Method
from tests.pages import ROOT, blocks
from tests.support import SPHERES, dominated, hypervolume_ratio, listed, run_of, step_to_the_end, two_spheres

pytestmark = pytest.mark.thorough
BLOCKS = blocks(ROOT / "docs" / "extending.md")
ALONG = np.linspace(0, 1, 1000)
FRONT = 3 * np.c_[ALONG, 1 - ALONG] ** 2
BOWL = jdfo.Problem(lambda x: x @ x, [-2, -2], [2, 2])


@pytest.fixture(scope="module")
def page():
    names = {"__name__": "example"}
    for block in BLOCKS:
        exec(block, names)
    return names


def test_each_example_is_short():
    assert max(len(block.splitlines()) for block in BLOCKS) < 40


def test_each_example_finds_the_front(page):
    for name in "mutated", "bred", "searched", "modelled", "lifted", "scalarized":
        assert hypervolume_ratio(page[name].f, FRONT) > 0.96, name
    np.testing.assert_allclose(page["alone"].f.max(axis=1).min(), 0.75, atol=0.05)


def test_each_example_vmaps(page):
    for name, fronts in page["fronts"].items():
        ratios = [hypervolume_ratio(listed(run_of(fronts, i))[1], FRONT) for i in range(16)]
        assert len(set(ratios)) > 8, name
        assert np.median(ratios) > 0.85, name
    assert page["states"].evaluations.tolist() == [300] * 3


def test_a_list_solver_goes_on_from_observed_points(page):
    solver, x = page["Mutate"](), np.array([[0.2, 0.3], [0.7, 0.8], [2.0, 2.0]])
    f = np.array([two_spheres(row) for row in x])
    state = solver.observe(solver.init(SPHERES, jax.random.key(0), budget=200), x, jdfo.Output(f))
    np.testing.assert_allclose(listed(solver.front(state))[0], x[:2], atol=1e-6)
    assert solver.ask(state)[1].mask.sum() == solver.children, "children, and not the initial sample"
    assert dominated(f, listed(solver.front(step_to_the_end(solver, SPHERES, state)))[1]).all()


@pytest.mark.parametrize("pending", [False, True])
def test_a_method_begins_again_at_a_better_observed_point(page, pending):
    solver, better = page["OnePlusOne"](initial_step=0.001), np.array([0.5, 0.5])
    state = solver.step(BOWL, solver.init(BOWL, jax.random.key(0), budget=100, x0=[-2, -2]))
    if pending:
        state, batch = solver.ask(state)
    state = solver.observe(state, better, jdfo.Output([0.5]))
    if pending:
        state = solver.tell(state, jdfo.Output(jax.vmap(BOWL.fun)(batch.x)))
    assert state.evaluations == 1 + pending
    assert 0 < np.abs(solver.ask(state)[1].x - better).max() < 0.02


@pytest.mark.parametrize("where", ["inherited", "overridden", "mixed in", "overridden by a second base"])
def test_resume_is_both_the_hook_of_a_method_and_the_way_to_continue_its_run(page, where):
    base, calls = page["OnePlusOne"], []

    def resume(self, context, memory, point):
        calls.append(point)
        return Method.resume(self, context, memory=memory, point=point)

    bases, body = {
        "inherited": ((base,), {}),
        "overridden": ((base,), {"resume": resume}),
        "mixed in": ((type("Mixin", (), {"resume": resume}), base), {}),
        "overridden by a second base": ((type("A", (base,), {}), type("B", (base,), {"resume": resume})), {}),
    }[where]
    method, key = type("Mine", bases, body)(), jax.random.key(0)
    state = method.init(BOWL, key, budget=10)
    assert method.resume(BOWL, state, budget=30).evaluations == 30
    assert method.resume(problem=BOWL, state=state, budget=40).evaluations == 40
    with pytest.raises(TypeError, match="budget"):
        method.resume(BOWL, state)
    assert not calls
    jax.eval_shape(lambda key: jdfo.MOGEN(methods=method).run(SPHERES, key, budget=10), key)
    assert bool(calls) == (where != "inherited")


def test_an_option_cannot_hide_the_hook_resume(page):
    with pytest.raises(jdfo.InputError, match="option resume of Mine would hide the method"):
        type("Mine", (page["OnePlusOne"],), {"__annotations__": {"resume": bool}, "resume": True})


def test_a_class_that_another_process_cannot_import_works_there(page):
    program = """
import pickle, sys, jax
solver = pickle.load(sys.stdin.buffer)
print(jax.tree.map(lambda leaf: 2 * leaf, solver))
"""
    sent = cloudpickle.dumps(page["Mutate"](spread=0.3, children=3), pickle.HIGHEST_PROTOCOL)
    there = subprocess.run([sys.executable, "-c", program], input=sent, capture_output=True, check=True)
    assert there.stdout.decode().strip() == "Mutate(spread=0.6, children=3)"


def test_composed_solvers_run_in_a_sweep_which_notices_a_change_inside_them(page, tmp_path):
    def config(step=0.2, rate=0.1):
        solvers = [
            {
                "name": "mogen",
                "methods": ["mads", {"name": "direct-search", "initial_step": step}],
                "label": "mix",
            },
            {"name": "tchebycheff", "weights": [[1, 1], [1, 3]], "inner": ["mads", page["OnePlusOne"]()]},
            jdfo.WeightedSum(inner=optax.adam(rate)),
            page["Mutate"](children=2),
        ]
        return {"solvers": solvers, "problems": ["SP1"], "budget": 60}

    sweep = jdfo.sweep.run(config(), tmp_path)
    weights = "weights=[[1.0, 1.0], [1.0, 3.0]]"
    assert {run.solver for run in sweep.runs if run.evaluations == 60} == {
        "mix", f"tchebycheff(inner=mads, {weights})", f"tchebycheff(inner=OnePlusOne, {weights})",
        "weighted-sum(inner=optax)", "Mutate(children=2)",
    }  # fmt: skip
    assert len(jdfo.sweep.run(config(), tmp_path).runs) == 5
    with pytest.raises(jdfo.InputError, match=r"in methods, initial_step was 0\.2 and is now 0\.3"):
        jdfo.sweep.run(config(step=0.3), tmp_path)
    with pytest.raises(jdfo.InputError, match="in inner, there is a change in its steps"):
        jdfo.sweep.run(config(rate=0.2), tmp_path)


def solver_with(**body):
    return type(
        "Mine", (ListSolver,), {"propose": lambda self, context, memory, front: front.x[:1], **body}
    )()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ({"propose": lambda self, context, memory, front: front.x[0]}, r"shape \(2,\).*shape \(1, 2\)"),
        (
            {"update": lambda self, context, memory, points, kept: jnp.zeros(3)},
            "Mine.update must keep the structure and shapes",
        ),
        ({"__init__": lambda self: None}, "cannot have an __init__"),
        ({"__annotations__": {"rate": float}}, "rate of Mine needs a default"),
        ({"__annotations__": {"sizes": list}, "sizes": [1, 2]}, "Use a number, a string, a tuple"),
        ({"__annotations__": {"step": float}, "step": 0.1}, "would hide the method"),
        ({"capacity": 1}, "capacity must be"),
    ],
)
def test_mistakes_are_explained(body, message):
    with pytest.raises(jdfo.InputError, match=message):
        solver_with(**body).run(SPHERES, jax.random.key(0), budget=10)


def test_a_bare_value_changes_an_inherited_default():
    assert solver_with(capacity=7).capacity == 7
