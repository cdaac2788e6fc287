"""Which rules can still be kept, and the earliest times that they and flat-out runs allow."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from numpy import ndarray

from railax._errors import InfeasibleError, listing
from railax._problem.case import EventTimes
from railax._problem.occupancy import BLOCK, STRETCH
from railax._railway.clock import CONFLICT
from railax._railway.names import listed
from railax._studies.replanning.rules import Flags, Numbers, Rules
from railax._studies.replanning.situation import Situation

NEARLY = (
    0.05  # s: a rule that full braking misses by less, as a grid's error may, is kept as it can be
)
_ROOM = 2e-4  # s, that the solver is left beyond full braking
_ROUNDING = 1e-6  # s
_UNSAFE = "the trains cannot be kept apart from where they are."


class Outlook(NamedTuple):
    situation: Situation
    rules: Rules
    kept: Flags
    least: Numbers  # the rules', or what can still be had
    earliest: EventTimes

    @classmethod
    def of(cls, situation: Situation, rules: Rules, lenient: bool = False) -> "Outlook":
        """Raises `InfeasibleError` if the trains cannot go in this order. If `lenient`, it gives up
        every gap that waits on a leader while its follower cannot stop."""
        past, latest, (later, earlier) = situation.past, situation.latest, rules[:2]
        gaps, entries = rules.on_gaps, rules.on_entries
        # The state says when a train may leave the stop that it is at.
        least, ahead = rules.least.copy(), ~past[later]
        standing = ahead & past[earlier] & _leaves(situation)[later]
        standing[gaps.start :] = False
        since = situation.soonest[later] - situation.soonest[earlier]
        dwells = standing & (earlier < len(past) - 1)
        least = np.where(dwells, since, np.where(standing, np.maximum(least, since), least))

        kept, clear = ahead.copy(), is_clear(situation)[rules.entries[0]]
        if lenient:
            kept[gaps] &= past[earlier[gaps]] | (latest[later[gaps]] == np.inf)
        given_up = np.zeros(len(clear), bool)
        while True:
            uncovered = (rules.cover < 0) | ~kept[rules.cover]
            kept[entries] = uncovered & ahead[entries] & ~past[earlier[entries]] & ~given_up
            earliest = _earliest(situation, later[kept], earlier[kept], least[kept])
            over = earliest[earlier] + least - latest[later]
            missed = kept & (over > NEARLY)
            if missed[gaps].any():
                kept[gaps] &= ~missed[gaps]
            elif (missed[entries] & clear).any():
                given_up |= missed[entries] & clear
            else:
                break
        _require_order(situation, rules, uncovered & ~clear, missed[entries])
        return cls(situation, rules, kept, least - np.maximum(over + _ROOM, 0.0) * kept, earliest)


def _leaves(situation: Situation) -> Bool[ndarray, " events"]:
    """Those by which the trains that stand at a passage leave it."""
    flags = np.zeros(len(situation.past), bool)
    flags[[state.passage for state in situation.states if not state.left]] = True
    return flags


def _earliest(situation: Situation, later: ndarray, earlier: ndarray, least: Numbers) -> EventTimes:
    """The longest paths, by Bellman-Ford with a whole run as one step."""
    time, latest = situation.soonest, situation.latest
    for _ in range(len(later) + 2):
        wanted = np.minimum(time[earlier] + least, latest[later])
        if not (short := wanted > time[later] + _ROUNDING).any():
            return time
        time = time.copy()
        np.maximum.at(time, later, wanted)
        time = situation.carried_on(time)
    service = situation.service
    events = np.append(later[short], earlier[short])
    names = map(service.name, np.unique(service.chain.train[service.rank[events]]).tolist())
    raise InfeasibleError(f"{_UNSAFE} In this order, {listed(names, 6)} each wait for another.")


def is_clear(situation: Situation) -> Bool[ndarray, " occupations"]:
    """Whether the train's tail has left each track."""
    held, _, clears, _ = situation.service.blocks
    position = np.array([state.position for state in situation.states])
    return situation.past[held.releases] | (position[held.train] > clears)


def require_room(situation: Situation) -> None:
    """Raises `InfeasibleError` if some track has more trains in it than it holds."""
    service, blocks, faults = situation.service, situation.service.blocks, []
    held, heading = blocks.held, service.passages.heading
    inside = np.flatnonzero(situation.past[blocks.enters] & ~is_clear(situation))
    tracks, sequencing = held.track[inside], service.case.layout.sequencing
    heeds_length = sequencing and sequencing.rule.heeds_length
    for track in np.flatnonzero(np.bincount(tracks) > 1).tolist():
        own = inside[tracks == track]
        kind, trains = held.kind[own[0]], held.train[own]
        planned = service.plan.time[[blocks.enters[own], held.releases[own]]]
        if kind == BLOCK and not heeds_length and planned[0].max() < planned[1].min() - CONFLICT:
            continue  # as the paper's rule lets some short workings be
        if np.ptp(heading[trains]) if kind == STRETCH else len(own) > 1 + (kind != BLOCK):
            *others, last = map(service.name, trains.tolist())
            where = f"{'on' if kind == STRETCH else 'in'} {blocks.place(service.case, own[0])}"
            faults.append(
                f"{', '.join(others)} and {last} are {'all' if len(own) > 2 else 'both'} {where}."
            )
    if faults:
        raise InfeasibleError(listing(_UNSAFE, faults))


def _require_order(
    situation: Situation,
    rules: Rules,
    open: Bool[ndarray, " entries"],
    missed: Bool[ndarray, " entries"],
) -> None:
    """Among the entries whose leader is not yet clear, and that no gap takes care of."""
    service, past, blocks = situation.service, situation.past, situation.service.blocks
    faults: dict[tuple[int, ...], str] = {}
    enters = blocks.enters[rules.entries]
    for k in np.flatnonzero(open & (situation.latest[enters[1]] < np.inf)).tolist():
        pair = tuple(blocks.held.train[rules.entries[:, k]].tolist())
        (leader, follower), place = (
            map(service.name, pair),
            blocks.place(service.case, rules.entries[1, k]),
        )
        is_in, disturbed = (
            past[enters[0, k]],
            any(abs(situation.states[j].lag) > NEARLY for j in pair),
        )
        if past[enters[1, k]]:
            fault = f"{follower} is out of order: it has entered {place} ahead of {leader}."
        elif missed[k] or (is_in and disturbed and rules.cover[k] >= 0):
            whose = f"which {leader} is still in" if is_in else f"which {leader} must take first"
            fault = f"{follower} cannot stop short of {place}, {whose}."
        else:
            continue
        faults.setdefault(pair, fault)
    if faults:
        raise InfeasibleError(listing(_UNSAFE, list(faults.values())))
