"""The localized EnKF on columns, and with sources of their own reach, against dense formulas."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from tapered_gain import assert_close, small_pieces, solvers, taper_of  # noqa: F401

import pardas
from pardas.filters.kalman import piece
from pardas.observations.reach import Reach
from textbook import alone, lopsided

pytestmark = pytest.mark.mpi


class Ocean:
    """Two fields on masked columns, a staggered one and a surface field."""

    def __init__(self, seed=0, varying=True, pressure=False, size=7, count=31):
        rng = np.random.default_rng(seed)
        grid = pardas.Grid((4, 5))
        edges = pardas.Points(grid.coordinates[:13] + 0.5)
        levels = np.array([1000.0, 700, 400, 150] if pressure else [0.1, 0.5, 1.1, 2])
        heights = levels[:, None] * (rng.uniform(0.9, 1.1, 20) if varying else np.ones(20))
        present = np.arange(4)[:, None] < rng.integers(1, 5, 20)
        stated = np.where(present, heights, np.nan) if varying else levels
        columns = pardas.Columns(grid, stated, present=present, logarithmic=pressure)
        self.space = {
            "temp": columns,
            "u": pardas.Columns(edges, 0.9 * levels[:3], logarithmic=pressure),
            "ssh": grid,
            "salt": columns,
        }
        cells = np.column_stack([heights.ravel(), np.tile(grid.coordinates, (4, 1))])
        faces = [[0.9 * z, *at] for z in levels[:3] for at in edges.coordinates]
        parts = [cells[present.ravel()], faces, cells[:20], cells[present.ravel()]]
        self.places = np.concatenate(parts)
        self.names = np.repeat(list(self.space), [len(part) for part in parts])
        self.z = np.log(self.places[:, 0]) if pressure else self.places[:, 0]
        self.members = rng.normal(size=(size, len(self.z))) + rng.normal(size=(size, 1)) + 3
        self.weights = rng.uniform(0.2, 1, size)
        self.observed = rng.choice(len(self.z), count, replace=False)
        self.values, self.std = rng.normal(3, 1, count), rng.uniform(0.2, 1, count)

    def prior(self):
        return lopsided(self.members, self.weights, self.space)

    def data(self, reaches=None, **options):
        data = pardas.Observations(self.values, self.observed, self.std, **options)
        if reaches is not None:
            data.tags = {"reach": np.array(reaches, dtype=object)}
        return data

    def taper(self, own, radius, vertical_radius=None, updates=None):
        """Between all entries and some observations; and whether each entry is updated."""
        at = self.observed[own]
        taper = taper_of(
            np.linalg.norm(self.places[:, None, 1:] - self.places[at, 1:], axis=2), radius
        )
        if vertical_radius:
            taper *= taper_of(abs(self.z[:, None] - self.z[at]), vertical_radius)
        return taper, np.isin(self.names, updates or list(self.space))[:, None]

    def dense(self, *batches):
        """The members and the log-likelihood, for batches of (observations, radius, ...)."""
        noise = alone(self.members).random(0, "perturb").normal(len(self.values)) * self.std
        noise -= np.average(noise, axis=0, weights=self.weights)
        members, log_likelihood = self.members, 0
        for own, *reach in batches:
            at, (taper, updated) = self.observed[own], self.taper(own, *reach)
            cross = taper * np.cov(members.T, aweights=self.weights)[:, at]
            system = cross[at] + np.diag(self.std[own] ** 2)
            mean = np.average(members[:, at], axis=0, weights=self.weights)
            log_likelihood += multivariate_normal.logpdf(self.values[own], mean, system)
            departures = self.values[own] + noise[:, own] - members[:, at]
            members = members + (updated * cross @ np.linalg.solve(system, departures.T)).T
        return members, log_likelihood


EVERY = slice(None)


@solvers
@pytest.mark.parametrize("vertical_radius", [None, 1.2])
@pytest.mark.parametrize(("varying", "pressure"), [(False, False), (True, False), (True, True)])
@pytest.mark.usefixtures("small_pieces")
def test_equals_the_dense_formula(solver, vertical_radius, varying, pressure):
    ocean = Ocean(varying=varying, pressure=pressure)
    enkf = pardas.EnKF(radius=3, vertical_radius=vertical_radius, solver=solver)
    posterior = enkf.analyse(ocean.prior(), ocean.data())
    expected, log_likelihood = ocean.dense((EVERY, 3, vertical_radius))
    assert_close(posterior, expected)
    assert posterior.diagnostics["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-9)


@settings(max_examples=15)
@given(
    st.integers(0, 999), st.integers(2, 20), st.integers(1, 40), st.floats(0.1, 8), st.booleans()
)
def test_any_ensemble_and_radius_with_stated_coordinates(seed, size, count, radius, upright):
    ocean = Ocean(seed, varying=seed % 2, pressure=seed % 3 == 0, size=size, count=count)
    vertical_radius = radius / 3 if upright else None
    data = ocean.data(coordinates=ocean.places[ocean.observed])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(piece, "GROUP_COLUMNS", 1 + seed % 7)
        enkf = pardas.EnKF(radius=radius, vertical_radius=vertical_radius)
        posterior = enkf.analyse(ocean.prior(), data, overwrite=True)
    assert_close(posterior, ocean.dense((EVERY, radius, vertical_radius))[0])


SOURCES = [Reach(1.5, updates=("temp", "ssh")), Reach(vertical_radius=np.inf, updates=("u",))]
BATCHES = [(slice(0, None, 2), 1.5, 1.2, ["temp", "ssh"]), (slice(1, None, 2), 3, None, ["u"])]


@solvers
@pytest.mark.usefixtures("small_pieces")
def test_sources_of_another_reach_follow_each_other(solver):
    ocean = Ocean(count=30)
    prior, enkf = ocean.prior(), pardas.EnKF(radius=3, vertical_radius=1.2, solver=solver)
    posterior = enkf.analyse(prior, ocean.data(SOURCES * 15))
    expected, log_likelihood = ocean.dense(*BATCHES)
    assert_close(posterior, expected)
    assert posterior.diagnostics["log_likelihood"] == pytest.approx(log_likelihood, abs=1e-9)
    np.testing.assert_array_equal(prior.to_array(), ocean.members)


@pytest.mark.parametrize("inflation", [1.5, "adaptive"])
def test_a_cell_is_inflated_by_its_largest_taper_and_others_keep_their_bits(inflation):
    ocean = Ocean(count=6)
    sources = [SOURCES[0], Reach(vertical_radius=np.inf, updates=("u", "ssh"))]
    batches = [BATCHES[0], (*BATCHES[1][:3], ["u", "ssh"])]
    enkf = pardas.EnKF(radius=3, vertical_radius=1.2, inflation=inflation)
    posterior = enkf.analyse(ocean.prior(), ocean.data(sources * 3))
    share = np.hstack([np.multiply(*ocean.taper(*batch)) for batch in batches]).max(axis=1)
    plain, factor = ocean.dense(*batches)[0], posterior.diagnostics.get("inflation", inflation)
    anomalies = plain - np.average(plain, axis=0, weights=ocean.weights)
    assert factor > 1
    assert_close(posterior, plain + (factor - 1) * share * anomalies)
    assert (share[ocean.names == "salt"] == 0).all()
    np.testing.assert_array_equal(posterior.to_array()[:, share == 0], ocean.members[:, share == 0])


def test_reaches_that_mean_the_same_are_one_batch():
    ocean = Ocean(count=30)
    sources = [Reach(), Reach(3.0, np.inf), Reach(updates=("salt", "ssh", "u", "temp"))]
    posterior = pardas.EnKF(radius=3).analyse(ocean.prior(), ocean.data(sources * 10))
    assert_close(posterior, ocean.dense((EVERY, 3))[0])


def test_a_parameter_moves_only_if_it_is_among_the_updates():
    members = np.random.default_rng(0).normal(size=(6, 7))
    space = {"a": pardas.Grid(1), "field": pardas.Grid(5), "b": pardas.Grid(1)}
    enkf, data = pardas.EnKF(radius=3, inflation=1.2), pardas.Observations([1, 2], [2, 3], 0.5)
    expected = enkf.analyse(lopsided(members, space=space), data).to_array()
    data.tags = {"reach": Reach(updates=("b",)).tag(2)}
    found = enkf.analyse(lopsided(members, space=space), data).to_array()
    np.testing.assert_array_equal(found, np.column_stack([members[:, :6], expected[:, 6]]))


def test_errors_correlated_across_reaches_are_refused():
    ocean = Ocean(count=2)
    data = pardas.Observations(ocean.values, ocean.observed, covariance=[[1, 0.5], [0.5, 1]])
    data.tags = {"reach": np.array(SOURCES, dtype=object)}
    with pytest.raises(pardas.InputError, match="correlated need the same radius"):
        pardas.EnKF(radius=3).analyse(ocean.prior(), data)


def test_missing_heights_are_refused_before_any_batch_moves_members():
    ocean = Ocean(count=2)
    prior = ocean.prior()
    data = ocean.data([Reach(), Reach(vertical_radius=1.0)], coordinates=[[0, 0], [1, 1]])
    with pytest.raises(pardas.InputError, match="heights"):
        pardas.EnKF(radius=3).analyse(prior, data, overwrite=True)
    np.testing.assert_array_equal(prior.to_array(), ocean.members)
