"""The options with which a user says how to read a table, and finding the headings they name."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, Self, get_args

from railax._errors import ScenarioError
from railax._formats.spreadsheet.sheets import Sheet, tidy_text
from railax._formats.spreadsheet.words import Role
from railax._railway.names import quoted
from railax._validation import arguments

Layout = Literal["columns", "rows", "paired-columns", "paired-rows", "calls"]
TimeKind = Literal["clock", "seconds", "minutes"]
DistanceKind = Literal["from-previous", "to-next", "from-origin"]
LAYOUTS, TIMES, DISTANCES = get_args(Layout), get_args(TimeKind), get_args(DistanceKind)
TIME_ROLES = (Role.ARRIVAL, Role.DEPARTURE, Role.TIME)
EQUAL = "equal"  # the pass mark that stands for an arrival and a departure at one time

_ROLES = {
    role.name.lower(): role for role in (Role.TRAIN, Role.STATION, Role.POSITION, *TIME_ROLES)
}
_SEARCHED = 100  # rows from the top, within which a heading is looked for


@dataclasses.dataclass(frozen=True)
class TableOptions:
    """The options of `read_table` that say how to read the table.

    Attributes:
        layout: One of `LAYOUTS`.
        times: What plain numbers are: one of `TIMES`.
        unit: The unit of the positions.
        sheet: The name of the worksheet.
        encoding: The code page of a text file.
        both_ways: Whether trains may run against the order of the points.
        columns: The heading of each column whose role the user gave.
        distances: What the positions count from: one of `DISTANCES`.
        pass_marks: The texts that mean a pass, as `folded` gives them.
        has_stations: Whether the positions were put into the table from another.
        train_row: The heading of the trains' names, in a table that was transposed.
    """

    layout: str | None = None
    times: str | None = None
    unit: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    both_ways: bool = False
    columns: Mapping[Role, str] = dataclasses.field(default_factory=dict)
    distances: str | None = None
    pass_marks: frozenset[str] = frozenset()
    has_stations: bool = False
    train_row: str | None = None

    @property
    def names_times(self) -> bool:
        """Whether the user named a column of times, which only a list of calls has."""
        return any(role in self.columns for role in TIME_ROLES)

    def transposed(self) -> Self:
        """Return the options for the transposed table, in which the trains' names are a row."""
        columns: dict[Role, str] = {
            role: text for role, text in self.columns.items() if role is not Role.TRAIN
        }
        return dataclasses.replace(self, columns=columns, train_row=self.columns.get(Role.TRAIN))


def headings_by_role(column: Any) -> dict[Role, str]:
    """Check `read_table`'s `column`, and return its headings by role."""
    if column is None:
        return {}
    if not isinstance(column, Mapping):
        raise ScenarioError(
            'column must map roles to headings, as {"train": "No."} does, '
            f"not {repr(column)[:80]}."
        )
    headings: dict[Role, str] = {}
    for name, heading in column.items():
        role = _ROLES[arguments.choice("role of a column", name, _ROLES)]
        if not isinstance(heading, str) or not folded(heading):
            raise ScenarioError(f"--column: give {name} the text of a heading.")
        if folded(heading) in map(folded, headings.values()):
            raise ScenarioError(
                f"--column: {quoted(heading)} has two roles. Keep one. The role of a column with "
                'both arrivals and departures is "time".'
            )
        headings[role] = heading
    return headings


def pass_marks(pass_mark: Any) -> frozenset[str]:
    """Check `read_table`'s `pass_mark`, which is one text or several, and return them folded."""
    if pass_mark is None:
        return frozenset()
    marks = pass_mark if isinstance(pass_mark, list | tuple) else [pass_mark]
    if not all(isinstance(mark, str) and folded(mark) for mark in marks):
        raise ScenarioError(
            f'--pass-mark must be the text of a cell, such as "X", not {repr(pass_mark)[:80]}.'
        )
    return frozenset(map(folded, marks))


def folded(text: str) -> str:
    """Return a text in the form in which it is compared: in lower case, with single spaces."""
    return " ".join(tidy_text(text).casefold().split())


def find_heading(sheet: Sheet, heading: str) -> tuple[int, int] | None:
    """Return the row and the column of the first cell that holds a heading, or None if none does.

    A heading that stands twice in its row is refused.
    """
    wanted = folded(heading)
    for r, row in enumerate(sheet[:_SEARCHED]):
        found = [k for k, cell in enumerate(row) if cell.text and folded(cell.text) == wanted]
        if len(found) > 1:
            raise row[found[1]].fault(
                f"cell {row[found[0]].address} has this heading too, so --column cannot tell them "
                "apart. Change one."
            )
        if found:
            return r, found[0]
    return None
