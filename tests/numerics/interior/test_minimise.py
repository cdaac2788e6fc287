"""The interior-point method on small programs whose answers are known in closed form."""

import jax
import numpy as np
import pytest
from pytest import approx

from quadratics import arguments, element, program, solve
from railax._numerics.interior.minimise import Start

pytestmark = pytest.mark.usefixtures("x64")


def posed(*elements, **options):
    return program(*arguments(list(elements), **options))


def solved(one, **options):
    """The optimum's x and y, and its multipliers."""
    state = solve(problem := posed(one, **options), polish=30)
    assert state.converged
    multipliers = problem.split(state.at.multiplier)[0][:, 0]
    return np.asarray(problem.local(state.at.unknowns)[:2, 0] + one.start), np.asarray(multipliers)


def circle(x, y, *_):
    return x * x + y * y - 1


def bowl(x, y, *_):
    return (x - 2) ** 2 + (y - 1) ** 2


def test_hock_schittkowski_14_gives_its_known_optimum_and_multipliers():
    """This is problem 14 of Hock and Schittkowski (1981)."""
    point, multipliers = solved(
        element(
            bowl,
            lambda x, y, *_: x - 2 * y + 1,
            lambda x, y, *_: 1 - x * x / 4 - y * y,
            lambda x, y, *_: 5 - x,
            start=(2, 2),
        )
    )
    x, y = (7**0.5 - 1) / 2, (7**0.5 + 1) / 4
    assert point == approx([x, y], abs=1e-9)
    expected = np.linalg.solve([[1, -x / 2], [-2, -2 * y]], [2 * (x - 2), 2 * (y - 1)])
    assert multipliers == approx([*expected, 0, 0], abs=1e-8)


def test_a_bound_is_reached_from_inside():
    point, multipliers = solved(element(bowl, bound=lambda x, *_: 0.5 - x))
    assert point[0] < 0.5
    assert (point, multipliers[3]) == (approx([0.5, 1], abs=1e-9), approx(3))


def test_the_maratos_example_takes_few_steps():
    """Every Newton step from the circle raises both the cost and the violation."""
    one = element(lambda x, y, *_: 2 * circle(x, y) - x, circle, start=(np.cos(1), np.sin(1)))
    point, multipliers = solved(one)
    assert (point, multipliers[0]) == (approx([1, 0], abs=1e-9), approx(1.5))
    assert solve(posed(one)).iterations < 15


DEGENERATE = {
    "one constraint twice": (
        {"first": lambda x, *_: 1 - x, "second": lambda x, *_: 1 - x},
        1,
        1e-9,
    ),
    "an inequality that repeats the equation": (
        {"equation": lambda x, *_: x - 1, "first": lambda x, *_: 1 - x},
        1,
        1e-9,
    ),
    "no room inside": ({"first": lambda x, *_: 1 - x, "second": lambda x, *_: x - 1}, 1, 1e-9),
    # These two leave the square root of the barrier, and of the violation.
    "active with no multiplier": ({"first": lambda x, *_: 2 - x}, 2, 1e-6),
    "no multiplier exists": ({"first": lambda x, *_: -((x - 1) ** 2)}, 1, 1e-4),
}


@pytest.mark.parametrize("name", DEGENERATE)
def test_degenerate_constraints_still_give_the_optimum(name):
    constraints, x, tolerance = DEGENERATE[name]
    assert solved(element(bowl, **constraints))[0] == approx([x, 1], abs=tolerance)


def test_a_valley_of_optima_converges_to_one_of_them():
    point, _ = solved(element(lambda x, y, *_: (x + y - 3) ** 2))
    assert point.sum() == approx(3, abs=1e-9)


@pytest.mark.parametrize("start", [(0, 0), (0.1, 0.9), (3, -3)])
def test_a_concave_cost_ends_on_the_edge_and_not_at_its_peak(start):
    peak = element(
        lambda x, y, *_: -((x - 0.3) ** 2) - y * y, first=lambda *z: -circle(*z), start=start
    )
    point, multipliers = solved(peak)
    assert (point, multipliers[1]) == (approx([-1, 0], abs=1e-8), approx(1.3))


def test_the_solver_leaves_a_saddle_for_the_minimum():
    saddle = element(
        lambda x, y, *_: x * x - y * y, first=lambda *z: -circle(*z), start=(0.5, 1e-3)
    )
    assert solved(saddle)[0] == approx([0, 1], abs=1e-8)


def test_a_start_that_jams_plain_interior_steps_still_converges():
    """The counterexample of Wächter and Biegler (2000): no linearisation leads across the gap."""
    parts = lambda x, *_: x * x - 1, lambda x, *_: x - 0.5
    jam = element(lambda x, y, *_: x + y * y, lambda *_: 0.0, *parts, start=(-2, 0))
    assert solved(jam)[0] == approx([1, 0], abs=1e-9)


INFEASIBLE = {
    "two inequalities": {"first": lambda x, *_: x - 1, "second": lambda x, *_: -x},
    "a circle and a line": {"equation": circle, "first": lambda x, *_: x - 2},
    "an equation with no root": {"equation": lambda *z: circle(*z) + 2},
    "a hair": {"equation": lambda x, *_: x - 1, "first": lambda x, *_: 1 - 1e-4 - x},
    "not a number": {"start": (np.nan, 0)},
}


@pytest.mark.parametrize("name", INFEASIBLE)
def test_an_infeasible_program_does_not_converge(name):
    with jax.debug_nans(False):
        assert not solve(posed(element(bowl, **INFEASIBLE[name]))).converged


@pytest.mark.parametrize(("least", "violation"), [(2, 3), (0.5, 0)])
def test_the_elastic_program_finds_the_least_violation(least, violation):
    one = element(bowl, circle, lambda x, *_: x - least, start=(1, 1))
    state = solve(posed(one, elasticity=1e-2))
    assert (state.converged, state.at.constraints[0]) == (True, approx(violation, abs=1e-5))


def spring(stiffness):
    return element(lambda x, y, a, b: stiffness * (b - a) ** 2 / 2 + x * x + y * y)


STIFFNESS = np.array([1.0, 2.0, 3.0, 6.0])


@pytest.mark.parametrize(
    ("differences", "ends", "forces"),
    [
        ([(2, 0, 2, True)], [1.5, 2], [1]),
        ([(2, 0, 2, True), (0, 1, -0.3, False)], [0.3, 2], [3.4, 3.2]),
        ([(2, 0, 2, False), (0, 1, -1.8, False), (2, 1, -5, False)], [1.5, 2], [1, 0, 0]),
    ],
)
def test_a_chain_of_springs_has_its_closed_form_positions_and_forces(differences, ends, forces):
    """Each link is two springs in series, of stiffness 2/3 and then 2."""
    state = solve(problem := posed(*map(spring, STIFFNESS), differences=differences), polish=30)
    assert state.converged
    shared, _, inner = problem.parts(state.at.unknowns)
    assert np.asarray(shared) == approx(ends, abs=1e-9)
    joints = 2 / 3 * ends[0], ends[0] + 2 / 3 * (ends[1] - ends[0])
    assert np.ravel(inner) == approx(joints, abs=1e-9)
    assert np.asarray(problem.split(state.at.multiplier)[1][: len(forces)]) == approx(
        forces, abs=1e-8
    )


def test_a_warm_start_saves_iterations():
    def nearest(x0):
        return posed(element(lambda x, y, *_: (x - x0) ** 2 + (y - 1) ** 2, circle, start=(-1, 1)))

    last, moved = solve(nearest(2.0)), nearest(2.01)
    warm, cold = solve(moved, Start(last.at, 1e3 * last.subproblem.barrier)), solve(moved)
    assert (warm.converged, cold.converged) == (True, True)
    point = moved.local(warm.at.unknowns)[:2, 0] + np.array([-1.0, 1.0])
    assert np.asarray(point) == approx(np.array([2.01, 1]) / np.hypot(2.01, 1), abs=1e-7)
    assert warm.iterations < cold.iterations / 2
