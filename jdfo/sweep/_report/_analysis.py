"""All of a report's numbers: the scores on each problem, and the summaries across problems."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jdfo import metrics
from jdfo.sweep._report._friedman import FriedmanTest, friedman_test
from jdfo.sweep._report._indicators import INDICATORS
from jdfo.sweep._report._problem_scores import PURITY_TOLERANCES, ProblemScores
from jdfo.sweep._report._problem_tests import ProblemTest, problem_tests
from jdfo.sweep._report._ranking import RankingRow, median_costs, ranking
from jdfo.sweep._report._run_scores import HYPERVOLUME_TOLERANCES
from jdfo.sweep._report._scope import ReportScope
from jdfo.sweep._report._significance import PairedTest, paired_tests

# For each solver, the x at which its step function changes, and the value from each x on.
StepFunctions = dict[str, tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Analysis:
    scope: ReportScope
    problem_scores: dict[str, ProblemScores]

    @cached_property
    def ranking_rows(self) -> list[RankingRow]:
        return ranking(self.scope, self.problem_scores)

    @cached_property
    def solvers(self) -> list[str]:
        """The solvers that have runs, best first."""
        return [row.solver for row in self.ranking_rows]

    @cached_property
    def tests(self) -> list[PairedTest]:
        return paired_tests(self.solvers, self.problem_scores, self.scope.scoring.indicator)

    @property
    def against(self) -> str:
        """The solver that the others are tested against on each problem."""
        return self.scope.scoring.against or self.solvers[0]

    @cached_property
    def problem_tests(self) -> dict[str, dict[str, ProblemTest]]:
        """By problem and then solver."""
        return {
            p: problem_tests(p, scored.by_solver, self.against) for p, scored in self.problem_scores.items()
        }

    @cached_property
    def friedman(self) -> FriedmanTest | None:
        """None with one ranked solver, or one compared problem."""
        costs = median_costs(self.scope, self.problem_scores)
        return friedman_test(self.scope.ranked, costs) if min(costs.shape) > 1 else None

    @cached_property
    def _compared(self) -> list[ProblemScores]:
        return [self.problem_scores[problem] for problem in self.scope.compared]

    @cached_property
    def approximated(self) -> list[str]:
        """The problems whose hypervolumes are estimates."""
        return [problem for problem, scores in self.problem_scores.items() if scores.reference.approximate]

    def is_approximate(self, problems: Iterable[str]) -> bool:
        return not set(self.approximated).isdisjoint(problems)

    def purities(self, solver: str, rival: str, share: str) -> list[float]:
        """The solver's purity against the rival, on each problem that both have run."""
        pair = solver, rival
        return [p.purity[pair][share] for p in self.problem_scores.values() if pair in p.purity]

    def mean_purity(self, solver: str, rival: str, share: str) -> float | None:
        values = self.purities(solver, rival, share)
        return float(np.mean(values)) if values else None

    def performance_profile(self, indicator: str) -> StepFunctions:
        solvers = self.scope.ranked
        medians = np.array([[p.by_solver[s].median(indicator) for s in solvers] for p in self._compared])
        # The additive ε is negative for a front that is beyond the whole sample of the true one.
        costs = _as_costs(medians) if INDICATORS[indicator].higher_is_better else np.maximum(medians, 0)
        return _step_functions(solvers, metrics.performance_profile(costs))

    def purity_profile(self, a: str, b: str, share: str) -> StepFunctions:
        purities = np.column_stack([self.purities(a, b, share), self.purities(b, a, share)])
        return _step_functions([a, b], metrics.performance_profile(_as_costs(purities)))

    def data_profiles(self, kind: str) -> dict[float, StepFunctions]:
        """By tolerance. `kind` is "purity" or "hypervolume"."""
        solvers, by_purity = self.scope.with_history, kind == "purity"
        needed = np.array([
            [p.evaluations_to_purity[s] if by_purity else p.by_solver[s].solved_after() for s in solvers]
            for p in self._compared
        ])  # fmt: skip
        tolerances = PURITY_TOLERANCES if by_purity else HYPERVOLUME_TOLERANCES
        return {
            tolerance: _step_functions(solvers, metrics.data_profile(needed[:, :, i]))
            for i, tolerance in enumerate(tolerances if solvers else ())
        }

    def median_curves(self) -> dict[str, np.ndarray]:
        """For each solver with histories, `(compared problems, checkpoints)`."""
        bands = {s: [p.by_solver[s].band() for p in self._compared] for s in self.scope.with_history}
        return {solver: np.array(each)[:, 1] for solver, each in bands.items()}


def _as_costs(merits: np.ndarray) -> np.ndarray:
    """Reciprocals of values for which higher is better. 0 becomes inf, a failure."""
    return np.divide(1, merits, out=np.full(merits.shape, np.inf), where=merits > 0)


def _step_functions(solvers: list[str], profile: metrics.Profile) -> StepFunctions:
    changes = np.diff(profile.share, prepend=-1) != 0
    return {s: (profile.x[changes[i]], profile.share[i, changes[i]]) for i, s in enumerate(solvers)}
