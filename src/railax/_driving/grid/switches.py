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

SLIP = 0.15  # s: the most that one stretch, or one switch, may gain or lose
HOLD_SLIP = 0.45  # s: and a hold, on the way

_FULL = 5e-4  # m/s²: a force this near to a mode's is that mode's
_UNFELT = 1e-4  # m/s², on average
_STEADY = 0.02  # m/s: a cell whose speed changes by less may be part of a hold
_PLAIN = 0.04  # m/s, and s: a mode that keeps so near needs no effort of its own
_DRIFT = 0.12  # m/s: how far from a hold the solved speed may wander
_LONG = 8  # cells: over fewer, that is a change of speed and no drift
_RIPPLE = 2  # cells of partial force, which a switch of mode may leave
_PREFERRED = np.array([COAST, POWER, HOLD, BRAKE])  # among modes that have the same force
_PULLING, _BRAKING = -1, -2  # with part of the force

_Each = Float[ndarray, " cells"]
_Pairs = Float[ndarray, "2 cells"]
_Counts = Int[ndarray, " stretches"]

_BRIEF = 6  # cells: the most that a switch may pass over
_MET = 1e-3  # J/kg: two runs this near at a node meet there
_LEFT = 0.25  # cells: the least that a switch leaves of the phases on either side
_UNNOTICED = 0.05  # J/kg, over a limit or at a stop
_AT_THE_END = 0.2  # m/s: by how much a leg may miss a speed that it ends with

_Numbers = Sequence[float]


class Solved(NamedTuple):
    """Cells in running order. Works are in J/kg."""

    length: _Each
    speed: _Pairs  # at the entry and the exit
    work: _Each
    works: Float[ndarray, "4 cells"]  # that each mode would do, flat out
    room: _Pairs  # the least surplus allowed at the exit, and the greatest

    def take(self, index: Int[ndarray, " taken"]) -> "Solved":
        return Solved._make(field.take(index, axis=-1) for field in self)


class ModeSpan(NamedTuple):
    """A run of cells that one mode at one effort can drive."""

    first: int  # cell
    end: int
    mode: int
    effort: float  # 1 for a hold and a coast
    surplus: float  # the best one to enter with
    gain: float  # what it adds to that
    tolerance: float  # how far from the best it may enter
    full_work: float  # of its mode, flat out


def stretches(solved: Solved, starts: Bool[ndarray, " cells"]) -> list[ModeSpan]:
    """Cut solved cells into stretches in running order, with a cut wherever a leg `starts`.

    Those that nothing fits are cut where they stray most, as Douglas and Peucker cut a line.
    """
    heads, cells, found = _alike(solved, starts), np.arange(len(starts)), []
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


def _alike(solved: Solved, starts: Bool[ndarray, " cells"]) -> Bool[ndarray, " cells"]:
    """Find the cells that begin a run of one kind of force."""
    near = np.abs(solved.works - solved.work[None]) < _FULL * solved.length[None]
    near[HOLD] = np.abs(solved.speed[1] - solved.speed[0]) < _STEADY
    kind = np.where(solved.work > 0, _PULLING, _BRAKING)
    for mode in _PREFERRED[::-1].tolist():
        kind[near[mode]] = mode
    heads = starts.copy()
    live = solved.works[POWER] > 0
    heads[1:] |= (kind[1:] != kind[:-1]) | (live[1:] != live[:-1])

    # Braking is tried whole, but for the ripple at either end: one effort may do for it all.
    first = heads.nonzero()[0]
    kind, count = kind[first], np.append(first[1:], len(heads)) - first
    braking = (kind == BRAKE) | (kind == _BRAKING)
    joined = np.append(braking[:-1] & braking[1:] & ~starts[first[1:]], False)  # to the next
    inner = joined & np.append(False, joined[:-1])
    firm = inner | (kind == BRAKE) | (count > _RIPPLE)
    heads[first[1:][joined[:-1] & firm[:-1] & firm[1:]]] = False
    return heads


def _fit_mode(
    solved: Solved, first: _Counts, count: _Counts
) -> tuple[Float[ndarray, "6 stretches"], Bool[ndarray, " stretches"], Bool[ndarray, " cells"]]:
    """Try the nearest mode, flat out, and then the effort that does the solved work.

    Returns each stretch's numbers, whether they fit, and the cells at whose exits it strays most.
    """
    length, speed, work, works, room = solved
    each, last, mean = np.arange(len(first)), first + count - 1, (speed[0] + speed[1]) / 2
    full, done = np.add.reduceat(works, first, axis=1), np.add.reduceat(work, first)
    apart = np.add.reduceat(np.abs(works - work[None]), first, axis=1)[_PREFERRED]
    unfelt = _UNFELT * np.add.reduceat(length, first)
    nearest = _PREFERRED[np.maximum(apart, unfelt[None]).argmin(axis=0)]
    side = np.where(done > 0, POWER, BRAKE)
    effort = np.minimum(np.abs(done) / np.maximum(np.abs(full[side, each]), 1e-100), 1.0)

    gains = works.take(
        (np.array([nearest, side]) * len(work)).repeat(count, axis=1) + np.arange(len(work))[None]
    )
    gains[1] *= effort.repeat(count)
    gains -= work[None]
    surplus = _running(gains, first, count)
    seconds = length / (mean * mean * mean)  # for each J/kg
    early = np.add.reduceat((surplus - gains / 2) * seconds[None], first, axis=1)
    pace = np.add.reduceat(seconds, first)
    best = -early[0] / pace

    # A hold is judged at its mean speed, at which it ends on time.
    held = nearest == HOLD
    level = surplus[0] + (held * best).repeat(count)
    ahead = _running(((level - gains[0] / 2) * seconds)[None], first, count)[0]
    off = np.abs(level) / mean
    unheld = np.maximum(np.abs(ahead) / HOLD_SLIP, level / room[1])
    stray = np.array([off, unheld, np.maximum(*surplus[1:] / room), np.abs(surplus[1])])
    stray[2:, last] = -1.0
    off, unheld, outside, furthest = np.maximum.reduceat(stray, first, axis=1)

    # A slow train's time turns on forces that no driver could apply.
    on_time = (np.abs(early[0]) < _PLAIN) | (apart.min(axis=0) < unfelt)
    moves = (speed[0, first] > 0) & (speed[1, last] > 0)
    wanders = np.maximum(off, np.abs(best) / mean[first])
    holds = moves & (unheld < 1) & (wanders < np.where(count > _LONG, _DRIFT, _PLAIN / 2))
    plain = np.where(held, holds, on_time & (off < _PLAIN))
    fits = plain | ~((outside > 1) | (np.abs(early[1]) > SLIP)) | (count == 1)
    mode = np.where(plain, nearest, side)
    columns = [
        mode,
        np.where(plain, 1.0, effort),
        plain * best,
        np.where(plain, *surplus[:, last]),
        np.minimum(_PLAIN * np.minimum.reduceat(mean, first), SLIP / pace),
        full[mode, each],
    ]
    return np.array(columns), fits, stray[3] == furthest.repeat(count)


def _running(
    each: Float[ndarray, "rows cells"], first: _Counts, count: _Counts
) -> Float[ndarray, "rows cells"]:
    """Return the running sum since the start of each stretch."""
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
    least: _Numbers  # surplus allowed at the exit
    greatest: _Numbers
    works: Sequence[_Numbers]  # that each mode would do, flat out

    def surpluses(self, stretch: ModeSpan, cells: range, node: int, there: float) -> list[float]:
        """Return the surplus at each node of cells that are driven like a stretch.

        It is known to be `there` at one `node`.
        """
        works, work, effort = self.works[stretch.mode], self.work, stretch.effort
        total = 0.0
        totals = [total]
        for k in cells:
            total = total + effort * works[k] - work[k]
            totals.append(total)
        there -= totals[node]
        return [total + there for total in totals]

    def allows(self, stretch: ModeSpan, first: int, end: int) -> bool:
        """Return whether cells can be driven like a stretch. A hill may be too steep to hold."""
        brake, hold, power = self.works[BRAKE], self.works[HOLD], self.works[POWER]
        return stretch.mode != HOLD or all(
            brake[k] - _UNNOTICED <= hold[k] <= power[k] + _UNNOTICED for k in range(first, end)
        )

    def energy(self, cell: int, share: float) -> float:
        return ((1 - share) * self.entry[cell] ** 2 + share * self.exit[cell] ** 2) / 2


class PhaseStart(NamedTuple):
    """The start of a phase."""

    mode: int
    effort: float
    position: float
    speed: float


class _Switch(NamedTuple):
    cell: int
    share: float  # of that cell, before the switch
    surplus: float
    miss: float  # J/kg: by how much the next stretch is entered above its best surplus


def phases(chain: Chain, leg: list[ModeSpan]) -> list[PhaseStart]:
    """Join a leg's stretches into phases, and return the start of each."""
    first, end = leg[0].first, leg[-1].end
    if leg[-1].mode != HOLD:
        leg[-1] = leg[-1]._replace(surplus=-leg[-1].gain)  # so as to end at the solved speed
    tolerance = max(_AT_THE_END * chain.exit[end - 1], _UNNOTICED)
    starts: list[PhaseStart] = []
    before, surplus, since, k = None, 0.0, float(first), 0
    while k < len(leg):
        # The furthest stretch that can be joined comes next, and the very next always can.
        # Each end of the leg is a stretch of no cells, in the mode of the phase beside it.
        taken, switch = _reach(chain, leg, k) + 1, None
        while switch is None:
            taken -= 1
            if taken < len(leg):
                after = leg[taken]
                switch = _switch(chain, before or after._replace(end=first), surplus, since, after)
            elif before and (before.mode != HOLD or chain.exit[end - 1]):
                after = ModeSpan(end, end, before.mode, before.effort, 0.0, 0.0, tolerance, 0.0)
                if _switch(chain, before, surplus, since, after):
                    return starts
        astray = after.mode == HOLD and abs(switch.miss) > after.tolerance * HOLD_SLIP / SLIP
        parts = _split_off_lead_in(chain, after, switch.miss) if astray else None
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


def _reach(chain: Chain, leg: list[ModeSpan], k: int) -> int:
    """Return the furthest stretch that could follow the last phase in place of stretch `k`.

    No switch passes over a place that allows no traction, since a driver must shut off there.
    """
    first, traction = leg[k].first, chain.works[POWER]
    while k < len(leg) and leg[k].end <= first + _BRIEF and all(traction[first : leg[k].end]):
        k += 1
    return k


def _switch(
    chain: Chain, before: ModeSpan, surplus: float, since: float, after: ModeSpan
) -> _Switch | None:
    """Find where to switch from one stretch to a later one.

    `before` ends with this `surplus`, and its phase began at `since`, counted in cells. Return None
    if stretches lie between the two, and passing over them would stray too far.
    """
    # Either side may give up some of a cell.
    low, high = before.end - (before.end > since), after.first + (after.end > after.first)
    cells, a, b = range(low, high), before.end - low, after.first - low
    old, new = (
        chain.surpluses(before, cells, a, surplus),
        chain.surpluses(after, cells, b, after.surplus),
    )
    apart = list(map(operator.sub, old, new))

    node, share = a, 0.0
    for j in range(a + 1, b + 1):
        node = j if abs(apart[j]) < abs(apart[node]) else node
    corner, miss = old[node], apart[node]
    for j, k in enumerate(cells if abs(miss) > _MET else ()):
        if apart[j] * apart[j + 1] < 0:
            part = apart[j] / (apart[j] - apart[j + 1])
            there = old[j] + part * (old[j + 1] - old[j])
            over = chain.energy(k, part) + there - chain.limit[k] ** 2 / 2
            inside = since + _LEFT < k + part < after.end - _LEFT
            allowed = chain.allows(before, before.end, k + 1) and chain.allows(
                after, k, after.first
            )
            if over < _UNNOTICED and inside and allowed:
                node, share, corner, miss = j, part, there, 0.0
                break

    switch = _Switch(low + node, share, corner, miss)
    if a == b:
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
