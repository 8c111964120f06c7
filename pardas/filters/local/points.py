"""The LETKF's update of a patch: by a series where that is quicker, or else by eigenproblems."""

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.weights import Weights
from pardas.filters.local.patches import Neighbours
from pardas.parallel.partition import chunk_length, spans

# A Gram matrix loses its small eigenvalues beside larger ones than this, so S is factored itself.
_LARGEST_GRAM_TRACE = 1e4


def move_points(
    members: Array,
    anomalies: Array,
    innovation: Array,
    near: Neighbours,
    weights: Weights,
    series: bool,
) -> None:
    """Update (N, variables, points) members in place, given (q, N) observed anomalies."""
    counts = np.diff(near.starts)
    left = counts > 0
    if series and left.any():
        from pardas.filters.local.series import move_by_series

        move_by_series(members, anomalies, innovation, near, weights, left)
    points = np.flatnonzero(left)
    points = points[
        np.argsort(counts[points], kind="stable")
    ]  # so that batches need little padding
    size, variables, _ = members.shape
    for batch in spans(len(points), chunk_length(size * max(counts.max(initial=0), variables))):
        _move_by_eigenproblems(members, anomalies, innovation, near, weights, points[batch])


def _move_by_eigenproblems(
    members: Array,
    anomalies: Array,
    innovation: Array,
    near: Neighbours,
    weights: Weights,
    points: Indices,
) -> None:
    starts, stops = near.starts[points, None], near.starts[points + 1, None]
    pairs = starts + np.arange((stops - starts).max())
    roots = near.roots.take(pairs, mode="clip") * (pairs < stops)
    rows = near.rows.take(pairs, mode="clip")
    tapered, scale = anomalies.take(rows, axis=0) * roots[:, :, None], weights.scale
    states = members[:, :, points].transpose(2, 0, 1)
    offsets = states - states[:, weights.heaviest, None]
    offsets -= (weights.values @ offsets)[:, None]
    eigenvalues, basis, covariance = _diagonalise(tapered * scale, offsets * scale[:, None])
    root = np.sqrt(1 + np.maximum(eigenvalues, 0))[:, :, None]
    shift = ((innovation[rows] * roots)[:, None] @ basis) @ (covariance / root**2)
    shrinking = tapered.swapaxes(1, 2) @ (basis @ (covariance / (root * (1 + root))))
    members[:, :, points] = (states + (shift - shrinking)).transpose(1, 2, 0)


def _diagonalise(scaled: Array, offsets: Array) -> tuple[Array, Array, Array]:
    """For each S and u: λ, W and z such that f(SSᵀ) S u = W f(λ) z for any function f."""
    if np.einsum("ijk,ijk->i", scaled, scaled).max() > _LARGEST_GRAM_TRACE:
        left, singular, right = np.linalg.svd(scaled, full_matrices=False)
        return singular**2, left * singular[:, None], right @ offsets
    if scaled.shape[1] < scaled.shape[2]:
        eigenvalues, vectors = np.linalg.eigh(scaled @ scaled.swapaxes(1, 2))
        return eigenvalues, vectors, vectors.swapaxes(1, 2) @ (scaled @ offsets)
    eigenvalues, vectors = np.linalg.eigh(scaled.swapaxes(1, 2) @ scaled)
    return eigenvalues, scaled @ vectors, vectors.swapaxes(1, 2) @ offsets
