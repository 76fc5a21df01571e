"""The indicators by which a report can rank, and statistics that allow for a failed run's infinite value."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jdfo.core.errors import unknown_name

RATIO = "hypervolume_ratio"


class Indicator(NamedTuple):
    name: str  # its column in runs.csv
    words: str  # for a sentence
    heading: str  # for a narrow column
    higher_is_better: bool = False

    @property
    def title(self) -> str:
        return self.words[0].upper() + self.words[1:]

    @property
    def of_failure(self) -> float:
        """Its value for a run without a front."""
        return 0.0 if self.higher_is_better else np.inf

    @property
    def is_volume(self) -> bool:
        return self.name in (RATIO, "hypervolume")

    def costs(self, values: ArrayLike) -> np.ndarray:
        """The values, signed so that lower is better."""
        return np.multiply(values, -1.0 if self.higher_is_better else 1.0)


INDICATORS = {
    indicator.name: indicator
    for indicator in (
        Indicator(RATIO, "hypervolume ratio", "Ratio", higher_is_better=True),
        Indicator("hypervolume", "normalised hypervolume", "Hypervolume", higher_is_better=True),
        Indicator("gamma", "largest gap Γ", "Γ"),
        Indicator("delta", "unevenness Δ", "Δ"),
        Indicator("igd_plus", "IGD+", "IGD+"),
        Indicator("igd", "IGD", "IGD"),
        Indicator("gd", "GD", "GD"),
        Indicator("averaged_hausdorff", "averaged Hausdorff distance", "Hausdorff"),
        Indicator("additive_epsilon", "additive ε", "ε+"),
        Indicator("points", "number of points", "Points", higher_is_better=True),
    )
}


def find_indicator(name: object) -> Indicator:
    """In any letter case, with - for _, and + for _plus."""
    spelt = str(name).lower().replace("-", "_").replace("+", "_plus")
    if spelt not in INDICATORS:
        raise unknown_name("indicator", name, INDICATORS)
    return INDICATORS[spelt]


def quantiles(values: ArrayLike, shares: Sequence[float]) -> list[float]:
    """As NumPy's, which give NaN beside an infinity. Halfway between -inf and inf is 0."""
    sample = np.asarray(values, float)
    if np.isfinite(sample).all():
        return np.quantile(sample, shares).tolist()
    low, high = (np.quantile(sample, shares, method=method) for method in ("lower", "higher"))
    with np.errstate(invalid="ignore"):
        between = np.where(np.isfinite(high - low), np.quantile(sample, shares), low + high)
    return np.where(low == high, low, np.where(np.isnan(between), 0.0, between)).tolist()


def differences(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """`first - second`, in which two failures tie."""
    first, second = np.broadcast_arrays(np.asarray(first, float), np.asarray(second, float))
    return np.subtract(first, second, out=np.zeros(first.shape), where=first != second)
