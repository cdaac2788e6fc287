"""Cut a chain of cells into stretches, each of which one mode at one effort can drive.

A driver who applies another force than the solved one gains a *surplus* of kinetic energy over
the solved run: the integral of the difference. A surplus e is a speed of e / v, and gains
e / v³ seconds in each metre. Every stretch keeps both small.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._driving.advice import BRAKE, COAST, HOLD, POWER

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
