"""Single track and loops, and the order of trains that meet there."""

import itertools
import logging
import random

import pytest

import cases
import railax

STOCK = {"stock": {"emu": cases.CLASS_385 | {"length": 100}}}
LINE = (
    "Station,km,D,U;A,0,7:00,7:20;Box,2,(7:02),;B,4,7:04/7:05,7:14/7:15;"
    "C,8,7:09/7:10,7:09/7:10;E,12,7:14,7:05"
)


@pytest.fixture
def table(tmp_path):
    def imported(text=LINE, signals=None, **options):
        (path := tmp_path / "t.csv").write_text(text.replace(";", "\n"))
        if signals:
            options["signals"] = tmp_path / "signals.csv"
            options["signals"].write_text(signals.replace(";", "\n"))
        return railax.read_table(path, stock=STOCK, direction="both", **options)

    return imported


def signals(scenario):
    return [point.position for point in scenario.line.points if point.signal]


def spans(scenario, key):
    x = {point.name: point.position for point in scenario.line.points}
    return [(x[a], x[b]) for a, b in getattr(scenario.line, key)]


def names(scenario):
    return [train.name for train in scenario.trains]


@pytest.mark.parametrize("pairs", [[("A", "E")], [("e", "A")], [("A", "C"), ("B", "E")]], ids=str)
def test_each_station_on_single_track_gets_a_signal_on_each_side(table, pairs, caplog):
    warning = pytest.warns(railax.RailaxWarning, match='--crossing.* cross at "C"[.]')
    with caplog.at_level(logging.INFO, "railax.import"), warning:
        scenario = table(single_track=pairs, loop=["C", "C"], overlap=80)
    assert signals(scenario) == [0, 200, 2000, 3800, 4200, 7800, 8200, 11800, 12000]
    assert spans(scenario, "single_track") == [(200, 3800), (4200, 7800), (8200, 11800)]
    assert scenario.line.loops == (("C near", "C far"),)
    assert 'No train stops at "Box", so none crosses there' in caplog.text


def test_loops_imply_blocking_times_and_change_no_other_station(table):
    scenario = table(loop=["B", "E"])
    assert scenario.separation.rule == "blocking-time"
    assert signals(scenario) == [0, 2000, 3880, 4120, 8000, 11880, 12000]
    assert spans(scenario, "loops") == [(3880, 4120), (11880, 12000)]
    assert table(loop=[], single_track=[]) == table()
    assert table().separation is None


def test_a_point_named_as_an_end_of_single_track_is_a_station(table):
    with pytest.warns(railax.RailaxWarning, match="--crossing.* cross at none"):
        scenario = table(single_track=[("A", "Box"), ("Box", "B")])
    assert spans(scenario, "single_track") == [(120, 1880), (2120, 3880)]


@pytest.mark.parametrize(
    ("options", "legs"),
    [
        ({"crossing": ["B", "C"]}, [(120, 3880), (4120, 7880), (8120, 11880)]),
        ({"crossing": "c"}, [(120, 7880), (8120, 11880)]),
        ({"crossing": ["Box"], "loop": ["C"]}, [(120, 1880), (2120, 7880), (8120, 11880)]),
        ({"crossing": ["A"]}, [(120, 11880)]),
        ({"crossing": []}, [(120, 11880)]),
    ],
    ids=str,
)
@pytest.mark.parametrize("pairs", [[("A", "E")], [("B", "A"), ("B", "E")]], ids=str)
def test_single_track_is_broken_only_at_crossings_and_loops(table, pairs, options, legs):
    assert spans(table(single_track=pairs, **options), "single_track") == legs


@pytest.mark.parametrize(
    ("up", "where"),
    [
        ("7:20,7:14/7:15,7:09/7:10,7:05", 'at "C"'),
        ("7:09,7:05/7:05,7:00/7:01,6:56", 'at "B"'),  # it comes as the other leaves
        ("7:10,,,6:58", 'at "B"'),  # it passes, 8 km of its 12 on, at 7:06
        ("7:13,,,7:04", 'at "C"'),  # they meet at 7:07:51, 6.9 km from A
        ("7:40,7:34/7:35,7:29/7:30,7:25", "at none"),
    ],
)
@pytest.mark.parametrize("tolerance", [0, 20])
@pytest.mark.filterwarnings("ignore:equal times of arrival and departure")
def test_the_warning_names_where_the_published_trains_cross(table, up, where, tolerance):
    rows = "A,0,7:00,{};B,4,7:04/7:05,{};C,8,7:09/7:10,{};E,12,7:14,{}".format(*up.split(","))
    with pytest.warns(railax.RailaxWarning, match=f"--crossing.* trains cross {where}[.]$"):
        table(f"Station,km,D,U;{rows}", single_track=("A", "E"), tolerance=tolerance)


@pytest.mark.slow
def test_trains_that_meet_at_a_halt_are_in_conflict(command, table):
    railax.save(table(), "stock.toml")
    options = "t.csv", "--stock", "stock.toml", "--direction", "both", "-o", "a.toml"
    options += "--single-track", "A", "E"
    out = command("import", "table", *options, "--crossing", "B")[1]
    assert 'cross at "C", which --crossing does not allow' in out
    assert "1 conflict" in command("check", "a.toml", status=1)[1]
    assert "not allow" not in command("import", "table", *options, "--crossing", "C")[1]
    command("check", "a.toml", status=0)


def test_an_exported_table_gives_the_same_crossings_again(command, table):
    options = {"single_track": ("A", "E"), "crossing": ["C"]}
    railax.save(scenario := table(**options), "a.toml")
    assert "--crossing" in command("export", "table", "a.toml", "-o", "out.csv")[1]
    assert railax.read_table("out.csv", stock=STOCK, direction="both", **options) == scenario


def test_no_other_signal_stands_between_a_stations_two_signals(table):
    even = table(loop=["B"], signal_spacing=2000)
    assert signals(even) == [0, 2000, 3880, 4120, 6000, 8000, 10000, 12000]
    with pytest.warns(railax.RailaxWarning, match=r'left out 1 signal .* "S2" at "B"'):
        real = table(loop=["B"], signals="Signal,Position (m);S1,3880.4;S2,4050;B far,6000")
    assert signals(real) == [0, 3880.4, 4120, 6000, 12000]
    assert real.line.loops == (("S1", "B far-2"),)
    assert signals(table(LINE.replace("Box,2", "Box,3.95"), loop=["B"]))[:3] == [0, 3880, 4120]


def test_stations_too_close_for_their_signals_are_refused_unless_doubled(table):
    text = LINE.replace("C,8", "C,4.2")
    with pytest.raises(railax.ScenarioError, match=r'"B" and "C" are 200 m apart.*double track'):
        table(text, single_track=[("A", "E")])
    with pytest.raises(railax.ScenarioError, match=r"120 m from it.*--loop"):
        table(text, loop=["B", "C"])
    halt = table(text, single_track=[("A", "E")], crossing=["C"])
    assert spans(halt, "single_track") == [(120, 4080), (4320, 11880)]
    doubled = table(text, single_track=[("A", "B"), ("C", "E")])
    assert signals(doubled) == [0, 120, 2000, 3880, 4320, 11880, 12000]
    assert doubled.line.single_track == (("A far", "B near"), ("C far", "E near"))
    assert spans(table(LINE.replace("Box,2", "Box,0.05"), loop=["Box"]), "loops") == [(0, 170)]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"loop": ["Boks"]}, '--loop: there is no station "Boks". Did you mean "Box"'),
        ({"single_track": [("A", "Z")]}, '--single-track: there is no station "Z"'),
        ({"single_track": [("A", "a")]}, '"A" is at both ends'),
        ({"single_track": ["A", "B", "C"]}, "must be pairs of stations"),
        ({"single_track": "AB"}, "must be pairs of stations"),
        ({"loop": [("A", "B")]}, "loop must be stations"),
        ({"crossing": ["B"]}, "--crossing .* give --single-track too"),
        ({"single_track": ("A", "E"), "crossing": "Boks"}, '--crossing: .* Did you mean "Box"'),
        ({"single_track": ("A", "E"), "crossing": [("A", "B")]}, "crossing must be stations"),
        ({"single_track": ("A", "B"), "crossing": "C"}, '"C" is not on .* from "A" to "B"'),
        ({"loop": ["B"], "rule": "sections"}, "--loop .* --rule blocking-time"),
    ],
    ids=str,
)
def test_a_wrong_loop_or_single_track_option_is_refused_with_its_cause(table, options, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        table(**options)


OVERTAKING = (
    "Station,km,fast,slow,up fast,up slow;A,0,7:03,7:00,8:12,8:18;B,4,,7:04/7:09,,8:13/8:14;"
    "C,8,,7:13/7:14,,8:04/8:09;E,12,7:12,7:18,8:03,8:00"
)


def test_an_overtaking_needs_a_loop_where_the_slower_train_stops(table):
    assert names(table(OVERTAKING, loop=["B", "C"])) == ["slow", "fast", "up slow", "up fast"]
    with pytest.raises(railax.ScenarioError, match=r'"fast" overtakes "slow" .* --loop'):
        table(OVERTAKING, buffer=0)
    with pytest.raises(railax.ScenarioError, match='"up fast" overtakes "up slow" between "E"'):
        table(OVERTAKING.replace("8:13/8:14", ""), loop=["B"])
    with pytest.raises(railax.ScenarioError, match='"fast" overtakes "slow" between "C" and "E"'):
        table(OVERTAKING.replace("C,8,,", "C,8,(7:15),").replace("7:12", "7:17"), loop=["B"])


def test_a_train_that_joins_ahead_and_is_overtaken_is_listed_first(table):
    text = "Station,km,fast,joins;A,0,7:00,;B,4,,7:01;C,8,,7:04/7:10;E,12,7:10,7:14"
    assert names(table(text, loop=["C"])) == ["joins", "fast"]


def test_a_train_that_joins_amid_an_overtaking_is_ordered_or_refused(table):
    text = "Station,km,slow,fast,joins;A,0,7:00,7:03,;B,4,7:04/7:12,(7:06),{};C,8,,,{};E,12,"
    text += "7:22,7:12,7:17"
    assert names(table(text.format("7:09", ""), loop=["B"])) == ["slow", "fast", "joins"]
    with pytest.raises(railax.ScenarioError, match=r'"slow", "fast", "joins" .* no one order'):
        table(text.format("", "7:13"), loop=["B"])


def test_a_train_that_starts_where_another_later_ends_is_listed_first(table):
    text = "Station,km,ends,starts;A,0,7:00,;B,8,7:10,7:05;C,12,,7:10"
    assert names(table(text, single_track=[("A", "C")])) == ["starts", "ends"]


@pytest.mark.filterwarnings("ignore:.*may run coupled:railax.RailaxWarning")
@pytest.mark.parametrize("seed", range(10))
def test_any_overtaking_in_loops_keeps_the_order_of_setting_out(table, seed):
    """All take 4 minutes for a leg, so only their dwells change their order."""
    rng, columns = random.Random(seed), {}
    for k, start in enumerate(rng.sample(range(60), 12)):
        time, cells = start + 4, [f"7:{start:02}"]
        for dwell in rng.choices([0, 0, 1, 9, 20], k=3):
            arrival, departure = (f"{7 + t // 60}:{t % 60:02}" for t in (time, time + dwell))
            cells.append(f"{arrival}/{departure}" if dwell else rng.choice(["", f"({arrival})"]))
            time += dwell + 4
        cells.append(f"{7 + time // 60}:{time % 60:02}")
        columns[f"T{start:02}"] = cells[:: 1 if k % 2 else -1]
    places = (f"{name},{4 * k}" for k, name in enumerate("ABCEF"))
    rows = itertools.chain([("Station,km", *columns)], zip(places, *columns.values(), strict=True))
    assert names(table(";".join(map(",".join, rows)), loop=list("BCE"))) == sorted(columns)


def test_the_command_takes_repeated_single_track_and_loop_options(command, table):
    scenario = table(single_track=[("A", "B"), ("C", "E")], loop=["B", "C"])
    railax.save(scenario, "stock.toml")
    options = "--single-track A B --direction both --loop B --loop C --single-track C E"
    command("import", "table", *options.split(), "t.csv", "--stock", "stock.toml", "-o", "a.toml")
    assert railax.load("a.toml") == scenario
