"""A run's evaluations, gathered on the host."""

import copy

import numpy as np

_FIRST_ROWS = 32_768
# A full log grows by the first factor, or to the budget if that is within the second. Each time it is copied.
_GROWTH, _MAX_GROWTH = 4, 32


class Log:
    """Points and their outputs, in arrays that grow. A budget may be far larger than the run that uses it."""

    def __init__(self, variables: int, outputs: int, dtype: np.dtype, budget: int) -> None:
        rows = min(int(budget), _FIRST_ROWS)
        # The outputs are stored column by column, which is how a result reads them.
        self._x, self._values = np.empty((rows, variables), dtype), np.empty((outputs, rows), dtype).T
        self._count, self._budget = 0, int(budget)

    def __len__(self) -> int:
        return self._count

    def extend(self, x: np.ndarray, values: np.ndarray) -> None:
        end = self._count + len(x)
        if end > len(self._x):
            self._resize(self._budget if end <= self._budget <= _MAX_GROWTH * end else _GROWTH * end)
        self._x[self._count : end], self._values[self._count : end] = x, values
        self._count = end

    def points(self) -> np.ndarray:
        return self._x[: self._count]

    def values(self) -> np.ndarray:
        return self._values[: self._count]

    def emptied(self) -> "Log":
        return Log(self._x.shape[1], self._values.shape[1], self._x.dtype, self._budget)

    def copy(self) -> "Log":
        duplicate = copy.copy(self)
        duplicate._resize(self._count)
        return duplicate

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The points `(k, n)` and the outputs `(k, m + constraints)`."""
        if self._count < len(self._x):
            self._resize(self._count)
        return self._x, self._values

    def _resize(self, rows: int) -> None:
        x, values = (np.empty_like(old, shape=(rows, old.shape[1])) for old in (self._x, self._values))
        x[: self._count], values[: self._count] = self._x[: self._count], self._values[: self._count]
        self._x, self._values = x, values
