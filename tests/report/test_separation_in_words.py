"""The rule, gaps, prices, waits and capacity, as the terminal and the page give them."""

import re
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from signalled import blocking, blocking_times, day, waiting
from wording import both, cells, rows, section, tables

import cases
import railax


def test_a_price_is_the_slope_of_the_kwh_by_minutes_of_buffer(command):
    data = blocking("cycle")
    heavy = {"mass": 300e3, "efficiency": 0.8, "rotating_mass_factor": 1.1}
    data["stock"]["heavy"] = data["stock"]["unit"] | heavy
    data["trains"][1]["stock"] = "heavy"

    def solved(buffer):
        return railax.solve(railax.load(data | {"separation": data["separation"] | buffer}))

    slope = 60 * (solved({"buffer": 20.05}).energy_kwh - solved({"buffer": 19.95}).energy_kwh) / 0.1
    out, page = both(command, "solve", data)
    headings, (*gap, price) = rows(out, "the price of more buffer in kWh per minute")
    assert (headings[2], gap) == ("Block", ["local", "fast", "S9 to S10", "20.0"])
    assert float(price) == approx(slope, rel=1e-3)
    assert cells(*gap, price) in page
    assert f"price {price} kWh per minute" in page
    assert cells(*gap, price) in solved({})._repr_html_()


def test_with_no_masses_a_price_is_in_joules_per_kg_per_second(command):
    out, page = both(command, "solve", cases.pair())
    _, *binding = rows(out, "the price of more buffer in J/kg per second")
    gaps = [gap for gap in railax.solve(railax.load(cases.pair())).separation if gap.price]
    assert [row[2::2] for row in binding] == [[g.point, f"{g.price:.3f}"] for g in gaps] != []
    assert out.startswith("The rule is the paper's, with 1 clear section.\n")
    assert "A share needs a cycle" in page
    assert 'class="shares"' not in page


def test_check_states_the_rule_and_lists_a_conflict_with_the_next_cycle(command):
    data = blocking("cycle")
    data["separation"]["cycle"] = 890
    out, page = both(command, "check", data, status=1)
    for sentence in (
        "blocking times: setup 12 s, release 4 s, overlap 150 m, and an approach of 1 block.",
        "Every gap must be at least its buffer of 20 s, in a cycle of 890 s.",
    ):
        assert (sentence in out, sentence in page) == (True, True)
    assert rows(out, "conflicts in 30 gaps")[-1][:3] == ["next", "local again", "S1 to S2"]


@pytest.mark.parametrize(
    ("early", "state", "verdict"),
    [
        (15, "good", "No conflicts in 12 gaps."),
        (16, "warn", "No conflicts in 12 gaps, but 1 has next to no margin: under 5 s."),
        (20, "warn", "No conflicts in 12 gaps, but 1 has next to no margin: under 5 s."),
        (21, "bad", "1 conflict in 12 gaps."),
    ],
)
def test_a_gap_near_zero_is_not_all_clear(command, early, state, verdict):
    options = "--model", "constant-speed", "--out", "out"
    out = command("check", day(early), *options, status=int(state == "bad"))[1]
    page = Path("out/report.html").read_text()
    assert verdict in out.splitlines()
    assert f'<div id="verdict" class="{state}">\n<p>{verdict}</p>' in page
    assert ('class="good"' in page) == (state == "good")
    assert ["raise separation.buffer" in text for text in (out, page)] == [state == "warn"] * 2
    if state == "warn":
        (row,) = tables(section(page, "gaps"))[0][1:]
        assert (row[:2], row[3:]) == (["T9", "T10"], [f"{20 - early:.1f}", "06:59:40.0"])


def test_narrow_gaps_are_counted_beside_the_conflicts(command):
    data = day(21)
    data["trains"][0]["times"] = {"A": "06:00:17", "C": "06:06:37"}
    out = command("check", data, "--model", "constant-speed", status=1)[1]
    assert "1 conflict in 12 gaps, and 1 more has next to no margin: under 5 s." in out


def test_gaps_that_are_only_reported_say_so(command):
    data = cases.fleet("glasgow-buffer-60")
    data["separation"]["active"] = ["CRO"]
    out = command("solve", data, status=1)[1]
    assert 'The gaps at "CRO" must equal their buffer of 60 s' in out
    assert [row[2] for row in rows(out, "Gaps that bind")[1:]] == ["CRO"] * 4
    headings, *conflicts = rows(out, "conflicts in 32 gaps")
    assert (headings[-1], {row[-1] for row in conflicts}) == ("Only reported", {"yes"})


def test_a_wait_beyond_the_dwell_is_shown_in_the_terminal_and_the_page(command):
    out, page = both(command, "solve", waiting())
    assert rows(out, "Waits beyond the dwell")[1:] == [["T1", "B", "30.0", "90.0"]]
    assert cells("T1", "B", "30.0", "90.0") in page
    assert "and wait 90.0 s beyond the dwell" in page


def test_the_page_has_the_headways_and_the_share_of_its_own_runs(command):
    solution = railax.solve(railax.load(blocking("cycle")))
    held = [each - each[0, 2] - 12 for each in blocking_times(solution)]  # from their departures
    needed = [held[k][:, 3] - held[(k + 1) % 3][:, 2] for k in range(3)]
    page = both(command, "solve", blocking("cycle"))[1].split('id="capacity"')[1]
    found = re.findall(r"<td>S(\d+) to S\d+</td><td>([\d.]+)</td>", page)
    assert [int(entry) for entry, _ in found] == list(np.argmax(needed, axis=1))
    assert [float(seconds) for _, seconds in found] == approx(np.max(needed, axis=1), abs=0.07)
    bars = list(map(float, re.findall(r"width: ([\d.]+)%", page)))
    assert bars == approx([100 * np.max(needed, axis=1).sum() / 961, 75, 85], abs=0.06)


@pytest.mark.parametrize(("signals", "shown"), [(12, "ABCDEFGHIJKLMNOPQ"), (13, "ABCDR")])
def test_a_timetable_leaves_out_many_signals_at_which_nothing_happens(command, signals, shown):
    train = {"stops": {"B": 30}, "times": {"A": 0, "C": 220, shown[-1]: 1100}}
    data = cases.line(range(0, 1000 * (signals + 5), 1000), train)
    data["line"]["points"][3]["signal"] = False
    out, page = both(command, "solve", data)
    assert "".join(row[0] for row in rows(out, "Timetable")[1:]) == shown
    assert "".join(re.findall(r">pass (\w)<", page)) == shown[2:-1]
    assert ("13 signals where no train stops" in out) == (signals == 13)
    assert len(Path("out/timetable.csv").read_text().splitlines()) == 1 + signals + 5
