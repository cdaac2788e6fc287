"""The keywords that give an import its signals and its separation, and their checks."""

import contextlib
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self, TypedDict

from railax._errors import ScenarioError
from railax._formats.files import AnyPath, as_path
from railax._formats.notes import note
from railax._formats.signalling.stations import Tracks
from railax._railway.names import quoted
from railax._railway.scenario import Scenario
from railax._validation import arguments, quantities
from railax._validation.schema import RULES

_BLOCKING_KEYS = "setup", "release", "overlap"
_SECTIONS, _BLOCKING_TIME = RULES
_CLOSEST_SPACING = 10.0  # m: any less was meant in km or miles
_LONGEST = 1e12  # m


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
        single_track: Pairs of stations, between which both directions share one track. Trains
            cross at each station there. It implies blocking times, as does the next.
        loop: The stations at which a train that stops may be overtaken.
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


class Signalling(NamedTuple):
    """An importer's checked options for signals, tracks and separation."""

    file: Path | None
    spacing: float | None
    separation: dict[str, Any]  # the keys that were given, so none if trains are not kept apart
    tracks: Tracks
    encoding: str | None
    unit: str | None  # of positions that name none

    @classmethod
    def of(cls, keywords: Keywords, encoding: str | None, unit: str | None = None) -> Self:
        unexpected = [key for key in keywords if key not in _READERS]
        if unexpected:
            raise TypeError(f"got an unexpected keyword argument {unexpected[0]!r}")
        given = {k: _READERS[k](k, value) for k, value in keywords.items() if value is not None}
        file, spacing = given.pop("signals", None), given.pop("signal_spacing", None)
        if file and spacing:
            raise ScenarioError("give either --signals or --signal-spacing, and not both.")
        tracks = Tracks.of(given.pop("single_track", None), given.pop("loop", None))
        blocking = (["--single-track"] if tracks.single_track else []) + (
            ["--loop"] if tracks.loops else []
        )
        blocking = blocking + [f"--{key}" for key in _BLOCKING_KEYS if key in given]
        if blocking:
            if given.get("rule") == _SECTIONS:
                raise ScenarioError(
                    f"{blocking[0]} has no effect under --rule {_SECTIONS}. Leave it out, or give "
                    f"--rule {_BLOCKING_TIME}."
                )
            if "rule" not in given:
                given["rule"] = _BLOCKING_TIME
                note(f"Trains are kept apart by blocking times, which {blocking[0]} implies.")
        return cls(file, spacing, given, tracks, encoding, unit)

    def on(self, points: Collection[str], aliases: Mapping[str, str] = {}) -> "Signalling":
        """Return the options with each station that they name matched to a point of the line."""
        return self._replace(tracks=self.tracks.on(points, aliases))

    @property
    def has_signals(self) -> bool:
        return bool(self.file or self.spacing)

    def tell_of_omissions(self, scenario: Scenario) -> None:
        """Note what the user may have forgotten, such as a rule, signals or a train's length."""
        if self.has_signals and not self.separation:
            note("Nothing is separated yet: --rule or --buffer keeps the trains apart.")
        if self.separation.get("rule") != _BLOCKING_TIME:
            return
        if not self.has_signals:
            which = (
                "All other points are signals"
                if self.tracks.stations
                else "Every point is a signal"
            )
            note(f"{which}, for want of --signals or --signal-spacing.")
        if self.tracks.single_track and len(set(map(scenario.line._heading, scenario.trains))) < 2:
            note("The trains all run one way, so none waits for the single track.")
        for name, stock in scenario.stock.items():
            if not stock.length:
                note(f"The stock {quoted(name)} has no length, so it holds a block as a point.")


def _metres(name: str, value: Any, least: float = 0.0) -> float:
    """Check a length that is a number of metres, or text such as "500" or "0.5 km"."""
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = quantities.convert(value, "m")
    wanted = f'a number of metres of at least {least:g}, or a length such as "0.5 km"'
    return arguments.number(name, value, wanted, least, _LONGEST)


_READERS: dict[str, Callable[[str, Any], Any]] = {
    "signals": lambda _, value: as_path(value),
    "signal_spacing": lambda name, value: _metres(name, value, _CLOSEST_SPACING),
    "rule": lambda name, value: arguments.choice(name, value, RULES),
    "overlap": _metres,
    "clear_sections": lambda name, value: arguments.whole(name, value, 0),
    **dict.fromkeys(("single_track", "loop"), lambda _, value: value),
    **dict.fromkeys(("buffer", "cycle", "setup", "release"), arguments.seconds),
}
