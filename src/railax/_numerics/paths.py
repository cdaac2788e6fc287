"""Difference constraints as longest paths, by Bellman-Ford."""

import numpy as np
from jaxtyping import Float, Int
from numpy import ndarray

_ROUNDING = 1e-6

_Edges = Int[ndarray, " edges"]


def least_solution(
    later: _Edges, earlier: _Edges, least: Float[ndarray, " edges"], count: int
) -> tuple[Float[ndarray, " nodes"], list[int]]:
    """Return the least `x` of at least 0 with `x[later] - x[earlier] >= least`, and an empty list.

    If there is none, the list has the edges of a cycle that no `x` can keep, each before the one
    that ends where it starts.
    """
    x, cause = np.zeros(count), np.full(count, -1)
    for _ in range(count + 1):
        wanted = x[earlier] + least
        if not len(short := np.flatnonzero(wanted > x[later] + _ROUNDING)):
            return x, []
        short = short[np.argsort(wanted[short], kind="stable")]  # so that the most is set last
        x[later[short]], cause[later[short]] = wanted[short], short
    edges = [int(short[-1])]
    while (edge := int(cause[earlier[edges[-1]]])) not in edges:
        edges.append(edge)
    return x, edges[edges.index(edge) :]
