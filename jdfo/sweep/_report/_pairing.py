"""Matching the runs of different solvers on a problem, for paired comparisons."""

from collections.abc import Sequence

from jdfo.sweep._runs import Run


def match_runs(first: Sequence[Run], second: Sequence[Run]) -> dict[int, int]:
    """Indices of `first` to indices of `second`, each used once: by seed and start, and the rest in order."""
    indices = {(run.seed, run.start): index for index, run in enumerate(second)}
    equal = {i: indices[key] for i, run in enumerate(first) if (key := (run.seed, run.start)) in indices}
    spare_first = [index for index in range(len(first)) if index not in equal]
    spare_second = sorted(set(range(len(second))) - set(equal.values()))
    return equal | dict(zip(spare_first, spare_second, strict=False))


def matched_sets(groups: Sequence[Sequence[Run]]) -> list[tuple[int, ...]]:
    """Tuples with one index into each group. Every run is used, and a smaller group's runs are reused."""
    largest = max(groups, key=len)
    columns = []
    for group in groups:
        partner = match_runs(largest, group)
        alone = [index for index in range(len(largest)) if index not in partner]
        partner |= {index: turn % len(group) for turn, index in enumerate(alone)}
        columns.append([partner[index] for index in range(len(largest))])
    return list(zip(*columns, strict=True))
