"""Reverse trains, meetings and the choice of order, in the terminal, the files and notebooks."""

import csv
import dataclasses
import html
import re
from pathlib import Path

import pytest
from pytest import approx
from signalled import branch, loop, marked_up
from wording import both, cells, rows

import cases
import railax
from awkward import NAMES
from railax._solution import meeting_tables
from railax._solution.details import with_details


def spreadsheet(name):
    return list(csv.DictReader(Path("out", name).read_text("utf-8-sig").splitlines()))


def at(point, train):
    return next(
        r for r in spreadsheet("timetable.csv") if (r["train"], r["point"]) == (train, point)
    )


def test_a_reverse_train_reads_upwards(command):
    out, page = both(command, "solve", branch())
    _, reads, first, *_, last = rows(out, "A reverse train's column reads upwards.")
    assert (reads, first, last) == (
        ["(reads)", "downwards", "upwards"],
        ["A", "0.00", "0.0", "1000.0"],
        ["I", "10.50", "1000.0", "0.0"],
    )
    assert "T2, in reverse\n  I to C: power" in out
    assert "".join(re.findall(r">pass (\w)<", page)) == "BDEFGH" + "HGFEDB"
    assert cells(*reads) in railax.solve(railax.load(branch()))._repr_html_()
    assert "3 stretches of single track, each held whole against opposing trains." in out
    assert rows(out, "Gaps that bind")[1][:3] == ["T2", "T1", "D to E"]


def test_an_overtaking_is_listed_with_its_wait(command):
    out, page = both(command, "solve", loop())
    stop, time = at("C", "T1"), float(at("B", "T2")["departure"])
    wait = float(stop["departure"]) - float(stop["arrival"]) - 30
    row = [f"{time:.1f}", "overtaking", "T2 overtakes T1", "C", "B and D", f"T1 {wait:.1f} s"]
    assert rows(out, "Meetings")[1:] == [row]
    assert cells(*row) in page
    (saved,) = spreadsheet("meetings.csv")
    assert list(saved.values())[:6] == ["overtaking", "T2", "T1", "B", "D", "C"]
    assert list(map(float, list(saved.values())[6:])) == approx([time, 0, 0, wait, 0])
    assert "The line has 1 loop, for two trains that run the same way." in out


def test_check_lists_the_meetings_and_claims_no_search(command):
    data = branch(cycle=2000)
    data["trains"][1]["times"] = {"I": 2000, "A": 3000}
    out, page = both(command, "check", data, status=1)
    assert rows(out, "Meetings")[1][1:] == [
        "crossing",
        "T1 crosses T2, 1 cycle earlier",
        "C",
        "B and D",
    ]
    assert spreadsheet("meetings.csv")[0]["second_repeat"] == "-1"
    assert "search" not in out + page


def test_fixed_meetings_are_priced_against_the_free_choice(command):
    data = branch()
    data["trains"][1]["stops"]["F"] = 30
    free = railax.solve(railax.load(data)).cost
    data["separation"]["meetings"] = [{"trains": ["T1", "T2"], "at": "F"}]
    fixed = (solution := railax.solve(railax.load(data := marked_up(data)))).cost
    out, page = both(command, "solve", data)
    view = meeting_tables.notebook_view(solution)
    for sentence in (
        f"meetings cost {fixed - free:.2f} J/kg: {fixed / free - 1:.2%} over the {free:.2f}",
        f'"{NAMES[0]}" and "{NAMES[1]}" would meet at "{NAMES[3]}".',
        "No other order with the fixed meetings",
    ):
        assert all(sentence in text for text in (out, html.unescape(page), html.unescape(view)))
    assert rows(out, "Meetings")[1][3:] == ["F", "E and G", "yes"]
    assert (page.count("<script"), view.count("<script")) == (2, 0)
    assert spreadsheet("meetings.csv")[0]["second"] == "'=1+1"


@pytest.mark.parametrize(
    ("gap", "words"),
    [
        (0.0, "The search solved 7 orders of the trains. No other order costs less."),
        (0.001, "No other order can save more than 0.10% of the cost."),
        (
            0.025,
            "may not be the best: another order might save up to 2.50% of the cost.",
        ),
        (0.5, "The search stopped early, after 7 orders of the trains"),
    ],
)
def test_a_rounded_solution_still_says_what_the_search_proved(gap, words):
    solution = railax.solve(railax.load(branch()))
    solver = solution.solver._replace(orders=7, optimality_gap=gap)
    rounded = with_details(solution, unrounded=dataclasses.replace(solution, solver=solver))
    assert words in meeting_tables.notebook_view(rounded)


def test_meetings_are_mentioned_only_on_a_line_where_trains_may_meet(command):
    assert meeting_tables.notebook_view(railax.solve(railax.load(cases.pair()))) == ""
    data = branch()
    data["trains"][1]["times"] = {"I": 1100, "A": 2100}
    out, page = both(command, "solve", data)
    assert ("No trains meet." in out, "No trains meet." in page) == (True, True)
    assert Path("out/meetings.csv").read_text().count("\n") == 1
