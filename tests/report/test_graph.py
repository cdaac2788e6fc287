"""The train graph draws what is enforced, and no more."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from signalled import blocking, blocking_times, branch, day, loop, side_by_side, waiting
from wording import page_of, section, tables

import cases
import railax
from railax._report.graph import Graph


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def boxes(ax, kind):
    """Rows of the km at which each starts and ends, and its first and last second."""
    drawn = (path for each in ax.collections if each.get_gid() == kind for path in each.get_paths())
    return np.reshape([path.get_extents().extents[[1, 3, 0, 2]] for path in drawn], (-1, 4))


def overlaps(ax):
    """The seconds that any two boxes on the same track share."""
    shared = [
        min(a[3], b[3]) - max(a[2], b[2])
        for a, b in itertools.combinations(boxes(ax, "held"), 2)
        if max(a[0], b[0]) < min(a[1], b[1])
    ]
    return np.sort([seconds for seconds in shared if seconds > 0])


def flags(ax, kind):
    (line,) = (each for each in ax.lines if each.get_gid() == f"{kind} flags")
    return len(line.get_xdata())


def labels(ax):
    ax.figure.canvas.draw()
    texts = [*ax.texts, *ax.get_yticklabels(which="both")]
    return [text for text in texts if text.get_visible() and text.get_text()]


@pytest.mark.parametrize("driven", [railax.check, railax.solve])
def test_the_boxes_are_the_blocking_times_of_the_runs(driven):
    solution = driven(railax.load(blocking("cycle")))
    held = blocking_times(solution)
    repeat = held[0] + [0, 0, 961, 961]
    ax = railax.plot.train_graph(solution)
    assert boxes(ax, "held") == approx(np.concatenate([*held, repeat]), abs=0.02)
    start, end, _, release = np.concatenate(held).T
    assert boxes(ax, "buffer") == approx(np.c_[start, end, release, release + 20], abs=0.02)

    reservation = np.concatenate([*held[1:], repeat])[:, 2]
    gap = reservation - release
    short, binds = gap < 19.9, abs(gap - 20) < 0.1
    assert (short.sum(), binds.sum()) == ((2, 0) if driven is railax.check else (0, 1))
    assert boxes(ax, "conflict") == approx(
        np.c_[start, end, reservation, release + 20][short][::-1], abs=0.02
    )
    assert boxes(ax, "binds") == approx(np.c_[start, end, release, release + 20][binds], abs=0.02)
    assert overlaps(ax) == approx(-gap[gap < 0], abs=0.02)
    assert (flags(ax, "conflict"), flags(ax, "binds")) == (short.sum(), binds.sum())


@pytest.mark.parametrize("driven", [railax.check, railax.solve])
def test_under_the_papers_rule_boxes_overlap_only_where_a_gap_is_negative(driven):
    solution = driven(railax.example("glasgow-edinburgh"))
    times = np.array([[point.departure for point in run.points] for run in solution.trains])
    gap = np.r_[times[1:], times[:1] + 3600][:, :-2] - times[:, 2:]
    assert (gap < 0).any() == (driven is railax.check)
    assert overlaps(railax.plot.train_graph(solution)) == approx(np.sort(-gap[gap < 0]))


def test_a_short_working_leaves_some_blocks_to_the_next_trains_repeat():
    data = blocking("short-working")
    local, fast, short = data["trains"]
    data["trains"] = [short | {"times": {"H2": -50, "H7": 418}}, local, fast]
    data["separation"]["cycle"] = 950
    solution = railax.check(railax.load(data))
    held = blocking_times(solution)
    repeats = np.r_[held[0], held[1][[0, 1, 8, 9]]] + [0, 0, 950, 950]
    ax = railax.plot.train_graph(solution)
    assert boxes(ax, "held") == approx(np.concatenate([*held, repeats]), abs=0.02)
    assert [text.get_text() for text in ax.texts][3:] == ["next again", "local again"]


def test_blocks_whose_gaps_are_only_reported_are_not_drawn_as_held():
    data = cases.fleet("glasgow-buffer-60")
    data["separation"]["active"] = ["CRO"]
    ax = railax.plot.train_graph(railax.solve(railax.load(data)))
    assert boxes(ax, "held")[:, :2].tolist() == [[9.98, 18.35]] * 5
    assert boxes(ax, "binds")[:, :2].tolist() == [[9.98, 18.35]] * 4
    assert len(boxes(ax, "reported")) == 5 * 7
    assert len(boxes(ax, "buffer")) == 4 + len(boxes(ax, "conflict"))


def test_with_no_separation_no_block_is_drawn():
    data = {key: table for key, table in cases.pair().items() if key != "separation"}
    ax = railax.plot.train_graph(railax.solve(railax.load(data)))
    assert (list(ax.collections), ax.get_legend()) == ([], None)
    assert [text.get_text() for text in labels(ax)][:2] == ["T1", "T2"]


def test_a_wait_is_drawn_after_the_dwell():
    ax = railax.plot.train_graph(railax.solve(railax.load(waiting())))
    (wait,) = (each for each in ax.collections if each.get_gid() == "wait")
    assert np.array(wait.get_segments()) == approx(np.array([[[310, 4], [400, 4]]]), abs=1e-3)


def test_names_keep_apart_and_zooming_shows_more():
    trains = ({"times": {"A": 400 * k, "C": 400 * k + 380}} for k in range(200))
    data = cases.line([0, 4000, 8000], *trains, separation={"buffer": 21})
    solution = railax.check(railax.load(data), model="constant-speed")
    ax = railax.plot.train_graph(solution)
    extents = [text.get_window_extent() for text in labels(ax)]
    assert 20 < len(extents) < 100
    assert not any(a.overlaps(b) for a, b in itertools.combinations(extents, 2))
    assert flags(ax, "conflict") == 199
    ax.set_xlim(4000, 8000)
    assert [t.get_text() for t in labels(ax)][:-3] == [f"T{k}" for k in range(11, 21)]


def test_stations_are_named_on_the_left_and_signals_where_there_is_room_on_the_right():
    solution = railax.check(railax.load(blocking("cycle")))
    stations, signals = ["S0", "S10", "H5", "H2", "H7"], [f"S{j}" for j in range(1, 10)]
    named = []
    for height in 5, 1.2:
        ax = railax.plot.train_graph(solution, plt.subplots(figsize=(8, height))[1])
        ax.figure.canvas.draw()
        left, right = ([t.get_text() for t in ax.get_yticklabels(minor)] for minor in (False, True))
        assert left == stations
        named.append(right)
    assert named[0] == signals
    assert named[1][:3] == ["S1", "", "S3"]


def rings(ax):
    (line,) = (each for each in ax.lines if each.get_gid() == "meeting")
    return line.get_xydata()


def bands(ax, kind):
    spans = (patch.get_extents() for patch in ax.patches if patch.get_gid() == kind)
    return np.array([ax.transData.inverted().transform(span)[:, 1] for span in spans])


def stretches(out, back):
    """Of `branch`, from the blocking times of its two trains."""
    whole = [7.8, 10.5, out[4, 2], out[5, 3]], [7.8, 10.5, back[0, 2], back[1, 3]]
    return np.array([out[0], out[2], whole[0]]), np.array([whole[1], back[3], back[5]])


def test_on_double_track_the_reverse_boxes_are_hollow():
    data = branch()
    del data["line"]["single_track"]
    solution = railax.solve(railax.load(data))
    out, back = blocking_times(solution)
    ax = railax.plot.train_graph(solution)
    assert (boxes(ax, "held"), boxes(ax, "beside")) == (
        approx(out, abs=0.02),
        approx(back, abs=0.02),
    )
    (time, position), profile = ax.lines[1].get_data(), solution.profile(1, 1.0)
    assert 1e3 * position == approx(np.interp(time, profile.time, profile.position), abs=1)
    assert [np.sign(np.sin(np.radians(t.get_rotation()))) for t in labels(ax)[:2]] == [1, -1]
    assert (list(ax.patches), solution.meetings) == ([], ())


def test_single_track_is_held_whole_and_a_crossing_has_a_ring():
    solution = railax.solve(railax.load(branch()))
    out, back = blocking_times(solution)
    ax = railax.plot.train_graph(solution)
    assert bands(ax, "single") == approx(np.array([[0, 4], [4.8, 7], [7.8, 10.5]]))
    assert boxes(ax, "held") == approx(np.r_[out, back[[0, 1, 3, 5]]], abs=0.02)
    assert boxes(ax, "beside") == approx(back[[2, 4]], abs=0.02)
    assert boxes(ax, "whole") == approx(np.concatenate(stretches(out, back)), abs=0.02)
    assert overlaps(ax).size == 0
    released = back[3, 3]
    assert boxes(ax, "binds") == approx(np.array([[4.8, 7, released, released + 20]]), abs=0.02)
    assert rings(ax) == approx(np.array([side_by_side(solution)]), rel=3e-4)


def test_a_repeat_may_run_any_number_of_cycles_later_or_earlier():
    data = branch(cycle=2000)
    data["trains"][1]["times"] = {"I": 4000, "A": 5000}
    solution = railax.check(railax.load(data))
    out, back = stretches(*blocking_times(solution))
    ax = railax.plot.train_graph(solution)
    assert "T2, 2 cycles earlier" in [text.get_text() for text in ax.texts]
    assert "another cycle" in [text.get_text() for text in ax.get_legend().get_texts()]
    # The second train leads on the middle stretch, which the first reserves too soon.
    short = [4.8, 7, out[1, 2] + 4000, back[1, 3] + 20]
    assert boxes(ax, "conflict") == approx(np.array([short]), abs=0.02)
    for expected in back[2] - [0, 0, 4000, 4000], out[1] + [0, 0, 4000, 4000]:
        assert abs(boxes(ax, "whole") - expected).max(axis=1).min() < 0.02
    time, km = side_by_side(railax.check(railax.load(branch())))
    assert rings(ax) == approx(np.array([[time + 2000 * k, km] for k in range(4)]), rel=3e-4)


def test_a_loop_holds_two_trains_and_an_overtaking_has_a_ring():
    solution = railax.solve(railax.load(loop()))
    held = np.array(blocking_times(solution))
    ax = railax.plot.train_graph(solution)
    assert bands(ax, "loop") == approx(np.array([[3, 4]]))
    assert (boxes(ax, "beside"), overlaps(ax).size) == (approx(held[:, 1], abs=0.02), 0)
    # The third train takes the track that the second leaves.
    strips = boxes(ax, "buffer")
    assert strips[strips[:, 0] == 3, 2:] == approx(held[1, 1, 3] + np.array([[0, 20]]), abs=0.02)
    assert rings(ax) == approx(np.array([side_by_side(solution)]), rel=3e-4)


def test_trains_that_are_driven_alike_are_each_drawn_at_their_own_times():
    data = day()
    data["trains"][5]["times"]["C"] = "06:39:20"  # it alone takes 360 s
    solution = railax.solve(railax.load(data), model="constant-speed")
    for k, trace in enumerate(Graph.of(solution).traces):
        seconds = 360 if k == 5 else 380
        assert trace.time == approx(21600 + 400 * k + seconds * trace.position / 8000)


@pytest.mark.parametrize(("leaves", "kind"), [(430, "connection"), (400, "broken")])
def test_a_connection_runs_from_the_arrival_to_the_departure(leaves, kind, command):
    back = {"origin": "B", "destination": "A", "times": {"B": leaves, "A": 700}}
    change = {"arriving": "T1", "departing": "T2", "minimum": 120}
    data = cases.line([0, 4000], {"times": {"A": 0, "B": 300}}, back, connections=[change])
    solution = railax.check(railax.load(data))
    ax = railax.plot.train_graph(solution)
    assert boxes(ax, kind).tolist() == [[4, 4, 300, leaves]]
    page = page_of(solution)
    assert f'"ties":[["{kind}",4000,300,{leaves}]]' in page
    assert tables(section(page, "connections"))[0][1][:4] == ["T1", "T2", "B", f"{leaves - 300}.0"]
