"""The problems of COCO's suites, named so that any process can open them. COCO's package is optional."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from jdfo.core.errors import InputError

COCO = "coco"  # the key of a `CocoFunction` in a problem's description
COCO_X = "coco_x"  # the name of a run's array: the points from which COCO's log can be written
# The suites that a sweep takes, and COCO's observer for each.
OBSERVERS = {
    **dict.fromkeys(["bbob-biobj", "bbob-biobj-ext", "bbob-biobj-mixint"], "bbob-biobj"),
    **dict.fromkeys(["bbob", "bbob-boxed", "bbob-constrained", "bbob-largescale", "bbob-mixint"], "bbob"),
}


def cocoex() -> Any:
    try:
        import cocoex
    except ImportError:
        raise InputError(
            "COCO's suites need its package. Install it with: pip install coco-experiment"
        ) from None
    return cocoex


@dataclass(frozen=True)
class CocoFunction:
    """One problem of a suite, as a black box's function. Unlike COCO's own object, it can be pickled."""

    suite: str
    function: int
    dimension: int
    instance: int

    def open(self) -> Any:
        """A new `cocoex.Problem`. Call its `free` when it is no longer needed."""
        return open_suite(self.suite, self.instance).get_problem_by_function_dimension_instance(
            self.function, self.dimension, self.instance
        )

    def __call__(self, x: np.ndarray) -> Any:
        from jdfo.core.output import Output  # not at the top, since writing COCO's log needs no JAX

        problem = _opened(self)
        return Output(problem(x), problem.constraint(x) if problem.number_of_constraints else None)


@functools.cache  # a problem must not outlive its suite
def open_suite(name: str, instance: int) -> Any:
    """With every function and dimension: COCO may derive other instances for a part of a suite."""
    return cocoex().Suite(name, f"instances: {instance}", "")


@functools.lru_cache(maxsize=16)
def _opened(function: CocoFunction) -> Any:
    return function.open()
