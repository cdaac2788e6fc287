"""The figures of `optimum`, against those of `solve` and against closed forms."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cases
import railax
import slopes
from arrays import approx

pytestmark = pytest.mark.usefixtures("x64", "few_shapes")
ENGINES = pytest.mark.parametrize("name", ["level", "real track"])


@ENGINES
def test_the_cost_the_energy_and_the_profiles_are_those_of_solve(name):
    scenario = slopes.load(name)
    best, solution = railax.optimum(scenario), railax.solve(scenario)
    assert best.converged
    assert (best.cost, best.energy_kwh) == approx((solution.cost, solution.energy_kwh), rel=1e-7)
    for train in scenario.trains:
        profile = solution.profile(train.name, 50.0)
        leaves = np.append(np.diff(profile.position) != 0, True)  # at a stop, not its arrival
        position, time, speed, force = (column[leaves] for column in profile)
        assert np.asarray(best.time(train.name, position)) == approx(time, abs=2e-3)
        assert np.asarray(best.speed(train.name, position)) == approx(speed, abs=2e-3)
        inside = position % 50 == 0  # the other samples lie on the jumps in force
        inside &= ~np.isin(position, [0, 1450, 1600, 2100, 2900, 4300, 6600, 7400, 9000])
        found = np.asarray(best.force(train.name, position[inside]))
        assert np.quantile(np.abs(found - force[inside]), 0.95) < 1e-4


@ENGINES
def test_the_power_adds_up_to_each_trains_energy(name):
    scenario = slopes.load(name)
    best = railax.optimum(scenario)
    for run in railax.solve(scenario).trains:
        times = np.linspace(run.points[0].departure - 10, run.points[-1].arrival + 10, 16_384)
        watts = np.asarray(best.power(run.name, times))
        assert np.trapezoid(watts, times) / 3.6e6 == approx(run.energy_kwh.total, rel=2e-3)
        assert watts[[0, -1]].tolist() == [0, 0]
        assert (watts.min() < -1e5) == (name == "real track")


@ENGINES
def test_a_standing_train_draws_only_its_auxiliary_power(name):
    best = railax.optimum(slopes.load(name))
    leaves = best.time("T1", 4300.0)
    assert best.speed("T1", 4300.0) == 0
    assert np.asarray(best.power("T1", leaves - np.array([30.0, 1.0]))) == approx([40e3, 40e3])


def test_the_level_engine_is_exact_at_any_position():
    """The first phase is full power from rest, which an ODE solver can follow."""
    stock = slopes.STOCK
    r0, r1, r2 = stock["resistance"]

    def change(_, state):
        v = state[1]
        traction = min(stock["traction_force"], stock["traction_power"] / max(v, 1e-9))
        return v, traction - r0 - r1 * v - r2 * v * v

    times = np.array([0.01, 3.0, 17.0, 41.0])
    position, speed = solve_ivp(change, (0, 41), [0, 0], t_eval=times, rtol=1e-12, atol=1e-14).y
    best = railax.optimum(slopes.load("level"))
    assert np.asarray(best.time("T1", position)) == approx(times, rel=1e-8)
    assert np.asarray(best.speed("T1", position)) == approx(speed, rel=1e-8)
    wheel = np.minimum(stock["traction_force"] * speed, stock["traction_power"])
    weight = stock["mass"] * stock["rotating_mass_factor"] / stock["efficiency"]
    assert np.asarray(best.power("T1", times)) == approx(weight * wheel + 40e3, rel=1e-8)


@ENGINES
@pytest.mark.slow
def test_the_slope_of_the_time_by_the_position_is_the_pace(name):
    best = railax.optimum(slopes.load(name))
    position = slopes.POSITIONS
    pace = jax.jvp(lambda x: best.time("T1", x), (position,), (np.ones(4),))[1]
    assert np.asarray(pace * best.speed("T1", position)) == approx(np.ones(4), rel=1e-6)


@ENGINES
@pytest.mark.slow
def test_every_slope_is_finite_where_a_train_is_at_rest(name):
    def at_rest(scenario):
        best, places = railax.optimum(scenario), np.array([0.0, 4300.0, 9000.0])
        return (best.time("T1", places) + best.speed("T1", places)).sum()

    gradient = jax.grad(at_rest)(slopes.load(name))
    assert np.isfinite(jax.tree.leaves(gradient)).all()
    assert gradient.trains[0].times["A"] + gradient.trains[0].times["E"] > 2


def test_samples_keep_their_shape_and_are_nan_off_the_run():
    best = railax.optimum(slopes.load("level"))
    assert best.speed(-1, np.full((2, 3), 500.0)).shape == (2, 3)
    assert (best.time("T1", 500).shape, best.time("T1", []).shape) == ((), (0,))
    with jax.debug_nans(False):
        assert np.isnan(best.time("T1", [-1.0, 9001.0, np.nan])).all()
    with pytest.raises(railax.ScenarioError, match='no train "T9"'):
        best.speed("T9", 0.0)
    assert repr(best).startswith("<DifferentiableOptimum: 2 trains, ")


@pytest.mark.slow
def test_without_masses_the_energy_and_the_power_are_nan_but_not_the_slopes():
    scenario = railax.load(cases.pair())
    with jax.debug_nans(False):
        best = railax.optimum(scenario)
        assert np.isnan([best.energy_kwh, best.power("T1", 10.0)]).all()
        by_times = jax.grad(lambda t: railax.optimum(scenario, t).cost)(scenario.prescribed_times)
    assert np.asarray(by_times) == approx(railax.energy_gradient(scenario), rel=1e-6)


@pytest.mark.slow
def test_an_impossible_timetable_has_only_nan():
    scenario = slopes.load("level")
    times = scenario.prescribed_times - np.array([0.0, 300.0, 0.0])
    with jax.debug_nans(False):
        best = railax.optimum(scenario, times)
        samples = [getattr(best, name)("T1", 50.0) for name in ("time", "speed", "force", "power")]
        slope = jax.grad(lambda t: railax.optimum(scenario, t).speed("T1", 50.0))(times).tolist()
    assert not best.converged
    assert np.isnan([best.cost, best.energy_kwh, *samples, *slope]).all()


@pytest.mark.parametrize("tied", [0, 1, 2])
@pytest.mark.slow
def test_trains_with_no_clock_time_are_closed_up_as_solve_has_them(tied):
    trains = [{"duration": 800.0 + 20 * k} for k in range(3)]
    trains[tied] |= {"times": {"A": 5000}}
    data = cases.line([0, 4000, 10000, 15000], *trains, separation={"buffer": 40})
    scenario = railax.load(data)

    def departures(buffer):
        edited = dataclasses.replace(scenario, separation=railax.types.Separation(buffer))
        best = railax.optimum(edited)
        return jax.numpy.stack([best.time(k, 0.0) for k in range(3)])

    found, slope = jax.jvp(departures, (40.0,), (1.0,))
    expected = [run.points[0].departure for run in railax.solve(scenario).trains]
    assert np.asarray(found) == approx(expected, abs=1e-3)
    assert np.asarray(slope) == approx(np.arange(3.0) - tied, abs=1e-6)


def test_trains_that_cross_keep_the_order_that_solve_chooses():
    scenario = railax.load(cases.traffic("crossing"))
    best = railax.optimum(scenario)
    for run in railax.solve(scenario).trains:
        position, departure = np.array([(p.position, p.departure) for p in run.points]).T
        assert np.asarray(best.time(run.name, position)) == approx(departure, abs=1e-2)
