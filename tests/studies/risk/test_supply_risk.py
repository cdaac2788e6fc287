"""The energy and the peak under timing errors, against trials made from the profiles alone."""

import dataclasses
import json
import types

import numpy as np
import pytest
from pytest import approx

import circuit
import railax
from railax._runtime.progress import listening
from railax._solution.details import details
from railax._studies.supply_risk import _Legs
from shuttles import TARIFF, shuttle, solved

pytestmark = pytest.mark.usefixtures("few_shapes")

KEYS = "drawn_kwh", "returned_kwh", "losses_kwh", "burnt_kwh", "peak_kw", "demand_kw"
# For each of a shuttle's two directions: when its legs start and end, from its departure.
LEGS = np.array([[[0, 96], [121, 202]], [[0, 81], [106, 202]]])


def moved(plan, shifts):
    """A stand-in for a plan of shuttles, with each leg of each train so many seconds later."""
    profiles, runs = [], []
    for k, (first, second) in enumerate(shifts):
        profile = plan.profile(k % len(plan.trains), 1.0)
        leaves = plan.trains[k % len(plan.trains)].points[1].departure
        time = profile.time + np.where(profile.time < leaves - 1, first, second)
        profiles.append(profile._replace(time=time))
        origin = plan.trains[k % len(plan.trains)].points[0]
        runs.append(types.SimpleNamespace(points=[origin._replace(departure=time[0])]))
    trains = plan.scenario.trains * (len(shifts) // len(plan.trains))
    scenario = types.SimpleNamespace(**vars(plan.scenario) | {"trains": trains})
    return types.SimpleNamespace(scenario=scenario, trains=runs, profile=lambda k, _: profiles[k])


def shifts_by_hand(draws, theta, errors="accumulate"):
    """The shifts of the shuttles' legs, for normal draws by train and leg. The dwell is 25 s."""
    legs = LEGS[np.arange(len(draws)) % 2]
    middle = legs.mean(axis=2)
    if errors == "accumulate":
        error = (theta * np.sqrt(np.diff(middle, prepend=0)) * draws).cumsum(axis=1)
    else:
        error = theta * np.sqrt(middle - legs[..., 0]) * draws
    return np.c_[error[:, 0], np.maximum(error[:, 1], error[:, 0] - 25)]


def assert_trials(found, planned, trials):
    for key in KEYS:
        values = np.array([each[key] for each in trials])
        expected = planned[key], values.mean(), values.std(), np.percentile(values, 95)
        near = 1e-3 * planned["drawn_kwh" if key.endswith("kwh") else key]
        assert dataclasses.astuple(getattr(found, key)) == approx(expected, abs=near), key


@pytest.mark.parametrize("errors", ["accumulate", "reset"])
def test_the_trials_are_those_of_the_profiles_moved_by_the_same_draws(errors):
    data = shuttle(0, 70, 150, tariff=TARIFF)
    data["supply"]["substations"][1]["reversible"] = True
    plan, theta = solved(data), np.array([3.0, 0.5, 2.0])
    found = railax.simulate(plan, theta=theta, trials=9, seed=4, errors=errors).supply
    draws = np.random.default_rng(4).standard_normal((9, 3, 2))
    shifts = np.array([shifts_by_hand(each, theta[:, None], errors) for each in draws])
    assert np.isclose(np.diff(shifts), -25).any()  # some leg has to wait for the one before it
    trials = [circuit.Loads.of(moved(plan, each)).figures(plan.scenario.supply) for each in shifts]
    assert (found.trials, found.collapse_probability) == (9, 0)
    assert_trials(found, circuit.audit(plan), trials)
    bills = [0.12 * 300 * each["drawn_kwh"] + 90 * each["demand_kw"] for each in trials]
    assert (found.bill.planned, found.bill.mean) == approx((plan.bill.total, np.mean(bills)), 1e-4)


def test_the_repeats_that_run_together_have_errors_of_their_own():
    """Three cycles of 90 s cover a journey of 202 s."""
    plan = railax.check(railax.load(shuttle(10, 47, separation={"cycle": 90})))
    found, trials = railax.simulate(plan, theta=1, trials=6).supply, []
    for draws in np.random.default_rng(0).standard_normal((6, 6, 2)):
        trial = moved(plan, shifts_by_hand(draws, 1) + np.repeat([0, 90, 180], 2)[:, None])
        trial.scenario.separation = types.SimpleNamespace(cycle=270)
        figures = circuit.Loads.of(trial).figures(plan.scenario.supply)
        trials.append({key: figures[key] / (3 if key.endswith("kwh") else 1) for key in KEYS})
    assert_trials(found, circuit.audit(plan), trials)


def test_legs_with_no_timing_point_between_them_share_an_error():
    data = shuttle(0)
    del data["trains"][0]["times"]["B"]
    risk = railax.simulate(solved(data), theta=0.5, trials=3, errors="reset")
    plan, stop = details(risk.solution), risk.solution.trains[0].points[1]
    legs = _Legs.of(plan, plan.metering.fleet, np.array([0.5]), np.array([0, 2]))
    first, second = stop.arrival / 2, (stop.departure + 202) / 2
    shifts = legs.shifts(np.eye(2))  # whose product with itself is the covariance
    assert shifts.T @ shifts == approx(0.25 * np.array([[first, first], [first, second]]))
    assert risk.supply == railax.simulate(risk.solution, theta=0.5, trials=3).supply


@pytest.mark.parametrize("cycle", [None, 400, 90, 90.5])
def test_no_errors_give_the_planned_figures(cycle):
    tables = {"tariff": TARIFF} | ({"separation": {"cycle": cycle}} if cycle else {})
    plan = railax.check(railax.load(shuttle(10, 47, **tables)))
    found = railax.simulate(plan, deviation=0, trials=3).supply
    for key, planned in [*((k, getattr(plan.supply, k)) for k in KEYS), ("bill", plan.bill.total)]:
        expected = approx((planned, planned, 0, planned), rel=1e-9, abs=1e-9)
        assert dataclasses.astuple(getattr(found, key)) == expected, key


def test_in_a_replan_the_past_and_a_leg_under_way_have_no_error():
    plan = solved(shuttle(0, 37))
    on_last_legs = railax.replan(plan, time=150).solution
    found = railax.simulate(on_last_legs, theta=5, trials=5).supply
    assert (found.drawn_kwh.mean, found.peak_kw.standard_deviation) == (found.drawn_kwh.planned, 0)
    finished = railax.simulate(railax.replan(plan, time=500).solution, theta=5, trials=5)
    assert (finished.supply.trials, finished.supply.peak_kw.percentile_95) == (5, 0)

    # The first train stands at its stop until 121 s. The second reaches its own at 118 s.
    rest = details(railax.replan(plan, time=111).solution)
    legs = _Legs.of(rest, rest.metering.fleet, np.ones(2), rest.passages.first)
    late = [161.5 - 111, 0, (143 + 239) / 2 - 111]
    assert (legs.shifts(np.eye(3)) ** 2).sum(axis=0) == approx(late, abs=0.01)
    assert legs.shifts(np.full(3, -50.0)) == approx([111 - 121, 0, -25], abs=0.01)
    assert legs.move(np.array([7.0, 0, 3])).start.tolist() == [111, 111]


def weak(*departures):
    """A supply that can start one train at a time, and not two."""
    data = shuttle(*departures)
    data["supply"]["substations"] = [{"position": 1200, "resistance": 0.04}]
    data["supply"]["resistance"] = 1e-6
    return data


def test_trials_that_collapse_are_counted_and_left_out(command):
    plan = solved(weak(0, 40))
    found, carried = railax.simulate(plan, theta=3, trials=20).supply, []
    for draws in np.random.default_rng(0).standard_normal((20, 2, 2)):
        loads = circuit.Loads.of(moved(plan, shifts_by_hand(draws, 3)))
        if loads.on(plan.scenario.supply).is_solved.all():
            carried.append(loads.figures(plan.scenario.supply))
    assert 0 < found.collapse_probability == (20 - len(carried)) / 20 < 1
    assert_trials(found, circuit.audit(plan), carried)
    out = command("simulate", weak(0, 40), "--deviation", 3 * 202**0.5, "--trials", 20)[1]
    assert f"collapses in {20 - len(carried)} of the 20 trials, which the table omits" in out


def test_there_are_no_statistics_if_every_trial_collapses(command):
    plan = solved(weak(0, 40))
    risks = (railax.simulate(plan, deviation=40, trials=1, seed=seed) for seed in range(50))
    seed, risk = next((k, r) for k, r in enumerate(risks) if r.supply.collapse_probability)
    peak = json.loads(json.dumps(risk.to_dict(), allow_nan=False))["supply"]["peak_kw"]
    assert list(peak.values()) == [plan.supply.peak_kw, None, None, None]
    assert repr(risk.supply) == "<SupplyRisk: a collapse in each of 1 trial>"
    out = command("simulate", weak(0, 40), "--deviation", 40, "--trials", 1, "--seed", seed)[1]
    assert "collapses in every trial" in out


def test_a_plan_that_collapses_is_an_error_only_once_the_supply_is_read():
    risk = railax.simulate(solved(weak(0, 0)), theta=1)
    with pytest.raises(railax.InfeasibleError, match="cannot carry the trains"):
        risk.to_dict()


def test_a_supply_with_no_gaps_is_simulated_and_no_gap_is_spoken_of(command):
    data = shuttle(0, 37, tariff=TARIFF)
    risk = railax.simulate(solved(data), deviation=10, trials=8, errors="reset")
    options = "--deviation", 10, "--trials", 8, "--errors", "reset"
    result = json.loads(
        command("simulate", data, *options, "--json")[1], parse_constant=pytest.fail
    )
    assert result == risk.to_dict()
    keys = "violation_probability", "mean", "standard_deviation", "gaps"
    assert [result[key] for key in keys] == [0, None, None, []]
    assert (risk.smallest.size, risk.closed_form, risk.culprits) == (0, None, [])
    assert risk.paths(0, count=2).time.shape[0] == 2

    out, peak = command("simulate", data, *options)[1], result["supply"]["peak_kw"]
    assert not any(word in out.lower() for word in ("gap", "violation", "collapse"))
    rows = {line.split("  ")[0]: line.split()[-4:] for line in out.splitlines()}
    assert rows["Peak (kW)"] == [f"{value:,.0f}" for value in peak.values()]
    assert {"The supply, in 8 trials", "Drawn (kWh)", "Yearly bill"} <= rows.keys()


def test_what_needs_gaps_still_refuses_a_plan_with_none():
    data = shuttle(0, 37)
    with pytest.raises(railax.ScenarioError, match="no gaps"):
        railax.simulate(solved(data), theta=1, points=["B"])
    with pytest.raises(railax.ScenarioError, match="no gaps"):
        railax.smallest_buffer(railax.load(data | {"separation": {}}), 0.05, theta=1)
    with pytest.raises(railax.ScenarioError, match="no gaps"):
        railax.plot.smallest_gap(railax.simulate(solved(data), theta=1))
    del data["supply"]
    with pytest.raises(railax.ScenarioError, match="no gaps"):
        railax.simulate(solved(data), theta=1)


def test_a_supply_leaves_the_gaps_figures_as_they_are():
    data = shuttle(0, 37, 215, separation={})
    result = railax.simulate(solved(data), deviation=20, trials=8).to_dict()
    del data["supply"]
    without = railax.simulate(solved(data), deviation=20, trials=8)
    assert without.supply is None
    assert result.pop("supply")["bill"] is None
    assert result == without.to_dict()


def test_a_retiming_stands_for_its_solution():
    retiming = railax.retime(railax.load(shuttle(0, 37)), max_shift=10)
    risk = railax.simulate(retiming, theta=1, trials=2)
    assert risk.solution is retiming.solution
    assert risk.supply.drawn_kwh.planned == retiming.solution.supply.drawn_kwh


def test_at_most_a_hundred_trials_solve_the_network_and_progress_is_shown():
    risk, said = railax.simulate(solved(shuttle(0)), theta=1), []
    with listening(lambda _, detail: said.append(detail)):
        assert (risk.trials, risk.supply.trials) == (10_000, 100)
    assert "99 of 100 trials done" in said


@pytest.mark.slow
@pytest.mark.parametrize(("seconds", "trials"), [(100_000, 10), (150_000, 8)])
def test_a_long_day_has_fewer_trials(seconds, trials):
    """The trials have room for 30 million loads, and each second here has 30."""
    data = shuttle(0, seconds - 202)
    data["supply"]["substations"] = [{"position": 80 * k, "resistance": 0.1} for k in range(29)]
    assert railax.simulate(solved(data), theta=1).supply.trials == trials
