"""The stock, the dwells and the turn-rounds, which a user gives since a timetable lacks them.

The first two each have a plain form, which serves every train or stop, and a form by name. In
Python that is a mapping, in which the key None stands for the plain form and serves the rest.
"""

import dataclasses
import itertools
import os
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar

from railax._errors import ScenarioError, note, warn
from railax._formats import railtoolkit, ttobench
from railax._formats.documents import DataSource, read_source
from railax._formats.importing import Seconds
from railax._formats.signalling.options import find_station, station_names
from railax._formats.workings import Timetable, Working
from railax._railway.names import SEVERAL, counted, listed, quoted
from railax._railway.scenario import Scenario
from railax._validation import arguments

_Value = TypeVar("_Value")

StockOption = DataSource | Mapping[str | None, DataSource]
DwellOption = Seconds | Mapping[str | None, Seconds] | Mapping[str, Seconds] | None


def one_for_each(option: str, values: Iterable[tuple[str, _Value]]) -> dict[str, _Value]:
    """Collect an option's values by name, and refuse a name that has two different ones."""
    found: dict[str, _Value] = {}
    for name, value in values:
        if found.setdefault(name, value) != value:
            raise ScenarioError(f"{option}: {quoted(name)} is given twice. Keep one.")
    return found


@dataclasses.dataclass(frozen=True)
class Dwells:
    """The seconds that a stop gets if it is published with no dwell.

    Attributes:
        by_station: The dwell at each station that the user named.
        elsewhere: The dwell at any other, or None if the user gave none.
    """

    by_station: Mapping[str, float]
    elsewhere: float | None

    @classmethod
    def of(cls, dwell: DwellOption) -> Self:
        """Check an importer's `dwell`."""
        given: dict[Any, Any] = dict(dwell) if isinstance(dwell, Mapping) else {None: dwell}
        plain = given.pop(None, None)
        by_station = {
            str(station): arguments.seconds(f"the dwell at {quoted(str(station))}", seconds)
            for station, seconds in given.items()
        }
        return cls(by_station, None if plain is None else arguments.seconds("dwell", plain))

    def on(self, points: Collection[str], aliases: Mapping[str, str]) -> Self:
        """Return the dwells with each station matched to a point, and refuse an unknown one."""
        found = (
            (find_station("--dwell", station, points, aliases), seconds)
            for station, seconds in self.by_station.items()
        )
        return dataclasses.replace(self, by_station=one_for_each("--dwell", found))

    def at(self, point: str) -> float | None:
        """Return the dwell for a stop at this point, or None if the user gave none."""
        return self.by_station.get(point, self.elsewhere)


@dataclasses.dataclass(frozen=True)
class TurnRounds:
    """The rules for a unit that reverses between two of its trains.

    Attributes:
        seconds: The least time that it needs to reverse.
        sidings: The stations at which it waits clear of the line.
    """

    seconds: float = 0.0
    sidings: tuple[str, ...] = ()

    @classmethod
    def of(cls, turn_round: Any, siding: Any) -> Self:
        """Check an importer's `turn_round` and `siding`."""
        return cls(arguments.seconds("turn_round", turn_round), station_names("siding", siding))

    def connections(self, timetable: Timetable) -> list[dict[str, Any]]:
        """Return a scenario's connections. None asks for more time than was published for it."""
        points, aliases = timetable.positions, timetable.aliases
        sidings = {find_station("--siding", each, points, aliases) for each in self.sidings}
        heading = {each.name: timetable.heading(each) for each in timetable.workings}
        if (self.seconds or sidings) and not any(link.same_unit for link in timetable.links):
            warn("no two trains share a unit, so --turn-round and --siding have no effect.")
        connections = []
        for arriving, departing, at, same_unit, published, minimum in timetable.links:
            if same_unit and heading[arriving] != heading[departing]:
                minimum = max(minimum, self.seconds)
            keys: dict[str, Any] = {"arriving": arriving, "departing": departing, "at": at}
            keys["minimum"] = minimum if published is None else min(minimum, published)
            keys["same_unit"] = same_unit
            connections.append(keys | ({"siding": True} if same_unit and at in sidings else {}))
        return connections


@dataclasses.dataclass(frozen=True)
class Fleet:
    """The kinds of rolling stock that an import was given, and the routes that have each.

    Attributes:
        stock: The keys of each kind, by a name that no other kind has.
        by_route: The name of each route's kind. Under None is that of all other trains, if any.
    """

    stock: Mapping[str, Any]
    by_route: Mapping[str | None, str]

    @classmethod
    def read(cls, option: StockOption, encoding: str | None) -> Self:
        """Read an importer's `stock`. Of two different kinds with one name, one gets a number."""
        sources: Mapping[Any, Any] = {None: option}
        if isinstance(option, Mapping) and _is_by_route(option):
            sources = option
        stock: dict[str, Any] = {}
        by_route = {}
        for route in sorted(sources, key=lambda each: each is not None):  # the plain one first
            ((name, keys),) = read_source(sources[route], encoding, _stock_from_data).items()
            choices = itertools.chain([name], (f"{name}-{k}" for k in itertools.count(2)))
            choice = next(each for each in choices if each not in stock or stock[each] == keys)
            stock[choice] = keys
            by_route[None if route is None else str(route)] = choice
        return cls(stock, by_route)

    @property
    def routes(self) -> list[str]:
        """The routes that have a stock of their own, as the user wrote them."""
        return [route for route in self.by_route if route is not None]

    def choose(self, owner: str, routes: Sequence[str]) -> str | None:
        """Return the name of the one kind that some of `routes` have, or None if there are none.

        The routes all stand for the same `owner`, such as 'the train "T1"', so two different kinds
        are refused.
        """
        kinds = {self.by_route[route]: route for route in routes}
        if len(kinds) > 1:
            both = " and ".join(map(quoted, kinds.values()))
            raise ScenarioError(f"--stock: {both} give {owner} different kinds of stock.")
        return next(iter(kinds), None)

    def allocate(self, workings: Sequence[Working]) -> list[str]:
        """Return the name of each working's stock, and refuse any that has none."""
        plain = self.by_route.get(None)
        kinds = [plain if each.stock is None else each.stock for each in workings]
        lacking = [each.name for each, kind in zip(workings, kinds, strict=True) if kind is None]
        if lacking:
            raise ScenarioError(
                f"--stock gives no stock to {listed(map(quoted, lacking))}. Name their routes too, "
                "or add a plain --stock FILE, which serves the rest. In Python its key is None."
            )
        names = [kind for kind in kinds if kind is not None]
        if self.routes:
            counts = Counter(names)
            shares = (f"{quoted(kind)} for {counted(counts[kind], 'train')}" for kind in self.stock)
            note(f"The stock is {listed(shares, SEVERAL)}.")
        return names


def _is_by_route(option: Mapping[Any, Any]) -> bool:
    """Return whether a mapping gives a source of stock for each route, and is not one itself."""

    def is_source(value: Any) -> bool:
        if not isinstance(value, Mapping):
            return isinstance(value, str | os.PathLike | Scenario)
        data = dict(value)
        is_scenario = isinstance(data.get("stock"), Mapping)
        return is_scenario or ttobench.is_train(data) or railtoolkit.is_train(data)

    return bool(option) and not is_source(option) and all(map(is_source, option.values()))


def _stock_from_data(data: Any) -> dict[str, Any]:
    """Return the one stock in a parsed file as `{name: keys}`.

    The file is a scenario or a part of one that has exactly one stock, or a TTOBench or railtoolkit
    train.
    """
    if ttobench.is_train(data):
        return ttobench.stock_alone(data)
    if railtoolkit.is_train(data):
        return railtoolkit.read_train(data)
    stock = data.get("stock") if isinstance(data, dict) else None
    if not isinstance(stock, dict) or len(stock) != 1:
        raise ScenarioError(
            "it must hold exactly one [stock.NAME] table, or be a TTOBench or railtoolkit train."
        )
    return stock
