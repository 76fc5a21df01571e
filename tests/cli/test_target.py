"""Finding the problem in a user's file."""

import pickle
import sys
from pathlib import Path

import pytest

from jdfo.files.target import open_target, split_target

PROBLEM = "jdfo.Problem(jnp.sin, [0], [1], name='pièce')"


@pytest.mark.parametrize(
    ("target", "parts"),
    [
        (r"C:\my work\beam.py:problem", (r"C:\my work\beam.py", "problem")),
        (r"C:\my work\BEAM.PY", (r"C:\my work\BEAM.PY", "")),
        ("a.py:b/c.py", ("a.py:b/c.py", "")),
        ("dms/SP1", None),
    ],
)
def test_a_target_splits_at_the_colon_after_the_file(target, parts):
    assert split_target(target) == parts


@pytest.mark.parametrize(
    ("text", "suffix"),
    [
        (f"a = jdfo.problems.get('SP1'); b = {PROBLEM}", ":b"),
        (f"def build(size=3): return {PROBLEM}", ":build"),
        (f"only = alias = {PROBLEM}", ""),
        (f"only = {PROBLEM}\nif __name__ == '__main__': raise RuntimeError", ""),
        (f"import argparse; argparse.ArgumentParser().parse_args()\nonly = {PROBLEM}", ""),
    ],
)
def test_the_ways_to_name_a_problem(source, text, suffix):
    with open_target(source(text, "my work/beam v2.py") + suffix) as problem:
        assert problem.name == "pièce"


def test_the_file_is_a_module_with_siblings_until_the_run_ends(source):
    source("SCALE = 3", "work/early_sibling.py")
    source("SHIFT = 4", "work/late_sibling.py")
    file = source(
        """
import dataclasses, early_sibling
@dataclasses.dataclass
class Model:
    scale: "float" = early_sibling.SCALE
    def __call__(self, x):
        import late_sibling
        return self.scale * x + late_sibling.SHIFT
problem = jdfo.BlackBox(Model().__call__, [0], [1], objectives=1)
""",
        "work/model.py",
    )
    search_path = sys.path.copy()
    with open_target(file) as problem:
        assert pickle.loads(pickle.dumps(problem.fun))(2) == 10
    assert sys.path == search_path
    assert "model" not in sys.modules


def test_a_file_named_like_a_loaded_module_does_not_replace_it(source):
    with open_target(source(f"problem = {PROBLEM}", "pickle.py")):
        assert sys.modules["pickle"] is pickle


@pytest.mark.parametrize(
    ("first_line", "encoding", "newline"),
    [("", "utf-8-sig", "\n"), ("", "utf-8", "\r\n"), ("# coding: latin-1", "latin-1", "\n")],
)
def test_files_are_decoded_as_python_does(first_line, encoding, newline):
    text = f"{first_line}\nimport jdfo, jax.numpy as jnp\nproblem = \\\n{PROBLEM}"
    Path("model.py").write_text(text, encoding=encoding, newline=newline)
    with open_target("model.py") as problem:
        assert problem.name == "pièce"
