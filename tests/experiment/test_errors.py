"""Relative errors and counts, against SciPy and quadrature."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pardas
from pardas.cycle.verification import verify

pytestmark = pytest.mark.mpi

COUNTS = {
    "poisson": ({}, lambda mean: stats.poisson(mean)),
    "negative-binomial": ({"dispersion": 4}, lambda mean: stats.nbinom(4, 4 / (4 + mean))),
}
GAMMA = stats.gamma(5, scale=1.2)
RATES = GAMMA.ppf((np.arange(4000) + 0.5) / 4000)[:, None]


def run(values, **keys):
    data = pd.DataFrame({"time": [0, 1, 2], **values})
    tables = {"model": {"name": "random-walk", "size": data.shape[1] - 1}, "filter": "sis"}
    tables |= {
        "ensemble": {"size": 50, "mean": 3, "std": 9},
        "observations": {"file": data, **keys},
    }
    with warnings.catch_warnings(action="ignore"):
        return pardas.run_experiment(tables, quiet=True)


def test_an_error_is_the_larger_of_its_share_and_the_floor():
    found = run({"a": [-20, 0, 4], "b": [1, 2, 3]}, error_std=["15%", 0.7], error_floor=0.1)
    assert_allclose(found.observation_error_std, [[3, 0.7], [0.1, 0.7], [0.6, 0.7]])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"error_std": "15%"}, "line 3.*error_floor"),
        ({"error_std": "15"}, 'a share such as "15%"'),
        ({"likelihood": "poisson"}, "line 4: 2.5 is no count"),
        ({"likelihood": "poisson", "superob": True}, "superob: is not for counts"),
        ({"likelihood": "negative-binomial"}, "dispersion goes with"),
    ],
)
def test_errors_that_cannot_be_are_refused(keys, message):
    with pytest.raises(pardas.InputError, match=message):
        run({"a": [3, 0, 2.5]}, **keys)


@pytest.mark.parametrize("name", COUNTS)
@pytest.mark.parametrize("count", [0, 11])
def test_counts_match_quadrature(name, count):
    keys, exact = COUNTS[name]
    data = pardas.Observations([count], likelihood=name, **keys)
    evidence, first = (
        integrate.quad(lambda x, k=k: x**k * GAMMA.pdf(x) * exact(x).pmf(count), 0, 60)[0]
        for k in (0, 1)
    )
    posterior = pardas.SIS().analyse(pardas.Ensemble(RATES), data)
    assert_allclose(posterior.mean(), first / evidence, rtol=2e-3)
    assert_allclose(posterior.diagnostics["log_likelihood"], np.log(evidence), atol=5e-3)


@pytest.mark.parametrize("count", [0, 11])
def test_a_kalman_filter_finds_the_conjugate_mean_of_a_count(count):
    with pytest.warns(pardas.FilterWarning, match="for Gaussian"):
        data = pardas.Observations([count], likelihood="poisson")
        posterior = pardas.ETKF().analyse(pardas.Ensemble(RATES), data)
    assert_allclose(posterior.mean(), (5 + count) / (1 + 1 / 1.2), rtol=2e-3)


@pytest.mark.parametrize(
    ("keys", "draw"),
    [
        ({"likelihood": "poisson"}, lambda mean, rng: rng.poisson(mean)),
        (
            {"likelihood": "negative-binomial", "dispersion": 0.5},
            lambda mean, rng: rng.negative_binomial(0.5, 0.5 / (0.5 + mean)),
        ),
        (
            {"likelihood": "student-t", "degrees_of_freedom": 2.5, "error_std": 1},
            lambda mean, rng: mean + rng.standard_t(2.5, len(mean)) * np.sqrt(0.2),
        ),
        (
            {"likelihood": "laplace", "error_std": 0.2},
            lambda mean, rng: rng.laplace(mean, 0.2 / np.sqrt(2)),
        ),
    ],
)
def test_sound_forecasts_have_even_ranks_and_normal_scores(keys, draw):
    rng, forecast = np.random.default_rng(0), pardas.Ensemble(RATES[50::100] / 10)
    values = draw(GAMMA.rvs(1000, random_state=rng) / 10, rng)
    data = pardas.Observations(values, np.zeros(1000, int), **keys).for_forecast(forecast)
    scores = verify(forecast, data, 1000, seed=0)
    normal, ranks = scores["observation_score"], scores["observation_rank"]
    assert_allclose([normal.mean(), normal.std()], [0, 1], atol=0.1)
    assert_allclose([ranks.mean(), ranks.std()], [0.5, np.sqrt(1 / 12)], atol=0.03)


def test_a_users_likelihood_is_not_scored_by_its_error_std():
    def flat(values, predicted, error_std):
        return 0 * predicted

    found = run({"a": [3, 0, 4]}, likelihood=flat, error_std=1)
    assert np.isnan([found.observation_score, found.observation_rank]).all()
