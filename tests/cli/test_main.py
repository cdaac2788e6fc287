import errno
import json
import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from pytest import approx

import cases
import railax
from tables import STOCK


def test_the_example_solves_to_a_readable_report(command):
    assert "glasgow-edinburgh" in command("example")[1]
    status, out, err = command("solve", tomllib.loads(command("example", "glasgow-edinburgh")[1]))
    assert (status, err) == (0, "")
    for text in (
        "3180.0",
        "coast to",
        "50494.56",
        "costs 3112.98 J/kg",
        "47381.58",
        "Price",
        "No conflicts",
    ):
        assert text in out


def test_solve_with_json_prints_only_the_result(command):
    status, out, _ = command("solve", cases.fleet("glasgow-buffer-60"), "--json")
    result = json.loads(out)
    assert (status, result["format"], result["status"], result["energy_kwh"]) == (
        0,
        1,
        "optimal",
        None,
    )
    assert result["specific_energy"] == approx(50494.562, abs=1e-3)
    assert set(result["solver"]) >= {"iterations", "seconds", "residual"}


def test_check_lists_conflicts_and_retiming_removes_them(command):
    scenario = cases.fleet("glasgow-table-9") | {"separation": {"cycle": 3600}}
    status, out, _ = command("check", scenario, status=None)
    assert status == 1
    assert ["T2", "T3", "HYM", "-3.8"] in [row.split()[:4] for row in out.splitlines()]
    status, out, _ = command("solve", scenario, "--retime", "--json")
    assert (status, json.loads(out)["specific_energy"]) == (0, approx(48845.822, abs=1e-3))


@pytest.mark.parametrize("case", cases.read("impossible"), ids=lambda case: case["name"])
def test_a_refusal_has_its_status_and_prints_no_result(command, case):
    status, out, err = command("solve", case["scenario"], "--json", status=None)
    assert (status, out) == ({"ScenarioError": 2, "InfeasibleError": 3}[case["error"]], "")
    assert all(word in err for word in case["mentions"])


@pytest.mark.parametrize(
    "arguments", [["solve", "no-such.toml"], ["check", "."], ["example", "x"], ["solve"], ["sovle"]]
)
def test_a_mistaken_command_line_exits_2_with_an_error(command, arguments):
    status, _, err = command(*arguments, status=None)
    assert status == 2
    assert "Error" in err


def test_clock_times_and_names_are_shown_as_written(command):
    train = {"name": "[/b]東京\x1b[2J", "times": {"A": "23:55", "C": "24:05"}, "stops": {"B": 30}}
    _, out, _ = command("solve", cases.line([0, 5000, 10000], train))
    assert "23:59:45.0/24:00:15.0" in out
    assert "[/b]東京\\x1b[2J" in out
    assert "\x1b" not in out


IMPORT = "import", "table", STOCK.with_name("glasgow-table-9.csv"), "--stock", STOCK, "-o", "a.toml"


@pytest.mark.parametrize(
    ("arguments", "status"), [(["--help"], 0), (["solve", __file__], 2), (IMPORT, 0)]
)
def test_help_refusals_and_imports_do_not_import_jax(tmp_path, arguments, status):
    line = [sys.executable, "-X", "importtime", "-m", "railax", *arguments]
    done = subprocess.run(line, capture_output=True, text=True, cwd=tmp_path)
    assert (done.returncode, "typer" in done.stderr.split()) == (status, True)
    assert "jax" not in done.stderr.split()


@pytest.mark.parametrize("fault", [ZeroDivisionError, EOFError, BrokenPipeError])
def test_a_crash_is_not_taken_for_a_conflict(command, monkeypatch, fault):
    def crash(*_, **__):
        raise fault(errno.EPIPE, "inside")

    monkeypatch.setattr(railax, "check", crash)
    _, out, err = command("check", cases.fleet("glasgow-buffer-60"), status=70)
    assert (out, fault.__name__ in err, "a fault in railax" in err) == ("", True, True)


def test_a_closed_output_pipe_exits_141_with_no_message():
    reading, writing = os.pipe()
    os.close(reading)
    line = [sys.executable, "-m", "railax", "schema"]
    done = subprocess.run(line, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.slow
def test_a_wheel_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parents[2], check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    assert (tmp_path / "site/railax/py.typed").exists()

    def python(*arguments):
        env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output(
            [sys.executable, *arguments], cwd=tmp_path, env=env, text=True
        )

    assert next(tmp_path.glob("*.whl")).name.startswith(f"railax-{railax.__version__}-")
    assert str(tmp_path) in python("-c", "import railax; print(railax.__file__)")
    (tmp_path / "a.toml").write_text(python("-m", "railax", "example", "glasgow-edinburgh"))
    assert "50494.56" in python("-m", "railax", "solve", "a.toml")
