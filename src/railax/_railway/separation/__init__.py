"""The rules that keep trains apart, one to a file.

A rule says which blocks a train occupies, from where on its run until where. The gaps follow
from that, with their constraints, prices, diagnosis, risk, capacity and pictures. To add a
rule, subclass `Rule` in a new file here, and choose it in `rule_of`.
"""

from railax._railway.scenario import Line, Separation
from railax._railway.separation.blocking_time import BlockingTime
from railax._railway.separation.clear_sections import ClearSections
from railax._railway.separation.rule import Rule


def rule_of(separation: Separation, line: Line) -> Rule:
    signals, clear = line._signals, int(separation.clear_sections)
    if separation.rule == "blocking-time":
        return BlockingTime(
            signals,
            clear,
            line._laid_out(),
            float(separation.overlap),
            single_track=line._spans(line.single_track),
            loops=line._spans(line.loops),
        )
    return ClearSections(signals, clear)
