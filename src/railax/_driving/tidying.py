"""From the solver's five phases a section to driving advice.

An interior method leaves a trace of each empty phase. Most last nanoseconds. But a
brief mix of power, hold and coast costs nothing to first order where the optimum
switches between them, so there a trace can last a second. It is replaced by a direct
switch, at the moment that gives the same speed afterwards.
"""

import numpy as np
from numpy.typing import NDArray

from railax._driving.phases import BRAKE, HOLD, Phases
from railax._numerics.arrays import Floats, Ints

LONGEST_TRACE = 3.0  # s
_EMPTY = 2e-5  # s
_LATENESS = 2e-4  # s: the most by which a replacement may put the train early or late
_MISMATCH = 1e-6  # and the share by which it may put it fast or slow


def tidied(phases: Phases) -> Phases:
    phases = _joined(phases, np.flatnonzero(phases.duration > _EMPTY))
    # The briefest go first, or a real phase could shelter the traces beside it.
    for longest in (LONGEST_TRACE / 10, LONGEST_TRACE, LONGEST_TRACE * 10):
        firm = _firm(phases)
        if np.all(firm | (phases.duration > LONGEST_TRACE)):
            break
        phases = _bridged(phases, np.flatnonzero(firm | (phases.duration > longest)))
    return phases


def _joined(phases: Phases, kept: Ints) -> Phases:
    """Keep some phases, stretch each up to the next, and merge those of one mode."""
    leg, mode = phases.leg[kept], phases.mode[kept]
    new_leg = np.append(True, leg[1:] != leg[:-1])
    heads = np.flatnonzero(new_leg | np.append(True, mode[1:] != mode[:-1]))
    first = np.where(new_leg[heads], np.searchsorted(phases.leg, leg[heads]), kept[heads])
    ends = np.stack([first, np.append(first[1:], len(phases.leg)) - 1])
    side = np.array([[0], [1]])
    position, time, level = (a[side, ends] for a in (phases.position, phases.time, phases.level))

    # A hold has one speed, the mean of its parts', which its neighbours share.
    holds, held = np.flatnonzero(mode[heads] == HOLD), phases.duration[kept]
    mean = (np.add.reduceat(held * phases.level[0, kept], heads) / np.add.reduceat(held, heads))[
        holds
    ]
    level[:, holds], level[1, holds - 1], level[0, holds + 1] = mean, mean, mean
    return Phases(leg[heads], mode[heads], position, time, level, phases.train.take(first))


def _firm(phases: Phases) -> NDArray[np.bool_]:
    """Braking costs to first order, so nothing beside it is a trace. Nor is a start."""
    braking = phases.mode == BRAKE
    firm = braking | (phases.level == 0).any(axis=0)
    firm[1:] |= braking[:-1]
    firm[:-1] |= braking[1:]
    return firm


def _bridged(phases: Phases, lasting: Ints) -> Phases:
    """Drop the phases between two lasting ones, wherever that does no harm."""
    apart = np.diff(lasting) > 1
    if not apart.any():
        return phases
    before, after = lasting[:-1][apart], lasting[1:][apart]
    position, time, level, harmless = _switch(phases.take(before), phases.take(after))
    low, high = np.sort(phases.speed, axis=0)
    swing = np.cumsum((1 - low / high) * phases.duration)
    harmless &= swing[after - 1] - swing[before] < 10 * _LATENESS  # and not by cancelling

    # Stretch the phase after the traces back to the switch, and drop them.
    before, after = before[harmless], after[harmless]
    for pair, switch in zip(phases[2:5], (position, time, level), strict=True):
        pair[1, after - 1] = switch[harmless]
    for pair in phases.position, phases.time:
        pair[0, after] = pair[1, after - 1]
    phases.level[0, after] = np.where(
        phases.mode[after] == HOLD, phases.level[0, after], level[harmless]
    )
    inside = np.zeros(len(phases.leg), int)
    inside[before + 1], inside[after] = 1, -1
    return _joined(phases, np.flatnonzero(np.cumsum(inside) == 0))


def _switch(before: Phases, after: Phases) -> tuple[Floats, Floats, Floats, NDArray[np.bool_]]:
    """Where two phases would meet if they ran on: position, time, level, and if they may."""
    train, u, v = before.train, before.speed[1], after.speed[0]
    a, b = before.force(u) - train.resistance(u), after.force(v) - train.resistance(v)
    span, distance = after.time[0] - before.time[1], after.position[0] - before.position[1]
    mismatch, same = v - b * span - u, before.mode == after.mode
    first = np.where(same, 0.0, mismatch / np.where(a == b, 1.0, a - b))
    speed, second = u + a * first, span - first
    lateness = np.abs(distance - (first * (u + speed) + second * (speed + v)) / 2) / u

    limit = train.speed(train.highest_level)
    harmless = (lateness < _LATENESS) & np.where(
        same,
        np.abs(mismatch) < _MISMATCH * u,
        (np.minimum(first / before.duration, second / after.duration) > -0.4)
        & (np.abs(speed - u) < 0.01 * u)
        & (speed <= limit),
    )
    position, time = before.position[1] + first * (u + speed) / 2, before.time[1] + first
    return position, time, train.level(np.minimum(speed, limit)), harmless
