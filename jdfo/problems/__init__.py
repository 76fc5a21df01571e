"""A catalogue of benchmark problems, ways to vary them, and adapters for those of pymoo and COCO."""

from jdfo.problems._adapters import from_coco, from_pymoo
from jdfo.problems._benchmark import Benchmark
from jdfo.problems._catalogue import get, names, suite
from jdfo.problems._given_fronts import with_true_front
from jdfo.problems._stack import stack
from jdfo.problems._transformed import transformed

__all__ = [
    "Benchmark",
    "from_coco",
    "from_pymoo",
    "get",
    "names",
    "stack",
    "suite",
    "transformed",
    "with_true_front",
]
