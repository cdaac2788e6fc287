"""Trimming efforts and switches, so that phases which are driven again end at their speeds.

A driver's speeds are not quite the solved ones, so neither are the forces. And a cell's mean
force blurs a step in a curve, which takes longer to pass than the mean suggests. So the phases are
driven again, by the midpoint rule in the kinetic energy.

For that, the steps that the solver's splines round off are put back in each curve of force. A
table holds a curve's exact integral at each knot, and so its mean force in each bin between
two. A bin whose neighbours differ far more than theirs do has a step, at the place that gives
that mean. Any other is linear, with the lesser of its two slopes (minmod).
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.advice import BRAKE, COAST, HOLD, POWER, Advice, CellPath, locate, mode_forces
from railax._driving.curves import KNOTS, SPACING, SPEEDS, TOP
from railax._driving.forces import CREEP_SPEED, Forces
from railax._numerics.roots import false_position

_STEEP = 4.0  # times the changes beside it: a change that is a step
_NARROWEST = 1e-4  # m/s: half the range over which a steady speed is averaged

_Pairs = Float[ndarray, "2 cells"]

_BEYOND = 2.0  # m/s above the solved speeds, up to which the force is tabulated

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


def with_sharp_curves(train: Forces, speed: _Pairs) -> Forces:
    """Replace a law's curves by their means between these entry and exit speeds.

    The result has no sheet, and holds only for those speeds.
    """
    sheet = train.sheet
    if sheet is None:
        return train
    tables, first = np.asarray(sheet.tables.array), np.asarray(sheet.first)
    return train._replace(
        traction_force=np.minimum(train.traction_force, _mean(tables, first, speed)),
        braking_force=np.minimum(train.braking_force, _mean(tables, first + KNOTS, speed)),
        max_deceleration=np.minimum(train.max_deceleration, sheet.deceleration),
        sheet=None,
    )


def _mean(
    tables: Float[ndarray, " all"], first: Int[ndarray, " cells"], speed: _Pairs
) -> Float[ndarray, " cells"]:
    mean, half = (speed[0] + speed[1]) / 2, np.abs(speed[1] - speed[0]) / 2 + _NARROWEST
    over = np.maximum((mean + half) / TOP, 1.0)  # where the power is constant, speeds scale
    ends = np.array([np.maximum(mean - half, 0.0) / over, (mean + half) / over])
    whole, t = np.divmod((ends - SPEEDS[0]) / SPACING, 1.0)
    knots = tables[(first[None] + whole.astype(int))[None] + np.arange(-2, 4)[:, None, None]]
    far_low, low, own, high, far_high = np.diff(knots, axis=0)

    rising, slope = own - low, high - own
    steady = rising * slope > 0
    step = steady & (abs(high - low) > _STEEP * (abs(low - far_low) + abs(far_high - high)))
    place = slope / np.where(step, high - low, 1.0)
    slope = steady * np.where(abs(rising) < abs(slope), rising, slope)
    stepped = low * np.minimum(t, place) + high * np.maximum(t - place, 0.0)
    integral = knots[2] + np.where(step, stepped, t * (own + slope * (t - 1) / 2))
    return (integral[1] - integral[0]) / (ends[1] - ends[0]) / over


class _Fineness(NamedTuple):
    rows: int  # to the m/s, in a table of force
    change: float  # m/s: the most that the speed changes in a step
    length: float  # m: and the longest step


_SMOOTH, _CURVED = _Fineness(4, 1.0, 100.0), _Fineness(50, 0.03, 4.0)


class Replay(NamedTuple):
    """A phase in plain numbers, ready to be driven. Its `sign` is 1 under power, and else -1."""

    sign: int
    comfort: float  # m/s²
    forces: list[float]  # the most, at each row of speed
    rows: int
    steps: list[list[float]]  # each one's length, r0, r1 and r2

    def drive(self, energy: float, effort: float) -> float:
        """Drive the phase from a kinetic energy at an effort, and return the energy at its end.

        A result below zero is the energy that the train lacks to arrive.
        """
        sign, comfort, forces, rows, steps = self
        top = len(forces) - 2
        for length, r0, r1, r2 in steps:
            at = energy
            for part in length / 2, length:
                speed = math.sqrt(2 * at) if at > 0 else 0.0
                resistance, place = r0 + speed * (r1 + speed * r2), speed * rows
                row = int(place) if place < top else top
                force = forces[row] + (place - row) * (forces[row + 1] - forces[row])
                if force > comfort + sign * resistance:
                    force = max(comfort + sign * resistance, 0.0)
                at = energy + part * (sign * effort * force - resistance)
            energy = at
        return energy


def replays(
    train: Forces, path: CellPath, phases: Advice, cells: Int[ndarray, "2 phases"]
) -> Iterator[Replay]:
    """Prepare each phase for driving, given the `cells` in which it starts and ends."""
    fineness = _SMOOTH if train.sheet is None else _CURVED
    phase, cell = _group_and_place(cells[1] - cells[0] + 1)
    cell += cells[0, phase]
    (start, end), (entry, exit) = path.position[:, cell], path.speed[:, cell]
    length = np.minimum(end, phases.position[1, phase]) - np.maximum(
        start, phases.position[0, phase]
    )
    count = 1 + np.maximum(np.abs(exit - entry) / fineness.change, length / fineness.length).astype(
        int
    )
    steps = np.array([length / count, *(np.take(r, cell) for r in train.davis)]).T.repeat(
        count, axis=0
    )

    first, pulls = phase.searchsorted(np.arange(len(phases.mode))), phases.mode == POWER
    top = np.maximum.reduceat(np.maximum(entry, exit), first) + _BEYOND
    rows = (top * fineness.rows).astype(int)
    own, row = _group_and_place(rows)
    # Each row is the mean over the speeds that are nearest to it.
    speed = np.abs(row[None] + np.array([[-0.5], [0.5]])) / fineness.rows
    law = with_sharp_curves(train.take(cells[0, own]), speed)
    forces = np.where(pulls[own], law.traction(*speed), law.both_brakes(*speed))
    comfort = np.where(pulls[own], *law.comfort_margins(0.0))[row == 0]
    return map(
        Replay,
        (2 * pulls - 1).tolist(),
        comfort.tolist(),
        _split(forces, rows),
        itertools.repeat(fineness.rows),
        _split(steps, np.add.reduceat(count, first)),
    )


def _group_and_place(
    count: Int[ndarray, " groups"],
) -> tuple[Int[ndarray, " all"], Int[ndarray, " all"]]:
    """Return each member's group and its place there, given the size of each group."""
    group = np.arange(len(count)).repeat(count)
    return group, np.arange(len(group)) - (count.cumsum() - count)[group]


def _split(array: Float[ndarray, "all ..."], count: Int[ndarray, " groups"]) -> Iterator[list[Any]]:
    return (array[a:b].tolist() for a, b in itertools.pairwise([0, *count.cumsum().tolist()]))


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
