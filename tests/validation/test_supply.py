"""The keys of a supply and a tariff: their units, their faults and doubts, and saving them."""

import dataclasses
import json
import math

import jsonschema
import pytest
from pytest import approx

import cases
import railax
from railax._studies.sweep import vary
from railax._validation.ranges import is_in_range
from railax._validation.schema import json_schema
from railax.types import Substation, Supply, Tariff

MILE = 1609.344


def at(*positions, **keys):
    return {"substations": [{"position": x, "resistance": 0.012} | keys for x in positions]}


def supplied(supply=(), tariff=None, points=(0, 2400, 5000)):
    data = cases.line(points, {"duration": (points[-1] - points[0]) / 12})
    data["stock"]["emu"]["mass"] = 165e3
    usual = {"voltage": 820, "max_voltage": 900, "resistance": 2e-5} | at(points[0], points[-1])
    return data | {"supply": usual | dict(supply), "tariff": tariff}


def test_every_key_is_read_and_the_rest_have_their_defaults():
    keys = at(5000) | {"breaks": ["3 km", 1000]}
    keys["substations"] += at("B", reversible=True, name="Bé")["substations"] + at(0)["substations"]
    scenario = railax.load(supplied(keys, {"energy": "0.12", "days": 366}))
    substations = Substation(5000, 0.012), Substation(2400, 0.012, True, "Bé"), Substation(0, 0.012)
    assert scenario.supply == Supply(820, 900, 2e-5, substations, (1000, 3000))
    assert scenario.tariff == Tariff(energy=0.12, demand=0, co2=0, days=366)


@pytest.mark.parametrize("text", ["820 V", "0.82 kV", ".82KV", "820 volts", "820V DC", "820"])
def test_a_voltage_may_have_a_unit(text):
    assert railax.load(supplied({"voltage": text})).supply.voltage == approx(820)


@pytest.mark.parametrize(
    ("text", "ohms_per_metre"),
    [
        ("0.015 ohm/km", 15e-6),
        ("0.015 Ohms per km", 15e-6),
        ("15 mohm/km", 15e-6),
        ("15 mOhm/km", 15e-6),
        ("15 milliohms/km", 15e-6),
        ("15 m\N{GREEK CAPITAL LETTER OMEGA}/km", 15e-6),
        ("15 m\N{OHM SIGN}/km", 15e-6),
        ("15 \N{MICRO SIGN}\N{OHM SIGN}/m", 15e-6),
        ("15 \N{GREEK SMALL LETTER MU}ohm/m", 15e-6),
        ("0.024 ohm/mile", 0.024 / MILE),
        ("24 mohm per mi", 0.024 / MILE),
    ],
)
def test_a_conductors_resistance_may_have_a_unit(text, ohms_per_metre):
    assert railax.load(supplied({"resistance": text})).supply.resistance == approx(ohms_per_metre)


def test_a_substation_may_have_units():
    (substation,) = railax.load(supplied(at("1 mi 40 ch", resistance="12 mohm"))).supply.substations
    assert (substation.position, substation.resistance) == approx((1.5 * MILE, 0.012))


@pytest.mark.parametrize("suffix", ["toml", "json"])
@pytest.mark.parametrize("tariff", [None, {}, {"energy": 0.1, "demand": 90, "co2": 1, "days": 300}])
def test_a_supply_and_a_tariff_are_saved_and_load_back_equal(suffix, tariff, tmp_path):
    keys = {"resistance": "15 mohm/km", "breaks": ["B"]} | at(0, "C", reversible=True)
    keys["substations"][0]["name"] = 'The "old" mill\n'
    data = supplied(keys, tariff)
    jsonschema.validate(data, json_schema())
    scenario = railax.load(data)
    railax.save(scenario, tmp_path / f"saved.{suffix}")
    assert railax.load(tmp_path / f"saved.{suffix}") == scenario
    assert (scenario.tariff is None) == (tariff is None)


def test_a_scenario_with_neither_is_saved_with_neither(tmp_path):
    railax.save(railax.load(cases.pair()), tmp_path / "saved.json")
    saved = json.loads((tmp_path / "saved.json").read_text())
    assert list(saved) == ["format", "line", "stock", "trains", "separation"]


FAULTS = [
    ({"substations": []}, "substations is empty"),
    (at(0, 1000) | {"breaks": [3000]}, "from 3000 m to 5000 m has no substation"),
    (at(0, 5000) | {"breaks": [3000, 1000]}, "from 1000 m to 3000 m has no substation"),
    (at(3000) | {"breaks": [3000]}, "from 0 m to 3000 m has no .* only the part that starts"),
    (at(-900, 6000) | {"breaks": [-500, 5500]}, "from 0 m to 5000 m has no substation"),
    (at(0, 2.4, 5) | {"breaks": [3000]}, 'has no substation.*Did you mean "5 km"'),
    (at(0) | {"breaks": [5000]}, "at 5000 m is at the very end"),
    ({"breaks": [2400, "B"]}, "^supply.breaks: 2 are at 2400 m. Keep one.$"),
    ({"breaks": 2400}, "breaks must be a list"),
    ({"max_voltage": 819}, "max_voltage, 819 V, is below supply.voltage, 820 V"),
    ({"voltage": "1.5 kV", "max_voltage": 1.8}, 'is below .*Did you mean "1.8 kV"'),
    ({"voltage": 0}, "supply.voltage must be above 0"),
    ({"voltage": "820 A"}, "supply.voltage must be a voltage"),
    ({"max_voltage": math.inf}, "max_voltage must be a finite number"),
    ({"resistance": 0}, "supply.resistance must be above 0"),
    ({"resistance": math.nan}, "supply.resistance must be a finite number"),
    ({"resistance": "0.015 ohm"}, "must be a resistance per length"),
    ({"resistance": "0,015 ohm/km"}, "no comma"),
    (at(0, resistance=0), "substation number 1: resistance must be above 0"),
    (at(0, resistance="1 ohm/km", name="{N}\x1b"), r'"{N}\\x1b": resistance must be a resistance,'),
    (at(math.inf), "position must be a finite number"),
    (at("2 s"), "position must be a length"),
    (at("b"), r'position .* no point "b". Did you mean "B"\?$'),
    (at(0, reversible="yes"), "reversible must be true or false"),
    (at(0, reversable=True), 'substation number 1: .*Did you mean "reversible"'),
    (at(0, 5000, name="Mill"), 'supply.substations: 2 have the name "Mill"'),
    ({"max_volts": 900}, 'supply: there is no key "max_volts". Did you mean "max_voltage"'),
]


@pytest.mark.parametrize(("supply", "words"), FAULTS, ids=[each[1] for each in FAULTS])
def test_a_fault_in_the_supply_is_named(supply, words):
    with pytest.raises(railax.ScenarioError, match=words):
        railax.load(supplied(supply))


@pytest.mark.parametrize(
    ("tariff", "words"),
    [
        ({"energy": -0.1}, "tariff.energy must be at least 0"),
        ({"demand": -1}, "tariff.demand must be at least 0"),
        ({"co2": -1}, "tariff.co2 must be at least 0"),
        ({"days": 0}, "tariff.days must be above 0"),
        ({"days": 367}, "tariff.days must be at most 366"),
        ({"energy": math.nan}, "tariff.energy must be a finite number"),
        ({"energy": "12 ct"}, 'price of each kWh, as a plain number, not the text "12 ct"'),
        ({"CO2": 0.7}, 'Did you mean "co2"'),
    ],
)
def test_a_fault_in_the_tariff_is_named(tariff, words):
    with pytest.raises(railax.ScenarioError, match=words):
        railax.load(supplied(tariff=tariff))


@pytest.mark.parametrize(("kept", "dropped"), [("supply", "tariff"), ("tariff", "supply")])
def test_a_supply_or_a_tariff_needs_masses(kept, dropped):
    data = supplied(tariff={"energy": 0.1})
    del data["stock"]["emu"]["mass"], data[dropped]
    with pytest.raises(railax.ScenarioError, match=f'"emu": mass is missing, but a {kept} needs'):
        railax.load(data)


def test_a_fault_in_the_line_does_not_make_one_of_each_named_substation():
    data = supplied(at("A", "C"))
    data["line"]["points"][1]["position"] = "far"
    with pytest.raises(railax.ScenarioError, match=r'^point "B": position [^\n]*$'):
        railax.load(data)


SLIPS = [
    ({"resistance": 0.015}, '15 ohms per km.*Did you mean "0.015 ohm/km"'),
    ({"resistance": 15}, 'Did you mean "15 mohm/km"'),
    ({"resistance": "1.5e-5 ohm/km"}, 'too little .*Did you mean "0.015 ohm/km"'),
    (at(0, 5000, resistance=12), 'at 0 m, 5000 m .* at most 14 kW. Did you mean "12 mohm"'),
    (at(0, resistance=12, name="Mill"), 'at "Mill" is too much'),
    ({"voltage": 25, "max_voltage": 29}, 'Did you mean "25 kV", and "29 kV" for max_voltage'),
    ({"voltage": 1.5, "max_voltage": 1800}, r'Did you mean "1.5 kV"\?'),
    ({"voltage": "820 kV", "max_voltage": "900 kV"}, 'Did you mean "820 V"'),
    ({"max_voltage": 9000}, "max_voltage is 9000 V"),
    (at(0, 2.4, 5.001), 'substations: .*Did you mean "5.001 km"'),
    (at(0, 2, 28), 'substations: .*Did you mean "28 km"'),
    ({"breaks": [2.85]}, 'breaks: .*Did you mean "2.85 km"'),
    (at(40e3, 45e3), "even the nearest, at 40000 m, is 35 km from the line"),
    (at(0, "2400 km"), "one, at 2400000 m, is 2395 km from the line"),
]


@pytest.mark.parametrize(("supply", "words"), SLIPS, ids=[each[1] for each in SLIPS])
def test_a_slip_in_the_supply_gets_one_warning_that_names_it(supply, words):
    with pytest.warns(railax.RailaxWarning, match=words) as caught:
        railax.load(supplied(supply))
    assert [each.filename for each in caught] == [__file__]


def test_kilometres_are_noticed_on_a_line_that_starts_far_from_zero():
    with pytest.warns(railax.RailaxWarning, match='Did you mean "305 km"') as caught:
        railax.load(supplied(at(300, 305), points=(300e3, 305e3)))
    assert len(caught) == 1


def test_grams_of_co2_get_a_warning():
    with pytest.warns(railax.RailaxWarning, match=r"Did you mean 700 g\? That is 0.7"):
        railax.load(supplied(tariff={"co2": 700}))


@pytest.mark.parametrize(
    "supply",
    [
        {"max_voltage": 820},
        {"resistance": 1e-12},
        {"voltage": 600, "max_voltage": 720, "resistance": "0.2 ohm/km"} | at(0, resistance=0.1),
        {"voltage": "25 kV", "max_voltage": "29 kV", "resistance": 4e-4} | at(45e3, resistance=8),
        at(0),
        at(0, 0, 5001),
        at(-2000, 7000),
        at(*range(0, 28001, 2000)),
        {"breaks": [0, 5000]},
        {"breaks": [-3000, -1000, 5001, 9000]},
        at(0, 3000) | {"breaks": [3000]},
    ],
)
def test_a_realistic_supply_loads_with_no_warning_and_is_in_range(supply):
    assert is_in_range(railax.load(supplied(supply)))


def test_an_edited_supply_is_checked_as_a_file_is():
    scenario = railax.load(supplied())

    def edited(**changes):
        return dataclasses.replace(scenario, supply=dataclasses.replace(scenario.supply, **changes))

    with pytest.raises(railax.ScenarioError, match="from 1000 m to 2000 m has no substation"):
        railax.validate(edited(breaks=(2000, 1000)))
    with pytest.warns(railax.RailaxWarning, match="0.015 ohm/km"):
        railax.validate(edited(resistance=0.015))


def test_a_variant_keeps_the_supply_and_the_tariff():
    scenario = railax.load(supplied({"breaks": [3000]}, {"energy": 0.1}))
    variant = vary(scenario, power=1.1)
    assert (variant.supply, variant.tariff) == (scenario.supply, scenario.tariff)


def test_a_retimed_and_rounded_scenario_is_saved_with_both(command, few_shapes):
    data = cases.pair() | {"supply": supplied(at(0, 5000, 10000, 15000))["supply"], "tariff": {}}
    data["stock"]["emu"]["mass"] = 50e3
    command("solve", data, "--nearest", "--retime", "--whole-seconds", "--save", "retimed.toml")
    given, saved = railax.load(data), railax.load("retimed.toml")
    assert (saved.supply, saved.tariff) == (given.supply, given.tariff)
