"""The tracks that trains are physically in, whatever the rule says they reserve."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._problem.case import Case
from railax._problem.occupancy import STRETCH, ByOccupation, Occupancy
from railax._railway.names import quoted
from railax._railway.separation.blocking_time import BlockingTime
from railax._railway.separation.clear_sections import ClearSections


class Blocks(NamedTuple):
    """Under blocking times its occupations are the rule's own. Under the paper's rule they are the
    sections, with none kept clear."""

    held: Occupancy
    enters: ByOccupation  # the passage at which its head does
    clears: Float[ndarray, " occupations"]  # where its head is as its tail leaves
    ends: list[tuple[int, int]]  # the signals at its entry and its exit

    @classmethod
    def of(cls, case: Case) -> "Blocks":
        passages, sequencing, line = case.passages, case.layout.sequencing, case.scenario.line
        rule = sequencing and sequencing.rule
        if rule and not rule.heeds_length:
            rule = ClearSections(rule.signals, 0)
        held, ends, clears, entries = Occupancy.of(passages, rule), [], [], []
        for train, kind, block in zip(*(c.tolist() for c in (*held[:2], held.block)), strict=True):
            assert rule is not None
            own = passages.itineraries[train]
            entry, exit = rule.bounds(block, own.heading)
            if kind == STRETCH and isinstance(rule, BlockingTime):
                entry, exit = rule.contested(block, (-own.heading, own.heading))
            ends.append((entry, exit))
            entries.append(entry if entry in own.points else own.origin)
            clears.append(own.heading * line.points[exit].position + own.length)
        return cls(held, passages.at(held.train, np.array(entries, int)), np.array(clears), ends)

    def place(self, case: Case, occupation: int) -> str:
        entry, exit = (quoted(case.scenario.line.points[j].name) for j in self.ends[occupation])
        kind = ("block", "loop", "loop", "single track")[self.held.kind[occupation]]
        return f"the {kind} from {entry} to {exit}"
