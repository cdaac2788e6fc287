import csv
import dataclasses
from pathlib import Path

import openpyxl
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

import cases
import railax
from railax._formats.examples import example_text

STOCK = {"stock": {"emu": cases.CLASS_385}}
AWKWARD = [
    *(
        "=1+1",
        "-x",
        "@A1",
        "+44",
        "'=x",
        '"',
        '"x"',
        " x ",
        "a\nb",
        "a,b;c\td|e",
        "\x00",
        "e\u0301",
    ),
    *("Total", "Days", "Platform", "km", "M", "Train", "Station", "Name", "No", "Time", "s", "am"),
    *("X arr", "X dep", "X a", "X d", "dep", "A", "D", "Train A", "Mile End", "T1 (s)", "T1 dwell"),
    *("1", "2", "3", "007", "4711", "7:00", "1e3", "2.4", "1m 39ch", "1H05", "T1", "T1.1", "東京"),
    *("Unnamed: 3", "pass", "-", "#REF!", "sep=;", "_x000D_", "stop 5 s", "do."),
]
names = st.sampled_from(AWKWARD) | st.text(min_size=1, max_size=4).filter(str.strip)


@st.composite
def scenarios(draw):
    points = draw(st.lists(names, min_size=2, max_size=5, unique=True))
    steps = [draw(st.sampled_from([1000, 2500.125, 1234.5678901234567])) for _ in points]
    start, trains = draw(st.sampled_from([-300, 0, 700, 25200, 86000, 4e6])), []
    for k, name in enumerate(draw(st.lists(names, min_size=1, max_size=4, unique=True))):
        first = draw(st.integers(0, len(points) - 2))
        run = points[first : draw(st.integers(first + 2, len(points)))]
        offset = start + 2000 * k + draw(st.sampled_from([0, 0.25, 1 / 3]))
        times = {point: offset + 130 * j for j, point in enumerate(run)}
        stops = {
            p: draw(st.sampled_from([0, 45, 12.5, 200])) for p in run[1:-1] if draw(st.booleans())
        }
        times = {p: t for p, t in times.items() if p not in run[1:-1] or draw(st.booleans())}
        ends = {"origin": run[0], "destination": run[-1]}
        trains.append({"name": name, "stock": "emu", "stops": stops, "times": times} | ends)
    line = [{"name": name, "position": sum(steps[:j])} for j, name in enumerate(points)]
    scenario = railax.load({"line": {"points": line}, "trains": trains} | STOCK)
    return dataclasses.replace(scenario, clock=0 <= start < 1e6 and draw(st.booleans()))


@settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=250,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@given(scenarios(), st.sampled_from(["t.csv", "t.csv", "t.tsv", "t.XLSX"]))
def test_a_table_is_read_back_the_same(tmp_path, scenario, name):
    railax.write_table(scenario, path := tmp_path / name)
    back = railax.read_table(path, stock=STOCK)
    assert (back.line, back.trains, back.clock) == (scenario.line, scenario.trains, scenario.clock)


def test_an_export_writes_the_expected_cells_and_no_formula(command):
    data = cases.line([0, 2000, 4000.125, 6000, 8000], {"times": {"A": "23:55", "E": "24:05"}})
    data["trains"][0] |= {"name": "=T1", "stops": {"B": 0, "D": 45}}
    data["trains"][0]["times"] |= {"B": "23:58", "C": "24:00:00.5"}
    assert "Wrote t.csv" in command("export", "table", data, "-o", "t.csv")[1]
    assert list(csv.reader(Path("t.csv").read_text().splitlines())) == [
        ["Station", "Position (m)", '"=T1"'],
        ["A", "0", "23:55:00"],
        ["B", "2000", "23:58:00/23:58:00"],
        ["C", "4000.1250", "(24:00:00.5)"],
        ["D", "6000", "stop 45 s"],
        ["E", "8000", "24:05:00"],
    ]
    command("export", "table", data, "-o", "t.xlsx")
    sheet = openpyxl.load_workbook("t.xlsx").active
    assert (sheet["C1"].data_type, sheet["B4"].value) == ("s", 4000.125)


def test_what_a_table_cannot_hold_is_named(command):
    Path("hill.toml").write_text(example_text("hill-line"))
    err = command("export", "table", "hill.toml", "-o", "t.csv")[2]
    assert all(key in err for key in ("speed_limits", "gradients", "curves", "tunnels"))
    assert railax.read_table("t.csv", stock="hill.toml").trains == railax.load("hill.toml").trains

    floating = cases.line([0, 5000], {"duration": 300})
    assert "solve --save" in command("export", "table", floating, "-o", "u.csv", status=2)[2]
    floating["trains"][0]["times"] = {"A": 20}
    command("export", "table", floating, "-o", "u.csv")
    assert railax.read_table("u.csv", stock=STOCK).trains[0].times == {"A": 20, "B": 320}


def test_an_output_that_is_the_input_or_an_xls_file_is_refused(command):
    Path("s.csv").write_text(text := example_text("glasgow-edinburgh"))
    assert "an input" in command("export", "table", "s.csv", "-o", "s.csv", status=2)[2]
    assert ".xlsx" in command("export", "table", "s.csv", "-o", "t.xls", status=2)[2]
    assert Path("s.csv").read_text() == text
