"""Seeded property tests: any input gives a scenario or a `ScenarioError`."""

import contextlib
import datetime
import json
import tomllib
from pathlib import Path

import jsonschema
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

import cases
import railax
from feeds import FILES
from railax._formats.examples import example, examples
from railax._formats.imports import gtfs, table, ttobench, workings
from railax._formats.schema import json_schema
from random_fleets import random_fleet
from test_import_table import CLEAN, MARKED, joined, workbook
from test_import_ttobench import TRACK, TRAIN

pytestmark = pytest.mark.filterwarnings("ignore::railax.RailaxWarning")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=300,
    suppress_health_check=list(HealthCheck),
)

STOCK = {"emu": cases.CLASS_385}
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
    with contextlib.suppress(railax.ScenarioError):
        scenario = railax.load(read())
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
@given(damaged(example("hill-line")))
def test_scenario_files(tmp_path, raw):
    survives(lambda: written(tmp_path / "a.toml", raw), tmp_path)


@seeded
@given(altered(tomllib.loads(example("hill-line"))))
def test_scenario_values(tmp_path, data):
    survives(lambda: data, tmp_path)


@seeded
@given(st.text("0123456789 .e-^*/()kmhsNWt%²", max_size=16))
def test_quantities(tmp_path, text):
    data = cases.line([0, 5000], {"duration": 300})
    data["stock"]["emu"] |= {"mass": 1e5, "traction_force": f"9{text}", "max_speed": f"30{text}"}
    survives(lambda: data, tmp_path)


@seeded
@given(damaged(CLEAN) | damaged(joined(MARKED)) | damaged(workbook(MARKED)))
def test_tables(tmp_path, raw):
    path = written(tmp_path / "t.csv", raw)
    survives(
        lambda: workings.scenario_data(table.read_table(path, 30, None, None, None), STOCK, 0),
        tmp_path,
    )


@seeded
@given(
    st.sampled_from([*FILES, "stop_times.txt"]).flatmap(
        lambda n: st.tuples(st.just(n), damaged(FILES[n]))
    )
)
def test_feeds(tmp_path, change):
    for name, text in FILES.items():
        written(tmp_path / name, change[1] if name == change[0] else text.encode())

    def read():
        timetable = gtfs.read_gtfs(tmp_path, "R1", 0, datetime.date(2026, 3, 2), None, None)
        return workings.scenario_data(timetable, STOCK, 0)

    survives(read, tmp_path)


KINDS = {"position": "m"} | {
    f"{end} {kind} constraint": unit
    for kind, unit in (("time", "s"), ("speed", "km/h"))
    for end in ("lower", "upper")
}
ROWS = [
    [0, 0, 0, 0, 0],
    [2000, 90, None, 10, None],
    [4000, 200, 250, 0, 0],
    [4000, 280, 300, 0, 0],
    [9000, 600, 650, 0, 0],
]


@seeded
@given(altered([TRACK, TRAIN, {"timing points": {"units": KINDS, "values": ROWS}}]))
def test_ttobench_files(tmp_path, files):
    paths = [
        written(tmp_path / f"{k}.json", json.dumps(data).encode()) for k, data in enumerate(files)
    ]
    survives(lambda: ttobench.scenario_data(*paths, None, 0), tmp_path)


@pytest.mark.parametrize("seed", range(20))
def test_a_saved_fleet_loads_back_equal(tmp_path, seed):
    data, _ = random_fleet(seed)
    data["trains"][0] |= {"name": 'a"\\\n東', "penalties": {data["trains"][0]["destination"]: 1}}
    round_trip(railax.load(data), tmp_path)


def test_units_as_on_a_data_sheet():
    sheet = {
        "mass": "391 t",
        "rotating_mass_factor": 1.06,
        "max_speed": "140 km/h",
        "efficiency": "87.5 %",
    }
    sheet |= {
        "traction_force": "213.9 kN",
        "traction_power": "2157kW",
        "braking_force": "0.66 m/s²",
    }
    sheet["resistance"] = ["5.854 kN", "0.0206 kN/(km/h)", "0.001 kN/(km/h)^2"]
    data = cases.line([0, "2 mi", "9 km"], {"duration": "10 min", "stops": {"B": "2 min"}})
    scenario = railax.load(data | {"stock": {"emu": sheet}})
    stock, mass = scenario.stock["emu"], 391e3 * 1.06
    assert (stock.traction_force, stock.traction_power) == approx((213900 / mass, 2157e3 / mass))
    assert stock.resistance == approx((5854 / mass, 20.6 * 3.6 / mass, 3.6**2 / mass))
    assert (stock.max_speed, stock.efficiency, stock.braking_force) == approx(
        (140 / 3.6, 0.875, 0.66)
    )
    assert (scenario.line.points[1].position, scenario.trains[0].stops["B"]) == approx(
        (3218.688, 120)
    )


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 10**5, "a" + ".a" * 10**5 + " = 1", "[" + '"a".' * 10**5 + "a]"],
    ids=len,
)
def test_deep_nesting_is_refused(tmp_path, text):
    with pytest.raises(railax.ScenarioError, match="nested more deeply"):
        railax.load(written(tmp_path / "a.toml", text.encode()))


def test_too_many_trains_or_points_are_refused():
    with pytest.raises(railax.ScenarioError, match="trains takes at most 5000"):
        railax.load(cases.line([0, 5000], *[{"duration": 300}] * 5001))
    with pytest.raises(railax.ScenarioError, match="points takes at most 2000"):
        railax.load(cases.line(range(0, 20010, 10), {"duration": 3000}))


def test_the_published_schema_is_the_codes_and_describes_scenarios():
    published = json.loads((Path(__file__).parents[1] / "docs/scenario.schema.json").read_text())
    assert published == json.loads(json.dumps(json_schema()))
    for data in [
        *map(tomllib.loads, examples().values()),
        *(c["scenario"] for c in cases.read("fleets")),
    ]:
        jsonschema.validate(data, published)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(cases.line([0, 5000], {"duration": -1}), published)
