"""A few points that stand for many weighted ones. Nothing here communicates."""

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.weights import Weights

MOST_ASSIGNED = 512  # an optimal assignment takes time of the order N³


def moments(points: Array, weights: Array) -> tuple[Array, Array]:
    mean = weights @ points
    return mean, (weights * (points - mean).T) @ (points - mean)


def thinned(points: Array, weights: Weights, size: int) -> Array:
    """One point from each of `size` compact strata of equal weight."""
    order = _in_strata(points, weights.values, size)
    # Off the middle, so that rounding never decides between two points of equal weight.
    positions = (np.arange(size) + 0.4999) / size
    return points[order][Weights.from_values(weights.values[order]).ancestors(positions)]


def _in_strata(points: Array, weights: Array, size: int) -> Indices:
    """The order that comes of halving the weight along one axis after another."""
    order, cells = np.arange(len(points)), np.zeros(len(points))
    for level in range(size.bit_length() if points.shape[1] > 1 else 1):
        order = order[np.lexsort((points[order, level % points.shape[1]], cells))]
        cells = np.floor((np.cumsum(weights[order]) - 0.618 * weights[order]) * 2 ** (level + 1))
    return order


def matched(points: Array, mean: Array, covariance: Array) -> Array:
    """The points with this mean and sample covariance, moved as little as a linear map can."""
    anomalies = points - points.mean(axis=0)
    variances, axes = np.linalg.eigh(covariance)
    spreads = np.sqrt(np.maximum(variances, 1e-16 * variances[-1]))
    left, _, right = np.linalg.svd(anomalies @ axes / spreads, full_matrices=False)
    return np.asarray(mean + np.sqrt(len(points) - 1) * (left @ right * spreads) @ axes.T)


def paired(old: Array, new: Array) -> Array:
    """The new points in the order that takes each old one a short way."""
    # Rounded, so that copies stay in their order whatever the last digits are.
    old, size = old.round(8), len(old)
    if old.shape[1] > 1 and size <= MOST_ASSIGNED:
        from scipy.optimize import linear_sum_assignment

        partners = linear_sum_assignment(old @ (new - new.mean(axis=0)).T, maximize=True)[1]
        # Copies tie, so they take their partners in order.
        copies = np.unique(old, axis=0, return_inverse=True)[1].ravel()
        partners[np.argsort(copies, kind="stable")] = partners[np.lexsort((partners, copies))]
        return np.asarray(new[partners])
    result, weights = np.empty(new.shape), np.full(size, 1 / size)
    result[_in_strata(old, weights, size)] = new[_in_strata(new, weights, size)]
    return result
