"""Padding: the few sizes to which problems are rounded up, so that they share compiled programs."""

import contextlib
import contextvars
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from railax._driving.grid.cells import SPAN

_LARGEST_DENSE = 96  # up to so many unknowns, one dense block is solved faster than a band
_SMALL_DENSE = 72  # a smaller block, which takes half the time, for problems that fit in it
_STAGGER = 9  # added to a large size, since rows a power of two apart collide in the cache
_TIGHT_SIZES = 8, 16, 32, 48  # the first sizes under `Padding.tight`
_DENSE_LINKS = 24, 40, 48  # the first numbers of links in a shared shape that is dense


class Shape(NamedTuple):
    """The room that a compiled program has: for links, and for unknowns in a band of blocks."""

    size: int  # the number of links
    blocks: int
    width: int  # of each block
    constraints: int = 0  # the number of constraints, or 0 if that is the same as `size`

    @property
    def unknowns(self) -> int:
        return self.blocks * self.width

    def holds(self, links: int, constraints: int, unknowns: int) -> bool:
        """Return whether the shape has room for so many links, constraints and unknowns."""
        return (
            links <= self.size
            and constraints <= (self.constraints or self.size)
            and unknowns <= min(self.unknowns, 2 * self.size)
        )


@dataclass(frozen=True)
class Sizes:
    """The numbers of links to which one kind of engine pads its problems.

    Attributes:
        small: The first few sizes, after which come 64, 96, 128, 160, 192, 256 and so on.
        largest_whole: A fleet with more links is *large*, and is solved in batches.
        batch: The usual size of a batch.
        small_batch: The size of a batch of small components, whose arrays then stay in the cache.
    """

    small: tuple[int, ...]
    largest_whole: int
    batch: int
    small_batch: int

    def batches(self) -> Iterator[int]:
        """Yield the sizes of batch: the small one, and then 1, 1½, 2, 3, 4, 6… times the usual."""
        yield self.small_batch
        for doublings in itertools.count():
            yield self.batch << doublings
            yield (3 * self.batch << doublings) // 2


_GRID_BATCH = 8192 // SPAN + _STAGGER
_LEVEL = Sizes((24, 48), 777, 777, 777 // 5)
_GRID = Sizes((13, 20, 27, 36, 48, 66), _GRID_BATCH, _GRID_BATCH, _GRID_BATCH // 5)


@dataclass(frozen=True)
class Padding:
    """The sizes to which a case is rounded up. They change the time taken, and no result.

    Attributes:
        level: The sizes for the engines whose links are whole sections.
        grid: The sizes for the grid. There a link of padding costs as much as its many cells, and
            powers of two suit no processor's cache.
        widths: The first few widths of a band.
        full_cells: Whether any stock that needs the grid gets the cell that models every limit on
            force, even where the plain cell would do.
        tight: Whether to pad little, which suits one of many problems under `vmap`.
        shape: A shape that other cases have, and that this one takes if it fits.
    """

    level: Sizes = _LEVEL
    grid: Sizes = _GRID
    widths: tuple[int, ...] = (16, 28, 40, 56)
    full_cells: bool = False
    tight: bool = False
    shape: Shape | None = None

    def room(self, sizes: Sizes, links: int, constraints: int, unknowns: int) -> Shape:
        """Round a problem's numbers of links, constraints and unknowns up to a shape.

        The shape has all its unknowns in one block. `band_shape` may then split them into a band.
        """
        shape = self.shape
        if shape and shape.holds(links, constraints, unknowns):
            return Shape(shape.size, 1, shape.unknowns, shape.constraints or shape.size)
        size = _round_up(max(links, constraints, (unknowns + 1) // 2), self._small(sizes))
        if size > _LARGEST_DENSE:
            size += _STAGGER
        if self.tight:
            return Shape(size, 1, _round_up(unknowns, _TIGHT_SIZES), size)
        room = min(2 * size, _SMALL_DENSE) if unknowns <= _SMALL_DENSE else 2 * size
        return Shape(size, 1, room, size)

    def _small(self, sizes: Sizes) -> tuple[int, ...]:
        return _TIGHT_SIZES if self.tight else sizes.small

    def band_width(self, needed: int) -> int:
        """Return the narrowest of the standard widths of a band that is at least `needed`."""
        return _round_up(needed, self.widths)

    def batch_shape(self, size: int) -> Shape:
        """Return the shape with the narrowest band that has room for so many links."""
        return band_shape(size, 2 * size, self.widths[0])

    def shape_for(
        self, sizes: Sizes, links: int, constraints: int, unknowns: int, width: int
    ) -> Shape:
        """Return a shape that many similar problems can share, with a band wider than `width`."""
        room = self.room(sizes, links, constraints, unknowns)
        if not is_dense(room.unknowns):
            return band_shape(
                room.size, room.unknowns, self.band_width(max(width, self.widths[0]) + 1)
            )
        # A dense problem spends its time on its links, so they get less padding than constraints.
        size = min(room.size, _round_up(max(links, room.unknowns // 2), _DENSE_LINKS))
        return room._replace(size=size)


def is_dense(unknowns: int) -> bool:
    """Return whether so many unknowns are better solved as one block than as a band."""
    return unknowns <= _LARGEST_DENSE


def band_shape(size: int, unknowns: int, width: int) -> Shape:
    """Return the shape that holds so many links, and so many unknowns in a band of this width."""
    return Shape(size, -(-unknowns // width), width)


def _round_up(needed: int, smallest: tuple[int, ...]) -> int:
    """Round up to one of the `smallest` sizes, or else to 64, 96, 128, 160, 192, 256 and so on."""
    larger = (base << doublings for doublings in range(32) for base in (128, 160, 192))
    return next(size for size in itertools.chain(smallest, (64, 96), larger) if size >= needed)


_USUAL = Padding()
_current = contextvars.ContextVar("padding", default=_USUAL)


def current() -> Padding:
    """Return the padding that a new case gets."""
    return _current.get()


@contextlib.contextmanager
def use(padding: Padding) -> Iterator[None]:
    """Give another padding to every case that is made inside this block.

    Tests use it to compile fewer programs.
    """
    token = _current.set(padding)
    try:
        yield
    finally:
        _current.reset(token)
