"""SMS-EMOA."""

from dataclasses import replace
from typing import Any, ClassVar

from jax import Array

from jdfo.core.algorithm import Capabilities
from jdfo.core.options import number
from jdfo.parts.contributions import least_contributors
from jdfo.solvers.evolutionary._genetic import Genetic


class SMSEMOA(Genetic):
    """Selection by hypervolume, SMS-EMOA.

    It breeds as `NSGA2` does. From the front that fits only in part, it repeatedly removes the point with the
    least hypervolume contribution. Contributions are exact for up to three objectives, estimated for more.

    Args:
        reference_offset: How far the hypervolume's reference point lies beyond the worst values of that
            front, as a multiple of their range; without `scale`, in the objectives' own units.

    `NSGA2` and `Solver` have the remaining options. A tournament that dominance or rank does not decide is
    decided at random.

    Examples:
        >>> import jdfo
        >>> jdfo.minimize(jdfo.problems.get("SP1"), jdfo.SMSEMOA(population=20), budget=300).evaluations
        300

    References:
        Beume, Naujoks and Emmerich, SMS-EMOA: multiobjective selection based on dominated hypervolume,
        European Journal of Operational Research 181 (2007) 1653-1669.
    """

    reference_offset: Any = number(default=10.0, above=0)

    PAPER_OPTIONS: ClassVar[dict[str, Any]] = {
        "scale": False, "cache": False, "offspring": 1, "tournament": "none", "mutations": 1.0,
        "reference_offset": 1.0,
    }  # fmt: skip

    @property
    def capabilities(self) -> Capabilities:
        return replace(super().capabilities, any_order=True)

    def _merit(self, f: Array, ordinal: Array, rank: Array) -> Array:
        removed = least_contributors(f, ordinal, rank, self.population, self.reference_offset, self.scale)
        return (~removed).astype(f.dtype)
