"""Reading what the terminal and the page say."""

import html
import re
from pathlib import Path

import railax


def both(command, verb, data, status=0):
    return command(verb, data, "--out", "out", status=status)[1], Path(
        "out/report.html"
    ).read_text()


def rows(out, heading):
    table = out.split(heading)[1].split("\n\n")[0]
    return [re.split(" {2,}", line) for line in table.splitlines()[1:]]


def cells(*row):
    return "".join(f"<td>{cell}</td>" for cell in row)


def page_of(result):
    railax.report(result, "out")
    return Path("out/report.html").read_text("utf-8")


def tables(markup):
    """The text of each cell, by table and by row, in the units that the page opens in."""
    return [
        [
            [
                html.unescape(re.sub("<.*?>", "", cell))
                for cell in re.findall("<t[dh].*?</t[dh]>", row)
            ]
            for row in re.findall("<tr.*?</tr>", table)
        ]
        for table in re.findall("<table.*?</table>", markup, re.DOTALL)
    ]


def section(page, name):
    return page.split(f'<section id="{name}">')[1].split("</section>")[0]
