"""Trimming the efforts and the switches of advice, so that each phase ends at its advised speed.

A driver's speeds are not quite the solved ones, so neither are the forces. And a cell's mean
force blurs a step in a curve, which takes longer to pass than the mean suggests. So the phases are
driven again, by the midpoint rule in the kinetic energy.

For that, the steps that the solver's splines round off are put back in each curve of force. A
table holds a curve's exact integral at each knot, and so its mean force in each bin between two
knots. If the force changes across a bin far more than it does on either side, the bin is taken to
have a step, at the place that gives its mean. In any other bin the force is linear, with the lesser
of the slopes to its two neighbours (minmod).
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
_BEYOND = 2.0  # m/s above the solved speeds, up to which the force is tabulated

_FEW_CELLS = 2  # cells, within which a smooth law's forces are as they were solved
_SLOW = 4.0  # m/s: below it, the cells' small error in the energy is a large one in the speed
# The metres of power or braking, and of coasting, beyond which the cells' error shows at a stop.
_LONG_FORCE, _LONG_COAST = 300.0, 3000.0
_END_OFFSET = 1e-6  # m, so that a phase which ends on a node ends in the cell before it
_SMALL_MISS = 0.02  # J/kg: a miss that is left alone
_LARGE_MISS = 0.5  # J/kg: a miss that moves a switch so far that the force there may differ
_EFFORT_PROBE = -0.02  # of an effort: the change that a secant is drawn over
_LINEAR = 0.05  # of an effort: the largest change for which that secant is trusted
_ENERGY_PROBE = 1.0  # J/kg: the least change in the energy that a secant is drawn over
_LEAST_EFFECT = 0.25  # the least share of such a change that is taken to reach the phase's end
_DISTINCT = 0.01  # m/s²: between the two sides of a switch that is worth moving
_SHORTENING = 0.4  # the most of a phase that a switch may take, so that two cannot take it all

_Pairs = Float[ndarray, "2 cells"]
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
        traction_force=np.minimum(train.traction_force, _sharp_mean_force(tables, first, speed)),
        braking_force=np.minimum(
            train.braking_force, _sharp_mean_force(tables, first + KNOTS, speed)
        ),
        max_deceleration=np.minimum(train.max_deceleration, sheet.deceleration),
        sheet=None,
    )


def _sharp_mean_force(
    tables: Float[ndarray, " all"], first: Int[ndarray, " cells"], speed: _Pairs
) -> Float[ndarray, " cells"]:
    """Return a curve's mean force between each entry and exit speed, with its steps left sharp.

    This is `curves.mean_force` without the spline. Each cell's table starts at its `first`.
    """
    mean, half = (speed[0] + speed[1]) / 2, np.abs(speed[1] - speed[0]) / 2 + _NARROWEST
    scale = np.maximum((mean + half) / TOP, 1.0)  # beyond the table, constant power scales speeds
    ends = np.array([np.maximum(mean - half, 0.0) / scale, (mean + half) / scale])
    whole, t = np.divmod((ends - SPEEDS[0]) / SPACING, 1.0)
    knots = tables[(first[None] + whole.astype(int))[None] + np.arange(-2, 4)[:, None, None]]
    far_low, low, own, high, far_high = np.diff(knots, axis=0)

    rising, slope = own - low, high - own
    is_monotone = rising * slope > 0
    has_step = is_monotone & (
        abs(high - low) > _STEEP * (abs(low - far_low) + abs(far_high - high))
    )
    place = slope / np.where(has_step, high - low, 1.0)
    slope = is_monotone * np.where(abs(rising) < abs(slope), rising, slope)
    stepped = low * np.minimum(t, place) + high * np.maximum(t - place, 0.0)
    integral = knots[2] + np.where(has_step, stepped, t * (own + slope * (t - 1) / 2))
    return (integral[1] - integral[0]) / (ends[1] - ends[0]) / scale


class _Resolution(NamedTuple):
    """The fineness with which a phase is driven again."""

    rows: int  # to the m/s, in a table of force
    change: float  # m/s: the most that the speed changes in a step
    length: float  # m: the longest step


_SMOOTH, _CURVED = _Resolution(4, 1.0, 100.0), _Resolution(50, 0.03, 4.0)


class Replay(NamedTuple):
    """A phase in plain numbers, ready to be driven. Its `sign` is 1 under power, and else -1."""

    sign: int
    comfort: float  # m/s²: the limit on its acceleration, or on its deceleration
    forces: list[float]  # the most force, at evenly spaced speeds from rest
    rows: int  # how many of those there are to the m/s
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
    resolution = _SMOOTH if train.sheet is None else _CURVED
    phase, cell = _group_and_place(cells[1] - cells[0] + 1)
    cell += cells[0, phase]
    (start, end), (entry, exit) = path.position[:, cell], path.speed[:, cell]
    phase_start, phase_end = phases.position[:, phase]
    length = np.minimum(end, phase_end) - np.maximum(start, phase_start)
    wanted = np.maximum(np.abs(exit - entry) / resolution.change, length / resolution.length)
    count = 1 + wanted.astype(int)  # of the steps in each cell
    by_cell = np.array([length / count, *(np.take(r, cell) for r in train.davis)]).T
    steps = by_cell.repeat(count, axis=0)

    first, is_power = phase.searchsorted(np.arange(len(phases.mode))), phases.mode == POWER
    top = np.maximum.reduceat(np.maximum(entry, exit), first) + _BEYOND
    rows = (top * resolution.rows).astype(int)
    phase_of_row, row = _group_and_place(rows)
    # Each row is the mean over the speeds that are nearest to it.
    speed = np.abs(row[None] + np.array([[-0.5], [0.5]])) / resolution.rows
    law = with_sharp_curves(train.take(cells[0, phase_of_row]), speed)
    forces = np.where(is_power[phase_of_row], law.traction(*speed), law.both_brakes(*speed))
    comfort = np.where(is_power[phase_of_row], *law.comfort_margins(0.0))[row == 0]
    return map(
        Replay,
        (2 * is_power - 1).tolist(),
        comfort.tolist(),
        _split(forces, rows),
        itertools.repeat(resolution.rows),
        _split(steps, np.add.reduceat(count, first)),
    )


def _group_and_place(
    count: Int[ndarray, " groups"],
) -> tuple[Int[ndarray, " all"], Int[ndarray, " all"]]:
    """Return each member's group and its place there, given the size of each group."""
    group = np.arange(len(count)).repeat(count)
    return group, np.arange(len(group)) - (count.cumsum() - count)[group]


def _split(array: Float[ndarray, "all ..."], count: Int[ndarray, " groups"]) -> Iterator[list[Any]]:
    """Yield each group's part of an array as a list, given the size of each group."""
    return (array[a:b].tolist() for a, b in itertools.pairwise([0, *count.cumsum().tolist()]))


def trim_advice(
    train: Forces,
    path: CellPath,
    advice: Advice,
    limit: Float[ndarray, " cells"],
    again: bool = True,
) -> Advice:
    """Adjust the efforts and the switches, so that each phase ends at its advised speed.

    The phases' times are left as they are. `limit` is the speed limit in each cell. If `again`,
    the advice is trimmed once more after any switch into braking has had to move far.
    """
    is_partial, needs_exact = advice.effort < 1, _needs_exact_switches(train, advice)
    if not (is_partial | needs_exact).any():
        return advice
    inside = advice.position + np.array([[0.0], [-_END_OFFSET]])
    cells = locate(path.leg, path.position[0], advice.leg, inside)
    is_long = (cells[1] - cells[0] > _FEW_CELLS) | (
        advice.position[1] - advice.position[0] > _LONG_FORCE
    )
    chosen = needs_exact | (is_partial & is_long)
    if not chosen.any():
        return advice
    chosen_phases = Advice._make(field[..., chosen] for field in advice)
    driven = replays(train, path, chosen_phases, cells[:, chosen])
    trims = np.array([advice.effort, *np.zeros((2, len(chosen)))])
    trims[:, chosen] = np.transpose(
        list(
            map(
                _trim, driven, chosen_phases.effort.tolist(), *(chosen_phases.speed**2 / 2).tolist()
            )
        )
    )
    effort, above, below = trims
    advice = advice._replace(effort=effort)
    if needs_exact.any():
        above, below = above * needs_exact, below * needs_exact
        advice = _move_switches(train, advice, cells, limit, above[:-1], below[1:])
        if again and np.abs(below).max() > _LARGE_MISS:
            advice = trim_advice(train, path, advice, limit, again=False)
    return _merge_like_phases(advice) if (effort[is_partial] == 1).any() else advice


def _needs_exact_switches(train: Forces, advice: Advice) -> Bool[ndarray, " phases"]:
    """Flag the phases that the cells follow too roughly, whose switches therefore have to move.

    They include every long coast that ends in braking. With a data sheet they also include all
    power and braking, and without one, long braking that ends at a low speed.
    """
    mode, exit, length = advice.mode, advice.speed[1], advice.position[1] - advice.position[0]
    brakes_next = np.append(mode[1:] == BRAKE, False)
    long_coast = (mode == COAST) & brakes_next & (length > _LONG_COAST)
    if train.sheet is not None:
        return long_coast | (advice.effort > 0)
    return long_coast | ((mode == BRAKE) & (exit < _SLOW) & (length > _LONG_FORCE))


def _trim(phase: Replay, effort: float, entry: float, exit: float) -> tuple[float, float, float]:
    """Drive a phase again, and correct it so that it ends with the kinetic energy `exit`.

    It starts with the kinetic energy `entry`, in J/kg. A partial effort is adjusted first. Any miss
    that is left is for the switches to take up: braking must end at its place, so its start moves,
    whereas power or a coast can end elsewhere.

    Returns:
        The new effort, the J/kg by which power or a coast ends too fast, and the J/kg by which
        braking must start slower.
    """
    if math.isnan(effort):  # a coast
        return effort, phase.drive(entry, 0.0) - exit, 0.0
    gain = phase.drive(entry, effort) - exit
    if abs(gain) < _SMALL_MISS:
        return effort, 0.0, 0.0
    if effort < 1:
        effort, gain = _better_effort(phase, entry, exit, effort, gain)
    if phase.sign > 0 or abs(gain) < _SMALL_MISS:
        return effort, gain, 0.0
    return effort, 0.0, _entry_energy_reduction(phase, entry, exit, effort, gain)


def _entry_energy_reduction(
    phase: Replay, entry: float, exit: float, effort: float, gain: float
) -> float:
    """Return the J/kg by which braking must start slower, if it ends `gain` J/kg too fast.

    A secant will do, unless the phase ends at a crawl, whose speed any error would upset.
    """

    def gain_at(less: float) -> float:
        return phase.drive(entry - less, effort) - exit

    probe = math.copysign(max(abs(gain), _ENERGY_PROBE), gain)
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

    slope = (gain_at(effort * (1 + _EFFORT_PROBE)) - gain) / (effort * _EFFORT_PROBE)
    if slope * phase.sign <= 0:
        return effort, gain
    least = effort / 2
    trial = min(max(effort - gain / slope, least), 1.0)
    if abs(trial - effort) < _LINEAR * effort:
        return trial, gain + (trial - effort) * slope
    left = gain_at(trial)
    if abs(left) < _SMALL_MISS:
        return trial, left
    if left * gain > 0:  # it fell short, so look as far as the effort may go
        effort, gain, trial = trial, left, (1.0 if trial > effort else least)
        left = gain_at(trial)
    if left * gain > 0:
        return trial, left
    return false_position(gain_at, effort, trial, gain, left), 0.0


def _merge_like_phases(advice: Advice) -> Advice:
    """Merge neighbouring phases that trimming has left with the same mode and effort."""
    leg, mode, effort = advice.leg, advice.mode, advice.effort
    pairs = advice.position, advice.time, advice.speed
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

    can_move = (advice.leg[1:] == advice.leg[:-1]) & (before - after > _DISTINCT)
    move = can_move * -(above + below) / np.maximum(before - after, _DISTINCT)
    move = move.clip(-_SHORTENING * length[:-1], _SHORTENING * length[1:])
    gain = move * (after - train.resistance(speed[0])) - below
    meeting_speed = np.sqrt(np.maximum(speed[0] ** 2 + 2 * gain, CREEP_SPEED**2))
    meeting_speed = np.minimum(meeting_speed, np.minimum(limit[cells[1, :-1]], limit[cells[0, 1:]]))
    position, speed = advice.position.copy(), advice.speed.copy()
    position[1, :-1] += move
    position[0, 1:] += move
    can_move &= (advice.mode[:-1] != HOLD) & (advice.mode[1:] != HOLD)
    speed[1, :-1][can_move] = speed[0, 1:][can_move] = meeting_speed[can_move]
    return advice._replace(position=position, speed=speed)
