"""Gradients from the heights of the ground, as a table, a GPX track or a GeoTIFF gives them."""

import math
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from jaxtyping import Float
from numpy import ndarray

from railax._errors import ScenarioError, note, warn
from railax._formats.earth import Course, Place, cartesian, in_degrees, nearest_on
from railax._formats.encodings import decode
from railax._formats.files import read_bytes
from railax._formats.signalling.reading import Axis
from railax._formats.track import cells, profile
from railax._formats.track.columns import Kind
from railax._formats.track.steps import Steps, Track, slopes_between
from railax._formats.track.tables import read_tables
from railax._railway.names import SEVERAL, counted, listed, quoted
from railax._railway.units import LENGTHS

_TIFF = b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"
_LOWEST_GROUND = -450.0  # m: any lower stands for a missing height, as -9999 does
_BEYOND = 1000.0  # m past the ends of the line, within which heights still count
_EXTENSION = 200.0  # m: a profile that ends this near to the end of the line is carried on to it
# A gap in the heights gets a warning if it is over so many metres, and so many of the usual gaps.
_LONG_GAP, _USUAL_GAPS = 1000.0, 5
_GPS_STEP = 50.0  # m: a GPX track's length is measured in steps no shorter, so not in its jitter
_SLOPE_DECIMALS = 2  # of ‰
_LONGEST = 5e6  # m of line

_Samples = tuple[Float[ndarray, " some"], Float[ndarray, " some"]]  # positions, and their heights


def gradients_from(samples: _Samples, structures: Track, axis: Axis, steepest: float) -> Steps:
    """Turn heights of the ground into gradients that a railway could have.

    The tunnels and the bridges of `structures` are spanned. `steepest` is in per mille.
    """
    (positions, ground), (first, last) = samples, axis.ends
    is_usable = (ground > _LOWEST_GROUND) & (ground < cells.HIGHEST_GROUND)
    is_usable &= (first - _BEYOND <= positions) & (positions <= last + _BEYOND)
    around = first - _BEYOND, last + _BEYOND
    spanned = [*structures.tunnel.spans(around, 1), *structures.bridge.spans(around, 1)]
    knots, heights = profile.fit_profile(positions[is_usable], ground[is_usable], spanned, steepest)
    _warn_of_gaps(positions[is_usable], structures, axis)
    slopes = slopes_between(knots, heights, _SLOPE_DECIMALS)
    on_line = slopes.at(knots[:-1][(knots[1:] > first) & (knots[:-1] < last)])
    note(
        f"The gradients come from {counted(int(is_usable.sum()), 'height')}, with "
        f"{counted(len(spanned), 'span')} for tunnels and bridges. The steepest is "
        f"{np.abs(on_line).max(initial=0):.1f} ‰."
    )
    for slope in (steepest, -steepest):
        for span in slopes.spans(axis.ends, round(slope, _SLOPE_DECIMALS))[:1]:
            where = axis.describe_span(span)
            warn(
                f"the ground is steeper than {steepest:g} ‰ {where}, so the line was held to "
                "that. Mark any tunnel or bridge there with --track, or raise --max-gradient."
            )
    edges = slopes.edges.copy()
    for end, k in (first, 0), (last, -1):
        if abs(edges[k] - end) <= _EXTENSION:
            edges[k] = min(edges[k], end) if k == 0 else max(edges[k], end)
    return Steps(edges, slopes.values)


def _warn_of_gaps(positions: Float[ndarray, " some"], structures: Track, axis: Axis) -> None:
    """Warn of the open track on which there is no height for far longer than is usual."""
    x = np.unique(positions)
    longest = max(_LONG_GAP, _USUAL_GAPS * np.median(np.diff(x)))
    gaps = []
    for k in np.flatnonzero(np.diff(x) > longest):
        gap = max(x.item(k), axis.ends[0]), min(x.item(k + 1), axis.ends[1])
        spanned = [*structures.tunnel.spans(gap, 1), *structures.bridge.spans(gap, 1)]
        if gap[1] - gap[0] - sum(end - start for start, end in spanned) > longest:
            gaps.append(axis.describe_span(gap))
    if gaps:
        warn(f"there is no height {listed(gaps, SEVERAL)}, so one even gradient was assumed.")


def read_heights(
    path: Path,
    axis: Axis,
    stations: Mapping[str, Place],
    course: Callable[[], Course],
    unit: str | None,
    encoding: str | None,
) -> _Samples:
    """Read the heights of the ground along the line, in whichever of the three forms a file has.

    A GPX track is placed by the coordinates of the `stations`, and a GeoTIFF is read along the
    line's `course`. `unit` is for the positions of a table.
    """
    if axis.ends[1] - axis.ends[0] > _LONGEST:
        raise ScenarioError(f"the line is over the limit of {_LONGEST / 1e3:,.0f} km for heights.")
    with path.open("rb") as file:
        start = file.read(4096)
    is_raster, is_gpx = start.startswith(_TIFF), b"<gpx" in start.replace(b"\0", b"")
    if (is_raster or is_gpx) and len(stations) < 2:
        raise ScenarioError(
            "the line has no coordinates at which to read it. Give --osm, or the stations' "
            "latitudes and longitudes, or a table of positions and heights."
        )
    if is_raster:
        return _from_raster(path, axis, course())
    if is_gpx:
        return _from_gpx(decode(read_bytes(path), encoding), axis, stations)
    tables = read_tables(path, axis, unit, encoding, [Kind.HEIGHT])
    if not tables:
        raise ScenarioError(
            'found no heights. It must be a table with headings such as "Position (m)" and '
            '"Height (m)", a GPX track or a GeoTIFF.'
        )
    heights = [each.heights() for each in tables]
    return np.concatenate([each.start for each in tables]), np.concatenate(heights)


def _from_gpx(text: str, axis: Axis, stations: Mapping[str, Place]) -> _Samples:
    """Read the points of a GPX file's tracks, or else of its routes, and place them on the line."""
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise ScenarioError(f"it is not valid GPX: {error}.") from None
    rows = []
    for point in root.findall(".//{*}trkpt") or root.findall(".//{*}rtept"):
        texts = point.get("lat", ""), point.get("lon", ""), point.findtext("{*}ele") or "nan"
        try:
            rows.append(list(map(float, texts)))
        except ValueError:
            shown = ", ".join(map(quoted, texts))
            raise ScenarioError(f"point {len(rows) + 1} has {shown}, not three numbers.") from None
    table = np.reshape(rows, (-1, 3))
    table = table[np.isfinite(table[:, :2]).all(axis=1)]
    if np.isnan(table[:, 2]).all():
        raise ScenarioError("it has no track or route whose points have heights.")
    places = cartesian(table[:, :2])
    corners = [0]
    for k in range(1, len(places)):
        if math.dist(places[k], places[corners[-1]]) >= _GPS_STEP or k == len(places) - 1:
            corners.append(k)
    course = Course.through(places[corners], stations, axis.points)
    # Any other point lies between the corners before and after it.
    before = (
        np.searchsorted(corners, np.arange(len(places)), side="right").clip(1, len(corners) - 1) - 1
    )
    share, _ = nearest_on(course.corners[before], course.corners[before + 1], places)
    return course.positions[before] + share * np.diff(course.positions)[before], table[:, 2]


def _from_raster(path: Path, axis: Axis, course: Course) -> _Samples:
    """Read the first band of a GeoTIFF at even steps along the line."""
    try:
        import rasterio
        from rasterio import warp
    except ImportError:
        raise ScenarioError(
            'reading a GeoTIFF needs rasterio. In railax\'s checkout, run pip install ".[maps]".'
        ) from None
    first, last = axis.ends
    positions = np.linspace(first, last, int((last - first) / profile.SPACING) + 2)
    places = course.places_at(positions)
    is_placed = ~np.isnan(places[:, 0])
    north, east = in_degrees(places[is_placed]).T
    try:
        with (
            warnings.catch_warnings(action="ignore"),  # of a file with no coordinates
            rasterio.open(path.resolve(), driver="GTiff") as raster,
        ):
            if raster.crs is None:
                raise ScenarioError("it is a picture that does not say where on the Earth it is.")
            x, y = warp.transform("EPSG:4326", raster.crs, east, north)
            values = np.ma.concatenate(list(raster.sample(zip(x, y, strict=True), 1, masked=True)))
            heights = values.astype(float).filled(np.nan) * raster.scales[0] + raster.offsets[0]
            if (raster.units[0] or "").lower() in ("ft", "foot", "feet", "us survey foot"):
                heights *= LENGTHS["ft"]
    except ScenarioError:
        raise
    except Exception as error:  # GDAL's errors have no common class
        raise ScenarioError(f"it cannot be read as a GeoTIFF: {quoted(str(error))}.") from None
    if np.isnan(heights).all():
        raise ScenarioError("it has no height anywhere on the line.")
    return positions[is_placed], heights
