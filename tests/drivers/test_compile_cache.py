"""Compiled code on disk: what finds an entry, what must not, and that a bad cache is harmless."""

import functools
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.experimental.compilation_cache import compilation_cache

import jdfo
from jdfo.drivers.compiled import cache_keys, compile_cache, compiler
from tests.support import LOWER, SPHERES, UPPER, two_spheres

SOLVER = jdfo.RandomSearch()  # it is quick to compile


class Cache:
    """Makes calls as if each were in a new process, and notes what they compile and trace."""

    def __init__(self, folder, monkeypatch):
        self.folder, self._patch, self.compiled, self.traced = folder, monkeypatch, 0, 0
        for name, counter in ("_compile", "compiled"), ("_lowered", "traced"):
            monkeypatch.setattr(
                compiler, name, functools.partial(self._counting, getattr(compiler, name), counter)
            )

    def _counting(self, function, counter, *arguments):
        setattr(self, counter, getattr(self, counter) + 1)
        return function(*arguments)

    def __call__(self, call, *arguments, **keywords):
        self.compiled = self.traced = 0
        self._patch.setattr(compiler, "_slot", functools.cache(lambda key: (compiler.threading.Lock(), [])))
        return call(*arguments, **keywords)

    def history(self, problem=SPHERES, solver=SOLVER, **keywords):
        history = self(jdfo.minimize, problem, solver, budget=40, **keywords).history
        return np.hstack([history.x, history.f]).tolist()

    def entries(self):
        return sorted(self.folder.glob("*"))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    # The source may be newer than the tests' process, and executables from JAX's cache cannot be stored.
    monkeypatch.setattr(cache_keys, "_source", lambda: "as it is")
    before = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", None)
    compilation_cache.reset_cache()
    with jax.make_user_context(None)(str(tmp_path)):  # JAX keeps executables in memory too
        yield Cache(tmp_path / "jdfo" / "executables", monkeypatch)
    jax.config.update("jax_compilation_cache_dir", before)
    compilation_cache.reset_cache()


def test_a_second_run_neither_compiles_nor_traces_the_step_and_changes_no_setting(cache):
    settings, first = dict(jax.config.values), cache.history()
    assert (cache.compiled, len(cache.entries())) == (2, 2)
    assert cache.history() == first
    assert (cache.compiled, cache.traced) == (0, 1)  # only `init` is traced
    assert cache.history(seed=1) != first
    assert (cache.compiled, jax.config.values) == (0, settings)


def shifted(table):
    return jdfo.Problem(lambda x: jnp.stack([x @ x, jnp.mean((x[0] - table) ** 2)]), LOWER, UPPER)


def test_a_change_deep_in_a_large_constant_is_noticed(cache):
    for table in np.zeros(5000), np.eye(1, 5000, 2500)[0] * 100:
        x0, _, _, f1 = np.transpose(cache.history(shifted(table)))
        np.testing.assert_allclose(f1, np.mean((x0[:, None] - table) ** 2, axis=1))


def test_other_options_precisions_sources_and_processors_get_other_entries(cache, monkeypatch):
    cache.history()
    for change in {"solver": jdfo.RandomSearch(sampler="sobol")}, {"dtype": "float32"}:
        cache.history(**change)
        assert cache.compiled > 0
    for name in "_source", "_processor":
        monkeypatch.setattr(cache_keys, name, lambda: "another")
        cache.history()
        assert cache.compiled > 0


def test_a_users_solver_and_feasible_are_told_apart_by_their_traced_code(cache):
    def run(step, limit):
        class Mine(jdfo.extend.ListSolver):
            def propose(self, context, memory, front):
                return jnp.full((1, 2), step) + context.evaluations / 100

        problem = jdfo.Problem(two_spheres, LOWER, UPPER, feasible=lambda x: x[0] < limit)
        return cache.history(problem, Mine())

    first = run(0.1, 2.0)
    assert (run(0.1, 2.0), cache.compiled) == (first, 0)
    assert run(0.2, 2.0) != first
    assert max(x for x, *_ in run(0.1, 1.0)) < 1 < max(x for x, *_ in first)


def test_another_librarys_object_gives_no_key_before_tracing(cache):
    inner = jdfo.solvers.get("weighted-sum", inner=optax.sgd(0.1))
    assert cache_keys.key_before_tracing(compiler.signature, (inner,)) is None
    assert cache_keys.key_before_tracing(compiler.signature, (jdfo.solvers.get("weighted-sum"),))


def test_a_black_box_and_a_campaign_find_their_entries(cache):
    box = jdfo.BlackBox(two_spheres, LOWER, UPPER, objectives=2)

    def campaign():
        run = jdfo.Campaign(box, SOLVER, budget=40)
        while not run.done:
            x = run.ask()
            run.tell(x, [two_spheres(row) for row in x])
        return run.result().history.x.tolist()

    for run in lambda: cache.history(box), lambda: cache(campaign):
        first, compiled = run(), cache.compiled
        assert (run(), cache.compiled, compiled > 0) == (first, 0, True)


@pytest.mark.parametrize("damage", ["truncated", "one bit", "swapped", "empty"])
def test_a_damaged_entry_is_replaced(cache, damage):
    first, (one, other) = cache.history(), cache.entries()
    data, middle = one.read_bytes(), one.stat().st_size // 2
    flipped = data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]
    one.write_bytes(
        {"truncated": data[:middle], "one bit": flipped, "swapped": other.read_bytes()}.get(damage, b"")
    )
    assert (cache.history(), cache.compiled) == (first, 1)
    assert (cache.history(), cache.compiled) == (first, 0)


def test_a_cache_that_cannot_be_written_or_made_is_harmless(cache, monkeypatch):
    first = cache.history()
    cache.entries()[0].unlink()

    def refuse(path):
        raise PermissionError(path)

    monkeypatch.setattr(compile_cache, "atomic_write", refuse)  # root could write to a read-only folder
    assert (cache.history(), cache.compiled, len(cache.entries())) == (first, 1, 1)
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache.entries()[0]))  # a file
    assert (cache.history(), cache.compiled) == (first, 2)


def test_it_is_off_by_either_switch_and_in_a_folder_that_others_can_write(cache, monkeypatch):
    assert compile_cache.cache_folder() == cache.folder
    cache.folder.chmod(0o777)
    assert compile_cache.cache_folder() is None
    cache.folder.chmod(0o700)
    jax.config.update("jax_enable_compilation_cache", False)
    try:
        assert compile_cache.cache_folder() is None
    finally:
        jax.config.update("jax_enable_compilation_cache", True)
    monkeypatch.setenv("JDFO_COMPILE_CACHE", "off")
    cache.history()
    assert cache.entries() == []


def test_the_entries_that_were_used_longest_ago_go_first(cache, monkeypatch):
    cache.history()
    used = cache.entries()
    (old := cache.folder / "old").write_bytes(bytes(10**7))
    for seconds, path in enumerate([*used, old]):
        os.utime(path, (seconds, seconds))
    cache.history()
    monkeypatch.setattr(compile_cache, "_MAX_BYTES", 10**7)
    cache.history(shifted(np.zeros(3)))
    assert [path.exists() for path in (*used, old)] == [True, True, False]


SCRIPT = """
import jax.numpy as jnp, jdfo
from jdfo.drivers.compiled import compiler
compiled, compile = [], compiler._compile
compiler._compile = lambda lowered: compiled.append(1) or compile(lowered)
problem = jdfo.Problem(lambda x: jnp.stack([x @ x, (x - 1) @ (x - 1)]), [-2, -2], [2, 2])
print(jdfo.minimize(problem, budget=60).history.f.tobytes().hex(), len(compiled))
"""


@pytest.mark.thorough
@pytest.mark.usefixtures("no_shared_cache")
def test_a_second_script_with_the_default_solver_compiles_nothing(tmp_path):
    """Its code calls LAPACK, which a process that has traced nothing has not loaded."""
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    first, second = (
        subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True).split()
        for _ in range(2)
    )
    assert (first[0], first[1], second[1]) == (second[0], "2", "0")
