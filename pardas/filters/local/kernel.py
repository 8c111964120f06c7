"""The LETKF's compiled core, which has no eigenproblem. Importing this loads Numba.

A point needs 1 / (1 + λ) and g(λ) of one Gram matrix, the smaller of SSᵀ and SᵀS. For a few
entries, two Chebyshev series are applied to each, with a product of matrix and vector a term. For
a column, or for precise data, Z = (I + Gram)^(−1/2) is formed by products of matrices.
"""

import math

import numpy as np
from numpy.typing import NDArray

from pardas.arrays import Array, Indices
from pardas.compiled import compiled_in_any_order, inner_loop
from pardas.ensemble.weights import Weights
from pardas.filters.local.matrices import (
    MOST_STEPS,
    chebyshev_rows,
    chebyshev_steps,
    damp,
    first_above,
    inverse_root,
    solve,
)
from pardas.filters.local.neighbours import Neighbours
from pardas.filters.local.series import series_table
from pardas.filters.local.stages import stage_table
from pardas.filters.local.tiles import Slots, add_product, filled, offsets_at

# Forming Z costs about as much as this many products with a vector, for each row.
_PRODUCTS_PER_ROW = 10
_MOST_IN_SERIES = 8  # entries at a point

# The observations' anomalies and innovations, and the neighbours' starts, rows and roots.
Near = tuple[Array, Array, Indices, NDArray[np.int32], Array]
# A point's B, d and Gram matrix. Then S diag(s) beside SSᵀ; or BᵀB and Sᵀd beside SᵀS.
System = tuple[Array, Array, Array, Array, Array]
# The weights, s, the heaviest member, and whether all weigh the same.
Weighting = tuple[Array, Array, int, bool]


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
    # Each loop is compiled when it is first needed.
    if (slots >= 0).sum(axis=1)[left].min() <= _MOST_IN_SERIES:
        _move_by_series(tile, slots, (*observed, *pairs), weighting, series_table(), left)
    if left.any():
        _move_by_roots(tile, slots, (*observed, *pairs), weighting, stage_table(), left)


@compiled_in_any_order
def _move_by_series(
    tile: Array,
    slots: Indices,
    near: Near,
    weighting: Weighting,
    table: tuple[Array, Indices, Array],
    left: NDArray[np.bool_],
) -> None:
    (bounds, degrees, coefficients), size = table, len(tile)
    room, vectors = _room(near[2], size), np.empty((2, (degrees[-1] + 1) * size))
    squares = np.empty(MOST_STEPS * room[2].shape[1])
    slot_room = np.empty(slots.shape[1], np.uintp)
    for point in range(len(slots)):
        own = filled(slots[point], slot_room)
        if not left[point] or len(own) > _MOST_IN_SERIES:
            continue
        system, bound = _system(point, near, weighting[1], room)
        level = first_above(bounds, bound) if bound < bounds[-1] else -1
        if level >= 0 and degrees[level] * len(own) <= _PRODUCTS_PER_ROW * len(system[2]):
            steps = chebyshev_steps(system[2], bounds[level], degrees[level] * len(own), squares)
            terms, left[point] = coefficients[level, : degrees[level] + 1], False
            _by_series(tile, own, system, weighting, steps, terms, vectors)


@compiled_in_any_order
def _move_by_roots(
    tile: Array,
    slots: Indices,
    near: Near,
    weighting: Weighting,
    table: tuple[Array, Indices, Array, Indices],
    left: NDArray[np.bool_],
) -> None:
    size, layers = len(tile), slots.shape[1]
    room, vectors = _room(near[2], size), np.empty((3, size))
    squares, blocks = np.empty((6, room[2].shape[1])), np.empty((3, (size + 1) * layers))
    slot_room = np.empty(layers, np.uintp)
    for point in range(len(slots)):
        if not left[point]:
            continue
        system, bound = _system(point, near, weighting[1], room)
        if not bound < table[0][-1]:
            continue
        own, left[point] = filled(slots[point], slot_room), False
        inverse = inverse_root(system[2], bound, table, squares)
        offsets = offsets_at(tile, own, weighting[2], blocks[0])
        if len(inverse) < size:
            factors, rows = _factors(offsets, system, inverse, weighting, vectors, blocks)
        else:
            factors, rows = _matrix(system, inverse, weighting, vectors), offsets
        add_product(tile, own, factors, rows, blocks[1])


@inner_loop
def _room(starts: Indices, size: int) -> tuple[Array, Array, Array, Array]:
    """For any point's `System`."""
    most = 0
    for point in range(len(starts) - 1):
        most = max(most, starts[point + 1] - starts[point])
    squares = np.empty((2, min(most, size) * size))
    return np.empty((most, size)), np.empty(most), squares, np.empty(size)


@inner_loop
def _system(
    point: int, near: Near, scale: Array, room: tuple[Array, Array, Array, Array]
) -> tuple[System, float]:
    """And the Gram matrix's Frobenius norm, which bounds its spectrum."""
    (anomalies, innovation, starts, rows, roots), size = near, len(scale)
    first, count = starts[point], starts[point + 1] - starts[point]
    tapered, misfits, squares, projected = room[0][:count], room[1][:count], room[2], room[3]
    for j in range(count):
        row, root = rows[first + j], roots[first + j]
        misfits[j] = root * innovation[row]
        for k in range(size):
            tapered[j, k] = root * anomalies[row, k]
    order = min(count, size)
    gram = squares[0, : order * order].reshape(order, order)
    other = squares[1, : order * size].reshape(order, size)
    if count < size:
        for j in range(count):
            for k in range(size):
                other[j, k] = tapered[j, k] * scale[k] * scale[k]
        np.dot(other, tapered.T, gram)
    else:
        np.dot(tapered.T, tapered, other)
        np.dot(misfits, tapered, projected)
        for j in range(size):
            projected[j] *= scale[j]
            for k in range(size):
                gram[j, k] = other[j, k] * scale[k] * scale[j]
    square = 0.0
    for at in range(order * order):
        square += squares[0, at] ** 2
    return (tapered, misfits, gram, other, projected), math.sqrt(square)


@inner_loop
def _by_series(
    tile: Array,
    own: Slots,
    system: System,
    weighting: Weighting,
    steps: Array,
    terms: Array,
    vectors: Array,
) -> None:
    (tapered, misfits, gram, other, projected), (weights, scale, pivot, _) = system, weighting
    size, order = len(tile), len(gram)
    anomalies, moves = vectors[0, :size], vectors[0, size : 2 * size]
    sums = vectors[0, 2 * size : 2 * (size + order)].reshape(2, order)
    rows = vectors[1, : len(terms) * order].reshape(len(terms), order)
    start, gain, shrinking = rows[0], sums[0], sums[1]
    for slot in own:
        mean = shift = 0.0
        for k in range(size):
            anomalies[k] = tile[k, slot] - tile[pivot, slot]
            mean += weights[k] * anomalies[k]
        for k in range(size):
            anomalies[k] -= mean
        if order < size:
            np.dot(other, anomalies, start)
        else:
            for k in range(size):
                start[k] = anomalies[k] * scale[k]
        chebyshev_rows(steps, rows)
        np.dot(terms.T, rows, sums)
        if order == size:
            for k in range(size):
                shrinking[k] *= scale[k]
        np.dot(shrinking, tapered if order < size else other, moves)
        pull = misfits if order < size else projected
        for j in range(order):
            shift += pull[j] * gain[j]
        for k in range(size):
            tile[k, slot] += shift - moves[k]


@inner_loop
def _factors(
    offsets: Array,
    system: System,
    inverse: Array,
    weighting: Weighting,
    vectors: Array,
    room: Array,
) -> tuple[Array, Array]:
    """Two matrices whose product is the entries' moves, from SSᵀ."""
    tapered, misfits, gram, other, _ = system
    (count, size), entries, weights = tapered.shape, offsets.shape[1], weighting[0]
    solved, means = vectors[0, :count], room[1, :entries]
    np.dot(weights, offsets, means)
    for k in range(size):
        for entry in range(entries):
            offsets[k, entry] -= means[entry]
    # The last row holds the shifts of the mean, which a column of ones adds to every member.
    stacked = room[2, : (count + 1) * entries].reshape(count + 1, entries)
    np.dot(other, offsets, stacked[:count])
    solve(gram, inverse, misfits, solved, vectors)
    np.dot(solved, stacked[:count], stacked[count])
    damp(inverse, stacked[:count])
    factors = np.empty((size, count + 1))
    for k in range(size):
        factors[k, count] = 1
        for j in range(count):
            factors[k, j] = -tapered[j, k]
    return factors, stacked


@inner_loop
def _matrix(system: System, inverse: Array, weighting: Weighting, vectors: Array) -> Array:
    """The (N, N) matrix that takes an entry's members to their moves, from SᵀS. It replaces Z."""
    (_, _, gram, other, projected), (weights, scale, _, are_equal) = system, weighting
    size, solved = len(gram), vectors[0]
    solve(gram, inverse, projected, solved, vectors)
    if are_equal:  # then BᵀS g(SᵀS) diag(s) is I − Z
        for k in range(size):
            inverse[k, k] -= 1
    else:
        for j in range(size):
            for k in range(size):
                other[j, k] *= scale[j]
        damp(inverse, other)
        for j in range(size):
            for k in range(size):
                inverse[j, k] = -other[k, j] * scale[k]
    for j in range(size):
        total = 0.0
        for k in range(size):
            inverse[j, k] += solved[k] * scale[k]
            total += inverse[j, k]
        for k in range(size):
            inverse[j, k] -= total * weights[k]
    return inverse
