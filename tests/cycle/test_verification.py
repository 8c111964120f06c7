import numpy as np
import pytest
from scipy import sparse, stats

import pardas
from pardas import Observations
from pardas.cycle.outliers import without_outliers
from pardas.cycle.verification import verify
from textbook import alone, linear_problem, lopsided, weighted_moments

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("equal", [True, False])
def test_scores_equal_their_definitions(equal):
    members, weights, values, matrix, _ = linear_problem(9, 4, 2)
    weights = np.full(9, 1 / 9) if equal else weights / weights.sum()
    found = verify(lopsided(members, weights), Observations(values, matrix, 1e-12), 5, seed=0)
    predicted = members @ matrix.T
    mean, covariance = weighted_moments(predicted, weights)
    pairs = np.einsum("i,j,ijp->p", weights, weights, np.abs(predicted[:, None] - predicted))
    expected = {
        "forecast_mean": mean,
        "forecast_spread": np.sqrt(covariance.diagonal()),
        "rank": weights @ (predicted < values),
        "crps": weights @ np.abs(predicted - values) - pairs / 2,
    }
    for name, value in expected.items():
        np.testing.assert_allclose(found[f"observation_{name}"], value, atol=1e-10)


def test_ranks_are_uniform_for_a_right_forecast_on_any_ranks():
    rng = np.random.default_rng(0)
    members, data = rng.normal(size=(200, 900)), Observations(rng.normal(0, 5**0.5, 900), None, 2)
    found, expected = (verify(deal(members), data, 300, seed=0) for deal in (lopsided, alone))
    assert stats.kstest(found["observation_rank"], "uniform").pvalue > 0.01
    np.testing.assert_array_equal(found["observation_cell"], np.arange(0, 900, 3))
    np.testing.assert_allclose(found["observation_crps"], expected["observation_crps"])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_rejecting_an_outlier_is_leaving_it_out(form):
    members, _, values, matrix, errors = linear_problem(9, 4, 3)
    values = members.mean(axis=0) @ matrix.T + [0.1, 90, -0.2]
    prior, data = lopsided(members), Observations(values, matrix, covariance=form(errors))
    found = pardas.ETKF().analyse(prior, without_outliers(prior, data, 4))
    values[1] = np.nan
    expected = pardas.ETKF().analyse(prior, Observations(values, matrix, covariance=errors))
    np.testing.assert_allclose(found.to_array(), expected.to_array())


def test_a_run_counts_what_it_rejects(workspace):
    workspace.write("data.csv", "time,level\n1,0.5\n2,400\n3,\n4,1.0\n")
    found = workspace.run("observations.reject_beyond=4")
    assert "2 used, 1 missing, 1 rejected" in workspace.out
    np.testing.assert_array_equal(found["observations_rejected"], [0, 1, 0, 0])
    np.testing.assert_array_equal(found["observation_value"][:, 0], [0.5, np.nan, np.nan, 1])
    np.testing.assert_array_equal(found["state_mean"][1], found["state_forecast_mean"][1])
    assert found["observation_forecast_mean"][3] == pytest.approx(found["state_forecast_mean"][3])
