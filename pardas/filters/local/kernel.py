"""The LETKF's compiled core, which has no eigenproblem. Importing this loads Numba.

A point needs 1 / (1 + λ) and g(λ) of one Gram matrix, SSᵀ or SᵀS. For a few entries, two Chebyshev
series are applied to each, with a product of matrix and vector a term. For a column, or for precise
data, Z = (I + Gram)^(−1/2) is formed by products of matrices, and g is Z (I + Z)⁻¹ Z.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.compiled import compiled_in_any_order
from pardas.ensemble.weights import Weights
from pardas.filters.local.neighbours import Neighbours
from pardas.filters.local.series import series_table

# A Gram matrix loses its small eigenvalues beside larger ones than this.
LARGEST_BOUND = 2.0**19
# Forming Z costs about as much as this many products with a vector, for each row.
_PRODUCTS_PER_ROW = 7


def move_compiled(
    tile: Array,
    slots: Indices,
    observed: tuple[Array, Array],
    near: Neighbours,
    weights: Weights,
    left: NDArray[np.bool_],
) -> None:
    """Update the points marked in `left` at which that is accurate, and take their marks off."""
    pairs = near.starts, near.rows, near.roots
    weighting = weights.values, weights.scale, weights.heaviest, not np.ptp(weights.values)
    _move(tile, slots, observed, pairs, weighting, series_table(), left)


@compiled_in_any_order
def _move(
    tile: Array,
    slots: Indices,
    observed: tuple[Array, Array],
    near: tuple[Indices, NDArray[np.int32], Array],
    weighting: tuple[Array, Array, int, bool],
    table: tuple[Array, Indices, Array],
    left: NDArray[np.bool_],
) -> None:
    (anomalies, innovation), (starts, rows, roots) = observed, near
    (weights, scale, pivot, are_equal), (bounds, degrees, coefficients) = weighting, table
    size, (points, layers) = len(tile), slots.shape
    most = (starts[1:] - starts[:-1]).max()
    tapered_room, scaled_room = np.empty((most, size)), np.empty((most, size))
    misfit_room, squares = np.empty(most), np.empty((5, min(most, size) ** 2))
    offset_room, move_room = np.empty((layers, size)), np.empty((layers, size))
    vectors, own = np.empty((7, max(most, size))), np.empty(layers, np.intp)
    for point in range(points):
        if not left[point]:
            continue
        first, count = starts[point], starts[point + 1] - starts[point]
        tapered, scaled, misfits = tapered_room[:count], scaled_room[:count], misfit_room[:count]
        for j in range(count):
            row, root = rows[first + j], roots[first + j]
            misfits[j] = root * innovation[row]
            for k in range(size):
                tapered[j, k] = root * anomalies[row, k]
                scaled[j, k] = tapered[j, k] * scale[k]
        order = min(count, size)
        gram = squares[0, : order * order].reshape(order, order)
        if count < size:
            np.dot(scaled, scaled.T, gram)
        else:
            np.dot(scaled.T, scaled, gram)
        square = 0.0  # of the Frobenius norm, which bounds the spectrum
        for at in range(order * order):
            square += squares[0, at] ** 2
        bound = math.sqrt(square)
        if not bound < LARGEST_BOUND:
            continue
        left[point], entries = False, 0
        for layer in range(layers):
            own[entries] = slots[point, layer]
            entries += slots[point, layer] >= 0
        offsets, moves = offset_room[:entries], move_room[:entries]
        _gather(tile, own[:entries], weights, scale, pivot, offsets)
        level = np.searchsorted(bounds, bound)
        if level < len(bounds) and degrees[level] * entries <= _PRODUCTS_PER_ROW * order:
            series = coefficients[level, :, : degrees[level] + 1]
            system = tapered, scaled, misfits, gram
            _by_series(system, bounds[level], series, offsets, moves, vectors)
        else:
            inverse_root = _inverse_root(gram, bound, squares)
            system = tapered, scaled, misfits, gram
            _by_root(system, inverse_root, scale[0] if are_equal else 0.0, offsets, moves)
        for k in range(size):
            for entry in range(entries):
                tile[k, own[entry]] += moves[entry, k]


@compiled_in_any_order
def _gather(
    tile: Array, own: Indices, weights: Array, scale: Array, pivot: int, offsets: Array
) -> None:
    """s ∘ a for each entry, as rows."""
    for k in range(len(tile)):
        for entry in range(len(own)):
            offsets[entry, k] = tile[k, own[entry]]
    for entry in range(len(own)):
        origin, mean = offsets[entry, pivot], 0.0
        for k in range(len(tile)):
            offsets[entry, k] -= origin
            mean += weights[k] * offsets[entry, k]
        for k in range(len(tile)):
            offsets[entry, k] = (offsets[entry, k] - mean) * scale[k]


@compiled_in_any_order
def _by_series(
    system: tuple[Array, Array, Array, Array],
    bound: float,
    series: Array,
    offsets: Array,
    moves: Array,
    vectors: Array,
) -> None:
    tapered, scaled, misfits, gram = system
    count, size = scaled.shape
    gain, shrinking = vectors[0, :count], vectors[1, :count]
    for entry in range(len(offsets)):
        if count < size:
            np.dot(scaled, offsets[entry], vectors[2, :count])
            _sum_series(gram, bound, series, vectors[2, :count], gain, shrinking, vectors)
        else:
            inverse, damped = vectors[2, :size], vectors[3, :size]
            _sum_series(gram, bound, series, offsets[entry], inverse, damped, vectors)
            np.dot(scaled, inverse, gain)
            np.dot(scaled, damped, shrinking)
        np.dot(shrinking, tapered, moves[entry])
        shift = np.dot(misfits, gain)
        for k in range(size):
            moves[entry, k] = shift - moves[entry, k]


@compiled_in_any_order
def _sum_series(
    gram: Array, bound: float, terms: Array, start: Array, first: Array, second: Array, room: Array
) -> None:
    """Two sums of Tₜ(2 gram / bound − I) start. The last three rows of `room` are scratch."""
    order = len(start)
    previous, current, product = room[-3, :order], room[-2, :order], room[-1, :order]
    np.dot(gram, start, product)
    for i in range(order):
        previous[i], current[i] = start[i], 2 / bound * product[i] - start[i]
        first[i] = terms[0, 0] * previous[i] + terms[0, 1] * current[i]
        second[i] = terms[1, 0] * previous[i] + terms[1, 1] * current[i]
    stretch = 4 / bound
    for term in range(2, terms.shape[1]):
        np.dot(gram, current, product)
        to_first, to_second = terms[0, term], terms[1, term]
        for i in range(order):
            following = stretch * product[i] - 2 * current[i] - previous[i]
            previous[i], current[i] = current[i], following
            first[i] += to_first * following
            second[i] += to_second * following


@compiled_in_any_order
def _by_root(
    system: tuple[Array, Array, Array, Array],
    inverse_root: Array,
    common_scale: float,
    offsets: Array,
    moves: Array,
) -> None:
    """`common_scale` is s if the weights are equal, or else 0."""
    tapered, scaled, misfits, gram = system
    count, size = scaled.shape
    if count < size:
        shifts = offsets @ (_solve(gram, inverse_root, misfits) @ scaled)
        np.dot(_damped(inverse_root, offsets @ scaled.T), tapered, moves)
    else:
        shifts = offsets @ _solve(gram, inverse_root, misfits @ scaled)
        if common_scale:  # then BᵀS g(SᵀS) is (I − Z) / s
            np.dot(offsets, inverse_root, moves)
            for entry in range(len(offsets)):
                for k in range(size):
                    moves[entry, k] = (offsets[entry, k] - moves[entry, k]) * (1 / common_scale)
        else:
            np.dot(_damped(inverse_root, offsets) @ scaled.T, tapered, moves)
    for entry in range(len(offsets)):
        for k in range(size):
            moves[entry, k] = shifts[entry] - moves[entry, k]


@compiled_in_any_order
def _solve(gram: Array, inverse_root: Array, given: Array) -> Array:
    """(I + gram)⁻¹ given. Precise data make `given` large, so one step refines the solution."""
    solved = inverse_root @ (inverse_root @ given)
    return solved + inverse_root @ (inverse_root @ (given - solved - gram @ solved))


@compiled_in_any_order
def _damped(inverse_root: Array, rows: Array) -> Array:
    """The rows times g."""
    plus_one = inverse_root + np.eye(len(inverse_root))
    return np.linalg.solve(plus_one, inverse_root @ rows.T).T @ inverse_root


@compiled_in_any_order
def _inverse_root(gram: Array, bound: float, room: Array) -> Array:
    """By the coupled Newton–Schulz iteration. It uses rows 1 to 4 of `room`.

    Y and Z go to the root and its inverse, as the roots of ZY's eigenvalues, which lie from `low`
    to 1, go to 1. Each step is stretched so as to raise `low` most, by up to 2.6 times.
    """
    order = len(gram)
    root, inverse, step, spare = [room[row, : order * order] for row in range(1, 5)]
    shape, flat, low = (order, order), gram.reshape(-1), 1 / math.sqrt(1 + bound)
    for at in range(order * order):
        root[at] = step[at] = flat[at] / (1 + bound)
    for at in range(0, order * order, order + 1):
        root[at] = step[at] = root[at] + 1 / (1 + bound)
    is_first = True
    while True:
        aim = max(low, 0.05)  # a full stretch would cancel the digits of the largest eigenvalue
        stretch = math.sqrt(3 / (1 + aim + aim * aim))
        linear, cubic = 1.5 * stretch, 0.5 * stretch**3
        for at in range(order * order):
            step[at] *= -cubic
        for at in range(0, order * order, order + 1):
            step[at] += linear
        low *= linear - cubic * low * low
        if is_first:
            for at in range(order * order):
                inverse[at] = step[at]
        else:
            np.dot(step.reshape(shape), inverse.reshape(shape), spare.reshape(shape))
            inverse, spare = spare, inverse
        if low > 1 - 1e-14:
            break
        np.dot(root.reshape(shape), step.reshape(shape), spare.reshape(shape))
        root, spare, is_first = spare, root, False
        np.dot(inverse.reshape(shape), root.reshape(shape), step.reshape(shape))
    for at in range(order * order):
        inverse[at] *= 1 / math.sqrt(1 + bound)
    return inverse.reshape(shape)
