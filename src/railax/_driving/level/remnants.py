"""Removing degenerate phases from the solver's five phases a section.

An interior-point method never quite closes a phase. Most degenerate phases last nanoseconds. But a
brief mix of power, hold and coast costs nothing to first order where the optimum switches
between them, so there one can last a second. It is replaced by a direct switch, at the
moment that gives the same speed afterwards.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.advice import BRAKE, HOLD
from railax._driving.level.phases import Phases

# Each bound keeps a replacement well inside what an integration of the phases can notice.
LONGEST_DEGENERATE = 3.0  # s
_EMPTY = 2e-5  # s
_LATENESS = 2e-4  # s: the most by which a replacement may put the train early or late
_MISMATCH = 1e-6  # and the share by which it may put it fast or slow
_SHORTENING = 0.4  # the most of a neighbour that it may take, so that two cannot take it all
_EXTRAPOLATION = 0.01  # the share of its speed over which a neighbour may be run on


class _Switch(NamedTuple):
    """The places where pairs of phases would meet if they ran on, and whether they may."""

    position: Float[ndarray, " switches"]
    time: Float[ndarray, " switches"]
    log_speed: Float[ndarray, " switches"]
    harmless: Bool[ndarray, " switches"]


def without_degenerate_phases(phases: Phases) -> Phases:
    """Drop the empty phases, and replace each run of degenerate ones by a direct switch."""
    phases = _keep_phases(phases, np.flatnonzero(phases.duration > _EMPTY))
    # The briefest go first, or a real phase could shelter the degenerate ones beside it.
    tried = None
    for longest in (LONGEST_DEGENERATE / 10, LONGEST_DEGENERATE, LONGEST_DEGENERATE * 10):
        firm = _firm(phases)
        if np.all(firm | (phases.duration > LONGEST_DEGENERATE)):
            break
        lasting = np.flatnonzero(firm | (phases.duration > longest))
        if tried != (len(firm), len(lasting)):
            tried = len(firm), len(lasting)
            phases = _bridge(phases, lasting)
    return phases


def _keep_phases(phases: Phases, kept: Int[ndarray, " kept"]) -> Phases:
    """Keep some phases, stretch each up to the next, and merge those of one mode."""
    leg, mode = phases.leg[kept], phases.mode[kept]
    new_leg = np.append(True, leg[1:] != leg[:-1])
    heads = np.flatnonzero(new_leg | np.append(True, mode[1:] != mode[:-1]))
    first = np.where(new_leg[heads], np.searchsorted(phases.leg, leg[heads]), kept[heads])
    ends = np.stack([first, np.append(first[1:], len(phases.leg)) - 1])
    side = np.array([[0], [1]])
    position, time, log_speed = (
        pair[side, ends] for pair in (phases.position, phases.time, phases.log_speed)
    )

    # A hold has one speed, the mean of its parts', which its neighbours share.
    holds, held = np.flatnonzero(mode[heads] == HOLD), phases.duration[kept]
    mean = np.add.reduceat(held * phases.log_speed[0, kept], heads) / np.add.reduceat(held, heads)
    log_speed[:, holds] = log_speed[0, holds + 1] = mean[holds]
    holds = holds[~new_leg[heads[holds]]]  # a train that is under way may start in one
    log_speed[1, holds - 1] = mean[holds]
    return Phases(leg[heads], mode[heads], position, time, log_speed, phases.train.take(first))


def _firm(phases: Phases) -> Bool[ndarray, " phases"]:
    """Find the phases that cannot be degenerate: starts, braking, and those beside braking.

    Braking costs energy to first order, so the solver leaves no degenerate phase there.
    """
    braking = phases.mode == BRAKE
    firm = braking | (phases.log_speed == 0).any(axis=0)
    firm[0], firm[1:] = True, firm[1:] | braking[:-1]
    firm[:-1] |= braking[1:]
    return firm


def _bridge(phases: Phases, lasting: Int[ndarray, " lasting"]) -> Phases:
    """Drop the phases between two lasting ones, wherever that does no harm."""
    apart = np.diff(lasting) > 1
    if not apart.any():
        return phases
    before, after = lasting[:-1][apart], lasting[1:][apart]
    position, time, log_speed, harmless = _switch(phases.take(before), phases.take(after))
    low, high = np.sort(phases.speed, axis=0)
    swing = np.cumsum((1 - low / high) * phases.duration)
    harmless &= swing[after - 1] - swing[before] < 10 * _LATENESS  # and not by cancelling

    if not harmless.any():
        return phases

    # Stretch the phase after the degenerate ones back to the switch, and drop them.
    before, after = before[harmless], after[harmless]
    for pair, switch in zip(phases[2:5], (position, time, log_speed), strict=True):
        pair[1, after - 1] = switch[harmless]
    for pair in phases.position, phases.time:
        pair[0, after] = pair[1, after - 1]
    phases.log_speed[0, after] = np.where(
        phases.mode[after] == HOLD, phases.log_speed[0, after], log_speed[harmless]
    )
    dropped = np.zeros(len(phases.leg), int)
    dropped[before + 1], dropped[after] = 1, -1
    return _keep_phases(phases, np.flatnonzero(np.cumsum(dropped) == 0))


def _switch(before: Phases, after: Phases) -> _Switch:
    """Find where each phase would meet a later one, and whether that would do any harm."""
    train, u, v = before.train, before.speed[1], after.speed[0]
    a = before.force(u) - train.forces.resistance(u)
    b = after.force(v) - train.forces.resistance(v)
    span, distance = after.time[0] - before.time[1], after.position[0] - before.position[1]
    mismatch, same = v - b * span - u, before.mode == after.mode
    first = np.where(same, 0.0, mismatch / np.where(a == b, 1.0, a - b))
    speed, second = u + a * first, span - first
    lateness = np.abs(distance - (first * (u + speed) + second * (speed + v)) / 2) / u

    limit = train.speed(train.highest)
    harmless = (lateness < _LATENESS) & np.where(
        same,
        np.abs(mismatch) < _MISMATCH * u,
        (np.minimum(first / before.duration, second / after.duration) > -_SHORTENING)
        & (np.abs(speed - u) < _EXTRAPOLATION * u)
        & (speed <= limit),
    )
    position, time = before.position[1] + first * (u + speed) / 2, before.time[1] + first
    log_speed = np.asarray(train.log_speed(np.minimum(speed, limit)))
    return _Switch(position, time, log_speed, harmless)
