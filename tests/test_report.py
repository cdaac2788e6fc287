import csv
import json
import os
import shutil
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from playwright.sync_api import sync_playwright
from pytest import approx

import cases
import railax
from railax._formats.examples import example

NAMES = ["<script>alert(1)</script>", "=1+1", "[/b]", "$\\x{$", "Москва"]
FILES = {"solution.json", "timetable.csv", "phases.csv", "profiles.csv", "report.html"}
CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


def awkward():
    """Glasgow to Edinburgh with a conflict, under names that are markup somewhere."""
    text = json.dumps(
        cases.fleet("glasgow-table-9") | {"separation": {"cycle": 3600}, "name": "T1"}
    )
    for old, new in zip(
        ["T1", "T2", "T3", "T4", "CRO", "HYM", "emu"], NAMES + NAMES[:2], strict=True
    ):
        text = text.replace(f'"{old}"', json.dumps(new))
    return json.loads(text)


def rows(name):
    return list(csv.DictReader(Path("out", name).read_text("utf-8-sig").splitlines()))


@pytest.fixture
def page():
    if CHROMIUM is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        page, trouble = browser.new_context(offline=True).new_page(), []
        for event in "pageerror", "dialog", "console", "requestfailed":
            page.on(event, lambda what: trouble.append(what))
        yield page
        browser.close()
    assert trouble == []


def test_the_files(command):
    status, out, _ = command("check", awkward(), "--out", "out")
    assert (status, set(os.listdir("out"))) == (1, FILES)
    assert all(name in out for name in NAMES[:4])
    result = json.loads(Path("out/solution.json").read_text())
    assert [run["name"] for run in result["trains"]] == NAMES[:4]
    assert [row["train"] for row in rows("timetable.csv")[::10]] == [NAMES[0], "'=1+1", *NAMES[2:4]]
    assert (rows("timetable.csv")[3]["point"], rows("timetable.csv")[3]["departure"]) == (
        "Москва",
        "841",
    )
    assert len(rows("phases.csv")) == sum(len(run["phases"]) for run in result["trains"])
    assert float(rows("profiles.csv")[-1]["time"]) == 5820
    html = Path("out/report.html").read_text("utf-8")
    assert (html.count("<script"), "alert(1)</" in html, "://" in html) == (2, False, False)


def test_clock_times_stay_clock_times(command):
    command("solve", cases.line([0, 5000], {"times": {"A": "23:58", "B": "24:03"}}), "--out", "out")
    assert [row["arrival"] for row in rows("timetable.csv")] == ["23:58:00.0", "24:03:00.0"]


def test_a_failed_run_leaves_earlier_results_whole(command, monkeypatch):
    command("solve", cases.line([0, 5000], {"duration": 300}), "--out", "out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert command("solve", cases.line([0, 5000], {"duration": 30}), "--out", "out")[0] == 3
    writes = iter(range(3))

    def fill_up(_):
        if next(writes, None) is None:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fill_up)
    status, _, err = command("solve", cases.line([0, 5000], {"duration": 400}), "--out", "out")
    assert (status, "No space left" in err) == (2, True)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_the_page_in_a_browser(command, page):
    command("check", awkward(), "--out", "out")
    page.goto(Path("out/report.html").resolve().as_uri())
    assert (page.title(), page.locator("#train option").all_inner_texts()) == (NAMES[0], NAMES[:4])
    assert (page.locator("#chart .train").count(), page.locator("#chart .conflict").count()) == (
        5,
        1,
    )
    page.locator("#chart").scroll_into_view_if_needed()
    x, y = page.evaluate("""() => {
        const line = document.querySelector("#chart .train");
        const along = line.getPointAtLength(line.getTotalLength() / 3);
        const at = along.matrixTransform(line.getScreenCTM());
        return [at.x, at.y];
    }""")
    page.mouse.move(x, y)
    assert page.inner_text("#tip").startswith(NAMES[0])
    assert "km/h" in page.inner_text("#tip")
    before = page.locator("#chart .train").first.get_attribute("d")
    page.mouse.wheel(0, -100)
    page.wait_for_function(
        "(old) => document.querySelector('#chart .train').getAttribute('d') !== old", arg=before
    )
    page.click("#zoom-all")
    assert page.locator("#chart .train").first.get_attribute("d") == before
    page.select_option("#train", index=2)
    assert page.inner_html("#profile figure") == page.locator(".card figure").nth(2).inner_html()
    assert page.pdf().count(b"/Type /Page\n") >= 5


def test_the_page_with_200_trains(command, page):
    trains = ({"times": {"A": 400 * k, "C": 400 * k + 380}} for k in range(200))
    command("solve", cases.line([0, 4000, 8000], *trains, separation={}), "--out", "out")
    page.goto(Path("out/report.html").resolve().as_uri())
    assert page.locator("#chart .train").count() == page.locator(".card").count() == 200
    for _ in range(5):
        page.click("#zoom-in")
    assert 5 < page.locator("#chart .train").count() < 10


def test_the_plots():
    solution = railax.check(railax.load(awkward()))
    risk = railax.simulate(solution, theta=0.5, errors="reset")
    figure, axes = plt.subplots(6)
    drawn = [
        railax.plot.speed_profile(solution, NAMES[3], axes[0]),
        railax.plot.train_graph(solution, axes[1]),
        railax.plot.smallest_gap(risk, axes[2]),
        railax.plot.paths(risk, 1, axes[3]),
        railax.plot.convergence(solution, axes[4]),
        railax.plot.risk_curve({0: risk}, axes[5]),
    ]
    figure.canvas.draw()
    assert drawn == list(axes)
    assert len(axes[0].lines) == len(solution.trains[3].phases)
    assert axes[0].get_title().startswith(NAMES[3])
    assert len(axes[1].collections[-1].get_paths()) == len(solution.conflicts)
    hill = railax.plot.speed_profile(railax.solve(railax.load(tomllib.loads(example("hill-line")))))
    assert {"limit", "altitude"} <= {text.get_text() for text in hill.get_legend().get_texts()}
    plt.close("all")


def test_a_solution_in_a_notebook():
    solution = railax.check(railax.load(awkward()))
    assert "&lt;script&gt;" in solution._repr_html_()
    assert "<script" not in solution._repr_html_()
    assert (
        solution.to_pandas().set_index(["train", "point"]).loc[("=1+1", "EDB"), "arrival"] == 4140
    )
    assert solution.to_pandas("trains").specific_energy.sum() == approx(50483.518, abs=1e-3)
