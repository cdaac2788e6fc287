"""JAX's transformations of `optimum`, and their compositions, against finite differences."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import railax
import slopes
from arrays import approx

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.slow]

# How each reads the slope of a function of a vector, as `jacfwd` would give it.
FIRST_ORDER = {
    "jvp": lambda f: lambda x: jnp.stack([jax.jvp(f, (x,), (e,))[1] for e in np.eye(2)], axis=-1),
    "jacfwd": jax.jacfwd,
    "jacrev": jax.jacrev,
    "jit of jacfwd": lambda f: jax.jit(jax.jacfwd(f)),
    "jacrev of jit": lambda f: jax.jacrev(jax.jit(f)),
    "jit of vmap of jacrev": lambda f: lambda x: jax.jit(jax.vmap(jax.jacrev(f)))(x[None])[0],
    "jacrev of vmap": lambda f: jax.jacrev(lambda x: jax.vmap(f)(x[None])[0]),
}
SECOND_ORDER = {
    "hessian": jax.hessian,
    "jacrev of jacrev": lambda f: jax.jacrev(jax.jacrev(f)),
    "jit of jacfwd of jacfwd": lambda f: jax.jit(jax.jacfwd(jax.jacfwd(f))),
}
ENGINES = pytest.mark.parametrize("cell", [None, 400.0], ids=["exact", "grid"])
POINT = np.array([1.0, 1.0])


def figures_by_two_numbers(cell):
    """A run's figures, by factors on its time and on its resistance."""
    line = {"points": [{"name": "A", "position": 0}, {"name": "B", "position": 6000}]}
    train = {"name": "T", "stock": "unit", "times": {"A": 0, "B": 420}}
    data = {"line": line | {"speed_limits": [[0, 30]]}, "stock": {"unit": slopes.STOCK}}
    scenario = railax.load(data | {"trains": [train]})

    def figures(x):
        edited = eqx.tree_at(lambda s: s.stock["unit"].resistance[2], scenario, 6e-5 * x[1])
        best = railax.optimum(edited, x[0] * np.array([0.0, 420.0]), cell=cell)
        sampled = best.time("T", 3000.0) / 10, best.speed("T", 5000.0), best.power("T", 12.0) / 1e5
        return jnp.stack([best.energy_kwh, *sampled, railax.minimum_times(edited, cell=cell)[0]])

    return figures


def by_differences(function, step):
    columns = [
        (function(POINT + step * e) - function(POINT - step * e)) / (2 * step) for e in np.eye(2)
    ]
    return np.stack(columns, axis=-1)


@ENGINES
@pytest.mark.parametrize("name", FIRST_ORDER)
def test_a_first_derivative_matches_differences(name, cell):
    figures = figures_by_two_numbers(cell)
    found = np.asarray(FIRST_ORDER[name](figures)(POINT))
    assert found == approx(by_differences(figures, 1e-5), rel=1e-3, abs=1e-3)


@ENGINES
@pytest.mark.parametrize("name", SECOND_ORDER)
def test_a_second_derivative_matches_differences_of_the_first(name, cell):
    figures = figures_by_two_numbers(cell)
    found = np.asarray(SECOND_ORDER[name](figures)(POINT))
    assert found == approx(by_differences(jax.jacfwd(figures), 1e-4), rel=1e-2, abs=1e-2)


def test_a_batch_of_optima_can_be_sampled_and_a_failure_spoils_no_other():
    scenario = slopes.load("level")
    times = scenario.prescribed_times[None] + np.array([[0, 0, 0], [0, -300, 0], [0, 5, 0]])
    with jax.debug_nans(False):
        batch = jax.jit(jax.vmap(lambda t: railax.optimum(scenario, t)))(times)
        speeds = np.asarray(batch.speed("T2", slopes.POSITIONS))
    assert batch.converged.tolist() == [True, False, True]
    assert np.isnan(speeds[1]).all()
    alone = railax.optimum(scenario, times[2]).speed("T2", slopes.POSITIONS)
    assert speeds[2] == approx(np.asarray(alone), rel=1e-5)


def test_vmap_alone_gives_what_a_loop_does_in_any_nesting():
    scenario = slopes.load("level")
    moves = np.random.default_rng(0).uniform(-2, 2, (2, 3, 3))
    times, energy = scenario.prescribed_times + moves, functools.partial(railax.energy, scenario)
    expected = np.array([[energy(each) for each in row] for row in times])
    assert np.asarray(jax.vmap(energy)(times[0])) == approx(expected[0], rel=1e-9)
    assert np.asarray(jax.vmap(jax.vmap(energy))(times)) == approx(expected, rel=1e-9)
    assert jax.vmap(energy)(times[0, :0]).shape == (0,)
