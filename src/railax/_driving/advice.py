"""From the force in each cell to driving advice.

A switch of mode seldom falls on a node. So the cells around it have a force between the
two modes', and a hold may start with a ripple. Neither is a phase of its own.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from railax._driving.cell import Cells
from railax._driving.phases import BRAKE, COAST, HOLD, POWER
from railax._driving.trace import Advice, Trace
from railax._numerics.arrays import Floats, Ints

_FULL = 2e-3  # m/s²: a force this near to a mode's is that mode's
_STEADY = 2e-3  # m/s: the most that the speed changes across a cell that surely holds
_BRIEF = 2  # cells over which a switch may be smeared
_RIPPLE = 0.15  # m/s: the most by which a brief phase beside a hold may be ignored


@dataclass
class _Phase:
    mode: int
    first: int  # cell
    last: int
    start: float  # m


def advised(
    cells: Cells, leg: Ints, position: Floats, time: Floats, speed: Floats
) -> tuple[Advice, Trace]:
    train, mean = cells.train, speed.mean(axis=0)
    force, holding = train.force(cells.length, *speed), train.force(cells.length, mean, mean)
    pulling = np.minimum(train.traction_force, train.traction_power / mean)
    electric = np.minimum(train.braking_force, train.braking_power / mean)
    most = np.minimum(pulling, holding + train.max_acceleration)
    least = np.maximum(-electric - train.friction_force, holding - train.max_deceleration)
    # Where it saves energy, braking is first a matter of the regenerative brake alone.
    gentle = np.where(train.regeneration > 0, np.maximum(-electric, least), least)

    steady = np.abs(speed[1] - speed[0]) < _STEADY
    kinds = steady, force > most - _FULL, np.abs(force) < _FULL, force < gentle + _FULL
    mode = np.select(kinds, [HOLD, POWER, COAST, BRAKE], HOLD)
    limited = [
        np.abs(force - train.traction_power / mean) < 1e-5,
        np.abs(force + train.braking_power / mean + train.friction_force * (force < gentle - _FULL))
        < 1e-5,
    ]
    power = np.select(limited, [train.traction_power, -train.braking_power], 0.0)
    trace = Trace(leg, position, time, speed, force, power)

    forces = np.stack([most, holding, 0 * force, np.minimum(gentle, force)])
    bounds = np.flatnonzero(np.diff(leg, prepend=-1, append=-1)).tolist()
    legs = [_phases(trace, mode, forces, *cut) for cut in itertools.pairwise(bounds)]
    return _advice(trace, legs), trace


def _phases(trace: Trace, mode: Ints, forces: Floats, first: int, end: int) -> list[_Phase]:
    heads = (first + np.flatnonzero(np.diff(mode[first:end], prepend=-1))).tolist()
    phases = [
        _Phase(int(mode[a]), a, b - 1, trace.position[0, a])
        for a, b in itertools.pairwise([*heads, end])
    ]
    for tidy in _switch, _ripple:
        k = 0
        while k < len(phases):
            before, phase, after = (
                phases[j] if 0 <= j < len(phases) else None for j in (k - 1, k, k + 1)
            )
            if (
                phase is None
                or phase.last - phase.first >= _BRIEF
                or not tidy(trace, forces, before, phase, after)
            ):
                k += 1
                continue
            del phases[k]
            if before and after and before.mode == after.mode:
                before.last = phases.pop(k).last
    return phases


def _switch(
    trace: Trace, forces: Floats, before: _Phase | None, phase: _Phase, after: _Phase | None
) -> bool:
    """Give a few cells of mixed force to their neighbours, in shares that do the same work."""
    cells = slice(phase.first, phase.last + 1)
    (start, end), (entry, exit) = trace.position[:, cells], trace.speed[:, cells]
    if phase.mode != HOLD or np.abs(exit - entry).min() < _STEADY:
        return False
    if before and after:
        early, late = (forces[each.mode, cells] @ (end - start) for each in (before, after))
        work = trace.mean_force[cells] @ (end - start)
        share = np.clip((work - late) / (early - late), 0, 1) if early != late else 0.0
        after.start = start[0] + share * (end[-1] - start[0])
    elif after:
        after.start = phase.start
    return bool(before or after)


def _ripple(
    trace: Trace, forces: Floats, before: _Phase | None, phase: _Phase, after: _Phase | None
) -> bool:
    """Give a few cells that hardly change the speed to a hold beside them."""
    change = trace.speed[1, phase.last] - trace.speed[0, phase.first]
    if not (before and after and HOLD in (before.mode, after.mode) and abs(change) < _RIPPLE):
        return False
    if before.mode != HOLD:
        after.start = phase.start
    return True


def _advice(trace: Trace, legs: list[list[_Phase]]) -> Advice:
    leg = np.repeat(np.arange(len(legs)), [len(phases) for phases in legs])
    mode, start = np.array([(phase.mode, phase.start) for phases in legs for phase in phases]).T
    final = trace.position[1, np.diff(trace.leg, append=-1) != 0]
    position = np.stack(
        [start, np.where(np.diff(leg, append=-1) != 0, final[leg], np.roll(start, -1))]
    )
    # Complex numbers sort by their real part first.
    cell = np.searchsorted(trace.leg + 1j * trace.position[0], leg + 1j * position, "right") - 1
    time, speed = trace.take(cell).at(position)
    return Advice(leg, mode.astype(int), position, time, speed)
