"""Capacity in words and columns, for the terminal and the page."""

from railax._railway.scenario import Separation
from railax._report.columns import Column, table
from railax._solution.tables import block_names, repeat_name
from railax._studies.capacity import Capacity

# UIC 406's guide values for the share in the peak hour.
GUIDE_SHARES = {"mixed traffic": 0.75, "suburban lines": 0.85}

RULES = {"sections": "the paper's rule", "blocking-time": "blocking times"}

_SAME = 0.05  # s


def capacity_text(capacity: Capacity) -> str:
    headways = table(headway_columns(capacity), names=3)
    return "\n".join(["Minimum headways", headways, "", *findings(capacity)])


def headway_columns(capacity: Capacity) -> list[Column]:
    *pairs, last = rows = capacity.headways
    _, block = block_names(capacity.solution.scenario)
    return [
        ["Leader", *(each.leader for each in rows)],
        ["Follower", *(each.follower for each in pairs), repeat_name(last.follower, 1)],
        ["Block", *(block(a, b, point) if point else "none shared" for a, b, _, point in rows)],
        ["Headway (s)", *("" if each.headway is None else f"{each.headway:z.1f}" for each in rows)],
    ]


def findings(capacity: Capacity) -> list[str]:
    """State the capacity in sentences, which hold none of the user's names."""
    rule = RULES[(capacity.solution.scenario.separation or Separation()).rule]
    lines = [
        f"Compressed under {rule}, the trains occupy the line for {capacity.occupation:.1f} s."
    ]
    guides = " and ".join(f"{share:.0%} for {kind}" for kind, share in GUIDE_SHARES.items())
    if capacity.period is None:
        lines.append("A share needs a cycle, or `railax capacity --period`.")
    else:
        lines.append(f"That is {capacity.share:.1%} of {capacity.period:g} s.")
    cycle = capacity.least_cycle
    if cycle > capacity.occupation + _SAME:
        share = f", which is {cycle / capacity.period:.1%}" if capacity.period else ""
        lines.append(
            "But that is too low, since the first train misses the busiest part of the line: "
            f"together they cannot repeat in less than {cycle:.1f} s{share}."
        )
    return [*lines, f"UIC 406's guide values for the peak are {guides}."]
