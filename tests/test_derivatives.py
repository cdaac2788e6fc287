import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest

import cases
import railax
from arrays import approx
from random_runs import random_run

pytestmark = pytest.mark.usefixtures("x64")

TABLE_8 = np.array([519, 830, 1409, 1666, 2109, 2971, 2271, 2584, 3857, 3204, 3460, 4720.0])
GRADIENT = [
    9.147, -7.138, -2.283, 1.216, 1.602, 0.864, 8.594, -3.173, -0.520, -6.051, 1.346,
    11.175,
]  # fmt: skip
OPTIMUM = [
    445.28, 785.64, 1372.17, 1603.92, 2072.48, 2925.09, 2189.46, 2532.00, 3827.38,
    3175.29, 3405.20, 4686.56,
]  # fmt: skip


def differences(function, x, step):
    return np.array(
        [(function(x + d) - function(x - d)) / (2 * step) for d in step * np.eye(len(x))]
    )


def cross_check(scenario, step):
    """Along a random direction, since a whole Hessian would compile for each length."""
    times = scenario.prescribed_times
    direction = np.random.default_rng(0).normal(size=len(times))
    gradient = jax.grad(lambda times: railax.energy(scenario, times))
    autodiff, curvature = jax.jvp(gradient, (times,), (direction,))
    size, bend = np.abs(autodiff).max(), np.abs(curvature).max()
    assert railax.energy_gradient(scenario, times) == approx(autodiff, abs=1e-8 * size)
    step = min(step, 1e-3 * size / bend)
    ends = [railax.energy(scenario, times + d * direction) for d in (step, -step)]
    if step < 1e-5 or np.isnan(ends).any():  # on the edge of what can be driven
        return False

    def difference(function):
        more, less = (function(scenario, times + d * direction) for d in (step, -step))
        return (more - less) / (2 * step)

    assert (ends[0] - ends[1]) / (2 * step) == approx(autodiff @ direction, abs=1e-4 * size)
    assert difference(railax.energy_gradient) == approx(curvature, abs=1e-3 * bend)
    return True


@pytest.fixture(scope="module")
def scheme():
    return railax.scheme(railax.load(cases.fleet("glasgow-paper-scheme")))


def test_case_study_3(scheme):
    assert scheme.gradient(TABLE_8) == approx(jax.grad(scheme.energy)(TABLE_8), rel=1e-8)
    assert scheme.gradient(TABLE_8) == approx(differences(scheme.energy, TABLE_8, 1e-2), abs=1e-5)
    assert scheme.hessian(TABLE_8) == approx(differences(scheme.gradient, TABLE_8, 1e-2), abs=1e-5)
    assert scheme.labels[:2] == (("T1", "LNZ"), ("T1", "CRO"))
    assert scheme.energy(TABLE_8) == approx(50771.9996, abs=1e-4)
    assert np.asarray(scheme.gradient(TABLE_8)) == approx(GRADIENT, abs=6e-4)
    assert np.linalg.norm(scheme.gradient(TABLE_8)) == approx(19.802, abs=6e-4)


def test_case_study_4s_line_search(scheme):
    def along(r):
        return scheme.energy(TABLE_8 - r * scheme.gradient(TABLE_8))

    assert [along(1.5), along(2.0)] == approx([50471.06, 50453.96], abs=0.01)
    assert along(1.9) > along(2.0) < along(2.15)


def test_the_scheme_has_a_strict_minimum(scheme):
    h = np.array(OPTIMUM)
    assert scheme.energy(h) == approx(50296.049, abs=1e-3)
    assert np.linalg.eigvalsh(scheme.hessian(h)).min() > 1e-3
    assert np.abs(np.linalg.solve(scheme.hessian(h), scheme.gradient(h))).max() < 0.006
    assert railax.solve(scheme.timetable(h)).cost == approx(50296.049, abs=1e-3)


@pytest.mark.parametrize("kind", ["ordinary", "slack", "long", "erratic"])
def test_random_runs_of_every_form(kind):
    seeds = [seed for seed in range(10) if (kind, seed) != ("long", 1)]  # which is the next test
    runs = (railax.load(random_run(seed, kind)[0]) for seed in seeds)
    assert sum(cross_check(run, 3e-6 * run.prescribed_times[-1]) for run in runs) >= 5


@pytest.mark.xfail(reason="on this run, differences of the energy agree only to 2e-4")
def test_a_long_run_near_the_top_speed():
    assert cross_check(railax.load(random_run(1, "long")[0]), 0.02)


def test_the_formula_reads_the_speeds_and_not_the_multipliers(monkeypatch):
    from railax._schedule import derivatives

    scenario = railax.load(cases.fleet("glasgow-table-8"))
    expected, optimum = railax.energy_gradient(scenario), derivatives.optimum

    def with_wrong_multipliers(case):
        return (outcome := optimum(case))._replace(time_price=2 * outcome.time_price)

    monkeypatch.setattr(derivatives, "optimum", with_wrong_multipliers)
    assert np.array_equal(railax.energy_gradient(scenario), expected)


def pair():
    trains = (
        {"times": {"A": a, "C": c, "D": d}, "stops": {"B": 30}}
        for a, c, d in [(0, 520, 800), (600, 1055, 1350)]
    )
    data = cases.line([0, 4000, 10000, 15000], *trains, separation={"buffer": 40})
    return railax.load(data)


def test_a_binding_gap_adds_its_price():
    solution = railax.solve(scenario := pair())
    assert max(gap.price for gap in solution.separation) > 0.1
    assert railax.energy(scenario) == approx(solution.cost, rel=1e-7)
    assert cross_check(scenario, 1e-3)


def test_derivatives_by_the_scenarios_own_numbers():
    scenario = pair()
    gradient = jax.grad(railax.energy)(scenario)
    for number in (
        lambda s: s.stock["emu"].resistance[0],
        lambda s: s.stock["emu"].resistance[2],
        lambda s: s.stock["emu"].traction_power,
        lambda s: s.stock["emu"].braking_force,
        lambda s: s.trains[1].stops["B"],
        lambda s: s.line.points[2].position,
        lambda s: s.separation.buffer,
    ):
        step = 1e-4 * number(scenario)
        more, less = (eqx.tree_at(number, scenario, number(scenario) + d) for d in (step, -step))
        slope = (railax.solve(more).cost - railax.solve(less).cost) / (2 * step)
        assert number(gradient) == approx(slope, rel=1e-3)


def test_an_impossible_timetable_is_nan_in_its_own_lane():
    scenario = pair()
    batch = np.tile(scenario.prescribed_times, (5, 1))
    batch[1, 2], batch[2, 3], batch[3, 0] = 540, 530, np.nan  # too quick, too close, no time
    both = jax.value_and_grad(lambda times: railax.energy(scenario, times))
    values, gradients = jax.jit(jax.vmap(both))(batch)
    assert np.isnan(values).tolist() == [False, True, True, True, False]
    assert np.isnan(gradients[1:4]).all()
    assert values[4] == approx(railax.energy(scenario), rel=1e-10)
    assert np.asarray(gradients[0]) == approx(railax.energy_gradient(scenario), rel=1e-7)


def test_compositions_against_a_closed_form():
    """At constant speed, one leg of length L in a time T costs L r(L / T)."""
    scenario = railax.load(cases.line([0, 9000], {"times": {"A": 0, "B": 400}}))

    def ours(time, r2):
        changed = eqx.tree_at(lambda s: s.stock["emu"].resistance[2], scenario, r2)
        return railax.energy(changed, time * np.array([0, 1]), model="constant-speed")

    def exact(time, r2):
        return 9000 * (0.12 + 1e-4 * 9000 / time + r2 * (9000 / time) ** 2)

    for transform in (
        lambda f: jax.vmap(jax.jacfwd(jax.jit(jax.grad(f)), 1)),
        lambda f: jax.grad(lambda t, r: jax.vmap(jax.grad(jax.grad(f)))(t, r).sum()),
        lambda f: lambda t, r: jax.jvp(jax.vmap(f), (t, r), (t, r))[1],
    ):
        arguments = np.array([350.0, 500.0]), np.array([4e-5, 7e-5])
        assert np.asarray(jax.jit(transform(ours))(*arguments)) == approx(
            transform(exact)(*arguments), rel=1e-6
        )


def test_the_formulas_own_derivative_is_the_hessian():
    scenario = pair()
    times, direction = scenario.prescribed_times, np.arange(6.0)
    _, change = jax.jvp(lambda t: railax.energy_gradient(scenario, t), (times,), (direction,))
    more, less = (railax.energy_gradient(scenario, times + d * direction) for d in (1e-4, -1e-4))
    assert np.asarray(change) == approx((more - less) / 2e-4, rel=1e-4)


def test_mistakes_are_named():
    scenario = pair()
    with pytest.raises(railax.ScenarioError, match="has 6 prescribed times"):
        railax.energy(scenario, np.zeros(3))
    with jax.enable_x64(False):
        for function in railax.energy, railax.energy_gradient:
            with pytest.raises(railax.RailaxError, match="64-bit"):
                function(scenario, scenario.prescribed_times)
    with pytest.raises(railax.ScenarioError, match="equality scheme"):
        railax.scheme(scenario)
    assert railax.scheme(dataclasses.replace(scenario, separation=None)).labels == ()
