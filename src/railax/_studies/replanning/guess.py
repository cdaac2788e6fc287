"""The last plan, bent to fit the new situation: where the solver starts."""

import numpy as np

from railax._problem.case import EventTimes
from railax._problem.passages import Some
from railax._studies.replanning.drivers.driver import Places, SpeedGuess
from railax._studies.replanning.foregone import Foregone
from railax._studies.replanning.outlook import Outlook
from railax._studies.replanning.service import ByTrain

_APART = 1e8  # m, between one train's positions and the next one's on one axis
_PASSES = 3  # by which a delay may spread from train to train
_SLIGHT = 0.01  # s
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


def guessed_speeds(outlook: Outlook, time: EventTimes, start: ByTrain, trains: Some) -> SpeedGuess:
    """The plan's, scaled in each section by the time that it now has, from each train's `start`."""
    situation = outlook.situation
    service, path, planned = situation.service, situation.plan.path, situation.planned
    passages, x = service.passages, service.position
    here = np.array([state.position for state in situation.states])
    end = np.flatnonzero(
        ~situation.past[passages.arrival] & (np.diff(passages.train, prepend=-1) == 0)
    )
    own, arrives = passages.train[end], passages.arrival[end]
    before = planned[arrives] - np.maximum(planned[end - 1], situation.now)
    pace = (before / np.maximum(time[arrives] - np.maximum(time[end - 1], start[own]), 1e-9)).clip(
        *_PACES
    )
    middles = (np.maximum(x[end - 1], here[own]) + x[end]) / 2 + _APART * own
    places = (path.position + _APART * passages.train[passages.legs[0, path.leg]][None]).T.ravel()
    squares = path.speed.T.ravel() ** 2

    def speed(train: Some, position: Places) -> Places:
        along = position + _APART * trains[train]
        nearest = along.clip(
            *middles[
                [own.searchsorted(trains[train]), own.searchsorted(trains[train], "right") - 1]
            ]
        )
        return np.sqrt(np.interp(along, places, squares)) * np.interp(nearest, middles, pace)

    return speed
