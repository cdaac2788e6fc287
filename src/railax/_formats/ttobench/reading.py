"""A scenario of one train, from TTOBench files."""

from pathlib import Path
from typing import Any, Unpack

from railax._errors import ScenarioError, warn
from railax._formats import importing
from railax._formats.documents import read_document
from railax._formats.files import AnyPath, about, as_path
from railax._formats.importing import Seconds
from railax._formats.keywords import spell_out_keywords
from railax._formats.notes import note
from railax._formats.railtoolkit import stock as railtoolkit
from railax._formats.signalling.options import Keywords, Signalling
from railax._formats.ttobench.fields import Fields, warn_of_unread
from railax._formats.ttobench.journey import read_journey
from railax._formats.ttobench.stock import read_train
from railax._formats.yaml_files import read_yaml_or_document
from railax._railway.names import quoted
from railax._railway.scenario import Scenario
from railax._validation import arguments


@spell_out_keywords(Keywords)
def read_ttobench(
    track: AnyPath,
    train: AnyPath,
    journey: AnyPath | None = None,
    *,
    duration: Seconds | None = None,
    dwell: Seconds = 0.0,
    direction: str | None = None,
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
    signalling = Signalling.of(keywords, encoding)
    both_ways = importing.is_both(direction)
    if both_ways and journey is not None:
        raise ScenarioError("a journey runs one way. For --direction both, give --duration.")
    data = _data(*files, *times, encoding)
    if both_ways:
        data["trains"] = importing.with_return(*data["trains"])
    return importing.finish_import(data, signalling)


def _data(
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
    with about(track_file):
        track = Fields(read_document(track_file, encoding), "track")
        files = [track]
        stops = [x for (x,) in track.rows("stops", {"position": "m"}, True)]
        if len(stops) < 2:
            raise ScenarioError('"stops" needs at least two positions.')
        radii = {"position": "m", "radius at start": "m", "radius at end": "m"}
        line = {
            "speed_limits": track.rows("speed limits", {"position": "m", "velocity": "m/s"}),
            "gradients": track.rows("gradients", {"position": "m", "slope": "permille"}),
            "curves": track.rows("curvatures", radii),
            "tunnels": track.rows(
                "tunnels", {"position": "m", "length": "m", "cross section": "m^2"}
            ),
        }
    with about(train_file):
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
        with about(journey_file):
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


def _warn_of_another_track(journey: Fields, track: str) -> None:
    meant = journey.label("associated track")
    if meant and meant.strip().removesuffix(".json").casefold() != track.strip().casefold():
        warn(f"the journey was made for another track: {quoted(meant)}, and not {quoted(track)}.")
