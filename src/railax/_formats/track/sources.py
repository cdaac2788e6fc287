"""The keywords that name the files of a timetable's track, and what those files say together."""

import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np

from railax._errors import ScenarioError, warn
from railax._formats.earth import Course
from railax._formats.files import AnyPath, as_path, errors_naming
from railax._formats.signalling.options import Keywords, Signalling
from railax._formats.signalling.reading import Axis, Signal
from railax._formats.track.coverage import tell_of_coverage
from railax._formats.track.steps import Track
from railax._formats.track.tables import read_track
from railax._formats.workings import Timetable
from railax._runtime.progress import stage
from railax._validation import arguments

_STEEPEST = 40.0  # per mille, by default
_LONGEST_BLOCK = 15e3  # m between the signals of a map, beyond which there is a warning
_FROM_THE_MAP = Path("osm")  # as the file of `signals`


class TrackKeywords(TypedDict, total=False):
    """The keywords that give the track to an importer of timetables.

    Attributes:
        osm: An OpenStreetMap extract, as XML or PBF, for the distances, the speed limits, the
            tunnels and the bridges. With `signals="osm"`, it gives the signals too.
        heights: The heights of the ground, which become gradients: a table of positions and
            heights, a GPX track or a GeoTIFF.
        max_gradient: The steepest that `heights` may give, in per mille or as text such as "2.5%".
            It is 40.
        track: A table of limits, gradients, rail heights, radii, tunnels, bridges or numbers of
            tracks, or a list of such tables. Each overrides whatever comes before it.
    """

    osm: AnyPath | None
    heights: AnyPath | None
    max_gradient: float | str | None
    track: AnyPath | Sequence[AnyPath] | None


class LineKeywords(TrackKeywords, Keywords, total=False):
    """The keywords that give the track and the signalling to an importer of timetables."""


class ImportedLine(NamedTuple):
    """A timetable and its signalling as the track's files leave them, and the keys of its line."""

    timetable: Timetable
    signalling: Signalling
    keys: dict[str, Any]


class LineSources(NamedTuple):
    """An importer's checked options for the track and the signalling."""

    osm: Path | None
    heights: Path | None
    steepest: float  # per mille
    tables: tuple[Path, ...]
    signalling: Signalling

    @classmethod
    def of(cls, keywords: LineKeywords, encoding: str | None, unit: str | None) -> Self:
        """Check an importer's keywords, and refuse any that are unknown or have no effect."""
        others: Any = dict(keywords)
        osm, heights, steepest, tables = (
            others.pop(key, None) for key in ("osm", "heights", "max_gradient", "track")
        )
        signalling = Signalling.of(others, encoding, unit)
        if signalling.file == _FROM_THE_MAP and osm is None and not os.path.isfile(_FROM_THE_MAP):
            raise ScenarioError("--signals osm takes the signals from a map, so give --osm too.")
        if steepest is not None and heights is None:
            raise ScenarioError("--max-gradient limits only what --heights gives. Give that too.")
        steepest = _STEEPEST if steepest is None else arguments.quantity(steepest, "permille")
        is_list = isinstance(tables, list | tuple)
        return cls(
            None if osm is None else as_path(osm),
            None if heights is None else as_path(heights),
            arguments.number("max_gradient", steepest, "from 1 to 300 per mille", 1.0, 300.001),
            tuple(map(as_path, tables if is_list else [] if tables is None else [tables])),
            signalling,
        )

    @property
    def needs_places(self) -> bool:
        """Whether any of the files may have to be placed by the stations' coordinates."""
        return self.heights is not None or self.osm is not None

    @property
    def needs_shape(self) -> bool:
        """Whether the heights may have to be read along a feed's shape, for want of a map."""
        return self.heights is not None and self.osm is None

    def read(self, timetable: Timetable) -> ImportedLine:
        """Read the map, the heights and the tables for a timetable's line, each over the last."""
        track, keys, course, signalling = Track(), {}, None, self.signalling
        if self.osm is not None:
            from railax._formats.track import mapped, osm  # SciPy is slow to import

            needs_signals = signalling.file == _FROM_THE_MAP
            with errors_naming(self.osm):
                line = mapped.read_mapped_line(self.osm, timetable, needs_signals)
                if needs_signals:
                    signals = _checked(line.signals, Axis(line.positions, timetable.falls_from))
                    signalling = signalling._replace(file=None, mapped=signals)
            timetable = timetable._replace(
                positions=line.positions, places=line.places, is_measured=True
            )
            track, course, keys = line.track, line.course, {"credit": osm.CREDIT}

        axis, own = Axis(timetable.positions, timetable.falls_from), Track()
        unit, encoding = signalling.unit, signalling.encoding
        for path in self.tables:
            with errors_naming(path), stage("Reading the track"):
                own = own.under(read_track(path, axis, unit, encoding))
        if self.heights is not None:
            from railax._formats.track import terrain  # SciPy is slow to import

            with errors_naming(self.heights), stage("Fitting gradients to the heights"):
                ground = terrain.read_heights(
                    self.heights,
                    axis,
                    timetable.places,
                    lambda: course or _course_without_a_map(timetable),
                    unit,
                    encoding,
                )
                gradient = terrain.gradients_from(ground, track.under(own), axis, self.steepest)
            track = track._replace(gradient=gradient)
        track = track.under(own)
        tell_of_coverage(track, axis)
        signalling = signalling.with_single_track(track.tracks.spans(axis.ends, 1))
        return ImportedLine(timetable, signalling, track.line_keys(axis.ends) | keys)


def _checked(signals: list[Signal], axis: Axis) -> tuple[Signal, ...]:
    """Return the signals of a map. Refuse it if it has none, and warn of a long way with none."""
    advice = "Give --signals a table, or give --signal-spacing."
    if not signals:
        raise ScenarioError(f"it has no main signal on the line, for forward trains. {advice}")
    bounds = sorted([*axis.ends, *(each.position for each in signals)])
    start, end = max(itertools.pairwise(bounds), key=lambda block: block[1] - block[0])
    if end - start > _LONGEST_BLOCK:
        warn(
            f"the map has no main signal {axis.describe_span((start, end))}, so that is "
            f"one block. It may have cab signalling, or be mapped in part. {advice}"
        )
    return tuple(signals)


def _course_without_a_map(timetable: Timetable) -> Course:
    """Return where a line runs: along its feed's shape, or else straight between its stations."""
    places = timetable.places
    if timetable.shape is not None:
        return Course.through(timetable.shape, places, timetable.positions)
    warn(
        "the heights were read along straight lines between the stations, since the timetable has "
        "no shape. --osm gives the true course."
    )
    names = [name for name in timetable.positions if name in places]
    at = [timetable.positions[name] for name in names]
    return Course(np.array([places[name] for name in names]), np.array(at))
