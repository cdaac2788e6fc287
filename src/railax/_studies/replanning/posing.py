"""From the rules that are kept to a problem for the solver."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._problem.case import Case, EventTimes
from railax._problem.layout import Shape
from railax._problem.passages import Some
from railax._problem.problem import FirstGuess, Problem
from railax._studies.replanning.foregone import Foregone
from railax._studies.replanning.guess import guessed_times, on_the_rest, template
from railax._studies.replanning.outlook import Outlook
from railax._studies.replanning.rest import Rest
from railax._studies.replanning.rules import Flags

_DEAREST = 50.0  # J/kg per second: a higher price of time was one for a train that ran late

_Each = Float[ndarray, " some"]


class Trust(NamedTuple):
    """In the guess."""

    barrier: float
    stiffness: float


# A plan that nothing has disturbed is still an optimum, so to draw the solver firmly to it costs
# nothing, and keeps it there if others are as good. Any other pull just outlasts the barrier.
CALM, DISTURBED, COLD = Trust(1e-5, 0.3), Trust(0.01, 1e-6), Trust(0.1, 1e-6)


class Terms(NamedTuple):
    """On which a rest is posed."""

    lateness_price: float
    shape: Shape | None
    trust: Trust
    near: float  # s: a gap with more to spare in the guess is left out, until it proves needed
    cuts: Int[ndarray, " cuts"] | None = None  # passages at which to cut the runs in any case
    wanted: Flags | bool = False  # gaps to bring in, whatever they have to spare in the guess


class Rows(NamedTuple):
    """Like the rules', on the events of the rest."""

    later: Some
    earlier: Some
    least: _Each
    pull: _Each  # the cost of each second to spare
    price: _Each  # a guess at its multiplier, beyond that

    @classmethod
    def of(cls, *kinds: tuple[ndarray, *tuple[ndarray | float, ...]]) -> "Rows":
        table, start = np.empty((len(cls._fields), sum(len(kind[0]) for kind in kinds))), 0
        for kind in (kind for kind in kinds if len(kind[0])):
            for column, values in zip(table, kind, strict=True):
                column[start : start + len(kind[0])] = values
            start += len(kind[0])
        return cls(*table[:2].astype(int), *table[2:])


class Posed(NamedTuple):
    outlook: Outlook
    foregone: Foregone
    rest: Rest
    case: Case
    problem: Problem
    used: Flags  # the rules that are its first rows
    windows: Int[ndarray, " overruns"]  # the times of the timetable that have its next rows


def posed(outlook: Outlook, foregone: Foregone, terms: Terms) -> Posed:
    """Lateness is a price on a time's margin over its due, or on a window's overrun."""
    situation, service = outlook.situation, outlook.situation.service
    table, plan = service.timetable, situation.plan
    windows = np.flatnonzero(table.is_window & ~foregone.known[table.event])
    rest = Rest.of(situation, foregone, service.passages.train[table.passage[windows]])
    passages, overruns, zero = rest.passages, rest.passages.overruns, rest.passages.zero

    whole = guessed_times(outlook, foregone)
    used, rules = _rules(outlook, foregone, rest, whole, terms)
    time, waits, since = on_the_rest(situation, foregone, rest, whole)
    ending, due = rest.event[table.event[windows]], table.due[windows]
    time[overruns] = np.maximum(time[ending], due)
    rows = Rows.of(
        rules,
        (overruns, ending, 0.0, 0.0, plan.time_price[table.passage[windows]].clip(0, _DEAREST)),
        (overruns, zero, due, terms.lateness_price, 0.0),
        (waits, *since, 0.0, 0.0),
    )

    engine = service.driver.engine(rest.trains, passages, np.asarray(rest.parameters.position))
    layout = rest.layout(rows.later, rows.earlier, engine, terms.shape, terms.cuts)
    parameters = rest.parameters._replace(prescribed=time, buffer=rows.least, lag=0 * rows.least)
    last = template(outlook, rest, time, terms.trust.barrier)
    links, times = service.driver.resumed(engine, layout, parameters, last, rest.driven)
    case = Case(service.case.scenario, engine, layout, parameters, links)

    problem, (start, end) = case.problem(), layout.sections[:, layout.section[layout.padded]]
    prices = np.minimum(plan.time_price[rest.source[end]], _DEAREST)
    problem = dataclasses.replace(
        problem,
        weight=problem.weight * ~rest.driven[passages.leg[start]],
        margin_price=layout.pad_constraints(rows.pull, 0.0),
        warm=FirstGuess(
            times,
            prices,
            layout.pad_constraints(rows.pull + rows.price, 0.0),
            *map(np.array, terms.trust),
        ),
    )
    return Posed(outlook, foregone, rest, case, problem, used, windows)


def _rules(
    outlook: Outlook, foregone: Foregone, rest: Rest, guess: EventTimes, terms: Terms
) -> tuple[Flags, Rows]:
    """Those that the solver needs. A time that is known becomes part of the bound."""
    rules, known, table = outlook.rules, foregone.known, outlook.situation.service.timetable
    later, earlier, time = rules.later, rules.earlier, foregone.time * known
    least = outlook.least + time[earlier] - time[later]
    pull = np.minimum(rules.pull, terms.lateness_price)
    pull[: len(table.due)][table.opens == table.due] = terms.lateness_price

    needed = (guess[later] - guess[earlier] - outlook.least < terms.near) | terms.wanted
    needed &= ~known[earlier] | (outlook.situation.soonest[later] < least)
    needed[: rules.on_gaps.start] = True
    used, event = (
        outlook.kept & needed & ~(known[later] & known[earlier]),
        np.where(known, rest.passages.zero, rest.event),
    )
    return used, Rows(
        event[later[used]], event[earlier[used]], least[used], pull[used], rules.price[used]
    )
