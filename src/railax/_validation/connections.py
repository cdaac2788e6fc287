"""The checks on a scenario's connections. Each says what to change."""

from collections import Counter
from collections.abc import Iterator, Mapping

from railax._railway.line import Line
from railax._railway.names import quoted, unknown
from railax._railway.scenario import Connection, Scenario
from railax._railway.train import Train


def connection_faults(scenario: Scenario) -> Iterator[str]:
    """Yield the faults of each connection, and then those of the connections together."""
    trains = {train.name: train for train in scenario.trains}
    for each in scenario.connections:
        subject = f"the connection from {quoted(each.arriving)} to {quoted(each.departing)}"
        yield from (f"{subject}: {fault}" for fault in _faults_of(each, trains, scenario.line))
    listings = Counter((each.arriving, each.departing, each.at) for each in scenario.connections)
    for (arriving, departing, _), count in listings.items():
        if count > 1:
            pair = f"from {quoted(arriving)} to {quoted(departing)}"
            yield f"connections: {count} are {pair} at the same point. Keep one."
    units = {(each.arriving, each.departing) for each in scenario.connections if each.same_unit}
    for side, verb in enumerate(("goes on as", "comes from")):
        for name, count in sorted(Counter(pair[side] for pair in units).items()):
            if count > 1:
                yield (
                    f"connections: the unit of {quoted(name)} {verb} {count} trains. Keep "
                    "same_unit for one of them, since a unit can neither divide nor join."
                )


def _faults_of(connection: Connection, trains: Mapping[str, Train], line: Line) -> list[str]:
    """List the reasons why two trains cannot connect where a connection says."""
    names, at = (connection.arriving, connection.departing), connection.at
    faults = [unknown("train", name, trains) for name in names if name not in trains]
    if at is not None and at not in line._index:
        faults.append(unknown("point", at, line._index))
    if faults or at is None:
        return faults
    arriving, departing = (trains[name] for name in names)
    first, second, place = map(quoted, (*names, at))
    if arriving is departing:
        return ["a train cannot connect with itself. Name two trains."]
    if connection.same_unit and not at == arriving.destination == departing.origin:
        end, start = quoted(arriving.destination), quoted(departing.origin)
        return [
            f"same_unit needs one to end and the other to start at {place}, but {first} ends at "
            f"{end} and {second} starts at {start}."
        ]
    if at == arriving.origin or not arriving._calls_at(at):
        faults.append(f"{first} neither stops nor ends at {place}.")
    if at == departing.destination or not departing._calls_at(at):
        faults.append(f"{second} neither stops nor starts at {place}.")
    if connection.siding is not None and not connection.same_unit:
        faults.append("siding has no effect without same_unit. Set that, or leave it out.")
    return faults
