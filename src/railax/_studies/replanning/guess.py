"""The last plan, bent to fit the new situation: where the solver starts."""

import numpy as np

from railax._problem.case import EventTimes
from railax._problem.passages import Some
from railax._studies.replanning.drivers.driver import Places, Template
from railax._studies.replanning.foregone import Foregone
from railax._studies.replanning.outlook import Outlook
from railax._studies.replanning.rest import Rest
from railax._studies.replanning.situation import Situation

_APART = 1e8  # m, between one train's positions and the next one's on one axis
_PASSES = 3  # by which a delay may spread from train to train
_STROLL = 5.0  # m/s
_SLIGHT = 0.01  # s
_LEAST_SPREAD, _MOST_SPREAD = 1e-4, 0.015
_PACES = 0.01, 1.5  # the least and the most by which a speed is scaled


def guessed_times(outlook: Outlook, foregone: Foregone) -> EventTimes:
    """Each train makes up its delay evenly on the way to its next time, or to what holds it up."""
    situation, kept = outlook.situation, outlook.kept
    service, planned = situation.service, situation.planned
    chain, table, passages = service.chain, service.timetable, service.passages
    later, earlier, least = (
        outlook.rules.later[kept],
        outlook.rules.earlier[kept],
        outlook.least[kept],
    )
    position = np.append(service.position, service.position[passages.waits])[chain.event]
    here = np.array([state.position for state in situation.states])
    along = np.maximum(position, here[chain.train]) + _APART * chain.train

    time, held = planned.copy(), foregone.known.copy()
    time[table.event], held[table.event] = (
        situation.plan.time[table.event].clip(table.opens, table.due),
        True,
    )
    time = np.where(
        foregone.known & ~situation.past, foregone.time, np.maximum(time, outlook.earliest)
    )
    for _ in range(_PASSES):
        shift, anchors = (
            np.where(situation.past, 0.0, time - planned)[chain.event],
            held[chain.event],
        )
        time[chain.event] = planned[chain.event] + np.interp(along, along[anchors], shift[anchors])
        time = np.where(foregone.known, foregone.time, time)
        wanted = np.maximum(time, outlook.earliest)
        np.maximum.at(wanted, later, time[earlier] + least)
        pushed, time = (wanted > time + _SLIGHT) & ~foregone.known, wanted
        if not pushed.any():
            break
        held |= pushed
    return np.where(foregone.known, foregone.time, situation.carried_on(time))


def on_the_rest(
    situation: Situation, foregone: Foregone, rest: Rest, whole: EventTimes
) -> tuple[EventTimes, Some, tuple[Some, Places]]:
    """The same for the rest's own events. Then the passages between two stops at which trains
    stand, and for each an event and the seconds after it from which the train may leave."""
    passages, halts, x = rest.passages, rest.passages.halts, rest.parameters.position
    time = np.zeros(passages.zero + 1)
    time[rest.event], time[-1] = whole, 0.0
    states = [situation.states[k] for k in rest.trains.tolist()]
    left = passages.first[[state.left for state in states]]
    time[left] = [state.ready for state in states if state.left]
    standing = np.array([state.left and not state.speed for state in states])
    standing = passages.first[standing & ~rest.driven[passages.leg[passages.first]]]
    arrivals = [
        situation.now + halt.reach.soonest[-1] for _, halt in sorted(foregone.halts.items())
    ]
    time[passages.arrival[halts]] = time[halts] = arrivals

    waits = np.append(standing, halts)
    since = (
        np.append(0 * standing + passages.zero, passages.arrival[halts]),
        np.append(time[standing], 0.0 * halts),
    )
    if len(waits):  # it waits there, rather than crawl
        run = x[waits + 1] - x[waits]
        stroll = run / _STROLL + 2 * np.sqrt(run)
        time[waits] = np.maximum(time[waits], time[passages.arrival[waits + 1]] - stroll)
    return time, waits, since


def template(outlook: Outlook, rest: Rest, time: EventTimes, spread: float) -> Template:
    """The plan, with its speeds scaled in each section to the `time` that the rest gives it."""
    situation, passages, source = outlook.situation, rest.passages, rest.source
    whole, plan = situation.service.passages, situation.plan
    planned = np.maximum(situation.planned, situation.now)
    before = planned[whole.arrival[source[1:]]] - planned[source[:-1]]
    after = time[passages.arrival[1:]] - time[: len(source) - 1]
    pace = np.where(before > 0, before / np.maximum(after, 1e-9), 1.0).clip(*_PACES)
    x = rest.parameters.position + (offset := _APART * rest.trains)[passages.train]
    middles, inside = (x[1:] + x[:-1]) / 2, np.diff(passages.train) == 0
    ends = np.append(passages.first, passages.last)
    middles = np.append(middles[inside], x[ends])
    pace = np.concatenate([pace[inside], pace[passages.first], pace[passages.last - 1]])
    along = plan.path.position + _APART * whole.train[whole.legs[0, plan.path.leg]][None]
    order = middles.argsort()
    return Template(
        plan.path,
        offset,
        along,
        middles[order],
        pace[order],
        plan.speed[source],
        min(max(spread, _LEAST_SPREAD), _MOST_SPREAD),
    )
