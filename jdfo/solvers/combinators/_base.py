"""What all combinators share: their members' options and capabilities, and one archive."""

import abc
from typing import Any

from jdfo.core.algorithm import Algorithm, Capabilities
from jdfo.core.errors import InputError
from jdfo.core.inputs import check_supported
from jdfo.core.options import size
from jdfo.core.output import Counts
from jdfo.core.state import Front
from jdfo.parts.nondominated import check_capacity
from jdfo.solvers._registry import from_description

# A member that evaluates nothing in this many steps in a row counts as converged. By then a built-in solver
# has tried sampling the box.
MAX_IDLE_STEPS = 200


def one_solver(name: str, value: Any) -> Algorithm:
    if isinstance(value, type) and issubclass(value, Algorithm):
        raise InputError(f"{name} takes an instance, {value.__name__}(), and not the class.")
    if not isinstance(solver := from_description(value), Algorithm):
        raise InputError(f"{name} cannot hold {value!r}. Use a solver, such as jdfo.DMS(), or its name.")
    return solver


def several_solvers(name: str, value: Any) -> tuple[Algorithm, ...]:
    if not isinstance(value, list | tuple) or not value:
        raise InputError(
            f"{name} must be a list of solvers or of their names, such as ['nsga2', 'dms'], not {value!r}."
        )
    return tuple(one_solver(name, entry) for entry in value)


class Combinator(Algorithm):
    """Its state has an `Archive` as `archive`. The cache is its own, whatever its members' options."""

    capacity: int = size(default=512, minimum=2)

    @property
    @abc.abstractmethod
    def _members(self) -> tuple[Algorithm, ...]: ...

    @property
    def _ESTIMATES_MEANS(self) -> bool:  # type: ignore[override]
        return any(member._ESTIMATES_MEANS for member in self._members)

    @property
    def capabilities(self) -> Capabilities:
        each = [member.capabilities for member in self._members]
        limits = {
            needs.max_objectives: type(member).__name__
            for member, needs in zip(self._members, each, strict=True)
        }
        most = min((limit for limit in limits if limit is not None), default=None)
        return Capabilities(
            min_objectives=max(needs.min_objectives for needs in each),
            max_objectives=most,
            alternative=f"another member than {limits[most]}, such as 'dms'",
            unordered_choices=all(needs.unordered_choices for needs in each),
            cached_outputs=any(needs.cached_outputs for needs in each),
            jacobian=any(needs.jacobian for needs in each),
            plans_by_budget=any(needs.plans_by_budget for needs in each),
            batch_option=self._POSITIONAL,
        )

    def check_options(self, counts: Counts) -> None:
        check_capacity(self.capacity, counts.objectives)
        for member in self._members:
            check_supported(member, counts)

    def batch_size(self, n: int) -> int:
        return max(member.batch_size(n) for member in self._members)

    def on_front(self, state: Any) -> Front:
        return state.archive.front
