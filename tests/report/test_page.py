import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from pytest import approx
from signalled import blocking, blocking_times, branch, day, marked_up, side_by_side
from supplied import coordinated, metro, shifted

import cases
import railax
from awkward import NAMES, awkward

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)

pytestmark = pytest.mark.slow  # since each test starts a browser

# The text of every element that is drawn. `innerText` would include the labels of a hidden axis.
SHOWN_TEXT = """() => [...document.querySelectorAll("section *")]
    .filter((node) => node.getBoundingClientRect().width)
    .flatMap((node) => [...node.childNodes].map((child) => child.data ?? ""))
    .join("\\n")"""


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


def test_the_page_draws_hovers_zooms_and_prints_in_a_browser(command, page):
    command("check", awkward(), "--out", "out", status=1)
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


@pytest.mark.parametrize("width", [1280, 375])
def test_the_stairways_in_a_browser_are_the_blocking_times(page, tmp_path, width):
    solution = railax.check(railax.load(blocking("cycle")))
    railax.report(solution, tmp_path)
    page.set_viewport_size({"width": width, "height": 800})
    page.goto((tmp_path / "report.html").as_uri())
    assert page.evaluate("document.documentElement.scrollWidth") == width

    # To within the axes' scales, the corners are the blocking times.
    paths = page.locator("#chart .held").evaluate_all("all => all.map(p => p.getAttribute('d'))")
    x, y = np.array(re.findall(r"([\d.]+),([\d.]+)", "".join(paths)), float).T
    held = blocking_times(solution)
    held = np.concatenate([*held, held[0] + [0, 0, 961, 961]])
    for pixels, columns in (x, [2, 3, 3, 2]), (y, [0, 0, 1, 1]):
        expected = held[:, columns].ravel()
        assert pixels == approx(np.polyval(np.polyfit(expected, pixels, 1), expected), abs=0.1)

    names = page.locator("#chart .name").all_text_contents()
    assert names == ["local", "fast", "next", "local again"]
    assert page.locator("#chart use").count() == 2
    page.locator("#chart use").last.hover()
    assert page.inner_text("#tip").startswith("fast behind local\nS8 to S9\ngap 19.3 s, 0.68")


def test_the_page_draws_both_directions_and_their_tooltips(page, tmp_path):
    solution = railax.solve(railax.load(marked_up(branch())))
    railax.report(solution, tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    kinds = "single", "whole", "held", "beside"
    assert [page.locator(f"#chart .{kind}").count() for kind in kinds] == [3, 2, 2, 1]
    labels = page.locator("#chart .name").evaluate_all("all => all.map(n => n.getCTM().b)")
    assert np.sign(labels).tolist() == [-1, 1]  # the first rises, and the second falls

    def tip(time, position):
        page.locator("#chart").scroll_into_view_if_needed()
        frame = page.locator("#chart").bounding_box()
        x, y = page.evaluate(f"[across({time}), down({position})]")
        page.mouse.move(frame["x"] + x, frame["y"] + y)
        return page.inner_text("#tip").splitlines()

    *_, since, until = blocking_times(solution)[1][0]
    held = f"held from {since:.0f} s until {until:.0f} s"
    assert tip(5, 9200) == [NAMES[1], "I to H", held]
    assert tip(until + 2, 10200)[:2] == [NAMES[1], "I to G (single track)"]
    time, km = side_by_side(solution)
    assert tip(time, 1e3 * km) == [f"{NAMES[0]} crosses {NAMES[1]}", f"at {NAMES[3]}"]


def show(page, result, folder):
    railax.report(result, folder)
    page.goto((folder / "report.html").as_uri())


def replan_from_19_km():
    plan = railax.solve(railax.load(cases.fleet("glasgow-buffer-60")))
    return railax.replan(plan, time=2700, delays={"T1": 420}, states={"T3": (19000, 25)})


def printed_pages(page):
    return page.pdf(format="Letter").count(b"/Type /Page\n")


@pytest.mark.parametrize("width", [1280, 375])
def test_a_day_opens_at_its_narrowest_gap_and_the_overview_moves_it(page, tmp_path, width):
    page.set_viewport_size({"width": width, "height": 800})
    show(page, railax.check(railax.load(day(18)), model="constant-speed"), tmp_path)
    assert page.evaluate("document.documentElement.scrollWidth") == width
    since, until = page.evaluate("[since, until]")
    assert (since + until) / 2 == approx(21600 + 8 * 400 + 380)  # when T9 arrives
    assert page.locator("#chart .train").count() < page.locator("#overview .sketch").count() == 13

    page.click("#overview", position={"x": 5, "y": 20})
    assert page.evaluate("[since, until]") == approx([21600, 21600 + until - since])
    assert page.inner_text("#period").startswith("06:00 to 06:")
    strip, frame = (page.locator(part).bounding_box() for part in ("#overview", ".window"))
    assert frame["width"] / strip["width"] == approx((until - since) / 5180, abs=0.02)
    page.click("#later")
    assert 21600 < page.evaluate("since") < 21600 + until - since


def test_a_day_shows_one_sheet_at_a_time_and_prints_what_is_chosen(page, tmp_path):
    show(page, railax.check(railax.load(day(18)), model="constant-speed"), tmp_path)
    page.select_option(".direction select", label="06:53:20 to 07:20:00")
    assert page.locator(".sheet:visible th").all_inner_texts()[3] == "T9"
    counts = {}
    for extent in "first", "open", "all":
        page.select_option("#print", extent)
        counts[extent] = printed_pages(page)
    assert (counts["first"], counts["all"] - counts["open"]) == (1, 13)
    page.emulate_media(media="print")
    assert page.locator(".sheet:visible").count() == 2


@pytest.mark.parametrize(
    ("result", "metric", "imperial"),
    [
        (lambda: railax.check(railax.load(blocking("cycle"))), "overlap 150 m", "overlap 164 yd"),
        (replan_from_19_km, "km 19.00", "mile 11.81"),
        (coordinated, "km 0.00", "mile 0.00"),
    ],
    ids=["check", "replan", "supply"],
)
def test_the_switch_to_miles_leaves_no_metric_figure(page, tmp_path, result, metric, imperial):
    show(page, result(), tmp_path)
    before = page.evaluate(SHOWN_TEXT)
    assert metric in before
    page.select_option("#units", "imperial")
    for media in "print", "screen":
        page.emulate_media(media=media)
        text = page.evaluate(SHOWN_TEXT)
        assert (re.findall(r".*(?:\bkm\b|\d m\b).*", text), imperial in text) == ([], True)
    page.select_option("#units", "metric")
    assert page.evaluate(SHOWN_TEXT) == before


def crowded_retiming():
    """It has a supply, a bill, a credit, moves by `nearest`, and gaps with no margin."""
    scenario = metro()
    line = replace(scenario.line, credit="Track from an invented survey, under an open licence.")
    trains = shifted(scenario, lambda k: -100 * (k // 2)).trains
    separation = replace(scenario.separation, buffer=0.0)
    crowded = replace(scenario, line=line, trains=trains, separation=separation)
    return railax.retime(crowded, nearest=True, max_shift=30)


@pytest.mark.parametrize("result", [crowded_retiming, lambda: coordinated(4e6)])
def test_with_a_supply_the_first_page_is_one_sheet_and_a_phone_needs_no_scrolling(
    page, tmp_path, result
):
    page.set_viewport_size({"width": 375, "height": 800})
    show(page, result(), tmp_path)
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    assert page.locator("#supply figure").count() == 4
    page.select_option("#print", "first")
    assert "Yearly CO₂" in page.inner_text("#comparison")
    assert printed_pages(page) == 1


def test_miles_and_mph_are_those_of_the_runs(page, tmp_path):
    show(page, railax.solve(railax.load(day()), model="constant-speed"), tmp_path)
    page.select_option("#units", "imperial")
    miles = 8000 / 1609.344
    mph = miles / (380 / 3600)
    assert page.locator(".sheet td:nth-child(2)").all_inner_texts()[:3] == ["0.00", "2.49", "4.97"]
    assert f"Train-miles\t{13 * miles:.1f}" in page.inner_text("#comparison")
    passing = page.locator(".card .pass td").all_text_contents()[:4]
    assert passing == ["pass B", "2.49", "06:03:10.0", f"{mph:.0f}"]

    # The profile's line stands at its speed on the scale that is shown.
    rules = page.locator("#profile .imperial .rule").evaluate_all(
        "all => all.map(r => r.getBBox().y)"
    )
    labels = page.locator("#profile text:visible").all_text_contents()
    speeds = [float(label.removesuffix(" mph")) for label in labels[: len(rules)]]
    top = page.locator("#profile .run.hold").evaluate("line => line.getBBox().y")
    assert np.polyval(np.polyfit(rules, speeds, 1), top) == approx(mph, abs=0.1)
    assert labels[-1] == f"{miles:.1f} mi"

    page.click("#zoom-all")
    x, y = page.evaluate("[across(21600 + 190), down(4000)]")
    page.hover("#chart", position={"x": x, "y": y})
    place, speed = re.search(r"([\d.]+) mi\n(\d+) mph", page.inner_text("#tip")).groups()
    assert (float(place), speed) == (approx(miles / 2, abs=0.03), f"{mph:.0f}")


def test_the_page_draws_200_trains_and_only_those_in_view_when_zoomed(command, page):
    trains = ({"times": {"A": 400 * k, "C": 400 * k + 380}} for k in range(200))
    scenario = cases.line([0, 4000, 8000], *trains, separation={})
    command("solve", scenario, "--model", "constant-speed", "--out", "out")
    page.goto(Path("out/report.html").resolve().as_uri())
    page.click("#zoom-all")
    assert page.locator("#chart .train").count() == page.locator(".card").count() == 200
    for _ in range(5):
        page.click("#zoom-in")
    assert 5 < page.locator("#chart .train").count() < 10
