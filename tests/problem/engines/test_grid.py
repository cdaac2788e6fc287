import copy
import json
import tomllib

import equinox as eqx
import jax
import numpy as np
import pytest

import cases
import railax
from arrays import approx
from audit import audit_gaps
from phase_driver import Driver
from railax._formats.examples import example_text
from railax._problem.case import _discretisations
from railax._solve.answer import case_for
from railax._validation.data import to_data
from random_runs import random_run
from track_audit import audit
from transcription import Transcription

HILL = tomllib.loads(example_text("hill-line"))


def hilly(train, length=12000, points=(), **track):
    """The example's stock on other track. Lines this short share one compiled size."""
    data = cases.line([0, *points, length], train)
    data["stock"]["emu"] = dict(HILL["stock"]["emu"])
    data["line"] |= track or {
        "gradients": [[0, 4], [2000, 18], [4500, -3], [7000, -22], [9500, 6]],
        "speed_limits": [[0, 33], [5200, 18], [6000, 33]],
    }
    return data


def solved(data, **options):
    solution = railax.solve(railax.load(data), **options)
    for index in range(len(solution.trains)):
        audit(solution, index)
    audit_gaps(to_data(solution.scenario, False), solution.to_dict())
    return solution


def assert_punctual(solution):
    """For a driver who has the phases alone."""
    for index in range(len(solution.trains)):
        assert np.abs(Driver(solution, index).lateness()).max() < 2


def refusal(data):
    with pytest.raises(railax.InfeasibleError) as caught:
        railax.solve(railax.load(data))
    return str(caught.value)


@pytest.mark.slow
def test_the_example_is_separated_and_can_be_driven():
    solution = solved(HILL)
    assert_punctual(solution)
    assert (solution.status, solution.to_dict()["solver"]["engine"]) == ("optimal", "grid")
    assert railax.check(solution.scenario).status == "conflict"
    assert 0 < railax.simulate(solution, theta=0.4).violation_probability < 1
    more, less = (solved(HILL | {"separation": {"buffer": b}}).cost for b in (30.1, 29.9))
    assert sum(gap.price for gap in solution.separation) == approx((more - less) / 0.2, rel=1e-3)


def test_a_solve_is_the_same_whatever_was_solved_before_it():
    usual = hilly({"times": {"A": 0, "B": 620}})
    later, weaker = hilly({"times": {"A": 0, "B": 700}}), copy.deepcopy(usual)
    weaker["stock"]["emu"]["resistance"] = [0.02, 0.0, 6e-5]

    def cells_and_cost(data):
        return case_for(scenario := railax.load(data)).discretisation, railax.solve(scenario).cost

    def afresh(data):
        _discretisations.clear()
        return cells_and_cost(data)[1]

    alone = [afresh(data) for data in (later, weaker, usual)]
    cells, costs = zip(*map(cells_and_cost, (later, weaker, usual)), strict=True)
    assert (list(costs), len(set(alone))) == (alone, 3)
    assert cells[0] is cells[2] is not cells[1]


def test_zero_gradients_and_a_single_speed_limit_keep_the_exact_engine():
    data = cases.line([0, 9000], {"duration": 450})
    data["stock"]["emu"] |= {"max_speed": 24, "regeneration": 0, "length": 100}
    limited = railax.solve(railax.load(data))
    del data["stock"]["emu"]["max_speed"]
    data["line"] |= {"gradients": [[0, 0], [500, 0]], "speed_limits": [[0, 24]]}
    assert (
        limited.solver.engine == (same := railax.solve(railax.load(data))).solver.engine == "exact"
    )
    assert same.cost == approx(limited.cost, rel=1e-12)


@pytest.mark.slow
def test_the_grid_converges_on_the_exact_engine_at_second_order():
    """One run's error depends on where its switches fall in their cells, so take several.

    Up to 50 m, the cells beside a stop shrink by the same factor as the rest.
    """
    errors = []
    for duration in range(400, 480, 10):
        scenario = railax.load(cases.line([0, 9000], {"duration": duration}))
        exact = railax.solve(scenario)
        grids = [railax.solve(scenario, cell=cell) for cell in (48, 12)]
        errors.append([abs(grid.cost / exact.cost - 1) for grid in grids])
        assert [p.mode for p in grids[1].trains[0].phases] == [
            p.mode for p in exact.trains[0].phases
        ]
    coarse, fine = np.mean(errors, axis=0)
    assert coarse < 1e-4
    assert 10 < coarse / fine < 26


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_both_engines_agree_on_random_runs(seed):
    data, _ = random_run(seed, "slack")
    scenario = railax.load(data)
    cell = scenario.line.points[-1].position / 250
    assert railax.solve(scenario, cell=cell).cost == approx(railax.solve(scenario).cost, rel=1e-3)


@pytest.mark.slow
def test_a_steady_gradient_is_a_larger_resistance():
    level, sloped = (cases.line([0, 9000], {"duration": 450}) for _ in range(2))
    level["stock"]["emu"]["resistance"] = [0.12 + 9.81 * 8 / 1000 / 1.1, 1e-4, 4e-5]
    sloped["stock"]["emu"]["rotating_mass_factor"], sloped["line"]["gradients"] = 1.1, [[0, 8]]
    assert solved(sloped, cell=50).cost == approx(railax.solve(railax.load(level)).cost, rel=1e-4)


@pytest.mark.slow
def test_a_direct_transcription_finds_the_same_cost():
    data = hilly(
        {"times": {"A": 0, "C": 620}, "windows": {"B": [350, 400]}, "speeds": {"A": 12}},
        points=[6500],
    )
    data["stock"]["emu"] = cases.CLASS_385 | {"regeneration": 0.6}
    assert solved(data).cost == approx(Transcription(railax.load(data), 10).solve().cost, rel=2e-4)


def test_a_limit_holds_until_the_tail_has_left_it():
    data = hilly({"duration": 520})
    data["stock"]["emu"]["length"] = 400
    (run,) = solved(data).trains
    hold = next(p for p in run.phases if p.mode == "hold" and p.start_speed == approx(18))
    assert (hold.start, hold.end) == approx((5200, 6400), abs=1)


@pytest.mark.slow
def test_a_train_can_be_planned_again_from_where_it_is():
    whole = solved(hilly({"times": {"A": 0, "C": 620}}, points=[3500]))
    here = whole.trains[0].points[1]
    rest = {"origin": "B", "times": {"B": here.departure, "C": 620}, "speeds": {"B": here.speed}}
    first = {
        "destination": "B",
        "times": {"A": 0, "B": here.departure},
        "speeds": {"B": here.speed},
    }
    parts = (solved(hilly(train, points=[3500])).cost for train in (first, rest))
    assert sum(parts) == approx(whole.cost, rel=2e-4)


def test_the_energy_falls_smoothly_with_the_price_as_its_slope():
    times = np.arange(530, 700, 2.0)
    solutions = [railax.solve(railax.load(hilly({"times": {"A": 0, "B": t}}))) for t in times]
    cost, price = np.array([(s.cost, s.trains[0].points[-1].price) for s in solutions]).T
    slope = np.diff(cost) / 2
    assert np.all(price < 0)
    assert np.all((price[:-1] - 1e-5 <= slope) & (slope <= price[1:] + 1e-5))


@pytest.mark.parametrize("supplement", [1e-2, 1e-3, 1e-4])
def test_a_tiny_supplement_is_driven_and_a_tiny_shortfall_is_refused(supplement):
    (leg,) = railax.running_times(railax.load(hilly({"duration": 600}))).legs
    assert leg.supplement == approx(600 / leg.minimum - 1)
    solved(hilly({"duration": leg.minimum * (1 + supplement)}))
    assert f"needs at least {leg.minimum:.1f}"[:-2] in refusal(
        hilly({"duration": leg.minimum * (1 - supplement)})
    )


def test_many_timed_points_are_all_kept():
    points = list(range(600, 12000, 600))
    free = solved(hilly({"duration": 640}, points=points))
    noise = np.random.default_rng(0).uniform(0, 0.6, len(points) + 2)
    times = {
        p.name: 1.02 * p.departure + d for p, d in zip(free.trains[0].points, noise, strict=True)
    }
    x, time, speed, _ = solved(hilly({"times": times}, points=points)).profile(0, step=5)
    elapsed = time[0] + np.cumsum(2 * np.diff(x) / (speed[1:] + speed[:-1]))
    assert np.interp([*points, 12000], x[1:], elapsed) == approx(list(times.values())[1:], abs=1e-4)


@pytest.mark.slow
def test_windows_on_arrivals_departures_and_speeds_are_kept():
    train = {"times": {"A": 0, "D": 1000}, "stops": {"B": 20}, "speed_windows": {"C": [25, 30]}}
    train |= {"arrival_windows": {"B": [200, 260]}, "windows": {"B": [400, 500]}}
    _, stop, passing, _ = solved(hilly(train, points=[4000, 9000])).trains[0].points
    assert (stop.arrival, stop.departure, passing.speed) == approx((260, 400, 25), abs=1e-4)


@pytest.mark.parametrize(
    ("gradients", "stock", "words"),
    [
        ([[0, 130]], {}, "at 0 m cannot start on the gradient"),
        ([[0, 0], [3000, 140]], {}, r"at [3-5]\d\d\d m would stall on the gradient"),
        (
            [[0, 0], [3000, -160], [9000, 0]],
            {"friction_force": 0},
            "at 9000 m cannot keep to 72 km/h",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*steeper than any main line:railax.RailaxWarning")
def test_a_slope_that_cannot_be_driven_is_refused_with_its_place(gradients, stock, words):
    data = hilly({"duration": 900}, gradients=gradients, speed_limits=[[0, 20]])
    data["stock"]["emu"] |= stock
    with pytest.raises(railax.InfeasibleError, match=f'"T1" {words}'):
        railax.solve(railax.load(data))


def test_a_moving_start_must_be_able_to_slow_in_time():
    data = hilly(
        {"duration": 600, "speeds": {"A": 30}}, speed_limits=[[0, 33], [100, 10], [400, 33]]
    )
    assert "starts too fast" in refusal(data)
    (faster := copy.deepcopy(data))["trains"][0]["speeds"]["A"] = 34
    with pytest.raises(railax.ScenarioError, match="above the limit there, 33"):
        railax.load(faster)


@pytest.mark.usefixtures("x64")
@pytest.mark.slow
def test_derivatives_on_the_grid_match_finite_differences():
    scenario = railax.load(hilly({"times": {"A": 0, "B": 210, "C": 620}}, points=[3500]))
    times, direction = scenario.prescribed_times, np.array([0.0, 1, 2])
    gradient = jax.grad(railax.energy)(scenario)
    assert list(gradient.trains[0].times.values()) == approx(
        railax.energy_gradient(scenario), rel=1e-8
    )
    for number in (
        lambda s: s.trains[0].times["B"],
        lambda s: s.stock["emu"].regeneration,
        lambda s: s.stock["emu"].traction_power,
        lambda s: s.line.points[1].position,
    ):
        step = 1e-4 * number(scenario)
        more, less = (
            railax.energy(eqx.tree_at(number, scenario, number(scenario) + d))
            for d in (step, -step)
        )
        assert number(gradient) == approx((more - less) / (2 * step), rel=1e-3)
    _, change = jax.jvp(jax.grad(lambda t: railax.energy(scenario, t)), (times,), (direction,))
    more, less = (railax.energy_gradient(scenario, times + d * direction) for d in (1e-3, -1e-3))
    assert np.asarray(change) == approx((more - less) / 2e-3, rel=1e-3)


@pytest.mark.needs_data
@pytest.mark.slow
def test_the_terrain_cases_have_their_reference_energies_and_keep_time(data):
    for case in json.loads((data / "terrain-cases.json").read_text()):
        solution = solved(cases.on_its_track(case, data))
        assert solution.energy_kwh == approx(case["energy_kwh"], rel=case["tolerance"])
        assert_punctual(solution)
