"""The rule, the gaps and the capacity in words and columns, for the terminal and the page alike."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from railax._railway import clock
from railax._railway.line import Line
from railax._railway.names import SEVERAL, counted, listed, quoted
from railax._railway.scenario import Separation
from railax._report import shapes
from railax._report.columns import Column
from railax._report.summary import Columns
from railax._report.units import METRIC, Units
from railax._solution.details import details
from railax._solution.records import Gap
from railax._solution.solution import Solution
from railax._solution.tables import SHOWN, block_names, price_unit, repeat_name
from railax._studies.capacity import Capacity

if TYPE_CHECKING:
    from railax._studies.risk import Culprit


# UIC 406's guide values for the share in the peak hour.
GUIDE_SHARES = {"mixed traffic": 0.75, "suburban lines": 0.85}

RULES = {"sections": "the paper's rule", "blocking-time": "blocking times"}

NARROW = 5.0  # s: a smaller gap has next to no margin, whatever its buffer


class Tight(NamedTuple):
    """A gap that is shown, because it binds, conflicts or is narrow."""

    number: int  # among all the gaps
    gap: Gap  # whose follower is named as a repeat, if it is one
    enforced: bool  # whether `solve` keeps it, and does not only report it
    block: str  # the name of its block


def tight(solution: Solution) -> list[Tight]:
    """List the gaps that bind or conflict.

    A gap that is only reported binds nothing, even if it happens to equal its buffer.
    """
    return _name_gaps(solution, lambda gap, active: gap.conflict or (active and gap.binds))


def is_narrow(gap: Gap) -> bool:
    """Return whether a gap is no conflict, but is so small that the least delay would close it."""
    return gap.gap < NARROW - SHOWN and not gap.conflict


def _name_gaps(solution: Solution, shown: Callable[[Gap, bool], bool]) -> list[Tight]:
    """List the gaps that `shown` accepts, with their blocks and any repeats named for people.

    `shown` is given each gap, and whether that gap is enforced.
    """
    gaps, (_, block) = details(solution).gaps, block_names(solution.scenario)
    rows = zip(solution.separation, gaps.repeat.tolist(), gaps.active.tolist(), strict=True)
    return [
        Tight(
            k,
            gap._replace(follower=repeat_name(gap.follower, repeat)),
            active,
            block(gap.leader, gap.follower, gap.point),
        )
        for k, (gap, repeat, active) in enumerate(rows)
        if shown(gap, active)
    ]


def rule(solution: Solution, units: Units = METRIC) -> list[str]:
    """Say in sentences what keeps the trains apart."""
    given = solution.scenario.separation
    if given is None:
        return []
    lines = [f"The rule is the paper's, with {counted(given.clear_sections, 'clear section')}."]
    if given.rule == "blocking-time":
        overlap = f"{round(units.length.scale * given.overlap, 1):g} {units.length.symbol}"
        lines = [
            f"The rule is blocking times: setup {given.setup:g} s, release {given.release:g} s, "
            f"overlap {overlap}, and an approach of "
            f"{counted(given.clear_sections, 'block')}.",
            *_single_track_and_loops(solution.scenario.line),
        ]
    buffers = sorted({gap.buffer for gap in solution.separation})
    if not buffers:
        return lines
    if solution.risk is not None or details(solution).is_replan:
        buffers = sorted({round(buffer, 1) for buffer in buffers})
    buffer = (f"{buffers[0]:g} to " if len(buffers) > 1 else "") + f"{buffers[-1]:g} s"
    cycle = "" if given.cycle is None else f", in a cycle of {given.cycle:g} s"
    if isinstance(given.active, str):
        verb = "be at least" if given.active == "auto" else "equal"
        return [*lines, f"Every gap must {verb} its buffer of {buffer}{cycle}."]
    points = listed(map(quoted, given.active), SEVERAL) or "no point"
    enforced = f"The gaps at {points} must equal their buffer of {buffer}{cycle}."
    return [*lines, enforced, "The others are only reported, and not enforced."]


def risk(solution: Solution) -> list[str]:
    """Say what risk was asked for and reached, if the buffers were chosen for a risk."""
    budget = solution.risk
    if budget is None:
        return []
    errors = f"each journey's time has a standard deviation of {budget.deviation or 0:g} s"
    if budget.deviation is None:
        low, high = min(budget.theta), max(budget.theta)
        errors = "theta is " + (f"from {low:.3g} to " if low < high else "") + f"{high:.3g}"
    return [
        f"The risk of a violation is {percent(budget.reached)}, of the {percent(budget.asked)} "
        f"allowed, if errors accumulate and {errors}."
    ]


def percent(probability: float) -> str:
    """Show a probability as a percentage, to three significant figures."""
    return f"{100 * probability:.3g}%"


def _single_track_and_loops(line: Line) -> Iterator[str]:
    """Yield a sentence on the line's single track and one on its loops, if it has them."""
    count = len(line.single_track)
    if count:
        stretches = (
            "1 stretch of single track,"
            if count == 1
            else f"{count} stretches of single track, each"
        )
        yield f"The line has {stretches} held whole against opposing trains."
    count = len(line.loops)
    if count:
        loops = "1 loop," if count == 1 else f"{count} loops, each"
        yield f"The line has {loops} for two trains that run the same way."


def verdict(solution: Solution) -> str:
    """Say whether the connections are kept, if there are any, and then whether the gaps are."""
    count, broken = len(solution.connections), sum(c.conflict for c in solution.connections)
    if not count:
        return _verdict_on_gaps(solution)
    kept = "Every connection is kept."
    if broken:
        kept = (
            f"{broken} of {counted(count, 'connection')} {'is' if broken == 1 else 'are'} broken."
        )
    return f"{kept}\n{_verdict_on_gaps(solution)}"


def _verdict_on_gaps(solution: Solution) -> str:
    """Say how many gaps are conflicts and how many are narrow, or that no gap was checked.

    With no conflict to mend first, a second line says what to do about the narrow ones.
    """
    if solution.scenario.separation is None:
        return "The scenario has no separation table, so no gap was checked."
    conflicts = sum(gap.conflict for gap in solution.separation)
    narrow = sum(map(is_narrow, solution.separation))
    found = counted(conflicts, "conflict") if conflicts else "No conflicts"
    found += f" in {counted(len(solution.separation), 'gap')}"
    if not narrow:
        return f"{found}."
    margin = f"{'has' if narrow == 1 else 'have'} next to no margin: under {NARROW:g} s."
    if conflicts:
        return f"{found}, and {narrow} more {margin}"
    remedy = "ask for a lower risk" if solution.risk else "raise separation.buffer"
    return (
        f"{found}, but {narrow} {margin}\n"
        f"A few seconds' delay there holds up the next train. For more room, {remedy} and "
        "solve again."
    )


def narrow(solution: Solution) -> Columns:
    """Tabulate the narrow gaps, the smallest first, or return no columns if there are none."""
    rows = sorted(_name_gaps(solution, lambda gap, _: is_narrow(gap)), key=lambda row: row.gap.gap)
    if not rows:
        return []
    as_clock, release = solution.scenario.clock, shapes.releases(solution)
    return [
        *gap_columns(solution, [row.gap for row in rows], [row.block for row in rows]),
        [
            "Time" if as_clock else "Time (s)",
            *(clock.show(release[row.number], as_clock) for row in rows),
        ],
    ]


def binding(solution: Solution) -> Columns:
    """Tabulate the gaps that bind, with their prices, or return no columns if none does."""
    rows = [each for each in tight(solution) if not each.gap.conflict]
    return _price_columns(solution, rows) if rows else []


def buffers(solution: Solution) -> Columns:
    """Tabulate every gap and its buffer, if the buffers were chosen for a risk."""
    rows = _name_gaps(solution, lambda *_: solution.risk is not None)
    return _price_columns(solution, rows) if rows else []


def _price_columns(solution: Solution, rows: Sequence[Tight]) -> Columns:
    """Tabulate some gaps with their prices, and with their buffers if a risk chose those."""
    gaps, (_, scale) = [each.gap for each in rows], price_unit(solution.scenario)
    columns = gap_columns(solution, gaps, [each.block for each in rows])
    if solution.risk is not None:
        columns.append(["Buffer (s)", *(f"{gap.buffer:z.1f}" for gap in gaps)])
    return [*columns, ["Price", *(f"{scale * gap.price:z.3f}" for gap in gaps)]]


def conflicts(solution: Solution) -> Columns:
    """Tabulate the conflicts and how far each falls short, or return no columns with none."""
    rows = [each for each in tight(solution) if each.gap.conflict]
    gaps = [each.gap for each in rows]
    short = ["Short by (s)", *(f"{gap.buffer - gap.gap:.3f}" for gap in gaps)]
    columns = [*gap_columns(solution, gaps, [each.block for each in rows]), short]
    if not all(each.enforced for each in rows):
        columns.append(["Only reported", *("no" if each.enforced else "yes" for each in rows)])
    return columns if gaps else []


def gap_columns(
    solution: Solution, gaps: "Sequence[Gap | Culprit]", blocks: Sequence[str] = ()
) -> Columns:
    """Tabulate some gaps. Their `blocks` must be given if a follower is named as a repeat."""
    place, block = block_names(solution.scenario)
    return [
        ["Leader", *(gap.leader for gap in gaps)],
        ["Follower", *(gap.follower for gap in gaps)],
        [place, *(blocks or [block(gap.leader, gap.follower, gap.point) for gap in gaps])],
        ["Gap (s)", *(f"{gap.gap:z.1f}" for gap in gaps)],
    ]


def headway_columns(capacity: Capacity) -> list[Column]:
    """Tabulate the minimum headways. The last row's follower is the first train's repeat."""
    *pairs, last = rows = capacity.headways
    _, block = block_names(capacity.solution.scenario)
    return [
        ["Leader", *(each.leader for each in rows)],
        ["Follower", *(each.follower for each in pairs), repeat_name(last.follower, 1)],
        [
            "Block",
            *(block(h.leader, h.follower, h.point) if h.point else "none shared" for h in rows),
        ],
        ["Headway (s)", *("" if each.headway is None else f"{each.headway:z.1f}" for each in rows)],
    ]


def capacity_findings(capacity: Capacity) -> list[str]:
    """State the capacity in sentences.

    They hold none of the user's names, so the page can safely set what is in backticks as code.
    """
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
    if cycle > capacity.occupation + SHOWN:
        share = f", which is {cycle / capacity.period:.1%}" if capacity.period else ""
        lines.append(
            "But that is too low, since the first train misses the busiest part of the line: "
            f"together they cannot repeat in less than {cycle:.1f} s{share}."
        )
    return [
        *lines,
        f"UIC 406's guide values for the peak are {guides}.",
        "They are for one line section, whose share can be lower than the whole line's.",
    ]
