"""Limits for reverse trains, and tunnels with no cross section, against lines that say the same."""

import jax
import pytest
from pytest import approx

import cases
import railax

pytestmark = pytest.mark.usefixtures("few_shapes")

OUT = {"times": {"A": 0, "B": 500}}
BACK = {"origin": "B", "destination": "A", "times": {"B": 0, "A": 500}}
FAST, SLOW = [[0, 30], [5000, 16]], [[0, 12], [2000, 25]]


def scenario(*trains, stock=None, **track):
    data = cases.line([0, 7000], *trains)
    data["line"] |= track
    data["stock"] = {"emu": cases.CLASS_385 | (stock or {})}
    return railax.load(data)


def energies(*trains, **keys):
    solution = railax.solve(scenario(*trains, **keys), cell=100)
    return [run.specific_energy for run in solution.trains]


@pytest.mark.parametrize("stock", [{"length": 150}, {"speed_limits": [[6000, 12]]}], ids=str)
def test_only_reverse_trains_obey_the_reverse_limits(stock):
    found = energies(OUT, BACK, speed_limits=FAST, reverse_speed_limits=SLOW, stock=stock)
    apart = energies(OUT, speed_limits=FAST, stock=stock)
    apart += energies(BACK, speed_limits=SLOW, stock=stock)
    assert found == approx(apart, rel=1e-7)
    assert found[1] != approx(energies(BACK, speed_limits=FAST, stock=stock)[0], rel=1e-3)


def test_reverse_limits_count_on_a_line_that_is_otherwise_plain():
    least = railax.running_times(scenario(OUT, BACK, reverse_speed_limits=[[0, 15]])).runs
    assert least[0].minimum < 7000 / 15 < least[1].minimum


@pytest.mark.slow
def test_a_reverse_limit_has_the_slope_of_solve(x64):
    def with_limit(limit):
        return scenario(OUT, BACK, speed_limits=FAST, reverse_speed_limits=[[0, limit]])

    gradient = jax.grad(lambda each: railax.energy(each, cell=100))(with_limit(15.4))
    more, less = (railax.solve(with_limit(v), cell=100).cost for v in (15.401, 15.399))
    assert gradient.line.reverse_speed_limits[0][1] == approx((more - less) / 0.002, rel=1e-2)


def test_a_tunnel_with_no_cross_section_resists_as_the_largest():
    stock = {"tunnel_resistance": [[30, 9e-5], [60, 4e-5]]}
    unknown, largest, smallest = (
        energies(OUT, BACK, tunnels=[[1000, 3000, *section]], stock=stock)
        for section in ([], [60], [30])
    )
    assert unknown == approx(largest, rel=1e-9)
    assert unknown[0] < 0.99 * smallest[0]


@pytest.mark.parametrize(
    ("track", "cause"),
    [
        ({"tunnels": [[1000]]}, "needs 3 entries, not 1"),
        ({"tunnels": [[1000, -5]]}, "at least 0"),
        ({"tunnels": [[1000, 50, 0]]}, "above 0"),
        ({"reverse_speed_limits": [[50, 20], [10, 25]]}, "reverse_speed_limits: the row at 10 m"),
        ({"reverse_speed_limits": [[0, 160]]}, 'Did you mean "160 km/h"'),
        ({"unknown_gradients": [[500, 100]]}, "unknown_gradients: the one from 500 m must end"),
    ],
)
def test_bad_rows_are_refused(track, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        scenario(OUT, **track)
