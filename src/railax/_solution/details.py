"""The part of a `Solution` that only railax reads: its case, and its runs as arrays.

Users see none of this. Other modules reach it through `details`, and never by a private field.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

from railax._errors import ScenarioError
from railax._numerics.memo import Memo
from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._problem.state import Plan, Trajectory
from railax._railway.scenario import Scenario
from railax._solution.meetings import Encounter, encounters
from railax._solution.records import Account, fields_on_demand
from railax._timetable.graph import EventGraph
from railax._timetable.order import Gaps
from railax._timetable.passages import Passages

if TYPE_CHECKING:
    from railax._solution.metering import Metering
    from railax._solution.solution import Solution

_ByPassage = Float[ndarray, " passages"]


@fields_on_demand("trajectory")
@dataclass(frozen=True, eq=False)
class Details:
    """The arrays behind a solution, and where it came from.

    In a re-plan the case and the trajectory's times have the unfinished trains, whole. The gaps and
    the trajectory's path have only what is still ahead.

    Attributes:
        case: The case that was solved.
        trajectory: The trains' runs.
        accounts: Each train's energy, which is known before its run is read.
        may_creep: Whether each train may slow to a walking pace. Only the advice of those trains
            need be fitted to look for a warning.
        warm_start: What a later solve of a similar case can reuse.
        running_cost: The part of the cost that is the user's own running cost, in J/kg.
        unrounded: The optimum that was rounded to give this solution, if one was.
        unmoved: The scenario from which the solution's `moves` count.
        service: In a re-plan, the case of the whole service and its new plan.
        memo: A cache for what other modules work out from the solution.
    """

    case: Case
    trajectory: Trajectory
    accounts: Sequence[Account]
    may_creep: Bool[ndarray, " trains"]
    warm_start: WarmStart | None = None
    running_cost: float = 0.0
    unrounded: "Solution | None" = None
    unmoved: Scenario | None = None
    service: tuple[Case, Plan] | None = None
    memo: Memo = field(init=False, default_factory=lambda: Memo(4))

    @property
    def graph(self) -> EventGraph:
        return self.case.graph

    @property
    def passages(self) -> Passages:
        return self.case.passages

    @property
    def gaps(self) -> Gaps:
        return self.case.gaps

    @property
    def is_replan(self) -> bool:
        """Whether the solution is a re-plan, and so has only the rest of each run."""
        return self.service is not None

    @property
    def since(self) -> float:
        """The moment from which the solution covers the runs. Only a re-plan's is finite."""
        return -math.inf if self.service is None else self.service[1].since

    @property
    def departure(self) -> _ByPassage:
        """The time at which each passage is left or passed."""
        return self.trajectory.time[: len(self.passages)]

    @property
    def position(self) -> _ByPassage:
        """The position of each passage on the line, with no minus zero."""
        return self.case.position * self.passages.heading[self.passages.train] + 0.0

    @cached_property
    def metering(self) -> "Metering":
        """The runs at the meter, for a scenario with a supply or a tariff."""
        from railax._solution.metering import Metering  # which most solves need not import

        return Metering.of(self)

    @cached_property
    def all_encounters(self) -> list[Encounter]:
        """The crossings and the overtakings of the whole runs, in order of time."""
        return encounters(self.case, self.departure) if len(self.accounts) else []

    @property
    def encounters(self) -> list[Encounter]:
        """The meetings that neither train has left behind."""
        if not self.is_replan:
            return self.all_encounters
        return [
            each
            for each in self.all_encounters
            if all(self._is_ahead(each, train) for train in each.trains)
        ]

    def _is_ahead(self, meeting: Encounter, train: int) -> bool:
        """Return whether a train has yet to leave the place of a meeting."""
        start, end = meeting.place
        exit = end if self.passages.heading[train] > 0 else start
        if exit not in self.passages.itineraries[train].points:
            return True
        passage = self.passages.at(np.array([train]), np.array([exit])).item()
        return bool(self.departure[passage] > self.since)


def details(solution: "Solution") -> Details:
    """Return the arrays behind a solution."""
    return solution._details


def with_details(solution: "Solution", **changes: Any) -> "Solution":
    """Return a solution with some fields of its `Details` changed."""
    return dataclasses.replace(solution, _details=dataclasses.replace(details(solution), **changes))


def unrounded(solution: "Solution") -> "Solution":
    """Return the optimum that was rounded to give a solution, or else the solution itself."""
    return details(solution).unrounded or solution


def require_whole_runs(solution: "Solution", study: str) -> None:
    """Refuse a re-plan, with a message that names the `study` that was asked for."""
    if details(solution).is_replan:
        raise ScenarioError(f"{study} needs whole runs, and a re-plan has only the rest of each.")


def case_of(solution: "Solution", scenario: Scenario | None = None, separated: bool = True) -> Case:
    """Make a case with a solution's engine, order, costs and buffers, for its scenario or another.

    Raise `ScenarioError` for a re-plan.
    """
    require_whole_runs(solution, "this")
    old, scenario = details(solution).case, scenario or solution.scenario
    order, padding = old.graph.order, old.padding
    case = Case.of(scenario, old.engine, separated=separated, order=order, padding=padding)
    case = dataclasses.replace(case, running_cost=old.running_cost)
    if solution.risk is None:
        return case
    return case.with_buffers(np.array([gap.buffer for gap in solution.separation], float))
