import dataclasses
import json
import warnings

import pytest

import cases
import railax
from railax._studies.sweep import vary
from random_track import KINDS, track_run

UNIT = {
    "mass": "200 t",
    "rotating_mass_factor": 1.1,
    "traction_force": "180 kN",
    "traction_power": "2 MW",
    "braking_force": "160 kN",
    "resistance": ["3 kN", "20 N/(m/s)", "6 N/(m/s)^2"],
}
HIGH_SPEED = {"mass": "420 t", "traction_power": "8.8 MW", "resistance": [0.006, 2e-4, 1.4e-5]}
TRAM = {"mass": "40 t", "traction_force": 1.3, "traction_power": 12, "braking_force": 2.8}
TRAM |= {"resistance": [0.04, 5e-4, 1.2e-4], "max_speed": "70 km/h", "length": 30}
HEAVY_HAUL = {"mass": "30000 t", "traction_force": 0.07, "traction_power": 0.4, "length": 2600}
HEAVY_HAUL |= {"braking_force": 0.15, "resistance": [0.005, 2e-5, 7e-6]}


def service(stock=(), line=(), train=()):
    data = cases.line([0, 6000, 12000], {"duration": 700} | dict(train))
    data["line"] |= dict(line)
    return data | {"stock": {"emu": UNIT | dict(stock)}}


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **options)
    assert {each.category for each in caught} <= {railax.RailaxWarning}
    return [str(each.message) for each in caught]


def limits(*speeds):
    return {"speed_limits": [[2000 * k, speed] for k, speed in enumerate(speeds)]}


def slopes(*values):
    return {"gradients": [[2000 * k, slope] for k, slope in enumerate(values)]}


SLIPS = [
    ({"resistance": ["3 N", 0, "0.006 N/(m/s)^2"]}, {}, {}, "r0 is 1.36e-05.*r2.*meant in kN,"),
    ({"resistance": ["3 kN", "0.02 N/(m/s)", 3e-5]}, {}, {}, "resistance: r1 .*meant in kN,"),
    ({"resistance": ["3 kN", "20 kN/(m/s)", 3e-5]}, {}, {}, "resistance: r1 .*meant in N,"),
    ({"resistance": ["3 kN", 0, "6 kN/(m/s)^2"]}, {}, {}, "resistance: r2 .*meant in N,"),
    ({"resistance": ["3 kN", 0, "0.46 N/(m/s)^2"]}, {}, {}, "r2 .*meant per km/h"),
    ({"resistance": ["3 kN", 0, "12 N/(km/h)^2"]}, {}, {}, "r2 .*meant per m/s"),
    ({"resistance": ["1.5 N/t", 0, 3e-5]}, {}, {}, "r0 .*meant in daN/t"),
    ({"resistance": [0.7, 0, 3e-5]}, {}, {}, "r0 .*meant in N/kN"),
    ({"tunnel_resistance": [[40, "0.005 N/(m/s)^2"]]}, {}, {}, "tunnel_resistance .*in kN,"),
    (HEAVY_HAUL | {"mass": 1500, "length": 0}, {}, {}, "mass is 1,500 kg.*tonnes"),
    (HEAVY_HAUL | {"mass": 30000}, {}, {}, "mass .*tonnes"),
    (TRAM | {"mass": "90000 t"}, {}, {}, "mass .*in kg"),
    ({"length": 0.2}, {}, {}, "length .*km"),
    ({"length": 120000}, {}, {}, "length .*mm"),
    ({"auxiliary_power": 150}, {}, {}, "auxiliary_power .*kW"),
    ({"braking_force": "160 N"}, {}, {}, "braking_force .*kN"),
    ({"braking_force": 9}, {}, {}, "braking_force .*%g"),
    ({"braking_power": "2000 W"}, {}, {}, "braking_power .*kW"),
    ({"braking_curve": [[0, 18], [30, 6]]}, {}, {}, "braking_curve peaks at 18 .*kN"),
    ({"max_deceleration": 3.5}, {}, {}, "max_deceleration .*km/h/s"),
    ({"efficiency": "0.85 %"}, {}, {}, "efficiency .*ratio"),
    ({}, limits(80, 100, 60), {}, 'line.speed_limits look like km/h.*"100 km/h"'),
    ({}, limits("80 km/h", 60, "100 km/h"), {}, 'line.speed_limits .*"60 km/h"'),
    (TRAM, limits(30, 50, 40), {}, 'line.speed_limits .*"50 km/h"'),
    (HIGH_SPEED, limits(120), {}, 'line.speed_limits .*"120 km/h"'),
    ({}, limits(64, 72, 48), {}, 'line.speed_limits .*"72 km/h"'),
    (limits(80, 60), {}, {}, '"emu": speed_limits .*"80 km/h"'),
    ({"max_speed": 75}, {}, {}, 'max_speed .*"75 km/h"'),
    ({"traction_curve": [[0, 0.8], [40, 0.8], [120, 0.27]]}, {}, {}, 'traction_curve .*"120 km/h"'),
    (TRAM | {"braking_curve": [[0, 1], [60, 1]]}, {}, {}, 'braking_curve .*"60 km/h"'),
    ({}, {}, {"speeds": {"A": 60, "C": "free"}}, '"T1": speeds .*"60 km/h"'),
    ({}, {}, {"speed_windows": {"B": [0, 80]}}, '"T1": speed_windows .*"80 km/h"'),
    ({}, slopes(0.005, -0.012), {}, "gradients look like ratios.*mean 12"),
    ({}, slopes(0.5, -0.8, 0.25), {}, "gradients look like per cent.*mean 8"),
    ({}, slopes(200, -150), {}, '"1 in 200"'),
    ({}, {"gradients": [[0, 5], [2.5, -4], [9.1, 0]]}, {}, 'gradients: .*"9.1 km"'),
    ({}, {"neutral_sections": [[2.1, 2.3]]}, {}, 'neutral_sections: .*"2.3 km"'),
]


@pytest.mark.parametrize(("stock", "line", "train", "words"), SLIPS, ids=[s[-1] for s in SLIPS])
def test_a_slip_gets_one_warning_that_names_it(stock, line, train, words):
    with pytest.warns(railax.RailaxWarning, match=words) as caught:
        railax.load(service(stock, line, train))
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    ("stock", "line"),
    [
        (HIGH_SPEED, limits(85, 90, 95)),
        (HIGH_SPEED | {"max_speed": 80}, limits(83, "360 km/h")),
        (HIGH_SPEED | {"traction_curve": [[0, 0.5], [40, 0.5], [90, 0.23]]}, {}),
        (HEAVY_HAUL, limits("300 km/h", "270 km/h", "180 km/h")),
        (TRAM, limits("180 km/h") | slopes(80, -85)),
        (TRAM, limits(20, 25, 40) | slopes(0.5)),
        ({"max_speed": "180 km/h", "auxiliary_power": "20 kW"}, slopes(1.5, -0.5, 0.2)),
        ({"traction_curve": [[0, 0.8], ["230 km/h", 0.15]], "max_speed": "100 km/h"}, {}),
        ({}, {"speed_limits": [[0, 10], [90, 30]]}),
        ({}, {"gradients": [[0, 5], [2, -4]]}),
    ],
)
def test_realistic_railways_get_no_warning(stock, line):
    assert said(railax.load, service(stock, line)) == []


def test_generated_railways_get_no_warning():
    assert said(lambda: [railax.load(track_run(k, kind)[0]) for k, kind in enumerate(KINDS)]) == []


@pytest.mark.parametrize(
    ("stock", "words"),
    [
        ({"resistance": ["3 N", 0, "0.00006 N/(m/s)^2"]}, "r0 is 1.36e-05.*meant in kN,"),
        ({"resistance": [1.5, 0.01, 3e-4]}, "cannot start.*meant in N/kN"),
        ({"resistance": ["3000 kN", 0, "6 kN/(m/s)^2"]}, "resistance .*thousandfold"),
    ],
)
def test_a_refusal_names_the_likely_slip_in_the_units(stock, words):
    with pytest.raises(railax.ScenarioError, match=words):
        railax.load(service(stock))


def test_validate_warns_again_of_what_load_did():
    with pytest.warns(railax.RailaxWarning, match="km/h"):
        scenario = railax.load(service(line=limits(80, 100)))
    with pytest.warns(railax.RailaxWarning, match="km/h") as caught:
        railax.validate(scenario)
    assert [each.filename for each in caught] == [__file__]
    assert said(railax.running_times, scenario) == []


def test_an_edit_in_python_gets_a_warning_but_a_variant_of_it_does_not():
    scenario = railax.load(service())
    slipped = {"emu": dataclasses.replace(scenario.stock["emu"], max_speed=120)}
    edited = dataclasses.replace(scenario, stock=slipped)
    assert len(said(railax.running_times, edited)) == 1
    assert said(lambda: railax.running_times(vary(edited, power=1.1))) == []


def test_the_command_and_the_studies_warn_once(command):
    data = cases.pair()
    data["stock"]["emu"]["resistance"] = [0.12, 1e-7, 4e-5]
    _, out, err = command("solve", data, "--retime", "--whole-seconds", "--json")
    assert json.loads(out)["status"] == "optimal"
    assert (err.count("Warning"), err.count("r1 is 1e-07")) == (1, 1)
    assert len(said(lambda: railax.space_out(railax.load(data)))) == 1
