"""The paper's Table 9 as a planner's table, and ways to write it again."""

import csv
import datetime
import io
import re
from pathlib import Path

import openpyxl

import cases
import railax

STOCK = Path(cases.__file__).with_name("class385.toml")
CLEAN = Path(cases.__file__).with_name("glasgow-table-9.csv").read_text()
ROWS = list(csv.reader(io.StringIO(CLEAN)))


def joined(rows, delimiter=","):
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
    return text.getvalue()


def two_rows(label):
    """With arrivals and departures apart. `label` gives a row's first cells."""
    rows = [[*label(*ROWS[0][:2], ""), *ROWS[0][2:]]]
    for name, km, *cells in ROWS[1:]:
        if "/" in "".join(cells):
            rows.append(
                [*label(name, km, "arr"), *(c.split("/")[0] if "/" in c else "" for c in cells)]
            )
            rows.append([*label(name, km, "dep"), *(c.split("/")[-1] for c in cells)])
        else:
            rows.append([*label(name, km, ""), *cells])
    return rows


def workbook(rows, time=datetime.time.fromisoformat):
    book = openpyxl.Workbook()
    book.active.append(["Winter timetable"])
    for row in rows:
        typed = (
            time(c)
            if re.fullmatch(r"[\d:]{8}", c)
            else float(c)
            if re.fullmatch(r"[\d.]+", c)
            else c
            for c in row
        )
        book.active.append([None, *typed])
    book.save(file := io.BytesIO())
    return file.getvalue()


def read(folder, content, **options):
    (path := folder / "t.csv").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return railax.read_table(path, stock={"stock": {"emu": cases.CLASS_385}}, **options)


MARKED = two_rows(lambda name, km, side: (name, km, side))
