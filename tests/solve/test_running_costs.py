import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cases
import railax
import slopes
from arrays import approx
from railax._driving.running_cost import RunningCost
from signalling import audit_profiles
from watching import compilations

REFERENCES = {case["name"]: case for case in cases.read("running-costs")}
FORMULAS = {
    "copper-losses": lambda x, t, v, traction, braking: 0.5 * traction**2,
    "brake-wear": lambda x, t, v, traction, braking: 0.6 * braking * v / 20,
    "dearer-later": lambda x, t, v, traction, braking: (
        0.4 * traction * (1 + jnp.tanh((t - 1150) / 30))
    ),
    "passengers-time": lambda x, t, v, traction, braking: 2.5 / v,
}
pytestmark = pytest.mark.usefixtures("few_shapes")


def cost_with(losses=0.0, wear=0.0, tariff=0.0, haste=0.0, peak=1150.0):
    """The reference cases' four costs in one formula, so that they share one compiled solver."""

    def cost(position, time, speed, traction, braking):
        dearer = tariff * traction * (1 + jnp.tanh((time - peak) / 30))
        return losses * traction**2 + wear * braking * speed + dearer + haste / speed

    return cost


WEIGHTS = {
    "copper-losses": {"losses": 0.5},
    "brake-wear": {"wear": 0.03},
    "dearer-later": {"tariff": 0.4},
    "passengers-time": {"haste": 2.5},
}


def one_run():
    return railax.load(REFERENCES["dearer-later"]["scenario"])


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.slow
def test_each_reference_case_has_its_cost_its_energy_and_its_arrival(name):
    case, cost = REFERENCES[name], cost_with(**WEIGHTS[name])
    assert cost(1.0, 1160.0, 9.0, 0.3, 0.2) == approx(FORMULAS[name](1.0, 1160.0, 9.0, 0.3, 0.2))
    solution = railax.solve(railax.load(case["scenario"]), running_cost=cost)
    found = solution.cost, solution.specific_energy, solution.trains[0].points[-1].arrival
    expected = case["cost"], case["specific_energy"], case["arrival"]
    assert found == approx(expected, rel=case["tolerance"])


def test_a_price_includes_what_a_later_start_adds_to_a_tariff():
    cost, scenario = cost_with(tariff=0.4, peak=1030.0), one_run()
    less, more = (
        railax.solve(
            eqx.tree_at(lambda s: s.trains[0].times["A"], scenario, t), running_cost=cost
        ).cost
        for t in (999.9, 1000.1)
    )
    first, last = railax.solve(scenario, running_cost=cost).trains[0].points
    assert first.price == approx((more - less) / 0.2, rel=1e-3)
    assert first.price + last.price > 0.5  # which is zero if no cost depends on the time


@pytest.mark.slow
def test_numbers_that_a_cost_closes_over_have_slopes_and_compile_nothing(x64):
    scenario = one_run()

    def figures(losses):
        best = railax.optimum(scenario, running_cost=cost_with(losses))
        return jnp.stack([best.cost, best.speed("T1", 3000.0)])

    def solved(losses):
        solution = railax.solve(scenario, running_cost=cost_with(losses))
        profile = solution.profile("T1", 1000.0)
        return np.array([solution.cost, profile.speed[profile.position == 3000].item()])

    value, _ = jax.jvp(figures, (0.5,), (1.0,))
    assert np.asarray(value) == approx(solved(0.5), rel=1e-6)
    with compilations() as compiled:
        # The speed has a kink wherever a cell changes its phase, so its slope is averaged.
        each = [jax.jvp(figures, (0.4955 + k / 1000,), (1.0,))[1] for k in range(10)]
        assert np.mean(each, axis=0) == approx((solved(0.505) - solved(0.495)) / 0.01, rel=1e-2)
    assert not compiled


@pytest.mark.slow
def test_in_a_fleet_each_train_has_its_own_cost_and_the_gaps_their_prices(x64):
    data = slopes.real_track()
    scenario, costs = railax.load(data), {"T2": cost_with(losses=2.0, wear=0.05)}
    solution = railax.solve(scenario, running_cost=costs)
    audit_profiles(data, solution)

    _, time, speed, force = solution.profile("T2", 1.0)
    per_second = costs["T2"](0.0, time, speed.clip(1e-9), force.clip(0), (-force).clip(0)) * speed
    weights = np.array([scenario.stock[train.stock].mass for train in scenario.trains])
    energy = solution.energy_kwh * 3.6e6 / (weights.mean() * 1.06 / 0.85)
    extra = np.trapezoid(per_second, time) * weights[1] / weights.mean()
    assert solution.cost - energy == approx(extra, rel=5e-3)

    def at_buffer(buffer):
        return eqx.tree_at(lambda s: s.separation.buffer, scenario, buffer)

    less, more = (railax.solve(at_buffer(b), running_cost=costs).cost for b in (11.95, 12.05))
    best, slope = jax.jvp(
        lambda b: railax.optimum(at_buffer(b), running_cost=costs), (12.0,), (1.0,)
    )
    assert sum(gap.price for gap in solution.separation) == approx((more - less) / 0.1, rel=1e-2)
    assert slope.cost == approx((more - less) / 0.1, rel=1e-2)
    assert (best.cost, best.energy_kwh) == approx((solution.cost, solution.energy_kwh), rel=1e-6)


@pytest.mark.slow
def test_trains_in_batches_keep_their_own_tariffs(pad):
    data = REFERENCES["dearer-later"]["scenario"]
    trains = [
        {"name": f"T{k}", "stock": "unit", "times": {"A": start, "B": start + 430}}
        for k, start in enumerate([0.0, 1000.0, 2000.0])
    ]
    cost = cost_with(tariff=0.4)
    alone = [
        railax.solve(railax.load(data | {"trains": [t]}), running_cost=cost).cost for t in trains
    ]
    pad(grid={"largest_whole": 0, "batch": 96, "small_batch": 96})
    fleet = railax.solve(railax.load(data | {"trains": trains}), running_cost=cost)
    assert fleet.cost == approx(sum(alone), rel=1e-6)
    assert len({round(each) for each in alone}) == 3


@pytest.mark.slow
def test_trains_that_cross_keep_the_order_that_suits_their_energy():
    scenario = railax.load(cases.traffic("crossing"))
    plain, costed = (
        railax.solve(scenario, cell=50),
        railax.solve(scenario, running_cost=cost_with(1.0)),
    )
    assert (costed.meetings, costed.status) == (plain.meetings, "optimal")
    assert plain.specific_energy < costed.specific_energy < costed.cost


def test_rounding_keeps_the_running_cost_and_a_replan_refuses_it():
    solution = railax.solve(one_run(), running_cost=cost_with(losses=0.5))
    assert railax.whole_seconds(solution).cost == approx(solution.cost, rel=1e-6)
    with pytest.raises(railax.ScenarioError, match="a re-plan cannot take a running_cost"):
        railax.replan(solution, time=1100)


@pytest.mark.slow
def test_a_cost_that_is_nan_or_rewards_both_forces_is_named_as_the_cause(x64):
    for function in railax.solve, railax.optimum:
        with pytest.raises(
            railax.ScenarioError, match='running_cost of "T1" returns NaN at position'
        ):
            function(one_run(), running_cost=cost_with(peak=np.nan))
        with pytest.raises(railax.ScenarioError, match="traction and its brake at once"):
            function(one_run(), running_cost=cost_with(wear=-0.2))


@pytest.mark.slow
def test_a_timetable_that_cannot_be_driven_is_not_blamed_on_its_cost():
    tight = eqx.tree_at(lambda s: s.trains[0].times["A"], one_run(), 1300.0)
    with pytest.raises(railax.InfeasibleError, match="needs at least"):
        railax.solve(tight, running_cost=cost_with(losses=0.5))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"running_cost": lambda *x: jnp.ones(2)}, r"one real number.*shape \(2,\)"),
        ({"running_cost": lambda *x: x[:2]}, r"one real number.*shape \(2,\)"),
        ({"running_cost": lambda *x: None}, "one real number.*NoneType"),
        ({"running_cost": lambda *x: 1j}, "one real number"),
        ({"running_cost": lambda speed: speed}, "takes 1 positional argument"),
        ({"running_cost": lambda *x: 1.0 if x[2] > 5 else 0.0}, "jnp.where in place of if"),
        ({"running_cost": lambda *x: np.sin(x[0])}, "written with jax.numpy"),
        ({"running_cost": 0.5}, "must be a JAX function"),
        ({"running_cost": {"T2": cost_with()}}, 'no train "T2". Did you mean "T1"'),
        ({"running_cost": cost_with(), "risk": 0.1, "theta": 1}, "cannot go with a risk"),
        ({"running_cost": cost_with(), "model": "constant-speed"}, "another model"),
    ],
)
def test_a_bad_running_cost_is_refused_with_its_cause(options, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        railax.solve(one_run(), **options)


def test_a_cost_that_depends_on_the_time_needs_a_train_on_the_clock():
    scenario = railax.load(cases.pair())
    floating = dataclasses.replace(scenario.trains[1], times={}, duration=800.0)
    scenario = dataclasses.replace(scenario, trains=(scenario.trains[0], floating))
    with pytest.raises(railax.ScenarioError, match='"T2" depends on the time'):
        railax.solve(scenario, running_cost=cost_with(tariff=1.0))


def formula_of(function):
    (formula,) = RunningCost.of(function, ["T1"]).formulas
    return formula


def with_slope(factor):
    @jax.custom_jvp
    def same(x):
        return x

    same.defjvp(lambda primals, tangents: (same(*primals), factor * tangents[0]))
    return lambda *x: same(x[3])


def looking_up(table):
    return lambda *x: jax.jit(lambda speed: jnp.interp(speed, np.arange(3.0), table))(x[2])


def calling_back(function):
    return lambda *x: jax.pure_callback(function, x[0], x[0])


def test_functions_that_differ_in_any_way_have_different_formulas():
    functions = [
        lambda *x: x[3] ** 2,
        lambda *x: x[3] ** 3,
        lambda *x: x[4] ** 2,
        lambda *x: jnp.sin(x[3]),
        lambda *x: jax.jit(lambda f: 0.5 * f)(x[3]),
        lambda *x: jax.jit(lambda f: 0.5000001 * f)(x[3]),
        *map(with_slope, (1.0, 2.0)),
        *map(looking_up, (np.zeros(3), np.array([0, 0, 1e-9]))),
        *map(calling_back, (np.sin, np.cos)),
    ]
    costs = [RunningCost.of(function, ["T1"]) for function in functions]
    described = {(cost.formulas, *(x.tobytes() for x in jax.tree.leaves(cost))) for cost in costs}
    assert len(described) == len(functions)


def test_functions_that_differ_only_in_their_numbers_share_a_formula():
    assert formula_of(cost_with(0.5)) == formula_of(cost_with(wear=0.1))

    def smooth(weight):
        table = weight * np.arange(3.0)
        return lambda *x: weight * jax.nn.softplus(x[2]) + jnp.interp(x[0], np.arange(3.0), table)

    assert formula_of(smooth(2.0)) == formula_of(smooth(3.0))


def test_a_function_whose_closure_has_changed_is_traced_again():
    weights = {"losses": 0.0}

    def cost(*arguments):
        return cost_with(**weights)(*arguments)

    before = railax.solve(one_run(), running_cost=cost)
    weights["losses"] = 0.5
    assert before.cost == approx(before.specific_energy, rel=1e-6)
    assert railax.solve(one_run(), running_cost=cost).cost == approx(690.22, rel=1e-3)
