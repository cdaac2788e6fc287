"""Gradients from the heights of the ground, against the profiles that the ground was made from."""

import numpy as np
import pytest
import rasterio
from rasterio import warp

import railax
from arrays import approx
from ground import REAL_TRACKS, STOCK, energy_errors, heights_of, hill, table
from maps import degrees, osm_text, way, write_feed

CORNERS = [0, 2000, 5000, 7000, 9000], [100, 100, 136, 116, 120]
X = np.arange(0, 9001, 50.0)
TRUE = np.interp(X, *CORNERS)
STATIONS = {"A": (0, 0), "M": (4000, 0), "B": (9000, 0)}
STRAIGHT = (way(-100, 9100, maxspeed=100),)


@pytest.fixture
def line(tmp_path):
    """The line of a table, from a text of heights and any text of tunnels and bridges."""

    def read(heights, works=None, **options):
        (tmp_path / "t.csv").write_text("Station,km,T\nA,0,07:00\nB,9,07:10\n")
        (tmp_path / "heights").write_text(heights)
        if works:
            options["track"] = tmp_path / "works.csv"
            options["track"].write_text("From (m),To (m),Tunnel,Bridge\n" + works)
        heights = tmp_path / "heights"
        return railax.read_table(tmp_path / "t.csv", stock=STOCK, heights=heights, **options).line

    return read


@pytest.fixture
def mapped_line(tmp_path):
    """The line of a feed over a map, with a file of heights."""

    def read(heights, ways=STRAIGHT, stations=STATIONS):
        options = {"route": "R", "date": "2026-03-02", "direction": 0, "dwell": 20}
        if ways:
            (tmp_path / "map.osm").write_text(osm_text(ways))
            options["osm"] = tmp_path / "map.osm"
        feed = write_feed(tmp_path / "feed", stations)
        return railax.read_gtfs(feed, stock=STOCK, heights=heights, **options).line

    return read


def test_exact_heights_are_followed_but_for_a_rounding_of_the_corners(line):
    found = line(table(X, TRUE))
    assert heights_of(found, X) == approx(TRUE - 100, abs=2)
    assert np.diff(heights_of(found, np.array([3000.0, 4000, 5900, 6100])))[::2] == approx(
        [12, -2], abs=0.1
    )


def test_heights_only_at_the_corners_are_joined_by_straight_lines(line):
    found = line(table(*CORNERS))
    assert [x for x, _ in found.gradients] == [0, 2000, 5000, 7000]
    assert heights_of(found, X) == approx(TRUE - 100, abs=2)


@pytest.mark.parametrize("seed", range(5))
def test_noise_buildings_tunnels_and_bridges_leave_the_railways_profile(line, seed):
    ground = TRUE + np.random.default_rng(seed).normal(0, 3, len(X))
    ground += hill(X, 2500, 4200, 90) + hill(X, 5600, 6300, -50) + hill(X, 8000, 8150, 40)
    found = line(table(X, ground), "2500,4200,yes,\n5600,6300,,yes\n")
    error = heights_of(found, X) - TRUE
    assert np.abs(error - error.mean()).max() < 4
    assert max(abs(slope) for _, slope in found.gradients) < 25
    assert not [x for x, _ in found.gradients if 2500 < x < 4200 or 5600 < x < 6300]


@pytest.mark.parametrize(("given", "steepest"), [(None, 40), (25, 25), ("1.5%", 15)])
def test_a_hill_with_no_tunnel_is_held_to_the_steepest_gradient(line, given, steepest):
    with pytest.warns(railax.RailaxWarning, match=f"steeper than {steepest} ‰ from"):
        found = line(table(X, TRUE + hill(X, 2000, 6000, 200)), max_gradient=given)
    assert max(abs(slope) for _, slope in found.gradients) == steepest


def test_missing_heights_are_passed_over_and_an_uncovered_part_is_marked(line):
    ground = np.where((X > 2500) & (X < 4000), -9999, TRUE)
    with pytest.warns(railax.RailaxWarning) as caught:
        found = line(table(X[X <= 6000], ground[X <= 6000]))
    gap, uncovered = (str(each.message) for each in caught)
    assert "no height from 2,500 m to 4,000 m" in gap
    assert "no gradient is known from 6,000 m to 9,000 m" in uncovered
    assert heights_of(found, X) == approx(np.where(X > 6000, 126, TRUE) - 100, abs=2)
    assert found.unknown_gradients == ((6000, 9000),)


def test_a_few_heights_at_the_portals_of_a_tunnel_are_kept(line):
    assert heights_of(line(table(*CORNERS), "2000,5000,yes,\n"), X) == approx(TRUE - 100, abs=2)


def test_heights_in_feet_and_every_metre_are_read(line):
    x = np.arange(9001)
    text = table(x, np.interp(x, *CORNERS) / 0.3048).replace("Height (m)", "Elevation (ft)")
    assert heights_of(line(text), X) == approx(TRUE - 100, abs=2)


def gpx(corners, heights, point="trkpt"):
    points = "".join(
        '<{0} lat="{1:.7f}" lon="{2:.7f}"><ele>{3}</ele></{0}>'.format(point, *degrees(*at), height)
        for at, height in zip(corners, heights, strict=True)
    )
    body = f"<trk><trkseg>{points}</trkseg></trk>" if point == "trkpt" else f"<rte>{points}</rte>"
    return f'<?xml version="1.0"?><gpx xmlns="http://www.topografix.com/GPX/1/1">{body}</gpx>'


@pytest.mark.parametrize(("step", "point"), [(1, "trkpt"), (-1, "rtept")])
def test_a_gpx_track_is_placed_by_the_stations_whichever_way_it_runs(
    mapped_line, tmp_path, step, point
):
    x = np.arange(-3000, 9500, 50.0)[::step]
    (path := tmp_path / "a.gpx").write_text(
        gpx([(each, 20) for each in x], np.interp(x, *CORNERS), point)
    )
    assert heights_of(mapped_line(path), X) == approx(TRUE - 100, abs=2)


def test_the_jitter_of_a_gps_at_a_stop_adds_no_length(mapped_line, tmp_path):
    jitter = np.random.default_rng(0).normal(0, 6, (300, 2)) + np.array([2000, 0])
    corners = [*((x, 0) for x in X[X < 2000]), *jitter, *((x, 0) for x in X[X > 2000])]
    (path := tmp_path / "a.gpx").write_text(gpx(corners, [x / 100 for x, _ in corners]))
    assert heights_of(mapped_line(path), X) == approx(X / 100, abs=2)


@pytest.mark.filterwarnings("ignore:there is no height")
def test_a_gpx_track_that_strays_from_the_line_gets_a_warning(mapped_line, tmp_path):
    corners = [(x, 2000 if x == 6000 else 0) for x in X]
    (path := tmp_path / "a.gpx").write_text(gpx(corners, [100] * len(X)))
    with pytest.warns(
        railax.RailaxWarning, match=r'may not follow the line: it is 8\.\d+ km from "M"'
    ):
        mapped_line(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (gpx([(0, 900), (9000, 900)], [1, 2]), "within 500 m of at least two stations"),
        (gpx([(0, 0), (0, 900), (9000, 900), (9000, 0), (3000, 0)], [1] * 5), "out of their order"),
        (gpx([(0, 0), (9000, 0)], ["", ""]), "no track or route whose points have heights"),
        (gpx([(0, 0), (9000, 0)], [1, "high"]), 'point 2 has .*"high"'),
        (gpx([(0, 0), (9000, 0)], [1, 2])[:-9], "not valid GPX"),
        ("km,Colour\n0,red\n", "found no heights"),
        ("km,Height (m)\n3,100\n", "needs two heights"),
    ],
    ids=["elsewhere", "out of order", "no heights", "text", "cut short", "no column", "only one"],
)
def test_bad_heights_are_refused_with_their_cause(mapped_line, tmp_path, text, cause):
    (tmp_path / "heights").write_text(text)
    with pytest.raises(railax.ScenarioError, match=f"heights: .*{cause}"):
        mapped_line(tmp_path / "heights")


def test_a_gpx_track_is_refused_for_a_line_with_no_coordinates(line):
    with pytest.raises(railax.ScenarioError, match=r"no coordinates.*--osm"):
        line(gpx([(0, 0), (9000, 0)], [1, 2]))


def write_raster(path, height_at, crs="EPSG:32632"):
    """Write ground in 20 m pixels of UTM, whose height is a function of metres east and north."""
    (left,), (top,) = warp.transform("EPSG:4326", "EPSG:32632", *np.c_[degrees(-400, 3400)[::-1]].T)
    east, north = np.meshgrid(-390 + 20.0 * np.arange(500), 3390 - 20.0 * np.arange(200))
    shape = {"width": 500, "height": 200, "count": 1, "dtype": "float32", "nodata": -32768}
    placed = rasterio.Affine(20, 0, left, 0, -20, top)
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=placed, **shape) as raster:
        raster.write(height_at(east, north).astype("float32"), 1)
    return path


def test_a_geotiff_is_read_along_the_maps_track_and_its_tunnels_are_spanned(mapped_line, tmp_path):
    """The ground rises 10 ‰ to the north, and the track swings 3 km that way."""

    def ground(east, north):
        return np.where(abs(east - 500) < 100, -32768, north / 100 + hill(east, 4000, 5000, 80))

    ways = [
        way(-80, (4000, 3000), maxspeed=100),
        way((4000, 3000), (5000, 3000), tunnel="yes", maxspeed=100),
        way((5000, 3000), (9000, 0), maxspeed=100),
    ]
    path = write_raster(tmp_path / "dem.tif", ground)
    found = mapped_line(path, ways, {"A": (-80, 0), "B": (9000, 0)})
    assert heights_of(found, np.array([5064.0, 6064, 11064])) == approx([30, 30, 0], abs=2)


def test_a_geotiff_with_no_map_is_read_along_the_feeds_shape(mapped_line, tmp_path):
    feed = write_feed(tmp_path / "shaped", {"A": (0, 0), "B": (8000, 0)})
    (feed / "trips.txt").write_text("route_id,service_id,trip_id,shape_id\nR,S,out,s\n")
    corners = enumerate([(0, 0), (4000, 3000), (8000, 0)])
    (feed / "shapes.txt").write_text(
        "shape_id,shape_pt_sequence,shape_pt_lat,shape_pt_lon\n"
        + "".join("s,{},{},{}\n".format(k, *degrees(*at)) for k, at in corners)
    )
    path = write_raster(tmp_path / "dem.tif", lambda _, north: north / 100)
    found = railax.read_gtfs(feed, route="R", date="2026-03-02", stock=STOCK, heights=path).line
    assert heights_of(found, np.array([5000.0, 10000])) == approx([30, 0], abs=2)
    with pytest.warns(railax.RailaxWarning, match="straight lines") as caught:
        mapped_line(path, ways=())
    assert "heights were read along straight lines" in str(caught[1].message)


@pytest.mark.parametrize(
    ("crs", "cut", "cause"),
    [
        (None, None, "does not say where"),
        ("EPSG:32633", None, "no height anywhere on the line"),
        ("EPSG:32632", 2000, "cannot be read as a GeoTIFF"),
    ],
)
def test_a_geotiff_that_is_of_no_use_is_refused(mapped_line, tmp_path, crs, cut, cause):
    path = write_raster(tmp_path / "dem.tif", lambda east, _: east / 100, crs)
    path.write_bytes(path.read_bytes()[:cut])
    with pytest.raises(railax.ScenarioError, match=cause):
        mapped_line(path)


@pytest.mark.needs_data
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::railax.RailaxWarning")
@pytest.mark.parametrize("name", sorted(REAL_TRACKS.keys() - {"CH_Stadelhofen_Altstetten"}))
def test_noisy_ground_over_a_real_track_gives_its_energy_to_three_per_cent(data, tmp_path, name):
    """The track that is left out is so short that the noise at its ends is worth more than that."""
    errors = np.array(list(energy_errors(data, tmp_path, name, range(20))))
    assert np.sqrt(np.mean(errors**2)) < 0.03
