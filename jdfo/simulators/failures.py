"""Detecting a black box that is broken everywhere, as opposed to one that fails in part of the box."""

from collections import Counter

from jdfo.core.errors import InputError
from jdfo.simulators.function import INVALID_OUTPUT
from jdfo.simulators.outcome import Outcome

# Before any call has given a well-formed output, the run stops after this many failures of one kind.
_MAX_BUGS, _MAX_FAILURES = 5, 50
# A resumed run may just be in a bad region, so only likely bugs stop it.
_MAX_BUGS_WHEN_RESUMED = 20


class FailureMonitor:
    """Give it the outcomes in the order of asking, so that the order in which they finish does not matter."""

    def __init__(self, resumed: bool) -> None:
        self.has_output = False  # whether any call has given a well-formed output
        self._resumed = resumed  # from a journal that holds successes
        self._failures: Counter[str] = Counter()
        self._last: Outcome | None = None

    def error_after(self, outcome: Outcome) -> BaseException | None:
        """The error to stop the run with, if the limit on failures is reached."""
        if self.has_output or not outcome.kind:
            self.has_output = True
            return None
        self._failures[outcome.kind] += 1
        self._last = outcome
        limit: float = _MAX_BUGS if outcome.bug else _MAX_FAILURES
        if self._resumed:
            limit = _MAX_BUGS_WHEN_RESUMED if outcome.bug else float("inf")
        elif outcome.kind == INVALID_OUTPUT:
            limit = 1
        return self._error(outcome) if self._failures[outcome.kind] >= limit else None

    @property
    def suspects_bug(self) -> bool:
        return self.error_at_the_end() is not None and self._last is not None and self._last.bug

    def error_at_the_end(self) -> BaseException | None:
        """The error for a run whose budget was too small for the failures to reach their limit."""
        last = self._last
        if last is None or self.has_output or self._resumed or len(self._failures) > 1:
            return None
        return self._error(last) if last.bug or last.exception else None

    def _error(self, outcome: Outcome) -> BaseException:
        if outcome.exception is not None:
            return outcome.exception.error
        output = f" Its output ended with:\n{outcome.output}\n" if outcome.output else " "
        return InputError(
            f"No evaluation has worked, and {self._failures[outcome.kind]} failed the same way: "
            f"{outcome.reason}.{output}Test the black box on one point. If it works only in part of the "
            "box, give a starting point there."
        )
