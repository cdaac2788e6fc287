import itertools
import math

import pytest
from pytest import approx
from scipy.optimize import brentq

import cases
import railax
from ordinary_driver import ordinary_work
from physics import Physics
from random_track import track_run

TRACTION, BRAKING, R0, R2 = 0.8, 0.9, 0.02, 5e-5


def level_line(*trains, **stock):
    data = cases.line([0, 3000, 8000], *trains)
    forces = {"traction_force": TRACTION, "traction_power": 40, "braking_force": BRAKING}
    data["stock"]["emu"] = forces | {"resistance": [R0, 0, R2]} | stock
    return data


def powering(low, high):
    """The seconds and the metres, under a constant force against r0 + r2 v²."""
    top = math.sqrt((TRACTION - R0) / R2)
    seconds = (math.atanh(high / top) - math.atanh(low / top)) / (R2 * top)
    return seconds, math.log((top**2 - low**2) / (top**2 - high**2)) / (2 * R2)


def braking(high, low):
    scale = math.sqrt((BRAKING + R0) / R2)
    seconds = (math.atan(high / scale) - math.atan(low / scale)) / (R2 * scale)
    return seconds, math.log((scale**2 + high**2) / (scale**2 + low**2)) / (2 * R2)


def closed_form(metres, seconds, regeneration=0.0, start=0.0, end=0.0):
    def run(ceiling):
        taken, held, work = 0.0, metres, 0.0
        for before, after in (start, ceiling), (ceiling, end):
            time, distance = (powering if after > before else braking)(before, after)
            taken, held = taken + time, held - distance
            work += distance * (TRACTION if after > before else -regeneration * BRAKING)
        return taken + held / ceiling, work + held * (R0 + R2 * ceiling**2)

    return run(brentq(lambda v: run(v)[0] - seconds, 1, 40))[1]


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize(
    ("regeneration", "cell"), [(0, None), (0, 100), (0.6, None)], ids=["exact", "cell", "grid"]
)
def test_level_track_agrees_with_the_closed_form(regeneration, cell):
    train = {"times": {"A": 0, "B": 230, "C": 520}, "stops": {"B": 30}}
    data = level_line(train, **({"regeneration": regeneration} if regeneration else {}))
    solution = railax.solve(railax.load(data), cell=cell)
    expected = closed_form(3000, 200, regeneration) + closed_form(5000, 290, regeneration)
    ordinary = railax.baseline(solution)
    assert ordinary.specific_energy == approx(expected, rel=1e-6)
    assert ordinary.saving == approx(1 - solution.cost / expected, abs=1e-6)
    assert ordinary.energy_kwh is None


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("speeds", [{"A": 30}, {"C": 28}, {"A": 5, "C": 6}], ids=str)
def test_a_given_speed_above_the_ceiling_is_left_or_reached_flat_out(speeds):
    solution = railax.solve(railax.load(level_line({"duration": 480, "speeds": speeds})))
    expected = closed_form(8000, 480, start=speeds.get("A", 0), end=speeds.get("C", 0))
    assert railax.baseline(solution).specific_energy == approx(expected, rel=1e-3)


def test_a_time_at_a_pass_is_ignored_and_each_train_counts_by_its_mass():
    first = {"times": {"A": 0, "B": 140, "C": 420}}
    data = level_line(first, {"duration": 500, "stock": "heavy"}, mass=100e3, efficiency=0.8)
    data["stock"]["heavy"] = data["stock"]["emu"] | {"mass": 300e3, "auxiliary_power": 72e3}
    solution = railax.solve(railax.load(data))
    joules = (100e3 * closed_form(8000, 420) + 300e3 * closed_form(8000, 500)) / 0.8 + 72e3 * 500
    ordinary = railax.baseline(solution)
    assert ordinary.energy_kwh == approx(joules / 3.6e6, rel=1e-6)
    assert ordinary.saving == approx(1 - solution.energy_kwh / ordinary.energy_kwh)


def test_in_the_constant_speed_model_each_leg_has_one_speed():
    data = level_line({"times": {"A": 0, "B": 100, "C": 400}})
    solution = railax.solve(railax.load(data), model="constant-speed")
    assert railax.baseline(solution).specific_energy == approx(8000 * (R0 + R2 * 20**2))


SLOW = "slack", "erratic", "momentum", "curves", "deceleration", "spread", "stock-limits", "neutral"


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize(
    "kind", ["steep", *(pytest.param(kind, marks=pytest.mark.slow) for kind in SLOW)]
)
@pytest.mark.filterwarnings("ignore:.*wants a stop there")
def test_real_track_agrees_with_an_integration(kind):
    scenario = railax.load(track_run(0, kind)[0])
    solution, (train,) = railax.solve(scenario), scenario.trains
    places = train.origin, *train.stops, train.destination
    calls = [point for point in solution.trains[0].points if point.name in places]
    expected = sum(
        ordinary_work(Physics.of(scenario), a.position, b.position, b.arrival - a.departure)
        for a, b in itertools.pairwise(calls)
    )
    assert railax.baseline(solution).specific_energy == approx(expected, rel=1e-3)


def test_a_re_plan_or_a_scenario_is_refused():
    solution = railax.solve(railax.example("glasgow-edinburgh"))
    with pytest.raises(railax.ScenarioError, match="baseline needs whole runs"):
        railax.baseline(railax.replan(solution, time=100).solution)
    with pytest.raises(railax.ScenarioError, match="Solve it first"):
        railax.baseline(solution.scenario)
