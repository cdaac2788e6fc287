"""The keywords that give an import its signals, its single track, its loops and its separation."""

import itertools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self, TypedDict

from railax._errors import ScenarioError, note
from railax._formats.files import AnyPath, as_path
from railax._formats.signalling.reading import Signal
from railax._railway.line import Span
from railax._railway.names import quoted, unknown
from railax._railway.scenario import Scenario
from railax._validation import arguments
from railax._validation.schema import RULES

_TRACK_KEYS = "single_track", "loop", "crossing"
_BLOCKING_KEYS = "setup", "release", "overlap"
_SECTIONS, _BLOCKING_TIME = RULES
_CLOSEST_SPACING = 10.0  # m: any less was meant in km or miles
_LONGEST = 1e12  # m


class Tracks(NamedTuple):
    """The stations that the options for single track, crossings and loops name."""

    single_track: tuple[tuple[str, ...], ...]  # the two ends of each
    loops: tuple[str, ...]
    crossings: tuple[str, ...] | None  # None if trains can cross at every station

    @classmethod
    def of(cls, single_track: Any, loop: Any, crossing: Any) -> Self:
        """Check the three options. A single station, or a single pair, needs no list around it."""
        pairs = _as_list(single_track)
        pairs = [pairs] if pairs and all(map(_is_name, pairs)) else list(map(_as_list, pairs))
        for pair in pairs:
            if len(pair) != 2 or not all(map(_is_name, pair)):
                raise ScenarioError(
                    'single_track must be pairs of stations, such as [("A", "C")], not '
                    f"{repr(single_track)[:80]}."
                )
        crossings = None if crossing is None else station_names("crossing", crossing)
        if crossings and not pairs:
            raise ScenarioError(
                "--crossing names a station on single track, so give --single-track too. On "
                "double track, trains cross anywhere."
            )
        ends = tuple(tuple(map(str, pair)) for pair in pairs)
        return cls(ends, station_names("loop", loop), crossings)

    @property
    def stations(self) -> list[str]:
        """Every station that one of the options names, perhaps more than once."""
        return [*itertools.chain(*self.single_track), *self.loops, *(self.crossings or ())]

    def on(self, points: Collection[str], aliases: Mapping[str, str]) -> "Tracks":
        """Return the same stations under their names among `points`, and refuse unknown ones."""

        def found(option: str, stations: Iterable[str]) -> tuple[str, ...]:
            return tuple(find_station(option, each, points, aliases) for each in stations)

        pairs = tuple(found("--single-track", pair) for pair in self.single_track)
        same = [first for first, second in pairs if first == second]
        if same:
            raise ScenarioError(f"--single-track: {quoted(same[0])} is at both ends. Name two.")
        crossings = self.crossings and found("--crossing", self.crossings)
        return Tracks(pairs, found("--loop", self.loops), crossings)


def find_station(
    option: str, given: str, points: Collection[str], aliases: Mapping[str, str]
) -> str:
    """Return the point that a station's name in an `option` means, and refuse an unknown one.

    A station may be given by one of the `aliases`, or in another case.
    """
    name = aliases.get(given, given)
    if name in points:
        return name
    if given in aliases:
        raise ScenarioError(f"{option}: {quoted(name)} is not on the line that is imported.")
    alike = [p for p in points if p.casefold() == name.strip().casefold()]
    if len(alike) != 1:
        raise ScenarioError(f"{option}: {unknown('station', name, points)}")
    return alike[0]


def station_names(keyword: str, value: Any) -> tuple[str, ...]:
    """Check a keyword that takes one station or several, and return their names."""
    names = _as_list(value)
    if not all(map(_is_name, names)):
        raise ScenarioError(f'{keyword} must be stations, such as ["B"], not {repr(value)[:80]}.')
    return tuple(map(str, names))


def _is_name(value: Any) -> bool:
    return isinstance(value, str) or arguments.is_number(arguments.python_scalar(value))


def _as_list(value: Any) -> list[Any]:
    """Return an option's value as a list: empty for None, and of one item for a single value."""
    if isinstance(value, Iterable) and not _is_name(value):
        return list(value)
    return [] if value is None else [value]


class Keywords(TypedDict, total=False):
    """The keywords that every importer takes.

    Attributes:
        signals: CSV, TSV or xlsx, with the name and the position of each signal. The other
            points then bound no block.
        signal_spacing: Or else a signal every so many metres, from the start of the line.
        buffer: Keep trains apart, with this many seconds to spare. Each of the next six keeps
            them apart too.
        cycle: Seconds after which the first train repeats.
        rule: "sections" or "blocking-time". Any of the next three implies the second.
        setup: Seconds to set the route and sight the signal.
        release: Seconds to release a block.
        overlap: Metres beyond a block's exit signal that the tail must clear.
        clear_sections: How many blocks stay clear ahead of a train: 2 for four aspects.
        single_track: Pairs of stations, between which both directions share one track. It implies
            blocking times, as does the next.
        loop: The stations at which a train that stops may be overtaken.
        crossing: The only stations on the single track at which trains can cross, with those of
            `loop`. Without it they can cross at every station, and there is a warning.
    """

    signals: AnyPath | None
    signal_spacing: float | str | None
    buffer: float | str | None
    cycle: float | str | None
    rule: str | None
    setup: float | str | None
    release: float | str | None
    overlap: float | str | None
    clear_sections: int | None
    single_track: Sequence[tuple[str, str]] | None
    loop: Sequence[str] | None
    crossing: Sequence[str] | None


class Signalling(NamedTuple):
    """An importer's checked options for signals, tracks and separation."""

    file: Path | None  # of signals
    spacing: float | None  # metres between signals, if there is no file
    separation: dict[str, Any]  # the keys that were given, so none if trains are not kept apart
    tracks: Tracks
    encoding: str | None
    unit: str | None  # of any positions in the file that name no unit
    mapped: tuple[Signal, ...] = ()  # the signals of a map, in place of a file's
    one_track: tuple[Span, ...] = ()  # the single track that a table of the track gives

    @classmethod
    def of(cls, keywords: Keywords, encoding: str | None, unit: str | None = None) -> Self:
        """Check an importer's keywords, and refuse any that are unknown or contradict each other.

        An option that only makes sense under blocking times selects that rule, with a note.
        """
        unexpected = [key for key in keywords if key not in _READERS]
        if unexpected:
            raise TypeError(f"got an unexpected keyword argument {unexpected[0]!r}")
        given = {k: _READERS[k](k, value) for k, value in keywords.items() if value is not None}
        file, spacing = given.pop("signals", None), given.pop("signal_spacing", None)
        if file and spacing:
            raise ScenarioError("give either --signals or --signal-spacing, and not both.")
        tracks = Tracks.of(*(given.pop(key, None) for key in _TRACK_KEYS))
        blocking = []  # the options that were given, and that imply blocking times
        if tracks.single_track:
            blocking.append("--single-track")
        if tracks.loops:
            blocking.append("--loop")
        blocking += [f"--{key}" for key in _BLOCKING_KEYS if key in given]
        separation = _with_blocking_times(given, blocking[0]) if blocking else given
        return cls(file, spacing, separation, tracks, encoding, unit)

    def with_single_track(self, spans: Sequence[Span]) -> "Signalling":
        """Return the options with the single track of a table, which implies blocking times."""
        if not spans:
            return self
        separation = _with_blocking_times(self.separation, "the single track of --track")
        return self._replace(separation=separation, one_track=tuple(spans))

    def on(self, points: Collection[str], aliases: Mapping[str, str] = {}) -> "Signalling":
        """Return the options with each station that they name matched to a point of the line."""
        return self._replace(tracks=self.tracks.on(points, aliases))

    @property
    def has_signals(self) -> bool:
        """Whether the user gave the line's signals, or a spacing for them."""
        return bool(self.file or self.mapped or self.spacing)

    @property
    def adds_signals(self) -> bool:
        """Whether the line gets any signals, which may be only those of single track or loops."""
        return self.has_signals or bool(self.tracks.stations or self.one_track)

    def tell_of_omissions(self, scenario: Scenario) -> None:
        """Note what the user may have forgotten, such as a rule, signals or a train's length."""
        if self.has_signals and not self.separation:
            note("Nothing is separated yet: --rule or --buffer keeps the trains apart.")
        if self.separation.get("rule") != _BLOCKING_TIME:
            return
        if not self.has_signals:
            which = (
                "All other points are signals" if self.adds_signals else "Every point is a signal"
            )
            note(f"{which}, for want of --signals or --signal-spacing.")
        if (
            scenario.line.single_track
            and len(set(map(scenario.line._heading, scenario.trains))) < 2
        ):
            note("The trains all run one way, so none waits for the single track.")
        for name, stock in scenario.stock.items():
            if not stock.length:
                note(f"The stock {quoted(name)} has no length, so it holds a block as a point.")


def _with_blocking_times(separation: dict[str, Any], cause: str) -> dict[str, Any]:
    """Give a separation the blocking times that some `cause` needs, and refuse another rule."""
    if separation.get("rule") == _SECTIONS:
        raise ScenarioError(
            f"{cause} has no effect under --rule {_SECTIONS}. Leave it out, or give "
            f"--rule {_BLOCKING_TIME}."
        )
    if "rule" not in separation:
        note(f"Trains are kept apart by blocking times, which {cause} implies.")
    return separation | {"rule": _BLOCKING_TIME}


def _metres(name: str, value: Any, least: float = 0.0) -> float:
    """Check a length that is a number of metres, or text such as "500" or "0.5 km"."""
    wanted = f'a number of metres of at least {least:g}, or a length such as "0.5 km"'
    return arguments.number(name, arguments.quantity(value, "m"), wanted, least, _LONGEST)


_READERS: dict[str, Callable[[str, Any], Any]] = {
    "signals": lambda _, value: as_path(value),
    "signal_spacing": lambda name, value: _metres(name, value, _CLOSEST_SPACING),
    "rule": lambda name, value: arguments.choice(name, value, RULES),
    "overlap": _metres,
    "clear_sections": lambda name, value: arguments.whole(name, value, 0),
    **dict.fromkeys(_TRACK_KEYS, lambda _, value: value),
    **dict.fromkeys(("buffer", "cycle", "setup", "release"), arguments.seconds),
}
