"""Single instants of a supply, against closed forms and against an independent solve."""

import dataclasses

import jax
import numpy as np
import pytest
from pytest import approx

import circuit
from railax._railway.supply import Substation, Supply
from railax._supply.network import Network, solve_network
from random_circuits import NODES, random_instants

VOLTS, HIGHEST, OHMS_A_METRE, INNER = 800.0, 900.0, 2e-5, 0.015


def supply_of(*positions, reversible=False, **changes):
    substations = tuple(Substation(float(x), INNER, reversible) for x in positions)
    return dataclasses.replace(Supply(VOLTS, HIGHEST, OHMS_A_METRE, substations), **changes)


def by_railax(supply, position, power):
    """Solve as `circuit.solve` does, with idle trains added so that one executable serves."""
    position, power = np.atleast_2d(np.asarray(position, float), np.asarray(power, float))
    network, count, trains = Network.of(supply), len(supply.substations), power.shape[1]
    idle = (0, 0), (0, -(count + trains) % NODES)
    flows = solve_network(
        network, network.nodes(np.pad(position, idle, "edge"), np.pad(power, idle))
    )
    assert all(np.isfinite(each).all() for each in flows)
    voltage, lost = flows.voltage[:, count : count + trains], flows.lost
    lost = np.where(flows.failed > 0, np.nan, lost)
    return circuit.State(voltage, flows.supplied[:, :count], flows.burnt, lost)


@pytest.fixture(params=[by_railax, circuit.solve], ids=["railax", "audit"])
def solve(request):
    """Solve one instant. The closed forms hold the independent solve to account too."""
    return lambda *arguments: circuit.State._make(each[0] for each in request.param(*arguments))


def behind(ohms, power, volts=VOLTS):
    """The higher root of v (volts - v) / ohms = power."""
    return volts / 2 + np.sqrt(volts**2 / 4 - ohms * power)


def assert_state(state, voltage, supplied, burnt, lost):
    assert state.voltage == approx(voltage, rel=1e-9)
    assert [*state.supplied, state.burnt, state.lost] == approx([*supplied, burnt, lost], abs=0.01)


@pytest.mark.parametrize("position", [0, 1500, -700])
def test_one_train_on_one_substation(solve, position):
    ohms = INNER + OHMS_A_METRE * abs(position)
    volts = behind(ohms, 2e6)
    current = 2e6 / volts
    state = solve(supply_of(0), [position], [2e6])
    assert_state(state, [volts], [VOLTS * current], 0, ohms * current**2)


def test_two_substations_share_a_train_by_their_conductances(solve):
    paths = 1 / (INNER + OHMS_A_METRE * np.array([1500, 500]))
    volts = behind(1 / paths.sum(), 3e6)
    currents = paths * (VOLTS - volts)
    state = solve(supply_of(2000, 0), [500], [3e6])
    assert_state(state, [volts], VOLTS * currents, 0, currents**2 @ (1 / paths))


def test_the_instant_that_the_docs_work_out_by_hand():
    network = Network.of(Supply(800.0, 900.0, 2e-5, (Substation(0.0, 0.02),)))
    nodes = network.nodes(np.array([[1000.0, 6000.0]]), np.array([[1326e3, -2000e3]]))
    flows = solve_network(network, nodes)
    assert flows.voltage[0, 1:] == approx([780, 900])
    assert [flows.supplied.sum(), *flows.lost, *flows.burnt] == approx([400e3, 154e3, 920e3])


@pytest.mark.parametrize(("position", "fed_by"), [(999, 0), (1000, 1)])
def test_a_break_leaves_a_train_one_substation(solve, position, fed_by):
    volts = behind(INNER + OHMS_A_METRE * abs(position - 2000 * fed_by), 1e6)
    state = solve(supply_of(0, 2000, breaks=(1000.0,)), [position], [1e6])
    assert state.voltage == approx([volts], rel=1e-9)
    assert state.supplied == approx(np.eye(2)[fed_by] * VOLTS * 1e6 / volts, abs=0.01)


@pytest.mark.parametrize("power", [2e6, 1e-3])
def test_a_train_that_brakes_alone_on_rectifiers_burns_it_all(solve, power):
    state = solve(supply_of(0, 2000), [500], [-power])
    assert_state(state, [HIGHEST], [0, 0], power, 0)
    assert state.burnt == approx(power, rel=1e-9)


def test_a_reversible_substation_takes_back_what_it_can(solve):
    supply, ohms = supply_of(0, reversible=True), INNER + OHMS_A_METRE * 1000
    volts = behind(ohms, -1e6)
    current = 1e6 / volts
    assert_state(solve(supply, [1000], [-1e6]), [volts], [-VOLTS * current], 0, ohms * current**2)
    most = (HIGHEST - VOLTS) / ohms
    state = solve(supply, [1000], [-4e6])
    assert_state(state, [HIGHEST], [-VOLTS * most], 4e6 - HIGHEST * most, ohms * most**2)


def test_a_part_with_no_load_is_at_the_no_load_voltage(solve):
    state = solve(supply_of(0, 2000, breaks=(1000.0,)), [500, 1500], [0, -1e6])
    assert_state(state, [VOLTS, HIGHEST], [0, 0], 1e6, 0)
    assert not state.supplied.any()


@pytest.mark.parametrize("margin", [1e-2, 1e-5])
def test_the_limit_of_power_transfer(solve, margin):
    ohms = INNER + OHMS_A_METRE * 1500
    most = VOLTS**2 / (4 * ohms)
    inside = solve(supply_of(0), [1500], [most * (1 - margin)])
    assert inside.is_solved
    assert inside.voltage == approx([VOLTS / 2 * (1 + margin**0.5)], rel=1e-7)
    assert not solve(supply_of(0), [1500], [most * (1 + margin)]).is_solved


def test_of_two_stable_roots_the_higher_is_found(solve):
    """At 900 V the braking covers the losses, and at 800 V it does not, so a rectifier conducts."""
    ohms, motoring = OHMS_A_METRE * 2000, 2e6
    high, low = (behind(ohms, motoring, volts) for volts in (HIGHEST, VOLTS))
    needed = HIGHEST * motoring / high
    braking = needed + 100
    assert braking < VOLTS * motoring / low
    state = solve(supply_of(0), [0, 2000], [-braking, motoring])
    assert_state(state, [HIGHEST, high], [0], 100, needed - motoring)
    short = solve(supply_of(0), [0, 2000], [100 - needed, motoring])
    assert short.voltage[0] < VOLTS
    assert short.burnt == 0


def assert_agrees(supply, position, power):
    """Hold railax to the independent solve, and return how many instants have a solution."""
    found, expected = by_railax(supply, position, power), circuit.solve(supply, position, power)
    solved = expected.is_solved
    np.testing.assert_array_equal(found.is_solved, solved)
    np.testing.assert_allclose(found.voltage[solved], expected.voltage[solved], rtol=1e-6)
    watts, others = (np.c_[s.supplied, s.burnt, s.lost][solved] for s in (found, expected))
    # The last term is the rounding of a substation's current, which shows with next to no load.
    allowed = 1e-6 * np.abs(power[solved]).sum(axis=1) + 1e-9 * supply.voltage**2
    assert (np.abs(watts - others).max(axis=1) <= allowed).all()
    balance = found.supplied.sum(axis=1) - found.burnt - found.lost - power.sum(axis=1)
    assert (np.abs(balance[solved]) <= allowed).all()
    return solved.sum()


def test_ten_thousand_random_instants_have_their_highest_roots():
    solved = [
        assert_agrees(*random_instants(np.random.default_rng(seed), "ordinary", 150))
        for seed in range(80)
    ]
    assert 10_000 < sum(solved) < 80 * 150


@pytest.mark.parametrize("kind", ["collapse", "balance"])
@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 10), marks=pytest.mark.slow)])
def test_random_instants_near_a_limit(kind, seeds):
    solved = [assert_agrees(*random_instants(np.random.default_rng(s), kind, 40)) for s in seeds]
    assert sum(solved) > 20 * len(seeds)
    assert kind != "collapse" or sum(solved) < 35 * len(seeds)


def test_an_instant_does_not_depend_on_those_beside_it():
    supply, position, power = random_instants(np.random.default_rng(5), "ordinary", 1200)
    together = by_railax(supply, position, 5 * power)
    some = by_railax(supply, position[::-7], 5 * power[::-7])
    assert not some.is_solved.all()
    for each, alone in zip(together, some, strict=True):
        np.testing.assert_allclose(each[::-7], alone, rtol=1e-12)


def test_a_collapse_leaves_the_lowest_voltage_at_the_train_that_causes_it():
    state = by_railax(supply_of(0, 2000), [100, 5000, 1900], [3e6, 2.5e6, 1e6])
    assert not state.is_solved
    assert 0 < state.voltage[0, 1] < VOLTS / 10 < state.voltage[0, [0, 2]].min()


@pytest.mark.slow
def test_the_derivatives_are_those_of_the_independent_solve(x64):
    """The instants have a rectifier that is off, a train that burns, no load and a collapse."""
    position = np.array([[300.0, 1700.0]] * 4)
    power = np.array([[2e6, -1e6], [1e6, -3e6], [0, 0], [5e7, 0]])

    def moved(by):
        substations = Substation(0.0, INNER * (1 + by)), Substation(2000 - 90 * by, INNER)
        supply = Supply(VOLTS + 20 * by, HIGHEST - 30 * by, OHMS_A_METRE * (1 + by), substations)
        return supply, position + 50 * by, power * (1 + by / 3)

    def total(by):
        supply, *trains = moved(by)
        network = Network.of(supply)
        flows = solve_network(network, network.nodes(*trains))
        return flows.supplied.sum() + 2 * flows.burnt.sum() + 3 * flows.lost.sum()

    def expected(by):
        state = circuit.solve(*moved(by))
        return np.nansum(state.supplied.sum(axis=1) + 2 * state.burnt + 3 * state.lost)

    below, at, above = map(expected, (-1e-3, 0, 1e-3))
    slope, curvature = jax.jit(lambda by: jax.jvp(jax.grad(total), (by,), (1.0,)))(0.0)
    assert float(slope) == approx((above - below) / 2e-3, rel=1e-6)
    assert float(curvature) == approx((above - 2 * at + below) / 1e-6, rel=1e-4)
