"""Reading one file of a feed a line at a time, so that a damaged row spoils no other."""

import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Iterator, Mapping
from typing import IO

from railax._errors import ScenarioError
from railax._railway.names import quoted
from railax._runtime import progress

_LONGEST_LINE = 2**16
_MOST_LINES = 50  # above the header, and in one row
_LINES_BETWEEN_REPORTS = 50_000
_DELIMITERS = ",;\t|"  # GTFS allows only the first, but spreadsheets save the others


class Records:
    """The rows of one file. Iterating gives the text and the values of each below the header.

    Attributes:
        head: The text down to the end of the header.
        header: The columns' names, or nothing if the file is empty.
    """

    def __init__(self, name: str, file: IO[bytes], key: str, encoding: str) -> None:
        self.name, self.line, self.head = name, 0, ""
        self.header: list[str] = []
        self._ahead: deque[str] = deque()
        self.text = io.TextIOWrapper(file, encoding, "surrogateescape", newline="")
        for line in itertools.islice(iter(self._next, ""), _MOST_LINES):
            self.head += line
            for self.delimiter in _DELIMITERS:
                names = self._split(line.lstrip("\ufeff"))
                names = ["_".join(each.lower().split()) for each in names]
                if key in names:
                    self.header = names
                    return
        if self.head.strip(f"\ufeff{_DELIMITERS} \r\n"):
            raise ScenarioError(f"{name}: there is no column {quoted(key)}.")

    def fault(self, cause: str) -> ScenarioError:
        return ScenarioError(f"{self.name}, line {self.line}: {cause}")

    def __iter__(self) -> Iterator[tuple[str, list[str]]]:
        for line in iter(self._next, ""):
            if '"' not in line:
                yield line, line.split(self.delimiter)
            else:
                line = self._whole(line) if line.count('"') % 2 else line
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

    def _next(self) -> str:
        """Return the next line, or an empty string at the end of the file."""
        self.line += 1
        if self.line % _LINES_BETWEEN_REPORTS == 0:
            progress.report(f"line {self.line:,} of {self.name}")
        try:
            line = self._ahead.popleft() if self._ahead else self.text.readline(_LONGEST_LINE)
        except UnicodeError:
            raise ScenarioError(f"{self.name} is not {self.text.encoding} text.") from None
        if len(line) == _LONGEST_LINE:
            raise self.fault(f"it is longer than the limit of {_LONGEST_LINE:,} characters.")
        return line

    def _whole(self, first: str) -> str:
        """Join a line that leaves a quote open to the lines that close it.

        If those look like rows of their own, the quote was a stray one, and the line stays alone.
        """
        more: list[str] = []
        for line in itertools.islice(iter(self._next, ""), _MOST_LINES):
            more.append(line)
            if line.count(self.delimiter) == len(self.header) - 1:
                break
            if line.count('"') % 2:
                text = "".join([first, *more])
                if len(self._split(text)) == len(self.header):
                    return text
                break
        self._ahead.extendleft(reversed(more))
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
