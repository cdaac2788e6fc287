"""Reading what the terminal and the page say."""

import re
from pathlib import Path


def both(command, verb, data, status=0):
    return command(verb, data, "--out", "out", status=status)[1], Path(
        "out/report.html"
    ).read_text()


def rows(out, heading):
    table = out.split(heading)[1].split("\n\n")[0]
    return [re.split(" {2,}", line) for line in table.splitlines()[1:]]


def cells(*row):
    return "".join(f"<td>{cell}</td>" for cell in row)
