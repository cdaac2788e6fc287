"""The solve of the rest in one order of the trains."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._problem import optimise
from railax._problem.case import Case, EventTimes, Motion
from railax._problem.layout import Shape
from railax._problem.passages import Some
from railax._problem.prices import time_prices
from railax._problem.problem import Outcome, Problem, WarmStart
from railax._railway.clock import CONFLICT
from railax._studies.replanning.foregone import WALKING_PACE, Foregone
from railax._studies.replanning.guess import guessed_speeds, guessed_times
from railax._studies.replanning.outlook import Outlook
from railax._studies.replanning.rest import Rest
from railax._studies.replanning.rules import Flags, Numbers
from railax._studies.replanning.service import ByPassage

_SLACK = 0.01  # s: a row with more to spare than this has no price


class Rows(NamedTuple):
    """Like the rules', on the events of the rest."""

    later: Some
    earlier: Some
    least: Numbers
    pull: Numbers  # the cost of each second to spare
    price: Numbers  # a guess, beyond that


class Posed(NamedTuple):
    outlook: Outlook
    foregone: Foregone
    rest: Rest
    case: Case
    problem: Problem
    used: Flags  # the rules that are its first rows
    windows: Some  # the times of the timetable that have the next two sets of rows


def posed(
    outlook: Outlook, foregone: Foregone, lateness_price: float, shape: Shape | None, barrier: float
) -> Posed:
    situation, rules, known = outlook.situation, outlook.rules, foregone.known
    service, table, now = situation.service, situation.service.timetable, situation.now
    windows = np.flatnonzero((table.opens < table.due) & (table.due < np.inf) & ~known[table.event])
    rest = Rest.of(situation, foregone, service.passages.train[table.passage[windows]])
    passages, position, zero = rest.passages, rest.parameters.position, rest.passages.zero

    # The guess. A train that stands between two stops waits there, rather than crawl.
    whole, states = guessed_times(outlook, foregone), [situation.states[k] for k in rest.trains]
    time = rest.events(whole)
    left, moving, ready = map(
        np.array, zip(*((s.left, s.speed > 0, s.ready) for s in states), strict=True)
    )
    halts, firsts = passages.halts, passages.first[left]
    time[firsts] = ready[left]
    time[passages.arrival[halts]] = time[halts] = [
        now + foregone.halts[k].reach.soonest[-1] for k in sorted(foregone.halts)
    ]
    standing = passages.first[left & ~moving & ~rest.driven[passages.leg[passages.first]]]
    waits = np.append(standing, halts)
    since, start = time[waits], np.zeros(len(situation.states))
    time[waits] = np.maximum(
        since, time[passages.arrival[waits + 1]] - _stroll(position[waits + 1] - position[waits])
    )
    start[:] = now
    start[rest.trains[passages.train[waits]]] = time[waits]
    time[passages.overruns] = np.maximum(whole[table.event[windows]], table.due[windows])

    # A known time is part of a row's bound. A row that a flat-out run keeps is left out.
    later, earlier, pull = rules.later, rules.earlier, np.minimum(rules.pull, lateness_price)
    pull[: len(table.due)][table.opens == table.due] = lateness_price
    least = (
        outlook.least
        + known[earlier] * foregone.time[earlier]
        - known[later] * foregone.time[later]
    )
    used = outlook.kept & ~(known[later] & known[earlier])
    used[rules.on_gaps.start :] &= ~(known[earlier] & (situation.soonest[later] > least))[
        rules.on_gaps.start :
    ]
    event = np.where(known, zero, rest.event)
    kinds = (
        (event[later[used]], event[earlier[used]], least[used], pull[used], rules.price[used]),
        (
            passages.overruns,
            event[table.event[windows]],
            0.0,
            0.0,
            situation.plan.time_price[table.passage[windows]],
        ),
        (passages.overruns, zero, table.due[windows], lateness_price, 0.0),
        (standing, zero, since[: len(standing)], 0.0, 0.0),
        (halts, passages.arrival[halts], 0.0, 0.0, 0.0),
    )
    rows = _stacked(kinds)

    legs = passages.legs[:, rest.driven]
    fixed = np.concatenate(
        [passages.first[left & moving], legs[0], passages.arrival[legs[1]], [zero]]
    )
    engine = service.driver.engine(rest.trains, passages, np.asarray(position))
    layout = rest.layout(rows.later, rows.earlier, fixed, engine, shape)
    parameters = rest.parameters._replace(prescribed=time, buffer=rows.least)
    speeds = guessed_speeds(outlook, whole, start, rest.trains)
    links, times = service.driver.resumed(
        engine, rest.trains, layout, parameters, speeds, rest.driven
    )
    case = Case(service.case.scenario, engine, layout, parameters, links)

    problem, ends = case.problem(), layout.sections[:, layout.section[layout.padded]]
    time_price = situation.plan.time_price[rest.source[ends[1]]]
    time_price = np.minimum(time_price, CAP[0])
    warm = WarmStart(times, time_price, layout.pad(rows.pull + rows.price, 0.0), np.array(barrier))
    weight = problem.weight * ~rest.driven[passages.leg[ends[0]]]
    problem = dataclasses.replace(
        problem, weight=weight, margin_price=layout.pad(rows.pull, 0.0), warm=warm
    )
    return Posed(outlook, foregone, rest, case, problem, used, windows)


CAP = [50.0]


def _stroll(metres: Numbers) -> Numbers:
    return metres / WALKING_PACE / 5 + 2 * np.sqrt(metres)


def _stacked(kinds: tuple[tuple[ndarray | float, ...], ...]) -> Rows:
    table = np.empty((5, sum(len(kind[0]) for kind in kinds)))  # type: ignore[arg-type]
    start = 0
    for kind in kinds:
        if count := len(kind[0]):  # type: ignore[arg-type]
            for column, values in zip(table, kind, strict=True):
                column[start : start + count] = values
            start += count
    return Rows(*table[:2].astype(int), *table[2:])


class Trial(NamedTuple):
    """Its arrays are by the service's events, passages and rules."""

    posed: Posed
    outcome: Outcome
    motion: Motion
    time: EventTimes
    time_price: ByPassage
    price: Numbers  # of each rule that binds, beyond its pull
    lateness: Float[ndarray, " times"]  # for each time of the timetable
    cost: float  # of the energy


def tried(posed: Posed) -> Trial | Outcome:
    """A failure gives the solver's outcome."""
    (outlook, foregone, rest, case, problem, used, windows), outcome = (
        posed,
        optimise.run(posed.problem),
    )
    assert problem.warm is not None and problem.margin_price is not None
    driven, service = problem.weight == 0, outlook.situation.service
    if driven.all():
        outcome = outcome._replace(iterations=np.array(0), residual=np.array(0.0))
    elif not outcome.succeeded:
        return outcome
    outcome = outcome._replace(
        time=np.where(driven[None], problem.warm.time, outcome.time),
        time_price=np.where(driven, 0.0, outcome.time_price),
    )
    events = case.event_times(outcome)
    motion, table = case.engine.motion(case, outcome, events), service.timetable
    events[: len(rest.passages)] = motion.time
    time = np.where(outlook.situation.past, foregone.time, events[rest.event])
    lateness = np.where(outlook.situation.past[table.event], 0.0, time[table.event] - table.due)

    arrives = rest.event[: len(service.passages)]
    time_price = np.append(time_prices(case, outcome), 0.0)[np.minimum(arrives, len(rest.passages))]
    net = np.where(outcome.margin < _SLACK, outcome.constraint_price - problem.margin_price, 0.0)
    price, rows = np.zeros(len(used)), int(used.sum())
    price[used] = net[:rows]
    price[windows] -= net[rows : rows + len(windows)] * (lateness[windows] < _SLACK)
    price[np.isnan(price)] = 0.0
    works, journeys = motion.works, np.asarray(case.parameters.clock_rate) @ events
    cost = (works.traction - works.regenerated) @ case.parameters.weight + journeys
    lateness = np.where(lateness > CONFLICT, lateness, 0.0)
    return Trial(posed, outcome, motion, time, time_price, price, lateness, float(cost))
