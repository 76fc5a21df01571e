"""Bad input is refused before any evaluation, by a message that names the argument and the remedy."""

import dataclasses
import math
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jdfo
from jdfo.core import objective
from tests.support import LOWER, SPHERES, UPPER, Logged, two_spheres


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lower": [-2, 3]}, r"lower\[1\] = 3.0 is above upper\[1\] = 2.0. Swap"),
        ({"upper": [np.nan, 2]}, r"upper\[0\] is NaN. Give a number"),
        ({"lower": [np.inf, 0], "upper": [np.inf, 1]}, r"lower\[0\] is inf"),
        ({"lower": [0, 0, 0]}, r"lower has shape \(3,\) and upper has shape \(2,\)"),
        ({"lower": 0, "upper": 1}, "one number per variable"),
        ({"lower": [], "upper": []}, "one number per variable"),
        ({"lower": [[0, 0]], "upper": [[1, 1]]}, r"lower has shape \(1, 2\)"),
        ({"lower": ["low", 0]}, "lower must be a list of numbers"),
        ({"integer": [0, 1]}, "integer must be True, False"),
        ({"integer": [True]}, "integer has length 1.*each variable: 2"),
        ({"integer": True, "lower": [0.2, 0], "upper": [0.8, 1]}, r"integer\[0\].*no integer"),
        ({"maximize": "yes"}, "maximize must be True, False"),
        ({"maximize": [True, False, True]}, "maximize has length 3.*each objective: 2"),
        ({"tolerance": -1}, "tolerance must be"),
        ({"params": {"file": "data.csv"}}, "params must hold only numbers"),
        ({"fun": 3}, "fun must be a function"),
        ({"fun": lambda x: None}, "fun returned None"),
        ({"fun": lambda x: []}, "fun returned no objectives"),
        ({"fun": lambda x: jnp.outer(x, x)}, r"shape \(2, 2\).*shape \(m,\)"),
        ({"fun": lambda x: x * 1j}, "real numbers"),
        ({"fun": lambda x: (x, x[0])}, r"not one vector.*jdfo.Output\(f, g, h\)"),
        ({"fun": lambda x: {"cost": x[0]}}, "returned a dict. Say which"),
        ({"fun": lambda x: (x[0], x[2])}, r"out of bounds(.|\n)*x of shape \(2,\)"),
        ({"fun": lambda x: np.sin(x)}, r"fun could not be traced(.|\n)*jdfo.BlackBox"),
        ({"fun": lambda x: math.sin(x[0])}, "jdfo.BlackBox"),
        ({"fun": lambda x: x if x[0] > 0 else -x}, "jdfo.BlackBox"),
        ({"feasible": lambda x: x[0] - 1}, "feasible must return a bool"),
        ({"feasible": lambda x: bool(x[0] > 0)}, "feasible could not be traced"),
    ],
)
def test_a_bad_problem_is_refused(arguments, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.minimize(
            jdfo.Problem(**{"fun": two_spheres, "lower": LOWER, "upper": UPPER, **arguments}), "dms", budget=9
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"budget": 0}, "budget must be at least 1, not 0"),
        ({"budget": 2.5}, "budget must be a whole number"),
        ({"budget": np.inf}, "budget must be a whole number"),
        ({"budget": True}, "budget must be a whole number"),
        ({"budget": 2**31}, "budget must be at most"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"seed": None}, "seed must be a whole number"),
        ({"x0": [0, 2.5]}, r"x0\[1\] = 2.5 is outside the bounds \[-2.0, 2.0\]. Move it"),
        ({"x0": [[0, 0], [np.nan, 0]]}, r"x0\[1, 0\] = nan"),
        ({"x0": [0.5, 0]}, r"x0\[0\] = 0.5.*integer. Round it"),
        ({"x0": [0, 0, 0]}, r"x0 has shape \(3,\).*\(k, 2\)"),
        ({"x0": [[0, 0], [0]]}, "x0 must be an array"),
        ({"solver": "multiglod"}, "Unknown solver 'multiglod'. Did you mean 'multiglods'"),
        ({"solver": jdfo.DMS}, r"solver must be.*jdfo.DMS\(\)"),
        ({"solver": "glods"}, "at most 1 objective.*Use 'multiglods'"),
        ({"solver": jdfo.DMS(capacity=2)}, "capacity=2.*at least 3"),
        ({"solver": jdfo.DMS(contraction=np.array([0.2, 0.5]))}, "contraction has shape.*vmap"),
        ({"dtype": "float16"}, "dtype must be"),
        ({"problem": "ZDT1"}, r"jdfo.problems.get\('ZDT1'\)"),
        ({"problem": two_spheres}, r"jdfo.Problem\(fun, lower, upper\)"),
    ],
)
def test_bad_arguments_of_a_run_are_refused(arguments, message):
    logged = Logged()
    box = jdfo.BlackBox(logged, LOWER, UPPER, objectives=2, integer=[True, False])
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.minimize(**{"problem": box, "budget": 10, **arguments})
    assert not logged.points


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capcity": 8}, "Unknown DMS option 'capcity'. Did you mean 'capacity'"),
        ({"self": 1}, "Unknown DMS option 'self'"),
        ({"poll": "oportunistic"}, "Did you mean 'opportunistic'"),
        ({"capacity": 1.5}, "capacity must be a whole number"),
        ({"contraction": 1}, "contraction must be a number above 0 and below 1"),
        ({"initial_step": np.nan}, "initial_step must be a number above 0"),
        ({"expansion": "2"}, "expansion must be a number at least 1"),
        ({"cache": "no"}, "cache must be True or False"),
        ({"search": "models"}, "search must be a function"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(jdfo.InputError, match=message):
        jdfo.solvers.get("DMS", **options)


def test_bad_arguments_of_init_tell_and_run_are_refused():
    solver, key = jdfo.DMS(), jax.random.key(0)
    with pytest.raises(jdfo.InputError, match=r"key must be.*jax.random.key"):
        solver.init(SPHERES, 0, budget=10)
    state, _ = solver.ask(solver.init(SPHERES, key, budget=10))
    with pytest.raises(jdfo.InputError, match=r"shape \(4, 2\).*it has shape \(2, 4\)"):
        solver.tell(state, jdfo.Output(np.zeros((2, 4))))
    with pytest.raises(jdfo.InputError, match=r"inequalities \(g\) of shape \(4, 0\)"):
        solver.tell(state, jdfo.Output(np.zeros((4, 2)), g=np.zeros((4, 1))))
    with pytest.raises(jdfo.InputError, match="state must come from"):
        solver.tell(solver.ask(state), jdfo.Output(np.zeros((4, 2))))
    with pytest.raises(jdfo.InputError, match="BlackBox, which cannot run inside JAX"):
        solver.run(jdfo.BlackBox(two_spheres, LOWER, UPPER, objectives=2), key, budget=10)


def test_options_given_with_paper_win_and_solvers_are_values():
    solver = jdfo.DMS(paper=True, initial_step=0.5)
    assert (solver.initial_step, solver.order, solver.scale) == (0.5, "list", False)
    assert repr(solver) == "DMS(paper=True, initial_step=0.5)"
    assert len({solver, jdfo.solvers.get("dms", paper=True, initial_step=0.5), jdfo.DMS()}) == 2
    for frozen in solver, SPHERES:
        with pytest.raises(dataclasses.FrozenInstanceError):
            frozen.name = "other"


def test_what_users_may_reasonably_write_is_accepted():
    @dataclasses.dataclass
    class Model:  # compares by value, so it cannot be hashed
        centre: np.ndarray

        def __call__(self, x):
            return [x @ x, (x - self.centre) @ (x - self.centre)]

    problem = jdfo.Problem(Model(np.ones(2)), -2, jnp.array([2, 0.7]))
    result = jdfo.minimize(problem, "dms", budget=2e2, seed=np.int64(2**40), x0=jnp.array([0, 0.7]))
    assert result.evaluations == 200
    np.testing.assert_allclose(result.f, [problem.fun(x) for x in result.x])


def test_importing_and_solving_change_no_jax_setting():
    program = """
import gc, sys, jdfo
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values)
jdfo.minimize(jdfo.problems.get("SP1"), budget=10)
assert jax.config.values == before and gc.isenabled()
print(*[name for name in ("matplotlib", "scipy.stats", "optax") if name in sys.modules])
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert not done.stdout.strip(), "slow imports wait until they are needed"


@pytest.mark.parametrize(
    "shaped",
    [lambda x: x[None], lambda x: x[:, None], lambda x: [x[0], x[1:]], lambda x: (x[None, :1], x[1])],
)
def test_a_jax_function_may_return_any_shape_that_leaves_no_doubt(shaped):
    assert objective.evaluate(jdfo.Problem(shaped, [0, 0], [9, 9]), np.array([[3.0, 4]])).f.tolist() == [
        [3, 4]
    ]


def test_a_bound_too_large_for_a_float_is_refused():
    with pytest.raises(jdfo.InputError, match="upper holds a number that is too large"):
        jdfo.Problem(sum, [0], [10**400])
