"""What every filter must do, the awkward inputs above all."""

import warnings

import numpy as np
import pytest

from pardas import (
    ETKF,
    ETKFIS,
    LETKF,
    LKNETF,
    SIR,
    SIS,
    AdaptiveEnKFSIS,
    DEnKF,
    EnKF,
    EnKFSIS,
    Ensemble,
    FilterWarning,
    Grid,
    IEnKS,
    NudgingSIS,
    Observations,
)
from textbook import alone, lopsided

KALMAN = [EnKF(), ETKF(), ETKF(rotate=True, inflation=1.1), DEnKF(), LETKF(radius=2.5)]
FILTERS = [*KALMAN, SIS(), SIR(), EnKFSIS(), EnKFSIS(kernel="gaussian"), NudgingSIS()]
FILTERS += [ETKFIS(), ETKFIS(serial=True), AdaptiveEnKFSIS(), LKNETF(radius=2.5)]
FILTERS += [IEnKS(), IEnKS(radius=2.5, inflation=1.1, rotate=True)]
SPACE = Grid(5)

pytestmark = [pytest.mark.mpi, pytest.mark.parametrize("count", [2, 14], ids=["p<N", "p>N"])]
every_filter = pytest.mark.parametrize("filter", FILTERS, ids=lambda f: type(f).__name__)


@pytest.fixture
def members():
    return np.random.default_rng(0).integers(-64, 64, (11, 5)) / 32


def observe(count, shift=0.0):
    return Observations(np.linspace(0, 1, count) + shift, np.arange(count) % 4, 2.0)


def assert_same(first, second, tolerance=1e-10, shift=0.0):
    np.testing.assert_allclose(first.to_array() - shift, second.to_array(), rtol=0, atol=tolerance)
    np.testing.assert_allclose(first.weights, second.weights, rtol=0, atol=tolerance)
    expected = pytest.approx(second.diagnostics["log_likelihood"], abs=10 * tolerance)
    assert first.diagnostics["log_likelihood"] == expected


@every_filter
@pytest.mark.parametrize("size", [2, 11])
@pytest.mark.filterwarnings("ignore::pardas.FilterWarning")
def test_any_slicing_gives_the_one_rank_answer(filter, members, count, size):
    members, weights = members[:size], np.linspace(1, 2, size)
    expected = filter.analyse(alone(members, weights, SPACE), observe(count), seed=4)
    for prior in (lopsided(members, weights, SPACE), Ensemble.from_array(members, weights, SPACE)):
        posterior = filter.analyse(prior, observe(count), seed=4)
        assert_same(posterior, expected)
        assert_same(filter.renew(posterior, 1), filter.renew(expected, 1))
        np.testing.assert_array_equal(prior.to_array(), members)
        assert not np.shares_memory(prior.local, posterior.local)


@every_filter
def test_missing_values_are_left_out(filter, members, count):
    data, prior = observe(count), lopsided(members, space=SPACE)
    values, entries = np.insert(data.values, 1, np.nan), np.insert(np.arange(count) % 4, 1, 4)
    with_gap = filter.analyse(prior, Observations(values, entries, 2.0))
    assert_same(with_gap, filter.analyse(prior, data), tolerance=0)


@every_filter
def test_with_all_values_missing_the_analysis_is_the_forecast(filter, members, count):
    prior = lopsided(members, np.arange(1.0, 12), SPACE)
    posterior = filter.analyse(prior, observe(count, shift=np.nan))
    assert_same(posterior, prior.noting(log_likelihood=0), tolerance=0)


@every_filter
def test_a_large_mean_gives_the_centred_answer(filter, members, count):
    far = filter.analyse(lopsided(members + 1e8, space=SPACE), observe(count, shift=1e8))
    near = filter.analyse(lopsided(members, space=SPACE), observe(count))
    assert_same(far, near, tolerance=2e-7, shift=1e8)


@every_filter
@pytest.mark.parametrize("form", ["float32", "int64", "fortran", "read-only"])
def test_any_array_form_gives_the_float64_answer(filter, members, count, form):
    prior = lopsided(members * 32, space=SPACE)
    data = Observations(np.zeros(count), np.arange(count) % 4, 100)
    given = prior.local.astype(form) if form[-1].isdigit() else prior.local.copy("F")
    if form == "read-only":
        given = prior.local.copy()
        given.flags.writeable = False
    posterior = filter.analyse(Ensemble.from_local(given, space=SPACE), data, overwrite=True)
    assert_same(posterior, filter.analyse(prior, data), tolerance=0)
    np.testing.assert_array_equal(given, prior.local)


@every_filter
@pytest.mark.parametrize("flat", [[1], [0, 1, 2, 3, 4]], ids=["one entry", "all entries"])
def test_entries_without_spread_stay_as_they_are(filter, members, count, flat):
    members[:, flat] = 0.1
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        posterior = filter.analyse(lopsided(members, np.arange(1.0, 12), SPACE), observe(count))
    assert ["no spread" in str(warning.message) for warning in caught] == [True]
    assert np.isfinite(posterior.to_array()).all() and np.isfinite(posterior.weights).all()
    assert (posterior.to_array()[:, flat] == 0.1).all()


@every_filter
def test_collapsed_weights_give_finite_output_and_a_warning(filter, members, count):
    with pytest.warns(FilterWarning, match="collapsed"):
        posterior = filter.analyse(lopsided(members, np.eye(11)[7], SPACE), observe(count))
    assert np.isfinite([posterior.mean(), posterior.spread()]).all()
    assert np.isfinite(posterior.diagnostics["log_likelihood"])


@every_filter
def test_copies_of_members_give_the_same_finite_answer_on_any_ranks(filter, members, count):
    copies = members[[0] * 6 + [1] * 4 + [2]]
    posterior = filter.analyse(lopsided(copies, space=SPACE), observe(count))
    assert np.isfinite(posterior.weights).all()
    assert_same(posterior, filter.analyse(alone(copies, space=SPACE), observe(count)))
