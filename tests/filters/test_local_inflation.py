"""Inflation that each point learns, against the formulas of Miyoshi (2011)."""

import numpy as np
import pytest

from pardas import ETKF, LETKF, LKNETF, Columns, EnKF, Grid, InputError, Observations
from pardas.filters.local.learning import FIRST, LEAST, MOST, UNCERTAINTY
from textbook import alone, flat_distances, gaspari_cohn, lopsided

pytestmark = pytest.mark.mpi

SPACE = Columns(Grid(9), [0, 2, 9], present=np.arange(27).reshape(3, 9) != 20)
ENTRIES = np.array([0, 1, 2, 9, 11, 19])


def by_the_paper(members, data, tapers, last):
    """Each entry's new factor, and its members after an ETKF on a forecast inflated by it."""
    predicted, factors, result = members[:, ENTRIES], last.copy(), members.copy()
    misfits = (data.values - predicted.mean(axis=0)) ** 2 / data.errors.std**2
    variances = predicted.var(axis=0, ddof=1) / data.errors.std**2
    for entry in np.flatnonzero(tapers.any(axis=1)):
        taper = tapers[entry]
        count, spread = taper.sum(), taper @ variances
        observed = (taper @ misfits - count) / spread
        variance = 2 / count * ((last[entry] * spread + count) / spread) ** 2
        gain = UNCERTAINTY**2 / (UNCERTAINTY**2 + variance)
        factors[entry] = np.clip(last[entry] + gain * (observed - last[entry]), LEAST, MOST)
        widening = 1 + (np.sqrt(factors[entry]) - 1) * taper.max()
        wide = members.mean(axis=0) + widening * (members - members.mean(axis=0))
        near = taper > 0
        std = data.errors.std[near] / np.sqrt(taper[near])
        local = Observations(data.values[near], ENTRIES[near], std)
        result[:, entry] = ETKF().analyse(alone(wide), local).local[:, entry]
    return factors, result


@pytest.mark.parametrize("vertical_radius", [None, 5])
def test_two_analyses_follow_the_paper(core, vertical_radius):
    rng, places = np.random.default_rng(0), SPACE.coordinates
    members, factors = rng.normal(size=(6, SPACE.size)), np.full(SPACE.size, FIRST)
    tapers = gaspari_cohn(flat_distances(places[:, 1:], places[ENTRIES, 1:]), 3)
    tapers *= gaspari_cohn(np.abs(places[:, :1] - places[ENTRIES, 0]), vertical_radius or np.inf)
    filter = LETKF(radius=3, vertical_radius=vertical_radius, inflation="local")
    ensemble = lopsided(members, space=SPACE)
    for _ in range(2):
        data = Observations(rng.normal(0, 9, 6), ENTRIES, rng.uniform(0.5, 1, 6))
        factors, members = by_the_paper(members, data, tapers, factors)
        ensemble = filter.analyse(ensemble, data)
        np.testing.assert_allclose(ensemble.to_array(), members, rtol=0, atol=1e-10)
    assert np.ptp(factors) > 0.1


def test_the_lknetf_learns_from_the_forecast_too():
    rng = np.random.default_rng(0)
    prior = lopsided(rng.normal(size=(9, SPACE.size)), space=SPACE)
    data = Observations(rng.normal(0, 2, 6), ENTRIES, 0.7)
    kalman, hybrid = (
        kind(radius=3, inflation="local").analyse(prior, data).memory["inflation_by_column"]
        for kind in (LETKF, LKNETF)
    )
    np.testing.assert_allclose(hybrid, kalman, rtol=1e-12)


@pytest.mark.parametrize("tilt", [0, 1e-9], ids=["flat", "tilted"])
def test_a_cell_without_a_height_learns_nothing(tilt):
    present = np.array([[1, 1, 1, 1], [1, 0, 1, 0]], bool)
    space = Columns(Grid(4), np.add.outer([0, 2], tilt * np.arange(4)), present=present)
    members = np.random.default_rng(0).normal(size=(5, 6))
    posterior = LETKF(radius=9, vertical_radius=9, inflation="local").analyse(
        lopsided(members, space=space), Observations(np.full(6, 5), None, 1)
    )
    np.testing.assert_array_equal(posterior.memory["inflation_by_level"] != FIRST, present.ravel())


def test_the_factor_has_a_ceiling():
    members = np.random.default_rng(0).normal(size=(5, 4))
    posterior = LETKF(radius=9, inflation="local").analyse(
        lopsided(members, space=Grid(4)), Observations(np.full(4, 1e4), None, 1)
    )
    assert posterior.diagnostics["inflation"] == pytest.approx(np.sqrt(MOST))


@pytest.mark.parametrize("kind", [ETKF, EnKF])
def test_other_filters_refuse_it(kind):
    with pytest.raises(InputError, match="inflation"):
        kind(inflation="local")
