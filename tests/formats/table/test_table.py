import datetime
import io
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from pytest import approx

import cases
import railax
from tables import CLEAN, MARKED, ROWS, STOCK, joined, two_rows, workbook


def positions(header, write, delimiter=","):
    body = ([row[0], write(float(row[1])), *row[2:]] for row in ROWS[1:])
    return joined([[ROWS[0][0], header, *ROWS[0][2:]], *body], delimiter)


def day_fraction(text):
    hours, minutes, seconds = map(int, text.split(":"))
    return (3600 * hours + 60 * minutes + seconds) / 86400


RESAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": joined(ROWS, "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "decimal commas": positions("km", lambda x: f"{x:.3f}".replace(".", ","), ";"),
    "declared separator": "sep=;\n" + joined(ROWS, ";"),
    "title and empty rows": "Timetable, winter, 2022\n\n,,,\n" + CLEAN.replace("\n", "\n,,,,,\n"),
    "letter case": CLEAN.replace("Station,Position (km)", "STATION,POSITION (KM)"),
    "padding": CLEAN.replace(",", " , ").replace("/", " / "),
    "dashes": CLEAN.replace(",,,,", ",-,–,—,|"),
    "miles": positions("Miles", lambda x: f"{x / 1.609344:.9f}"),
    "metres": positions("Position", lambda x: f"{1000 * x:.0f}"),
    "thousands": positions("Position [m]", lambda x: f"{1000 * x:,.0f}"),
    "thousands by points": positions("m", lambda x: f"{1000 * x:,.0f}".replace(",", "."), ";"),
    "units in cells": positions("Position", lambda x: f"{x} km"),
    "position first": joined([row[1], row[0], *row[2:]] for row in ROWS),
    "an index column": joined([k or "", *row] for k, row in enumerate(ROWS)),
    "shuffled trains": joined([*row[:2], *row[:1:-1]] for row in ROWS),
    "short times": re.sub(r"\b0(\d:\d\d)(:\d\d)", lambda m: m[1] + m[2].replace(":00", ""), CLEAN),
    "twelve hours": re.sub(r"\b0(\d:\d\d:\d\d)", r"\1 AM", CLEAN),
    "marked rows": joined(MARKED),
    "suffixed rows": joined(two_rows(lambda name, km, side: (f"{name} {side}", km))),
    "merged rows": joined(
        two_rows(lambda name, km, side: ("", "") if side == "dep" else (name, km))
    ),
    "xlsx": workbook(ROWS),
    "xlsx time cells": workbook(MARKED),
    "xlsx durations": workbook(MARKED, lambda text: datetime.timedelta(day_fraction(text))),
    "xlsx day fractions": workbook(MARKED, day_fraction),
}


def imported(command, content, *options):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    arguments = "import", "table", "t.csv", "--stock", STOCK, "-o", "a.toml", *options
    status, _, err = command(*arguments, status=None)
    return (railax.load("a.toml") if status == 0 else status), err


def test_the_papers_table_9_imports_and_solves_to_its_known_energy(command):
    assert imported(command, CLEAN)[1] == ""
    result = json.loads(command("solve", "a.toml", "--json")[1])
    assert result["specific_energy"] == approx(50483.518, abs=1e-3)
    assert result["trains"][2]["specific_energy"] == approx(12892.44, abs=0.01)


@pytest.mark.parametrize("name", RESAVED)
def test_a_resaved_table_is_the_same(command, name):
    (clean, _), (resaved, err) = imported(command, CLEAN), imported(command, RESAVED[name])
    assert err == ""
    assert resaved.trains == clean.trains
    assert [p.position for p in resaved.line.points] == approx(
        [p.position for p in clean.line.points], abs=1e-5
    )


def test_times_after_midnight_run_on_into_the_next_day(command):
    late = re.sub(
        r"\b0([78]):(\d\d:\d\d)", lambda m: f"{'23' if m[1] == '7' else '00'}:{m[2]}", CLEAN
    )
    shifted = imported(command, late)[0].prescribed_times - 16 * 3600
    assert shifted.tolist() == imported(command, CLEAN)[0].prescribed_times.tolist()


@pytest.mark.parametrize(
    ("name", "encoding"), [("Zürich", "cp1252"), ("Москва Пассажирская", "cp1251")]
)
def test_a_code_page_is_read_with_a_warning_or_as_told(command, name, encoding):
    content = CLEAN.replace("CRO", name).encode(encoding)
    assert "line 5 is not UTF-8" in imported(command, content)[1]
    scenario, _ = imported(command, content, *["--encoding", encoding] * (encoding != "cp1252"))
    assert scenario.line.points[3].name == name


def test_the_dwell_between_cycle_and_tolerance_options_take_effect(command):
    single = re.sub(r"[\d:]+/", "", CLEAN)
    assert (
        imported(command, single, "--dwell", "1 min")[0].trains
        == imported(command, CLEAN)[0].trains
    )
    scenario, _ = imported(
        command, CLEAN, "--between", "07:15", "07:30", "--cycle", "3600", "--tolerance", "30"
    )
    assert [train.name for train in scenario.trains] == ["T2", "T3"]
    assert (scenario.separation.buffer, scenario.separation.cycle) == (0, 3600)
    assert (scenario.trains[0].times, scenario.trains[0].windows["GLQ"]) == ({}, (26070, 26130))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("07:13:01/07:14:01", "7.1", 'cell C5 .* "7.1": expected a time'),
        ("07:13:01/07:14:01", "07:14", "cell C5 .* --dwell"),
        ("07:13:01/07:14:01", "07:15/07:14", "cell C5 .* later than"),
        ("07:13:01/07:14:01", "06:13/06:14", "cell C5 .* later than"),
        ("07:00:00", "(07:00:00)", "cell C2 .* at a stop"),
        ("18.35", "n/a", "cell B5 .* must be a number"),
        ("18.35", "8.35", "cell B5 .* does not follow"),
        ("18.35", '"18,35"', "cell B5 .* mix"),
        ("Position (km)", "Position", "cell B1 .* Put their unit"),
        (",T2,", ",,", "cell D1 .* needs a train's name"),
        ("PMT", "LNZ", "cell A7 .* name of its own"),
        (CLEAN, "", "found no timetable"),
    ],
    ids=lambda text: text[:12],
)
def test_an_ambiguous_cell_is_refused_by_name_and_nothing_is_written(command, old, new, cause):
    status, err = imported(command, CLEAN.replace(old, new, 1))
    assert status == 2
    assert re.search(cause, err)
    assert not Path("a.toml").exists()


def test_a_formula_with_no_value_is_not_a_blank(command):
    rows = [[cell.replace("(07:08:25)", "=C2+1/144") for cell in row] for row in ROWS]
    assert '"=C2+1/144": expected a time' in imported(command, workbook(rows))[1]


@pytest.mark.parametrize(("result", "is_blank"), [("<v></v>", True), ("<v/>", True), ("", False)])
def test_a_formula_that_gives_an_empty_text_is_a_blank(command, result, is_blank):
    rows = [[cell or "=T(1)" for cell in row] for row in ROWS]
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(workbook(rows))) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            stored = f' t="str"><f>T(1)</f>{result}</c>'.encode()
            new.writestr(name, re.sub(rb"><f>T\(1\)</f>.*?</c>", stored, old.read(name)))
    scenario, err = imported(command, file.getvalue())
    assert ("never computed" in err) != is_blank
    assert (scenario == imported(command, CLEAN)[0]) == is_blank


def test_the_sheet_with_the_timetable_is_found(command):
    book = openpyxl.load_workbook(io.BytesIO(workbook(ROWS)))
    stations = book.create_sheet("Stations", 0)
    for row in ROWS:
        stations.append(row[:2])
    book.save("t.xlsx")
    clean = imported(command, CLEAN)[0]
    assert railax.read_table("t.xlsx", stock=STOCK) == clean
    book.copy_worksheet(book["Sheet"]).title = "Sunday"
    book.save("t.xlsx")
    with pytest.raises(railax.ScenarioError, match=r'"Sheet", "Sunday" .* --sheet'):
        railax.read_table("t.xlsx", stock=STOCK)
    assert railax.read_table("t.xlsx", stock=STOCK, sheet="Sunday") == clean


def test_oversized_input_is_refused(command):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as bomb:
        bomb.writestr("xl/sharedStrings.xml", bytes(2**25))
    for content in file.getvalue(), b"a,b\n" * 2**22 + b"c", b"a," * 2000 + b"\na,b" * 2000:
        status, message = imported(command, content)
        assert (status, "limit" in message) == (2, True)


def test_an_input_is_never_overwritten(command):
    Path("t.csv").write_text(CLEAN)
    Path("stock.toml").write_text(STOCK.read_text())
    status, _, err = command(
        "import", "table", "t.csv", "--stock", "stock.toml", "-o", "stock.toml", status=None
    )
    assert (status, "an input" in err, Path("stock.toml").read_text()) == (
        2,
        True,
        STOCK.read_text(),
    )


def test_python_reads_what_the_command_does(command):
    options = "--between", "07:15", "07:30", "--buffer", "1 min", "--tolerance", "30"
    scenario, _ = imported(command, CLEAN, *options)
    same = {"stock": STOCK, "buffer": np.int64(60), "tolerance": "0.5 min"}
    assert railax.read_table("t.csv", between=("07:15", 27000), **same) == scenario
    assert len(scenario.trains) == 2
    stock = {"stock": {"class385": cases.CLASS_385}}
    assert railax.read_table("t.csv", stock=stock).stock["class385"].traction_power == 9.1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"between": "07:15"}, "two times in order"),
        ({"between": ("08:00", "07:00")}, "two times in order"),
        ({"dwell": -1}, "dwell must be a number of seconds"),
        ({"tolerance": "soon"}, "tolerance must be"),
        ({"cycle": float("nan")}, "cycle must be"),
        ({"layout": "row"}, 'mean "rows"'),
        ({"times": "second"}, 'mean "seconds"'),
        ({"unit": "kms"}, 'mean "km"'),
        ({"stock": 385}, "name of a file"),
        ({"stock": "no-such.toml"}, "no-such.toml: cannot be read"),
    ],
)
def test_a_bad_argument_to_read_table_is_refused_with_its_cause(options, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        railax.read_table(STOCK.with_name("glasgow-table-9.csv"), **{"stock": STOCK} | options)
