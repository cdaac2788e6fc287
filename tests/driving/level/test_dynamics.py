import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import cases
import level_odes
import railax
from railax._driving.forces import Forces
from railax._driving.level import dynamics
from railax._driving.level.potentials import Potentials
from railax._railway.stock import Stock
from railax._solve.answer import case_for
from random_runs import forces, random_stock, top_speed


def train_of(stock):
    return dynamics.Dynamics.of(law := Forces.of(stock), law.balancing_speeds())


CLASS_385 = train_of(Stock(**cases.CLASS_385))


def test_the_papers_train_has_its_known_top_speed_and_phase_lengths():
    thirty = CLASS_385.log_speed(np.array(30.0))
    braking = CLASS_385.log_speed(np.array(railax.braking_speed(CLASS_385.forces.davis, 30.0)))
    assert CLASS_385.top_speed == approx(44.60115, abs=1e-5)
    (other,) = railax.load(cases.fleet("glasgow-table-9-alternative")).stock.values()
    assert train_of(other).top_speed == approx(43.0421, abs=1e-4)
    assert dynamics.power(CLASS_385, 0 * thirty, thirty)[:2] == approx(
        (82.9128, 1626.110), rel=1e-6
    )
    coast = dynamics.coast(CLASS_385, braking, thirty)
    assert coast[:2] == approx([147.3348, 2857.282], rel=1e-6)


@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("mode", ["power", "coast", "brake"])
def test_potentials_agree_with_adaptive_quadrature(mode, seed):
    stock = random_stock(np.random.default_rng(seed))
    train, (resistance, traction, braking) = train_of(Stock(**stock)), forces(stock)
    force = {"power": traction, "coast": lambda v: 0, "brake": lambda v: -braking(v)}[mode]
    corners = (
        stock["traction_power"] / stock["traction_force"],
        stock.get("braking_power", np.inf) / stock["braking_force"],
    )
    assert train.top_speed == approx(top_speed(stock))

    def integral(weight, speed):
        inside = [corner for corner in corners if corner < speed]
        return quad(
            lambda v: weight(v) / abs(force(v) - resistance(v)),
            0,
            speed,
            points=inside,
            epsrel=1e-12,
            limit=200,
        )[0]

    for speed in train.top_speed * np.array([0.01, 0.4, 0.9, 0.9999]):
        weights = (lambda v: 1, lambda v: v, lambda v: v * abs(force(v)))
        expected = [integral(weight, speed) for weight in weights]
        assert getattr(dynamics, mode)(train, 0 * speed, train.log_speed(speed)) == approx(
            expected, rel=1e-8
        )


@pytest.mark.parametrize("mode", ["power", "coast", "brake"])
def test_slopes_are_the_derivatives_of_the_potentials(mode):
    potential, slope = getattr(dynamics, mode), getattr(dynamics, f"{mode}_slope")
    log_speed, step = np.array([0.05, 0.5, 2.0, 6.0]), 1e-5
    rise = np.array(potential(CLASS_385, log_speed - step, log_speed + step))
    assert np.array(slope(CLASS_385, log_speed)) == approx(rise / (2 * step), rel=1e-6)


@pytest.mark.parametrize("metres", [200.0, 2000.0, 30_000.0])
def test_the_tables_and_the_quadratures_give_the_same_flat_out_time(metres):
    case = case_for(railax.load(cases.line([0, metres], {"duration": 2000})))
    trains = dynamics.Dynamics.of(case.parameters.forces, case.parameters.balances)
    (table,) = Potentials.by_train(trains)
    seconds, _ = level_odes.flat_out(metres)
    assert case.fastest[-1] == approx(seconds, abs=1e-3)
    assert table.flat_out(0.0, np.array([metres])) == approx([case.fastest[-1]], abs=1e-5)
