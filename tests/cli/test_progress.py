import io
import json
import os
import re
import subprocess
import sys
import time

import pytest
from pytest import approx

import cases
import railax
from railax._cli import progress
from railax._errors import warn
from railax._runtime.progress import report, stage


@pytest.mark.parametrize("first", ["solve", "sweep"])
def test_the_first_command_says_that_it_compiles_and_the_next_need_not(first, tmp_path):
    """They compile fast, as for a user, and must be as right as ever."""
    name, file = "glasgow-buffer-60", tmp_path / "scenario.json"
    file.write_text(json.dumps(cases.fleet(name)))
    (expected,) = (case["specific_energy"] for case in cases.read("fleets") if case["name"] == name)

    def compiles(command):
        options = ["--buffer", "60"] if command == "sweep" else []
        ended = subprocess.run(
            [sys.executable, "-m", "railax", command, file, "--json", *options],
            env=os.environ | {"RAILAX_CACHE": str(tmp_path / "cache"), "XLA_FLAGS": ""},
            capture_output=True,
            text=True,
            check=True,
        )
        result = json.loads(ended.stdout)
        cost = result["variants"][0]["cost"] if options else result["specific_energy"]
        assert cost == approx(expected, rel=1e-8)
        return ended.stderr.count("Compiling")

    (second,) = {"solve", "sweep"} - {first}
    assert [compiles(first), compiles(second)] == [1, 0]


class Stream(io.StringIO):
    def wait_for(self, text, times=1):
        """Stand for one long step, which goes on until the text has been shown."""
        deadline = time.monotonic() + 20
        while self.getvalue().count(text) < times:
            assert time.monotonic() < deadline, self.getvalue()
            time.sleep(0.005)


class Terminal(Stream):
    def isatty(self):
        return True

    def screen(self):
        """The lines that are left, once each carriage return has had its effect."""
        lines = []
        for written in self.getvalue().split("\n"):
            line = ""
            for part in written.split("\r"):
                line = part + line[len(part) :]
            lines.append(line.rstrip())
        return lines


@pytest.fixture
def show_on(command, monkeypatch):
    def install(stream):
        monkeypatch.setattr(sys, "stderr", stream)
        for pause in "_FIRST_FRAME", "_BETWEEN_FRAMES", "_BETWEEN_LINES":
            monkeypatch.setattr(progress, pause, 0.005)
        return stream

    return install


def test_lines_go_on_during_one_long_step(command, show_on, monkeypatch):
    def check(*_, **__):
        with stage("Choosing the order"):
            report("3 solved")
            with stage("Driving"):
                report("1 of 2")
                stream.wait_for("] Checking > choosing the order: 3 solved > driving: 1 of 2\n", 3)
            stream.wait_for("] Checking > choosing the order: 3 solved\n")
        raise railax.InfeasibleError("no.")

    stream = show_on(Stream())
    monkeypatch.setattr(railax, "check", check)
    command("check", cases.pair(), status=3)
    *shown, last = stream.getvalue().splitlines()
    assert all(re.match(r"\[\d+ s\] [A-Z]", line) for line in shown)
    assert (last, "\r" in stream.getvalue()) == ("Error: no.", False)


def test_a_spinner_shows_names_as_text_and_leaves_only_the_messages(command, show_on, monkeypatch):
    def check(*_, **__):
        report("[/b]\x1b[2J")
        terminal.wait_for("Checking: [/b]\\x1b[2J")
        warn("mind the gap.")
        with stage("Driving"):
            report("東京" * 50)
            terminal.wait_for("] Driving: 東京")
        raise railax.InfeasibleError("no.")

    terminal = show_on(Terminal())
    monkeypatch.setattr(railax, "check", check)
    command("check", cases.pair(), status=3)
    assert terminal.screen() == ["Warning: mind the gap.", "Error: no.", ""]
    assert "\x1b" not in terminal.getvalue()
    assert max(part.count("東京") for part in terminal.getvalue().split("\r")) < 20


@pytest.mark.parametrize(
    ("arguments", "slow", "shown"),
    [
        ("check", "railax._formats.scenario.loaded", "Reading the scenario"),
        ("running-times", "railax.running_times", "Driving each leg"),
        ("capacity", "railax.capacity", "Measuring the capacity"),
        ("simulate", "railax.solve", "Simulating > solving the timetable"),
        ("simulate --replan", "railax.solve", "Simulating > solving the timetable"),
        ("sweep --buffer 1,2", "railax.sweep", "Sweeping: 0 of 2 variants"),
        ("replan --time 9", "railax.solve", "Planning > solving the timetable"),
        ("solve --out o", "railax._report.folder.files", "Preparing the results"),
        ("export table -o a.csv", "os.fsync", "Exporting > writing: a.csv"),
        ("import gtfs", "railax._formats.gtfs.reading.gtfs_routes", "Listing the routes"),
        ("import table --stock s -o a.toml", "railax._formats.table.reading.read_table", "Import"),
    ],
)
def test_every_command_has_its_stages(command, show_on, monkeypatch, arguments, slow, shown):
    def step(*_, **__):
        stream.wait_for(shown)
        raise railax.InfeasibleError("enough.")

    stream = show_on(Stream())
    monkeypatch.setattr(slow, step)
    command(*arguments.split(), cases.pair(), status=3)


def test_what_a_library_prints_stays_out_of_the_result(command, monkeypatch, tmp_path):
    def noisy(*arguments, **keywords):
        os.write(1, b"a greeting")
        return running_times(*arguments, **keywords)

    running_times, real = railax.running_times, os.dup(1)
    monkeypatch.setattr(railax, "running_times", noisy)
    with open(tmp_path / "stdout", "wb") as file:
        os.dup2(file.fileno(), 1)
    try:
        command("running-times", cases.pair(), "--json")
    finally:
        os.dup2(real, 1)
        os.close(real)
    assert (tmp_path / "stdout").read_text() == ""
