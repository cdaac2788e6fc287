import copy
import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import railax
from railax._formats.documents import read_yaml

DOCS = Path(__file__).parents[3] / "docs"
PATH_FILE, TRAIN_FILE = DOCS / "samples/path.yaml", DOCS / "samples/train.yaml"
(PATH,), TRAIN = read_yaml(PATH_FILE)["paths"], read_yaml(TRAIN_FILE)
ENGINE, COACH = TRAIN["vehicles"]
WAGON = {"id": 7, "vehicle_type": "freight", "length": 12, "mass": 20, "load_limit": 60}
WAGON |= {"base_resistance": 1.2, "rolling_resistance": 9, "air_resistance": 4}


@pytest.fixture
def read(tmp_path):
    """The samples, with some of the path's keys or all of the train's vehicles replaced."""

    def scenario(*vehicles, **path):
        train = copy.deepcopy(TRAIN)
        if vehicles:
            train["vehicles"] = list({each["id"]: each for each in vehicles}.values())
            train["trains"][0]["formation"] = [each["id"] for each in vehicles]
        files = tmp_path / "path.json", tmp_path / "train.json"
        for file, data in zip(files, ({"paths": [PATH | path]}, train), strict=True):
            file.write_text(json.dumps(data))
        return railax.read_railtoolkit(*files, duration=500)

    return scenario


def newtons(stock, per_kg):
    return np.multiply(per_kg, stock.mass * stock.rotating_mass_factor)


def engine_resistance(v):
    return 2.4 * 51 + 1.5 * 17 + 7 * 68 * ((v + 15) / 100) ** 2


KMH = np.array([0.0, 50, 120])


def resistance(stock):
    """In tonnes per mille, at `KMH`."""
    return newtons(stock, np.polyval(stock.resistance[::-1], KMH / 3.6)) / 9.80665


def test_the_command_writes_what_python_reads(command):
    arguments = "import", "railtoolkit", PATH_FILE, TRAIN_FILE, "-o", "a.toml"
    assert "--duration" in command(*arguments, status=2)[2]
    assert command(*arguments, "--duration", "8 min")[1:] == (
        "Wrote a.toml: 1 train, 3 points, 7.50 km.\n"
        "Distances come from the path's characteristic_sections.\n",
        "",
    )
    scenario = railax.load("a.toml")
    assert scenario == railax.read_railtoolkit(PATH_FILE, TRAIN_FILE, duration=480)
    assert scenario.trains[0].times == {"Quay": 0, "Moor": 480}
    assert scenario.line.speed_limits == ((0, 15), (600, 30))
    assert scenario.line.gradients == ((600, 8), (4200, -3.5))


def test_a_passenger_train_gets_its_mass_and_forces_from_its_vehicles(read):
    stock = read().stock["local"]
    assert (stock.mass, stock.length, stock.max_speed) == (182e3, 87, 35)
    assert stock.rotating_mass_factor == approx((1.09 * 68 + 1.06 * 99) / 167)
    assert (stock.max_deceleration, stock.braking_force) == (0.375, None)
    coaches = 114 * (1.8 + 0.6 * KMH / 100 + 3.2 * ((KMH + 15) / 100) ** 2)
    assert resistance(stock) == approx(engine_resistance(KMH) + coaches)
    speed, force = np.transpose(stock.traction_curve)
    assert np.c_[3.6 * speed, newtons(stock, force)] == approx(np.array(ENGINE["tractive_effort"]))


def test_a_freight_train_takes_the_plain_mean_of_its_wagons_coefficients(read):
    light = WAGON | {"id": "light", "load_limit": 10, "base_resistance": 1.8, "rotation_mass": 1.2}
    stock = read(ENGINE, WAGON, WAGON, light).stock["local"]
    assert resistance(stock) == approx(engine_resistance(KMH) + 190 * (1.4 + 4 * (KMH / 100) ** 2))
    assert stock.rotating_mass_factor == approx((1.09 * 68 + 1.06 * 40 + 1.2 * 20) / 128)
    assert stock.max_deceleration == 0.225
    assert read(ENGINE | {"a_braking": -0.5}, WAGON).stock["local"].max_deceleration == 0.5


def test_several_engines_pull_together(read):
    first = ENGINE | {"tractive_effort": [[0, 100e3], [36, 80e3], [36, 60e3], [72, 30e3]]}
    other = ENGINE | {"id": "other", "tractive_effort": [[18, 50e3], [108, 20e3]]}
    stock = read(first, first, other, WAGON).stock["local"]
    speed, force = np.transpose(stock.traction_curve)
    assert speed == approx([0, 5, 10, 10, 20, 30])
    assert newtons(stock, force) == approx([250e3, 230e3, 204e3, 164e3, 92e3, 60e3])
    assert resistance(stock) == approx(3 * engine_resistance(KMH) + 80 * (1.2 + 4e-4 * KMH**2))


def test_points_of_interest_are_where_the_head_is(read):
    points = [[900, "B", "rear"], [900, "B", "front"], [900.2, "C", "front"], [7450, "D", "rear"]]
    with pytest.warns(railax.RailaxWarning, match='left out.*"C", "D"'):
        line = read(points_of_interest=points).line
    found = {point.name: point.position for point in line.points}
    assert found == {"Start": 0, "B": 900, "B at 987 m": 987, "End": 7500}


def test_falling_positions_count_from_the_first(read):
    rows = [[20000 - x, *rest] for x, *rest in PATH["characteristic_sections"]]
    points = [[20000 - x, *rest] for x, *rest in PATH["points_of_interest"]]
    with pytest.warns(railax.RailaxWarning, match="positions fall"):
        assert read(characteristic_sections=rows, points_of_interest=points) == read()


def test_one_of_several_trains_is_chosen_by_id_or_with_a_warning(tmp_path):
    short = {"id": "short", "formation": ["engine", "coach"]}
    (file := tmp_path / "t.yml").write_text(
        json.dumps(TRAIN | {"trains": [*TRAIN["trains"], short]})
    )
    with pytest.warns(railax.RailaxWarning, match='2 trains.*"local".*--train-id'):
        assert list(railax.read_railtoolkit(PATH_FILE, file, duration=500).stock) == ["local"]
    scenario = railax.read_railtoolkit(PATH_FILE, file, duration=500, train_id="short")
    assert scenario.stock["short"].length == 39
    with pytest.raises(railax.ScenarioError, match=r'no path "mor"\. Did you mean "moor"'):
        railax.read_railtoolkit(PATH_FILE, TRAIN_FILE, duration=500, path_id="mor")


def test_a_railtoolkit_train_is_stock_for_the_other_importers(read):
    table = railax.read_table(DOCS / "walk-through/timetable.csv", stock=TRAIN_FILE)
    feed = railax.read_gtfs(DOCS / "samples/feed", route="V", date="2026-03-02", stock=TRAIN)
    run = railax.read_ttobench(DOCS / "samples/track.json", TRAIN_FILE, duration=700)
    assert table.stock == feed.stock == run.stock == read().stock


def test_an_engine_with_no_tractive_effort_is_hauled(read):
    with pytest.warns(railax.RailaxWarning, match='"cold" has no tractive_effort'):
        stock = read(ENGINE, ENGINE | {"id": "cold", "tractive_effort": None}).stock["local"]
    assert (stock.mass, newtons(stock, stock.traction_curve[0][1])) == approx((136e3, 150e3))


def test_a_misspelt_key_gets_a_warning(read):
    with pytest.warns(railax.RailaxWarning, match='vehicle "coach": .* "load_limt"'):
        read(ENGINE, COACH | {"load_limt": 9})


@pytest.mark.parametrize(
    ("vehicles", "path", "cause"),
    [
        ([COACH], {}, "train.json: .* no traction unit"),
        ([ENGINE | {"mass": "68 t"}], {}, '"engine": mass must be a number'),
        ([ENGINE | {"length": None}], {}, '"engine": length is required'),
        ([ENGINE | {"mass_traction": 70}], {}, "mass_traction, 70 t, exceeds"),
        ([ENGINE | {"vehicle_type": "traction_unit"}], {}, 'mean "traction unit"'),
        ([ENGINE | {"tractive_effort": [[9, 1], [0, 2]]}], {}, "from the lowest up"),
        ([], {"characteristic_sections": [[0, 80, 0]]}, "path.json: .* one at the end"),
        ([], {"characteristic_sections": [[0, 80, 0], [5, 80]]}, r"row 2 must be \[metres"),
        ([], {"characteristic_sections": [[0, 9, 0], [9, 9, 0], [5, 9, 0]]}, "row 3: 5 m does not"),
        ([], {"points_of_interest": [[5, "A", "middle"]]}, "row 1 must end in front or rear"),
    ],
)
def test_a_faulty_vehicle_or_path_is_refused_with_its_cause(read, vehicles, path, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        read(*vehicles, **path)


REPEATS = "a0: &a0 [x, x]\n" + "".join(f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}]\n" for k in range(30))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TRAIN_FILE.read_text(), 'no list of "paths"'),
        (PATH_FILE.read_text().replace('"2022.05"', "2030.01"), 'schema_version is "2030.01"'),
        ("paths:\n\t- id: a", "not valid YAML at line 2"),
        ("paths: 1\npaths: 2", "duplicate key"),
        ("paths: !!python/name:math.pi", "not valid YAML.*constructor"),
        ("[" * 100, "32 levels"),
        (REPEATS, "more values than the limit"),
        ("paths: &a [*a]", "more values than the limit"),
    ],
    ids=range(8),
)
def test_yaml_that_is_invalid_unsafe_or_not_a_path_is_refused(tmp_path, text, cause):
    (file := tmp_path / "a.yaml").write_text(text)
    with pytest.raises(railax.ScenarioError, match=cause):
        railax.read_railtoolkit(file, TRAIN_FILE, duration=500)


def test_yaml_is_read_as_version_1_2(tmp_path):
    text = PATH_FILE.read_text().partition("---")[2].replace("Summit Box", "no")
    (file := tmp_path / "a.yaml").write_text(text.replace("4200", "04200").replace("7500", "75e2"))
    _, summit, end = railax.read_railtoolkit(file, TRAIN_FILE, duration=500).line.points
    assert (summit.name, summit.position, end.position) == ("no", 4200, 7500)


# Seconds from rest to rest, by a fine integration of TrainRuns.jl's model.
MINIMA = {
    "const": {"local": 393.88, "longdistance": 330.96, "freight": 748.43},
    "slope": {"local": 397.81, "longdistance": 331.83, "freight": 844.11},
    "speed": {"local": 525.56, "longdistance": 501.26, "freight": 753.68},
}


def published(data, path, train):
    files = data / f"railtoolkit/paths/{path}.yaml", data / f"railtoolkit/trains/{train}.yaml"
    return railax.read_railtoolkit(*files, duration=1000)


@pytest.mark.needs_data
@pytest.mark.parametrize(("path", "train"), [(p, t) for p in MINIMA for t in MINIMA[p]])
def test_minimum_running_times_match_the_trainruns_model(data, path, train):
    (run,) = railax.running_times(published(data, path, train)).runs
    assert run.minimum == approx(MINIMA[path][train], rel=3e-3)


@pytest.mark.needs_data
def test_a_long_train_feels_the_mean_gradient(data):
    scenario = published(data, "slope", "freight")
    spread = {k: dataclasses.replace(v, spread_mass=True) for k, v in scenario.stock.items()}
    (run,) = railax.running_times(dataclasses.replace(scenario, stock=spread)).runs
    assert run.minimum == approx(840.12, rel=3e-3)


def test_both_directions_have_a_train_each():
    scenario = railax.read_railtoolkit(PATH_FILE, TRAIN_FILE, duration=500, direction="both")
    assert [(train.origin, train.times) for train in scenario.trains] == [
        ("Quay", {"Quay": 0, "Moor": 500}),
        ("Moor", {"Moor": 0, "Quay": 500}),
    ]
