"""The LETKF's update of some points: compiled where that is accurate, or else by eigenproblems."""

import numpy as np

from pardas.arrays import Array, Indices
from pardas.ensemble.weights import Weights
from pardas.filters.local.neighbours import Neighbours
from pardas.parallel.partition import chunk_length, spans

# A Gram matrix loses its small eigenvalues beside larger ones than this, so S is factored itself.
_LARGEST_GRAM_TRACE = 1e4


def move_points(
    tile: Array,
    slots: Indices,
    observed: tuple[Array, Array],
    near: Neighbours,
    weights: Weights,
    compiled: bool,
) -> None:
    """Update the (N, c) tile in place, given (q, N) observed anomalies and (q,) innovations.

    `slots` has a row for each point: the tile's columns that lie there, or −1.
    """
    counts = near.counts
    left = (counts > 0) & (slots.max(axis=1) >= 0)
    if compiled and left.any():
        from pardas.filters.local.kernel import move_compiled

        move_compiled(tile, np.ascontiguousarray(slots), observed, near, weights, left)
    points = np.flatnonzero(left)
    points = points[np.argsort(counts[points], kind="stable")]  # so that batches need no padding
    longest = max(counts.max(initial=0), slots.shape[1])
    for batch in spans(len(points), chunk_length(len(tile) * longest)):
        _move_by_eigenproblems(tile, slots[points[batch]], *observed, near, weights, points[batch])


def _move_by_eigenproblems(
    tile: Array,
    slots: Indices,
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
    states = tile[:, slots].transpose(1, 0, 2)
    offsets = states - states[:, weights.heaviest, None]
    offsets -= (weights.values @ offsets)[:, None]
    eigenvalues, basis, covariance = _diagonalise(tapered * scale, offsets * scale[:, None])
    root = np.sqrt(1 + np.maximum(eigenvalues, 0))[:, :, None]
    shift = ((innovation[rows] * roots)[:, None] @ basis) @ (covariance / root**2)
    shrinking = tapered.swapaxes(1, 2) @ (basis @ (covariance / (root * (1 + root))))
    tile[:, slots[slots >= 0]] = (states + (shift - shrinking)).transpose(1, 0, 2)[:, slots >= 0]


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
