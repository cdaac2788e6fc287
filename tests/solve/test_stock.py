"""Stock as data sheets give it."""

import copy

import equinox as eqx
import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import cases
import railax
from arrays import approx
from audit import audit_gaps
from phase_driver import Driver
from track_audit import audit, audit_accounts

STOCK = {case["name"]: case for case in cases.read("stock")}


def reference(name):
    data = copy.deepcopy(STOCK[name]["scenario"])
    return data, *data["stock"].values(), *data["trains"]


def solve(data):
    return railax.solve(railax.load(data))


@pytest.mark.parametrize("name", STOCK)
@pytest.mark.slow
def test_each_stock_case_has_its_reference_energy_and_keeps_time(name):
    solution = solve(STOCK[name]["scenario"])
    assert solution.energy_kwh == approx(STOCK[name]["energy_kwh"], rel=STOCK[name]["tolerance"])
    (audit if solution.solver.engine == "grid" else audit_accounts)(solution)
    assert np.abs(Driver(solution).lateness()).max() < 2


@pytest.mark.slow
def test_a_curve_of_hundreds_of_rows_is_the_force_and_power_that_it_tabulates():
    data = cases.line([0, 6000], {"duration": 260})
    exact, stock = solve(data).specific_energy, data["stock"]["emu"]
    force, power = stock.pop("traction_force"), stock.pop("traction_power")
    stock["traction_curve"] = [[v, min(force, power / v)] for v in np.linspace(0.1, 30, 600)]
    assert solve(data).specific_energy == approx(exact, rel=1e-4)


def with_auxiliaries(*trains, **tables):
    data = cases.line([0, 4000, 10000, 15000], *trains, **tables)
    data["stock"]["emu"] |= {"mass": 150e3, "auxiliary_power": 120e3}
    return data


def test_auxiliaries_add_their_power_to_the_price_of_time():
    data = with_auxiliaries({"times": {"A": 0, "D": 700}, "stops": {"B": 30}})
    dear = solve(data)
    del data["stock"]["emu"]["auxiliary_power"]
    cheap, rate = solve(data), 120e3 / (150e3 * dear.scenario.stock["emu"].rotating_mass_factor)
    assert dear.specific_energy == approx(cheap.specific_energy, rel=1e-8)
    assert dear.cost - cheap.cost == approx(700 * rate)
    changes = [a - b for a, b in zip(*(s.to_pandas()["price"] for s in (dear, cheap)), strict=True)]
    assert changes == approx([-rate, 0, 0, rate], abs=1e-6)


def test_auxiliaries_choose_the_arrival_at_which_a_second_saves_what_it_costs():
    solution = solve(with_auxiliaries({"times": {"A": 0}, "windows": {"D": [0, 3000]}}))
    arrival = solution.trains[0].points[-1].arrival
    costs = [solve(with_auxiliaries({"duration": arrival + d})).cost for d in (-1, 0, 1)]
    assert costs[1] == approx(solution.cost, rel=1e-8)
    assert min(costs) == costs[1]


def two_trains():
    """With every key of a data sheet, and a gap that binds."""
    trains = {"times": {"A": 0, "D": 800}, "stops": {"B": 30}}, {"times": {"A": 610, "D": 1400}}
    data = with_auxiliaries(trains[0], trains[1] | {"speeds": {"D": "free"}})
    data["line"]["points"] = [p | {"position": p["position"] / 3} for p in data["line"]["points"]]
    for train in data["trains"]:
        train["times"] = {name: time / 2 for name, time in train["times"].items()}
    data["line"] |= {"gradients": [[0, 6], [2000, -8]], "neutral_sections": [[300, 450]]}
    data["stock"]["emu"] |= {
        "traction_curve": [[0, 0.7], [8, 0.7], [8, 0.5], [20, 0.3]],
        "length": 200,
        "spread_mass": True,
        "speed_limits": [[0, 16]],
    }
    return data | {"separation": {"buffer": 13}}


def test_a_fleet_with_every_key_is_separated_and_priced():
    data = two_trains()
    solution = solve(data)
    for index in range(2):
        audit(solution, index)
    audit_gaps(data, solution.to_dict())
    assert solution.trains[1].points[-1].speed > 1
    more, less = (solve(data | {"separation": {"buffer": b}}).cost for b in (13.1, 12.9))
    assert more > less
    assert sum(gap.price for gap in solution.separation) == approx((more - less) / 0.2, rel=1e-3)


@pytest.mark.usefixtures("x64")
@pytest.mark.slow
def test_derivatives_by_the_data_sheet_match_finite_differences():
    scenario = railax.load(two_trains())
    gradient = jax.grad(railax.energy)(scenario)
    for number in (
        lambda s: s.trains[1].times["D"],
        lambda s: s.stock["emu"].auxiliary_power,
        lambda s: s.stock["emu"].traction_curve[2][1],
    ):
        step = 1e-4 * number(scenario)
        more, less = (
            railax.solve(eqx.tree_at(number, scenario, number(scenario) + d)).cost
            for d in (step, -step)
        )
        assert number(gradient) == approx((more - less) / (2 * step), rel=2e-3)


def test_a_variant_of_the_power_scales_a_curve():
    from railax._studies.sweep import vary

    data = cases.line([0, 6000], {"duration": 260})
    plain = railax.solve(vary(railax.load(data), power=0.8)).cost
    stock = data["stock"]["emu"]
    force, power = stock.pop("traction_force"), stock.pop("traction_power")
    stock["traction_curve"] = [[power / force, force]]
    assert railax.solve(vary(railax.load(data), power=0.8)).cost == approx(plain, rel=1e-4)


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize(
    ("gradients", "error"), [([], 1e-4), ([[0, 1e-9]], 1e-3)], ids=["exact", "grid"]
)
def test_a_stock_with_power_and_no_limit_on_force_runs_as_quadrature_says(gradients, error):
    data = cases.line([0, 4000], {"duration": 300})
    data["line"]["gradients"] = gradients
    data["stock"]["emu"] = {"traction_power": 6, "braking_power": 6, "resistance": [0.01, 0, 4e-5]}
    scenario = railax.load(data)

    def power(sign):
        return lambda v: 1 / (6 / v - sign * (0.01 + 4e-5 * v * v))

    def up_and_down(peak, weight):
        return sum(quad(lambda v, s=s: weight(v) * power(s)(v), 0, peak)[0] for s in (1, -1))

    peak = brentq(lambda v: up_and_down(v, lambda v: v) - 4000, 1, 45)
    (leg,) = railax.running_times(scenario).legs
    assert leg.minimum == approx(up_and_down(peak, lambda v: 1), rel=3 * error)

    exact = railax.solve(railax.load(data | {"line": data["line"] | {"gradients": []}}))
    # The force is infinite at rest, so these phases are integrated over the speed.
    powering, *_, braking = exact.trains[0].phases
    for phase, sign in (powering, 1), (braking, -1):
        speeds = sorted((phase.start_speed, phase.end_speed))
        metres = quad(lambda v, sign=sign: v * power(sign)(v), *speeds)[0]
        assert phase.end - phase.start == approx(metres, rel=error)
    assert railax.solve(scenario).cost == approx(exact.cost, rel=error)
