"""What member files say of where their cells are."""

import numpy as np
import pytest
from members import LAT, LON, on_globe, prior, save, space  # noqa: F401
from mpi4py import MPI
from numpy.testing import assert_allclose, assert_array_equal

from pardas.errors import FilterWarning, InputError
from pardas.io.members import Options, open_members, survey
from pardas.parallel.team import Team
from pardas.state.cells import Measure

# ruff: noqa: F811
pytestmark = pytest.mark.mpi
FLOOR = np.linspace(50, 400, 12).reshape(3, 4)
S, C = np.array([-0.8, -0.3]), np.array([-0.6, -0.1])
NODES = np.array([[0.0, 0, 5, 6, 9], [10, 16, 11, 17, 13]])


def cells(space, members, mesh=None, name="sst", **options):
    space.save(members)
    if mesh:
        space.once(lambda: save(space.folder / "grid.nc", **mesh))
        options["mesh"] = space.folder / "grid.nc"
    paths = [space.folder / name for name in space.names]
    files = open_members(paths, [name], None, True, Options(**options))
    return survey(files, Team.of(MPI.COMM_WORLD), False)[0].variables[0].cells


def layered(**more):
    return on_globe(0) | {"sst": ("k lat lon", prior(2), {})} | more


def stretched(s):
    bottom = np.tanh(3 * (s + 0.5)) / (2 * np.tanh(1.5)) - 0.5
    return 0.6 * np.sinh(3 * s) / np.sinh(3) + 0.4 * bottom


@pytest.mark.parametrize(
    ("name", "terms", "expected"),
    [
        ("ocean_sigma", "sigma: k eta: e depth: h", lambda s, c, h: 1 + s * (h + 1)),
        (
            "ocean_s",
            "s: k eta: e depth: h a: a b: b depth_c: hc",
            lambda s, c, h: 1 + s + 20 * s + (h - 20) * stretched(s),
        ),
        (
            "ocean_s_g1",
            "s: k C: c eta: e depth: h depth_c: hc",
            lambda s, c, h: (20 * s + (h - 20) * c) * (1 + 1 / h) + 1,
        ),
        (
            "ocean_s_g2",
            "s: k C: c eta: e depth: h depth_c: hc",
            lambda s, c, h: 1 + (1 + h) * (20 * s + h * c) / (20 + h),
        ),
        ("atmosphere_hybrid_height", "a: k b: c orog: h", lambda s, c, h: s + c * h),
        ("atmosphere_sigma", "sigma: k ps: p", lambda s, c, h: s * 100 * h),
        ("atmosphere_hybrid_sigma_pressure", "ap: k b: c ps: p", lambda s, c, h: s + c * 100 * h),
        (
            "atmosphere_hybrid_sigma_pressure",
            "a: k b: c p0: hc ps: p",
            lambda s, c, h: 20 * s + c * 100 * h,
        ),
    ],
)
def test_a_formula_gives_the_members_mean_heights(space, name, terms, expected):
    stem, _, kind = name.partition("_g")
    level = {"standard_name": f"{stem}_coordinate" + f"_g{kind}" * bool(kind)}
    shared = {"k": ("k", S, level | {"formula_terms": terms}), "c": ("k", C, {})}
    shared |= {"hc": ("", 20.0, {}), "a": ("", 3.0, {}), "b": ("", 0.4, {})}
    shared |= {"p": ("lat lon", FLOOR, {"units": "hPa"})}
    members = [layered(**shared, e=("lat lon", 0 * FLOOR + eta, {})) for eta in (0.25, 1.75)]
    found = cells(space, members, {"h": ("j i", FLOOR / 1000, {"units": "km"})})
    assert_allclose(found.positions["z"], expected(S[:, None, None], C[:, None, None], FLOOR))
    measure = found.measures["z"]
    assert (measure.units, measure.positive) == (("Pa", "down") if "ps" in terms else ("m", "up"))
    assert found.placed_by == ("lat", "lon") and not measure.counts_levels


@pytest.mark.parametrize(
    ("attributes", "counts"),
    [
        ({"standard_name": "ocean_s_coordinate_g2", "formula_terms": "s: k eta: gone"}, True),
        ({"standard_name": "atmosphere_hybrid_sigma_pressure_coordinate", "units": "hPa"}, True),
        ({"standard_name": "model_level_number"}, True),
        ({"standard_name": "depth", "units": "m"}, False),
    ],
)
def test_levels_without_their_terms_are_only_counted(space, attributes, counts):
    found = cells(space, [layered(k=("k", [1.0, 2], attributes))] * 2)
    assert found.measures["z"].counts_levels == counts and not found.positions


def test_bounds_give_the_outer_edges(space):
    depth = ("k", [50.0, 5], {"positive": "down", "units": "m", "bounds": "ends"})
    found = cells(space, [layered(k=depth, ends=("k two", [[10.0, 90], [0, 10]], {}))] * 2)
    assert found.edges == {"z": (90, 0)} and found.measures["z"] == Measure("k", "m", "down")


def test_heights_by_column_must_be_named_or_stated(space):
    z = ("k lat lon", [FLOOR, 2 * FLOOR], {"units": "m", "positive": "up"})
    assert not cells(space, [layered(z=z)] * 2).positions
    named = layered(z=z, sst=("k lat lon", prior(2), {"coordinates": "z"}))
    assert_array_equal(cells(space, [named] * 2).positions["z"], z[1])


def test_the_sea_floor_is_no_level(space):
    member = {"lat": ("n", NODES[0], {}), "lon": ("n", NODES[1], {})}
    member |= {"depth": ("n", np.arange(5.0), {}), "sst": ("n", np.arange(5.0) + 1, {})}
    assert list(cells(space, [member] * 2).measures) == ["lat", "lon"]


def test_coordinates_left_at_zero_place_nothing(space):
    member = {name: ("j i", 0 * FLOOR, {}) for name in ("lat_u", "lon_u")}
    with pytest.warns(FilterWarning, match="nothing says where"):
        assert not cells(space, [member | {"sst": ("j i", FLOOR, {})}] * 2).positions


def test_coordinates_in_another_group(space):
    member = {"geo/a": ("n", NODES[0], {"units": "degrees_north"})}
    member |= {"geo/b": ("n", NODES[1], {"units": "degrees_east"})}
    member |= {"sea/sst": ("n", np.arange(5.0) + 1, {"coordinates": "/geo/a ../geo/b"})}
    assert_array_equal(cells(space, [member] * 2, name="sea/sst").positions["lon"], NODES[1])


def test_wrf_heights_lie_between_its_geopotentials(space):
    base = 9.81 * np.array([FLOOR, FLOOR + 100, FLOOR + 300])[None]
    member = {name: ("Time bottom_top_stag lat lon", base / 2, {}) for name in ("PH", "PHB")}
    member = on_globe(0) | member | {"sst": ("Time bottom_top lat lon", prior(2)[None], {})}
    assert_allclose(cells(space, [member] * 2).positions["z"], [FLOOR + 50, FLOOR + 200])


def test_an_mpas_mesh_in_its_own_file(space):
    member = {"sst": ("Time nCells nVertLevels", prior(1, (5, 2)), {})}
    with pytest.warns(FilterWarning, match=r"ensemble\.mesh"):
        cells(space, [member] * 2)
    lat, lon = np.radians(NODES)
    mesh = {"latCell": ("nCells", lat, {}), "lonCell": ("nCells", lon, {})}
    mesh |= {"cellsOnVertex": ("nVertices three", [[1, 2, 3], [0, 1, 2], [2, 4, 3]], {})}
    mesh |= {"zgrid": ("nCells nVertLevelsP1", NODES[0][:, None] + [0, 10, 30], {})}
    mesh |= {"maxLevelCell": ("nCells", [2, 2, 1, 2, 2], {})}
    found = cells(space, [member] * 2, mesh, mask="maxLevelCell")
    assert_allclose(found.positions["lon"][:, 1], NODES[1])
    assert_allclose(found.positions["z"], NODES[0][:, None] + [5, 20])
    assert found.triangles.tolist() == [[0, 1, 2], [1, 3, 2]]
    assert np.argwhere(found.masked).tolist() == [[2, 1]]


def test_ugrid_nodes_and_faces(space):
    parts = {"node_coordinates": "a b", "face_node_connectivity": "faces", "face_dimension": "f"}
    faces = np.array([[1, 2, 4, 3], [3, 4, 5, -9]], "i4").T
    mesh = {"grid": ("", 0, {"cf_role": "mesh_topology"} | parts)}
    mesh |= {"faces": ("corner f", faces, {"start_index": 1, "_FillValue": -9})}
    mesh |= {"a": ("n", NODES[0], {"standard_name": "projection_y_coordinate"})}
    mesh |= {"b": ("n", NODES[1], {"standard_name": "projection_x_coordinate"})}
    on_nodes = {"sst": ("node", np.ones(5), {"mesh": "grid", "location": "node"})}
    triangles = cells(space, [on_nodes] * 2, mesh).triangles
    assert sorted(triangles.tolist()) == [[0, 1, 3], [0, 3, 2], [2, 3, 4]]
    on_faces = {"sst": ("f", np.ones(2), {"mesh": "grid", "location": "face"})}
    found = cells(space, [on_faces] * 2, mesh)
    assert_allclose({**found.axes, **found.positions}["x"], [13.5, 41 / 3])
    mesh["faces"] = ("corner f", faces, {})
    with pytest.raises(InputError, match="start_index"):
        cells(space, [on_nodes] * 2, mesh)


def test_a_mesh_with_other_dimensions_replaces_nominal_axes(space):
    lat, lon = np.meshgrid(LAT, LON, indexing="ij")
    sea = np.array([FLOOR > 60, FLOOR > 200])[None].astype("i1")
    mesh = {"nav_lat": ("y x", lat + lon / 100, {}), "nav_lon": ("y x", lon, {})}
    mesh |= {"tmask": ("t z y x", sea, {})}
    found = cells(space, [layered()] * 2, mesh, mask="tmask")
    assert_array_equal(found.positions["lat"][1], lat + lon / 100)
    assert_array_equal(found.masked, sea[0] == 0)
    surface = cells(space, [on_globe(prior()[0])] * 2, mesh, mask="tmask")
    assert_array_equal(surface.masked, FLOOR <= 60)
