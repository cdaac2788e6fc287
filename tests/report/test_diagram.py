"""The picture of the line, in the report and in matplotlib."""

import re

import numpy as np
import pytest
from matplotlib import pyplot as plt

import cases
import railax
from arrays import approx
from railax._report import line
from railax._report.diagram import Diagram
from railax._report.page import page

TRACK = {
    "speed_limits": [[1000, 20], [6000, 400 / 3.6], [7000, 25]],
    "reverse_speed_limits": [[0, 30]],
    "gradients": [[2000, 10], [4000, -5], [8000, 0]],
    "unknown_gradients": [[8000, 9500]],
    "tunnels": [[-200, 700], [3000, 1000, 40]],
    "single_track": [["B", "C"]],
    "credit": "Surveyed by <b>the $railway$</b>",
}


def scenario(**track):
    train = {"stops": {"B": 20}, "times": {"A": 0, "D": 900}}
    data = cases.line([0, 3000, 6000, 9000], train, separation={"rule": "blocking-time"})
    data["line"] |= track
    return railax.load(data)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_the_diagram_has_each_part_of_the_track_within_the_lines_ends():
    diagram = Diagram.of(scenario(**TRACK))
    assert np.array(diagram.height) == approx(
        np.array([[0, 2000, 4000, 8000, 9000], [0, 0, 20, 0, 0]])
    )
    assert diagram.no_limit == [(0, 1000), (6000, 7000)]
    assert diagram.no_gradient == [(8000, 9000)]
    assert diagram.tunnels == [(0, 500), (3000, 4000)]
    assert diagram.second_track == [(0, 3000), (6000, 9000)]
    assert diagram.limits["reverse"][1].tolist() == [30, 30]


def test_a_line_with_no_track_is_marked_as_unknown_throughout():
    diagram = Diagram.of(scenario())
    assert diagram.no_limit == diagram.no_gradient == [(0, 9000)]
    assert "forward-limit" not in line.picture(scenario()).key


def test_the_reports_limit_breaks_where_there_is_none():
    """The picture is 900 wide, and its band of limits runs from 110 up to 20 at 30 m/s."""
    path = line.picture(scenario(**TRACK)).paths["forward-limit"]
    assert path == "M100.0,50.0 600.0,50.0M700.0,35.0 900.0,35.0"


def test_the_report_labels_each_limit_that_has_room():
    labels = dict(line.picture(scenario(**TRACK)).labels["metric"])
    assert (labels["108 km/h"], labels["90 km/h"], labels["72 km/h"]) == (20, 35, 50)


def test_the_plot_shows_the_limits_the_height_and_the_credit():
    ax = railax.plot.line_profile(scenario(**TRACK))
    ax.figure.canvas.draw()
    drawn = {each.get_gid(): each for own in ax.figure.axes for each in own.lines}
    assert drawn["reverse"].get_ydata() == approx([108, 108])
    assert max(drawn["height"].get_ydata()) == approx(20)
    labels = {text.get_text() for text in ax.get_legend().get_texts()}
    assert {"no limit known", "no gradient known", "tunnel", "signal"} <= labels
    assert [text.get_text() for text in ax.texts] == [TRACK["credit"]]


def test_the_report_gives_the_credit_as_text_before_its_first_page(few_shapes):
    html = page(railax.check(scenario(credit=TRACK["credit"])), None, None)
    header = html[: html.index("</header>")]
    assert "Surveyed by &lt;b&gt;the $railway$&lt;/b&gt;" in header
    assert re.search(r'<section id="line">.*class="unknown"', html, re.DOTALL)
