"""The LKNETF, against its formulas in dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import pardas
from pardas.observations.tapers import gaspari_cohn

pytestmark = pytest.mark.mpi

WIDTH, RADIUS, STD = 14, 3.5, 0.4
SEEN = np.array([0, 1, 3, 4, 4, 7])
VALUES = np.array([3.0, 1, 0, 2, 4, 2])
LIKELIHOODS = {
    "gaussian": lambda mean: stats.norm.logpdf(VALUES, mean, STD),
    "laplace": lambda mean: stats.laplace.logpdf(VALUES, mean, STD / np.sqrt(2)),
    "poisson": lambda mean: stats.poisson.logpmf(VALUES, mean),
}


def observe(members):
    return np.exp(members[:, SEEN] / 2)


def root(matrix, power):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-300) ** power @ vectors.T


def effective(power, log):
    return 1 / np.sum(special.softmax(power * log) ** 2)


def dense(members, log_density, variance):
    size, log, first = len(members), log_density(observe(members)), members.copy()
    tapers = gaspari_cohn(np.abs(np.arange(WIDTH)[:, None] - SEEN) / RADIUS)
    shares = np.empty(WIDTH)
    for point, taper in enumerate(tapers):
        whole = log @ taper
        power = 1 - 0.95 * max(0, 1 - effective(1, whole) / size)
        if effective(power, whole) < size / 2:
            power = optimize.brentq(lambda p, of: effective(p, of) - size / 2, 0, power, (whole,))
        shares[point], weights = 1 - power, special.softmax(power * whole)
        spread = root(np.diag(weights) - np.outer(weights, weights), 0.5)
        column = members[:, point] - weights @ members[:, point]
        first[:, point] += np.sqrt(size) * spread @ column - column
    predicted, result = observe(first), first.copy()
    for point, taper in enumerate(tapers):
        scale = np.sqrt(taper * shares[point] / variance)
        anomalies = (predicted - predicted.mean(axis=0)) * scale
        system = (size - 1) * np.eye(size) + anomalies @ anomalies.T
        shift = np.linalg.solve(system, anomalies @ (scale * (VALUES - predicted.mean(axis=0))))
        transform = shift[:, None] + np.sqrt(size - 1) * root(system, -0.5)
        mean = first[:, point].mean()
        result[:, point] = mean + (first[:, point] - mean) @ transform
    return result


@pytest.mark.parametrize("name", LIKELIHOODS)
@pytest.mark.parametrize("size", [2, 11])
def test_it_is_the_dense_formula(name, size):
    members = np.random.default_rng(size).normal(1, 1, (size, WIDTH))
    std = None if name == "poisson" else STD
    data = pardas.Observations(VALUES, observe, std, coordinates=SEEN, likelihood=name)
    prior = pardas.Ensemble(members, space=pardas.Grid(WIDTH))
    found = pardas.LKNETF(radius=RADIUS, rotate=False).analyse(prior, data).to_array()
    variance = observe(members).mean(axis=0) if std is None else std**2
    assert_allclose(found, dense(members, LIKELIHOODS[name], variance), atol=1e-7)
    np.testing.assert_array_equal(found[:, 11:], members[:, 11:])


def test_a_likelihood_of_all_values_together_cannot_be_localized():
    def joint(values, predicted, error_std):
        return -((values - predicted) ** 2).sum(axis=1)

    prior = pardas.Ensemble(np.eye(4), space=pardas.Grid(4))
    with pytest.raises(pardas.InputError, match="a log-density for each value"):
        pardas.LKNETF(radius=2).analyse(
            prior, pardas.Observations([1, 0], [0, 1], 1, likelihood=joint)
        )


@pytest.mark.parametrize("kind", [pardas.LETKF, pardas.LKNETF])
def test_inflation_leaves_an_unplaced_number_within_its_first_spread(kind):
    space = {"field": pardas.Grid(8), "idle": pardas.Grid(1)}
    start = pardas.Ensemble(np.random.default_rng(0).normal(size=(20, 9)), space=space)
    series = [(time, pardas.Observations([0.0], [0], 1)) for time in range(30)]
    filter = kind(radius=3, inflation=1.2)
    cycles = pardas.assimilate(lambda state, t0, t1, rng: state, start, series, filter)
    spreads = np.array([cycle.spread[-1] for cycle in cycles]) / start.spread()[-1]
    assert 0.9 < spreads[-1] <= spreads.max() <= 1 + 1e-9
