"""The solve of a posed rest, read back into the numbering of the whole service."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._problem import optimise
from railax._problem.case import EventTimes, Motion
from railax._problem.prices import time_prices
from railax._problem.problem import Outcome
from railax._railway.clock import CONFLICT
from railax._studies.replanning.posing import Posed
from railax._studies.replanning.rules import Numbers
from railax._studies.replanning.service import ByPassage, Plan

_SLACK = 0.01  # s: a row with more to spare than this has no price


class Trial(NamedTuple):
    posed: Posed
    outcome: Outcome
    motion: Motion
    time: EventTimes
    time_price: ByPassage
    price: Numbers  # of each rule that binds, beyond its pull
    lateness: Float[ndarray, " times"]  # for each time of the timetable

    @property
    def cost(self) -> float:
        """Of the energy, but for what the auxiliaries draw in any case."""
        works, situation = self.motion.works, self.posed.outlook.situation
        rate = situation.service.case.parameters.clock_rate * ~situation.past
        return float(
            (works.traction - works.regenerated) @ self.posed.case.parameters.weight
            + rate @ self.time
        )

    @property
    def plan(self) -> Plan:
        (outlook, foregone, rest, case, *_), path = self.posed, self.motion.path
        situation, count = outlook.situation, len(self.time_price)
        ahead, speed = ~situation.past[:count], situation.plan.speed.copy()
        speed[ahead] = self.motion.speed[rest.event[:count][ahead]]
        return situation.next_plan._replace(
            time=self.time,
            speed=speed,
            time_price=self.time_price,
            path=path._replace(leg=rest.whole_legs(situation.service.passages)[path.leg]),
            order=outlook.rules.order,
            halts=frozenset(foregone.halts),
            cuts=rest.source[case.layout.sections[1]],
        )

    @property
    def spare(self) -> Numbers:
        """By rule."""
        outlook = self.posed.outlook
        return self.time[outlook.rules.later] - self.time[outlook.rules.earlier] - outlook.least


def tried(posed: Posed) -> Trial | Outcome:
    """A failure gives the solver's outcome."""
    outlook, foregone, rest, case, problem, used, windows = posed
    assert problem.warm is not None
    assert problem.margin_price is not None
    outcome, driven = optimise.run(problem), problem.weight == 0
    if driven.all():
        outcome = outcome._replace(iterations=np.array(0), residual=np.array(0.0))
    elif not outcome.succeeded:
        return outcome
    outcome = outcome._replace(
        time=np.where(driven[None], problem.warm.time, outcome.time),
        time_price=np.where(driven, 0.0, outcome.time_price),
    )
    events, count = case.event_times(outcome), len(rest.passages)
    events[:count] = (motion := case.engine.motion(case, outcome, events)).time

    service, past = outlook.situation.service, outlook.situation.past
    table, time = service.timetable, np.where(past, foregone.time, events[rest.event])
    late = time[table.event] - table.due
    late = np.where(~past[table.event] & (late > CONFLICT), late, 0.0)
    passage = np.minimum(rest.event[: len(service.passages)], count)
    time_price = np.append(time_prices(case, outcome), 0.0)[passage]

    binds = (outcome.margin < _SLACK) & ~driven.all()
    net = np.where(binds, outcome.constraint_price - problem.margin_price, 0.0)
    price, rows = np.zeros(len(used)), int(used.sum())
    price[used] = net[:rows]
    price[windows] -= net[rows : rows + len(windows)] * (late[windows] == 0)
    return Trial(posed, outcome, motion, time, time_price, price, late)
