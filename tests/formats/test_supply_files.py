"""Every importer takes its supply and its tariff from another file."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import railax
from railax.types import Substation, Supply, Tariff

DOCS = Path(__file__).parents[2] / "docs"
SAMPLES, TABLE = DOCS / "samples", DOCS / "walk-through/timetable.csv"
STOCK = DOCS / "walk-through/stock.toml"
TEXT = """
[supply]
voltage = "1.5 kV"
max_voltage = 1800
resistance = 3e-5
substations = [{position = 0, resistance = 0.03}, {position = "4 km", resistance = 0.02}]

[tariff]
energy = 0.12
"""
SUPPLY = Supply(1500, 1800, 3e-5, (Substation(0, 0.03), Substation(4000, 0.02)))
TARIFF = Tariff(energy=0.12)
IMPORTS = [
    ("table", TABLE, "--stock", STOCK, "--between", "0:00", "23:00", "--signal-spacing", 2000),
    ("gtfs", SAMPLES / "feed", "--route", "V", "--date", "2026-03-02", "--stock", STOCK),
    ("ttobench", SAMPLES / "track.json", SAMPLES / "train.json", "--duration", 600),
    ("railtoolkit", SAMPLES / "path.yaml", SAMPLES / "train.yaml", "--duration", 480),
]


@pytest.fixture
def file(tmp_path):
    (tmp_path / "supply.toml").write_text(TEXT)
    return tmp_path / "supply.toml"


def imported(supply, stock=STOCK):
    return railax.read_table(TABLE, stock=stock, supply=supply)


@pytest.mark.parametrize("arguments", IMPORTS, ids=lambda each: each[0])
def test_each_import_command_takes_a_supply(arguments, file, command):
    _, out, _ = command("import", *arguments, "--supply", file, "-o", "out.toml")
    scenario = railax.load("out.toml")
    assert (scenario.supply, scenario.tariff) == (SUPPLY, TARIFF)
    assert "2 substations, from 0 m to 4,000 m" in out


@pytest.mark.parametrize("arguments", IMPORTS, ids=lambda each: each[0])
def test_no_import_writes_over_the_supplys_file(arguments, file, command):
    status, _, _ = command("import", *arguments, "--supply", file, "-o", file, status=None)
    assert status != 0
    assert file.read_text() == TEXT


def test_importing_a_supply_needs_no_jax(file):
    arguments = "import", *IMPORTS[0], "--supply", file, "-o", file.with_name("out.toml")
    python = sys.executable, "-X", "importtime", "-m", "railax"
    done = subprocess.run([*python, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0
    assert "jax" not in done.stderr.split()


def test_a_whole_scenario_gives_its_supply_and_its_stock_in_any_form(file, tmp_path):
    scenario, saved = imported(file), tmp_path / "whole.json"
    railax.save(scenario, saved)
    for source in scenario, saved, json.loads(saved.read_text()):
        assert imported(source, stock=source) == scenario
        assert imported(source, stock={None: source}) == scenario


def test_either_table_will_do():
    scenario = imported({"tariff": {"energy": 0.12}})
    assert (scenario.supply, scenario.tariff) == (None, TARIFF)


def test_an_exported_table_says_how_to_give_its_supply_back(file, command):
    railax.save(imported(file), "fed.toml")
    railax.save(imported(None), "plain.toml")
    assert "--supply" in command("export", "table", "fed.toml", "-o", "t.csv")[1]
    assert "--supply" not in command("export", "table", "plain.toml", "-o", "plain.csv")[1]
    assert railax.read_table("t.csv", stock=STOCK, supply="fed.toml") == imported(file)


def test_a_substation_may_be_at_a_station_of_the_imported_line(file):
    file.write_text(TEXT.replace('"4 km"', '"Old Bridge"'))
    assert imported(file).supply.substations[1].position == 5300


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STOCK.read_text(), "has neither"),
        (TEXT.replace("[supply]", "").partition("[tariff]")[0], "has neither"),
        (TEXT.replace("[supply]", "[Suply]"), 'Did you mean "supply"'),
        ("[tarif]\nenergy = 0.1", 'Did you mean "tariff"'),
        (TEXT.replace("max_voltage", "max_volts"), 'Did you mean "max_voltage"'),
        (TEXT.replace("0.02", "-0.02"), "substation number 2: resistance must be above 0"),
        ("supply = 750", "supply must be a table"),
        ("[supply", "not valid TOML"),
    ],
)
def test_a_fault_names_the_file_and_its_cause(text, words, file):
    file.write_text(text)
    with pytest.raises(railax.ScenarioError, match=f"supply.toml: .*{words}"):
        imported(file)
