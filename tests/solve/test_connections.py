"""Connections, and units that work one train after another."""

import json
import math

import equinox as eqx
import jax
import pytest
from pytest import approx

import cases
import level_odes
import railax
from traffic import audit_connections, audit_traffic

BLOCKING = {"rule": "blocking-time", "setup": 10, "release": 5}
UNIT = {"arriving": "T1", "departing": "T2", "same_unit": True}


def out_and_back(minimum=120, **tables):
    """The two runs are alike, so the best turn-round splits the spare time evenly."""
    out = {"times": {"A": 0}, "windows": {"B": [0, 700]}}
    back = {"origin": "B", "destination": "A", "times": {"A": 700}, "windows": {"B": [0, 700]}}
    connections = [UNIT | {"minimum": minimum}]
    return cases.line([0, 4000], out, back, connections=connections) | tables


def change_at_a_stop(minimum=100, **tables):
    """The first train would reach B after 285 s, and the second would leave it after 315 s."""
    down = {"times": {"A": 0, "C": 600}, "stops": {"B": 30}}
    up = {"origin": "C", "destination": "A", "times": {"C": 0, "A": 600}, "stops": {"B": 30}}
    change = {"arriving": "T1", "departing": "T2", "at": "B", "minimum": minimum}
    return cases.line([0, 4000, 8000], down, up, connections=[change]) | tables


def alone(seconds):
    return railax.solve(railax.load(cases.line([0, 4000], {"duration": seconds}))).cost


def published(arrives=300, leaves=400):
    data = out_and_back()
    data["trains"][0] |= {"times": {"A": 0, "B": arrives}, "windows": {}}
    data["trains"][1] |= {"times": {"B": leaves, "A": 700}, "windows": {}}
    return data


def test_a_turn_round_takes_its_time_from_both_runs():
    solution = railax.solve(railax.load(out_and_back()))
    assert solution.cost == approx(2 * alone(290), rel=1e-7)
    assert solution.trains[1].points[0].departure == approx(410, abs=1e-2)
    (found,) = solution.to_dict()["connections"]
    assert [found[key] for key in ("arriving", "departing", "at")] == ["T1", "T2", "B"]
    assert solution.to_pandas("connections").seconds.tolist() == approx([120], abs=1e-4)


def test_a_connection_at_a_stop_counts_from_the_arrival():
    solution = railax.solve(railax.load(change_at_a_stop()))
    assert solution.cost == approx(2 * alone(250) + 2 * alone(320), rel=1e-7)
    audit_connections(change_at_a_stop(), solution)


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("cell", [None, 200])
@pytest.mark.parametrize("tables", [{}, {"separation": BLOCKING}], ids=["alone", "blocking"])
@pytest.mark.parametrize("fleet", [out_and_back, change_at_a_stop])
def test_the_price_is_the_slope_of_the_cost_in_the_minimum(fleet, tables, cell):
    below, at, above = (
        railax.solve(railax.load(fleet(minimum, **tables)), cell=cell)
        for minimum in (99.9, 100, 100.1)
    )
    assert at.connections[0].price > 0.1
    assert at.connections[0].price == approx((above.cost - below.cost) / 0.2, rel=2e-3)


@pytest.mark.usefixtures("x64")
def test_the_derivative_by_the_minimum_is_the_slope_of_the_cost():
    scenario = railax.load(change_at_a_stop())

    def cost(minimum):
        return railax.energy(eqx.tree_at(lambda s: s.connections[0].minimum, scenario, minimum))

    below, above = (railax.solve(railax.load(change_at_a_stop(m))).cost for m in (99.9, 100.1))
    assert jax.grad(cost)(100.0) == approx((above - below) / 0.2, rel=1e-4)


@pytest.mark.usefixtures("x64")
@pytest.mark.slow
def test_a_train_with_no_clock_time_leaves_as_its_connection_allows():
    data = change_at_a_stop(separation=BLOCKING)
    data["trains"][1] |= {"times": {}, "duration": 600}
    scenario = railax.load(data)
    assert railax.solve(scenario).trains[1].points[1].departure == approx(385, abs=1e-2)
    assert railax.optimum(scenario).time("T2", 4000.0) == approx(385, abs=1e-2)


def test_check_reports_a_broken_connection_as_a_conflict(command):
    (conflict,) = railax.check(railax.load(published())).conflicts
    assert conflict == ("T1", "T2", "B", approx(100), 0, 120)
    out = command("check", published(), status=1)[1]
    assert ["T1", "T2", "B", "100.0", "120.0", "0.000", "no"] in map(str.split, out.splitlines())
    assert "1 of 1 connection is broken." in out
    command("check", published(leaves=420))


def test_a_connection_that_cannot_be_kept_is_named():
    with pytest.raises(
        railax.InfeasibleError, match=r'"T2" leaves "B" at least 120 s .* 20.00 s short'
    ):
        railax.solve(railax.load(published()))
    short = 2 * level_odes.flat_out(4000)[0] + 500 - 700
    with pytest.raises(railax.InfeasibleError, match=f"{short:.2f} s short"):
        railax.solve(railax.load(out_and_back(500)))


def test_nearest_shares_what_a_connection_lacks():
    moves = railax.nearest(railax.load(published())).moves
    assert moves == (("T1", "B", approx(-10, abs=1e-3)), ("T2", "B", approx(10, abs=1e-3)))


def test_rounding_keeps_a_connection_and_its_price():
    optimum = railax.solve(railax.load(change_at_a_stop(100.4)))
    rounded = railax.whole_seconds(optimum)
    down, up = (train.times["B"] for train in rounded.scenario.trains)
    assert up - (down - 30) == 101
    assert rounded.connections[0].price == optimum.connections[0].price > 0


def test_a_delay_is_passed_on():
    plan = railax.solve(railax.load(published(leaves=430)))
    new = railax.replan(plan, time=-60, delays={"T1": 900})
    arrives = 900 + level_odes.flat_out(4000)[0]
    assert new.solution.train("T2").points[0].departure == approx(arrives + 120, abs=0.01)
    later = railax.replan(new, time=arrives + 50).solution
    assert later.trains[0].points[0].departure == approx(arrives + 120, abs=0.01)
    assert later.connections[0].seconds == approx(120, abs=0.01)


def test_both_ways_of_running_a_day_wait_for_a_connection():
    plan = railax.solve(railax.load(published(leaves=420)))
    (day,) = railax.simulate_days(plan, days=1, delay_probability=1, mean_delay=6000, seed=1).days
    (first, second), least = (delay.seconds for delay in day.delays), level_odes.flat_out(4000)[0]
    assert first > 300
    leaves = first + least + 120 + second
    lateness = first + (first + least - 300) + (leaves - 420) + (leaves + least - 700)
    assert (day.replanning.lateness, day.flat_out.lateness) == approx((lateness,) * 2, abs=0.5)


def test_simulate_gives_the_chance_of_missing_a_connection(command):
    data = change_at_a_stop(10, separation=BLOCKING | {"cycle": 3600})
    result = json.loads(command("simulate", data, "--deviation", 30, "--json")[1])
    deviation = 30 * math.sqrt((285 + 315) / 600)
    (found,) = result["connections"]
    assert found["violation_probability"] == approx(
        math.erfc(20 / deviation / 2**0.5) / 2, abs=1e-3
    )
    assert "connections most often missed" in command("simulate", data)[1]


def test_spacing_out_and_compressing_keep_a_connection():
    scenario = railax.load(published() | {"separation": BLOCKING})
    assert railax.space_out(scenario).delays == approx((0, 20))
    data = cases.line([0, 4000], {"times": {"A": 0, "B": 300}}, separation=BLOCKING)
    data["trains"] += [
        {
            "name": "T2",
            "stock": "emu",
            "origin": "B",
            "destination": "A",
            "times": {"B": 420, "A": 720},
        },
        {"name": "T3", "stock": "emu", "times": {"A": 900, "B": 1200}},
    ]
    assert railax.capacity(railax.load(data)).occupation == approx(2 * 315)
    data["connections"] = [
        UNIT | {"minimum": 120},
        {"arriving": "T2", "departing": "T3", "minimum": 60},
    ]
    assert railax.capacity(railax.load(data)).occupation == approx(300 + 120 + 300 + 60 + 315)


def stands_at_c(*others, leaves=900, **unit):
    """One unit ends at C, which is inside the block from B to D, and later goes on from there."""
    first = {"destination": "C", "times": {"A": 0, "C": 300}}
    second = {"origin": "C", "times": {"C": leaves, "E": leaves + 300}}
    data = cases.line([0, 3000, 4000, 5000, 8000], first, second, *others, separation=BLOCKING)
    data["line"]["points"][2]["signal"] = False
    data["trains"].append(data["trains"].pop(1))
    return data | {"connections": [UNIT | unit]}


THROUGH = {"times": {"A": 330, "E": 800}}


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.filterwarnings("ignore:.*braking distance")
class TestUnderBlockingTimes:
    def test_a_unit_is_in_no_conflict_with_itself(self):
        data = stands_at_c(leaves=302)
        assert railax.check(railax.load(data)).separation == ()
        data["connections"][0]["same_unit"] = False
        assert railax.check(railax.load(data)).conflicts[0].gap == approx(2 - 15)

    def test_no_train_runs_through_a_standing_unit(self):
        checked = railax.check(railax.load(stands_at_c(THROUGH)))
        assert [gap[:3] for gap in checked.conflicts] == [("T1", "T3", "B")]
        assert checked.conflicts[0].gap == approx(330 - 10 - (900 + 5))
        with pytest.raises(railax.InfeasibleError, match='"T3" behind "T1"'):
            railax.solve(railax.load(stands_at_c(THROUGH)))

    def test_a_unit_in_a_siding_is_clear_of_the_line(self):
        data = stands_at_c(THROUGH, siding=True)
        audit_traffic(data, railax.solve(railax.load(data)))

    def test_a_standing_unit_holds_the_whole_of_a_single_track(self):
        opposing = {
            "origin": "E",
            "destination": "D",
            "duration": 300,
            "windows": {"E": [400, 2000]},
        }
        data = stands_at_c(opposing)
        data["line"]["single_track"] = [["A", "E"]]
        solution = railax.solve(railax.load(data))
        audit_traffic(data, solution)
        assert solution.train("T3").points[0].departure > 1200 + 15 - 1e-3
        data["trains"][1]["windows"]["E"] = [400, 500]
        with pytest.raises(railax.InfeasibleError, match="their unit stands on the line"):
            railax.solve(railax.load(data))

    def test_a_standing_unit_leaves_one_track_of_a_loop_free(self):
        data = stands_at_c(THROUGH)
        data["line"]["loops"] = [["B", "D"]]
        audit_traffic(data, railax.solve(railax.load(data)))

    def test_a_unit_that_turns_back_holds_the_track_that_it_came_in_on(self):
        data = stands_at_c({"duration": 470, "windows": {"A": [330, 2000]}})
        data["trains"][2] |= {"destination": "A", "times": {"C": 900, "A": 1200}}
        solution = railax.solve(railax.load(data))
        audit_traffic(data, solution)
        assert solution.train("T3").points[0].departure > 900 + 15 - 1e-3
        new = railax.replan(solution, time=500, delays={"T2": 2000}).solution
        assert new.train("T3").points[0].departure == approx(2900 + 15, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"arriving": "t1"}, 'from "t1" to "T2": there is no train "t1". Did you mean "T1"'),
        ({"at": "Z"}, 'there is no point "Z"'),
        ({"departing": "T1"}, "cannot connect with itself"),
        ({"at": "A"}, '"T1" neither stops nor ends at "A"'),
        ({"at": "A"}, '"T2" neither stops nor starts at "A"'),
        ({"same_unit": True}, 'but "T1" ends at "C" and "T2" starts at "C"'),
        ({"siding": True}, "siding has no effect without same_unit"),
        ({"minimum": -1}, r"connections\[0\].minimum must be at least 0"),
        ({"minimun": 1}, 'Did you mean "minimum"'),
    ],
    ids=str,
)
def test_a_bad_connection_is_refused_with_its_cause(changes, message):
    data = change_at_a_stop()
    data["connections"][0] |= changes
    with pytest.raises(railax.ScenarioError, match=message):
        railax.load(data)


def test_a_unit_cannot_go_on_as_two_trains():
    data = out_and_back()
    data["trains"].append(data["trains"][1] | {"name": "T3"})
    data["connections"].append(UNIT | {"departing": "T3"})
    with pytest.raises(railax.ScenarioError, match='the unit of "T1" goes on as 2 trains'):
        railax.load(data)


@pytest.mark.parametrize("name", ["saved.toml", "saved.json"])
def test_connections_are_saved(name, tmp_path):
    scenario = railax.load(stands_at_c(siding=False, minimum="4 min"))
    railax.save(scenario, tmp_path / name)
    assert railax.load(tmp_path / name).connections == (
        railax.types.Connection("T1", "T2", "C", 240.0, same_unit=True, siding=False),
    )
