"""GeoJSON perimeters as the observations of an experiment."""

import json

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pardas
from pardas.io.perimeters import gridding

# At the equator, in km.
DEGREE_EAST, DEGREE_NORTH = 111.3195, 110.5743
EXPERIMENT = """\
[model]
name = "still.py:step"

[variables]
front = { shape = [9, 12], spacing = [500, 400], units = "m", mean = 0, std = 900 }

[ensemble]
size = 5

[observations]
file = "download"
centre = { lat = 0, lon = 20 }
error_std = 50

[filter]
name = "none"
"""
Y, X = np.meshgrid(0.5 * np.arange(-4, 5), 0.4 * np.arange(-5.5, 6), indexing="ij")
# The x and y of its middle, and its half sides, on each day.
BOXES = [(0.5, -0.3, 0.8, 0.4), (0.6, -0.2, 1.2, 0.9)]


def to_box(x, y, half_x, half_y):
    across, up = abs(X - x) - half_x, abs(Y - y) - half_y
    return np.hypot(across.clip(0), up.clip(0)) + np.maximum(across, up).clip(None, 0)


def perimeters(boxes):
    features = []
    for day, (x, y, *half) in enumerate(boxes):
        corners = np.add([x, y], np.multiply([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]], half))
        ring = (corners / [DEGREE_EAST, DEGREE_NORTH] + [20, 0]).tolist()
        shape = {"type": "Polygon", "coordinates": [ring]}
        time = {"poly_PolygonDateTime": 1650844800000 + 86_400_000 * day}
        features.append({"type": "Feature", "properties": time, "geometry": shape})
    nothing = {"type": "Feature", "properties": None, "geometry": None}
    return json.dumps({"type": "FeatureCollection", "features": [nothing, *features[::-1]]})


@pytest.fixture
def fire(workspace):
    workspace.write("walk.toml", EXPERIMENT)
    workspace.write("still.py", "def step(state, t0, t1, rng):\n    return state\n")
    workspace.write("download", perimeters(BOXES).encode("utf-8-sig"))
    return workspace


@pytest.mark.parametrize("rows_at_once", [10**6, 150])
def test_each_cell_observes_its_distance_in_the_variables_units(fire, monkeypatch, rows_at_once):
    monkeypatch.setattr(gridding, "_ROWS_AT_ONCE", rows_at_once)
    results = fire.run("variables.front.min=-600", "variables.front.max=1500")
    exact = np.clip([1000 * to_box(*box).ravel() for box in BOXES], -600, 1500)
    assert_allclose(results["observation_value"], exact, atol=0.05)
    assert list(results["time"]) == [0, 1]


def test_check_explains_the_file(fire):
    assert fire.command("check", str(fire.folder / "walk.toml")) == 0
    for words in (
        "'poly_PolygonDateTime': 2022-04-25 to 2022-04-26, 2 times",
        "2 with an area, 1 without",
        "4.4 km east (x) and 4 km north (y), round { lat = 0, lon = 20 }",
        "negative inside",
        "'perimeter' in m observes front",
    ):
        assert words in fire.out


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("observations.centre={lat=20, lon=0}", "feature 3: the perimeter is off the grid"),
        ("observations.centre={lat=0, lon=-160}", "feature 3: the perimeter is off the grid"),
        ("observations.centre={lat=0.1, lon=20}", "see observations.centre"),
        ("observations.centre={lat=-106, lon=35}", "observations.centre: must have a lat"),
        ("observations.centre=[0, 20]", "{ lat = 35.8, lon = -106.5 }"),
        ("observations.file=data.csv", "observations.centre: is for GeoJSON"),
        ("observations.units=km", "observations.units: is not for perimeters"),
        ("observations.operator=log-abs", "observations.operator: is not for perimeters"),
        ("observations.variables={perimeter='frnt'}", "did you mean 'front'"),
        ("variables.fuel={shape=[9, 12], mean=1}", 'variables = { perimeter = "front" }'),
        ("variables.front.units=K", "variables.front.units must be a length"),
        ("variables.front.min=0", "needs a min below 0"),
        ("variables.front={mean=0}", "a variable on a 2-D grid"),
    ],
)
def test_what_is_left_open_names_its_key(fire, override, message):
    assert message in fire.error(override)


def test_a_missing_centre_is_suggested_and_a_small_grid_warned_of(fire):
    fire.write("walk.toml", EXPERIMENT.replace("centre =", "# "))
    assert "is { lat = -0.00181, lon = 20.00539 }" in fire.error()
    fire.run("observations.centre={lat=0, lon=19.99}")
    assert "feature 3: the perimeter goes beyond the grid" in fire.err


def test_member_files_place_their_own_cells(tmp_path):
    """Their rows run south. With more members than cells, exact data are the analysis."""
    axes = {"lat": Y[::-2, 0] / DEGREE_NORTH, "lon": 20 + X[0, ::3] / DEGREE_EAST}
    members = np.random.default_rng(0).normal(size=(40, 5, 4))
    front = (("member", "lat", "lon"), members, {"units": "km"})
    xr.Dataset({"front": front}, axes).to_netcdf(tmp_path / "members.nc")
    (tmp_path / "fire.json").write_text(perimeters(BOXES[:1]))
    tables = {
        "ensemble": {
            "file": str(tmp_path / "members.nc"),
            "variables": ["front"],
            "member_dimension": "member",
        },
        "observations": {"file": str(tmp_path / "fire.json"), "error_std": 1e-4},
        "filter": {"name": "etkf"},
    }
    results = pardas.run_experiment(tables, quiet=True)
    assert_allclose(results.front_mean[0], to_box(*BOXES[0])[::-2, ::3], atol=1e-3)
