"""Tables of signals as planners write them, on a line from 0 to 9,100 m."""

import io
import re
from pathlib import Path

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cases
import railax

STOCK = {"stock": {"emu": cases.CLASS_385}}
TIMETABLE = "Station,km,T1\nRiverside,{},07:00\nOld Bridge,{},07:04/07:05\nOrchard,{},07:09\n"
ENDS = {"Riverside": 0, "Orchard": 9100}
EXPECTED = {"S1": 1200, "S2": 2650, "S3": 7000}


@pytest.fixture
def signals(tmp_path):
    """The position of each signal, with these in the file and the stations at these km."""

    def read(content, km=(0, 5.3, 9.1), **options):
        (table := tmp_path / "t.csv").write_text(TIMETABLE.format(*km))
        path = tmp_path / "signals.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        points = railax.read_table(table, stock=STOCK, signals=path, **options).line.points
        assert "Old Bridge" in [point.name for point in points]
        return {point.name: point.position for point in points if point.signal}

    return read


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


ROWS = [["Signal", "km"], ["S1", 1.2], ["S2", 2.65], ["S3", 7]]
ALIKE = {
    "plain": "name,position\nS1,1200\nS2,2650\nS3,7000\n",
    "no heading": "S1,1200\nS2,2650\nS3,7000",
    "positions first": "1200\tS1\n2650\tS2\n7000\tS3\n",
    "unknown headings": "Mast,Where\nS1,1200\nS2,2650\nS3,7000\n",
    "decimal commas": "Signal;Lage (km)\r\nS1;1,2\r\nS2;2,650\r\nS3;7\r\n",
    "thousands": 'Signal,Position\nS1,"1,200"\nS2,"2,650"\nS3,"7,000"\n',
    "three decimals": "Signal,km\nS1,1.200\nS2,2.650\nS3,7.000\n",
    "units in the cells": "S1,1.2 km\nS2,2+650\nS3,7000 m\n",
    "a row of units": "Signal,Position\n,km\nS1,1.2\nS2,2.65\nS3,7\n",
    "km and metres": "Signal,km,m\nS1,1,200\nS2,2,650\nS3,7,0\n",
    "kilometre posts": "Signal,PK\nS1,1.2\nS2,2.65\nS3,7\n",
    "untidy": "Signal positions,\n\nSignal,m\nS3,7000\n,\nS1,1200\nSignal,m\nS2,2650\nS1,1200.0\n",
    "a total": "Signal,m\nS1,1200\nS2,2650\nS3,7000\nTotal,3\n",
    "numbered rows": "1,S1,1200\n2,S2,2650\n3,S3,7000\n",
    "other columns": "No,Station,Signal type,Overlap (m),Signal ID,Location,Speed\n"
    "1,Riverside,auto,180,S1,1200,80\n2,Riverside,home,90,S2,2650,60\n3,Orchard,auto,50,S3,7000,80",
    "two units": "Name,Position (km),Position (m)\nS1,1.2,1200\nS2,2.65,2650\nS3,7,7000\n",
    "UTF-16": "Signal\tm\nS1\t1200\nS2\t2650\nS3\t7000\n".encode("utf-16"),
    "xlsx": workbook(Notes=[["Issue", 4]], Down=ROWS),
    "a named sheet": workbook(Stations=[ROWS[0], ["Orchard", 9.1]], Signals=ROWS),
}


@pytest.mark.parametrize("form", ALIKE)
def test_every_form_gives_the_same_signals(signals, form):
    assert signals(ALIKE[form]) == ENDS | EXPECTED


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("A1,1m 40ch\nA2,3m 20ch", {"A1": 2414.016, "A2": 5230.368}),
        ("Signal,Miles,Chains\nA1,1,40\nA2,3,20", {"A1": 2414.016, "A2": 5230.368}),
        ("Signal,M.Ch\nA1,1.40\nA2,3.20", {"A1": 2414.016, "A2": 5230.368}),
        ("Signal,Position\n101,4000", {"101": 4000}),
        ('Signal,m\nA,250\nB,500\nC,750\nD,"1,000"', {"A": 250, "B": 500, "C": 750, "D": 1000}),
        ("4000\n1500\n", {"Sig 1500": 1500, "Sig 4000": 4000}),
        ("km\n1,5\n4\n", {"Sig 1500": 1500, "Sig 4000": 4000}),
        ("Signal,m\n,1500\nsig 1500,4000", {"Sig 1500-2": 1500, "sig 1500": 4000}),
        ("Signal,m\nA,1500\nB,1500.5\n,1499.8", {"A": 1499.8}),
        ("Signal,m\nA,5300.9\nB,-0.5", {"Old Bridge": 5300}),
        ("Signal,m\nA,5301", {"A": 5301}),
        ("Signal,m\nOld Bridge,5299.5", {"Old Bridge": 5300}),
        ("Signal,m\nOLD\xa0BRIDGE,\nA,7000", {"Old Bridge": 5300, "A": 7000}),
        ("Old Bridge\n", {"Old Bridge": 5300}),
        ("Signals\nRiverside\nOld Bridge\n", {"Old Bridge": 5300}),
        ("Signal,m\nRiverside,0\nOrchard,9100", {}),
    ],
)
def test_signals_get_the_expected_names_and_positions(signals, content, expected):
    assert signals(content) == ENDS | expected


def test_the_unit_and_encoding_options_apply_to_the_signal_file(signals):
    assert signals("S1,1.2\nS2,2.65\nS3,7", unit="km") == ENDS | EXPECTED
    assert signals(ALIKE["plain"], unit="km") == ENDS | EXPECTED
    assert signals("Signal,Position (mi)\nA,2", unit="km") == ENDS | {"A": 3218.688}
    assert signals("Łódź,4000".encode("cp1250"), encoding="cp1250") == ENDS | {"Łódź": 4000}


def test_positions_are_in_the_timetables_own_chainage(signals):
    content = "Signal,km\nA,42\nB,47.5"
    rising = {"Riverside": 40000, "A": 42000, "B": 47500, "Orchard": 49100}
    assert signals(content, km=(40, 45.3, 49.1)) == rising
    with pytest.warns(railax.RailaxWarning, match="positions fall"):
        assert signals(content, km=(49.1, 43.8, 40)) == ENDS | {"B": 1600, "A": 7100}


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("Signal,m\nA,4000\nB,9200\nC,-50", '2 signals off the line.*"B" at 9,200 m, "C" at -50 m'),
        ("Signal,m\nA,4000\nOld Brige,", r'row 3 \("Old Brige"\)'),
        ("Signal,m\nA,4000\nTotal signals,1", "row 3"),
        ("m,Signal\n4000,A\nAs surveyed in May,", "row 3"),
        ("Signal,m,Direction\nA,4000,up\nA,4000,down", r'column C \("Direction"\)'),
        ("Name,m,Signal\nA,4000,yes\nOrchard,9100,no", r'column C \("Signal"\)'),
    ],
)
def test_what_may_be_a_slip_gets_a_warning(signals, content, warning):
    with pytest.warns(railax.RailaxWarning, match=warning):
        assert signals(content) == ENDS | {"A": 4000}


def test_km_that_are_headed_as_metres_get_a_warning(signals):
    with pytest.warns(railax.RailaxWarning, match="Are they in km"):
        assert signals("Signal,m\nA,2\nB,4") == ENDS | {"A": 2, "B": 4}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "found no signals"),
        ("Signal,km\n", "found no signals"),
        ("Signal,km from previous\nS1,1.2\nS2,1.4", "found no signals"),
        ("S1,1.2\nS2,2.65\nS3,7", "Are they in km"),
        ("S1,4.2", "Are they in km"),
        ("S1,1.2 km\nS2,2.65", "Are they in km"),
        ("Signal,km\nS1,1200\nS2,2650", "another unit"),
        ("Signal,km\nS0,0\nS1,1200", "another unit"),
        ("Signal,m\nS1,12000000\nS2,13000000", "the same zero"),
        ("Signal,m\nS1,tbc\nS2,2650", 'B2 (row 2) holds "tbc": a position must be a number'),
        ("S1,tbc\nS2,2650\nS3,7000", 'B1 (row 1) holds "tbc"'),
        ("Signal,m\nS1,\nS2,2650", 'A2 (row 2) holds "S1": it has no position'),
        ("Signal,m\nS1,1200\nS1,2650", 'B3 (row 3) holds "2650": "S1" has another position'),
        ("Signal,m\nOld Bridge,5350", 'the line has "Old Bridge" at 5,300 m'),
        ("Signal,m\nA,100\nOld Bridge,53000", 'the line has "Old Bridge" at 5,300 m'),
        ("Signal,km\nS1,1,2\nS2,2,65", 'C2 (row 2) holds "2": a comma'),
        ("Signal,Up km,Down km\nS1,1.2,1.3", 'column B ("Up km") or in column C ("Down km")'),
        ("101,1200\n102,2650", "column A or in column B"),
        (workbook(Up=ROWS, Down=ROWS), '"Up", "Down" may all hold the signals'),
    ],
    ids=lambda value: value if isinstance(value, str) else "xlsx",
)
def test_a_refusal_names_the_file_and_the_cause(signals, content, cause):
    with pytest.raises(railax.ScenarioError, match=f"signals.csv: .*{re.escape(cause)}"):
        signals(content)


CELLS = ["", "Signal", "km", "m", "Miles", "ch", "Total", "Old Bridge", "S1", "S2", "-", "Line"]
CELLS += ["0", "1", "2", "4.2", "1200", "5300", "1,200", "1m 39ch", "1-39", "1e99", "a b", '""']


@pytest.mark.filterwarnings("ignore::railax.RailaxWarning")
@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=200,
    suppress_health_check=list(HealthCheck),
)
@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=3), max_size=4), st.sampled_from(",;"))
def test_any_file_gives_signals_or_a_refusal_that_names_it(signals, rows, delimiter):
    try:
        found = signals("\n".join(map(delimiter.join, rows)))
    except railax.ScenarioError as error:
        found = Path(str(error).partition(": ")[0]).name
    assert found == "signals.csv" or ENDS.items() <= found.items()
