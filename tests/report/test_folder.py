import csv
import dataclasses
import json
import os
import re
from pathlib import Path

import pytest

import cases
import railax
from awkward import NAMES, awkward
from railax._formats.spreadsheet.sheets import table_as_csv
from railax._report.folder import profiles_csv

TABLES = {"timetable.csv", "phases.csv", "profiles.csv", "trains.csv"}
FILES = {"solution.json", "report.html", *TABLES}


def rows(name):
    return list(csv.DictReader(Path("out", name).read_text("utf-8-sig").splitlines()))


def test_out_writes_every_result_file_with_names_escaped(command):
    status, out, _ = command("check", awkward(), "--out", "out", status=None)
    assert (status, set(os.listdir("out"))) == (1, FILES)
    assert all(name in out for name in NAMES[:4])
    result = json.loads(Path("out/solution.json").read_text())
    assert [run["name"] for run in result["trains"]] == NAMES[:4]
    assert [row["train"] for row in rows("timetable.csv")[::10]] == [NAMES[0], "'=1+1", *NAMES[2:4]]
    assert (rows("timetable.csv")[3]["point"], rows("timetable.csv")[3]["departure"]) == (
        "Москва",
        "841",
    )
    assert len(rows("phases.csv")) == sum(len(run["phases"]) for run in result["trains"])
    assert float(rows("profiles.csv")[-1]["time"]) == 5820
    html = Path("out/report.html").read_text("utf-8")
    assert (html.count("<script"), "alert(1)</" in html, "://" in html) == (2, False, False)


def test_clock_times_stay_clock_times(command):
    command("solve", cases.line([0, 5000], {"times": {"A": "23:58", "B": "24:03"}}), "--out", "out")
    assert [row["arrival"] for row in rows("timetable.csv")] == ["23:58:00.0", "24:03:00.0"]


@pytest.mark.parametrize("as_clock", [False, True])
def test_the_profiles_are_written_as_any_other_table_is(as_clock):
    """The names need quotes, an apostrophe and a byte-order mark, and some times are negative."""
    data = cases.pair()
    data["trains"][0] |= {"name": '=100%, "s"', "times": {"A": -70.04, "D": 730}}
    data["trains"][1] |= {"name": "Zürich\n%s", "times": {"A": 3500, "D": 4240}}
    solution = railax.solve(dataclasses.replace(railax.load(data), clock=as_clock))
    table = {"train": [], "position": [], "time": [], "speed": [], "force": []}
    for run in solution.trains:
        profile = solution.profile(run.name)
        table["train"] += [run.name] * len(profile.time)
        for key, column in profile._asdict().items():
            table[key] += column.round(6).tolist()
    expected = table_as_csv(table, ["time"] if as_clock else [])
    assert profiles_csv(solution).split("\r\n") == expected.split("\r\n")


def test_the_json_is_the_result_with_a_line_for_each_record(tmp_path):
    solution = railax.check(railax.load(awkward()))
    railax.report(solution, tmp_path)
    text = (tmp_path / "solution.json").read_text("ascii")
    assert json.loads(text) == solution.to_dict()
    gaps = [json.loads(line.rstrip(",")) for line in text.splitlines() if '"leader"' in line]
    assert gaps == [gap._asdict() for gap in solution.separation]


def test_a_failed_run_leaves_earlier_results_whole(command, monkeypatch):
    command("solve", cases.line([0, 5000], {"duration": 300}), "--out", "out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    command("solve", cases.line([0, 5000], {"duration": 30}), "--out", "out", status=3)
    writes = iter(range(3))

    def fill_up(_):
        if next(writes, None) is None:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_up)
    status, _, err = command(
        "solve", cases.line([0, 5000], {"duration": 400}), "--out", "out", status=None
    )
    assert (status, "No space left" in err) == (2, True)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize(
    ("arguments", "result"),
    [
        (["solve"], railax.solve),
        (["check"], railax.check),
        (["solve", "--retime"], railax.retime),
        (["solve", "--whole-seconds"], lambda s: railax.whole_seconds(railax.solve(s))),
        (
            ["solve", "--whole-seconds", "--retime"],
            lambda s: railax.whole_seconds(railax.retime(s)),
        ),
    ],
)
def test_python_writes_what_the_command_does(command, arguments, result):
    def written(folder):
        texts = {path.name: path.read_text("utf-8") for path in Path(folder).iterdir()}
        return texts | {"solution.json": re.sub('"seconds": .*', "", texts["solution.json"])}

    data = cases.fleet("glasgow-buffer-60")
    data["trains"][0]["times"]["FKK"] = 1400
    command(*arguments, data, "--out", "command", status=int(arguments == ["check"]))
    railax.report(result(railax.load(data)), "python/made")
    assert written("python/made") == written("command")
    assert set(written("command")) - FILES == {"scenario.toml" for a in arguments if "whole" in a}
    assert ("Separation costs" in written("command")["report.html"]) == (arguments != ["check"])
