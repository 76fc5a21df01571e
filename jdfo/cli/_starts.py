"""The value of `--x0`."""

import csv

from jdfo.core.errors import InputError
from jdfo.core.problem import Problem
from jdfo.simulators.problem_files.starts import choice_entry


def start(text: str, problem: Problem) -> list[float]:
    """A label with a comma goes in double quotation marks."""
    bare = text.strip()
    bare = bare[1:].rstrip()[:-1] if bare[:1] + bare[-1:] in ("[]", "()") else bare
    words = next(csv.reader([" ".join(bare.splitlines())], skipinitialspace=True), [])
    choices = {} if problem._variables is None else problem._variables.choices
    names = problem._naming.of_variables(len(problem.integer))
    if choices and len(words) != len(names):
        raise InputError(f"--x0: {text!r} has {len(words)} values. Give one for each of {', '.join(names)}.")
    try:
        return [
            choice_entry(choices[i], word, names[i]) if i in choices else float(word)
            for i, word in enumerate(words or [""])
        ]
    except InputError as error:
        raise InputError(f"--x0: {error}") from None
    except ValueError:
        raise InputError(
            f"--x0: {text!r} is not a point. Give one value for each variable, with commas and no spaces: "
            "-1,2.5"
        ) from None
