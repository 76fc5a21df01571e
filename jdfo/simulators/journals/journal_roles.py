"""A journal's entries under other objectives and limits than those of their runs."""

import math
from collections.abc import Sequence

import numpy as np

from jdfo.core.named_outputs import NamedOutputs, Record
from jdfo.files.tables.layout import has_marker
from jdfo.simulators.journals.journal_format import JournalContents, JournalEntry, roles_in
from jdfo.simulators.outcome import Outcome
from jdfo.simulators.roles import raw_outputs

_WHO = "The journal has"


def recomputed(
    contents: JournalContents, outputs: NamedOutputs, markers: Sequence[float]
) -> tuple[list[JournalEntry], np.ndarray]:
    """The entries with these objectives and limits, and which of them lack an output for that."""
    assert contents.problem is not None
    usual = roles_in(contents.problem).outputs
    by_run = {number: run.roles.outputs for number, run in enumerate(contents.runs, 1)}
    entries, lacking = list(contents.entries), np.zeros(len(contents.entries), bool)
    changed = {run for run in {entry.run for entry in entries} if by_run.get(run, usual) != outputs}
    for row, entry in enumerate(entries if changed else ()):
        if entry.run in changed:
            outcome, lacking[row] = _with_roles(entry.outcome, by_run.get(entry.run, usual), outputs, markers)
            entries[row] = entry._replace(outcome=outcome)
    return entries, lacking


def _with_roles(
    outcome: Outcome, old: NamedOutputs, new: NamedOutputs, markers: Sequence[float]
) -> tuple[Outcome, bool]:
    """The outcome, and whether it lacks a number that is now needed."""
    record = outcome.record or {}
    if not outcome.reason and not record.keys() >= set(old.required):
        record = {name: float(value) for name, value in raw_outputs(old, outcome.values).items()} | record
    usable = {name for name in (*old.required, *new.required) if _is_usable(record.get(name), markers)}
    failure = outcome._replace(values=np.full(sum(new.counts), np.nan), record=record or None)
    missing = missing_outputs(record, new)
    if outcome.reason and (usable >= set(old.required) or not usable):
        return failure, False  # the call itself failed
    if not usable >= set(new.required) - missing:  # it fails on an output that is needed
        values = failure.values if outcome.reason or missing else new.values(record, _WHO)
        return failure._replace(values=failure.values if np.isfinite(values).all() else values), False
    if missing:
        return failure, outcome.ok or bool(usable)
    return outcome._replace(values=new.values(record, _WHO), reason="", record=record), False


def _is_usable(value: float | str | None, markers: Sequence[float]) -> bool:
    return (
        isinstance(value, float) and math.isfinite(value) and not has_marker(np.array([[value]]), markers)[0]
    )


def missing_outputs(record: Record, outputs: NamedOutputs) -> set[str]:
    """The needed outputs that the record does not have, or has as text."""
    return {name for name in outputs.required if isinstance(record.get(name, ""), str)}
