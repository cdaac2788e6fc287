"""A scenario of one train, from TTOBench's files of a track, a train and a journey.

Each field is read in the unit that it states.
"""

import itertools
import math
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from railax._errors import ScenarioError, note, warn
from railax._formats import importing, railtoolkit
from railax._formats.documents import DataSource, read_document, read_yaml_or_document
from railax._formats.files import AnyPath, as_path, errors_naming
from railax._formats.importing import Seconds, spell_out_keywords
from railax._formats.signalling.options import Keywords, Signalling
from railax._formats.supply import read_supply
from railax._railway.names import quoted
from railax._railway.scenario import Scenario
from railax._validation import arguments, quantities
from railax._validation.plausibility import HIGHEST_LIMIT

_DESCRIPTIVE = ("metadata", "altitude", "num seats", "num coaches")

_SAME_PLACE = 1.0  # m: a timing point that is this near a point of the line is that point
_ROUNDING = 1.0  # m by which rounded figures may make a tunnel overlap the next


class Fields:
    """A reader of one TTOBench file's fields, which converts units and tracks what is `unread`."""

    def __init__(self, data: Any, kind: str) -> None:
        if not isinstance(data, dict):
            raise ScenarioError(f"it is not a TTOBench {kind}.")
        self._metadata = data.get("metadata")
        self.name = self.label("id") or kind
        self.unread = {key: value for key, value in data.items() if key not in _DESCRIPTIVE}
        self._kind = kind

    def label(self, key: str) -> str | None:
        """Return a text from the file's metadata, or None if it is missing or blank."""
        text = self._metadata.get(key) if isinstance(self._metadata, dict) else None
        return text if isinstance(text, str) and text.strip() else None

    def _field(self, key: str, required: bool) -> dict[str, Any] | None:
        """Return a field and mark it as read. One that is absent gives None, unless `required`."""
        field = self.unread.pop(key, None)
        if field is None and required:
            raise ScenarioError(f"a TTOBench {self._kind} needs the field {quoted(key)}.")
        if field is not None and not isinstance(field, dict):
            raise ScenarioError(f"{quoted(key)} must give a unit and a value.")
        return field

    def number(self, key: str, unit: str, required: bool = False) -> Any:
        """Read a field that has one value, in this unit. One that is absent gives None."""
        field = self._field(key, required)
        if field is None:
            return None
        return _number(key, field.get("value"), field.get("unit"), unit)

    def rows(self, key: str, columns: dict[str, str], required: bool = False) -> list[list[Any]]:
        """Read a field that is a table, given each column's name and the unit that is wanted.

        A field that is absent gives no rows. Only the bounds of a timing point may be None.
        """
        field = self._field(key, required)
        if field is None:
            return []
        stated = field.get("units", dict.fromkeys(columns, field.get("unit")))
        rows = field.get("values")
        if isinstance(rows, list) and len(columns) == 1:
            rows = [[value] for value in rows]
        if not (isinstance(stated, dict) and isinstance(rows, list)) or not all(
            isinstance(row, list) and len(row) == len(columns) for row in rows
        ):
            raise ScenarioError(f"{quoted(key)} must have units, and rows of {', '.join(columns)}.")
        return [
            [
                None if value is None and key == "timing points" and name != "position"
                else _number(f"{key}: {name}", value, stated.get(name), unit)
                for value, (name, unit) in zip(row, columns.items(), strict=True)
            ]
            for row in rows
        ]  # fmt: skip


def _number(key: str, value: Any, stated: Any, unit: str) -> float:
    """Convert a value from its `stated` unit to `unit`. An infinite radius, a straight, is 0."""
    if "radius" in key and str(value).lower().lstrip("+-") in ("infinity", "inf"):
        return 0.0
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e15:
        raise ScenarioError(f"{quoted(key)} must be a number, not {quoted(str(value))}.")
    if not isinstance(stated, str):
        raise ScenarioError(f"{quoted(key)} does not state its unit.")
    try:
        stated = "dimensionless" if stated == "-" else stated
        return value * quantities.convert(f"1 {stated}", unit)
    except ValueError as error:
        raise ScenarioError(f"{quoted(key)} {error}.") from None


def warn_of_unread(*files: Fields) -> None:
    """Give one warning that names every field of these files that was not read."""
    keys = [quoted(key) for key in dict.fromkeys(key for file in files for key in file.unread)]
    if keys:
        warn(f"not modelled, and so left out: {', '.join(keys)}.")


def is_train(data: Any) -> bool:
    """Return whether parsed data is a TTOBench file of a train."""
    return isinstance(data, dict) and "max traction force" in data


def stock_alone(data: Any) -> dict[str, Any]:
    """Read a train that is given without a track, and warn of its fields that are not modelled."""
    train = Fields(data, "train")
    stock = read_train(train)
    warn_of_unread(train)
    return stock


def read_train(train: Fields) -> dict[str, Any]:
    """Convert a TTOBench train to one stock, as `{name: keys}`."""
    mass, rho = train.number("mass", "kg", True), train.number("rho", "") or 0.0
    # As in TTOBench's own solver, 8% and 1.08 are the same rotating mass.
    factor = rho if rho >= 1 else 1 + rho
    if not mass * factor > 0:
        raise ScenarioError('"mass" and "rho" must give a mass above 0.')

    def per_kg(key: str, unit: str, required: bool = False) -> Any:
        value = train.number(key, unit, required)
        return value and value / (mass * factor)

    efficiency = train.number("efficiency traction", "")
    efficiency = 1.0 if efficiency is None else efficiency
    drags = train.rows("tunnel resistance", {"cross section": "m^2", "coefficient": "N/(m/s)^2"})
    terms = enumerate(("N", "N/(m/s)", "N/(m/s)^2"))
    stock = {
        "mass": mass,
        "rotating_mass_factor": factor,
        "traction_force": per_kg("max traction force", "N", True),
        "traction_power": per_kg("max traction power", "W", True),
        "resistance": [per_kg(f"rolling resistance r{k}", unit, True) for k, unit in terms],
        "braking_force": per_kg("max reg braking force", "N"),
        "braking_power": per_kg("max reg braking power", "W"),
        "friction_force": per_kg("max pn braking force", "N"),
        "efficiency": efficiency,
        "regeneration": efficiency * (train.number("efficiency reg brake", "") or 0.0),
        "max_speed": train.number("max speed", "m/s"),
        "max_acceleration": train.number("max acceleration", "m/s^2"),
        "max_deceleration": abs(train.number("max deceleration", "m/s^2") or 0.0) or None,
        "length": train.number("length", "m"),
        "tunnel_resistance": sorted([area, drag / (mass * factor)] for area, drag in drags),
    }
    if not stock["braking_force"] or stock["braking_power"] == 0:  # friction alone
        stock |= {"braking_force": stock["friction_force"], "friction_force": None}
        stock |= {"braking_power": None, "regeneration": None}
    return {train.name: {key: value for key, value in stock.items() if value is not None}}


class _TimingPoint(NamedTuple):
    """A timing point of a journey: its bounds on time, and on speed, each None if it has none."""

    position: float
    earliest: float | None
    latest: float | None
    lowest: float | None
    highest: float | None


def read_journey(journey: Fields, points: dict[str, float], dwell: float) -> dict[str, Any]:
    """Return a journey as a train's keys, and add its timing points to `points`.

    A timing point whose highest speed is 0 is a stop, and gets the `dwell`. Two rows at one
    position are the arrival and the departure there.
    """
    bounds = {
        f"{end} {kind} constraint": unit
        for kind, unit in (("time", "s"), ("speed", "m/s"))
        for end in ("lower", "upper")
    }
    rows = [
        _TimingPoint(*row)
        for row in journey.rows("timing points", {"position": "m"} | bounds, True)
    ]
    start, end = min(points.values()) - _SAME_PLACE, max(points.values()) + _SAME_PLACE
    places = [row.position for row in rows]
    places = [start, *min(places, places[::-1]), end]  # those of a reverse train fall
    if len(set(places[1:-1])) < 2 or places != sorted(places):
        raise ScenarioError(
            "its timing points must be at two places or more, in order along the track."
        )
    opens, closes = rows[0].earliest or 0.0, rows[-1].latest
    if closes is None:
        raise ScenarioError("its last timing point needs a latest time, or no run is the cheapest.")

    def window(row: _TimingPoint) -> list[float]:
        """Return a row's window. A bound that it lacks is that of the whole journey."""
        return [
            opens if row.earliest is None else row.earliest,
            closes if row.latest is None else row.latest,
        ]

    train: dict[str, Any] = {
        key: {}
        for key in ("stops", "times", "windows", "arrival_windows", "speeds", "speed_windows")
    }
    groups = [list(group) for _, group in itertools.groupby(rows, lambda row: row.position)]
    for k, group in enumerate(groups):
        is_end = k in (0, len(groups) - 1)
        # The row that is timed is the departure, but at the destination it is the arrival.
        row = group[0 if k == len(groups) - 1 else -1]
        near = (name for name, x in points.items() if abs(x - row.position) < _SAME_PLACE)
        name = next(near, f"P{math.floor(row.position)}")
        points.setdefault(name, row.position)
        if len(group) > 2 or (len(group) == 2 and any(each.highest != 0 for each in group)):
            raise ScenarioError(
                f"the rows at {row.position:g} m are not one arrival and one departure."
            )
        times = window(row)
        if times[0] == times[1]:
            train["times"][name] = times[0]
        elif is_end or (row.earliest, row.latest) != (None, None):
            train["windows"][name] = times
        lowest = row.lowest or 0.0
        if is_end:
            if row.highest != lowest:
                message = f"the speed at {row.position:g} m is not fixed: taken as {lowest:g} m/s."
                warn(message)
            train["destination" if k else "origin"] = name
            train["speeds"][name] = lowest
        elif row.highest == 0:
            train["stops"][name] = dwell
            if len(group) == 2:
                train["arrival_windows"][name] = window(group[0])
        elif lowest or row.highest is not None:
            highest = HIGHEST_LIMIT if row.highest is None else row.highest
            if lowest == highest:  # a window of speeds must have some width
                lowest -= 0.01
            train["speed_windows"][name] = [lowest, highest]
    return train


@spell_out_keywords(Keywords)
def read_ttobench(
    track: AnyPath,
    train: AnyPath,
    journey: AnyPath | None = None,
    *,
    duration: Seconds | None = None,
    dwell: Seconds = 0.0,
    direction: str | None = None,
    supply: DataSource | None = None,
    encoding: str | None = None,
    **keywords: Unpack[Keywords],
) -> Scenario:
    """Import one train's run from TTOBench files, as `railax import ttobench` does.

    Every unit is read from the files. Fields that are not modelled get one warning.

    Args:
        track: A track file. Its stops become the points S0, S1 and so on.
        train: A train file, of TTOBench or railtoolkit.
        journey: A journey file, which says where the train stops, and when. If its positions
            fall, the train runs in reverse.
        duration: With no journey, the seconds from the first stop to the last. The train
            then calls at every one.
        dwell: Seconds at each stop on the way.
        direction: With a `duration`, "both" adds a second train, which runs the other way.
        supply: A file with a `[supply]` table, a `[tariff]` table or both, such as another
            scenario. Or a mapping with the same keys, or a `Scenario`.
        encoding: Such as "cp1250", for a file that is neither UTF-8 nor marked.
        **keywords: The signals and the separation, as for every importer.

    Raises:
        ScenarioError: If a file cannot be read, or there is not just one of `journey` and
            `duration`.

    Examples:
        >>> scenario = railax.read_ttobench(
        ...     "docs/samples/track.json", "docs/samples/train.json", duration="10 min", dwell=30
        ... )
        >>> scenario.trains[0].stops, scenario.trains[0].times
        ({'S1': 30.0}, {'S0': 0.0, 'S2': 600.0})
    """
    files = as_path(track), as_path(train), None if journey is None else as_path(journey)
    times = importing.seconds("duration", duration), arguments.seconds("dwell", dwell)
    signalling, supply_tables = Signalling.of(keywords, encoding), read_supply(supply, encoding)
    both_ways = importing.is_both(direction)
    if both_ways and journey is not None:
        raise ScenarioError("a journey runs one way. For --direction both, give --duration.")
    data = _scenario_data(*files, *times, encoding)
    if both_ways:
        data["trains"] = importing.with_return(*data["trains"])
    return importing.finish_import(data, signalling, supply_tables)


def _scenario_data(
    track_file: Path,
    train_file: Path,
    journey_file: Path | None,
    duration: float | None,
    dwell: float,
    encoding: str | None,
) -> dict[str, Any]:
    """Read the files into a scenario's data.

    With no journey, the train calls at every stop, and takes `duration` in all.
    """
    if (journey_file is None) == (duration is None):
        raise ScenarioError("give either a journey file or --duration.")
    with errors_naming(track_file):
        track = Fields(read_document(track_file, encoding), "track")
        files = [track]
        stops = [x for (x,) in track.rows("stops", {"position": "m"}, True)]
        if len(stops) < 2:
            raise ScenarioError('"stops" needs at least two positions.')
        radii = {"position": "m", "radius at start": "m", "radius at end": "m"}
        tunnels = {"position": "m", "length": "m", "cross section": "m^2"}
        line = {
            "speed_limits": track.rows("speed limits", {"position": "m", "velocity": "m/s"}),
            "gradients": track.rows("gradients", {"position": "m", "slope": "permille"}),
            "curves": track.rows("curvatures", radii),
            "tunnels": _trim_tunnels(track.rows("tunnels", tunnels)),
        }
    with errors_naming(train_file):
        given = read_yaml_or_document(train_file, encoding)
        if railtoolkit.is_train(given):
            stock = railtoolkit.read_train(given)
        else:
            files.append(Fields(given, "train"))
            stock = read_train(files[-1])
    points = {f"S{j}": x for j, x in enumerate(stops)}
    first, *between, last = points
    train = {"stops": dict.fromkeys(between, dwell), "times": {first: 0, last: duration}}
    if journey_file is not None:
        with errors_naming(journey_file):
            files.append(Fields(read_document(journey_file, encoding), "journey"))
            _warn_of_another_track(files[-1], track.label("id") or track_file.stem)
            train = read_journey(files[-1], points, dwell)
    warn_of_unread(*files)
    journey_too = " and the journey's timing points" if journey_file is not None else ""
    note(f"Distances come from the track's stops{journey_too}.")
    listed = [
        {"name": name, "position": x} for name, x in sorted(points.items(), key=lambda p: p[1])
    ]
    trains = [{"name": "T1", "stock": next(iter(stock))} | train]
    return {"name": track.name, "line": {"points": listed} | line, "stock": stock, "trains": trains}


def _trim_tunnels(tunnels: list[list[float]]) -> list[list[float]]:
    """End each tunnel where the next starts, if only rounding makes the two overlap."""
    trimmed = []
    for (start, length, area), (next_start, _, _) in itertools.pairwise(tunnels):
        room = round(next_start - start, 6)
        overlaps = room > 0 and 0 < round(length - room, 6) <= _ROUNDING
        trimmed.append([start, room if overlaps else length, area])
    return trimmed + tunnels[-1:]


def _warn_of_another_track(journey: Fields, track: str) -> None:
    """Warn if a journey's metadata says that it is for a track other than this one."""
    meant = journey.label("associated track")
    if meant and meant.strip().removesuffix(".json").casefold() != track.strip().casefold():
        warn(f"the journey was made for another track: {quoted(meant)}, and not {quoted(track)}.")
