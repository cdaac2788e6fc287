"""Writing a copy of a feed, with a scenario's times and every other character as it was."""

import contextlib
import functools
import io
import itertools
import shutil
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO

from railax._errors import ScenarioError
from railax._formats.files import AnyPath, Writer, as_path, errors_naming, write_all
from railax._formats.gtfs import values
from railax._formats.gtfs.feed import Feed, open_feed
from railax._formats.gtfs.new_trips import Listings, by_trip, replacement_trips
from railax._formats.gtfs.repeat_transfers import RepeatPairs, pair_repeats
from railax._railway.names import printable, quoted
from railax._railway.scenario import Scenario
from railax._validation.data import check_scenario

_Row = Mapping[str, str]  # by column
# The rows that replace one row of a file, each as the values that differ, by column. So `[{}]`
# keeps the row as it is, and `[]` drops it.
_Edits = list[dict[str, str]]
# The files that can name a trip, each with a column that it must have and the editor of its rows.
_Editors = Mapping[str, tuple[str, Callable[[_Row, Listings], _Edits]]]

_GROWTH = 8  # an edit makes no row more than this many times as long


def write_gtfs(
    scenario: Scenario, feed: AnyPath, path: AnyPath, *, encoding: str | None = None
) -> None:
    """Write a feed that has a scenario's times, as `railax export gtfs` does.

    All else is kept, but a trip that frequencies.txt repeats becomes a trip for each departure.

    Args:
        scenario: A scenario that was imported from the feed, and whose times may have changed.
        feed: A zip or a folder.
        path: A name that ends in .zip, or else a folder. It is written whole, or not at all.
        encoding: As for `read_gtfs`.

    Raises:
        ScenarioError: If the scenario is not of this feed or lacks times, or a file cannot be
            read or written.

    Examples:
        >>> options = {"route": "V", "date": "2026-03-02", "stock": "docs/samples/train.json"}
        >>> scenario = railax.read_gtfs("docs/samples/feed", **options)
        >>> scenario.trains[0].times["Old Bridge"] += 15
        >>> railax.write_gtfs(scenario, "docs/samples/feed", "later.zip")
        >>> railax.read_gtfs("later.zip", **options) == scenario
        True
    """
    trains, source, target = by_trip(check_scenario(scenario)), as_path(feed), as_path(path)
    with contextlib.ExitStack() as stack:
        with errors_naming(source):
            files = stack.enter_context(open_feed(source, encoding))
            trips = replacement_trips(files, trains)
            editors = _editors(pair_repeats(files, trips))
        inputs = [source, *(file for file in files.members.values() if isinstance(file, Path))]
        writers = {
            name: functools.partial(_copy, files, name, trips, editors)
            for name in files.members
            if "__MACOSX" not in PurePosixPath(name).parts
        }
        if target.suffix.lower() == ".zip":
            sizes = {name: _largest_size(files, name, trips, editors) for name in writers}
            write_all({target: functools.partial(_pack, writers, sizes)}, inputs)
        else:
            _check_folder(target, writers)
            write_all({target / n: write for n, write in writers.items()}, inputs)


def _largest_size(feed: Feed, name: str, trips: Listings, editors: _Editors) -> int:
    """Return the most bytes that the copy of one of the feed's files can have."""
    member = feed.members[name]
    size = member.stat().st_size if isinstance(member, Path) else member.file_size
    if name.lower() not in editors:
        return size
    repeats = max(map(len, trips.values()))
    copies = repeats**2 if name.lower() == "transfers.txt" else repeats
    return size * copies * _GROWTH


def _pack(writers: Mapping[str, Writer], sizes: Mapping[str, int], file: IO[bytes]) -> None:
    """Write the feed's files into a zip, given the most bytes that each can have.

    A file over 2 GiB needs a Zip64 header, which comes before it. Not every reader knows those, so
    a file that is sure to be smaller has none.
    """
    with zipfile.ZipFile(file, "w") as archive:
        for name, write in writers.items():
            entry = zipfile.ZipInfo(name)
            entry.compress_type, entry.file_size = zipfile.ZIP_DEFLATED, sizes[name]
            with archive.open(entry, "w") as member:
                write(member)


def _check_folder(folder: Path, writers: Mapping[str, Writer]) -> None:
    """Refuse a folder that the feed's files would escape from, or that holds other tables."""
    for name in writers:
        path = PureWindowsPath(name)
        if path.anchor or ".." in path.parts:
            raise ScenarioError(f"the feed's file {quoted(name)} would lie outside the new folder.")
    others = (file.name for file in folder.glob("*.txt") if file.name not in writers)
    other = next(others, None)
    if other:
        raise ScenarioError(
            f"{printable(str(folder))}: it holds {quoted(other)}, which would become part of the "
            "feed. Choose another folder."
        )


def _copy(feed: Feed, name: str, trips: Listings, editors: _Editors, file: IO[bytes]) -> None:
    """Copy one file of the feed, and edit the rows that name a retimed trip."""
    key, edit = editors.get(name.lower(), ("", None))
    repeats = any(each[0].trip_id != source for source, each in trips.items())
    if edit is None or not (repeats or edit is _edit_stop_time):
        with feed.open(name) as source:
            shutil.copyfileobj(source, file)
        return
    with feed.records(name, key) as records:
        text = io.TextIOWrapper(file, records.text.encoding, "surrogateescape", newline="")
        text.write(records.head)
        ending = records.head[len(records.head.rstrip("\r\n")) :]
        pending: dict[int, list[str]] = {}  # the rows of each repeat, which stay together
        for line, padded in records:
            fields = list(map(str.strip, padded))
            if trips.keys().isdisjoint(fields):
                text.writelines(_release_rows(pending))
                text.write(line)
                continue
            edits = edit(dict(zip(records.header, fields, strict=False)), trips)
            if (len(edits) > 1 or pending) and line[-1] not in "\r\n":
                line += ending
            lines = [records.edited(line, values) if values else line for values in edits]
            if len(lines) == 1:
                text.writelines([*_release_rows(pending), *lines])
            else:
                for k, each in enumerate(lines):
                    pending.setdefault(k, []).append(each)
        text.writelines(_release_rows(pending))
        text.detach()


def _release_rows(pending: dict[int, list[str]]) -> Iterator[str]:
    """Yield the rows that were held back, repeat by repeat, and forget them."""
    for k in list(pending):
        yield from pending.pop(k)


def _trip_id_edits(column: str, row: _Row, trips: Listings) -> _Edits:
    """Return an edit of a row's trip id for each trip that replaces the one in this column."""
    source = row.get(column, "")
    if source not in trips:
        return [{}]
    return [{column: each.trip_id} if each.trip_id != source else {} for each in trips[source]]


def _edit_stop_time(row: _Row, trips: Listings) -> _Edits:
    """Edit a row of stop_times.txt, for each trip that replaces its own."""
    edits = _trip_id_edits("trip_id", row, trips)
    sequence = values.whole(row.get("stop_sequence", ""))
    for edit, listing in zip(edits, trips.get(row.get("trip_id", ""), ()), strict=False):
        for column, time in listing.changes.get(-1 if sequence is None else sequence, {}).items():
            if values.time(time) != values.time(row.get(column, "")):
                edit[column] = time
    return edits


def _edit_trip(row: _Row, trips: Listings) -> _Edits:
    """Edit a row of trips.txt. Repeats that overlap lose their block, as no vehicle runs both."""
    edits = _trip_id_edits("trip_id", row, trips)
    if row.get("block_id") and any(each.overlaps for each in trips.get(row.get("trip_id", ""), ())):
        return [edit | {"block_id": ""} for edit in edits]
    return edits


def _edit_frequency(row: _Row, trips: Listings) -> _Edits:
    """Drop a row of frequencies.txt if its repeats are now listed one by one."""
    return [] if any(_trip_id_edits("trip_id", row, trips)) else [{}]


def _edit_transfer(pairs: RepeatPairs, row: _Row, trips: Listings) -> _Edits:
    """Edit a row of transfers.txt, for each pair of new trips that it joins."""
    columns = "from_trip_id", "to_trip_id", "from_stop_id", "to_stop_id"
    joined = pairs.get(tuple(row.get(column, "") for column in columns))
    if joined is not None:
        return [{"from_trip_id": first, "to_trip_id": second} for first, second in joined]
    ends = (_trip_id_edits(f"{end}_trip_id", row, trips) for end in ("from", "to"))
    return [start | end for start, end in itertools.product(*ends)]


def _edit_attribution(row: _Row, trips: Listings) -> _Edits:
    """Edit a row of attributions.txt for each new trip, giving each copy an id of its own."""
    first, *others = _trip_id_edits("trip_id", row, trips)
    key = row.get("attribution_id")
    if key:
        others = [edit | {"attribution_id": f"{key}-{k}"} for k, edit in enumerate(others, 2)]
    return [first, *others]


def _edit_translation(row: _Row, trips: Listings) -> _Edits:
    """Edit a row of translations.txt for each new trip, if it is about a trip or its stop times."""
    of_trips = row.get("table_name") in ("trips", "stop_times")
    return _trip_id_edits("record_id", row, trips) if of_trips else [{}]


def _editors(pairs: RepeatPairs) -> _Editors:
    """Return the editor of each file that can name a trip."""
    return {
        "stop_times.txt": ("trip_id", _edit_stop_time),
        "trips.txt": ("trip_id", _edit_trip),
        "frequencies.txt": ("trip_id", _edit_frequency),
        "transfers.txt": ("transfer_type", functools.partial(_edit_transfer, pairs)),
        "attributions.txt": ("organization_name", _edit_attribution),
        "translations.txt": ("table_name", _edit_translation),
    }
