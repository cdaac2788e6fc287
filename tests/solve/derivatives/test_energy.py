import dataclasses
from collections import Counter

import equinox as eqx
import jax
import numpy as np
import pytest

import cases
import railax
from arrays import approx
from railax._numerics.interior.minimise import minimise
from railax._problem.optimum import formula_slopes
from railax._solve.answer import case_for
from railax._solve.derivatives import solving
from random_runs import random_run
from watching import calls_to

pytestmark = pytest.mark.usefixtures("x64")


def along(scenario, direction, longest=np.inf):
    """By autodiff, the gradient and its change. Also central differences, as a function.

    A direction will do, where a whole Hessian would compile for each length.
    """
    times = scenario.prescribed_times
    gradient, change = jax.jvp(
        jax.grad(lambda t: railax.energy(scenario, t)), (times,), (direction,)
    )
    # Near the edge of what can be driven the cost bends sharply, and the step must be short.
    step = min(longest, 3e-6 * times[-1], 1e-3 * np.abs(gradient).max() / np.abs(change).max())

    def difference(function):
        more, less = (function(scenario, times + d * direction) for d in (step, -step))
        return (more - less) / (2 * step)

    return np.asarray(gradient), np.asarray(change), difference


def cross_check(scenario, longest=np.inf, bends=True):
    direction = np.random.default_rng(0).normal(size=len(scenario.prescribed_times))
    gradient, change, difference = along(scenario, direction, longest)
    size = np.abs(gradient).max()
    assert np.asarray(railax.energy_gradient(scenario)) == approx(gradient, abs=1e-8 * size)
    assert difference(railax.energy) == approx(gradient @ direction, abs=1e-4 * size)
    if bends:
        differences = np.asarray(difference(railax.energy_gradient))
        assert differences == approx(change, abs=1e-3 * np.abs(change).max())


RUNS = [(seed, kind) for kind in ("ordinary", "slack", "long", "erratic") for seed in range(10)]
# These time whole sections of full braking or full power. So they lie nearer to the edge of what
# can be driven than their bend foretells: a millisecond away, there is no timetable.
SHORT_STEPS = {(1, "ordinary"): 1e-7, (9, "ordinary"): 4e-6, (0, "erratic"): 4e-5}
# And here three sections lie in one phase of full braking, with no room for a second derivative.
PINCHED = (9, "ordinary")


@pytest.mark.parametrize(("seed", "kind"), RUNS)
def test_derivatives_of_random_runs_match_finite_differences(seed, kind):
    scenario = railax.load(random_run(seed, kind)[0])
    cross_check(scenario, SHORT_STEPS.get((seed, kind), np.inf), (seed, kind) != PINCHED)


def test_each_sections_price_matches_autodiff_or_finite_differences():
    """The formula against autodiff. Where there is no formula, both are the multiplier, so
    that is checked against differences."""
    counts = Counter()
    for seed, kind in RUNS:
        scenario = railax.load(random_run(seed, kind)[0])
        case = case_for(scenario)
        formula, known = case.engine.formula_prices(
            case, solving.solve_and_polish(case.problem())[1]
        )
        count = len(scenario.prescribed_times)
        for section in range(count - 1):
            longer = (np.arange(count) > section).astype(float)
            gradient, _, difference = along(scenario, longer, SHORT_STEPS.get((seed, kind), np.inf))
            size = np.abs(gradient).max()
            if known[section]:
                assert -formula[section] == approx(gradient @ longer, abs=1e-8 * size)
            else:
                assert difference(railax.energy) == approx(gradient @ longer, abs=1e-4 * size), (
                    seed,
                    kind,
                )
            counts["formula" if known[section] else "differences"] += 1
    print(f"Sections checked: {dict(counts)}")
    assert (counts.total(), min(counts.values()) > 40) == (135, True)


def test_the_formula_reads_the_speeds_and_not_the_multipliers():
    scenario = railax.load(cases.fleet("glasgow-table-8"))
    case = case_for(scenario)
    _, outcome = solving.solve_and_polish(case.problem())
    with_wrong_multipliers = outcome._replace(time_price=2 * outcome.time_price)
    slopes = formula_slopes(case, with_wrong_multipliers)
    assert np.array_equal(slopes, railax.energy_gradient(scenario))


def pair():
    trains = (
        {"times": {"A": a, "C": c, "D": d}, "stops": {"B": 30}}
        for a, c, d in [(0, 520, 800), (600, 1055, 1350)]
    )
    data = cases.line([0, 4000, 10000, 15000], *trains, separation={"buffer": 40})
    return railax.load(data)


def test_outside_jit_no_derivative_compiles_the_solver_again():
    scenario = pair()
    cost, times = railax.solve(scenario).cost, scenario.prescribed_times

    def energy(times):
        return railax.energy(scenario, times)

    solving._optimum_of.clear_cache()  # so that any use of it has to trace the solver
    with calls_to(minimise) as traces:
        assert energy(times) == approx(cost, rel=1e-8)
        assert energy(times) == approx(jax.value_and_grad(energy)(times)[0], rel=1e-13)
        assert np.isfinite(jax.hessian(energy)(times)).all()
    assert traces == []


def test_derivatives_with_a_binding_gap_match_finite_differences():
    solution = railax.solve(scenario := pair())
    assert max(gap.price for gap in solution.separation) > 0.1
    assert railax.energy(scenario) == approx(solution.cost, rel=1e-7)
    cross_check(scenario)


def test_derivatives_by_the_scenarios_numbers_match_finite_differences():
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


@pytest.mark.slow
def test_an_impossible_timetable_in_a_batch_is_nan_and_spoils_no_other():
    scenario = pair()
    batch = np.tile(scenario.prescribed_times, (5, 1))
    batch[1, 2], batch[2, 3], batch[3, 0] = 540, 530, np.nan  # too quick, too close, no time
    both = jax.value_and_grad(lambda times: railax.energy(scenario, times))
    with jax.debug_nans(False):
        values, gradients = map(np.asarray, jax.jit(jax.vmap(both))(batch))
    assert np.isnan(values).tolist() == [False, True, True, True, False]
    assert np.isnan(gradients[1:4]).all()
    assert values[4] == approx(railax.energy(scenario), rel=1e-10)
    assert np.asarray(gradients[0]) == approx(railax.energy_gradient(scenario), rel=1e-7)


@pytest.mark.slow
def test_composed_jax_transformations_match_a_closed_form():
    """At constant speed, one leg of length L in a time T costs L r(L / T)."""
    scenario = railax.load(cases.line([0, 9000], {"times": {"A": 0, "B": 400}}))

    def ours(time, r2):
        changed = eqx.tree_at(lambda s: s.stock["emu"].resistance[2], scenario, r2)
        return railax.energy(changed, time * np.array([0.0, 1.0]), model="constant-speed")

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


def test_a_wrong_shape_32_bit_mode_or_a_missing_scheme_is_refused():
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
