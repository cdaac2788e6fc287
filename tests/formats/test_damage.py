"""Seeded property tests: any input gives a scenario or a `ScenarioError`."""

import json
import random
import tomllib
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import cases
import railax
from feeds import FILES
from printed import random_table
from railax._formats.documents import read_yaml
from railax._formats.examples import example_text
from random_fleets import random_fleet
from tables import CLEAN, MARKED, joined, workbook
from ttobench_files import JOURNEY, TRACK, TRAIN

pytestmark = pytest.mark.filterwarnings("ignore::railax.RailaxWarning")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=300,
    suppress_health_check=list(HealthCheck),
)

STOCK = {"stock": {"emu": cases.CLASS_385}}
SCRAPS = [*',;\n"/():.- 09[{=', "1e99", "nan", "arr", "km", "24:00"]
junk = st.sampled_from([*(scrap.encode() for scrap in SCRAPS), b""]) | st.binary(max_size=4)
values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from([*SCRAPS, "5 km", "1 s"])
    | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=4,
)


@st.composite
def damaged(draw, original):
    raw = original if isinstance(original, bytes) else original.encode()
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(raw)))
        raw = raw[:at] + draw(junk) + raw[at + draw(st.integers(0, 12)) :]
    return raw


@st.composite
def altered(draw, original):
    node = data = json.loads(json.dumps(original))
    while True:
        key = draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (node[key] and isinstance(node[key], dict | list)) or draw(st.integers(0, 5)) == 5:
            node[key] = draw(values)
            return data
        node = node[key]


def survives(read, folder):
    """Whatever loads must save, and load back equal."""
    try:
        scenario = read()
    except railax.ScenarioError:
        return None
    return round_trip(scenario, folder)


def round_trip(scenario, folder):
    for name in "saved.toml", "saved.json":
        railax.save(scenario, folder / name)
        try:
            assert railax.load(folder / name) == scenario
        except railax.ScenarioError as error:
            pytest.fail(str(error))


def written(path, raw):
    path.write_bytes(raw)
    return path


@seeded
@given(damaged(example_text("hill-line")))
def test_a_damaged_scenario_file_round_trips_or_is_refused(tmp_path, raw):
    survives(lambda: railax.load(written(tmp_path / "a.toml", raw)), tmp_path)


@seeded
@given(altered(tomllib.loads(example_text("hill-line"))))
def test_a_scenario_with_any_value_altered_round_trips_or_is_refused(tmp_path, data):
    survives(lambda: railax.load(data), tmp_path)


@seeded
@given(st.text("0123456789 .e-^*/()kmhsNWt%²", max_size=16))
def test_a_quantity_with_a_random_unit_round_trips_or_is_refused(tmp_path, text):
    data = cases.line([0, 5000], {"duration": 300})
    data["stock"]["emu"] |= {"mass": 1e5, "traction_force": f"9{text}", "max_speed": f"30{text}"}
    survives(lambda: railax.load(data), tmp_path)


@seeded
@given(damaged(CLEAN) | damaged(joined(MARKED)) | damaged(workbook(MARKED)))
def test_a_damaged_table_file_round_trips_or_is_refused(tmp_path, raw):
    path = written(tmp_path / "t.csv", raw)
    survives(
        lambda: railax.read_table(path, stock=STOCK, dwell=30),
        tmp_path,
    )


CELLS = ["", "-", "0", "7", "7.05", "0705", "7:05p", "1m 39ch", "²", "stop 5 s", "(1)", "=A1", '"']
CELLS += ["km", "Total", "Train", "Station", "arr", "dep", "pass", "pm", "s", "Chains", "T1 arr"]


@seeded
@given(st.integers(0, 10**6))
def test_a_table_with_altered_cells_round_trips_or_is_refused(tmp_path, seed):
    _, rows, _ = random_table(choices := random.Random(seed))
    for _ in range(choices.randint(1, 6)):
        row = choices.choice(rows)
        row[choices.randrange(len(row))] = choices.choice(CELLS)
    path = written(tmp_path / "t.csv", joined(rows[: choices.randint(2, 40)]).encode())
    survives(lambda: railax.read_table(path, stock=STOCK, dwell=30), tmp_path)


@seeded
@given(
    st.sampled_from([*FILES, "stop_times.txt"]).flatmap(
        lambda n: st.tuples(st.just(n), damaged(FILES[n]))
    )
)
def test_a_damaged_gtfs_feed_round_trips_or_is_refused(tmp_path, change):
    for name, text in FILES.items():
        written(tmp_path / name, change[1] if name == change[0] else text.encode())

    options = {"route": "R1", "direction": 0, "date": "2026-03-02", "stock": STOCK}
    survives(lambda: railax.read_gtfs(tmp_path, **options), tmp_path)


@seeded
@given(altered([TRACK, TRAIN, JOURNEY]))
def test_altered_ttobench_files_round_trip_or_are_refused(tmp_path, files):
    paths = [
        written(tmp_path / f"{k}.json", json.dumps(data).encode()) for k, data in enumerate(files)
    ]
    survives(lambda: railax.read_ttobench(*paths), tmp_path)


PATH, ROLLING_STOCK = (
    Path(__file__).parents[2] / f"docs/samples/{n}.yaml" for n in ("path", "train")
)


@settings(seeded, max_examples=60)
@given(damaged(PATH.read_text()))
def test_a_damaged_railtoolkit_path_round_trips_or_is_refused(tmp_path, raw):
    path = written(tmp_path / "a.yaml", raw)
    survives(lambda: railax.read_railtoolkit(path, ROLLING_STOCK, duration=500), tmp_path)


@settings(seeded, max_examples=200)
@given(altered({"path": read_yaml(PATH), "train": read_yaml(ROLLING_STOCK)}))
def test_altered_railtoolkit_values_round_trip_or_are_refused(tmp_path, files):
    paths = [written(tmp_path / f"{k}.json", json.dumps(v).encode()) for k, v in files.items()]
    survives(lambda: railax.read_railtoolkit(*paths, duration=500), tmp_path)


@pytest.mark.parametrize("seed", range(20))
def test_a_saved_fleet_loads_back_equal(tmp_path, seed):
    data, _ = random_fleet(seed)
    data["trains"][0] |= {"name": 'a"\\\n東', "penalties": {data["trains"][0]["destination"]: 1}}
    round_trip(railax.load(data), tmp_path)
