import dataclasses
import inspect
import shutil
from pathlib import Path

import pytest
import typer

import railax
from railax._cli.commands import app
from railax.types import Separation

DOCS = Path(__file__).parents[3] / "docs"
SAMPLES = DOCS / "samples"
TRAIN, FEED, SIGNALS = SAMPLES / "train.json", SAMPLES / "feed", SAMPLES / "signals.csv"
TABLE = DOCS / "walk-through/timetable.csv"
OF_FEED = {"route": "V", "date": "2026-03-02", "stock": TRAIN}
COMMANDS = {
    "gtfs": (FEED, "--route", "V", "--date", "2026-03-02", "--stock", TRAIN),
    "table": (TABLE, "--stock", TRAIN),
    "ttobench": (SAMPLES / "track.json", TRAIN, "--duration", 600),
    "railtoolkit": (SAMPLES / "path.yaml", SAMPLES / "train.yaml", "--duration", 480),
}
BLOCKING = {"setup": 12, "release": 4, "overlap": 200, "clear_sections": 2, "buffer": 30}


def points(scenario):
    return [(point.name, point.position, point.signal) for point in scenario.line.points]


def signals(scenario):
    return [point.position for point in scenario.line.points if point.signal]


@pytest.mark.parametrize("importer", COMMANDS)
def test_every_importer_takes_signals_and_a_rule(command, importer):
    Path("signals.csv").write_text(text := "Signal,km\nA,1.5\nB,6\n")
    arguments = "import", importer, *COMMANDS[importer]
    options = [f"--{key.replace('_', '-')}={value}" for key, value in BLOCKING.items()]
    out = command(*arguments, "--signals", "signals.csv", *options, "-o", "s.toml")[1]
    command(*arguments, "-o", "plain.toml")
    scenario, plain = railax.load("s.toml"), railax.load("plain.toml")
    assert signals(scenario) == [0, 1500, 6000, plain.line.points[-1].position]
    assert scenario.separation == Separation(rule="blocking-time", **BLOCKING)
    assert (scenario.trains, plain.separation) == (plain.trains, None)
    assert "--setup implies" in out
    assert ("has no length" in out) == (importer != "railtoolkit")

    Path("s.json").write_text(text)
    assert "an input" in command(*arguments, "--signals", "s.json", "-o", "s.json", status=2)[2]
    assert Path("s.json").read_text() == text


@pytest.mark.parametrize("importer", COMMANDS)
def test_each_importers_python_keywords_match_its_command_options(importer):
    options = typer.main.get_command(app).commands["import"].commands[importer].params
    keywords = inspect.signature(getattr(railax, f"read_{importer}")).parameters
    assert {each.name for each in options} - {"output", "timetable"} <= set(keywords)
    assert len(keywords) == len(options) - 1
    with pytest.raises(TypeError, match="'bufer'"):
        railax.read_gtfs(FEED, **OF_FEED, bufer=30)


def test_signals_alone_change_only_the_line(command):
    out = command("import", "gtfs", *COMMANDS["gtfs"], "--signals", SIGNALS, "-o", "s.toml")[1]
    scenario, plain = railax.load("s.toml"), railax.read_gtfs(FEED, **OF_FEED)
    assert signals(scenario) == [0, 1200, 2600, 4100, 5300, 6800, 8400, 9100]
    assert dataclasses.replace(scenario, line=plain.line) == plain
    for said in "Nothing is separated yet", "7 blocks of 700 m to 1,600 m", 'names: "Old Bridge"':
        assert said in out


def test_a_signal_spacing_places_signals_evenly_and_at_both_ends():
    assert points(railax.read_gtfs(FEED, **OF_FEED, signal_spacing="4 km")) == [
        ("Riverside", 0, True),
        ("Sig 4000", 4000, True),
        ("Old Bridge", 5300, False),
        ("Sig 8000", 8000, True),
        ("Orchard", 9100, True),
    ]
    for spacing, expected in {3000: [3000, 6000], 2650.2: [2650.2, 5300, 7950.6]}.items():
        scenario = railax.read_gtfs(FEED, **OF_FEED, signal_spacing=spacing)
        assert signals(scenario) == [0, *expected, 9100]


def test_even_blocks_count_from_the_start_and_take_no_name_that_is_in_use(tmp_path):
    (path := tmp_path / "t.csv").write_text("Station,m,T1\nSig 2700,700,7:00\nB,4000,7:04\n")
    scenario = railax.read_table(path, stock=TRAIN, signal_spacing=2000)
    assert points(scenario) == [
        ("Sig 2700", 700, True),
        ("Sig 2700-2", 2700, True),
        ("B", 4000, True),
    ]


def test_signals_on_a_stretch_count_from_its_first_station(tmp_path):
    (path := tmp_path / "s.csv").write_text("A,1000\nB,6800\n")
    with pytest.warns(railax.RailaxWarning) as caught:
        scenario = railax.read_gtfs(
            FEED, **OF_FEED, origin="Old Bridge", destination="Orchard", signals=path
        )
    assert signals(scenario) == [0, 1000, 3800]
    assert any('from "Old Bridge" at 0 m' in str(each.message) for each in caught)


def test_signals_on_a_path_whose_positions_fall_are_in_its_chainage(tmp_path):
    path, table = tmp_path / "path.yaml", tmp_path / "s.csv"
    text = (SAMPLES / "path.yaml").read_text().partition("      - [0, 54")[0]
    path.write_text(text + "      - [9000, 80, 0]\n      - [2000, 80, 0]\n")
    table.write_text("A,8000\n")
    with pytest.warns(railax.RailaxWarning, match="positions fall"):
        scenario = railax.read_railtoolkit(
            path, SAMPLES / "train.yaml", duration=480, signals=table
        )
    assert signals(scenario) == [0, 1000, 7000]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"rule": "sections"}, Separation()),
        ({"rule": "blocking-time"}, Separation(rule="blocking-time")),
        ({"clear_sections": 0}, Separation(clear_sections=0)),
        ({"overlap": 0}, Separation(rule="blocking-time")),
        ({"release": "0.5 min"}, Separation(rule="blocking-time", release=30)),
    ],
)
def test_any_option_of_the_rule_separates_the_trains(tmp_path, options, expected):
    assert railax.read_gtfs(FEED, **OF_FEED, **options).separation == expected
    (path := tmp_path / "t.csv").write_text("Station,km,T1,T2\nA,0,7:00,7:02\nB,9,7:15,7:10\n")
    with pytest.raises(railax.ScenarioError, match='"T2" overtakes "T1"'):
        railax.read_table(path, stock=TRAIN, **options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"signals": SIGNALS, "signal_spacing": 500}, "not both"),
        ({"rule": "sections", "setup": 0}, "--setup has no effect"),
        ({"rule": "blocking"}, 'Did you mean "blocking-time"'),
        ({"signal_spacing": 0.5}, "at least 10"),
        ({"signal_spacing": "2 min"}, "signal_spacing must be a number of metres"),
        ({"signal_spacing": 20_000}, "only 9,100 m long"),
        ({"overlap": -1}, "overlap must be"),
        ({"clear_sections": 1.5}, "whole number"),
        ({"signals": "absent.csv"}, "absent.csv: cannot be read"),
    ],
)
def test_a_bad_signalling_option_is_refused_with_its_cause(options, cause):
    with pytest.raises(railax.ScenarioError, match=cause):
        railax.read_gtfs(FEED, **OF_FEED, **options)


def test_a_spacing_that_gives_too_many_signals_is_refused(tmp_path):
    (path := tmp_path / "t.csv").write_text("Station,km,T1\nA,0,7:00\nB,90,8:00\n")
    with pytest.raises(railax.ScenarioError, match=r"9,001 points.*Choose fewer signals\."):
        railax.read_table(path, stock=TRAIN, signal_spacing=10)


@pytest.mark.parametrize("name", ["t.csv", "t.xlsx"])
@pytest.mark.parametrize("given", [{"signals": SIGNALS}, {"signal_spacing": 1000 / 3}])
def test_an_exported_table_is_read_back_with_the_same_options(command, name, given):
    options = {"stock": TRAIN} | given | BLOCKING
    scenario = railax.read_table(TABLE, **options)
    scenario.trains[0].times[scenario.line.points[1].name] = 7 * 3600 + 75
    railax.save(scenario, "s.toml")
    _, out, err = command("export", "table", "s.toml", "-o", name)
    assert railax.read_table(name, **options) == scenario
    assert "--rule blocking-time, --setup 12, --release 4, --overlap 200, --clear-sections 2" in out
    assert ("--signals" in out, err) == (True, "")


def test_an_exported_feed_has_no_signals(tmp_path):
    scenario = railax.read_gtfs(FEED, **OF_FEED, signals=SIGNALS, **BLOCKING)
    scenario.trains[0].times.update({"V101": 7 * 3600 + 75, "Old Bridge": 7 * 3600 + 280})
    scenario.trains[1].times.update({"V109": 7 * 3600 + 930, "Old Bridge": 7 * 3600 + 820})
    railax.write_gtfs(scenario, FEED, tmp_path / "new")
    times = shutil.copytree(FEED, tmp_path / "old") / "stop_times.txt"
    times.write_text(times.read_text().replace("07:03:50,07:04:30", "07:04:00,07:04:40"))
    old, new = ({f.name: f.read_text() for f in (tmp_path / n).iterdir()} for n in ("old", "new"))
    assert new == old


@pytest.mark.needs_data
def test_even_signals_on_a_whole_metro_day_leave_its_trains_unchanged(data):
    day = {"route": "RED", "direction": 0, "date": "2026-03-02", "stock": TRAIN, "dwell": 20}
    scenario = railax.read_gtfs(data / "hyderabad-metro", **day, signal_spacing=500, setup=12)
    assert signals(scenario)[:-1] == list(range(0, 28_000, 500))
    assert scenario.trains == railax.read_gtfs(data / "hyderabad-metro", **day, buffer=0).trains
