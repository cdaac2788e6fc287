"""The files of a GTFS feed, in a zip or a folder.

Each is read a line at a time, so that a damaged row spoils no other.
"""

import contextlib
import csv
import io
import itertools
import math
import operator
import re
import zipfile
import zlib
from collections import deque
from collections.abc import Container, Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import IO

from railax._errors import ScenarioError, warn
from railax._formats.encodings import likeliest_encoding
from railax._formats.files import DELIMITERS, open_archive
from railax._railway.names import quoted
from railax._runtime import progress

_LONGEST_LINE = 2**16
_MOST_LINES = 50  # that are searched for the header, and that one quoted row may span
_LINES_BETWEEN_REPORTS = 50_000

_LARGEST_FEED = 4 * 2**30  # unpacked
_SAMPLE = 2**18  # bytes that are read at a time, to tell a file's encoding
_MOST_ROWS = 4_000_000  # that are kept from any one file

Member = Path | zipfile.ZipInfo


class Records:
    """The rows of one file. Iterating gives each row below the header, as its text and its values.

    The header is the first line that has a column named `key`, with any of the usual delimiters.

    Attributes:
        head: The text down to the end of the header.
        header: The columns' names, or nothing if the file is empty.
    """

    def __init__(self, name: str, file: IO[bytes], key: str, encoding: str) -> None:
        self.name = name
        self.line = 0  # the number of the line last read
        self.head = ""
        self.header: list[str] = []
        self._read_ahead: deque[str] = deque()
        self.text = io.TextIOWrapper(file, encoding, "surrogateescape", newline="")
        for line in itertools.islice(iter(self._next_line, ""), _MOST_LINES):
            self.head += line
            for self.delimiter in DELIMITERS:
                names = self._split(line.lstrip("\ufeff"))
                names = ["_".join(each.lower().split()) for each in names]
                if key in names:
                    self.header = names
                    return
        if self.head.strip(f"\ufeff{DELIMITERS} \r\n"):
            raise ScenarioError(f"{name}: there is no column {quoted(key)}.")

    def fault(self, cause: str) -> ScenarioError:
        """Make an error that names the file and the line last read."""
        return ScenarioError(f"{self.name}, line {self.line}: {cause}")

    def __iter__(self) -> Iterator[tuple[str, list[str]]]:
        for line in iter(self._next_line, ""):
            if '"' not in line:
                yield line, line.split(self.delimiter)
            else:
                line = self._join_quoted_lines(line) if line.count('"') % 2 else line
                yield line, self._split(line)

    def edited(self, text: str, values: Mapping[str, str]) -> str:
        """Return a row's text with new values in some columns, and every other character kept."""
        body, mark = text.rstrip("\r\n"), re.escape(self.delimiter)
        quotable = "" if body.count('"') % 2 else '(?: *"(?:[^"]|"")*")?'
        fields = re.findall(f"({quotable}[^{mark}]*){mark}", body + self.delimiter)
        for column, value in values.items():
            index = self.header.index(column)
            fields += [""] * (index + 1 - len(fields))
            if fields[index].lstrip().startswith('"') or re.search(f'["\r\n{mark}]', value):
                value = '"' + value.replace('"', '""') + '"'
            fields[index] = value
        return self.delimiter.join(fields) + text[len(body) :]

    def _next_line(self) -> str:
        """Return the next line, or an empty string at the end of the file."""
        self.line += 1
        if self.line % _LINES_BETWEEN_REPORTS == 0:
            progress.report(f"line {self.line:,} of {self.name}")
        try:
            line = (
                self._read_ahead.popleft()
                if self._read_ahead
                else self.text.readline(_LONGEST_LINE)
            )
        except UnicodeError:
            raise ScenarioError(f"{self.name} is not {self.text.encoding} text.") from None
        if len(line) == _LONGEST_LINE:
            raise self.fault(f"it is longer than the limit of {_LONGEST_LINE:,} characters.")
        return line

    def _join_quoted_lines(self, first: str) -> str:
        """Join a line that leaves a quote open to the lines that close it.

        If those look like rows of their own, the quote was a stray one, and the line stays alone.
        """
        more: list[str] = []
        for line in itertools.islice(iter(self._next_line, ""), _MOST_LINES):
            more.append(line)
            if line.count(self.delimiter) == len(self.header) - 1:
                break
            if line.count('"') % 2:
                text = "".join([first, *more])
                if len(self._split(text)) == len(self.header):
                    return text
                break
        self._read_ahead.extendleft(reversed(more))
        self.line -= len(more)
        return first

    def _split(self, text: str) -> list[str]:
        """Split a row into its values, by the rules of CSV if its quotes are balanced."""
        if text.count('"') % 2 == 0:
            try:
                return next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True), [])
            except csv.Error:
                pass
        return [value.strip().strip('"') for value in text.split(self.delimiter)]


class Feed:
    """An open GTFS feed, whose `members` are its files by their paths within it."""

    def __init__(
        self, members: dict[str, Member], archive: zipfile.ZipFile | None, encoding: str | None
    ) -> None:
        self.members, self._archive, self._encoding = members, archive, encoding
        self._encodings: dict[str, str] = {}
        self._names = {name.lower(): name for name in members}

    def has(self, name: str) -> bool:
        return name in self._names

    @contextlib.contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        """Open one of the feed's files as bytes, and refuse one that is missing or damaged."""
        member = self.members.get(name) or self.members.get(self._names.get(name, ""))
        if member is None:
            raise ScenarioError(f"it has no {name}, so it is not a GTFS feed.")
        try:
            if isinstance(member, Path):
                with member.open("rb") as file:
                    yield file
            elif self._archive:
                with self._archive.open(member) as file:
                    yield file
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
            raise ScenarioError(f"{name} cannot be unpacked: {quoted(str(error))}.") from None

    @contextlib.contextmanager
    def records(self, name: str, key: str) -> Iterator[Records]:
        """Open one file as rows. Its header is the line that has a column named `key`."""
        if name not in self._encodings:
            self._encodings[name] = self._encoding_of(name)
        with self.open(name) as file:
            self._records = Records(name, file, key, self._encodings[name])
            with self._records.text:
                yield self._records

    def _encoding_of(self, name: str) -> str:
        """Find one file's encoding. GTFS requires UTF-8, but spreadsheets save code pages."""
        with self.open(name) as file:
            sample = file.read(_SAMPLE) + file.readline(_SAMPLE)
            while len(sample) < 4 * _SAMPLE:
                more = file.read(_SAMPLE) + file.readline(_SAMPLE)
                if not more:
                    break
                if not more.isascii():
                    sample += b"".join(line for line in more.splitlines(True) if not line.isascii())
        encoding = likeliest_encoding(sample, self._encoding)
        if self._encoding is None and not encoding.startswith("utf"):
            warn(f"{name} is not UTF-8, so it was read as {encoding}. If not, give --encoding.")
        return encoding

    def rows(
        self,
        name: str,
        columns: Sequence[str],
        optional: Sequence[str] = (),
        keep: Container[str] | None = None,
    ) -> Iterator[tuple[str, ...]]:
        """Yield the values of some columns, for each row of one file.

        The file must have all of `columns`. An `optional` column that it lacks gives empty values.
        If `keep` is given, only the rows whose value in the first of `columns` is in it are
        yielded.

        A row with too many values is yielded too. The caller can refuse it with `check_width`.
        """
        with self.records(name, columns[0]) as records:
            header = records.header
            if not header:
                return
            missing = [column for column in columns if column not in header]
            if missing:
                raise records.fault(f"there is no column {quoted(missing[0])}.")
            width, rows_left = len(header), _MOST_ROWS if keep is not None else math.inf
            index = [header.index(c) if c in header else -1 for c in (*columns, *optional)]
            key, pick = index[0], operator.itemgetter(*index, -1)
            for text, row in records:
                self._excess = 0 if len(row) == width else _fit_to_width(row, width, key, keep)
                if keep is not None and row[key].strip() not in keep:
                    continue
                rows_left = rows_left - 1
                if rows_left < 0:
                    raise self.fault(f"these trips have over the limit of {_MOST_ROWS:,} rows.")
                row[-1] = row[-1].strip()
                row.append("")  # for the columns that it lacks
                values = pick(row)[:-1]
                if " " in text or "\t" in text or not text.isascii():
                    values = tuple(map(str.strip, values))
                if any(values):
                    yield values

    def check_width(self) -> None:
        """Refuse the row last read if it has more values than the header."""
        if self._excess:
            width = len(self._records.header)
            raise self.fault(f"it has {width + self._excess} values, but the header has {width}.")

    def check_text(self, value: str) -> None:
        """Refuse a value from the row last read if some of its bytes could not be decoded."""
        if re.search("[\udc80-\udcff]", value):
            raise self.fault("it is not UTF-8 text, as GTFS requires. Give --encoding.")

    def fault(self, cause: str) -> ScenarioError:
        """Make an error that names the file and the line of the row last read."""
        return self._records.fault(cause)


def _fit_to_width(row: list[str], width: int, key: int, keep: Container[str] | None) -> int:
    """Make a row as wide as the header, in place, and return how many values too many it had.

    `key` is the index of the column that is filtered by `keep`.
    """
    excess = len(row) - width if any(map(str.strip, row[width:])) else 0
    # A stray delimiter may have pushed the key along.
    if key and keep:
        found = [value for value in row[key : key + 1 + excess] if value.strip() in keep]
        if found:
            row[key] = found[0]
    row[:] = [value.strip() for value in row + [""] * width][:width]
    return excess


@contextlib.contextmanager
def open_feed(path: Path, encoding: str | None) -> Iterator[Feed]:
    """Open a feed that is a zip or a folder."""
    if path.is_dir():
        files = sorted(file for file in path.iterdir() if file.is_file())
        if sum(f.stat().st_size for f in files if f.suffix.lower() == ".txt") > _LARGEST_FEED:
            raise ScenarioError(f"it is larger than the limit of {_LARGEST_FEED >> 20} MiB.")
        yield Feed({file.name: file for file in files}, None, encoding)
        return
    with open_archive(path, _LARGEST_FEED) as archive:
        paths = {PurePosixPath(m.filename): m for m in archive.infolist() if not m.is_dir()}
        # Zipping a folder puts the feed one level down.
        roots = {each.parent for each in paths if each.name.lower() == "stop_times.txt"}
        if len(roots) > 1:
            raise ScenarioError("it holds more than one feed. Unpack the one that you want.")
        root = roots.pop() if roots else PurePosixPath()
        outside = {str(p): m for p, m in paths.items() if root not in p.parents}
        inside = {str(p.relative_to(root)): m for p, m in paths.items() if root in p.parents}
        yield Feed({**outside, **inside}, archive, encoding)
