"""The page's timetables, which are by direction and in sheets."""

import pytest
from signalled import branch, day, marked_up, on_clock
from wording import page_of, section, tables

import railax
from awkward import NAMES

pytestmark = pytest.mark.usefixtures("command")  # for its scratch folder


def sheets(data, **options):
    return tables(section(page_of(railax.solve(railax.load(data), **options)), "timetable"))


def test_each_direction_has_its_own_table_which_reads_downwards():
    out, back, *_ = sheets(marked_up(branch()))
    assert (out[0], back[0]) == (["To I", "km", "", NAMES[0]], ["To A", "km", "", NAMES[1]])
    assert (back[1], back[-1]) == (["I", "10.50", "dep", "0.0"], ["A", "0.00", "arr", "1000.0"])
    assert [row[0] for row in back[1:]] == [*"IHGFED", NAMES[3], "", *"BA"]
    times = [float(row[-1].strip("()")) for row in back[1:]]
    assert times == sorted(times)
    assert [row[2] for row in back[1:] if "(" not in row[-1]] == ["dep", "arr", "dep", "arr"]


def test_a_day_is_cut_into_sheets_of_clock_times_in_whole_seconds():
    first, second = sheets(day(), model="constant-speed")
    assert (len(first[0][3:]), len(second[0][3:])) == (8, 5)
    names, leaves, passes, arrives = (a[3:] + b[3:] for a, b in zip(first, second, strict=True))
    starts = range(21600, 21600 + 13 * 400, 400)
    assert names == [f"T{k + 1}" for k in range(13)]
    assert leaves == [on_clock(start) for start in starts]
    assert passes == [f"({on_clock(start + 190)})" for start in starts]
    assert arrives == [on_clock(start + 380) for start in starts]


def test_a_train_that_starts_part_of_the_way_along_stands_where_it_runs():
    """T2 starts after T1 does, but further along the line and ahead of it."""
    data = day()
    del data["separation"], data["trains"][2:]
    data["trains"][1] |= {"origin": "B", "times": {"B": "06:01:00", "C": "06:04:00"}}
    (sheet,) = sheets(data, model="constant-speed")
    assert [row[3:] for row in sheet] == [
        ["T2", "T1"],
        ["", "06:00:00"],
        ["06:01:00", "(06:03:10)"],
        ["06:04:00", "06:06:20"],
    ]
