"""Measures of a front's quality, and profiles that compare solvers. All objectives are minimised.

These functions run on the host in float64 and do not import JAX. `masked` has versions for compiled code.
"""

from typing import TYPE_CHECKING

from jdfo.core.lazy import lazy_names
from jdfo.metrics._distances import additive_epsilon, averaged_hausdorff, gd, igd, igd_plus
from jdfo.metrics._dominance import nondominated, purity
from jdfo.metrics._hypervolume import hypervolume, hypervolume_contributions
from jdfo.metrics._normalisation import Normalisation
from jdfo.metrics._profiles import Profile, data_profile, performance_profile
from jdfo.metrics._progress import evaluations_to_hypervolume, evaluations_to_purity, hypervolume_curve
from jdfo.metrics._spread import delta, gamma

if TYPE_CHECKING:
    from jdfo.metrics import masked

__all__ = [
    "Normalisation", "Profile", "additive_epsilon", "averaged_hausdorff", "data_profile", "delta",
    "evaluations_to_hypervolume", "evaluations_to_purity", "gamma", "gd", "hypervolume",
    "hypervolume_contributions", "hypervolume_curve", "igd", "igd_plus", "masked", "nondominated",
    "performance_profile", "purity",
]  # fmt: skip
__getattr__, __dir__ = lazy_names(__name__, __all__, {})
