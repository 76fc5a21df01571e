"""A run's failures by cause, and where in the space each cause lies."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from jdfo.drivers.report.variables import Variable, variables_of
from jdfo.drivers.results.result import Result

_MAX_CAUSES = 6  # the rarer ones are counted together
_MAX_TEXT = 160
_MIN_FAILURES = 5  # of a cause, to look for its region
_MAX_ROWS, _MAX_VALUES = 20_000, 2_000_000  # of the sample in which regions are sought
# A region is named if its likelihood-ratio statistic exceeds this, plus twice the logarithm of the number of
# regions that were tried.
_MIN_EVIDENCE = 6.0
_OUTPUT = "; the output ended with "
_NUMBER = re.compile(r"(?<![A-Za-z_])[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
_EXIT = re.compile(r"exit status \d+|[^;]*signal[^;]*")


class Cause(NamedTuple):
    text: str  # of one such failure
    rows: np.ndarray  # of the history


class Region(NamedTuple):
    """The part of one variable's range in which a cause is more frequent."""

    text: str
    column: int
    inside: tuple[int, int]  # how many of the evaluations there failed so, and of how many
    outside: tuple[int, int]
    evidence: float


def causes(result: Result) -> list[Cause]:
    """The most frequent first. Failures whose messages differ only in their numbers have one cause."""
    rows, reasons = np.flatnonzero(~result.history.ok), result.history.reason
    texts = {reason: _short(reason) for reason in {reasons[row] for row in rows}}
    keys = {reason: _key(text) for reason, text in texts.items()}
    key_of = [keys[reasons[row]] for row in rows]
    ranked = [key for key, _ in Counter(key_of).most_common()]
    named = ranked if len(ranked) <= _MAX_CAUSES else ranked[: _MAX_CAUSES - 1]
    positions = {key: i for i, key in enumerate(named)}
    group = np.array([positions.get(key, len(named)) for key in key_of], int)
    found = [Cause(texts[reasons[rows[group == i][-1]]], rows[group == i]) for i in range(len(named))]
    if len(named) < len(ranked):
        found.append(Cause(f"{len(ranked) - len(named):,} other causes", rows[group == len(named)]))
    return found


def _short(reason: str) -> str:
    """With only the last line of a program's output."""
    text, _, quoted = reason.partition(_OUTPUT)
    if last := quoted[1:-1].rpartition("\\n")[2].strip():
        text = f"{text}: {last}"
    text = "".join(c if c.isprintable() else " " for c in text)
    return text if len(text) <= _MAX_TEXT else f"{text[: _MAX_TEXT - 1]}…"


def _key(text: str) -> tuple[str, str]:
    """An exit status or a signal names a cause, unlike other numbers."""
    status = _EXIT.match(text)
    return status[0] if status else "", _NUMBER.sub("#", text)


def regions(result: Result, failed: np.ndarray) -> list[Region]:
    """For each variable that sets these rows apart from the successes, its best split. The clearest first."""
    history, variables = result.history, variables_of(result)
    if len(failed) < _MIN_FAILURES or not history.ok.any():
        return []
    is_failed = np.isin(np.arange(len(history.x)), failed)
    compared = np.flatnonzero(is_failed | history.ok)
    sample = compared[:: -(-len(compared) // min(_MAX_ROWS, _MAX_VALUES // len(variables) + 1))]
    needed, found = _MIN_EVIDENCE + 2 * np.log(len(sample) * len(variables)), []
    for variable in variables:
        values = history.x[:, variable.column]
        if (split := _best_split(variable, values[sample], is_failed[sample])) and split[0] > needed:
            evidence, low, high, text = split
            inside = (values >= low) & (values <= high)
            counts = [(int(is_failed[part].sum()), int(part.sum())) for part in (inside, ~inside)]
            found.append(Region(text, variable.column, counts[0], counts[1], evidence))
    return sorted(found, key=lambda region: -region.evidence)


def _best_split(
    variable: Variable, x: np.ndarray, failed: np.ndarray
) -> tuple[float, float, float, str] | None:
    """The evidence for the region, its ends, and its description."""
    values, level = np.unique(x, return_inverse=True)
    if len(values) < 2:
        return None
    hits, sizes = np.bincount(level, failed), np.bincount(level)
    if variable.is_unordered:
        evidence = _evidence(hits, sizes, failed)
        value = values[evidence.argmax()]
        return evidence.max(), value, value, f"{variable.name} is {variable.shown(value)}"
    below, above = (
        _evidence(hits[::way].cumsum()[:-1], sizes[::way].cumsum()[:-1], failed) for way in (1, -1)
    )
    if below.max() > above.max():
        value = values[below.argmax()]
        return below.max(), -np.inf, value, f"{variable.name} is at most {variable.shown(value)}"
    value = values[::-1][above.argmax()]
    return above.max(), value, np.inf, f"{variable.name} is at least {variable.shown(value)}"


def _evidence(hits: np.ndarray, sizes: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Twice the log-likelihood that a separate failure rate gains; 0 where that rate is the lower one."""

    def log_likelihood(k: np.ndarray, n: np.ndarray) -> np.ndarray:
        return sum(part * np.log(np.maximum(part, 1) / n) for part in (k, n - k))  # type: ignore[return-value]

    k, n = np.array(failed.sum()), np.array(len(failed))
    gain = log_likelihood(hits, sizes) + log_likelihood(k - hits, n - sizes) - log_likelihood(k, n)
    return np.where(hits * n > k * sizes, 2 * gain, 0)
