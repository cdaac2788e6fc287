import json
from pathlib import Path

import pytest
from pytest import approx

import railax
from track_audit import audit
from ttobench_files import JOURNEY, TRACK, TRAIN


def imported(command, track, train, *more):
    for name, data in ("track.json", track), ("train.json", train):
        Path(name).write_text(json.dumps(data))
    return command(
        "import", "ttobench", "track.json", "train.json", *more, "-o", "a.toml", status=None
    )


def test_units_are_read_and_not_assumed(command):
    status, _, err = imported(command, TRACK, TRAIN, "--duration", "600")
    assert (status, err.count("Warning"), err.count("ETCS")) == (0, 1, 1)
    scenario = railax.load("a.toml")
    line, (stock,) = scenario.line, scenario.stock.values()
    assert [point.position for point in line.points] == [0, 4000, 9000]
    assert [*line.speed_limits[1], *line.gradients[0], *line.curves[0]] == approx(
        [5000, 30, 0, 5, 0, 0, -500]
    )
    assert (stock.traction_force, stock.traction_power, stock.friction_force) == approx(
        (1, 12, 0.2)
    )
    assert stock.resistance == approx((0.016, 36 / 125e3, 12.96 / 125e3))
    assert (stock.efficiency, stock.regeneration) == approx((0.8, 0.4))
    assert (scenario.trains[0].stops, scenario.trains[0].times) == ({"S1": 0}, {"S0": 0, "S2": 600})


@pytest.mark.parametrize(
    ("track", "train", "cause"),
    [
        (TRAIN, TRACK, 'track.json: a TTOBench track needs the field "stops"'),
        (TRACK, TRAIN | {"mass": {"unit": "kN", "value": 1}}, '"mass" must be a mass'),
        (TRACK, TRAIN | {"mass": {"value": 1}}, '"mass" does not state its unit'),
        (TRACK | {"gradients": {"units": {}, "values": [[0]]}}, TRAIN, '"gradients" must have'),
    ],
)
def test_a_faulty_track_or_train_is_refused_with_its_cause(command, track, train, cause):
    status, _, err = imported(command, track, train, "--duration", "600")
    assert (status, cause in err) == (2, True)


@pytest.mark.parametrize(
    ("value", "unit", "factor"),
    [(8, "%", 1.08), (0.08, "-", 1.08), (1.08, "-", 1.08), (108, "%", 1.08), (1, "-", 1)],
)
def test_rho_is_a_share_of_the_mass_or_a_factor(command, value, unit, factor):
    imported(command, TRACK, TRAIN | {"rho": {"unit": unit, "value": value}}, "--duration", "600")
    (stock,) = railax.load("a.toml").stock.values()
    assert (stock.rotating_mass_factor, stock.traction_force) == approx((factor, 1.25 / factor))


def with_tunnels(unit, *rows):
    units = {"position": unit, "length": unit, "cross section": "m^2"}
    return TRACK | {"tunnels": {"units": units, "values": rows}}


@pytest.mark.parametrize(
    ("unit", "first", "start", "expected"),
    [
        ("m", [100.2, 100.4], 200.6, [100.2, 100.4, 200.6]),  # whose sum is a hair more, as floats
        ("m", [1000.2, 200.5], 1200.6, [1000.2, 200.4, 1200.6]),
        ("km", [1.001, 0.202], 1.202, [1001, 201, 1202]),
        ("m", [1000, 200], 1200.5, [1000, 200, 1200.5]),
    ],
)
def test_a_tunnel_may_end_where_the_next_starts(command, unit, first, start, expected):
    track = with_tunnels(unit, [*first, 40], [start, first[1], 24])
    assert imported(command, track, TRAIN, "--duration", "600")[0] == 0
    one, other = railax.load("a.toml").line.tunnels
    assert [one[0], one[1], other[0], one[2], other[2]] == approx([*expected, 40, 24])


def test_tunnels_that_really_overlap_are_refused(command):
    track = with_tunnels("m", [1000, 205, 40], [1200, 300, 24])
    status, _, err = imported(command, track, TRAIN, "--duration", "600")
    assert (status, "the row at 1200 m must come after the one at 1000 m" in err) == (2, True)


@pytest.mark.parametrize(
    ("own", "meant", "warns"),
    [
        ("North", "South", True),
        ("North", "north", False),
        (None, "South", True),
        (None, "track", False),
        ("North", None, False),
    ],
)
def test_a_journey_for_another_track_gets_a_warning(command, own, meant, warns):
    journey = JOURNEY | {"metadata": {"associated track": meant}}
    status, _, err = imported(command, TRACK | {"metadata": {"id": own}}, TRAIN, journey)
    assert (status, err.count('made for another track: "South"')) == (0, warns)
    assert err.count("Warning") == 1 + warns


@pytest.mark.needs_data
@pytest.mark.slow
def test_st_gallen_to_wil_keeps_its_windows_once_the_impossible_one_goes(command, data):
    bench = data / "ttobench"
    files = bench / "tracks/CH_StGallen_Wil.json", bench / "trains/CH_Stadler_FLIRT_TPF.json"
    journey = json.loads((bench / "journeys/CH_StGallen_Wil_Journey_01.json").read_text())
    assert command("import", "ttobench", *files, journey, "-o", "a.toml")[0] == 0
    status, _, err = command("solve", "a.toml", status=None)
    assert (status, '"P20000" to "S1" is allowed 250.0 s' in err) == (3, True)

    rows = journey["timing points"]["values"]
    del rows[4]
    assert command("import", "ttobench", *files, journey, "-o", "a.toml")[0] == 0
    audit(solution := railax.solve(railax.load("a.toml")))
    start, passing, stop, end = solution.trains[0].points
    times = start.departure, passing.departure, stop.arrival, stop.departure, end.arrival
    assert all(
        row[1] - 1e-4 <= time <= row[2] + 1e-4 for row, time in zip(rows, times, strict=True)
    )


@pytest.mark.needs_data
@pytest.mark.filterwarnings("ignore:.*no tunnel_resistance:railax.RailaxWarning")
@pytest.mark.parametrize("number", range(16))
@pytest.mark.slow
def test_every_track_solves_with_every_train_and_passes_the_audit(command, data, number):
    tracks, trains = (sorted(data.glob(f"ttobench/{kind}/*.json")) for kind in ("tracks", "trains"))
    assert (len(tracks), len(trains)) == (16, 4)
    for train in trains:
        arguments = "import", "ttobench", tracks[number], train, "-o", "a.json", "--duration"
        command(*arguments, 5000)
        (run,) = json.loads(command("running-times", "a.json", "--json")[1])["runs"]
        for supplement in 0.02, 0.1, 0.5:
            command(*arguments, run["minimum"] * (1 + supplement))
            audit(railax.solve(railax.load("a.json")))


def test_python_reads_what_the_command_does(command):
    assert imported(command, TRACK, TRAIN, "--duration", "600", "--dwell", "30")[0] == 0
    with pytest.warns(railax.RailaxWarning, match="ETCS"):
        scenario = railax.read_ttobench("track.json", "train.json", duration="10 min", dwell=30)
    assert scenario == railax.load("a.toml")
    with pytest.raises(railax.ScenarioError, match="either a journey"):
        railax.read_ttobench("track.json", "train.json")


def test_a_journey_whose_positions_fall_runs_in_reverse(command):
    table = JOURNEY["timing points"]
    rows = [
        [x, *row[1:]] for x, row in zip([9000, 6000, 4000, 4000, 0], table["values"], strict=True)
    ]
    Path("back.json").write_text(json.dumps({"timing points": table | {"values": rows}}))
    assert imported(command, TRACK, TRAIN, "back.json")[0] == 0
    (train,) = railax.load("a.toml").trains
    assert (train.origin, train.destination, train.times) == ("S2", "S0", {"S2": 0})
    assert train.windows == {"P6000": (90, 650), "S1": (280, 300), "S0": (600, 650)}
    assert "--duration" in imported(command, TRACK, TRAIN, "back.json", "--direction", "both")[2]


def test_both_directions_have_a_train_each(command):
    imported(command, TRACK, TRAIN, "--duration", "600", "--direction", "both", "--loop", "S1")
    scenario = railax.load("a.toml")
    assert [(train.origin, train.stops, train.times) for train in scenario.trains] == [
        ("S0", {"S1": 0}, {"S0": 0, "S2": 600}),
        ("S2", {"S1": 0}, {"S2": 0, "S0": 600}),
    ]
    assert scenario.line.loops == (("S1 near", "S1 far"),)
