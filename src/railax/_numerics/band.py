"""Block tridiagonal Cholesky factorisation, after a reverse Cuthill-McKee ordering."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Bool, Float, Int
from numpy import ndarray

from railax._numerics.arrays import AnyArray

# A tile is a block's transpose, since LAPACK reads by columns and XLA would copy it otherwise.
_Tile = Float[Array, "width width"]
_Tiles = Float[Array, "blocks sides width width"]  # each pivot, and any block to its left
_Index = Int[Array, ""] | int
_Part = Float[Array, " width"]
_Blocked = Float[Array, "blocks width"]


def reverse_cuthill_mckee(
    size: int, pairs: Int[ndarray, "pairs 2"]
) -> tuple[Int[ndarray, " size"], int]:
    """Order unknowns so that coupled `pairs` are close. Return their ranks and the bandwidth."""
    from scipy.sparse import csgraph, csr_array  # which is slow to import

    if not len(pairs):
        return np.arange(size), 0
    both = np.concatenate([pairs, pairs[:, ::-1]]).astype(np.int32)
    graph = csr_array((np.ones(len(both)), tuple(both.T)), shape=(size, size))
    rank = np.argsort(csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))
    return rank, int(np.abs(rank[pairs[:, 0]] - rank[pairs[:, 1]]).max())


class Band(eqx.Module):
    """The shape of a block tridiagonal matrix, of which `used` rows are not padding."""

    used: Int[AnyArray, ""]
    blocks: int = eqx.field(static=True)
    width: int = eqx.field(static=True)

    @property
    def size(self) -> int:
        return self.blocks * self.width

    @property
    def used_blocks(self) -> Int[AnyArray, ""]:
        return -(-self.used // self.width)

    def read(
        self, vector: Float[Array, " size"], index: Int[AnyArray, "*shape"]
    ) -> Float[Array, "*shape"]:
        """Return entries of a vector, with zero for an index past the band."""
        return vector[: self.size].at[index].get(mode="fill", fill_value=0.0)

    def slots(
        self, row: Int[AnyArray, "*#shape"], column: Int[AnyArray, "*#shape"]
    ) -> Int[Array, "*#shape"]:
        """Return where each entry is stored, for entries at most one block left of the diagonal.

        One above the diagonal or in a row of padding gets a slot out of range that `factor` drops.
        """
        width, block = self.width, row // self.width
        tile = 2 * block + jnp.where(column < block * width, 1, 0)
        stored = (column <= row) & (row < self.used.astype(row.dtype))
        slot = (tile * width + column % width) * width + row % width
        return jnp.where(stored, slot, 2 * width * self.size)

    def factor(
        self, slots: Int[Array, " entries"], entries: Float[AnyArray, " entries"]
    ) -> "Cholesky":
        """Sum entries into their `slots` of the matrix, and factor it.

        If the matrix is not positive definite, the factor has NaN and its `definite` is False.
        """
        blocks, width = self.blocks, self.width
        block, side, column, row = jnp.indices((blocks, min(blocks, 2), width, width))
        padding = (side == 0) & (row == column) & (block * width + row >= self.used)
        tiles = padding.astype(float).ravel().at[slots].add(entries, mode="drop")
        tiles = tiles.reshape(padding.shape)

        def eliminate(k: _Index, carry: tuple[_Tiles, _Tile]) -> tuple[_Tiles, _Tile]:
            tiles, previous = carry
            pivot, left = _at(tiles, k)
            left = lax.linalg.triangular_solve(previous.T, left.T, lower=True, transpose_a=True).T
            pivot = _cholesky(pivot - left.T @ left)
            return _put(tiles, k, jnp.stack([pivot, left])), pivot

        pivot = _cholesky(tiles[0, 0])
        if blocks == 1:
            return Cholesky(self, pivot[None, None], jnp.isfinite(pivot[-1, -1]))
        tiles = tiles.at[0, 0].set(pivot)
        tiles, pivot = lax.fori_loop(1, self.used_blocks, eliminate, (tiles, pivot))
        return Cholesky(self, tiles, jnp.isfinite(pivot[-1, -1]))


class Cholesky(eqx.Module):
    """The lower triangular factor of a banded matrix."""

    band: Band
    tiles: _Tiles
    definite: Bool[Array, ""]

    def solve(self, vector: Float[AnyArray, " size"]) -> Float[Array, " size"]:
        """Solve the factored system for one right-hand side, by substitution block by block."""
        tiles, blocks, count = self.tiles, self.band.blocks, self.band.used_blocks
        if blocks == 1:
            return cho_solve((tiles[0, 0].T, True), vector)

        def forward(k: _Index, carry: tuple[_Blocked, _Part]) -> tuple[_Blocked, _Part]:
            (x, part), (pivot, left) = carry, _at(tiles, k)
            rest = _at(x, k) - (left * part[:, None]).sum(axis=0)
            part = solve_triangular(pivot.T, rest, lower=True)
            return _put(x, k, part), part

        def backward(j: _Index, carry: tuple[_Blocked, _Part]) -> tuple[_Blocked, _Part]:
            (x, known), k = carry, count - 1 - j
            pivot, left = _at(tiles, k)
            part = solve_triangular(pivot.T, _at(x, k) - known, lower=True, trans=1)
            return _put(x, k, part), (left * part[None]).sum(axis=1)

        zero = jnp.zeros(self.band.width)
        x, _ = lax.fori_loop(0, count, forward, (vector.reshape(blocks, -1), zero))
        return lax.fori_loop(0, count, backward, (x, zero))[0].ravel()


def _cholesky(tile: _Tile) -> _Tile:
    """Return a block's Cholesky factor, from its lower triangle alone. Both are stored as tiles."""
    return lax.linalg.cholesky(tile.T, symmetrize_input=False).T


# Plain indexing checks its bounds, in kernels that cost as much as the arithmetic here.


def _at(array: Float[AnyArray, " count *rest"], k: _Index) -> Float[Array, "*rest"]:
    return lax.dynamic_index_in_dim(array, k, keepdims=False, allow_negative_indices=False)


def _put(
    array: Float[AnyArray, " count *rest"], k: _Index, value: Float[Array, "*rest"]
) -> Float[Array, " count *rest"]:
    return lax.dynamic_update_index_in_dim(array, value, k, 0, allow_negative_indices=False)
