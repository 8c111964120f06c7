"""Stations among cells, against SciPy, NumPy and weights worked out on paper."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

from pardas.observations.interpolation import interpolate
from pardas.state.cells import Cells, Measure
from pardas.state.places import Grid, Points


def grid(**axes):
    axes = {name: np.array(axis, float) for name, axis in axes.items()}
    return Cells(axes, placed_by=tuple(axes))


def at(cells, **given):
    given = {name: np.array(values, float) for name, values in given.items()}
    return interpolate(cells, given, len(next(iter(given.values()))))


def applied(stencil, state):
    return (np.ravel(state)[stencil.entries] * stencil.weights).sum(axis=1)


@settings(max_examples=30)
@given(st.integers(0, 999), st.lists(st.sampled_from([1, -1]), min_size=1, max_size=3))
def test_uneven_rising_and_falling_axes_agree_with_scipy(seed, directions):
    rng = np.random.default_rng(seed)
    axes = {
        name: rng.uniform(0.1, 2, rng.integers(2, 6)).cumsum()[::direction]
        for name, direction in zip("zyx", directions, strict=False)
    }
    cells = grid(**axes)
    state = rng.normal(size=cells.entries.shape)
    points = rng.uniform(0, 4, (40, len(axes)))
    expected = RegularGridInterpolator(list(axes.values()), state, bounds_error=False)(points)
    stencil = at(cells, **dict(zip(axes, points.T, strict=True)))
    assert_array_equal(stencil.outside, np.isnan(expected))
    assert_allclose(applied(stencil, state), np.nan_to_num(expected), atol=1e-12)
    assert_array_equal(stencil.coordinates, points)


@pytest.mark.parametrize("first", [-175, 0, 5])
@pytest.mark.parametrize("direction", [1, -1])
def test_longitudes_wrap_in_either_convention(first, direction):
    rng = np.random.default_rng(1)
    axis, state = np.arange(first, first + 360, 10)[::direction], rng.normal(size=36)
    lon = np.r_[rng.uniform(-180, 360, 99), -180, 180, 0, 360, 359, -179]
    stencil = at(grid(lon=axis), lon=lon)
    assert_allclose(applied(stencil, state), np.interp(lon, axis, state, period=360), atol=1e-12)


@pytest.mark.parametrize("axis", [[170, 180, 190], [170, -180, -170]])
def test_a_region_across_the_date_line_does_not_go_round(axis):
    stencil = at(grid(lon=axis), lon=[-175, 175, 0, -169])
    assert_allclose(applied(stencil, [0, 10, 30]), [20, 5, 0, 0])
    assert_array_equal(stencil.outside, [False, False, True, True])


def test_a_periodic_grid_joins_its_ends():
    cells = Cells.of(Grid(4, spacing=2.0, periodic=True))
    assert_allclose(applied(at(cells, x=[7, -0.5, 8]), [10, 0, 0, 30]), [20, 15, 10])


def test_beside_land():
    cells = Cells(grid(y=[0, 1], x=[0, 1]).axes, masked=np.array([[False, True], [False, False]]))
    stencil = at(cells, y=[0.25, 0, 0.25, 0, 0], x=[0.25, 0, 0.75, 1, 0.5])
    assert_array_equal(stencil.masked, [False, False, True, True, False])
    assert_allclose(applied(stencil, [1, 10, 100]), [(9 + 30 + 100) / 13, 1, 0, 0, 1])


def test_a_station_is_on_a_single_precision_cell():
    stencil = at(grid(lon=np.float32([359.7, 359.8, 359.9])), lon=[-0.3, 359.8, -0.1])
    assert_array_equal(applied(stencil, [1, 2, 3]), [1, 2, 3])


def from_file(**axes):
    return replace(grid(**axes), measures={name: Measure(name) for name in axes})


@pytest.mark.parametrize(
    ("name", "axis", "first", "last"),
    [
        ("z", [2.5, 10, 50], 0, 70),
        ("z", [-50, -10, -2.5], -70, 0),
        ("z", [8, 18, 28], 0, 33),
        ("z", [1000, 1100], 950, 1150),
        ("z", [0, 100, 200], 0, 200),
        ("z", [5, 35, 45], 0, 47.5),
        ("x", [0, 2, 6], -1, 8),
        ("lon", [170, -180, -170], 165, 195),
        ("lat", [10, 20], 5, 25),
    ],
)
def test_a_cell_of_a_file_reaches_to_its_edges(name, axis, first, last):
    stencil = at(from_file(**{name: axis}), **{name: [first - 0.01, first, last, last + 0.01]})
    assert_array_equal(stencil.outside, [True, False, False, True])
    assert_array_equal(applied(stencil, range(1, len(axis) + 1)), [0, 1, len(axis), 0])


def test_stated_edges_count_and_a_grid_ends_at_its_nodes():
    cells = replace(from_file(z=[5, 15], lon=[350, 355]), edges={"z": (3, 16), "lon": (-11, -4)})
    stencil = at(cells, z=[3, 16, 2, 17, 5, 5], lon=[349, 356, 350, 350, 348, 357])
    assert_array_equal(stencil.outside, [False, False, True, True, True, True])
    assert_array_equal(at(Cells.of(Grid(3)), x=[-0.1, 0, 2, 2.1]).outside, [1, 0, 0, 1])


def test_only_a_grid_round_the_globe_reaches_the_poles():
    lat, stations = np.arange(-86, 87, 4), {"lat": [90, -89], "lon": [10, 10]}
    assert not at(from_file(lat=lat, lon=range(0, 360, 10)), **stations).outside.any()
    assert at(from_file(lat=lat, lon=range(0, 90, 10)), **stations).outside.all()


def curvilinear(**positions):
    shape = next(iter(positions.values())).shape
    return Cells(grid(j=range(shape[0]), i=range(shape[1])).axes, positions, tuple(positions))


@settings(max_examples=25)
@given(st.integers(0, 999), st.sampled_from([("lat", "lon"), ("y", "x")]))
def test_a_sheared_grid_across_the_date_line_is_bilinear_in_its_indices(seed, names):
    rng = np.random.default_rng(seed)
    index = np.indices((7, 9))
    warp = np.array([[rng.choice([-1, 1]), rng.uniform(-0.2, 0.2)], [rng.uniform(-3, 3), 1]])
    mesh = np.tensordot(warp, index + rng.uniform(-0.2, 0.2, index.shape), 1)
    state, chosen = rng.normal(size=(7, 9)), rng.uniform(0, (6, 8), (200, 2))
    y, x, expected = (
        RegularGridInterpolator((range(7), range(9)), values)(chosen) for values in (*mesh, state)
    )
    east = (mesh[1] + 356) % 360 - 180 if "lon" in names else mesh[1] + 176
    cells = curvilinear(**{names[0]: mesh[0] + 40, names[1]: east})
    stencil = at(cells, **{names[0]: y + 40, names[1]: x + 176})
    assert_allclose(applied(stencil, state), expected, atol=1e-9)
    assert_allclose(stencil.coordinates, np.c_[y + 40, x + 176])


@pytest.mark.parametrize("columns", [36, 38])
def test_a_curvilinear_grid_closes_or_overlaps_at_its_seam(columns):
    rng = np.random.default_rng(2)
    j, i = np.indices((4, columns))
    state, lon = rng.normal(size=36), np.r_[rng.uniform(0, 360, 99), 67, 72, 74, 79, 84]
    stencil = at(curvilinear(lat=10.0 * j, lon=(73.0 + 10 * i) % 360), lat=[14] * 104, lon=lon)
    expected = np.interp(lon, 73 + 10 * np.arange(36), state, period=360)
    assert_allclose(applied(stencil, state[i % 36]), expected, atol=1e-12)


def test_a_grid_over_the_pole():
    def angles(y, x):
        return {"lat": 90 - np.hypot(y, x), "lon": np.degrees(np.arctan2(y, x))}

    y, x = np.indices((8, 8)) / 2 - 1.75
    chosen = np.c_[np.random.default_rng(3).uniform(-1.7, 1.7, (2, 300)), [0, 0]]
    stencil = at(curvilinear(**angles(y, x)), **angles(*chosen))
    assert_allclose(applied(stencil, y + 2 * x), chosen[0] + 2 * chosen[1], atol=1e-3)


def test_land_and_the_rim_of_a_curvilinear_grid():
    y, x = np.indices((3, 3), float)
    cells = replace(curvilinear(y=y + x / 8, x=x), masked=(y == 0) & (x == 1))
    stencil = at(cells, y=[0.25 + 1 / 32, 0.2, 1, 1], x=[0.25, 0.9, -0.3, -2])
    assert_allclose(applied(stencil, [1, 0, 10, 100, 0, 0, 0, 0]), [139 / 13, 0, 10, 0])
    assert_array_equal([stencil.masked, stencil.outside], [[0, 1, 0, 0], [0, 0, 0, 1]])


def hexagons(count):
    j, i = np.indices((count, count)).reshape(2, -1)
    return np.c_[j * 0.75**0.5, i + j % 2 / 2]


@pytest.mark.parametrize("sphere", [False, True])
@pytest.mark.parametrize("scale", [1, 1e-2])
def test_a_mesh_meets_a_linear_field(sphere, scale):
    rng = np.random.default_rng(4)
    nodes, chosen = hexagons(15) + rng.uniform(-0.2, 0.2, (225, 2)), rng.uniform(1, 11, (300, 2))
    cells = Cells.of(Points((nodes - 6) * scale + (30, 180), sphere=sphere))
    stations = (chosen - 6) * scale + (30, -180 if sphere else 180)
    stencil = at(cells, **dict(zip(cells.placed_by, stations.T, strict=True)))
    assert_allclose(applied(stencil, nodes @ [2, 3]), chosen @ [2, 3], atol=1e-8)


def test_a_mesh_of_the_whole_globe_has_no_gap():
    count = np.arange(2000)
    lat, lon = np.degrees(np.arcsin((count + 0.5) / 1000 - 1)), count * 137.50776 % 360
    chosen = np.c_[np.random.default_rng(5).uniform((-90, -180), (90, 180), (500, 2)).T, [90, 0]]

    def field(lat, lon):
        return np.cos(np.radians(lat)) * np.cos(np.radians(lon)) + np.sin(np.radians(lat))

    stencil = at(Cells.of(Points(np.c_[lat, lon], sphere=True)), lat=chosen[0], lon=chosen[1])
    assert_allclose(applied(stencil, field(lat, lon)), field(*chosen), atol=0.01)


def test_no_triangle_bridges_an_isthmus_or_a_hole():
    nodes = hexagons(21)
    is_land = np.isclose(nodes[:, 0], 5 * 0.75**0.5) | (np.hypot(*(nodes - (12, 10)).T) < 3)
    nodes = nodes[~is_land]
    y = np.linspace(3.5, 5.1, 40)
    stencil = at(Cells.of(Points(nodes)), y=[*y, 12], x=[*np.linspace(3, 17, 40), 10])
    north = applied(stencil, nodes[:, 0] > 4.3)
    assert set(north) == {0, 1}
    assert stencil.outside[-1]


def test_given_triangles_count():
    cells = Cells.of(Points([(0, 0), (0, 1), (1, 0), (1, 1)]))
    for triangles, value in (([[0, 1, 2], [1, 2, 3]], 0), ([[0, 1, 3], [0, 2, 3]], 0.25)):
        stencil = at(replace(cells, triangles=np.array(triangles)), y=[0.25], x=[0.5])
        assert_allclose(applied(stencil, [0, 0, 0, 1]), value)


@pytest.mark.parametrize(
    "places",
    [
        [(0, 0), (3, 1), (1, 4), (5, 5)],
        [(n, 2 * n) for n in range(20)],
        [(4 * np.sin(n / 6), n / 2) for n in range(80)],
    ],
)
def test_points_that_are_no_mesh_take_the_nearest(places):
    near = np.array(places) + 0.1
    stencil = at(Cells.of(Points(places)), y=[*near[:, 0], 99], x=[*near[:, 1], 0])
    assert_array_equal(applied(stencil, range(len(places))), [*range(len(places)), 0])
    assert stencil.outside.sum() == stencil.outside[-1] == 1


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([1, -1]), st.permutations(range(3)), st.booleans())
def test_each_column_is_interpolated_at_the_height_of_the_station(seed, way, order, is_curved):
    rng = np.random.default_rng(seed)
    z = (rng.uniform(2, 3, (6, 3, 4)).cumsum(axis=0) + 100)[::way]
    _, y, x = np.indices(z.shape, float)
    names = ["level", "j", "i"] if is_curved else ["level", "y", "x"]
    positions = {"y": y, "x": x, "z": z} if is_curved else {"z": z}
    cells = Cells(
        {names[axis]: np.arange(z.shape[axis], dtype=float) for axis in order},
        {name: values.transpose(order) for name, values in positions.items()},
    )
    chosen = rng.uniform((103, 0, 0), (112, 2, 3), (50, 3))
    stencil = at(cells, **dict(zip("zyx", chosen.T, strict=True)))
    state = (2 * z - y + 5 * x).transpose(order)
    assert_allclose(applied(stencil, state), chosen @ [2, -1, 5], atol=1e-4)


def test_nothing_is_taken_from_under_the_floor():
    z = np.array([[-5.0, -15, -25], [-50, -150, -250], [-5, -15, -1e34]]).T
    cells = Cells(grid(level=range(3), x=range(3)).axes, {"z": z}, masked=z < -1e30)
    stencil = at(cells, x=[0.2, 0.8, 0, 0, 0, 2, 1], z=[-100, -100, 0, -30, -31, -22, 60])
    assert_allclose(applied(stencil, z[z > -1e30]), [0, -100, -5, -25, 0, 0, 0])
    assert_array_equal(stencil.outside, [1, 0, 0, 0, 1, 0, 1])
    assert_array_equal(stencil.masked, [0, 0, 0, 0, 0, 1, 0])
