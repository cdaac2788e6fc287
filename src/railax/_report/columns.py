"""Plain-text tables that never cut a name short."""

from collections.abc import Sequence

from rich.cells import cell_len

from railax._railway.names import printable

_SPACE = "  "
Column = Sequence[str]  # its heading, and then its cells


def table(columns: Sequence[Column], names: int = 1, width: int | None = None) -> str:
    """Lay out columns as text. The first `names` of them align left, and the others right.

    Columns that pass `width` go on below, with the first one repeated.
    """
    padded = [_pad(column, left=k < names) for k, column in enumerate(columns)]
    blocks = [padded[:1]]
    for column in padded[1:]:
        needed = sum(cell_len(each[0] + _SPACE) for each in blocks[-1]) + cell_len(column[0])
        if width is not None and needed > width and len(blocks[-1]) > 1:
            blocks.append(padded[:1])
        blocks[-1].append(column)
    return "\n\n".join(
        "\n".join(_SPACE.join(row).rstrip() for row in zip(*block, strict=True)) for block in blocks
    )


def _pad(column: Column, left: bool) -> list[str]:
    """Pad a column's cells to one width in a terminal, aligned to the left or else the right."""
    cells = [cell if cell.isprintable() else printable(cell) for cell in column]
    lengths = list(map(cell_len, cells))
    width = max(lengths)
    spaces = [" " * (width - length) for length in lengths]
    return [c + s if left else s + c for c, s in zip(cells, spaces, strict=True)]
