"""Tractive-effort and braking curves, as a data sheet gives them.

A curve is kept as its integral over the speed, sampled on a fixed grid. Its mean between
two speeds is then a difference, whatever steps and notches lie between. The samples are
the coefficients of a uniform cubic B-spline, which rounds each corner over about 0.1 m/s,
so Newton's method meets none. Every curve has one shape in the solver, whatever its rows.

At a constant acceleration, that mean over the speed is a mean over time. A mean over the distance
would misjudge the time of the slow cells beside a stop.
"""

import numpy as np
from jaxtyping import Float, Int

from railax._numerics.arrays import AnyArray, Elementwise, greater, namespace, stacked
from railax._railway.line import Rows

SPACING = 0.125  # m/s
SPEEDS = SPACING * np.arange(-2, 1022)
TOP = 126.0  # m/s: within the grid, and past the last row of any curve
_NARROWEST = 0.01  # m/s: half the range over which a steady speed is averaged

KNOTS = len(SPEEDS)
Table = Float[AnyArray, " knots"]


def tabulate_curve(curve: Rows) -> Table:
    """Sample the integral of a curve of force over the speed, on the fixed grid.

    The force is constant before the first row, and of constant power beyond the last.
    """
    rows = [SPEEDS[0], curve[0][1], *(value for row in curve for value in row)]
    speed, force = stacked(rows).reshape(-1, 2).T
    xp, last = namespace(speed), speed[-1]
    at_rows = xp.cumsum(xp.append(0.0, xp.diff(speed) * (force[:-1] + force[1:]) / 2))
    within = xp.where(last > SPEEDS, SPEEDS, last)  # each knot's speed, but at most the last row's
    beyond = xp.where(last < SPEEDS, SPEEDS, last)  # each knot's speed, but at least the last row's
    row = xp.searchsorted(speed, within, side="right") - 1
    rest = (within - speed[row]) * (force[row] + xp.interp(within, speed, force)) / 2
    return at_rows[row] + rest + last * force[-1] * xp.log(beyond / last)


def peaks(table: Table) -> tuple[Elementwise, Elementwise]:
    """Return upper bounds on a curve's force and on its power."""
    force = (table[1:] - table[:-1]) / SPACING
    return force.max(), (force * (SPEEDS[1:] + SPACING)).max()


def mean_force(
    tables: Float[AnyArray, " all"],
    first: Int[AnyArray, "*#batch"] | int,
    entry: Elementwise,
    exit: Elementwise,
) -> Elementwise:
    """Return the mean force between two speeds, on the curve whose table starts at `first`."""
    mean, half = (entry + exit) / 2, ((exit - entry) ** 2 / 4 + _NARROWEST**2) ** 0.5
    scale = greater((mean + half) / TOP, 1.0)  # beyond the table, constant power lets speeds scale

    def integral(speed: Elementwise) -> Elementwise:
        """Evaluate the spline of the curve's integral at a speed."""
        place = speed / (scale * SPACING) + 1
        if isinstance(place, float):  # on which NumPy is slow
            t, knot = place % 1, first + int(place)
            a, b, c, d = tables[knot : knot + 4].tolist()
        else:
            xp = namespace(place, tables)
            whole = xp.floor(place)
            t, knot = place - whole, first + whole.astype(int)
            a, b, c, d = (xp.asarray(tables)[knot + k] for k in range(4))
        slope = (c - a) / 2 + t * ((a + c) / 2 - b + t * ((d - a) / 6 + (b - c) / 2))
        return (a + 4 * b + c) / 6 + t * slope

    return (integral(mean + half) - integral(mean - half)) / (2 * half)
