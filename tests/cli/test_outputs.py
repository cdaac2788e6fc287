import os
from pathlib import Path

import pytest

import cases
import railax


@pytest.fixture
def no_solve(monkeypatch):
    def solve(*_, **__):
        pytest.fail("it began to solve")

    for name in "solve", "check", "sweep":
        monkeypatch.setattr(railax, name, solve)


@pytest.mark.usefixtures("no_solve")
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("solve --out o --save o/solution.json", "the scenario would replace the solution"),
        ("solve --out o --save x/../o/solution.json", "would replace the solution"),
        ("solve --out link --save there/solution.json", "would replace the solution"),
        ("solve --out o.json --save o.json", "also to be the folder of"),
        ("solve --out o --save o/report.html/a.toml", "also to be the folder of"),
        ("solve --save scenario.json", "it is an input"),
        ("solve --out scenario.json", "is not a folder"),
        ("check --out there", "not a file has that name"),
        ("replan --time 100 --out there", "not a file has that name"),
        ("sweep --buffer 1,2 -o scenario.json", "it is an input"),
    ],
)
def test_files_that_cannot_all_be_written_are_refused_before_any_solve(command, arguments, words):
    Path("there/trains.csv").mkdir(parents=True)
    Path("link").symlink_to("there")
    _, out, err = command(*arguments.split(), cases.pair(), status=2)
    assert (out, words in err) == ("", True), err
    assert set(os.listdir()) == {"there", "link", "scenario.json"}


@pytest.mark.usefixtures("no_solve")
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--save a.toml --stop-times a.toml", "the stop times would replace the scenario"),
        ("--out o --stop-times o/trains.csv", "would replace the trains table"),
    ],
)
def test_stop_times_that_would_replace_another_output_are_refused(command, arguments, words):
    samples = Path(__file__).parents[2] / "docs/samples"
    options = {"route": "V", "date": "2026-03-02", "stock": samples / "train.json"}
    railax.save(railax.read_gtfs(samples / "feed", **options), "given.toml")
    assert words in command("solve", "given.toml", *arguments.split(), status=2)[2]


def test_the_scenario_may_be_saved_as_the_folders_own_copy(command):
    command("solve", "--save", "x/../o/scenario.toml", cases.traffic("crossing"), "--out", "o")
    tables = ["meetings.csv", "phases.csv", "profiles.csv", "timetable.csv", "trains.csv"]
    assert set(os.listdir("o")) == {*tables, "report.html", "scenario.toml", "solution.json"}
