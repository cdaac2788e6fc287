import pytest
from pytest import approx

import cases
import railax


def test_data_sheet_units_are_converted_to_si_per_kg():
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


def stock_with(**keys):
    """200 t, which is 220 t with its rotating mass."""
    data = cases.line([0, 6000], {"duration": 330})
    data["stock"]["emu"] |= {"mass": "200 t", "rotating_mass_factor": 1.1} | keys
    return railax.load(data).stock["emu"]


WEIGHT = 200 * 9.81  # kN
NEWTONS = [
    ("15 N/t", 3000),
    ("15 N per tonne", 3000),
    ("0.015 kN/t", 3000),
    ("1.5 daN/t", 3000),
    ("1.5 kgf/t", 300 * 9.80665),
    ("1.5 kg/t", 1.5 * WEIGHT),
    ("1.53 N/kN", 1.53 * WEIGHT),
    ("1.5 ‰", 1.5 * WEIGHT),
    ("1.5 per mille", 1.5 * WEIGHT),
    ("3 lbf/short ton", 200e3 * 9.80665 * 3 / 2000),
    ("3 KN", 3000),
    ("3 000 N", 3000),
    ("1.5 DaN per metric ton", 3000),
    (0.015, 3300),
    ("0.015 N/kg", 3300),
    ("0.015 m/s2", 3300),
    ("0.2 %g", 220e3 * 0.002 * 9.81),
]


@pytest.mark.parametrize(("given", "newtons"), NEWTONS)
def test_a_force_per_tonne_or_weight_leaves_out_the_rotating_mass(given, newtons):
    curves = dict.fromkeys(["traction_curve", "braking_curve"], ((0, 1), ("108 km/h", given)))
    stock = stock_with(resistance=[given, 0, 4e-5], friction_force=given, **curves)
    assert [stock.resistance[0], stock.friction_force] == approx([newtons / 220e3] * 2)
    assert stock.traction_curve[1] == stock.braking_curve[1] == approx((30, newtons / 220e3))


@pytest.mark.parametrize(
    ("r1", "r2", "newtons"),  # of each, at 1 km/h
    [
        ("0.1 N/t/(km/h)", "0.003 N/t/(km/h)^2", (20, 0.6)),
        ("0.1 N/t/km/h", "0.003 N/t per km/h²", (20, 0.6)),
        ("0.01 daN/(t·km/h)", "0.0003 daN/t/(km/h)2", (20, 0.6)),
        ("0.01 ‰/(km/h)", "0.0003 N/kN/kph**2", (0.01 * WEIGHT, 0.0003 * WEIGHT)),
        ("20 N/kmh", "0.5 N/km²/h²", (20, 0.5)),
        ("72 Ns/m", "6.48 Ns²/m²", (20, 0.5)),
        ("0.02 kNh/km", "6.48 N.s2.m-2", (20, 0.5)),
    ],
)
def test_davis_coefficients_are_converted_from_each_spelling_of_their_units(r1, r2, newtons):
    _, r1, r2 = stock_with(resistance=[0.01, r1, r2]).resistance
    assert (220e3 * r1 / 3.6, 220e3 * r2 / 3.6**2) == approx(newtons)


def test_a_force_per_tonne_needs_no_mass():
    stock = stock_with(mass=None, traction_force="0.88 kN/t", traction_power="11 kW/t")
    assert (stock.traction_force, stock.traction_power) == approx((0.8, 10))


SI = {
    "max_speed": {"90 kph": 25, "90 kmh": 25, "90 KM/H": 25, "90 kmph": 25, "25 ms-1": 25}
    | {"90 km h⁻¹": 25, "60 mph": 26.8224},
    "max_deceleration": {"0.9 m/s2": 0.9, "0.9 ms^-2": 0.9, "3.6 km/h/s": 1, "2 mph/s": 0.89408}
    | {"6 %g": 0.5886, "6% g": 0.5886, "6 % of G": 0.5886, "0.1 g": 0.981, "12960 km/h^2": 1},
    "length": {"10 ch": 201.168, "0 mi 10 chains": 201.168, "220 yd": 201.168},
    "auxiliary_power": {"150 KW": 150e3, "0.2 MW": 200e3},
    "efficiency": {"85 per cent": 0.85},
}


@pytest.mark.parametrize(("key", "text"), [(key, text) for key in SI for text in SI[key]])
def test_each_spelling_of_a_unit_gives_its_si_value(key, text):
    assert getattr(stock_with(**{key: text}), key) == approx(SI[key][text], rel=1e-12)


@pytest.mark.parametrize(
    ("position", "metres", "slope", "per_mille"),
    [
        ("1 mi 40 ch", 2414.016, "1 in 200", 5),
        ("1m 39ch", 1609.344 + 39 * 20.1168, "-1 in 100", -10),
        ("1M 40C", 2414.016, "1 in 80 falling", -12.5),
        ("1 mile, 880 yards", 2414.016, "1:400", 2.5),
        ("1 Mile and 40 Chains", 2414.016, "1 in 1 250 F", -0.8),
        ("1 mi. 40 ch.", 2414.016, "0.5 % falling", -5),
        ("-0m 20ch", -402.336, "−4 ‰", -4),
        ("2 km 300 m", 2300, "0.5 %", 5),
        ("1e3m", 1000, "1.2 per cent", 12),
        ("1 m", 1, "7 mm/m", 7),
    ],
)
def test_positions_and_gradients_are_read_in_each_notation(position, metres, slope, per_mille):
    data = cases.line([0, 6000], {"duration": "5 min 30 s"})
    data["line"]["gradients"] = [[position, slope], [5000, "level"]]
    scenario = railax.load(data)
    assert sum(scenario.line.gradients, ()) == approx((metres, per_mille, 5000, 0), rel=1e-12)
    assert scenario.trains[0].duration == 330


@pytest.mark.parametrize(
    ("key", "text", "cause"),
    [
        ("traction_force", "180 lbf/ton", "country: use t, short ton or long ton"),
        ("mass", "200 mt", "country"),
        ("traction_power", "12 hp/t", "country"),
        ("traction_power", "140 km/h", "a power"),
        ("length", "1 mi 90 ch", "plain number"),
        ("length", "1 m 30 s", "plain number"),
        ("mass", "1,250 t", "no comma"),
        ("length", "10² m", "plain number"),
        ("max_speed", "1 m/s**2**2", "plain number"),
    ],
)
def test_what_could_be_misread_is_refused(key, text, cause):
    with pytest.raises(railax.ScenarioError, match=f"{key} .*{cause}"):
        stock_with(**{key: text})


@pytest.mark.parametrize("slope", ["1 in 0", "-1 in 100 falling", "-1 in -100", "1 in 9 up"])
def test_a_slope_that_means_nothing_is_refused(slope):
    data = cases.line([0, 6000], {"duration": 330})
    data["line"]["gradients"] = [[0, slope]]
    with pytest.raises(railax.ScenarioError, match="must be a slope"):
        railax.load(data)


def test_every_position_and_limit_takes_a_unit():
    data = cases.line([0, "3 mi 60 ch"], {"duration": 330, "speeds": {"A": "36 kph"}})
    data["line"] |= {"neutral_sections": [["1m 0ch", "1m 10ch"]], "curves": [["5 ch", "40 ch"]]}
    data["stock"]["emu"]["speed_limits"] = [["0 mi 50 ch", "50 mph"]]
    scenario = railax.load(data)
    line, chain = scenario.line, 20.1168
    assert line.points[1].position == approx(300 * chain)
    assert line.neutral_sections[0] == approx((80 * chain, 90 * chain))
    assert line.curves[0] == approx((5 * chain, 40 * chain, 40 * chain))
    assert scenario.stock["emu"].speed_limits[0] == approx((50 * chain, 22.352))
    assert scenario.trains[0].speeds == approx({"A": 10})


def energy(line, r0="3 kN"):
    data = cases.line([0, 9000], {"duration": 450})  # of a size that other tests compile
    data["line"] |= line
    data["stock"]["emu"] = {
        "mass": "200 t",
        "rotating_mass_factor": 1.1,
        "traction_force": "180 kN",
        "traction_power": "2 MW",
        "braking_force": "160 kN",
        "resistance": [r0, 0, "6 N/(m/s)^2"],
    }
    return railax.solve(railax.load(data)).energy_kwh


def test_engineers_units_give_the_energy_that_was_meant():
    assert energy({}, "15 N/t") == approx(energy({}, "3 kN"), rel=1e-9)
    given = energy({"gradients": [[0, "1 in 200"], ["1 mi 40 ch", "-4 ‰"]]}, "1.53 N/kN")
    meant = energy({"gradients": [[0, 5], [2414.016, -4]]}, f"{1.53 * WEIGHT} N")
    assert given == approx(meant, rel=1e-9)


@pytest.mark.parametrize(("radius", "per_mille"), [(500, 650 / 445), (250, 500 / 220)])
def test_a_curve_costs_what_its_gradient_by_roeckl_does(radius, per_mille):
    meant = energy({"gradients": [[0, per_mille]]})
    assert energy({"curves": [[0, radius]]}) == approx(meant, rel=1e-9)
