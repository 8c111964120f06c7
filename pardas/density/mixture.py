"""A forecast density between the members themselves and a Gaussian, chosen by cross-validation.

Points have mean zero and unit covariance. Point k becomes a Gaussian with the centre √(1 − h²) uₖ
and a variance that averages h², so every bandwidth h keeps both moments. h = 1 is the EnKF's
Gaussian, and h → 0 is the density of SIS. Nothing here communicates.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.weights import Weights

BANDWIDTHS = (0.03, 0.06, 0.1, 0.15, 0.22, 0.32, 0.45, 0.6, 0.75)
GAUSSIAN_ODDS = 2.0  # in nats, against the luck of the best of several bandwidths
# The effective members, for each direction, that can stand for a distribution.
ENOUGH_MEMBERS = 8
MOST_SCORED = 512
LEAST_GAP = 1e-3  # so that copies have a kernel
# The next member is unlike all N with probability 1 / (N + 1). It then has one of these variances.
OUTSIDE_VARIANCES = np.array([4.0**power for power in range(1, 8)])

# The data's log-likelihood under Gaussians with these centres and variances, but for a constant.
Evidence = Callable[[Array, Array], Array]


def log_sum(log: Array) -> Array:
    """log Σ exp over the last axis."""
    peak = log.max(axis=-1)
    return np.asarray(peak + np.log(np.exp(log - peak[..., None]).sum(axis=-1)))


@dataclass(frozen=True)
class Mixture:
    weights: Weights
    centres: Array
    variances: Array
    bandwidth: float

    @classmethod
    def gaussian(cls, rank: int) -> Mixture:
        return cls(Weights.equal(1), np.zeros((1, rank)), np.ones(1), 1.0)

    @classmethod
    def around(cls, points: Array, weights: Weights, gaps: Array, bandwidth: float) -> Mixture:
        """Kernels are wider where the `gaps` between points are, as in a tail."""
        shares = gaps ** (1 - bandwidth**2)
        variances = bandwidth**2 * shares / (weights.values @ shares)
        return cls(weights, math.sqrt(1 - bandwidth**2) * points, variances, bandwidth)

    def log_joint(self, kernels: Indices, points: Array) -> Array:
        """The log-density of picking each kernel and then its point, but for the powers of 2π."""
        variances = self.variances[kernels]
        squares = np.sum((points - self.centres[kernels]) ** 2, axis=1) / variances
        return self.weights.log[kernels] - (squares + points.shape[1] * np.log(variances)) / 2


def cross_validated(
    points: Array, weights: Weights, data: Evidence, trusted: bool, axes: Array
) -> Mixture:
    """The mixture that best predicts each point from the others, and the data if `trusted`.

    The data see only a part of the density. If enough points lie there, the kernels are then
    widened as far as the posterior predicts those points better. Gaussian directions can hide the
    shape of another, so before all pass for Gaussian, each row of `axes` is tried alone.
    """
    (scored, own), rank = _scored(weights), points.shape[1]
    gaps, mixtures, densities = _candidates(points, weights)
    # Of the data, under each kernel.
    parts = [data(each.centres, each.variances) + each.weights.log for each in mixtures]
    evidences = np.array([log_sum(part) for part in parts])

    scores = own.ess * densities @ own.values
    scores[-1] += GAUSSIAN_ODDS
    if trusted:
        outside = data(np.zeros((len(OUTSIDE_VARIANCES), rank)), OUTSIDE_VARIANCES)
        scores += np.logaddexp(evidences, log_sum(outside) - math.log(len(outside) * own.ess))
    best = int(scores.argmax())

    near = Weights.from_log(own.log + data(points[scored], np.zeros(len(scored))))[0]
    if best < len(BANDWIDTHS) and near.ess >= ENOUGH_MEMBERS - 1e-9:
        scores = densities @ near.values - evidences
        for at, part in enumerate(parts[:-1]):  # a point's own kernel is left out here too
            share = np.minimum(np.exp(part[scored] - evidences[at]), 1 - 1e-9)
            scores[at] -= near.values @ (np.log1p(-share) - np.log1p(-weights.values[scored]))
        best += int(scores[best:-1].argmax())
    elif rank > 1 and len(axes) and near.ess >= ENOUGH_MEMBERS * rank / 2 - 1e-9:
        alone = np.array([_candidates(points @ axis[:, None], weights)[2] for axis in axes])
        scores = (own.ess * (alone - alone[:, -1:]) @ own.values).max(axis=0)
        scores[-1] = GAUSSIAN_ODDS + math.log(2 * len(axes))  # a second look, at several
        best = int(scores.argmax())
    if best == len(BANDWIDTHS):
        return mixtures[best]
    # More points than were scored bear narrower kernels.
    narrowing = (own.ess / weights.ess) ** (1 / (rank + 4))
    return Mixture.around(points, weights, gaps, BANDWIDTHS[best] * min(narrowing, 1))


def _candidates(points: Array, weights: Weights) -> tuple[Array, list[Mixture], Array]:
    """The gaps, the mixtures with the Gaussian last, and their log-densities at scored points."""
    from scipy.spatial import KDTree

    scored, own = _scored(weights)
    sample, rank = points[scored], points.shape[1]
    gaps = KDTree(sample).query(points, [math.isqrt(len(sample)) + 1])[0][:, 0] + LEAST_GAP
    mixtures = [Mixture.around(points, weights, gaps, bandwidth) for bandwidth in BANDWIDTHS]
    left_out = [_left_out(mixture, scored, sample, own) for mixture in mixtures]
    halves = -np.sum(sample**2, axis=1) / 2
    outside = log_sum(halves[:, None] / OUTSIDE_VARIANCES - rank * np.log(OUTSIDE_VARIANCES) / 2)
    outside -= math.log(len(OUTSIDE_VARIANCES) * own.ess)
    return gaps, [*mixtures, Mixture.gaussian(rank)], np.logaddexp([*left_out, halves], outside)


def _scored(weights: Weights) -> tuple[Indices, Weights]:
    """All points, or some evenly through the weights, with weights that stand for all."""
    if len(weights.values) <= MOST_SCORED:
        return np.arange(len(weights.values)), weights
    picks = weights.ancestors((np.arange(MOST_SCORED) + 0.382) / MOST_SCORED)
    scored, counts = np.unique(picks, return_counts=True)
    return scored, Weights.from_values(counts.astype(float))


def _left_out(mixture: Mixture, scored: Indices, sample: Array, own: Weights) -> Array:
    """The log-density at each scored point, from the kernels of the others."""
    centres, variances, ones = (
        mixture.centres[scored],
        mixture.variances[scored],
        np.ones(len(sample)),
    )
    # −|u − c|² / 2v for all pairs is one product of matrices.
    left = np.column_stack([sample, -np.sum(sample**2, axis=1) / 2, ones])
    kernels = left @ (np.vstack([centres.T, ones, -np.sum(centres**2, axis=1) / 2]) / variances)
    np.exp(np.clip(kernels, -200, 0, out=kernels), out=kernels)
    np.fill_diagonal(kernels, 0)
    heights = own.values * variances ** (-sample.shape[1] / 2)
    return np.asarray(np.log(kernels @ heights / (1 - own.values)))
