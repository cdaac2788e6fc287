"""The places where trains can meet, each as the indices of the two signals that bound it."""

import itertools

from railax._railway.scenario import Line

Place = tuple[int, int]


def places(line: Line, opposed: bool) -> list[Place]:
    """List the crossing places for `opposed` trains, or else the loops.

    A crossing place is the double track between two stretches of single track.
    """
    if not opposed:
        return list(line._spans(line.loops))
    pairs = itertools.pairwise(line._spans(line.single_track))
    return [(start, end) for (_, start), (end, _) in pairs if start < end]


def meeting_place(line: Line, point: int, opposed: bool) -> Place | None:
    """Return the crossing place or the loop that holds a point, if there is one."""
    return next((place for place in places(line, opposed) if place[0] <= point <= place[1]), None)
