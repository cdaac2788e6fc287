"""Where trains can meet. A place is the indices of the two signals that bound it."""

import itertools

from railax._railway.scenario import Line

Place = tuple[int, int]


def places(line: Line, opposed: bool) -> list[Place]:
    """Between two stretches of single track if the trains are `opposed`, and else the loops."""
    if not opposed:
        return list(line._spans(line.loops))
    pairs = itertools.pairwise(line._spans(line.single_track))
    return [(start, end) for (_, start), (end, _) in pairs if start < end]


def meeting_place(line: Line, point: int, opposed: bool) -> Place | None:
    return next((place for place in places(line, opposed) if place[0] <= point <= place[1]), None)
