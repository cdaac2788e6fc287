"""What a table lists, whatever its layout, before any number in it is read."""

from dataclasses import dataclass, field
from typing import NamedTuple

from railax._formats.table.cells import SheetCell
from railax._formats.table.words import Role


class Timing(NamedTuple):
    cell: SheetCell
    side: Role | None  # as its row or its column is marked


class Service(NamedTuple):
    name: str
    heading: SheetCell
    timings: dict[str, list[Timing]]  # by point
    half: str = ""  # "a" or "p", if the header says in which half of the day it starts


@dataclass
class Listing:
    layout: str  # in words
    heading: SheetCell  # of the positions
    source: str  # where they are, in words
    points: dict[str, SheetCell] = field(default_factory=dict)  # positions, in running order
    services: list[Service] = field(default_factory=list)
    times: str | None = None  # their kind, if the header gives it
    left_out: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
