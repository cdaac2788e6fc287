"""The lengths of the cells along a route, for a given accuracy or up to a given length.

Most of a mesh's error is in the cells in which a train changes its mode, above all where it starts
to brake. Such a cell, of length h at a speed v, costs energy in proportion to h² / v². The switch
moves with the timetable, so cells must be short wherever it might be.

A train that brakes at ½ m/s² stops from v in v² metres. So both rules measure a speed by its
square, as a distance: a limit that falls to v is like a stop that is v² metres further on.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float
from numpy import ndarray

# For an accuracy. These were set against fine meshes, on the tracks in docs/real-track.md.
_FINENESS = 0.009  # the factor on √L s^⅔, with both in metres
_AT_A_STOP = 25.0  # m: no train changes its mode much nearer than this
_UNDER_A_LIMIT = 6.0  # times its square: there only the gradient makes a train change its mode
_STARTING = 1000.0  # m: a start costs about the energy of running this far
_LIMIT_CHANGE = 0.6  # of the error at a leg's two ends: what each change of limit adds
LONGEST = 800.0  # m
_CURVE_CELL = 2.5  # m: the cell at a stop, with a curve of force
_CURVE_GROWTH = 0.1  # and by how much each is longer than the last

# Up to a length.
FINEST = 0.15  # of the full length, at a halt
_SHORTEST = 0.05  # and at a stop
_RAMP = 500.0  # m from a stop, at which cells reach their full length
_RAMP_CELLS = 10  # or so many full lengths, if that is further

_Places = Float[ndarray, " places"]  # in running order, with each rest among them
_Rests = Float[ndarray, " rests"]


def for_accuracy(x: _Places, limit: _Places, rests: _Rests, force_curves: bool) -> _Places:
    """Return the length of cell at each place that leaves about 2e-4 of the energy as error.

    A switch at a distance s from a stop has an error in proportion to h² / s, or a little less far
    out, and a leg's energy grows with its length L. So cells of √L s^⅔ have about the same
    relative error wherever the switch falls, and whatever the train's forces are. Each change of
    limit adds a switch to the leg's own, and they all share that error.
    """
    square = limit**2
    behind = _UNDER_A_LIMIT * square
    behind[np.searchsorted(x, rests)] = _AT_A_STOP
    ahead = np.where(_falls(limit), np.minimum(behind, square), behind)
    distance = np.minimum(_from_behind(behind, x), _from_ahead(ahead, x))

    leg = np.searchsorted(rests[1:-1], x, side="right")
    changes = np.bincount(leg[1:], limit[1:] != limit[:-1], len(rests) - 1)
    share = (np.diff(rests) + _STARTING) / (1 + _LIMIT_CHANGE * changes)
    length = np.minimum(_FINENESS * np.sqrt(share[leg]) * distance ** (2 / 3), LONGEST)
    if not force_curves:
        return length
    # A curve may change fast at a walking pace, where a constant force would be exact.
    from_a_stop = np.minimum(x - rests[leg], rests[leg + 1] - x)
    return np.minimum(length, _CURVE_CELL + _CURVE_GROWTH * from_a_stop)


def up_to(
    cell: float, x: _Places, limit: _Places, rests: _Rests, halts: Sequence[float]
) -> _Places:
    """Return lengths that grow to `cell` in step with the distance from the nearest stop.

    A limit that falls counts as a stop, and a low one does so all along.
    """
    ramp, square = max(_RAMP, _RAMP_CELLS * cell), limit**2
    distance = np.where((square < _RAMP) | _falls(limit), np.minimum(square, ramp), ramp)
    distance[np.searchsorted(x, rests)] = 0.0
    halting = np.searchsorted(x, halts)
    distance[halting] = np.minimum(distance[halting], (FINEST - _SHORTEST) * ramp)
    distance = np.minimum(_from_behind(distance, x), _from_ahead(distance, x))
    return cell * np.minimum(_SHORTEST + distance / ramp, 1.0)


def _falls(limit: _Places) -> Bool[ndarray, " places"]:
    return np.append(False, limit[1:] < limit[:-1])


def _from_behind(distance: _Places, x: _Places) -> _Places:
    """Return the least, over each place and those behind it, of their distance plus the way."""
    return np.minimum.accumulate(distance - x) + x


def _from_ahead(distance: _Places, x: _Places) -> _Places:
    """Return the least, over each place and those ahead of it, of their distance plus the way."""
    return _from_behind(distance[::-1], -x[::-1])[::-1]
