"""The train graph as plain data, which the page's script draws."""

import math
from collections.abc import Iterable
from typing import Any

from railax._railway.names import printable
from railax._railway.units import KMH
from railax._report.graph import Graph, Mark
from railax._report.shapes import COLOURS, Box
from railax._report.traces import Trace
from railax._solution.solution import Solution
from railax._solution.tables import price_unit


def chart_data(solution: Solution, graph: Graph) -> dict[str, Any]:
    """Each box names its block, whose place is given once."""
    scenario = solution.scenario
    unit, scale = price_unit(scenario)
    blocks: dict[tuple[str, str, float, float], int] = {}

    def box(own: Box) -> list[float]:
        block = blocks.setdefault((own.name, own.kind, own.start, own.end), len(blocks))
        return _brief([block, own.since, own.until, own.buffer], 2)

    def trace(own: Trace) -> dict[str, Any]:
        return {
            "name": own.name,
            "colour": own.colour,
            "heading": own.heading,
            "repeat": own.repeat,
            "t": _brief(own.time.tolist(), 1),
            "x": _brief(own.position.tolist(), 0),
            "speed": _brief((KMH * own.speed).tolist(), 0),
            "mode": [list(COLOURS).index(s.mode) for s in own.strands for _ in s.time],
            "spots": own.spots,
            "waits": [_brief(wait, 1) for wait in own.waits],
            "boxes": list(map(box, own.stairway)),
        }

    def mark(own: Mark) -> list[Any]:
        gap = own.gap
        verdict = f"{gap.buffer - gap.gap:.3g} s short of its buffer"
        if not gap.conflict:
            verdict = f"price {scale * gap.price:z.3f} {unit}"
        pair, seconds = printable(f"{gap.follower} behind {gap.leader}"), f"{gap.gap:z.1f}"
        return [*box(own.box)[:3], int(gap.conflict), int(own.flagged), pair, seconds, verdict]

    trains, marks = list(map(trace, graph.traces)), list(map(mark, graph.marks))
    return {
        "clock": scenario.clock,
        "modes": list(COLOURS),
        "stations": graph.stations,
        "signals": graph.signals,
        "bands": graph.bands,
        "blocks": [
            {"name": printable(name), "kind": kind, "start": start, "end": end}
            for name, kind, start, end in blocks
        ],
        "now": graph.since if graph.since > -math.inf else None,
        "before": [[_brief(t.tolist(), 1), _brief(x.tolist(), 0)] for t, x in graph.before],
        "trains": trains,
        "marks": marks,
        "rings": [[*_brief(ring[:2], 1), ring.words] for ring in graph.rings],
    }


def _brief(values: Iterable[float], digits: int) -> list[float]:
    scale = 10**digits
    counts = (round(scale * value) for value in values)
    return [count / scale if count % scale else count // scale for count in counts]
