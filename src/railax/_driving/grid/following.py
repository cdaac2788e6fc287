"""A mesh whose nodes follow the numbers of its track, so that JAX can differentiate by them.

Each anchor moves with the point, or the change of track, that it was laid on. The cells between two
anchors stretch, and what the track does in each cell is worked out afresh. For small changes that
is the mesh that `solve` would lay out, and so the slopes are those of `solve`.

The points, the changes of limit and the ends of neutral sections are *firm* anchors. If two of them
change places, the cells between them have no length, and the result is NaN. The other anchors only
make the mesh more accurate, so they give way to a firm one.
"""

from typing import Any

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

from railax._driving.grid.flat_out import at_nodes
from railax._driving.grid.mesh import (
    NEAREST_LIMIT,
    Mesh,
    Route,
    anchors_of,
    changes_of_gradient,
    mesh,
    track_forces,
)
from railax._numerics.arrays import AnyArray, namespace
from railax._railway import track

_MOST_SQUEEZED = 0.25  # the share of their lengths that cells keep, as a firm anchor comes near

_Anchors = Float[AnyArray, " anchors"]


def follow(route: Route, now: Route) -> tuple[Mesh, Float[AnyArray, "2 cells"] | None]:
    """Return the mesh of a `route`, moved to the numbers that the same route has `now`.

    The points and the rows of `now` are arrays, which JAX may be tracing. The second result is the
    `Cells.overhang`, or None if no point shares its node with a change of limit.
    """
    grid, anchors = mesh(route), anchors_of(route)
    moved, shares_a_node = _move_anchors(route, now, anchors)
    xp = namespace(moved)
    nodes = _stretch(at_nodes(grid.position), anchors, moved)
    climb, bend, drag = track_forces(now, nodes)
    under = track.limits_under(route.line, route.length, *grid.position)
    followed = grid._replace(
        position=xp.stack([nodes[:-1], nodes[1:]]),
        limit=track.lowest_limit(now.line, under),
        climb=climb,
        bend=bend,
        drag=drag,
    )
    if not shares_a_node:
        return followed, None
    point = np.stack([grid.section, grid.section + 1])
    is_at_point = grid.position == np.take(route.points, point)
    return followed, xp.where(is_at_point, xp.asarray(now.points)[point] - followed.position, 0.0)


def _move_anchors(
    route: Route, now: Route, anchors: Float[ndarray, " anchors"]
) -> tuple[_Anchors, bool]:
    """Return where the anchors are now, and whether any point shares its node with a limit.

    Such a node follows the limit, unless the train is at rest there.
    """
    points, limits, others = _features(route, route)
    is_point, is_rest = np.isin(anchors, points), np.isin(anchors, points[list(route.rests)])
    limit = _nearest(limits, anchors)
    is_limit = ~is_rest & (np.abs(np.append(limits, np.inf)[limit] - anchors) < NEAREST_LIMIT)
    leader = np.select(
        [is_limit, is_point],
        [len(points) + limit, _nearest(points, anchors)],
        len(points) + len(limits) + _nearest(others, anchors),
    )
    features = _features(now, route)
    xp = namespace(*features)
    move = xp.concatenate(features) - np.concatenate([points, limits, others])
    moved = anchors + move[leader]

    is_firm = is_point | is_limit
    firm, firm_now = anchors[is_firm], moved[np.flatnonzero(is_firm)]
    before = _stretch_of(anchors, firm)
    evenly = _stretch(anchors, firm, firm_now)
    low, high = (
        end + _MOST_SQUEEZED * (evenly - end) for end in (firm_now[before], firm_now[before + 1])
    )
    return xp.where(is_firm, moved, xp.clip(moved, low, high)), bool((is_point & is_limit).any())


def _features(route: Route, laid_out: Route) -> list[Any]:
    """List the places that may get an anchor: the points, the other firm ones, and all the rest."""
    line = route.line
    neutral = track.table(line.neutral_sections, 2).ravel()
    limits = track.limit_changes(line, route.length, laid_out.line)
    xp = namespace(limits)
    others = xp.append(track.portals(line), changes_of_gradient(route))
    return [xp.asarray(route.points), xp.append(limits, neutral), others]


def _nearest(
    among: Float[ndarray, " some"], x: Float[ndarray, " places"]
) -> Int[ndarray, " places"]:
    """Return the index of the nearest of `among` to each place, or 0 if there are none."""
    if not len(among):
        return np.zeros(len(x), int)
    order = np.argsort(among, kind="stable")
    return order[np.searchsorted((among[order][1:] + among[order][:-1]) / 2, x)]


def _stretch_of(
    x: Float[ndarray, " places"], ends: Float[ndarray, " ends"]
) -> Int[ndarray, " places"]:
    """Return the index of the end that starts the stretch in which each place lies."""
    return np.minimum(ends.searchsorted(x, side="right") - 1, len(ends) - 2)


def _stretch(
    x: Float[ndarray, " places"], ends: Float[ndarray, " ends"], moved: Float[AnyArray, " ends"]
) -> Float[AnyArray, " places"]:
    """Move some places in proportion, as the `ends` between which they lie have `moved`."""
    before = _stretch_of(x, ends)
    share, move = (x - ends[before]) / np.diff(ends)[before], moved - ends
    return x + (1 - share) * move[before] + share * move[before + 1]
