"""GeoJSON perimeters: distances against closed forms, and files as agencies publish them."""

import gzip
import json
import math
from datetime import datetime

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pardas
from pardas.io.perimeters.gridding import signed_distance
from pardas.io.perimeters.plane import Centre

TIMES = [datetime(2022, 4, 24, 17, 16, 54), datetime(2022, 4, 25, 6)]
ISO = [f"{time.isoformat()}Z" for time in TIMES]
MILLISECONDS = [1650820614000, 1650866400000]


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def feature(*rings, **properties):
    geometry = {"type": "Polygon", "coordinates": list(rings)} if rings else None
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": list(features), **members})


def crs(name):
    return {"type": "name", "properties": {"name": name}}


def mercator(ring):
    lon, lat = np.radians(ring).T
    return (6378137 * np.column_stack([lon, np.log(np.tan(np.pi / 4 + lat / 2))])).tolist()


SMALL, LARGE = box(10, 45, 10.01, 45.01), box(10, 45, 10.04, 45.02)
HOLE = box(10.02, 45.005, 10.03, 45.015)
FIRST, SECOND = feature(SMALL, time=ISO[0]), feature(LARGE, HOLE, time=ISO[1])
CLEAN = collection(FIRST, SECOND)


def with_properties(one, other):
    return collection(feature(SMALL, **one), feature(LARGE, HOLE, **other))


def timed(name, values, **others):
    return with_properties(*({name: value} | others for value in values))


def geometry(kind, coordinates):
    return FIRST | {"geometry": {"type": kind, "coordinates": coordinates}}


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        path = tmp_path / "fire.geojson"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return pardas.read_perimeters(path, **keys)

    return read


def test_areas_are_those_on_the_ellipsoid(read):
    """At 45°, a degree is 111.132 km along a meridian and 78.847 km along the parallel."""
    times, shapes, centre = read(CLEAN)
    assert times == TIMES and centre == {"lat": 45.01, "lon": 10.02}
    hundredth = 1.11132 * 0.78847
    assert_allclose([shape.area for shape in shapes], [hundredth, 7 * hundredth], rtol=3e-4)
    assert_allclose(shapes[0].bounds, [-2 * 0.78847, -1.11132, -0.78847, 0], atol=1e-3)


def test_the_plane_keeps_a_published_geodesic():
    """From Flinders Peak to Buninyong, Geoscience Australia's example: 54.972271 km at 306.868°."""
    ((x, y),) = Centre(-37.95103342, 144.42486789).project(np.array([[143.92649553, -37.65282114]]))
    assert math.hypot(x, y) == pytest.approx(54.972271, abs=1e-3)
    assert math.degrees(math.atan2(x, y)) % 360 == pytest.approx(306.86816, abs=1e-4)


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "a feature a line": f"{json.dumps(FIRST)}\r\n{json.dumps(SECOND)}\r\n",
    "unordered": collection(SECOND, FIRST),
    "repeated": collection(FIRST, SECOND, FIRST),
    "null geometry": collection(feature(time=None), FIRST, SECOND),
    "empty geometry": collection(geometry("MultiPolygon", [[]]), FIRST, SECOND),
    "a point of origin": collection(geometry("Point", [10, 45]), FIRST, SECOND),
    "heights": collection(geometry("Polygon", [[[*at, 2100] for at in SMALL]]), SECOND),
    "open, and clockwise": collection(geometry("MultiPolygon", [[SMALL[:0:-1]]]), SECOND),
    "a ring of nothing": collection(geometry("MultiPolygon", [[SMALL], [SMALL[:2]]]), SECOND),
    "a geometry collection": collection(
        FIRST | {"geometry": {"type": "GeometryCollection", "geometries": [FIRST["geometry"]]}},
        SECOND,
    ),
    "pieces that touch and overlap": collection(
        feature(box(10, 45, 10.004, 45.01), time=ISO[0]),
        SECOND,
        feature(box(10.004, 45, 10.01, 45.006), time=ISO[0]),
        feature(box(10.004, 45.003, 10.01, 45.01), time=ISO[0]),
    ),
    "CRS84": collection(FIRST, SECOND, crs=crs("urn:ogc:def:crs:OGC:1.3:CRS84")),
    "NAD83": collection(FIRST, SECOND, crs=crs("urn:ogc:def:crs:EPSG::4269")),
    "web Mercator": collection(
        feature(mercator(SMALL), time=ISO[0]),
        feature(mercator(LARGE), mercator(HOLE), time=ISO[1]),
        crs=crs("EPSG:3857"),
    ),
    "WFIGS": timed("poly_PolygonDateTime", MILLISECONDS, poly_CreateDate=MILLISECONDS[1]),
    "seconds": timed("DateCurrent", [count / 1000 for count in MILLISECONDS]),
    "offsets": timed("mapped", ["2022-04-24T11:16:54-06:00", "2022-04-25T00:00:00.000-06:00"]),
    "GDAL's dates": timed("DATE", ["2022/04/24 17:16:54+00", "2022/04/25 06:00:00+00"]),
    "HTTP's dates": timed("date", ["Sun, 24 Apr 2022 17:16:54 GMT", "Mon, 25 Apr 2022 06:00 GMT"]),
    "packed dates": timed("time", [20220424171654, 202204250600]),
    "text and milliseconds": timed("time", [ISO[0], MILLISECONDS[1]]),
    "one name, two ways": with_properties(
        {"time": ISO[0], "IncidentName": "Dry Creek"}, {"time": ISO[1], "IncidentName": "DRY CREEK"}
    ),
}
TWO_FIRES = collection(
    feature(SMALL, time=ISO[0], poly_IncidentName="Dry"),
    feature(box(11, 46, 12, 47), time=None, poly_IncidentName="Wet"),
    feature(LARGE, HOLE, time=ISO[1], poly_IncidentName="Dry"),
)
# Each is refused, with the key that settles it.
DOUBTFUL = {
    "keep": (TWO_FIRES, {"poly_IncidentName": "Dry"}),
    "time_column": (timed("DateCurrent", MILLISECONDS, CreateDate=MILLISECONDS[0]), "datecurrent"),
    "time_column, unnamed": (timed("seen", MILLISECONDS), "seen"),
    "time_column, in two": (
        with_properties(
            {"date": "2022-04-24", "time": "17:16:54"}, {"date": "2022-04-25", "time": "06:00"}
        ),
        ["date", "time"],
    ),
    "date_format": (timed("date", ["24.04.22 17:16:54", "25.04.22 6:0:0"]), "%d.%m.%y %H:%M:%S"),
}


def assert_clean(found, read):
    assert found.times == TIMES
    for shape, clean in zip(found.shapes, read(CLEAN).shapes, strict=True):
        assert shapely.hausdorff_distance(shape.boundary, clean.boundary) < 1e-4


@pytest.mark.parametrize("form", SAME)
def test_a_file_as_published_reads_like_a_clean_one(read, form):
    assert_clean(read(SAME[form]), read)


@pytest.mark.parametrize("doubt", DOUBTFUL)
def test_a_doubt_is_refused_until_its_key_settles_it(read, doubt):
    (content, value), key = DOUBTFUL[doubt], doubt.partition(",")[0]
    with pytest.raises(pardas.InputError, match=rf"fire.geojson.*observations\.{key}"):
        read(content)
    assert_clean(read(content, **{key: value}), read)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN[:-9], "line 1, column .*not JSON"),
        ("", "no Polygon"),
        ("[" * 100_000, "nests too deeply"),
        ('{"geometryType": "esriGeometryPolygon", "features": []}', "f=geojson"),
        (collection(FIRST, 3), "feature 2: it is no GeoJSON Feature"),
        (collection(geometry("LineString", SMALL)), "no Polygon"),
        (collection(geometry("Polygon", SMALL)), "feature 1: its coordinates are not rings"),
        (collection(geometry("Circle", SMALL)), "feature 1: 'Circle' is no geometry"),
        (collection(feature(box(35, -106, 36, -105), time=1)), "feature 1: .35, -106. is not a lo"),
        (collection(feature(box(1, 1, 2, None), time=1)), "feature 1: .2, nan. is not a lon"),
        (collection(FIRST, crs=crs("EPSG:26913")), "crs is 'EPSG:26913'.*ogr2ogr"),
        (timed("time", [ISO[0], None]), "feature 2, property 'time': '' is no time"),
        (timed("time", [ISO[0], "2022-02-30"]), "feature 2, property 'time'"),
        (timed("date", ["04/05/2022", "04/06/2022"]), "observations.date_format"),
        (collection(FIRST, feature(box(-170, -45, -169, -44), time=ISO[1])), "over 500 km"),
    ],
    ids=lambda value: value[-25:],
)
def test_bad_files_are_refused(read, content, message):
    with pytest.raises(pardas.InputError, match=f"fire.geojson.*{message}"):
        read(content)


def test_a_fire_that_shrinks_or_a_download_cut_short_gives_a_warning(read):
    with pytest.warns(pardas.FilterWarning, match="feature 1: the area is under half"):
        read(timed("time", ISO[::-1]))
    with pytest.warns(pardas.FilterWarning, match="left features out"):
        read(collection(FIRST, properties={"exceededTransferLimit": True}))


def test_a_ring_that_crosses_itself_keeps_both_lobes(read):
    a, b, c, d, _ = SMALL
    (bow,) = read(collection(feature([a, c, b, d, a], time=1))).shapes
    assert bow.area == pytest.approx(read(CLEAN).shapes[0].area / 2, rel=1e-3)


def test_a_fire_cut_at_the_antimeridian_is_one(read):
    halves = [[box(179.99, 45, 180, 45.01)], [box(-180, 45, -179.99, 45.01)]]
    (whole,) = read(collection(geometry("MultiPolygon", halves))).shapes
    assert whole.length == pytest.approx(2 * 1.11132 + 4 * 0.78847, rel=1e-3)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.floats(0.01, 0.3))
def test_distances_are_within_half_a_piece_of_shapelys(seed, piece):
    rng = np.random.default_rng(seed)
    shape = shapely.Polygon(rng.uniform(-2, 2, (9, 2)))
    shape, points = shapely.make_valid(shape), rng.uniform(-3, 3, (100, 2))
    exact = shapely.distance(shape.boundary, shapely.points(points))
    exact[shapely.contains(shape, shapely.points(points))] *= -1
    assert_allclose(signed_distance(shape, points, piece), exact, rtol=0, atol=piece / 2)


def acres_within(ring):
    """By the shoelace formula, on the sphere that has the ellipsoid's curvature at 35.8°."""
    lon, height = np.radians(ring)[:, 0], np.sin(np.radians(ring)[:, 1])
    return abs(np.diff(lon) @ (height[1:] + height[:-1])) / 2 * 6371.35**2 * 247.105


def test_cerro_pelado_has_the_area_of_its_rings(reference_data):
    """US National Interagency Fire Center, as archived by the Los Angeles Times."""
    path, exact, stated = reference_data / "cerro-pelado.geojson", [], []
    for one in json.loads(path.read_text())["features"]:
        kind, rings = one["geometry"]["type"], one["geometry"]["coordinates"]
        parts = [list(map(acres_within, own)) for own in ([rings] if kind == "Polygon" else rings)]
        exact.append(sum(outer - sum(holes) for outer, *holes in parts))
        stated.append(one["properties"]["acres"])
    found = np.array([shape.area * 247.105 for shape in pardas.read_perimeters(path).shapes])
    assert_allclose(found, exact, rtol=1e-3)
    # A few records state other acres than they draw.
    assert np.median(found / stated) == pytest.approx(1, abs=3e-3)
