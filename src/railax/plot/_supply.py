"""Pictures of a supply: the total power, the voltage along the line, and the substations' loads."""

from typing import Any

from matplotlib import lines, patches
from matplotlib.axes import Axes

from railax._errors import ScenarioError
from railax._report import supply_charts, units
from railax._report.graph import Place
from railax._report.supply_charts import Chart, Ink
from railax._solution.solution import Solution
from railax._studies.replanning.result import Replan
from railax._studies.retiming import Retiming, solution_and_retiming
from railax.plot._style import GREY, axes, fit_to_band, legend_below, name_ticks, time_axis

# The shares of the axes' height at which the substations' energies and their peaks start and end.
_ENERGIES, _PEAKS = (0.46, 1.0), (0.0, 0.4)


def supply_power(result: Solution | Retiming | Replan, ax: Axes | None = None) -> Axes:
    """Plot the total power that the substations give against time, with what the trains burn.

    What is burnt is drawn below the axis, as negative values. A retiming also has the timetable as
    given, in grey, and any cap on its peak. Up to half an hour is drawn second by second. A longer
    time is drawn in steps, each with its highest second and its mean.

    Args:
        result: From `solve`, `check`, `retime`, `coordinate` or `replan`, with a supply.
        ax: The axes to draw on, or else new ones.

    Returns:
        The axes, in seconds and kW.

    Raises:
        ScenarioError: If there is no supply, or every train of a re-plan has finished.
        InfeasibleError: If the supply cannot carry the trains.

    Examples:
        >>> railax.plot.supply_power(railax.solve(railax.example("metro"))).get_ylabel()
        'Power (kW)'
    """
    chart = supply_charts.power(*_with_supply(result))
    ax = axes(ax, 4.4)
    _draw(ax, chart)
    ax.set(ylim=chart.y_range, ylabel=_label(chart))
    time_axis(ax, chart.across == "clock")
    ax.set_title(chart.note, color=GREY, fontsize="small")
    _legend(ax, chart)
    return ax


def supply_voltage(result: Solution | Retiming | Replan, ax: Axes | None = None) -> Axes:
    """Plot the lowest and the highest voltage at any train against its position.

    Upright lines mark the substations and the breaks. Level ones mark the supply's `max_voltage`,
    its no-load `voltage`, and two thirds of that. A retiming also has the timetable as given, in
    grey.

    Args:
        result: From `solve`, `check`, `retime`, `coordinate` or `replan`, with a supply.
        ax: The axes to draw on, or else new ones.

    Returns:
        The axes, in km and volts.

    Raises:
        ScenarioError: If there is no supply, or every train of a re-plan has finished.
        InfeasibleError: If the supply cannot carry the trains.

    Examples:
        >>> railax.plot.supply_voltage(railax.solve(railax.example("metro"))).get_xlabel()
        'Position (km)'
    """
    chart = supply_charts.voltage(*_with_supply(result))
    ax = axes(ax, 4.8)
    _draw(ax, chart, 1e-3)
    ax.set(ylim=chart.y_range, ylabel=_label(chart), xlabel="Position (km)")
    start, end = ax.get_xlim()
    margin = 0.01 * (end - start)  # or the frame would hide a substation at an end
    ax.set_xlim(start - margin, end + margin)
    if chart.names:
        name_ticks(ax.secondary_xaxis("top").xaxis, _places(chart, 1.0), "small")
    _legend(ax, chart)
    return ax


def substation_loads(result: Solution | Retiming | Replan, ax: Axes | None = None) -> Axes:
    """Plot each substation's energy over its peak power, as bars in order along the line.

    What a reversible substation returns is drawn below the energies' axis, as a negative value. A
    retiming also has the timetable as given, in grey.

    Args:
        result: From `solve`, `check`, `retime`, `coordinate` or `replan`, with a supply.
        ax: The axes to draw on, or else new ones.

    Returns:
        The axes, with the substations numbered from 0, and in kWh. The peaks have a twin, in kW.

    Raises:
        ScenarioError: If there is no supply, or every train of a re-plan has finished.
        InfeasibleError: If the supply cannot carry the trains.

    Examples:
        >>> railax.plot.substation_loads(railax.solve(railax.example("metro"))).get_ylabel()
        'Energy (kWh)'
    """
    energy, peak = supply_charts.loads(*_with_supply(result))
    ax = axes(ax, 4.8)
    twin = ax.twinx()
    twin.yaxis.set(ticks_position="left", label_position="left")
    for own, chart, band in (ax, energy, _ENERGIES), (twin, peak, _PEAKS):
        _draw(own, chart)
        fit_to_band(own, *chart.y_range, band, _label(chart))
    name_ticks(ax.xaxis, _places(energy, 1e3), "small")
    _legend(ax, energy, peak)
    return ax


def _with_supply(result: Solution | Retiming | Replan) -> tuple[Solution, Retiming | None]:
    """Split a caller's result into its solution and any retiming, or refuse one with no supply."""
    solution, retiming = solution_and_retiming(
        result.solution if isinstance(result, Replan) else result
    )
    if solution.scenario.supply is None:
        raise ScenarioError(
            "the scenario has no supply, so there is nothing to draw. Give it a [supply] table "
            "with its voltages, its resistance and its substations."
        )
    if not solution.trains:
        raise ScenarioError("every train has finished, so there is nothing to draw.")
    return solution, retiming


def _draw(ax: Axes, chart: Chart, scale: float = 1.0) -> None:
    """Draw a chart's series, with each x multiplied by `scale`."""
    for each in chart.series:
        if each.ink.width:
            ax.plot(scale * each.x, each.y, gid=each.name, **_line_style(each.ink))
        else:
            ax.fill_between(scale * each.x, each.y, fc=each.ink.colour, lw=0, gid=each.name)
    start, end = chart.x_range
    ax.set_xlim(scale * start, scale * end)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):,.10g}")
    ax.grid(axis="y", color="#e1e6eb", lw=0.6)
    ax.set_axisbelow(True)


def _line_style(ink: Ink) -> dict[str, Any]:
    """Return matplotlib's keywords for a line. It scales dashes by the line's width."""
    dashes = (0, tuple(length / ink.width for length in ink.dashes)) if ink.dashes else "-"
    return {"color": ink.colour, "lw": ink.width, "ls": dashes}


def _legend(ax: Axes, *charts: Chart) -> None:
    handles = [
        lines.Line2D([], [], label=label, **_line_style(ink))
        if ink.width
        else patches.Patch(fc=ink.colour, label=label)
        for label, ink in supply_charts.legend(*charts).items()
    ]
    legend_below(ax, handles)


def _label(chart: Chart) -> str:
    return f"{chart.quantity} ({chart.unit})"


def _places(chart: Chart, scale: float) -> list[Place]:
    """Return a chart's substations for `name_ticks`, which takes a thousandth of each position."""
    return [Place(units.plain(name), scale * x) for name, x in chart.names]
