"""Expanding an entry of a config's `problems` that names one of COCO's suites."""

import itertools
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from jdfo.core.errors import InputError, whole_number
from jdfo.core.problem import Problem
from jdfo.files.config import ConfigValue
from jdfo.problems._adapters import from_coco
from jdfo.sweep._coco import OBSERVERS, CocoFunction, cocoex, open_suite
from jdfo.sweep._problem_entries import ProblemEntry
from jdfo.sweep._solver_entries import name_of

_OPTIONS = ("name", "functions", "dimensions", "instances", "lower", "upper", "starts")
_BOUNDS: tuple[str, ...] = ("lower", "upper")
_NOISY = "bbob-noisy"
_MAX_INSTANCE = 1000
_RANGE = re.compile(r"\s*(\d{1,9})\s*-\s*(\d{1,9})\s*")


def names_coco_suite(entry: ConfigValue) -> bool:
    name = name_of(entry, "ZDT1").value
    return isinstance(name, str) and name.strip().lower() in (*OBSERVERS, _NOISY)


def coco_entries(entry: ConfigValue, starts: ConfigValue | None, most: int) -> list[ProblemEntry]:
    """An entry for each chosen problem, by dimension, function and instance. There may be `most` of them."""
    suite = name_of(entry, "ZDT1").value.strip().lower()
    given = entry.table("option", _OPTIONS) if isinstance(entry.value, Mapping) else {}
    with entry.checking():
        if suite == _NOISY:
            raise InputError(f"A sweep does not take {_NOISY}: its noise does not follow a run's seed.")
        whole = open_suite(suite, 1)
        all_functions = range(1, len(whole) // len(whole.dimensions) + 1)
        dimensions = (
            _chosen(given.get("dimensions"), "dimension", whole.dimensions, suite) or whole.dimensions
        )
        functions = _chosen(given.get("functions"), "function", all_functions, suite) or all_functions
        instances = _chosen(given.get("instances"), "instance", range(1, _MAX_INSTANCE + 1), suite)
        instances = instances or _default_instances(suite, whole.dimensions[0])
        if (count := len(dimensions) * len(functions) * len(instances)) > most:
            raise InputError(f"These are {count:,} problems, and one sweep may have {most:,} runs.")
        bounds = {side: _bound(side, given[side]) for side in _BOUNDS if side in given}
        boxes = [
            _black_box(CocoFunction(suite, function=function, dimension=n, instance=instance), bounds)
            for n, function, instance in itertools.product(dimensions, functions, instances)
        ]
    return [ProblemEntry(replace(entry, value=suite), box, given.get("starts", starts)) for box in boxes]


def _chosen(given: ConfigValue | None, noun: str, known: Sequence[int], suite: str) -> list[int]:
    """From whole numbers, and ranges such as "1-5". A range stands for the known numbers within it."""
    chosen: list[int] = []
    listed = f"{known[0]} to {known[-1]}" if isinstance(known, range) else ", ".join(map(str, known))
    for item in given.items() if given else ():
        with item.checking() as value:
            if not isinstance(value, str):
                first = last = whole_number(f"each {noun}", value, 1)
            elif match := _RANGE.fullmatch(value):
                first, last = int(match[1]), int(match[2])
            else:
                raise InputError(f'Give a number, a range such as "1-5", or a list of those, not {value!r}.')
            for end in first, last:
                if end not in known:
                    raise InputError(f"{suite} has no {noun} {end}. It has {listed}.")
            if first > last:
                raise InputError(f"The range {value!r} is empty.")
        chosen += [number for number in known if first <= number <= last]
    return list(dict.fromkeys(chosen))


def _default_instances(suite: str, dimension: int) -> list[int]:
    """Those of the installed release of COCO."""
    first_function = cocoex().Suite(suite, "", f"dimensions: {dimension} function_indices: 1")
    return [problem.id_instance for problem in first_function]


def _bound(side: str, given: ConfigValue) -> float:
    value = given.value
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise given.error(f"{side} must be one finite number, for all continuous variables, not {value!r}.")
    return float(value)


def _black_box(function: CocoFunction, bounds: dict[str, float]) -> Problem:
    problem = function.open()
    try:
        is_real = np.arange(problem.dimension) >= problem.number_of_integer_variables
        own = {"lower": problem.lower_bounds, "upper": problem.upper_bounds}
        narrowed = {side: np.where(is_real, bound, own[side]) for side, bound in bounds.items()}
        return from_coco(problem, **narrowed)._with(fun=function)
    finally:
        problem.free()
