"""JSON descriptions of solvers and problems, by which a sweep detects that a stored one has changed."""

import functools
import inspect
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import jax
import numpy as np

from jdfo import problems
from jdfo.core import objective
from jdfo.core.errors import InputError
from jdfo.core.identity.bytecode import digest
from jdfo.core.identity.identity import Changes, Identity
from jdfo.core.options import user_code
from jdfo.core.output import Counts
from jdfo.core.problem import BlackBox, Problem, per_entry
from jdfo.core.solver import Solver
from jdfo.drivers.compiled.cache_keys import passed_constants
from jdfo.extend import SearchStep
from jdfo.files.digests import params_digest, without_addresses
from jdfo.jaxutils.tree import HashedByIdentity
from jdfo.problems._adapters import Adapted
from jdfo.problems._transformed import TransformedFunction
from jdfo.simulators.description import domains_of, roles_of, rules_of, spread_points
from jdfo.simulators.problem_identity import identity_of
from jdfo.simulators.programs.command import Command
from jdfo.solvers._registry import REGISTRY
from jdfo.solvers.scalarized._optax import OptaxSolver
from jdfo.sweep._coco import COCO, CocoFunction
from jdfo.sweep._problem_entries import LabelledProblem
from jdfo.sweep._runs import IMPORTED, Run
from jdfo.sweep._solver_entries import LabelledSolver, registered_name

IDENTITY = "identity"  # the key of an `Identity` in a description
TRACED = "the traced code"  # the label of the one part of a JAX function's identity
_FIELD_DESCRIPTIONS = {
    "name": "its method",
    "catalogue": "its function",
    "probe": "its function's values",
    "source": "its function's code",
    "code": "its code",
    "steps": "its steps",
    "revision": "its method, which another release of jdfo has revised",
    "domains": "its variables",
    "outputs": "its objectives or limits",
}
# Fields whose values would mean nothing to the reader of a message.
_OPAQUE_FIELDS = (
    "catalogue",
    "probe",
    "source",
    "params",
    "feasible",
    "code",
    "steps",
    "domains",
    "outputs",
    "revision",
)
_SOURCE_FIELDS = ("source", "feasible", "code", "search", "compare")
_MAX_SHOWN_CHARACTERS = 120
_PROBE_RTOL = 1e-9  # another machine or release of JAX may round differently
_CHECKED_RUNS, _CHECKED_POINTS = 8, 64
_PROBES, _PROBE_CANDIDATES = 3, 128  # with rules, the probes are the first candidates that meet them
# A description has these only if it uses them.
_OPTIONAL_FIELDS = ("domains", "outputs", "require", "stochastic", "revision")


def describe_solver(labelled: LabelledSolver) -> dict[str, Any]:
    identity = Identity.of(**user_code(labelled.solver))
    return _describe_option(labelled.solver) | ({IDENTITY: identity._asdict()} if identity.parts else {})


def _describe_option(value: Any) -> Any:
    """A solver, or the value of an option, as JSON."""
    if isinstance(value, OptaxSolver):
        return {"name": "optax", "steps": _json_numbers(value.probe())}
    if isinstance(value, Solver):
        own: dict[str, Any] = {} if type(value) in REGISTRY.values() else {"code": _source_digest(value)}
        own |= {"revision": revision} if (revision := value._as_algorithm._REVISION) > 1 else {}
        options = {option: _describe_option(entry) for option, entry in vars(value).items()}
        return {"name": registered_name(value), "options": options, **own}
    if isinstance(value, SearchStep):
        options = {option: _describe_option(entry) for option, entry in vars(value).items()}
        return {"name": type(value).__name__, "options": options, "code": _source_digest(value)}
    if isinstance(value, tuple):
        return list(map(_describe_option, value))
    if callable(value):
        return _source_digest(value)
    plain = value is None or isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value))
    return value if plain else without_addresses(value)


def describe_problem(labelled: LabelledProblem) -> dict[str, Any]:
    problem, counts = labelled.problem, labelled.counts
    in_catalogue = isinstance(problem.fun, CocoFunction) or _is_in_catalogue(problem)  # known by its name
    probe = None if in_catalogue else _probe(problem)
    identity = Identity.of(feasible=problem.feasible) if in_catalogue or probe else identity_of(problem)
    if probe:
        identity.parts[TRACED] = _traced_digest(problem)
    return {
        "variables": len(problem.integer),
        **_optional_fields(problem, counts),
        **counts._asdict(),
        "maximize": list(per_entry("maximize", problem.maximize, counts.objectives, "objective")),
        "integer": list(problem.integer),
        "lower": _json_numbers(problem.lower),
        "upper": _json_numbers(problem.upper),
        "tolerance": problem.tolerance,
        "starts": labelled.starts,
        "params": None if problem.params is None else params_digest(problem.params),
        "feasible": None if problem.feasible is None else _source_digest(problem.feasible),
        "catalogue": problem.name if in_catalogue else None,
        "probe": probe,
        "source": None if in_catalogue or probe else _source_digest(problem.fun),
        **({IDENTITY: identity._asdict()} if identity.parts else {}),
    }


def _optional_fields(problem: Problem, counts: Counts) -> dict[str, Any]:
    # A pymoo problem is described by its box alone, as in the folders that hold one already.
    has_variables = problem._variables is not None and not problem._choices_may_be_ordered
    fields = {
        "domains": has_variables and domains_of(problem),
        "outputs": problem._named and roles_of(problem, counts).to_json(),
        "require": rules_of(problem),
        "stochastic": problem.stochastic,
        COCO: isinstance(problem.fun, CocoFunction) and vars(problem.fun),
    }
    return {key: value for key, value in fields.items() if value}


def changes(stored: dict[str, Any], wanted: dict[str, Any]) -> Changes:
    """The changes between the identities in two descriptions. `difference` compares their other fields."""
    old, new = (Identity.from_json(each.get(IDENTITY)) for each in (stored, wanted))
    if new is None or (old is None and TRACED in new.parts):
        return Changes([], [])
    return new.changes_since(old) if old else Changes([], ["what its code calls or reads"])


def difference(stored: dict[str, Any], wanted: dict[str, Any], ignore_code: bool = False) -> str:
    """The first difference that makes runs under the two descriptions incomparable, or "" if none does."""
    stored, wanted = (dict.fromkeys(_OPTIONAL_FIELDS) | each for each in (stored, wanted))
    for key in (key for key in wanted if key in stored and key != IDENTITY):
        old, new = stored[key], wanted[key]
        if ignore_code and key in _SOURCE_FIELDS and None not in (old, new):
            continue
        if isinstance(old, dict) and isinstance(new, dict) and key not in _OPTIONAL_FIELDS:
            if differs := difference(old, new, ignore_code):
                return differs if key == "options" else f"in {key}, {differs}"
        elif key in ("methods", "solvers") and len(old) == len(new):
            if differs := next(filter(None, map(difference, old, new, [ignore_code] * len(old))), ""):
                return f"in {key}, {differs}"
        elif not _agree(key, old, new):
            what = _FIELD_DESCRIPTIONS.get(key, key)
            if key in _OPAQUE_FIELDS or len(f"{old}{new}") >= _MAX_SHOWN_CHARACTERS:
                return f"there is a change in {what}"
            return f"{what} was {old!r} and is now {new!r}"
    return ""


def _agree(key: str, old: Any, new: Any) -> bool:
    if isinstance(old, list) and isinstance(new, list):
        if key == "starts":  # starts may be added at the end
            return old[: len(new)] == new[: len(old)]
        if key in ("probe", "steps") and len(old) == len(new):
            return np.allclose(np.array(old, float), np.array(new, float), _PROBE_RTOL, 0, equal_nan=True)
    return bool(old == new)


def _is_in_catalogue(problem: Problem) -> bool:
    with suppress(InputError):
        return isinstance(problem, problems.Benchmark) and problem.fun == problems.get(problem.name).fun
    return False


def _probe(problem: Problem) -> list[float | None] | None:
    """The outputs at fixed points, unless a call may be costly or not repeatable, or none meets the rules."""
    if isinstance(problem, BlackBox):
        return None
    points = spread_points(problem, _PROBES if problem._region is None else _PROBE_CANDIDATES)
    points, arguments = points[problem._violated_rules(points) < 0][:_PROBES], _other_arguments(problem)
    if not len(points) or "callback" in str(
        objective.call.trace(problem._keyed_fun, points[0], *arguments).jaxpr
    ):
        return None
    try:
        outputs = [objective.call(problem._keyed_fun, x, *arguments) for x in points]
    except Exception:  # the runs will fail too, and report the reason
        return None
    return _json_numbers(np.concatenate([np.asarray(part) for output in outputs for part in output[:3]]))


def _other_arguments(problem: Problem) -> tuple[Any, ...]:
    """Those of `objective.call` after `x`. A stochastic problem always gets the same key."""
    return (problem.params, jax.random.key(0)) if problem.stochastic else (problem.params,)


def _traced_digest(problem: Problem) -> str:
    """Of the function's operations and constants, without the names of the functions that hold them."""
    x = np.zeros(len(problem.integer))
    lowered = objective.call.lower(problem._keyed_fun, x, *_other_arguments(problem))
    return digest(re.sub(r"@\w+", "@", lowered.as_text()) + "".join(passed_constants(lowered)))


def gives_stored_values(problem: Problem, runs: Sequence[Run], dtype: str) -> bool:
    """Whether a JAX function still has the stored values at some points of the runs' fronts."""
    fronts = [(run.x(), run.front()) for run in runs[:_CHECKED_RUNS] if run.status != IMPORTED and run.points]
    if not fronts or problem.stochastic:  # the keys of the stored values are not known
        return not fronts
    x, f = (np.vstack(arrays) for arrays in zip(*fronts, strict=True))
    rows = np.unique(np.linspace(0, len(x) - 1, _CHECKED_POINTS).astype(int))
    now = np.array(
        [objective.call(problem._keyed_fun, x[row].astype(dtype), problem.params).f for row in rows]
    )
    tolerance = np.sqrt(np.finfo(dtype).eps) * np.abs(f).max(axis=0)
    return bool(np.all(np.abs(now - f[rows]) <= tolerance))


def _json_numbers(values: Any) -> list[float | None]:
    return [value if np.isfinite(value) else None for value in np.asarray(values, np.float64).tolist()]


def _source_digest(function: Any) -> str:
    """A hash of the source without comments and spacing. It is the same in every version of Python."""
    while isinstance(function, functools.partial | HashedByIdentity | TransformedFunction):
        function = function.func if isinstance(function, functools.partial) else function.fun
    function = function.problem if isinstance(function, Adapted) else function
    if isinstance(function, Command):
        return digest(function.identity())
    try:
        text = inspect.getsource(function if inspect.isroutine(function) else type(function))
    except (OSError, TypeError):
        text = getattr(function, "__name__", type(function).__name__)
    return digest(re.sub(r"#.*|\s", "", text))
