"""The report: one HTML file that needs no network."""

import math
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2

from railax._railway import clock
from railax._railway.names import printable
from railax._report import capacity, cards, lateness, separation, summary
from railax._report.chart import chart_data
from railax._report.graph import INKS, Graph
from railax._report.shapes import COLOURS
from railax._solution import meeting_tables
from railax._solution.solution import Solution
from railax._solution.tables import price_unit
from railax._studies.capacity import compress

if TYPE_CHECKING:
    from railax._studies.replanning.result import Replan
    from railax._studies.retiming import Retiming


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
        finalize=_printable,
    )
    environment.filters["rows"] = lambda columns: list(zip(*columns, strict=True))
    environment.filters["time"] = lambda seconds: clock.show(seconds, solution.scenario.clock)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    graph = Graph.of(solution, replan.previous if replan else None)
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
        compressed=solution.scenario.separation and graph.since == -math.inf and compress(solution),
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
        cards=cards.driving_cards(solution, graph.traces),
        chart=chart_data(solution, graph),
        width=cards.WIDTH,
        height=cards.HEIGHT,
    )


def _printable(value: Any) -> Any:
    """Spell out the control characters in any plain text that the template prints."""
    return printable(value) if type(value) is str and not value.isprintable() else value
