"""Helpers that let one formula or quadrature serve both NumPy and JAX, without importing JAX."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped
from numpy import ndarray

# NumPy's on the host, and JAX's in the solver or under a caller's transformation.
if TYPE_CHECKING:
    import jax

    AnyArray = ndarray | jax.Array
else:  # jaxtyping then checks the shape and the dtype, and not the class
    AnyArray = Any

# The arguments and results of an elementwise function, which broadcast together.
Elementwise = Float[AnyArray, "*#batch"] | float

_HOST_TYPES = float, ndarray, int, np.generic


# Enough for 1e-8 on every phase of every train in the tests, against adaptive quadrature.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


class Shared(NamedTuple):
    """A leaf of a tree of arrays that all its members use whole, such as a table of curves.

    Where the other leaves are indexed or mapped by member, this one is left as it is.
    """

    array: Shaped[AnyArray, "..."]


def is_shared(node: Any) -> bool:
    return isinstance(node, Shared)


def namespace(*values: Any) -> Any:
    """Return `jax.numpy` if any of the values is JAX's, and else `numpy`."""
    for value in values:
        if not isinstance(value, _HOST_TYPES):
            return value.__array_namespace__()
    return np


def greater(value: Elementwise, floor: float) -> Elementwise:
    """Return the elementwise maximum of a value and a floor."""
    return (max if isinstance(value, float) else namespace(value).maximum)(value, floor)


def least(values: Sequence[Elementwise]) -> Elementwise:
    """Return the elementwise minimum of some values."""
    if all(isinstance(value, float) for value in values):  # on which NumPy is slow
        return min(values)
    return functools.reduce(namespace(*values).minimum, values)


def stacked(values: Sequence[Elementwise]) -> Float[AnyArray, " values"]:
    """Make one array from plain numbers, some of which JAX may be tracing."""
    return namespace(*values).asarray(values, float)


def tally(
    index: Int[AnyArray, " values"], values: Float[AnyArray, " values"], bins: int
) -> Float[AnyArray, " bins"]:
    """Sum values into bins."""
    if isinstance(values, ndarray):
        return np.bincount(index, values, bins).astype(float, copy=False)
    return namespace(values).zeros(bins).at[index].add(values)


def first_and_last(group: Int[ndarray, " members"]) -> Int[ndarray, "2 groups"]:
    """Return the first and the last member of each group, given the members' groups in order."""
    bounds = group.searchsorted(np.arange(group[-1] + 2))
    return np.stack([bounds[:-1], bounds[1:] - 1])


def connected_components(
    nodes: int, edges: Int[ndarray, "2 edges"], directed: bool = False
) -> Int[ndarray, " nodes"]:
    """Label each node of a graph with its component: the strong one, if the graph is `directed`."""
    from scipy.sparse import csgraph, csr_array  # which is slow to import

    graph = csr_array((np.ones(edges.shape[1]), tuple(edges.astype(np.int32))), (nodes, nodes))
    return csgraph.connected_components(graph, directed, connection="strong")[1]


def gauss_legendre(
    integrand: Callable[[Elementwise], Sequence[Elementwise]],
    start: Elementwise,
    end: Elementwise,
) -> list[Elementwise]:
    """Integrate several smooth functions from `start` to `end`, by 12-point Gauss-Legendre.

    The integrand is called once, with the nodes along a new first axis.
    """
    half = namespace(start, end).asarray(end - start) / 2
    shape = (-1,) + (1,) * half.ndim
    nodes = (start + half)[None] + half[None] * _NODES.reshape(shape)
    return [half * (_WEIGHTS.reshape(shape) * f).sum(axis=0) for f in integrand(nodes)]
