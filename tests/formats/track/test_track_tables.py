"""Tables of the track as railways keep them, on a line from 0 to 9,100 m."""

import logging
import tomllib

import numpy as np
import openpyxl
import pytest

import cases
import railax
from arrays import approx

STOCK = {"stock": {"emu": cases.CLASS_385 | {"length": 100}}}
TIMETABLE = "Station,km,T1\nRiverside,{},07:00\nOld Bridge,{},07:08/07:09\nOrchard,{},07:19\n"
FALLING = 29.1, 23.8, 20


@pytest.fixture
def line(tmp_path):
    """The line with these tables of the track, and the stations at these km."""

    def read(*tables, km=(0, 5.3, 9.1), **options):
        (timetable := tmp_path / "t.csv").write_text(TIMETABLE.format(*km))
        paths = [tmp_path / f"track{k}.csv" for k in range(len(tables))]
        for path, table in zip(paths, tables, strict=True):
            path.write_bytes(table if isinstance(table, bytes) else table.encode())
        return railax.read_table(timetable, stock=STOCK, track=paths, **options).line

    return read


def rows(found, scale=1.0):
    return [(round(x, 1), round(scale * value, 2)) for x, value, *_ in found]


PLAIN = "km,Speed (km/h),Gradient (‰)\n0,60,0\n0.8,80,\n2.5,,12.5\n6,50,-8\n"
ALIKE = {
    "plain": PLAIN,
    "as Excel saves it in Germany": PLAIN.replace(",", ";").replace(".", ",").encode("utf-16"),
    "a title, a total and a footnote": f"Valley line\n\n{PLAIN}Average,65,2\n* as surveyed\n",
    "a second page": PLAIN.replace("2.5,", "km,Speed (km/h),Gradient (‰)\n2.5,"),
    "one column after the other": (
        "km,Speed (km/h),Gradient (‰)\n0,60,\n0.8,80,\n6,50,\n0,,0\n2.5,,12.5\n6,,-8\n"
    ),
    "the corners of a graph": (
        "km,Speed (km/h),Gradient (‰)\n0,60,0\n0.8,60,\n0.8,80,\n2.5,,0\n2.5,,12.5\n6,50,-8\n"
    ),
    "a blank last end": (
        "From km,To km,km/h,‰\n0,0.8,60,0\n0.8,2.5,80,0\n2.5,6,80,12.5\n6.0,,50,-8\n"
    ),
    "to the end, counting down": (
        "From km,To km,km/h,‰\n9.1,6,50,8\n6,2.5,80,-12.5\n2.5,0.8,80,0\n0.8,End,60,0\n"
    ),
    "a row that is repeated": (
        "From km,To km,km/h,‰\n1,2,80,0\n0,9.1,80,0\n0,0.8,60,\n2.5,6,,12.5\n6,9.1,50,-8\n"
    ),
    "units below": "Position,Limit,Slope\nm,km/h,%\n0,60,0\n800,80,-\n2500,-,1.25\n6000,50,−0.8\n",
    "units in the cells": (
        "Chainage,Line speed,Grade\n0+000,60 km/h,level\n0+800,80 kph,\n"
        "2+500,,1 in 80\n6+000,50 km/h,1 in 125 falling\n"
    ),
    "one in": "km,vmax (km/h),Gradient (1 in)\n0,60,0\n0.8,80,\n2.5,,80 R\n6,50,-125\n",
    "thousands": 'Position (m),km/h,‰\n0,60,0\n800,80,\n"2,500",,12.5\n"6,000",50,-8\n',
    "three decimals": "km;km/h;‰\n0,000;60;0\n0,800;80;\n2,500;;12,5\n6,000;50;-8\n",
    "starts and ends": (
        "Section,From km,To km,Speed (km/h),Gradient (‰),Notes\n"
        'a,0,0.8,60,0,yard\nb,0.8,2.5,80,0,\nc,2.5,6,"""",12.5,\nd,6,9.1,50,-8,\n'
    ),
    "ends before starts": (
        "Section start (m),Section end (m),Speed (km/h),Gradient (‰)\n"
        "9100,6000,50,8\n6000,2500,80,-12.5\n2500,800,80,0\n800,0,60,0\n"
    ),
    "lengths beside the ends": (
        "From km,To km,Length (m),Speed (km/h),Gradient (‰)\n"
        "0,0.8,800,60,0\n0.8,6,5200,80,0\n2.5,6,3500,#N/A,12.5\n6,9.1,3100,50,-8\n"
    ),
    "a program's names": "km,speed_kmh,grade_pct\n0,60,0\n0.8,80,\n2.5,,1.25\n6,50,-0.8\n",
    "other figures": (
        "km,Speed (km/h),Rail level (m),Platform height (mm),Curve No.\n"
        "0,60,100,760,1\n0.8,80,,,2\n2.5,,100,550,3\n6,50,143.75,,\n9.1,,118.95,915,\n"
    ),
    "counting down": "km,Speed (km/h),Gradient (‰)\n9.1,50,8\n6,80,-12.5\n2.5,,0\n0.8,60,\n",
    "rail heights": "km,Speed (km/h),Height (m)\n0,60,100\n0.8,80,\n2.5,,100\n6,50,143.75\n"
    "9.1,,118.95\n",
    "names beside the km": (
        "Location,km,Speed (km/h),Gradient (‰)\nRiverside,0,60,0\n,0.8,80,\n,2.5,,12.5\n,6,50,-8\n"
    ),
    "names for positions": PLAIN.replace("\n0,", "\nRiverside,"),
    "beyond the line": PLAIN.replace("\n0,", "\n-3,120,5\n-1,") + "12,30,20\n",
    "km and metres apart": "km,m,Speed (km/h),Gradient (‰)\n0,0,60,0\n0,800,80,\n2,500,,12.5\n"
    "6,0,50,-8\n",
}


@pytest.mark.parametrize("name", ALIKE)
def test_each_way_to_write_a_table_gives_the_same_track(line, name):
    found = line(ALIKE[name])
    assert rows(found.speed_limits, 3.6) == [(0, 60), (800, 80), (6000, 50)]
    assert rows(found.gradients) == [(2500, 12.5), (6000, -8)]
    assert found.reverse_speed_limits == found.unknown_gradients == ()


def test_rows_in_no_order_give_it_too_with_a_warning(line):
    with pytest.warns(railax.RailaxWarning, match='out of order, with "0" in cell A3 after "6"'):
        found = line("km,Speed (km/h),Gradient (‰)\n6,50,-8\n0,60,0\n2.5,,12.5\n0.8,80,\n")
    assert found == line(PLAIN)


def test_a_merged_cell_holds_for_each_of_its_rows(line, tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes"])
    workbook.active.merge_cells("A1:A9")
    sheet = workbook.create_sheet("Track")
    for row in (
        [],
        ["From km", "To km", None, "Speed (km/h)", "Gradient (‰)", "Tunnel"],
        [0, 0.8, None, 60, 0],
        [0.8, 1.5, None, 80, None, "Hanger"],
        [1.5, 2.5],
        [2.5, 6, None, None, 12.5],
        [6, 9.1, None, 50, -8],
    ):
        sheet.append(row)
    for cells in "C1:C99999", "D4:D6", "E3:E5", "F4:F5", "F6:G7":
        sheet.merged_cells.add(cells)
    workbook.save(tmp_path / "book.xlsx")
    found = line((tmp_path / "book.xlsx").read_bytes())
    assert found == line(PLAIN, "From km,To km,Tunnel\n0.8,2.5,yes\n")


def test_miles_and_chains_may_each_have_a_column(line):
    table = "From miles,From chains,To miles,To chains,Speed (mph)\n0,0,1,40,40\n1,40,6,0,60\n"
    assert np.array(line(table).speed_limits) == approx(
        np.array([[0, 40 * 0.44704], [1.5 * 1609.344, 60 * 0.44704]])
    )


def test_on_a_line_that_counts_down_a_rising_table_is_turned_round(line):
    with pytest.warns(railax.RailaxWarning, match="the positions fall"):
        found = line("km,Speed (km/h),Gradient (‰)\n20,60,10\n22,80,-4\n", km=FALLING)
    assert rows(found.speed_limits, 3.6) == [(0, 80), (7100, 60)]
    assert rows(found.gradients) == [(0, 4), (7100, -10)]


def test_a_later_table_overrides_an_earlier_one_only_where_it_has_values(line):
    found = line(PLAIN, "From km,To km,Speed (km/h)\n2,3,30\n")
    assert rows(found.speed_limits, 3.6) == [(0, 60), (800, 80), (2000, 30), (3000, 80), (6000, 50)]
    assert rows(found.gradients) == [(2500, 12.5), (6000, -8)]


def test_every_sheet_of_a_workbook_that_has_track_is_read(line, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Prepared for the timetable study"])
    for name, table in (
        ("Speeds", [["km", "Speed (km/h)"], [0, 70]]),
        ("Curves", [["From km", "To km", "Radius (m)"], [1, 1.5, -600], [4, 4.2, 1250]]),
    ):
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    found = line((tmp_path / "book.xlsx").read_bytes())
    assert rows(found.speed_limits, 3.6) == [(0, 70)]
    assert rows(found.curves) == [(0, 0), (1000, 600), (1500, 0), (4000, 1250), (4200, 0)]


def test_a_workbook_may_show_per_cent_and_have_a_sheet_of_tunnels(line, tmp_path):
    book = openpyxl.Workbook()
    for row in ["km", "Gradient (%)"], [0, 0.015]:
        book.active.append(row)
    book.active["B2"].number_format = "0.0%"
    for row in ["Name", "From (km)", "To (km)"], ["Hanger", 2, 3]:
        (book["Tunnels"] if "Tunnels" in book else book.create_sheet("Tunnels")).append(row)
    book.save(tmp_path / "book.xlsx")
    found = line((tmp_path / "book.xlsx").read_bytes())
    assert (found.gradients, found.tunnels) == (((0, 15),), ((2000, 1000, 0),))


@pytest.mark.parametrize(
    "table",
    [
        "km,Tunnel\n0,F\n2,T\n3,F\n",
        "km,Tunnel\n0,open air\n2,Mill End Tunnel\n3,surface\n",
        "km,Tunnel\n2,start\n3,end\n",
        "km,Tunnel\n2,Tunnel start\n3,Tunnel end\n",
        "From km,To km,Tunnel\n2,3,Finnetunnel\n5,6,Long Bridge\n",
        "From km,To km,Tunnel/Bridge\n2,3,T\n5,6,Bridge\n",
        "km,Structure\n2,tunnel\n3,embankment\n5,viaduct\n6,-\n",
        "Tunnel start (km),Tunnel end (km)\n2,3\n",
        "km,Tunnel,Tunnel height (m)\n2,yes,6.5\n3,no,0\n",
    ],
)
def test_each_way_to_mark_a_tunnel_gives_only_that_one(line, table):
    assert line(table).tunnels == ((2000, 1000, 0),)


@pytest.mark.filterwarnings("ignore:the positions fall")
@pytest.mark.parametrize(("km", "slope"), [(29.1, 5), (20, -5)])
def test_a_single_row_at_either_end_holds_over_the_whole_line(line, km, slope):
    assert line(f"km,Gradient (‰)\n{km},5\n", km=FALLING).gradients == ((0, slope),)


def test_a_radius_with_a_thousands_mark_is_not_taken_for_a_decimal(line):
    found = line("km;Radius (m)\n0;straight\n1;1.200\n2;-\n")
    assert rows(found.curves) == [(0, 0), (1000, 1200), (2000, 0)]


def test_reverse_trains_may_have_a_column_of_their_own(line):
    found = line("km,Speed (km/h),Reverse speed (km/h)\n0,100,100\n3,,70\n5,90,90\n")
    assert rows(found.speed_limits, 3.6) == [(0, 100), (5000, 90)]
    assert rows(found.reverse_speed_limits, 3.6) == [(0, 100), (3000, 70), (5000, 90)]


def test_a_tunnel_is_saved_with_no_cross_section(command, tmp_path):
    (tmp_path / "t.csv").write_text(TIMETABLE.format(0, 5.3, 9.1))
    (tmp_path / "works.csv").write_text("km,Tunnel\n1,Long Tunnel\n2.5,no\n4,x\n4.25,-\n")
    stock = str(cases.__file__).replace("__init__.py", "metro.toml")
    command("import", "table", "t.csv", "--stock", stock, "--track", "works.csv", "-o", "a.toml")
    saved = tomllib.loads((tmp_path / "a.toml").read_text())
    assert saved["line"]["tunnels"] == [[1000, 1500], [4000, 250]]
    _, _, err = command(
        *("import", "table", "t.csv", "--stock", stock, "--track", "a.toml", "-o", "a.toml"),
        status=2,
    )
    assert tomllib.loads((tmp_path / "a.toml").read_text()) == saved, err


@pytest.mark.parametrize(
    "table",
    ["km,Tracks\n0,2\n1,1\n5,double\n5.6,single\n", "km,Single track\n1,yes\n5,no\n5.6,yes\n"],
)
def test_one_track_is_single_track_with_a_signal_at_each_end(line, table):
    found = line(table)
    position = {point.name: point.position for point in found.points if point.signal}
    ends = [(position[start], position[end]) for start, end in found.single_track]
    assert ends == [(1000, 5000), (5600, 9100)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rule": "sections"}, "has no effect under --rule sections"),
        ({"loop": "Old Bridge"}, "one track from 1,000 m to 9,100 m, where --single-track or"),
    ],
)
def test_single_track_that_the_options_contradict_is_refused(line, options, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        line("km,Number of tracks\n0,2\n1,1\n", **options)


def test_the_known_shares_are_told_and_the_gaps_are_named(line, caplog):
    table = "From km,To km,Speed (km/h),Gradient (‰)\n0,4.55,80,\n0.91,9.1,,5\n"
    with caplog.at_level(logging.INFO), pytest.warns(railax.RailaxWarning) as caught:
        found = line(table)
    assert "known on 50% of the line, and a gradient on 90%" in caplog.text
    gradients, limits = (str(each.message) for each in caught)
    assert ("from 0 m to 910 m" in gradients, "from 4,550 m to 9,100 m" in limits) == (True, True)
    assert found.unknown_gradients == ((0, 910),)


def test_a_line_with_no_track_is_said_once_to_be_level(line, caplog):
    with caplog.at_level(logging.INFO):
        line()
    (said,) = (message for message in caplog.messages if "level" in message)
    assert all(option in said for option in ("--track", "--osm", "--heights"))


@pytest.mark.parametrize(
    ("table", "doubt"),
    [
        ("km,Speed\n0,80\n", "read in km/h"),
        ("Miles,Speed\n0,50\n", "read in mph"),
        ("km,Gradient\n0,4\n", "read in ‰"),
        ("Miles,Elevation\n0,10\n6,50\n", "read in metres"),
        ("From km,To km,Direction,km/h\n0,10,Up,90\n5,10,Down,60\n", "whatever it has in column C"),
        ("km,Gradient (1 in),Rise/Fall\n0,100,R\n5,200,F\n", "whatever it has in column C"),
        ("km,Tunnel\n1,yes\n2,\n", "has no end"),
        ("From km,To km,km/h\n2,3,40\n0,9.1,90\n", 'override all of "40" in cell C2\\.'),
        ("From km,To km,km/h\n0,9.1,90\n3,2,40\n1,2.5,60\n2.5,4,70\n", 'all of "40" in cell C3\\.'),
        ("km,km/h\n0,60\n25,90\n4,80\n8,70\n", 'out of order, with "4" in cell A4 after "25"'),
        ("km,‰\n0,5\n4,-2\n9,0\n4,2\n", 'out of order, with "4" in cell A5 after "9"'),
        ("km,Speed (km/h)\n0,80\n5.3,20\n", '"Old Bridge" to "Orchard" takes over 684 s.*has 600'),
    ],
)
def test_a_doubtful_table_gets_a_warning(line, table, doubt):
    with pytest.warns(railax.RailaxWarning, match=doubt):
        line(table)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("", "the file is empty"),
        ("km,Colour\n0,red\n", "found no track"),
        ("Speed (km/h)\n80\n", "found no track"),
        ("km,Speed (km/h)\n0,fast\n", 'cell B2 .* "fast"'),
        ("km,Speed (mph)\n0,60/80\n", "cell B2 .* must be one speed, in mph or with its own unit"),
        ("km,Speed (km/h)\n0,0\n", "cell B2 .* from 3.6 to 450 km/h"),
        ("km,Speed (km/h)\n0,80\n,60\n2,70\n", "cell A3 .* is empty"),
        ("km,Speed (km/h)\n0,80\nnear the mill,60\n2,70\n", "cell A3"),
        ("From km,To km,Speed (km/h)\n0,,80\n1,2,60\n", "cell B2 .* is empty"),
        ("From km,To km,Speed (km/h)\n1,2,60\n5,,40\n", "cell B3 .* is empty"),
        ("Tunnel start (km),Tunnel end (km)\n1,2\n4,\n6,7\n", "cell B3 .* is empty"),
        ("From km,To (m),Speed (km/h)\n0,900,80\n", "must have the same unit"),
        ("km,Up speed (km/h),Down speed (km/h)\n0,80,60\n", '"Reverse speed"'),
        ("Position,Speed (km/h)\n0,80\n2.5,60\n7,70\n", "do not suit the line"),
        ("km,Speed (km/h)\n120,80\n125,60\n", "no row is on the line"),
        ("km,Tunnel\n2,850\n", "cell B2 .* Give its ends as positions"),
        ("km,Length (m),Speed (km/h)\n2,850,40\n", 'column B .* has lengths.*"To"'),
        ("km,Speed (km/h)\n100,80\n", "no row is on the line"),
        ("km,Speed (km/h)\n0,80\nkm,Gradient (‰)\n0,12\n", "cell B3 .* another table starts"),
        ("km,Slope (°)\n0,1\n", "in degrees"),
        ("From km,To km,Tunnel/Bridge\n2,3,yes\n", "cell C2 .* must say which"),
        ("km,Tracks\n0,0\n", "cell B2 .* whole number of tracks"),
        ("km,Height (m)\n0,high\n1,5\n", "cell B2"),
        ("km,Gradient (‰)\n0,1 in 0\n", "cell B2 .* must be a slope"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(line, table, cause):
    with pytest.raises(railax.ScenarioError, match=f"track0.csv: .*{cause}"):
        line(table)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"signals": "osm"}, "give --osm too"),
        ({"max_gradient": 25}, "only what --heights gives"),
        ({"heights": "h.csv", "max_gradient": "steep"}, "from 1 to 300 per mille"),
        ({"osm": 5}, "expected the name of a file"),
    ],
)
def test_an_option_that_cannot_work_is_refused(line, options, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        line(**options)
