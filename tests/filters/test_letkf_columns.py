"""The LETKF in three dimensions, against one eigenproblem for each entry."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator

from pardas import ETKF, LETKF, LKNETF, Columns, Grid, InputError, Observations, Points
from pardas.filters.local import points as letkf_points
from pardas.observations.joining import joined
from pardas.state.cells import Cells
from pardas.state.description import State, Variable
from textbook import (
    alone,
    eigh_loop,
    flat_distances,
    gaspari_cohn,
    letkf_matrices,
    lopsided,
    transformed,
)

pytestmark = pytest.mark.mpi

GRID, DEPTHS = Grid((5, 6), (1.2, 1.0)), np.array([2.0, 10, 25, 60])


def ocean(varying=True, logarithmic=False):
    """A space with masks, a staggered variable and a surface field; and each entry's place."""
    rng = np.random.default_rng(0)
    heights = DEPTHS[:, None] * (rng.uniform(0.8, 1.3, GRID.size) if varying else np.ones(30))
    present = np.arange(4)[:, None] < rng.integers(1, 6, GRID.size)
    levels = np.where(present, heights, np.nan) if varying else DEPTHS
    shifted = Points(GRID.coordinates + np.array([0, 0.5]))
    space = {
        "temp": Columns(GRID, levels, present=present, logarithmic=logarithmic),
        "u": Columns(shifted, DEPTHS[:3] + 3, logarithmic=logarithmic),
        "ssh": GRID,
        "salt": Columns(GRID, levels, present=present, logarithmic=logarithmic),
    }
    cells = [[heights[k, i], *GRID.coordinates[i]] for k, i in np.argwhere(present)]
    faces = [[z + 3, *at] for z in DEPTHS[:3] for at in shifted.coordinates]
    top = np.where(present, heights, 0).max(axis=0) if logarithmic else heights[0]
    if logarithmic and not varying:
        top = np.full(GRID.size, DEPTHS[-1])
    return space, np.vstack([cells, faces, np.column_stack([top, GRID.coordinates]), cells])


def problem(size, width, count, error_std=0.6, seed=1, **reach):
    rng = np.random.default_rng(seed)
    members = rng.normal(size=(size, width)) + rng.normal(size=(size, 1)) + 5
    entries = rng.choice(width, count, replace=False)
    values = members.mean(axis=0)[entries] + rng.normal(size=count) * min(1, 20 * error_std)
    data = Observations(values, entries, error_std * rng.uniform(1, 2, count))
    return members, data.reaching(**reach) if reach else data


def tapers_of(places, observed, radius, vertical_radius=None):
    across = gaspari_cohn(flat_distances(places[:, 1:], observed[:, 1:]), radius)
    gaps = np.abs(places[:, :1] - observed[:, 0])
    return across if vertical_radius is None else across * gaspari_cohn(gaps, vertical_radius)


def assert_close(posterior, expected, tolerance=1e-10):
    np.testing.assert_allclose(posterior.to_array(), expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("size", [6, 24], ids=["N<p", "N>p"])
@pytest.mark.parametrize("varying", [False, True])
@pytest.mark.parametrize(("vertical_radius", "pressures"), [(None, 0), (30, 0), (1.5, 1)])
def test_it_equals_an_eigenproblem_at_each_cell(core, vertical_radius, pressures, varying, size):
    space, places = ocean(varying, bool(pressures))
    places[:, 0] = np.log(places[:, 0]) if pressures else places[:, 0]
    members, data = problem(size, len(places), 50)
    filter = LETKF(radius=3, vertical_radius=vertical_radius)
    tapers = tapers_of(places, places[data.operator.entries], 3, vertical_radius)
    assert_close(
        filter.analyse(lopsided(members, space=space), data), eigh_loop(members, data, tapers)
    )


@pytest.mark.parametrize("error_std", [3, 0.3, 0.02])
@pytest.mark.parametrize("size", [8, 30], ids=["N<p", "N>p"])
@pytest.mark.parametrize("weighted", [False, True])
def test_tall_columns_and_precise_data_need_no_eigenproblem(monkeypatch, weighted, size, error_std):
    space = Columns(Grid(3), np.arange(40.0))
    members, data = problem(size, space.size, 15, error_std)
    weights = np.arange(float(size)) if weighted else None
    expected = ETKF().analyse(alone(members, weights), data).local
    monkeypatch.delattr(letkf_points, "_diagonalise")
    posterior = LETKF(radius=5, taper="boxcar").analyse(lopsided(members, weights, space), data)
    assert_close(posterior, expected)


def test_coordinates_give_the_height_first_and_nan_is_the_surface(core):
    space, places = ocean(varying=False)
    members, data = problem(7, len(places), 3)
    given = np.array([[17, 1.1, 2.3], [np.nan, 3, 3], [70, 4.0, 0.2]])
    data = Observations(data.values, data.operator.entries, 0.5, coordinates=given)
    posterior = LETKF(radius=3, vertical_radius=25).analyse(lopsided(members, space=space), data)
    tapers = tapers_of(places, np.nan_to_num(given, nan=DEPTHS[0]), 3, 25)
    assert_close(posterior, eigh_loop(members, data, tapers))


@pytest.mark.parametrize("vertical_radius", [None, 20])
def test_each_source_has_its_own_radii_and_variables(core, vertical_radius):
    space, places = ocean()
    state = State.of(space)
    members, plain = problem(9, len(places), 20)
    wide = problem(9, len(places), 6, seed=2, radius=5, vertical_radius=np.inf)[1]
    narrow = problem(9, len(places), 20, seed=3, vertical_radius=9, updates=["temp", "ssh"])[1]
    names = np.repeat(list(space), [place.size for place in space.values()])
    tapers = np.hstack(
        [
            tapers_of(places, places[plain.operator.entries], 2, vertical_radius),
            tapers_of(places, places[wide.operator.entries], 5),
            tapers_of(places, places[narrow.operator.entries], 2, 9)
            * np.isin(names, ["temp", "ssh"])[:, None],
        ]
    )
    filter, prior = LETKF(radius=2, vertical_radius=vertical_radius), lopsided(members, space=space)
    data = joined([plain, wide, narrow], state)
    assert_close(filter.analyse(prior, data), eigh_loop(members, data, tapers))
    inflating = LETKF(radius=2, vertical_radius=vertical_radius, inflation=1.3)
    alone_moved = inflating.analyse(prior, narrow).to_array()
    np.testing.assert_array_equal(alone_moved[:, names == "salt"], members[:, names == "salt"])


@pytest.mark.parametrize("taper", ["gaspari-cohn", "boxcar"])
def test_a_cap_keeps_the_nearest_observations(core, taper):
    space, places = ocean(varying=False)
    members, data = problem(8, len(places), 80)
    observed = places[data.operator.entries]
    across = flat_distances(places[:, 1:], observed[:, 1:]) / 3.1
    upright = np.abs(places[:, :1] - observed[:, 0]) / 41
    tapers = tapers_of(places, observed, 3.1, 41)
    tapers = tapers if taper == "gaspari-cohn" else 1.0 * (tapers > 0)
    distances = np.where(tapers > 0, np.hypot(across, upright).round(9), np.inf)
    tapers *= np.argsort(np.argsort(distances, kind="stable")) < 5
    filter = LETKF(radius=3.1, vertical_radius=41, max_observations=5, taper=taper)
    assert_close(
        filter.analyse(lopsided(members, space=space), data), eigh_loop(members, data, tapers)
    )


@pytest.mark.parametrize("vertical_radius", [None, 30])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_stride_interpolates_the_transforms(core, periodic, vertical_radius):
    grid = Grid((8, 7), periodic=(periodic, False))
    present = np.arange(4)[:, None] < np.random.default_rng(0).integers(0, 6, grid.size)
    space = Columns(grid, DEPTHS, present=present)
    members, data = problem(6, space.size, 25)
    places, observed = space.coordinates, space.coordinates[data.operator.entries]
    axes = DEPTHS, [0, 3, 6, 8 if periodic else 7], [0, 3, 6]
    solved = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
    periods = np.array([8 if periodic else np.inf, np.inf])
    tapers = gaspari_cohn(flat_distances(solved[:, 1:], observed[:, 1:], periods), 4)
    tapers *= gaspari_cohn(np.abs(solved[:, :1] - observed[:, 0]), vertical_radius or np.inf)
    matrices = np.array(list(letkf_matrices(members, data, tapers))).reshape(4, 4, 3, 6, 6)
    filter = LETKF(radius=4, vertical_radius=vertical_radius, stride=3)
    expected = transformed(members, RegularGridInterpolator(axes, matrices)(places))
    assert_close(filter.analyse(lopsided(members, space=space), data), expected)


def test_a_column_whose_corner_lacks_its_height_is_solved_itself(core):
    present = np.array([[1, 1, 1, 1, 1], [1, 1, 1, 1, 0]])
    space = Columns(
        Grid(5), np.where(present, [[0.0], [3]] + np.arange(5) / 9, 1e20), present=present
    )
    members, data = problem(6, space.size, 5)
    prior = lopsided(members, space=space)
    exact, strided = (
        LETKF(radius=4, vertical_radius=5, stride=stride).analyse(prior, data).to_array()
        for stride in (1, 2)
    )
    differs = np.abs(strided - exact).max(axis=0) > 1e-10
    assert list(np.flatnonzero(differs)) == [1, 6]


@pytest.mark.parametrize(
    ("levels", "radius", "vertical_radius"),
    [([0, 50], 1.9, None), (np.outer([1, 2], [500, 20, 30, 500, 40, 10, 500]), 9, 100)],
    ids=["far", "steep"],
)
def test_a_column_out_of_a_corners_reach_is_solved_itself(core, levels, radius, vertical_radius):
    space = Columns(Grid(7), levels)
    members, data = problem(6, space.size, 9)
    filter = LETKF(radius=radius, vertical_radius=vertical_radius, stride=3)
    places = space.coordinates
    tapers = tapers_of(places, places[data.operator.entries], radius, vertical_radius)
    assert_close(
        filter.analyse(lopsided(members, space=space), data), eigh_loop(members, data, tapers)
    )


def test_a_stride_does_not_reach_across_the_tiles_of_a_file(core):
    tile, y, x = np.indices((4, 3, 3), float)
    axes = {name: np.arange(float(n)) for name, n in (("tile", 4), ("j", 3), ("i", 3))}
    cells = Cells(axes, {"lat": y, "lon": 90 * tile + x}, ("lat", "lon"))
    points = Points(np.column_stack([y.ravel(), (90 * tile + x).ravel()]), sphere=True)
    members, data = problem(6, points.size, 20)
    prior = lopsided(members, space=State.named([Variable("t", points, cells)]))
    exact, strided = (LETKF(radius=900, stride=s).analyse(prior, data).to_array() for s in (1, 3))
    between = np.isin(tile.ravel(), [1, 2])
    np.testing.assert_allclose(strided[:, between], exact[:, between], rtol=0, atol=1e-10)
    assert np.abs(strided - exact).max() > 1e-4


@pytest.mark.parametrize("vertical_radius", [None, 30])
def test_a_parameter_gets_the_mean_of_its_analyses_at_the_cells(core, vertical_radius):
    space, places = ocean(varying=False)
    cells = places[: space["temp"].size]
    members, data = problem(7, len(cells), 9)
    members = np.column_stack([members, members[:, :9].sum(axis=1)])
    prior = lopsided(members, space={"temp": space["temp"], "rate": Grid(1)})
    posterior = LETKF(radius=2, vertical_radius=vertical_radius).analyse(prior, data)
    tapers = tapers_of(cells, cells[data.operator.entries], 2, vertical_radius)
    mean = np.mean(list(letkf_matrices(members, data, tapers[tapers.any(axis=1)])), axis=0)
    expected = transformed(members[:, -1:], [mean])
    np.testing.assert_allclose(posterior.to_array()[:, -1:], expected, rtol=0, atol=1e-10)


def test_inflation_fades_with_height_too(core):
    space, places = ocean()
    members, data = problem(7, len(places), 12)
    prior = lopsided(members, space=space)
    plain, inflated = (
        LETKF(radius=2, vertical_radius=12, inflation=factor).analyse(prior, data).spread()
        for factor in (1, 1.5)
    )
    reach = tapers_of(places, places[data.operator.entries], 2, 12).sum(axis=1).clip(max=1)
    np.testing.assert_allclose(inflated / plain, 1 + reach / 2)


@settings(max_examples=6, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 999), st.sampled_from([LETKF, LKNETF]), st.floats(1, 5))
def test_without_a_vertical_radius_columns_are_so_many_points(core, seed, kind, radius):
    space, places = ocean()
    members, data = problem(7, len(places), 15, seed=seed)
    columns, points = (
        kind(radius=radius, inflation=1.1).analyse(lopsided(members, space=one), data)
        for one in (space, Points(places[:, 1:]))
    )
    assert_close(columns, points.to_array(), 1e-9)


def test_the_lknetf_leaves_levels_beyond_its_vertical_radius():
    space = Columns(Grid(4), [0, 1, 50])
    members, _ = problem(8, 12, 1)
    filter = LKNETF(radius=9, vertical_radius=9, rotate=False, stride=2)
    moved = filter.analyse(lopsided(members, space=space), Observations([6], [1], 1)).to_array()
    np.testing.assert_array_equal((moved != members).all(axis=0), np.arange(12) < 8)
    np.testing.assert_array_equal(moved[:, 8:], members[:, 8:])


@pytest.mark.parametrize(
    ("space", "options", "coordinates", "message"),
    [
        (Grid(6), {"vertical_radius": 1}, None, "needs a state with levels"),
        (Columns(Grid(3), [1, 2]), {"vertical_radius": 1}, [0, 1], "observations' heights"),
        (Columns(Grid(3), [1, 2]), {}, np.ones((2, 3)), "a height and 1 axes"),
        (
            Columns(Grid(3), [1, 2], logarithmic=True),
            {"vertical_radius": 1},
            [[1, 0], [0, 1]],
            "observation 1 is at a pressure of 0",
        ),
        (Points(np.arange(6.0)), {"stride": 2}, None, "stride needs columns that lie on a grid"),
        (Grid(6), {"stride": 0}, None, "stride must be"),
        (Grid(6), {"max_observations": 2.5}, None, "max_observations must be"),
    ],
)
def test_what_cannot_be_done_is_refused(space, options, coordinates, message):
    data = Observations([1, 2], [0, 1], 1, coordinates=coordinates)
    with pytest.raises(InputError, match=message):
        LETKF(radius=2, **options).analyse(lopsided(problem(4, 6, 1)[0], space=space), data)
