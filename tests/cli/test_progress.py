import io
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest
from pytest import approx

import cases
import railax
from railax._cli import progress
from railax._errors import warn
from railax._runtime.progress import listening, report, stage


@pytest.mark.parametrize("first", ["solve", "sweep"])
@pytest.mark.slow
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
        return stream

    return install


def test_progress_lines_keep_coming_during_one_long_step(show_on):
    stream = show_on(Stream())
    with progress.showing_progress(between_lines=0.005), stage("Choosing the order"):
        report("3 solved")
        with stage("Driving"):
            report("1 of 2")
            stream.wait_for("] Choosing the order: 3 solved > driving: 1 of 2\n", 3)
        stream.wait_for("] Choosing the order: 3 solved\n")
    assert all(re.match(r"\[\d+ s\] [A-Z]", line) for line in stream.getvalue().splitlines())
    assert "\r" not in stream.getvalue()


def test_a_command_with_no_terminal_shows_plain_lines(command, show_on, monkeypatch):
    def check(*_, **__):
        stream.wait_for(" s] Checking\n")
        raise railax.InfeasibleError("no.")

    stream = show_on(Stream())
    monkeypatch.setattr(railax, "check", check)
    command("check", cases.pair(), status=3)
    assert stream.getvalue().endswith(" s] Checking\nError: no.\n")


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


STOCK = Path(cases.__file__).with_name("class385.toml")
TABLE = STOCK.with_name("glasgow-table-9.csv")


@pytest.mark.parametrize(
    ("arguments", "stages", "detail"),
    [
        ("check FILE", ["Reading the scenario"], None),
        ("running-times FILE", ["Driving each leg flat out"], None),
        ("capacity FILE", ["Measuring the capacity"], None),
        ("simulate FILE --deviation 9", ["Simulating", "Solving the timetable"], None),
        ("simulate FILE --replan --days 1", ["Simulating", "Solving the timetable"], None),
        ("sweep FILE --buffer 1,2", ["Sweeping"], "0 of 2 variants solved"),
        ("replan FILE --time 9", ["Planning", "Solving the timetable"], None),
        ("solve FILE --out o", ["Preparing the results"], None),
        ("export table FILE -o a.csv", ["Exporting", "Writing"], "a.csv"),
        ("import gtfs FILE", ["Listing the routes"], None),
        (
            "import table TABLE --stock STOCK -o a.toml",
            ["Importing", "Reading the timetable"],
            None,
        ),
    ],
)
def test_commands_report_their_stages_as_they_run(command, arguments, stages, detail):
    def stop_there(names, said):
        heard.append((list(names), said))
        if heard[-1] == (stages, detail):
            raise railax.InfeasibleError("enough.")

    heard, files = [], {"FILE": cases.pair(), "TABLE": TABLE, "STOCK": STOCK}
    with listening(stop_there):
        command(*(files.get(each, each) for each in arguments.split()), status=None)
    assert (stages, detail) in heard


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
