"""What stays the same from one plan to the next."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._problem.case import Case, EventTimes
from railax._problem.gaps import Sequencing
from railax._problem.layout import lay_out
from railax._problem.order import Order
from railax._problem.parameters import Parameters
from railax._problem.passages import Passages
from railax._solution.solution import Solution
from railax._solve.order.horizon import Chain
from railax._studies.replanning.blocks import Blocks
from railax._studies.replanning.drivers import driver_for
from railax._studies.replanning.drivers.driver import Driver, Path
from railax._studies.replanning.timetable import Timetable

_MOST_KEPT = 64
_Kept = TypeVar("_Kept")

ByPassage = Float[ndarray, " passages"]
ByTrain = Float[ndarray, " trains"]


class Plan(NamedTuple):
    """Every train's whole run: as it has gone, and as it is to go."""

    time: EventTimes
    speed: ByPassage
    time_price: ByPassage
    path: Path  # from `since` on, in the legs of the whole runs
    order: Order | None
    since: float
    ready: ByTrain  # when each could first move
    lag: ByTrain  # how far behind the first plan each was then, roughly
    halts: frozenset[int]  # the trains that come to rest between two stops
    cuts: Int[ndarray, " cuts"]  # the passages at which its solver cut the runs
    best_at: float | None  # the price of lateness at which it is an optimum, or else NaN


@dataclass(frozen=True, eq=False)
class Service:
    """Its case has the whole runs, with no cycle and no gaps, and trains may wait at any stop."""

    solution: Solution  # the first
    case: Case
    _memo: dict[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, solution: Solution) -> "Service":
        if (service := vars(solution).get("_service")) is None:
            scenario, engine = solution.scenario, solution._engine
            if (separation := scenario.separation) is not None:
                scenario = replace(
                    scenario, separation=replace(separation, cycle=None, active="auto")
                )
            itineraries = solution._layout.passages.itineraries
            passages = Passages(tuple(each._replace(may_wait=True) for each in itineraries))
            sequencing = Sequencing.of(scenario, None)
            layout = lay_out(passages, sequencing, engine, False, False, None, None)
            parameters = Parameters.of(scenario, passages, layout.gaps)
            case = Case(scenario, engine, layout, parameters)
            service = vars(solution)["_service"] = cls(solution, case)
        return service

    @property
    def passages(self) -> Passages:
        return self.case.passages

    @cached_property
    def driver(self) -> Driver:
        return driver_for(self.case)

    @cached_property
    def plan(self) -> Plan:
        passing, count = self.solution._passing, len(self.passages.first)
        time = np.r_[passing.departure, passing.arrival[self.passages.waits], 0.0]
        order, separation = self.solution._order, self.solution.scenario.separation
        if order is not None and separation is not None and separation.cycle is not None:
            order = self.case.implied_order(time)
        rules = (layout := self.solution._layout).sequencing
        alike = not rules or (layout.separated and not rules.cycles and rules.active == "auto")
        return Plan(
            time,
            passing.speed,
            passing.time_price,
            self.solution._path,
            order,
            since=-np.inf,
            ready=np.full(count, -np.inf),
            lag=np.zeros(count),
            halts=frozenset(),
            cuts=layout.sections[1],
            best_at=None if alike else np.nan,
        )

    @cached_property
    def timetable(self) -> Timetable:
        return Timetable.of(self.case, self.solution, self.plan.time)

    @cached_property
    def blocks(self) -> Blocks:
        return Blocks.of(self.case)

    @cached_property
    def chain(self) -> Chain:
        return Chain.of(self.case)

    @cached_property
    def rank(self) -> Int[ndarray, " chain"]:
        """Each event's place in the chain."""
        return np.argsort(self.chain.event)

    @cached_property
    def position(self) -> ByPassage:
        """Which rises along every run."""
        return np.asarray(self.case.parameters.position)

    @cached_property
    def speed_bounds(self) -> Float[ndarray, "2 passages"]:
        parameters, given = self.case.parameters, self.passages.given_speed
        bounds = np.array([parameters.lowest_speed, parameters.highest_speed])
        bounds[1, given] = bounds[0, given]
        return bounds[:, : len(self.passages)]

    def remembered(self, key: Hashable, work_out: Callable[[], _Kept]) -> _Kept:
        """For what later modules derive from it. The least recently used is forgotten."""
        value = self._memo[key] = self._memo.pop(key) if key in self._memo else work_out()
        if len(self._memo) > _MOST_KEPT:
            del self._memo[next(iter(self._memo))]
        return value

    def name(self, train: int) -> str:
        return self.case.quoted(self.passages.first[train])[0]

    def when(self, plan: Plan, train: int, position: float, near: float) -> float:
        """The time at which a plan has a train at a position. At a stop, the one `near` a time."""
        passages, path = self.passages, plan.path
        first, last = passages.first[train], passages.last[train]
        at = first + self.position[first + 1 : last + 1].searchsorted(position, "right")
        if position == self.position[at]:
            since = plan.time[passages.arrival[at]] if at > first else -np.inf
            return float(np.clip(near, since, plan.time[at]))
        legs = path.leg.searchsorted([passages.leg[at], passages.leg[at] + 1])
        if legs[0] == legs[1] or position < path.position[0, legs[0]]:  # before it began
            return self.when(self.plan, train, position, near) + float(plan.lag[train])
        piece = int(legs[0] + path.position[0, slice(*legs)].searchsorted(position, "right") - 1)
        return path.time.item(0, piece) + self.driver.taken(path, train, piece, position)
