import numpy as np
import pytest

import cases
import railax
from railax._driving.grid.mesh import Route, mesh


def route(cell, points=(0.0, 40000.0), **track):
    """From a stop at the first point to one at the last."""
    data = cases.line([0, 40000], {"times": {"A": 0, "B": 2000}})
    data["line"] |= track
    return Route(railax.load(data).line, points, (0, len(points) - 1), 0.0, False, (), cell)


def nodes(route):
    return np.unique(mesh(route).position)


def lengths(cell, **track):
    """The length of the cell at a position, on 40 km between two stops."""
    start, end = mesh(route(cell, **track)).position
    return lambda position: (end - start)[np.searchsorted(end, position)]


@pytest.mark.parametrize(("cell", "ramp"), [(25, 500), (50, 500), (200, 2000)])
def test_cells_grow_in_step_with_the_distance_from_a_stop(cell, ramp):
    """A cell is a tenth longer than the last, and their number is rounded up."""
    length, distance = lengths(cell), np.geomspace(1, 20000, 50)
    wanted = cell * np.minimum(0.05 + distance / ramp, 1)
    assert length(distance) == pytest.approx(wanted, rel=0.15)
    assert length(40000 - distance) == pytest.approx(wanted, rel=0.15)


def test_long_cells_shrink_where_a_limit_falls_and_not_where_it_rises():
    length = lengths(200, speed_limits=[[0, 45], [15000, 25], [25000, 45]])
    assert length(14999) < 0.5 * length(10000)
    assert length(24999) > 0.8 * length(10000)


def test_default_cells_shrink_more_where_a_limit_falls_than_where_it_rises():
    length = lengths(None, speed_limits=[[0, 45], [15000, 25], [25000, 45]])
    assert length(14999) < 0.5 * length(24999) < 0.5 * length(10000)


def test_the_default_mesh_has_a_node_on_every_point_and_change_of_limit():
    points = 0.0, 3.0, 400.0, 450.0, 20000.0, 39999.0, 40000.0
    x = nodes(route(None, points, speed_limits=[[0, 45], [15001, 25], [25002, 45]]))
    assert {*points, 15001, 25002} <= set(x)


def test_the_default_mesh_follows_the_height_and_not_every_change_of_gradient():
    since = np.arange(0, 40001, 20)
    slope = 12 * np.sin(since / 900) + np.random.default_rng(0).uniform(-0.5, 0.5, len(since))
    height = np.append(0, np.cumsum(slope[:-1] * 20 / 1000))
    x = nodes(route(None, gradients=np.c_[since, slope].tolist()))
    assert np.abs(np.interp(since, x, np.interp(x, since, height)) - height).max() < 0.2
    assert len(x) < len(since) / 5


def test_the_default_mesh_follows_the_mean_height_of_a_spread_mass():
    """Over a sag from level to 20 ‰, a train of 600 m rises by s² / 60,000 after s metres."""
    sag = route(None, gradients=[[0, 0], [20000, 20]])._replace(length=600.0, spread=True)
    x, s = nodes(sag), np.arange(600)
    rise = np.clip(x - 20000, 0, 600) ** 2 / 60000 + 0.02 * np.maximum(x - 20600, 0)
    assert np.abs(np.interp(20000 + s, x, rise) - s**2 / 60000).max() < 0.15


@pytest.mark.parametrize(("length", "duration"), [(1200, 90), (9000, 400), (40000, 1500)])
def test_the_default_mesh_is_as_accurate_on_a_short_leg_as_on_a_long_one(length, duration):
    """The exact engine gives the energy. The least of gradients sends a run to the grid."""
    errors = []
    for extra in 1.0, 1.05, 1.1, 1.2:
        data = cases.line([0, length], {"duration": duration * extra})
        exact = railax.solve(railax.load(data))
        data["line"]["gradients"] = [[0, 1e-9]]
        grid = railax.solve(railax.load(data))
        assert (exact.solver.engine, grid.solver.engine) == ("exact", "grid")
        errors.append(abs(grid.cost / exact.cost - 1))
    assert max(errors) < 2e-4
    assert len(nodes(route(None, (0.0, float(length))))) < 130
