"""Cutting a chain of cells into spans that one mode can drive, and joining those into phases.

A driver who applies another force than the solved one gains a *surplus* of kinetic energy over
the solved run: the integral of the difference. A surplus e is a speed of e / v, and gains
e / v³ seconds in each metre. Every span keeps both small.

A switch of mode seldom falls on a node. So the cells around it have a force between the two
modes', and a hold may start with a ripple. Neither is a phase of its own: the switch goes where
the run of the phase before meets that of the phase after, and the cells between are passed over.
What surplus is left is carried on, and the next switch takes it up.
"""

import math
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.advice import BRAKE, COAST, HOLD, POWER
from railax._driving.forces import CREEP_SPEED

SLIP = 0.15  # s: the most that one span, or one switch, may gain or lose
HOLD_SLIP = 0.45  # s: the most that a hold may gain or lose on the way, though it ends on time

_FORCE_TOLERANCE = 5e-4  # m/s²: a force this near to a mode's is that mode's
_NEGLIGIBLE_FORCE = 1e-4  # m/s²: a mean difference of force that no driver could apply
_STEADY = 0.02  # m/s: a cell whose speed changes by less may be part of a hold
_MODE_TOLERANCE = 0.04  # m/s, and s: a mode that keeps so near to the solved run is used as it is
_DRIFT = 0.12  # m/s: how far from a hold the solved speed may wander
_LONG_HOLD = 8  # cells: only a longer hold may drift so far
_RIPPLE = 2  # cells of partial force, which a switch of mode may leave
_PREFERRED = np.array([COAST, POWER, HOLD, BRAKE])  # among modes that have the same force
_PULLING, _BRAKING = -1, -2  # kinds of cell beside the modes, which use only part of the force

_MOST_SKIPPED = 6  # cells: the most that a switch may pass over
_MEETING_TOLERANCE = 1e-3  # J/kg: two runs this near at a node meet there
_SHORTEST_PHASE = 0.25  # cells: the least that a switch leaves of the phases on either side
_NEGLIGIBLE_ENERGY = 0.05  # J/kg, over a limit or at a stop
_END_SPEED_TOLERANCE = 0.2  # m/s: by how much a leg may miss a speed that it ends with

_Each = Float[ndarray, " cells"]
_Pairs = Float[ndarray, "2 cells"]
_Counts = Int[ndarray, " spans"]
_Numbers = Sequence[float]


class Solved(NamedTuple):
    """The solved cells in running order, as arrays. Work and surplus are in J/kg."""

    length: _Each
    speed: _Pairs  # at the entry and the exit
    work: _Each
    works: Float[ndarray, "4 cells"]  # that each mode would do, flat out
    surplus_limits: _Pairs  # the least surplus allowed at the exit, and the greatest

    def take(self, index: Int[ndarray, " taken"]) -> "Solved":
        return Solved._make(field.take(index, axis=-1) for field in self)


class ModeSpan(NamedTuple):
    """A run of cells that one mode at one effort can drive."""

    first: int  # its first cell
    end: int  # the cell after its last
    mode: int
    effort: float  # 1 for a hold and a coast
    surplus: float  # the best surplus with which to enter it
    gain: float  # what driving it adds to the surplus
    tolerance: float  # how far from the best surplus it may be entered
    full_work: float  # of its mode, flat out


def mode_spans(solved: Solved, starts: Bool[ndarray, " cells"]) -> list[ModeSpan]:
    """Cut solved cells into spans in running order, with a cut wherever a leg `starts`.

    A span that no mode and effort can drive is cut again where it strays most, as Douglas and
    Peucker cut a line.
    """
    heads, cells, found = _first_cuts(solved, starts), np.arange(len(starts)), []
    while True:
        first = heads.nonzero()[0]
        count = np.append(first[1:], len(cells)) - first
        columns, fits, worst = _fit_mode(solved, first, count)
        found.append(np.array([cells[first], cells[first] + count, *columns])[:, fits])
        if fits.all():
            break
        heads[1:] |= worst[:-1]
        left = (~fits).repeat(count).nonzero()[0]
        cells, heads, solved = cells[left], heads[left], solved.take(left)
    table = np.concatenate(found, axis=1)
    table = table[:, table[0].argsort()]
    return list(map(ModeSpan, *table[:3].astype(int).tolist(), *table[3:].tolist()))


def _first_cuts(solved: Solved, starts: Bool[ndarray, " cells"]) -> Bool[ndarray, " cells"]:
    """Flag the cells that begin a leg, or a run of cells with one kind of force."""
    near = np.abs(solved.works - solved.work[None]) < _FORCE_TOLERANCE * solved.length[None]
    near[HOLD] = np.abs(solved.speed[1] - solved.speed[0]) < _STEADY
    kind = np.where(solved.work > 0, _PULLING, _BRAKING)
    for mode in _PREFERRED[::-1].tolist():
        kind[near[mode]] = mode
    heads = starts.copy()
    has_traction = solved.works[POWER] > 0
    heads[1:] |= (kind[1:] != kind[:-1]) | (has_traction[1:] != has_traction[:-1])

    # Braking is tried whole, but for the ripple at either end: one effort may do for it all.
    first = heads.nonzero()[0]
    kind, count = kind[first], np.append(first[1:], len(heads)) - first
    braking = (kind == BRAKE) | (kind == _BRAKING)
    joined = np.append(braking[:-1] & braking[1:] & ~starts[first[1:]], False)  # to the next
    inner = joined & np.append(False, joined[:-1])
    is_not_ripple = inner | (kind == BRAKE) | (count > _RIPPLE)
    heads[first[1:][joined[:-1] & is_not_ripple[:-1] & is_not_ripple[1:]]] = False
    return heads


def _fit_mode(
    solved: Solved, first: _Counts, count: _Counts
) -> tuple[Float[ndarray, "6 spans"], Bool[ndarray, " spans"], Bool[ndarray, " cells"]]:
    """Choose a mode and an effort for each span of `count` cells from `first`.

    There are two candidates. The first is the nearest mode, at full effort. The second is power or
    braking, at the effort that does the solved work.

    Returns:
        A row for each field of `ModeSpan` from `mode` on, whether each span fits, and a flag on the
        cell of each span at whose exit the second candidate strays most.
    """
    length, speed, work, works, surplus_limits = solved
    each, last, mean = np.arange(len(first)), first + count - 1, (speed[0] + speed[1]) / 2
    full, solved_work = np.add.reduceat(works, first, axis=1), np.add.reduceat(work, first)
    mismatch = np.add.reduceat(np.abs(works - work[None]), first, axis=1)[_PREFERRED]
    negligible = _NEGLIGIBLE_FORCE * np.add.reduceat(length, first)
    nearest = _PREFERRED[np.maximum(mismatch, negligible[None]).argmin(axis=0)]
    partial_mode = np.where(solved_work > 0, POWER, BRAKE)
    effort = np.minimum(
        np.abs(solved_work) / np.maximum(np.abs(full[partial_mode, each]), 1e-100), 1.0
    )

    # From here on, the two rows of an array are for the two candidates.
    gains = works.take(
        (np.array([nearest, partial_mode]) * len(work)).repeat(count, axis=1)
        + np.arange(len(work))[None]
    )
    gains[1] *= effort.repeat(count)
    gains -= work[None]
    surplus = _cumsum_by_span(gains, first, count)
    seconds = length / (mean * mean * mean)  # for each J/kg
    time_gained = np.add.reduceat((surplus - gains / 2) * seconds[None], first, axis=1)
    seconds_per_surplus = np.add.reduceat(seconds, first)
    best = -time_gained[0] / seconds_per_surplus

    # A hold is judged at its mean speed, at which it ends on time.
    is_hold = nearest == HOLD
    offset_surplus = surplus[0] + (is_hold * best).repeat(count)
    ahead = _cumsum_by_span(((offset_surplus - gains[0] / 2) * seconds)[None], first, count)[0]
    speed_error = np.abs(offset_surplus) / mean
    hold_violation = np.maximum(np.abs(ahead) / HOLD_SLIP, offset_surplus / surplus_limits[1])
    stray = np.array(
        [speed_error, hold_violation, np.maximum(*surplus[1:] / surplus_limits), np.abs(surplus[1])]
    )
    stray[2:, last] = -1.0
    speed_error, hold_violation, limit_violation, furthest = np.maximum.reduceat(
        stray, first, axis=1
    )

    # A negligible mismatch counts as on time, since a slow train's time turns on forces that no
    # driver could apply.
    on_time = (np.abs(time_gained[0]) < _MODE_TOLERANCE) | (mismatch.min(axis=0) < negligible)
    moves = (speed[0, first] > 0) & (speed[1, last] > 0)
    drift = np.maximum(speed_error, np.abs(best) / mean[first])
    hold_fits = (
        moves
        & (hold_violation < 1)
        & (drift < np.where(count > _LONG_HOLD, _DRIFT, _MODE_TOLERANCE / 2))
    )
    nearest_fits = np.where(is_hold, hold_fits, on_time & (speed_error < _MODE_TOLERANCE))
    fits = nearest_fits | ~((limit_violation > 1) | (np.abs(time_gained[1]) > SLIP)) | (count == 1)
    mode = np.where(nearest_fits, nearest, partial_mode)
    columns = [
        mode,
        np.where(nearest_fits, 1.0, effort),
        nearest_fits * best,
        np.where(nearest_fits, *surplus[:, last]),
        np.minimum(_MODE_TOLERANCE * np.minimum.reduceat(mean, first), SLIP / seconds_per_surplus),
        full[mode, each],
    ]
    return np.array(columns), fits, stray[3] == furthest.repeat(count)


def _cumsum_by_span(
    each: Float[ndarray, "rows cells"], first: _Counts, count: _Counts
) -> Float[ndarray, "rows cells"]:
    """Return the running sum since the start of each span."""
    total = each.cumsum(axis=1)
    return total - (total[:, first] - each[:, first]).repeat(count, axis=1)


class Chain(NamedTuple):
    """The solved cells, as sequences that give plain numbers."""

    start: _Numbers
    length: _Numbers
    entry: _Numbers
    exit: _Numbers
    limit: _Numbers
    work: _Numbers
    least: _Numbers  # the least surplus allowed at the exit
    greatest: _Numbers  # and the greatest
    works: Sequence[_Numbers]  # that each mode would do, flat out

    def surpluses(self, span: ModeSpan, cells: range, node: int, there: float) -> list[float]:
        """Return the surplus at each node of some cells, driven in a span's mode and at its effort.

        The surplus is known to be `there` at one `node`, which counts from the first of the cells.
        """
        works, work, effort = self.works[span.mode], self.work, span.effort
        total = 0.0
        totals = [total]
        for k in cells:
            total = total + effort * works[k] - work[k]
            totals.append(total)
        there -= totals[node]
        return [total + there for total in totals]

    def allows(self, span: ModeSpan, first: int, end: int) -> bool:
        """Return whether some cells allow a span's mode. A hill may be too steep for a hold."""
        brake, hold, power = self.works[BRAKE], self.works[HOLD], self.works[POWER]
        return span.mode != HOLD or all(
            brake[k] - _NEGLIGIBLE_ENERGY <= hold[k] <= power[k] + _NEGLIGIBLE_ENERGY
            for k in range(first, end)
        )

    def energy(self, cell: int, share: float) -> float:
        """Return the solved kinetic energy, in J/kg, at a share of the way through a cell."""
        return ((1 - share) * self.entry[cell] ** 2 + share * self.exit[cell] ** 2) / 2


class PhaseStart(NamedTuple):
    """The start of a phase."""

    mode: int
    effort: float
    position: float
    speed: float


class _Switch(NamedTuple):
    """The place where one phase gives way to the next, and the driver's surplus there."""

    cell: int
    share: float  # of that cell, before the switch
    surplus: float
    miss: float  # J/kg: by how much the next span is entered above its best surplus


def join_spans(chain: Chain, leg: list[ModeSpan]) -> list[PhaseStart]:
    """Join a leg's spans into phases, and return the start of each. It edits the list `leg`."""
    first, end = leg[0].first, leg[-1].end
    if leg[-1].mode != HOLD:
        leg[-1] = leg[-1]._replace(surplus=-leg[-1].gain)  # so as to end at the solved speed
    tolerance = max(_END_SPEED_TOLERANCE * chain.exit[end - 1], _NEGLIGIBLE_ENERGY)
    starts: list[PhaseStart] = []
    before, surplus, since, k = None, 0.0, float(first), 0
    while k < len(leg):
        # The furthest span that can be joined comes next, and the very next always can.
        # Each end of the leg is a span of no cells, in the mode of the phase beside it.
        taken, switch = _furthest_span(chain, leg, k) + 1, None
        while switch is None:
            taken -= 1
            if taken < len(leg):
                after = leg[taken]
                switch = _find_switch(
                    chain, before or after._replace(end=first), surplus, since, after
                )
            elif before and (before.mode != HOLD or chain.exit[end - 1]):
                after = ModeSpan(end, end, before.mode, before.effort, 0.0, 0.0, tolerance, 0.0)
                if _find_switch(chain, before, surplus, since, after):
                    return starts
        misses_hold = after.mode == HOLD and abs(switch.miss) > after.tolerance * HOLD_SLIP / SLIP
        parts = _split_off_lead_in(chain, after, switch.miss) if misses_hold else None
        if parts:
            leg[taken : taken + 1] = parts
            continue
        cell, share, surplus, miss = switch
        if after.effort < 1:
            effort = min(max(after.effort - miss / after.full_work, after.effort / 2), 1.0)
            miss += (effort - after.effort) * after.full_work
            after = after._replace(effort=effort)
        if before is None:
            starts.append(
                PhaseStart(after.mode, after.effort, chain.start[first], chain.entry[first])
            )
        elif (before.mode, before.effort) != (after.mode, after.effort):
            speed = math.sqrt(max(2 * (chain.energy(cell, share) + surplus), CREEP_SPEED**2))
            position, since = chain.start[cell] + share * chain.length[cell], cell + share
            starts.append(
                PhaseStart(after.mode, after.effort, position, min(speed, chain.limit[cell]))
            )
        before, surplus, k = after, after.surplus + miss + after.gain, taken + 1
    return starts


def _split_off_lead_in(chain: Chain, hold: ModeSpan, miss: float) -> list[ModeSpan]:
    """Split off a hold's first cell, at the effort that makes up a miss in its surplus.

    Return the two parts, or nothing if no effort can make it up.
    """
    cell = hold.first
    gain, needed = chain.works[HOLD][cell] - chain.work[cell], chain.works[HOLD][cell] - miss
    mode = POWER if needed > 0 else BRAKE
    full = chain.works[mode][cell]
    if hold.end == cell + 1 or not 0 < abs(needed) < abs(full):
        return []
    lead = ModeSpan(
        cell, cell + 1, mode, needed / full, hold.surplus + miss, gain - miss, 0.0, full
    )
    return [lead, hold._replace(first=cell + 1, surplus=hold.surplus + gain, gain=hold.gain - gain)]


def _furthest_span(chain: Chain, leg: list[ModeSpan], k: int) -> int:
    """Return the index of the furthest span to which a switch could skip, from span `k` on.

    It is the length of the leg if all the remaining spans could be skipped. No switch passes over a
    place that allows no traction, since a driver must shut off there.
    """
    first, traction = leg[k].first, chain.works[POWER]
    while (
        k < len(leg) and leg[k].end <= first + _MOST_SKIPPED and all(traction[first : leg[k].end])
    ):
        k += 1
    return k


def _find_switch(
    chain: Chain, before: ModeSpan, surplus: float, since: float, after: ModeSpan
) -> _Switch | None:
    """Find where to switch from one span to a later one.

    `before` ends with this `surplus`, and its phase began at `since`, counted in cells. Return None
    if spans lie between the two, and passing over them would stray too far.
    """
    # Either side may give up some of a cell.
    low, high = before.end - (before.end > since), after.first + (after.end > after.first)
    cells, before_end, after_start = range(low, high), before.end - low, after.first - low
    old = chain.surpluses(before, cells, before_end, surplus)
    new = chain.surpluses(after, cells, after_start, after.surplus)
    apart = list(map(operator.sub, old, new))

    # Take the node at which the two runs are nearest, unless they cross inside a cell.
    node, share = before_end, 0.0
    for j in range(before_end + 1, after_start + 1):
        node = j if abs(apart[j]) < abs(apart[node]) else node
    switch_surplus, miss = old[node], apart[node]
    for j, k in enumerate(cells if abs(miss) > _MEETING_TOLERANCE else ()):
        if apart[j] * apart[j + 1] < 0:
            part = apart[j] / (apart[j] - apart[j + 1])
            there = old[j] + part * (old[j + 1] - old[j])
            above_limit = chain.energy(k, part) + there - chain.limit[k] ** 2 / 2
            inside = since + _SHORTEST_PHASE < k + part < after.end - _SHORTEST_PHASE
            allowed = chain.allows(before, before.end, k + 1) and chain.allows(
                after, k, after.first
            )
            if above_limit < _NEGLIGIBLE_ENERGY and inside and allowed:
                node, share, switch_surplus, miss = j, part, there, 0.0
                break

    switch = _Switch(low + node, share, switch_surplus, miss)
    if before_end == after_start:
        return switch
    allowed = chain.allows(before, before.end, switch.cell) and chain.allows(
        after, switch.cell, after.first
    )
    if abs(miss) > after.tolerance or not allowed:
        return None
    driven = old[: node + 1] + [each + miss for each in new[node + 1 :]]
    return switch if _keeps_near(chain, cells, driven, switch, after.end) else None


def _keeps_near(
    chain: Chain, cells: range, surplus: list[float], switch: _Switch, end: int
) -> bool:
    """Return whether the driver keeps near the solved speeds and times around a switch."""
    seconds = 0.0
    for k, entry, exit in zip(cells, surplus, surplus[1:], strict=False):
        if k + 1 < end and not chain.least[k] <= exit <= chain.greatest[k]:
            return False
        twice = entry + exit
        if k == switch.cell:
            twice = switch.surplus + switch.share * entry + (1 - switch.share) * exit
        seconds += 4 * twice * chain.length[k] / (chain.entry[k] + chain.exit[k]) ** 3
    return abs(seconds) <= SLIP
