"""A solution that covers only the rest of each unfinished run."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from railax._errors import ScenarioError
from railax._problem.case import Case
from railax._problem.engines import ConstantSpeed
from railax._problem.gaps import Gaps
from railax._problem.layout import Layout, lay_out
from railax._problem.passages import Passages, Some
from railax._railway.scenario import Scenario
from railax._solution.cautions import missed_meetings
from railax._solution.meetings import Encounter, encounters
from railax._solution.reading import read_accounts, read_gaps, read_runs, read_solver
from railax._solution.records import Gap, History, Passing, SolverStats
from railax._solution.solution import Solution
from railax._studies.replanning.rules import Numbers
from railax._studies.replanning.service import Plan, Service
from railax._studies.replanning.situation import Situation
from railax._studies.replanning.trial import Trial


@dataclass(frozen=True, repr=False)
class Remainder(Solution):
    """Its scenario has the unfinished trains, whole, and so have its layout and its passing times.
    Its runs, its path and its gaps have only what is still ahead."""

    _service: Service = field(compare=False, kw_only=True)
    _plan: Plan = field(compare=False, kw_only=True)

    @property
    def cost(self) -> float:
        return super().cost if self.trains else 0.0

    @property
    def energy_kwh(self) -> float | None:
        return super().energy_kwh if self.trains else self._service.solution.energy_kwh and 0.0

    def _repr_html_(self) -> str:
        return super()._repr_html_() if self.trains else "<p>Every train has finished.</p>"

    @property
    def _since(self) -> float:
        return self._plan.since

    def _missed_meetings(self) -> Iterator[str]:
        separation = self.scenario.separation
        if separation is not None and separation.meetings:
            found = encounters(self.scenario, self._layout, self._passing.departure)
            yield from missed_meetings(separation.meetings, found)

    @cached_property
    def _encounters(self) -> list[Encounter]:
        """Those that neither train has left behind."""
        if not self.trains:
            return []
        time, passages = self._passing.departure, self._layout.passages

        def is_ahead(meeting: Encounter, train: int) -> bool:
            exit = meeting.place[int(passages.heading[train] > 0)]
            if exit not in passages.itineraries[train].points:
                return True
            return time[passages.at(np.array([train]), np.array([exit]))].item() > self._since

        found = encounters(self.scenario, self._layout, time)
        return [each for each in found if all(is_ahead(each, k) for k in each.trains)]

    def _case(self, scenario: Scenario | None = None, separated: bool = True) -> Case:
        raise ScenarioError("this needs whole runs, and a re-plan has only the rest of each.")


class _Fleet(NamedTuple):
    """The unfinished trains, and the numbers there of the service's own."""

    scenario: Scenario
    layout: Layout
    kept: Some  # passages
    passage: Int[ndarray, " passages"]
    leg: Int[ndarray, " legs"]
    occupation: Int[ndarray, " occupations"]


def _fleet(service: Service, running: Bool[ndarray, " trains"]) -> _Fleet:
    whole, trains, layout = service.passages, np.flatnonzero(running).tolist(), service.case.layout
    passages = Passages(tuple(whole.itineraries[k] for k in trains))
    owners = whole.train, whole.train[whole.legs[0]], layout.gaps.occupancy.train
    return _Fleet(
        _scenario(service.case.scenario, trains),
        lay_out(passages, layout.sequencing, ConstantSpeed(), False, False, None, None),
        np.flatnonzero(running[whole.train]),
        *(np.cumsum(running[each]) - 1 for each in owners),
    )


def _scenario(whole: Scenario, trains: list[int]) -> Scenario:
    own, separation = tuple(whole.trains[k] for k in trains), whole.separation
    if separation is not None:
        names, buffer = {train.name for train in own}, separation.buffer
        if isinstance(buffer, tuple) and buffer:
            buffer = tuple(buffer[min(k, len(buffer) - 1)] for k in trains[:-1])
        meetings = tuple(each for each in separation.meetings if names.issuperset(each.trains))
        separation = replace(separation, buffer=buffer, meetings=meetings)
    return replace(whole, trains=own, separation=separation)


def read_remainder(trial: Trial, best_at: float | None, seconds: float) -> Remainder:
    (outlook, _, rest, case, *_), motion, time = trial.posed, trial.motion, trial.time
    situation, running = outlook.situation, outlook.situation.running
    service, whole = situation.service, situation.service.passages
    fleet = service.remembered(running.tobytes(), lambda: _fleet(service, running))
    passages, table, count = fleet.layout.passages, service.timetable, len(whole)

    ahead, plan = ~situation.past[:count], trial.plan._replace(best_at=best_at)
    columns = (
        service.solution._passing.position,
        time[whole.arrival],
        time,
        plan.speed,
        plan.time_price,
    )
    passing = Passing._make(each[fleet.kept] for each in columns)
    prices = trial.price / case.parameters.weight.mean()  # in the cost of the unfinished trains
    price = np.bincount(table.passage, prices[: len(table.event)], count)[fleet.kept]

    path, advice = plan.path, motion.advice
    journeys = (time[whole.last] - np.maximum(time[whole.first], situation.now))[rest.trains]
    shown = passages.named[ahead[fleet.kept][passages.named]]
    accounts = read_accounts(fleet.scenario, motion.works, journeys)
    gaps, separation = _reported(trial, fleet, prices)
    return Remainder(
        fleet.scenario,
        read_runs(fleet.scenario, passages, shown, passing, price, advice, accounts),
        separation,
        *read_solver(case, trial.outcome, seconds),
        service.case.engine,
        replace(fleet.layout, gaps=gaps, separated=True),
        path._replace(leg=fleet.leg[path.leg]),
        passing,
        _service=service,
        _plan=plan,
    )


def _reported(trial: Trial, fleet: _Fleet, prices: Numbers) -> tuple[Gaps, tuple[Gap, ...]]:
    """A gap is, while both its trains are running and one of its two times is ahead."""
    (situation, rules, *_), time = trial.posed.outlook, trial.time
    gaps, past, whole = rules.gaps, situation.past, situation.service.passages
    told = situation.running[gaps.trains(whole)].all(axis=0)
    told &= ~(past[gaps.leader] & past[gaps.follower])
    seconds = gaps.seconds(time, rules.buffer - rules.least[rules.on_gaps])
    own = Gaps(
        fleet.passage[gaps.leader[told]],
        fleet.passage[gaps.follower[told]],
        gaps.point[told],
        gaps.repeat[told],
        gaps.active[told],
        False,
        fleet.layout.gaps.occupancy,
        fleet.occupation[gaps.occupations[:, told]],
    )
    figures = (each[told] for each in (seconds, prices[rules.on_gaps], rules.buffer))
    return own, read_gaps(fleet.scenario, fleet.layout.passages, own, *figures)


def nothing_left(situation: Situation, seconds: float) -> Remainder:
    """Once every train has finished."""
    service, first = situation.service, situation.service.solution
    plan = situation.next_plan._replace(path=situation.plan.path.take(slice(0)))
    stats = SolverStats(0, seconds, 0.0, first.solver.engine, "newton")
    return Remainder(
        _scenario(service.case.scenario, []),
        (),
        (),
        stats._with(orders=0, optimality_gap=0.0),
        History(np.zeros(0), np.zeros(0)),
        first._engine,
        first._layout,
        plan.path,
        first._passing,
        _service=service,
        _plan=plan,
    )
