"""The pictures of a supply, from matplotlib and on the page."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from supplied import coordinated, long_day, metro, new_axes, shifted
from wording import page_of, section

import railax
from awkward import NAMES
from railax.plot import substation_loads, supply_power, supply_voltage
from railax.types import Substation

pytestmark = pytest.mark.usefixtures("command")  # for its scratch folder


def drawn(plot, result):
    """The axes of a plot, and the x and the y of each of its lines and areas, by name."""
    ax = new_axes()
    assert plot(result, ax) is ax
    ax.figure.draw_without_rendering()
    series = {}
    for own in ax.figure.axes:
        series |= {line.get_gid(): line.get_xydata().T for line in own.lines}
        series |= {area.get_gid(): area.get_paths()[0].vertices.T for area in own.collections}
    return ax, series


def kwh(corners):
    """The area under some corners in seconds and kW."""
    x, y = corners
    return abs(np.sum(np.diff(x) * (y[1:] + y[:-1]) / 2)) / 3600


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_power_has_the_energy_and_the_peak_before_and_after():
    result = coordinated(4e6)
    ax, series = drawn(supply_power, result)
    for suffix, flow in ("", result.solution.supply), (" before", result.given.supply):
        assert kwh(series["drawn" + suffix]) == approx(flow.drawn_kwh)
        assert series["drawn" + suffix][1].max() == approx(flow.peak_kw)
        assert kwh(series["burnt" + suffix]) == approx(flow.burnt_kwh)
        assert series["burnt" + suffix][1].max() <= 0
    assert series["cap"][1].tolist() == [4000, 4000]
    assert legend(ax) == ["before", "drawn", "burnt", "cap of 4,000 kW"]
    assert ax.get_xlim() == (8 * 3600, 8 * 3600 + 24 * 60 + 58 + 25)
    assert "08:10" in [label.get_text() for label in ax.get_xticklabels()]


def test_a_whole_day_is_light_and_keeps_each_steps_highest_second_and_its_mean():
    solution = long_day()
    ax, series = drawn(supply_power, solution)
    seconds = solution.to_pandas("supply")
    assert len(seconds) > 65_000
    assert "Each step is 5 min" in ax.get_title()
    steps = seconds.groupby(seconds["time"] // 300)
    for side, sign in ("drawn", 1), ("burnt", -1):
        assert series[side][1][::2] == approx(sign * steps[side].max().to_numpy() / 1000)
        assert series[f"mean {side}"][1][::2] == approx(sign * steps[side].mean().to_numpy() / 1000)
    assert kwh(series["mean drawn"]) == approx(solution.supply.drawn_kwh)
    assert len(section(page_of(solution), "supply")) < 40_000


def test_the_voltage_has_its_extremes_its_limits_and_the_plant():
    result = coordinated()
    ax, series = drawn(supply_voltage, result)
    assert series["lowest"][1].min() == result.solution.supply.lowest_voltage
    assert series["lowest before"][1].min() == result.given.supply.lowest_voltage
    assert series["highest"][1].max() == approx(900)
    assert (series["lowest"][1] <= series["highest"][1]).all()
    assert 3.01 in series["lowest"][0].round(9)  # no step spans the break
    levels = [series[name][1][0] for name in ("most allowed", "no load", "two thirds")]
    assert levels == approx([900, 800, 533.33], abs=0.01)
    posts = [series[name][0][::3] for name in ("substation", "reversible substation", "break")]
    assert posts == [approx([6, 0, 4]), approx([2.05]), approx([3.01])]
    assert {"substation", "reversible substation", "break"} < set(legend(ax))


def test_the_voltage_of_a_lone_train_is_lowest_where_it_takes_power_far_from_the_substation():
    """The two ends see the same start, but only the far one has 6 km of conductor to the feed."""
    scenario = metro(substations=(Substation(0.0, 0.014),), resistance=3e-6)
    apart = shifted(scenario, lambda k: 1000 * k)
    _, series = drawn(supply_voltage, railax.check(apart))
    km, lowest = series["lowest"]
    power = 1800e3 / 0.86 + 50e3
    for place, ohms in (0.15, 0.014 + 150 * 3e-6), (5.85, 0.014 + 5850 * 3e-6):
        root = (800 + np.sqrt(800**2 - 4 * power * ohms)) / 2
        assert np.interp(place, km, lowest) == approx(root, abs=0.5)


def test_each_substations_bars_are_its_figures_in_order_along_the_line():
    result = coordinated()
    ax, series = drawn(substation_loads, result)
    figures = ("drawn", "drawn_kwh", 1), ("returned", "returned_kwh", -1), ("peak", "peak_kw", 1)
    for suffix, solution, side in ("", result.solution, 0.2), (" before", result.given, -0.2):
        loads = sorted(solution.supply.substations, key=lambda each: each.position)
        for name, key, sign in figures:
            x, y = series[name + suffix]
            heights = [(sign * y[abs(x - k - side) < 0.19]).max() for k in range(4)]
            assert heights == approx([getattr(each, key) for each in loads])
    names = [label.get_text() for label in ax.get_xticklabels()]
    assert names[:3] == ["km 0.00", NAMES[1], NAMES[3] + "\\x1b[2J"]
    assert legend(ax) == ["before", "drawn", "returned", "peak"]


@pytest.mark.parametrize("plot", [supply_power, supply_voltage, substation_loads])
def test_a_plot_refuses_a_result_with_no_supply_or_one_that_it_cannot_carry(plot):
    with pytest.raises(railax.ScenarioError, match="the scenario has no supply"):
        plot(railax.check(replace(metro(), supply=None)))
    with pytest.raises(railax.ScenarioError, match="Solve it first"):
        plot(metro())
    with pytest.raises(railax.InfeasibleError, match="the supply cannot carry"):
        plot(railax.check(metro(resistance=1e-3)))


def on_the_page(page, figure, name):
    """The x of a series' corners on the page, and their values on the scale that is labelled."""
    markup = page.split(f'id="supply-{figure}"')[1].split("</figure>")[0]
    ticks = re.findall(r'<text x="-6" y="([\d.]+)"[^>]*>([\d,]+)', markup)[-2:]
    (y0, v0), (y1, v1) = ((float(y), float(value.replace(",", ""))) for y, value in ticks)
    path = re.search(rf'data-series="{name}"[^>]* d="(.*?)"', markup)[1]
    x, y = np.array(re.findall(r"(-?[\d.]+),(-?[\d.]+)", path), float).T
    return x, v0 + (y - y0) * (v1 - v0) / (y1 - y0)


def test_the_page_draws_the_same_figures_to_the_scale_of_its_labels():
    result = coordinated(4e6)
    page, flow = page_of(result), result.solution.supply
    x, power = on_the_page(page, "power", "drawn")
    assert power.max() == approx(flow.peak_kw, rel=0.005)
    assert kwh((x * (24 * 60 + 58 + 25) / 900, power)) == approx(flow.drawn_kwh, rel=0.01)
    before = on_the_page(page, "power", "drawn before")[1]
    assert before.max() == approx(result.given.supply.peak_kw, rel=0.005)
    assert on_the_page(page, "power", "cap")[1] == approx(4000, rel=0.005)
    assert on_the_page(page, "voltage", "lowest")[1].min() == approx(flow.lowest_voltage, abs=1)
    assert on_the_page(page, "voltage", "reversible substation")[0] == approx(900 * 2050 / 6000)
    returned = on_the_page(page, "energy", "returned")[1]
    assert returned.min() == approx(-flow.returned_kwh, rel=0.01)
    highest = max(each.peak_kw for each in flow.substations)
    assert on_the_page(page, "peak", "peak")[1].max() == approx(highest, rel=0.01)
    assert f">{html.escape(NAMES[0])}</text>" in page
