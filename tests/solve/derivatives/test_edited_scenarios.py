"""The derivatives take an edited scenario as `solve` would take it."""

import dataclasses

import equinox as eqx
import jax
import numpy as np
import pytest

import cases
import railax
import slopes
from arrays import approx
from railax._solve.derivatives.arguments import check_arguments
from railax._solve.derivatives.survey import with_rows_as_arrays

pytestmark = pytest.mark.usefixtures("x64", "few_shapes")


@pytest.mark.parametrize("position", [9590.0, 9710.0, 11900.0])
@pytest.mark.slow
def test_equal_scenarios_have_one_energy_however_far_a_point_has_moved(position, tmp_path):
    moved = eqx.tree_at(lambda s: s.line.points[3].position, railax.example("hill-line"), position)
    railax.save(moved, tmp_path / "moved.json")
    afresh = railax.load(tmp_path / "moved.json")
    assert moved == afresh
    assert railax.energy(moved) == railax.energy(afresh)
    assert railax.energy(moved) == approx(railax.solve(afresh).cost, rel=1e-7)


def test_the_times_of_an_edited_train_are_in_the_order_of_its_points():
    scenario = railax.load(cases.line([0, 4000, 9000], {"times": {"A": 0, "C": 500}}))
    train = dataclasses.replace(scenario.trains[0], times={"C": 500.0, "A": 0.0, "B": 260.0})
    edited = dataclasses.replace(scenario, trains=(train,))
    assert edited.prescribed_times.tolist() == [0, 260, 500]
    solution = railax.solve(edited)
    assert railax.energy(edited, np.array([0.0, 260.0, 500.0])) == approx(solution.cost, rel=1e-7)
    prices = [point.price for point in solution.trains[0].points]
    assert np.asarray(railax.energy_gradient(edited)) == approx(prices, rel=1e-4)


FAULTS = [
    (lambda s: s.trains[0].stops["C"], -5.0, "stops.C must be at least 0"),
    (lambda s: s.stock["unit"].resistance[1], -1e-3, "resistance"),
    (lambda s: s.stock["unit"].resistance[0], 0.0, "r0 above 0"),
    (lambda s: s.stock["unit"].efficiency, 85.0, "at most 1"),
    (lambda s: s.stock["unit"].mass, 0.0, "mass must be above 0"),
    (lambda s: s.stock["unit"].length, -1.0, "length must be at least 0"),
    (lambda s: s.separation.buffer, -1.0, "buffer must be at least 0"),
    (lambda s: s.line.points[1].position, 5000.0, "position"),
    (lambda s: s.line.gradients[1][0], 100.0, "gradients"),
    (lambda s: s.line.speed_limits[1][1], -3.0, "speed_limits"),
]


@pytest.mark.parametrize(("where", "value", "cause"), FAULTS)
@pytest.mark.parametrize("function", [railax.energy, railax.optimum, railax.minimum_times])
def test_a_number_out_of_its_range_is_refused_with_its_cause(function, where, value, cause):
    scenario = slopes.load("real track")
    with pytest.raises(railax.ScenarioError, match=cause):
        function(eqx.tree_at(where, scenario, value))
    with pytest.raises(railax.ScenarioError, match=cause):
        jax.grad(lambda x: function(eqx.tree_at(where, scenario, x)))(value)


@pytest.mark.parametrize(("where", "value", "cause"), FAULTS)
def test_under_vmap_a_number_out_of_its_range_makes_only_its_own_resistance_nan(
    where, value, cause
):
    scenario = slopes.load("real track")

    def resistance(x):
        checked, _, _ = check_arguments(eqx.tree_at(where, scenario, x), None, "realistic", None)
        return checked.stock["other"].resistance[0]

    with jax.debug_nans(False):
        found = jax.vmap(resistance)(np.array([where(scenario), value]))
    assert np.isnan(found).tolist() == [False, True]


@pytest.mark.parametrize("power", [1e300, 1e-300, np.nan])
def test_a_number_that_overflows_gives_nan_and_no_warning(power):
    edited = eqx.tree_at(lambda s: s.stock["emu"].traction_power, railax.load(cases.pair()), power)
    with jax.debug_nans(False):
        assert not np.isinf(railax.energy(edited))
        assert np.isnan(railax.energy(edited)) == np.isnan(railax.energy_gradient(edited)).all()


@pytest.mark.slow
def test_rows_may_be_an_array_or_whole_numbers():
    scenario = slopes.load("real track")
    expected = jax.grad(railax.energy)(scenario).line.gradients
    as_array = eqx.tree_at(lambda s: s.line.gradients, scenario, np.array(scenario.line.gradients))
    rows = [[int(x), int(slope)] for x, slope in scenario.line.gradients]
    whole = dataclasses.replace(scenario, line=dataclasses.replace(scenario.line, gradients=rows))
    for edited in as_array, whole:
        found = jax.grad(railax.energy)(edited).line.gradients
        assert np.array(found) == approx(np.array(expected), rel=1e-9)


def test_hidden_rows_of_a_new_shape_are_refused():
    scenario = slopes.load("real track")
    with pytest.raises(railax.ScenarioError, match="gradients must have values of the same shape"):
        jax.jit(lambda x: railax.energy(eqx.tree_at(lambda s: s.line.gradients, scenario, x)))(
            np.ones((2, 2))
        )


def cells_that_follow(scenario, where, value):
    """The cells of a scenario's mesh, after one number has changed as it would under `jit`."""
    found = []

    def note_setting(scenario):
        found.append(check_arguments(scenario, None, "realistic", None)[2])

    jax.eval_shape(note_setting, scenario)
    edited = with_rows_as_arrays(jax.tree.map(np.float64, eqx.tree_at(where, scenario, value)))
    return found[0].case(edited).discretisation


def test_a_change_of_gradient_gives_way_to_a_point_but_a_change_of_limit_does_not():
    scenario = dataclasses.replace(slopes.load("real track"), separation=None)
    past_a_crest = cells_that_follow(scenario, lambda s: s.line.points[3].position, 5300.0)
    assert (past_a_crest.length > 0).all()
    past_a_limit = cells_that_follow(scenario, lambda s: s.line.points[3].position, 7500.0)
    assert np.isnan(past_a_limit.length).any()
