"""Sweeps: solvers × problems × seeds into a folder, and a report on it."""

from typing import TYPE_CHECKING

from jdfo.core.lazy import lazy_names

if TYPE_CHECKING:
    from jdfo.sweep._folder import Sweep, load
    from jdfo.sweep._imported import add_front
    from jdfo.sweep._report import report
    from jdfo.sweep._runner import run
    from jdfo.sweep._runs import Run

__all__ = ["Run", "Sweep", "add_front", "load", "report", "run"]

# Loaded on first use: reading a folder needs no JAX, and running a sweep needs no Matplotlib.
_HOMES = {
    "_folder": ["Sweep", "load"],
    "_imported": ["add_front"],
    "_report": ["report"],
    "_runner": ["run"],
    "_runs": ["Run"],
}
__getattr__, __dir__ = lazy_names(__name__, __all__, _HOMES)
