import tomllib

import numpy as np
import pytest

import cases
import railax
from railax._formats.examples import example_text

TEXT = example_text("glasgow-edinburgh")
GONE = ...


def changed(path, value):
    """The bundled example, with the value at a dotted path replaced."""
    table = data = tomllib.loads(TEXT)
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in parents:
        table = table[key]
    if value is GONE:
        del table[last]
    else:
        table[last] = value
    return data


FAULTS = [
    ("format", 2, ["format", "2"]),
    ("trians", [], ['"trians"', 'mean "trains"']),
    ("line", GONE, ["line is required"]),
    ("line.points", [{"name": "A", "position": 0}], ["line.points", "at least 2"]),
    ("line.points.2.position", 100, ['"LNZ"', '"BBG"', "rising position"]),
    ("line.points.2.position", "far", ['point "LNZ": position', "number"]),
    ("line.points.2.name", "BBG", ['"BBG"', "its own"]),
    ("line.points.2.name", 7, ["point number 3: name", "text"]),
    ("stock.class385.traction_power", float("nan"), ['stock "class385": traction_power', "finite"]),
    ("stock.class385.traction_power", 10**400, ["traction_power", "finite"]),
    ("stock.class385.traction_power", 2157e3, ['"class385"', "traction_power", "per kg"]),
    ("stock.class385.braking_force", -1, ["braking_force", "above 0"]),
    ("stock.class385.braking_force", True, ["braking_force", "not true"]),
    ("stock.class385.resistance", [0.1, 0, 0], ['"class385"', "resistance"]),
    ("stock.class385.resistance", [0.1, 0], ["resistance", "3 entries"]),
    ("stock.class385.efficiency", 85, ["efficiency", "at most 1"]),
    ("trains", [], ["trains", "at least 1"]),
    ("trains.1.name", "T1", ['"T1"', "its own"]),
    ("trains.1.stock", "class358", ['train "T2"', 'mean "class385"']),
    ("trains.1.origin", "EDB", ['train "T2"', "a destination that differ"]),
    ("trains.1.origin", "CRO", ['train "T2"', 'times: "GLQ" is not on its run']),
    ("trains.1.stops.EDB", 30, ['"T2"', '"EDB"', "on the way"]),
    ("trains.1.stops.FKK", -5, ['train "T2": stops.FKK', "at least 0"]),
    ("trains.1.stops", ["FKK"], ['train "T2": stops', "table"]),
    ("trains.1.times.FKK", "7.15", ['train "T2": times.FKK', "clock time"]),
    ("trains.1.times.FKK", "07:75", ["times.FKK", "clock time"]),
    ("trains.1.times.GLQ", GONE, ['"T2"', '"GLQ"', "duration"]),
    ("trains.1.windows", {"FKK": [2300, 2200]}, ['"T2"', '"FKK"', "closes before"]),
    ("trains.1.windows", {"FKK": [100, 200]}, ['"T2"', '"FKK"', "not after"]),
    ("trains.1.windows", {"GLQ": [100, 200]}, ['"T2"', '"GLQ"', "outside its window"]),
    ("trains.1.duration", 3000, ['"T2"', "duration", "contradicts"]),
    ("separation.buffer", [60, 60, 60], ["buffer", "3 numbers", "4 successive pairs"]),
    ("separation.buffer", -1, ["separation.buffer", "at least 0"]),
    ("separation.active", "every", ["separation.active", '"auto"']),
    ("separation.active", ["CRX"], ['"CRX"', 'mean "CRO"']),
    ("separation.active", ["EDB"], ['"EDB"', "end of the line"]),
    ("separation.clear_sections", 1.5, ["clear_sections", "whole"]),
    ("separation.clear_sections", 9, ["clear_sections", "has 9"]),
    ("line.gradients", [[900, 5], [100, 5]], ["line.gradients", "100 m", "after"]),
    ("line.speed_limits", [[0, 140]], ["line.speed_limits", '"140 km/h"']),
    ("line.speed_limits", [[0, 30, 1]], ["line.speed_limits[0]", "2 entries"]),
    ("line.curves", [[0, 20]], ["line.curves", "radius"]),
    ("line.tunnels", [[0, 500, 40], [400, 50, 40]], ["line.tunnels", "400 m"]),
    ("stock.class385.regeneration", 70, ["regeneration", '"70 %"']),
    ("stock.class385.traction_force", 213900, ["traction_force", '"213.9 kN"', "mass"]),
    ("stock.class385.traction_force", "213.9 kN", ["traction_force", "mass"]),
    ("stock.class385.traction_force", "9 kW/t", ["traction_force", "a force"]),
    ("stock.class385.mass", 391, ['"391 t"']),
    ("stock.class385.mass", "391 tons", ["mass", "country"]),
    ("stock.class385.max_speed", "140 km", ["max_speed", "a speed"]),
    ("stock.class385.max_speed", "140 furlongz", ["max_speed", "unknown unit"]),
    ("stock.class385.max_speed", "9**9**9 m/s", ["max_speed", "number"]),
    ("stock.class385.length", -1, ["length", "at least 0"]),
    ("trains.0.speeds", {"LNZ": 5}, ['"T1"', "speeds", "not an end"]),
    ("trains.0.speed_windows", {"CRO": [1, 5]}, ['"T1"', '"CRO"', "passes"]),
    ("trains.0.speed_windows", {"LNZ": [9, 5]}, ['"LNZ"', "above the lowest"]),
    ("trains.0.arrival_windows", {"LNZ": [1, 5]}, ['"LNZ"', "not in its stops"]),
    ("trains.0.penalties", {"GLQ": 1}, ["penalties", '"GLQ"']),
]


@pytest.mark.parametrize(("path", "value", "words"), FAULTS, ids=[fault[0] for fault in FAULTS])
def test_a_faulty_scenario_is_refused_with_its_key_and_cause(path, value, words):
    with pytest.raises(railax.ScenarioError) as refusal:
        railax.load(changed(path, value))
    assert [word for word in words if word not in str(refusal.value)] == []


def paths(data, prefix=""):
    for key, value in enumerate(data) if isinstance(data, list) else data.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict | list):
            yield from paths(value, f"{prefix}{key}.")


@pytest.mark.parametrize(
    "value", [GONE, None, "", "x", -1, 1e300, [], [[]], {}, {1: 2}, {"a": {}}, b"x"], ids=repr
)
def test_any_value_anywhere_loads_or_is_refused(value):
    refused = 0
    for path in paths(tomllib.loads(TEXT)):
        try:
            railax.load(changed(path, value))
        except railax.ScenarioError:
            refused += 1
    assert refused > 40


def test_either_all_stock_has_a_mass_or_none():
    data = changed("stock.heavy", cases.CLASS_385 | {"mass": 1e5})
    railax.load(data)
    data["trains"][0]["stock"] = "heavy"
    with pytest.raises(railax.ScenarioError, match='"class385": mass is missing'):
        railax.load(data)


def test_times_load_as_numbers_clock_texts_or_toml_times():
    times = {"EDB": "25:03:30.5", "GLQ": np.int64(5), "CRO": "7:15"} | tomllib.loads(
        "FKK = 08:00:01"
    )
    scenario = railax.load(changed("trains.0.times", times))
    assert list(scenario.trains[0].times.values()) == [5, 26100, 28801, 90210.5]
    assert scenario.clock
