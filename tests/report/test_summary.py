"""Effort, work and energy, as the terminal, the tables, the page and the plots show them."""

import csv
import dataclasses
import re
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

import cases
import railax
from railax._formats.examples import example_text
from railax._report import summary, text
from railax.types import Phase


def descent():
    """It falls by 120 m in 600 s, and brakes to keep to a limit of its own."""
    data = cases.line([0, 12000], {"duration": 600})
    own = {"auxiliary_power": "90 kW", "speed_limits": [[5000, 15], [6000, 30]]}
    data["stock"]["emu"] = tomllib.loads(example_text("hill-line"))["stock"]["emu"] | own
    track = {"speed_limits": [[0, 33]], "neutral_sections": [[100, 400], [12500, 13000]]}
    data["line"] |= track | {"gradients": [[0, -10]]}
    return data


def figures(out, heading):
    """The first row of the table under a heading."""
    names, row = out.split(f"\n{heading}")[1].splitlines()[1:3]
    return dict(zip(re.split(" {2,}", names), row.split(), strict=True))


def rows(name):
    return list(csv.DictReader(Path("out", name).read_text().splitlines()))


def test_the_terminal_the_tables_and_the_page_agree(command):
    out = command("solve", descent(), "--out", "out")[1]
    page = Path("out/report.html").read_text()
    work, energy, (train,) = figures(out, "Work"), figures(out, "Energy"), rows("trains.csv")
    assert float(work["Climbing"]) == approx(-120 * 9.81 / 1.08, abs=0.005)
    assert float(energy["Auxiliary kWh"]) == approx(90 * 600 / 3600)
    shown = {f"{name.lower()}_work": work[name] for name in list(work)[1:]}
    shown |= {name.lower().replace(" ", "_"): energy[name] for name in list(energy)[4:]}
    shown |= {"total_kwh": energy["kWh"], "specific_energy": energy["J/kg"]}
    assert shown == {name: f"{float(train[name]):.2f}" for name in list(train)[1:]}
    assert all(f"<td>{figure}</td>" in page for figure in shown.values())

    phases = rows("phases.csv")
    assert all((p["effort"] == "") == (p["mode"] in ("hold", "coast")) for p in phases)
    efforts = [100 * float(p["effort"]) for p in phases if p["effort"]]
    assert list(map(float, re.findall(r"<td>([\d.]+)%", page))) == approx(efforts, abs=0.5)
    eased = [effort for effort in efforts if effort < 99.5]
    assert list(map(float, re.findall(r"\w ([\d.]+)%", out))) == approx(eased, abs=0.5) != []
    assert page.count('<rect class="neutral" x="7.5" width="22.5"') == page.count("to km 0.40") == 1


def test_a_plot_has_the_neutral_sections_and_the_limits_of_its_train():
    ax = railax.plot.speed_profile(railax.solve(railax.load(descent())))
    (limit,) = (line for line in ax.lines if line.get_label() == "limit")
    assert limit.get_xdata() == approx([0, 5, 5, 6.075, 6.075, 12])
    assert limit.get_ydata() / 3.6 == approx([33, 33, 15, 15, 30, 30])
    (section,) = ax.patches
    assert ax.transData.inverted().transform(section.get_extents())[:, 0] == approx([0.1, 0.4])
    plt.close("all")


def test_stock_with_no_mass_has_no_kwh(command):
    out = command("solve", cases.pair(), "--out", "out")[1]
    assert list(figures(out, "Work")) == ["Train", "Traction", "Resistance", "Braking"]
    assert ("kWh" in out, rows("trains.csv")[0]["total_kwh"]) == (False, "")


def test_separation_cost_has_no_percentage_if_the_unseparated_cost_is_zero():
    solution = railax.solve(railax.load(cases.pair()))
    assert summary.separation_cost(solution, 0.0) == (
        f"Separation costs {solution.cost:.2f} J/kg, on top of the 0.00 of running unseparated."
    )


def test_the_text_of_a_large_fleet_asks_for_no_phases():
    """On the grid they are fitted at first use, which for a whole day takes seconds."""
    trains = ({"times": {"A": 400 * k, "C": 400 * k + 380}} for k in range(13))
    data = cases.line([0, 4000, 8000], *trains, separation={})
    solution = railax.solve(railax.load(data), model="constant-speed")
    runs = tuple(run._replace(phases=None) for run in solution.trains)
    without = dataclasses.replace(solution, trains=runs)
    assert text.solution_text(without, None, None, 100) == text.solution_text(
        solution, None, None, 100
    )
    assert text.check_text(without) == text.check_text(solution)


@pytest.mark.parametrize(
    ("effort", "shown"),
    [(1.0, "100%"), (0.996, "100%"), (0.5, "50%"), (0.0284, "2.8%"), (3e-7, "0.00003%")],
)
def test_an_effort_has_two_figures(effort, shown):
    assert summary.effort(Phase("brake", 0, 1, 1, 0, 0, 2)._with(effort=effort)) == shown


def test_a_reverse_trains_pictures_and_card_run_from_left_to_right(tmp_path):
    data = descent()
    data["line"] |= {"gradients": [[0, 10], [9000, 4]], "neutral_sections": [[11600, 11900]]}
    data["trains"][0] |= {"origin": "B", "destination": "A"}
    solution = railax.solve(railax.load(data))
    ax = railax.plot.speed_profile(solution)
    limit, *phases = ax.lines
    assert ax.get_xlim() == (12, 0)
    assert limit.get_xdata() == approx([12, 6, 6, 4.925, 4.925, 0])
    assert limit.get_ydata() / 3.6 == approx([30, 30, 15, 15, 33, 33])
    x, speed = np.concatenate([line.get_xydata() for line in phases]).T
    assert (np.diff(x).max() <= 0, len(x) > 1000) == (True, True)
    assert speed[(x > 4.93) & (x < 6)].max() == approx(54, abs=0.5)
    (ground,) = ax.figure.axes[1].collections
    assert {(12, 0), (9, -12), (0, -102)} <= set(
        map(tuple, ground.get_paths()[0].vertices.round(6))
    )
    plt.close("all")

    railax.report(solution, tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert (
        page.count('<rect class="neutral" x="7.5" width="22.5"') == page.count("to km 11.60") == 1
    )
    steps = [float(km) for km in re.findall(r">(\d+\.\d\d)</td>", page.split('class="legs"')[1])]
    assert (steps, 11.9 in steps) == (sorted(steps, reverse=True), True)
