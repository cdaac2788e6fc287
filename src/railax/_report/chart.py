"""The train graph as plain data, which the page's script draws."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from railax._railway.names import printable
from railax._railway.units import KMH
from railax._report.graph import GapMarker, Graph
from railax._report.shapes import MODES, Box
from railax._report.traces import Trace
from railax._solution.solution import Solution
from railax._solution.tables import price_unit


def chart_data(solution: Solution, graph: Graph) -> dict[str, Any]:
    """Return the graph as plain data. Each box names its block, whose place is given once."""
    scenario = solution.scenario
    unit, scale = price_unit(scenario)
    blocks: dict[tuple[str, str, float, float], int] = {}

    def boxes(own: Sequence[Box]) -> list[list[float]]:
        rows = []
        for box in own:
            block = blocks.setdefault((box.name, box.kind, box.start, box.end), len(blocks))
            rows.append((block, box.since, box.until, box.buffer))
        return _round_for_page(rows, 2)

    def trace(own: Trace) -> dict[str, Any]:
        return {
            "name": own.name,
            "colour": own.colour,
            "heading": own.heading,
            "repeat": own.repeat,
            "t": _round_for_page(own.time, 1),
            "x": _round_for_page(own.position, 0),
            "speed": _round_for_page(KMH * own.speed, 0),
            "mode": own.mode.tolist(),
            "spots": own.spots,
            "waits": _round_for_page(own.waits, 1),
            "boxes": boxes(own.stairway),
        }

    def mark(own: GapMarker, box: list[float]) -> list[Any]:
        gap, (block, since, until, _) = own.gap, box
        verdict = f"{gap.buffer - gap.gap:.3g} s short of its buffer"
        if not gap.conflict:
            verdict = f"price {scale * gap.price:z.3f} {unit}"
        pair, seconds = printable(f"{gap.follower} behind {gap.leader}"), f"{gap.gap:z.1f}"
        return [block, since, until, int(gap.conflict), int(own.flagged), pair, seconds, verdict]

    trains = list(map(trace, graph.traces))
    marks = list(map(mark, graph.marks, boxes([each.box for each in graph.marks])))
    return {
        "clock": scenario.clock,
        "modes": MODES,
        "stations": graph.stations,
        "signals": graph.signals,
        "bands": graph.bands,
        "blocks": [
            {"name": printable(name), "kind": kind, "start": start, "end": end}
            for name, kind, start, end in blocks
        ],
        "now": graph.since if graph.since > -math.inf else None,
        "before": [[_round_for_page(t, 1), _round_for_page(x, 0)] for t, x in graph.before],
        "trains": trains,
        "marks": marks,
        "rings": [
            [*_round_for_page([ring.time, ring.position], 1), ring.words] for ring in graph.rings
        ],
    }


def _round_for_page(values: ArrayLike, digits: int) -> list[Any]:
    """Round to so many decimals, with whole numbers as integers, which are shorter in JSON."""
    rounded = np.round(np.asarray(values, float), digits)
    whole = rounded.astype(int)
    return np.where(rounded == whole, whole.astype(object), rounded.astype(object)).tolist()
