"""The supply of `optimum`, against that of `solve` and its finite differences."""

import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest
from pytest import approx

import railax

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("x64", "few_shapes")]

FIGURES = "drawn_kwh", "returned_kwh", "losses_kwh", "burnt_kwh", "peak_kw", "demand_kw"


def pair(**changes):
    """One train sets out as another brakes, at times that are not on whole seconds."""
    points = [{"name": name, "position": x} for name, x in (("A", 0), ("S", 700), ("B", 1500))]
    stock = {"mass": 150e3, "traction_force": 1.0, "traction_power": 11.0, "braking_force": 1.0}
    stock |= {"regeneration": 0.75, "auxiliary_power": 5e4, "resistance": [0.015, 4e-4, 1e-4]}
    substations = [
        {"position": 0, "resistance": 0.015},
        {"position": -4000, "resistance": 0.03, "reversible": True, "name": "Far"},
    ]
    supply = {"voltage": 800, "max_voltage": 900, "resistance": 2e-5, "substations": substations}
    trains = [
        {"name": "T0", "stock": "metro", "times": {"A": 10.3, "B": 125.7}},
        {"name": "T1", "stock": "metro", "times": {"A": 118.4, "B": 231.2}},
    ]
    data = {"line": {"points": points}, "stock": {"metro": stock}, "trains": trains}
    return railax.load(data | {"supply": supply} | changes)


def figures(result):
    supply = result.supply
    own = [getattr(supply, name) for name in (*FIGURES, "receptivity", "lowest_voltage")]
    return [*own, *(each.drawn_kwh for each in supply.substations)]


@pytest.mark.parametrize("cycle", [None, 180.5])
def test_the_figures_are_those_of_solve(cycle):
    scenario = pair() if cycle is None else pair(separation={"cycle": cycle, "active": []})
    found, expected = railax.optimum(scenario), railax.solve(scenario)
    assert figures(found) == approx(figures(expected), rel=1e-6)
    assert min(figures(expected)) > 0.1
    assert found.supply.substations[1].name == "Far"
    assert railax.optimum(dataclasses.replace(scenario, supply=None)).supply is None


def test_the_slopes_by_the_timetable_the_stock_and_the_supply_are_those_of_solve():
    def numbers(scenario):
        stock, supply = scenario.stock["metro"], scenario.supply
        times = scenario.trains[0].times["B"], scenario.trains[1].times["A"]
        near, far = supply.substations
        network = supply.voltage, supply.max_voltage, supply.resistance
        return *times, stock.mass, stock.regeneration, *network, near.resistance, far.position

    scenario = pair()
    given = np.array(numbers(scenario))

    def edited(factors):
        return eqx.tree_at(numbers, scenario, tuple(given * factors))

    def at_the_meter(factors):
        return jax.numpy.stack(figures(railax.optimum(edited(factors))))

    def by_solve(factors):
        return np.array(figures(railax.solve(jax.tree.map(float, edited(factors)))))

    ones, step = np.ones(len(given)), 1e-5
    steps = [by_solve(ones + step * e) - by_solve(ones - step * e) for e in np.eye(len(given))]
    expected, scale = np.transpose(steps) / (2 * step), by_solve(ones)[:, None]
    assert np.abs(expected / scale).max(axis=0).min() > 0.1
    for jacobian in jax.jacfwd(at_the_meter), jax.jit(jax.jacrev(at_the_meter)):
        assert np.asarray(jacobian(ones)) / scale == approx(expected / scale, rel=1e-2, abs=2e-3)


def test_a_batch_has_each_timetables_figures_and_nan_for_one_that_cannot_be_worked_out():
    scenario = pair()
    later = np.array([0, 0, 1.0, 1.0])
    batch = scenario.prescribed_times[None] + np.array([0, 250, 5000])[:, None] * later[None]
    with jax.debug_nans(False):
        inside = jax.jit(jax.vmap(lambda t: railax.optimum(scenario, t).supply.drawn_kwh))(batch)
        outside = jax.vmap(lambda t: railax.optimum(scenario, t))(batch).supply.drawn_kwh
    alone = [float(railax.optimum(scenario, times).supply.drawn_kwh) for times in batch]
    assert alone[0] < alone[1] == approx(alone[2])
    for found in map(np.asarray, (inside, outside)):
        assert found[:2].tolist() == approx(alone[:2], rel=1e-6)
        assert np.isnan(found[2])


def test_a_supply_that_cannot_carry_the_trains_gives_nan():
    weak = eqx.tree_at(lambda s: s.supply.resistance, pair(), 2e-3)
    weak = eqx.tree_at(lambda s: s.supply.substations[0].resistance, weak, 0.15)
    with jax.debug_nans(False):
        found = railax.optimum(weak)
        assert found.converged
        assert np.isnan(figures(found)).all()
