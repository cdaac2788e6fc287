"""The times at which each signal is red.

A block's entry signal clears for a train once the one before it there, in the plan's order, has
released the block as the rule says, and the times to release and set up have passed. No buffer
counts. Nor does the approach of a blocking time, which is there for the driver to brake in.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from railax._errors import ScenarioError
from railax._problem.case import Case
from railax._problem.state import Plan
from railax._railway.clock import CONFLICT
from railax._timetable.order import listed_order
from railax._timetable.passages import EventTimes, Some


class BlockSignal(NamedTuple):
    """A signal as one train meets it, with what must happen before it clears."""

    releases: tuple[int, ...]  # the events of other trains that it waits for
    lag: float  # in seconds

    def clears(self, time: EventTimes) -> float:
        """Return when it clears, given the events' times."""
        return max(map(time.item, self.releases)) + self.lag


def signals_of(case: Case, plan: Plan) -> dict[int, BlockSignal]:
    """Find the signals of a plan, by the passage that a train may not leave while one is red.

    It raises `ScenarioError` if the plan has a train leave one at red.
    """
    separation, sequencing = case.scenario.separation, case.graph.sequencing
    if separation is None or sequencing is None:
        return {}
    gaps, blocks = case.gaps, case.graph.blocks
    releases, waits, lag = gaps.leader, gaps.follower, separation._signalling_time
    if sequencing.rule.heeds_length:
        waits = _at_the_platform(case, waits, blocks.enters[gaps.occupations[1]])
    for k in np.flatnonzero(plan.time[waits] < plan.time[releases] + lag - CONFLICT)[:1].tolist():
        (leader, _), (follower, point) = case.quoted(releases[k]), case.quoted(waits[k])
        raise ScenarioError(
            f"even with no delay, {follower} would pass {point} at red, behind {leader}. "
            "Solve the scenario with every gap enforced."
        )
    if not sequencing.rule.heeds_length:
        # No train holds the last sections of its run, and the plan may have two share one there.
        leader, follower, _ = listed_order(blocks, False)
        leaves, enters = blocks.releases[leader], blocks.enters[follower]
        apart = plan.time[enters] > plan.time[leaves] - CONFLICT
        releases, waits = np.append(releases, leaves[apart]), np.append(waits, enters[apart])
    found = defaultdict(list)
    for passage, event in zip(waits.tolist(), releases.tolist(), strict=True):
        found[passage].append(event)
    return {passage: BlockSignal(tuple(events), lag) for passage, events in found.items()}


def _at_the_platform(case: Case, reserves: Some, enters: Some) -> Some:
    """Choose where each train waits for a block: at its stop, if the signal is the very next."""
    passages, sequencing = case.passages, case.graph.sequencing
    assert sequencing is not None
    signals = passages.named[np.isin(passages.point[passages.named], sequencing.rule.signals)]
    is_next = signals.searchsorted(reserves) == signals.searchsorted(enters)
    return np.where(np.isin(reserves, passages.legs[0]) & is_next, reserves, enters)
