"""The report: one HTML file that needs no network, filled in from the files in `template/`."""

from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2

from railax._railway import clock
from railax._railway.names import printable
from railax._report import (
    cards,
    first_page,
    line,
    meter,
    separation,
    shapes,
    summary,
    timetables,
    units,
)
from railax._report.graph import INKS, Graph, chart_data
from railax._report.shapes import COLOURS
from railax._report.units import IMPERIAL, METRIC, Cell, Measure
from railax._solution import meeting_tables
from railax._solution.details import details
from railax._solution.solution import Solution
from railax._solution.tables import price_unit, regeneration_caveat
from railax._studies.capacity import compress

if TYPE_CHECKING:
    from railax._report.supply_pictures import ChartPicture
    from railax._studies.replanning.result import Replan
    from railax._studies.retiming import Retiming


def page(
    solution: Solution,
    floor: float | None,
    retiming: "Retiming | None",
    replan: "Replan | None" = None,
) -> str:
    """Return the HTML of a solution's report, which needs no other file.

    `floor` is what the trains would cost if they were not kept apart, if that is known.
    """
    graph = Graph.of(solution, replan.previous if replan else None)
    can_compress = solution.scenario.separation is not None and not details(solution).is_replan
    energy, unit = meeting_tables.total(solution)
    readings = meter.readings(solution, retiming)
    rule = map(Measure, separation.rule(solution, METRIC), separation.rule(solution, IMPERIAL))
    template = _environment(solution.scenario.clock).get_template("report.html")
    return template.render(
        solution=solution,
        retiming=retiming,
        replan=replan,
        title=solution.scenario.name or "Timetable",
        summary=summary,
        separation=separation,
        Measure=Measure,
        # The first page.
        energy=energy,
        unit=unit,
        per_distance=units.per_distance(energy, sum(map(shapes.length, solution.trains))),
        lateness=replan and replan._total_lateness,
        conflicts=len(solution.conflicts),
        smallest_gap=min((gap.gap for gap in solution.separation), default=None),
        comparison=first_page.comparison(readings),
        energy_label=first_page.energy_label(solution),
        meter=meter,
        readings=readings,
        assumptions=[*meter.basis(readings), *regeneration_caveat(solution.scenario)],
        movement=first_page.movement(solution, retiming, replan),
        replan_findings=summary.replan_findings(replan) if replan else [],
        meeting_findings=meeting_tables.findings(solution),
        basis=[
            *rule,
            *separation.risk(solution),
            *([] if floor is None else [summary.separation_cost(solution, floor)]),
        ],
        # The sections after it.
        inks=INKS,
        line=line.picture(solution.scenario),
        key=graph.key,
        chart=chart_data(solution, graph),
        timetables=timetables.by_direction(solution),
        waits=_waits(solution),
        meetings=meeting_tables.columns(solution),
        narrow=separation.narrow(solution),
        price_unit=price_unit(solution.scenario)[0],
        compressed=compress(solution) if can_compress else None,
        energies=_energies(solution),
        supply_pictures=_supply_pictures(solution, retiming),
        colours=COLOURS,
        cards=cards.driving_cards(solution, graph.traces),
        width=cards.WIDTH,
        height=cards.HEIGHT,
    )


def _supply_pictures(solution: Solution, retiming: "Retiming | None") -> dict[str, "ChartPicture"]:
    """Lay out the pictures of a solution's supply, by name. With no supply there are none."""
    if solution.scenario.supply is None:
        return {}
    from railax._report.supply_pictures import pictures  # which most reports need not import

    return pictures(solution, retiming)


def _waits(solution: Solution) -> list[list[Cell]]:
    """Tabulate the waits, with each place between two points named in both systems of units."""
    columns: list[list[Cell]] = [list(column) for column in summary.waits(solution)]
    places: dict[Cell, Cell] = {
        stand.name: name
        for train in range(len(solution.trains))
        for stand, name in cards.stands_between_points(solution, train).items()
    }
    return [
        [places.get(cell, cell) for cell in column] if column[0] == "Stop" else column
        for column in columns
    ]


def _energies(solution: Solution) -> list[list[Cell]]:
    """Tabulate each train's energy, and end with its kWh for each km if the stock has masses."""
    columns: list[list[Cell]] = [list(column) for column in summary.energy(solution)]
    if solution.energy_kwh is None:
        return columns
    kwh = [run.energy_kwh.total for run in solution.trains if run.energy_kwh]
    metres = [shapes.length(run) for run in solution.trains]
    figures = map(units.per_distance, [*kwh, sum(kwh)], [*metres, sum(metres)])
    return [*columns, [Measure("kWh per km", "kWh per mile"), *figures]]


def _environment(as_clock: bool) -> jinja2.Environment:
    """Return the templates' environment, which escapes whatever they print."""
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
    environment.filters["time"] = lambda seconds: clock.show(seconds, as_clock)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment


def _printable(value: Any) -> Any:
    """Spell out the control characters in any plain text that the template prints."""
    return printable(value) if type(value) is str and not value.isprintable() else value
