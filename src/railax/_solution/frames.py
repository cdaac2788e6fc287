"""Results as pandas data frames. pandas is optional, so it is imported only when one is made."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame
else:
    DataFrame = Any


def frame_of_columns(columns: Mapping[str, Any]) -> DataFrame:
    """Make a data frame of some named columns."""
    import pandas

    return pandas.DataFrame(columns)


def frame_of_rows(rows: Iterable[Sequence[Any]], names: Sequence[str]) -> DataFrame:
    """Make a data frame with columns of these names, even if it has no rows."""
    import pandas

    return pandas.DataFrame(list(map(tuple, rows)), columns=list(names))
