"""The problem in a journal's header, and whether another problem may go on with that journal."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jdfo.core.errors import InputError
from jdfo.core.output import Counts, numbered_columns
from jdfo.core.problem import Problem
from jdfo.files.digests import params_digest
from jdfo.simulators.description import are_numbered, column_names, domains_of, plain_kind, roles_of
from jdfo.simulators.journals.journal_format import JournalContents, json_numbers, roles_in, variables_in
from jdfo.simulators.layouts import layout_of
from jdfo.simulators.roles import Roles

_ALWAYS_THE_SAME = ("name", "variables", "lower", "upper", "integer", "params")


def describe(problem: Problem, counts: Counts) -> dict[str, Any]:
    """The header's `problem`. It has `domains` if the problem needs version 2 of the format."""
    function, n = getattr(problem.fun, "__name__", "problem").strip("<>"), len(problem.integer)
    roles, names, domains = roles_of(problem, counts), column_names(problem, counts), domains_of(problem)
    has_columns = problem._named is None and (problem._columns or names != numbered_columns(n, counts))
    header = {
        "name": None if problem.name == function else problem.name,
        "variables": n,
        **counts._asdict(),
        "lower": json_numbers(problem.lower),
        "upper": json_numbers(problem.upper),
        "integer": list(problem.integer),
        "maximize": list(roles.maximize),
        "params": None if problem.params is None else params_digest(problem.params),
        "columns": list(names) if has_columns else None,
    }
    if problem._named is not None:
        header["outputs"] = roles.to_json()
    if problem.stochastic:
        header["stochastic"] = True
    is_plain = _kinds(domains) == list(map(plain_kind, problem.integer))
    return (
        header
        if is_plain and not problem._named and not problem.stochastic
        else header | {"domains": domains}
    )


def match(
    path: Path, contents: JournalContents, problem: Problem, own: dict[str, Any]
) -> tuple[Roles, list[int] | None]:
    """The problem's roles as the file stores them, and each output's position there if that differs.

    Raises `InputError` if the journal is another problem's. The code may change, as after a bug fix.
    """
    stored, counts = contents.problem or own, Counts(*(own[kind] for kind in Counts._fields))
    roles, order, compared = roles_of(problem, counts), None, list(_ALWAYS_THE_SAME)
    if "outputs" in own or "outputs" in stored:
        _check_named(path, stored, own)
    else:
        order = _order_in(stored, own, layout_of(problem, counts).printed, contents.function is not None)
        maximize = roles.maximize
        if order:
            maximize = tuple(maximize[i] for i in np.argsort(order)[: len(maximize)])
            own = own | {"columns": None, "maximize": list(maximize)}
        roles = Roles(roles_in(stored).outputs, maximize)
        compared = ["name", "variables", *Counts._fields, *compared, "columns"]
        is_plain = "domains" not in own and problem._variables is None and problem._region is None
        compared += ["maximize"] * (is_plain and contents.version == 1)
    if stored["variables"] == own["variables"]:
        _check_variables(path, stored, problem)
    for key in compared:
        unnamed = key in ("name", "columns") and None in (own[key], stored.get(key))
        if stored.get(key) != own[key] and not unnamed:
            raise _another_problem(path, f"{key} = {stored.get(key)!r}", repr(own[key]))
    return roles, order


def _another_problem(path: Path, stored: str, own: str) -> InputError:
    return InputError(
        f"{path} is the journal of another problem: it has {stored}, and this one has {own}. Give another "
        "journal. If the function is the same, give the old one as `known` too."
    )


def _check_named(path: Path, stored: dict[str, Any], own: dict[str, Any]) -> None:
    """Outputs go by name, so one side's f1, f2 and so on cannot stand for the other's names."""
    theirs, ours = (roles_in(each).outputs.required for each in (stored, own))
    unnamed = any("outputs" not in each and not each.get("columns") for each in (stored, own))
    if unnamed and not set(ours) <= set(theirs):
        raise _another_problem(path, f"the outputs {', '.join(theirs)}", ", ".join(ours))


def _check_variables(path: Path, stored: dict[str, Any], problem: Problem) -> None:
    domains, theirs = domains_of(problem), variables_in(stored)
    ours = [domain["name"] for domain in domains]
    if theirs and theirs != ours and not are_numbered(theirs) and not are_numbered(ours):
        raise _another_problem(path, f"the variables {', '.join(theirs)}", ", ".join(ours))
    if "domains" in stored:
        kinds = _kinds(stored["domains"])
    elif problem._choices_may_be_ordered or stored.get("integer") != list(problem.integer):
        return  # version 1 holds the index of a pymoo problem's choice; the flags are compared later
    else:
        kinds = list(map(plain_kind, problem.integer))
    for name, old, new in zip(ours, kinds, _kinds(domains), strict=True):
        if old != new:
            raise _another_problem(path, f"{name} = {old}", str(new))


def _kinds(domains: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [{key: value for key, value in domain.items() if key != "name"} for domain in domains]


def _order_in(
    stored: dict[str, Any], header: dict[str, Any], printed: Sequence[str] | None, has_identity: bool
) -> list[int] | None:
    """The stored position of each output, if the journal has the program's outputs in another order."""
    own, theirs, n = header["columns"], stored.get("columns"), header["variables"]
    if not own or not theirs or own == theirs or own[:n] != theirs[:n] or sorted(own) != sorted(theirs):
        return None
    order = [theirs.index(name) - n for name in own[n:]]
    kinds = np.repeat(range(len(Counts._fields)), [header[size] for size in Counts._fields])
    # Journals without an identity store the printed order, so any other order means other outputs.
    printed = sorted(filter(None, printed or ()), key=lambda name: kinds[own.index(name) - n])
    same_program = has_identity or printed == theirs[n:]
    same_sizes = all(stored[size] == header[size] for size in Counts._fields)
    return order if same_program and same_sizes and np.array_equal(kinds[order], kinds) else None
