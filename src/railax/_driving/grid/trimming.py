"""Trim efforts and switches, so that phases which are driven again end at their speeds."""

import math

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.advice import BRAKE, COAST, HOLD, Advice, locate, mode_forces
from railax._driving.cell_path import CellPath
from railax._driving.forces import CREEP_SPEED, Forces
from railax._driving.grid.replay import Replay, replays
from railax._driving.grid.sharp import with_sharp_curves
from railax._numerics.roots import false_position

_FEW = 2  # cells, within which a smooth law's forces are as they were solved
_SLOW = 4.0  # m/s: below it, the cells' small error in the energy is a large one in the speed
# The metres over which long cells leave an error that would show at a stop.
_LONG_FORCE, _LONG_COAST = 300.0, 3000.0
_HAIR = 1e-6  # m, so that a phase which ends on a node ends in the cell before it
_NEAR = 0.02  # J/kg: a miss that is left alone
_FAR = 0.5  # J/kg: one for which a switch moves so far that the force there may be another
_EASING = -0.02  # of an effort: the change that a secant is drawn over
_LINEAR = 0.05  # of an effort: the largest change for which that secant is trusted
_PROBE = 1.0  # J/kg: the least change in the energy that a secant is drawn over
_LEAST_EFFECT = 0.25  # that such a change is taken to have on the end of a phase
_DISTINCT = 0.01  # m/s²: between the two sides of a switch that is worth moving
_SHORTENING = 0.4  # the most of a phase that a switch may take, so that two cannot take it all

_Switches = Float[ndarray, " switches"]


def trim_advice(
    train: Forces,
    path: CellPath,
    advice: Advice,
    limit: Float[ndarray, " cells"],
    again: bool = True,
) -> Advice:
    """Adjust the efforts and the switches, so that each phase ends at its advised speed.

    The phases' times are left as they are. `limit` is the speed limit in each cell.
    """
    partial, delicate = advice.effort < 1, _delicate(train, advice)
    if not (partial | delicate).any():
        return advice
    inside = advice.position + np.array([[0.0], [-_HAIR]])
    cells = locate(path.leg, path.position[0], advice.leg, inside)
    is_long = (cells[1] - cells[0] > _FEW) | (advice.position[1] - advice.position[0] > _LONG_FORCE)
    chosen = delicate | (partial & is_long)
    if not chosen.any():
        return advice
    some = Advice._make(field[..., chosen] for field in advice)
    driven = replays(train, path, some, cells[:, chosen])
    effort, above, below = trims = np.array([advice.effort, *np.zeros((2, len(chosen)))])
    trims[:, chosen] = np.transpose(
        list(map(_trim, driven, some.effort.tolist(), *(some.speed**2 / 2).tolist()))
    )
    advice = advice._replace(effort=effort)
    if delicate.any():
        above, below = above * delicate, below * delicate
        advice = _move_switches(train, advice, cells, limit, above[:-1], below[1:])
        if again and np.abs(below).max() > _FAR:
            advice = trim_advice(train, path, advice, limit, again=False)
    return _merge_like_phases(advice) if (effort[partial] == 1).any() else advice


def _delicate(train: Forces, advice: Advice) -> Bool[ndarray, " phases"]:
    """Find the phases that the cells follow too roughly, whose switches therefore have to move."""
    mode, exit, length = advice.mode, advice.speed[1], advice.position[1] - advice.position[0]
    brakes_next = np.append(mode[1:] == BRAKE, False)
    long_coast = (mode == COAST) & brakes_next & (length > _LONG_COAST)
    if train.sheet is not None:
        return long_coast | (advice.effort > 0)
    return long_coast | ((mode == BRAKE) & (exit < _SLOW) & (length > _LONG_FORCE))


def _trim(phase: Replay, effort: float, entry: float, exit: float) -> tuple[float, float, float]:
    """Return a phase's new effort, and the J/kg by which it ends too fast or must start slower.

    Braking has to end on time, so it starts earlier. Power can go on for longer.
    """
    if math.isnan(effort):  # a coast
        return effort, phase.drive(entry, 0.0) - exit, 0.0
    gain = phase.drive(entry, effort) - exit
    if abs(gain) < _NEAR:
        return effort, 0.0, 0.0
    if effort < 1:
        effort, gain = _better_effort(phase, entry, exit, effort, gain)
    if phase.sign > 0 or abs(gain) < _NEAR:
        return effort, gain, 0.0
    return effort, 0.0, _slower_start(phase, entry, exit, effort, gain)


def _slower_start(phase: Replay, entry: float, exit: float, effort: float, gain: float) -> float:
    """Return the J/kg less with which braking must start, if it ends `gain` J/kg too fast.

    A secant will do, unless the phase ends at a crawl, whose speed any error would upset.
    """

    def gain_at(less: float) -> float:
        return phase.drive(entry - less, effort) - exit

    probe = math.copysign(max(abs(gain), _PROBE), gain)
    left = gain_at(probe)
    if left * gain < 0 and 0 < exit < _SLOW**2 / 2:
        return false_position(gain_at, 0.0, probe, gain, left)
    return gain / max((gain - left) / probe, _LEAST_EFFECT)


def _better_effort(
    phase: Replay, entry: float, exit: float, effort: float, gain: float
) -> tuple[float, float]:
    """Correct an effort that ends `gain` J/kg too fast, and return it with the gain that is left.

    A secant will do for a small change. A large one is driven again, since a step in a curve of
    force can make the secant miss by far.
    """

    def gain_at(trial: float) -> float:
        return phase.drive(entry, trial) - exit

    slope = (gain_at(effort * (1 + _EASING)) - gain) / (effort * _EASING)
    if slope * phase.sign <= 0:
        return effort, gain
    least = effort / 2
    trial = min(max(effort - gain / slope, least), 1.0)
    if abs(trial - effort) < _LINEAR * effort:
        return trial, gain + (trial - effort) * slope
    left = gain_at(trial)
    if abs(left) < _NEAR:
        return trial, left
    if left * gain > 0:  # it fell short, so look as far as the effort may go
        effort, gain, trial = trial, left, (1.0 if trial > effort else least)
        left = gain_at(trial)
    if left * gain > 0:
        return trial, left
    return false_position(gain_at, effort, trial, gain, left), 0.0


def _merge_like_phases(advice: Advice) -> Advice:
    """Merge neighbouring phases that trimming has left with the same mode and effort."""
    leg, mode, *pairs, effort = advice
    same = (leg[1:] == leg[:-1]) & (mode[1:] == mode[:-1]) & (effort[1:] == effort[:-1])
    first, last = np.append(True, ~same), np.append(~same, True)
    position, time, speed = (np.array([pair[0, first], pair[1, last]]) for pair in pairs)
    return Advice(leg[first], mode[first], position, time, speed, effort[first])


def _move_switches(
    train: Forces,
    advice: Advice,
    cells: Int[ndarray, "2 phases"],
    limit: Float[ndarray, " cells"],
    above: _Switches,
    below: _Switches,
) -> Advice:
    """Move each switch to where its two phases meet.

    The phase before it runs `above` the advised speed there, and the one after it has to run
    `below`. Both are in J/kg.
    """
    speed, each = np.maximum(advice.speed[[0, 0], 1:], CREEP_SPEED), np.arange(len(above))
    effort, length = np.nan_to_num(advice.effort, nan=1.0), advice.position[1] - advice.position[0]
    # The cell that a switch moves into decides, so that power does not run into a neutral section.
    train = train.take(np.where(above + below < 0, cells[0, 1:], cells[1, :-1]))
    forces = mode_forces(with_sharp_curves(train, speed), speed)
    before = effort[:-1] * forces[advice.mode[:-1], each]
    after = effort[1:] * forces[advice.mode[1:], each]

    free = (advice.leg[1:] == advice.leg[:-1]) & (before - after > _DISTINCT)
    move = free * -(above + below) / np.maximum(before - after, _DISTINCT)
    move = move.clip(-_SHORTENING * length[:-1], _SHORTENING * length[1:])
    gain = move * (after - train.resistance(speed[0])) - below
    met = np.sqrt(np.maximum(speed[0] ** 2 + 2 * gain, CREEP_SPEED**2))
    met = np.minimum(met, np.minimum(limit[cells[1, :-1]], limit[cells[0, 1:]]))
    position, speed = advice.position.copy(), advice.speed.copy()
    position[1, :-1] += move
    position[0, 1:] += move
    free &= (advice.mode[:-1] != HOLD) & (advice.mode[1:] != HOLD)
    speed[1, :-1][free] = speed[0, 1:][free] = met[free]
    return advice._replace(position=position, speed=speed)
