"""Stations among cells, against SciPy, NumPy and weights worked out on paper."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

from pardas.observations.interpolation import interpolate
from pardas.state.cells import Cells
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


def test_scattered_points_on_the_sphere():
    places = [(lat, lon) for lat in (0, 2, 4) for lon in (177, 179, -179)]
    cells = Cells.of(Points(places, sphere=True))
    stencil = at(cells, lat=[2.2, 3.1, 30], lon=[180.4, 178.1, 179])
    assert_array_equal(applied(stencil, range(9)), [5, 7, 0])
    assert_array_equal(stencil.outside, [False, False, True])


def test_a_curvilinear_grid_with_long_cells_and_levels():
    cells = grid(z=[0, 10], y=range(3), x=range(9))
    _, j, i = np.indices((2, 3, 9))
    positions = {"lat": 5.0 * j + 0.001 * i, "lon": 0.2 * i}
    cells = Cells(cells.axes, positions, ("lat", "lon"))
    stencil = at(cells, lat=[7.4, 15], lon=[0.8, 0.8], z=[2.5, 0])
    assert_allclose(applied(stencil, range(54)), [13 + 27 / 4, 0])
    assert_array_equal(stencil.outside, [False, True])
    assert_allclose(stencil.coordinates[0], [5.004, 0.8])
