"""Evidence that a timetable is impossible, from flat-out runs and from the elastic problem.

The *elastic problem* breaks the sections' times by least squares, and has no energy. If it
converges and some time is still broken, no timetable nearby can be driven. If it does not
converge, it shows nothing.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._problem import batches
from railax._problem.batches import WarmStart
from railax._problem.case import Case
from railax._problem.options import Options
from railax._problem.problem import Outcome
from railax._railway.clock import CONFLICT
from railax._timetable.arcs import Kind
from railax._timetable.graph import EventGraph
from railax._timetable.passages import RunningClock

ROUNDING = 1e-9  # the share of a flat-out time that may be lost to rounding

_ELASTICITY = 1e-4
# A section counts as broken if its time is missed by more than this share. The barrier alone breaks
# a timetable at the very edge by some multiple of √(elasticity times barrier), which is 3e-7.
_NOISE = 1e-5
_BLAMED = 0.1  # a gap is blamed if its price is at least this share of the highest

_Sections = Float[ndarray, " sections"]


class Stretch(NamedTuple):
    """A part of a run between two passages, with the seconds that it is allowed and needs.

    Both times leave out the dwells.
    """

    start: int
    end: int
    allowed: float
    needed: float


def too_short(case: Case, fastest: RunningClock) -> list[Stretch]:
    """List each stretch between two bounds on a train's time that it cannot run even flat out."""
    graph, passages, found = case.graph, case.passages, []
    earliest, latest = _passage_bounds(graph) - graph.dwell_clock[None]
    for first, last in zip(passages.first, passages.last, strict=True):
        bounded = first + np.flatnonzero(np.isfinite(latest[first : last + 1]))
        start = bounded.min(initial=last)
        for end in bounded[1:]:
            allowed, needed = latest[end] - earliest[start], fastest[end] - fastest[start]
            is_late = _is_short(allowed, needed)
            if is_late:
                found.append(Stretch(start, end, allowed, needed))
            if is_late or earliest[end] - earliest[start] >= needed:
                start = end

    journeys = graph.arcs.only(Kind.DURATION)
    for first, last, allowed in zip(journeys.tail, journeys.head, graph.net(journeys), strict=True):
        needed = fastest[last] - fastest[first]
        if _is_short(allowed, needed) and not any(first <= s.start < last for s in found):
            found.append(Stretch(first, last, allowed, needed))
    return found


def _is_short(allowed: float, needed: float) -> bool:
    return needed > allowed + ROUNDING * needed


def _passage_bounds(graph: EventGraph) -> Float[ndarray, "2 passages"]:
    """Return the earliest and the latest time of each passage, by its train's timetable alone.

    A window on an arrival counts as one on the departure, a dwell later.
    """
    bounds = graph.time_bounds(graph.timetable_arcs())
    passages, waits = graph.passages, graph.passages.waits
    earliest, latest = bounds.earliest.copy(), bounds.latest.copy()
    arrivals, dwell = passages.arrival[waits], graph.dwell[waits]
    earliest[waits] = np.maximum(earliest[waits], earliest[arrivals] + dwell)
    latest[waits] = np.minimum(latest[waits], latest[arrivals] + dwell)
    return np.stack([earliest, latest])[:, : len(passages)]


def broken_stretches(case: Case, warm_start: WarmStart) -> list[Stretch]:
    """List the stretches that trains cannot drive in their times, even with no gaps to keep.

    A stretch here runs from one prescribed time or window to the next. The evidence is that the
    elastic problem breaks its time.
    """
    outcome = _solve_elastic(case, warm_start, gaps=False)
    if outcome is None:
        return []
    passages, (start, end) = case.passages, case.layout.sections
    allowed, needed = _allowed_and_needed(case, outcome)
    marks = np.r_[passages.first, passages.timed, passages.windowed]
    heads = np.flatnonzero(np.isin(start, marks))
    allowed, needed = (np.add.reduceat(each, heads) for each in (allowed, needed))
    last = np.append(heads[1:], len(start)) - 1
    stretches = map(Stretch, start[heads], end[last], allowed, needed)
    return list(itertools.compress(stretches, _is_broken(allowed, needed)))


def undrivable_stretches(
    case: Case, warm_start: WarmStart, thorough: bool = True
) -> tuple[list[Stretch], list[Stretch]]:
    """Return the stretches that are too short flat out, and those that misfit their neighbours.

    The second list takes a solve of the elastic problem. Unless `thorough`, that is skipped if
    every leg that has a time inside it already has a stretch in the first list.
    """
    short, passages = too_short(case, case.fastest), case.passages
    # On a leg that has a short stretch, its neighbours would only share the blame.
    blamed = {k for stretch in short for k in passages.leg[stretch.start : stretch.end]}
    inside = np.setdiff1d(np.r_[passages.timed, passages.windowed], passages.legs)
    broken = []
    if thorough or not blamed.issuperset(passages.leg[inside]):
        broken = broken_stretches(case, warm_start)
    return short, [s for s in broken if blamed.isdisjoint(passages.leg[s.start : s.end])]


class Crowding(NamedTuple):
    """The blame that the elastic problem puts on each gap."""

    blame: Float[ndarray, " gaps"]  # each gap's price, as a share of the highest
    cut: float  # roughly, the seconds that must come off every buffer for all to be kept

    @property
    def gaps(self) -> Bool[ndarray, " gaps"]:
        """The gaps that can be kept only if some section's time is broken."""
        return self.blame >= _BLAMED


def crowding(case: Case, warm_start: WarmStart) -> Crowding:
    """Find the gaps that leave trains no room to regain speed, by the elastic problem.

    No gap is blamed if the elastic problem breaks no time, or does not converge.
    """
    has_gaps, headway = case.layout.constraints.is_gap.any(), case.graph.headway
    outcome = _solve_elastic(case, warm_start) if has_gaps else None
    if outcome is None or not _is_broken(*_allowed_and_needed(case, outcome)).any():
        return Crowding(np.zeros(len(headway)), 0.0)
    price = np.abs(case.by_arc(outcome.constraint_price))[headway]
    if not price.any():
        return Crowding(1.0 * np.isin(headway, case.layout.constraints.arc), 0.0)
    # The cut is one Newton step on the root of the sum of the squared breaks, since that root
    # falls about linearly as the buffers do.
    squares = np.abs(outcome.time_price * outcome.spare_time)[case.layout.live].sum()
    return Crowding(price / price.max(), float(squares / price.sum()))


class Tangent(NamedTuple):
    """A plane that touches the edge of the section times in which one leg can be driven.

    The drivable times lie on the side to which `normal` points.
    """

    sections: Int[ndarray, "2 some"]  # the passages at their starts and ends
    normal: Float[ndarray, " some"]
    touches: Float[ndarray, " some"]  # the sections' times at the point of contact

    @property
    def lower_bound(self) -> float:
        """The least that the product of the normal and the sections' times can be."""
        return float(self.normal @ self.touches)

    def relaxed_by(self, seconds: float) -> "Tangent":
        """Return the parallel tangent whose lower bound is so many seconds less."""
        return self._replace(
            touches=self.touches - seconds * self.normal / (self.normal @ self.normal)
        )

    def admits(self, other: "Tangent", error: float) -> bool:
        """Return whether another tangent's point of contact is on the drivable side of this one.

        It may be out by `error`. A tangent of other sections is always admitted.
        """
        if not np.array_equal(self.sections, other.sections):
            return True
        return bool(self.normal @ other.touches >= self.lower_bound - error)


def tangents(case: Case, warm_start: WarmStart) -> list[Tangent]:
    """Find a tangent for each leg that cannot keep its times, at the closest times that it can."""
    outcome = _solve_elastic(case, warm_start)
    if outcome is None:
        return []
    layout, (allowed, needed) = case.layout, _allowed_and_needed(case, outcome)
    price = np.bincount(layout.section, np.abs(outcome.time_price[layout.live]))
    normal = np.sign(needed - allowed) * price / np.bincount(layout.section)
    leg = case.passages.leg[layout.sections[0]]
    legs = (np.flatnonzero(leg == k) for k in np.unique(leg[_is_broken(allowed, needed)]))
    return [Tangent(layout.sections[:, s], _clean_normal(normal[s]), needed[s]) for s in legs]


def _clean_normal(normal: Float[ndarray, " some"]) -> Float[ndarray, " some"]:
    """Scale a normal to a largest entry of 1, and drop the barrier's noise from it."""
    normal = normal / np.abs(normal).max()
    return np.where(np.abs(normal) > _NOISE, normal, 0.0)


def _solve_elastic(case: Case, warm_start: WarmStart, gaps: bool = True) -> Outcome | None:
    """Solve the elastic problem, or return None if that does not converge."""
    outcome = batches.run(case, Options(gaps, elasticity=_ELASTICITY), warm_start)
    return outcome if outcome.converged else None


def _allowed_and_needed(case: Case, outcome: Outcome) -> tuple[_Sections, _Sections]:
    """Return the time that each section is allowed, and the time that it takes."""
    layout = case.layout
    start, end = case.link_times(outcome)
    allowed = np.bincount(layout.section, end - start)
    return allowed, allowed - np.bincount(layout.section, outcome.spare_time[layout.live])


def _is_broken(allowed: _Sections, needed: _Sections) -> Bool[ndarray, " sections"]:
    return np.abs(needed - allowed) > np.maximum(CONFLICT, _NOISE * needed)
