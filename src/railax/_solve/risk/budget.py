"""The risk that is allowed, and how much of it a timetable runs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray
from scipy.special import ndtr, ndtri

from railax._errors import ScenarioError
from railax._problem.case import Case
from railax._railway.scenario import Scenario
from railax._solution.details import case_of, details
from railax._solution.records import RiskBudget
from railax._solution.solution import Solution
from railax._solve.risk.errors import Drift, Thetas, Union, errors_of, scores, union
from railax._timetable.order import ByGap
from railax._validation import arguments

_RAREST = 1e-15  # the lowest risk that may be asked for
_NEGLIGIBLE = 1e-3  # the share of the risk that all the remote gaps may run together


class Exposure(NamedTuple):
    """A timetable's gaps under timing errors, and the risk that they run."""

    gap: ByGap
    deviation: ByGap  # the standard deviation of each gap
    chances: ByGap  # the probability that each gap is negative
    remote: ByGap  # the seconds beyond which a gap's risk is negligible
    watched: Bool[ndarray, " gaps"]  # the gaps that are below `remote`, or were in a past round
    theta: Thetas
    union: Union  # the probability that any gap is negative

    @property
    def decay_length(self) -> ByGap:
        """Roughly, the seconds by which each gap must grow for its density at zero to fall by e."""
        total = self.gap.clip(0) + self.deviation
        return np.divide(self.deviation**2, total, out=0 * total, where=total > 0)


class Budget(NamedTuple):
    """The probability of a violation that is allowed, and the errors under which it counts."""

    probability: float
    drift: Drift

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        risk: float | None,
        theta: float | Sequence[float] | None,
        deviation: float | None,
    ) -> "Budget":
        """Check a caller's arguments, and make the budget that they describe."""
        if risk is None:
            raise ScenarioError(
                "theta and deviation size the buffers for a risk, so give risk too."
            )
        wanted = f"a probability of at least {_RAREST:g} and below 1, such as 0.05"
        probability = arguments.number("risk", risk, wanted, _RAREST, 1)
        if theta is None and deviation is None:
            raise ScenarioError(
                "a risk needs the size of the timing errors: give theta or deviation."
            )
        if scenario.separation is not None and scenario.separation.active != "auto":
            raise ScenarioError(
                'a risk needs every gap to be at least its buffer: set separation.active to "auto".'
            )
        return cls(probability, Drift.of(theta, deviation, len(scenario.trains)))

    @classmethod
    def of_solution(cls, risk: RiskBudget) -> "Budget":
        """Return the budget for which a solution was found."""
        theta = np.array(risk.theta) if risk.deviation is None else None
        return cls(risk.asked, Drift(theta, risk.deviation))

    def admits(self, exposure: Exposure) -> bool:
        """Return whether the risk of an exposure is all but sure to be within the budget."""
        return exposure.union.bound <= self.probability

    def exposure(
        self, case: Case, time: Float[ndarray, " some"], last: Exposure | None = None
    ) -> Exposure:
        """Work out a case's exposure at these times of its events.

        A gap that only places a floating train is taken to be remote. The gaps that the `last`
        exposure watched stay watched.
        """
        gap = case.graph.gap_seconds(time)
        return self._exposure(case, time, np.where(places_floating_train(case), np.inf, gap), last)

    def exposure_of(self, solution: Solution) -> Exposure:
        """Work out the exposure of a solution just as it stands."""
        gap = np.array([gap.gap for gap in solution.separation], float)
        return self._exposure(case_of(solution), details(solution).departure, gap)

    def as_placed(self, exposure: Exposure, solution: Solution) -> Exposure:
        """Work out an exposure's risk again, with the floating trains where a solution put them.

        The exposure took each gap that only places such a train to be just remote, and it may be
        wider.
        """
        case, gap = details(solution).case, np.array([each.gap for each in solution.separation])
        if not places_floating_train(case).any():
            return exposure
        gap = np.where(places_floating_train(case), np.maximum(gap, exposure.gap), exposure.gap)
        every = np.ones(len(gap), bool)
        errors = errors_of(case.graph, details(solution).departure, gap, exposure.theta, every)
        return exposure._replace(union=union(errors, exposure.watched))

    def report_use(self, exposure: Exposure) -> RiskBudget:
        """Say how much of the budget an exposure uses, for the solution's `risk`."""
        theta = tuple(exposure.theta.tolist())
        probability, error = exposure.union.probability, exposure.union.standard_error
        return RiskBudget(self.probability, probability, error, theta, self.drift.deviation)

    def _exposure(
        self, case: Case, time: Float[ndarray, " some"], gap: ByGap, last: Exposure | None = None
    ) -> Exposure:
        """Work out the exposure of these gaps at these times. An infinite gap counts as remote."""
        theta = self.drift.thetas(case.passages, time)
        errors = errors_of(case.graph, time, gap, theta, np.ones(len(gap), bool))
        remote_score = -ndtri(_NEGLIGIBLE * self.probability / max(len(gap), 1))
        watched = (scores(errors) < remote_score) | (last.watched if last else False)
        deviation = errors.gap_deviation
        remote = remote_score * deviation
        gap = np.where(np.isinf(gap), remote, gap)
        errors = errors._replace(gap=gap)
        chances = ndtr(-scores(errors))
        return Exposure(gap, deviation, chances, remote, watched, theta, union(errors, watched))


def places_floating_train(case: Case) -> Bool[ndarray, " gaps"]:
    """Flag the gaps that only place a floating train, and so cost nothing to widen."""
    return ~case.layout.groups.is_within[case.graph.headway]
