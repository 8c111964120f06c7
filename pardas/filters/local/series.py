"""The LETKF's compiled core, which has no eigenproblem. Importing this loads Numba.

A point needs 1 / (1 + λ) and g(λ) of one Gram matrix, SSᵀ or SᵀS, applied to one vector for each
variable. Both are Chebyshev series in that matrix, and share their recurrence.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.compiled import compiled_in_any_order
from pardas.ensemble.weights import Weights
from pardas.filters.local.patches import Neighbours

# The most that either series is off anywhere on the spectrum, as a share of 1 / (1 + its bound).
TOLERANCE = 1e-12
# An eigenproblem costs about as much as this many matrix-vector products for each of its rows.
_PRODUCTS_PER_ROW = 30
_NODES = 2048


@cache
def series_table() -> tuple[Array, Indices, Array]:
    """Bounds L; for each, a degree and the (2, terms) coefficients on the interval [0, L]."""
    bounds = 2 ** np.arange(-16, 11.1, 0.5)
    # Both functions are singular only at λ ≤ −1, which sets the rate at which their terms fall.
    rate = np.log1p(2 / (np.sqrt(1 + bounds) - 1))
    degrees = np.ceil(np.log((1 + bounds) / TOLERANCE) / rate).astype(np.intp)
    root = np.sqrt(1 + np.outer(bounds, np.cos(np.pi * np.arange(_NODES) / _NODES) ** 2))
    values = np.stack([1 / root**2, 1 / (root * (1 + root))], axis=1)
    coefficients = np.fft.rfft(values).real * (2 / _NODES)
    coefficients[:, :, 0] /= 2
    return bounds, degrees, coefficients


def move_by_series(
    members: Array,
    anomalies: Array,
    innovation: Array,
    near: Neighbours,
    weights: Weights,
    left: NDArray[np.bool_],
) -> None:
    """Update the points marked in `left` at which a series pays, and take their marks off."""
    _move(
        members,
        (anomalies, innovation),
        (near.starts, near.rows, near.roots),
        (weights.values, weights.scale, weights.heaviest),
        series_table(),
        left,
    )


@compiled_in_any_order
def _move(
    members: Array,
    observed: tuple[Array, Array],
    near: tuple[Indices, NDArray[np.int32], Array],
    weighting: tuple[Array, Array, int],
    table: tuple[Array, Indices, Array],
    left: NDArray[np.bool_],
) -> None:
    (anomalies, innovation), (starts, rows, roots) = observed, near
    (weights, scale, pivot), (bounds, degrees, coefficients) = weighting, table
    size, variables, points = members.shape
    most = (starts[1:] - starts[:-1]).max()
    room, gram_room = np.empty((most, size)), np.empty(min(most, size) ** 2)
    vectors = np.empty((7, max(most, size)))
    offsets, moves = np.empty(size), np.empty(size)
    for point in range(points):
        if not left[point]:
            continue
        first, count = starts[point], starts[point + 1] - starts[point]
        scaled, order = room[:count], min(count, size)
        for j in range(count):
            row, root = rows[first + j], roots[first + j]
            for k in range(size):
                scaled[j, k] = root * anomalies[row, k] * scale[k]
        gram = gram_room[: order * order].reshape(order, order)
        if count < size:
            np.dot(scaled, scaled.T, gram)
        else:
            np.dot(scaled.T, scaled, gram)
        square = 0.0  # of the Frobenius norm, which bounds the spectrum
        for at in range(order * order):
            square += gram_room[at] ** 2
        if not math.sqrt(square) < bounds[-1]:
            continue
        level = np.searchsorted(bounds, math.sqrt(square))
        if degrees[level] * variables > _PRODUCTS_PER_ROW * order:
            continue
        left[point] = False
        gain, shrinking = vectors[0, :count], vectors[1, :count]
        for variable in range(variables):
            mean = 0.0
            for k in range(size):
                offsets[k] = members[k, variable, point] - members[pivot, variable, point]
                mean += weights[k] * offsets[k]
            for k in range(size):
                offsets[k] = (offsets[k] - mean) * scale[k]
            terms = coefficients[level, :, : degrees[level] + 1]
            if count < size:
                np.dot(scaled, offsets, vectors[2, :count])
                _sum_series(
                    gram, bounds[level], terms, vectors[2, :count], gain, shrinking, vectors
                )
            else:
                inverse, damped = vectors[2, :size], vectors[3, :size]
                _sum_series(gram, bounds[level], terms, offsets, inverse, damped, vectors)
                np.dot(scaled, inverse, gain)
                np.dot(scaled, damped, shrinking)
            shift = 0.0
            moves[:] = 0
            for j in range(count):
                row, root = rows[first + j], roots[first + j]
                shift += root * innovation[row] * gain[j]
                factor = root * shrinking[j]
                for k in range(size):
                    moves[k] -= factor * anomalies[row, k]
            for k in range(size):
                members[k, variable, point] += shift + moves[k]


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
