"""Importance sampling from the ETKF's analysis, in coordinates where the forecast is N(0, I)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pardas.arrays import Array
from pardas.ensemble.ensemble import Ensemble
from pardas.errors import RunError
from pardas.filters.kalman.etkf import ETKF
from pardas.observations.observations import Observations
from pardas.parallel.partition import Partition
from pardas.parallel.random import MemberRandom, derive
from pardas.parallel.team import Team

MOST_ROUNDS = 8
ENOUGH = 0.9  # the ESS that ends the rounds, as a share of one round's particles
LEAST_ESS, LEAST_ESS_PER_DIMENSION = 50, 5  # what tempering keeps

# log p(data | u) of all particles, from each rank's own.
LogLikelihood = Callable[[Array, Partition], Array]


@dataclass(frozen=True)
class Fit:
    """The posterior as `mean + z @ root` for standard normal z, and how it was found."""

    mean: Array
    root: Array
    log_likelihood: float
    ess: float
    tempering: float = 1.0


def etkf_proposal(
    members: Ensemble, predicted: Ensemble, values: Array, solver: str
) -> tuple[Array, Array]:
    """The ETKF's mean and root for the coordinates, given whitened predictions and values."""
    team, rank = members.team, members.width
    both = members.with_local(np.hstack([members.local, predicted.local]))
    data = Observations(values, rank + np.arange(len(values)), 1.0)
    analysis = ETKF(solver=solver)._update(both, data, 0, overwrite=True)
    mean, anomalies = members.with_local(analysis.local[:, :rank]).centred()
    # Stacked triangles keep the small spreads that a sum of squares would round away.
    triangle = np.linalg.qr(members.weighting.scale[members.rows, None] * anomalies, mode="r")
    heights = Partition.of(min(count, rank) for count in members.partition.counts)
    return mean, symmetric(team.concatenate(np.asarray(triangle), heights))


def symmetric(root: Array) -> Array:
    """The symmetric matrix with the same rootᵀ root."""
    _, spreads, axes = np.linalg.svd(root, full_matrices=False)
    return np.asarray((axes.T * spreads) @ axes)


def sample(
    log_likelihood: LogLikelihood, mean: Array, root: Array, particles: int, team: Team, seed: int
) -> Fit:
    """Weigh draws from the proposal, and add rounds of draws until the ESS is enough.

    The second round draws from the forecast, which covers any mode that the ETKF missed, and the
    later ones from the latest fit. All rounds are weighed as one sample from the mixture of their
    proposals (Cornuet and others 2012).
    """
    rank, pool = len(mean), _Pool(log_likelihood, particles, team)
    floor = min(particles / 4, max(LEAST_ESS, LEAST_ESS_PER_DIMENSION * rank))
    for turn in range(MOST_ROUNDS):
        if turn == 1:
            mean, root = np.zeros(rank), np.eye(rank)
        log_weights = pool.add(mean, root, derive(seed, turn))
        if team.any(log_weights.max() == -np.inf):
            continue
        weights, log_sum = normalised(log_weights)
        ess, power = effective_size(weights), _tempering(log_weights, floor)
        if power < 1:
            weights, _ = normalised(power * log_weights)
        mean, root = pool.moments(weights)
        if team.any(ess >= ENOUGH * particles):
            break
    if team.any(log_weights.max() == -np.inf):
        raise RunError("the data have likelihood zero for every particle")
    # Noise in a covariance shrinks its volume, cycle after cycle. Even weights have none.
    root = root * (1 + rank * (1 / effective_size(weights) - 1 / len(weights)))
    return Fit(mean, symmetric(root), log_sum - math.log(particles + particles % 2), ess, power)


class _Pool:
    """The particles of all rounds. Each rank holds its share of the points of every round."""

    def __init__(self, log_likelihood: LogLikelihood, particles: int, team: Team) -> None:
        self._log_likelihood, self._team = log_likelihood, team
        self._pairs = team.split(-(-particles // 2))
        self._partition = Partition.of(2 * count for count in self._pairs.counts)
        self._proposals: list[Callable[[Array], Array]] = []
        self._points: list[Array] = []
        self._log_targets: list[Array] = []
        self._log_mixtures: list[Array] = []

    def add(self, mean: Array, root: Array, seed: int) -> Array:
        """Draw a round. The result is the log-weights of all rounds and all ranks."""
        team, partition = self._team, self._partition
        self._frame = mean, root, np.linalg.inv(root)
        inverse, log_volume = self._frame[2], np.linalg.slogdet(root).logabsdet

        def proposal(points: Array) -> Array:
            return np.asarray(-_squares((points - mean) @ inverse) / 2 - log_volume)

        for earlier, log_mixture in zip(self._points, self._log_mixtures, strict=True):
            np.logaddexp(log_mixture, proposal(earlier), out=log_mixture)
        points = mean + _matched_draws(seed, self._pairs, len(mean), team) @ root
        self._proposals.append(proposal)
        self._points.append(points)
        self._log_mixtures.append(np.logaddexp.reduce([each(points) for each in self._proposals]))
        mine = self._log_likelihood(points, partition)[partition[team.rank]]
        self._log_targets.append(mine - _squares(points) / 2)
        log_weights = np.transpose(self._log_targets) - np.transpose(self._log_mixtures)
        return team.concatenate(log_weights, partition).reshape(-1)

    def moments(self, weights: Array) -> tuple[Array, Array]:
        """The weighted mean and a root of the covariance."""
        team = self._team
        mine = weights.reshape(-1, len(self._points))[self._partition[team.rank]].T.reshape(-1)
        # In the last proposal's own coordinates, very small spreads survive being squared.
        mean, root, inverse = self._frame
        draws = (np.vstack(self._points) - mean) @ inverse
        shift = team.sum(mine @ draws)
        draws -= shift
        draws *= np.sqrt(mine)[:, None]
        variances, axes = np.linalg.eigh(team.sum(draws.T @ draws))
        spreads = np.sqrt(np.maximum(variances, 1e-12))
        return mean + shift @ root, (axes * spreads) @ axes.T @ root


def _matched_draws(seed: int, pairs: Partition, width: int, team: Team) -> Array:
    """This rank's pairs ±z. Over all ranks, their mean is exactly 0 and their covariance I."""
    half = MemberRandom(seed, pairs[team.rank]).normal(width)
    half = half @ np.linalg.inv(np.linalg.cholesky(team.sum(half.T @ half) / pairs.total)).T
    return np.vstack([half, -half])


def _tempering(log_weights: Array, least_ess: float) -> float:
    """The largest power up to 1 that keeps that ESS, or half of the possible particles."""
    possible = log_weights[log_weights > -np.inf]
    possible = possible - possible.max()
    least_ess = min(least_ess, len(possible) / 2)

    def surplus(log_power: float) -> float:
        return effective_size(np.exp(math.exp(log_power) * possible)) - least_ess

    if surplus(0) >= 0:
        return 1.0
    from scipy.optimize import brentq

    return math.exp(brentq(surplus, -math.log(-100 * possible.min()), 0, xtol=1e-13))


def normalised(log_weights: Array) -> tuple[Array, float]:
    """Weights that sum to 1, and the logarithm of what they summed to."""
    peak = log_weights.max()
    weights = np.exp(log_weights - peak)
    total = weights.sum()
    return weights / total, float(peak) + math.log(total)


def effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _squares(rows: Array) -> Array:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
