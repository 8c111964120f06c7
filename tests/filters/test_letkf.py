"""The LETKF against PDAF, the ETKF, and one eigenproblem for each entry."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from mpi4py import MPI
from scipy import sparse

from pardas import ETKF, LETKF, Ensemble, FilterWarning, Grid, InputError, Observations, Points
from pardas.filters.local import patches as letkf_patches
from pardas.filters.local import points as letkf_points
from pardas.filters.local.search import Search
from pardas.parallel import partition
from textbook import (
    alone,
    eigh_loop,
    flat_distances,
    gaspari_cohn,
    kalman,
    lopsided,
    weighted_moments,
)

pytestmark = pytest.mark.mpi


def problem(size, width, entries, error_std=0.7):
    rng = np.random.default_rng(3)
    members = rng.normal(size=(size, width)) + rng.normal(size=(size, 1)) + 5
    std = error_std * rng.uniform(0.8, 1.2, len(entries))
    return members, Observations(rng.normal(5, 1, len(entries)), entries, std)


def assert_close(posterior, expected, tolerance=1e-10):
    np.testing.assert_allclose(posterior.to_array(), expected, rtol=0, atol=tolerance)


def test_it_reproduces_pdaf(pdaf_case, core):
    prior, data, analysis = pdaf_case
    assert_close(LETKF(radius=5, taper="boxcar").analyse(prior, data), analysis("letkf"), 1e-11)


@pytest.mark.portable
@pytest.mark.parametrize("count", [4, 25], ids=["p<N", "p>N"])
@pytest.mark.parametrize("options", [{}, {"rotate": True, "inflation": 1.2, "relaxation": 0.3}])
def test_a_boxcar_over_everything_is_the_etkf(core, count, options):
    members, data = problem(9, 31, np.arange(count))
    weights = np.array([3, 0, 1, 2, 2, 0, 1, 4, 1.0])
    prior = lopsided(members, weights, {"field": Grid(30), "parameter": Grid(1)})
    posterior = LETKF(radius=30, taper="boxcar", **options).analyse(prior, data, seed=2)
    expected = ETKF(**options).analyse(prior, data, seed=2)
    assert_close(posterior, expected.to_array())
    np.testing.assert_array_equal(posterior.weights, prior.weights)


@pytest.mark.parametrize("count", [4, 25], ids=["p<N", "p>N"])
def test_the_log_likelihood_is_that_of_the_untapered_covariance(count):
    members, data = problem(9, 30, np.arange(count))
    weights = np.arange(9.0)
    posterior = LETKF(radius=3).analyse(lopsided(members, weights, Grid(30)), data)
    errors = np.diag(data.errors.std**2)
    exact = kalman(*weighted_moments(members, weights), data.values, np.eye(30)[:count], errors)[3]
    assert posterior.diagnostics["log_likelihood"] == pytest.approx(exact, abs=1e-9)


@pytest.mark.parametrize("error_std", [30, 0.7, 0.1, 1e-3])
@pytest.mark.parametrize("size", [6, 30], ids=["N<p", "N>p"])
@pytest.mark.parametrize("periodic", [False, (False, True), True])
def test_it_equals_an_eigenproblem_at_each_point(core, periodic, size, error_std):
    grid, entries = Grid((7, 9), (1.5, 1), periodic), np.arange(0, 63, 2)
    members, data = problem(size, 63, entries, error_std)
    periods = np.where(grid.periodic, [10.5, 9], np.inf)
    tapers = gaspari_cohn(flat_distances(grid.coordinates, grid.coordinates[entries], periods), 4)
    if error_std == 1e-3:  # the loop's own rounding error grows with the innovation
        mean = members.mean(axis=0)[entries]
        data = Observations(mean + (data.values - mean) / 20, entries, data.errors.std)
    prior = lopsided(members, space=grid)
    posterior = LETKF(radius=4).analyse(prior, data, overwrite=True)
    assert posterior.local is prior.local
    assert_close(posterior, eigh_loop(members, data, tapers), 1e-9 if error_std == 1e-3 else 1e-11)


def etkf_loop(members, weights, data, tapers):
    """The global filter for each entry, with errors widened by the taper."""
    result, prior = members.copy(), alone(members, weights)
    for entry in np.flatnonzero(tapers.any(axis=1)):
        near = tapers[entry] > 0
        std = data.errors.std[near] / np.sqrt(tapers[entry, near])
        local = Observations(data.values[near], data.operator.entries[near], std)
        result[:, entry] = ETKF(solver="lapack").analyse(prior, local).local[:, entry]
    return result


@settings(max_examples=8, suppress_health_check=list(HealthCheck))
@given(st.integers(0, 999), st.integers(3, 9), st.integers(1, 3), st.floats(0.3, 3))
def test_weighted_members_on_scattered_points_get_local_etkfs(core, seed, size, axes, radius):
    rng = np.random.default_rng(seed)
    places, entries = rng.normal(size=(12, axes)), rng.integers(12, size=8)
    members, data = problem(size, 12, entries)
    weights = rng.permutation(size).astype(float)
    tapers = gaspari_cohn(flat_distances(places, places[entries]), radius)
    posterior = LETKF(radius=radius).analyse(lopsided(members, weights, Points(places)), data)
    assert_close(posterior, etkf_loop(members, weights, data, tapers))


@pytest.mark.parametrize("size", [4, 12])
def test_observations_a_million_times_more_precise_are_fitted(core, size):
    members, _ = problem(size, 20, [])
    truth = np.random.default_rng(0).dirichlet(np.ones(size)) @ members
    posterior = LETKF(radius=4).analyse(
        lopsided(members, space=Grid(20)), Observations(truth, None, 1e-6)
    )
    np.testing.assert_allclose(posterior.mean(), truth, rtol=0, atol=1e-9)
    assert (posterior.spread() < 1.001e-6).all() and (posterior.spread() > 1e-7).all()


@pytest.mark.parametrize("radius", [4000, 30000])
def test_the_sphere_has_distances_in_km_across_poles_and_the_date_line(core, radius):
    rng = np.random.default_rng(1)
    places = np.column_stack([rng.uniform(-90, 90, 70), rng.uniform(-180, 360, 70)])
    places[:4] = [(90, 0), (89, 180), (0, 179.5), (0, -179.5)]
    members, data = problem(6, 70, np.arange(0, 70, 2))
    lat, lon = np.radians(places).T[:, :, None]
    haversine = np.sin((lat - lat.T) / 2) ** 2
    haversine += np.cos(lat) * np.cos(lat.T) * np.sin((lon - lon.T) / 2) ** 2
    tapers = gaspari_cohn(2 * 6371 * np.arcsin(np.sqrt(haversine[:, ::2])), radius)
    posterior = LETKF(radius=radius).analyse(
        lopsided(members, space=Points(places, sphere=True)), data
    )
    assert_close(posterior, eigh_loop(members, data, tapers))


@pytest.mark.parametrize("levels", [2, 25])
def test_variables_share_transforms_and_other_spaces_get_their_own(core, levels):
    grid, stations = Grid((3, 4)), Points([[0.5, 0.5], [-1, 2.5], [9, 9]])
    space = {"first": grid, "stations": stations} | {f"level {k}": grid for k in range(1, levels)}
    places = np.vstack([part.coordinates for part in space.values()])
    entries = np.array([0, 5, 13, 17, 26])
    members, data = problem(7, len(places), entries)
    posterior = LETKF(radius=2.5).analyse(lopsided(members, space=space), data)
    tapers = gaspari_cohn(flat_distances(places, places[entries]), 2.5)
    assert_close(posterior, eigh_loop(members, data, tapers))


def test_coordinates_place_any_operator_even_outside_a_periodic_grid(core):
    members, data = problem(6, 20, np.arange(4))
    matrix = np.random.default_rng(0).dirichlet(np.ones(20), 4)
    places = np.array([[-1e-17, -0.5], [4, 2.2], [-2.5, 5], [9, 1]])
    grid = Grid((4, 5), periodic=(True, False))
    tapers = gaspari_cohn(flat_distances(grid.coordinates, places, np.array([4, np.inf])), 2)
    for operator in (matrix, sparse.csr_array(matrix), lambda block: (block @ matrix.T) ** 2 / 5):
        placed = Observations(data.values, operator, 0.5, coordinates=places)
        posterior = LETKF(radius=2).analyse(lopsided(members, space=grid), placed)
        assert_close(posterior, eigh_loop(members, placed, tapers))


def test_a_parameter_gets_the_mean_of_its_local_analyses(core):
    members, data = problem(8, 21, np.array([1, 3, 4, 9]))
    posterior = LETKF(radius=2.5).analyse(
        lopsided(members, space={"a": Grid(1), "u": Grid(20)}), data
    )
    tapers = gaspari_cohn(np.abs(np.arange(1.0, 21)[:, None] - data.operator.entries), 2.5)
    local = [eigh_loop(members, data, taper[None])[:, 0] for taper in tapers if taper.any()]
    assert len(local) == 11
    np.testing.assert_allclose(posterior.to_array()[:, 0], np.mean(local, axis=0), atol=1e-10)


def test_inflation_fades_with_the_taper_and_unreached_entries_keep_their_bits(core):
    members, data = problem(8, 40, np.array([5]))
    prior = lopsided(members, np.arange(8.0), Grid(40))
    plain, inflated = (
        LETKF(radius=4, inflation=f, relaxation=0.5).analyse(prior, data) for f in (1, 1.5)
    )
    expected = 1 + 0.5 * gaspari_cohn(np.abs(np.arange(40.0) - 5), 4)
    np.testing.assert_allclose(inflated.spread() / plain.spread(), expected)
    np.testing.assert_array_equal(inflated.to_array()[:, 9:], members[:, 9:])
    far = Observations([1.0], [5], 1.0, coordinates=[99])
    assert_close(LETKF(radius=4, inflation=1.5).analyse(prior, far), members, 0)


def test_a_large_mean_costs_no_digits_and_no_spread_no_bits(core):
    members, data = problem(7, 12, np.arange(0, 12, 2))
    members, values = np.round(members * 64) / 64, np.round(data.values * 64) / 64
    members[:, 3] = 0.125
    near, far = (
        LETKF(radius=5).analyse(
            lopsided(members + shift, np.arange(7.0), Grid(12)),
            Observations(values + shift, data.operator.entries, 1.0),
        )
        for shift in (0, 1e8)
    )
    assert_close(near, far.to_array() - 1e8, 1e-7)
    assert (far.to_array()[:, 3] == 1e8 + 0.125).all()


def test_collapsed_weights_move_nothing(core):
    members, data = problem(7, 12, np.arange(12))
    with pytest.warns(FilterWarning, match="collapsed"):
        assert_close(
            LETKF(radius=5).analyse(lopsided(members, np.eye(7)[2], Grid(12)), data), members, 0
        )


def test_ordinary_observations_need_no_eigenproblem(monkeypatch):
    monkeypatch.delattr(letkf_points, "_diagonalise")
    members, data = problem(20, 100, np.arange(0, 100, 2))
    posterior = LETKF(radius=12).analyse(lopsided(members, space=Grid(100)), data)
    tapers = gaspari_cohn(np.abs(np.arange(100.0)[:, None] - data.operator.entries), 12)
    assert_close(posterior, eigh_loop(members, data, tapers))


def test_the_series_keep_their_tolerance():
    from pardas.filters.local.series import TOLERANCE, series_table

    x = np.linspace(-1, 1, 101)
    for bound, degree, terms in zip(*series_table(), strict=True):
        root = np.sqrt(1 + bound * (x + 1) / 2)
        sums = np.polynomial.chebyshev.chebval(x, terms[: degree + 1])
        error = np.abs(sums - [1 / root**2, 1 / (root * (1 + root))]).max()
        assert error < TOLERANCE / (1 + bound) + 3e-14  # and rounding


@pytest.mark.parametrize("kept_bytes", [0, 2**20])
def test_neighbours_are_found_again_only_when_places_change(monkeypatch, kept_bytes):
    monkeypatch.setattr(letkf_patches, "KEPT_BYTES", kept_bytes)
    searches, near = [], Search.near
    monkeypatch.setattr(Search, "near", lambda *given: searches.append(1) or near(*given))
    letkf_patches.forget_plan()
    places = np.arange(12.0)
    for radius, first, stretch in [(3, 0, 1), (3, 0, 1), (3, 1, 1), (4, 1, 1), (4, 1, 0.7)]:
        places *= stretch
        members, data = problem(5, 12, np.arange(first, 12, 2))
        tapers = gaspari_cohn(np.abs(places[:, None] - places[first::2]), radius)
        posterior = LETKF(radius=radius).analyse(lopsided(members, space=Points(places)), data)
        assert_close(posterior, eigh_loop(members, data, tapers))
    assert len(searches) == (4 if kept_bytes else 5)


@pytest.mark.parametrize("shuffled", [False, True])
def test_ranks_get_equal_work_and_only_nearby_observations(shuffled):
    places = np.random.default_rng(0).permutation(3000) if shuffled else np.arange(3000)
    members, data = problem(4, 3000, np.flatnonzero(places < 900))
    prior = lopsided(members, space=Points(places))
    plan = LETKF(radius=100, taper="boxcar")._plan(prior, data)[1]
    near = [patch.near for patch in plan.patches(prior.team)]
    pairs = MPI.COMM_WORLD.allgather(sum(len(part.rows) for part in near))
    assert max(pairs) < 1.2 * np.mean(pairs)
    wanted = MPI.COMM_WORLD.allgather(len(np.unique(np.hstack([part.wanted for part in near]))))
    assert max(wanted) < 900 / len(wanted) + 350


def test_overwriting_needs_little_memory(monkeypatch):
    monkeypatch.setattr(partition, "CHUNK", 1024)
    members, data = problem(48, 30_000, np.arange(0, 30_000, 300))
    prior = Ensemble.from_array(members, space=Grid(30_000))
    LETKF(radius=2).analyse(prior, data, overwrite=True)
    tracemalloc.start()
    LETKF(radius=3).analyse(prior, data, overwrite=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < members.nbytes / 6


@pytest.mark.parametrize(
    ("space", "given", "message"),
    [
        (None, {}, "needs to know where the entries are"),
        (Grid(6), {"error_std": None, "covariance": [[1, 0.5], [0.5, 1]]}, "independent"),
        (Grid(6), {"operator": np.ones((2, 6))}, "needs coordinates"),
        (Grid(6), {"coordinates": np.ones((2, 2))}, "2 coordinates each"),
        ({"a": Grid(1), "u": Grid(5)}, {}, "entry 0 has no place"),
        ({"u": Grid(2), "v": Grid((2, 2))}, {}, "u and v cannot be localized together"),
    ],
)
def test_what_cannot_be_localized_is_refused(space, given, message):
    data = Observations([1, 2], **{"operator": [0, 1], "error_std": 1} | given)
    with pytest.raises(InputError, match=message):
        LETKF(radius=2).analyse(lopsided(problem(4, 6, [])[0], space=space), data)


@pytest.mark.parametrize(
    ("given", "message"),
    [({}, "needs a radius"), ({"radius": 0}, "radius"), ({"radius": 1, "taper": "x"}, "boxcar")],
)
def test_bad_arguments_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        LETKF(**given)


@pytest.mark.parametrize("bound", [1e-6, 0.3, 12, 25, 700, 5e5])
def test_the_stages_keep_their_tolerance(bound):
    from pardas.filters.local.stages import TOLERANCE, evaluated, stage_table

    bounds, _, coefficients, following = stage_table()
    level = np.searchsorted(bounds, bound)
    start = (1 + bounds[level]) ** np.linspace(-1, 0, 20_001, dtype=np.longdouble)
    root = np.ones_like(start)
    while level >= 0:
        low = 1 / (1 + np.longdouble(bounds[level]))
        shifted = (2 * start * root**2 - 1 - low) / (1 - low)
        assert np.abs(shifted).max() < 1 + 1e-9
        root *= evaluated(coefficients[level], shifted)
        level = following[level]
    assert np.abs(root * np.sqrt(start) - 1).max() < 1.01 * TOLERANCE
