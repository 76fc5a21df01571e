"""A program and a run's settings, from a parameter file of NOMAD 3 or 4."""

import os
import re
import shlex
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from jdfo.core.errors import InputError, unknown_name, warn, whole_number
from jdfo.files.text import decode_leniently
from jdfo.simulators.execution.workers import MAX_WORKERS
from jdfo.simulators.problem_files.nomad_keywords import HONOURED, IGNORED, NO, REFUSED, VECTORS
from jdfo.simulators.problem_files.nomad_syntax import MAX_BYTES, Line, read_lines
from jdfo.simulators.problem_files.nomad_variables import (
    Lines,
    Start,
    fixed_values,
    read_x0,
    variable_arguments,
)
from jdfo.simulators.problem_files.problem_file import ProblemFile
from jdfo.simulators.problem_files.starts import check_start
from jdfo.simulators.programs.program import Program, split_command
from jdfo.simulators.programs.protocol import parse_number, roles_of

_MAX_DIMENSION, _MAX_BUDGET, _MAX_SEED = 10**5, 2**31 - 1, 2**32 - 1
_REQUIRED = {"DIMENSION": "3", "BB_EXE": "bb.exe"}
_YES = ("YES", "Y", "1", "TRUE")
_TELLTALE = re.compile(r"^\s*(?:DIMENSION|BB_EXE|BB_OUTPUT_TYPE)[ \t]", re.IGNORECASE | re.MULTILINE)
# NOMAD runs its command in a shell, so a `$` word may be a pipe, a variable or an assignment.
_SHELL_SYNTAX = re.compile(r"[|&;<>`$*]")
_ASSIGNMENT = re.compile(r"\$\w+=")


def is_nomad_file(path: Path) -> bool:
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return bool(_TELLTALE.search(decode_leniently(file.read(MAX_BYTES))))


def read_nomad_file(path: Path) -> ProblemFile:
    """Warns once about the keywords that have no effect here."""
    lines, ignored = _by_keyword(path)
    n = _count(lines["DIMENSION"][0], 1, _MAX_DIMENSION)
    starts, caches = read_x0(lines["X0"], n)
    fixed = fixed_values(lines["FIXED_VARIABLE"], n, starts)
    program = _program(lines, variable_arguments(lines, n, fixed, path), path)
    run = _budget(lines, program) | _workers(lines)
    for line in lines["SEED"]:
        if line.words[0].upper() in ("-1", "DIFF", "NONE"):  # a new seed each time would never resume
            ignored.append(line.keyword)
        else:
            run["seed"] = _count(line, 0, _MAX_SEED)
    for line in lines["CACHE_FILE"]:
        if os.path.isfile(cache := path.parent / " ".join(line.words)) and not _is_readable_cache(cache):
            ignored.append(line.keyword)
        elif os.path.isfile(cache):
            caches.append(cache)
    if starts:
        run["x0"] = [_checked_start(start, fixed, program) for start in starts]
    if caches:
        run["known"] = list(dict.fromkeys(map(str, caches)))
    if ignored:
        warn(f"{path} has keywords that jdfo ignores: {', '.join(dict.fromkeys(ignored))}.")
    return ProblemFile(program, run)


def _by_keyword(path: Path) -> tuple[Lines, list[str]]:
    """The lines, and the ignored keywords. Refuses any that would change the problem."""
    lines: Lines = defaultdict(list)
    ignored = []
    for line in read_lines(path):
        keyword, earlier = line.keyword, lines[line.keyword]
        if keyword in REFUSED:
            value = " ".join(line.words).upper()
            if ("0" if parse_number(value) == 0 else value) not in REFUSED[keyword].harmless:
                raise line.error(f"jdfo cannot honour this keyword, which {REFUSED[keyword].effect}.")
        elif keyword in IGNORED:
            ignored.append(keyword)
        elif keyword not in HONOURED:
            hint = "It is not one of NOMAD's, and might change the problem. Correct it, or put # before it."
            raise line.error(
                unknown_name("keyword", keyword[:60], sorted({*HONOURED, *REFUSED, *IGNORED}), hint)
            )
        elif not any(word.strip() for word in line.words):
            raise line.error("It has no value.")
        elif keyword not in VECTORS and earlier and earlier[0].words != line.words:
            raise line.error(f"It has another value on line {earlier[0].number}. Keep one of them.")
        earlier.append(line)
    for keyword in (keyword for keyword in _REQUIRED if not lines[keyword]):
        raise InputError(f"{path}: {keyword} is missing. Add a line such as {keyword} {_REQUIRED[keyword]}.")
    return lines, ignored


def _count(line: Line, least: int, most: int) -> int:
    with line.checking() as words:
        number = parse_number(text := " ".join(words))
        return whole_number("It", number if number is not None and np.isfinite(number) else text, least, most)


def _program(lines: Lines, arguments: dict[str, Any], path: Path) -> Program:
    folder, outputs = path.absolute().parent, ["OBJ"]
    for line in lines["BB_OUTPUT_TYPE"]:
        with line.checking() as words:
            roles_of(outputs := [word for word in words if word not in ("(", ")", "[", "]")])
    for line in lines["BB_MAX_BLOCK_SIZE"]:
        arguments["block_size"] = _count(line, 1, _MAX_BUDGET)
    with lines["BB_EXE"][0].checking() as words:
        command = _command(words, folder, len(outputs))
        program = Program(command, outputs=outputs, folder=folder, name=path.stem, **arguments)
    for line in lines["BB_REDIRECTION"]:
        if (value := " ".join(line.words).upper()) not in (*_YES, *NO):
            raise line.error(f"Expected yes or no, not {' '.join(line.words)!r}.")
        program = program._with(fun=replace(program.fun, redirected=value in NO))
    return program


def _command(words: list[str], folder: Path, outputs: int) -> list[str]:
    """A word without `$` is a path in the folder, where the program runs."""
    if len(words) == outputs > 1 and all(_is_executable(folder / word) for word in words):
        raise InputError("jdfo runs one program for all the outputs. Name a script that runs these in turn.")
    if len(words) == 1 and not os.path.isfile(folder / words[0]):
        try:
            words = split_command(words[0], windows=os.name == "nt")
        except ValueError as error:
            raise InputError(f"The command cannot be split into words: {error}.") from None
    plain = [word.removeprefix("$") for word in words]
    # A bare name would be looked for among the system's programs.
    first = next((i for i, word in enumerate(words) if not word.startswith("$")), None)
    if first is not None and (_is_executable if first else os.path.isfile)(folder / words[first]):
        plain[first] = os.path.join(os.curdir, words[first])
    if os.name != "nt" and (
        _ASSIGNMENT.match(words[0])
        or any(word[:1] == "$" and _SHELL_SYNTAX.search(word[1:]) for word in words)
    ):
        quoted = (
            text if word[:1] == "$" else shlex.quote(text) for word, text in zip(words, plain, strict=True)
        )
        return ["sh", "-c", f'{" ".join(quoted)} "$1"', "sh"]
    return [os.path.expanduser(word) for word in plain if word]


def _is_executable(path: Path) -> bool:
    return os.path.isfile(path) and os.access(path, os.X_OK)


def _budget(lines: Lines, program: Program) -> dict[str, Any]:
    """The least of the limits. In NOMAD 3, the others limit each of a biobjective run's many subproblems."""

    def limits(*keywords: str) -> list[int]:
        given = [line for keyword in keywords for line in lines[keyword]]
        finite = [line for line in given if " ".join(line.words).upper() not in ("INF", "+INF", "-1")]
        return [min(_count(line, 1, 2**64), _MAX_BUDGET) for line in finite]

    overall = limits("MULTI_OVERALL_BB_EVAL") if program._counts.objectives > 1 else []
    found = overall or limits("MAX_BB_EVAL", "MAX_EVAL", "MAX_SIM_BB_EVAL")
    return {"budget": min(found)} if found else {}


def _workers(lines: Lines) -> dict[str, Any]:
    for line in lines["NB_THREADS_PARALLEL_EVAL"] or lines["NB_THREADS_OPENMP"]:
        return {"workers": os.cpu_count() or 1 if line.words == ["-1"] else _count(line, 1, MAX_WORKERS)}
    return {}


def _is_readable_cache(path: Path) -> bool:
    """NOMAD 3 writes its cache in a binary format."""
    with path.open("rb") as file:
        text = decode_leniently(file.read(MAX_BYTES))
    return bool(text.strip()) and "\0" not in text


def _checked_start(start: Start, fixed: np.ndarray, program: Program) -> list[float]:
    x = np.where(np.isnan(fixed), start.x, fixed)
    with start.line.checking():
        for i in np.flatnonzero(np.isnan(x)):
            raise InputError(f"The start has no value for variable {i}. A whole vector goes in ( ).")
        check_start(program, x.tolist())
    return x.tolist()
