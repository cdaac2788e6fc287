"""The report: one HTML file that needs no network."""

import math
from importlib import resources
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import numpy as np

from railax._railway import clock
from railax._railway.names import printable
from railax._railway.units import KMH
from railax._report import capacity, lateness, separation, shapes, summary
from railax._report.chart import chart_data
from railax._report.graph import INKS, Graph
from railax._report.shapes import COLOURS, Samples
from railax._report.traces import Trace
from railax._solution import meeting_tables
from railax._solution.records import Passage, Phase
from railax._solution.solution import Solution
from railax._solution.tables import price_unit, timetable_points, waiting
from railax._studies.capacity import compressed

if TYPE_CHECKING:
    from railax._studies.replanning.result import Replan
    from railax._studies.retiming import Retiming

_WIDTH, _HEIGHT = 900, 170  # of a speed profile


class _Neutral(NamedTuple):
    position: float
    end: float


def page(
    solution: Solution,
    floor: float | None,
    retiming: "Retiming | None",
    replan: "Replan | None" = None,
) -> str:
    folder = resources.files("railax._report").joinpath("template")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text("utf-8")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters["rows"] = lambda columns: list(zip(*columns, strict=True))
    environment.filters["time"] = lambda seconds: clock.show(seconds, solution.scenario.clock)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    graph = Graph.of(solution, replan.previous if replan else None)
    shown = {point.name for point in timetable_points(solution.scenario)}
    notes = [*summary.movement(solution), *(summary.comparison(retiming) if retiming else [])]
    notes += [] if floor is None else [summary.separation_cost(solution, floor)]
    notes += lateness.findings(replan) if replan else []
    notes += meeting_tables.findings(solution)
    return environment.get_template("report.html").render(
        solution=solution,
        title=solution.scenario.name or "Timetable",
        summary=summary,
        meetings=meeting_tables.columns(solution),
        separation=separation,
        capacity=capacity,
        compressed=solution.scenario.separation
        and graph.since == -math.inf
        and compressed(solution),
        price_unit=price_unit(solution.scenario)[0],
        retiming=retiming,
        replan=replan,
        lateness=lateness,
        notes=[
            *separation.rule(solution),
            *separation.risk(solution),
            *notes,
            separation.verdict(solution),
        ],
        inks=INKS,
        key=graph.key,
        colours=COLOURS,
        kmh=KMH,
        cards=[_card(solution, trace, shown) for trace in graph.traces if not trace.repeat],
        chart=chart_data(solution, graph),
        width=_WIDTH,
        height=_HEIGHT,
    )


def _card(solution: Solution, trace: Trace, shown: set[str]) -> dict[str, Any]:
    """`shown` are the points of the timetable."""
    index, strands = trace.train, trace.strands
    train, run = solution.scenario.trains[index], solution.trains[index]
    start, end = run.phases[0].start, run.points[-1].position
    limit, height = shapes.speed_limit(solution, index), shapes.altitude(solution, index)
    speeds = np.concatenate([*(s.speed for s in strands), [] if limit is None else limit[1]])
    top = 20 * np.ceil(KMH * np.nanmax(speeds) / 20 + 0.1)

    def path(position: Samples, share: Samples) -> str:
        known = ~np.isnan(share)
        x, y = _WIDTH * (position[known] - start) / (end - start), _HEIGHT * (1 - share[known])
        return "M" + " ".join(
            f"{a:.1f},{b:.1f}" for a, b in zip(x.tolist(), y.tolist(), strict=True)
        )

    def speed_path(position: Samples, speed: Samples) -> str:
        return path(position, KMH * speed / top)

    def across(position: float) -> float:
        return _WIDTH * (position - start) / (end - start)

    passed = [point for point in run.points if point.name in shown]
    ground, neutral = None, shapes.neutral_sections(solution, index)
    if height is not None:
        share = 0.02 + 0.4 * (height[1] - height[1].min()) / (np.ptp(height[1]) + 1e-9)
        ground = path(np.r_[start, height[0], end], np.r_[0, share, 0]), np.ptp(height[1])
    return {
        "run": run,
        "stock": train.stock,
        "reverse": trace.heading < 0,
        "waits": waiting(train, run),
        "paths": {
            m: "".join(speed_path(s.position, s.speed) for s in strands if s.mode == m)
            for m in COLOURS
        },
        "limit": limit and speed_path(*limit),
        "ground": ground,
        "neutral": [(across(a), max(across(b) - across(a), 1)) for a, b in neutral],
        "speeds": [
            (v, _HEIGHT * (1 - v / top)) for v in range(0, int(top) + 1, 20 if top <= 120 else 40)
        ],
        "places": [(x / 1e3, across(x)) for x in np.linspace(start, end, 7)],
        "legs": [
            (a, b, _steps(passed, a, b, phases, neutral))
            for a, b, phases in summary.legs(solution, index)
        ],
    }


def _steps(
    points: list[Passage],
    start: Passage,
    end: Passage,
    phases: list[Phase],
    neutral: list[tuple[float, float]],
) -> list[Phase | Passage | _Neutral]:
    """A leg's phases, points and neutral sections, in the order that a driver meets them."""
    way = math.copysign(1, end.position - start.position)
    first, last = way * start.position, way * end.position
    steps: list[Phase | Passage | _Neutral] = [*phases]
    steps += [point for point in points if first < way * point.position < last]
    steps += [
        _Neutral(way * max(way * a, first), b)
        for a, b in neutral
        if way * a < last and first < way * b
    ]
    return sorted(steps, key=lambda s: way * (s.start if isinstance(s, Phase) else s.position))
