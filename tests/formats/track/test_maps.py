"""The line from OpenStreetMap, on small maps whose lengths follow from their geometry."""

import bz2
import gzip
import logging
import re
import sys

import numpy as np
import osmium
import pytest

import cases
import railax
from arrays import approx
from maps import degrees, osm_text, way, write_feed

STOCK = {"stock": {"emu": cases.CLASS_385}}
ENDS = {"A": (0, 0), "B": (6000, 0)}
MAIN = way(-500, 6500, maxspeed=100)


@pytest.fixture
def imported(tmp_path):
    """Import a feed over a map, which is a list of ways or else a file's content."""

    def read(ways, stations=ENDS, nodes=None, minutes=10, **options):
        content = osm_text(ways, nodes) if isinstance(ways, list) else ways
        (path := tmp_path / "map").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        feed = write_feed(tmp_path / "feed", stations, minutes)
        keys = {"route": "R", "date": "2026-03-02", "direction": "both", "dwell": 20}
        return railax.read_gtfs(feed, stock=STOCK, osm=path, **keys, **options)

    return read


def positions(scenario):
    return [point.position for point in scenario.line.points]


def in_kmh(rows):
    return [(round(x), round(3.6 * speed, 1)) for x, speed in rows]


def test_distances_follow_the_track_between_the_places_nearest_the_stations(imported):
    curve = way(-300, 1000, (4000, 4000), (7000, 4000), maxspeed=100)
    scenario = imported([curve], {"A": (0, 40), "M": (2500, 2000), "B": (6000, 3970)})
    assert positions(scenario) == approx([0, 3500, 8000], abs=0.2)
    assert "OpenStreetMap contributors" in scenario.line.credit


def test_limits_follow_each_ways_own_direction_and_unit(imported):
    ways = [
        way(-100, 2000, maxspeed="50 mph", tunnel="yes"),
        way(4000, 2000, maxspeed__forward=90, maxspeed__backward=120, tunnel="no"),
        way(4000, 6100, maxspeed="60 km/h", maxspeed__forward=70),
    ]
    line = imported(ways).line
    assert in_kmh(line.speed_limits) == [(0, 80.5), (2000, 120), (4000, 70)]
    assert in_kmh(line.reverse_speed_limits) == [(0, 80.5), (2000, 90), (4000, 60)]
    assert np.array(line.tunnels) == approx(np.array([[0, 2000, 0]]), abs=0.2)


def test_one_limit_both_ways_needs_no_reverse_limits(imported):
    line = imported([way(-100, 2345.6, maxspeed=80), way(2345.6, 6100, maxspeed=100)]).line
    assert (in_kmh(line.speed_limits), line.reverse_speed_limits) == ([(0, 80), (2346, 100)], ())


@pytest.mark.parametrize("usual", [{"railway__preferred_direction": "forward"}, {"oneway": "yes"}])
def test_on_double_track_each_direction_has_the_limits_of_its_own_track(imported, usual):
    right = way((-100, -2), (6100, -2), maxspeed=160, **usual)
    left = way((6100, 2), (-100, 2), maxspeed=40, **usual)
    line = imported([right, left]).line
    assert (in_kmh(line.speed_limits), in_kmh(line.reverse_speed_limits)) == ([(0, 160)], [(0, 40)])


@pytest.mark.parametrize("tags", [{}, {"railway": "subway", "maxspeed": 120, "tunnel": "yes"}])
def test_a_track_with_no_limit_or_of_another_kind_is_passed_over(imported, tags):
    line = imported([way(-100, 6100, maxspeed=50), way((-100, 4), (6100, 4), **tags)]).line
    assert (in_kmh(line.speed_limits), line.tunnels) == ([(0, 50)], ())


def test_a_station_at_the_end_of_a_slow_branch_is_reached_by_it(imported):
    branch = way(4000, (4500, 50), (6000, 150), maxspeed=40)
    line = imported(
        [way(-100, 4000, 8000, maxspeed=100), branch], {"A": (0, 0), "B": (6000, 150)}
    ).line
    assert in_kmh(line.speed_limits) == [(0, 100), (4000, 40)]


def test_two_ways_may_join_at_a_right_angle(imported):
    ways = [way(-100, 3000, maxspeed=80), way(3000, (3000, 3100), maxspeed=80)]
    assert positions(imported(ways, {"A": (0, 0), "B": (3000, 3000)})) == approx([0, 6000], abs=0.2)


def test_a_map_with_no_limit_on_the_line_gets_a_warning(imported):
    with pytest.warns(railax.RailaxWarning, match="no speed limit anywhere on the line"):
        assert imported([way(-100, 6100)]).line.speed_limits == ()


@pytest.mark.parametrize("side", [2, -2])
def test_of_two_untagged_tracks_the_one_whose_signals_face_the_trains_is_taken(imported, side):
    signal = {"railway": "signal", "railway__signal__main": "yes"}
    nodes = {
        (2000, side): signal | {"railway__signal__direction": "forward", "ref": "ours"},
        (3000, -side): signal | {"railway__signal__direction": "backward", "ref": "theirs"},
    }
    ways = [way((-100, y), (2000, y), (3000, y), (6100, y), maxspeed=80) for y in (2, -2)]
    points = imported(ways, nodes=nodes, signals="osm").line.points
    assert [point.name for point in points] == ["A", "ours", "B"]


def test_a_long_way_with_no_signal_gets_a_warning(imported):
    nodes = {(1000, 0): {"railway": "signal", "railway__signal__main": "yes"}}
    ways, stations = [way(-100, 1000, 20100, maxspeed=160)], {"A": (0, 0), "B": (20000, 0)}
    with pytest.warns(railax.RailaxWarning, match="no main signal from 1,000 m to 20,000 m"):
        imported(ways, stations, nodes, signals="osm")


def test_a_long_way_with_no_signal_is_given_by_a_chainage_that_falls(tmp_path):
    nodes = {(x, 0): {"railway": "station", "name": name} for name, x in (("A", 0), ("B", 20000))}
    nodes[1000, 0] = {"railway": "signal", "railway__signal__main": "yes"}
    (tmp_path / "map.osm").write_text(osm_text([way(-100, 0, 1000, 20000, maxspeed=160)], nodes))
    (tmp_path / "t.csv").write_text("Station,km,T\nA,50,07:00\nB,30,07:20\n")
    with pytest.warns(railax.RailaxWarning) as caught:
        railax.read_table(tmp_path / "t.csv", stock=STOCK, osm=tmp_path / "map.osm", signals="osm")
    _, no_signal = (str(each.message) for each in caught)
    assert "no main signal from 49,000 m to 30,000 m" in no_signal


@pytest.mark.parametrize("tags", [{"service": "siding"}, {"usage": "industrial"}])
def test_a_short_cut_off_the_main_line_is_not_taken(imported, tags):
    main = way(-100, 2000, (2400, 300), (3600, 300), 4000, 6100, maxspeed=60)
    assert positions(imported([main, way(2000, 4000, **tags)]))[-1] == approx(6200, abs=0.2)


def test_a_short_cut_that_needs_a_reversal_at_a_switch_is_not_taken(imported):
    main = way(-100, 3000, 4000, (4800, 600), (4800, 2400), (4000, 3000), (2000, 3000), maxspeed=80)
    trailing = way(3000, (2200, 600), (2000, 3000), maxspeed=80)
    with pytest.warns(railax.RailaxWarning, match="9.80 km, and a straight line 3.61"):
        scenario = imported([main, trailing], {"A": (0, 0), "B": (2000, 3000)})
    assert positions(scenario)[-1] == approx(9800, abs=0.5)


def test_a_way_that_only_a_reversal_would_give_is_refused_with_the_place(imported):
    ways = [way(-100, 3000, 4000), way(3000, (2000, 300), (-100, 3000))]
    with pytest.raises(railax.ScenarioError, match=r'from "A" to "B" without reversing.*0\.0000'):
        imported(ways, {"A": (0, 0), "B": (0, 2900)})


def test_a_train_may_reverse_at_a_station(imported):
    ways = [way(-100, 3000, 4000, maxspeed=80), way(3000, (2200, 600), (-200, 2400), maxspeed=80)]
    scenario = imported(ways, {"A": (0, 0), "T": (3800, 0), "B": (600, 1800)})
    assert positions(scenario) == approx([0, 3800, 3800 + 800 + 3000], abs=0.3)


def test_a_train_cannot_turn_where_two_tracks_only_cross(imported):
    ways = [way(-100, 3000, 6100, maxspeed=80), way((0, -1000), 3000, (6000, 1000), maxspeed=80)]
    stations, crossing = {"A": (0, 0), "B": (6000, 1000)}, {"railway": "railway_crossing"}
    with pytest.raises(railax.ScenarioError, match="no train can run"):
        imported(ways, stations, {(3000, 0): crossing})
    assert positions(imported(ways, stations))[-1] == approx(3000 + 1000 * 10**0.5, abs=0.3)


def test_the_nearest_track_is_passed_over_if_it_leads_nowhere(imported):
    stub = way((-200, 60), (300, 60), maxspeed=40)
    assert positions(imported([MAIN, stub], {"A": (0, 55), "B": (6000, 0)})) == approx(
        [0, 6000], abs=0.2
    )


def test_a_station_far_from_any_track_is_refused_with_the_distance(imported):
    with pytest.raises(railax.ScenarioError, match=r'"B", at 0\.00719, 10\.05396, is 800 m from'):
        imported([MAIN], {"A": (0, 0), "B": (6000, 800)})


def test_a_gap_is_refused_with_its_place(imported):
    with pytest.raises(railax.ScenarioError, match=r"gap.*0\.00000, 10\.02248, which is 3,500 m"):
        imported([way(-100, 2500), way(2520, 6100)])


def test_a_way_round_a_gap_gets_a_warning(imported):
    around = way(1000, (1500, 100), (4500, 100), 5000, service="siding", maxspeed=60)
    ways = [way(-100, 1000, 2500, maxspeed=60), way(2520, 5000, 6100, maxspeed=60), around]
    with pytest.warns(
        railax.RailaxWarning, match=r"4,020 m of sidings.*, from 0\.00000, 10\.00899"
    ):
        imported(ways)


def test_a_way_whose_nodes_leave_the_extract_is_used_as_far_as_it_has_them(imported):
    text = osm_text([MAIN]).replace('<nd ref="1"/>', '<nd ref="77"/><nd ref="1"/>')
    assert positions(imported(text)) == approx([0, 6000], abs=0.2)


def test_missing_and_unreadable_limits_are_named_with_their_places(imported):
    ways = [
        way(-100, 1000, maxspeed=80),
        way(1000, 1400, maxspeed="signals"),
        way(1400, 3000, maxspeed=60),
        way(3000, 6100),
    ]
    with pytest.warns(railax.RailaxWarning) as caught:
        line = imported(ways).line
    unreadable, missing = (str(each.message) for each in caught)
    assert '"signals" at 1,000 m (way 2)' in unreadable
    assert "from 1,000 m to 1,400 m, from 3,000 m to 6,000 m" in missing
    assert in_kmh(line.speed_limits) == [(0, 80), (1400, 60), (3000, 400)]


def test_a_time_that_the_limits_rule_out_gets_a_warning(imported):
    slow_back = way(-100, 6100, maxspeed__forward=120, maxspeed__backward=70)
    with pytest.warns(railax.RailaxWarning) as caught:
        imported([slow_back], minutes=5)
    (message,) = (str(each.message) for each in caught)
    assert '"B" to "A" takes over 308 s, but "back" has 300.' in message


def test_only_main_signals_that_face_the_forward_trains_are_taken(imported):
    def signal(facing, ref, kind="main"):
        keys = {"railway": "signal", "railway__signal__direction": facing, "ref": ref}
        return keys | {f"railway__signal__{kind}": "DE-ESO:hp"}

    nodes = {
        (1000, 0): signal("forward", "N1"),
        (1500, 0): signal("backward", "P1"),
        (2000, 0): signal("forward", "V", "distant"),
        (4000, 0): signal("backward", "F", "combined"),
        (4500, 0): signal("forward", "P2"),
        (5000, 0): signal("backward", "F"),
    }
    ways = [
        way(-100, 1000, 1500, 2000, 3000, maxspeed=80),
        way(6100, 5000, 4500, 4000, 3000, maxspeed=80),
    ]
    points = imported(ways, nodes=nodes, signals="osm").line.points
    assert [point.name for point in points] == ["A", "N1", "Sig 4000", "Sig 5000", "B"]
    with pytest.raises(railax.ScenarioError, match="no main signal"):
        imported(ways, signals="osm")


@pytest.mark.parametrize("form", ["ways first", "negative ids", "gzip", "pbf", "byte-order mark"])
def test_every_form_of_an_extract_gives_the_same_line(imported, tmp_path, form):
    text = osm_text([MAIN], ways_first=form == "ways first", sign=-1 if "neg" in form else 1)
    content = gzip.compress(text.encode()) if form == "gzip" else text.encode()
    if form == "byte-order mark":
        content = text.encode("utf-8-sig")
    if form == "pbf":
        with osmium.SimpleWriter(str(tmp_path / "a.osm.pbf")) as writer:
            for each in osmium.FileProcessor(osmium.io.FileBuffer(content, "osm")):
                writer.add(each)
        content = (tmp_path / "a.osm.pbf").read_bytes()
    assert imported(content).line == imported([MAIN]).line


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("marked", ["id='{}' action='delete'", 'action="delete"\n id="{}"'])
def test_what_an_editor_has_deleted_is_left_out(imported, pack, marked):
    ways = [MAIN, way((-100, 4), (6100, 4), maxspeed=160), way((0, 900), (9, 900))]
    nodes = {(x, 30): {"railway": "halt", "name": "Mill"} for x in (2500, 3500)}
    text = osm_text(ways, nodes)
    stations = {"A": (0, 0), "Mill": None, "B": (6000, 0)}
    assert in_kmh(imported(text, stations).line.speed_limits) == [(0, 160)]
    for kind, number in ("way", 2), ("node", 8):  # and the line needs node 2
        text = text.replace(f'<{kind} id="{number}"', f"<{kind} {marked.format(number)}")
    scenario = imported(pack(text.encode()), stations)
    assert in_kmh(scenario.line.speed_limits) == [(0, 100)]
    assert positions(scenario) == approx([0, 2500, 6000], abs=0.2)


@pytest.mark.parametrize("before", [1, 4, 10, 20, 26])
def test_a_deletion_is_seen_where_it_lies_across_the_first_mebibyte(imported, before):
    head, tail = osm_text([MAIN, way((-100, 4), (6100, 4), maxspeed=160)]).split('<way id="2"')
    text = head.ljust(2**20 - before) + '<way id="2" action="delete"' + tail
    assert in_kmh(imported(text).line.speed_limits) == [(0, 100)]


def test_only_the_attribute_itself_marks_a_deletion(imported):
    main = way(-500, 6500, maxspeed=100, note="not action='delete'", action="delete")
    text = osm_text([main]).replace('<way id="1"', '<way id="1" action="modify" user="delete"')
    assert imported(text).line == imported([MAIN]).line


NO_MAPS = {
    "empty": (b"", "no railway|not OpenStreetMap"),
    "a table": (b"km,limit\n0,80\n", "not OpenStreetMap"),
    "JSON": (b'\n{"version": 0.6, "elements": []}', "is JSON.*out:xml"),
    "a zip file": (b"PK\x03\x04" + bytes(99), "Unpack it"),
    "cut short": (osm_text([MAIN])[:-30], "not OpenStreetMap"),
    "gzip cut short": (gzip.compress(osm_text([MAIN]).encode())[:-30], "not OpenStreetMap"),
    "damaged gzip": (b"\x1f\x8b\x08" + bytes(range(99)), "not OpenStreetMap"),
    "damaged bzip2": (b"BZh" + bytes(range(99)), "not OpenStreetMap"),
    "no railway": (osm_text([way(0, 6000, railway="abandoned")]), "no railway"),
    "no nodes": (re.sub("<node.*", "", osm_text([MAIN])), 'lacks the nodes.*">;"'),
    "a star": (osm_text([way(0, (k, 50)) for k in range(1, 200)]), "199 tracks meet"),
}


@pytest.mark.parametrize(("content", "cause"), NO_MAPS.values(), ids=NO_MAPS)
def test_a_file_that_is_no_map_of_a_railway_is_refused(imported, content, cause):
    with pytest.raises(railax.ScenarioError, match=f"map: .*({cause})"):
        imported(content)


def test_an_extract_over_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "planet.pbf").open("wb") as file:
        file.truncate(2**27 + 1)
    keys = {"route": "R", "date": "2026-03-02", "direction": 0, "stock": STOCK}
    with pytest.raises(railax.ScenarioError, match="limit of 128 MiB"):
        railax.read_gtfs(write_feed(tmp_path / "feed", ENDS), osm=path, **keys)


@pytest.mark.slow
def test_an_extract_that_unpacks_to_more_than_the_limit_is_refused(imported):
    members = [gzip.compress(b"<osm>"), *[gzip.compress(b" " * 2**24)] * 2**6]
    with pytest.raises(railax.ScenarioError, match=r"map: its XML is larger than .* 1,024 MiB"):
        imported(b"".join(members))


def test_a_missing_library_is_named(imported, monkeypatch):
    monkeypatch.setitem(sys.modules, "osmium", None)
    with pytest.raises(railax.ScenarioError, match=r'needs osmium.*"\.\[maps\]"'):
        imported([MAIN])


def test_a_station_with_no_coordinates_is_found_by_its_name(imported):
    stations = {"A": (0, 0), "Mill": None, "B": (6000, 0)}
    nodes = {(2500, 30): {"railway": "halt", "name": "MILL"}}
    assert positions(imported([MAIN], stations, nodes)) == approx([0, 2500, 6000], abs=0.2)
    with pytest.raises(railax.ScenarioError, match='no coordinates for "Mill"'):
        imported([MAIN], stations)


def test_a_table_keeps_its_positions_and_the_map_is_stretched_to_them(tmp_path, caplog):
    nodes = {at: {"railway": "station", "name": name} for name, at in ENDS.items()}
    ways = [way(-100, 0, 3000, maxspeed=80), way(3000, 6000, 6100, maxspeed=100)]
    (tmp_path / "map.osm").write_text(osm_text(ways, nodes))
    (tmp_path / "t.csv").write_text("Station,km,T\nA,10,07:00\nBox,12,\nB,16.1,07:09\n")
    with caplog.at_level(logging.INFO):
        scenario = railax.read_table(tmp_path / "t.csv", stock=STOCK, osm=tmp_path / "map.osm")
    assert positions(scenario) == [10000, 12000, 16100]
    assert in_kmh(scenario.line.speed_limits) == [(10000, 80), (13050, 100)]
    assert 'not stations on the map: "Box"' in caplog.text


@pytest.mark.parametrize("form", ["columns", "rows", "a file of stations", "in another case"])
def test_a_table_may_give_its_stations_coordinates(tmp_path, form):
    rows = [["Station", "km", "Latitude", "Longitude", "T"]]
    rows += [["A", 0, *degrees(0, 30), "07:00"], ["B", 6, *degrees(6000, 0), "07:09"]]
    texts = {"t": zip(*rows, strict=True) if form == "rows" else rows}
    if form in ("a file of stations", "in another case"):
        texts = {"t": [row[::4] for row in rows], "stations": [row[:4] for row in rows]}
    if form == "in another case":
        texts["t"] = [[name.lower(), time] for name, time in texts["t"]]
    for name, table in texts.items():
        (tmp_path / name).write_text("".join(",".join(map(str, row)) + "\n" for row in table))
    (tmp_path / "map").write_text(
        osm_text([way(-100, 2000, maxspeed=80), way(2000, 6100, maxspeed=100)])
    )
    options = {"stations": tmp_path / "stations"} if "stations" in texts else {}
    scenario = railax.read_table(tmp_path / "t", stock=STOCK, osm=tmp_path / "map", **options)
    assert in_kmh(scenario.line.speed_limits) == [(0, 80), (2000, 100)]


def test_a_latitude_that_is_not_one_is_refused(tmp_path):
    (tmp_path / "t").write_text("Station,km,Lat,Lon,T\nA,0,5012345,8,07:00\nB,6,50,8,07:09\n")
    with pytest.raises(railax.ScenarioError, match=r"cell C2 .* decimal degrees, from -90"):
        railax.read_table(tmp_path / "t", stock=STOCK, osm=tmp_path / "map")


def test_a_table_of_the_track_overrides_the_map(imported, tmp_path):
    (tmp_path / "t.csv").write_text("From km,To km,Speed (km/h),Tunnel\n1,2,40,no\n")
    line = imported([way(-100, 6100, maxspeed=100, tunnel="yes")], track=tmp_path / "t.csv").line
    assert in_kmh(line.speed_limits) == [(0, 100), (1000, 40), (2000, 100)]
    assert [(round(start), round(length)) for start, length, _ in line.tunnels] == [
        (0, 1000),
        (2000, 4000),
    ]


@pytest.mark.needs_data
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::railax.RailaxWarning")
@pytest.mark.parametrize(
    ("station", "date", "km", "in_tunnels"),
    [("8010159", "2017-03-07", 91.8, 15.5), ("8010366", "2017-01-15", 21.0, 0.0)],
    ids=["Halle", "Weimar"],
)
def test_a_real_line_from_erfurt_has_its_length_and_tunnels(data, station, date, km, in_tunnels):
    """The figures are from a separate search for the quickest path, which ignored switches."""
    scenario = railax.read_gtfs(
        data / "erfurt-halle/db-2017.zip",
        origin="8010101",
        destination=station,
        date=date,
        direction="both",
        stock=STOCK,
        osm=data / "erfurt-halle/railways.osm.pbf",
    )
    assert positions(scenario)[-1] / 1e3 == approx(km, abs=0.6)
    assert sum(row[1] for row in scenario.line.tunnels) / 1e3 == approx(in_tunnels, abs=0.6)
    assert len({train.origin for train in scenario.trains}) == 2
