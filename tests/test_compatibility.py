"""What a release offered and saved still works. Each folder in `released/` was written by one."""

import csv
import json
import pickle
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest
from pytest import approx

import railax
from railax._railway import clock
from surface import SCHEMA, commands, held, results, scenario_files, surface

RELEASED = Path(__file__).with_name("released")
RELEASES = sorted(RELEASED.glob("format-*"))
LATEST = RELEASED / "format-1-16bcb80"
SCENARIOS = [
    path
    for release in RELEASES
    for path in (
        *scenario_files(release),
        *sorted(release.glob("*/scenario.toml")),
        *sorted(release.glob("*/saved.json")),
    )
]
# These say how the solver got there, which a release is free to change.
EFFORT = "iterations", "seconds", "residual", "orders", "optimality_gap"


def short_name(value):
    return str(value.relative_to(RELEASED)) if isinstance(value, Path) else None


@pytest.fixture(scope="module")
def each_result():
    return results(LATEST)


@pytest.fixture(scope="module")
def offered(each_result):
    return surface(each_result)


def test_the_files_of_the_first_and_the_latest_release_are_present():
    assert RELEASES[0].name == "format-1"
    assert LATEST in RELEASES


@pytest.mark.parametrize("release", RELEASES, ids=short_name)
def test_each_releases_names_arguments_options_and_keys_remain(release, offered):
    recorded = json.loads((release / "surface.json").read_text())
    assert len(recorded) > 500
    assert sorted(set(recorded) - offered) == []


def parsed(path):
    return (json.loads if path.suffix == ".json" else tomllib.loads)(path.read_text("utf-8"))


@pytest.mark.parametrize("path", SCENARIOS, ids=short_name)
def test_each_releases_scenarios_load_and_save_with_every_value(path, tmp_path):
    """Saved again, each has every value that it had."""
    again = tmp_path / path.name
    railax.save(railax.load(path), again)
    assert_within(parsed(path), parsed(again), rel=0, abs=0)


@pytest.mark.parametrize("path", sorted(LATEST.glob("every-key*.toml")), ids=short_name)
def test_a_pickle_opens_that_looks_for_a_scenarios_parts_where_a_release_had_them(path):
    scenario = railax.load(path)
    moved = rb"railax\._railway\.(line|stock|train)\n"
    old, count = re.subn(moved, b"railax._railway.scenario\n", pickle.dumps(scenario, protocol=0))
    assert count >= 4
    assert pickle.loads(old) == scenario


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_the_latest_release_saved_every_key_that_it_knew(suffix):
    used = set()
    for data in map(parsed, LATEST.glob(f"every-key*.{suffix}")):
        tables = {
            "Scenario": [data],
            "Line": [data["line"]],
            "Point": data["line"]["points"],
            "Stock": data["stock"].values(),
            "Train": data["trains"],
            "Trip": [train.get("gtfs", {}) for train in data["trains"]],
            "Separation": [data["separation"]],
            "FixedMeeting": data["separation"].get("meetings", []),
        }
        for name, of_that_kind in tables.items():
            used |= {f"{SCHEMA} {name} {key}" for table in of_that_kind for key in table}
    recorded = parsed(LATEST / "surface.json")
    assert used == {path for path in recorded if path.startswith(f"{SCHEMA} ")}


@pytest.mark.parametrize(
    "folder", [release / name for release in RELEASES for name in commands(release)], ids=short_name
)
def test_each_releases_commands_still_write_the_same_results(folder, command):
    recorded = commands(folder.parent)[folder.name]
    tolerances = {"rel": recorded["tolerance"], "abs": 10 * recorded["tolerance"]}
    for path in scenario_files(folder.parent):
        shutil.copy(path, ".")
    command(*shlex.split(recorded["arguments"]))
    saved = sorted(folder.iterdir())
    assert saved
    for path in saved:
        again = Path(folder.name, path.name)
        if path.suffix in (".json", ".toml"):
            assert_within(without_effort(parsed(path)), parsed(again), **tolerances)
            continue
        (header, then), (header_now, now) = read_csv(path), read_csv(again)
        assert header_now[: len(header)] == header
        if path.name == "profiles.csv":  # of which only the start was kept
            now = now[: len(then)]
        assert_within(then, now, **tolerances)


def without_effort(result):
    solver = result.get("solution", result).get("solver", {})
    for key in EFFORT:
        solver.pop(key, None)
    return result


def read_csv(path):
    """Return a file's header, and its rows by column, with numbers and clock times as floats."""

    def value(cell):
        try:
            return float(cell)
        except ValueError:
            seconds = clock.parse(cell)
            return cell if seconds is None else seconds

    reader = csv.DictReader(path.read_text("utf-8-sig").splitlines())
    rows = [{key: value(cell) for key, cell in row.items() if key not in EFFORT} for row in reader]
    return reader.fieldnames, rows


def assert_within(then, now, **tolerances):
    """Later releases may add keys."""
    if isinstance(then, dict):
        for key in then:
            assert_within(then[key], now[key], **tolerances)
    elif isinstance(then, list):
        for old, new in zip(then, now, strict=True):
            assert_within(old, new, **tolerances)
    else:
        assert now == (approx(then, **tolerances) if isinstance(then, float) else then)


def test_every_class_that_a_result_holds_is_in_types(each_result):
    values = (value for name, result in each_result.items() for _, value in held(name, result))
    kinds = (railax.Solution if isinstance(v, railax.Solution) else type(v) for v in values)
    classes = {kind for kind in kinds if kind.__module__.startswith("railax")}
    assert classes == {getattr(railax.types, name) for name in railax.types.__all__}
