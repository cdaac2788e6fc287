"""A supply and a bill in the terminal, on the first page, in a notebook and in the folder."""

import csv
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from supplied import coordinated, long_day, metro, new_axes, varied
from wording import page_of, rows, section, tables

import railax
from awkward import NAMES
from railax._report import text
from railax.types import Substation, Tariff

pytestmark = pytest.mark.usefixtures("command")  # for its scratch folder

ALL_USED = "All regenerated energy is taken as used"
OWN_POWER = "own net power"


def printed(retiming):
    return text.solution_text(retiming.solution, None, retiming, 100)


def numbers(table):
    """A table's numbers, by the name of their row."""
    return {name: [float(re.sub("[,%]", "", cell)) for cell in row] for name, *row in table[1:]}


def expected(solution):
    """The figures at the meter, with the bill worked out from the example's tariff."""
    flow = solution.supply
    energy, demand = 0.15 * 300 * flow.drawn_kwh, 60 * flow.demand_kw
    return {
        "Drawn (kWh)": approx(flow.drawn_kwh, abs=0.051),
        "Returned (kWh)": approx(flow.returned_kwh, abs=0.051),
        "Lost (kWh)": approx(flow.losses_kwh, abs=0.051),
        "Burnt (kWh)": approx(flow.burnt_kwh, abs=0.051),
        "Receptivity": approx(100 * flow.receptivity, abs=0.051),
        "Peak (kW)": approx(flow.peak_kw, abs=0.51),
        "15-minute demand (kW)": approx(flow.demand_kw, abs=0.51),
        "Lowest voltage (V)": approx(flow.lowest_voltage, abs=0.51),
        "Yearly energy charge": approx(energy, abs=0.51),
        "Yearly demand charge": approx(demand, abs=0.51),
        "Yearly bill": approx(energy + demand, abs=0.51),
        "Yearly CO₂ (t)": approx(0.3 * 300 * flow.drawn_kwh / 1000, abs=0.051),
    }


def side_by_side(*solutions):
    columns = list(map(expected, solutions))
    return {label: [column[label] for column in columns] for label in columns[0]}


def views(solution):
    """What the terminal, the first page and a notebook show of a solution."""
    return (
        text.solution_text(solution, None, None, 100),
        text.check_text(solution),
        section(page_of(solution), "headline"),
        solution._repr_html_(),
    )


def read_csv(name):
    with Path("out", name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_a_solution_has_the_same_figures_in_the_terminal_the_page_and_a_notebook():
    solution = coordinated().given
    solved, checked, _, notebook = views(solution)
    for table in (
        rows(solved, "At the meter")[:-1],
        rows(checked, "At the meter")[:-1],
        tables(section(page_of(solution), "supply"))[0],
        tables(notebook)[-1],
    ):
        assert numbers(table) == side_by_side(solution)
    for view in views(solution):
        assert "count these runs 300 times" in view
        assert ALL_USED not in view
        assert OWN_POWER not in view


def test_a_retiming_has_its_figures_before_and_after():
    result = coordinated()
    both, page = side_by_side(result.given, result.solution), page_of(result)
    assert numbers(rows(printed(result), "At the meter")[:-1]) == both
    assert numbers(tables(section(page, "supply"))[0]) == both
    first = numbers(tables(section(page, "headline"))[0])
    for label in "Drawn (kWh)", "Burnt (kWh)", "Peak (kW)", "Yearly bill", "Yearly CO₂ (t)":
        assert first[label] == both[label]


def test_the_headline_of_coordinating_is_the_saving_at_the_substations():
    result = coordinated()
    before, after = (
        each.supply.drawn_kwh - each.supply.returned_kwh for each in (result.given, result.solution)
    )
    sentence = (
        f"Coordinating saves {before - after:.2f} kWh ({1 - after / before:.2%}) at the "
        f"substations, net of what they take back: from {before:.2f} as given to {after:.2f}."
    )
    first = section(page_of(result), "headline")
    assert f"<dt>Saved by coordinating</dt><dd>{1 - after / before:.1%}</dd>" in first
    assert "Coordinating moved 30 of the 60 prescribed times" in first
    for view in printed(result), first:
        assert sentence in view
        assert not re.search(r"[Rr]etiming|\bcap\b", view)
    backwards = replace(result, given=result.solution, solution=result.given)
    assert f"Coordinating adds {before - after:.2f} kWh" in printed(backwards)


@pytest.mark.slow
def test_a_plain_retiming_tells_the_trains_own_saving_from_that_at_the_substations():
    result = railax.retime(metro())
    own = result.given.energy_kwh - result.solution.energy_kwh
    drawn = result.given.supply.drawn_kwh - result.solution.supply.drawn_kwh
    out = printed(result)
    assert re.search(rf"Retiming saves {own:.2f} kWh \S+ of the trains' own energy", out)
    verb = "saves" if drawn > 0 else "adds"
    assert re.search(rf"It {verb} {abs(drawn):.2f} kWh \S+ at the substations: ", out)
    assert section(page_of(result), "headline").count("The saving over ordinary driving") == 1


@pytest.mark.parametrize(
    ("cap", "verdict", "colour"), [(6000, "is kept", "good"), (4000, "is not kept", "bad")]
)
def test_a_cap_is_said_to_be_kept_or_not(cap, verdict, colour):
    result = coordinated(1000.0 * cap)
    peak = result.solution.supply.peak_kw
    assert 4000 < peak < 6000
    sentence = f"The cap of {cap:,} kW {verdict}: the peak is {peak:,.1f} kW."
    page = page_of(result)
    assert f'<div class="{colour}"><dt>Peak, of {cap:,} kW allowed' in page
    for view in printed(result), page, printed(replace(result, given=None)):
        assert sentence in view


@pytest.mark.parametrize("words", ["cannot be driven", "The supply cannot carry the timetable"])
def test_a_timetable_as_given_with_no_figures_leaves_only_those_after(words):
    given = railax.check(metro(resistance=1e-3)) if "supply" in words else None
    result = replace(coordinated(), given=given)
    out, page = printed(result), page_of(result)
    assert numbers(rows(out, "At the meter")[:-1]) == side_by_side(result.solution)
    for view in out, section(page, "headline"):
        assert words in view
        assert not re.search("saves|adds|Saved|None", view)
    assert "before" not in section(page, "supply")


def test_a_notebook_still_shows_a_timetable_that_the_supply_cannot_carry():
    view = railax.check(metro(resistance=1e-3))._repr_html_()
    assert "Harbour" in tables(view)[0][2]
    assert "There are no figures at the meter: the supply cannot carry the trains at 08:" in view


def test_without_a_supply_the_bill_and_the_regeneration_say_what_they_assume():
    solution = railax.check(replace(metro(), supply=None, tariff=Tariff(energy=0.2, days=100)))
    for view in views(solution):
        assert (view.count(ALL_USED), view.count(OWN_POWER)) == (1, 1)
        assert f"{0.2 * 100 * solution.energy_kwh:,.0f}" in view
        assert not re.search("CO₂|charge|Substation|Drawn", view)
    page = page_of(solution)
    assert (page.count(ALL_USED), 'href="#supply"' in page) == (1, False)
    assert not {"supply.csv", "substations.csv"} & {path.name for path in Path("out").iterdir()}


@pytest.mark.slow
def test_stock_that_does_not_regenerate_and_has_no_tariff_says_nothing_of_the_meter():
    scenario = replace(metro(), supply=None, tariff=None)
    stock = scenario.stock["metro"]
    unused = {"metro": replace(stock, regeneration=0.0), "spare": stock}
    for view in views(railax.check(replace(scenario, stock=unused))):
        assert not re.search("regenerated energy|meter|Yearly", view)


def test_the_substations_are_in_order_along_the_line_and_their_names_stay_text():
    result = coordinated()
    out, page = printed(result), page_of(result)
    names = ["km 0.00", NAMES[1], NAMES[3] + "\\x1b[2J", NAMES[0]]
    for _, *table in rows(out, "Substations"), tables(section(page, "supply"))[1]:
        assert [row[0] for row in table] == names
        assert [row[2] for row in table] == ["no", "yes", "no", "no"]
        for row, k in zip(table, [1, 3, 2, 0], strict=True):
            loads = result.solution.supply.substations[k], result.given.supply.substations[k]
            energies = [each.drawn_kwh for each in loads] + [each.returned_kwh for each in loads]
            shown = [float(cell.replace(",", "")) for cell in row[3:]]
            assert shown[:4] == approx(energies, abs=0.051)
            assert shown[4:] == approx([each.peak_kw for each in loads], abs=0.51)
    assert "\x1b" not in out + page
    assert NAMES[0] not in page


def test_the_terminal_has_only_the_substations_with_the_highest_peaks():
    weak = {1000.0, 2000.0, 3000.0, 4000.0, 5000.0}
    plant = tuple(Substation(x, 0.1 if x in weak else 0.014) for x in np.arange(0, 6001, 250.0))
    solution = railax.check(metro(substations=plant))
    _, *table = rows(text.check_text(solution), "The 20 substations with the highest peaks")
    strong = [each.position for each in plant if each.position not in weak]
    assert [row[0] for row in table] == [f"km {x / 1000:.2f}" for x in strong]
    assert len(tables(section(page_of(solution), "supply"))[1]) == 1 + 25


@pytest.mark.slow
def test_a_replan_shows_the_supply_for_the_rest_of_the_service():
    plan = railax.solve(metro())
    replan = railax.replan(plan, time="08:19:00", delays={"Out 5": 20})
    assert replan.solution.supply.drawn_kwh < plan.supply.drawn_kwh / 2
    shown = rows(text.replan_text(replan, 100), "At the meter")[:-1]
    assert numbers(shown) == side_by_side(replan.solution)
    assert numbers(tables(section(page_of(replan), "supply"))[0]) == numbers(shown)
    assert read_csv("supply.csv")[0]["time"] == "08:19:00.0"
    assert railax.plot.supply_power(replan, new_axes()).get_xlim()[0] == 8 * 3600 + 19 * 60
    with pytest.raises(railax.ScenarioError, match="every train has finished"):
        railax.plot.supply_voltage(railax.replan(plan, time="09:00:00"))


def test_the_folder_has_each_second_and_each_substation(command):
    railax.save(varied(), "varied.toml")
    command("check", "varied.toml", "--out", "out")
    solution, seconds = coordinated().given, read_csv("supply.csv")
    assert list(seconds[0]) == ["time", "drawn", "returned", "losses", "burnt", "lowest_voltage"]
    assert (seconds[0]["time"], seconds[-1]["time"]) == ("08:00:00.0", "08:24:57.0")
    drawn, *others = (sum(float(row[key]) for row in seconds) for key in list(seconds[0])[1:5])
    assert (drawn - sum(others)) / 3.6e6 == approx(solution.energy_kwh)

    plant = read_csv("substations.csv")
    assert [row["name"] for row in plant] == [NAMES[0], "", NAMES[3] + "\\x1b[2J", "'" + NAMES[1]]
    assert [(row["position"], row["reversible"]) for row in plant[2:]] == [
        ("4000", "0"),
        ("2050", "1"),
    ]
    assert sum(float(row["drawn_kwh"]) for row in plant) == approx(drawn / 3.6e6)
    assert float(plant[3]["returned_kwh"]) == approx(others[0] / 3.6e6)
    assert float(plant[0]["peak_kw"]) == approx(solution.supply.substations[0].peak_kw)


def test_a_second_with_no_train_has_no_voltage():
    railax.report(long_day(), "out")
    seconds = {row["time"]: row for row in read_csv("supply.csv")}
    assert list(seconds["09:00:00.0"].values())[1:] == ["0", "0", "0", "0", ""]
    assert 700 < float(seconds["08:00:10.0"]["lowest_voltage"]) < 800


def test_the_seconds_of_a_cycle_count_from_its_start():
    scenario = metro()
    cyclic = replace(scenario, separation=replace(scenario.separation, cycle=1200.0))
    page = page_of(railax.check(cyclic))
    assert [row["time"] for row in read_csv("supply.csv")] == list(map(str, range(1200)))
    assert ">1,200 s</text>" in section(page, "supply")


@pytest.mark.slow
def test_a_scenario_with_no_supply_is_shown_without_importing_the_network():
    script = """
import sys, railax, railax.plot
from railax._report import text
solution = railax.solve(railax.example("glasgow-edinburgh"), model="constant-speed")
text.solution_text(solution, None, None, 100), solution._repr_html_()
railax.report(solution, "out")
print(*(name for name in sys.modules if name.startswith("railax._supply")), end="")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert done.stdout == b""
