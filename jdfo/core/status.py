"""Why a run ended."""

import enum


class Status(enum.IntEnum):
    """Whether a run has ended, and why. A state holds it as an integer, which equals one of these members."""

    RUNNING = 0
    BUDGET_SPENT = 1
    CONVERGED = 2
    NO_NEW_POINTS = 3
    NO_FEASIBLE_POINT = 4
    ALL_FAILED = 5
    INTERRUPTED = 6
    STOPPED = 7
    MAX_TIME = 8
    PATIENCE = 9
    CALLBACK = 10
    UNKNOWN = 11

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


ADVICE = {
    Status.RUNNING: "The run has not ended.",
    Status.BUDGET_SPENT: "The budget is spent. A larger one may improve the front.",
    Status.CONVERGED: (
        "The solver converged with budget left: every step is below min_step. "
        "To look further, try another seed or start, or the solver 'multiglods'."
    ),
    Status.NO_NEW_POINTS: (
        "The run ended with budget left, because the solver finds no new point to evaluate: "
        "those it proposes are already evaluated, outside the bounds or refused by `feasible`."
    ),
    Status.NO_FEASIBLE_POINT: (
        "No feasible point was found, so the front is empty. `least_infeasible` holds the closest ones. "
        "Check the constraints' signs (feasible means g <= 0), give a feasible x0, "
        "or raise the budget."
    ),
    Status.ALL_FAILED: (
        "Every evaluation failed (`history.reason` says how), so the front is empty. "
        "Call the function on a row of `history.x`, and give an x0 where it works."
    ),
    Status.INTERRUPTED: "The run was interrupted. The result holds every evaluation made until then.",
    Status.STOPPED: "The run could not go on. The result holds every evaluation made until then.",
    Status.MAX_TIME: "The run reached max_time with budget left. More time may improve the front.",
    Status.PATIENCE: (
        "The run ended with budget left, because its last `patience` evaluations gave no noticeable gain in "
        "hypervolume. To look further, raise patience, or try another seed or solver."
    ),
    Status.CALLBACK: "The callback ended the run with budget left.",
    Status.UNKNOWN: "The run's files do not say whether it has ended, or why.",
}
ALL_REFUSED = (
    "`feasible` refused every point that the solver proposed, so nothing was evaluated. Give an x0 that "
    "passes it, or narrow the bounds. Or return the test's value as a constraint, jdfo.Output(f, g), which "
    "shows the solver where to look."
)
