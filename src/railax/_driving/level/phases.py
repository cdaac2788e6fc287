"""Level driving as a chain of phases, and the state of a train anywhere along it.

An interior-point method never quite closes a phase, so it leaves *degenerate* phases where the
optimum has none. Most last nanoseconds. But a brief mix of power, hold and coast costs nothing to
first order where the optimum switches between them, so there one can last a second. It is replaced
by a direct switch, at the moment that gives the same speed afterwards.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.advice import BRAKE, COAST, HOLD, POWER, Advice, CellPath, locate
from railax._driving.level import dynamics
from railax._driving.level.dynamics import Dynamics
from railax._numerics.arrays import AnyArray, Elementwise, namespace
from railax._numerics.roots import increasing_root

# For each mode that changes the speed: its integral, that integral's slope, and the change's sign.
_EFFECTS = {
    POWER: (dynamics.power, dynamics.power_slope, 1.0),
    COAST: (dynamics.coast, dynamics.coast_slope, -1.0),
    BRAKE: (dynamics.brake, dynamics.brake_slope, -1.0),
}

# The phases of a section. A change of speed that is not a coast is under power.
_SECTION_MODES = np.array([[BRAKE], [COAST], [HOLD], [COAST], [BRAKE]])

Each = Float[ndarray, " phases"]
_Pairs = Float[ndarray, "2 phases"]  # a start and an end
_Ends = Float[ndarray, "6 sections"]
_Legs = Float[ndarray, " legs"]

_CELLS = 32  # into which `as_cells` cuts a phase

# Each bound keeps a replacement well inside what an integration of the phases can notice.
LONGEST_DEGENERATE = 3.0  # s
_EMPTY = 2e-5  # s: a phase that is no longer than this is simply dropped
_LATENESS = 2e-4  # s: the most by which a replacement may put the train early or late
_MISMATCH = 1e-6  # and the share by which it may put it fast or slow
_SHORTENING = 0.4  # the most of a neighbour that it may take, so that two cannot take it all
_EXTRAPOLATION = 0.01  # the share of its speed over which a neighbour may be run on


class Phases(NamedTuple):
    """Phases in running order, leg after leg."""

    leg: Int[ndarray, " phases"]
    mode: Int[ndarray, " phases"]
    position: _Pairs
    time: _Pairs
    log_speed: _Pairs
    train: Dynamics

    @property
    def speed(self) -> _Pairs:
        return np.asarray(self.train.speed(self.log_speed))

    @property
    def duration(self) -> Each:
        return self.time[1] - self.time[0]

    @property
    def advice(self) -> Advice:
        return Advice.flat_out(self.leg, self.mode, self.position, self.time, self.speed)

    def take(self, index: Int[ndarray, " taken"] | Bool[ndarray, " phases"] | slice) -> "Phases":
        pairs = self.position[:, index], self.time[:, index], self.log_speed[:, index]
        return Phases(self.leg[index], self.mode[index], *pairs, self.train.take(index))

    @classmethod
    def of_sections(
        cls,
        train: Dynamics,
        leg: Int[ndarray, " sections"],
        position: _Ends,
        time: _Ends,
        log_speed: _Ends,
    ) -> "Phases":
        """Make the phases from the six ends of the five phases of each `Section`."""
        section = np.repeat(np.arange(len(leg)), len(_SECTION_MODES))
        position, time, pairs = map(phase_pairs, (position, time, log_speed))
        return cls(leg[section], phase_modes(log_speed), position, time, pairs, train.take(section))

    def find(self, leg: Int[ndarray, " places"], position: Float[ndarray, " places"]) -> "Phases":
        """Return the phase in which each position lies, given the leg that it is on."""
        return self.take(locate(self.leg, self.position[0], leg, position))

    def at(self, position: Each) -> tuple[Each, Each]:
        """Return the time and the speed at one position in each phase."""
        run, speed = position - self.position[0], self.speed[0]
        elapsed = run / np.where(self.mode == HOLD, speed, 1.0)
        for mode in _EFFECTS:
            chosen = (self.mode == mode) & (run > 0)
            if chosen.any():
                elapsed[chosen], speed[chosen] = self.take(chosen)._time_and_speed_after(
                    mode, run[chosen]
                )
        ended = position >= self.position[1]
        time = np.where(ended, self.time[1], np.minimum(self.time[0] + elapsed, self.time[1]))
        return time, np.where(ended, self.speed[1], speed)

    def _time_and_speed_after(self, mode: int, run: Each) -> tuple[Elementwise, Elementwise]:
        """Return the time and the speed after so many metres of phases that are all in one mode."""
        effect, slope, sign = _EFFECTS[mode]
        train, ends, squares = self.train, self.log_speed, self.speed**2

        def excess_distance(end: Each) -> tuple[Elementwise, Elementwise]:
            return effect(train, ends[0], end).distance - sign * run, slope(train, end).distance

        share = np.minimum(run / (self.position[1] - self.position[0]), 1.0)
        guess = train.log_speed(np.sqrt(squares[0] + share * (squares[1] - squares[0])))
        end = increasing_root(excess_distance, ends.min(axis=0), ends.max(axis=0), guess)
        return sign * effect(train, ends[0], end).time, train.speed(end)

    def force(self, speed: Each) -> Each:
        """Return the traction, or minus the braking, at one speed in each phase."""
        forces = self.train.forces
        traction, braking = forces.traction(speed), forces.braking(speed)
        by_mode = np.array([traction, forces.resistance(speed), 0 * speed, -braking])
        return by_mode[self.mode, np.arange(len(speed))]

    def as_cells(self) -> CellPath:
        """Cut each phase into short cells, as the grid would have it."""
        phase = np.repeat(np.arange(len(self.leg)), _CELLS)
        shares = (1 - np.cos(np.linspace(0, np.pi, _CELLS + 1))) / 2  # shortest at the two ends
        start, end = self.position[:, :, None]
        nodes = (1 - shares[None]) * start + shares[None] * end
        position = np.stack([nodes[:, :-1].ravel(), nodes[:, 1:].ravel()])
        cells = self.take(phase)
        time, speed = np.stack([cells.at(each) for each in position], axis=1)
        force = np.asarray(cells.train.forces.mean_force(position[1] - position[0], *speed))
        drawn = np.stack([np.where(np.isin(cells.mode, (POWER, HOLD)), force, 0.0), 0 * force])
        return CellPath(cells.leg, position, time, speed, force, 0 * force, drawn)


def phase_boundaries(
    pair: Float[AnyArray, "2 sections"], steps: Float[AnyArray, "5 sections"]
) -> Any:
    """Return the positions or the times at the six ends of each section's five phases.

    `pair` has each section's start and end, and `steps` the length or the duration of each phase.
    The middle phase, which is the hold, takes up what the solver's tolerance leaves over.
    """
    early, late = pair[0] + steps[0], pair[1] - steps[4]
    ends = [pair[0], early, early + steps[1], late - steps[3], late, pair[1]]
    return namespace(*ends).stack(ends)


def phase_pairs(ends: Float[AnyArray, "6 sections"]) -> Any:
    """Turn values at the six ends of each section's phases into a start and an end for each."""
    return namespace(ends).stack([ends[:-1].T.ravel(), ends[1:].T.ravel()])


def phase_modes(log_speed: Float[AnyArray, "6 sections"]) -> Any:
    """Return the mode of each phase in running order, given the log-speeds at the phases' ends."""
    powers = (_SECTION_MODES == COAST) & (log_speed[1:] > log_speed[:-1])
    return namespace(log_speed).where(powers, POWER, _SECTION_MODES).T.ravel()


def flat_out(train: Dynamics, start: _Legs, end: _Legs) -> Phases:
    """Return the fastest run over each leg, from time zero: power, hold any limit, brake."""
    zero = np.zeros_like(start)

    def excess_distance(peak: _Legs) -> tuple[Elementwise, Elementwise]:
        distance = dynamics.power(train, zero, peak).distance
        distance += dynamics.brake(train, zero, peak).distance
        slope = dynamics.power_slope(train, peak).distance
        return distance - (end - start), slope + dynamics.brake_slope(train, peak).distance

    peak = increasing_root(excess_distance, zero, train.highest, zero + 1)
    power, brake = dynamics.power(train, zero, peak), dynamics.brake(train, zero, peak)
    power_end, braking_start = start + power.distance, end - brake.distance
    braking_time = power.time + (braking_start - power_end) / train.speed(peak)
    return Phases.of_sections(
        train,
        np.arange(len(start)),
        np.stack([start, start, power_end, braking_start, braking_start, end]),
        np.stack([zero, zero, power.time, braking_time, braking_time, braking_time + brake.time]),
        np.stack([zero, zero, peak, peak, peak, zero]),
    )


class _DirectSwitch(NamedTuple):
    """The places where pairs of phases would meet if they ran on, and whether they may."""

    position: Float[ndarray, " switches"]
    time: Float[ndarray, " switches"]
    log_speed: Float[ndarray, " switches"]
    harmless: Bool[ndarray, " switches"]


def without_degenerate_phases(phases: Phases) -> Phases:
    """Drop the empty phases, and replace each run of degenerate ones by a direct switch."""
    phases = _keep_phases(phases, np.flatnonzero(phases.duration > _EMPTY))
    # The briefest go first, or a real phase could be grouped with degenerate ones, and save them.
    last_counts = None
    for longest in (LONGEST_DEGENERATE / 10, LONGEST_DEGENERATE, LONGEST_DEGENERATE * 10):
        is_genuine = _is_never_degenerate(phases)
        if np.all(is_genuine | (phases.duration > LONGEST_DEGENERATE)):
            break
        lasting = np.flatnonzero(is_genuine | (phases.duration > longest))
        if last_counts != (len(is_genuine), len(lasting)):
            last_counts = len(is_genuine), len(lasting)
            phases = _bridge_degenerate_phases(phases, lasting)
    return phases


def _keep_phases(phases: Phases, kept: Int[ndarray, " kept"]) -> Phases:
    """Keep only some phases, stretch each up to the next, and merge neighbours of one mode."""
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
    holds, duration = np.flatnonzero(mode[heads] == HOLD), phases.duration[kept]
    mean = np.add.reduceat(duration * phases.log_speed[0, kept], heads) / np.add.reduceat(
        duration, heads
    )
    log_speed[:, holds] = log_speed[0, holds + 1] = mean[holds]
    holds = holds[~new_leg[heads[holds]]]  # a train that is under way may start in one
    log_speed[1, holds - 1] = mean[holds]
    return Phases(leg[heads], mode[heads], position, time, log_speed, phases.train.take(first))


def _is_never_degenerate(phases: Phases) -> Bool[ndarray, " phases"]:
    """Flag the phases that cannot be degenerate.

    They are the first, those that start or end at rest, braking, and the phases beside braking.
    Braking costs energy to first order, so the solver leaves no degenerate phase there.
    """
    braking = phases.mode == BRAKE
    is_genuine = braking | (phases.log_speed == 0).any(axis=0)
    is_genuine[0], is_genuine[1:] = True, is_genuine[1:] | braking[:-1]
    is_genuine[:-1] |= braking[1:]
    return is_genuine


def _bridge_degenerate_phases(phases: Phases, lasting: Int[ndarray, " lasting"]) -> Phases:
    """Replace the phases between each two `lasting` ones by a direct switch, if that is harmless.

    It writes into the arrays of the `phases` that it is given.
    """
    before, after = lasting[:-1], lasting[1:]
    low, high = np.sort(phases.speed, axis=0)
    swing = np.cumsum((1 - low / high) * phases.duration)
    # The dropped phases must each change little, and not merely cancel each other's lateness.
    may_go = (after - before > 1) & (swing[after - 1] - swing[before] < 10 * _LATENESS)
    if not may_go.any():
        return phases
    before, after = before[may_go], after[may_go]
    position, time, log_speed, harmless = _direct_switch(phases.take(before), phases.take(after))
    if not harmless.any():
        return phases

    # Stretch the phase after the degenerate ones back to the switch, and drop them.
    before, after = before[harmless], after[harmless]
    phases.position[1, after - 1] = position[harmless]
    phases.time[1, after - 1] = time[harmless]
    phases.log_speed[1, after - 1] = log_speed[harmless]
    for pair in phases.position, phases.time:
        pair[0, after] = pair[1, after - 1]
    phases.log_speed[0, after] = np.where(
        phases.mode[after] == HOLD, phases.log_speed[0, after], log_speed[harmless]
    )
    dropped = np.zeros(len(phases.leg), int)
    dropped[before + 1], dropped[after] = 1, -1
    return _keep_phases(phases, np.flatnonzero(np.cumsum(dropped) == 0))


def _direct_switch(before: Phases, after: Phases) -> _DirectSwitch:
    """Find where each phase would meet a later one, and whether switching there is harmless.

    Each is extended at a constant acceleration: `before` forwards from its end, and `after`
    backwards from its start.
    """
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
    return _DirectSwitch(position, time, log_speed, harmless)
