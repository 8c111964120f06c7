"""Dense, serial formulas to test against, and ways to deal members out to ranks."""

import numpy as np
from mpi4py import MPI
from scipy.stats import multivariate_normal

import pardas


def weighted_moments(members, weights=None):
    covariance = np.atleast_2d(np.cov(members.T, aweights=weights))
    return np.average(members, axis=0, weights=weights), covariance


def kalman(mean, covariance, values, matrix, errors):
    """The analysis mean, covariance and gain, and the log-likelihood."""
    innovation = matrix @ covariance @ matrix.T + errors
    gain = np.linalg.solve(innovation, matrix @ covariance).T
    log_likelihood = multivariate_normal.logpdf(values, matrix @ mean, innovation)
    analysis = mean + gain @ (values - matrix @ mean)
    return analysis, covariance - gain @ matrix @ covariance, gain, log_likelihood


def lopsided(members, weights=None, space=None):
    """The last rank holds most members; on three ranks, the middle one holds none."""
    comm = MPI.COMM_WORLD
    edges = [0, *[len(members) // 4] * (comm.size - 1), len(members)]
    mine = slice(edges[comm.rank], edges[comm.rank + 1])
    own = None if weights is None else weights[mine]
    return pardas.Ensemble.from_local(members[mine].copy(), own, space)


def alone(members, weights=None, space=None):
    """The whole ensemble on each rank by itself."""
    return pardas.Ensemble.from_array(members, weights, space, comm=MPI.COMM_SELF)


def linear_problem(members, width, count, seed=0):
    """Members, unequal weights, values, H and a correlated R."""
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(count, count))
    return (
        rng.normal(size=(members, width)) * rng.uniform(0.5, 2, width) + 3,
        rng.uniform(0.1, 1, members),
        rng.normal(size=count),
        rng.normal(size=(count, width)) / np.sqrt(width),
        root @ root.T / count + 0.5 * np.eye(count),
    )


def gaspari_cohn(distance, radius):
    z = np.maximum(2 * distance / radius, 1e-30)
    near = np.polyval([-1 / 4, 1 / 2, 5 / 8, -5 / 3, 0, 1], z)
    far = np.polyval([1 / 12, -1 / 2, 5 / 8, 5 / 3, -5, 4], z) - 2 / (3 * z)
    return np.select([z <= 1, z < 2], [near, np.maximum(far, 0)])


def flat_distances(first, second, periods=np.inf):
    gaps = np.abs(first[:, None] - second) % periods
    return np.linalg.norm(np.minimum(gaps, periods - gaps), axis=2)


def letkf_matrices(members, data, tapers):
    """The textbook LETKF's (N, N) weights on the anomalies, for each row of the tapers."""
    size, predicted = len(members), data.operator(members)
    observed = predicted - predicted.mean(axis=0)
    for taper in tapers:
        weighted = observed * taper / data.errors.std**2
        values, vectors = np.linalg.eigh((size - 1) * np.eye(size) + weighted @ observed.T)
        mean = vectors / values @ vectors.T @ weighted @ (data.values - predicted.mean(axis=0))
        yield vectors * np.sqrt((size - 1) / values) @ vectors.T + mean


def transformed(members, matrices):
    mean = members.mean(axis=0)
    return mean + np.einsum("ikj,ji->ki", np.array(list(matrices)), members - mean)


def eigh_loop(members, data, tapers):
    """The textbook LETKF, with (n, p) tapers."""
    return transformed(members, letkf_matrices(members, data, tapers))
