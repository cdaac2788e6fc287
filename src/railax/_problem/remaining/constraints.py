"""The arcs that trains under way can still keep, and the earliest times that those allow.

A gap that its follower can no longer keep is given up. The follower must then still stay out of
the block until its leader has left, for which there is a second arc: a *block entry*.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Int
from numpy import ndarray

from railax._errors import InfeasibleError, listing
from railax._problem.case import Case
from railax._problem.state import FleetState
from railax._railway.clock import CONFLICT
from railax._railway.names import SEVERAL, listed, quoted
from railax._timetable.arcs import NO_ARCS, Arcs, Kind
from railax._timetable.bounds import PositiveCycle, earliest_times
from railax._timetable.graph import EventGraph
from railax._timetable.occupancy import BLOCK, STRETCH
from railax._timetable.order import Gaps
from railax._timetable.passages import ByPassage, EventTimes

# If full braking misses an arc by less than this, which may be only the grid's error, the arc is
# not given up. Its bound is eased to what the train can do.
NEAR_MISS = 0.05  # s
_ROOM = 2e-4  # s: the slack that such an arc is left under full braking, as room for the solver
_UNSAFE = "the trains cannot be kept apart from where they are."

_ByEntry = Int[ndarray, " entries"]
_EntryFlags = Bool[ndarray, " entries"]


def state_of(case: Case) -> FleetState:
    """Return the state of a case that is known to have one."""
    assert case.state is not None
    return case.state


@dataclass(frozen=True)
class BlockEntries:
    """The arcs by which each train stays out of a block until the one before it has left.

    Attributes:
        arcs: One for each leader and follower in a block, unless the plan lets them share it.
        occupations: The leader's and the follower's occupation, among the graph's `blocks`.
        cover: The last gap that implies each arc, or -1 if none does.
    """

    arcs: Arcs
    occupations: Int[ndarray, "2 entries"]
    cover: _ByEntry

    @classmethod
    def of(cls, case: Case) -> "BlockEntries":
        """Build the block entries for a case's order. There are none unless its gaps are enforced.

        A pair of trains gets none if no gap separates it and it shares the block in the first plan.
        """
        graph, plan = case.graph, state_of(case).plan.first
        if graph.sequencing is None or graph.separation is None or not graph.separated:
            return cls(NO_ARCS, np.zeros((2, 0), int), np.zeros(0, int))
        blocks, pairs = graph.blocks, graph.gaps.occupations
        if not graph.sequencing.rule.heeds_length:
            # Under the paper's rule, a short working that is in no gap need not run in the order of
            # the list. So take each track's order from the first plan, unless that has conflicts.
            turn = blocks.train if plan.first_has_conflicts else plan.time[blocks.enters]
            queue = np.lexsort((turn, blocks.track))
            pairs = np.stack([queue[:-1], queue[1:]])[:, np.diff(blocks.track[queue]) == 0]
        leaves, enters = blocks.releases[pairs[0]], blocks.enters[pairs[1]]
        cover = _covering_gaps(graph.passages.train, graph.gaps, leaves, enters)
        # Two trains that no gap separates may even share a block in the first plan, and then they
        # get no arc.
        apart = (cover >= 0) | (plan.time[enters] > plan.time[leaves] - CONFLICT)
        bound = np.full(apart.sum(), float(graph.separation.release))
        arcs = Arcs.of(Kind.BLOCK_ENTRY, leaves[apart], enters[apart], bound)
        return cls(arcs, pairs[:, apart], cover[apart])


def _covering_gaps(train: ByPassage, gaps: Gaps, leaves: _ByEntry, enters: _ByEntry) -> _ByEntry:
    """Return the last gap that implies each block entry, or -1 if no gap does.

    Such a gap is between the same two trains. Its leader releases no sooner than the entry's leader
    `leaves`, and its follower reserves no later than the entry's follower `enters`.
    """
    if not len(gaps.leader):
        return np.full(len(leaves), -1)
    keys = train[gaps.leader] * len(train) + gaps.follower
    by_key = np.lexsort((gaps.leader, keys))
    gap = by_key[keys[by_key].searchsorted(train[leaves] * len(train) + enters, "right") - 1]
    same = (train[gaps.leader[gap]] == train[leaves]) & (train[gaps.follower[gap]] == train[enters])
    return np.where(same & (gaps.follower[gap] <= enters) & (gaps.leader[gap] >= leaves), gap, -1)


@dataclass(frozen=True, eq=False)
class EnforceableConstraints:
    """The arcs that a fleet can still keep from where it is.

    Attributes:
        graph: The case's graph, with the block entries after its own arcs. Only the arcs that can
            be kept are enforced, and each bound is what can still be had.
        earliest: The earliest time of each event that those arcs and flat-out runs allow.
    """

    graph: EventGraph
    earliest: EventTimes

    @cached_property
    def hard(self) -> Arcs:
        """The enforced arcs that may not be broken."""
        return self.graph.arcs[self.graph.arcs.enforced & ~self.graph.arcs.is_soft]

    @cached_property
    def soft(self) -> Arcs:
        """The enforced arcs that may be broken at a price."""
        return self.graph.arcs[self.graph.arcs.enforced & self.graph.arcs.is_soft]

    @classmethod
    def of(cls, case: Case, lenient: bool = False) -> "EnforceableConstraints":
        """Decide which arcs can still be kept, and give up as few as need be.

        A gap or a connection is given up if the train at its head cannot be late enough for it,
        even under full braking. If `lenient`, one is also given up whenever its tail is still to
        come and the train at its head cannot stop short.

        Raises:
            InfeasibleError: If the trains cannot even stay out of each other's blocks in this
                order.
        """
        state, entries = state_of(case), _block_entries(case)
        arcs = _from_standstill(state, Arcs.join([case.graph.arcs, entries.arcs]))
        entry = len(case.graph.arcs) + np.arange(len(entries.arcs))
        cover = np.append(case.graph.headway, 0)[entries.cover]
        is_ahead = ~state.past[arcs.head]
        may_lapse = arcs.are(Kind.HEADWAY, Kind.CONNECTION)

        kept = is_ahead & arcs.enforced & ~arcs.is_soft
        if lenient:
            kept &= ~may_lapse | state.past[arcs.tail] | (state.latest[arcs.head] == np.inf)
        leader_is_clear = is_clear(case)[entries.occupations[0]]
        is_wanted = is_ahead[entry] & ~state.past[entries.arcs.tail]
        while True:
            uncovered = (entries.cover < 0) | ~kept[cover]
            kept[entry] = uncovered & is_wanted
            earliest = _earliest_times(case, arcs[kept])
            overshoot = earliest[arcs.tail] + arcs.bound - state.latest[arcs.head]
            missed = kept & (overshoot > NEAR_MISS)
            if (missed & may_lapse).any():
                kept &= ~(missed & may_lapse)
            elif (missed[entry] & leader_is_clear).any():
                is_wanted &= ~(missed[entry] & leader_is_clear)
            else:
                break
        _require_order(case, entries, uncovered & ~leader_is_clear, missed[entry])

        bound = arcs.bound - np.maximum(overshoot + _ROOM, 0.0) * kept
        enforced = kept | (arcs.is_soft & ~(state.past[arcs.tail] & state.past[arcs.head]))
        return cls(
            replace(case.graph, arcs=replace(arcs, bound=bound, enforced=enforced)), earliest
        )

    @classmethod
    def for_sizing(cls, case: Case) -> "EnforceableConstraints":
        """Return the case's arcs and the block entries that no gap implies, to size a re-plan.

        The fleet must be yet to start. No re-plan enforces more arcs than these at once.
        """
        entries = _block_entries(case)
        uncovered = replace(entries.arcs, enforced=entries.cover < 0)
        graph = replace(case.graph, arcs=Arcs.join([case.graph.arcs, uncovered]))
        return cls(graph, state_of(case).soonest)


def _block_entries(case: Case) -> BlockEntries:
    """Return a case's block entries, which are cached for each order."""
    key = BlockEntries, case.graph.order, case.graph.separated
    return case.memo.get(key, lambda: BlockEntries.of(case))


def _from_standstill(state: FleetState, arcs: Arcs) -> Arcs:
    """Return the arcs with new bounds on the departures of trains that stand at a passage.

    The dwell there is replaced, and the start of any window raised, to end when the state says that
    the train is ready.
    """
    departures = np.zeros(len(state.past), bool)
    departures[[train.passage for train in state.trains if not train.left]] = True
    standing = departures[arcs.head] & ~state.past[arcs.head] & state.past[arcs.tail]
    until_ready = state.soonest[arcs.head] - state.soonest[arcs.tail]
    bound = np.where(standing & arcs.are(Kind.DWELL), until_ready, arcs.bound)
    bound = np.where(standing & arcs.are(Kind.EARLIEST), np.maximum(bound, until_ready), bound)
    return replace(arcs, bound=bound)


def _earliest_times(case: Case, arcs: Arcs) -> EventTimes:
    """Return each event's earliest time under these arcs. A deadlock raises `InfeasibleError`."""
    state = state_of(case)
    try:
        return earliest_times(arcs, state.soonest, state.fastest_runs, ceiling=state.latest)
    except PositiveCycle as cycle:
        events = np.append(arcs.head[cycle.arcs], arcs.tail[cycle.arcs])
        names = map(case.quoted_train, np.unique(case.passages.event_train[events]).tolist())
        raise InfeasibleError(
            f"{_UNSAFE} In this order, {listed(names, SEVERAL)} each wait for another."
        ) from None


def is_clear(case: Case) -> Bool[ndarray, " occupations"]:
    """Return, for each occupation in the graph's `blocks`, whether the train's tail has left."""
    state, blocks, passages = state_of(case), case.graph.blocks, case.passages

    def clearing_points() -> ndarray:
        signal = np.array([point.position for point in case.scenario.line.points])[blocks.exit]
        length = np.array([itinerary.length for itinerary in passages.itineraries])
        return passages.heading[blocks.train] * signal + length[blocks.train]

    head = np.array([train.position for train in state.trains])[blocks.train]
    return state.past[blocks.releases] | (head > case.memo.get("clearing points", clearing_points))


def require_room(case: Case) -> None:
    """Raise `InfeasibleError` if some track has more trains in it than it holds.

    Under the paper's rule, trains may share a block if they did so in the first plan.
    """
    state, blocks, sequencing = state_of(case), case.graph.blocks, case.graph.sequencing
    inside = np.flatnonzero(state.past[blocks.enters] & ~is_clear(case))
    tracks, faults = blocks.track[inside], []
    for track in np.flatnonzero(np.bincount(tracks) > 1).tolist():
        assert sequencing is not None
        own = inside[tracks == track]
        kind, trains = blocks.kind[own[0]], blocks.train[own]
        enters, leaves = state.plan.first.time[[blocks.enters[own], blocks.releases[own]]]
        was_planned = enters.max() < leaves.min() - CONFLICT
        if kind == BLOCK and was_planned and not sequencing.rule.heeds_length:
            continue  # the paper's rule lets some short workings share a block
        if kind == STRETCH:
            is_overfull = np.ptp(case.passages.heading[trains]) > 0
        else:
            is_overfull = len(own) > (1 if kind == BLOCK else 2)
        if is_overfull:
            *others, last = map(case.quoted_train, trains.tolist())
            where = f"{'on' if kind == STRETCH else 'in'} {_track_name(case, own[0])}"
            faults.append(
                f"{', '.join(others)} and {last} are {'all' if len(own) > 2 else 'both'} {where}."
            )
    if faults:
        raise InfeasibleError(listing(_UNSAFE, faults))


def _require_order(
    case: Case, entries: BlockEntries, is_exposed: _EntryFlags, missed: _EntryFlags
) -> None:
    """Raise `InfeasibleError` if a train has entered a block out of order, or cannot help it.

    An entry `is_exposed` if its leader is not yet clear, and no gap that is kept implies it. It is
    `missed` if its follower cannot keep it even under full braking. It is a fault too if a gap was
    given up while the leader is in the block, the follower cannot stop short, and either train is
    off its plan.
    """
    state, blocks = state_of(case), case.graph.blocks
    leader_enters, follower_enters = blocks.enters[entries.occupations]
    faults: dict[tuple[int, ...], str] = {}
    for k in np.flatnonzero(is_exposed & (state.latest[follower_enters] < np.inf)).tolist():
        pair = tuple(blocks.train[entries.occupations[:, k]].tolist())
        leader, follower = map(case.quoted_train, pair)
        place = _track_name(case, entries.occupations[1, k])
        leader_is_in = state.past[leader_enters[k]]
        is_disturbed = any(abs(state.trains[train].lag) > NEAR_MISS for train in pair)
        if state.past[follower_enters[k]]:
            fault = f"{follower} is out of order: it has entered {place} ahead of {leader}."
        elif missed[k] or (leader_is_in and is_disturbed and entries.cover[k] >= 0):
            whose = "is still in" if leader_is_in else "must take first"
            fault = f"{follower} cannot stop short of {place}, which {leader} {whose}."
        else:
            continue
        faults.setdefault(pair, fault)
    if faults:
        raise InfeasibleError(listing(_UNSAFE, list(faults.values())))


def _track_name(case: Case, occupation: int) -> str:
    """Name the block, loop or single track of an occupation, for a message."""
    blocks, points = case.graph.blocks, case.scenario.line.points
    entry, exit = (
        quoted(points[signal[occupation]].name) for signal in (blocks.entry, blocks.exit)
    )
    kind = {BLOCK: "block", STRETCH: "single track"}.get(blocks.kind[occupation], "loop")
    return f"the {kind} from {entry} to {exit}"
