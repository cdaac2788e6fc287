import equinox as eqx
import jax
import numpy as np
import pytest

import cases
import level_odes
import railax
import slopes
from arrays import approx
from random_track import track_fleet

pytestmark = pytest.mark.usefixtures("x64", "few_shapes")


def on_the_host(scenario):
    return np.array([leg.minimum for leg in railax.running_times(scenario).legs])


def test_a_level_leg_takes_the_time_that_an_ode_solver_finds():
    scenario = railax.load(cases.line([0, 7000], {"duration": 2000}))
    assert railax.minimum_times(scenario).tolist() == approx(
        [level_odes.flat_out(7000)[0]], abs=1e-3
    )


@pytest.mark.parametrize("name", ["level", "real track"])
@pytest.mark.slow
def test_the_times_and_their_slopes_are_those_of_running_times(name):
    scenario = slopes.load(name)
    assert np.asarray(railax.minimum_times(scenario)) == approx(on_the_host(scenario), rel=1e-9)
    gradient = jax.tree.leaves(jax.grad(lambda s: railax.minimum_times(s).sum())(scenario))
    names, leaves = slopes.names_of_leaves(scenario), jax.tree.leaves(scenario)
    wanted = (
        "traction",
        "braking",
        "resistance",
        "length",
        "points[4]",
        "limits[0][1]",
        "ents[2][1]",
    )
    for leaf in (k for k, path in enumerate(names) if any(each in path for each in wanted)):
        step = 1e-3 * leaves[leaf]
        expected = slopes.differences(on_the_host, scenario, leaf, step).sum()
        assert gradient[leaf] == approx(expected, rel=0.01, abs=1e-4 / step), names[leaf]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::railax.RailaxWarning")
@pytest.mark.parametrize("seed", range(12))
def test_a_random_fleet_on_real_track_has_the_times_of_running_times(seed):
    scenario = railax.load(track_fleet(seed)[0])
    assert np.asarray(railax.minimum_times(scenario)) == approx(on_the_host(scenario), rel=1e-7)


@pytest.mark.slow
def test_only_a_leg_that_stalls_is_nan():
    scenario = slopes.load("real track")
    wall = ((300.0, 0.0), (5000.0, 120.0), (7000.0, 0.0))
    with jax.debug_nans(False):
        found = railax.minimum_times(eqx.tree_at(lambda s: s.line.gradients, scenario, wall))
    assert np.isnan(found).tolist()[:3] == [False, True, True]
