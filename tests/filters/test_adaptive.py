import warnings

import double_well
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import pardas
import pardas.fields
from pardas import SIS, AdaptiveEnKFSIS, Observations
from pardas.cli import main
from pardas.density.thinning import matched
from pardas.ensemble.principal import principal_components
from textbook import alone, kalman, lopsided, weighted_moments

FILTER = AdaptiveEnKFSIS()


def quantiles(distribution, size=100):
    return distribution.ppf((np.arange(size) + 0.5) / size)[:, None]


def two_modes(rng, size=100):
    return rng.normal(rng.choice([-1.5, 1.5], size), 0.2)


def square(block):
    return block[:, :1] ** 2


@pytest.mark.mpi
@pytest.mark.parametrize("width", [3, 20])
def test_principal_components_are_those_of_the_weighted_covariance(width):
    rng = np.random.default_rng(0)
    members, weights = rng.normal(size=(9, width)), rng.random(9)
    ensemble = lopsided(members, weights)
    variances, scores = principal_components(ensemble.with_local(ensemble.centred()[1]))
    expected = np.linalg.eigvalsh(weighted_moments(members, weights)[1])[::-1][: min(8, width)]
    np.testing.assert_allclose(variances, expected)
    covariance = weighted_moments(ensemble.with_local(scores).to_array(), weights)[1]
    np.testing.assert_allclose(covariance, np.diag(expected), atol=1e-12)


@pytest.mark.parametrize(
    ("prior", "data", "choice"),
    [
        (stats.norm(), Observations([0.5], None, 1), "kalman"),
        (stats.norm(), Observations([9], None, 1), "rescue"),
        (stats.gamma(2), Observations([0.3], None, 0.5), "sis"),
        (stats.uniform(), Observations([1.1], None, 0.2), "sis"),
        (stats.gamma(2), Observations([1.5], None, 0.01), "enkf-sis"),
        (stats.gamma(2), Observations([5.5], None, 0.35), "enkf-sis"),
        (stats.norm(0.5), Observations([2], square, 0.02), "enkf-sis"),
        (stats.norm(), Observations([8], None, 0.5, likelihood="student-t"), "enkf-sis"),
    ],
)
def test_the_posterior_and_the_likelihood_are_those_of_quadrature(prior, data, choice):
    posterior = FILTER.analyse(alone(quantiles(prior)), data)
    assert posterior.diagnostics["choice"] == choice
    mesh = np.linspace(-12, 12, 100_001)
    exact = SIS().analyse(alone(mesh[:, None], prior.pdf(mesh)), data)
    assert abs(posterior.mean() - exact.mean()) < 0.2 * exact.spread()
    if choice != "rescue":  # which widens on purpose
        assert posterior.spread() == pytest.approx(exact.spread(), rel=0.15)
    expected = pytest.approx(exact.diagnostics["log_likelihood"], abs=0.3)
    assert posterior.diagnostics["log_likelihood"] == expected


@pytest.mark.mpi
@pytest.mark.parametrize("width", [4, 150])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "data",
    [
        Observations([0.6], [0], 1),
        Observations([1.4], [0], 0.02),
        Observations([30], [2], 1),
        Observations([2], square, 0.01),
        Observations([1, 0], [0, 2], 0.1, likelihood="laplace"),
    ],
    ids=["vague", "precise", "far", "square", "laplace"],
)
def test_any_slicing_gives_the_one_rank_answer(data, weighted, width):
    rng = np.random.default_rng(0)
    members, weights = rng.normal(size=(60, width)), rng.uniform(1, 2, 60) if weighted else None
    members[:, 0] = two_modes(rng, 60)
    members[:, 1] = 0.2 * members[:, 1] + members[:, 2] ** 2
    members[10:14] = members[9]
    found, expected = (FILTER.analyse(deal(members, weights), data) for deal in (lopsided, alone))
    for one, other in (found, expected), (FILTER.renew(found, 1), FILTER.renew(expected, 1)):
        np.testing.assert_allclose(one.to_array(), other.to_array(), atol=1e-7)
        np.testing.assert_allclose(one.weights, other.weights, atol=1e-12)


@pytest.mark.parametrize("operator", [[0], square], ids=["index", "function"])
@pytest.mark.parametrize("error_std", [0.02, 1])
def test_units_and_idle_entries_change_nothing(operator, error_std):
    rng, data = np.random.default_rng(0), Observations([1.6], operator, error_std)
    x, idle = two_modes(rng)[:, None], rng.normal(size=(100, 3))
    expected = FILTER.analyse(alone(x), data)
    for units in ([1, 1, 1], [1e-6, 1, 1e6]):
        found = FILTER.analyse(alone(np.hstack([x, idle * units])), data)
        np.testing.assert_allclose(found.local[:, :1], expected.local, atol=1e-8)
        np.testing.assert_allclose(found.weights, expected.weights)


def test_an_entry_that_curves_with_the_observed_one_follows_the_curve():
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    prior = alone(np.c_[x, rng.normal(x**2, 0.1)])
    assert abs(FILTER.analyse(prior, Observations([0], [0], 0.1)).mean()[1]) < 0.15  # Kalman: 1


def test_gaussian_directions_do_not_hide_two_modes():
    rng = np.random.default_rng(0)
    prior = alone(np.c_[two_modes(rng), rng.normal(size=(100, 4))])
    posterior = FILTER.analyse(prior, Observations(np.zeros(5), None, 1.2))
    assert posterior.weights @ (abs(posterior.local[:, 0]) < 0.75) < 0.05


def test_one_member_near_the_data_leaves_a_spread_in_every_entry():
    rng = np.random.default_rng(0)
    members = np.c_[two_modes(rng), rng.normal(size=100)]
    data = Observations([members[0, 0]], [0], 1e-5)
    np.testing.assert_allclose(FILTER.analyse(alone(members), data).spread(), [1e-5, 1], rtol=0.2)


def test_a_likelihood_may_be_nan_where_no_member_is():
    def poisson(values, predicted, std):
        return values * np.log(predicted) - predicted

    data = Observations([20], None, 4, likelihood=poisson)
    posterior = FILTER.analyse(alone(quantiles(stats.gamma(4, scale=5), 15)), data)
    assert posterior.mean() == pytest.approx(24 / 1.2, rel=0.05)  # the conjugate posterior


def test_resampling_keeps_the_moments_and_the_gap_between_modes_and_parts_every_copy():
    rng = np.random.default_rng(0)
    members = np.c_[two_modes(rng, 200), rng.normal(size=200) * 1e4, np.ones(200)]
    weights = rng.exponential(size=200)
    renewed = FILTER.renew(alone(members, weights), seed=0).local
    for found, expected in zip(
        weighted_moments(renewed), weighted_moments(members, weights), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)
    assert len(np.unique(renewed[:, 1])) == 200 and abs(renewed[:, 0]).min() > 0.6


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(1, 4), st.integers(0, 99))
def test_matched_points_have_the_moments(rank, seed):
    rng = np.random.default_rng(seed)
    mean, covariance = weighted_moments(rng.normal(size=(9, rank)))
    found = weighted_moments(matched(rng.gamma(1, size=(12, rank)), mean, covariance))
    np.testing.assert_allclose(found[0], mean, atol=1e-10)
    np.testing.assert_allclose(found[1], covariance, atol=1e-10)


def test_with_many_observations_the_mean_is_kalmans():
    members = np.random.default_rng(0).gamma(1, size=(30, 200))
    posterior = FILTER.analyse(lopsided(members), Observations(np.ones(200), error_std=1))
    expected = kalman(*weighted_moments(members), np.ones(200), np.eye(200), np.eye(200))[0]
    np.testing.assert_allclose(posterior.mean(), expected, atol=1e-10)


@pytest.mark.parametrize("size", [5, 100])
def test_a_scout_leaves_the_mean_and_is_followed_if_the_next_data_agree(size):
    series = [(t, Observations([20.0], error_std=1)) for t in (1, 2)]
    start = alone(quantiles(stats.norm(scale=0.3), size))
    first, second = pardas.assimilate(pardas.RandomWalk(noise_std=0), start, series, FILTER)
    assert first.ensemble.diagnostics["choice"] == "rescue"
    assert first.mean == pytest.approx(20 / (1 + start.spread() ** -2))
    assert second.mean > 17


def test_analyse_alone_beats_sis_on_the_double_well():
    exact, model = double_well.exact_means(0.5), pardas.DoubleWell(noise_std=0.5)

    def error(filter, seed):
        ensemble, means = alone(np.random.default_rng(seed).normal(1, 0.1**0.5, (100, 1))), []
        for time, data in double_well.SERIES:
            block = model.advance(ensemble.local.copy(), 0, 1, ensemble.random(seed, time))
            posterior = filter.analyse(alone(block), data, seed=10 * seed + time)
            means.append(posterior.mean()[0])
            ensemble = posterior.resample(seed)
        return np.sqrt(np.mean((means - exact) ** 2))

    hybrid, sis = (np.mean([error(f, seed) for seed in range(20)]) for f in (FILTER, SIS()))
    assert hybrid < 0.9 * sis


@pytest.mark.parametrize("filter", [pardas.EnKFSIS(), pardas.NudgingSIS()], ids=["enkf", "nudging"])
@pytest.mark.parametrize("value", [1.0, 6.0])
@pytest.mark.filterwarnings("ignore:no forecast member")
def test_the_published_filters_give_the_likelihood_of_the_forecast(filter, value):
    series, model = [(1, Observations([value], None, 0.5))], pardas.RandomWalk(noise_std=0)
    (cycle,) = pardas.assimilate(model, alone(quantiles(stats.norm(), 400)), series, filter)
    assert cycle.log_likelihood == pytest.approx(stats.norm.logpdf(value, 0, 1.25**0.5), abs=0.03)


def test_the_published_filter_warns_of_mixed_units_alone():
    members, data = np.random.default_rng(0).normal(size=(30, 20)), Observations([0], [0], 1)
    mixed = alone(members * np.repeat([1, 100], 10))
    with pytest.warns(pardas.FilterWarning, match='norm = "scaled"'):
        pardas.EnKFSIS().analyse(mixed, data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pardas.EnKFSIS(norm=pardas.fields.ScaledNorm()).analyse(mixed, data)
        pardas.EnKFSIS().analyse(alone(members * np.logspace(0, 3, 20)), data)


@pytest.mark.long
def test_it_tracks_a_model_without_noise_and_records_its_choices(tmp_path):
    settings = ["filter.name=adaptive-enkf-sis", "ensemble.size=100", "twin.cycles=250"]
    assert main(["run", "lorenz63", "-o", str(tmp_path), *(f"--set={s}" for s in settings)]) == 0
    results = xr.load_dataset(tmp_path / "results.h5")
    assert results.rmse[64:].mean() < 0.56  # the published score of a tuned EnKF
    words = np.array(results.choice.flag_meanings.split())[results.choice.astype(int)]
    np.testing.assert_allclose(results.ess[words == "kalman"], 100)
    assert (words == "sis").any() and (results.ess[words == "sis"] < 100).all()
