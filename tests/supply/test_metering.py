"""A solution's figures at the meter, against reference cases and an audit of its profiles."""

import json
import re

import numpy as np
import pytest
from pytest import approx

import cases
import circuit
import railax
from railax._railway.units import JOULES_PER_KWH
from railax._validation.data import to_data
from shuttles import TARIFF, reference, shuttle, solved

pytestmark = pytest.mark.usefixtures("few_shapes")

ENERGIES = "drawn_kwh", "returned_kwh", "losses_kwh", "burnt_kwh"


@pytest.mark.parametrize("case", cases.read("supply"), ids=lambda case: case["name"])
def test_the_reference_cases(case):
    solution, expected = solved(case["scenario"]), case["supply"]
    found, near = solution.supply, 0.005 * expected["drawn_kwh"]
    assert solution.energy_kwh == approx(case["energy_kwh"], abs=near)
    for key in ENERGIES:
        assert getattr(found, key) == approx(expected[key], abs=near), key
    assert found.peak_kw == approx(expected["peak_kw"], rel=0.03)
    assert found.lowest_voltage == approx(expected["lowest_voltage"], rel=0.01)
    circuit.audit(solution, tolerance=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("line", ["metro", "main line"])
def test_the_default_mesh_gives_the_peak_of_a_fine_one(line):
    """On the main line the peak is a burst of a few seconds, which a long cell would spread out."""
    data = shuttle(0, 37)
    if line == "main line":
        data = to_data(railax.example("hill-line"), as_clock=False)
        places = np.linspace(0, data["line"]["points"][-1]["position"], 5).tolist()
        substations = [{"position": x, "resistance": 0.05} for x in places]
        data["supply"] = {"voltage": 3300, "max_voltage": 3800, "resistance": 3e-5}
        data["supply"]["substations"] = substations
    coarse, fine = (solved(data, cell=cell).supply for cell in (None, 5))
    assert coarse.peak_kw == approx(fine.peak_kw, rel=0.03)
    for key in ENERGIES:
        assert getattr(coarse, key) == approx(getattr(fine, key), abs=0.005 * fine.drawn_kwh)


VARIANTS = {
    "gradients": {"line": {"gradients": [[0, 12], [700, -25], [1800, 5]]}},
    "neutral sections": {"line": {"neutral_sections": [[300, 380], [1180, 1230]]}},
    "friction": {"metro": {"braking_force": 0.5, "braking_power": 6.0, "friction_force": 0.5}},
    "curves": {
        "metro": {
            "traction_curve": [[0, 1.1], [8, 1.1], [14, 0.8], [22, 0.45]],
            "braking_curve": [[0, 0.1], [3, 0.9], [12, 0.9], [22, 0.5]],
            "friction_force": 0.4,
        }
    },
    "moving ends": {"train": {"speeds": {"A": 12, "C": 9}}},
    "free end": {"train": {"speeds": {"C": "free"}}},
    "no auxiliaries": {"metro": {"auxiliary_power": 0}},
    "no regeneration": {"metro": {"regeneration": 0}},
    "no headroom": {"supply": {"max_voltage": 820}},
}


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


OWN_PROGRAM = "curves", "free end", "no regeneration"


@pytest.mark.parametrize(
    "variant", [*(each for each in VARIANTS if each not in OWN_PROGRAM), *slow(*OWN_PROGRAM)]
)
def test_each_kind_of_run_agrees_with_the_audit(variant):
    data = shuttle(0.4, 61.7)
    parts = data | data["stock"] | {"train": data["trains"][0]}
    for part, changes in VARIANTS[variant].items():
        parts[part].update(changes)
    circuit.audit(solved(data))


def test_trains_may_start_before_time_zero_with_idle_seconds_between_them():
    circuit.audit(solved(shuttle(-1000.5, 300)))


def cyclic(cycle, repeats=None):
    """Two trains that repeat, or else that many repeats of them written out."""
    if repeats is None:
        return shuttle(10, 47, separation={"cycle": cycle})
    return shuttle(*(start + k * cycle for k in range(repeats) for start in (10, 47)))


@pytest.mark.parametrize("cycle", [260, 90, 90.5])
def test_a_cycle_is_the_middle_of_the_same_service_written_out(cycle):
    """The trains take 202 s. Seconds that are not whole sample a peak a little differently."""
    once = railax.check(railax.load(cyclic(cycle)))
    circuit.audit(once)
    many = railax.check(railax.load(cyclic(cycle, 5)))
    loads, is_whole = circuit.Loads.of(many), cycle == round(cycle)
    state = loads.on(many.scenario.supply)
    middle = (loads.time >= 250) & (loads.time < 250 + 2 * cycle)
    drawn, found = state.supplied[middle].sum(axis=1), once.supply
    close, near = (1e-4, 1e-4) if is_whole else (2e-3, 0.03)
    assert found.drawn_kwh == approx(drawn.sum() / 2 / JOULES_PER_KWH, rel=close)
    burnt = state.burnt[middle].sum() / 2 / JOULES_PER_KWH
    assert found.burnt_kwh == approx(burnt, abs=close * found.drawn_kwh)
    assert found.peak_kw == approx(drawn.max() / 1000, rel=near)
    for_ever = np.tile(drawn, 10)
    demand = max(for_ever[k : k + 900].mean() for k in range(len(drawn)))
    assert found.demand_kw == approx(demand / 1000, rel=close)


@pytest.mark.parametrize(
    ("time", "delays"),
    [
        pytest.param(-50, {"T1": 20}, id="none has started"),
        pytest.param(20.5, {"T0": 5}, id="one has not started"),
        pytest.param(105.3, {"T0": 4, "T1": 10}, id="one stands at a stop"),
        pytest.param(215, {}, id="one has finished"),
    ],
)
def test_a_replan_counts_what_is_still_ahead(time, delays):
    plan = solved(shuttle(0, 37))
    rest = railax.replan(plan, time=time, delays=delays).solution
    circuit.audit(rest, since=time)
    assert rest.to_pandas("supply").time[0] == max(np.floor(time), 0)


def test_a_replan_of_a_service_that_repeats_does_not_repeat():
    rest = railax.replan(solved(cyclic(400)), time=60).solution
    alone = railax.replan(solved(shuttle(10, 47)), time=60).solution
    assert rest.supply.demand_kw == approx(circuit.audit(alone, since=60)["demand_kw"], rel=1e-3)


def test_nothing_is_drawn_once_every_train_has_finished():
    rest = railax.replan(solved(shuttle(0, 37, tariff=TARIFF)), time=500).solution
    result = json.loads(json.dumps(rest.to_dict(), allow_nan=False))
    assert [result["supply"][key] for key in (*ENERGIES, "peak_kw")] == approx([0] * 5, abs=1e-20)
    assert result["supply"]["lowest_voltage"] == 820
    assert result["bill"]["total"] == 0


def assert_bill(bill, kwh, demand_kw, metered_at):
    energy, demand = 0.12 * 300 * kwh, 90 * demand_kw
    expected = {"energy": energy, "demand": demand, "total": energy + demand, "co2_kg": 210 * kwh}
    found = bill.to_dict()
    assert found.pop("metered_at") == metered_at
    assert found == approx(expected, rel=1e-3)


def test_the_bill_is_for_what_is_drawn_and_credits_nothing_that_is_returned():
    data = shuttle(0, 37, 1500, tariff=TARIFF)
    data["supply"]["substations"][0]["reversible"] = True
    solution = solved(data)
    expected = circuit.audit(solution)
    assert expected["returned_kwh"] > 0.1 * expected["drawn_kwh"]
    assert_bill(solution.bill, expected["drawn_kwh"], expected["demand_kw"], "substations")
    first_two = solved(data | {"trains": data["trains"][:2]}).supply
    assert solution.supply.demand_kw == approx(4 * first_two.drawn_kwh)  # in a quarter of an hour


def test_a_tariff_runs_all_year_and_charges_only_what_it_names():
    solution = solved(shuttle(0, 37, tariff={"energy": 2}))
    total = 2 * 365 * solution.supply.drawn_kwh
    assert list(solution.bill.to_dict().values())[:4] == approx([total, 0, total, 0])
    assert solved(shuttle(0, 37)).bill is None


@pytest.mark.parametrize("engine", ["grid", *slow("exact", "constant-speed")])
def test_without_a_supply_the_bill_is_for_the_trains_net_power(engine):
    data = shuttle(0, 37, 800, tariff=TARIFF)
    del data["supply"]
    if engine != "grid":
        for key in "regeneration", "max_speed":
            del data["stock"]["metro"][key]
    solution = solved(data, model="constant-speed" if engine == "constant-speed" else "realistic")
    assert (solution.solver.engine, solution.supply) == (engine, None)
    loads = circuit.Loads.of(solution)
    kwh, demand_kw = loads.power.sum() / JOULES_PER_KWH, loads.demand_kw(loads.power.sum(axis=1))
    assert_bill(solution.bill, kwh, demand_kw, "trains")


@pytest.mark.slow
def test_the_constant_speed_model_has_a_supply_too():
    data = shuttle(0, 37)
    for key in "regeneration", "max_speed":
        del data["stock"]["metro"][key]
    circuit.audit(solved(data, model="constant-speed"))


def weak(ohms_a_metre):
    """Two trains, of which the second sets out at 08:01 from the end that has no substation."""
    data = shuttle(28_800, 28_860)
    data["trains"][0]["times"] = {"A": "08:00:00", "B": "08:02:01", "C": "08:03:22"}
    data["supply"] |= {"resistance": ohms_a_metre, "substations": data["supply"]["substations"][:1]}
    solution = solved(data)
    loads = circuit.Loads.of(solution)
    return solution, loads, loads.on(solution.scenario.supply)


def on_the_clock(seconds):
    return f"{seconds // 3600:02.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:02.0f}"


def test_a_collapse_is_an_error_that_names_the_time_and_the_trains():
    solution, loads, state = weak(4e-5)
    first = state.is_solved.argmin()
    (where,) = loads.position[first][loads.power[first] > 1e6]
    for read in lambda: solution.supply, solution.to_dict, lambda: solution.to_pandas("supply"):
        with pytest.raises(railax.InfeasibleError) as caught:
            read()
    message = str(caught.value)
    assert f"at {on_the_clock(loads.time[first])}," in message
    assert f'through: "T1" at {where:.0f} m, near "C", takes' in message
    assert f"fails in {(~state.is_solved).sum()} seconds" in message


def test_a_low_voltage_gets_one_warning_with_the_time_and_the_place():
    solution, loads, state = weak(2.2e-5)
    second, column = np.unravel_index(state.voltage.argmin(), state.voltage.shape)
    words = (
        f"at {on_the_clock(loads.time[second])} the voltage falls to {state.voltage.min():.0f} V "
        f'for "T1" at {loads.position[second, column]:.0f} m, near "C". It is under two thirds of '
        f"820 V for {(state.voltage.min(axis=1) < 820 * 2 / 3).sum()} seconds"
    )
    with pytest.warns(railax.RailaxWarning, match=re.escape(words)) as caught:
        _ = solution.supply, solution.to_dict()
    assert len(caught) == 1


def test_the_figures_are_plain_data():
    data = reference("one-reversible") | {"tariff": TARIFF}
    data["supply"]["substations"][2]["name"] = "Middle"
    solution = solved(data)
    result = solution.to_dict()
    assert json.loads(json.dumps(result, allow_nan=False)) == result
    others = "receptivity", "peak_kw", "demand_kw", "lowest_voltage", "substations"
    assert list(result["supply"]) == [*ENERGIES, *others]
    places = [(each["name"], each["position"]) for each in result["supply"]["substations"]]
    assert places == [(None, 0), (None, 5000), ("Middle", 2400)]
    assert result["bill"]["total"] == solution.bill.total


def test_the_table_has_each_second():
    solution = solved(shuttle(0, 37, 300))
    table, loads = solution.to_pandas("supply"), circuit.Loads.of(solution)
    state = loads.on(solution.scenario.supply)
    assert list(table) == ["time", "drawn", "returned", "losses", "burnt", "lowest_voltage"]
    assert table.time.tolist() == list(range(502))
    expected = np.c_[state.supplied.sum(axis=1), 0 * state.lost, state.lost, state.burnt]
    assert table.to_numpy()[:, 1:5] == approx(expected, abs=1e-3 * expected.max())
    is_idle = (table.time >= 239) & (table.time < 300)
    assert table.lowest_voltage.isna().tolist() == is_idle.tolist()
    assert table.lowest_voltage[~is_idle].tolist() == approx(
        state.voltage.min(axis=1)[~is_idle], rel=1e-3
    )


def test_there_is_no_table_without_a_supply():
    data = shuttle(0, 37)
    del data["supply"]
    with pytest.raises(railax.ScenarioError, match="no supply"):
        solved(data).to_pandas("supply")
