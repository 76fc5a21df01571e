"""What a result knows of its problem and its settings."""

from typing import NamedTuple

import numpy as np

from jdfo.core.columns import Columns
from jdfo.core.output import DEFAULT_TOLERANCE


class RunFacts(NamedTuple):
    """Plain values, so that they can be stored. Files of an earlier release lack those with a default."""

    title: str
    solver: str
    maximize: tuple[bool, ...]
    lower: np.ndarray  # infinite where there is no bound, or it is not known
    upper: np.ndarray
    starts: np.ndarray  # the user's, `(k, n)`
    tolerance: float = DEFAULT_TOLERANCE
    integer_columns: tuple[int, ...] = ()
    budget: int | None = None
    rules: tuple[str, ...] = ()  # the texts of `require`
    stochastic: bool = False
    jacobians: int = 0
    kept_folders: str | None = None  # where a program's calls keep their folders
    number_column: str | None = None  # the recorded output that holds those folders' numbers

    @property
    def signs(self) -> np.ndarray:
        return np.where(self.maximize, -1, 1)

    def minimised(self, f: np.ndarray) -> np.ndarray:
        return np.where(self.maximize, -f, f) if any(self.maximize) else f

    def with_whole_numbers(self, table: Columns) -> Columns:
        """With the numbers of a program's kept folders as 7, not 7.0. A known point may have none."""
        if (name := self.number_column) is None or name not in table or table[name].dtype != float:
            return table
        whole = ["" if np.isnan(each) else f"{each:.0f}" for each in table[name]]
        return table | {name: np.array(whole, object)}
