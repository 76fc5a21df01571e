"""Telling whether users' code, or what it reads, has changed."""

import functools
import subprocess
import sys
import threading

import jax
import numpy as np
import pandas
import pytest

import jdfo
from jdfo.core.identity.identity import Identity, in_use
from jdfo.extend import Proposal
from tests.core.lattice import BATCH, LatticeSearch

SOURCE = """
import dataclasses, functools, math
import numpy as np
LOAD, TABLE, SETTINGS, UNUSED = 3, np.arange(4.0), {"mesh": [1, 2], "names": {"a", "b", "c"}}, 0

@functools.cache
def helper(x, power=2):
    return x ** power * LOAD

@dataclasses.dataclass
class Model:
    depth: float
    SCALE = 10

    @property
    def area(self):
        return self.depth * self.SCALE

    @np.errstate(all="ignore")
    def __call__(self, x):
        total = 0
        for value in x:
            total += helper(value)
            total += TABLE[1]
        try:
            total += math.sin(SETTINGS["mesh"][0])
        except KeyError:
            pass
        return total * self.area

def make(offset):
    model = Model(0.5)
    return lambda x, gain: gain * model(x) + offset

fun = functools.partial(make(7), gain=1.5)
"""


def identity(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return Identity.of(fun=namespace["fun"])


@pytest.mark.parametrize(
    ("old", "new", "label"),
    [
        ("gain=1.5", "gain=2.5", "the argument gain"),
        ("make(7)", "make(8)", "offset in <lambda>"),
        ("Model(0.5)", "Model(0.6)", "model in <lambda>.depth"),
        ("SCALE = 10", "SCALE = 11", "Model.SCALE"),
        ("depth * self", "depth + self", "the code of area"),
        ("            total += TABLE", "        total += TABLE", "the code of __call__"),
        ("math.sin", "math.cos", "the code of __call__"),
        ("x ** power", "x * power", "the code of helper"),
        ("power=2", "power=3", "power in helper"),
        ("= 3, np", "= 4, np", "LOAD in helper"),
        ("arange(4.0)", "arange(1, 5.0)", "TABLE in __call__"),
        ("[1, 2]", "[2, 1]", "SETTINGS in __call__['mesh']"),
    ],
)
def test_a_change_is_found_and_named(old, new, label):
    assert identity(SOURCE.replace(old, new)).changes_since(identity(SOURCE)) == ([label], [])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\nimport numpy", "\n\n# A comment.\nimport numpy"),
        ("        total = 0", '        """A docstring."""\n        total = (\n 0\n)'),
        ("}}, 0", "}}, 1"),
    ],
)
def test_comments_layout_and_unused_names_are_no_change(old, new):
    assert old in SOURCE
    assert identity(SOURCE.replace(old, new)) == identity(SOURCE)


def test_another_process_finds_the_same_identity():
    program = f"{SOURCE}\nfrom jdfo.core.identity.identity import Identity\nprint(Identity.of(fun=fun).parts)"
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert printed.stdout.strip() == str(identity(SOURCE).parts)


@pytest.mark.parametrize(
    "make",
    [
        lambda k: jax.jit(jax.vmap(lambda x: k * x)),
        lambda k: np.poly1d([k, 0]),
        lambda k: np.vectorize(lambda x: k * x),
        lambda k: pandas.DataFrame({"a": [1, k], "b": ["x", "y"]}).mul,
        lambda k: functools.partial(jax.random.normal, jax.random.key(k)),
    ],
)
def test_values_are_found_inside_libraries_objects(make):
    first = Identity.of(fun=make(1))
    assert Identity.of(fun=make(1)).changes_since(first).certain == []
    assert Identity.of(fun=make(2)).changes_since(first).certain


@pytest.mark.parametrize(
    "use", ["import helpers\nfun = lambda: helpers.f()", "def fun():\n from helpers import f"]
)
def test_the_users_modules_are_followed(use, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    found = []
    for value in 1, 1, 2:
        (tmp_path / "helpers.py").write_text("import deeper\ndef f(): return deeper.K")
        (tmp_path / "deeper.py").write_text(f"K = {value}")
        found.append(identity(use))
        for name in "helpers", "deeper":
            sys.modules.pop(name, None)
    assert [bool(each.changes_since(found[0]).certain) for each in found] == [False, False, True]


def test_what_cannot_be_compared_is_named():
    lock, noise, calls = threading.Lock(), np.random.default_rng(), []

    def fun(x):
        calls.append(lock and noise.normal())

    before = Identity.of(fun=fun)
    with in_use(fun=fun):
        fun(0)
    assert Identity.of(fun=fun).changes_since(before) == ([], ["calls in fun", "lock in fun", "noise in fun"])


def test_code_cannot_be_compared_across_python_versions():
    old = identity(SOURCE.replace("math.sin", "math.cos").replace("= 3, np", "= 4, np"))._replace(
        python="3.1"
    )
    assert identity(SOURCE).changes_since(old) == (["LOAD in helper"], ["the code of __call__"])


def test_compiled_code_follows_a_global_that_the_function_reads():
    notebook = {"__name__": "__main__", "traces": []}
    exec(
        "import jax\nscaled = jax.jit(lambda v: K * v)\n"
        "def g(x):\n traces.append(1)\n return scaled(x[0]), -x[0]\ndef inside(x):\n return x[0] <= K",
        notebook,
    )
    solver = LatticeSearch()
    for k in 1.0, 1.0, 0.5:
        notebook["K"] = k
        problem = jdfo.Problem(notebook["g"], [0], [1], feasible=notebook["inside"])
        history = jdfo.minimize(problem, solver, budget=9).history
        np.testing.assert_array_equal(history.f[:, 0], k * history.x[:, 0])
        assert k / 2 < history.x.max() <= k
    assert len(notebook["traces"]) == 2
    notebook["K"] = 3.0
    history = jdfo.minimize(problem, solver, budget=9).history
    np.testing.assert_array_equal(history.f[:, 0], 3 * history.x[:, 0])


def shift():
    return 0.25


class Shifted(LatticeSearch):
    def on_ask(self, run, state):
        return state, Proposal(x=np.full((BATCH, run.space.n), shift()), mask=np.ones(BATCH, bool))


def test_a_change_in_a_solvers_helper_reaches_compiled_code_and_sweeps(monkeypatch, tmp_path):
    box = jdfo.BlackBox(lambda x: (x[0], -x[0]), [0], [1], objectives=2)
    config = {"solvers": [Shifted()], "problems": [box], "budget": 1}
    assert jdfo.sweep.run(config, tmp_path).runs[0].x().tolist() == [[0.25]]
    monkeypatch.setitem(globals(), "shift", lambda: 0.75)
    assert jdfo.minimize(box, Shifted(), budget=1).x.tolist() == [[0.75]]
    with pytest.raises(jdfo.InputError, match="solver 'Shifted', there is a change in shift in on_ask"):
        jdfo.sweep.run(config, tmp_path)
