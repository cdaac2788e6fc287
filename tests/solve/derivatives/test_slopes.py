"""The slopes by every number of a scenario, against differences of `solve`."""

import dataclasses
import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import railax
import slopes
from arrays import approx

pytestmark = pytest.mark.usefixtures("x64")

CELLS = {"level": None, "real track": 20.0}
# The leaves that move the nodes of a mesh, which `solve` then lays out afresh.
MOVES_NODES = re.compile(
    r"position|length|overlap|neutral_sections|tunnels\[\d\]\[[01]\]|limits\[\d\]\[0\]"
    r"|(gradients|curves)\[\d\]\[0\]"
)
# By how much `solve`'s own figures may be out, in kWh, s, m/s and W.
NOISE = 1e-7, 2e-6, 2e-6, 2.0


def moments_for(scenario, cell):
    """Times at which each train is under full power, holds a speed or coasts."""
    starts = [run.points[0].departure for run in railax.solve(scenario, cell=cell).trains]
    return [start + np.array([8.0, 22.0, 75.0]) for start in starts]


def by_kind(parts):
    """Gather each train's figures into the energy, the times, the speeds and the powers."""
    return [np.asarray(parts[0]), *(np.concatenate(parts[k::3]) for k in (1, 2, 3))]


def along(function, scenario, leaf):
    leaves, structure = jax.tree.flatten(scenario)
    direction = structure.unflatten([float(k == leaf) for k in range(len(leaves))])
    return jax.jvp(function, (scenario,), (direction,))[1]


def mismatches(found, expected, step, noise=NOISE):
    """Return the kinds of figure whose slopes differ by over 1%, beyond the noise."""
    names = "energy_kwh", "time", "speed", "power"
    triples = zip(by_kind(found), by_kind(expected), noise, strict=True)
    ratios = [
        np.abs(a - b).max() / (0.01 * np.abs(b).max() + error / step) for a, b, error in triples
    ]
    return {name: round(float(x), 2) for name, x in zip(names, ratios, strict=True) if not x < 1}


@pytest.mark.slow
@pytest.mark.parametrize("name", CELLS)
def test_the_slopes_by_every_leaf_are_those_of_solve_on_one_mesh(name):
    scenario, cell = slopes.load(name), CELLS[name]
    assert any(gap.price > 0.1 for gap in railax.solve(scenario, cell=cell).separation)
    moments, faults, tried = moments_for(scenario, cell), {}, 0

    def ours(scenario):
        return slopes.figures(railax.optimum(scenario, cell=cell), moments)

    def theirs(scenario):
        return slopes.solved_figures(railax.solve(scenario, cell=cell), moments)

    names = slopes.names_of_leaves(scenario)
    for leaf, (path, value) in enumerate(zip(names, jax.tree.leaves(scenario), strict=True)):
        is_straight = "curves" in path and not value  # a radius of 0 stands for no curve
        if is_straight or (cell and MOVES_NODES.search(path)):
            continue
        step = 0.01 if re.search("times|windows|position", path) else 1e-4 * abs(value)
        expected = slopes.differences(theirs, scenario, leaf, step)
        faults[path], tried = mismatches(along(ours, scenario, leaf), expected, step), tried + 1
    assert tried > 40
    assert {path: fault for path, fault in faults.items() if fault} == {}


@pytest.mark.slow
def test_the_slopes_by_places_on_real_track_are_those_of_solve():
    """`solve` lays out another mesh for each place, so the steps are long and the mesh is fine."""
    scenario, cell, step = slopes.load("real track"), 5.0, 8.0
    gradient = jax.grad(lambda s: railax.optimum(s, cell=cell).energy_kwh)(scenario)
    names, found = slopes.names_of_leaves(scenario), jax.tree.leaves(gradient)
    places = [leaf for leaf, path in enumerate(names) if MOVES_NODES.search(path)]
    assert len(places) > 20
    for leaf in places:
        expected = slopes.differences(
            lambda s: railax.solve(s, cell=cell).energy_kwh, scenario, leaf, step
        )
        assert found[leaf] == approx(expected, rel=0.01, abs=1e-5), names[leaf]


@pytest.mark.slow
def test_the_slopes_by_places_are_those_of_the_mesh_that_follows_them():
    """A short step magnifies the solver's noise in the power of a hold, and a long one may cross a
    kink. So the expected slope is the median of three steps, to the tolerance of the shortest.
    """
    scenario, cell, step = slopes.load("real track"), 20.0, 0.05
    moments = moments_for(scenario, cell)

    def ours(scenario):
        return slopes.figures(railax.optimum(scenario, cell=cell), moments)

    on_one_mesh, faults = jax.jit(ours), {}
    for leaf, path in enumerate(slopes.names_of_leaves(scenario)):
        if MOVES_NODES.search(path):
            three = (slopes.differences(on_one_mesh, scenario, leaf, k * step) for k in (1, 4, 16))
            expected = jax.tree.map(lambda *each: np.median(each, axis=0), *three)
            faults[path] = mismatches(along(ours, scenario, leaf), expected, step)
    assert {path: fault for path, fault in faults.items() if fault} == {}


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.parametrize("name", CELLS)
@pytest.mark.slow
def test_forward_and_reverse_mode_agree(name):
    scenario, rng = slopes.load(name), np.random.default_rng(0)
    moments = moments_for(scenario, None)

    def relative(scenario):
        return jnp.concatenate(slopes.figures(railax.optimum(scenario), moments)) / scale

    scale = np.abs(np.concatenate(slopes.figures(railax.optimum(scenario), moments))) + 1
    direction = jax.tree.map(lambda x: x * rng.normal(), scenario)
    weights = rng.normal(size=len(scale))
    (gradient,) = jax.vjp(relative, scenario)[1](weights)
    reverse = np.dot(jax.tree.leaves(gradient), jax.tree.leaves(direction))
    assert reverse == approx(jax.jvp(relative, (scenario,), (direction,))[1] @ weights, rel=1e-6)


@pytest.mark.slow
def test_a_curve_stays_where_it_is_when_a_point_moves():
    scenario = railax.example("hill-line")
    gradient = jax.grad(railax.energy)(scenario)
    for point in 1, 3, 5:
        leaf = slopes.names_of_leaves(scenario).index(f".line.points[{point}].position")
        expected = slopes.differences(lambda s: railax.solve(s, cell=5).cost, scenario, leaf, 20.0)
        assert gradient.line.points[point].position == approx(expected, rel=0.01, abs=1e-3)


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.slow
def test_a_gradient_holds_none_of_the_scenarios_own_numbers():
    scenario = slopes.load("real track")
    gradient = jax.grad(railax.energy)(scenario)
    for part, slope in zip(
        (scenario.line, scenario.separation, *scenario.stock.values()),
        (gradient.line, gradient.separation, *gradient.stock.values()),
        strict=True,
    ):
        for field in dataclasses.fields(part):
            values = jax.tree.leaves(getattr(slope, field.name))
            is_private = field.name.startswith("_")
            assert is_private or not any(isinstance(x, float) for x in values), field.name


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.slow
def test_a_load_changes_the_energy_as_it_does_in_the_file():
    def data(tonnes):
        stock = {"mass": f"{tonnes} t", "rotating_mass_factor": 1.06, "efficiency": 0.85}
        stock |= {
            "traction_force": "130 kN",
            "traction_power": "1500 kW",
            "braking_force": "110 kN",
        }
        stock |= {"resistance": ["2 kN", "30 N/(m/s)", "9 N/(m/s)^2"], "length": 110}
        level = slopes.level()
        return level | {"stock": level["stock"] | {"unit": stock}}

    scenario = railax.load(data(150))

    def energy_kwh(kg):
        stock = scenario.stock["unit"].with_mass(kg)
        return railax.optimum(eqx.tree_at(lambda s: s.stock["unit"], scenario, stock)).energy_kwh

    less, same, more = (railax.solve(railax.load(data(t))).energy_kwh for t in (159.9, 160, 160.1))
    value, slope = jax.value_and_grad(energy_kwh)(160e3)
    assert (value, slope) == (approx(same, rel=1e-7), approx((more - less) / 200, rel=1e-3))
    assert slope > 0


def test_with_mass_scales_every_force_and_nothing_else():
    stock = railax.types.Stock(
        0.8, 9.0, None, (0.01, 2e-4, 6e-5), mass=100e3, friction_force=0.2, max_deceleration=0.9,
        traction_curve=((0.0, 0.8), (20.0, 0.4)), tunnel_resistance=((40.0, 4e-5),), length=80.0,
    )  # fmt: skip
    assert stock.with_mass(200e3) == railax.types.Stock(
        0.4, 4.5, None, (0.005, 1e-4, 3e-5), mass=200e3, friction_force=0.1, max_deceleration=0.9,
        traction_curve=((0.0, 0.4), (20.0, 0.2)), tunnel_resistance=((40.0, 2e-5),), length=80.0,
    )  # fmt: skip
    for kg in 0, -1.0, np.nan, "200 t", None, np.ones(2):
        with pytest.raises(railax.ScenarioError, match="a positive number of kg"):
            stock.with_mass(kg)
    with pytest.raises(railax.ScenarioError, match="present mass"):
        dataclasses.replace(stock, mass=None).with_mass(1e5)


@pytest.mark.usefixtures("few_shapes")
@pytest.mark.slow
def test_five_noiseless_runs_give_back_the_davis_coefficients():
    trains = [{"name": f"T{k}", "stock": "unit", "duration": 420.0 + 70 * k} for k in range(5)]
    line = {"points": [{"name": "A", "position": 0}, {"name": "B", "position": 9000}]}
    scenario = railax.load({"line": line, "stock": {"unit": slopes.STOCK}, "trains": trains})
    where, true = np.linspace(200, 8800, 44), np.array(slopes.STOCK["resistance"])

    def speeds(logarithms):
        edited = eqx.tree_at(lambda s: s.stock["unit"].resistance, scenario, jnp.exp(logarithms))
        best = railax.optimum(edited)
        return jnp.concatenate([best.speed(k, where) for k in range(5)])

    runs = [railax.solve(scenario).profile(k, 200.0) for k in range(5)]
    measured = np.concatenate([run.speed[np.isin(run.position, where)] for run in runs])
    estimate = np.log(true * np.array([1.4, 0.6, 1.3]))
    for _ in range(8):  # Gauss and Newton's method
        jacobian = np.transpose([jax.jvp(speeds, (estimate,), (each,))[1] for each in np.eye(3)])
        estimate += np.linalg.lstsq(jacobian, measured - speeds(estimate))[0].clip(-0.5, 0.5)
    assert np.exp(estimate) == approx(true, rel=1e-4)
